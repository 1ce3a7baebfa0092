"""The exact distribution of the sum of n scores drawn without replacement: a rank sum, given its ties.

The largest tie, on sparse data the zeros, is set aside. The number drawn from the others then picks a *lump* of the
distribution, and only those others need to be counted.
"""

import math
from typing import NamedTuple

import numpy as np

from discfdr._jit import helper, kernel
from discfdr._loops import position_of_largest, total_of
from discfdr._types import Floats, Ints

UNLIMITED = 2**60
# So many rows of the table of counts stay in the processor's cache.
_STEPS_PER_PASS = 8
# Preparing a score takes about as long as this many additions, and a row of the table has this many spare slots.
_COST_OF_A_SCORE, _SPARE_SLOTS = 10, 4
# Up to this many scores, no number of subsets overflows a double, and no chance underflows.
MOST_COUNTABLE = 1000


class Urn(NamedTuple):
    """Distinct whole scores, ascending; how often each occurs; and how many are drawn."""

    scores: Ints
    counts: Ints
    n: int


@kernel
def log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1.0) - math.lgamma(k + 1.0) - math.lgamma(n - k + 1.0)


@kernel
def doubled_midranks(ties: Ints) -> Ints:
    scores, before = np.empty(len(ties), np.int64), 0
    for g in range(len(ties)):
        scores[g] = 2 * before + ties[g] + 1
        before += ties[g]
    return scores


@helper
def mirrored(urn: Urn, n: int) -> Urn:
    """With the scores negated, and n drawn."""
    scores, counts = np.empty(len(urn.scores), np.int64), np.empty(len(urn.counts), np.int64)
    for g in range(len(scores)):
        scores[g], counts[g] = -urn.scores[-1 - g], urn.counts[-1 - g]
    return Urn(scores, counts, n)


@helper
def lowest_sum(urn: Urn) -> int:
    total, left = 0, urn.n + 0
    for g in range(len(urn.counts)):
        total += min(left, urn.counts[g]) * urn.scores[g]
        left -= min(left, urn.counts[g])
    return total


@kernel
def count_arrangements(counts: Ints, n: int, limit: int) -> int:
    """In how many ways n can be shared out among the ties; ``limit + 1`` stands for any more."""
    aside, later = position_of_largest(counts), total_of(counts)
    n = min(n, later - n)
    ways, low, total = np.zeros(1, np.int64), 0, 1
    ways[0] = 1
    for g in range(len(counts)):
        if g != aside:
            later -= counts[g]
            first, last = max(low, n - later), min(n, low + len(ways) - 1 + counts[g])
            grown, window, total = np.zeros(last - first + 1, np.int64), 0, 0
            for j in range(low, last + 1):
                window += ways[j - low] if j - low < len(ways) else 0
                window -= ways[j - low - counts[g] - 1] if j - low > counts[g] else 0
                if j >= first:
                    grown[j - first] = window
                    total += window
            if total > limit:
                return limit + 1
            ways, low = grown, first
    return total


