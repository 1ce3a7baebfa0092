"""One row's tied scores, prepared so that a question about their sum does not take a pass over all of them."""

import math
from typing import NamedTuple

import numpy as np

from discfdr._jit import helper
from discfdr._loops import count_up_to
from discfdr._nulls.rank_sums.saddlepoint import LIGHT, Nodes
from discfdr._nulls.rank_sums.subsets import log_choose
from discfdr._types import Floats, Ints

# A tie is large if it holds this share of what the larger ones of its block leave. Smaller ones blur together.
_LARGE_SHARE = 1 / 16
_MOST_LARGE = 12
# Values that are spread evenly over a width w have the variance w² / 12.
_SQUARED_WIDTH_PER_VARIANCE = 12


class Population(NamedTuple):
    """Distinct scores, ascending within each block."""

    scores: Ints
    counts: Ints
    starts: Ints
    turns: Ints
    """0 for a block's largest tie, 1 for the next, and so on; `LIGHT` for the small ones."""
    large: Ints
    """The positions of the large ties, ascending."""
    counts_before: Ints
    sums_before: Ints
    light_spans: Ints
    """For each block the greatest common divisor of the differences of its small ties."""
    light_scores: Ints
    """For each block the score of one small tie, or -1."""


@helper
def population(scores: Ints, counts: Ints, starts: Ints) -> Population:
    counts_before, sums_before = np.zeros(len(scores) + 1, np.int64), np.zeros(len(scores) + 1, np.int64)
    turns = np.full(len(scores), LIGHT, np.int8)
    spans, examples = np.empty(len(starts) - 1, np.int64), np.empty(len(starts) - 1, np.int64)
    for g in range(len(scores)):
        counts_before[g + 1], sums_before[g + 1] = counts_before[g] + counts[g], sums_before[g] + counts[g] * scores[g]
    for b in range(len(starts) - 1):
        left = counts_before[starts[b + 1]] - counts_before[starts[b]]
        for turn in range(_MOST_LARGE):
            largest, size = -1, max(math.ceil(_LARGE_SHARE * left), 1) - 1
            for g in range(starts[b], starts[b + 1]):
                if counts[g] > size and turns[g] == LIGHT:
                    largest, size = g, counts[g]
            if largest < 0:
                break
            turns[largest], left = turn, left - size
        span, previous = 0, -1
        for g in range(starts[b], starts[b + 1]):
            if turns[g] == LIGHT:
                if previous >= 0 and span != 1 and scores[g] - previous != span:
                    span = math.gcd(span, scores[g] - previous)
                previous = scores[g]
        spans[b], examples[b] = span, previous
    large, n_large = np.empty(_MOST_LARGE * (len(starts) - 1), np.int64), 0
    for g in range(len(scores)):
        if turns[g] != LIGHT:
            large[n_large], n_large = g, n_large + 1
    return Population(scores, counts, starts, turns, large[:n_large], counts_before, sums_before, spans, examples)


@helper
def span_of(whole: Population, block: int, n_aside: int) -> int:
    """The distance between the block's possible sums, or 0 if it has only one."""
    span, other = whole.light_spans[block], whole.light_scores[block]
    for g in whole.large:
        if whole.starts[block] <= g < whole.starts[block + 1] and whole.turns[g] >= n_aside:
            span, other = span if other < 0 else math.gcd(span, whole.scores[g] - other), whole.scores[g]
    return span


@helper
def highest_sum(whole: Population, block: int, n_aside: int, n: int) -> tuple[int, float]:
    """The highest sum of n scores that are not set aside, and the logarithm of the number of ways to draw it."""
    if n == 0:
        return 0, 0.0
    end = whole.starts[block + 1]
    cut, total = whole.counts_before[end] - n, whole.sums_before[end]
    for g in whole.large[::-1]:
        if g < end and whole.turns[g] < n_aside and whole.counts_before[g + 1] > cut:
            cut, total = cut - whole.counts[g], total - whole.counts[g] * whole.scores[g]
    g = count_up_to(whole.counts_before, cut) - 1
    left_out = cut - whole.counts_before[g]
    ways = log_choose(whole.counts[g], left_out) if left_out else 0.0
    return total - whole.sums_before[g] - left_out * whole.scores[g], ways


@helper
def _gauss_pair(moments: tuple[float, float, float, float], scores: Floats, weights: Floats) -> float:
    """Write two nodes with these sums of the powers 0 to 3, and return their variance."""
    size, mean = moments[0], moments[1] / moments[0]
    variance = moments[2] / size - mean * mean
    lean = (moments[3] / size - 3 * mean * variance - mean**3) / (2 * variance)
    half = math.sqrt(variance + lean * lean)
    scores[0], scores[1] = mean + lean - half, mean + lean + half
    weights[0], weights[1] = size * (half + lean) / (2 * half), size * (half - lean) / (2 * half)
    return variance


@helper
def nodes_of(whole: Population, n_runs: int) -> Nodes:
    """With the small ties of each block in at most this many runs."""
    room = min(len(whole.scores), (2 * n_runs + _MOST_LARGE) * (len(whole.starts) - 1))
    scores, weights, turns = np.empty(room), np.empty(room), np.full(room, LIGHT, np.int8)
    starts, n, variance = np.zeros(len(whole.starts), np.int64), 0, 0.0
    for b in range(len(starts) - 1):
        low, high = whole.starts[b], whole.starts[b + 1]
        length = -((low - high) // n_runs)
        for first in range(low, high, length):
            origin, n_light, m0, m1, m2, m3 = whole.scores[first], 0, 0.0, 0.0, 0.0, 0.0
            for g in range(first, min(first + length, high)):
                if whole.turns[g] == LIGHT:
                    z, count = float(whole.scores[g] - origin), float(whole.counts[g])
                    n_light, m0, m1, m2, m3 = (
                        n_light + 1,
                        m0 + count,
                        m1 + count * z,
                        m2 + count * z * z,
                        m3 + count * z**3,
                    )
            if n_light > 2:
                variance = max(variance, _gauss_pair((m0, m1, m2, m3), scores[n:], weights[n:]))
                scores[n], scores[n + 1], n = scores[n] + origin, scores[n + 1] + origin, n + 2
            for g in range(first, min(first + length, high)):
                if n_light <= 2 or whole.turns[g] != LIGHT:
                    scores[n], weights[n], turns[n], n = whole.scores[g], whole.counts[g], whole.turns[g], n + 1
        starts[b + 1] = n
    return Nodes(scores[:n], weights[:n], turns[:n], starts, math.sqrt(_SQUARED_WIDTH_PER_VARIANCE * variance))
