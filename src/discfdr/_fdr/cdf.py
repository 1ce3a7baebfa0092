"""The null distribution functions Fⱼ on a grid of thresholds, as a stream of their steps."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from discfdr._fdr.family import Family
from discfdr._jit import kernel
from discfdr._nulls.base import TIE, Supports
from discfdr._types import Floats, Ints

# Thresholds are found through a table indexed by their leading bits. The few tiny ones need fewer bits.
_FINE_FROM = int(np.float64(2.0**-24).view(np.int64))
_COARSER = 6


@dataclass(frozen=True)
class Steps:
    """From threshold ``at[i]`` on, F is ``values[i]``. Null k of the batch has ``starts[k]:starts[k + 1]``."""

    nulls: slice
    starts: Ints
    at: Ints
    values: Floats

    def null_of_step(self) -> Ints:
        return np.repeat(np.arange(self.nulls.start, self.nulls.stop), np.diff(self.starts))


@kernel
def _bucket(bits: int, shift: int) -> int:
    coarse_shift = min(shift + _COARSER, 52)
    return max(bits >> coarse_shift, ((bits - _FINE_FROM) >> shift) + (_FINE_FROM >> coarse_shift))


@kernel
def _count_by_bucket(bits: Ints, shift: int, counts: Ints) -> None:
    for i in range(len(bits)):
        counts[_bucket(bits[i], shift)] += 1


@kernel
def _find_steps(
    points: Floats, bits: Ints, starts: Ints, edges: Floats, index: Ints, shift: int,
    step_starts: Ints, at: Ints, values: Floats,
) -> None:  # fmt: skip
    n = step_starts[0] = 0
    top = edges[-1]
    for k in range(len(starts) - 1):
        previous = -1
        for i in range(starts[k] + (points[starts[k]] == 0.0), starts[k + 1]):
            point = points[np.uint64(i)]
            if point > top:
                break
            bucket = _bucket(bits[np.uint64(i)], shift)
            low = np.int64(index[np.uint64(bucket)])
            # Most buckets hold at most one edge. Passing it needs no branch, which would often be mispredicted.
            low += edges[np.uint64(low)] < point
            if edges[np.uint64(low)] < point:
                high = np.int64(index[bucket + 1])
                while low < high:
                    middle = (low + high) >> 1
                    if edges[np.uint64(middle)] < point:
                        low = middle + 1
                    else:
                        high = middle
            n += low != previous
            at[np.uint64(n - 1)], values[np.uint64(n - 1)], previous = low, point, low
        step_starts[k + 1] = n


def steps(family: Family, thresholds: Floats) -> Iterator[Steps]:
    """For ascending thresholds. A support point that ties with a threshold counts as reached."""
    edges = thresholds * (1 + TIE) + 0.0  # adding 0 turns -0 into 0
    shift = 52 - min(max(len(edges).bit_length() - 3, 0), 16)
    index = np.zeros(_bucket(int(edges[-1:].view(np.int64)[0]), shift) + 2, np.int32)
    _count_by_bucket(edges.view(np.int64), shift, index[1:])
    np.cumsum(index, out=index)

    def work(supports: Supports, nulls: slice) -> Steps:
        points, starts = supports.points, np.empty(len(supports.starts), np.int64)
        at, values = np.empty(len(points), np.int32), np.empty(len(points))
        _find_steps(points, points.view(np.int64), supports.starts, edges, index, shift, starts, at, values)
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