@helper
def _log_binomials(size: int, first: int, last: int) -> Floats:
    """log C(size, x) for x from `first` to `last`, less a constant. `lgamma` would lose digits at large sizes."""
    logs = np.zeros(last - first + 1)
    peak = min(max(size // 2, first), last)
    for x in range(peak, last):
        logs[x + 1 - first] = logs[x - first] + math.log((size - x) / (x + 1.0))
    for x in range(peak, first, -1):
        logs[x - 1 - first] = logs[x - first] + math.log(x / (size - x + 1.0))
    return logs


@kernel
def list_arrangements(urn: Urn, count: int) -> tuple[Ints, Floats]:
    """The sum of each of the `count` arrangements, and the logarithm of its weight."""
    scores, counts, n = urn
    drawn, sums, logs = np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count)
    aside, later, size = position_of_largest(counts), total_of(counts), 1
    for turn in range(len(counts)):
        g = (aside + 1 + turn) % len(counts)  # the largest tie goes last, and takes what is left
        later -= counts[g]
        first = max(0, n - later - drawn[:size].max())
        binomials = _log_binomials(counts[g], first, min(counts[g], n - drawn[:size].min()))
        for i in range(size):
            least = max(0, n - later - drawn[i])
            for x in range(min(counts[g], n - drawn[i]), least - 1, -1):
                slot = i if x == least else size
                size += x != least
                drawn[slot], sums[slot] = drawn[i] + x, sums[i] + x * scores[g]
                logs[slot] = logs[i] + binomials[x - first]
    return sums, logs


class CountingPlan(NamedTuple):
    """How `count_lumps` will go about an urn."""

    aside: int
    fewest: int
    most: int
    """With `fewest`, the range of the number drawn from the others."""
    n_others: int
    """How many of the others can be drawn within the cap."""
    span: int
    """The greatest common divisor of their differences."""
    cost: float
    """About the number of additions."""
    n_sums: float
    """About the number of sums that it lists."""


@kernel
def plan(urn: Urn, cap: int) -> CountingPlan:
    """For the sums up to `cap` above the lowest one."""
    scores, counts, n = urn
    aside, before, edge = position_of_largest(counts), 0, scores[0]
    for g in range(len(counts)):
        edge = scores[g] if before < n else edge  # the highest score of the lowest sum
        before += counts[g]
    n_others = n_below = span = lowest = highest = 0
    for g in range(len(counts)):
        if g != aside and scores[g] - edge <= cap:
            lowest = lowest if n_others else scores[g]
            n_others, highest = n_others + counts[g], scores[g]
            span = span if span == 1 else math.gcd(span, highest - lowest)
            n_below += counts[g] * (g < aside)
    span, fewest, most = max(span, 1), max(0, n - counts[aside]), min(n, n_others)
    if edge == scores[aside] and aside + 1 < len(counts):  # each further one that is drawn adds at least this gap
        most = min(most, n_below + cap // (scores[aside + 1] - edge))
    free = n_others - fewest
    width = min(cap, (highest - lowest) * most * min(1.0, free / max(n_others, 1)) / 2) / span + _SPARE_SLOTS
    # The rows of the table grow to that width, so they are half as wide on average.
    cost, n_sums = width * most * free / 2 + _COST_OF_A_SCORE * n_others, width * (most - fewest + 1) / 2
    return CountingPlan(aside, fewest, most, n_others, span, cost, n_sums)


@helper
def _count_subsets(steps: Ints, plan: CountingPlan, cap: int) -> tuple[Floats, Ints]:
    """``ways[starts[j] + u]`` is the number of ways to draw j of the ascending steps, u above their lowest sum."""
    starts, width = np.zeros(plan.most + 2, np.int64), 0
    for j in range(plan.most + 1):
        starts[j + 1] = starts[j] + min(width, cap) + 1
        if j < plan.most:
            width += steps[len(steps) - 1 - j] - steps[j]
    ways, reach = np.zeros(starts[-1]), np.zeros(plan.most + 1, np.int64)
    ways[0], reach[0] = 1.0, 1
    for first in range(0, len(steps), _STEPS_PER_PASS):
        for lowest in range(min(first + 1, plan.most), max(0, plan.fewest - len(steps) + first) - _STEPS_PER_PASS, -1):
            # Each step adds to the row above that of the step before, which is then still in the processor's cache.
            for i in range(first, min(first + _STEPS_PER_PASS, len(steps))):
                j = lowest + i - first
                if j > plan.most or j <= max(0, plan.fewest - len(steps) + i):
                    continue
                shift = steps[i] - steps[j - 1]
                if shift <= cap:
                    length = min(reach[j - 1], cap + 1 - shift)
                    source, target = ways[starts[j - 1] :], ways[starts[j] + shift :]  # as views, they are vectorised
                    for u in range(np.uint64(length)):
                        target[u] += source[u]
                    reach[j] = max(reach[j], shift + length)
    return ways, starts


@kernel
def count_lumps(urn: Urn, plan: CountingPlan, cap: int) -> tuple[Ints, Floats]:
    """The sums up to `cap` above the lowest, and the logarithms of their chances. A sum may come more than once."""
    scores, counts, n = urn
    others, steps, size = np.empty(plan.n_others, np.int64), np.empty(plan.n_others, np.int64), 0
    for g in range(len(counts)):
        for _ in range(0 if g == plan.aside else min(counts[g], plan.n_others - size)):
            others[size], steps[size] = scores[g], scores[g] // plan.span
            size += 1
    ways, starts = _count_subsets(steps, plan, cap // plan.span)
    n_aside, lowest = counts[plan.aside], lowest_sum(urn)
    binomials = _log_binomials(n_aside, n - plan.most, n - plan.fewest)
    # Only this common term has the rounding of `lgamma`.
    common = log_choose(n_aside, n - plan.most) - log_choose(total_of(counts), n) - binomials[0]
    room, width = starts[-1] - starts[plan.fewest], min(cap, n * (scores[-1] - scores[0])) + 1
    # Where the lumps overlap and no weight can underflow, they are added up here.
    added = np.zeros(width if room > width / 4 and total_of(counts) <= MOST_COUNTABLE else 0)
    sums, logs, size, base = np.empty(room, np.int64), np.empty(room), 0, n * scores[plan.aside] - lowest
    for j in range(plan.most + 1):
        if j >= plan.fewest:
            lump, log_weight = ways[starts[j] : starts[j + 1]], binomials[plan.most - j] + common
            weight = math.exp(log_weight)
            for u in range(min(len(lump), (cap - base) // plan.span + 1)):
                if lump[u] > 0 and len(added):
                    added[base + u * plan.span] += lump[u] * weight
                elif lump[u] > 0:
                    sums[size], logs[size], size = (
                        lowest + base + u * plan.span,
                        math.log(lump[u]) + log_weight,
                        size + 1,
                    )
        base += others[j] - scores[plan.aside] if j < plan.most else 0
    for u in range(len(added)):
        if added[u] > 0:
            sums[size], logs[size], size = lowest + u, math.log(added[u]), size + 1
    return sums[:size], logs[:size]
