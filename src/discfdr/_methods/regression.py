"""The regression test: each row's likelihood ratio, given the fit of the whole table."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from discfdr._arrays import spread
from discfdr._design.model import Model
from discfdr._errors import check_number, check_whole, listed
from discfdr._methods import samples
from discfdr._methods.samples import SampleTable
from discfdr._models.regression import tails
from discfdr._models.regression.columns import of_contrast, without_bystanders
from discfdr._models.regression.fit import RegressionFit, fit_table
from discfdr._models.regression.lognormal import workspace_for
from discfdr._models.regression.solver import Columns
from discfdr._models.shrinkage import standard_errors
from discfdr._nulls import scores
from discfdr._nulls.collection import Nulls
from discfdr._nulls.listed import ListedNull
from discfdr._nulls.replicates.posterior import MEDIAN
from discfdr._nulls.testing import TestResult, approximated, merge, single_nulls
from discfdr._parallel import map_rows
from discfdr._types import Floats, Ints, Mask
from discfdr._warnings import DesignWarning, warn

MIN_READS = 10
_VALUES_PER_TASK = 2**11


def regression(table: SampleTable, model: Model, **options: Any) -> TestResult:
    return of_contrasts(table, [model], **options)[0]


def of_contrasts(
    table: SampleTable,
    models: list[Model],
    *,
    alternative: str,
    size_factors: object,
    min_reads: int = MIN_READS,
    min_log2fc: float = 0,
) -> list[TestResult]:
    min_reads, min_log2fc = check_whole("min_reads", min_reads, 0), check_number("min_log2fc", min_log2fc, 0)
    for model in models:
        if model.n_tested > 1 and (min_log2fc or alternative in ("greater", "less")):
            raise ValueError(
                f"{model.term!r} has {model.n_tested} columns in the design, so its effect has no one size or sign. "
                "Leave out min_log2fc= and alternative=, or test two levels, as in contrast=(column, level, reference)."
            )
    samples.check_row_sums(table.tested)
    fits = fit_table(table.values, models, size_factors, min_reads)
    return [_test(table, fit, alternative, min_log2fc) for fit in fits]


def _test(table: SampleTable, fit: RegressionFit, alternative: str, min_log2fc: float) -> TestResult:
    counts, model = table.tested, fit.model
    is_testable, v = fit.has_reads[table.mask], fit.variances_of(table.mask)
    columns, samples_kept = without_bystanders(of_contrast(model, fit.log_depths))
    results = _test_rows(counts[is_testable][:, samples_kept], v, columns, min_log2fc * np.log(2) * model.unit)

    tested = _as_tested(results, v if model.random is None else v[..., 0], is_testable, model, alternative)
    _warn_of_unconverged(table.names[table.mask][np.isnan(tested.pvalue)])
    shifts = np.full(len(counts), fit.log_shift / np.log(2) / model.unit)
    return replace(tested, shift=shifts, mean_count=(counts / np.exp(fit.log_depths)).mean(axis=1))


def _test_rows(counts: Ints, v: Floats, columns: Columns, threshold: float) -> Floats:
    """`tails.RESULTS` by rows."""
    out = np.full((len(counts), len(tails.RESULTS)), np.nan)

    def work(rows: slice) -> None:
        own = counts[rows].astype(float, order="C")
        tails.test_rows(own, v[rows], columns, threshold, workspace_for(columns), out[rows])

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
        log2fc_se=standard_errors(log2fc, low, high),
        statistic=of_all_rows(scores.of_tails(results[tails.ABOVE_0], results[tails.BELOW_0])),
        comparison=model.comparison,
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
