"""What a regression learns from the whole table: each row's variance, and the depths."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from discfdr._design.model import Model
from discfdr._models import baseline, diagnostics
from discfdr._models.bands import PoissonDesign
from discfdr._models.regression import columns, pilot
from discfdr._models.regression.variances import Variances, correction
from discfdr._models.size_factors import relative_depths
from discfdr._nulls.replicates.posterior import MEDIAN
from discfdr._types import Floats, Ints, Mask
from discfdr._warnings import Gathered


class RegressionFit(NamedTuple):
    model: Model
    log_depths: Floats
    """After their shift."""
    log_shift: float
    has_reads: Mask
    variances: Floats
    """The quantiles for each row that has reads."""

    def variances_of(self, rows: Mask | slice) -> Floats:
        """Of those that have reads."""
        return self.variances[(np.cumsum(self.has_reads) - 1)[rows][self.has_reads[rows]]]


def fit_table(table: Ints, models: list[Model], size_factors: object, min_reads: int) -> list[RegressionFit]:
    """For contrasts on the same samples. Each gets the fit that it would get alone."""
    log_depths = np.log(relative_depths(table, models[0].labels, size_factors))
    has_reads = table.sum(axis=1) >= max(min_reads, 1)
    designs, of_design = [columns.of_design(model, log_depths) for model in models], defaultdict(list)
    for k, own in enumerate(designs):
        of_design[own.block.tobytes(), own.values.tobytes(), own.slope.tobytes()].append(k)

    fits, gathered = {}, Gathered()
    for positions in of_design.values():
        variances = Variances(table[has_reads], designs[positions[0]])
        corrections = {}
        for k in positions:
            unshifted = RegressionFit(models[k], log_depths, 0.0, has_reads, variances.quantiles(models[k]))
            with gathered.about(repr(models[k].comparison) if len(models) > 1 else None):
                fits[k], corrections[k] = _centred(table, unshifted, size_factors)
        if unequal := [k for k in positions if corrections[k].any()]:
            corrected = variances.corrected([models[k] for k in unequal], np.array([corrections[k] for k in unequal]))
            fits |= {k: fits[k]._replace(variances=v) for k, v in zip(unequal, corrected, strict=True)}
    gathered.give()
    return [fits[k] for k in range(len(models))]


def _centred(table: Ints, fit: RegressionFit, size_factors: object) -> tuple[RegressionFit, Floats]:
    """With its shift, by a pilot fit. That also gives the `correction` of the variances."""
    model, depths, counts, v = fit.model, np.exp(fit.log_depths), table[fit.has_reads], fit.variances[:, MEDIAN]
    diagnostics.check_depths_of_cohorts(depths, model)
    if not len(counts):
        return fit, 0 * depths
    own_columns = columns.of_contrast(model, fit.log_depths)
    first = pilot.pilot_fit(counts, v, model, own_columns)
    voters = pilot.voters(counts, first, model, own_columns)
    if not diagnostics.check_dropout(table, depths, model.compared_level):
        cells = np.s_[min((own.rows for own in voters), key=len), : len(depths)]
        diagnostics.check_shallow_group(first.residuals[cells], first.residual_df[cells], depths, model.compared_level)

    design = PoissonDesign(np.hstack([model.others, model.tested]), model.block, fit.log_depths, model.contrasts)
    voters = [own._replace(rows=np.flatnonzero(fit.has_reads)[own.rows]) for own in voters]
    shifts = np.linalg.lstsq(model.contrasts, baseline.shifts(table, design, voters, size_factors))[0]
    log_shift = shifts[0] if model.n_tested == 1 else np.nan
    shifted = fit._replace(log_depths=fit.log_depths + model.moved @ shifts, log_shift=log_shift)
    return shifted, correction(counts, first.eta, v, model) if model.random is None else 0 * depths
