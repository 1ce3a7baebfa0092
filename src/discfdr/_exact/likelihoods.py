"""How well each dispersion of a grid explains the scatter of a row's replicates, whatever the groups' difference."""

import math

import numpy as np

from discfdr._jit import kernel
from discfdr._nulls.overdispersed import side_odds
from discfdr._types import Floats, Ints

# A side without reads would send the fold change to infinity.
_LARGEST_LOG_FOLD = 12.0


@kernel
def _newton_step(y: Floats, factors: Floats, edges: Ints, phi: float, logs: Floats, work: Floats) -> float:
    """Improve `logs`, each block's log mean and then the log fold change of a; return the largest change."""
    gradient = curvature = 0.0
    fold = math.exp(logs[-1])
    for b in range(len(logs) - 1):
        block_mean, scores, weights = math.exp(logs[b]), work[b, :2], work[b, 2:]
        for side in range(2):
            scores[side] = weights[side] = 0.0
            for i in range(edges[2 * b + side], edges[2 * b + side + 1] if block_mean > 0 else 0):
                mean = block_mean * factors[i] * (fold if side == 0 else 1.0)
                scores[side] += (y[i] - mean) / (1 + phi * mean)
                weights[side] += mean * (1 + phi * y[i]) / (1 + phi * mean) ** 2
        if block_mean > 0:
            share = weights[0] / (weights[0] + weights[1])
            gradient, curvature = gradient + scores[0] - share * (scores[0] + scores[1]), curvature + share * weights[1]
    step = min(max(gradient / curvature, -1.0, -_LARGEST_LOG_FOLD - logs[-1]), 1.0, _LARGEST_LOG_FOLD - logs[-1])
    logs[-1], largest = logs[-1] + step, abs(step)
    for b in range(len(logs) - 1):
        if logs[b] > -math.inf:
            own = min(max((work[b, 0] + work[b, 1] - work[b, 2] * step) / (work[b, 2] + work[b, 3]), -1.0), 1.0)
            logs[b], largest = logs[b] + own, max(largest, abs(own))
    return largest


@kernel
def _adjusted_profile(y: Floats, factors: Floats, edges: Ints, phi: float, logs: Floats) -> float:
    """The log likelihood at the fitted means, less half the log determinant of their information (Cox & Reid)."""
    value, contrast, size, log_gamma = 0.0, 0.0, 1 / phi, math.lgamma(1 / phi)
    for b in range(len(logs) - 1):
        if logs[b] > -math.inf:
            first = both = 0.0
            for side in range(2):
                log_scaled = logs[b] + (logs[-1] if side == 0 else 0.0) + math.log(phi)
                scaled, first = math.exp(log_scaled), both
                for i in range(edges[2 * b + side], edges[2 * b + side + 1]):
                    both += scaled * factors[i] / (1 + scaled * factors[i]) * size
                    value -= (y[i] + size) * math.log1p(scaled * factors[i])
                    if y[i] > 0:
                        value += math.lgamma(y[i] + size) - log_gamma + y[i] * log_scaled
            value, contrast = value - 0.5 * math.log(both), contrast + first * (both - first) / both
    return value - 0.5 * math.log(max(contrast, 1e-300))


@kernel
def negbinom(counts: Floats, factors: Floats, edges: Ints, dispersions: Floats, out: Floats) -> None:
    """With a mean for each block and one fold change. `edges` bound the columns of a and of b in each block."""
    n_blocks = (len(edges) - 1) // 2
    logs, work = np.empty(n_blocks + 1), np.empty((n_blocks, 4))
    for row in range(len(counts)):
        y, logs[-1], reads = counts[row], 0.0, 0.0
        for b in range(n_blocks):
            own = depth = 0.0
            for i in range(edges[2 * b], edges[2 * b + 2]):
                own, depth = own + y[i], depth + factors[i]
            logs[b], reads = math.log(own / depth) if own > 0 else -math.inf, reads + own
        for g in range(len(dispersions) if reads > 1 else 0):
            for _ in range(40):  # from the fit at the previous dispersion
                if _newton_step(y, factors, edges, dispersions[g], logs, work) < 0.02:
                    break
            out[row, g] = _adjusted_profile(y, factors, edges, dispersions[g], logs)


@kernel
def _log_rising(start: float, odds: float, n: float) -> float:
    """log Π (start + i · odds) over i < n."""
    if n > 40:
        return math.lgamma(start / odds + n) - math.lgamma(start / odds) + n * math.log(odds)
    product = 1.0
    for i in range(int(n)):
        product *= start + i * odds
    return math.log(product)


@kernel
def _log_betabinom(x: float, n: float, mean: float, odds: float) -> float:
    """Without the binomial coefficient. `odds` is ρ/(1 − ρ)."""
    return _log_rising(mean, odds, x) + _log_rising(1 - mean, odds, n - x) - _log_rising(1.0, odds, n)


@kernel
def betabinom(table: Floats, n_first: int, dispersions: Floats, out: Floats) -> None:
    """Given each side's successes. A row of the table is the successes of all replicates, then their reads."""
    n_samples = table.shape[1] // 2
    for row in range(len(table)):
        for first, last in ((0, n_first), (n_first, n_samples)):
            successes, reads = table[row, first:last], table[row, n_samples + first : n_samples + last]
            x = n = pairs = 0.0
            for i in range(len(reads)):
                x, n, pairs = x + successes[i], n + reads[i], pairs + reads[i] * (reads[i] - 1)
            if 0 < x < n and 0 < pairs < n * (n - 1):
                for g in range(len(dispersions)):
                    value = -_log_betabinom(x, n, x / n, side_odds(dispersions[g], n, pairs))
                    for i in range(len(reads)):
                        value += _log_betabinom(successes[i], reads[i], x / n, dispersions[g])
                    out[row, g] += value
