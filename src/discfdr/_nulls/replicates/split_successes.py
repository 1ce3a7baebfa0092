"""The nulls of `betabinom`: how a block's successes split between a and b, averaged over an uncertain dispersion.

A row of parameters has the fields reads_a, reads_b, pairs_a, pairs_b, n and weight, with a number for each block, and
then ρ. The older null, which is only read, has one block and no weight. Outcomes are counted from the lowest possible.
"""

import math
from typing import NamedTuple

import numpy as np

from discfdr._jit import helper, kernel
from discfdr._nulls.logs import log_add
from discfdr._nulls.replicates import block_sums
from discfdr._nulls.replicates.block_sums import Blocks
from discfdr._nulls.replicates.posterior import N_QUANTILES, nodes
from discfdr._types import Floats, Ints

N_FIELDS = 6
# The weight of a distribution's centre, and that at which a walk outward ends: both far from the limits of a double.
_CENTRE, _NEGLIGIBLE = 1e150, 1e-200


class _BlockOfReads(NamedTuple):
    reads_a: float
    reads_b: float
    n: float
    odds_a: float
    odds_b: float
    intercept: float
    slope: float
    """The common proportion is intercept + slope · (successes in a)."""


@helper
def side_odds(odds: float, reads: float, pairs: float) -> float:
    """ρ/(1 − ρ) of a side's sum, from that of its replicates: only reads of one replicate are correlated."""
    rho = odds / (1 + odds) * pairs / max(reads * (reads - 1), 1.0)
    return rho / (1 - rho)


@helper
def _odds_nodes(row: Floats) -> tuple[Floats, Floats]:
    odds = np.empty(N_QUANTILES)
    for i in range(N_QUANTILES):
        odds[i] = row[i - N_QUANTILES] / (1 - row[i - N_QUANTILES])
    return nodes(odds)


@helper
def _block(row: Floats, b: int, odds: float) -> _BlockOfReads:
    """The common proportion weighs each side by its precision, so it moves with the outcome unless both are alike."""
    n_blocks = (len(row) - N_QUANTILES) // N_FIELDS
    fields = row[b :: max(n_blocks, 1)]
    reads_a, reads_b, pairs_a, pairs_b, n = fields[0], fields[1], fields[2], fields[3], fields[4]
    odds_a, odds_b = side_odds(odds, reads_a, pairs_a), side_odds(odds, reads_b, pairs_b)
    if n_blocks == 0:  # the older distribution takes the pooled proportion
        return _BlockOfReads(reads_a, reads_b, n, odds_a, odds_b, n / (reads_a + reads_b), 0.0)
    worth_a, worth_b = (1 + odds_a) / (1 + reads_a * odds_a), (1 + odds_b) / (1 + reads_b * odds_b)
    size = worth_a * reads_a + worth_b * reads_b
    return _BlockOfReads(reads_a, reads_b, n, odds_a, odds_b, worth_b * n / size, (worth_a - worth_b) / size)


@helper
def _step(block: _BlockOfReads, x: float) -> tuple[float, float]:
    """P(x + 1) : P(x) for two beta-binomial sums, at the common proportion halfway between the two outcomes."""
    reads_a, reads_b, n, odds_a, odds_b, intercept, slope = block
    y, mean = n - x, intercept + slope * (x + 0.5)
    up = (reads_a - x) * (mean + x * odds_a) * y * (1 - mean + (reads_b - y) * odds_b)
    return up, (x + 1) * (1 - mean + (reads_a - x - 1) * odds_a) * (reads_b - y + 1) * (mean + (y - 1) * odds_b)


@helper
def _range(block: _BlockOfReads) -> tuple[float, int]:
    """The lowest outcome, and their number."""
    low = max(0.0, block.n - block.reads_b)
    return low, int(min(block.n, block.reads_a) - low) + 1


@helper
def _split_distribution(block: _BlockOfReads, total: float) -> Floats:
    """The weights of a block's outcomes, which add up to `total`."""
    low, n_outcomes = _range(block)
    weights, centre = np.empty(n_outcomes), int(block.n * block.reads_a / (block.reads_a + block.reads_b) - low + 0.5)
    weights[centre] = mass = weight = _CENTRE
    for i in range(centre + 1, n_outcomes):
        up, down = _step(block, low + i - 1)
        weights[i] = weight = weight * (up / down) * (weight > _NEGLIGIBLE)
        mass += weight
    weight = _CENTRE
    for i in range(centre - 1, -1, -1):
        up, down = _step(block, low + i)
        weights[i] = weight = weight * (down / up) * (weight > _NEGLIGIBLE)
        mass += weight
    for i in range(n_outcomes):
        weights[i] *= total / mass
    return weights


@helper
def _weights(row: Floats) -> Floats:
    n_blocks = (len(row) - N_QUANTILES) // N_FIELDS
    return row[len(row) - N_QUANTILES - n_blocks : len(row) - N_QUANTILES]


@kernel
def distributions(parameters: Floats, starts: Ints, out: Floats) -> None:
    """The distribution of Σ weight · (successes in a) over the blocks."""
    for k in range(len(parameters)):
        row, weight, distribution = parameters[k], _weights(parameters[k]), np.empty(starts[k + 1] - starts[k])
        odds, odds_weights = _odds_nodes(row)
        for node in range(len(odds)):
            if len(weight) <= 1:
                distribution = _split_distribution(_block(row, 0, odds[node]), _CENTRE * odds_weights[node])
            else:
                distribution[0], reach = _CENTRE * odds_weights[node], 1
                for b in range(len(weight)):
                    block = _block(row, b, odds[node])
                    if _range(block)[1] > 1:
                        reach = block_sums.convolve(
                            distribution, reach, _split_distribution(block, 1.0), int(weight[b])
                        )
            for s in range(len(distribution)):
                out[starts[k] + s] += distribution[s]


@kernel
def log_pmf(row: Floats) -> Floats:
    """The same for one block, as logarithms."""
    odds, odds_weights = _odds_nodes(row)
    low, n_outcomes = _range(_block(row, 0, odds[0]))
    distribution, logs = np.full(n_outcomes, -math.inf), np.zeros(n_outcomes)
    for node in range(len(odds)):
        block, log_mass = _block(row, 0, odds[node]), 0.0
        for i in range(1, n_outcomes):
            up, down = _step(block, low + i - 1)
            logs[i] = logs[i - 1] + math.log(up / down)
            log_mass = log_add(log_mass, logs[i])
        for i in range(n_outcomes):
            distribution[i] = log_add(distribution[i], logs[i] - log_mass + math.log(odds_weights[node]))
    return distribution


@kernel
def log_tails(parameters: Floats, observed: Floats, blocks: Blocks, out: Floats) -> None:
    """The `block_sums.TAILS` of wide nulls, from the outcome of each block. The weights are those of the scores."""
    for k in range(len(parameters)):
        row, weight = parameters[k], _weights(parameters[k])
        odds, odds_weights = _odds_nodes(row)
        block_sums.set_weights(blocks, weight)
        for node in range(len(odds)):
            for b in range(len(weight)):
                if weight[b] > 0:
                    block_sums.describe(
                        blocks, b, _split_distribution(_block(row, b, odds[node]), 1.0), int(observed[k, b])
                    )
            block_sums.add_log_tails(blocks, math.log(odds_weights[node]), out[k])
