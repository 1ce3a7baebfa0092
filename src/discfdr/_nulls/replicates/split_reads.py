"""The distributions of `negbinom`: how a block's reads split between a and b, averaged over an uncertain dispersion.

A row of parameters has the fields n, weight, share, size_a and size_b, with a number for each block, and then φ.
"""

import math

import numpy as np

from discfdr._jit import helper, kernel
from discfdr._nulls.replicates import block_sums
from discfdr._nulls.replicates.block_sums import (
    CENTRAL_SCORE,
    LEAST_UPPER,
    LOWER,
    MOST_COARSE_OUTCOMES,
    N_TAILS,
    Blocks,
)
from discfdr._nulls.replicates.posterior import N_QUANTILES, nodes
from discfdr._types import Floats, Ints

N_FIELDS = 5
# The saddlepoint formula needs an outcome inside the range. This far in, an end gets about its mid-p-value.
_END_MARGIN = 0.25


@helper
def _fields(row: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:
    n = (len(row) - N_QUANTILES) // N_FIELDS
    return row[:n], row[n : 2 * n], row[2 * n : 3 * n], row[3 * n : 4 * n], row[4 * n : 5 * n], row[5 * n :]


@helper
def _common_means(x: float, y: float, share: float, r_a: float, r_b: float) -> tuple[float, float, float]:
    """The likeliest means of two negative binomial counts if they are as `share` to the rest, and the information."""
    a, b = share / r_a, (1 - share) / r_b
    square, linear = share * b + (1 - share) * a, x * b + y * a - 1
    root = math.sqrt(linear * linear + 4 * square * (x + y))
    total = (linear + root) / (2 * square) if linear > 0 else 2 * (x + y) / (root - linear)
    m_a, m_b = total * share, total * (1 - share)
    return m_a, m_b, m_a * (1 + x / r_a) / (1 + m_a / r_a) ** 2 + m_b * (1 + y / r_b) / (1 + m_b / r_b) ** 2


@helper
def _split_distribution(n: int, share: float, r_a: float, r_b: float) -> Floats:
    """The chances of x of n > 0 reads in a, with the unknown mean integrated out by Laplace's method.

    Putting in the mean that the total suggests would make the tails too thin where the depths differ.
    """
    chances, highest, log_ways = np.empty(n + 1), -math.inf, 0.0
    for x in range(n + 1):
        m_a, m_b, information = _common_means(float(x), float(n - x), share, r_a, r_b)
        chances[x] = log_ways + x * math.log(m_a) + (n - x) * math.log(m_b) - 0.5 * math.log(information)
        chances[x] -= (x + r_a) * math.log1p(m_a / r_a) + (n - x + r_b) * math.log1p(m_b / r_b)
        highest = max(highest, chances[x])
        if x < n:
            log_ways += math.log((1 + x / r_a) * (n - x) / ((x + 1) * (1 + (n - x - 1) / r_b)))
    total = 0.0
    for x in range(n + 1):
        chances[x] = math.exp(chances[x] - highest)
        total += chances[x]
    for x in range(n + 1):
        chances[x] /= total
    return chances


@kernel
def distributions(parameters: Floats, starts: Ints, out: Floats) -> None:
    """The distribution of Σ weight · (reads in a) over the blocks."""
    for k in range(len(parameters)):
        n, weight, share, size_a, size_b, quantiles = _fields(parameters[k])
        (phis, phi_weights), distribution = nodes(quantiles), np.empty(starts[k + 1] - starts[k])
        for node in range(len(phis)):
            distribution[0], reach = phi_weights[node], 1
            for b in range(len(n)):
                if n[b] > 0:
                    chances = _split_distribution(int(n[b]), share[b], size_a[b] / phis[node], size_b[b] / phis[node])
                    reach = block_sums.convolve(distribution, reach, chances, int(weight[b]))
            for s in range(len(distribution)):
                out[starts[k] + s] += distribution[s]


@helper
def _log_ratio(top: float, bottom: float, difference: float) -> float:
    """Given top − bottom without cancellation."""
    return math.log1p(difference / bottom) if 2 * top > bottom else math.log(top / bottom)


@helper
def _half_deviance(y: float, mean: float, r: float) -> tuple[float, float]:
    """Of a negative binomial count, and its slope in the count. No term grows with the count once that is past r."""
    slope = _log_ratio(y * (r + mean), mean * (r + y), r * (y - mean))
    return y * slope - r * _log_ratio(r + y, r + mean, y - mean), slope


@helper
def _normal_score(x: float, y: float, share: float, sizes: tuple[float, float], span: float) -> float:
    """The z whose normal tail is that of x against y reads under `_split_distribution`: Barndorff-Nielsen's r*.

    Both have had a continuity correction of half the span.
    """
    r_a, r_b = sizes
    m_a, m_b, information = _common_means(x, y, share, r_a, r_b)
    (own, slope), (other, other_slope) = _half_deviance(x, m_a, r_a), _half_deviance(y, m_b, r_b)
    root = math.copysign(math.sqrt(max(2 * (own + other), 0.0)), slope - other_slope)
    if abs(root) < CENTRAL_SCORE:
        return root
    variance = x * (1 + x / r_a) * y * (1 + y / r_b) * information / (x + y) ** 2
    return root + math.log(2 / span * math.sinh((slope - other_slope) * span / 2) * math.sqrt(variance) / root) / root


@kernel
def log_tails(parameters: Floats, observed: Floats, blocks: Blocks, out: Floats) -> None:
    """The `block_sums.TAILS` of wide nulls, from the reads of a in each block. The weights are those of the scores."""
    for k in range(len(parameters)):
        n, weight, share, size_a, size_b, quantiles = _fields(parameters[k])
        phis, phi_weights = nodes(quantiles)
        block_sums.set_weights(blocks, weight)
        for node in range(len(phis)):
            for b in range(len(n)):
                r_a, r_b, span = size_a[b] / phis[node], size_b[b] / phis[node], blocks.weights[b] ** 2
                if 0 < n[b] < MOST_COARSE_OUTCOMES:
                    block_sums.describe(
                        blocks, b, _split_distribution(int(n[b]), share[b], r_a, r_b), int(observed[k, b])
                    )
                elif n[b] > 0:
                    for tail in range(N_TAILS):
                        x = observed[k, b] if tail <= LOWER else n[b] if tail == LEAST_UPPER else 0.0
                        shift = block_sums.group_of(tail) * span / 2
                        x, y = max(x - shift, _END_MARGIN), max(n[b] - x + shift, _END_MARGIN)
                        blocks.asked[b, tail] = _normal_score(x, y, share[b], (r_a, r_b), span)
            block_sums.add_log_tails(blocks, math.log(phi_weights[node]), out[k])
