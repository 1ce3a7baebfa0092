"""Whether the columns that a test adds up differ by more than the chance of counting."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from discfdr._arrays import ratio_or_0
from discfdr._errors import is_number, shown
from discfdr._frame.columns import Reader, as_labels
from discfdr._frame.margins import Margin
from discfdr._types import Floats, Ints
from discfdr._warnings import ReplicateWarning, warn

FOR_COUNTS = "Use negbinom, with a column for each replicate of both groups."
FOR_PROPORTIONS = "Use betabinom, with the successes and the totals or failures of each replicate."
FOR_ALLELES = (
    "Use negbinom with the two kinds of counts, such as alleles, as a and b, a block for each replicate, and equal "
    "size_factors (or p and 1 − p): see docs/choosing.md."
)


class Summed(NamedTuple):
    """One group of a test."""

    labels: list[Hashable]
    margin: Margin
    counts: Ints
    """Added up over the columns, in the complete rows, as are the trials."""
    trials: Ints | None = None
    """None if the margin is an exposure or a rate."""


def check_overdispersion(reader: Reader, remedy: str, *groups: Summed) -> None:
    for group in groups:
        if len(group.labels) > 1 and _is_overdispersed(*_residuals(_richest_rows(reader, group), group)):
            warn(
                f"The columns {shown(group.labels)} are added up, but differ by more than chance allows, as biological "
                f"replicates do. The test takes that variation for an effect, so it finds false rows. {remedy}",
                ReplicateWarning,
            )
            return


# Scatter shows best where counts are high, and so many rows measure it to a few percent.
_ROWS_FOR_CHECK = 1000


def _richest_rows(reader: Reader, group: Summed) -> pd.DataFrame:
    """Chosen by their sums alone, and with all ties, so that neither their scatter nor their order has a say."""
    rarer = group.counts if group.trials is None else np.minimum(group.counts, group.trials - group.counts)
    least = np.sort(rarer)[-_ROWS_FOR_CHECK] if len(rarer) > _ROWS_FOR_CHECK else 0
    complete = np.flatnonzero(~reader.missing)
    return reader.frame.iloc[complete[rarer >= max(least, 1)]]


def _residuals(rows: pd.DataFrame, group: Summed) -> tuple[Floats, Floats]:
    """Each count less its mean, and its variance, if the row's sum fell on the columns by chance."""
    counts = Reader(rows).real_matrix(group.labels)
    sums, sizes = counts.sum(axis=1, keepdims=True), _own_margins(rows, group, counts)
    weights = counts.sum(axis=0, keepdims=True) if sizes is None else sizes
    shares = ratio_or_0(weights, weights.sum(axis=1, keepdims=True))
    variances = sums * shares * (1 - shares)
    if sizes is not None and group.trials is not None:  # drawn without replacement
        trials = sizes.sum(axis=1, keepdims=True)
        variances *= (trials - sums) / (trials - 1)
    return counts - sums * shares, variances


def _own_margins(rows: pd.DataFrame, group: Summed, counts: Floats) -> Floats | None:
    """The trials or the exposure of each column, if the margin lists them."""
    argument, value = group.margin.argument, group.margin.value
    labels = [] if value is None or is_number(value) else as_labels(rows, value, argument)
    # A total may also be listed as its parts: the successes and the rest.
    if len(labels) != len(group.labels) or set(labels) & set(group.labels):
        return None
    given = Reader(rows).real_matrix(labels)
    if argument == "failures":
        return counts + given
    return given if group.trials is None or (counts <= given).all() else None


# Of the variance by chance. Less makes few false rows.
_MOST_OVERDISPERSION = 1.2
_BEYOND_CHANCE = 5  # standard deviations


def _is_overdispersed(residuals: Floats, variances: Floats) -> bool:
    """Pearson's χ², with less weight on tiny expected counts, where a single read would decide it."""
    weights = 1 / np.maximum(variances, 1)
    observed, expected = np.sum(weights * residuals**2), np.sum(weights * variances)
    if expected == 0 or (ratio := observed / expected) <= _MOST_OVERDISPERSION:
        return False
    # That of Poisson counts, doubled because two columns mirror each other.
    variance = 2 * np.sum(weights**2 * (2 * variances**2 + variances))
    df = 2 * expected**2 / variance
    # The root of the deviance is nearly normal even with few degrees of freedom.
    return np.sqrt(df * (ratio - 1 - np.log(ratio))) > _BEYOND_CHANCE
