"""Sums over a changing subset of the tests, by one sweep over the steps of all Fⱼ in order of threshold."""

from collections.abc import Callable, Iterator

import numpy as np

from discfdr._fdr import cdf
from discfdr._fdr.family import Family
from discfdr._grouping import gather
from discfdr._jit import kernel
from discfdr._parallel import split_by_size, with_progress
from discfdr._types import Floats, Ints

# Steps are sorted this many at a time (100 MB); more of them cost further walks, not memory.
_MOST_STEPS_HELD = 2**23
_STEPS_PER_CALL = 2**20


@kernel
def _file_steps(
    starts: Ints, at: Ints, values: Floats, first_null: int, next_slot: Ints, nulls: Ints, out: Floats
) -> None:
    for k in range(len(starts) - 1):
        for i in range(starts[k], starts[k + 1]):
            slot = next_slot[at[i]]
            if slot >= 0:
                nulls[slot], out[slot] = first_null + k, values[i]
                next_slot[at[i]] += 1


def _steps_by_threshold(family: Family, thresholds: Floats) -> Iterator[tuple[slice, Ints, Ints, Floats]]:
    """Runs of thresholds, each with the starts, nulls and values of its steps."""
    sizes = np.zeros(len(thresholds), np.int64)
    for batch in cdf.steps(family, thresholds):
        np.add.at(sizes, batch.at, 1)
    blocks, _ = split_by_size(sizes, _MOST_STEPS_HELD)
    for block in with_progress(blocks, len(blocks), "ranking"):
        starts = np.append(0, np.cumsum(sizes[block]))
        nulls, values = np.empty(starts[-1], np.int32), np.empty(starts[-1])
        # The threshold before the block collects all earlier steps, which are filed already.
        lead = min(block.start, 1)
        next_slot = np.append(np.full(lead, -1), starts[:-1])
        for batch in cdf.steps(family, thresholds[block.start - lead : block.stop]):
            _file_steps(batch.starts, batch.at, batch.values, batch.nulls.start, next_slot, nulls, values)
        for run in split_by_size(sizes[block], _STEPS_PER_CALL)[0]:
            held = slice(starts[run.start], starts[run.stop])
            where = slice(block.start + run.start, block.start + run.stop)
            yield where, starts[run.start : run.stop + 1] - held.start, nulls[held], values[held]


@kernel
def _sift_down(keys: Floats, members: Ints, size: int, key: float, member: int) -> None:
    """Replace the root of a min-heap."""
    slot = 0
    while 2 * slot + 1 < size:
        child = 2 * slot + 1
        child += child + 1 < size and keys[child + 1] < keys[child]
        if keys[child] >= key:
            break
        keys[slot], members[slot] = keys[child], members[child]
        slot = child
    keys[slot], members[slot] = key, member


@kernel
def _sweep_top(
    starts: Ints, nulls: Ints, terms: Floats, wanted: Ints, multiplicity: Floats,
    current: Floats, taken: Floats, keys: Floats, members: Ints, state: Floats, out: Floats,
) -> None:  # fmt: skip
    """`taken` counts the tests of each null that are among the largest; the heap holds those nulls.

    Terms only grow and `wanted` only falls, so the cut between taken and left only rises. A heap key may
    lag behind its term and is refreshed when it comes to the root.
    """
    size, n_taken, total, cut = int(state[0]), state[1], state[2], state[3]
    for t in range(len(wanted)):
        for i in range(starts[t], starts[t + 1]):
            null, term = nulls[i], terms[i]
            total += taken[null] * (term - current[null])
            current[null] = term
            if term > cut and taken[null] < multiplicity[null]:
                if taken[null] == 0:
                    slot = size
                    size += 1
                    while slot > 0 and keys[(slot - 1) >> 1] > term:
                        keys[slot], members[slot] = keys[(slot - 1) >> 1], members[(slot - 1) >> 1]
                        slot = (slot - 1) >> 1
                    keys[slot], members[slot] = term, null
                total += (multiplicity[null] - taken[null]) * term
                n_taken += multiplicity[null] - taken[null]
                taken[null] = multiplicity[null]
        while n_taken > wanted[t]:
            null = members[0]
            key = current[null]
            if key == keys[0]:
                dropped = min(taken[null], n_taken - wanted[t])
                taken[null] -= dropped
                n_taken -= dropped
                total -= dropped * key
                cut = key
                if taken[null] == 0:
                    size -= 1
                    key, null = keys[size], members[size]
            _sift_down(keys, members, size, key, null)
        out[t] = total
    state[0], state[1], state[2], state[3] = size, n_taken, total, cut


def top_sums(family: Family, thresholds: Floats, wanted: Ints, term: Callable[[Floats, Ints], Floats]) -> Floats:
    """At each threshold t, the sum of the `wanted` largest ``term(Fⱼ(t), null of j)``; `wanted` must not rise."""
    n_nulls, out = len(family.nulls), np.zeros(len(thresholds))
    memory = (np.zeros(n_nulls), np.zeros(n_nulls), np.empty(n_nulls), np.empty(n_nulls, np.int32), np.zeros(4))
    if len(thresholds):
        for where, starts, nulls, values in _steps_by_threshold(family, thresholds):
            _sweep_top(starts, nulls, term(values, nulls), wanted[where], family.multiplicity, *memory, out[where])
    return out


@kernel
def _sweep_remaining(
    starts: Ints, nulls: Ints, terms: Floats, leaving_starts: Ints, leaving_nulls: Ints, leaving_counts: Ints,
    current: Floats, remaining: Floats, total: float, out: Floats,
) -> float:  # fmt: skip
    for t in range(len(out)):
        for i in range(starts[t], starts[t + 1]):
            total += remaining[nulls[i]] * (terms[i] - current[nulls[i]])
            current[nulls[i]] = terms[i]
        out[t] = total
        for i in range(leaving_starts[t], leaving_starts[t + 1]):
            total -= leaving_counts[i] * current[leaving_nulls[i]]
            remaining[leaving_nulls[i]] -= leaving_counts[i]
    return total


def remaining_sums(family: Family, term: Callable[[Floats], Floats]) -> Floats:
    """At each distinct p-value p, the sum of ``term(Fⱼ(p))`` over the tests with pⱼ ≥ p."""
    ranking = family.ranking
    order, leaving_starts = gather(ranking.of_entry, len(ranking.pvalues))
    leaving = (family.null[order], family.count[order])
    memory = (np.zeros(len(family.nulls)), family.multiplicity.copy())
    out, total = np.empty(len(ranking.pvalues)), 0.0
    for where, starts, nulls, values in _steps_by_threshold(family, ranking.pvalues):
        total = _sweep_remaining(
            starts, nulls, term(values), leaving_starts[where.start :], *leaving, *memory, total, out[where]
        )
    return out
