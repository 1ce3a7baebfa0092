"""A quick fit of each row's effect, for the steps that look at the table as a whole."""

from typing import NamedTuple

import numpy as np

from discfdr._design.sheet import Sheet
from discfdr._models.weighting import common_means
from discfdr._types import Floats, Ints, Mask

# The effects of sparse rows are biased where the depths differ. This is a variance of 0.1 from counting alone.
LEAST_INFORMATION = 10
_ROUNDS, _FIRST_PHI, _LEAST_PHI = 4, 0.1, 1e-4
# A row's variance is averaged with the table's median, which counts for so many degrees of freedom.
_PRIOR_DF = 4


class PilotFit(NamedTuple):
    """Of the rows that have enough reads."""

    effects: Floats
    """Natural logarithms of a over b."""
    errors: Floats
    residuals: Floats
    """Rows by samples, in standard deviations."""
    precisions: Floats
    """Rows by samples."""


def contrast(precisions: Floats, sheet: Sheet) -> Floats:
    """Rows by samples: the tested column of the design, less what the blocks explain."""
    share_of_a = sheet.by_block(precisions * sheet.in_a) / np.maximum(sheet.by_block(precisions), 1e-300)
    return sheet.in_a - share_of_a[:, sheet.block]


def leverages(precisions: Floats, sheet: Sheet) -> tuple[Floats, Floats]:
    """Each sample's leverage on the effect, and the degrees of freedom that are left to its residual."""
    leverage_weights = precisions * contrast(precisions, sheet) ** 2
    leverage_weights /= np.maximum(leverage_weights.sum(axis=1, keepdims=True), 1e-300)
    in_block = precisions / np.maximum(sheet.by_block(precisions), 1e-300)[:, sheet.block]
    return leverage_weights, np.maximum((precisions > 0) - in_block - leverage_weights, 0)


def _moderated(variances: Floats, sheet: Sheet) -> Floats:
    residual_df = len(sheet.group) - len(sheet.sizes) - 1
    typical = np.median(variances) if len(variances) else 0.0
    return (residual_df * variances + _PRIOR_DF * typical) / (residual_df + _PRIOR_DF)


def has_enough_reads(counts: Ints, factors: Floats, sheet: Sheet) -> Mask:
    share = sheet.by_group(factors)[0] / sheet.by_block(factors)
    return (sheet.by_block(counts) * (share * (1 - share))).sum(axis=1) >= LEAST_INFORMATION


def of_counts(counts: Ints, factors: Floats, sheet: Sheet, given_phi: float | None = None) -> PilotFit:
    """By quasi-likelihood, for rows with enough reads. `given_phi` serves where there are no replicates."""
    padded = counts + factors / factors.sum()  # one more read keeps the effects finite
    phi, ratio = np.full(len(padded), given_phi or _FIRST_PHI), np.ones((len(padded), 1))
    means = common_means(padded, factors, phi, sheet)
    for _ in range(_ROUNDS):
        weights = 1 / (1 + phi[:, None] * means)
        (a, b), (depth_a, depth_b) = sheet.by_group(weights * padded), sheet.by_group(weights * factors)
        both = ratio * depth_a + depth_b
        ratio = (a * depth_b / both).sum(axis=1, keepdims=True) / (b * depth_a / both).sum(axis=1, keepdims=True)
        levels = (a + b) / (ratio * depth_a + depth_b)
        means = levels[:, sheet.block] * factors * np.where(sheet.in_a, ratio, 1)
        precisions = means / (1 + phi[:, None] * means)
        residuals = (padded / means - 1) * np.sqrt(precisions)
        if sheet.has_replicates:
            residual_df = leverages(precisions, sheet)[1]
            excess = (residuals**2 - residual_df).sum(axis=1) / np.maximum(
                (residual_df * precisions).sum(axis=1), 1e-300
            )
            phi = _moderated(np.maximum(phi + excess, _LEAST_PHI), sheet)
    null = common_means(padded, factors, phi, sheet)
    at_null = null / (1 + phi[:, None] * null)
    information = (at_null * contrast(at_null, sheet) ** 2).sum(axis=1)
    return PilotFit(np.log(ratio[:, 0]), information**-0.5, residuals, precisions)


def of_values(values: Floats, precisions: Floats, sheet: Sheet) -> PilotFit:
    """By least squares. The precisions are up to a factor for each row."""
    tested = contrast(precisions, sheet)
    information = (precisions * tested**2).sum(axis=1)
    levels = sheet.by_block(precisions * values) / np.maximum(sheet.by_block(precisions), 1e-300)
    effects = (precisions * tested * values).sum(axis=1) / information
    residuals = (values - levels[:, sheet.block] - effects[:, None] * tested) * np.sqrt(precisions)
    variances = (residuals**2).sum(axis=1) / np.maximum(leverages(precisions, sheet)[1].sum(axis=1), 1)
    variances = np.maximum(_moderated(variances, sheet), 1e-300)
    return PilotFit(effects, np.sqrt(variances / information), residuals / np.sqrt(variances)[:, None], precisions)
