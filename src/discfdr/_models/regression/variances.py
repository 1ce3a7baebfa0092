"""Each row's variance v, with a correction if the samples differ in how much they vary."""

import math

import numpy as np

from discfdr._arrays import number_distinct
from discfdr._design.model import Model
from discfdr._jit import kernel
from discfdr._models import dispersion
from discfdr._models.dispersion import GRID
from discfdr._models.regression import solver
from discfdr._models.regression.lognormal import workspace_for
from discfdr._models.regression.solver import Columns, Workspace
from discfdr._nulls.replicates.posterior import MEDIAN, N_QUANTILES
from discfdr._parallel import map_rows
from discfdr._types import Floats, Ints

_TOLERANCE = 0.02
# Subjects that vary so much are as good as fixed, and one without reads still has a finite fit.
_AS_IF_FIXED = 100.0


@kernel
def _profiles(
    counts: Floats, grids: Floats, columns: Columns, rooms: tuple[Workspace, Workspace], weights: Floats, out: Floats
) -> None:
    """Cox and Reid's adjusted profile on each row's grid; then the same sum with each row of `weights` on the samples.

    The fits have the pseudo-read. They are judged by the counts alone, which `plain` holds.
    """
    p, eta, n = columns.values.shape[1], np.empty(len(columns.block)), counts.shape[1]
    leverages, log_weights, adjustments = np.zeros(n), np.zeros(n), np.zeros(n)
    work, plain = rooms
    as_counted = solver.of_samples(plain.likelihood)
    for row in range(len(counts)):
        grid = grids[row]
        solver.observe(work.likelihood, counts[row], columns.log_depths, columns.is_compared)
        solver.start(work, columns, p, grid[0], eta)
        for i in range(n):
            as_counted.counts[i], as_counted.log_counts[i] = counts[row, i], math.log(max(counts[row, i], 1.0))
            adjustments[i] = 0.0
        for g in range(len(grid)):
            if math.isnan(solver.fit(work, columns, p, grid[g], eta, _TOLERANCE)):
                solver.start(work, columns, p, grid[g], eta)
                out[row, 0, g] = math.nan
                continue
            value = solver.evaluate(plain.likelihood, eta, grid[g], plain.scores, plain.weights)
            out[row, 0, g] = value - solver.log_information(work, columns, p) / 2
            for i in range(n * (len(weights) > 0)):
                leverage, log_weight = solver.leverage(work, i), math.log(work.weights[i])
                adjustments[i] -= (g > 0) * (leverage + leverages[i]) * (log_weight - log_weights[i]) / 4
                leverages[i], log_weights[i] = leverage, log_weight
                own = as_counted.terms[i] + math.log(as_counted.shrinks[i]) / 2 + adjustments[i]
                for k in range(len(weights)):
                    out[row, 1 + k, g] += weights[k, i] * own


