"""Fitting one row: counts that are Poisson around a log mean with normal scatter of the variance v.

A fit is held as its log means η, which need no coefficients. The levels of the blocks are solved for one by one, so
many pairs cost no more than as many samples.
"""

import math
from typing import NamedTuple

import numpy as np

from discfdr._jit import helper
from discfdr._types import Floats, Ints, Mask


class Columns(NamedTuple):
    """The design, as kernels take it."""

    values: Floats
    """Samples by columns. The tested ones are last, and orthogonal to the others and to the blocks."""
    n_tested: int
    block: Ints
    log_depths: Floats
    moved: Floats
    """`Model.moved` for the last column."""
    is_compared: Mask


class Workspace(NamedTuple):
    """Room for the fits of one row. The first eight arrays are per sample."""

    counts: Floats
    log_counts: Floats
    """Of at least 1."""
    terms: Floats
    shrinks: Floats
    """A sample's log likelihood is its term, plus half the logarithm of this."""
    scores: Floats
    weights: Floats
    step: Floats
    spare: Floats
    block_weights: Floats
    block_means: Floats
    """Blocks by the columns, and then the score."""
    centred: Floats
    cholesky: Floats
    """The Cholesky factor of the information, given the blocks."""
    solved: Floats

    @classmethod
    def allocate(cls, columns: Columns) -> "Workspace":
        (n, p), n_blocks = columns.values.shape, columns.block.max() + 1
        shapes = [n] * 8 + [n_blocks, (n_blocks, p + 1), (n, p), (p, p), p]
        return cls(*(np.zeros(shape) for shape in shapes))


@helper
def _expm1(t: float) -> float:
    """As exact as is needed here, and three times as fast as the library's."""
    if abs(t) > 0.01:
        return math.exp(t) - 1
    return t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t / 720)))))


@helper
def _mode(target: float, scale: float) -> tuple[float, float]:
    """The t with t + scale·(eᵗ − 1) = target, and its eᵗ − 1: Wright's function, in a form that keeps its digits."""
    t = target / (1 + scale)
    if t > 1:
        t = min(t, math.log1p(target / scale))
    growth = 0.0
    for _ in range(100):  # Halley's method, from above
        growth = _expm1(t)
        curvature = scale * (1 + growth)
        miss = t + scale * growth - target
        slope = 1 + curvature
        step = miss * slope / max(slope * slope - miss * curvature / 2, slope * slope / 2)
        t -= step
        if abs(step) < 1e-3:
            return t, growth - (1 + growth) * step * (1 - step * 0.5 * (1 - step * (1 / 3)))
    return t, growth


@helper
def evaluate(work: Workspace, eta: Floats, v: float) -> float:
    """The log likelihood by Laplace's method, up to terms in the counts alone; and each sample's score and weight."""
    counts, log_counts, terms, shrinks, scores, weights = work[:6]
    total, product = 0.0, 1.0
    for i in range(len(eta)):
        base = max(counts[i], 1.0)
        t, growth = _mode(eta[i] - log_counts[i] - v * (base - counts[i]), v * base)
        # Far below the base, 1 + growth would have lost its digits.
        rate = base * (1 + growth if t > -5 else math.exp(t))
        excess = base * growth if counts[i] >= 1 else rate - counts[i]
        d = 1 / (1 + v * rate)
        terms[i] = counts[i] * t - excess - v * excess * excess / 2
        shrinks[i], product = d, product * d
        scores[i] = -excess - v * rate * d * d / 2
        weights[i] = rate * d * (1 + v * d * d * d * max(1 - v * rate, 0.0) / 2) + 1e-200
        total += terms[i]
        if product < 1e-200:  # one logarithm serves many samples
            total, product = total + math.log(product) / 2, 1.0
    return total + math.log(product) / 2


@helper
def set_counts(work: Workspace, counts: Floats, log_depths: Floats, is_compared: Mask) -> None:
    """The compared samples share one pseudo-read in proportion to their depths, which keeps every fit finite.

    It sets the effect where a level has no reads, so other samples must not dilute it. They share at most one more.
    """
    highest, compared, others = log_depths[0], 0.0, 0.0
    for value in log_depths:
        highest = max(highest, value)
    for i in range(len(counts)):
        work.counts[i] = math.exp(log_depths[i] - highest)
        compared += work.counts[i] * is_compared[i]
        others += work.counts[i] * (not is_compared[i])
    for i in range(len(counts)):
        work.counts[i] = counts[i] + work.counts[i] / (compared if is_compared[i] else max(compared, others))
        work.log_counts[i] = math.log(max(work.counts[i], 1.0))


