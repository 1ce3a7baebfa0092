"""Approximate p-values of many rank sums. A row whose exact distribution is cheap is left for that."""

import math
from typing import NamedTuple

import numpy as np

from discfdr._jit import helper, kernel
from discfdr._loops import position_of_largest, total_of
from discfdr._nulls.counts.walk import ABSDIST, BLAKER, GREATER, LESS
from discfdr._nulls.logs import log_add
from discfdr._nulls.rank_sums import subsets
from discfdr._nulls.rank_sums.populations import Population, population
from discfdr._nulls.rank_sums.rank_tails import ends, first_level, log_upper_tail
from discfdr._nulls.rank_sums.ranks import FEW_ARRANGEMENTS
from discfdr._nulls.rank_sums.saddlepoint import Nodes
from discfdr._nulls.syntax import ALTERNATIVES
from discfdr._parallel import map_in_order, split_by_size
from discfdr._types import Floats, Ints, Mask

# A row with at most this many values outside its largest tie, or unequal pairs, is tested exactly at any size.
_RARE = 25
_RARE_PAIRS = 50
# So many distinct values would make the text of an exact distribution long.
_MOST_LISTED = 1000
# Random signs are a draw of half of an urn that also holds this many zeros for each rank.
_ZEROS_PER_RANK = 10**6
_MOST_ZEROS = 10**10
# Logarithms of chances, and means of sums, that differ by less are equal but for rounding.
_SAME_LOG, _SAME_SUM = 1e-9, 1e-6
# A tail is about as much work as this many ties are to prepare. A task of so many units takes some milliseconds.
_WORK_PER_TAIL, _WORK_PER_TASK = 1000, 2**19


class Ties(NamedTuple):
    """How often each distinct value occurs, ascending; for each row, block by block."""

    counts: Ints
    starts: Ints


class Approximation(NamedTuple):
    """Rows by comparisons; NaN where the exact distribution is to be used."""

    log_pvalue: Floats
    log_least: Floats

    def of(self, comparison: int) -> "Approximation":
        return Approximation(self.log_pvalue[:, comparison], self.log_least[:, comparison])


