"""Reading the user's columns as arrays, with errors that name the column, the row and the remedy."""

import numbers
from collections.abc import Hashable, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from discfdr._arrays import widened
from discfdr._errors import ItemError, UnknownKeyError, check_number, check_whole, is_number, listed, shown
from discfdr._nulls.base import MAX_COUNT
from discfdr._types import Floats, Ints, Mask
from discfdr._warnings import ArgumentWarning, warn


def has_column(frame: pd.DataFrame, label: Hashable) -> bool:
    try:
        return label in frame.columns
    except TypeError:
        return False


def get_column(frame: pd.DataFrame, label: Hashable) -> pd.Series:
    if not isinstance(label, Hashable) or isinstance(label, pd.Series):
        raise TypeError(
            f"Expected a column label, not a {type(label).__name__}. Put the values in a column with assign() first."
        )
    if not has_column(frame, label):
        raise UnknownKeyError(f"There is no column {shown(label)}. The columns are: {listed(frame.columns)}.")
    column = frame[label]
    if isinstance(column, pd.DataFrame):
        raise ValueError(f"{shown(label)} names {column.shape[1]} columns. Give each one its own name, and list them.")
    return column


def as_labels(frame: pd.DataFrame, columns: object, argument: str) -> list[Hashable]:
    """One label, or several in any container. A tuple is a label if the frame has such a column."""
    if isinstance(columns, pd.Series | pd.api.extensions.ExtensionArray):  # as from a sample sheet
        names = list(columns) if len(columns) <= frame.shape[1] else []
        if names and all(isinstance(name, str) for name in names) and any(has_column(frame, x) for x in names):
            return names
    labels = [columns]
    is_one_label = isinstance(columns, tuple) and has_column(frame, columns)
    if isinstance(columns, list | tuple | range | pd.Index | np.ndarray) and not is_one_label:
        labels = list(columns)
    if not labels:
        raise ValueError(f"{argument} is empty. Give it at least one column.")
    return labels


def check_disjoint(groups: dict[str, list[Hashable]]) -> None:
    """`groups` maps a description, such as "group 'a'", to columns."""
    owner: dict[Hashable, str] = {}
    for name, labels in groups.items():
        for label in labels:
            if not isinstance(label, Hashable):
                continue  # reading it gives the better message
            if label in owner:
                place = f"twice in {name}" if owner[label] == name else f"in both {owner[label]} and {name}"
                raise ValueError(f"Column {shown(label)} is {place}. List each column once.")
            owner[label] = name


def row_name(frame: pd.DataFrame, position: int) -> str:
    name = f"row {shown(frame.index[position])}"
    return name if frame.index.is_unique else f"{name} (position {position})"


@contextmanager
def naming_rows(frame: pd.DataFrame, rows: Ints | slice, subject: str) -> Iterator[None]:
    """Reword an `ItemError` about an array whose elements are these rows of the frame."""
    try:
        yield
    except ItemError as error:
        position = np.arange(len(frame))[rows][error.position]
        raise ValueError(f"{subject}, {row_name(frame, position)}: {error.problem}.") from None


def refuse_values(frame: pd.DataFrame, label: Hashable, bad: Mask, problem: str) -> None:
    if bad.any():
        position = int(bad.argmax())
        value = frame[label].iloc[position]
        raise ValueError(f"Column {shown(label)}, {row_name(frame, position)}: {shown(value)} {problem}.")


def read_numbers(frame: pd.DataFrame, label: Hashable, *, widen: bool = False) -> Floats:
    """A numpy integer column as it is; anything else as floats with NaN for missing values."""
    column = get_column(frame, label)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":
        return column.to_numpy()
    if column.dtype.kind not in "iufb":
        cells, present = column.to_numpy(dtype=object), column.notna().to_numpy()
        numeric = np.array([isinstance(cell, numbers.Real) or hasattr(cell, "as_tuple") for cell in cells], bool)
        remedy = "is not a number. Convert the column with pd.to_numeric, or mark the value as missing"
        # In a column that was read as text, the cell to show is the one that caused it.
        unreadable = pd.to_numeric(pd.Series(cells, dtype=str), errors="coerce").isna().to_numpy()
        refuse_values(frame, label, present & ~numeric & unreadable, remedy)
        refuse_values(frame, label, present & ~numeric, remedy)
        return np.where(present, cells, np.nan).astype(float)
    stored = getattr(column.dtype, "numpy_dtype", getattr(column.dtype, "subtype", column.dtype))
    if widen and stored.kind == "f" and stored.itemsize < 8:
        return widened(column.to_numpy(dtype=stored, na_value=np.nan))
    return column.to_numpy(dtype=float, na_value=np.nan)


