"""The sheets of an AnnData, from the ``obs`` columns that the call names."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from discfdr._design.sheet import Sheet
from discfdr._design.units import Units, as_keys, each_column, find_label
from discfdr._errors import listed, shown
from discfdr._types import Floats, Ints, Mask
from discfdr._warnings import ArgumentWarning, warn

NAME_THE_SAMPLES = "Name the obs column of donors or samples: those are the replicates."
CELL_COUNT_COLUMNS: list[Hashable] = ["n_obs_aggregated", "psbulk_cells", "psbulk_n_cells"]
"""Where scanpy and decoupler note how many cells a summed row holds."""
# Rows could be sums of biopsies or lanes if no sample has more of them in any type. Cells are rarely so few.
_MOST_SUMS_OF_A_SAMPLE = 10


@dataclass(frozen=True, kw_only=True)
class Labels:
    obs: pd.DataFrame
    groupby: Hashable
    strata: list[Hashable]
    sample_keys: list[Hashable]
    covariates: list[Hashable]
    by: Hashable | None
    """The column of cell types, where each is compared on its own."""
    units: Units
    group_of_unit: Ints
    groups: list[object]

    @classmethod
    def of(
        cls,
        obs: pd.DataFrame,
        groupby: Hashable,
        *,
        strata: object,
        sample_key: object,
        covariates: object = None,
        by: object = None,
    ) -> Self:
        strata_keys, sample_keys = as_keys(strata), as_keys(sample_key)
        units = Units.of(obs, [*([] if by is None else [by]), groupby, *strata_keys, *sample_keys])
        group_of_unit, groups = units.levels(groupby)
        return cls(
            obs=obs,
            groupby=groupby,
            strata=strata_keys,
            sample_keys=sample_keys,
            covariates=as_keys(covariates),
            by=by,
            units=units,
            group_of_unit=group_of_unit,
            groups=groups,
        )

    @classmethod
    def of_types(
        cls,
        obs: pd.DataFrame,
        groupby: Hashable,
        *,
        strata: object,
        sample_key: object,
        by: object,
        covariates: object = None,
    ) -> Self:
        """For a study of samples, each with cells of several types."""
        if not as_keys(sample_key):
            raise ValueError(f"sample_key is empty. {NAME_THE_SAMPLES}")
        if by is None:
            raise ValueError("by is None. Name the obs column of cell types; for one type, use tl.compare_groups.")
        if by in (groupby, *as_keys(sample_key), *as_keys(strata)):
            raise ValueError(f"by={shown(by)} is also groupby, sample_key or strata. It names the cell types.")
        labels = cls.of(obs, groupby, strata=strata, sample_key=sample_key, covariates=covariates, by=by)
        samples = labels.sample_of_unit
        if len(set(zip(samples, labels.group_of_unit, strict=True))) == len(set(samples)) == len(labels.groups) > 1:
            raise ValueError(
                f"sample_key={shown(sample_key)} names the condition {groupby!r} itself. {NAME_THE_SAMPLES}"
            )
        return labels

    @cached_property
    def names(self) -> list[str]:
        """The groups as they are stored."""
        return [str(label) for label in self.groups]

    @cached_property
    def stratum_of_unit(self) -> Ints:
        return self.units.numbered(self.strata)

    @cached_property
    def sample_of_unit(self) -> Ints:
        return self.units.numbered(self.sample_keys)

    @cached_property
    def _sample_names(self) -> np.ndarray:
        return np.array(self.units.joined(self.sample_keys), object)

    @property
    def has_a_sample_for_each_row(self) -> bool:
        return bool(self.sample_keys) and len(set(self.sample_of_unit)) == self.units.n_rows.sum()

    @cached_property
    def noted_cells(self) -> Floats | None:
        """Of each row, if the rows are sums and ``obs`` says of how many cells."""
        for _, column in each_column(self.obs, CELL_COUNT_COLUMNS):
            return pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
        return None

    @cached_property
    def rows_are_sums(self) -> bool:
        if self.noted_cells is not None:
            return True
        return bool(self.sample_keys) and (self.units.n_rows.max(initial=0) == 1 or self._has_column_of_specimens())

    def _has_column_of_specimens(self) -> bool:
        """Such as a patient's biopsies: each has at most one row of a type and, unlike a cell, several types."""
        rows = np.flatnonzero(self.units.of_row >= 0)
        if self.by is None or len(rows) == 0:
            return False
        unit = self.units.of_row[rows]
        sample = self.units.numbered([self.groupby, *self.strata, *self.sample_keys])[unit]
        of_largest_unit = rows[unit == self.units.n_rows.argmax()]
        keys = [key for key, dtype in self.obs.dtypes.items() if getattr(dtype, "kind", "") != "f"]
        for _, column in each_column(self.obs, keys):
            if column.iloc[of_largest_unit].astype(str).is_unique:  # spares cells the look at all rows
                label = pd.factorize(column.iloc[rows].astype(str))[0]
                table = pd.DataFrame({"unit": unit, "sample": sample, "label": label})
                if not table.duplicated().any() and table.value_counts(["sample", "label"]).median() > 1:
                    return True
        return False

    @property
    def rows_could_be_sums(self) -> bool:
        """Though nothing in ``obs`` says so, and they are counted as cells."""
        return not self.rows_are_sums and self.units.n_rows.max(initial=0) <= _MOST_SUMS_OF_A_SAMPLE

    @cached_property
    def n_cells(self) -> Floats:
        """Of each unit; NaN if the rows are sums of an unknown number."""
        if self.noted_cells is None:
            return self.units.n_rows * (np.nan if self.rows_are_sums else 1.0)
        is_labelled = self.units.of_row >= 0
        return np.bincount(self.units.of_row[is_labelled], self.noted_cells[is_labelled]).astype(float)

    def find(self, group: object) -> int:
        return find_label(self.groups, group, self.groupby)

    def find_reference(self, reference: object) -> int | None:
        """None stands for all other groups. Among conditions, one that is called "rest" is meant itself."""
        is_rest = isinstance(reference, str) and reference == "rest"
        if not is_rest or (self.by is not None and "rest" in self.names):
            return self.find(reference)
        if len(self.names) < 2:
            raise ValueError(
                f"adata.obs[{self.groupby!r}] has only the groups {listed(self.names)}. A comparison needs two."
            )
        if "rest" in self.names and len(self.names) > 2:
            warn(
                "reference='rest' means all other groups. To compare with the group called 'rest', rename it.",
                ArgumentWarning,
            )
        return None

    def sheet(self, group: int, reference: int | None) -> Sheet:
        """With all strata, also those that lack a group."""
        if group == reference:
            raise ValueError(f"The group {self.names[group]!r} is also the reference. Choose another one.")
        in_group = self.group_of_unit == group
        in_reference = ~in_group if reference is None else self.group_of_unit == reference
        return Sheet(
            group=np.select([in_group, in_reference], [0, 1], -1),
            block=self.stratum_of_unit,
            sample=self.sample_of_unit,
            names=self._sample_names,
            unit_of_row=self.units.of_row,
            is_blocked=bool(self.strata),
            title=self.names[group],
        )

    def comparison(self, group: int, reference: int | None) -> Sheet:
        sheet = self.sheet(group, reference).in_complete_blocks()
        if (sheet.group < 0).all():
            raise ValueError(
                f"No stratum of {listed(self.strata)} holds both {sheet.title!r} and its reference, so the two are "
                "confounded. Choose coarser strata, or none."
            )
        return sheet

    def is_in_any(self, sheets: list[Sheet]) -> Mask:
        """For each row, whether it takes part in one of these sheets of our units."""
        takes_part = np.any([sheet.group >= 0 for sheet in sheets], axis=0)
        return np.append(takes_part, False)[self.units.of_row]

    def sizes(self, sheet: Sheet) -> list[float]:
        """The samples of each group, and then their cells."""
        n_samples = np.bincount(sheet.replicates.group, minlength=2)
        return [*n_samples, *(self.n_cells[sheet.group == group].sum() for group in (0, 1))]

    def of_units(self, sheet: Sheet, units: Ints) -> pd.DataFrame:
        """The labels of these units of a sheet, whose units may be finer than ours."""
        numbers, first_rows = np.unique(sheet.unit_of_row, return_index=True)
        return self.units.labels.iloc[self.units.of_row[first_rows[np.searchsorted(numbers, units)]]]
