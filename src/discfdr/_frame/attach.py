"""P-values from elsewhere, with or without their supports."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from discfdr._arrays import gather
from discfdr._errors import ItemError, check_number, shown
from discfdr._frame.columns import get_column, naming_rows, read_pvalues
from discfdr._frame.results import Output
from discfdr._nulls.collection import Nulls
from discfdr._nulls.listed import CONTINUOUS, ListedNull
from discfdr._nulls.parsing import MAX_POINTS
from discfdr._nulls.tabulated import SingleNulls
from discfdr._nulls.testing import TestResult
from discfdr._types import Floats

_SMALLEST_DOUBLE = 5e-324


def attach(frame: pd.DataFrame, pvalue: Hashable, support: Hashable, *, rtol: float, prefix: str) -> pd.DataFrame:
    rtol = check_number("rtol", rtol, 0, 1)
    pvalues = read_pvalues(frame, pvalue)
    output = Output(frame, prefix, [], inputs=[pvalue, support])
    rows = np.flatnonzero(~np.isnan(pvalues))
    if support is None:
        return output.write(_continuous(pvalues[rows]), rows)
    cells = get_column(frame, support).to_numpy(dtype=object)[rows]
    with naming_rows(frame, rows, f"Columns {shown(pvalue)} and {shown(support)}"):
        return output.write(_discrete(pvalues[rows], list(cells), rtol), rows)


def _log10(pvalues: Floats) -> Floats:
    """All that is known of a 0 is that it lies under the smallest double."""
    return np.log10(np.maximum(pvalues, _SMALLEST_DOUBLE))


def _continuous(pvalues: Floats) -> TestResult:
    zeros = np.zeros(len(pvalues))
    return TestResult(pvalues, _log10(pvalues), zeros, Nulls((), continuous=CONTINUOUS.write()), zeros.astype(np.int64))


def _as_points(cell: object, rtol: float) -> Floats:
    try:
        points = np.array(sorted(cell) if isinstance(cell, set | frozenset) else cell)
    except ValueError:
        points = np.array(None)
    if points.ndim != 1 or not len(points) or points.dtype.kind not in "fiuO":
        raise ValueError("is not a list of numbers. Give each row the list of its attainable p-values")
    if len(points) > MAX_POINTS:
        raise ValueError(f"has more than {MAX_POINTS:,} points. Treat so fine a support as continuous")
    points = points.astype(float)
    if not ((points >= 0) & (points <= 1 + rtol)).all():
        raise ValueError("has a point outside [0, 1]. List p-values only")
    # Every test can return 1, and sums of probabilities often miss it by a rounding error.
    return np.unique(np.append(points[points < 1 - 1e-12], 1.0))


def _discrete(pvalues: Floats, supports: Sequence[object], rtol: float) -> TestResult:
    """Each p-value moves to the nearest point of its support, so that later steps find it there."""
    index_of: dict[bytes, int] = {}
    seen: dict[int, int] = {}
    rows = np.empty(len(pvalues), np.int64)
    for row, cell in enumerate(supports):
        if id(cell) not in seen:
            try:
                seen[id(cell)] = index_of.setdefault(_as_points(cell, rtol).tobytes(), len(index_of))
            except (TypeError, ValueError) as error:
                raise ItemError(row, f"its support {shown(cell)} {error}") from None
        rows[row] = seen[id(cell)]
    nulls, codes = SingleNulls.distinct([ListedNull(np.frombuffer(points)) for points in index_of])
    codes = codes[rows]

    order, starts = gather(codes, len(index_of))
    nearest, smallest = np.empty(len(pvalues)), np.empty(len(index_of))
    for k, null in enumerate(nulls.nulls):
        points, members = null.support(), order[starts[k] : starts[k + 1]]
        nearest[members] = points[np.searchsorted((points[1:] + points[:-1]) / 2, pvalues[members])]
        smallest[k] = points[0]
    off = np.flatnonzero(np.abs(pvalues - nearest) > rtol * nearest)
    if len(off):
        raise ItemError(
            off[0],
            f"its p-value {shown(pvalues[off[0]])} is not in its support, whose nearest point is "
            f"{shown(nearest[off[0]])}. If it was only rounded, raise rtol",
        )
    return TestResult(nearest, _log10(nearest), smallest[codes], Nulls((nulls,)), codes)
