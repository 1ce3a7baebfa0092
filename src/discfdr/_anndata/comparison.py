"""One call of a tool, from the groups to each one's adjusted results."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from discfdr._anndata import cautions
from discfdr._anndata.cell_wilcoxon import CellWilcoxon
from discfdr._anndata.contrast import Contrast
from discfdr._anndata.options import TESTS, Options
from discfdr._anndata.study import Study
from discfdr._anndata.summed import SummedTests
from discfdr._errors import is_number
from discfdr._fdr.plans import Adjustment
from discfdr._frame.adjusting import adjust
from discfdr._frame.cautions import Cautions
from discfdr._parallel import with_progress


def compare(study: Study, groups: list[int], reference: int | None) -> dict[str, pd.DataFrame]:
    """For each group, the result columns for the genes of the mask, and the ``direction`` of the statistic."""
    ranks_cells = _ranks_cells(study)
    if TESTS[study.options.test].sample_key and study.options.sample_key is None and not ranks_cells:
        study.take_rows_as_replicates()
    contrasts = [study.contrast(group, reference) for group in groups]
    cautions.check_replicates(study, contrasts)
    cautions.check_strata(study, contrasts)
    cautions.check_depths(study, contrasts)
    results, notes = {}, Cautions()
    pairs = zip(
        contrasts, _test(study, contrasts, ranks_cells=ranks_cells, against_rest=reference is None), strict=True
    )
    for contrast, tested in with_progress(pairs, len(contrasts), "groups"):
        notes.subject = f"the group {contrast.name!r}"
        results[contrast.name] = _adjusted(tested, study.options, notes)
    notes.give()
    return results


def _ranks_cells(study: Study) -> bool:
    """Whether the test is Wilcoxon's on the sparse matrix. Samples, pairs and other size factors go through a table."""
    options = study.options
    are_pairs = options.strata is not None and study.units.n_cells.max() == 1
    if options.test != "wilcoxon" or options.sample_key is not None or are_pairs:
        return False
    factors = study.test_options["size_factors"]
    by_total = isinstance(factors, str) and factors == "total"
    return factors is None or (by_total and (study.has_cells or not study.survey.are_counts))


def _test(study: Study, contrasts: list[Contrast], *, ranks_cells: bool, against_rest: bool) -> Iterator[pd.DataFrame]:
    if not ranks_cells:
        return SummedTests(study).test(contrasts)
    reads_counts = study.survey.are_counts or study.options.matches
    divisors = study.own_depths if reads_counts else np.ones(len(study.used))
    return CellWilcoxon(study, divisors).test(contrasts, against_rest=against_rest)


def _adjusted(tested: pd.DataFrame, options: Options, notes: Cautions) -> pd.DataFrame:
    tested.attrs = {}
    if "direction" not in tested:
        tested["direction"] = np.sign(tested["log2fc"])
    if is_number(options.pi0):
        tested["pi0"] = np.full(len(tested), options.pi0, float)
    elif options.pi0 is not None:
        tested = tested.discfdr.pi0(options.pi0, untestable=options.untestable)
    share, plan = options.pi0 if is_number(options.pi0) else "auto", Adjustment.of(options.corr_method, options.alpha)
    return adjust(tested, plan, pi0=share, by=None, untestable=options.untestable, prefix="", suffix="", cautions=notes)
