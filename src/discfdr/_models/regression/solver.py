"""Fitting one row by Newton's method, for any likelihood.

A fit is held as its log means η, which need no coefficients. The levels of the blocks are solved for one by one, so
many pairs cost no more than as many samples. A random effect is one more row for each subject, whose η is the effect
itself, and whose likelihood is its normal prior.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from discfdr._jit import by_method, helper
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
    """Of the samples, without the rows of random effects."""
    slope: Floats
    """Empty, or a column with a random coefficient for each block. The coefficients' rows have no part in its level."""


class Workspace(NamedTuple):
    """Room for the fits of one row. The first six arrays are per sample."""

    likelihood: Any
    scores: Floats
    weights: Floats
    step: Floats
    spare: Floats
    local: Floats
    """The leverage of the block's own level and slope, over the weight."""
    centred_slope: Floats
    block_weights: Floats
    block_means: Floats
    """Blocks by the columns, and then the score."""
    centred: Floats
    cholesky: Floats
    """The Cholesky factor of the information, given the blocks."""
    solved: Floats
    slopes: Floats
    """As `block_means`, for `Columns.slope`; and then its weight."""

    @classmethod
    def allocate(cls, columns: Columns, likelihood: Any) -> "Workspace":
        (n, p), n_blocks = columns.values.shape, columns.block.max() + 1
        shapes = [n] * 6 + [n_blocks, (n_blocks, p + 1), (n, p), (p, p), p, (n_blocks, p + 2)]
        return cls(likelihood.allocate(len(columns.is_compared)), *map(np.zeros, shapes))


# A likelihood is a NamedTuple of one row's data, with these methods. Its dispersion v may be of any type.


@by_method
def evaluate(likelihood: Any, eta: Floats, v: Any, scores: Floats, weights: Floats) -> float:
    """The log likelihood at the dispersion v. It writes each sample's score and weight."""
    return likelihood.evaluate(eta, v, scores, weights)


@by_method
def guess(likelihood: Any, offsets: Floats, v: Any, scores: Floats, weights: Floats) -> None:
    """Write the scores and weights of a least-squares fit from which to start."""
    likelihood.guess(offsets, v, scores, weights)


@by_method
def weigh(likelihood: Any, eta: Floats, v: Any, weights: Floats) -> None:
    """Write the weights that are expected at these means, whatever the data."""
    likelihood.weigh(eta, v, weights)


@by_method
def observe(likelihood: Any, row: Floats, offsets: Floats, is_compared: Mask) -> None:
    """Take the data of the next row."""
    likelihood.observe(row, offsets, is_compared)


@by_method
def of_samples(likelihood: Any) -> Any:
    """The likelihood without that of random effects."""
    return likelihood.of_samples()


@helper
def _remove_levels(work: Workspace, columns: Columns, p: int) -> float:
    """Write what the blocks' levels leave of the first p columns, and the levels' own step. Returns its gain."""
    x, block, weights, sums, means = columns.values, columns.block, work.weights, work.block_weights, work.block_means
    n_with_level, gain = len(block) - len(sums) * (len(columns.slope) > 0), 0.0
    for b in range(len(sums)):
        sums[b] = 0.0
        for j in range(p + 1):
            means[b, j] = 0.0
    for i in range(n_with_level):
        sums[block[i]] += weights[i]
        means[block[i], p] += work.scores[i]
        for j in range(p):
            means[block[i], j] += weights[i] * x[i, j]
    for b in range(len(sums)):
        for j in range(p + 1):
            means[b, j] /= sums[b]
        gain += sums[b] * means[b, p] ** 2 / 2
    for i in range(len(block)):
        has_level = 1.0 * (i < n_with_level)
        work.step[i] = has_level * means[block[i], p]
        work.local[i] = has_level / sums[block[i]]
        for j in range(p):
            work.centred[i, j] = x[i, j] - has_level * means[block[i], j]
    return gain


