"""Permutation nulls, named by the data that generate them."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain
from typing import Self

import numpy as np

from discfdr._jit import kernel
from discfdr._nulls.base import TOO_LARGE
from discfdr._nulls.permutations import arrangements
from discfdr._nulls.permutations.arrangements import MAX_GROUPS, Arrangements, GroupSizes
from discfdr._nulls.syntax import REAL, WHOLE, WORD, Syntax, blocks_of, read_blocks, write_blocks
from discfdr._nulls.tabulated import TabulatedNull, Tabulation
from discfdr._parallel import stop_if_abandoned
from discfdr._types import Floats, Ints, Numbers

STATISTICS = ("f", "mean", "median")
MAX_SAMPLES = 10_000
MAX_VALUE = 1e300

Statistic = str | Callable[..., float]


@kernel
def _add_by_group(labels: Ints, values: Floats, sums: Floats) -> None:
    for i in range(len(values)):
        if values[i] != 0.0:
            groups = labels[i]
            for a in range(len(groups)):
                sums[np.uint8(groups[a]), a] += values[i]


@kernel
def _first_group_excess(bits: Ints, values: Floats, shares: Floats, scale: float, unsigned: bool) -> Floats:
    """For two groups: the first one's sum less its null mean, on values that are scaled to at most 1 first."""
    largest, expected, sums, subsets = 0.0, 0.0, np.zeros(bits.shape[1]), np.zeros(256)
    for value in values:
        largest = max(largest, abs(value))
    exponent = math.frexp(largest)[1]
    for byte in range(len(bits)):  # the sum of eight values is looked up, not added
        own, chosen = values[8 * byte : 8 * byte + 8], bits[byte]
        if own.any():
            for i in range(len(own)):
                value = math.ldexp(own[i], -exponent)
                expected += value * shares[8 * byte + i]
                for subset in range(1 << i):
                    subsets[subset + (1 << i)] = subsets[subset] + value
            for a in range(np.uint64(len(sums))):
                sums[a] += subsets[chosen[a]]
    for a in range(np.uint64(len(sums))):
        sums[a] = (abs(sums[a] - expected) if unsigned else sums[a] - expected) * scale
    return sums


_written = lru_cache(maxsize=16)(write_blocks)


@lru_cache(maxsize=16)
def _two_group_terms(design: GroupSizes, statistic: str) -> tuple[Floats, float, bool]:
    """What turns the first group's excess into the difference of the means, less a constant, or into F's root."""
    first, second = np.array(design, float).T
    shares = np.repeat(first / (first + second), (first + second).astype(int))
    if statistic == "mean":
        return shares, 1 / first.sum() + 1 / second.sum(), False
    information = (first * second / (first + second)).sum()
    return shares, information**-0.5 if information else 0.0, True


@lru_cache(maxsize=16)
def _f_contrasts(design: GroupSizes) -> Floats:
    """The matrix that turns group sums of block-centred values into terms of the sum of squares of groups."""
    counts = np.array(design, float)
    information = np.diag(counts.sum(axis=0)) - counts.T @ (counts / counts.sum(axis=1, keepdims=True))
    scales, directions = np.linalg.eigh(information)
    estimable = scales > 1e-9
    return (directions[:, estimable] / np.sqrt(scales[estimable])).T


def _values_by_group(labels: Ints, values: Floats, design: GroupSizes) -> list[Floats]:
    """For each group, an array of arrangements by samples, with the samples in the order of their blocks."""
    stop_if_abandoned()
    dealt = values[np.argsort(labels.T, axis=1, kind="stable")]
    return np.split(dealt, np.cumsum(np.sum(design, axis=0))[:-1], axis=1)


def _each(statistic: Callable[..., float], groups: list[Floats]) -> Iterator[float]:
    for samples in zip(*groups, strict=True):
        stop_if_abandoned()
        yield statistic(*samples)


