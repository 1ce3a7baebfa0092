"""Nulls that are worked out one at a time, as a table of outcomes and weights of any shape."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from discfdr._jit import kernel
from discfdr._loops import count_up_to
from discfdr._nulls.base import DEEP, Evaluation, Supports
from discfdr._nulls.counts import walk
from discfdr._nulls.memo import Memo
from discfdr._nulls.syntax import ALTERNATIVES, Syntax
from discfdr._types import Floats, Ints, Numbers

# Writing a support point to a file and reading it again, in outcomes of a compiled walk.
_SIZE_OF_READING = 20
# The interpreter's cost for one table, in outcomes of a compiled walk.
_OVERHEAD = 4000


@kernel
def _from_the_ends(alternative: int, weights: Floats) -> tuple[Floats, Floats]:
    pvalues, support = weights.copy(), np.empty(len(weights))
    if alternative == walk.GREATER:  # the commonest case, without the general search
        n_tails, total = len(weights), 0.0
        for i in range(n_tails):
            total += weights[np.uint64(n_tails - 1 - i)]
            pvalues[np.uint64(n_tails - 1 - i)] = support[np.uint64(i)] = total
    else:
        n_tails, total = walk.accumulate(alternative, pvalues, 0, len(pvalues) - 1, support)
    n = walk.normalise(pvalues, support[:n_tails], total)
    return pvalues, support[:n].copy()


@kernel
def _merge_close(ascending: Floats, weights: Floats, resolution: float) -> tuple[Floats, Floats]:
    ends, values, n = np.empty(len(ascending), np.int64), np.empty(len(ascending)), 0
    values[0] = ascending[0]
    for i in range(1, len(ascending)):  # without branches, which would be mispredicted
        ends[np.uint64(n)], values[np.uint64(n + 1)] = i, ascending[i]
        n += ascending[i] - ascending[i - 1] > resolution
    ends[n], totals, start = len(ascending), np.zeros(n + 1), 0
    for k in range(np.uint64(n + 1)):
        if len(weights) == 0:
            totals[k] = ends[k] - start
        else:
            for i in range(start, ends[k]):
                totals[k] += weights[i]
        start = ends[k]
    return values[: n + 1], totals


@kernel
def _look_up(values: Floats, weights: Floats, resolution: float, observed: Floats) -> tuple[Ints, Floats, float]:
    total = moment = 0.0
    for i in range(len(values)):
        total, moment = total + weights[i], moment + weights[i] * (values[i] - values[0]) * 2.0**-64
    positions, sides = np.empty(len(observed), np.int64), np.empty(len(observed))
    for i in range(len(observed)):
        positions[i] = max(count_up_to(values, observed[i] + resolution) - 1, 0)
        distance = values[positions[i]] - values[0] - moment / total * 2.0**64
        sides[i] = np.sign(distance) * (abs(distance) > resolution + 1e-13 * (values[-1] - values[0]))
    return positions, sides, total


@dataclass(frozen=True)
class Tabulation:
    """The ascending distinct values of a statistic, and weights in proportion to their probabilities."""

    values: Floats
    weights: Floats
    resolution: float = 0.0
    """Values closer than this are equal but for rounding."""

    @classmethod
    def from_draws(cls, draws: Floats, weights: Floats | None, resolution: float) -> Self:
        """Without weights the draws are equally likely, and are sorted in place, which is several times faster."""
        if weights is None:
            draws.sort()
            return cls(*_merge_close(draws, np.zeros(0), resolution), resolution)
        order = np.argsort(draws)
        return cls(*_merge_close(draws[order], weights[order], resolution), resolution)

    def look_up(self, observed: Numbers) -> tuple[Ints, Floats, float]:
        """The position of each observation, the sign of its distance from the mean, and the total weight."""
        return _look_up(self.values, self.weights, self.resolution, observed.astype(float))

    def pvalues(self, alternative: str) -> tuple[Floats, Floats]:
        """The p-value of each value, and the support."""
        if alternative in (
            "less",
            "greater",
            "central",
            "blaker",
        ):  # these go from the ends inward, on any distribution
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
    """One null distribution. Its constructor raises `ValueError` for impossible or oversized parameters."""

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
    def table(self) -> Tabulation: ...

    def statistics(self, observed: Numbers) -> Numbers:
        """The observations on the scale of the table."""
        return observed

    def deep_log10_pvalues(self, table: Tabulation, positions: Ints) -> Floats:
        """Laws whose weights can underflow override this."""
        return table.log10_pvalues(np.log(table.weights), self.alternative)[positions]

    def support(self) -> Floats:
        return self.table().pvalues(self.alternative)[1]


@dataclass(frozen=True)
class SingleNulls:
    """A `NullSet` of `Null` objects of any distributions, sorted by text."""

    nulls: Sequence[Null]
    names: Sequence[str]
    memo: Memo
    sizes: Ints

    @classmethod
    def distinct(cls, nulls: Sequence[Null]) -> tuple[Self, Ints]:
        """The distinct nulls, and the position of each given one among them."""
        texts = [null.text for null in nulls]
        by_text = dict(zip(texts, nulls, strict=True))
        names = sorted(by_text)
        position = {name: i for i, name in enumerate(names)}
        codes = np.array([position[text] for text in texts], np.int64)
        sizes = np.array([by_text[name].size + _OVERHEAD for name in names], np.int64)
        return cls([by_text[name] for name in names], names, Memo(), sizes), codes

    @property
    def gains_from_threads(self) -> bool:
        """Small tables are mostly the interpreter's work, which threads only take turns at."""
        return bool(self.sizes.sum() > 5 * _OVERHEAD * len(self.sizes))

    def texts(self) -> list[str]:
        return list(self.names)

    def take(self, positions: Ints | slice) -> Self:
        if isinstance(positions, slice):
            return replace(self, nulls=self.nulls[positions], names=self.names[positions], sizes=self.sizes[positions])
        return replace(
            self,
            nulls=[self.nulls[i] for i in positions],
            names=[self.names[i] for i in positions],
            sizes=self.sizes[positions],
        )

    def _keep(self, k: int, support: Floats, denominator: float = np.inf) -> Floats:
        is_slow = self.sizes[k] - _OVERHEAD > _SIZE_OF_READING * len(support)
        self.memo.keep(self.names[k], support, denominator=denominator, worth_a_file=is_slow)
        return support

    def supports(self, floors: Floats) -> Supports:
        kept = enumerate(map(self.memo.get, self.names))
        return Supports.of([self._keep(k, self.nulls[k].support()) if known is None else known for k, known in kept])

    def evaluate(self, observed: Numbers, starts: Ints) -> Evaluation:
        pvalues, directions, smallest = np.empty(len(observed)), np.empty(len(observed)), np.empty(len(self.nulls))
        deep_logs = np.full(len(observed), np.nan)
        for k, null in enumerate(self.nulls):
            assert isinstance(null, TabulatedNull)
            rows, table = slice(starts[k], starts[k + 1]), null.table()
            attainable, support = table.pvalues(null.alternative)
            positions, directions[rows], total = table.look_up(null.statistics(observed[rows]))
            pvalues[rows], smallest[k] = attainable[positions], self._keep(k, support, total)[0]
            if smallest[k] < DEEP and (tiny := pvalues[rows] < DEEP).any():
                deep_logs[rows][tiny] = null.deep_log10_pvalues(table, positions[tiny])
        logs = np.where(pvalues < DEEP, deep_logs, np.log10(np.maximum(pvalues, DEEP)))
        return Evaluation(pvalues, logs, smallest, directions)
