"""Finding the separator, the header and the first row of data in the top of a file."""

import csv
import io
from collections import Counter
from dataclasses import dataclass
from itertools import islice

from discfdr._errors import shown
from discfdr._io.source import InputFile
from discfdr._io.vocabulary import FEATURE, MISSING, is_a, looks_numeric
from discfdr._warnings import FileWarning, warn

_LINES_INSPECTED = 100
_SEPARATORS = "\t;, "  # in order of preference

Row = list[str]


@dataclass(frozen=True)
class Header:
    separator: str
    names: Row | None
    """One per column, or None if the data start without a header."""
    width: int
    """The number of fields in a row of data."""
    above: list[str]
    """The lines before the data: titles, comments and the header itself."""


def split(line: str, separator: str) -> Row:
    # As in pandas, tabs count as spaces where spaces separate.
    line = line.replace("\t", " ").strip() if separator == " " else line.rstrip("\n")
    try:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # a field past the module's size limit
        fields = line.split(separator)
    return [field.strip() for field in fields]


def filled_width(row: Row) -> int:
    return next((end for end in range(len(row), 0, -1) if row[end - 1]), 0)


def find_header(source: InputFile) -> Header:
    lines = [line.decode() for line in islice(io.BytesIO(source.text), _LINES_INSPECTED)]
    filled = [line for line in lines if line.strip()]
    # In a file of tabs, spaces are part of the names.
    candidates = _SEPARATORS.rstrip() if 2 * sum("\t" in line for line in filled) >= len(filled) else _SEPARATORS
    splits = {separator: [split(line, separator) for line in lines] for separator in candidates}
    bodies = {separator: _typical_rows(rows) for separator, rows in splits.items()}
    separator = max(bodies, key=lambda key: _fit(splits[key], bodies[key]))
    rows, body = splits[separator], bodies[separator]
    if not body:
        problem = f"has no row of a name and numbers in its first {_LINES_INSPECTED} lines"
        raise ValueError(
            f"{source.path} {problem if filled else 'is empty'}. "
            "Give a table whose fields are separated by tabs, commas, semicolons or spaces."
        )
    width, used = len(body[0]), max(map(filled_width, body))
    numeric = [j for j in range(1, width) if 2 * sum(looks_numeric(row[j]) for row in body) >= len(body)]

    for i, row in enumerate(rows):
        if len(row) == width - 1 and filled_width(row) < used:
            names = ["", *row] if _is_short_header(row, rows[i + 1 :], numeric) else None
        else:
            names = row if _is_header(row, body[-1], used, numeric) else None
        if names is not None:
            return Header(separator, _without_single_quotes((names + [""] * width)[:width]), width, lines[: i + 1])
        if len(row) == width and _is_data(row) and all(looks_numeric(row[j]) for j in numeric):
            break
    # Any row with a number is data, so that a faulty first row is reported and not taken for a title.
    first = next(i for i, row in enumerate(rows) if _is_data(row))
    if first and any(rows[first - 1]) and not lines[first - 1].startswith(("#", "track", "sep=")):
        warn(
            f"{source.at(first)} was skipped, as it is neither a row of counts nor a header that names every column: "
            f"{shown(lines[first - 1].rstrip())}. Correct it, or delete it if it is a title.",
            FileWarning,
        )
    return Header(separator, None, width, lines[:first])


def _fit(rows: list[Row], body: list[Row]) -> tuple[int, bool, int]:
    """A cell can hold a list of numbers, as featureCounts' exons do. Its separator then does not split the header."""
    has_header = bool(body) and any(
        len(row) > 1 and 0 <= len(body[0]) - len(row) <= 1 and not _is_data(row) for row in rows
    )
    return len(body), has_header, sum(map(_count_numbers, body))


def _without_single_quotes(names: Row) -> Row:
    """deepTools writes #'chr', 'start' and so on."""
    bare = [name.removeprefix("#") if j == 0 else name for j, name in enumerate(names)]
    are_quoted = all(len(name) > 1 and name[0] == name[-1] == "'" for name in bare if name)
    return [name[1:-1] for name in bare] if are_quoted else names


def _count_numbers(row: Row) -> int:
    return sum(map(looks_numeric, row[1:]))


def _is_data(row: Row) -> bool:
    return any(map(looks_numeric, row[1:])) and not row[0].startswith("#")


def _typical_rows(rows: list[Row]) -> list[Row]:
    """The rows of data that have the commonest number of fields."""
    data = list(filter(_is_data, rows))
    widths = Counter(map(len, data))
    width = max(widths, key=widths.__getitem__, default=0)
    return [row for row in data if len(row) == width]


def _all_words(row: Row, numeric: list[int]) -> bool:
    cells = [row[j] for j in numeric] or row[1:]
    return all(cells) and not any(map(looks_numeric, cells)) and not MISSING.issuperset(cells)


def _is_header(row: Row, typical: Row, used: int, numeric: list[int]) -> bool:
    width = len(typical)
    # HTSeq leaves the headings of its attribute columns empty, and an attribute may be a number.
    n_unnamed = next((j for j, cell in enumerate(row) if cell), 0)
    numeric = [j for j in numeric if j >= n_unnamed] if n_unnamed > 1 and _all_words(row, [n_unnamed]) else numeric
    if len(row) < used or filled_width(row) > width or not any(row) or not all(row[j] for j in numeric):
        return False
    # Samples may be named 1, 2, 3; then only the first cell tells the header from data.
    has_corner = is_a(FEATURE, row[0]) if row[0] else bool(typical[0])
    return has_corner or (len(row) >= width and _all_words(row, numeric))


def _is_short_header(row: Row, below: list[Row], numeric: list[int]) -> bool:
    """R's write.table names every column but the first."""
    names = ["", *row]
    if not any(row) or row[0].startswith("#") or (is_a(FEATURE, row[0]) and 1 in numeric):
        return False
    # Above two columns a title has the same shape, but data do not follow it directly.
    if len(row) == 1 and not (below and _is_data(below[0])):
        return False
    return _all_words(names, numeric) or all(looks_numeric(names[j]) for j in numeric)
