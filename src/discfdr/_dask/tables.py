"""A partitioned table, reduced to its distinct rows of family, null and p-value; and results, mapped back.

The reduced table is an ordinary frame with a `WEIGHT` column, so the steps for pandas run on it as they are.
Its index is a hash of each row, by which a partition finds its results.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from discfdr._frame import families
from discfdr._frame.columns import get_column
from discfdr._frame.families import WEIGHT
from discfdr._frame.results import with_columns
from discfdr._types import Floats, Ints


@dataclass(frozen=True)
class Keys:
    """The columns that decide a row's result."""

    prefix: str
    by: list[Any]
    others: list[str]

    def of(self, partition: pd.DataFrame) -> pd.DataFrame:
        support = get_column(partition, self.prefix + "support").array
        if not isinstance(support, pd.Categorical):
            codes, texts = pd.factorize(support)  # sorting them, as pd.Categorical does, is slow
        else:
            codes, texts = support.codes, support.categories
        columns = {
            **{label: families.key_column(partition, label) for label in self.by},
            **{label: get_column(partition, label).array for label in self.others},
            self.prefix + "pvalue": families.read_tested(partition, self.prefix)[0],
            self.prefix + "support": pd.Categorical.from_codes(codes, pd.Index(texts, dtype=object)),
        }
        keys = pd.DataFrame(columns, copy=False)
        keys.index = pd.Index(pd.util.hash_pandas_object(keys, index=False).to_numpy())
        return keys


def _distinct(keys: pd.DataFrame, weights: Ints | None, attrs: dict[Any, Any]) -> pd.DataFrame:
    _, examples, codes = np.unique(keys.index.to_numpy(), return_index=True, return_inverse=True)
    for _, column in keys.items():
        if not column.array.take(examples[codes]).equals(column.array):
            raise RuntimeError("Two different rows have the same hash. Run this step on a pandas frame instead.")
    table = keys.take(examples)
    table[WEIGHT] = np.bincount(codes, weights).astype(np.int64)
    table.attrs = attrs
    return table


def reduce(partition: pd.DataFrame, keys: Keys) -> pd.DataFrame:
    return _distinct(keys.of(partition), None, partition.attrs)


def merge(tables: list[pd.DataFrame], prefix: str) -> pd.DataFrame:
    tables = [table for table in tables if len(table)] or tables[:1]
    rows = pd.concat([table.drop(columns=prefix + "support") for table in tables])
    rows[prefix + "support"] = union_categoricals([table[prefix + "support"] for table in tables])
    return _distinct(rows, rows.pop(WEIGHT).to_numpy(), rows.attrs)


@dataclass(frozen=True)
class Lookup:
    hashes: Ints
    """Ascending."""
    columns: dict[str, Floats]
    attrs: dict[Any, Any]

    @classmethod
    def of(cls, table: pd.DataFrame, names: list[str]) -> Self:
        return cls(table.index.to_numpy(), {name: table[name].to_numpy() for name in names}, table.attrs)

    def __sizeof__(self) -> int:
        """Tells dask's workers how much memory this takes."""
        return self.hashes.nbytes + sum(values.nbytes for values in self.columns.values())


def map_back(partition: pd.DataFrame, lookup: Lookup, keys: Keys) -> pd.DataFrame:
    hashes, rows = np.unique(keys.of(partition).index.to_numpy(), return_inverse=True)
    at = np.searchsorted(lookup.hashes, hashes)
    if at.max(initial=-1) >= len(lookup.hashes) or (lookup.hashes[at] != hashes).any():
        raise ValueError(
            "The table has changed since pi0() or adjust() read it: its files were rewritten, or a step before "
            "them is random. Run them again, on a table that is stored or persisted."
        )
    result = with_columns(partition, {name: values[at[rows]] for name, values in lookup.columns.items()})
    result.attrs = lookup.attrs
    return result
