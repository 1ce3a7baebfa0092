"""Conditional distributions that are averaged over an uncertain dispersion: many at once, as rows of parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from discfdr._arrays import number_distinct
from discfdr._errors import ItemError, refuse
from discfdr._jit import kernel
from discfdr._nulls.base import DEEP, MAX_COUNT, MAX_OUTCOMES, TOO_LARGE, Evaluation, Supports
from discfdr._nulls.counts import walk
from discfdr._nulls.replicates import split_reads, split_successes
from discfdr._nulls.replicates.posterior import N_QUANTILES
from discfdr._nulls.syntax import ALTERNATIVES, REAL, WHOLE, Syntax, list_of, write_rows
from discfdr._nulls.tabulated import Tabulation
from discfdr._types import Floats, Ints, Mask, Numbers

_IMPOSSIBLE = "its parameters are impossible"
MOST_STEPS = 150
"""The most reads of a tabulated distribution of `negbinom`, and the most steps in several blocks of `betabinom`."""
MOST_WEIGHT = 4
MOST_READS_OF_GROUP = MAX_OUTCOMES // 5
# The smallest double is at −708; the rest is room for the binomial coefficients and the weights of the dispersions.
_LOG_RAREST = -550


@dataclass(frozen=True)
class AveragedDistribution:
    syntax: Syntax
    lengths: Callable[[int], tuple[int, ...]]
    """How many numbers each key has, given how many there are in all."""
    n_outcomes: Callable[[Floats], Floats]
    """Raises an `ItemError` for an impossible row."""
    fill: Callable[[Floats, Ints, Floats], None]
    log_weights: Callable[[Floats], Floats] | None = None
    """Of one null, for a distribution whose weights can underflow."""


def _by_block(n_fields: int) -> Callable[[int], tuple[int, ...]]:
    return lambda n_numbers: (*[(n_numbers - N_QUANTILES) // n_fields] * n_fields, N_QUANTILES)


def _fields(parameters: Floats, n_fields: int, highest_dispersion: float) -> list[Floats]:
    """Each field, as rows by blocks. The dispersion's quantiles are checked, and left out."""
    fields, quantiles = parameters[:, :-N_QUANTILES], parameters[:, -N_QUANTILES:]
    lowest, highest = quantiles[:, 0], quantiles[:, -1]
    in_range = (lowest >= 0) & ((lowest == highest) | (lowest >= 1 / MAX_COUNT)) & (highest < highest_dispersion)
    refuse(~in_range | (quantiles[:, 1:] < quantiles[:, :-1]).any(axis=1), _IMPOSSIBLE)
    return np.hsplit(fields, n_fields)


def _negbinom_outcomes(parameters: Floats) -> Floats:
    n, weight, share, size_a, size_b = _fields(parameters, split_reads.N_FIELDS, MAX_COUNT)
    sizes_fit = (np.minimum(size_a, size_b) >= 1) & (np.maximum(size_a, size_b) < MAX_COUNT)
    refuse(~((share >= 1 / MAX_COUNT) & (share < 1) & sizes_fit & (weight >= 1)).all(axis=1), _IMPOSSIBLE)
    refuse((n.sum(axis=1) > MOST_STEPS) | (weight > MOST_WEIGHT).any(axis=1), TOO_LARGE)
    return (n * weight).sum(axis=1) + 1


def steps_of_successes(reads_a: np.ndarray, reads_b: np.ndarray, n: np.ndarray) -> np.ndarray:
    """How far the successes in a can range, given n in all."""
    return np.minimum(reads_a, n) - np.maximum(0, n - reads_b)


def _checked_steps(reads_a: Floats, reads_b: Floats, pairs_a: Floats, pairs_b: Floats, n: Floats) -> Floats:
    too_many_pairs = (pairs_a > reads_a * (reads_a - 1)) | (pairs_b > reads_b * (reads_b - 1))
    refuse((too_many_pairs | (n > reads_a + reads_b)).any(axis=1), _IMPOSSIBLE)
    refuse(~(np.minimum(reads_a, reads_b) > 0).any(axis=1), _IMPOSSIBLE)
    refuse((np.maximum(reads_a, reads_b) > MOST_READS_OF_GROUP).any(axis=1), TOO_LARGE)
    return steps_of_successes(reads_a, reads_b, n)


def _betabinom_outcomes(parameters: Floats) -> Floats:
    *fields, weight = _fields(parameters, split_successes.N_FIELDS, 1)
    steps, has_blocks = _checked_steps(*fields), weight.shape[1] > 1
    refuse(((weight < 1) | (weight > (MOST_WEIGHT if has_blocks else 1))).any(axis=1), _IMPOSSIBLE)
    refuse(has_blocks & (steps.sum(axis=1) > MOST_STEPS), TOO_LARGE)
    return (steps * weight).sum(axis=1) + 1


def may_underflow(depth_a: Numbers, depth_b: Numbers, steps: Numbers) -> Mask:
    """Whether it is too rare for a tabulated distribution that all reads of all blocks fall on their shallower side."""
    shares = np.minimum(depth_a, depth_b) / np.maximum(depth_a + depth_b, DEEP)
    return (steps * np.log(np.maximum(shares, DEEP))).sum(axis=1) < _LOG_RAREST


