"""The π₀ estimators of Döhler & Meah: sums of a non-decreasing transform g of the p-values."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from discfdr._fdr.family import Family
from discfdr._nulls.base import TIE, Supports
from discfdr._parallel import split_by_size, with_progress
from discfdr._types import Floats

RESCALINGS = (None, "support", "midp", "randomized")


@dataclass(frozen=True)
class Transform:
    g: Callable[[Floats], Floats]
    uniform_mean: float

    @classmethod
    def polynomial(cls, degree: float, lam: float) -> Self:
        return cls(lambda u: u**degree * (u > lam * (1 + TIE)), (1 - lam ** (degree + 1)) / (degree + 1))

    @classmethod
    def from_user(cls, function: Callable[..., Any]) -> Self:
        """`function` may take arrays or single numbers."""
        grid = np.linspace(0, 1, 2**12 + 1)
        try:
            takes_arrays = np.shape(function(grid.copy())) == grid.shape
        except (TypeError, ValueError):
            takes_arrays = False
        apply = function if takes_arrays else np.vectorize(function, otypes=[float])

        def g(u: Floats) -> Floats:
            # Just under u, so that a point which ties with a threshold in g does not pass it by rounding.
            return np.asarray(apply(np.where(u < 1, u * (1 - 1e-14), u)), float)

        values = g(grid)
        if not (values[0] >= 0 and values[-2] > 0 and values[-1] <= 1 and (np.diff(values) >= -1e-15).all()):
            raise ValueError(
                "A function given as the π₀ method must be non-decreasing from [0, 1] to [0, 1], and not all 0. "
                f"This one ranges from {values.min():g} to {values.max():g}, and g(0) = {values[0]:g}."
            )
        return cls(g, _integral(g, grid))


def _integral(g: Callable[[Floats], Floats], grid: Floats) -> float:
    """Simpson's rule, bisecting wherever it disagrees with the trapezoid, so that jumps are found exactly."""
    lows, width, total = grid[:-1], grid[1], 0.0
    while len(lows):
        left, middle, right = g(lows), g(lows + width / 2), g(lows + width)
        rough = (np.abs(left + right - 2 * middle) > 1e-6) & (width > 1e-15)
        total += width * ((left + 4 * middle + right) / 6)[~rough].sum()
        width /= 2
        lows = np.concatenate([lows[rough], lows[rough] + width])
    return float(total)


def _rescaled(family: Family, transform: Transform, midp: bool) -> float:
    def null_means(supports: Supports, nulls: slice) -> Floats:
        below = supports.below()
        values = (supports.points + below) / 2 if midp else supports.points
        return supports.sum_by_null(transform.g(values) * (supports.points - below))

    means = np.concatenate(list(family.nulls.scan(null_means, floor=1e-20, continuous_points=np.ones(1))))
    if family.nulls.continuous:
        means[-1] = transform.uniform_mean
    # A test whose g is always 0 says nothing, so it counts as one null: leaving it out would be liberal.
    scale = means[family.null]
    terms = np.divide(transform.g(family.midp if midp else family.pvalue), scale, np.ones(len(scale)), where=scale > 0)
    safety = 1 / means[means > 0].min(initial=1.0)
    return float((safety + (terms * family.count).sum()) / family.m)


def _randomized(family: Family, transform: Transform, n_draws: int, seed: int) -> float:
    testable, rng = family.only(family.testable), np.random.default_rng(seed)
    sums, runs = np.zeros(n_draws), split_by_size(testable.count, 2**16)[0]
    for run in with_progress(runs, len(runs), "drawing"):
        entries = np.repeat(np.arange(run.start, run.stop), testable.count[run])
        sums += [transform.g(testable.draw(entries, rng)).sum() for _ in range(n_draws)]
    estimates = ((1 + sums) / transform.uniform_mean + family.m - testable.m) / family.m
    return float(1 / np.mean(1 / estimates))


def _estimate(family: Family, transform: Transform, rescale: str | None, n_draws: int, seed: int) -> float:
    if rescale is None:
        return float((1 + (transform.g(family.pvalue) * family.count).sum()) / (transform.uniform_mean * family.m))
    if rescale == "randomized":
        return _randomized(family, transform, n_draws, seed)
    return _rescaled(family, transform, midp=rescale == "midp")


def storey(
    family: Family, cap: bool, *, lam: float = 0.5, rescale: str | None = None, n_draws: int = 100, seed: int = 0
) -> float:
    return _estimate(family, Transform.polynomial(0, lam), rescale, n_draws, seed)


def pounds_cheng(family: Family, cap: bool, *, rescale: str | None = None, n_draws: int = 100, seed: int = 0) -> float:
    return _estimate(family, Transform.polynomial(1, 0), rescale, n_draws, seed)


def polynomial(
    family: Family,
    cap: bool,
    *,
    degree: float = 2,
    lam: float = 0.5,
    rescale: str | None = None,
    n_draws: int = 100,
    seed: int = 0,
) -> float:
    return _estimate(family, Transform.polynomial(degree, lam), rescale, n_draws, seed)


def from_function(function: Callable[..., Any]) -> Callable[..., float]:
    transform = Transform.from_user(function)

    def estimator(family: Family, cap: bool, *, rescale: str | None = None, n_draws: int = 100, seed: int = 0) -> float:
        return _estimate(family, transform, rescale, n_draws, seed)

    return estimator
