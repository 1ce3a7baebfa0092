"""A family of tests, reduced to its distinct (null, p-value) pairs. Estimators and procedures see only this."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from discfdr._arrays import gather
from discfdr._errors import ItemError, shown
from discfdr._jit import kernel
from discfdr._nulls.base import TIE, Supports
from discfdr._nulls.collection import Nulls
from discfdr._types import Floats, Ints, Mask

# A stored p-value may be this far from its support point: text formats round, and some flush subnormals.
_ROUNDING = 1e-9
_FLUSHED = 1e-307

_Entries = tuple[Ints, Floats, Floats, Ints]
"""The null, p-value, point below and count of each."""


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
    """Per null."""
    null: Ints
    pvalue: Floats
    below: Floats
    """The next smaller support point, or 0; for a continuous null, the p-value itself."""
    count: Ints
    bin: Ints | None = None
    """For a weighted procedure; -1 if untestable. Entries are then split by it too."""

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
        return np.bincount(self.null, self.count, len(self.nulls)).astype(float, copy=False)

    @cached_property
    def ranking(self) -> Ranking:
        return Ranking.of(self.pvalue, self.count)

    @property
    def checksum(self) -> float:
        """Tells this family from another of the same size."""
        return float((self.pvalue * self.count).sum())

    @property
    def midp(self) -> Floats:
        return (self.pvalue + self.below) / 2

    @property
    def testable(self) -> Mask:
        """Per null."""
        return self.min_pvalue < 1

    def only(self, kept: Mask) -> Self:
        """The family of the tests whose null is marked."""
        return self if kept.all() else self.of_entries(np.flatnonzero(kept[self.null]))

    def of_entries(self, entries: Ints) -> Self:
        """The family of these ascending entries."""
        is_first = np.diff(self.null[entries], prepend=-1) > 0
        used = self.null[entries][is_first]
        return type(self)(
            self.nulls.take(used),
            self.min_pvalue[used],
            np.cumsum(is_first) - 1,
            self.pvalue[entries],
            self.below[entries],
            self.count[entries],
            None if self.bin is None else self.bin[entries],
        )

    def at_best(self) -> Self:
        """The family in which every test has reached its smallest p-value. Entries stay apart, as their bins do."""
        return replace(self, pvalue=self.min_pvalue[self.null], below=np.zeros(len(self.null)))

    def draw(self, entries: Ints, rng: np.random.Generator) -> Floats:
        """A randomized p-value for each of these entries: uniform above the point below, up to the p-value."""
        pvalue = self.pvalue[entries]
        return pvalue - rng.random(len(entries)) * (pvalue - self.below[entries])

    def each_test(self) -> Ints:
        """The entry of each test, in the order of the entries."""
        return np.repeat(np.arange(len(self.count)), self.count)


class _RowsByNull(NamedTuple):
    """Those of null k of a batch are ``starts[k]:starts[k + 1]``."""

    pvalues: Floats
    starts: Ints
    entries: Ints


@kernel
def _match(points: Floats, starts: Ints, first_null: int, rows: _RowsByNull, marks: Ints, out: _Entries) -> int:
    """Make an entry of each support point that rows hit, and return their number. A row that hits none gets -1."""
    (pvalues, row_starts, entry_of_row), (null, pvalue, below, count), n = rows, out, 0
    for k in range(len(starts) - 1):
        own = points[starts[k] : starts[k + 1]]
        for i in range(len(own)):
            marks[i] = 0
        for row in range(row_starts[k], row_starts[k + 1]):
            low, size, p = 0, len(own), pvalues[row]
            while size > 1:  # without branches, which would be mispredicted half of the time
                half = size >> 1
                low += half * (own[np.uint64(low + half)] <= p)
                size -= half
            if low + 1 < len(own) and own[low + 1] - p < p - own[low]:
                low += 1
            entry_of_row[row] = low if abs(p - own[low]) <= _ROUNDING * own[low] + _FLUSHED else -1
            marks[low] += 1
        previous = 0.0
        for i in range(len(own)):
            hits, slot = marks[i], np.uint64(n)
            null[slot], pvalue[slot], below[slot], count[slot] = first_null + k, own[i], previous, hits
            marks[i], previous = n, own[i]
            n += hits > 0
        for row in range(row_starts[k], row_starts[k + 1]):
            if entry_of_row[row] >= 0:
                entry_of_row[row] = marks[entry_of_row[row]]
    return n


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
    entry, min_pvalue = np.empty(len(codes), np.int64), np.empty(len(nulls))

    def work(supports: Supports, at: slice) -> tuple[slice, list[np.ndarray]]:
        rows, points = slice(starts[at.start], starts[at.stop]), supports.points
        room, marks = min(rows.stop - rows.start, len(points)) + 1, np.empty(len(points), np.int64)
        columns = (np.empty(room, np.int64), np.empty(room), np.empty(room), np.empty(room, np.int64))
        own = _RowsByNull(stored, starts[at.start : at.stop + 1], entry)
        n = _match(points, supports.starts, at.start, own, marks, columns)
        min_pvalue[at] = points[supports.starts[:-1]]
        return rows, [column[:n] for column in columns]

    observed = np.unique(stored[starts[-2] :]) if nulls.continuous else np.zeros(0)
    floors = np.minimum.reduceat(stored if stored.all() else np.where(stored > 0, stored, 1), starts[:-1])
    batches = list(nulls.scan(work, floor=floors, continuous_points=observed))
    if entry.min() < 0:
        first = order[entry < 0].min()
        raise ItemError(
            first,
            f"its p-value {shown(pvalues[first])} is not a point of its support, so it was edited or rounded. "
            "Run the test again, or store p-values with at least 10 digits",
        )
    n_entries = 0
    for rows, columns in batches:
        entry[rows] += n_entries
        n_entries += len(columns[0])
    null, pvalue, below, count = map(np.concatenate, zip(*(columns for _, columns in batches), strict=True))
    if nulls.continuous:
        min_pvalue[-1], below[-len(observed) :] = 0, observed
    if counts is not None:
        count = np.bincount(entry, counts[order]).astype(np.int64)
    entry_of_row = np.empty(len(codes), np.int64)
    entry_of_row[order] = entry
    return Family(nulls, min_pvalue, null, pvalue, below, count), entry_of_row
