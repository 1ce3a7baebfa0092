"""Widening float32 and float16 values to the numbers that they stand for, so that equal sums stay equal."""

import numpy as np

from discfdr._types import Floats

_DENOMINATORS = (3, 6, 7, 9, 11, 12, 13, 14, 15)


def widened(values: np.ndarray) -> Floats:
    """A short decimal or a simple fraction that rounds to the value, if there is one: 0.3, not 0.30000001192.

    Each stays within its own rounding interval, so order and equality are kept.
    """
    wide = values.astype(float)
    rows = np.flatnonzero(np.isfinite(wide) & (wide != np.rint(wide)))
    decimals = np.finfo(values.dtype).precision - 1 - np.floor(np.log10(np.abs(wide[rows])))
    for denominator in (10.0 ** np.clip(decimals, 0, 22), *_DENOMINATORS):
        candidates = np.rint(wide[rows] * denominator) / denominator
        fits = candidates.astype(values.dtype) == values[rows]
        wide[rows[fits]], rows = candidates[fits], rows[~fits]
    return wide
