"""The labels of the top hits, in a column on either side of x = 0. Importing this module needs matplotlib."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.text import Annotation, Text
from matplotlib.transforms import Bbox
from scipy.optimize import linear_sum_assignment

from discfdr._plots.style import GREY
from discfdr._types import Floats, Ints

# In points.
_GAP, _PADDING = 12, 2
_MOST_WIDTH_RESERVED = 0.3
# Gene identifiers have up to so many, and differ at their ends, so these are never cut.
_FEWEST_LETTERS = 22


def _annotate(ax: Axes, text: str, point: Floats) -> Annotation:
    is_right = point[0] >= 0
    leader = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "relpos": (0 if is_right else 1, 0.5)}
    return ax.annotate(
        text,
        tuple(point),
        (0, 0),
        textcoords="offset points",
        arrowprops={**leader, "patchA": None, "shrinkA": 3, "shrinkB": 2},
        ha="left" if is_right else "right",
        va="center",
        fontsize="small",
        parse_math=False,
        usetex=False,
        in_layout=False,
    )


def _fit(annotation: Annotation, text: str, widest: float, renderer: Any) -> Floats:
    """Show as much of the text as fits, and return its size."""
    annotation.set_visible(True)  # hidden text has no size
    annotation.set_text(text)
    n_kept = len(text)
    while (size := Text.get_window_extent(annotation, renderer).size)[0] > widest and n_kept > _FEWEST_LETTERS:
        n_kept = max(min(n_kept - 1, int(n_kept * widest / size[0])), _FEWEST_LETTERS)
        annotation.set_text(text[:n_kept].rstrip() + "…")
    return size


class PointLabels(Artist):
    """Places its labels anew at each drawing, since a later layout or zoom moves the points but not the text.

    Earlier labels have priority. One that has no room, or whose point is out of view, is hidden.
    """

    zorder = 0  # its turn must come before that of the labels

    def __init__(self, ax: Axes, points: Floats, labelled: Ints, texts: list[str]) -> None:
        super().__init__()
        self._points, self._labelled, self._texts = points, labelled, texts
        self._annotations = [_annotate(ax, text, point) for text, point in zip(texts, points[labelled], strict=True)]
        self.set_in_layout(False)
        ax.add_artist(self)

    def _sizes(self, renderer: Any = None) -> Floats:
        """In pixels, without the leader lines, after each label is cut to the width of a column."""
        widest = _MOST_WIDTH_RESERVED * self.axes.bbox.width
        return np.array([_fit(*pair, widest, renderer) for pair in zip(self._annotations, self._texts, strict=True)])

    def reserved(self) -> float:
        """The share of the Axes' width that one column needs."""
        width = self._sizes()[:, 0].max() + (_GAP + 2 * _PADDING) * self.figure.dpi / 72
        return float(min(width / self.axes.bbox.width, _MOST_WIDTH_RESERVED))

    def reach(self) -> float:
        """How far the x axis must extend on both sides of 0 to leave room for the columns."""
        return float(np.abs(self._points[self._labelled, 0]).max() / (1 - 2 * self.reserved()))

    def _column(self, group: int, points: Floats, sizes: Floats, taken: list[Bbox]) -> Iterator[tuple[int, Bbox]]:
        """A box for each label of the left (−1) or right (1) side, all in pixels."""
        area, pixels, anchors = self.axes.bbox, self.figure.dpi / 72, points[self._labelled]
        on_side = (self._points[self._labelled, 0] >= 0) == (group > 0)
        members = np.flatnonzero(on_side & [area.contains(*anchor) for anchor in anchors])
        spacing = sizes[:, 1].max() + _PADDING * pixels
        rows = np.arange(area.y0 + spacing / 2, area.y1 - spacing / 2, spacing)
        for box in taken:
            rows = rows[(rows < box.y0 - spacing / 2) | (rows > box.y1 + spacing / 2)]
        members = members[: len(rows)]
        if len(members) == 0:
            return
        # Measured outward, so that both sides are alike.
        nearby = points[:, 1] >= anchors[members, 1].min() - spacing * len(members) / 2
        start = (group * points[nearby, 0]).max() + _GAP * pixels
        latest = (group * area.intervalx).max() - _PADDING * pixels - sizes[members, 0]
        start = min(start, max(latest.min(), (group * anchors[members, 0]).max() + _PADDING * pixels))
        # The assignment with the least total length has no lines that cross.
        lengths = np.hypot(group * start - anchors[members, :1], rows - anchors[members, 1:])
        for k, row in zip(*linear_sum_assignment(lengths), strict=True):
            (width, height), inner = sizes[members[k]], min(start, latest[k])
            left = inner if group > 0 else -inner - width
            yield members[k], Bbox.from_bounds(left, rows[row] - height / 2, width, height)

    def draw(self, renderer: Any) -> None:
        points, sizes = self.axes.transData.transform(self._points), self._sizes(renderer)
        legend = self.axes.get_legend()
        taken = [] if legend is None else [legend.get_window_extent(renderer)]
        boxes = {k: box for group in (-1, 1) for k, box in self._column(group, points, sizes, taken)}
        for k, annotation in enumerate(self._annotations):
            box = boxes.get(k)
            if box is None or box.width > self.axes.bbox.width or box.count_overlaps(taken):
                annotation.set_visible(False)
                continue
            taken.append(box)
            end = np.array([box.x0 if annotation.get_horizontalalignment() == "left" else box.x1, box.intervaly.mean()])
            annotation.xyann = tuple((end - points[self._labelled[k]]) * 72 / self.figure.dpi)
