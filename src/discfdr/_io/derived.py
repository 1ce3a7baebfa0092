"""Rows and columns that their numbers show to be made from the others, whatever their names."""

import numpy as np

from discfdr._types import Floats, Mask

# In a smaller table, chance alone makes such patterns.
_FEWEST_TERMS, _FEWEST_LINES, _LEAST_TOTAL = 2, 3, 100


def is_sum_of_others(values: Floats) -> Mask:
    """For each row of the array."""
    values = np.nan_to_num(values)
    totals = values.sum(axis=0)
    is_telling = len(values) > _FEWEST_TERMS and max(values.shape) > _FEWEST_LINES and totals.sum() >= _LEAST_TOTAL
    marks = (2 * values == totals).all(axis=1) & is_telling
    return marks & (marks.sum() == 1)


def has_fractions(values: Floats) -> Mask:
    """For each sample, a row of the array."""
    return np.asarray((values > np.floor(values)).any(axis=1))


# Fractions, percentages and counts per million, and the relative error that rounding leaves in their sums.
_WHOLES, _ERRORS_OF_WHOLES = (1, 100, 1e6), (0.02, 1e-3, 1e-4)
# One sample is a multiple of another if their shares differ by less than this in all.
_SAME_SHARES = 0.005
_MOST_COMPARED = 200


def is_rescaled(values: Floats) -> Mask:
    """For each sample: whether it holds shares of a whole, or a multiple of a sample of whole numbers."""
    values, fractional = np.nan_to_num(values), has_fractions(values)
    totals, wholes = values.sum(axis=1), values[~fractional][:_MOST_COMPARED]
    marks = fractional & (np.abs(totals[:, None] / _WHOLES - 1) < _ERRORS_OF_WHOLES).any(axis=1)
    if values.shape[1] >= _FEWEST_LINES:
        shapes = wholes / np.maximum(wholes.sum(axis=1, keepdims=True), 1)
        for j in np.flatnonzero(fractional & ~marks)[:_MOST_COMPARED]:
            marks[j] = (np.abs(shapes - values[j] / max(totals[j], 1e-300)).sum(axis=1) < _SAME_SHARES).any()
    return marks
