"""Sums over a changing subset of the tests, by one sweep over the steps of all Fⱼ in order of threshold."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from discfdr._arrays import gather
from discfdr._fdr import cdf
from discfdr._fdr.family import Family
from discfdr._jit import kernel
from discfdr._parallel import split_by_size, with_progress
from discfdr._types import Floats, Ints

# Steps are sorted this many at a time (100 MB); more of them cost further walks, not memory.
_MOST_STEPS_HELD = 2**23
_STEPS_PER_CALL = 2**20


class Entries(NamedTuple):
    """Entries by threshold: ``starts[t]:starts[t + 1]`` are those of threshold t."""

    starts: Ints
    nulls: Ints
    counts: Ints

    @classmethod
    def by_threshold(cls, family: Family, threshold_of_entry: Ints) -> Self:
        order, starts = gather(threshold_of_entry, len(family.ranking.pvalues))
        return cls(starts, family.null[order], family.count[order])

    def since(self, threshold: int) -> Self:
        return self._replace(starts=self.starts[threshold:])


@kernel
def _file_steps(steps: cdf.StepArrays, first_null: int, next_slot: Ints, nulls: Ints, out: Floats) -> None:
    starts, at, values = steps
    for k in range(len(starts) - 1):
        for i in range(starts[k], starts[k + 1]):
            slot = next_slot[at[i]]
            if slot >= 0:
                nulls[slot], out[slot] = first_null + k, values[i]
                next_slot[at[i]] += 1


def steps_by_threshold(family: Family, thresholds: Floats) -> Iterator[tuple[slice, Ints, Ints, Floats]]:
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
            _file_steps(batch.arrays, batch.nulls.start, next_slot, nulls, values)
        for run in split_by_size(sizes[block], _STEPS_PER_CALL)[0]:
            held = slice(starts[run.start], starts[run.stop])
            where = slice(block.start + run.start, block.start + run.stop)
            yield where, starts[run.start : run.stop + 1] - held.start, nulls[held], values[held]


def snapshots(family: Family) -> Iterator[Floats]:
    """At each distinct p-value, F of every null. The one array is changed in place."""
    current = np.zeros(len(family.nulls))
    for _, starts, nulls, values in steps_by_threshold(family, family.ranking.pvalues):
        for start, stop in pairwise(starts):
            current[nulls[start:stop]] = values[start:stop]
            yield current


@kernel
def _sweep_remaining(
    steps: tuple[Ints, Ints, Floats], leaving: Entries, current: Floats, remaining: Floats, total: float, out: Floats
) -> float:
    starts, nulls, terms = steps
    for t in range(len(out)):
        for i in range(starts[t], starts[t + 1]):
            total += remaining[nulls[i]] * (terms[i] - current[nulls[i]])
            current[nulls[i]] = terms[i]
        out[t] = total
        for i in range(leaving.starts[t], leaving.starts[t + 1]):
            total -= leaving.counts[i] * current[leaving.nulls[i]]
            remaining[leaving.nulls[i]] -= leaving.counts[i]
    return total


def remaining_sums(family: Family, term: Callable[[Floats], Floats]) -> Floats:
    """At each distinct p-value p, the sum of ``term(Fⱼ(p))`` over the tests with pⱼ ≥ p."""
    ranking = family.ranking
    leaving = Entries.by_threshold(family, ranking.of_entry)
    memory = (np.zeros(len(family.nulls)), family.multiplicity.copy())
    out, total = np.empty(len(ranking.pvalues)), 0.0
    for where, starts, nulls, values in steps_by_threshold(family, ranking.pvalues):
        total = _sweep_remaining((starts, nulls, term(values)), leaving.since(where.start), *memory, total, out[where])
    return out
