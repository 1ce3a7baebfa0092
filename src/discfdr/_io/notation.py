"""How numbers are written: with a decimal point or a decimal comma, and with or without thousands separators."""

import math
import re

from discfdr._io.vocabulary import MISSING

_GROUPING = {".": ",'’ \u00a0\u202f", ",": ".'’ \u00a0\u202f"}
_NUMBER = {
    mark: re.compile(rf"[-+]?((\d+|[1-9]\d?\d?([{grouping}]\d\d\d)+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?")
    for mark, grouping in _GROUPING.items()
}
_TO_PYTHON = {mark: str.maketrans(mark, ".", grouping) for mark, grouping in _GROUPING.items()}


def looks_numeric(cell: str) -> bool:
    return cell.isdecimal() or any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def value_of(cell: str, decimal: str) -> float:
    """NaN for a missing value, and infinity for a cell that is no number with this decimal mark."""
    if cell in MISSING:
        return math.nan
    return float(cell.translate(_TO_PYTHON[decimal])) if _NUMBER[decimal].fullmatch(cell) else math.inf
