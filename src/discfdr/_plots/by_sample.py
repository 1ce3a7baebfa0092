"""A few genes, sample by sample."""

from collections.abc import Hashable, Iterable
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from discfdr._errors import UnknownKeyError, listed, shown
from discfdr._frame.columns import Reader
from discfdr._models.size_factors import is_centred, relative_depths
from discfdr._plots import style
from discfdr._types import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The share of a gene's room that its labels take, and of a label's room that its samples take.
_GENE_WIDTH, _LABEL_WIDTH = 0.8, 0.6
_MOST_LEVEL_CHARACTERS = 8


def check_counts(counts: object) -> None:
    if not isinstance(counts, pd.DataFrame):
        raise TypeError(
            f"counts must be a DataFrame of genes by samples, not {type(counts).__name__}. "
            "For an AnnData, pass discfdr.get.counts(adata, sample_key)."
        )
    if counts.empty:
        raise ValueError("counts is empty, so there is nothing to plot.")


def gene_rows(counts: pd.DataFrame, genes: Hashable | Iterable[Hashable]) -> Ints:
    names = [genes] if isinstance(genes, str) or not isinstance(genes, Iterable) else list(genes)
    if not names:
        raise ValueError("genes is empty. Name at least one row of counts.")
    if unknown := [name for name in names if name not in counts.index]:
        raise UnknownKeyError(
            f"counts has no gene {listed(unknown)}. Its index must name the genes, and starts with "
            f"{listed(counts.index[:3])}."
        )
    repeated = counts.index[counts.index.duplicated()]
    if ambiguous := [name for name in names if name in repeated]:
        raise ValueError(f"counts has several rows for the gene {listed(ambiguous)}. Give each row its own name.")
    return counts.index.get_indexer_for(names)


def sample_labels(counts: pd.DataFrame, labels: pd.Series) -> pd.Categorical:
    """In the order of the columns."""
    if not isinstance(labels, pd.Series):
        raise TypeError(
            f"labels must be a Series whose index names the columns of counts, not {type(labels).__name__}. "
            "Pass a column of the sample sheet, such as samples['condition']."
        )
    own = labels[labels.index.isin(counts.columns)].dropna()
    pairs = pd.DataFrame({"sample": own.index, "label": own.array}).drop_duplicates()
    if (repeated := pairs["sample"].duplicated()).any():
        raise ValueError(
            f"labels has several values for the sample {shown(pairs['sample'][repeated].iloc[0])}. Keep one."
        )
    if len(lacking := counts.columns[~counts.columns.isin(own.index)]):
        raise ValueError(
            f"labels has no value for the sample {listed(lacking)}. Its index must name every column of counts; "
            "drop the columns that are not to be drawn."
        )
    by_sample = pairs.set_index("sample")["label"]
    return pd.Categorical(by_sample.loc[counts.columns]).remove_unused_categories()


def normalised(counts: pd.DataFrame, rows: Ints, size_factors: object) -> Floats:
    """These rows, by the depths of the whole table. A missing count stays missing."""
    if is_centred(size_factors):
        raise ValueError("size_factors='centred' needs a test. Leave it out, or give each sample's factor.")
    reader, columns = Reader(counts), list(counts.columns)
    table = reader.count_matrix(columns)
    depths = relative_depths(table[reader.rows], columns, size_factors)
    return np.where(counts.iloc[rows].isna(), np.nan, table[rows] / depths)


def _count_axis(ax: "Axes", values: Floats) -> None:
    """Logarithmic, so that genes of any level fit together, but linear below 1, so that zeros have a place."""
    highest = np.nanmax(values, initial=1)
    ax.set_yscale("symlog", linthresh=1, linscale=0.4, subs=range(2, 10))
    ax.set_ylim(-0.3, 1.6 * highest)
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.set_ylabel("normalised count (log scale above 1)")


def draw(values: Floats, genes: pd.Index, labels: pd.Categorical, title: Hashable, ax: "Axes | None") -> "Axes":
    n_levels = len(labels.categories)
    ax = style.axes(ax, figsize=(min(3 + len(genes) * max(0.45 * n_levels, 1), 16), 4))
    room, handles = _GENE_WIDTH / n_levels, []
    for level, colour, marker in zip(range(n_levels), cycle(style.COLOURS), cycle(style.MARKERS)):
        own = values[:, labels.codes == level]
        # Evenly spread, so that equal counts do not hide each other and a sample has the same place in each gene.
        within = (np.arange(own.shape[1]) + 0.5) / own.shape[1] - 0.5
        offsets = room * (level - (n_levels - 1) / 2 + _LABEL_WIDTH * within)
        x = np.add.outer(np.arange(len(genes)), offsets)
        handles += ax.plot(x.ravel(), own.ravel(), marker, color=colour, markersize=5, alpha=0.85)
    for edge in np.arange(1, len(genes)) - 0.5:
        ax.axvline(edge, color=style.LIGHT_GREY, linewidth=0.5, zorder=1)
    _count_axis(ax, values)

    names = [str(gene) for gene in genes]
    ax.set_xticks(range(len(names)), names, parse_math=False, usetex=False)
    if max(map(len, names)) > _MOST_LEVEL_CHARACTERS:
        for text in ax.get_xticklabels():
            text.set(rotation=30, ha="right", rotation_mode="anchor")
    ax.set_xlim(-0.5, len(names) - 0.5)

    # The texts are set afterwards, since matplotlib would drop one that starts with an underscore.
    place = {"bbox_to_anchor": (1.01, 1), "frameon": False}
    heading = None if title is None else str(title)
    legend = style.legend(ax, heading, "upper left", handles=handles, labels=["label"] * n_levels, **place)
    for text, name in zip(legend.get_texts(), labels.categories, strict=True):
        text.set(text=str(name), parse_math=False, usetex=False)
    legend.get_title().set(parse_math=False, usetex=False)
    return ax