@helper
def _remove_slopes(work: Workspace, columns: Columns, p: int) -> float:
    """The same for the blocks' slopes, after their levels."""
    block, weights, centred, z, means = columns.block, work.weights, work.centred, work.centred_slope, work.slopes
    n_with_level, gain = len(block) - len(means), 0.0
    for b in range(len(means)):
        for j in range(means.shape[1]):
            means[b, j] = 0.0
    for i in range(n_with_level):
        means[block[i], p] += weights[i] * columns.slope[i] / work.block_weights[block[i]]
    for i in range(len(block)):
        z[i] = columns.slope[i] - (i < n_with_level) * means[block[i], p]
    for b in range(len(means)):
        means[b, p] = 0.0
    for i in range(len(block)):
        means[block[i], -1] += weights[i] * z[i] * z[i]
        means[block[i], p] += work.scores[i] * z[i]
        for j in range(p):
            means[block[i], j] += weights[i] * z[i] * centred[i, j]
    for b in range(len(means)):
        for j in range(p + 1):
            means[b, j] /= means[b, -1]
        gain += means[b, -1] * means[b, p] ** 2 / 2
    for i in range(len(block)):
        work.step[i] += z[i] * means[block[i], p]
        work.local[i] += z[i] * z[i] / means[block[i], -1]
        for j in range(p):
            centred[i, j] -= z[i] * means[block[i], j]
    return gain


@helper
def solve(work: Workspace, columns: Columns, p: int) -> float:
    """Newton's step in η for the blocks and the first p columns. Returns the gain that it promises, or NaN."""
    weights, scores, centred, cholesky, solved = work.weights, work.scores, work.centred, work.cholesky, work.solved
    gain = _remove_levels(work, columns, p)
    if len(columns.slope):
        gain += _remove_slopes(work, columns, p)

    for j in range(p):
        solved[j] = 0.0
        for k in range(j + 1):
            cholesky[j, k] = 0.0
    for i in range(len(weights)):
        for j in range(p):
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

    for i in range(len(weights)):
        step = work.step[i]
        for j in range(p):
            step += centred[i, j] * solved[j]
        work.step[i] = step
    return gain


@helper
def start(work: Workspace, columns: Columns, p: int, v: Any, eta: Floats) -> None:
    guess(work.likelihood, columns.log_depths, v, work.scores, work.weights)
    solve(work, columns, p)
    for i in range(len(eta)):
        eta[i] = columns.log_depths[i] + work.step[i]


_MOST_STEPS, _LONGEST_STEP = 200, 1.5
# Under this log mean, a sample without reads may drift as it likes, since it changes nothing else.
_NEGLIGIBLE = -25.0


@helper
def fit(work: Workspace, columns: Columns, p: int, v: Any, eta: Floats, tolerance: float) -> float:
    """Improve η until no step is longer than the tolerance. Returns the log likelihood, or NaN if it fails."""
    before, share = -math.inf, 0.0
    for _ in range(_MOST_STEPS):
        value = evaluate(work.likelihood, eta, v, work.scores, work.weights)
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
def log_information(work: Workspace, columns: Columns, p: int) -> float:
    """log |XᵀWX|, after `solve`."""
    total = 0.0
    for weight in work.block_weights:
        total += math.log(weight)
    for b in range(len(work.slopes) * (len(columns.slope) > 0)):
        total += math.log(work.slopes[b, -1])
    for j in range(p):
        total += 2 * math.log(work.cholesky[j, j])
    return total


@helper
def leverage(work: Workspace, i: int) -> float:
    """Of a sample, after `solve` for all columns."""
    total, solved = work.local[i], work.solved
    for j in range(len(solved)):
        solved[j] = work.centred[i, j]
        for k in range(j):
            solved[j] -= work.cholesky[j, k] * solved[k]
        solved[j] /= work.cholesky[j, j]
        total += solved[j] ** 2
    return work.weights[i] * total
