"""The numbers that the plots draw."""

from typing import Any

import numpy as np
import pandas as pd

from discfdr._errors import shown
from discfdr._fdr import cdf
from discfdr._fdr.family import Family
from discfdr._fdr.plans import Adjustment
from discfdr._frame.columns import get_column, has_column, read_numbers, refuse_values
from discfdr._frame.families import key_column
from discfdr._nulls.base import TIE
from discfdr._parallel import with_progress
from discfdr._types import Floats, Ints

USUAL_LEVEL = 0.05
_MOST_RANKS = 2000
# Steps of under 0.001 in log10 t, even for 10⁷ tests.
_GRID_SIZE = 2**13
# These choose their π₀ by α, so their adjusted values hold for that α alone.
_TWO_STAGE = ("fdr_tsbh", "fdr_tsbky")


def read_finite(frame: pd.DataFrame, label: str, rows: Ints | slice) -> Floats:
    values, bad = read_numbers(frame, label)[rows], np.zeros(len(frame), bool)
    bad[rows] = ~np.isfinite(values)
    refuse_values(frame, label, bad, "cannot be drawn. Run the test again")
    return values


def histogram(family: Family, bins: int) -> tuple[Floats, Ints, Floats]:
    """The edges, and the observed and expected counts. A bin includes its right edge, as Q does."""
    edges = np.arange(bins + 1) / bins
    observed, expected = family.ranking.n_at_most(edges[1:]), cdf.expected_hits(family, edges[1:])
    return edges, np.diff(observed, prepend=0), np.diff(expected, prepend=0)


def null_cdf(family: Family, lowest: float) -> tuple[Floats, Floats]:
    """Thresholds t from `lowest` to 1 with `USUAL_LEVEL` among them, and Q(t)/m."""
    thresholds = np.union1d(np.geomspace(lowest, 1, _GRID_SIZE), USUAL_LEVEL)
    return thresholds, cdf.expected_hits(family, thresholds) / family.m


def spaced_ranks(m: int) -> Ints:
    """All ranks, or as many as can be told apart on a log axis."""
    if m <= _MOST_RANKS:
        return np.arange(1, m + 1)
    return np.unique(np.geomspace(1, m, _MOST_RANKS).round()).astype(np.int64)


def null_quantiles(family: Family, levels: Floats) -> Floats:
    """The least t with Q(t)/m ≥ level, for ascending levels. It is never below the level, since Q(t) ≤ m·t."""
    thresholds, shares = null_cdf(family, levels[0])
    return thresholds[np.searchsorted(shares, levels * (1 - TIE))]


def discoveries(family: Family, method: str, alphas: Floats, pi0: float | None) -> list[int]:
    """For ascending levels."""
    adjustment = Adjustment.of(method, alphas[-1])
    if adjustment.procedure.returns == "reject" or method in _TWO_STAGE:
        levels = with_progress(alphas, len(alphas), method)
        return [Adjustment.of(method, alpha).discoveries(family, pi0) for alpha in levels]
    padj = adjustment.run(family, pi0).padj
    return [adjustment.count(family, padj <= alpha * (1 + TIE)) for alpha in alphas]


def top_hits(scores: Floats, effects: Floats, candidates: Ints, n: int) -> Ints:
    """The candidates with the highest scores; among equals, those with the largest effects."""
    if 0 < n < len(candidates):
        candidates = candidates[scores[candidates] >= np.partition(scores[candidates], -n)[-n]]
    return candidates[np.lexsort((-np.abs(effects[candidates]), -scores[candidates]))[:n]]


def row_labels(frame: pd.DataFrame, label: Any, positions: Ints) -> list[str]:
    if label is not None:
        values = key_column(frame, label)
    elif frame.index.name is not None or frame.index.dtype.kind not in "iu":
        values = frame.index
    elif has_column(frame, "names"):  # as from get.results
        values = get_column(frame, "names").array
    else:  # a bare number would pass for an identifier
        return [f"row {shown(number)}" for number in frame.index[positions]]
    return [", ".join(map(str, value)) if isinstance(value, tuple) else str(value) for value in values[positions]]
