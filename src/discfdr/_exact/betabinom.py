"""The beta-binomial test of equal proportions, for replicates."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from discfdr._errors import refuse
from discfdr._exact import dispersion as dispersions
from discfdr._exact import effect, likelihoods, samples
from discfdr._exact.call import Call, exactly_one
from discfdr._exact.margins import Margin
from discfdr._frame.columns import Reader
from discfdr._nulls.averaged import BETABINOM, AveragedNulls
from discfdr._nulls.testing import evaluate
from discfdr._types import Columns, Floats, Ints, Pair


def betabinom(
    call: Call, a: Columns, b: Columns, *, totals: Pair | None, failures: Pair | None, dispersion: Columns
) -> pd.DataFrame:
    exactly_one("betabinom", totals=totals, failures=failures)
    groups, margins = call.two_groups(a, b), Margin.of_both(totals, failures)
    (x_a, n_a), (x_b, n_b) = map(_read_side, (call, call), "ab", groups, margins)
    if dispersion is None and len(groups[0]) == len(groups[1]) == 1:
        raise ValueError(samples.NO_REPLICATES)
    given = [] if dispersion is None else [call.reals_or_constant(dispersion, "dispersion", high=1)]
    call.claim("log2fc", "difference", "dispersion", inputs=[dispersion])

    with call.complete_rows(np.hstack([x_a, x_b, n_a, n_b]), *given) as (table, *given):
        x_a, x_b, n_a, n_b = np.hsplit(table, np.cumsum([len(groups[0]), len(groups[1]), len(groups[0])]))
        a_sum, b_sum, reads_a, reads_b = (side.sum(axis=1) for side in (x_a, x_b, n_a, n_b))
        if given:
            refuse(given[0] == 1, "a dispersion of 1 leaves no information. Give one in [0, 1)")
            rho = np.repeat(given[0][:, None], 4, axis=1)
        else:
            if len(table) and not ((n_a > 0).sum(axis=1) + (n_b > 0).sum(axis=1) > 2).any():
                raise ValueError(samples.NO_REPLICATES)
            rho = _estimated(table, len(groups[0]), (a_sum + b_sum) / (reads_a + reads_b))
        pairs = [(n * (n - 1.0)).sum(axis=1) for n in (n_a, n_b)]
        parameters = [reads_a, reads_b, *pairs, a_sum + b_sum, *rho.T]
        nulls, codes = AveragedNulls.distinct(BETABINOM, samples.by_statistic(call.alternative), parameters)
        above_lowest = np.minimum(a_sum, reads_b - b_sum)
        tested = evaluate(nulls, codes, above_lowest, effect.log2_rate_ratio(a_sum, b_sum, reads_a, reads_b))
        return call.write(replace(tested, dispersion=rho[:, 1], difference=a_sum / reads_a - b_sum / reads_b))


def _read_side(call: Call, name: str, labels: list[Hashable], margin: Margin) -> tuple[Ints, Ints]:
    """Successes and reads, by replicate. A missing value is no reads; a row is missing if the whole side has none."""
    margins, columns = margin.for_each(call.frame, len(labels)), []
    if (n_given := 0 if margin.value is None else len(margins)) != len(labels):
        raise ValueError(
            f"{name} has {len(labels)} columns, and its {margin.argument} have {n_given}. "
            "List one for each replicate, in the same order."
        )
    for label, own in zip(labels, margins, strict=True):
        reader = Reader(call.frame)
        columns.append([values * ~reader.missing for values in own.read(reader, [label])])
    successes, reads = (np.column_stack(values) for values in zip(*columns, strict=True))
    call.labels += labels
    call.missing |= ~reads.any(axis=1)
    return successes, reads


def _estimated(table: Ints, n_first: int, proportions: Floats) -> Floats:
    """Quantiles of ρ. Its prior follows the distance of the row's proportion from 0 or 1."""
    odds = dispersions.quantiles(
        table,
        np.minimum(proportions, 1 - proportions),
        lambda rows, grid, out: likelihoods.betabinom(rows, n_first, grid, out),
    )
    return dispersions.rounded(odds / (1 + odds), 2)
