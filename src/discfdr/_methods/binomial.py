"""The binomial test, and the Poisson tests, whose form for two counts is a binomial one."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from discfdr._errors import refuse
from discfdr._frame.call import Call, exactly_one
from discfdr._frame.columns import as_labels
from discfdr._frame.margins import Margin, as_pair, column_sum
from discfdr._frame.overdispersion import FOR_ALLELES, FOR_COUNTS, Summed, check_overdispersion
from discfdr._methods import effect
from discfdr._nulls.counts.ratio import BINOM, POISSON, RatioNulls
from discfdr._nulls.testing import TestResult, evaluate
from discfdr._types import Columns, Floats, Ints, Pair


def against_binomial(a: Ints, n: Ints, p: Floats, alternative: str, log2fc: Floats) -> TestResult:
    refuse(
        ((p == 0) & (a > 0)) | ((p == 1) & (a < n)),
        "its counts are impossible when p is 0 or 1, or an exposure is 0. Correct that value or leave the row out",
    )
    return evaluate(*RatioNulls.distinct(BINOM, alternative, [n, p]), a, log2fc)


def binomial(call: Call, a: Columns, b: Columns, *, n: Columns, p: float | Hashable) -> pd.DataFrame:
    exactly_one("binomial", "the other count, or the number of trials", b=b, n=n)
    call.claim("log2fc")
    if b is None:
        labels, margin = as_labels(call.frame, a, "a"), Margin("n", n)
        successes, trials = margin.read(call, labels)
    else:
        labels, others = call.two_groups(a, b)
        margin = Margin("failures", others)
        successes, failures = call.summed_counts(labels), call.summed_counts(others)
        trials = successes + failures
    with call.complete_rows(successes, trials, call.reals_or_constant(p, "p", high=1)) as (successes, trials, chance):
        groups = [Summed(labels, margin, successes, trials)]
        if b is not None and len(others) != len(labels):  # no pairs, so each list stands alone
            groups.append(Summed(others, Margin("failures", labels), trials - successes, trials))
        check_overdispersion(call, FOR_ALLELES, *groups)
        if b is None:
            log2fc = effect.log2_over_expected(successes, trials * chance)
        else:
            log2fc = effect.log2_rate_ratio(successes, trials - successes, chance, 1 - chance)
        return call.write(against_binomial(successes, trials, chance, call.alternative, log2fc))


def poisson(call: Call, a: Columns, b: Columns, *, rate: Columns = None, exposures: Pair | None) -> pd.DataFrame:
    exactly_one("poisson", "the other count, or the expected one", b=b, rate=rate)
    call.claim("log2fc")
    if b is not None:
        return _two_counts(call, call.two_groups(a, b), exposures)
    if exposures is not None:
        raise ValueError("exposures compare a with b. For one column, multiply the exposure into rate.")
    labels = as_labels(call.frame, a, "a")
    arrays = call.summed_counts(labels), call.reals_or_constant(rate, "rate")
    with call.complete_rows(*arrays) as (count, mean):
        refuse(
            (mean == 0) & (count > 0), "its count is impossible at a rate of 0. Correct the rate or leave the row out"
        )
        check_overdispersion(call, FOR_COUNTS, Summed(labels, Margin("rate", rate), count))
        nulls, codes = RatioNulls.distinct(POISSON, call.alternative, [mean])
        return call.write(evaluate(nulls, codes, count, effect.log2_over_expected(count, mean)))


def _two_counts(call: Call, groups: tuple[list[Hashable], list[Hashable]], exposures: Pair | None) -> pd.DataFrame:
    counts = [call.summed_counts(labels) for labels in groups]
    given = [column_sum(call.frame, x) for x in groups] if exposures is None else as_pair(exposures, "exposures")
    sizes = [call.reals_or_constant(size, "exposures") for size in given]
    with call.complete_rows(*counts, *sizes) as (a, b, exposure_a, exposure_b):
        exposure = exposure_a + exposure_b
        refuse((exposure == 0) & (a + b > 0), "it has counts but no exposure. Correct the exposures")
        margin_a, margin_b = (Margin("exposures", size) for size in given)
        check_overdispersion(call, FOR_COUNTS, Summed(groups[0], margin_a, a), Summed(groups[1], margin_b, b))
        share = np.divide(exposure_a, exposure, out=np.full(len(a), 0.5), where=exposure > 0)
        log2fc = effect.log2_rate_ratio(a, b, exposure_a, exposure_b)
        return call.write(against_binomial(a, a + b, share, call.alternative, log2fc))
