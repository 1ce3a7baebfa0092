"""From ties and rank sums to p-values: which rows get their exact distribution, and which the approximate one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from discfdr._errors import ItemError
from discfdr._methods.samples import by_statistic
from discfdr._nulls.rank_sums import rank_pvalues, ranks
from discfdr._nulls.rank_sums.rank_pvalues import Approximation, Ties
from discfdr._nulls.tabulated import Null, SingleNulls
from discfdr._nulls.testing import TestResult, approximated, evaluate, merge
from discfdr._settings import settings
from discfdr._types import Ints, Mask
from discfdr._warnings import ArgumentWarning, warn

# All rows are exact by default up to this many samples or pairs, and this sum over blocks of the samples times the
# smaller group: 150 against 150.
_MOST_SAMPLES = 1000
_MOST_RANK_SUMS = 45_000
# A thread's pace in the units of `Null.size`, on an ordinary machine.
_SIZE_PER_SECOND = 1.5e8


class StartedRows(NamedTuple):
    """Rows by comparisons: what is known once the approximate p-values are."""

    sums: Ints
    approximation: Approximation
    ties: Ties
    """Empty for a row that needs no exact distribution."""


class RankSums:
    """Several comparisons of the same ranks. `sizes` is groups by comparisons by blocks.

    Rows can be started in parts, on threads, so that the ties of all need never be held at once.
    """

    def __init__(self, sizes: Ints, alternative: str, exact: bool | None) -> None:
        self._alternative, (self._first, self._second) = by_statistic(alternative), sizes
        totals = sizes.sum(axis=0) * (sizes.min(axis=0) > 0)
        small = (totals.sum(axis=1) <= _MOST_SAMPLES) & ((totals * sizes.min(axis=0)).sum(axis=1) <= _MOST_RANK_SUMS)
        self._all_exact = small if exact is None else np.full(len(totals), exact)
        self._mixed = totals > 0
        self._mixed[:, 0] |= ~self._mixed.any(axis=1)
        self._kinds_of_mixed = np.unique(self._mixed, axis=0)
        # A block with one group only adds a constant.
        self._constants = (self._first * (self._first + 1) * ~self._mixed).sum(axis=1)

    def start(self, ties: Ties, sums: Ints) -> StartedRows:
        approximation, observed = Approximation(np.empty(sums.shape), np.empty(sums.shape)), sums - self._constants
        for blocks in self._kinds_of_mixed:
            own = (self._mixed == blocks).all(axis=1)
            draws, skip = self._first[own][:, blocks], self._all_exact[own]
            approximation.log_pvalue[:, own], approximation.log_least[:, own] = rank_pvalues.approximate(
                _in_blocks(ties, blocks), observed[:, own], draws, self._alternative, skip=skip
            )
        is_needed = np.repeat(np.isnan(approximation.log_pvalue).any(axis=1), self._first.shape[1])
        return StartedRows(sums, approximation, _of_lengths(ties, np.diff(ties.starts) * is_needed, ties.starts[:-1]))

    def finish(self, parts: Sequence[StartedRows]) -> Iterator[TestResult]:
        """The result of each comparison."""
        sums = np.vstack([part.sums for part in parts])
        approximation = Approximation(*map(np.vstack, zip(*(part.approximation for part in parts), strict=True)))
        lengths = np.concatenate([[0], *(np.diff(part.ties.starts) for part in parts)])
        ties = Ties(np.concatenate([part.ties.counts for part in parts]), np.cumsum(lengths))
        patterns = _Patterns(ties, self._first.shape[1], np.isnan(approximation.log_pvalue).any(axis=1))
        for c, (first, second) in enumerate(zip(self._first, self._second, strict=True)):
            used = np.flatnonzero(self._mixed[c]).tolist()
            null_of = partial(self._null, tuple(first[used].tolist()), used)
            tested = _test(patterns, null_of, sums[:, c] - self._constants[c], approximation.of(c), "ranksum")
            yield replace(tested, direction=np.sign(sums[:, c] - first @ (first + second + 1)).astype(float))

    def _null(self, n: tuple[int, ...], used: list[int], blocks: list[tuple[int, ...]]) -> Null:
        return ranks.RankSumNull(n, tuple(blocks[b] for b in used), self._alternative)


def _of_lengths(ties: Ties, lengths: Ints, firsts: Ints) -> Ties:
    """The runs of these lengths that begin at these positions."""
    starts = np.append(0, np.cumsum(lengths))
    return Ties(ties.counts[np.arange(starts[-1]) + np.repeat(firsts - starts[:-1], lengths)], starts)


def _in_blocks(ties: Ties, blocks: Mask) -> Ties:
    if blocks.all():
        return ties
    kept = np.resize(blocks, len(ties.starts) - 1)
    return _of_lengths(ties, np.diff(ties.starts)[kept], ties.starts[:-1][kept])


def signed_ranks(ties: Ties, sums: Ints, n_pairs: int, alternative: str, exact: bool | None) -> TestResult:
    alternative, all_exact = by_statistic(alternative), n_pairs <= _MOST_SAMPLES if exact is None else exact
    approximation = rank_pvalues.approximate(ties, sums[:, None], None, alternative, skip=np.array([all_exact])).of(0)
    patterns = _Patterns(ties, 1, np.isnan(approximation.log_pvalue))
    tested = _test(
        patterns, lambda blocks: ranks.SignedRankNull(blocks[0] or (0,), alternative), sums, approximation, "signrank"
    )
    n_unequal = np.diff(np.append(0, np.cumsum(ties.counts))[ties.starts])
    return replace(tested, direction=np.sign(2 * sums - n_unequal * (n_unequal + 1)).astype(float))


class _Patterns:
    """The distinct ties of the marked rows."""

    def __init__(self, ties: Ties, n_blocks: int, marked: np.ndarray | np.bool_) -> None:
        rows, data, width = np.flatnonzero(marked), ties.counts.tobytes(), ties.counts.itemsize
        bounds = zip(*((ties.starts[x * n_blocks] * width).tolist() for x in (rows, rows + 1)), strict=True)
        # Each block has a fixed size, so the counts alone tell where it ends.
        numbers = pd.factorize(np.array([data[start:stop] for start, stop in bounds], object))[0]
        self.of_row = np.full(np.size(marked), -1)
        self.of_row[rows] = numbers
        self.blocks = [
            [tuple(ties.counts[start:stop].tolist()) for start, stop in pairwise(ties.starts[first:][: n_blocks + 1])]
            for first in rows[np.unique(numbers, return_index=True)[1]] * n_blocks
        ]


def _test(
    patterns: _Patterns,
    null_of: Callable[[list[tuple[int, ...]]], Null],
    observed: Ints,
    approximation: Approximation,
    distribution: str,
) -> TestResult:
    is_exact = np.isnan(approximation.log_pvalue)
    rows = np.flatnonzero(is_exact)
    used, examples, alike = np.unique(patterns.of_row[rows], return_index=True, return_inverse=True)
    built = []
    for number, row in zip(used.tolist(), rows[examples].tolist(), strict=True):
        try:
            built.append(null_of(patterns.blocks[number]))
        except ValueError:
            raise ItemError(row, "its exact law is too large (see docs/limits.md). Leave exact=True out") from None
    nulls, codes = SingleNulls.distinct(built)
    if (minutes := nulls.sizes.sum() / (60 * _SIZE_PER_SECOND * settings.n_threads)) > 1:
        warn(
            f"The exact laws of these rows will take about {minutes:.0f} min. With exact=False they take seconds, "
            "and p-values change by a few percent at most.",
            ArgumentWarning,
        )
    exact = evaluate(nulls, codes[alike], observed[rows], None)
    logs, log_least = approximation.log_pvalue[~is_exact], approximation.log_least[~is_exact]
    return merge(exact, approximated(distribution, logs, log_least), is_exact)
