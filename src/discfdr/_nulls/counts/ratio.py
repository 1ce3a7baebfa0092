"""Hypergeometric, binomial, Poisson and negative binomial nulls: many at once, as rows of parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from discfdr._arrays import number_distinct
from discfdr._errors import ItemError, refuse
from discfdr._nulls.base import DEEP, MAX_COUNT, MAX_OUTCOMES, TOO_LARGE, Evaluation, Supports
from discfdr._nulls.counts import deep, walk
from discfdr._nulls.syntax import ALTERNATIVES, REAL, WHOLE, Syntax, write_rows
from discfdr._types import Floats, Ints, Mask, Numbers

# Outcomes with log probability under minus this are beyond the smallest double, with room to spare.
_LOG_DEPTH = 800.0


@dataclass(frozen=True)
class RatioDistribution:
    """`valid`, `ends` and `moments` take one array per parameter. Without `moments` all outcomes are walked."""

    code: int
    syntax: Syntax
    valid: Callable[..., Mask]
    ends: Callable[..., tuple[Floats, Floats]]
    moments: Callable[..., tuple[Floats, Floats]] | None


def _hypergeom_moments(total: Floats, marked: Floats, drawn: Floats) -> tuple[Floats, Floats]:
    size = np.maximum(total, 2)
    mean = drawn * marked / size
    return mean, mean * (size - marked) / size * (size - drawn) / (size - 1)


HYPERGEOM = RatioDistribution(
    walk.HYPERGEOM,
    Syntax("hypergeom", N=WHOLE, K=WHOLE, n=WHOLE),
    valid=lambda total, marked, drawn: (marked <= total) & (drawn <= total),
    ends=lambda total, marked, drawn: (np.maximum(0, drawn + marked - total), np.minimum(marked, drawn)),
    moments=_hypergeom_moments,
)
BINOM = RatioDistribution(
    walk.BINOM,
    Syntax("binom", n=WHOLE, p=REAL),
    valid=lambda n, p: (p >= 0) & (p <= 1),
    ends=lambda n, p: (n * (p == 1), n * (p > 0)),
    moments=lambda n, p: (n * p, n * p * (1 - p)),
)
POISSON = RatioDistribution(
    walk.POISSON,
    Syntax("poisson", rate=REAL),
    valid=lambda rate: rate >= 0,
    ends=lambda rate: (0 * rate, 4.0 * MAX_COUNT * (rate > 0)),
    moments=lambda rate: (rate, rate),
)
NEGBINOM = RatioDistribution(
    walk.NEGBINOM,
    Syntax("negbinom", n=WHOLE, r1=REAL, r2=REAL, odds=REAL),
    valid=lambda n, r1, r2, odds: (r1 > 0) & (r2 > 0) & (odds >= 1 / MAX_COUNT),
    ends=lambda n, r1, r2, odds: (0 * n, n),
    moments=None,
)


def window(distribution: RatioDistribution, columns: Sequence[Floats]) -> tuple[Ints, Ints]:
    """The outcomes worth walking. Raises an `ItemError` for impossible or oversized parameters."""
    refuse(~distribution.valid(*columns), "its parameters are impossible")
    for column in columns:
        refuse(column > MAX_COUNT, TOO_LARGE)
    lows, highs = distribution.ends(*columns)
    wide = highs - lows > _LOG_DEPTH
    if distribution.moments is not None and wide.any():
        mean, variance = distribution.moments(*(column[wide] for column in columns))
        # Bernstein's inequality, which holds since these distributions are sums of independent coin flips.
        reach = _LOG_DEPTH / 3 + np.sqrt(_LOG_DEPTH**2 / 9 + 2 * _LOG_DEPTH * variance) + 2
        lows[wide] = np.maximum(lows[wide], np.floor(mean - reach))
        highs[wide] = np.minimum(highs[wide], np.ceil(mean + reach))
    refuse(highs - lows >= MAX_OUTCOMES, TOO_LARGE)
    return lows.astype(np.int64), highs.astype(np.int64)


def as_rows(columns: Sequence[Floats]) -> Floats:
    """Parameters as the kernels take them: four to a row, the unused ones 1."""
    rows = np.ones((len(columns[0]), 4))
    for i, column in enumerate(columns):
        rows[:, i] = column
    return rows


@dataclass(frozen=True)
class RatioNulls:
    """A `NullSet` of one distribution and one alternative, sorted by parameters."""

    distribution: RatioDistribution
    alternative: str
    parameters: Floats
    lows: Ints
    highs: Ints

    @classmethod
    def distinct(
        cls, distribution: RatioDistribution, alternative: str, columns: Sequence[Numbers]
    ) -> tuple[Self, Ints]:
        """The distinct nulls among rows of parameters, and the position of each row's null."""
        codes, examples = number_distinct(columns)
        values = [column[examples].astype(float) for column in columns]
        try:
            lows, highs = window(distribution, values)
        except ItemError as error:
            raise ItemError(int(np.argmax(codes == error.position)), error.problem) from None
        return cls(distribution, alternative, as_rows(values), lows, highs), codes

    @cached_property
    def sizes(self) -> Ints:
        return self.highs - self.lows + 1

    def _columns(self) -> list[Floats]:
        return list(self.parameters.T[: len(self.distribution.syntax.keys)])

    def texts(self) -> list[str]:
        slots = ["%s"] * len(self.distribution.syntax.keys)
        return write_rows(self.distribution.syntax.write(*slots, self.alternative), self._columns())

    def take(self, positions: Ints | slice) -> Self:
        return replace(
            self, parameters=self.parameters[positions], lows=self.lows[positions], highs=self.highs[positions]
        )

    def _run(self, floors: Floats, observed: Ints, observed_starts: Ints) -> tuple[Supports, Floats]:
        points, starts = np.empty((self.sizes + 1).sum()), np.empty(len(self.lows) + 1, np.int64)
        scratch, pvalues = np.empty(self.sizes.max()), np.empty(len(observed))
        nulls = walk.Batch(
            self.distribution.code, ALTERNATIVES.index(self.alternative), self.parameters, self.lows, self.highs
        )
        walk.run(nulls, floors, scratch, (points, starts), (observed, observed_starts, pvalues))
        return Supports(points[: starts[-1]], starts), pvalues

    def supports(self, floors: Floats) -> Supports:
        return self._run(floors, np.zeros(0, np.int64), np.zeros(len(self.lows) + 1, np.int64))[0]

    def evaluate(self, observed: Numbers, starts: Ints) -> Evaluation:
        observed = observed.astype(np.int64, copy=False)
        supports, pvalues = self._run(np.ones(len(self.lows)), observed, starts)
        logs = np.maximum(pvalues, DEEP)
        np.log10(logs, out=logs)
        rows = np.flatnonzero(pvalues < DEEP)
        if len(rows):
            logs[rows] = self.take(np.searchsorted(starts, rows, side="right") - 1)._deep(observed[rows])
        return Evaluation(pvalues, logs, supports.points[supports.starts[:-1]])

    def describe(self) -> Floats:
        """For each null its mode, the log probability of the mode, and its mean."""
        described, scratch = np.empty((len(self.lows), 3)), np.empty(self.sizes.max())
        walk.describe(self.distribution.code, self.parameters, self.lows, self.highs, scratch, described)
        return described

    def _deep(self, observed: Ints) -> Floats:
        described = self.describe()

        def log_probability(xs: Ints, ends: Ints) -> Floats:
            out = np.empty(len(xs))
            walk.log_probabilities(self.distribution.code, self.parameters, described, xs, ends, out)
            return out

        lows, highs = (end.astype(np.int64) for end in self.distribution.ends(*self._columns()))
        return deep.log10_pvalues(observed, described[:, 2], lows, highs, self.alternative, log_probability)
