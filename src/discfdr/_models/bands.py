"""The average effect in bands of rows with similar totals. Unlike a row's own effect, it holds for sparse rows."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from discfdr._types import Floats, Ints

_MOST_STEPS, _LONGEST_STEP, _CLOSE_ENOUGH = 50, 2.0, 1e-6


class PoissonDesign(NamedTuple):
    columns: Floats
    """Samples by columns, without the blocks. The tested ones are last."""
    block: Ints
    log_depths: Floats
    contrasts: Floats
    """Effects by tested columns."""


class Averages(NamedTuple):
    """Bands by contrasts."""

    effects: Floats
    errors: Floats


def membership(totals: Ints, n_bands: int) -> Floats:
    """Bands by rows, from the lowest totals up. Tied rows share their bands, so their order does not matter."""
    ascending = np.sort(totals)
    first, last = np.searchsorted(ascending, totals, "left"), np.searchsorted(ascending, totals, "right")
    edges = np.linspace(0, len(totals), n_bands + 1)[:, None]
    return np.diff(np.clip(edges, first, last), axis=0) / (last - first)


def averages(counts: Ints, bands: Floats, design: PoissonDesign) -> Averages:
    """For rows with reads. Each is divided by its total, so that it counts once, however many reads it has."""
    of_depths = np.exp(design.log_depths) / np.exp(design.log_depths).sum()
    effects, errors = [], []
    for weights in bands:
        rows, weights = counts[weights > 0], weights[weights > 0]
        shares = rows / rows.sum(axis=1, keepdims=True)
        # One more row, without an effect, keeps the fit finite.
        effect, influence = _poisson_fit((weights @ shares + of_depths) / (weights.sum() + 1), design)
        effects.append(effect)
        errors.append(np.sqrt(np.average((shares @ influence) ** 2, axis=0, weights=weights) / weights.sum()))
    return Averages(np.array(effects), np.array(errors))


def _poisson_fit(row: Floats, design: PoissonDesign) -> tuple[Floats, Floats]:
    """The contrasts; and, as samples by contrasts, how they move with each value of the row."""
    columns, block = design.columns, design.block
    by_block = sparse.csr_array((np.ones(len(block)), (block, np.arange(len(block)))))
    totals, coefficients = by_block @ row, np.zeros(columns.shape[1])
    for _ in range(_MOST_STEPS):
        rates = np.exp(design.log_depths + columns @ coefficients)
        shares = rates / (by_block @ rates)[block]
        centred = columns - (by_block @ (shares[:, None] * columns))[block]
        information = centred.T @ (centred * (shares * totals[block])[:, None])
        influence = np.linalg.solve(information, centred.T)
        step = influence @ row
        longest = np.ptp(columns @ step)
        coefficients += step * _LONGEST_STEP / max(longest, _LONGEST_STEP)
        if longest < _CLOSE_ENOUGH:
            break
    tested = slice(-design.contrasts.shape[1], None)
    return design.contrasts @ coefficients[tested], (design.contrasts @ influence[tested]).T
