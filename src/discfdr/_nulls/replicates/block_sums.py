"""The distribution of a weighted sum over independent blocks: tabulated if it is small, and else by its tails.

For the tails, each block's outcome becomes a normal score. A block with many outcomes then counts as normal. One with
few keeps its own distribution, which is bounded and often skewed, and the saddlepoint formula gives the sum's tail.
"""

import math
from typing import NamedTuple

import numpy as np

from discfdr._jit import helper
from discfdr._nulls.logs import log_add, log_normal_tail
from discfdr._types import Floats, Ints

MOST_COARSE_OUTCOMES = 51
"""A block with more counts as normal. One with over half as many does in part, so that one read changes little."""
TAILS = UPPER, LOWER, LEAST_UPPER, LEAST_LOWER = range(4)
"""What is asked of each row: the two tails of its outcome, and the smallest that each could be."""
N_TAILS = len(TAILS)
_LEAST_CHANCE = 1e-300
_MOST_NEWTON_STEPS = 100
# Closer to the centre than this many deviations, the saddlepoint's correction is 0/0.
CENTRAL_SCORE = 0.01


@helper
def convolve(distribution: Floats, reach: int, chances: Floats, weight: int) -> int:
    """Add `weight` times a block's outcome to the sum in ``distribution[:reach]``, and return the new reach."""
    highest = len(chances) - 1
    for s in range(reach + highest * weight - 1, -1, -1):
        value = 0.0
        for x in range(max(0, (s - reach) // weight + 1), min(highest, s // weight) + 1):
            value += chances[x] * distribution[s - x * weight]
        distribution[s] = value
    return reach + highest * weight


class Blocks(NamedTuple):
    """Room to describe the blocks of one row at one dispersion. Each array has a row for each block."""

    weights: Floats
    """Their squares add up to 1."""
    n_outcomes: Ints
    """0 for a block that counts as normal."""
    scores: Floats
    chances: Floats
    asked: Floats
    """For each of `TAILS`, the score from which it runs, with a continuity correction."""
    corrections: Floats

    @classmethod
    def allocate(cls, n_blocks: int) -> "Blocks":
        distributions, tails = np.zeros((2, n_blocks, MOST_COARSE_OUTCOMES)), np.zeros((2, n_blocks, N_TAILS))
        return cls(np.zeros(n_blocks), np.zeros(n_blocks, np.int64), *distributions, *tails)


@helper
def set_weights(blocks: Blocks, weights: Floats) -> None:
    squares = 0.0
    for weight in weights:
        squares += weight * weight
    for b in range(len(weights)):
        blocks.weights[b], blocks.n_outcomes[b] = weights[b] / math.sqrt(squares), 0
        for tail in range(N_TAILS):
            blocks.asked[b, tail] = blocks.corrections[b, tail] = 0.0


@helper
def group_of(tail: int) -> int:
    return 1 if tail in (UPPER, LEAST_UPPER) else -1


@helper
def _score_of_tail(chance: float) -> float:
    """The normal quantile of a tail up to ½, within 0.003 (Abramowitz & Stegun, 26.2.22)."""
    t = math.sqrt(-2 * math.log(max(chance, _LEAST_CHANCE)))
    return max(t - (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t)), 0.0)


@helper
def describe(blocks: Blocks, b: int, chances: Floats, observed: int) -> None:
    """Enter a block by the chances of its two or more outcomes. Each gets the normal score of its mid-p-value."""
    n, scores, below, above = len(chances), np.empty(len(chances)), 0.0, 0.0
    x = 0
    while below + chances[x] / 2 < 0.5:
        scores[x], below, x = -_score_of_tail(below + chances[x] / 2), below + chances[x], x + 1
    for y in range(n - 1, x - 1, -1):
        scores[y], above = _score_of_tail(above + chances[y] / 2), above + chances[y]
    blocks.n_outcomes[b] = n if n <= MOST_COARSE_OUTCOMES else 0
    for x in range(blocks.n_outcomes[b]):
        blocks.scores[b, x], blocks.chances[b, x] = scores[x], max(chances[x], _LEAST_CHANCE)
    for tail in range(N_TAILS):
        x, side = observed if tail <= LOWER else n - 1 if tail == LEAST_UPPER else 0, group_of(tail)
        gap = abs(scores[x] - scores[x - side if 0 <= x - side < n else x + side])
        # The blocks share one half step, in proportion to their variances.
        blocks.corrections[b, tail] = gap * blocks.weights[b] ** 2 / 2
        blocks.asked[b, tail] = scores[x] - side * blocks.corrections[b, tail]


@helper
def _cumulants(blocks: Blocks, tilt: float) -> tuple[float, float, float]:
    """The cumulant generating function of the sum, and its first two derivatives."""
    value = mean = variance = 0.0
    for b in range(len(blocks.weights)):
        weight, n = blocks.weights[b], blocks.n_outcomes[b]
        normal = min(max(2 * n / MOST_COARSE_OUTCOMES - 1, 0.0), 1.0) if n else 1.0
        spread = normal * weight * weight
        value, mean, variance = value + spread * tilt * tilt / 2, mean + spread * tilt, variance + spread
        if normal == 1:
            continue
        end, mass, first, second = blocks.scores[b, n - 1 if tilt > 0 else 0], 0.0, 0.0, 0.0
        for x in range(n):
            distance = weight * (blocks.scores[b, x] - end)
            term = blocks.chances[b, x] * math.exp(tilt * distance)
            mass, first, second = mass + term, first + term * distance, second + term * distance * distance
        value += (1 - normal) * (tilt * weight * end + math.log(mass))
        mean += (1 - normal) * (weight * end + first / mass)
        variance += (1 - normal) * (second / mass - (first / mass) ** 2)
    return value, mean, variance


@helper
def _saddlepoint_score(blocks: Blocks, target: float, step: float) -> float:
    """The z whose normal tail is that of the sum from `target`, on a lattice of this step: Barndorff-Nielsen's r*."""
    tilt, low, high = 0.0, -math.inf, math.inf
    value = variance = 0.0
    for _ in range(_MOST_NEWTON_STEPS):
        value, mean, variance = _cumulants(blocks, tilt)
        if (target - mean) ** 2 < 1e-8 * variance:
            break
        low, high = (tilt, high) if mean < target else (low, tilt)
        longest = 4 + abs(tilt)
        tilt += min(max((target - mean) / max(variance, _LEAST_CHANCE), -longest), longest)
        if not low < tilt < high:
            tilt = (low + high) / 2
    root = math.copysign(math.sqrt(max(2 * (tilt * target - value), 0.0)), tilt)
    if abs(root) < CENTRAL_SCORE or not variance > 0:
        return root
    slope = 2 * math.sinh(tilt * step / 2) / step if step > 0 else tilt
    # Where the distribution is too lumpy for the formula, Chernoff's bound and the plain root still hold it in.
    return root + min(max(math.log(slope * math.sqrt(variance) / root) / root, -1.0), 1.0)


@helper
def add_log_tails(blocks: Blocks, log_weight: float, out: Floats) -> None:
    """Add this dispersion's part to the logarithms of the four `TAILS`."""
    for tail in range(N_TAILS):
        side, z, step, slack, is_normal, is_bounded = group_of(tail), 0.0, 0.0, 0.0, True, True
        for b in range(len(blocks.weights)):
            weight, n = blocks.weights[b], blocks.n_outcomes[b]
            z, step = z + weight * blocks.asked[b, tail], step + 2 * weight * blocks.corrections[b, tail] * (n > 0)
            is_normal, is_bounded = is_normal and n == 0, is_bounded and (n > 0 or weight == 0)
            slack += weight * side * (blocks.asked[b, tail] - blocks.scores[b, 0 if side > 0 else max(n - 1, 0)])
        if is_bounded and slack <= 0:  # the tail holds every outcome
            z = -side * math.inf
        elif not is_normal:
            z = _saddlepoint_score(blocks, z, step)
        out[tail] = log_add(out[tail], log_weight + log_normal_tail(side * z))
