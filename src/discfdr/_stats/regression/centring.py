"""A first fit of all rows, and from it the effects that vote on the baseline."""

import math
from typing import NamedTuple

import numpy as np

from discfdr._jit import kernel
from discfdr._parallel import map_rows
from discfdr._sheet.model import Model
from discfdr._stats.baseline import Voters
from discfdr._stats.first_fit import LEAST_INFORMATION
from discfdr._stats.regression import fitting
from discfdr._stats.regression.fitting import Columns, Work
from discfdr._types import Floats, Ints

_TOLERANCE, _VALUES_PER_TASK = 1e-3, 2**15


class FirstFit(NamedTuple):
    """Rows by samples, but for the errors."""

    eta: Floats
    """NaN where the fit never settled."""
    residuals: Floats
    """In standard deviations."""
    freedom: Floats
    """What the fit leaves to each residual."""
    errors: Floats
    """Rows by `Model.contrasts`."""


@kernel
def _fit_rows(counts: Floats, columns: Columns, variances: Floats, work: Work, out: FirstFit, roots: Floats) -> None:
    """`roots` get the Cholesky factor of the information on the tested columns, at the means without them."""
    (n, p), q, null = columns.values.shape, columns.n_tested, np.empty(len(columns.block))
    for row in range(len(counts)):
        v, eta = variances[row], out.eta[row]
        fitting.set_counts(work, counts[row], columns.log_depths, columns.is_compared)
        fitting.start(work, columns, p, v, eta)
        value = fitting.fit(work, columns, p, v, eta, _TOLERANCE)
        for i in range(n):
            out.residuals[row, i] = work.scores[i] / math.sqrt(work.weights[i])
            out.freedom[row, i] = 1 - fitting.leverage(work, columns, i)
        fitting.start(work, columns, p - q, v, null)
        value += fitting.fit(work, columns, p - q, v, null, _TOLERANCE)
        for i in range(n):
            work.weights[i] = 1 / (math.exp(-null[i]) + v)
        if math.isnan(value + fitting.solve(work, columns, p)):
            for i in range(n):
                eta[i] = math.nan
            continue
        for j in range(q):
            for k in range(j + 1):
                roots[row, j, k] = work.root[p - q + j, p - q + k]


def first_fit(counts: Ints, variances: Floats, model: Model, columns: Columns) -> FirstFit:
    eta, residuals, freedom = np.empty((3, *counts.shape))
    found = FirstFit(eta, residuals, freedom, np.empty((len(counts), len(model.contrasts))))

    def work(rows: slice) -> None:
        own, out = counts[rows].astype(float, order="C"), FirstFit(*(values[rows] for values in found))
        roots = np.tile(np.eye(columns.n_tested), (len(own), 1, 1))
        _fit_rows(own, columns, variances[rows].copy(), Work.room_for(columns), out, roots)
        out.errors[:] = np.linalg.norm(np.linalg.inv(roots) @ model.contrasts.T, axis=1)

    per_row = max(counts.shape[1], columns.n_tested**2 // 16)  # the roots of a large factor take the room
    map_rows(work, len(counts), _VALUES_PER_TASK // per_row, "first fit")
    return found


def voters(counts: Ints, fit: FirstFit, model: Model, columns: Columns) -> list[Voters]:
    """For each of `Model.contrasts`."""
    effects = (fit.eta - columns.log_depths) @ np.linalg.pinv(model.tested).T @ model.contrasts.T
    totals, found = counts.sum(axis=1), []
    for own, errors, variance in zip(
        effects.T, fit.errors.T, model.variances_of_one_read(columns.log_depths), strict=True
    ):
        # Rounding must not decide for a row that has just enough.
        rows = np.flatnonzero((totals >= LEAST_INFORMATION * variance * (1 - 1e-9)) & np.isfinite(own))
        found.append(Voters(rows, own[rows], errors[rows]))
    return found
