"""An AnnData as one call of a tool sees it: its groups, strata and samples, and what has been read of its matrix."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from discfdr._anndata import survey
from discfdr._anndata.contrast import Contrast, Depths
from discfdr._anndata.extract import Source, Units, as_keys, read_depths
from discfdr._anndata.options import TESTS, Options
from discfdr._errors import check_whole, is_number, listed, shown, warn
from discfdr._exact.negbinom import default_factors
from discfdr._frame.columns import UnknownKeyError
from discfdr._types import Floats, Ints

if TYPE_CHECKING:
    from anndata import AnnData

# Bulk experiments rarely have more rows; single-cell ones rarely fewer.
_MOST_PLAUSIBLE_SAMPLES = 500


class Study:
    def __init__(self, adata: "AnnData", options: Options) -> None:
        self.adata, self.options = adata, options
        self.source = Source.of(adata, options.layer, options.use_raw)
        self.mask = self.source.mask(options.mask_var)
        self.seed = check_whole("seed", options.test_options.get("seed", 0), 0)
        self._given_depths = read_depths(adata, options.match_depth) if isinstance(options.match_depth, str) else None
        self._set_units(Units.of(adata, [options.groupby, *as_keys(options.strata), *as_keys(options.sample_key)]))
        self.used = self.units.of_cell >= 0
        self.has_cells = options.sample_key is None and int(self.used.sum()) > _MOST_PLAUSIBLE_SAMPLES
        self.names = [str(label) for label in self.labels]
        """The groups that have cells, as they are stored."""
        if len(set(self.names)) < len(self.names):
            raise ValueError(
                f"Two labels of {options.groupby!r} read the same: {listed(self.labels)}. Give them one type."
            )
        self._rows_are_replicates = False

    def _set_units(self, units: Units) -> None:
        self.units = units
        self.group_of_unit, labels = pd.factorize(units.labels[self.options.groupby])
        self.labels = list(labels)
        self.stratum_of_unit = units.numbered(as_keys(self.options.strata))
        self._replicate_of_unit = units.numbered(as_keys(self.options.sample_key))

    def take_rows_as_replicates(self) -> None:
        self._set_units(self.units.each_cell(self.source.cells))
        self._replicate_of_unit, self._rows_are_replicates = np.arange(len(self.units.labels)), True

    def find(self, group: object) -> int:
        """A group's position, by its label or by the label's text."""
        if str(group) in self.names:
            return self.names.index(str(group))
        if is_number(group) and group in self.labels:
            return self.labels.index(group)
        raise UnknownKeyError(
            f"No cell has the label {shown(group)} in adata.obs[{self.options.groupby!r}]. "
            f"The groups are: {listed(self.labels)}."
        )

    def find_reference(self, reference: object) -> int | None:
        """None stands for all other groups."""
        if not (isinstance(reference, str) and reference == "rest"):
            return self.find(reference)
        if len(self.names) < 2:
            raise ValueError(
                f"adata.obs[{self.options.groupby!r}] has only the groups {listed(self.names)}. A comparison needs two."
            )
        if "rest" in self.names and len(self.names) > 2:
            warn("reference='rest' means all other groups. To compare with the group called 'rest', rename it.")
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

    @cached_property
    def survey(self) -> survey.Survey:
        return survey.Survey.of(self.source, self.used)

    @cached_property
    def _recovered(self) -> tuple[Source, Floats]:
        return survey.as_counts(self.source, self.survey, self.used)

    @property
    def counts(self) -> Source:
        """The source; when depths are matched, one that reads as counts."""
        return self._recovered[0] if self.options.matches else self.source

    @property
    def own_depths(self) -> Floats:
        """Each cell's, from the matrix."""
        return self._recovered[1] if self.options.matches else self.survey.likely_depths()

    def sum_by_unit(self, of_cell: Floats) -> Floats:
        return np.bincount(self.units.of_cell[self.used], of_cell[self.used]).astype(float)

    @cached_property
    def _depth_moments(self) -> Floats:
        depths = self.own_depths if self._given_depths is None else self._given_depths
        return np.column_stack([self.sum_by_unit(depths**power) for power in range(3)])

    def depths(self, contrast: Contrast) -> Depths:
        """Of the cells, or with a ``sample_key`` of the samples."""
        if self.options.sample_key is None:
            return Depths.of(contrast, np.arange(len(contrast.side)), self._depth_moments)
        column, firsts = contrast.columns
        totals = np.bincount(column[column >= 0], self._depth_moments[column >= 0, 1])
        return Depths.of(contrast, firsts, totals[:, None] ** np.arange(3))

    @cached_property
    def test_options(self) -> dict[str, Any]:
        """With the size factors that are used; None where normalised values are ranked as they are."""
        options, given = self.options, dict(self.options.test_options)
        if "size_factors" not in TESTS[options.test].options:
            return given
        chosen = given.get("size_factors")
        is_open = options.test == "wilcoxon" and options.sample_key is None and given.get("exact") is None
        if is_open and (options.matches or not self.survey.are_counts):
            # Exact laws take minutes for a few hundred cells. Plain counts keep them, to agree with the accessor.
            given["exact"] = False
        if options.test == "wilcoxon" and not options.matches and not self.survey.are_counts:
            if chosen is not None:
                raise ValueError(f"size_factors apply to counts, and {self.source.name} holds none. Pass layer=.")
        elif chosen is None and options.test == "negbinom":
            chosen = default_factors(given.get("dispersion"))
        elif chosen is None:
            chosen = "total" if self.has_cells else "robust"
        return {**given, "size_factors": chosen}

    @property
    def responds_to_depth(self) -> bool:
        return TESTS[self.options.test].match_depth
