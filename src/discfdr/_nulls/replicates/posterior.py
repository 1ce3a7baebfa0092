"""An uncertain dispersion, as a `support` text holds it: four quantiles, at the normal scores `SCORES`.

Its logarithm is linear in the normal score between and beyond them. A law is averaged at the whole scores from −3 to 6.
"""

import math

import numpy as np

from discfdr._jit import helper
from discfdr._types import Floats

SCORES = (-2.0, 0.0, 2.0, 4.0)
N_QUANTILES, MEDIAN = len(SCORES), SCORES.index(0.0)
_LOWEST_SCORE, _N_SCORES = -3, 10
_LEAST_DISPERSION, _MOST_DISPERSION = 1e-100, 1e3


def certain(dispersion: Floats) -> Floats:
    """The quantiles of given dispersions."""
    return np.repeat(dispersion[:, None], N_QUANTILES, axis=1)


@helper
def nodes(quantiles: Floats) -> tuple[Floats, Floats]:
    """The dispersions at which to average, and their weights."""
    n_nodes = 1 if quantiles[0] == quantiles[-1] else _N_SCORES
    dispersions, weights, total = np.empty(n_nodes), np.empty(n_nodes), 0.0
    if n_nodes == 1:
        dispersions[0], weights[0] = max(quantiles[0], _LEAST_DISPERSION), 1.0
        return dispersions, weights
    for k in range(n_nodes):
        score = _LOWEST_SCORE + k
        piece = min(max((score + 2) // 2, 0), 2)
        ratio, steps = math.sqrt(quantiles[piece + 1] / quantiles[piece]), score + 2 - 2 * piece
        dispersions[k] = min(max(quantiles[piece] * ratio**steps, _LEAST_DISPERSION), _MOST_DISPERSION)
        weights[k] = math.exp(-score * score / 2)
        total += weights[k]
    for k in range(n_nodes):
        weights[k] /= total
    return dispersions, weights
