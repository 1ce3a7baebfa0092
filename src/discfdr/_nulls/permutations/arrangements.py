"""Ways to deal the values of each block to the groups: all distinct ones, or a seeded sample."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from discfdr._parallel import stop_if_abandoned
from discfdr._types import Floats, Ints

GroupSizes = tuple[tuple[int, ...], ...]
"""For each block, the number of samples in each group. Samples are ordered by block, then by group."""

MAX_ARRANGEMENTS = 10**7
MAX_LABELS = 5 * 10**8
"""Samples times arrangements: the bytes that the arrangements take."""
MAX_GROUPS = 100


@dataclass(frozen=True)
class Arrangements:
    labels: Ints
    """``labels[i, a]`` is the group that arrangement a gives to value i."""
    weights: Floats
    """How many of all the equally likely dealings each arrangement stands for."""

    @cached_property
    def first_group_bits(self) -> Ints:
        """Whether each value goes to the first group, eight values to a byte."""
        marks = np.zeros((-(-len(self.labels) // 8), self.labels.shape[1]), np.uint8)
        for bit in range(min(8, len(self.labels))):
            in_first = (self.labels[bit::8] == 0).view(np.uint8)
            marks[: len(in_first)] |= in_first << bit
        return marks

    @cached_property
    def unequal_weights(self) -> Floats | None:
        return None if self.weights.min() == self.weights.max() else self.weights


@lru_cache(maxsize=64)
def most_arrangements(design: GroupSizes) -> int:
    return min(MAX_ARRANGEMENTS, MAX_LABELS // max(sum(map(sum, design)), 8 * len(design[0])))


def group_labels(sizes: tuple[int, ...]) -> Ints:
    return np.repeat(np.arange(len(sizes), dtype=np.int8), sizes)


@lru_cache(maxsize=16)
def observed(design: GroupSizes) -> tuple[Arrangements, Ints]:
    """The arrangement as it was observed, and the block of each sample."""
    blocks = np.repeat(np.arange(len(design)), list(map(sum, design)))
    return Arrangements(np.concatenate([group_labels(sizes) for sizes in design])[:, None], np.ones(1)), blocks


@lru_cache(maxsize=2**16)
def _count_block(repeats: tuple[int, ...], sizes: tuple[int, ...], limit: int) -> int:
    """The number of distinct arrangements of one block, or ``limit + 1`` if there are more.

    They are the tables of values by groups with these margins. Groups with equal room left are alike,
    which keeps the states few.
    """
    states = {(0, *sorted(sizes)): 1}
    for repeat in repeats[:-1]:
        partial = {(repeat, room[1:]): ways for room, ways in states.items()}
        for group in range(len(sizes)):
            grown: dict[tuple[int, tuple[int, ...]], int] = {}
            for (left, room), ways in partial.items():
                for n in range(max(0, left - sum(room[group + 1 :])), min(left, room[group]) + 1):
                    key = (left - n, (*sorted((*room[:group], room[group] - n)), *room[group + 1 :]))
                    grown[key] = grown.get(key, 0) + ways
            partial = grown
            if sum(partial.values()) > limit:
                return limit + 1
        states = {(0, *room): ways for (_, room), ways in partial.items()}
    return sum(states.values())


def _fixed_block(repeats: GroupSizes, design: GroupSizes, symmetric: bool, limit: int) -> int | None:
    """A block that may stay as it is: renaming the groups turns its one arrangement into all others."""
    if not symmetric or any(len(set(sizes)) > 1 for sizes in design):
        return None
    complete = [b for b, sizes in enumerate(design) if sizes[0] == 1]
    return max(complete, key=lambda b: _count_block(tuple(sorted(repeats[b])), design[b], limit), default=None)


@lru_cache(maxsize=2**16)
def count(repeats: GroupSizes, design: GroupSizes, symmetric: bool, limit: int) -> int:
    """How many arrangements `enumerate_all` would give, or ``limit + 1`` if it is more or cannot be done.

    `repeats` holds, for each block, how often each distinct value occurs. `symmetric` says that the
    statistic does not change when groups are renamed.
    """
    fixed, total, log_dealings = _fixed_block(repeats, design, symmetric, limit), 1, 0.0
    for b, sizes in enumerate(design):
        if b != fixed and len(repeats[b]) > 1:
            total *= _count_block(tuple(sorted(repeats[b])), sizes, limit)
            log_dealings += math.lgamma(sum(sizes) + 1) - sum(math.lgamma(n + 1) for n in sizes)
            if total > limit or log_dealings > 700:  # the weights would overflow
                return limit + 1
    return total


def _enumerate_block(repeats: tuple[int, ...], sizes: tuple[int, ...]) -> Arrangements:
    room, weights = np.array([sizes], np.int16), np.ones(1)
    labels = np.zeros((1, sum(sizes)), np.int8)
    starts = np.cumsum([0, *repeats])
    # The commonest value goes last, where it only fills the room that is left.
    for value in np.argsort(repeats, kind="stable"):
        left = np.full(len(room), repeats[value])
        slots = slice(starts[value], starts[value + 1])
        for group in range(len(sizes)):
            stop_if_abandoned()
            least = np.maximum(0, left - room[:, group + 1 :].sum(axis=1))
            choices = np.minimum(left, room[:, group]) - least + 1
            dealt = least
            if choices.max() > 1:
                parent = np.repeat(np.arange(len(room)), choices)
                dealt = least[parent] + np.arange(len(parent)) - (np.cumsum(choices) - choices)[parent]
                room, weights, labels, left = room[parent], weights[parent], labels[parent], left[parent]
            pairs, which = np.unique(left * (repeats[value] + 1) + dealt, return_inverse=True)
            weights *= np.array([float(math.comb(*divmod(n, repeats[value] + 1))) for n in pairs.tolist()])[which]
            room[:, group] -= dealt
            left = left - dealt
            # The copies that are still to be dealt move on to the next group.
            labels[:, slots] += np.arange(repeats[value]) < left[:, None]
    return Arrangements(np.ascontiguousarray(labels.T), weights)


_enumerate_small_block = lru_cache(maxsize=1024)(_enumerate_block)


def enumerate_all(repeats: GroupSizes, design: GroupSizes, symmetric: bool) -> Arrangements:
    """The distinct arrangements of values that ascend within each block. Check their `count` first."""
    is_untied = sum(map(len, repeats)) == sum(map(sum, design))
    return (_enumerate_untied if is_untied else _enumerate)(repeats, design, symmetric)


def _enumerate(repeats: GroupSizes, design: GroupSizes, symmetric: bool) -> Arrangements:
    limit = most_arrangements(design)
    fixed, blocks = _fixed_block(repeats, design, symmetric, limit), []
    for b, sizes in enumerate(design):
        if b == fixed or len(repeats[b]) == 1:
            blocks.append(Arrangements(group_labels(sizes)[:, None], np.ones(1)))
        elif _count_block(tuple(sorted(repeats[b])), sizes, limit) * sum(sizes) <= 2**16:
            blocks.append(_enumerate_small_block(repeats[b], sizes))
        else:
            blocks.append(_enumerate_block(repeats[b], sizes))
    if len(blocks) == 1:
        return blocks[0]
    total, weights, rows = math.prod(len(block.weights) for block in blocks), np.ones(1), []
    for block in blocks:
        run = total // (len(weights) * len(block.weights))
        rows.append(np.tile(np.repeat(block.labels, run, axis=1), len(weights)))
        weights = np.outer(weights, block.weights).ravel()
    return Arrangements(np.concatenate(rows), weights)


# Most rows of a dense table share this one pattern.
_enumerate_untied = lru_cache(maxsize=1)(_enumerate)


def _splitmix64(seed: int, counters: Ints) -> Ints:
    """Stored texts name their draws by a seed, so the generator is fixed here and not left to numpy."""
    z = np.uint64(seed) + (counters + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@lru_cache(maxsize=1)
def sample(design: GroupSizes, draws: int, seed: int) -> Arrangements:
    """The observed arrangement, then `draws` random ones."""
    given = observed(design)[0].labels[:, 0]
    n, edges = len(given), np.cumsum([0, *map(sum, design)])
    labels = np.empty((n, draws + 1), np.int8)
    labels[:, 0] = given
    step = max(1, 2**20 // n)
    for start in range(0, draws, step):
        stop_if_abandoned()
        stop = min(draws, start + step)
        keys = _splitmix64(seed, np.arange(start * n, stop * n, dtype=np.uint64)).reshape(-1, n)
        for low, high in pairwise(edges):
            labels[low:high, 1 + start : 1 + stop] = given[low + np.argsort(keys[:, low:high], axis=1)].T
    return Arrangements(labels, np.ones(draws + 1))
