"""Permutation nulls, named by the data that generate them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain, groupby
from typing import Self

import numpy as np

from discfdr._jit import kernel
from discfdr._nulls import arrangements
from discfdr._nulls.arrangements import MAX_GROUPS, Arrangements, Design
from discfdr._nulls.base import TOO_LARGE
from discfdr._nulls.syntax import REAL, WHOLE, WORD, Syntax, blocks_of, read_blocks, write_blocks
from discfdr._nulls.tabulated import Table, TabulatedNull
from discfdr._types import Floats, Ints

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


@lru_cache(maxsize=16)
def _f_contrasts(design: Design) -> Floats:
    """The matrix that turns group sums of block-centred values into terms of the sum of squares of groups."""
    counts = np.array(design, float)
    information = np.diag(counts.sum(axis=0)) - counts.T @ (counts / counts.sum(axis=1, keepdims=True))
    scales, directions = np.linalg.eigh(information)
    estimable = scales > 1e-9
    return (directions[:, estimable] / np.sqrt(scales[estimable])).T


def _values_by_group(labels: Ints, values: Floats, design: Design) -> list[Floats]:
    """For each group, an array of arrangements by samples, with the samples in the order of their blocks."""
    dealt = values[np.argsort(labels.T, axis=1, kind="stable")]
    return np.split(dealt, np.cumsum(np.sum(design, axis=0))[:-1], axis=1)


def _built_in(statistic: str, design: Design, labels: Ints, values: Floats) -> Floats:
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


@dataclass(frozen=True)
class PermutationNull(TabulatedNull):
    """All arrangements of the values within their blocks."""

    syntax = Syntax("permutation", statistic=WORD, sizes=blocks_of(WHOLE), values=blocks_of(REAL))

    statistic: Statistic
    """A function is only for the test itself, which then lists the support point by point."""
    design: Design
    values: tuple[tuple[float, ...], ...]
    """By block, ascending."""
    alternative: str

    def __post_init__(self) -> None:
        shapes_agree = len(set(map(len, self.design))) == 1 and [*map(sum, self.design)] == [*map(len, self.values)]
        if not shapes_agree or len(self.design[0]) < 2 or 0 in map(sum, zip(*self.design, strict=True)):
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
        return self.syntax.write(name, write_blocks(self.design), write_blocks(self.values), *self._last_fields)

    @property
    def _last_fields(self) -> tuple[object, ...]:
        return (self.alternative,)

    @cached_property
    def _flat(self) -> list[float]:
        return list(chain.from_iterable(self.values))

    @property
    def _pattern(self) -> tuple[Design, Design, bool]:
        repeats = tuple(tuple(len(list(run)) for _, run in groupby(block)) for block in self.values)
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

    def _compute(self, labels: Ints, values: Floats) -> Floats:
        if isinstance(self.statistic, str):
            # A power of two scales without rounding, and keeps squares from overflowing.
            scaled = np.ldexp(values, -np.frexp(np.abs(values).max())[1])
            return _built_in(self.statistic, self.design, labels, scaled)
        groups = _values_by_group(labels, values, self.design)
        results = np.array([self.statistic(*samples) for samples in zip(*groups, strict=True)], float)
        if results.ndim != 1 or not np.isfinite(results).all():
            raise ValueError(
                f"statistic must return one finite number for every arrangement of the values {self._flat}. "
                "Give it a value for groups without spread, too."
            )
        return results

    def table(self) -> Table:
        dealt = self._arrangements()
        draws = self._compute(dealt.labels, np.array(self._flat))
        if callable(self.statistic):
            return Table.from_draws(draws, dealt.weights, 1e-13 * max(np.abs(draws).max(), np.ptp(draws)))
        # Built-in statistics are Lipschitz in values that are scaled to at most 1.
        return Table.from_draws(draws, dealt.weights, 2e-15 * len(self._flat))

    def statistics(self, observed: Floats) -> Floats:
        """`observed` has one row of values per test, ordered by block and group."""
        labels = np.concatenate([arrangements.group_labels(sizes) for sizes in self.design])
        blocks = np.repeat(np.arange(len(self.design)), [len(block) for block in self.values])
        # As arrangements of the sorted values, so that they round exactly as the enumerated ones do.
        order = np.lexsort((observed, np.broadcast_to(blocks, observed.shape)))
        return self._compute(np.ascontiguousarray(labels[order].T), np.array(self._flat))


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

    def statistics(self, observed: Floats) -> Floats:
        labels = np.ascontiguousarray(self._arrangements().labels[:, :1])
        return np.repeat(self._compute(labels, np.array(self._flat)), len(observed))
