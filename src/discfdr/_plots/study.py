"""A study at a glance: each group's discoveries, beside its cells."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from discfdr._plots import dots, style
from discfdr._types import SIZES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = (*SIZES, "up", "down", "skipped")


def _sizes(row: pd.Series) -> str:
    """Such as "1,204 / 988 (8 / 8)"."""
    texts = [
        "" if pd.isna(row[name]) else f"{row[name]:,.0f} / {row['reference_' + name]:,.0f}"
        for name in ("cells", "samples")
    ]
    return f"{texts[0]}  ({texts[1]})" if all(texts) else "".join(texts)


def draw(frame: pd.DataFrame, ax: "Axes | None") -> "Axes":
    if not isinstance(frame, pd.DataFrame) or not set(_COLUMNS) <= set(frame.columns) or frame.empty:
        raise TypeError("Expected the frame of discfdr.get.overview(adata, key), with at least one row.")
    reasons = ["" if pd.isna(reason) else str(reason) for reason in frame["skipped"]]  # a CSV file loses ""
    if "group" in frame:  # and makes a column of the index
        frame = frame.set_index("group")
    labels, rows = list(map(dots.wrapped, frame.index)), np.arange(len(frame))
    row_height = 0.36 if any("\n" in label for label in labels) else 0.26
    ax = style.axes(
        ax, figsize=(6.5 + 0.07 * max(len(x.partition("\n")[0]) for x in labels), 1.5 + row_height * len(frame))
    )
    for name, sign, colour in (("down", -1, style.BLUE), ("up", 1, style.VERMILION)):
        genes = frame[name].to_numpy(float, na_value=0)
        bars = ax.barh(rows, sign * genes, color=colour, label=name)
        texts = ["" if skipped else f"{n:,.0f}" for n, skipped in zip(genes, reasons, strict=True)]
        for row, bar, text in zip(rows, bars, texts, strict=True):
            place = {"xytext": (3 * sign, 0), "textcoords": "offset points", "ha": "left" if sign > 0 else "right"}
            ax.annotate(text, (bar.get_width(), row), va="center", fontsize="small", **place)
    for row in np.flatnonzero(list(map(bool, reasons))):
        looks = {"color": style.GREY, "fontsize": "small", "backgroundcolor": "white", "parse_math": False}
        ax.text(0, row, f"skipped: {reasons[row]}", ha="center", va="center", **looks)
    reach = 1.25 * max(frame[["up", "down"]].to_numpy(float, na_value=0).max(), 4)
    ax.axvline(0, color=style.GREY, linewidth=0.6, zorder=1)
    ax.set(xlim=(-reach, reach), ylim=(len(frame) - 0.4, -0.6), xlabel="genes that differ from the reference")
    ax.locator_params(axis="x", integer=True, nbins=6)
    ax.xaxis.set_major_formatter(lambda x, _: f"{abs(x):,.0f}")
    ax.set_yticks(rows, labels, fontsize="small", parse_math=False)
    sizes = ax.secondary_yaxis("right")
    sizes.set_yticks(rows, [_sizes(row) for _, row in frame.iterrows()], fontsize="small")
    sizes.tick_params(length=0)
    has = [name for name in ("cells", "samples") if frame[name].notna().any()]
    heading = "cells (samples)" if len(has) == 2 else "".join(has)
    ax.text(1.01, 1, heading and f"{heading}\ngroup / reference", transform=ax.transAxes, va="bottom", fontsize="small")
    style.legend(ax, None, "lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax
