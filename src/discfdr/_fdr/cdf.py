"""The null distribution functions Fⱼ on a grid of thresholds, as a stream of their steps; and the FDR at a cutoff."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from discfdr._fdr.family import Family
from discfdr._jit import kernel
from discfdr._loops import first_from
from discfdr._nulls.base import TIE, Supports
from discfdr._types import Floats, Ints, Numbers

# Thresholds are found through a table indexed by their leading bits. The few tiny ones need fewer bits.
_FINE_FROM = int(np.float64(2.0**-24).view(np.int64))
_COARSER = 6

StepArrays = tuple[Ints, Ints, Floats]
"""`Steps` as kernels take them: starts, at and values."""


@dataclass(frozen=True)
class Steps:
    """From threshold ``at[i]`` on, F is ``values[i]``. Null k of the batch has ``starts[k]:starts[k + 1]``."""

    nulls: slice
    starts: Ints
    at: Ints
    values: Floats

    @property
    def arrays(self) -> StepArrays:
        return self.starts, self.at, self.values

    def null_of_step(self) -> Ints:
        return np.repeat(np.arange(self.nulls.start, self.nulls.stop), np.diff(self.starts))


@kernel
def _find_buckets(bits: Ints, shift: int, buckets: Ints) -> None:
    coarse_shift = min(shift + _COARSER, 52)
    for i in range(len(bits)):
        buckets[i] = max(bits[i] >> coarse_shift, ((bits[i] - _FINE_FROM) >> shift) + (_FINE_FROM >> coarse_shift))


def _buckets(values: Floats, shift: int) -> Ints:
    buckets = np.empty(len(values), np.uint32)
    _find_buckets(values.view(np.int64), shift, buckets)
    return buckets


@kernel
def _find_steps(points: Floats, starts: Ints, edges: Floats, index: Ints, out: StepArrays) -> None:
    """`at` comes with each point's bucket, whose first edge is given by `index`."""
    step_starts, at, values = out
    n = step_starts[0] = 0
    lowest, top = edges[0], edges[-1]
    for k in range(len(starts) - 1):
        previous, first = -1, starts[k]
        if points[first] < lowest:  # of the points under all edges, only the last one is a step
            first = first_from(points, first, starts[k + 1], lowest) - 1
        for i in range(np.uint64(first + (points[first] == 0.0)), np.uint64(starts[k + 1])):
            point = points[i]
            if point > top:
                break
            low = index[at[i]] + 0  # as a 64-bit integer
            # Most buckets hold at most one edge. Passing it needs no branch, which would often be mispredicted.
            low += edges[np.uint64(low)] < point
            if edges[np.uint64(low)] < point:
                low = first_from(edges, low, index[at[i] + 1] + 0, point)
            n += low != previous
            at[np.uint64(n - 1)], values[np.uint64(n - 1)], previous = low, point, low
        step_starts[k + 1] = n


def steps(family: Family, thresholds: Floats) -> Iterator[Steps]:
    """For ascending thresholds. A support point that ties with a threshold counts as reached."""
    edges = thresholds * (1 + TIE) + 0.0  # adding 0 turns -0 into 0
    shift = 52 - min(max(len(edges).bit_length() - 3, 0), 16)
    index = np.cumsum(np.bincount(_buckets(edges, shift) + 1), dtype=np.int32)

    def work(supports: Supports, nulls: slice) -> Steps:
        points, starts = supports.points, np.empty(len(supports.starts), np.int64)
        at, values = _buckets(points, shift), np.empty(len(points))
        _find_steps(points, supports.starts, edges, index, (starts, at, values))
        return Steps(nulls, starts, at[: starts[-1]], values[: starts[-1]])

    floor = thresholds[thresholds > 0].min(initial=1.0)
    return family.nulls.scan(work, floor=floor, continuous_points=thresholds)


@kernel
def _add_jumps(starts: Ints, at: Ints, values: Floats, weights: Floats, jumps: Floats) -> None:
    for k in range(len(weights)):
        previous = 0.0
        for i in range(starts[k], starts[k + 1]):
            jumps[np.uint64(at[i])] += weights[k] * (values[i] - previous)
            previous = values[i]


def total(
    family: Family,
    thresholds: Floats,
    transform: Callable[[Floats], Floats] | None = None,
    weights: Floats | None = None,
) -> Floats:
    """Σⱼ weightⱼ · transform(Fⱼ(t)) over the tests, where transform(0) = 0. By default this is Q(t)."""
    jumps = np.zeros(len(thresholds))
    weights = family.multiplicity if weights is None else family.multiplicity * weights
    for batch in steps(family, thresholds):
        values = batch.values if transform is None else transform(batch.values)
        _add_jumps(batch.starts, batch.at, values, weights[batch.nulls], jumps)
    return np.cumsum(jumps)


def expected_hits(family: Family, thresholds: Floats) -> Floats:
    """Q(t), held to its bound m·t, which rounding could pass by a digit."""
    return np.minimum(total(family, thresholds), family.m * thresholds)


def per_null(family: Family, threshold: float) -> Floats:
    """Fⱼ(threshold) for each null."""
    values = np.zeros(len(family.nulls))
    for batch in steps(family, np.array([float(threshold)])):
        values[batch.null_of_step()] = batch.values
    return values


def fdr_at(family: Family, cutoffs: Floats, pi0: float, discrete: bool) -> list[Numbers]:
    """The discoveries, expected false discoveries, FDR and q-value at each cutoff (Bancroft & Nettleton 2009, §3.3)."""
    # Between observed p-values the estimate only rises, so the least one is at a cutoff or a p-value.
    grid = np.union1d(cutoffs, family.ranking.pvalues if family.m else [])
    discoveries = family.ranking.n_at_most(grid) if family.m else np.zeros(len(grid), np.int64)
    expected = pi0 * (expected_hits(family, grid) if discrete and family.m else family.m * grid)
    fdr = np.minimum(expected / np.maximum(discoveries, 1), 1)
    qvalue = np.minimum.accumulate(fdr[::-1])[::-1]
    at = np.searchsorted(grid, cutoffs)
    return [discoveries[at], expected[at], fdr[at], qvalue[at]]
