"""Exact nulls of Wilcoxon's statistics, given the pattern of ties. Ranks are doubled, so midranks are whole."""

from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np

from discfdr._jit import kernel
from discfdr._nulls.base import TOO_LARGE
from discfdr._nulls.syntax import WHOLE, Syntax, blocks_of, list_of, read_blocks, read_list, write_blocks, write_list
from discfdr._nulls.tabulated import Table, TabulatedNull
from discfdr._types import Floats, Ints

# The number of arrangements stays within a double.
_MOST_SAMPLES = 1000
# Samples times the smaller group, summed over blocks: 150 against 150, or a fraction of a second.
_MOST_RANK_SUMS = 45_000


def _doubled_midranks(ties: tuple[int, ...]) -> Ints:
    sizes = np.array(ties, np.int64)
    return np.repeat(2 * np.cumsum(sizes) - sizes + 1, sizes)


def _attainable(ways: Floats) -> Table:
    sums = np.flatnonzero(ways)
    return Table(sums.astype(float), ways[sums])


@kernel
def _count_subsets(scores: Ints, ways: Floats) -> None:
    """Set ``ways[k, s]`` to the number of subsets of k of the ascending scores that add up to s."""
    ways[0, 0] = 1.0
    most = len(ways) - 1
    for i in range(len(scores)):
        reach = 0
        for j in range(max(0, i - most + 1), i):
            reach += scores[j]
        # Smaller subsets could not be filled up from the scores that are left.
        for k in range(min(i + 1, most), max(0, most - (len(scores) - i)), -1):
            fewer, more = ways[k - 1], ways[k, scores[i] :]
            for s in range(np.uint64(min(reach + 1, len(more)))):
                more[s] += fewer[s]


def rank_sum_is_feasible(sizes: list[tuple[int, int]]) -> bool:
    """`sizes` holds the sizes of the two groups in each block."""
    n_sums = sum((a + b) * min(a, b) for a, b in sizes)
    return sum(map(sum, sizes)) <= _MOST_SAMPLES and n_sums <= _MOST_RANK_SUMS


def signed_rank_is_feasible(n_pairs: int) -> bool:
    return n_pairs <= _MOST_SAMPLES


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
        if len(self.n) != len(self.ties) or any(b < 0 for _, b in self._sizes) or min(map(min, self.ties)) < 1:
            raise ValueError("its parameters are impossible")
        if not rank_sum_is_feasible(self._sizes):
            raise ValueError(TOO_LARGE)

    @classmethod
    def read(cls, *fields: str) -> Self:
        return cls(read_list(fields[0]), read_blocks(fields[1]), fields[2])

    @property
    def _sizes(self) -> list[tuple[int, int]]:
        return [(n, sum(ties) - n) for n, ties in zip(self.n, self.ties, strict=True)]

    @property
    def text(self) -> str:
        return self.syntax.write(write_list(self.n), write_blocks(self.ties), self.alternative)

    @property
    def size(self) -> int:
        return sum(2 * (a + b) * min(a, b) ** 2 for a, b in self._sizes)

    def table(self) -> Table:
        return _attainable(reduce(np.convolve, map(self._block_ways, self.n, self.ties)))

    @staticmethod
    def _block_ways(n: int, ties: tuple[int, ...]) -> Floats:
        scores = _doubled_midranks(ties)
        smaller = min(n, len(scores) - n)
        ways = np.zeros((smaller + 1, scores[len(scores) - smaller :].sum() + 1))
        _count_subsets(scores, ways)
        if smaller == n:
            return ways[smaller]
        return np.concatenate([np.zeros(scores.sum() + 1 - ways.shape[1]), ways[smaller, ::-1]])


@dataclass(frozen=True)
class SignedRankNull(TabulatedNull):
    """The sum of the ranks of the positive differences, after zero differences are dropped."""

    syntax = Syntax("signrank", ties=list_of(WHOLE))

    ties: tuple[int, ...]
    """How often each distinct non-zero size of difference occurs, from the smallest up; (0,) for none."""
    alternative: str

    def __post_init__(self) -> None:
        if not signed_rank_is_feasible(sum(self.ties)):
            raise ValueError(TOO_LARGE)

    @classmethod
    def read(cls, *fields: str) -> Self:
        return cls(read_list(fields[0]), fields[1])

    @property
    def text(self) -> str:
        return self.syntax.write(write_list(self.ties), self.alternative)

    @property
    def size(self) -> int:
        return 10 * sum(self.ties) ** 2

    def table(self) -> Table:
        scores = _doubled_midranks(self.ties)
        ways, reach = np.zeros(scores.sum() + 1), 1
        ways[0] = 1
        for score in scores.tolist():
            ways[score : score + reach] += ways[:reach]  # numpy buffers the overlap
            reach += score
        return _attainable(ways)
