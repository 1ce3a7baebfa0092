"""What a regression learns from the whole table: each row's variance, and the depths."""

from typing import NamedTuple

import numpy as np

from discfdr._design.model import Model
from discfdr._models import baseline, diagnostics
from discfdr._models.bands import PoissonDesign
from discfdr._models.regression import pilot, variances
from discfdr._models.regression.solver import Columns
from discfdr._models.size_factors import relative_depths
from discfdr._nulls.replicates.posterior import MEDIAN
from discfdr._types import Floats, Ints, Mask


class RegressionFit(NamedTuple):
    columns: Columns
    """With the final depths."""
    has_reads: Mask
    variances: Floats
    """The quantiles for each row that has reads."""
    log_shift: float

    def variances_of(self, rows: Mask | slice) -> Floats:
        """Of those that have reads."""
        return self.variances[(np.cumsum(self.has_reads) - 1)[rows][self.has_reads[rows]]]


def fit_table(table: Ints, model: Model, size_factors: object, min_reads: int) -> RegressionFit:
    depths = relative_depths(table, model.labels, size_factors)
    diagnostics.check_depths_of_cohorts(depths, model)
    values = np.ascontiguousarray(np.hstack([model.others, model.tested]))
    columns = Columns(values, model.n_tested, model.block, np.log(depths), model.moved[:, -1].copy(), model.is_compared)
    has_reads = table.sum(axis=1) >= max(min_reads, 1)
    counts = table[has_reads]
    v = variances.quantiles(counts, model, columns)
    if not len(counts):
        return RegressionFit(columns, has_reads, v, 0.0)
    fit = pilot.pilot_fit(counts, v[:, MEDIAN], model, columns)
    if correction := variances.correction(counts, fit.eta, v[:, MEDIAN], model):
        v = variances.quantiles(counts, model, columns, correction)

    voters = pilot.voters(counts, fit, model, columns)
    if not diagnostics.check_dropout(table, depths, model.compared_level):
        rows = min((own.rows for own in voters), key=len)
        diagnostics.check_shallow_group(fit.residuals[rows], fit.residual_df[rows], depths, model.compared_level)

    design = PoissonDesign(values, model.block, columns.log_depths, model.contrasts)
    voters = [own._replace(rows=np.flatnonzero(has_reads)[own.rows]) for own in voters]
    shifts = np.linalg.lstsq(model.contrasts, baseline.shifts(table, design, voters, size_factors))[0]
    centred = columns._replace(log_depths=columns.log_depths + model.moved @ shifts)
    return RegressionFit(centred, has_reads, v, shifts[0] if model.n_tested == 1 else np.nan)
