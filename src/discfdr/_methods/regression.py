"""The regression test: each row's likelihood ratio, given the fit of the whole table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from discfdr._arrays import spread
from discfdr._design.model import Model
from discfdr._errors import check_number, check_whole, listed
from discfdr._methods import samples
from discfdr._methods.samples import SampleTable
from discfdr._models import baseline, diagnostics
from discfdr._models.bands import PoissonDesign
from discfdr._models.regression import pilot, tails, variances
from discfdr._models.regression.solver import Columns, Workspace
from discfdr._models.size_factors import relative_depths
from discfdr._nulls.collection import Nulls
from discfdr._nulls.listed import ListedNull
from discfdr._nulls.replicates.posterior import MEDIAN
from discfdr._nulls.testing import TestResult, approximated, merge, single_nulls
from discfdr._parallel import map_rows
from discfdr._types import Floats, Ints, Mask
from discfdr._warnings import DepthWarning, DesignWarning, warn

MIN_READS = 10
_VALUES_PER_TASK = 2**11


def regression(
    table: SampleTable,
    model: Model,
    *,
    alternative: str,
    size_factors: object,
    min_reads: int = MIN_READS,
    min_log2fc: float = 0,
) -> TestResult:
    min_reads, min_log2fc = check_whole("min_reads", min_reads, 0), check_number("min_log2fc", min_log2fc, 0)
    if model.n_tested > 1 and (min_log2fc or alternative in ("greater", "less")):
        raise ValueError(
            f"{model.term!r} has {model.n_tested} columns in the design, so its effect has no one size or sign. Leave "
            "out min_log2fc= and alternative=, or test two levels, as in contrast=(column, level, reference)."
        )
    counts = table.tested
    samples.check_row_sums(counts)
    depths = relative_depths(table.values, model.labels, size_factors)
    _check_depths(depths, model)
    values, moved = np.hstack([model.others, model.tested]), model.moved[:, -1].copy()
    values = np.ascontiguousarray(values)
    columns = Columns(values, model.n_tested, model.block, np.log(depths), moved, model.is_compared)

    has_reads = table.values.sum(axis=1) >= max(min_reads, 1)
    v, columns, log_shift = _of_whole_table(table.values, has_reads, model, columns, size_factors)
    is_testable = has_reads[table.mask]
    v = v[(np.cumsum(has_reads) - 1)[table.mask][is_testable]]
    results = _test_rows(counts[is_testable], v, columns, min_log2fc * np.log(2) * model.unit)

    tested = _as_tested(results, v, is_testable, model, alternative)
    _warn_of_unconverged(table.names[table.mask][np.isnan(tested.pvalue)])
    shifts = np.full(len(counts), log_shift / np.log(2) / model.unit)
    return replace(tested, shift=shifts, mean_count=(counts / np.exp(columns.log_depths)).mean(axis=1))


# Zeros that the model does not expect then pass for a change.
_MANY_SAMPLES, _GROSS_DEPTH_RATIO = 100, 4


def _check_depths(depths: Floats, model: Model) -> None:
    if model.level is None:
        return
    large = [level for level in range(model.level.max() + 1) if np.sum(model.level == level) >= _MANY_SAMPLES]
    typical = [np.median(depths[model.level == level]) for level in large]
    if large and max(typical) >= _GROSS_DEPTH_RATIO * min(typical):
        warn(
            f"The samples of one level of {model.term!r} are {max(typical) / min(typical):.1f} times as deep as those "
            "of another. With so many samples, any excess of zeros then passes for a change. Use negbinom, or thin the "
            "deeper samples' reads.",
            DepthWarning,
        )


def _of_whole_table(
    table: Ints, has_reads: Mask, model: Model, columns: Columns, choice: object
) -> tuple[Floats, Columns, float]:
    """The quantiles of the variance of each row that has reads, the design with its final depths, and their shift."""
    counts = table[has_reads]
    v = variances.quantiles(counts, model, columns)
    if not len(counts):
        return v, columns, 0.0
    fit = pilot.pilot_fit(counts, v[:, MEDIAN], model, columns)
    if correction := variances.correction(counts, fit.eta, v[:, MEDIAN], model):
        v = variances.quantiles(counts, model, columns, correction)

    voters, depths = pilot.voters(counts, fit, model, columns), np.exp(columns.log_depths)
    if not diagnostics.check_dropout(table, depths, model.compared_level):
        rows = min((own.rows for own in voters), key=len)
        diagnostics.check_shallow_group(fit.residuals[rows], fit.residual_df[rows], depths, model.compared_level)

    design = PoissonDesign(columns.values, model.block, columns.log_depths, model.contrasts)
    voters = [own._replace(rows=np.flatnonzero(has_reads)[own.rows]) for own in voters]
    shifts = np.linalg.lstsq(model.contrasts, baseline.shifts(table, design, voters, choice))[0]
    centred = columns._replace(log_depths=columns.log_depths + model.moved @ shifts)
    return v, centred, shifts[0] if model.n_tested == 1 else np.nan


def _test_rows(counts: Ints, v: Floats, columns: Columns, threshold: float) -> Floats:
    """`tails.RESULTS` by rows."""
    out = np.full((len(counts), len(tails.RESULTS)), np.nan)

    def work(rows: slice) -> None:
        own = counts[rows].astype(float, order="C")
        tails.test_rows(own, v[rows], columns, threshold, Workspace.allocate(columns), out[rows])

    map_rows(work, len(counts), _VALUES_PER_TASK // counts.shape[1], "testing")
    return out.T


def _log_pvalues(results: Floats, n_tested: int, alternative: str) -> Floats:
    if n_tested > 1 or alternative == "greater":
        return results[tails.ABOVE_HIGHER]
    if alternative == "less":
        return results[tails.BELOW_LOWER]
    # The chance of an effect as far from 0, on either side, if the truth is at the threshold.
    near = np.minimum(results[tails.ABOVE_HIGHER], results[tails.BELOW_LOWER])
    far = np.minimum(results[tails.ABOVE_LOWER], results[tails.BELOW_HIGHER])
    with np.errstate(invalid="ignore"):
        return np.minimum(np.logaddexp(near, far), 0)


def _as_tested(results: Floats, v: Floats, is_testable: Mask, model: Model, alternative: str) -> TestResult:
    logs = _log_pvalues(results, model.n_tested, alternative)
    has_converged = ~np.isnan(logs) if model.n_tested > 1 else ~np.isnan(results).any(axis=0)
    logs = np.where(has_converged, logs, np.nan)

    ones = np.ones(np.count_nonzero(~is_testable))
    certain, _ = single_nulls(lambda _: ListedNull(np.ones(1)), range(min(len(ones), 1)))
    untestable = TestResult(ones, 0 * ones, ones, Nulls((certain,) if len(ones) else ()), np.zeros(len(ones), np.int64))
    tested = merge(untestable, approximated("regression", logs, logs - np.inf), ~is_testable)

    def of_all_rows(values: Floats) -> Floats:
        return spread(np.where(has_converged, values, np.nan), np.flatnonzero(is_testable), len(is_testable))

    log2fc, low, high = map(of_all_rows, results[[tails.EFFECT, tails.LOW, tails.HIGH]] / np.log(2) / model.unit)
    return replace(
        tested,
        codes=np.where(np.isnan(tested.pvalue), -1, tested.codes),
        log2fc=log2fc,
        log2fc_low=low,
        log2fc_high=high,
        dispersion=of_all_rows(np.expm1(v[:, MEDIAN])),
        direction=np.nan_to_num(np.sign(log2fc)),
    )


def _warn_of_unconverged(rows: pd.Index) -> None:
    if len(rows):
        warn(
            f"The fit did not converge for {len(rows):,} of the rows, so their results are missing: "
            f"{listed(rows[:5])}. Their reads lie in too few samples for this design. Raise min_reads=, or use fewer "
            "terms.",
            DesignWarning,
        )
