"""A partitioned table, reduced to its distinct rows of family, null and p-value; and results, mapped back.

The reduced table is an ordinary frame with a `WEIGHT` column, so the steps for pandas run on it as they are.
Its index is a hash of each row, by which a partition finds its results.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from discfdr._errors import is_number
from discfdr._frame import families
from discfdr._frame.columns import get_column
from discfdr._frame.families import WEIGHT
from discfdr._frame.results import with_columns
from discfdr._types import Floats, Ints

TEXT = "string[pyarrow]"


class Reduced(NamedTuple):
    """Python's strings would take most of the time and memory, so `rows` holds each support as a hash."""

    rows: pd.DataFrame
    texts: pd.DataFrame
    """One column, indexed by hash. A missing support is an empty text."""

    def as_frame(self, prefix: str) -> pd.DataFrame:
        table, texts = self.rows, self.texts["text"]
        codes = np.searchsorted(texts.index.to_numpy(), table[prefix + "support"].to_numpy())
        table[prefix + "support"] = pd.Categorical.from_codes(codes, pd.Index(texts, dtype=object))
        return table


def _hashes(frame: pd.DataFrame) -> Ints:
    return pd.util.hash_pandas_object(frame, index=False).to_numpy()


def _as_objects(labels: Any) -> pd.Index:
    """A column's type can differ between partitions: after a merge, 1 is 1.0 where another row is missing."""
    return pd.Index([int(x) if is_number(x) and float(x).is_integer() else x for x in labels], dtype=object)


def _one_per_hash(rows: pd.DataFrame) -> tuple[pd.DataFrame, Ints]:
    """By ascending hash; and each row's position among them."""
    hashes, codes = np.unique(rows.index.to_numpy(), return_inverse=True)
    examples = np.empty(len(hashes), np.int64)
    examples[codes] = np.arange(len(codes))
    for _, column in rows.items():
        if not column.array.take(examples[codes]).equals(column.array):
            raise RuntimeError("Two different rows have the same hash. Run this step on a pandas frame instead.")
    return rows.take(examples), codes


@dataclass(frozen=True)
class Keys:
    """The columns that decide a row's result."""

    prefix: str
    by: list[Any]
    others: list[str]

    def _by(self, partition: pd.DataFrame) -> dict[Any, Any]:
        return {label: families.key_column(partition, label) for label in self.by}

    def of(self, partition: pd.DataFrame) -> Reduced:
        """With all rows still there."""
        codes, distinct = get_column(partition, self.prefix + "support").factorize(use_na_sentinel=False)
        texts = pd.array(distinct, TEXT).fillna("")
        text_hashes = pd.util.hash_array(texts.to_numpy(object), categorize=False)
        columns = {
            **self._by(partition),
            **{label: get_column(partition, label).array for label in self.others},
            self.prefix + "pvalue": families.read_tested(partition, self.prefix)[0],
            self.prefix + "support": text_hashes[codes],
        }
        rows = pd.DataFrame(columns, copy=False)
        rows.index = pd.Index(_hashes(rows))
        rows.attrs = partition.attrs
        return Reduced(rows, pd.DataFrame({"text": texts}, text_hashes))

    def row_hashes(self, partition: pd.DataFrame) -> Ints:
        return self.of(partition).rows.index.to_numpy()

    def family_hashes(self, partition: pd.DataFrame) -> Ints:
        """Rows without a p-value are in no family."""
        is_missing = np.isnan(families.read_tested(partition, self.prefix)[0])
        numbered = (pd.Series(column).factorize() for column in self._by(partition).values())
        labels = [pd.Categorical.from_codes(codes, _as_objects(values)) for codes, values in numbered]
        return _hashes(pd.DataFrame(dict(enumerate([is_missing, *labels]))))


def _distinct(rows: pd.DataFrame, texts: pd.DataFrame) -> Reduced:
    weights = rows.pop(WEIGHT).to_numpy() if WEIGHT in rows else None
    table, codes = _one_per_hash(rows)
    table[WEIGHT] = np.bincount(codes, weights).astype(np.int64)
    return Reduced(table, _one_per_hash(texts)[0])


def reduce(partition: pd.DataFrame, keys: Keys) -> Reduced:
    return _distinct(*keys.of(partition))


def merge(parts: list[Reduced]) -> Reduced:
    parts = [part for part in parts if len(part.rows)] or parts[:1]
    return _distinct(*map(pd.concat, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Lookup:
    """Result columns by hash, and the function that gives the hashes of a partition's rows."""

    hash_rows: Callable[[pd.DataFrame], Ints]
    hashes: Ints
    """Ascending."""
    columns: dict[str, Floats]
    attrs: dict[Any, Any]

    @classmethod
    def by_row(cls, table: pd.DataFrame, keys: Keys, names: list[str]) -> Self:
        return cls(keys.row_hashes, table.index.to_numpy(), {x: table[x].to_numpy() for x in names}, table.attrs)

    @classmethod
    def by_family(cls, table: pd.DataFrame, keys: Keys, name: str) -> Self:
        """Far smaller and faster, for a column with one value per family."""
        values, _ = _one_per_hash(table[[name]].set_axis(keys.family_hashes(table)))
        return cls(keys.family_hashes, values.index.to_numpy(), {name: values[name].to_numpy()}, table.attrs)

    def __sizeof__(self) -> int:
        """Tells dask's workers how much memory this takes."""
        return self.hashes.nbytes + sum(values.nbytes for values in self.columns.values())


def map_back(partition: pd.DataFrame, lookup: Lookup) -> pd.DataFrame:
    hashes, rows = np.unique(lookup.hash_rows(partition), return_inverse=True)
    at = np.searchsorted(lookup.hashes, hashes)
    if at.max(initial=-1) >= len(lookup.hashes) or (lookup.hashes[at] != hashes).any():
        raise ValueError(
            "The table has changed since pi0() or adjust() read it: its files were rewritten, or a step before "
            "them is random. Run them again, on a table that is stored or persisted."
        )
    result = with_columns(partition, {name: values[at[rows]] for name, values in lookup.columns.items()})
    result.attrs = lookup.attrs
    return result
