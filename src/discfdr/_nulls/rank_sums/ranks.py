"""Exact nulls of Wilcoxon's statistics, given the pattern of ties. Ranks are doubled, so midranks are whole."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple, Self

import numpy as np

from discfdr._jit import kernel
from discfdr._nulls.base import TOO_LARGE
from discfdr._nulls.logs import log_add
from discfdr._nulls.rank_sums import subsets
from discfdr._nulls.rank_sums.subsets import UNLIMITED, CountingPlan, Urn
from discfdr._nulls.syntax import WHOLE, Syntax, blocks_of, list_of, read_blocks, read_list
from discfdr._nulls.tabulated import TabulatedNull, Tabulation
from discfdr._types import Floats, Ints

FEW_ARRANGEMENTS = 50_000
"""A distribution with no more distinct arrangements can be listed, however many samples there are."""
# The number of subsets stays within a double.
_MOST_COUNTED = 1000
_MOST_ADDITIONS = 4e9
_MOST_SAMPLES = 10**9
_ADDITIONS_PER_ARRANGEMENT = 150


class _Distribution(NamedTuple):
    sums: Ints
    logs: Floats
    """Of weights in proportion to the chances."""

    def merged(self) -> "_Distribution":
        """With each sum once, ascending."""
        return _Distribution(*_merge_sorted(self.sums, self.logs, np.argsort(self.sums)))

    def plus(self, other: "_Distribution") -> "_Distribution":
        if len(self.sums) * len(other.sums) <= FEW_ARRANGEMENTS:
            return _Distribution(
                np.add.outer(self.sums, other.sums).ravel(), np.add.outer(self.logs, other.logs).ravel()
            ).merged()
        first, second = (np.exp(distribution.logs - distribution.logs.max() + 300) for distribution in (self, other))
        weights = _convolve(
            np.bincount(self.sums - self.sums[0], first).astype(float), other.sums - other.sums[0], second
        )
        return _Distribution(np.flatnonzero(weights) + self.sums[0] + other.sums[0], np.log(weights[weights > 0]) - 600)


@kernel
def _convolve(dense: Floats, shifts: Ints, weights: Floats) -> Floats:
    out = np.zeros(len(dense) + shifts[-1])
    for start in range(0, len(dense), 2048):  # a piece that stays in the processor's cache
        source = dense[start : start + 2048]
        for i in range(len(shifts)):
            target, weight = out[start + shifts[i] :], weights[i]
            for u in range(np.uint64(len(source))):
                target[u] += weight * source[u]
    return out


@kernel
def _merge_sorted(sums: Ints, logs: Floats, order: Ints) -> tuple[Ints, Floats]:
    distinct, totals, n = np.empty(len(sums), np.int64), np.empty(len(sums)), 0
    for i in order:
        if n and distinct[n - 1] == sums[i]:
            totals[n - 1] = log_add(totals[n - 1], logs[i])
        else:
            distinct[n], totals[n], n = sums[i], logs[i], n + 1
    return distinct[:n], totals[:n]


class _BlockOfRanks(NamedTuple):
    """The smaller side is drawn, since that is faster to count."""

    urn: Urn
    is_other_side: bool
    plan: CountingPlan
    n_arrangements: int

    @classmethod
    def of(cls, n: int, ties: tuple[int, ...]) -> Self:
        counts, smaller = np.array(ties, np.int64), min(n, sum(ties) - n)
        urn = Urn(subsets.doubled_midranks(counts), counts, smaller)
        n_arrangements = subsets.count_arrangements(counts, smaller, FEW_ARRANGEMENTS)
        return cls(urn, smaller < n, subsets.plan(urn, UNLIMITED), n_arrangements)

    @property
    def _counting_cost(self) -> float:
        return self.plan.cost + 30 * self.plan.n_sums if self.plan.n_others <= _MOST_COUNTED else math.inf

    @property
    def cost(self) -> float:
        listing = _ADDITIONS_PER_ARRANGEMENT * self.n_arrangements
        return min(self._counting_cost, listing if self.n_arrangements <= FEW_ARRANGEMENTS else math.inf)

    def distribution(self) -> _Distribution:
        if self.cost < self._counting_cost:
            sums, logs = subsets.list_arrangements(self.urn, self.n_arrangements)
        else:
            sums, logs = subsets.count_lumps(self.urn, self.plan, UNLIMITED)
        return _Distribution(self.urn.scores @ self.urn.counts - sums if self.is_other_side else sums, logs).merged()


def _write(values: tuple[int, ...]) -> str:
    return ",".join(map(str, values))


@dataclass(frozen=True)
class RankSumNull(TabulatedNull):
    """The sum over blocks of the first group's ranks within the block."""

    syntax = Syntax("ranksum", n=list_of(WHOLE), ties=blocks_of(WHOLE))

    n: tuple[int, ...]
    """The size of the first group in each block."""
    ties: tuple[tuple[int, ...], ...]
    """For each block, how often each distinct value occurs, from the smallest up."""
    alternative: str

    def __post_init__(self) -> None:
        sizes = [sum(ties) for ties in self.ties]
        if len(self.n) != len(sizes) or any(map(int.__gt__, self.n, sizes)) or min(map(min, self.ties)) < 1:
            raise ValueError("its parameters are impossible")
        if sum(sizes) > _MOST_SAMPLES or self._cost > _MOST_ADDITIONS:
            raise ValueError(TOO_LARGE)

    @classmethod
    def read(cls, *fields: str) -> Self:
        return cls(read_list(fields[0]), read_blocks(fields[1]), fields[2])

    @cached_property
    def _blocks(self) -> list[_BlockOfRanks]:
        return list(map(_BlockOfRanks.of, self.n, self.ties))

    @cached_property
    def _cost(self) -> float:
        cost, n_arrangements = sum(b.cost for b in self._blocks), math.prod(b.n_arrangements for b in self._blocks)
        if len(self.n) == 1 or n_arrangements <= FEW_ARRANGEMENTS:
            return cost + _ADDITIONS_PER_ARRANGEMENT * n_arrangements * (len(self.n) > 1)
        sizes = [(int(block.urn.counts.sum()), block.urn.n) for block in self._blocks]
        if sum(subsets.log_choose(*size) for size in sizes) > 700:  # a convolution would underflow
            return math.inf
        widths = [2 * n * (total - n) for total, n in sizes]
        return cost + (sum(widths) ** 2 - sum(width**2 for width in widths)) / 4

    @property
    def text(self) -> str:
        return self.syntax.write(_write(self.n), "/".join(map(_write, self.ties)), self.alternative)

    @property
    def size(self) -> int:
        return int(self._cost / 10)

    def _distribution(self) -> _Distribution:
        return reduce(_Distribution.plus, (block.distribution() for block in self._blocks))

    def table(self) -> Tabulation:
        sums, logs = self._distribution()
        # The shift keeps weights normal for p-values down to the smallest double, and no sum may drop out.
        return Tabulation(sums.astype(float), np.exp(np.maximum(logs - logs.max(), -1000) + 300))

    def deep_log10_pvalues(self, table: Tabulation, positions: Ints) -> Floats:
        return table.log10_pvalues(self._distribution().logs, self.alternative)[positions]


