"""One call of a tool, from the sheets to each one's adjusted results."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from discfdr._anndata import diagnostics
from discfdr._anndata.cells import tests as cell_tests
from discfdr._anndata.depth.diagnostics import check_depths
from discfdr._anndata.options import Options
from discfdr._anndata.plan import Plan
from discfdr._anndata.study import Study
from discfdr._anndata.summed import tests as summed_tests
from discfdr._design.sheet import Sheet
from discfdr._errors import is_number
from discfdr._fdr.plans import Adjustment
from discfdr._frame.adjusting import adjust
from discfdr._frame.columns import naming_rows
from discfdr._frame.diagnostics import Diagnostics
from discfdr._frame.ownership import COVERAGE, DOMINANT
from discfdr._frame.results import as_frame
from discfdr._parallel import with_progress
from discfdr._types import Floats
from discfdr._warnings import DiscfdrWarning

Results = dict[str, pd.DataFrame]
"""By the title of the sheet: the result columns for the genes of the mask, and the ``direction`` of the statistic."""


def compare(studies: list[Study]) -> Results:
    results: Results = {}
    notes = Diagnostics()
    for study in studies:
        diagnostics.check_design(study)
        check_depths(study)
        own = test_and_adjust(study, notes)
        if study.plan.other_factors:
            diagnostics.check_guess(study, own, _by_the_other_guess(study))
        results |= own
    notes.give()
    return results


def test_and_adjust(study: Study, notes: Diagnostics) -> Results:
    results = {}
    for sheet, tested in with_progress(zip(study.sheets, _tested(study), strict=True), len(study.sheets), "groups"):
        notes.subject = f"the group {sheet.title!r}"
        if study.plan.matches_without_dominant:
            tested[DOMINANT] = study.is_dominant[study.mask]
        if study.options.uses_coverage:
            tested[COVERAGE] = _coverage(study, sheet)
        results[sheet.title] = adjusted(tested, study.options, notes)
    return results


def _tested(study: Study) -> Iterator[pd.DataFrame]:
    genes = pd.DataFrame(index=study.source.genes[study.mask])
    with naming_rows(genes, slice(None), "Cannot test the genes"):
        for tested in cell_tests.wilcoxon(study) if study.plan.route == "sparse ranks" else summed_tests.run(study):
            direction = np.sign(np.asarray(tested.log2fc)) if tested.direction is None else tested.direction
            yield as_frame(genes.index, replace(tested, direction=direction), [*study.test_columns, "direction"])


def _coverage(study: Study, sheet: Sheet) -> Floats:
    """Each tested gene's reads, or without counts its rows that are not 0."""
    if study.plan.matrix in ("counts", "fractional counts"):
        counts = study.surveyed.counts if study.surveyed else None
        sums = study.sums.of(sheet, counts or study.source, "counts")
    else:
        sums = study.sums.of(sheet, study.source, "detected")
    return sums.sum(axis=0)[study.mask].astype(float)


def _by_the_other_guess(study: Study) -> Results:
    """Empty if that cannot run, as when a cell has no reads."""
    exact = False if study.options.method.ranks_cells else None
    options = replace(study.options, size_factors=study.plan.other_factors, exact=exact)
    plan = Plan.of(options, study.surveyed, study.labelled_sheets[0])
    with warnings.catch_warnings(action="ignore", category=DiscfdrWarning):
        try:
            return test_and_adjust(replace(study, options=options).planned(plan, study.labelled_sheets), Diagnostics())
        except ValueError:
            return {}


def adjusted(tested: pd.DataFrame, options: Options, notes: Diagnostics) -> pd.DataFrame:
    tested.attrs = {}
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
        diagnostics=notes,
    )
