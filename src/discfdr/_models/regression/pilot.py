"""A pilot fit of all rows, and from it the effects that vote on the baseline."""

import math
from typing import NamedTuple

import numpy as np

from discfdr._design.model import Model
from discfdr._jit import kernel
from discfdr._models.baseline import Voters
from discfdr._models.pilot_fit import LEAST_INFORMATION
from discfdr._models.regression import solver
from discfdr._models.regression.lognormal import workspace_for
from discfdr._models.regression.solver import Columns, Workspace
from discfdr._parallel import map_rows
from discfdr._types import Floats, Ints

_TOLERANCE, _VALUES_PER_TASK = 1e-3, 2**15


class RegressionPilot(NamedTuple):
    """Rows by samples and random effects, but for the errors."""

    eta: Floats
    """NaN where the fit never converged."""
    residuals: Floats
    """In standard deviations."""
    residual_df: Floats
    """What the fit leaves to each residual."""
    errors: Floats
    """Rows by `Model.contrasts`."""


@kernel
def _fit_rows(
    counts: Floats, columns: Columns, variances: Floats, work: Workspace, out: RegressionPilot, choleskys: Floats
) -> None:
    """`choleskys` get the Cholesky factor of the information on the tested columns, at the means without them."""
    (n, p), q, null = columns.values.shape, columns.n_tested, np.empty(len(columns.block))
    for row in range(len(counts)):
        v, eta = variances[row], out.eta[row]
        solver.observe(work.likelihood, counts[row], columns.log_depths, columns.is_compared)
        solver.start(work, columns, p, v, eta)
        value = solver.fit(work, columns, p, v, eta, _TOLERANCE)
        for i in range(n):
            out.residuals[row, i] = work.scores[i] / math.sqrt(work.weights[i])
            out.residual_df[row, i] = 1 - solver.leverage(work, i)
        solver.start(work, columns, p - q, v, null)
        value += solver.fit(work, columns, p - q, v, null, _TOLERANCE)
        solver.weigh(work.likelihood, null, v, work.weights)
        if math.isnan(value + solver.solve(work, columns, p)):
            for i in range(n):
                eta[i] = math.nan
            continue
        for j in range(q):
            for k in range(j + 1):
                choleskys[row, j, k] = work.cholesky[p - q + j, p - q + k]


def pilot_fit(counts: Ints, variances: Floats, model: Model, columns: Columns) -> RegressionPilot:
    eta, residuals, residual_df = np.empty((3, len(counts), len(columns.block)))
    found = RegressionPilot(eta, residuals, residual_df, np.empty((len(counts), len(model.contrasts))))

    def work(rows: slice) -> None:
        own, out = counts[rows].astype(float, order="C"), RegressionPilot(*(values[rows] for values in found))
        choleskys = np.tile(np.eye(columns.n_tested), (len(own), 1, 1))
        _fit_rows(own, columns, variances[rows].copy(), workspace_for(columns), out, choleskys)
        out.errors[:] = np.linalg.norm(np.linalg.inv(choleskys) @ model.contrasts.T, axis=1)

    per_row = max(counts.shape[1], columns.n_tested**2 // 16)  # the roots of a large factor take the room
    map_rows(work, len(counts), _VALUES_PER_TASK // per_row, "first fit")
    return found


def voters(counts: Ints, fit: RegressionPilot, model: Model, columns: Columns) -> list[Voters]:
    """For each of `Model.contrasts`."""
    effects = (
        (fit.eta - columns.log_depths) @ np.linalg.pinv(columns.values[:, -model.n_tested :]).T @ model.contrasts.T
    )
    totals, found = counts.sum(axis=1), []
    for own, errors, variance in zip(
        effects.T, fit.errors.T, model.variances_of_one_read(columns.log_depths[: counts.shape[1]]), strict=True
    ):
        # Rounding must not decide for a row that has just enough.
        rows = np.flatnonzero((totals >= LEAST_INFORMATION * variance * (1 - 1e-9)) & np.isfinite(own))
        found.append(Voters(rows, own[rows], errors[rows]))
    return found
