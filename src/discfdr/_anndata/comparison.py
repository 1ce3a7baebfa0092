"""One call of a tool, from the groups to each one's adjusted results."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from discfdr._anndata import cautions
from discfdr._anndata.cells import tests as cell_tests
from discfdr._anndata.contrast import Contrast
from discfdr._anndata.depth import cautions as depth_cautions
from discfdr._anndata.matrix.sums import sum_by_label
from discfdr._anndata.options import COVERAGE, Options
from discfdr._anndata.study import Study
from discfdr._anndata.summed.tests import SummedTests
from discfdr._errors import is_number
from discfdr._fdr.plans import Adjustment
from discfdr._frame.adjusting import adjust
from discfdr._frame.cautions import Cautions
from discfdr._parallel import with_progress
from discfdr._types import Ints
from discfdr._warnings import DiscfdrWarning


def compare(study: Study, groups: list[int], reference: int | None) -> dict[str, pd.DataFrame]:
    """For each group, the result columns for the genes of the mask, and the ``direction`` of the statistic."""
    contrasts, notes = [study.contrast(group, reference) for group in groups], Cautions()
    cautions.check_design(study, contrasts)
    depth_cautions.check_depths(study, contrasts)
    results = test_and_adjust(study, contrasts, notes)
    notes.give()
    if study.plan.other_factors:
        cautions.check_guess(study, results, _by_the_other_guess(study, groups, reference))
    return results


def test_and_adjust(study: Study, contrasts: list[Contrast], notes: Cautions) -> dict[str, pd.DataFrame]:
    is_sparse = study.plan.route == "sparse ranks"
    tests, results = cell_tests.wilcoxon(study, contrasts) if is_sparse else SummedTests(study).test(contrasts), {}
    by_unit = _coverage(study) if study.options.uses_coverage else None
    for contrast, tested in with_progress(zip(contrasts, tests, strict=True), len(contrasts), "groups"):
        notes.subject = f"the group {contrast.name!r}"
        if by_unit is not None:
            tested[COVERAGE] = by_unit[contrast.side >= 0].sum(axis=0).astype(float)
        results[contrast.name] = _adjusted(tested, study.options, notes)
    return results


def _coverage(study: Study) -> Ints:
    """Units by tested genes: the reads, or without counts the rows that are not 0."""
    has_counts = study.plan.matrix in ("counts", "fractional counts")
    source = (study.surveyed.counts if study.surveyed and has_counts else None) or study.source
    return sum_by_label(source, study.units.of_cell, len(study.units.labels), detected=not has_counts)[:, study.mask]


def _by_the_other_guess(study: Study, groups: list[int], reference: int | None) -> dict[str, pd.DataFrame]:
    """Empty if that cannot run, as when a cell has no reads."""
    exact = False if study.options.test == "wilcoxon" else None
    with warnings.catch_warnings(action="ignore", category=DiscfdrWarning):
        try:
            other = replace(study, options=replace(study.options, size_factors=study.plan.other_factors, exact=exact))
            return test_and_adjust(other, [other.contrast(group, reference) for group in groups], Cautions())
        except ValueError:
            return {}


def _adjusted(tested: pd.DataFrame, options: Options, notes: Cautions) -> pd.DataFrame:
    tested.attrs = {}
    if "direction" not in tested:
        tested["direction"] = np.sign(tested["log2fc"])
    if is_number(options.pi0):
        tested["pi0"] = np.full(len(tested), options.pi0, float)
    elif options.pi0 is not None:
        tested = tested.discfdr.pi0(options.pi0, untestable=options.untestable)
    share, plan = options.pi0 if is_number(options.pi0) else "auto", Adjustment.of(options.corr_method, options.alpha)
    return adjust(
        tested,
        plan,
        pi0=share,
        covariate=COVERAGE if options.uses_coverage else None,
        by=None,
        untestable=options.untestable,
        prefix="",
        suffix="",
        cautions=notes,
    )