@kernel
def _count_signs(scores: Ints) -> Floats:
    """The number of subsets of the scores with each sum."""
    ways, before, reach = np.zeros(scores.sum() + 1), np.zeros(scores.sum() + 1), 1
    ways[0] = 1
    for score in scores:
        ways, before = before, ways
        for s in range(np.uint64(score)):
            ways[s] = before[s]
        for s in range(np.uint64(reach)):
            ways[s + np.uint64(score)] = before[s + np.uint64(score)] + before[s]
        reach += score
    return ways


@dataclass(frozen=True)
class SignedRankNull(TabulatedNull):
    """The sum of the ranks of the positive differences, after zero differences are dropped."""

    syntax = Syntax("signrank", ties=list_of(WHOLE))

    ties: tuple[int, ...]
    """How often each distinct non-zero size of difference occurs, from the smallest up; (0,) for none."""
    alternative: str

    def __post_init__(self) -> None:
        if sum(self.ties) > _MOST_COUNTED:
            raise ValueError(TOO_LARGE)

    @classmethod
    def read(cls, *fields: str) -> Self:
        return cls(read_list(fields[0]), fields[1])

    @property
    def text(self) -> str:
        return self.syntax.write(_write(self.ties), self.alternative)

    @property
    def size(self) -> int:
        return sum(self.ties) ** 3 // 30 + 5 * sum(self.ties) ** 2

    def table(self) -> Tabulation:
        counts = np.array(self.ties, np.int64)
        scores = np.repeat(subsets.doubled_midranks(counts), counts)
        span = max(int(np.gcd.reduce(scores)), 1)
        ways = _count_signs(scores // span)
        return Tabulation(span * np.flatnonzero(ways).astype(float), ways[ways > 0])
