"""The tests that take two counts and what they are out of, from the columns that the call lists."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from discfdr._design.sheet import Sheet
from discfdr._errors import is_number
from discfdr._frame.call import Call
from discfdr._frame.columns import Reader, as_labels
from discfdr._frame.margins import Margin, as_pair, column_sum
from discfdr._frame.overdispersion import FOR_ALLELES, FOR_COUNTS, FOR_PROPORTIONS, Summed, check_overdispersion
from discfdr._methods import betabinom as betabinom_test
from discfdr._methods import effect
from discfdr._methods import fisher as fisher_tests
from discfdr._methods.binomial import against_binomial, against_rate, two_rates
from discfdr._methods.table import METHODS
from discfdr._models.failures import check_coverage, check_failures
from discfdr._types import Columns, Groups, Ints, Pair


def _exactly_one(test: str, meaning: str, **arguments: object) -> None:
    if sum(value is not None for value in arguments.values()) != 1:
        raise ValueError(f"{test}() needs exactly one of {' and '.join(arguments)}: {meaning}.")


def fisher(call: Call, a: Columns, b: Columns, *, totals: Pair | None, failures: Pair | None) -> pd.DataFrame:
    (margin_a, margin_b), (labels_a, labels_b) = Margin.of_both(totals, failures), call.two_groups(a, b)
    arrays = (*margin_a.read(call, labels_a), *margin_b.read(call, labels_b))
    call.claim("log2fc")
    with call.complete_rows(*arrays) as (count_a, total_a, count_b, total_b):
        groups = Summed(labels_a, margin_a, count_a, total_a), Summed(labels_b, margin_b, count_b, total_b)
        has_fixed_totals = margin_a.value is None or is_number(margin_a.value)
        check_overdispersion(call, FOR_COUNTS if has_fixed_totals else FOR_PROPORTIONS, *groups)
        if failures is not None:
            check_coverage(np.stack([count_a, count_b]), np.stack([total_a, total_b]))
        return call.write(fisher_tests.fisher(count_a, total_a, count_b, total_b, call.alternative))


def cmh(call: Call, a: Columns, b: Columns, *, totals: Pair | None, failures: Pair | None) -> pd.DataFrame:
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
        return call.write(fisher_tests.cmh(count_a, total_a, count_b, total_b, call.alternative))


def binomial(call: Call, a: Columns, b: Columns, *, n: Columns, p: float | Hashable) -> pd.DataFrame:
    _exactly_one("binomial", "the other count, or the number of trials", b=b, n=n)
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


def poisson(call: Call, a: Columns, b: Columns, *, rate: Columns, exposures: Pair | None) -> pd.DataFrame:
    _exactly_one("poisson", "the other count, or the expected one", b=b, rate=rate)
    call.claim("log2fc")
    if b is not None:
        return _two_counts(call, call.two_groups(a, b), exposures)
    if exposures is not None:
        raise ValueError("exposures compare a with b. For one column, multiply the exposure into rate.")
    labels = as_labels(call.frame, a, "a")
    with call.complete_rows(call.summed_counts(labels), call.reals_or_constant(rate, "rate")) as (count, mean):
        tested = against_rate(count, mean, call.alternative)
        check_overdispersion(call, FOR_COUNTS, Summed(labels, Margin("rate", rate), count))
        return call.write(tested)


def _two_counts(call: Call, groups: tuple[list[Hashable], list[Hashable]], exposures: Pair | None) -> pd.DataFrame:
    counts = [call.summed_counts(labels) for labels in groups]
    given = [column_sum(call.frame, x) for x in groups] if exposures is None else as_pair(exposures, "exposures")
    sizes = [call.reals_or_constant(size, "exposures") for size in given]
    with call.complete_rows(*counts, *sizes) as (a, b, exposure_a, exposure_b):
        tested = two_rates(a, exposure_a, b, exposure_b, call.alternative)
        margin_a, margin_b = (Margin("exposures", size) for size in given)
        check_overdispersion(call, FOR_COUNTS, Summed(groups[0], margin_a, a), Summed(groups[1], margin_b, b))
        return call.write(tested)


def betabinom(
    call: Call,
    a: Columns,
    b: Columns,
    *,
    totals: Pair | None,
    failures: Pair | None,
    dispersion: Columns,
    blocks: Groups | None,
) -> pd.DataFrame:
    meaning = "the columns of all reads, or of the other reads (the unmethylated ones), as a pair for a and b"
    _exactly_one("betabinom", meaning, totals=totals, failures=failures)
    (labels_a, labels_b), (margin_a, margin_b) = call.two_groups(a, b), Margin.of_both(totals, failures)
    margins = _margins(call, "a", labels_a, margin_a) | _margins(call, "b", labels_b, margin_b)
    sheet = call.sheet(a, b, blocks).for_model(estimates_dispersion=dispersion is None)
    successes, reads = _by_replicate(call, sheet, margins)
    given = None if dispersion is None else call.reals_or_constant(dispersion, "dispersion", high=1)
    call.claim(*METHODS["betabinom"].columns, inputs=[dispersion])
    with call.complete_rows(successes, reads) as (successes, reads):
        if failures is not None:
            check_failures(successes, reads, sheet.in_a, sheet.labels)
        rho = None if given is None else given[call.rows]
        return call.write(
            betabinom_test.betabinom(successes, reads, sheet, alternative=call.alternative, dispersion=rho)
        )


def _margins(call: Call, name: str, labels: list[Hashable], margin: Margin) -> dict[Hashable, Margin]:
    margins = margin.for_each(call.frame, len(labels))
    if (n_given := 0 if margin.value is None else len(margins)) != len(labels):
        raise ValueError(
            f"{name} has {len(labels)} columns, and its {margin.argument} have {n_given}. "
            "List one for each replicate, in the same order."
        )
    return dict(zip(labels, margins, strict=True))


def _by_replicate(call: Call, sheet: Sheet, margins: dict[Hashable, Margin]) -> tuple[Ints, Ints]:
    """Successes and reads. A missing value is no reads."""
    columns = []
    for label in sheet.labels:
        reader = Reader(call.frame)
        columns.append([values * ~reader.missing for values in margins[label].read(reader, [label])])
    successes, reads = (np.column_stack(values) for values in zip(*columns, strict=True))
    successes, reads = betabinom_test.in_complete_blocks(successes, reads, sheet)
    call.labels += sheet.labels
    call.missing |= ~reads.any(axis=1)
    return successes, reads
