"""Fitting one row by Newton's method, for any likelihood.

A fit is held as its log means η, which need no coefficients. The levels of the blocks are solved for one by one, so
many pairs cost no more than as many samples.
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


class Workspace(NamedTuple):
    """Room for the fits of one row. The first four arrays are per sample."""

    likelihood: Any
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
    def allocate(cls, columns: Columns, likelihood: Any) -> "Workspace":
        (n, p), n_blocks = columns.values.shape, columns.block.max() + 1
        shapes = [n] * 4 + [n_blocks, (n_blocks, p + 1), (n, p), (p, p), p]
        return cls(likelihood(*np.zeros((len(likelihood._fields), n))), *map(np.zeros, shapes))


# A likelihood is a NamedTuple of one row's data, with these two methods.


@by_method
def evaluate(likelihood: Any, eta: Floats, v: float, scores: Floats, weights: Floats) -> float:
    """The log likelihood at the dispersion v. It writes each sample's score and weight."""
    return likelihood.evaluate(eta, v, scores, weights)


@by_method
def guess(likelihood: Any, offsets: Floats, v: float, scores: Floats, weights: Floats) -> None:
    """Write the scores and weights of a least-squares fit from which to start."""
    likelihood.guess(offsets, v, scores, weights)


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
    guess(work.likelihood, columns.log_depths, v, work.scores, work.weights)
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
