"""The exact negative binomial test (Chen & Doerge 2012, §5.2)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from discfdr._errors import ItemError
from discfdr._exact import dispersion as dispersions
from discfdr._exact import effect
from discfdr._exact import size_factors as factors
from discfdr._exact.call import Call
from discfdr._grouping import number_distinct
from discfdr._nulls import ratio
from discfdr._nulls.base import NullSet
from discfdr._nulls.collection import Nulls
from discfdr._nulls.negbinom import BumpyNegbinomNull, is_log_concave
from discfdr._nulls.testing import Tested, evaluate, single_nulls
from discfdr._types import Columns, Floats, Ints

# Below this dispersion the sizes r would pass the limit for parameters, and the law is the binomial.
_NO_DISPERSION = 1e-11


def negbinom(
    call: Call, a: Columns, b: Columns, *, dispersion: Columns = None, size_factors: object = None
) -> pd.DataFrame:
    labels_a, labels_b = call.two_groups(a, b)
    labels, split = labels_a + labels_b, [len(labels_a)]
    counts = call.count_matrix(labels)
    if dispersion is None and len(labels) == 2:
        raise ValueError(
            "Without replicates the dispersion cannot be estimated. Pass one from similar data, such as "
            "dispersion=0.1; the p-values are then only as good as that guess."
        )
    given = [] if dispersion is None else [call.reals_or_constant(dispersion, "dispersion")]
    call.claim("log2fc", "dispersion", inputs=[dispersion])
    depths = factors.trimmed(counts[call.rows], labels) if size_factors is None else factors.given(size_factors, labels)
    with call.complete_rows(counts, *given) as (counts, *given):
        (count_a, count_b), (factors_a, factors_b) = np.hsplit(counts, split), np.split(depths, split)
        phi = given[0] if given else dispersions.estimate(count_a, count_b, factors_a, factors_b)
        return call.write(_known(count_a.sum(axis=1), count_b.sum(axis=1), phi, factors_a, factors_b, call.alternative))


def _known(a: Ints, b: Ints, dispersion: Floats, factors_a: Floats, factors_b: Floats, alternative: str) -> Tested:
    """`a` and `b` are the sums over the replicates, whose size factors are given."""
    n, depths = a + b, (factors_a.sum(), factors_b.sum())
    is_binomial = dispersion < _NO_DISPERSION
    r1, r2 = (s.sum() ** 2 / (s**2).sum() / np.where(is_binomial, 1, dispersion) for s in (factors_a, factors_b))
    # q₁/q₂ with the common mean cancelled, which leaves it defined for a total of 0 too.
    mean = n / sum(depths)
    odds = (mean + r2 / depths[1]) / (mean + r1 / depths[0])
    walks = is_log_concave(r1, r2) & ~is_binomial

    def bumpy(rows: Ints) -> tuple[NullSet, Ints]:
        values = [column[rows] for column in (n, r1, r2, odds)]
        alike, examples = number_distinct(values)
        nulls, codes = single_nulls(
            lambda i: BumpyNegbinomNull(int(values[0][i]), values[1][i], values[2][i], values[3][i], alternative),
            examples,
        )
        return nulls, codes[alike]

    def binomial(rows: Ints) -> tuple[NullSet, Ints]:
        return ratio.RatioNulls.distinct(
            ratio.BINOM, alternative, [n[rows], np.full(len(rows), depths[0] / sum(depths))]
        )

    def unimodal(rows: Ints) -> tuple[NullSet, Ints]:
        return ratio.RatioNulls.distinct(ratio.NEGBINOM, alternative, [column[rows] for column in (n, r1, r2, odds)])

    parts: list[NullSet] = []
    codes = np.empty(len(n), np.int64)
    # In the order in which `parsing` would put them.
    for build, marked in ((binomial, is_binomial), (unimodal, walks), (bumpy, ~walks & ~is_binomial)):
        rows = np.flatnonzero(marked)
        try:
            part, positions = build(rows)
        except ItemError as error:
            raise ItemError(rows[error.position], error.problem) from None
        codes[rows] = positions + sum(len(earlier.sizes) for earlier in parts)
        parts.append(part)
    tested = evaluate(Nulls(tuple(parts)), codes, a, effect.log2_rate_ratio(a, b, *depths))
    return replace(tested, dispersion=dispersion)