@helper
def _is_cheap(counts: Ints, starts: Ints, draws: Ints) -> bool:
    if len(counts) > _MOST_LISTED:
        return False
    if len(draws) == 1 and total_of(counts) - counts[position_of_largest(counts)] <= _RARE:
        return True
    total = 1
    for b in range(len(draws)):
        total *= subsets.count_arrangements(counts[starts[b] : starts[b + 1]], draws[b], FEW_ARRANGEMENTS // total)
        if total > FEW_ARRANGEMENTS:
            return False
    return True


@helper
def _log_pvalues(
    whole: Population, levels: list[Nodes], draws: Ints, observed: int, alternative: int
) -> tuple[float, float]:
    """That of the observed sum, and the smallest one. A lower tail is the upper one of what was not drawn."""
    others, total, mean = np.empty(len(draws), np.int64), whole.sums_before[-1], 0.0
    for b in range(len(draws)):
        size = whole.counts_before[whole.starts[b + 1]] - whole.counts_before[whole.starts[b]]
        others[b] = size - draws[b]
        mean += draws[b] / size * (whole.sums_before[whole.starts[b + 1]] - whole.sums_before[whole.starts[b]])
    upper = alternative == GREATER or (alternative != LESS and observed >= mean)
    if not upper:
        draws, others, observed, mean = others, draws, total - observed, total - mean
    (lowest, highest, own_end), far_end = ends(whole, draws), ends(whole, others)[2]
    if observed >= mean:
        tail = log_upper_tail(whole, levels, draws, observed)
    else:
        tail = math.log1p(-min(math.exp(log_upper_tail(whole, levels, others, total - observed + 1)), 1 - _SAME_LOG))
    if alternative in (LESS, GREATER):
        return max(tail, own_end), own_end
    least, opposite = min(own_end, far_end), tail
    if alternative == ABSDIST:
        opposite = log_upper_tail(whole, levels, others, math.ceil(total - 2 * mean + observed - _SAME_SUM))
        least = own_end if highest - mean > mean - lowest else far_end
    elif tail > math.log(0.5):  # on a skewed distribution the other tail may be the smaller one
        tail = opposite = min(tail, log_upper_tail(whole, levels, others, total - observed))
    elif alternative == BLAKER and far_end > tail + _SAME_LOG:
        opposite = -math.inf
    least += 0.0 if alternative in (ABSDIST, BLAKER) else math.log(2)
    return min(max(log_add(tail, opposite), least), 0.0), min(least, 0.0)


@helper
def _scored(ties: Ties, edges: Ints, signed: bool) -> tuple[Ints, Ints, Ints]:
    """One row's scores, counts and starts of blocks. For signed ranks, the zeros of the urn come first."""
    starts = np.empty(len(edges), np.int64)
    for b in range(len(edges)):
        starts[b] = edges[b] - edges[0]
    starts[-1] += signed
    scores, counts, size = np.zeros(starts[-1], np.int64), np.zeros(starts[-1], np.int64), 0
    for b in range(len(edges) - 1):
        size = 0
        for g in range(edges[b], edges[b + 1]):
            scores[g - edges[0] + signed], counts[g - edges[0] + signed] = 2 * size + ties.counts[g] + 1, ties.counts[g]
            size += ties.counts[g]
    if signed:
        counts[0] = min(_ZEROS_PER_RANK * size, _MOST_ZEROS) + size % 2
    return scores, counts, starts


@kernel
def _approximate_rows(ties: Ties, sums: Ints, first: Ints, skip: Mask, alternative: int, out: Approximation) -> None:
    """`first` has the draws of each comparison and block. For signed ranks it is -1."""
    n_blocks, signed, wanted = first.shape[1], first[0, 0] < 0, np.empty(len(first), np.int64)
    for row in range(len(sums)):
        scores, counts, starts = _scored(ties, ties.starts[row * n_blocks : (row + 1) * n_blocks + 1], signed)
        n_pairs, half = total_of(counts) - counts[0] if signed else 0, np.empty(1, np.int64)
        half[0] = total_of(counts) // 2
        for c in range(len(first)):
            is_exact = skip[c] or (signed and n_pairs <= _RARE_PAIRS)
            draws = half if signed else first[c]
            wanted[c] = not (is_exact or (n_pairs <= _MOST_LISTED and _is_cheap(counts, starts, draws)))
        if total_of(wanted):
            whole = population(scores, counts, starts)
            levels = first_level(whole)
            for c in range(len(first)):
                if wanted[c]:
                    logs = _log_pvalues(whole, levels, half if signed else first[c], sums[row, c], alternative)
                    out.log_pvalue[row, c], out.log_least[row, c] = logs


def approximate(ties: Ties, sums: Ints, first: Ints | None, alternative: str, *, skip: Mask) -> Approximation:
    """`first` is the first group's size, for comparisons by blocks; None for signed ranks."""
    out = Approximation(np.full(sums.shape, np.nan), np.full(sums.shape, np.nan))
    draws = np.full((1, 1), -1) if first is None else np.ascontiguousarray(first)
    n_blocks, sums = draws.shape[1], np.ascontiguousarray(sums)

    def work(rows: slice) -> None:
        own = Ties(ties.counts, ties.starts[rows.start * n_blocks :])
        results = Approximation(out.log_pvalue[rows], out.log_least[rows])
        _approximate_rows(own, sums[rows], draws, skip, ALTERNATIVES.index(alternative), results)

    if not skip.all():
        runs, sizes = split_by_size(np.diff(ties.starts[::n_blocks]) + _WORK_PER_TAIL * draws.size, _WORK_PER_TASK)
        for _ in map_in_order(work, runs, sizes, "rank sums"):
            pass
    return out