class Variances:
    """The likelihood of each row's variance under one design. All contrasts of that design share it."""

    def __init__(self, counts: Ints, columns: Columns) -> None:
        # Distinct rows in sorted order: less work on sparse tables, and no dependence on the row order.
        self._codes, examples = number_distinct(list(counts.T))
        self._counts, self._columns = counts[examples], columns
        self._has_subjects = len(columns.block) > counts.shape[1]
        self._logs = self._profiles(self._counts, np.zeros((0, counts.shape[1])))[:, 0]

    def _profiles(self, counts: Ints, weights: Floats, of_samples: Floats | None = None) -> Floats:
        """Given each row's variance of the samples, those of the subjects' variance."""
        out, columns = np.zeros((len(counts), 1 + len(weights), len(GRID))), self._columns

        def work(rows: slice) -> None:
            own = counts[rows].astype(float, order="C")
            grids = np.tile(GRID, (len(own), 1))
            if self._has_subjects:
                pair = (grids, _AS_IF_FIXED) if of_samples is None else (of_samples[rows, None], grids)
                grids = np.stack(np.broadcast_arrays(*pair), axis=2)
            _profiles(own, grids, columns, (workspace_for(columns), workspace_for(columns)), weights, out[rows])

        map_rows(work, len(counts), dispersion.VALUES_PER_TASK // counts.shape[1], "dispersions")
        return out

    def _posterior(self, logs: Floats) -> Floats:
        # Where a fit failed the prior decides, and the test's own fits must converge.
        logs = np.where(np.isfinite(logs).all(axis=1, keepdims=True), logs, 0)
        levels = np.log(np.maximum(self._counts.sum(axis=1), 1))
        likelihoods = (logs - logs.max(axis=1, keepdims=True)).astype(np.float32)
        return dispersion.posterior_quantiles(likelihoods, levels, self._codes)

    def _for_contrast(self, logs: Floats, model: Model, weights: Floats) -> Floats:
        if model.group is not None:
            depths, counts, logs = np.exp(self._columns.log_depths[: len(model.group)]), self._counts, logs.copy()
            padded = counts + depths / depths.sum()
            a, b = (padded[:, model.group == k].sum(axis=1) / depths[model.group == k].sum() for k in (0, 1))
            is_low = model.group == (a > b)[:, None]
            dispersion.discount_stray_reads(
                logs, np.log2(a / b), lambda far: self._profiles(counts[far] * ~is_low[far], weights).sum(axis=1)
            )
        return self._posterior(logs)

    def quantiles(self, model: Model) -> Floats:
        """Rows by quantiles. With subjects, a last axis adds their variance; see `tails` for that layout."""
        no_weights = np.zeros((0, self._counts.shape[1]))
        v = self._for_contrast(self._logs, model, no_weights)
        if self._has_subjects:
            tau = self._posterior(self._profiles(self._counts, no_weights, v[:, MEDIAN])[:, 0])
            medians, others = [MEDIAN] * N_QUANTILES, [k for k in range(N_QUANTILES) if k != MEDIAN]
            v = np.stack([v[:, [*range(N_QUANTILES), *medians[1:]]], tau[:, medians + others]], axis=2)
        return np.ascontiguousarray(v[self._codes])

    def corrected(self, models: list[Model], weights: Floats) -> list[Floats]:
        """The quantiles for each model, with its row of `correction`."""
        logs = self._profiles(self._counts, weights)
        return [
            self._for_contrast(logs[:, 0] + logs[:, 1 + k], model, weights[k : k + 1])[self._codes]
            for k, model in enumerate(models)
        ]


# A correction comes in as some samples vary from so many times as much as the others, to so many.
_INFLATIONS = 1.1, 1.3
_LARGEST_SQUARE = 9


def correction(counts: Ints, eta: Floats, v: Floats, model: Model) -> Floats:
    """What to add to each sample's weight of 1, by the residuals of the half of the rows with the most reads.

    Noisy samples outside the comparison lose their weight. If those with much leverage are noisy, it becomes theirs.
    """
    totals = counts.sum(axis=1)
    rows = totals >= np.median(totals)
    means = np.exp(eta[rows]) + 0.5
    squares = np.log((counts[rows] + 0.5) / means) ** 2 / (v[rows, None] + 1 / means)
    of_samples, weights = np.nansum(np.minimum(squares, _LARGEST_SQUARE), axis=0), np.ones(counts.shape[1])
    if not (model.leverage_weights @ of_samples and model.is_compared @ model.residual_df):
        return 0 * weights

    def share(noisy: Floats, quiet: Floats) -> float:
        first, second = (own @ of_samples / (own @ model.residual_df) for own in (noisy, quiet))
        return float(np.interp(first / max(second, 1e-300), _INFLATIONS, [0, 1]))

    weights -= share(weights, 1.0 * model.is_compared) * ~model.is_compared
    return weights + share(model.leverage_weights, weights) * (model.leverage_weights - weights) - 1
