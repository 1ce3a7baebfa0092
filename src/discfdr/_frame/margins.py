"""The arguments ``totals``, ``failures`` and ``exposures``: what the counts of each group are out of."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from discfdr._errors import is_number, shown
from discfdr._frame.columns import Reader, as_labels, row_name
from discfdr._types import Columns, Ints, Pair
from discfdr._warnings import ArgumentWarning, warn


def as_pair(value: object, argument: str) -> Pair:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise ValueError(f"{argument} must be a pair, one for a and one for b, not {shown(value)}.")
    return value[0], value[1]


def column_sum(frame: pd.DataFrame, labels: list[Hashable]) -> float:
    """As a float, which no argument takes for a column label."""
    return float(Reader(frame).summed_counts(labels).sum(dtype=float))


@dataclass(frozen=True)
class Margin:
    """What one group's successes are out of."""

    argument: str
    value: Columns
    """None stands for the sum of the group's columns."""

    @classmethod
    def of_both(cls, totals: Pair | None, failures: Pair | None) -> tuple[Self, Self]:
        if totals is not None and failures is not None:
            raise ValueError("Pass totals or failures, not both.")
        argument, given = ("totals", totals) if failures is None else ("failures", failures)
        a, b = (None, None) if given is None else as_pair(given, argument)
        return cls(argument, a), cls(argument, b)

    def read(self, reader: Reader, labels: list[Hashable]) -> tuple[Ints, Ints]:
        """The successes, added up over the columns, and their totals."""
        successes, frame = reader.summed_counts(labels), reader.frame
        given = reader.counts_or_constant(
            column_sum(frame, labels) if self.value is None else self.value, self.argument
        )
        if self.argument == "failures":
            if not is_number(self.value) and len(as_labels(frame, self.value, "failures")) != len(labels):
                warn(
                    f"{shown(labels)} and their failures {shown(self.value)} differ in the number of columns. "
                    "List the failures of every replicate, or add up both sides first.",
                    ArgumentWarning,
                )
            return successes, successes + given
        if (over := (successes > given) & ~reader.missing).any():
            row = int(over.argmax())
            raise ValueError(
                f"Column {shown(labels[0] if len(labels) == 1 else labels)}, {row_name(frame, row)}: {successes[row]} "
                f"successes exceed the total of {given[row]}. A total counts successes and failures together."
            )
        return successes, given

    def for_each(self, frame: pd.DataFrame, n_columns: int) -> list["Margin"]:
        """One per listed column. A single number holds for all."""
        shared = self.value is None or (np.isscalar(self.value) and not isinstance(self.value, str))
        values = [self.value] * n_columns if shared else as_labels(frame, self.value, self.argument)
        return [Margin(self.argument, value) for value in values]
