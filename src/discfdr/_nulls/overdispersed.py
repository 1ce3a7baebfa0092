"""Kernels for the laws of counts that vary between replicates, averaged over an uncertain dispersion.

The dispersion's law is given by four quantiles, at the normal scores `SCORES`. Its logarithm is linear in the normal
score between and beyond them, and the average is taken at the whole scores from −3 to 6.
"""

import math
from typing import TypeVar

import numpy as np

from discfdr._jit import kernel
from discfdr._nulls.saddlepoint import mills_ratio
from discfdr._types import Floats, Ints

Real = TypeVar("Real", float, Floats)

SCORES = (-2.0, 0.0, 2.0, 4.0)
_LOWEST_SCORE, _N_SCORES = -3, 10
_LEAST_DISPERSION, _MOST_DISPERSION = 1e-100, 1e3
# A block with fewer reads is too discrete for the saddlepoint formula.
_FEW_READS = 25


@kernel
def nodes(quantiles: Floats) -> Floats:
    """Rows of a dispersion and its weight."""
    if quantiles[0] == quantiles[3]:
        out = np.ones((1, 2))
        out[0, 0] = max(quantiles[0], _LEAST_DISPERSION)
        return out
    out, total = np.empty((_N_SCORES, 2)), 0.0
    for k in range(_N_SCORES):
        score = _LOWEST_SCORE + k
        piece = min(max((score + 2) // 2, 0), 2)
        ratio, steps = math.sqrt(quantiles[piece + 1] / quantiles[piece]), score + 2 - 2 * piece
        out[k, 0] = min(max(quantiles[piece] * ratio**steps, _LEAST_DISPERSION), _MOST_DISPERSION)
        out[k, 1] = math.exp(-score * score / 2)
        total += out[k, 1]
    for k in range(_N_SCORES):
        out[k, 1] /= total
    return out


@kernel
def _common_means(x: float, y: float, share: float, r_a: float, r_b: float) -> tuple[float, float, float]:
    """The likeliest means of two negative binomial counts if they are as `share` to the rest, and the information."""
    a, b = share / r_a, (1 - share) / r_b
    square, linear = share * b + (1 - share) * a, x * b + y * a - 1
    root = math.sqrt(linear * linear + 4 * square * (x + y))
    total = (linear + root) / (2 * square) if linear > 0 else 2 * (x + y) / (root - linear)
    m_a, m_b = total * share, total * (1 - share)
    return m_a, m_b, m_a * (1 + x / r_a) / (1 + m_a / r_a) ** 2 + m_b * (1 + y / r_b) / (1 + m_b / r_b) ** 2


@kernel
def _split_law(n: int, share: float, r_a: float, r_b: float) -> Floats:
    """The chances of x of n reads in a, with the unknown mean integrated out by Laplace's method.

    Putting in the mean that the total suggests would make the tails too thin where the depths differ.
    """
    chances, highest = np.zeros(n + 1), -math.inf
    if n == 0:
        return chances + 1
    log_ways = 0.0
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
def negbinom_laws(parameters: Floats, starts: Ints, out: Floats) -> None:
    """The law of Σ weight · (reads in a) over the blocks. A row is n, weight, share, size_a and size_b, then φ."""
    n_blocks = (parameters.shape[1] - 4) // 5
    for k in range(len(parameters)):
        row, law = parameters[k], out[starts[k] : starts[k + 1]]
        dispersions, total = nodes(row[5 * n_blocks :]), np.empty(len(law))
        for node in range(len(dispersions)):
            phi, total[0], reach = dispersions[node, 0], dispersions[node, 1], 1
            for b in range(n_blocks):
                n, weight = int(row[b]), int(row[n_blocks + b])
                if n > 0:
                    own = _split_law(n, row[2 * n_blocks + b], row[3 * n_blocks + b] / phi, row[4 * n_blocks + b] / phi)
                    for s in range(reach + n * weight - 1, -1, -1):
                        value = 0.0
                        for x in range(max(0, (s - reach) // weight + 1), min(n, s // weight) + 1):
                            value += own[x] * total[s - x * weight]
                        total[s] = value
                    reach += n * weight
            for s in range(len(law)):
                law[s] += total[s]


@kernel
def _half_deviance(y: float, mean: float, r: float) -> tuple[float, float]:
    """Of a negative binomial count, and its slope in the count."""
    shrink = math.log1p((y - mean) / (r + mean))
    return y * math.log(y / mean) - (y + r) * shrink, math.log(y / mean) - shrink


@kernel
def _normal_score(x: float, n: float, share: float, sizes: tuple[float, float], span: float) -> float:
    """The z whose normal tail is that of x under `_split_law`: Barndorff-Nielsen's r*, or x standardised.

    x has had a continuity correction of half the span.
    """
    r_a, r_b = sizes
    if n <= _FEW_READS:
        chances, mean, square = _split_law(int(n), share, r_a, r_b), 0.0, 0.0
        for i in range(len(chances)):
            mean, square = mean + i * chances[i], square + i * i * chances[i]
        spread = math.sqrt(square - mean * mean)
        # A rare outcome of a skewed law is many deviations out, but no more than its chance allows.
        bound = math.sqrt(max(-2 * math.log(max(chances[int(x + 0.5)], 1e-300)), 1.0))
        return min(max((x - mean) / spread, -bound), bound)
    x = min(max(x, 0.25), n - 0.25)
    m_a, m_b, information = _common_means(x, n - x, share, r_a, r_b)
    (own, slope), (other, other_slope) = _half_deviance(x, m_a, r_a), _half_deviance(n - x, m_b, r_b)
    root = math.copysign(math.sqrt(max(2 * (own + other), 0.0)), slope - other_slope)
    if abs(root) < 0.01:
        return root
    variance = x * (1 + x / r_a) * (n - x) * (1 + (n - x) / r_b) * information / (n * n)
    return root + math.log(2 / span * math.sinh((slope - other_slope) * span / 2) * math.sqrt(variance) / root) / root


@kernel
def _log_normal_tail(z: float) -> float:
    if z < 5:
        return math.log(0.5 * math.erfc(z / math.sqrt(2)))
    return math.log(mills_ratio(z)) - z * z / 2 - 0.5 * math.log(2 * math.pi)


@kernel
def negbinom_tails(parameters: Floats, reads: Floats, side: float, out: Floats) -> None:
    """The log of the upper (`side` 1) or lower (−1) tail of wide laws. `reads` are those of a, in each block.

    The blocks' normal scores are added with the weights of the score test, which are in `parameters`.
    """
    n_blocks = reads.shape[1]
    for k in range(len(parameters)):
        row, out[k] = parameters[k], -math.inf
        dispersions, variance = nodes(row[5 * n_blocks :]), 0.0
        for b in range(n_blocks):
            variance += row[n_blocks + b] ** 2
        for node in range(len(dispersions)):
            phi, z = dispersions[node, 0], 0.0
            for b in range(n_blocks):
                if row[b] > 0:
                    span = row[n_blocks + b] ** 2 / variance
                    x = min(max(reads[k, b] - side * span / 2, 0), row[b])
                    sizes = row[3 * n_blocks + b] / phi, row[4 * n_blocks + b] / phi
                    z += row[n_blocks + b] * _normal_score(x, row[b], row[2 * n_blocks + b], sizes, span)
            term = math.log(dispersions[node, 1]) + _log_normal_tail(side * z / math.sqrt(variance))
            out[k] = max(out[k], term) + math.log1p(math.exp(-abs(out[k] - term)))


@kernel
def side_odds(odds: float, reads: float, pairs: float) -> float:
    """ρ/(1 − ρ) of a side's sum, from that of its replicates: only reads of one replicate are correlated."""
    rho = odds / (1 + odds) * pairs / max(reads * (reads - 1), 1.0)
    return rho / (1 - rho)


@kernel
def betabinom_step(row: Floats, x: Real, odds_a: float, odds_b: float) -> Real:
    """P(x + 1)/P(x). A row is the reads of a and b, their pairs, the successes in all, and ρ."""
    reads_a, reads_b, y, mean = row[0], row[1], row[4] - x, row[4] / (row[0] + row[1])
    up = (reads_a - x) * (mean + x * odds_a) * y * (1 - mean + (reads_b - y) * odds_b)
    return up / ((x + 1) * (1 - mean + (reads_a - x - 1) * odds_a) * (reads_b - y + 1) * (mean + (y - 1) * odds_b))


@kernel
def betabinom_laws(parameters: Floats, starts: Ints, out: Floats) -> None:
    """The law of the successes in a, given those in all, from the lowest possible number up."""
    for k in range(len(parameters)):
        row, law = parameters[k], out[starts[k] : starts[k + 1]]
        dispersions, own, low = nodes(row[5:] / (1 - row[5:])), np.empty(len(law)), max(0.0, row[4] - row[1])
        centre = int(row[4] * row[0] / (row[0] + row[1]) - low + 0.5)
        for node in range(len(dispersions)):
            odds_a, odds_b = (
                side_odds(dispersions[node, 0], row[0], row[2]),
                side_odds(dispersions[node, 0], row[1], row[3]),
            )
            own[centre] = total = weight = 1e150
            for i in range(centre + 1, len(law)):
                own[i] = weight = weight * betabinom_step(row, low + i - 1, odds_a, odds_b) * (weight > 1e-200)
                total += weight
            weight = own[centre]
            for i in range(centre - 1, -1, -1):
                own[i] = weight = weight * (1 / betabinom_step(row, low + i, odds_a, odds_b)) * (weight > 1e-200)
                total += weight
            for i in range(len(law)):
                law[i] += own[i] * (1e150 * dispersions[node, 1] / total)
