"""Two conditions within each cell type. The cells are summed once, and each type is then a small study of its own."""

import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from discfdr._anndata.comparison import compare
from discfdr._anndata.matrix.contents import read_contents
from discfdr._anndata.matrix.source import Source, find_label, read_depths
from discfdr._anndata.matrix.sums import sum_by_label
from discfdr._anndata.options import Options
from discfdr._anndata.samples import Samples
from discfdr._anndata.storing import store
from discfdr._anndata.study import Study
from discfdr._errors import first_few
from discfdr._parallel import with_progress
from discfdr._types import Ints, Mask
from discfdr._warnings import DesignWarning, Gathered, ReplicateWarning, warn

if TYPE_CHECKING:
    from anndata import AnnData

_MOST_TYPES_NAMED = 8


@dataclass(frozen=True, kw_only=True)
class Pseudobulk:
    samples: Samples
    options: Options
    source: Source
    mask: Mask
    sums: Ints
    """Units by genes."""
    obs: pd.DataFrame
    """A row for each unit."""
    is_kept: Mask

    @classmethod
    def of(cls, adata: "AnnData", samples: Samples, options: Options, min_cells: int) -> Self:
        source, units = Source.of(adata, options.layer, options.use_raw), samples.units
        mask, is_kept = source.mask(options.mask_var), (samples.side >= 0) & (samples.n_cells_of_sample() >= min_cells)
        labels = np.where(np.append(is_kept, False)[units.of_cell], units.of_cell, -1)
        obs, counts = units.labels.reset_index(drop=True).rename(index=str), source
        if isinstance(options.match_depth, str):
            depths = read_depths(adata, options.match_depth)
            obs[options.match_depth] = np.bincount(labels[labels >= 0], depths[labels >= 0], len(obs))
        if options.matches:
            counts = read_contents(source, labels >= 0, needs="depths", seed=options.seed).whole_counts(source)
        sums = sum_by_label(counts, labels, len(obs), detected=False)
        return cls(samples=samples, options=options, source=source, mask=mask, sums=sums, obs=obs, is_kept=is_kept)

    def _used(self, level: int) -> tuple[Mask, str]:
        """The units that would be tested, and why they cannot be, if so."""
        samples, own = self.samples, self.is_kept & (self.samples.level == level)
        strata = [np.unique(samples.stratum[own & (samples.side == side)]) for side in (0, 1)]
        complete = np.intersect1d(strata[0], strata[1])
        if not len(complete):
            if all(map(len, strata)):
                return own, "no complete block"
            has_cells = ((samples.level == level) & (samples.side >= 0)).any()
            return own, "one side only" if own.any() else "no sample with min_cells" if has_cells else "no cells"
        used = own & np.isin(samples.stratum, complete)
        if len(np.unique(samples.sample[used])) <= len(complete) + 1 and "dispersion" not in self.options.test_options:
            return used, "no replicates"
        reads = np.bincount(samples.sample[used], self.sums[used].sum(axis=1))[samples.sample[used]]
        return used, "" if reads.all() else f"the sample {samples.names[used][reads.argmin()]!r} has no reads"

    def _has_lone_sample(self, used: Mask) -> bool:
        return any(len(np.unique(self.samples.sample[used & (self.samples.side == side)])) == 1 for side in (0, 1))

    def _study(self, level: int) -> Study:
        from anndata import AnnData

        own = self.is_kept & (self.samples.level == level)
        with warnings.catch_warnings(action="ignore"):  # of gene names that repeat
            table = AnnData(self.sums[own], self.obs[own], pd.DataFrame(index=self.source.genes))
        return Study.of(table, replace(self.options, layer=None, use_raw=False, mask_var=self.mask))

    def entry(
        self, sides: tuple[object, object], by: str, wanted: list[object] | None, layout: store.EntryOptions
    ) -> dict[str, Any]:
        samples, results, relay = self.samples, {}, Gathered()
        levels = range(len(samples.levels)) if wanted is None else [find_label(samples.levels, x, by) for x in wanted]
        designs = {str(samples.levels[level]): (level, *self._used(level)) for level in levels}
        skipped = [f"{name!r} ({reason})" for name, (_, _, reason) in designs.items() if reason]
        if len(skipped) == len(designs):
            raise ValueError(
                f"No level of {by!r} can be tested: {first_few(skipped, _MOST_TYPES_NAMED)}. Each needs samples on "
                "both sides, and more than one on some side. Check sample_key, strata and min_cells."
            )
        for name, (level, _, reason) in with_progress(designs.items(), len(designs), "cell types"):
            if not reason:
                with relay.about(repr(name)):
                    study = self._study(level)
                    (results[name],) = compare(study, [study.find(sides[0])], study.find_reference(sides[1])).values()
        relay.give()
        if skipped:
            warn(
                f"{len(skipped)} of {len(designs)} levels of {by!r} cannot be tested and are skipped: "
                f"{first_few(skipped, _MOST_TYPES_NAMED)}. Merge them with others, or leave them out with groups=. "
                "Whether a type is more common on one side is a question for compare_abundance. "
                f"discfdr.get.overview(adata, {layout.key_added!r}) lists all.",
                DesignWarning,
            )
        found = [name for name, result in results.items() if result["reject"].any()]
        if lone := [repr(name) for name in found if self._has_lone_sample(designs[name][1])]:
            warn(
                f"The discoveries in {first_few(lone, _MOST_TYPES_NAMED)} rest on a single sample of one side, so they "
                "cannot be told from a quirk of that sample. Merge such types with others, or leave them out with "
                "groups=.",
                ReplicateWarning,
            )
        params = store.params(self.options, study.plan, layout)
        params |= {"groupby": by, "condition": self.options.groupby, "group": str(sides[0]), "reference": str(sides[1])}
        return {
            "params": params,
            **store.ranking(results, self.source.genes[self.mask], layout),
            **self._tables(designs),
            **(self._detected_shares({name: designs[name][1] for name in results}) if layout.pts else {}),
        }

    def _tables(self, designs: dict[str, tuple[int, Mask, str]]) -> dict[str, pd.DataFrame]:
        samples, n_cells, sizes, rows = self.samples, self.samples.units.n_cells, {}, []
        for name, (level, used, reason) in designs.items():
            of_sides = [used & (samples.side == side) for side in (0, 1)]
            n_samples = [len(np.unique(samples.sample[own])) for own in of_sides]
            sizes[name] = (*n_samples, *(n_cells[own].sum() for own in of_sides), reason)
            for unit in np.flatnonzero((samples.level == level) & (samples.side >= 0)):
                side = ("group", "reference")[samples.side[unit]]
                rows.append((name, samples.names[unit], side, n_cells[unit], bool(used[unit] and not reason)))
        table = pd.DataFrame(rows, columns=["group", "sample", "side", "cells", "used"])
        return {
            "overview": store.sizes_table(sizes),
            "samples": table.astype(dict.fromkeys(table.columns[:3], "category")),
        }

    def _detected_shares(self, used: dict[str, Mask]) -> dict[str, pd.DataFrame]:
        """``pts_rest`` is of the reference."""
        units, labels = self.samples.units, np.full(len(self.is_kept) + 1, -1)
        for k, own in enumerate(used.values()):
            labels[:-1][own] = 2 * k + self.samples.side[own]
        labels = labels[units.of_cell]
        detected = sum_by_label(self.source, labels, 2 * len(used), detected=True)[:, self.mask].T
        shares, genes = detected / np.bincount(labels[labels >= 0]), self.source.genes[self.mask]
        return {
            key: pd.DataFrame(shares[:, side::2], genes, list(used)) for side, key in enumerate(("pts", "pts_rest"))
        }
