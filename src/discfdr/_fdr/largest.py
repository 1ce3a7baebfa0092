"""The sum of the largest terms among the tests, at each of many thresholds. A test's term only grows."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from discfdr._fdr.family import Family
from discfdr._fdr.sweeps import Entries, steps_by_threshold
from discfdr._jit import helper, kernel
from discfdr._types import Floats, Ints


class _State(NamedTuple):
    """A cut divides the tests into the *taken* and the *left*. The first three arrays are per null."""

    terms: Floats
    taken: Ints
    left: Ints
    keys: Floats
    """With `members`, a min-heap of the nulls with taken tests. A key may lag behind its term until it is the root."""
    members: Ints
    bounds: Floats
    """For each run of nulls, at least the largest term that is left. It is needed too rarely for a heap."""
    run_bits: int

    @classmethod
    def empty(cls, n_nulls: int) -> Self:
        bits = math.isqrt(n_nulls).bit_length()
        (terms, keys), (taken, left, members) = np.zeros((2, n_nulls)), np.zeros((3, n_nulls), np.int64)
        return cls(terms, taken, left, keys, members, np.zeros((n_nulls >> bits) + 1), bits)


class _HeapState(NamedTuple):
    heap_size: int
    n_taken: int
    total: float
    cut: float


@helper
def _sift_up(keys: Floats, members: Ints, slot: int, key: float, member: int) -> None:
    while slot > 0 and keys[(slot - 1) >> 1] > key:
        keys[slot], members[slot] = keys[(slot - 1) >> 1], members[(slot - 1) >> 1]
        slot = (slot - 1) >> 1
    keys[slot], members[slot] = key, member


@helper
def _sift_down(keys: Floats, members: Ints, size: int, key: float, member: int) -> None:
    """Replace the root."""
    slot = 0
    while 2 * slot + 1 < size:
        child = 2 * slot + 1
        child += child + 1 < size and keys[child + 1] < keys[child]
        if keys[child] >= key:
            break
        keys[slot], members[slot] = keys[child], members[child]
        slot = child
    keys[slot], members[slot] = key, member


@helper
def _best_left(terms: Floats, left: Ints, bounds: Floats, run_bits: int) -> int:
    """The null with the largest term among those with tests left, or -1 if that term is 0."""
    while True:
        run, best, highest = int(np.argmax(bounds)), -1, 0.0
        for null in range(run << run_bits, min((run + 1) << run_bits, len(terms))):
            if left[null] > 0 and terms[null] > highest:
                best, highest = null, terms[null]
        if highest == bounds[run]:
            return best
        bounds[run] = highest


@kernel
def _sweep(
    state: _State, tally: _HeapState, steps: tuple[Ints, Ints, Floats], joining: Entries, wanted: Ints, out: Floats
) -> _HeapState:
    terms, taken, left, keys, members, bounds, run_bits = state
    (size, n_taken, total, cut), (starts, nulls, new_terms) = tally, steps
    for t in range(len(out)):
        step, entry = starts[t], joining.starts[t]
        while True:  # each round offers the left tests of one null for taking
            if step < starts[t + 1]:
                null = nulls[step] + 0  # as a 64-bit integer
                total += taken[null] * (new_terms[step] - terms[null])
                terms[null] = new_terms[step]
                step += 1
            elif entry < joining.starts[t + 1]:
                null = joining.nulls[entry]
                left[null] += joining.counts[entry]
                entry += 1
            elif n_taken < wanted[t] and cut > 0:
                null = _best_left(terms, left, bounds, run_bits)
                cut = 0.0 if null < 0 else terms[null]
                null = max(null, 0)
            else:
                break
            if left[null] > 0 and terms[null] >= cut and terms[null] > 0:
                if taken[null] == 0:
                    _sift_up(keys, members, size, terms[null], null)
                    size += 1
                total, n_taken = total + left[null] * terms[null], n_taken + left[null]
                taken[null], left[null] = taken[null] + left[null], 0
            elif left[null] > 0:
                bounds[null >> run_bits] = max(bounds[null >> run_bits], terms[null])
        while n_taken > wanted[t]:
            null = members[0]
            key = terms[null]
            if key == keys[0]:
                dropped = min(taken[null], n_taken - wanted[t])
                taken[null], left[null] = taken[null] - dropped, left[null] + dropped
                n_taken, total, cut = n_taken - dropped, total - dropped * key, key
                bounds[null >> run_bits] = max(bounds[null >> run_bits], key)
                if taken[null] == 0:
                    size -= 1
                    key, null = keys[size], members[size]
            _sift_down(keys, members, size, key, null)
        out[t] = total
    return _HeapState(size, n_taken, total, cut)


def sums(
    family: Family,
    thresholds: Floats,
    wanted: Ints,
    term: Callable[[Floats, Ints], Floats],
    joins_at: Ints | None = None,
) -> Floats:
    """At each of the first distinct p-values t, the sum of the `wanted` largest ``term(Fⱼ(t), null of j)``.

    An entry takes part from the threshold `joins_at` on; by default all do from the first.
    """
    out, state, tally = np.zeros(len(thresholds)), _State.empty(len(family.nulls)), _HeapState(0, 0, 0.0, 0.0)
    if len(thresholds):
        joining = Entries.by_threshold(family, np.zeros_like(family.null) if joins_at is None else joins_at)
        for where, starts, nulls, values in steps_by_threshold(family, thresholds):
            steps = (starts, nulls, term(values, nulls))
            tally = _sweep(state, tally, steps, joining.since(where.start), wanted[where], out[where])
    return out
