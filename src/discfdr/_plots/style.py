"""Colours, axes and legends that the plots share. Nothing here touches rcParams."""

from typing import TYPE_CHECKING, Any

import numpy as np

from discfdr._errors import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend

# The palette of Okabe & Ito, without its yellow, which is faint on white.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
GREY, LIGHT_GREY = "#666666", "#B3B3B3"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, "black")
# Not as many as colours, so that the pairs do not repeat.
MARKERS = "os^vDx+*"

REFERENCE: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 1}
"""The line for what continuous p-values would give."""

_LINEAR_UP_TO = 10
_HIGHEST_ON_LINEAR_AXIS = 50


def axes(ax: "Axes | None", figsize: tuple[float, float] | None = None) -> "Axes":
    if ax is None:
        return import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained", figsize=figsize)[1]
    if not isinstance(ax, import_extra("matplotlib.axes", "plot").Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}. Of an array, pass one element.")
    return ax


def legend(ax: "Axes", title: str | None, loc: str, **options: Any) -> "Legend":
    return ax.legend(title=title, loc=loc, fontsize="small", title_fontsize="small", alignment="left", **options)


def count_axis(ax: "Axes", label: str) -> None:
    ax.set_ylabel(label)
    ax.yaxis.set_major_formatter("{x:,.10g}")
    if ax.get_yscale() == "linear":
        ax.locator_params(axis="y", integer=True)


def significance_axis(ax: "Axes", label: str, highest: float, headroom: float) -> None:
    """−log10 p, compressed at the top if a few huge values would flatten all others.

    `headroom` is the share of the data's height that is left free above it.
    """
    if highest > _HIGHEST_ON_LINEAR_AXIS:
        ax.set_yscale("symlog", linthresh=_LINEAR_UP_TO, linscale=1.5)
        ax.set_yticks([0, _LINEAR_UP_TO / 2, *10 ** np.arange(1, np.log10(highest) + 1)])
        ax.yaxis.set_major_formatter("{x:,.0f}")
        ax.axhline(_LINEAR_UP_TO, color=LIGHT_GREY, linestyle=":", linewidth=0.8, zorder=1)
        label += f" (log scale above {_LINEAR_UP_TO})"
    scale = ax.yaxis.get_transform()
    (height,) = scale.transform(np.array([max(highest, 1.0)]))
    ax.set_ylim(*scale.inverted().transform(np.array([-0.03, 1 + headroom]) * height))
    ax.set_ylabel(label)