def read_pvalues(frame: pd.DataFrame, label: Hashable) -> Floats:
    values = read_numbers(frame, label).astype(float, copy=False)
    refuse_values(frame, label, (values < 0) | (values > 1), "is not a p-value. Give values in [0, 1]")
    return values


class Reader:
    """Reads the columns of one test, and remembers the rows where any of them is missing."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self.missing = np.zeros(len(frame), bool)
        self.labels: list[Hashable] = []

    @property
    def rows(self) -> Ints | slice:
        """The rows that can be tested."""
        return np.flatnonzero(~self.missing) if self.missing.any() else slice(None)

    def _finite(self, label: Hashable) -> Floats:
        values = read_numbers(self.frame, label, widen=True)
        self.labels.append(label)
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            refuse_values(self.frame, label, np.isinf(values), "is infinite. Correct it, or mark it as missing")
            self.missing |= np.isnan(values)
            return np.nan_to_num(values)
        return values

    def _count(self, label: Hashable) -> Ints:
        values = self._finite(label)
        if values.min(initial=0) < 0:
            refuse_values(self.frame, label, values < 0, "is negative. Give raw counts, with unknown ones missing")
        if values.max(initial=0).item() > MAX_COUNT:
            refuse_values(
                self.frame, label, values > MAX_COUNT, "is past the limit of 10¹⁵ for a count. Check its unit"
            )
        counts = values.astype(np.int64, copy=False)
        if values.dtype.kind == "f":
            remedy = "Give raw counts, not normalised values; round estimated counts (salmon, RSEM) with round()"
            refuse_values(self.frame, label, counts != values, f"is not a whole number. {remedy}")
        return counts

    def count_matrix(self, labels: list[Hashable]) -> Ints:
        return np.column_stack([self._count(label) for label in labels])

    def summed_counts(self, labels: list[Hashable]) -> Ints:
        total = self._count(labels[0])
        for label in labels[1:]:
            total = total + self._count(label)
            refuse_values(self.frame, label, total > MAX_COUNT, "takes the row's sum past the limit of 10¹⁵")
        return total

    def real_matrix(self, labels: list[Hashable]) -> Floats:
        columns = [self._finite(label).astype(float) for label in labels]
        for label, values in zip(labels, columns, strict=True):
            refuse_values(self.frame, label, np.abs(values) > 1e300, "is past the limit of 10³⁰⁰. Rescale the values")
        return np.column_stack(columns) + 0.0  # adding 0 turns -0 into 0

    def _is_constant(self, value: object, argument: str) -> bool:
        if isinstance(value, numbers.Integral) and has_column(self.frame, int(value)):
            warn(
                f"{argument}: {value} is taken as the column with that label. "
                f"Write [{value}] to say so, or {value}.0 for the number.",
                ArgumentWarning,
            )
            return False
        return is_number(value)

    def counts_or_constant(self, value: object, argument: str) -> Ints:
        if self._is_constant(value, argument):
            return np.full(len(self.frame), check_whole(argument, value, 0, MAX_COUNT))
        return self.summed_counts(as_labels(self.frame, value, argument))

    def reals_or_constant(self, value: object, argument: str, high: float = np.inf) -> Floats:
        """Values from 0 to `high`; a list of columns is added up."""
        ends = "[)" if high == np.inf else "[]"
        if self._is_constant(value, argument):
            return np.full(len(self.frame), check_number(argument, value, 0, high, ends))
        total = np.zeros(len(self.frame))
        for label in as_labels(self.frame, value, argument):
            values = self._finite(label)
            total += values
            problem = f"is outside {ends[0]}0, {high:g}{ends[1]}, the range of {argument}. Correct it"
            refuse_values(self.frame, label, (values < 0) | (total > high), problem)
        return total
