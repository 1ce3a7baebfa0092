"""Signed normal scores: a scale for ranking that all tests share, and that stays finite where p-values underflow."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri_exp

from discfdr._nulls.testing import TestResult
from discfdr._types import Floats, Ints, Mask, Numbers

OneSidedTest = Callable[[Ints, np.ndarray, str], TestResult]
"""Tests some rows, as if they had these outcomes, for the alternative "greater" or "less"."""


def of_tails(log_upper: Floats, log_lower: Floats) -> Floats:
    """The two tails are scaled to a sum of 1, since both may include the observed outcome."""
    with np.errstate(invalid="ignore"):
        log_smaller = np.minimum(log_upper, log_lower) - np.logaddexp(log_upper, log_lower)
    return np.where(log_upper < log_lower, -1, 1) * ndtri_exp(log_smaller) + 0.0  # adding 0 turns -0 into 0


def of_mid_pvalues(test: OneSidedTest, observed: Numbers, highest: Numbers, is_high: Mask) -> Floats:
    """For whole outcomes from 0 to `highest`. `is_high` marks where the upper tail is the one that may be tiny."""
    scores = np.zeros(len(observed))
    for side, alternative, marked in ((1, "greater", is_high), (-1, "less", ~is_high)):
        rows = np.flatnonzero(marked & (highest > 0))
        if not len(rows):
            continue
        beyond = observed[rows] + side
        is_possible = (beyond >= 0) & (beyond <= highest[rows])
        tested = test(np.append(rows, rows[is_possible]), np.append(observed[rows], beyond[is_possible]), alternative)
        log_tails, log_tails_beyond = np.split(tested.log10_pvalue * np.log(10), [len(rows)])
        log_tails[is_possible] = np.logaddexp(log_tails[is_possible], log_tails_beyond)
        scores[rows] = -side * ndtri_exp(log_tails - np.log(2))
    return scores + 0.0
