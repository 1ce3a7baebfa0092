"""What the dot plot of gene sets shows."""

import textwrap
from collections.abc import Hashable

import numpy as np
import pandas as pd

from discfdr._frame.columns import get_column, has_column

_LINE_WIDTH, _MOST_LINES = 55, 2


def family_labels(frame: pd.DataFrame) -> list[Hashable]:
    """`enrich` puts the columns of ``by`` between these two."""
    if not all(has_column(frame, name) for name in ("set", "size", "hits", "expected", "log10_pvalue")):
        raise ValueError("This is not a result of .discfdr.enrich(...), or it has lost columns. Run enrich first.")
    return list(frame.columns[frame.columns.get_loc("set") + 1 : frame.columns.get_loc("size")])


def best_sets(frame: pd.DataFrame, n_sets: int | None) -> pd.DataFrame:
    """All rows of the sets that are among a family's best, with the ``row`` and ``column`` of each one's dot."""
    labels = family_labels(frame)
    keys = [", ".join(map(str, key)) for key in zip(*(get_column(frame, label) for label in labels), strict=True)]
    rows = frame.assign(family=keys or "").reset_index(drop=True)
    rows["column"] = pd.factorize(rows["family"])[0]
    n_sets = n_sets or int(np.clip(24 // (rows["column"].max() + 1), 1, 12))
    best = (
        rows.query("pvalue < 1").sort_values(["column", "log10_pvalue"], kind="stable").groupby("column").head(n_sets)
    )
    if best.empty:
        raise ValueError("No set has a p-value under 1, so there is nothing to draw. Check that genes were selected.")
    rows["row"] = pd.Index(best["set"].unique()).get_indexer(rows["set"])
    return rows[rows["row"] >= 0]


def wrapped(name: object) -> str:
    text = str(name)
    lines = textwrap.wrap(text, _LINE_WIDTH)
    return "\n".join(lines[:_MOST_LINES]) + ("…" if len(lines) > _MOST_LINES else "")
