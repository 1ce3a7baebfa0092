"""The ``support`` column: nulls to a categorical of texts, and back."""

import weakref

import numpy as np
import pandas as pd

from discfdr._errors import ItemError, shown
from discfdr._frame.columns import get_column, has_column, row_name
from discfdr._nulls.collection import Nulls
from discfdr._nulls.parsing import exactness, parse
from discfdr._types import Ints

# The steps of a chain pass the same immutable categories along, so they need not parse them again.
# An entry holds the nulls and each category's position among them, and ends with its categories.
_parsed: dict[int, tuple[Nulls, Ints]] = {}
# How many rows a test wrote these categories for. In attrs, it would make pandas drop them when frames are joined.
_n_rows_tested: dict[int, int] = {}


def _remember(categories: pd.Index, nulls: Nulls, positions: Ints) -> None:
    _parsed[id(categories)] = (nulls, positions)
    weakref.finalize(categories, _parsed.pop, id(categories), None)


def to_column(nulls: Nulls, codes: Ints) -> pd.Categorical:
    """A code of -1 gives a missing value."""
    texts = pd.Index(np.fromiter(nulls.texts(), object, len(nulls)), dtype=object, copy=False)
    column = pd.Categorical.from_codes(codes, texts, validate=False)
    _remember(column.categories, nulls, np.arange(len(nulls)))
    _n_rows_tested[id(column.categories)] = len(codes)
    weakref.finalize(column.categories, _n_rows_tested.pop, id(column.categories), None)
    return column


def n_rows_tested(frame: pd.DataFrame, label: str) -> int:
    """0 if the column does not stem from a test in this process."""
    kind = get_column(frame, label).dtype if has_column(frame, label) else None
    return _n_rows_tested.get(id(kind.categories), 0) if isinstance(kind, pd.CategoricalDtype) else 0


def from_column(frame: pd.DataFrame, label: str, rows: Ints | slice) -> tuple[Nulls, Ints]:
    """The nulls, and the position among them of each of these rows' null."""
    column = get_column(frame, label)

    def fail(bad: np.ndarray, problem: str) -> ValueError:
        row = row_name(frame, np.arange(len(frame))[rows][bad.argmax()])
        return ValueError(f"Column {label!r}, {row}: {problem}. Run the test again to restore the support.")

    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, texts = column.array.codes[rows], column.array.categories
    else:
        try:
            codes, texts = pd.factorize(column.iloc[rows])
        except TypeError:
            raise ValueError(f"Column {label!r} holds lists, not the texts of a test. Use attach() first.") from None
    if codes.min(initial=0) < 0:
        raise fail(codes < 0, "there is a p-value but no support")
    if id(texts) in _parsed:
        nulls, positions = _parsed[id(texts)]
        return nulls, positions.take(codes)

    used = np.flatnonzero(np.bincount(codes, minlength=len(texts)))
    positions = np.zeros(len(texts), np.int64)
    try:
        nulls, positions[used] = parse(texts[used].tolist())
    except ItemError as error:
        damaged = used[error.position]
        raise fail(codes == damaged, f"{shown(texts[damaged])} is damaged: {error.problem}") from None
    if len(used) == len(texts):
        _remember(texts, nulls, positions)
    return nulls, positions[codes]


def exactness_of_rows(frame: pd.DataFrame, label: str) -> Ints:
    column = get_column(frame, label)
    if not isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(str).astype("category")
    return np.array([*map(exactness, column.array.categories.tolist()), exactness(None)])[column.array.codes]
