"""Nulls that are worked out one at a time, as a table of outcomes and weights of any shape."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from discfdr._jit import kernel
from discfdr._nulls import walk
from discfdr._nulls.base import DEEP, Evaluation, Supports
from discfdr._nulls.memo import Memo
from discfdr._nulls.syntax import ALTERNATIVES, Syntax
from discfdr._types import Floats, Ints

# Writing a support point to a file and reading it again, in outcomes of a compiled walk.
_SIZE_OF_READING = 20
# The interpreter's cost for one table, in outcomes of a compiled walk.
_OVERHEAD = 4000


@kernel
def _from_the_ends(alternative: int, weights: Floats) -> tuple[Floats, Floats]:
    pvalues, support, n = weights.copy(), np.empty(len(weights)), 0
    n_tails, total = walk.accumulate(alternative, pvalues, 0, len(pvalues) - 1, support)
    for i in range(len(pvalues)):
        pvalues[i] = 1.0 if pvalues[i] / total > 1 - 1e-12 else pvalues[i] / total
    for i in range(n_tails):
        support[n] = 1.0 if support[i] / total > 1 - 1e-12 else support[i] / total
        n += n == 0 or support[n] > support[n - 1]
    return pvalues, support[:n].copy()


@dataclass(frozen=True)
class Table:
    """The ascending distinct values of a statistic, and weights in proportion to their probabilities."""

    values: Floats
    weights: Floats
    resolution: float = 0.0
    """Values closer than this are equal but for rounding."""

    @classmethod
    def from_draws(cls, draws: Floats, weights: Floats, resolution: float) -> Self:
        order = np.argsort(draws)
        ascending = draws[order]
        firsts = np.flatnonzero(np.diff(ascending, prepend=-np.inf) > resolution)
        return cls(ascending[firsts], np.add.reduceat(weights[order], firsts), resolution)

    def locate(self, observed: Floats) -> Ints:
        return np.maximum(np.searchsorted(self.values, observed + self.resolution, side="right") - 1, 0)

    def sides(self, positions: Ints) -> Floats:
        """The sign of these values' distances from the mean."""
        distances = self.values[positions] - np.einsum("i,i", self.values, self.weights / self.weights.sum())
        return np.sign(distances) * (np.abs(distances) > self.resolution + 1e-13 * (self.values[-1] - self.values[0]))

    def pvalues(self, alternative: str) -> tuple[Floats, Floats]:
        """The p-value of each value, and the support."""
        if alternative in ("less", "greater", "central", "blaker"):  # these go from the ends inward, on any law
            return _from_the_ends(ALTERNATIVES.index(alternative), self.weights)
        pvalues = self._tails(self.weights, np.add, alternative) / self.weights.sum()
        pvalues[pvalues > 1 - 1e-12] = 1
        return pvalues, np.unique(pvalues)

    def log10_pvalues(self, log_weights: Floats, alternative: str) -> Floats:
        """The same as logarithms, given weights whose logarithms have not underflowed."""
        logs = self._tails(log_weights, np.logaddexp, alternative) - np.logaddexp.reduce(log_weights)
        return (logs + np.log(2) * (alternative == "central")) / np.log(10)

    def _tails(self, weights: Floats, add: np.ufunc, alternative: str) -> Floats:
        """The total weight of the outcomes that are as extreme as each one."""
        if alternative == "less":
            return add.accumulate(weights)
        if alternative == "greater":
            return add.accumulate(weights[::-1])[::-1]
        slack: float | Floats = 1e-12 + 1e-15 * len(weights)
        if alternative == "absdist":
            offsets = self.values - self.values[0]
            rank = -np.abs(offsets - np.average(offsets, weights=self.weights))
            slack = 2 * self.resolution + 1e-13 * offsets[-1]
        else:
            rank = weights
            if alternative != "two-sided":
                rank = np.minimum(self._tails(weights, add, "less"), self._tails(weights, add, "greater"))
            if add is np.add:
                slack = slack * rank
        order = np.argsort(rank, kind="stable")
        tails = rank[order] if alternative == "central" else add.accumulate(weights[order])
        return tails[np.searchsorted(rank[order], rank + slack, side="right") - 1]


class Null(ABC):
    """One null law. Its constructor raises `ValueError` for impossible or oversized parameters."""

    syntax: ClassVar[Syntax]

    @classmethod
    @abstractmethod
    def read(cls, *fields: str) -> Self:
        """Build the null from the groups of its syntax's pattern."""

    @property
    @abstractmethod
    def text(self) -> str: ...

    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def support(self) -> Floats: ...


class TabulatedNull(Null):
    """A null that can test an observed statistic."""

    alternative: str

    @abstractmethod
    def table(self) -> Table: ...

    def statistics(self, observed: Floats) -> Floats:
        """The observations on the scale of the table."""
        return observed

    def deep_log10_pvalues(self, table: Table, positions: Ints) -> Floats:
        """Laws whose weights can underflow override this."""
        return table.log10_pvalues(np.log(table.weights), self.alternative)[positions]

    def support(self) -> Floats:
        return self.table().pvalues(self.alternative)[1]


@dataclass(frozen=True)
class SingleNulls:
    """A `NullSet` of `Null` objects of any laws, sorted by text."""

    nulls: Sequence[Null]
    names: Sequence[str]
    memo: Memo

    @classmethod
    def distinct(cls, nulls: Sequence[Null]) -> tuple[Self, Ints]:
        """The distinct nulls, and the position of each given one among them."""
        texts = [null.text for null in nulls]
        by_text = dict(zip(texts, nulls, strict=True))
        names = sorted(by_text)
        position = {name: i for i, name in enumerate(names)}
        codes = np.array([position[text] for text in texts], np.int64)
        return cls([by_text[name] for name in names], names, Memo()), codes

    @cached_property
    def sizes(self) -> Ints:
        return np.array([null.size + _OVERHEAD for null in self.nulls], np.int64)

    def texts(self) -> list[str]:
        return list(self.names)

    def take(self, positions: Ints | slice) -> Self:
        if isinstance(positions, slice):
            return replace(self, nulls=self.nulls[positions], names=self.names[positions])
        return replace(self, nulls=[self.nulls[i] for i in positions], names=[self.names[i] for i in positions])

    def _keep(self, k: int, support: Floats) -> Floats:
        self.memo.keep(self.names[k], support, worth_a_file=self.nulls[k].size > _SIZE_OF_READING * len(support))
        return support

    def supports(self, floors: Floats) -> Supports:
        kept = enumerate(map(self.memo.get, self.names))
        return Supports.of([self._keep(k, self.nulls[k].support()) if known is None else known for k, known in kept])

    def evaluate(self, observed: Floats, starts: Ints) -> Evaluation:
        pvalues, directions, smallest = np.empty(len(observed)), np.empty(len(observed)), np.empty(len(self.nulls))
        deep_logs = np.full(len(observed), np.nan)
        for k, null in enumerate(self.nulls):
            assert isinstance(null, TabulatedNull)
            rows, table = slice(starts[k], starts[k + 1]), null.table()
            attainable, support = table.pvalues(null.alternative)
            smallest[k] = self._keep(k, support)[0]
            positions = table.locate(null.statistics(observed[rows]))
            pvalues[rows], directions[rows] = attainable[positions], table.sides(positions)
            if smallest[k] < DEEP and (tiny := pvalues[rows] < DEEP).any():
                deep_logs[rows][tiny] = null.deep_log10_pvalues(table, positions[tiny])
        logs = np.where(pvalues < DEEP, deep_logs, np.log10(np.maximum(pvalues, DEEP)))
        return Evaluation(pvalues, logs, smallest, directions)
