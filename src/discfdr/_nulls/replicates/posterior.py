"""An uncertain dispersion, as a `support` text holds it: four quantiles, at the normal scores `SCORES`.

Its logarithm is linear in the normal score between and beyond them. A null is averaged at whole scores from −3 to 6.
"""

import math

import numpy as np

from discfdr._jit import helper
from discfdr._types import Floats

SCORES = (-2.0, 0.0, 2.0, 4.0)
N_QUANTILES, MEDIAN = len(SCORES), SCORES.index(0.0)
_LOWEST_SCORE, N_NODES = -3, 10
_NODES = np.arange(N_NODES) + _LOWEST_SCORE
LOG_WEIGHTS = -(_NODES**2) / 2 - np.log(np.exp(-(_NODES**2) / 2).sum())
NEAREST_QUANTILE = np.clip(np.trunc(_NODES / 2).astype(np.int64) + MEDIAN, 0, N_QUANTILES - 1)
_LEAST_DISPERSION, _MOST_DISPERSION = 1e-100, 1e3


def certain(dispersion: Floats) -> Floats:
    """The quantiles of given dispersions."""
    return np.repeat(dispersion[:, None], N_QUANTILES, axis=1)


@helper
def at_node(at_quantiles: Floats, node: int) -> float:
    """For positive values, whose logarithm is linear in the score."""
    score = _LOWEST_SCORE + node
    piece = min(max((score + 2) // 2, 0), 2)
    return at_quantiles[piece] * math.sqrt(at_quantiles[piece + 1] / at_quantiles[piece]) ** (score + 2 - 2 * piece)


@helper
def nodes(quantiles: Floats) -> tuple[Floats, Floats]:
    """The dispersions at which to average, and their weights."""
    n_nodes = 1 if quantiles[0] == quantiles[-1] else N_NODES
    dispersions, weights, total = np.empty(n_nodes), np.empty(n_nodes), 0.0
    if n_nodes == 1:
        dispersions[0], weights[0] = max(quantiles[0], _LEAST_DISPERSION), 1.0
        return dispersions, weights
    for k in range(n_nodes):
        score = _LOWEST_SCORE + k
        dispersions[k] = min(max(at_node(quantiles, k), _LEAST_DISPERSION), _MOST_DISPERSION)
        weights[k] = math.exp(-score * score / 2)
        total += weights[k]
    for k in range(n_nodes):
        weights[k] /= total
    return dispersions, weights
