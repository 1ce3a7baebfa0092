"""Which cells a comparison sets against which, and how their depths differ."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from discfdr._types import Floats, Ints, Mask, Numbers

# Depths differ if their ratio is past the first number and by more than chance, or past the second.
_NOTABLE_RATIO, _GROSS_RATIO = 1.1, 2.0
_STANDARD_ERRORS = 3


@dataclass(frozen=True)
class Contrast:
    """The arrays are per unit: a set of cells that share all labels, or a single row."""

    group: int
    name: str
    is_compared: Mask
    """Whether the unit is of the group or its reference."""
    side: Ints
    """0 for the group, 1 for its reference, -1 for a unit that takes no part."""
    stratum: Ints
    """Numbered from 0 among the strata that hold both sides."""
    replicate: Ints
    """Units of one side and stratum are summed if they share this number."""

    @property
    def n_strata(self) -> int:
        return int(self.stratum[self.side >= 0].max()) + 1

    @cached_property
    def cell(self) -> Ints:
        """Side and stratum as one number, with the group's strata first; -1 for a unit that takes no part."""
        return np.where(self.side >= 0, self.side * self.n_strata + self.stratum, -1)

    @cached_property
    def columns(self) -> tuple[Ints, Ints]:
        """Each unit's count column or -1, and each column's first unit. They go by side, then stratum, then unit."""
        used = np.flatnonzero(self.side >= 0)
        keys = self.cell[used] * (self.replicate.max() + 1) + self.replicate[used]
        _, firsts, codes = np.unique(keys, return_index=True, return_inverse=True)
        order = np.lexsort((firsts, self.cell[used][firsts]))
        column = np.full(len(self.side), -1)
        column[used] = np.argsort(order)[codes]
        return column, used[firsts[order]]


class Depths(NamedTuple):
    """Sides by strata: the number of cells or samples, and the sums of their depths and of its squares."""

    n: Floats
    total: Floats
    squares: Floats

    @classmethod
    def of(cls, contrast: Contrast, units: Ints, moments: Numbers) -> "Depths":
        """`moments` has a row of those three numbers for each of these units."""
        cells = contrast.cell[units]
        sums = (np.bincount(cells[cells >= 0], column[cells >= 0], 2 * contrast.n_strata) for column in moments.T)
        return cls(*(values.astype(float).reshape(2, -1) for values in sums))

    def kept_shares(self) -> Floats:
        """For each `Contrast.cell`, the share of reads that brings it down to the other side."""
        means = self.total / self.n
        return np.divide(means.min(axis=0), means, out=np.ones(means.shape), where=means.min(axis=0) > 0).ravel()

    def notable_ratio(self) -> float | None:
        """The group's depth over its reference's, if the two clearly differ."""
        scale = np.maximum(self.total.sum(axis=0), 1e-300) / self.n.sum(axis=0)
        means, weights = self.total / self.n / scale, self.n.prod(axis=0) / self.n.sum(axis=0)
        first, second = means @ weights / weights.sum()
        if not (first > 0 and second > 0):
            return None
        # What is left of the depths' spread after the strata and one common difference.
        residual = (self.squares / scale**2 - self.n * means**2).sum() + weights @ (
            means[0] - means[1] - first + second
        ) ** 2
        freedom, fold = self.n.sum() - len(weights) - 1, max(first / second, second / first)
        is_clear = freedom > 1 and (first - second) ** 2 * weights.sum() > _STANDARD_ERRORS**2 * residual / (
            freedom - 1
        )
        return float(first / second) if fold >= (_NOTABLE_RATIO if is_clear else _GROSS_RATIO) else None
