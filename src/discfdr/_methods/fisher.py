"""Fisher's exact test, and its stratified form."""

from dataclasses import replace

import numpy as np

from discfdr._arrays import number_distinct
from discfdr._design.sheet import Sheet
from discfdr._methods import effect
from discfdr._methods.samples import SampleTable
from discfdr._nulls.counts.ratio import HYPERGEOM, RatioNulls
from discfdr._nulls.counts.stratified import StratifiedNull
from discfdr._nulls.testing import TestResult, evaluate, single_nulls
from discfdr._types import Ints


def fisher(a: Ints, total_a: Ints, b: Ints, total_b: Ints, alternative: str) -> TestResult:
    nulls, codes = RatioNulls.distinct(HYPERGEOM, alternative, [total_a + total_b, total_a, a + b])
    return evaluate(nulls, codes, a, effect.log2_rate_ratio(a, b, total_a, total_b))


def cmh(a: Ints, total_a: Ints, b: Ints, total_b: Ints, alternative: str) -> TestResult:
    """For rows by strata."""
    tables = np.stack([total_a + total_b, total_a, a + b], axis=2)
    alike, examples = number_distinct(list(tables.reshape(len(tables), 3 * a.shape[1]).T))
    nulls, codes = single_nulls(lambda row: _stratified_null(tables[row].tolist(), alternative), examples)
    tested = evaluate(nulls, codes[alike], a.sum(axis=1), effect.log2_stratified_ratio(a, b, total_a, total_b))
    return replace(tested, direction=None)  # that of the fold change


def of_detection(table: SampleTable, sheet: Sheet, *, alternative: str) -> TestResult:
    totals = np.broadcast_to(np.asarray(table.n_cells, np.int64), table.tested.shape)
    arrays = [np.ascontiguousarray(x[:, own]) for own in (sheet.in_a, ~sheet.in_a) for x in (table.tested, totals)]
    test, (a, total_a, b, total_b) = (cmh, arrays) if sheet.is_blocked else (fisher, [x[:, 0] for x in arrays])
    return test(a, total_a, b, total_b, alternative)


def _stratified_null(strata: list[list[int]], alternative: str) -> StratifiedNull:
    filled = sorted((total, marked, drawn) for total, marked, drawn in strata if total)
    return StratifiedNull(tuple(filled) or ((0, 0, 0),), alternative)
