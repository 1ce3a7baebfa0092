"""The binomial test, and the Poisson tests, whose form for two counts is a binomial one."""

import numpy as np

from discfdr._design.sheet import Sheet
from discfdr._errors import refuse
from discfdr._methods import effect
from discfdr._methods.samples import SampleTable
from discfdr._nulls.counts.ratio import BINOM, POISSON, RatioNulls
from discfdr._nulls.testing import TestResult, evaluate
from discfdr._types import Floats, Ints


def against_binomial(a: Ints, n: Ints, p: Floats, alternative: str, log2fc: Floats) -> TestResult:
    refuse(
        ((p == 0) & (a > 0)) | ((p == 1) & (a < n)),
        "its counts are impossible when p is 0 or 1, or an exposure is 0. Correct that value or leave the row out",
    )
    return evaluate(*RatioNulls.distinct(BINOM, alternative, [n, p]), a, log2fc)


def against_rate(count: Ints, mean: Floats, alternative: str) -> TestResult:
    refuse((mean == 0) & (count > 0), "its count is impossible at a rate of 0. Correct the rate or leave the row out")
    return evaluate(*RatioNulls.distinct(POISSON, alternative, [mean]), count, effect.log2_over_expected(count, mean))


def two_rates(a: Ints, exposure_a: Floats, b: Ints, exposure_b: Floats, alternative: str) -> TestResult:
    exposure = exposure_a + exposure_b
    refuse((exposure == 0) & (a + b > 0), "it has counts but no exposure. Correct the exposures")
    share = np.divide(exposure_a, exposure, out=np.full(len(a), 0.5), where=exposure > 0)
    return against_binomial(a, a + b, share, alternative, effect.log2_rate_ratio(a, b, exposure_a, exposure_b))


def of_sums(table: SampleTable, _: Sheet, *, alternative: str) -> TestResult:
    """Each group is one column, and its reads are its exposure."""
    a, b = table.tested.T.copy()
    exposure_a, exposure_b = (np.full(len(a), float(total)) for total in table.values.sum(axis=0))
    return two_rates(a, exposure_a, b, exposure_b, alternative)
