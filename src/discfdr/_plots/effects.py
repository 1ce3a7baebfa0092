"""What the volcano and MA plots share: a point for each fold change, coloured by the result, and the top hits."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from discfdr._errors import check_whole
from discfdr._frame.columns import get_column, has_column, read_numbers, refuse_values
from discfdr._frame.families import read_tested
from discfdr._frame.results import check_affix
from discfdr._methods.table import MEAN_COUNT
from discfdr._plots import scope, series, style
from discfdr._types import Floats, Ints, Mask

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from discfdr._plots.labels import PointLabels


AXIS_LABEL = r"$\log_2$ fold change"
_MOST_VECTOR_POINTS = 5000


@dataclass(frozen=True, kw_only=True)
class Points:
    rows: Ints
    """Their positions in the frame."""
    log2fc: Floats
    scores: Floats
    groups: list[tuple[str, Mask, str]]
    """The name, members and colour of each."""
    top: Ints
    texts: list[str]
    n_left_out: int


def _check_fold_changes(frame: pd.DataFrame, prefix: str) -> None:
    column = prefix + "log2fc"
    if not has_column(frame, column):
        raise ValueError(
            f"There is no column {column!r}: only tests of two sides write one. "
            "Put your own log2 fold changes there with assign()."
        )
    if get_column(frame, column).notna().any():
        return
    if not has_column(frame, prefix + "log2fc_low"):
        raise ValueError(
            f"Column {column!r} is empty, as it is for ranks of negative values, which have no fold change. "
            "Put a difference of means there with assign(), or draw pl.qq."
        )
    if _is_untestable(frame, prefix).all():
        raise ValueError(
            "Every row is untestable, so there is no fold change to plot. Check the counts and min_reads=."
        )
    raise ValueError(
        f"Column {column!r} is empty: a term of several columns, such as a factor with three levels, has no one fold "
        "change. Test two levels, as in contrast=(column, level, reference), or draw pl.pvalues or pl.samples."
    )


def _is_untestable(frame: pd.DataFrame, prefix: str) -> Mask:
    column = prefix + ("min_pvalue" if has_column(frame, prefix + "min_pvalue") else "pvalue")
    return read_numbers(frame, column) == 1


def _lacks_reads(frame: pd.DataFrame, prefix: str, is_tested: Mask) -> Mask:
    """The untestable rows that a log axis of ``mean_count`` has no place for."""
    column = prefix + MEAN_COUNT
    if not has_column(frame, column):
        raise ValueError(
            f"There is no column {column!r}: only negbinom and regression write one. "
            "Put each row's mean count there with assign(), or draw pl.volcano."
        )
    means = read_numbers(frame, column)
    lacking = (means == 0) & _is_untestable(frame, prefix)
    refuse_values(frame, column, is_tested & (means <= 0) & ~lacking, "has no place on a log axis. Give mean counts")
    if lacking[is_tested].all():
        raise ValueError("No row has reads, so there is nothing to plot.")
    return lacking


def read(
    frame: pd.DataFrame, label: Hashable | None, n_labels: int, *, prefix: str, suffix: str, by_mean: bool = False
) -> Points:
    n_labels = check_whole("n_labels", n_labels, 0)
    check_affix("suffix", suffix)
    scope.check_frame(frame, prefix)
    _check_fold_changes(frame, prefix)
    is_tested = ~np.isnan(read_tested(frame, prefix)[0])
    left_out = np.isnan(read_numbers(frame, prefix + "log2fc")) & _is_untestable(frame, prefix)
    if by_mean:
        left_out |= _lacks_reads(frame, prefix, is_tested)
    rows, reject = np.flatnonzero(is_tested & ~left_out), f"{prefix}reject{suffix}"

    log2fc = series.read_finite(frame, prefix + "log2fc", rows)
    scores = -series.read_finite(frame, prefix + "log10_pvalue", rows)
    if suffix or has_column(frame, reject):
        hits = series.read_finite(frame, reject, rows) == 1
        groups = [("not rejected", ~hits, style.LIGHT_GREY), ("rejected", hits, style.VERMILION)]
    else:
        hits, groups = scores > 0, [("tests", np.ones(len(scores), bool), style.BLUE)]
    top = series.top_hits(scores, log2fc, np.flatnonzero(hits), n_labels)
    return Points(
        rows=rows,
        log2fc=log2fc,
        scores=scores,
        groups=groups,
        top=top,
        texts=series.row_labels(frame, label, rows[top]),
        n_left_out=int((is_tested & left_out).sum()),
    )


def draw(ax: "Axes", points: Points, x: Floats, y: Floats) -> None:
    many = len(x) > _MOST_VECTOR_POINTS
    looks = {"markersize": 2.5 if many else 5, "markeredgewidth": 0, "rasterized": many}
    for name, members, colour in points.groups:
        ax.plot(x[members], y[members], "o", color=colour, label=f"{name} ({members.sum():,})", **looks)
    title = f"{points.n_left_out:,} untestable left out" if points.n_left_out else None
    style.legend(ax, title, "upper center", ncols=2, markerscale=2 if many else 1, handletextpad=0, columnspacing=0.8)


def label_top(ax: "Axes", points: Points, x: Floats, y: Floats) -> "PointLabels":
    from discfdr._plots.labels import PointLabels

    ax.plot(x[points.top], y[points.top], "o", markersize=5, fillstyle="none", markeredgewidth=0.6, color="black")
    return PointLabels(ax, np.column_stack([x, y]), points.top, points.texts)
