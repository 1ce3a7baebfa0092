"""An AnnData as one call of a tool sees it: its groups, strata and samples, its matrix, and the plan."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from discfdr._anndata.contrast import Contrast
from discfdr._anndata.depth.depths import Depths
from discfdr._anndata.matrix.contents import Contents, Needs, read_contents
from discfdr._anndata.matrix.source import Source, Units, as_keys, find_label, read_depths
from discfdr._anndata.options import TESTS, Options
from discfdr._anndata.plan import Plan
from discfdr._errors import listed, shown
from discfdr._types import Floats, Ints, Mask
from discfdr._warnings import DesignWarning, warn

if TYPE_CHECKING:
    from anndata import AnnData

_logger = logging.getLogger("discfdr")


@dataclass(frozen=True, kw_only=True)
class Study:
    adata: "AnnData"
    options: Options
    source: Source
    mask: Mask
    labelled: Units
    given_depths: Floats | None
    surveyed: Contents | None
    """None where the test only sums the counts, and needs no look at them first."""

    @classmethod
    def of(cls, adata: "AnnData", options: Options) -> Self:
        is_summed, ranks = options.sample_key is not None, options.test == "wilcoxon"
        source = Source.of(adata, options.layer, options.use_raw)
        source = replace(source, signed=ranks and not (is_summed or options.matches))
        mask = source.mask(options.mask_var)
        depths = read_depths(adata, options.match_depth) if isinstance(options.match_depth, str) else None
        units = Units.of(adata, [options.groupby, *as_keys(options.strata), *as_keys(options.sample_key)])
        needs_depths, contents = options.matches or options.checks_depth, None
        if needs_depths or not (is_summed or options.test == "poisson"):
            needs: Needs = "depths" if needs_depths else "base" if ranks else "nothing"
            contents = read_contents(source, units.of_cell >= 0, needs=needs, seed=options.seed)
        study = cls(
            adata=adata,
            options=options,
            source=source,
            mask=mask,
            labelled=units,
            given_depths=depths,
            surveyed=contents,
        )
        if len(set(study.names)) < len(study.names):
            raise ValueError(
                f"Two labels of {options.groupby!r} read the same: {listed(study.labels)}. Give them one type."
            )
        if options.matches:
            study.contents.whole_counts(source)
        words = (f"{name}={shown(value)}" for name, value in study.plan.as_params().items())
        _logger.info("test=%r on %s: %s", options.test, source.name, ", ".join(words))
        return study

    @cached_property
    def plan(self) -> Plan:
        has_single_rows = self.options.strata is not None and self.labelled.n_cells.max(initial=0) == 1
        return Plan.of(self.options, self.surveyed, has_single_rows=has_single_rows)

    @property
    def contents(self) -> Contents:
        assert self.surveyed is not None
        return self.surveyed

    @property
    def tested_source(self) -> Source:
        """When depths are matched, one that reads as counts."""
        return self.contents.whole_counts(self.source) if self.plan.depth == "matched" else self.source

    @property
    def _rows_are_replicates(self) -> bool:
        compares_replicates = TESTS[self.options.test].sample_key and self.plan.route != "sparse ranks"
        return compares_replicates and self.options.sample_key is None

    @cached_property
    def units(self) -> Units:
        return self.labelled.each_cell(self.source.cells) if self._rows_are_replicates else self.labelled

    @cached_property
    def used(self) -> Mask:
        return self.labelled.of_cell >= 0

    @cached_property
    def labels(self) -> list[object]:
        """The groups that have cells."""
        return list(pd.factorize(self.labelled.labels[self.options.groupby])[1])

    @cached_property
    def names(self) -> list[str]:
        """The same, as they are stored."""
        return [str(label) for label in self.labels]

    @cached_property
    def group_of_unit(self) -> Ints:
        return pd.factorize(self.units.labels[self.options.groupby])[0]

    @cached_property
    def stratum_of_unit(self) -> Ints:
        return self.units.numbered(as_keys(self.options.strata))

    @cached_property
    def _replicate_of_unit(self) -> Ints:
        if self._rows_are_replicates:
            return np.arange(len(self.units.labels))
        return self.units.numbered(as_keys(self.options.sample_key))

    def find(self, group: object) -> int:
        return find_label(self.labels, group, self.options.groupby)

    def find_reference(self, reference: object) -> int | None:
        """None stands for all other groups."""
        if not (isinstance(reference, str) and reference == "rest"):
            return self.find(reference)
        if len(self.names) < 2:
            raise ValueError(
                f"adata.obs[{self.options.groupby!r}] has only the groups {listed(self.names)}. A comparison needs two."
            )
        if "rest" in self.names and len(self.names) > 2:
            warn(
                "reference='rest' means all other groups. To compare with the group called 'rest', rename it.",
                DesignWarning,
            )
        return None

    def contrast(self, group: int, reference: int | None) -> Contrast:
        if group == reference:
            raise ValueError(f"The group {self.names[group]!r} is also the reference. Choose another one.")
        in_a, strata = self.group_of_unit == group, self.stratum_of_unit
        in_b = ~in_a if reference is None else self.group_of_unit == reference
        # A stratum that lacks one side says nothing about the difference.
        shared = pd.Index(pd.unique(strata[in_a & np.isin(strata, strata[in_b])]))
        if shared.empty:
            raise ValueError(
                f"No stratum of {shown(self.options.strata)} holds both {self.names[group]!r} and its reference, so "
                "the two are confounded. Choose coarser strata, or none."
            )
        stratum = shared.get_indexer(strata)
        side = np.where((stratum >= 0) & (in_a | in_b), in_b, -1)
        return Contrast(group, self.names[group], in_a | in_b, side, stratum, self._replicate_of_unit)

    def replicate_names(self, units: Ints) -> list[str]:
        """Empty where a whole side is summed."""
        if self._rows_are_replicates:
            return [str(name) for name in self.units.labels.index[units]]
        labels = self.units.labels.iloc[units]
        parts = [labels[key].tolist() for key in as_keys(self.options.sample_key)]
        return ["_".join(str(part[i]) for part in parts) for i in range(len(units))]

    def sizes(self, contrast: Contrast) -> tuple[float, ...]:
        """The samples of each side, and then their cells; NaN for what the rows are not."""
        rows = [self.units.n_cells[contrast.side == side].sum() for side in (0, 1)]
        if self.plan.rows == "summed by sample":
            return (*np.bincount(contrast.side[contrast.columns[1]]), *rows)
        are_samples = self.plan.rows == "samples" and self._rows_are_replicates
        return (*rows, np.nan, np.nan) if are_samples else (np.nan, np.nan, *rows)

    def sum_by_unit(self, of_cell: Floats) -> Floats:
        return np.bincount(self.units.of_cell[self.used], of_cell[self.used]).astype(float)

    def parts_of_cells(self, contrast: Contrast) -> Ints:
        return np.append(contrast.part, -1)[self.units.of_cell]

    @property
    def depth_of_cell(self) -> Floats:
        return self.contents.depths if self.given_depths is None else self.given_depths

    def depths_of(self, cells: Ints, contrast: Contrast) -> Depths:
        return Depths(self.depth_of_cell[cells], contrast.part[self.units.of_cell[cells]], contrast.n_strata)

    def depths(self, contrast: Contrast) -> Depths:
        """Of the columns of a table of replicates, and else of the cells."""
        if self.options.sample_key is None and not self._rows_are_replicates:
            return self.depths_of(np.flatnonzero(self.parts_of_cells(contrast) >= 0), contrast)
        column, firsts = contrast.columns
        totals = np.bincount(column[column >= 0], self.sum_by_unit(self.depth_of_cell)[column >= 0])
        return Depths(totals.astype(float), contrast.part[firsts], contrast.n_strata)