_WHOLES, _REALS = list_of(WHOLE), list_of(REAL)
NEGBINOM_MIXTURE = AveragedDistribution(
    Syntax("nbmixture", n=_WHOLES, weight=_WHOLES, share=_REALS, size_a=_REALS, size_b=_REALS, phi=_REALS),
    _by_block(split_reads.N_FIELDS),
    _negbinom_outcomes,
    split_reads.distributions,
)
BETABINOM_MIXTURE = AveragedDistribution(
    Syntax(
        "bbmixture",
        reads_a=_WHOLES,
        reads_b=_WHOLES,
        pairs_a=_WHOLES,
        pairs_b=_WHOLES,
        n=_WHOLES,
        weight=_WHOLES,
        rho=_REALS,
    ),
    _by_block(split_successes.N_FIELDS),
    _betabinom_outcomes,
    split_successes.distributions,
    split_successes.log_pmf,
)
# No test writes it any more, as its tails are too thin where the coverage differs. Stored texts keep their meaning.
POOLED_BETABINOM = AveragedDistribution(
    Syntax("betabinom", reads=_WHOLES, pairs=_WHOLES, n=WHOLE, rho=_REALS),
    lambda _: (2, 2, 1, N_QUANTILES),
    lambda parameters: _checked_steps(*_fields(parameters, split_successes.N_FIELDS - 1, 1))[:, 0] + 1,
    split_successes.distributions,
)
AVERAGED_DISTRIBUTIONS = {
    distribution.syntax.name: distribution for distribution in (NEGBINOM_MIXTURE, BETABINOM_MIXTURE, POOLED_BETABINOM)
}


@kernel
def _tails(alternative: int, weights: Floats, edges: Ints, points: Floats, starts: Ints) -> None:
    """Replace the weights of each distribution by its p-values, and write its support."""
    end = starts[0] = 0
    for k in range(len(edges) - 1):
        own, tails = weights[edges[k] : edges[k + 1]], points[end:]
        n_tails, total = walk.accumulate(alternative, own, 0, len(own) - 1, tails)
        end += walk.normalise(own, tails[:n_tails], total)
        starts[k + 1] = end


@dataclass(frozen=True)
class AveragedNulls:
    """A `NullSet` of one distribution and one alternative, sorted by parameters. Outcomes count from the lowest."""

    distribution: AveragedDistribution
    alternative: str
    parameters: Floats
    n_outcomes: Ints

    @classmethod
    def distinct(
        cls, distribution: AveragedDistribution, alternative: str, columns: Sequence[Numbers]
    ) -> tuple[Self, Ints]:
        """The distinct nulls among rows of parameters, and the position of each row's null."""
        if alternative == "two-sided":
            raise ItemError(0, "this law has no such alternative")
        codes, examples = number_distinct(columns)
        parameters = np.column_stack([column[examples].astype(float) for column in columns])
        try:
            return cls(
                distribution, alternative, parameters, distribution.n_outcomes(parameters).astype(np.int64)
            ), codes
        except ItemError as error:
            raise ItemError(int(np.argmax(codes == error.position)), error.problem) from None

    @cached_property
    def sizes(self) -> Ints:
        return 4 * self.n_outcomes + 50

    def texts(self) -> list[str]:
        slots = [",".join(["%s"] * length) for length in self.distribution.lengths(self.parameters.shape[1])]
        return write_rows(self.distribution.syntax.write(*slots, self.alternative), self.parameters.T)

    def take(self, positions: Ints | slice) -> Self:
        return replace(self, parameters=self.parameters[positions], n_outcomes=self.n_outcomes[positions])

    def _run(self) -> tuple[Supports, Floats, Ints]:
        edges = np.append(0, np.cumsum(self.n_outcomes))
        pvalues, points, starts = np.zeros(edges[-1]), np.empty(edges[-1]), np.empty_like(edges)
        self.distribution.fill(self.parameters, edges, pvalues)
        _tails(ALTERNATIVES.index(self.alternative), pvalues, edges, points, starts)
        return Supports(points[: starts[-1]], starts), pvalues, edges

    def supports(self, floors: Floats) -> Supports:
        return self._run()[0]

    def evaluate(self, observed: Numbers, starts: Ints) -> Evaluation:
        (supports, attainable, edges), null = self._run(), np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        pvalues = attainable[edges[null] + observed.astype(np.int64)]
        logs = np.log10(np.maximum(pvalues, DEEP))
        for row in np.flatnonzero(pvalues < DEEP):
            assert self.distribution.log_weights is not None
            log_weights = self.distribution.log_weights(self.parameters[null[row]])
            table = Tabulation(np.arange(len(log_weights), dtype=float), np.exp(log_weights))
            logs[row] = table.log10_pvalues(log_weights, self.alternative)[int(observed[row])]
        return Evaluation(pvalues, logs, supports.points[supports.starts[:-1]])
