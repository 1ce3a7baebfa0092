"""A group's samples as one negative binomial count, in which each has the say that its precision earns."""

from typing import NamedTuple

import numpy as np

from discfdr._design.sheet import Sheet
from discfdr._types import Floats, Ints

_ROUNDS = 3


def common_means(counts: Floats | Ints, factors: Floats, phi: Floats, sheet: Sheet) -> Floats:
    """Rows by samples: the fitted counts if the groups do not differ."""
    weights = np.ones(counts.shape)
    for _ in range(_ROUNDS):
        levels = sheet.by_block(weights * counts) / sheet.by_block(weights * factors)
        means = levels[:, sheet.block] * factors
        weights = 1 / (1 + phi[:, None] * means)
    return means


class GroupCount(NamedTuple):
    """Rows by blocks. The count has the first three moments of the weighted sum; at equal depths it is the sum."""

    reads: Ints
    depth: Floats
    size: Floats
    """How many replicates of equal depth would give a sum that varies as much."""


def groups(
    counts: Ints, factors: Floats, phi: Floats, sheet: Sheet, kept: tuple[float, float]
) -> tuple[GroupCount, GroupCount]:
    """Once counting noise is small, a deep sample tells no more than a shallow one, and must not outweigh it.

    `kept` are two shares of the information: a plain sum that keeps the higher one stays, and one that keeps only the
    lower one is fully weighted.
    """

    def summed(values: Floats | Ints) -> np.ndarray:
        return np.add.reduceat(values, sheet.edges[:-1], axis=-1)

    shape = len(counts), len(sheet.edges) - 1
    reads, depth = summed(counts), np.broadcast_to(summed(factors), shape)
    size = np.broadcast_to(summed(factors) ** 2 / summed(factors**2), shape)
    if not sheet.is_paired:
        best = 1 / (1 + phi[:, None] * common_means(counts, factors, phi, sheet))
        efficiency = depth**2 / (summed(factors / best) * summed(factors * best))
        power = np.interp(efficiency, kept, [1, 0])
        weights = best ** np.repeat(power, np.diff(sheet.edges), axis=1)
        precision = summed(weights * factors)
        scale = precision / summed(weights**2 * factors)
        reads = np.where(power > 0, np.rint(scale * summed(weights * counts)).astype(np.int64), reads)
        depth = np.where(power > 0, scale * precision, depth)
        size = np.where(power > 0, precision**2 / summed((weights * factors) ** 2), size)
    return GroupCount(reads[:, ::2], depth[:, ::2], size[:, ::2]), GroupCount(
        reads[:, 1::2], depth[:, 1::2], size[:, 1::2]
    )
