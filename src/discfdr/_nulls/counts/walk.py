"""Kernels for log-concave distributions that are given by the ratio of neighbouring probabilities.

A walk goes outward from the mode and leaves unnormalised weights. Every alternative then takes outcomes
from the two ends inward, so the support comes out sorted and small terms are added first.
"""

import math
from typing import NamedTuple

import numpy as np

from discfdr._jit import helper, kernel
from discfdr._nulls.syntax import ALTERNATIVES
from discfdr._types import Floats, Ints

HYPERGEOM, BINOM, POISSON, NEGBINOM = range(4)
TWO_SIDED, LESS, GREATER, CENTRAL, BLAKER, ABSDIST = range(len(ALTERNATIVES))

# The mode's weight is huge, so that outcomes far below the smallest double still have normal weights.
MODE_WEIGHT = 2.0**900
FULL_DEPTH = MODE_WEIGHT * 1e-300 * 1e-35
# Weights this far below a p-value do not change its last digit.
MARGIN = 1e-25
# An outcome whose log probability is this far under the mode's has a tail of 0, as a double.
_UNDERFLOW = -770.0
# Fewer outcomes are walked faster than their ends are examined.
_FEW_OUTCOMES = 1000

Parameters = tuple[float, float, float, float]
# A p-value above this is the sum of all weights, but for rounding.
_SURELY_ONE = 1.0 - 1e-12


@helper
def step(distribution: int, parameters: Parameters, x: float) -> tuple[float, float]:
    """P(x + 1) / P(x), as numerator and denominator."""
    a, b, c, odds = parameters
    if distribution == HYPERGEOM:  # N, K, n
        return (b - x) * (c - x) * odds, (x + 1.0) * (a - b - c + x + 1.0)
    if distribution == BINOM:  # n, p
        return (a - x) * b, (x + 1.0) * (1.0 - b)
    if distribution == POISSON:  # rate
        return a, x + 1.0
    return (a - x) * (b + x) * odds, (x + 1.0) * (c + (a - x - 1.0))  # n, r1, r2


