"""What every set of nulls offers, and the limits that they share."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Protocol, Self

import numpy as np

from discfdr._types import Floats, Ints, Numbers

TIE = 1e-11
"""P-values this close, relatively, count as equal. Rounding stays far below it, and missing a tie is liberal."""

MAX_COUNT = 10**15
"""Counts and their totals stay exact in a double."""

MAX_OUTCOMES = 10**8
"""The most outcomes of one null that are held at once."""

TOO_LARGE = (
    "the counts are past what discfdr computes exactly (see docs/limits.md). Check their unit; "
    "if they are right, leave the row out or attach() a p-value from an asymptotic test"
)

BATCH_SIZE = 2**19
"""Outcomes per task: a few milliseconds of work, in a buffer that stays in the processor's cache."""

DEEP = 1e-300
"""Below this a p-value loses digits, and its logarithm is computed on its own."""


class Exactness(IntEnum):
    """How far a null can be trusted."""

    EXACT = 0
    APPROXIMATE = 1
    """Or only as good as a given dispersion."""
    ESTIMATED = 2
    FITTED = 3
    """A limit for many samples, in a model."""


@dataclass(frozen=True)
class Supports:
    """The supports of some nulls, end to end: null k has the ascending ``points[starts[k]:starts[k + 1]]``."""

    points: Floats
    starts: Ints

    @classmethod
    def of(cls, supports: list[Floats]) -> Self:
        return cls(
            np.concatenate(supports)
            if len(supports) > 1
            else supports[0].astype(float, copy=not supports[0].flags.writeable),
            np.cumsum([0, *map(len, supports)]),
        )

    def below(self) -> Floats:
        """For each point, the next smaller point of its null, or 0."""
        below = np.roll(self.points, 1)
        below[self.starts[:-1]] = 0
        return below

    def sum_by_null(self, values: np.ndarray) -> Floats:
        return np.add.reduceat(values, self.starts[:-1])


@dataclass(frozen=True)
class Evaluation:
    """A p-value and its logarithm for each observation, and the smallest p-value of each null."""

    pvalue: Floats
    log10_pvalue: Floats
    min_pvalue: Floats
    direction: Floats | None = None


class NullSet(Protocol):
    """Distinct nulls of one kind, in an order that depends on the nulls alone."""

    @property
    def sizes(self) -> Ints:
        """About how much work and memory each null takes, in outcomes."""

    def texts(self) -> list[str]: ...

    def take(self, positions: Ints | slice) -> Self: ...

    def supports(self, floors: Floats) -> Supports:
        """The supports, accurate from each null's floor up. Points between 0 and the floor may be missing or wrong."""

    def evaluate(self, observed: Numbers, starts: Ints) -> Evaluation:
        """Test ``observed[starts[k]:starts[k + 1]]`` against null k."""
