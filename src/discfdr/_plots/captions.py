"""What was compared, under the label of an axis."""

import re
import textwrap
from typing import TYPE_CHECKING, Literal

import pandas as pd

from discfdr._frame import comparisons

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES, _SHORTEST_LINE = 4, 20
# Of an average letter, as a share of the font's size.
_LETTER_WIDTH = 0.55
_POINTS_PER_INCH = 72
_BETWEEN_TERMS = re.compile(r"(?<=\)) (?=[-+−] )|(?<=;) ")


def add_comparison(ax: "Axes", which: Literal["x", "y"], frame: pd.DataFrame, prefix: str) -> None:
    texts = comparisons.distinct(comparisons.own_column(frame, prefix))
    if not texts:
        return
    axis, pixels = (ax.xaxis, ax.bbox.width) if which == "x" else (ax.yaxis, ax.bbox.height)
    n_letters = int(pixels / ax.figure.dpi * _POINTS_PER_INCH / (_LETTER_WIDTH * axis.label.get_fontsize()))
    text = texts[0] if len(texts) == 1 else f"{len(texts)} comparisons, pooled"
    lines = [line.replace("$", r"\$") for line in _wrapped(text, max(n_letters, _SHORTEST_LINE))]
    axis.set_label_text("\n".join([axis.get_label_text(), *lines]))


def _wrapped(text: str, width: int) -> list[str]:
    """Lines end between the terms of a contrast where they can."""
    lines: list[str] = []
    for term in _BETWEEN_TERMS.split(text):
        if lines and len(f"{lines[-1]} {term}") <= width:
            lines[-1] += f" {term}"
        else:
            lines += textwrap.wrap(term, width, break_on_hyphens=False)
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES - 1] += " …"
    return lines[:_MOST_LINES]
