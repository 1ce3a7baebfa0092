"""Each row's variance v, with a guard for when the samples that have much say vary more or less than the rest."""

import math
from functools import partial

import numpy as np

from discfdr._jit import kernel
from discfdr._sheet.model import Model
from discfdr._stats import dispersion as dispersions
from discfdr._stats.regression import fitting
from discfdr._stats.regression.fitting import Columns, Work
from discfdr._types import Floats, Ints

_TOLERANCE = 0.02


@kernel
def _likelihoods(counts: Floats, columns: Columns, extra_say: Floats, grid: Floats, work: Work, out: Floats) -> None:
    """Cox and Reid's adjusted profile, in which each sample counts 1 + its `extra_say` times."""
    (n, p), eta = columns.values.shape, np.empty(len(columns.block))
    leverages, log_weights, plain = np.zeros(n), np.zeros(n), np.empty(n)
    for row in range(len(counts)):
        fitting.set_counts(work, counts[row], columns.log_depths, columns.is_compared)
        fitting.start(work, columns, p, grid[0], eta)
        for i in range(n):
            plain[i] = math.log(max(counts[row, i], 1.0))
        as_counted = Work(counts[row], plain, *work[2:])
        adjustment = 0.0
        for g in range(len(grid)):
            if math.isnan(fitting.fit(work, columns, p, grid[g], eta, _TOLERANCE)):
                fitting.start(work, columns, p, grid[g], eta)
                out[row, g] = math.nan
                continue
            value = -fitting.log_information(work, p) / 2
            for i in range(len(extra_say)):
                leverage, log_weight = fitting.leverage(work, columns, i), math.log(work.weights[i])
                adjustment -= (g > 0) * extra_say[i] * (leverage + leverages[i]) * (log_weight - log_weights[i]) / 4
                leverages[i], log_weights[i] = leverage, log_weight
            value += fitting.evaluate(as_counted, eta, grid[g]) + adjustment
            for i in range(len(extra_say)):
                value += extra_say[i] * (work.terms[i] + math.log(work.shrinks[i]) / 2)
            out[row, g] = value


def _likelihood(model: Model, columns: Columns, extra_say: Floats, counts: Floats, grid: Floats, out: Floats) -> None:
    def of(rows: Floats) -> Floats:
        logs = np.zeros((len(rows), len(grid)))
        _likelihoods(rows, columns, extra_say, grid, Work.room_for(columns), logs)
        return logs

    out[:] = of(counts)
    if model.side is not None:
        depths = np.exp(columns.log_depths)
        padded = counts + depths / depths.sum()
        a, b = (padded[:, model.side == side].sum(axis=1) / depths[model.side == side].sum() for side in (0, 1))
        is_low = model.side == (a > b)[:, None]
        dispersions.discount_stray_reads(out, np.log2(a / b), lambda far: of(counts[far] * ~is_low[far]))
    out[~np.isfinite(out).all(axis=1)] = 0  # the prior then decides, and the test's own fits must settle


def quantiles(counts: Ints, model: Model, columns: Columns, guard: float = 0.0) -> Floats:
    """With `guard` 1, each sample counts by its say in the tested effect."""
    extra_say = guard * (model.say - 1) if guard else np.zeros(0)
    levels = np.log(np.maximum(counts.sum(axis=1), 1))
    return dispersions.quantiles(counts, levels, partial(_likelihood, model, columns, extra_say))


# The guard comes in as the samples with a say vary from so many times more or less than all, to so many.
_INFLATIONS = 1.1, 1.3
_LARGEST_SQUARE = 9


def guard(counts: Ints, eta: Floats, v: Floats, model: Model) -> float:
    """From 0 to 1, by the residuals of the half of the rows with the most reads."""
    totals = counts.sum(axis=1)
    rows = totals >= np.median(totals)
    means = np.exp(eta[rows]) + 0.5
    squares = np.log((counts[rows] + 0.5) / means) ** 2 / (v[rows, None] + 1 / means)
    of_samples = np.nansum(np.minimum(squares, _LARGEST_SQUARE), axis=0)
    if not (of_samples.any() and model.say.any()):
        return 0.0
    with_say = model.say @ of_samples / (model.say @ model.freedom)
    ratio = with_say / (of_samples.sum() / model.freedom.sum())
    return float(np.interp(max(ratio, 1 / max(ratio, 1e-9)), _INFLATIONS, [0, 1]))
