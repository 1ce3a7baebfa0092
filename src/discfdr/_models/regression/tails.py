"""A row's likelihood ratio, averaged over its uncertain variance: p-values, and the interval that inverts them.

A row comes with the quantiles of v. With subjects, these are pairs: each quantile of v with the median of the subjects'
variance τ, and then the median of v with each other quantile of τ.
"""

import math
from typing import NamedTuple

import numpy as np

from discfdr._jit import helper, kernel
from discfdr._models.regression import solver
from discfdr._models.regression.solver import Columns, Workspace
from discfdr._nulls.logs import log_add, log_normal_tail
from discfdr._nulls.replicates import posterior
from discfdr._nulls.replicates.posterior import MEDIAN, N_QUANTILES
from discfdr._types import Floats

RESULTS = EFFECT, LOW, HIGH, ABOVE_HIGHER, BELOW_HIGHER, ABOVE_LOWER, BELOW_LOWER, ABOVE_0, BELOW_0 = range(9)
"""The effect and its interval; and the log chances of more and of less, if the truth is the threshold or its negative.

The last two are those chances if there is no effect, whatever the threshold.
With several tested columns, only `ABOVE_HIGHER` is written: the log p-value.
"""

# Of the last step in η. The gain that this step promises is added, so a rough fit gives nearly the same tail.
_TOLERANCE, _ROUGH_TOLERANCE = 1e-3, 0.03
_LEAST_DEVIANCE = 1e-30


class _Fits(NamedTuple):
    """Of one row, with and without the tested columns. Each has an η for each quantile of v."""

    counts: Floats
    variances: Floats
    full: Floats
    null: Floats
    deviances: Floats
    effects: Floats


@helper
def _effect(columns: Columns, eta: Floats) -> float:
    """The coefficient of the last column."""
    product = square = 0.0
    for i in range(len(eta)):
        product += columns.values[i, -1] * (eta[i] - columns.log_depths[i])
        square += columns.values[i, -1] ** 2
    return product / square


@helper
def _join_uncertainties(deviances: Floats) -> None:
    """Those of v and τ are independent, so their effects on the log deviance add in quadrature."""
    for other in range(N_QUANTILES, len(deviances)):
        k = other - N_QUANTILES + (other - N_QUANTILES >= MEDIAN)
        by_v, by_tau = math.log(deviances[k] / deviances[MEDIAN]), math.log(deviances[other] / deviances[MEDIAN])
        move = math.hypot(max(by_v, 0.0), max(by_tau, 0.0)) if k < MEDIAN else -math.hypot(by_v, by_tau)
        deviances[k] = deviances[MEDIAN] * math.exp(move)


@helper
def _refit(fits: _Fits, work: Workspace, columns: Columns, truth: float, tolerance: float) -> None:
    """For the null that the last column has this effect."""
    (n, p), x = columns.values.shape, columns.values
    for i in range(n):
        work.spare[i] = columns.log_depths[i] + truth * columns.moved[i]
    solver.observe(work.likelihood, fits.counts, work.spare, columns.is_compared)
    for k in range(len(fits.variances)):
        change = truth - _effect(columns, fits.null[k])
        for i in range(n):
            fits.null[k, i] += change * x[i, -1]
        without = solver.fit(work, columns, p - columns.n_tested, fits.variances[k], fits.null[k], tolerance)
        deviance = 2 * (solver.fit(work, columns, p, fits.variances[k], fits.full[k], tolerance) - without)
        fits.deviances[k] = _LEAST_DEVIANCE if deviance < _LEAST_DEVIANCE else deviance
        fits.effects[k] = _effect(columns, fits.full[k])
    _join_uncertainties(fits.deviances)


@helper
def _has_converged(fits: _Fits) -> bool:
    total = 0.0
    for deviance in fits.deviances:
        total += deviance
    return total < math.inf


@helper
def _log_tail(fits: _Fits, truth: float, side: int) -> float:
    """The chance of a higher (1) or lower (−1) effect, after `_refit` for this truth."""
    total = -math.inf
    for node in range(posterior.N_NODES):
        root = math.sqrt(posterior.at_node(fits.deviances, node))
        signed = math.copysign(root, fits.effects[posterior.NEAREST_QUANTILE[node]] - truth)
        total = log_add(total, posterior.LOG_WEIGHTS[node] + log_normal_tail(side * signed))
    return min(total, 0.0) if _has_converged(fits) else math.nan


@helper
def _log_chi2_tail(fits: _Fits, df: int) -> float:
    total = -math.inf
    for node in range(posterior.N_NODES):
        half = posterior.at_node(fits.deviances, node) / 2
        tail = math.log(2) + log_normal_tail(math.sqrt(2 * half)) if df % 2 else -math.inf
        for k in range(2 + df % 2, df + 1, 2):
            tail = log_add(tail, (k / 2 - 1) * math.log(half) - half - math.lgamma(k / 2))
        total = log_add(total, posterior.LOG_WEIGHTS[node] + tail)
    return min(total, 0.0) if _has_converged(fits) else math.nan