@helper
def find_mode(distribution: int, parameters: Parameters, low: int, high: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        up, down = step(distribution, parameters, float(middle))
        if up > down:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def walk(
    distribution: int, parameters: Parameters, low: int, high: int, cut: float, weights: Floats
) -> tuple[int, int]:
    """Set ``weights[x - low]`` until each side has passed `cut`; return the first and last index set."""
    mode = find_mode(distribution, parameters, low, high)
    first = last = mode - low
    weights[first] = MODE_WEIGHT
    weight, x = MODE_WEIGHT, float(mode)
    while last < high - low and weight >= cut:
        up, down = step(distribution, parameters, x)
        weight *= up / down
        x += 1.0
        last += 1
        weights[np.uint64(last)] = weight  # unsigned indices spare numba's test for negative ones
    weight, x = MODE_WEIGHT, float(mode)
    while first > 0 and weight >= cut:
        x -= 1.0
        up, down = step(distribution, parameters, x)
        weight *= down / up
        first -= 1
        weights[np.uint64(first)] = weight
    return first, last


@helper
def mean_index(weights: Floats, first: int, last: int) -> float:
    total = moment = 0.0
    for i in range(first, last + 1):
        total += weights[i]
        moment += weights[i] * (i - first)
    return first + moment / total


@helper
def _tolerance(n_steps: int) -> float:
    """Rounding grows with the number of steps between two outcomes, and so does what counts as a tie."""
    return 1e-12 + 1e-15 * n_steps


@helper
def _by_probability(weights: Floats, first: int, last: int, tails: Floats) -> tuple[int, float]:
    """`accumulate` for the default alternative. On its own, it takes half the time."""
    i, j, n = first, last, 0
    left = right = 0.0
    while i <= j:
        on_left, on_right = weights[np.uint64(i)], weights[np.uint64(j)]
        gap, slack = on_left - on_right, _tolerance(j - i) * on_left
        if gap > slack:
            right += on_right
            weights[np.uint64(j)] = left + right
            j -= 1
        elif gap < -slack or i == j:
            left += on_left
            weights[np.uint64(i)] = left + right
            i += 1
        else:
            left, right = left + on_left, right + on_right
            weights[np.uint64(i)] = weights[np.uint64(j)] = left + right
            i, j = i + 1, j - 1
        tails[np.uint64(n)] = left + right
        n += 1
    return n, left + right


@helper
def accumulate(alternative: int, weights: Floats, first: int, last: int, tails: Floats) -> tuple[int, float]:
    """Replace each weight by its unnormalised p-value and list those in `tails`, ascending.

    Returns the length of the list and the total weight.
    """
    if alternative == TWO_SIDED:
        return _by_probability(weights, first, last, tails)
    mean = mean_index(weights, first, last) if alternative == ABSDIST else 0.0
    i, j, n = first, last, 0
    left = right = 0.0
    while i <= j:
        on_left, on_right = weights[np.uint64(i)], weights[np.uint64(j)]
        if alternative == LESS:
            gap, slack = -1.0, 0.0
        elif alternative == GREATER:
            gap, slack = 1.0, 0.0
        elif alternative == ABSDIST:
            gap, slack = i + j - 2.0 * mean, 1e-13 * (last - first + 1)
        else:
            gap, slack = (left + on_left) - (right + on_right), _tolerance(j - i) * (left + on_left)
        take_left = gap <= slack
        take_right = not take_left or (gap >= -slack and i < j)
        if take_left:
            left += on_left
        if take_right:
            right += on_right
        tail = 2.0 * (left if left > right else right) if alternative == CENTRAL else left + right
        if take_left:
            weights[np.uint64(i)] = tail
            i += 1
        if take_right:
            weights[np.uint64(j)] = tail
            j -= 1
        tails[np.uint64(n)] = tail
        n += 1
    return n, left + right


@helper
def as_pvalue(tail: float, per_weight: float) -> float:
    pvalue = tail * per_weight
    return 1.0 if pvalue > _SURELY_ONE else pvalue


@helper
def _short_cut(distribution: int, parameters: Parameters, low: int, high: int, floor: float, observed: Ints) -> float:
    """The weight at which a walk may stop, for a null whose support is known to start at 0. Otherwise 0."""
    mode = find_mode(distribution, parameters, low, high)
    for end in (low, high):
        if log_ratio(distribution, parameters, float(mode), float(end)) > _UNDERFLOW:
            return 0.0
    first = last = mode
    for x in observed:
        if not first <= x <= last:
            depth = log_ratio(distribution, parameters, float(mode), float(x))
            if depth > _UNDERFLOW:
                first, last, floor = min(first, x), max(last, x), min(floor, math.exp(depth))
    return max(floor * (MODE_WEIGHT * MARGIN), FULL_DEPTH)


class Batch(NamedTuple):
    """Nulls of one distribution: a row of parameters each, and the range of outcomes worth walking."""

    distribution: int
    alternative: int
    parameters: Floats
    lows: Ints
    highs: Ints


@kernel
def run(
    nulls: Batch, floors: Floats, weights: Floats, supports: tuple[Floats, Ints], tests: tuple[Ints, Ints, Floats]
) -> None:
    """Write each null's support, as points and starts; and for the observed outcomes and their starts, the p-values.

    With observed outcomes, only the beginning of each support is written: its smallest p-value.
    """
    distribution, alternative, parameters, lows, highs = nulls
    (points, starts), (observed, observed_starts, pvalues) = supports, tests
    end = starts[0] = 0
    for k in range(len(lows)):
        row = (parameters[k, 0], parameters[k, 1], parameters[k, 2], parameters[k, 3])
        # Distance ranks a negligible outcome of one side among weighty ones of the other: keep them all.
        cut, previous = 0.0 if alternative == ABSDIST else FULL_DEPTH, -1.0
        if alternative != ABSDIST and highs[k] - lows[k] > _FEW_OUTCOMES:
            own = observed[observed_starts[k] : observed_starts[k + 1]]
            short_cut = _short_cut(distribution, row, lows[k], highs[k], floors[k], own)
            if short_cut > 0.0:
                cut, points[end], previous = short_cut, 0.0, 0.0
                end += 1
        first, last = walk(distribution, row, lows[k], highs[k], cut, weights)
        tails = points[end:]
        n_tails, total = accumulate(alternative, weights, first, last, tails)
        per_weight = 1.0 / total
        for i in range(1 if len(observed) else n_tails):
            point = as_pvalue(tails[i], per_weight)
            if point > previous:
                points[np.uint64(end)] = previous = point
                end += 1
        starts[k + 1] = end
        for i in range(observed_starts[k], observed_starts[k + 1]):
            index = min(max(observed[i] - lows[k], first), last)
            pvalue = as_pvalue(weights[index], per_weight)
            # Past the walk a tail is 0, and its complement 1.
            pvalues[i] = pvalue if index == observed[i] - lows[k] or pvalue == 1.0 else 0.0


@helper
def _log_rising(start: float, steps: float) -> float:
    """log Γ(start + steps) − log Γ(start), without the cancellation of two huge logarithms."""
    stop = start + steps
    if start < 100.0 or stop < 100.0:
        return math.lgamma(stop) - math.lgamma(start)
    stirling = (1.0 / stop - 1.0 / start) / 12.0 - (1.0 / (stop * stop * stop) - 1.0 / (start * start * start)) / 360.0
    growth = math.log1p(steps / start) if steps > -0.5 * start else math.log(stop / start)
    return steps * (math.log(stop) - 1.0) + (start - 0.5) * growth + stirling


@helper
def log_ratio(distribution: int, parameters: Parameters, origin: float, x: float) -> float:
    """log P(x) − log P(origin), for outcomes any distance apart."""
    a, b, c, odds = parameters
    d = x - origin
    result = -_log_rising(origin + 1.0, d)
    if distribution == HYPERGEOM:
        result -= _log_rising(b - origin + 1.0, -d) + _log_rising(c - origin + 1.0, -d)
        return result - _log_rising(a - b - c + origin + 1.0, d) + d * math.log(odds)
    if distribution == POISSON:
        return result + d * math.log(a)
    result -= _log_rising(a - origin + 1.0, -d)
    if distribution == BINOM:
        return result + d * (math.log(b) - math.log1p(-b))
    return result + _log_rising(b + origin, d) + _log_rising(c + (a - origin), -d) + d * math.log(odds)


@kernel
def describe(distribution: int, parameters: Floats, lows: Ints, highs: Ints, weights: Floats, out: Floats) -> None:
    """Write each null's mode, the log probability of that mode, and the mean."""
    for k in range(len(lows)):
        row = (parameters[k, 0], parameters[k, 1], parameters[k, 2], parameters[k, 3])
        first, last = walk(distribution, row, lows[k], highs[k], MODE_WEIGHT * MARGIN, weights)
        total = 0.0
        for i in range(first, last + 1):
            total += weights[i]
        out[k, 0] = find_mode(distribution, row, lows[k], highs[k])
        out[k, 1] = math.log(MODE_WEIGHT / total)
        out[k, 2] = lows[k] + mean_index(weights, first, last)


@kernel
def log_probabilities(
    distribution: int, parameters: Floats, described: Floats, xs: Ints, ends: Ints, out: Floats
) -> None:
    """Write log P(outcomes from x to the end given), where the probabilities fall toward that end."""
    for k in range(len(xs)):
        row = (parameters[k, 0], parameters[k, 1], parameters[k, 2], parameters[k, 3])
        x, term, total = xs[k], 1.0, 1.0
        while x != ends[k] and term > 1e-20 * total:
            rising = x < ends[k]
            up, down = step(distribution, row, float(x) if rising else x - 1.0)
            term *= up / down if rising else down / up
            total += term
            x += 1 if rising else -1
        out[k] = described[k, 1] + log_ratio(distribution, row, described[k, 0], float(xs[k])) + math.log(total)


@helper
def normalise(pvalues: Floats, tails: Floats, total: float) -> int:
    """Divide what `accumulate` left by its total. The distinct tails move to the front; return their number."""
    for values in (pvalues, tails):
        for i in range(np.uint64(len(values))):
            values[i] = 1.0 if values[i] > total * _SURELY_ONE else values[i] / total
    n, previous = 0, -1.0
    for i in range(np.uint64(len(tails))):
        tails[np.uint64(n)] = point = tails[i]
        n, previous = n + (point > previous), point
    return n
