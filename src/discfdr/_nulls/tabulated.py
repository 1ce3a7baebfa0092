"""Nulls that are worked out one at a time, as a table of outcomes and weights of any shape."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from discfdr._nulls.base import DEEP, Evaluation, Supports
from discfdr._nulls.syntax import Syntax
from discfdr._types import Floats, Ints

# Tables are slow to build, so the steps of a chain share up to this many support points (64 MB).
_MOST_POINTS_KEPT = 2**23
# The interpreter's cost for one table, in outcomes of a compiled walk.
_OVERHEAD = 4000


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

    def pvalues(self, alternative: str) -> Floats:
        """The p-value of each value."""
        pvalues = self._tails(self.weights, np.add, alternative) / self.weights.sum()
        if alternative == "central":
            pvalues *= 2
        pvalues[pvalues > 1 - 1e-12] = 1
        return pvalues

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
        return np.unique(self.table().pvalues(self.alternative))


@dataclass
class _Memo:
    supports: dict[str, Floats] = field(default_factory=dict)
    n_points: int = 0

    def keep(self, text: str, support: Floats) -> Floats:
        if self.n_points + len(support) <= _MOST_POINTS_KEPT:
            self.supports[text] = support
            self.n_points += len(support)
        return support


@dataclass(frozen=True)
class SingleNulls:
    """A `NullSet` of `Null` objects of any laws, sorted by text."""

    nulls: Sequence[Null]
    names: Sequence[str]
    memo: _Memo

    @classmethod
    def distinct(cls, nulls: Sequence[Null]) -> tuple[Self, Ints]:
        """The distinct nulls, and the position of each given one among them."""
        texts = [null.text for null in nulls]
        by_text = dict(zip(texts, nulls, strict=True))
        names = sorted(by_text)
        position = {name: i for i, name in enumerate(names)}
        codes = np.array([position[text] for text in texts], np.int64)
        return cls([by_text[name] for name in names], names, _Memo()), codes

    @cached_property
    def sizes(self) -> Ints:
        return np.array([null.size + _OVERHEAD for null in self.nulls], np.int64)

    def texts(self) -> list[str]:
        return list(self.names)

    def take(self, positions: Ints | slice) -> Self:
        if isinstance(positions, slice):
            return replace(self, nulls=self.nulls[positions], names=self.names[positions])
        return replace(self, nulls=[self.nulls[i] for i in positions], names=[self.names[i] for i in positions])

    def supports(self, floors: Floats) -> Supports:
        kept = self.memo.supports
        pairs = zip(self.names, self.nulls, strict=True)
        return Supports.of([kept[t] if t in kept else self.memo.keep(t, null.support()) for t, null in pairs])

    def evaluate(self, observed: Floats, starts: Ints) -> Evaluation:
        pvalues, logs, smallest = np.empty(len(observed)), np.empty(len(observed)), np.empty(len(self.nulls))
        for k, null in enumerate(self.nulls):
            assert isinstance(null, TabulatedNull)
            rows = slice(starts[k], starts[k + 1])
            table = null.table()
            attainable = table.pvalues(null.alternative)
            smallest[k] = self.memo.keep(self.names[k], np.unique(attainable))[0]
            positions = table.locate(null.statistics(observed[rows]))
            pvalues[rows] = attainable[positions]
            logs[rows] = np.log10(np.maximum(pvalues[rows], DEEP))
            if smallest[k] < DEEP and (tiny := pvalues[rows] < DEEP).any():
                logs[rows][tiny] = null.deep_log10_pvalues(table, positions[tiny])
        return Evaluation(pvalues, logs, smallest)
