"""The samples of a study of two conditions, and the cells that each has of every type."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from discfdr._anndata.matrix.source import Units, as_keys, find_label, in_memory
from discfdr._errors import listed, shown
from discfdr._types import Ints
from discfdr._warnings import DesignWarning, warn

if TYPE_CHECKING:
    from anndata import AnnData

_FEWEST_PAIRS = 2


@dataclass(frozen=True, kw_only=True)
class Samples:
    """A *unit* is the cells of one type in one sample, stratum and condition. The arrays are per unit."""

    units: Units
    level: Ints
    levels: list[object]
    side: Ints
    """0 for the group, 1 for its reference, -1 for other conditions."""
    stratum: Ints
    sample: Ints
    """Numbered by side, stratum and name."""
    names: np.ndarray

    @classmethod
    def of(
        cls,
        adata: "AnnData",
        groupby: str,
        sides: tuple[Hashable, Hashable],
        *,
        sample_key: object,
        by: str,
        strata: object,
    ) -> Self:
        sample_keys, strata_keys = as_keys(sample_key), as_keys(strata)
        if not sample_keys:
            raise ValueError("sample_key is empty. Name the obs column of donors or samples, which are the replicates.")
        if by in (groupby, *sample_keys, *strata_keys):
            raise ValueError(f"by={shown(by)} is also groupby, sample_key or strata. It names the cell types.")
        units = Units.of(adata, [by, groupby, *strata_keys, *sample_keys])
        level, levels = pd.factorize(units.labels[by])
        condition, conditions = pd.factorize(units.labels[groupby])
        group = find_label(list(conditions), sides[0], groupby)
        is_rest = isinstance(sides[1], str) and sides[1] == "rest" and "rest" not in list(conditions)
        in_reference = condition != group if is_rest else condition == find_label(list(conditions), sides[1], groupby)
        if (in_reference & (condition == group)).any():
            raise ValueError(f"The group {shown(sides[0])} is also the reference. Choose another one.")
        side, stratum = np.where(condition == group, 0, np.where(in_reference, 1, -1)), units.numbered(strata_keys)
        donor = units.numbered(sample_keys)
        samples = cls(
            units=units,
            level=level,
            levels=list(levels),
            side=side,
            stratum=stratum,
            sample=np.unique(np.column_stack([side, stratum, donor]), axis=0, return_inverse=True)[1].ravel(),
            names=np.array(
                ["_".join(map(str, key)) for key in units.labels[sample_keys].itertuples(index=False)], object
            ),
        )
        if len(set(map(str, levels))) < len(levels):
            raise ValueError(f"Two labels of {by!r} read the same: {listed(levels)}. Give them one type.")
        samples._check_are_samples(sample_key, groupby, donor, condition)
        samples._check_pairs(adata, [groupby, by])
        return samples

    def _check_are_samples(self, key: object, groupby: str, donor: Ints, condition: Ints) -> None:
        remedy = "Name the obs column of donors or samples: those are the replicates."
        if len(set(zip(donor, condition, strict=True))) == len(set(donor)) == len(set(condition)):
            raise ValueError(f"sample_key={shown(key)} names the condition {groupby!r} itself. {remedy}")
        if len(set(donor)) == self.units.n_cells.sum():
            raise ValueError(f"sample_key={shown(key)} is different for every cell. {remedy}")

    def _check_pairs(self, adata: "AnnData", others: list[str]) -> None:
        """A column pairs the samples if each of its labels has at most one on each side, and most have both."""
        cells = np.flatnonzero(np.append(self.side, -1)[self.units.of_cell] >= 0)
        units = self.units.of_cell[cells]
        _, firsts, sample = np.unique(self.sample[units], return_index=True, return_inverse=True)
        side, n_strata = self.side[units[firsts]], len(np.unique(self.stratum[units]))
        for key in (key for key in adata.obs.columns if key not in others):
            column = in_memory(adata.obs, [key])[key]
            if column.dtype.kind == "f":
                continue
            codes = pd.factorize(column.astype(str) if column.dtype == object else column)[0][cells]
            if codes.min(initial=0) < 0 or (codes != codes[firsts][sample]).any():
                continue
            a, b = (np.bincount(codes[firsts][side == own], minlength=codes.max() + 1) for own in (0, 1))
            n_pairs = np.count_nonzero(a * b)
            if max(a.max(), b.max()) == 1 and n_pairs >= max(_FEWEST_PAIRS, n_strata + 1, min(a.sum(), b.sum()) / 2):
                warn(
                    f"The samples look paired: {n_pairs} labels of {key!r} have one on each side. They are tested as "
                    f"unpaired, which loses power. If they are the same donors, pass strata={key!r}.",
                    DesignWarning,
                )
                return

    def n_cells_of_sample(self) -> Ints:
        """For each unit, the cells of its sample and type. Against the rest, a sample can have several units."""
        keys = self.level * (self.sample.max() + 1) + self.sample
        return np.bincount(keys, self.units.n_cells).astype(np.int64)[keys]
