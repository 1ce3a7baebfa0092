"""Steps on arrays that all layers share, such as finding equal rows and gathering those of each kind."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from discfdr._jit import kernel
from discfdr._types import Floats, Ints, Numbers

# Up to this size, a table with a slot for every possible key is faster than hashing.
_MOST_SLOTS_PER_ROW = 20


def number_distinct(columns: Sequence[Numbers]) -> tuple[Ints, Ints]:
    """Number the distinct rows in sorted order; return each row's number, and one row for each number."""
    n_rows = len(columns[0])
    if n_rows == 0:
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    key: Ints = np.zeros(n_rows, np.int64)
    span = 1
    for column in columns:
        low, high = column.min(), column.max()
        if low == high:
            continue
        if column.dtype.kind == "i" and (int(high) - int(low) + 1) * n_rows < 2**62:
            digits, base = column - low, int(high) - int(low) + 1
        else:
            digits, base = _ranks(column)
        if span * base >= 2**62:
            key, span = _ranks(key)
        key *= base
        key += digits
        del digits
        span *= base
    codes, n_distinct = _ranks_by_table(key, span) if span <= _MOST_SLOTS_PER_ROW * n_rows else _ranks(key)
    examples = np.empty(n_distinct, np.int64)
    examples[codes] = np.arange(n_rows)
    return codes, examples


def _ranks(values: Numbers) -> tuple[Ints, int]:
    codes, distinct = pd.factorize(values, sort=True, size_hint=2**12)  # a table for all rows would be mostly empty
    return codes.astype(np.int64, copy=False), len(distinct)


def _ranks_by_table(keys: Ints, span: int) -> tuple[Ints, int]:
    seen, rank = np.zeros(span, bool), np.empty(span, np.int32 if len(keys) < 2**31 else np.int64)
    seen[keys] = True
    distinct = np.flatnonzero(seen)
    rank[distinct] = np.arange(len(distinct))
    return rank[keys].astype(np.int64), len(distinct)


def gather(codes: Ints, n_codes: int) -> tuple[Ints, Ints]:
    """A stable counting sort: the rows with code k are ``order[starts[k]:starts[k + 1]]``."""
    codes = codes.astype(np.int64, copy=False)
    starts = np.concatenate([[0], np.cumsum(np.bincount(codes, minlength=n_codes))])
    order = np.empty(len(codes), np.int64)
    _place(codes, starts.copy(), order)
    return order, starts


@kernel
def _place(codes: Ints, next_slot: Ints, order: Ints) -> None:
    for row in range(len(codes)):
        order[next_slot[codes[row]]] = row
        next_slot[codes[row]] += 1


def ratio_or_0(above: np.ndarray, below: np.ndarray) -> Floats:
    return np.divide(above, below, out=np.zeros(above.shape), where=below > 0)


def highest(scores: np.ndarray, n_rows: int) -> Ints:
    """The positions of the highest scores above 0."""
    rows = np.flatnonzero(scores > 0)
    return rows if len(rows) <= n_rows else rows[np.argpartition(-scores[rows], n_rows)[:n_rows]]


def spread(values: np.ndarray, rows: Ints | slice, n_rows: int, fill: object = np.nan) -> np.ndarray:
    """Values of some rows as a column for all of them."""
    if isinstance(rows, slice):
        return values
    column = np.full(n_rows, fill, values.dtype)
    column[rows] = values
    return column


_DENOMINATORS = (3, 6, 7, 9, 11, 12, 13, 14, 15)


def widened(values: np.ndarray) -> Floats:
    """A float32 or float16 as the short decimal or simple fraction that it stands for: 0.3, not 0.30000001192.

    Equal sums then stay equal. Each stays within its own rounding interval, so order and equality are kept.
    """
    wide = values.astype(float)
    rows = np.flatnonzero(np.isfinite(wide) & (wide != np.rint(wide)))
    decimals = np.finfo(values.dtype).precision - 1 - np.floor(np.log10(np.abs(wide[rows])))
    for denominator in (10.0 ** np.clip(decimals, 0, 22), *_DENOMINATORS):
        candidates = np.rint(wide[rows] * denominator) / denominator
        fits = candidates.astype(values.dtype) == values[rows]
        wide[rows[fits]], rows = candidates[fits], rows[~fits]
    return wide
