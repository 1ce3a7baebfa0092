"""Fisher's exact test, and its stratified form."""

import numpy as np
import pandas as pd

from discfdr._arrays import number_distinct
from discfdr._errors import is_number
from discfdr._frame.call import Call
from discfdr._frame.margins import Margin
from discfdr._frame.overdispersion import FOR_COUNTS, FOR_PROPORTIONS, Summed, check_overdispersion
from discfdr._methods import effect
from discfdr._models.failures import check_coverage
from discfdr._nulls.counts.ratio import HYPERGEOM, RatioNulls
from discfdr._nulls.counts.stratified import StratifiedNull
from discfdr._nulls.testing import evaluate, single_nulls
from discfdr._types import Columns, Pair


def fisher(call: Call, a: Columns, b: Columns, *, totals: Pair | None, failures: Pair | None = None) -> pd.DataFrame:
    (margin_a, margin_b), (labels_a, labels_b) = Margin.of_both(totals, failures), call.two_groups(a, b)
    arrays = (*margin_a.read(call, labels_a), *margin_b.read(call, labels_b))
    call.claim("log2fc")
    with call.complete_rows(*arrays) as (count_a, total_a, count_b, total_b):
        groups = Summed(labels_a, margin_a, count_a, total_a), Summed(labels_b, margin_b, count_b, total_b)
        has_fixed_totals = margin_a.value is None or is_number(margin_a.value)
        check_overdispersion(call, FOR_COUNTS if has_fixed_totals else FOR_PROPORTIONS, *groups)
        if failures is not None:
            check_coverage(np.stack([count_a, count_b]), np.stack([total_a, total_b]))
        log2fc = effect.log2_rate_ratio(count_a, count_b, total_a, total_b)
        nulls, codes = RatioNulls.distinct(HYPERGEOM, call.alternative, [total_a + total_b, total_a, count_a + count_b])
        return call.write(evaluate(nulls, codes, count_a, log2fc))


def cmh(call: Call, a: Columns, b: Columns, *, totals: Pair | None, failures: Pair | None = None) -> pd.DataFrame:
    margins, groups, arrays = Margin.of_both(totals, failures), call.two_groups(a, b), []
    for name, labels, margin in zip("ab", groups, margins, strict=True):
        per_stratum = margin.for_each(call.frame, len(labels))
        if not len(labels) == len(per_stratum) == len(groups[0]):
            raise ValueError(
                f"a has {len(groups[0])} columns, b has {len(groups[1])} and the {margin.argument} of {name} have "
                f"{len(per_stratum)}. Give each of them one per stratum, in the same order."
            )
        strata = [own.read(call, [label]) for label, own in zip(labels, per_stratum, strict=True)]
        arrays += [np.column_stack(columns) for columns in zip(*strata, strict=True)]
    call.claim("log2fc")
    with call.complete_rows(*arrays) as (count_a, total_a, count_b, total_b):
        if failures is not None:  # stratum by stratum, as their rates may differ
            check_coverage(np.stack([count_a.ravel(), count_b.ravel()]), np.stack([total_a.ravel(), total_b.ravel()]))
        tables = np.stack([total_a + total_b, total_a, count_a + count_b], axis=2)
        alike, examples = number_distinct(list(tables.reshape(len(tables), 3 * len(groups[0])).T))
        nulls, codes = single_nulls(lambda row: _stratified_null(tables[row].tolist(), call.alternative), examples)
        log2fc = effect.log2_stratified_ratio(count_a, count_b, total_a, total_b)
        return call.write(evaluate(nulls, codes[alike], count_a.sum(axis=1), log2fc))


def _stratified_null(strata: list[list[int]], alternative: str) -> StratifiedNull:
    filled = sorted((total, marked, drawn) for total, marked, drawn in strata if total)
    return StratifiedNull(tuple(filled) or ((0, 0, 0),), alternative)
