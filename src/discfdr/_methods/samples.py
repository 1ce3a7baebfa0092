"""What the tests on replicate samples share: their table, their two-sided p-value and their fold change."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from discfdr._errors import check_number, refuse
from discfdr._methods import effect
from discfdr._nulls.base import MAX_COUNT
from discfdr._nulls.permutations.arrangements import GroupSizes
from discfdr._types import Floats, Ints, Mask
from discfdr._warnings import ArgumentWarning, warn


def check_row_sums(counts: Ints) -> None:
    refuse(counts.sum(axis=1, dtype=float) > MAX_COUNT, "its sum is past the limit of 10¹⁵. Check the unit")


def given_dispersions(dispersion: Floats | float, n_rows: int, high: float = np.inf) -> Floats:
    if isinstance(dispersion, np.ndarray) and dispersion.shape == (n_rows,):
        return dispersion
    return np.full(n_rows, check_number("dispersion", dispersion, 0, high, "[)"))


def block_slices(design: GroupSizes) -> list[slice]:
    return [slice(start, stop) for start, stop in pairwise(np.cumsum([0, *map(sum, design)]).tolist())]


def by_statistic(alternative: str) -> str:
    """The distribution of a statistic is jagged, so "no likelier than observed" would call central values extreme."""
    return "central" if alternative == "two-sided" else alternative


def log2_mean_ratio(values: Floats, design: GroupSizes, one_read: float | None = None) -> Floats:
    """For two groups. The pseudo-count is one read, or else no larger than 1 and the row's smallest positive value."""
    lowest = values.min(axis=1, initial=0, keepdims=True)
    if lowest.any():
        warn(
            "Some rows have negative values. Their log2fc is measured from the row's minimum: use only its sign.",
            ArgumentWarning,
        )
    values = values - lowest
    unit = one_read or np.where(values > 0, values, 1).min(axis=1, initial=1)
    blocks = zip(block_slices(design), design, strict=True)
    pairs = [np.split(values[:, block], [sizes[0]], axis=1) for block, sizes in blocks]
    a, b = (np.column_stack([group.sum(axis=1) for group in groups]) for groups in zip(*pairs, strict=True))
    size_a, size_b = np.array(design).T
    return effect.log2_stratified_ratio(a, b, size_a, size_b, unit)


@dataclass(frozen=True)
class SampleTable:
    values: np.ndarray
    """Rows by replicates. Depths, priors and checks go by all rows, also those that are not tested."""
    names: pd.Index
    mask: Mask | slice
    """The rows to test."""
    n_cells: Floats | None = None
    """Of each replicate."""
    log2fc: Callable[[Floats, GroupSizes], Floats] = log2_mean_ratio
    """For the tests of values, whose scale only the container knows."""

    @cached_property
    def tested(self) -> np.ndarray:
        return np.ascontiguousarray(self.values[self.mask])