@helper
def solve(work: Workspace, columns: Columns, p: int) -> float:
    """Newton's step in η for the blocks and the first p columns. Returns the gain that it promises, or NaN."""
    x, block, weights, scores = columns.values, columns.block, work.weights, work.scores
    sums, means, centred, cholesky, solved = (
        work.block_weights,
        work.block_means,
        work.centred,
        work.cholesky,
        work.solved,
    )
    gain = 0.0
    for b in range(len(sums)):
        sums[b] = 0.0
        for j in range(p + 1):
            means[b, j] = 0.0
    for i in range(len(block)):
        sums[block[i]] += weights[i]
        means[block[i], p] += scores[i]
        for j in range(p):
            means[block[i], j] += weights[i] * x[i, j]
    for b in range(len(sums)):
        for j in range(p + 1):
            means[b, j] /= sums[b]
        gain += sums[b] * means[b, p] ** 2 / 2

    for j in range(p):
        solved[j] = 0.0
        for k in range(j + 1):
            cholesky[j, k] = 0.0
    for i in range(len(block)):
        for j in range(p):
            centred[i, j] = x[i, j] - means[block[i], j]
            solved[j] += scores[i] * centred[i, j]
            weighted = weights[i] * centred[i, j]
            for k in range(j + 1):
                cholesky[j, k] += weighted * centred[i, k]

    for j in range(p):
        for k in range(j + 1):
            value = cholesky[j, k]
            for m in range(k):
                value -= cholesky[j, m] * cholesky[k, m]
            cholesky[j, k] = value / cholesky[k, k] if k < j else math.sqrt(value)
        for k in range(j):
            solved[j] -= cholesky[j, k] * solved[k]
        solved[j] /= cholesky[j, j]
        gain += solved[j] ** 2 / 2
    for j in range(p - 1, -1, -1):
        for k in range(j + 1, p):
            solved[j] -= cholesky[k, j] * solved[k]
        solved[j] /= cholesky[j, j]

    for i in range(len(block)):
        step = means[block[i], p]
        for j in range(p):
            step += centred[i, j] * solved[j]
        work.step[i] = step
    return gain


@helper
def start(work: Workspace, columns: Columns, p: int, v: float, eta: Floats) -> None:
    """Weighted least squares on the logarithms."""
    for i in range(len(eta)):
        work.weights[i] = 1 / (v + 1 / (work.counts[i] + 0.5))
        work.scores[i] = work.weights[i] * (math.log(work.counts[i] + 0.5) - columns.log_depths[i])
    solve(work, columns, p)
    for i in range(len(eta)):
        eta[i] = columns.log_depths[i] + work.step[i]


_MOST_STEPS, _LONGEST_STEP = 200, 1.5
# Under this log mean, a sample without reads may drift as it likes, since it changes nothing else.
_NEGLIGIBLE = -25.0


@helper
def fit(work: Workspace, columns: Columns, p: int, v: float, eta: Floats, tolerance: float) -> float:
    """Improve η until no step is longer than the tolerance. Returns the log likelihood, or NaN if it fails."""
    before, share = -math.inf, 0.0
    for _ in range(_MOST_STEPS):
        value = evaluate(work, eta, v)
        if value < before - 1e-9 * (1 + abs(before)):  # the last step went too far
            share /= 2
            for i in range(len(eta)):
                eta[i] -= share * work.step[i]
            continue
        gain, longest = solve(work, columns, p), 0.0
        if not gain < math.inf:
            break
        for i in range(len(eta)):
            longest = max(longest, abs(work.step[i]) if eta[i] > _NEGLIGIBLE else eta[i] + work.step[i] - _NEGLIGIBLE)
        before, share = value, min(1.0, _LONGEST_STEP / longest)
        for i in range(len(eta)):
            eta[i] += share * work.step[i]
        if longest < tolerance or gain < tolerance**2 * 1e-3:
            return value + gain
    return math.nan


@helper
def log_information(work: Workspace, p: int) -> float:
    """log |XᵀWX|, after `solve`."""
    total = 0.0
    for weight in work.block_weights:
        total += math.log(weight)
    for j in range(p):
        total += 2 * math.log(work.cholesky[j, j])
    return total


@helper
def leverage(work: Workspace, columns: Columns, i: int) -> float:
    """Of a sample, after `solve` for all columns."""
    total, solved = 1 / work.block_weights[columns.block[i]], work.solved
    for j in range(len(solved)):
        solved[j] = work.centred[i, j]
        for k in range(j):
            solved[j] -= work.cholesky[j, k] * solved[k]
        solved[j] /= work.cholesky[j, j]
        total += solved[j] ** 2
    return work.weights[i] * total
