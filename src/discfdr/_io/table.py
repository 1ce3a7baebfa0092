"""The rows below the header, through pandas' C parser, with the line that each came from."""

import io
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from discfdr._errors import shown
from discfdr._io.header import Header, filled_width, split
from discfdr._io.source import InputFile
from discfdr._io.vocabulary import looks_numeric
from discfdr._types import Mask


class TextTable:
    """`cells` has a column per field, numbered from 0, and the line numbers as its index.

    Columns not listed as text have the type that pandas infers; the method `text` gives any column as written.
    """

    def __init__(
        self, source: InputFile, header: Header, text: Sequence[int] = (0,), unused: Iterable[int] = ()
    ) -> None:
        self.source, self.header = source, header
        self._first_line = len(header.above) + 1
        self._offset = len("".join(header.above).encode())
        self._empty_rows: set[int] = set()
        # Keeping one byte of an unused column saves building millions of strings.
        # Text is not read as "category", which in pandas 3.1 turns 0012 into 12.
        self.cells = self._read(dict.fromkeys(text, "object") | dict.fromkeys(unused, "S1"))
        self._text = {column: _stripped(self.cells[column]) for column in text}

    def at(self, row: int, column: int | None = None) -> str:
        place = self.source.at(self.cells.index[row])
        if column is None:
            return place
        names = self.header.names
        return f"{place}, column {shown(names[column]) if names and names[column] else column + 1}"

    def refuse(self, bad: Mask, column: int, problem: str) -> None:
        """Raise an error that shows the first marked cell of a column."""
        if bad.any():
            raise ValueError(self.describe(bad, column, problem))

    def describe(self, marked: Mask, column: int, problem: str) -> str:
        row = int(marked.argmax())
        cells = self.cells[column] if self.cells[column].dtype.kind == "i" else self.text([column])[0]
        return f"{self.at(row, column)}: {shown(str(cells.iloc[row]))} {problem}."

    def text(self, columns: Iterable[int]) -> list[pd.Series]:
        """Categoricals without stray spaces. One call reads all its columns in one pass."""
        columns = list(columns)
        if unread := [column for column in columns if column not in self._text]:
            frame = self._parse(usecols=unread, dtype=object, na_filter=False)
            self._text |= {column: _stripped(frame[column]) for column in unread}
        return [self._text[column] for column in columns]

    def _lines(self) -> io.BytesIO:
        stream = io.BytesIO(self.source.text)
        stream.seek(self._offset)
        return stream

    def _parse(self, **options: Any) -> pd.DataFrame:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # mixed columns are read again as text
            try:
                return pd.read_csv(
                    self._lines(),
                    sep=r"\s+" if self.header.separator == " " else self.header.separator,
                    engine="c",
                    header=None,
                    names=range(self.header.width),
                    skiprows=self._empty_rows or None,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    keep_default_na=False,
                    **options,
                )
            except ValueError as error:
                raise ValueError(
                    f"{self.source.path} does not split into rows of {self.header.width} fields from line "
                    f"{self._first_line} on. Look for stray quotes and mixed separators."
                ) from error

    def _read(self, dtype: dict[int, str]) -> pd.DataFrame:
        text, width = self.source.text, self.header.width
        if self._offset == len(text):
            raise ValueError(f"{self.source.path} has a header but no rows. Export the table again.")
        n_lines = text.count(b"\n", self._offset) + (not text.endswith(b"\n"))
        lines = pd.RangeIndex(self._first_line, self._first_line + n_lines)
        options: dict[str, Any] = {"dtype": dtype, "na_values": {j: [""] for j in range(width) if j not in dtype}}
        try:
            cells = self._parse(**options)
        except ValueError:
            cells = None
        # pandas takes the surplus fields of a first row for an index, and lets an open quote swallow lines.
        if cells is None or len(cells) != n_lines or not isinstance(cells.index, pd.RangeIndex):
            lines = self._check_rows()
            options["usecols"] = range(width)  # the surplus fields have proved empty
            cells = self._parse(**options)
        if cells[width - 1].dtype.kind == "i":  # so no row is short or empty
            return cells.set_axis(lines)

        blank = np.column_stack([_is_blank(cells[j]) for j in cells])
        empty = blank.all(axis=1)
        last = max(np.flatnonzero(~blank.all(axis=0)), default=0)
        if (blank[:, last] & ~empty).any():  # pandas fills up a short row with empty cells
            self._check_rows()
        if empty.any():
            self._empty_rows = set(np.flatnonzero(empty).tolist())
            cells, lines = self._parse(**options), lines[~empty]  # whole numbers now stay integers
        return cells.set_axis(lines)

    def _check_rows(self) -> pd.Index:
        """The slow pass, for a file that looks irregular. Returns the line on which each row starts."""
        separator, width = self.header.separator, self.header.width
        lines = [line.decode().strip(" \n") for line in self._lines()]
        starts, end = [], 0
        while end < len(lines):
            start, row, end = end, lines[end], end + 1
            place = self.source.at(self._first_line + start)
            while _has_open_quote(row, separator):
                # A cell may hold a line break, but one that holds counts comes from a stray quote.
                if end == len(lines) or any(map(looks_numeric, split(row, separator)[-1].split(separator)[1:])):
                    raise ValueError(f"{place} opens a quote that it does not close. Remove the quote.")
                row, end = f"{row} {lines[end]}", end + 1
            fields = split(row, separator)
            if filled_width(fields) > width or (any(fields) and len(fields) < width):
                cause = "The file may be cut short" if len(fields) < width else "A cell may hold the separator"
                raise ValueError(
                    f"{place} has {len(fields)} field(s) where other rows have {width}: {shown(row)}. "
                    f"{cause}. Correct the line, or delete it if it is not data."
                )
            starts.append(self._first_line + start)
        return pd.Index(starts)


def _has_open_quote(row: str, separator: str) -> bool:
    # Inside a quote, one more separator starts no new field.
    return '"' in row and split(f"{row}{separator}x", separator)[-1] != "x"


def _is_blank(column: pd.Series) -> Mask:
    blank = column.isna() if column.dtype.kind in "iufb" else column.isna() | column.isin(["", b""])
    return blank.to_numpy()


def _stripped(column: pd.Series) -> pd.Series:
    rows, written = pd.factorize(column)
    codes, distinct = pd.factorize(written.astype(str).str.strip())
    return pd.Series(pd.Categorical.from_codes(codes[rows], distinct))
