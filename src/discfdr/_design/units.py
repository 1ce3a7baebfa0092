"""Reading ``obs`` and ``var``, and finding the rows that share their labels."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from discfdr._arrays import number_distinct
from discfdr._design.spelling import check_spelling
from discfdr._errors import UnknownKeyError, is_number, listed, shown
from discfdr._types import Ints
from discfdr._warnings import DesignWarning, warn


def in_memory(table: pd.DataFrame) -> pd.DataFrame:
    """``obs`` or ``var`` as a pandas frame; `read_lazy` gives another type."""
    return table if isinstance(table, pd.DataFrame) else table.to_memory()


def _selected(table: pd.DataFrame, keys: list[Hashable]) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        return in_memory(table[keys])
    # By position, since pandas takes [True] for a mask.
    return table.iloc[:, [position for key in keys for position, name in enumerate(table.columns) if name == key]]


def read_columns(table: pd.DataFrame, keys: list[Hashable], where: str = "adata.obs") -> pd.DataFrame:
    present = list(table.columns)
    for key in keys:
        if key not in present:
            raise UnknownKeyError(f"There is no column {shown(key)} in {where}. The columns are: {listed(present)}.")
        if present.count(key) > 1:
            raise ValueError(
                f"{where} has {present.count(key)} columns called {shown(key)}. Drop or rename the others."
            )
    return _selected(table, list(dict.fromkeys(keys)))


def each_column(table: pd.DataFrame, wanted: list[Hashable]) -> Iterator[tuple[Hashable, pd.Series]]:
    """For columns that the call did not name: one may be absent, or there twice."""
    for key in dict.fromkeys(wanted):
        if key in list(table.columns):
            yield from _selected(table, [key]).items()


def numbered_values(column: pd.Series) -> Ints:
    """The same number for equal values; -1 for a missing one."""
    texts = column.astype(str) if column.dtype == object else column  # a list could not be numbered
    return np.where(column.isna(), -1, pd.factorize(texts)[0])


@dataclass(frozen=True)
class Units:
    """The distinct combinations of labels among the rows, in the order of the categories."""

    labels: pd.DataFrame
    """One row per unit, one column per key."""
    of_row: Ints
    """-1 for a row with a missing label."""

    @classmethod
    def of(cls, obs: pd.DataFrame, keys: list[Hashable]) -> Self:
        obs = read_columns(obs, keys)
        for _, column in obs.items():
            check_spelling(column, "adata.obs")
        complete = obs.notna().all(axis=1).to_numpy()
        if not complete.all():
            lacking = listed(key for key in obs.columns if obs[key].isna().any())
            warn(
                f"{np.count_nonzero(~complete):,} of {len(obs):,} cells have no label in {lacking} and are left out.",
                DesignWarning,
            )
            obs = obs[complete]
        codes, examples = number_distinct([pd.Categorical(obs[key]).codes.astype(np.int64) for key in obs.columns])
        of_row = np.full(len(complete), -1)
        of_row[complete] = codes
        return cls(obs.iloc[examples], of_row)

    def levels(self, key: Hashable) -> tuple[Ints, list[object]]:
        """Each unit's level, and the labels that have rows."""
        codes, labels = pd.factorize(self.labels[key])
        if len(set(map(str, labels))) < len(labels):
            raise ValueError(f"Two labels of {key!r} read the same: {listed(labels)}. Give them one type.")
        return codes, list(labels)

    def numbered(self, keys: list[Hashable]) -> Ints:
        """The same number where these labels are the same. It follows their values, and not their categories."""
        columns = [pd.Categorical(self.labels[key].to_numpy(object)).codes.astype(np.int64) for key in keys]
        return number_distinct(columns)[0] if keys else np.zeros(len(self.labels), np.int64)

    def joined(self, keys: list[Hashable]) -> list[str]:
        columns = [self.labels[key].tolist() for key in keys]
        return ["_".join(str(column[unit]) for column in columns) for unit in range(len(self.labels))]

    @cached_property
    def first_rows(self) -> Ints:
        numbers, firsts = np.unique(self.of_row, return_index=True)
        return firsts[numbers >= 0]

    @property
    def n_rows(self) -> Ints:
        return np.bincount(self.of_row[self.of_row >= 0], minlength=len(self.labels))


def find_label(labels: list[object], wanted: object, key: Hashable, where: str = "adata.obs") -> int:
    """A label's position, by itself or by its text."""
    names = [str(label) for label in labels]
    if str(wanted) in names:
        return names.index(str(wanted))
    if is_number(wanted) and wanted in labels:
        return labels.index(wanted)
    raise UnknownKeyError(
        f"No {'cell' if where == 'adata.obs' else 'sample'} has the label {shown(wanted)} in {where}[{key!r}]. "
        f"The groups are: {listed(labels)}."
    )


def as_keys(keys: object) -> list[Hashable]:
    """A list that was stored in ``params`` comes back from a file as an array."""
    if isinstance(keys, np.ndarray | pd.Index):
        return np.ravel(keys).tolist()
    if isinstance(keys, pd.DataFrame | pd.Series):
        raise TypeError(f"Pass names, such as those of columns of adata.obs, not a {type(keys).__name__}.")
    return [] if keys is None else list(keys) if isinstance(keys, list | tuple) else [keys]
