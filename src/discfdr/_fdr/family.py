"""A family of tests, reduced to its distinct (null, p-value) pairs. Estimators and procedures see only this."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from discfdr._errors import ItemError, shown
from discfdr._grouping import gather
from discfdr._jit import kernel
from discfdr._nulls.base import TIE, Supports
from discfdr._nulls.collection import Nulls
from discfdr._types import Floats, Ints, Mask

# A stored p-value may be this far from its support point: text formats round, and some flush subnormals.
_ROUNDING = 1e-9
_FLUSHED = 1e-307


@dataclass(frozen=True)
class Ranking:
    """The distinct p-values of a family. Values within `TIE` of each other are one."""

    pvalues: Floats
    """Ascending."""
    counts: Ints
    of_entry: Ints
    """Each entry's position in `pvalues`."""

    @classmethod
    def of(cls, pvalues: Floats, counts: Ints) -> Self:
        order = np.argsort(pvalues)
        ascending = pvalues[order]
        is_last = np.append(ascending[1:] > ascending[:-1] * (1 + TIE), True)
        of_entry = np.empty(len(order), np.int64)
        of_entry[order] = np.cumsum(is_last) - is_last
        return cls(ascending[is_last], np.diff(np.cumsum(counts[order])[is_last], prepend=0), of_entry)

    @cached_property
    def last(self) -> Ints:
        """The highest rank of each tie, which decides a step-up procedure."""
        return np.cumsum(self.counts)

    @property
    def first(self) -> Ints:
        """The lowest rank of each tie, which decides a step-down procedure."""
        return self.last - self.counts + 1

    def n_at_most(self, cutoffs: Floats) -> Ints:
        return np.append(0, self.last)[np.searchsorted(self.pvalues, cutoffs * (1 + TIE), side="right")]


@dataclass(frozen=True)
class Family:
    """An *entry* stands for all tests with one null and one p-value. Entries ascend by null, then p-value."""

    nulls: Nulls
    min_pvalue: Floats
    """Per null. A value far below all of that null's observed p-values is only known to be tiny."""
    null: Ints
    pvalue: Floats
    below: Floats
    """The next smaller support point, or 0; for a continuous null, the p-value itself."""
    count: Ints

    @cached_property
    def m(self) -> int:
        return int(self.count.sum())

    @cached_property
    def starts(self) -> Ints:
        """Null k has the entries from ``starts[k]`` up to ``starts[k + 1]``."""
        return np.append(0, np.cumsum(np.bincount(self.null, minlength=len(self.nulls))))

    @cached_property
    def multiplicity(self) -> Floats:
        """The number of tests of each null."""
        return np.bincount(self.null, self.count, len(self.nulls))

    @cached_property
    def ranking(self) -> Ranking:
        return Ranking.of(self.pvalue, self.count)

    @property
    def midp(self) -> Floats:
        return (self.pvalue + self.below) / 2

    @property
    def testable(self) -> Mask:
        """Per null."""
        return self.min_pvalue < 1

    def only(self, kept: Mask) -> Self:
        """The family of the tests whose null is marked."""
        if kept.all():
            return self
        entries = kept[self.null]
        return type(self)(
            self.nulls.take(np.flatnonzero(kept)),
            self.min_pvalue[kept],
            (np.cumsum(kept) - 1)[self.null[entries]],
            self.pvalue[entries],
            self.below[entries],
            self.count[entries],
        )

    def at_best(self) -> Self:
        """The family in which every test has reached its smallest p-value."""
        n_nulls = len(self.nulls)
        counts = self.multiplicity.astype(np.int64)
        return replace(self, null=np.arange(n_nulls), pvalue=self.min_pvalue, below=np.zeros(n_nulls), count=counts)

    def draw(self, entries: Ints, rng: np.random.Generator) -> Floats:
        """A randomized p-value for each of these entries: uniform above the point below, up to the p-value."""
        pvalue = self.pvalue[entries]
        return pvalue - rng.random(len(entries)) * (pvalue - self.below[entries])

    def each_test(self) -> Ints:
        """The entry of each test, in the order of the entries."""
        return np.repeat(np.arange(len(self.count)), self.count)


