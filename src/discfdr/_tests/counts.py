"""Exact tests on one or two counts per row. Counts are int64 arrays that the caller has checked."""

import numpy as np

from discfdr._errors import refuse
from discfdr._grouping import number_distinct
from discfdr._nulls import ratio
from discfdr._nulls.collection import Nulls
from discfdr._nulls.stratified import StratifiedNull
from discfdr._tests import effect
from discfdr._tests.result import Tested, evaluate, single_nulls
from discfdr._types import Floats, Ints


def _against(law: ratio.RatioLaw, parameters: list[Floats], a: Ints, alternative: str, log2fc: Floats) -> Tested:
    nulls, codes = ratio.RatioNulls.distinct(law, alternative, parameters)
    del parameters  # the next arrays reuse their memory, which is much faster than getting more
    return evaluate(Nulls((nulls,)), codes, a, log2fc)


def fisher(a: Ints, b: Ints, total_a: Ints, total_b: Ints, alternative: str) -> Tested:
    log2fc = effect.log2_rate_ratio(a, b, total_a, total_b)
    return _against(ratio.HYPERGEOM, [total_a + total_b, total_a, a + b], a, alternative, log2fc)


def _binomial(a: Ints, n: Ints, p: Floats, alternative: str, log2fc: Floats) -> Tested:
    refuse(
        ((p == 0) & (a > 0)) | ((p == 1) & (a < n)),
        "its counts are impossible when p is 0 or 1, or an exposure is 0. Correct that value or leave the row out",
    )
    return _against(ratio.BINOM, [n, p], a, alternative, log2fc)


def binomial_of_total(a: Ints, n: Ints, p: Floats, alternative: str) -> Tested:
    return _binomial(a, n, p, alternative, effect.log2_over_expected(a, n * p))


def binomial(a: Ints, b: Ints, p: Floats, alternative: str) -> Tested:
    return _binomial(a, a + b, p, alternative, effect.log2_rate_ratio(a, b, p, 1 - p))


def poisson_two_sample(a: Ints, b: Ints, exposure_a: Floats, exposure_b: Floats, alternative: str) -> Tested:
    exposure = exposure_a + exposure_b
    refuse((exposure == 0) & (a + b > 0), "it has counts but no exposure. Correct the exposures")
    share = np.divide(exposure_a, exposure, out=np.full(len(a), 0.5), where=exposure > 0)
    return _binomial(a, a + b, share, alternative, effect.log2_rate_ratio(a, b, exposure_a, exposure_b))


def poisson(a: Ints, rate: Floats, alternative: str) -> Tested:
    refuse((rate == 0) & (a > 0), "its count is impossible at a rate of 0. Correct the rate or leave the row out")
    return _against(ratio.POISSON, [rate], a, alternative, effect.log2_over_expected(a, rate))


def cmh(a: Ints, b: Ints, total_a: Ints, total_b: Ints, alternative: str) -> Tested:
    """Each array has one column per stratum."""
    margins = np.stack([total_a + total_b, total_a, a + b], axis=2)
    rows, examples = number_distinct(list(margins.reshape(len(a), 3 * a.shape[1]).T))
    nulls, codes = single_nulls(
        lambda row: StratifiedNull(tuple(sorted(map(tuple, margins[row].tolist()))), alternative), examples
    )
    log2fc = effect.log2_stratified_ratio(a, b, total_a, total_b)
    return evaluate(Nulls((nulls,)), codes[rows], a.sum(axis=1), log2fc)
