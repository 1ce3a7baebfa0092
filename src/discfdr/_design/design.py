"""The table of the samples, and the terms that are fitted. No term is the tested one until a contrast names it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from discfdr._types import Floats, Ints


class DesignError(ValueError):
    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason
        """In a few words, for a table."""


@dataclass(frozen=True)
class Term:
    name: str
    columns: Floats
    """Samples by columns."""
    level: Ints | None = None
    """For a factor, each sample's, from 0."""
    factors: frozenset[str] = frozenset()
    """As written, such as ``C(batch)``."""
    variables: frozenset[str] = frozenset()
    """The columns of the table that it reads."""
    conversion: str = ""
    """For labels that look like numbers, what they hold and how to convert them."""

    @classmethod
    def of_labels(cls, name: str, level: Ints) -> Self:
        return cls(name, (level[:, None] == np.arange(1, level.max() + 1)).astype(float), level)

    @classmethod
    def of_column(cls, column: pd.Series) -> Self:
        """For doubles or categories."""
        name = str(column.name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            own = cls.of_labels(name, column.cat.codes.to_numpy(np.int64))
        else:
            own = cls(name, column.to_numpy()[:, None])
        return cls(name, own.columns, own.level, frozenset([name]), frozenset([name]))


class Design(NamedTuple):
    samples: pd.DataFrame
    """Its index names the samples. It may have columns that no term reads."""
    terms: list[Term]
    factors: Mapping[str, Term] = {}
    """Each factor of a formula as a term on its own, whether or not the design has that term."""
    factor_at: Callable[[str, Mapping[str, object]], Floats] | None = None
    """The columns of such a factor at values that no sample has."""
    subject: Term | None = None
    """The labels in ``(1 | subject)``."""
