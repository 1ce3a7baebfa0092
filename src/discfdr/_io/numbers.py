"""Columns of a table as numbers and as counts, where the file allows only one reading."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from discfdr._io.table import TextTable
from discfdr._io.vocabulary import looks_numeric, value_of
from discfdr._nulls.base import MAX_COUNT
from discfdr._types import Floats, Ints


def read_numbers(
    table: TextTable, columns: Sequence[int], decimal: str | None = None, *, from_tool: bool = False
) -> list[Floats]:
    """One array per column, with NaN for missing values.

    Without `decimal`, the cells decide: "1.5" settles what "1.234" means. So does a mark in every cell of a column
    that is `from_tool`, since tools print a fixed number of decimals.
    """
    arrays = {j: table.cells[j].to_numpy() for j in columns if table.cells[j].dtype.kind in "iuf"}
    floats = {j: values for j, values in arrays.items() if values.dtype.kind == "f"}
    if decimal is None and floats and any(_proves_point(table.cells[j].to_numpy()) for j in table.cells):
        decimal = "."
    as_text = [j for j in columns if j not in arrays or (j in floats and decimal != ".")]
    if as_text:
        arrays |= _from_text(table, as_text, decimal, from_tool)
    for j in columns:
        faulty = np.isinf(arrays[j])
        if faulty.any() and looks_numeric(table.text([j])[0].iloc[faulty.argmax()]):
            table.refuse(faulty, j, "does not fit the decimal mark of the file. Write all numbers the same way")
        table.refuse(faulty, j, "is not a number. Correct the cell, or delete the line if it is not data")
    return [arrays[j] for j in columns]


def _proves_point(values: Floats) -> bool:
    """Grouped thousands that were taken for decimals lie between 1 and 1000, and have three places."""
    if values.dtype.kind != "f":
        return False
    fractions = values[values > np.floor(values)]
    return bool(((fractions < 1) | (fractions > 1000) | (fractions != fractions.round(3))).any())


def _from_text(table: TextTable, columns: list[int], decimal: str | None, from_tool: bool) -> dict[int, Floats]:
    texts = dict(zip(columns, table.text(columns), strict=True))
    readings = [{j: _values(text, mark) for j, text in texts.items()} for mark in decimal or ".,"]
    faults = [sum(np.isinf(values).sum() for values in reading.values()) for reading in readings]
    if faults == [0, 0]:
        point, comma = readings
        for mark, reading in zip(".,", readings, strict=True):
            if from_tool and all(mark in cell for text in texts.values() for cell in text.cat.categories):
                return reading
        problem = (
            "may have a decimal mark or a thousands separator, and no other cell settles which. "
            'Save the numbers without separators, or give read_counts the decimal mark: decimal="." or decimal=","'
        )
        for j in columns:
            table.refuse((point[j] != comma[j]) & ~np.isnan(point[j]), j, problem)
    return readings[int(np.argmin(faults))]


def _values(text: pd.Series, decimal: str) -> Floats:
    return np.array([value_of(cell, decimal) for cell in text.cat.categories.tolist()])[text.cat.codes]


def check_counts(table: TextTable, column: int, values: Floats, remedy_for_fractions: str | None) -> None:
    """Missing values pass, and so do fractions if there is no remedy to name."""
    table.refuse(values < 0, column, "is negative. Give raw counts")
    table.refuse(values > MAX_COUNT, column, "is past the limit of 10¹⁵ for a count. Check the column")
    if values.dtype.kind == "f" and remedy_for_fractions is not None:
        table.refuse(values > np.floor(values), column, f"is not a whole number. {remedy_for_fractions}")


def read_whole(table: TextTable, columns: Sequence[int]) -> list[Ints]:
    """Columns in which every cell must be a whole number."""
    arrays = read_numbers(table, columns)
    for column, values in zip(columns, arrays, strict=True):
        table.refuse(np.isnan(values), column, "is not a number. Correct the cell, or delete the line")
        check_counts(table, column, values, "Give the file as the tool wrote it")
    return [values.astype(np.int64, copy=False) for values in arrays]
