"""Fold changes that stay finite and keep the sign of the observed difference."""

import numpy as np

from discfdr._types import Floats, Numbers


def log2_rate_ratio(a: Numbers, b: Numbers, size_a: Numbers | float, size_b: Numbers | float) -> Floats:
    """log2 of a/size_a over b/size_b, with one pseudo-count shared in proportion to the sizes.

    Both rates grow by the same amount, so their order is kept however unequal the sizes are.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        pseudo_rate = 1 / np.add(size_a, size_b, dtype=float)
        ratio = a / size_a + pseudo_rate
        ratio /= b / size_b + pseudo_rate
    ratio[np.isnan(ratio)] = 1  # a group of size 0 has no rate
    return np.log2(ratio, out=ratio)


def log2_over_expected(a: Numbers, expected: Floats) -> Floats:
    return np.log2((a + 0.5) / (expected + 0.5))


def log2_stratified_ratio(
    a: Numbers, b: Numbers, size_a: Numbers, size_b: Numbers, pseudo: Floats | float = 1
) -> Floats:
    """The same over strata (columns), with Mantel-Haenszel weights, which Simpson's paradox cannot fool."""
    size_a, size_b = (np.broadcast_to(size, a.shape).astype(float) for size in (size_a, size_b))
    total = np.maximum(size_a + size_b, 1)
    extra = pseudo * (size_a * size_b / total).sum(axis=1) / total.sum(axis=1)
    with np.errstate(invalid="ignore"):
        ratio = ((a * size_b / total).sum(axis=1) + extra) / ((b * size_a / total).sum(axis=1) + extra)
    return np.log2(np.where(np.isnan(ratio) | (np.abs(ratio - 1) < 1e-14), 1, ratio))