@helper
def _score(log_tail: float) -> float:
    """About the normal score of a tail (Abramowitz & Stegun, 26.2.22). It grows nearly evenly with the distance."""
    t = math.sqrt(-2 * log_tail)
    return t - (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t))


_LOG_TAIL_AT_END = math.log(0.025)
# An end is infinite past this effect. The tested column spans 1.
_FARTHEST = 40.0
_MOST_SECANTS, _MOST_TRIALS, _CLOSE_ENOUGH = 10, 60, 0.02


@helper
def _end(
    fits: _Fits, work: Workspace, columns: Columns, estimate: tuple[float, float], side: int, at_0: float
) -> float:
    """The low (−1) or high (1) end of the interval. It never contradicts `at_0`, its log tail for no effect."""
    (effect, error), wanted = estimate, _score(_LOG_TAIL_AT_END)
    inside, outside = 0.0, math.inf
    if side * effect < 0:
        inside, outside = (0.0, abs(effect)) if at_0 < _LOG_TAIL_AT_END else (abs(effect), math.inf)
    last, last_score, distance = 0.0, 0.0, min(2.1 * error, _FARTHEST / 4)
    for trial in range(_MOST_TRIALS):
        if trial >= _MOST_SECANTS or not inside < distance < outside:
            distance = (inside + outside) / 2 if outside < math.inf else 1.5 * inside
        truth = effect + side * distance
        _refit(fits, work, columns, truth, _ROUGH_TOLERANCE)
        score = _score(_log_tail(fits, truth, -side))
        if math.isnan(score):  # far out, a level without reads has lost all its weight
            break
        if score < wanted and distance >= _FARTHEST:
            return side * math.inf
        slope = (score - last_score) / (distance - last)
        further = (wanted - score) / slope if slope > 0 else math.inf
        # Where the pseudo-read decides the estimate, the tail can be too small even there. That is then the end.
        if abs(score - wanted) < _CLOSE_ENOUGH or outside - inside < 1e-6 * error:
            return truth + side * further if inside < distance + further < outside else truth
        inside, outside = (distance, outside) if score < wanted else (inside, distance)
        last, last_score, distance = distance, score, min(distance + further, 3 * distance, _FARTHEST)
    return effect + side * outside  # too wide, if anything


@helper
def _start(fits: _Fits, work: Workspace, columns: Columns) -> None:
    p = columns.values.shape[1]
    solver.observe(work.likelihood, fits.counts, columns.log_depths, columns.is_compared)
    for k in range(len(fits.variances)):
        solver.start(work, columns, p, fits.variances[k], fits.full[k])
        solver.start(work, columns, p - columns.n_tested, fits.variances[k], fits.null[k])


@helper
def _copy(source: Floats, target: Floats) -> None:
    for k in range(len(source)):
        for i in range(source.shape[1]):
            target[k, i] = source[k, i]


@kernel
def test_rows(
    counts: Floats, variances: Floats, columns: Columns, threshold: float, work: Workspace, out: Floats
) -> None:
    (n, p), n_fits = columns.values.shape, variances.shape[1]
    etas, at_0 = np.empty((2 * n_fits, n)), np.empty((2 * n_fits, n))
    full, null = etas[:n_fits], etas[n_fits:]
    deviances, effects = np.empty(n_fits), np.empty(n_fits)
    for row in range(len(counts)):
        fits, own = _Fits(counts[row], variances[row], full, null, deviances, effects), out[row]
        _start(fits, work, columns)
        _refit(fits, work, columns, 0.0, _TOLERANCE)
        if columns.n_tested > 1:
            own[ABOVE_HIGHER] = _log_chi2_tail(fits, columns.n_tested)
            continue
        own[EFFECT], above, below = effects[MEDIAN], _log_tail(fits, 0.0, 1), _log_tail(fits, 0.0, -1)
        own[ABOVE_0], own[BELOW_0] = above, below
        solver.evaluate(work.likelihood, full[MEDIAN], variances[row, MEDIAN], work.scores, work.weights)
        solver.solve(work, columns, p)
        estimate = own[EFFECT], 1 / work.cholesky[p - 1, p - 1]

        _copy(etas, at_0)
        for side, upper, lower in ((1, ABOVE_HIGHER, BELOW_HIGHER), (-1, ABOVE_LOWER, BELOW_LOWER)):
            own[upper], own[lower] = above, below
            if threshold > 0:
                _copy(at_0, etas)
                _refit(fits, work, columns, side * threshold, _TOLERANCE)
                own[upper], own[lower] = _log_tail(fits, side * threshold, 1), _log_tail(fits, side * threshold, -1)
            _copy(at_0, etas)  # each end from the same start, so that the two are mirror images
            own[HIGH if side > 0 else LOW] = _end(fits, work, columns, estimate, side, below if side > 0 else above)