@kernel
def _match(points: Floats, starts: Ints, pvalues: Floats, row_starts: Ints, nearest: Ints, is_hit: Ints) -> None:
    """Find each row's nearest support point, and mark the points that are hit."""
    for k in range(len(starts) - 1):
        for row in range(row_starts[k], row_starts[k + 1]):
            low, size, p = starts[k], starts[k + 1] - starts[k], pvalues[row]
            while size > 1:  # without branches, which would be mispredicted half of the time
                half = size >> 1
                low += half * (points[np.uint64(low + half)] <= p)
                size -= half
            if low + 1 < starts[k + 1] and points[low + 1] - p < p - points[low]:
                low += 1
            nearest[row] = low
            is_hit[low] = 1


def tally(nulls: Nulls, codes: Ints, pvalues: Floats, counts: Ints | None = None) -> tuple[Family, Ints]:
    """Reduce rows to a family, and return each row's entry too. A row may stand for `counts` tests.

    Each p-value is replaced by its support point, so a round trip through text changes no result.
    Raises an `ItemError` if there is no such point.
    """
    if len(codes) == 0:
        none = np.zeros(0, np.int64)
        return Family(Nulls(()), np.zeros(0), none, np.zeros(0), np.zeros(0), none), none
    if len(codes) < len(nulls) // 8:  # one family of many: the work must not grow with the whole table
        used, codes = np.unique(codes, return_inverse=True)
        order, starts = gather(codes, len(used))
    else:
        order, starts = gather(codes, len(nulls))
        used = np.flatnonzero(np.diff(starts))
        starts = np.append(starts[used], len(codes))
    nulls, stored = nulls.take(used), pvalues[order]

    def work(supports: Supports, at: slice) -> tuple[Floats, ...]:
        rows = slice(starts[at.start], starts[at.stop])
        nearest, is_hit = np.empty(rows.stop - rows.start, np.int64), np.zeros(len(supports.points), np.uint8)
        _match(
            supports.points, supports.starts, stored[rows], starts[at.start : at.stop + 1] - rows.start, nearest, is_hit
        )
        hits = np.flatnonzero(is_hit.view(bool))
        entry_at = np.empty(len(is_hit), np.int64)
        entry_at[hits] = np.arange(len(hits))
        entry = entry_at[nearest]
        first_entries = np.minimum.reduceat(entry, starts[at] - rows.start)
        null = np.repeat(np.arange(at.start, at.stop), np.diff(first_entries, append=len(hits)))
        below = supports.points[hits - 1]
        below[first_entries[hits[first_entries] == supports.starts[:-1]]] = 0
        matched = supports.points[nearest]
        off = np.flatnonzero(np.abs(stored[rows] - matched) > _ROUNDING * matched + _FLUSHED)
        return (supports.points[supports.starts[:-1]], null, supports.points[hits], below, entry, order[rows][off])

    observed = np.unique(stored[starts[-2] :]) if nulls.continuous else np.zeros(0)
    batches = list(nulls.scan(work, floor=np.minimum.reduceat(stored, starts[:-1]), continuous_points=observed))
    n_entries = 0
    for _, batch_null, _, _, batch_entry, _ in batches:
        batch_entry += n_entries
        n_entries += len(batch_null)
    min_pvalue, null, pvalue, below, entry, off = map(np.concatenate, zip(*batches, strict=True))
    if len(off):
        raise ItemError(
            off.min(),
            f"its p-value {shown(pvalues[off.min()])} is not a point of its support, so it was edited or rounded. "
            "Run the test again, or store p-values with at least 10 digits",
        )
    if nulls.continuous:
        min_pvalue[-1], below[-len(observed) :] = 0, observed
    entry_of_row = np.empty(len(codes), np.int64)
    entry_of_row[order] = entry
    count = np.bincount(entry, None if counts is None else counts[order]).astype(np.int64, copy=False)
    return Family(nulls, min_pvalue, null, pvalue, below, count), entry_of_row
