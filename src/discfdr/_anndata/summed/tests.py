"""The tests that run on a table of genes by samples, or by groups and strata."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from discfdr._anndata.cells import tests as cell_tests
from discfdr._anndata.depth import thinning
from discfdr._anndata.matrix.recovery import unlogged
from discfdr._anndata.matrix.sums import Summand
from discfdr._anndata.plan import Plan
from discfdr._anndata.study import Study
from discfdr._anndata.summed.names import given_factors, with_unique_names
from discfdr._arrays import widened
from discfdr._design.sheet import Sheet
from discfdr._errors import refuse
from discfdr._methods.samples import SampleTable, log2_mean_ratio
from discfdr._models import size_factors
from discfdr._nulls.permutations.arrangements import GroupSizes
from discfdr._nulls.testing import TestResult
from discfdr._types import Floats


def run(study: Study) -> Iterator[TestResult]:
    if study.options.method.reads == "detection" and study.options.matches:
        return _on_expected_detection(study)
    return (_on_sums(study, sheet) for sheet in study.sheets)


def _test(study: Study, table: SampleTable, sheet: Sheet, **options: object) -> TestResult:
    method = study.options.method
    design = study.model(sheet) if "covariates" in method.takes else with_unique_names(sheet)
    options |= {name: getattr(study.plan, name) for name in ("exact", "seed") if name in method.options}
    return method.run(table, design, alternative=study.options.alternative, **options, **study.options.test_options)


def _on_expected_detection(study: Study) -> Iterator[TestResult]:
    """The cells that would show each tested gene at equal depth."""
    genes = study.source.genes[study.mask]
    for sheet, expected in zip(study.sheets, cell_tests.matched_detection(study), strict=True):
        table = SampleTable(expected[:, sheet.replicates.part], genes, slice(None), sheet.by_replicate())
        yield _test(study, table, sheet)


def _on_sums(study: Study, sheet: Sheet) -> TestResult:
    plan, method, samples = study.plan, study.options.method, with_unique_names(sheet)
    summand: Summand = "detected" if method.reads == "detection" else "counts"
    sums = study.sums.of(sheet, study.tested_source, "values" if plan.route == "table of values" else summand).T
    table = SampleTable(sums, study.source.genes, study.mask, sheet.by_replicate())
    factors, shares = plan.size_factors, study.depths(sheet).kept_shares() if plan.depth == "matched" else np.ones(1)
    if plan.depth == "matched":
        table = replace(table, values=thinning.thin_table(sums, table.names, samples, shares, plan.seed))

    if not (factors is None or isinstance(factors, str)):
        factors = pd.Series(given_factors(study.labels, sheet, factors) * shares, samples.labels)
    elif factors == "total" and plan.depth == "matched" and plan.matrix == "normalised":
        # The column sums are not the depths, since the values may be those of some genes only.
        depths = shares * sheet.by_replicate(study.contents.depths)
        factors = pd.Series(np.where(depths > 0, depths, 1), samples.labels)

    if method.reads != "values":
        return _test(study, table, sheet, **({"size_factors": factors} if method.estimates_dispersion else {}))
    if factors is None:
        return _test(study, _as_they_are(table, plan), sheet)
    return _test(study, _per_million(table, size_factors.depths(table.values, samples.labels, factors)), sheet)


def _per_million(table: SampleTable, depths: Floats) -> SampleTable:
    """Of the reads of a typical sample."""
    total = max(table.values.sum(), 1)
    values = table.values / (depths * (total / depths.sum())) * 1e6
    return replace(table, values=values, log2fc=partial(log2_mean_ratio, one_read=1e6 * len(depths) / total))


def _as_they_are(table: SampleTable, plan: Plan) -> SampleTable:
    def log2fc(values: Floats, sizes: GroupSizes) -> Floats:
        if plan.matrix == "signed":
            return np.full(len(values), np.nan)
        return log2_mean_ratio(unlogged(values, plan.log_base), sizes)

    values = table.values
    values = widened(values.ravel()).reshape(values.shape) if values.dtype == np.float32 else values
    refuse((np.abs(values[table.mask]) > 1e300).any(axis=1), "a value is past the limit of 10³⁰⁰. Rescale the values")
    return replace(table, values=values + 0.0, log2fc=log2fc)  # adding 0 turns -0 into 0
