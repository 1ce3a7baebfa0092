"""Each row's variance v, with a correction if the samples with much leverage vary more or less than the rest."""

import math
from functools import partial

import numpy as np

from discfdr._design.model import Model
from discfdr._jit import kernel
from discfdr._models import dispersion as dispersions
from discfdr._models.regression import solver
from discfdr._models.regression.lognormal import PoissonLognormal, set_counts
from discfdr._models.regression.solver import Columns, Workspace
from discfdr._types import Floats, Ints

_TOLERANCE = 0.02


@kernel
def _likelihoods(
    counts: Floats, columns: Columns, extra_weights: Floats, grid: Floats, work: Workspace, out: Floats
) -> None:
    """Cox and Reid's adjusted profile, in which each sample counts 1 + its `extra_weights` times."""
    (n, p), eta = columns.values.shape, np.empty(len(columns.block))
    leverages, log_weights, plain = np.zeros(n), np.zeros(n), np.empty(n)
    terms, shrinks = work.likelihood.terms, work.likelihood.shrinks
    for row in range(len(counts)):
        set_counts(work.likelihood, counts[row], columns.log_depths, columns.is_compared)
        solver.start(work, columns, p, grid[0], eta)
        for i in range(n):
            plain[i] = math.log(max(counts[row, i], 1.0))
        as_counted = PoissonLognormal(counts[row], plain, terms, shrinks)
        adjustment = 0.0
        for g in range(len(grid)):
            if math.isnan(solver.fit(work, columns, p, grid[g], eta, _TOLERANCE)):
                solver.start(work, columns, p, grid[g], eta)
                out[row, g] = math.nan
                continue
            value = -solver.log_information(work, p) / 2
            for i in range(len(extra_weights)):
                leverage, log_weight = solver.leverage(work, columns, i), math.log(work.weights[i])
                adjustment -= (g > 0) * extra_weights[i] * (leverage + leverages[i]) * (log_weight - log_weights[i]) / 4
                leverages[i], log_weights[i] = leverage, log_weight
            value += solver.evaluate(as_counted, eta, grid[g], work.scores, work.weights) + adjustment
            for i in range(len(extra_weights)):
                value += extra_weights[i] * (terms[i] + math.log(shrinks[i]) / 2)
            out[row, g] = value


def _likelihood(
    model: Model, columns: Columns, extra_weights: Floats, counts: Floats, grid: Floats, out: Floats
) -> None:
    def of(rows: Floats) -> Floats:
        logs = np.zeros((len(rows), len(grid)))
        _likelihoods(rows, columns, extra_weights, grid, Workspace.allocate(columns, PoissonLognormal), logs)
        return logs

    out[:] = of(counts)
    if model.group is not None:
        depths = np.exp(columns.log_depths)
        padded = counts + depths / depths.sum()
        a, b = (padded[:, model.group == group].sum(axis=1) / depths[model.group == group].sum() for group in (0, 1))
        is_low = model.group == (a > b)[:, None]
        dispersions.discount_stray_reads(out, np.log2(a / b), lambda far: of(counts[far] * ~is_low[far]))
    out[~np.isfinite(out).all(axis=1)] = 0  # the prior then decides, and the test's own fits must converge


def quantiles(counts: Ints, model: Model, columns: Columns, correction: float = 0.0) -> Floats:
    """With `correction` 1, each sample counts by its leverage on the tested effect."""
    extra_weights = correction * (model.leverage_weights - 1) if correction else np.zeros(0)
    levels = np.log(np.maximum(counts.sum(axis=1), 1))
    return dispersions.quantiles(counts, levels, partial(_likelihood, model, columns, extra_weights))


# The correction comes in as the samples with leverage vary from so many times more or less than all, to so many.
_INFLATIONS = 1.1, 1.3
_LARGEST_SQUARE = 9


def correction(counts: Ints, eta: Floats, v: Floats, model: Model) -> float:
    """From 0 to 1, by the residuals of the half of the rows with the most reads."""
    totals = counts.sum(axis=1)
    rows = totals >= np.median(totals)
    means = np.exp(eta[rows]) + 0.5
    squares = np.log((counts[rows] + 0.5) / means) ** 2 / (v[rows, None] + 1 / means)
    of_samples = np.nansum(np.minimum(squares, _LARGEST_SQUARE), axis=0)
    if not (of_samples.any() and model.leverage_weights.any()):
        return 0.0
    weighted = model.leverage_weights @ of_samples / (model.leverage_weights @ model.residual_df)
    ratio = weighted / (of_samples.sum() / model.residual_df.sum())
    return float(np.interp(max(ratio, 1 / max(ratio, 1e-9)), _INFLATIONS, [0, 1]))
