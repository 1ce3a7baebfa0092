"""Conditional laws that are averaged over an uncertain dispersion: many at once, as rows of parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from discfdr._errors import ItemError, refuse
from discfdr._grouping import number_distinct
from discfdr._jit import kernel
from discfdr._nulls import overdispersed, walk
from discfdr._nulls.base import DEEP, MAX_COUNT, MAX_OUTCOMES, TOO_LARGE, Evaluation, Supports
from discfdr._nulls.syntax import ALTERNATIVES, REAL, WHOLE, Syntax, list_of, write_rows
from discfdr._nulls.tabulated import Table
from discfdr._types import Floats, Ints, Numbers

_IMPOSSIBLE = "its parameters are impossible"
MOST_NEGBINOM_READS = 150
"""A row with more counts as continuous."""
MOST_WEIGHT = 4


@dataclass(frozen=True)
class AveragedLaw:
    syntax: Syntax
    lengths: Callable[[int], tuple[int, ...]]
    """How many numbers each key has, given how many there are in all."""
    n_outcomes: Callable[[Floats], Floats]
    """Raises an `ItemError` for an impossible row."""
    fill: Callable[[Floats, Ints, Floats], None]
    log_weights: Callable[[Floats], Floats] | None = None
    """Of one null, for a law whose weights can underflow."""


def _check_quantiles(quantiles: Floats, high: float) -> None:
    is_fixed = quantiles[:, 0] == quantiles[:, -1]
    in_range = (quantiles[:, 0] >= 0) & (is_fixed | (quantiles[:, 0] > 0)) & (quantiles[:, -1] < high)
    refuse(~in_range | (np.diff(quantiles, axis=1) < 0).any(axis=1), _IMPOSSIBLE)


def _negbinom_outcomes(parameters: Floats) -> Floats:
    n, weight, share, size_a, size_b = np.hsplit(parameters[:, :-4], 5)
    _check_quantiles(parameters[:, -4:], MAX_COUNT)
    sizes_fit = (np.minimum(size_a, size_b) >= 1) & (np.maximum(size_a, size_b) < MAX_COUNT)
    refuse(np.count_nonzero(~((share > 0) & (share < 1) & sizes_fit & (weight >= 1)), axis=1) > 0, _IMPOSSIBLE)
    refuse((n.sum(axis=1) > MOST_NEGBINOM_READS) | (weight > MOST_WEIGHT).any(axis=1), TOO_LARGE)
    return (n * weight).sum(axis=1) + 1


def _betabinom_outcomes(parameters: Floats) -> Floats:
    reads, pairs, n = parameters[:, :2], parameters[:, 2:4], parameters[:, 4]
    _check_quantiles(parameters[:, 5:], 1)
    refuse(((reads < 1) | (pairs > reads * (reads - 1))).any(axis=1) | (n > reads.sum(axis=1)), _IMPOSSIBLE)
    refuse(reads.max(axis=1) > MAX_OUTCOMES // 5, TOO_LARGE)
    return np.minimum(reads[:, 0], n) - np.maximum(0, n - reads[:, 1]) + 1


def _betabinom_log_weights(row: Floats) -> Floats:
    outcomes, terms = np.arange(max(0, row[4] - row[1]), min(row[0], row[4])), []
    for odds, weight in overdispersed.nodes(row[5:] / (1 - row[5:])):
        sides = (overdispersed.side_odds(odds, row[side], row[2 + side]) for side in (0, 1))
        logs = np.append(0, np.cumsum(np.log(overdispersed.betabinom_step(row, outcomes, *sides))))
        terms.append(logs - np.logaddexp.reduce(logs) + np.log(weight))
    return np.logaddexp.reduce(terms)


_WHOLES, _REALS = list_of(WHOLE), list_of(REAL)
NEGBINOM_MIXTURE = AveragedLaw(
    Syntax("nbmixture", n=_WHOLES, weight=_WHOLES, share=_REALS, size_a=_REALS, size_b=_REALS, phi=_REALS),
    lambda n_numbers: (*[(n_numbers - 4) // 5] * 5, 4),
    _negbinom_outcomes,
    overdispersed.negbinom_laws,
)
BETABINOM = AveragedLaw(
    Syntax("betabinom", reads=_WHOLES, pairs=_WHOLES, n=WHOLE, rho=_REALS),
    lambda _: (2, 2, 1, 4),
    _betabinom_outcomes,
    overdispersed.betabinom_laws,
    _betabinom_log_weights,
)


@kernel
def _tails(alternative: int, weights: Floats, edges: Ints, points: Floats, starts: Ints) -> None:
    """Replace the weights of each law by its p-values, and write its support."""
    end = starts[0] = 0
    for k in range(len(edges) - 1):
        own, tails, previous = weights[edges[k] : edges[k + 1]], points[end:], -1.0
        n_tails, total = walk.accumulate(alternative, own, 0, len(own) - 1, tails)
        for i in range(n_tails):
            point = walk.as_pvalue(tails[i], 1 / total)
            if point > previous:
                points[end] = previous = point
                end += 1
        for i in range(len(own)):
            own[i] = walk.as_pvalue(own[i], 1 / total)
        starts[k + 1] = end


@dataclass(frozen=True)
class AveragedNulls:
    """A `NullSet` of one law and one alternative, sorted by parameters. Outcomes are counted from the lowest."""

    law: AveragedLaw
    alternative: str
    parameters: Floats
    n_outcomes: Ints

    @classmethod
    def distinct(cls, law: AveragedLaw, alternative: str, columns: Sequence[Numbers]) -> tuple[Self, Ints]:
        """The distinct nulls among rows of parameters, and the position of each row's null."""
        if alternative == "two-sided":
            raise ItemError(0, "this law has no such alternative")
        codes, examples = number_distinct(columns)
        parameters = np.column_stack([column[examples].astype(float) for column in columns])
        try:
            return cls(law, alternative, parameters, law.n_outcomes(parameters).astype(np.int64)), codes
        except ItemError as error:
            raise ItemError(int(np.argmax(codes == error.position)), error.problem) from None

    @cached_property
    def sizes(self) -> Ints:
        return 4 * self.n_outcomes + 50

    def texts(self) -> list[str]:
        slots = [",".join(["%s"] * length) for length in self.law.lengths(self.parameters.shape[1])]
        return write_rows(self.law.syntax.write(*slots, self.alternative), self.parameters.T)

    def take(self, positions: Ints | slice) -> Self:
        return replace(self, parameters=self.parameters[positions], n_outcomes=self.n_outcomes[positions])

    def _run(self) -> tuple[Supports, Floats, Ints]:
        edges = np.append(0, np.cumsum(self.n_outcomes))
        pvalues, points, starts = np.zeros(edges[-1]), np.empty(edges[-1]), np.empty_like(edges)
        self.law.fill(self.parameters, edges, pvalues)
        _tails(ALTERNATIVES.index(self.alternative), pvalues, edges, points, starts)
        return Supports(points[: starts[-1]], starts), pvalues, edges

    def supports(self, floors: Floats) -> Supports:
        return self._run()[0]

    def evaluate(self, observed: Numbers, starts: Ints) -> Evaluation:
        (supports, attainable, edges), null = self._run(), np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        pvalues = attainable[edges[null] + observed.astype(np.int64)]
        logs = np.log10(np.maximum(pvalues, DEEP))
        for row in np.flatnonzero(pvalues < DEEP):
            assert self.law.log_weights is not None
            log_weights = self.law.log_weights(self.parameters[null[row]])
            table = Table(np.arange(len(log_weights), dtype=float), np.exp(log_weights))
            logs[row] = table.log10_pvalues(log_weights, self.alternative)[int(observed[row])]
        return Evaluation(pvalues, logs, supports.points[supports.starts[:-1]])