def _built_in(statistic: str, design: GroupSizes, labels: Ints, values: Floats) -> Floats:
    """The statistic of each arrangement: a difference for two groups, a spread for more and for "f"."""
    counts = np.array(design)
    if statistic == "median":
        step = max(1, 2**22 // len(values))
        pieces = (_values_by_group(labels[:, a : a + step], values, design) for a in range(0, labels.shape[1], step))
        centres = np.hstack([[np.median(group, axis=1) for group in groups] for groups in pieces])
    else:
        sums = np.zeros((counts.shape[1], labels.shape[1]))
        _add_by_group(labels, values, sums)
        if statistic == "f":
            block_sizes = counts.sum(axis=1)
            block_means = np.add.reduceat(values, np.cumsum(block_sizes) - block_sizes) / block_sizes
            terms = np.einsum("cg,ga->ca", _f_contrasts(design), sums - (block_means @ counts)[:, None])
            return np.sqrt(np.einsum("ca,ca->a", terms, terms))
        centres = sums / counts.sum(axis=0)[:, None]
    return centres[0] - centres[1] if len(centres) == 2 else centres.std(axis=0)


@lru_cache(maxsize=16)
def _block_sizes(design: GroupSizes) -> list[int] | None:
    """None unless all blocks list the same two or more groups, and each group has a sample."""
    is_sound = len(set(map(len, design))) == 1 and len(design[0]) >= 2 and 0 not in map(sum, zip(*design, strict=True))
    return [*map(sum, design)] if is_sound else None


@dataclass(frozen=True)
class PermutationNull(TabulatedNull):
    """All arrangements of the values within their blocks."""

    syntax = Syntax("permutation", statistic=WORD, sizes=blocks_of(WHOLE), values=blocks_of(REAL))

    statistic: Statistic
    """A function is only for the test itself, which then lists the support point by point."""
    design: GroupSizes
    values: tuple[tuple[float, ...], ...]
    """By block, ascending."""
    alternative: str

    def __post_init__(self) -> None:
        if _block_sizes(self.design) != [*map(len, self.values)]:
            raise ValueError("its sizes do not fit its values")
        if self.statistic not in STATISTICS and not callable(self.statistic):
            raise ValueError(f"its statistic is none of {', '.join(STATISTICS)}")
        too_wide = len(self.design[0]) > MAX_GROUPS or len(self._flat) > MAX_SAMPLES
        if too_wide or max(map(abs, self._flat)) > MAX_VALUE:
            raise ValueError(TOO_LARGE)

    @classmethod
    def read(cls, *fields: str) -> Self:
        values = tuple(tuple(sorted(block)) for block in read_blocks(fields[2], float))
        null = cls(fields[0], read_blocks(fields[1]), values, fields[3])
        if null.n_arrangements > arrangements.most_arrangements(null.design):
            raise ValueError(TOO_LARGE)
        return null

    @property
    def text(self) -> str:
        name = self.statistic if isinstance(self.statistic, str) else "function"
        return self.syntax.write(name, _written(self.design), write_blocks(self.values), *self._last_fields)

    @property
    def _last_fields(self) -> tuple[object, ...]:
        return (self.alternative,)

    @property
    def _flat(self) -> tuple[float, ...]:
        return self.values[0] if len(self.values) == 1 else tuple(chain.from_iterable(self.values))

    @cached_property
    def _pattern(self) -> tuple[GroupSizes, GroupSizes, bool]:
        repeats = tuple(
            (1,) * len(block) if len(set(block)) == len(block) else tuple(Counter(block).values())
            for block in self.values
        )
        symmetric = self.statistic == "f" or (isinstance(self.statistic, str) and len(self.design[0]) > 2)
        return repeats, self.design, symmetric

    @cached_property
    def n_arrangements(self) -> int:
        """Exact up to the limit of the design; any larger number means too many."""
        return arrangements.count(*self._pattern, arrangements.most_arrangements(self.design))

    @property
    def size(self) -> int:
        per_arrangement = 1000 if callable(self.statistic) else len(self._flat) // 4 + len(self.design[0])
        return self.n_arrangements * per_arrangement

    def _arrangements(self) -> Arrangements:
        return arrangements.enumerate_all(*self._pattern)

    def _compute(self, dealt: Arrangements, values: Floats) -> Floats:
        if self.statistic in ("f", "mean") and len(self.design[0]) == 2:
            return _first_group_excess(dealt.first_group_bits, values, *_two_group_terms(self.design, self.statistic))
        labels = dealt.labels
        if isinstance(self.statistic, str):
            # A power of two scales without rounding, and keeps squares from overflowing.
            scaled = np.ldexp(values, -np.frexp(np.abs(values).max())[1])
            return _built_in(self.statistic, self.design, labels, scaled)
        groups = _values_by_group(labels, values, self.design)
        results = np.array(list(_each(self.statistic, groups)), float)
        if results.ndim != 1 or not np.isfinite(results).all():
            raise ValueError(
                f"statistic must return one finite number for every arrangement of the values {list(self._flat)}. "
                "Give it a value for groups without spread, too."
            )
        return results

    def table(self) -> Tabulation:
        dealt = self._arrangements()
        draws = self._compute(dealt, np.array(self._flat))
        if callable(self.statistic):
            return Tabulation.from_draws(
                draws, dealt.unequal_weights, 1e-13 * float(max(np.abs(draws).max(), np.ptp(draws)))
            )
        # Built-in statistics are Lipschitz in values that are scaled to at most 1.
        return Tabulation.from_draws(draws, dealt.unequal_weights, 2e-15 * len(self._flat))

    def statistics(self, observed: Numbers) -> Floats:
        """`observed` has one row of values per test, ordered by block and group."""
        given, blocks = arrangements.observed(self.design)
        if len(observed) == 1 and isinstance(self.statistic, str):  # the usual case; any order rounds within resolution
            return self._compute(given, observed[0].astype(float))
        # As arrangements of the sorted values, so that they round exactly as the enumerated ones do.
        order = np.lexsort((observed, np.broadcast_to(blocks, observed.shape)))
        return self._compute(
            Arrangements(np.ascontiguousarray(given.labels[order, 0].T), np.ones(len(order))), np.array(self._flat)
        )


@dataclass(frozen=True)
class MonteCarloNull(PermutationNull):
    """The observed arrangement and a seeded sample of others. `values` are as observed, not sorted."""

    syntax = Syntax(
        "montecarlo", statistic=WORD, sizes=blocks_of(WHOLE), values=blocks_of(REAL), draws=WHOLE, seed=WHOLE
    )

    draws: int = 0
    seed: int = 0

    @classmethod
    def read(cls, *fields: str) -> Self:
        statistic, design, values, draws, seed, alternative = fields
        null = cls(statistic, read_blocks(design), read_blocks(values, float), alternative, int(draws), int(seed))
        if null.draws > arrangements.most_arrangements(null.design):
            raise ValueError(TOO_LARGE)
        return null

    @property
    def _last_fields(self) -> tuple[object, ...]:
        return self.draws, self.seed, self.alternative

    @cached_property
    def n_arrangements(self) -> int:
        return self.draws + 1

    def _arrangements(self) -> Arrangements:
        return arrangements.sample(self.design, self.draws, self.seed)

    def statistics(self, observed: Numbers) -> Floats:
        return np.repeat(self._compute(arrangements.observed(self.design)[0], np.array(self._flat)), len(observed))
