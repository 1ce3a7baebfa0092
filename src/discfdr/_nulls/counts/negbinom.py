"""The conditional negative binomial distribution where it can have several modes, which the walk cannot rank."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from discfdr._nulls.base import MAX_OUTCOMES, TOO_LARGE
from discfdr._nulls.counts import ratio
from discfdr._nulls.syntax import write_number
from discfdr._nulls.tabulated import TabulatedNull, Tabulation
from discfdr._types import Floats, Ints, Mask


def is_log_concave(r1: Floats | float, r2: Floats | float) -> Mask:
    """Sizes just above 1 are left out too: their weights are so flat that neighbours may tie."""
    return np.minimum(r1, r2) > 1.001


@dataclass(frozen=True)
class BumpyNegbinomNull(TabulatedNull):
    syntax = ratio.NEGBINOM.syntax

    n: int
    r1: float
    r2: float
    odds: float
    alternative: str

    def __post_init__(self) -> None:
        if not ratio.NEGBINOM.valid(self.n, self.r1, self.r2, self.odds):
            raise ValueError("its parameters are impossible")
        # Sorting takes five times the memory of a walk.
        if self.n >= MAX_OUTCOMES // 5 or max(self.r1, self.r2, self.odds) > ratio.MAX_COUNT:
            raise ValueError(TOO_LARGE)

    @classmethod
    def read(cls, *fields: str) -> Self:
        n, r1, r2, odds, alternative = fields
        return cls(int(n), float(r1), float(r2), float(odds), alternative)

    @property
    def text(self) -> str:
        return self.syntax.write(self.n, *map(write_number, (self.r1, self.r2, self.odds)), self.alternative)

    @property
    def size(self) -> int:
        return 5 * (self.n + 1)

    def _log_weights(self) -> Floats:
        x = np.arange(self.n, dtype=float)
        steps = np.log((self.r1 + x) / (x + 1)) - np.log((self.r2 + x[::-1]) / (x[::-1] + 1)) + np.log(self.odds)
        # Summing outward from the highest mode keeps the rounding small where the mass is.
        mode = int(np.argmax(np.concatenate([[0], np.cumsum(steps)])))
        return np.concatenate([-np.cumsum(steps[:mode][::-1])[::-1], [0], np.cumsum(steps[mode:])])

    def table(self) -> Tabulation:
        # The shift keeps weights normal for p-values down to the smallest double.
        return Tabulation(np.arange(self.n + 1.0), np.exp(self._log_weights() + 80))

    def deep_log10_pvalues(self, table: Tabulation, positions: Ints) -> Floats:
        return table.log10_pvalues(self._log_weights(), self.alternative)[positions]
