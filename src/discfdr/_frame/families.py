"""Splitting a tested frame into families."""

import weakref
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from discfdr._arrays import gather
from discfdr._errors import check_choice
from discfdr._fdr.family import Family, tally
from discfdr._frame import record, supports
from discfdr._frame.columns import as_labels, get_column, has_column, naming_rows, read_pvalues
from discfdr._frame.ownership import INNER_COLUMNS, own_optional_columns
from discfdr._frame.results import check_affix
from discfdr._nulls.collection import Nulls
from discfdr._parallel import with_progress
from discfdr._types import Columns, Floats, Ints, Mask

WEIGHT = "discfdr: tests per row"
"""A column of this name makes each row stand for that many tests. The dask accessor reduces a table to such rows."""


@dataclass(frozen=True)
class Part:
    """The rows of one value of ``by``."""

    key: tuple[Hashable, ...]
    rows: Ints | slice
    """The positions of its rows that have a p-value."""
    n_missing: int
    whole: Family
    """With the untestable rows."""
    entry_of_row: Ints
    drops_untestable: bool
    source: tuple[Nulls, Ints, Floats]
    """What it was made from: the frame's nulls, each row's position among them, and each row's p-value."""

    @cached_property
    def family(self) -> Family:
        return self.whole.only(self.whole.testable) if self.drops_untestable else self.whole

    @property
    def name(self) -> str:
        return record.family_name(self.key)

    @property
    def n_testable(self) -> int:
        return int(self.whole.multiplicity[self.whole.testable].sum())

    @property
    def _kept_entries(self) -> Mask:
        return self.whole.testable[self.whole.null] | (not self.drops_untestable)

    def by_row(self, of_entry: np.ndarray, dropped: object) -> np.ndarray:
        """Values of the family's entries, for the rows."""
        if self.family is not self.whole:
            of_kept, of_entry = of_entry, np.full(len(self.whole.null), dropped, of_entry.dtype)
            of_entry[self._kept_entries] = of_kept
        return of_entry[self.entry_of_row]

    def by_row_from_tests(self, of_test: np.ndarray, dropped: object, index: pd.Index) -> np.ndarray:
        """Random values, one for each of `Family.each_test`, for the rows.

        Rows with one null and one p-value take them in an order fixed by their labels, not by their positions.
        """
        labels = pd.util.hash_pandas_object(index[self.rows]).to_numpy()
        order = np.lexsort((labels, self.entry_of_row))
        values = np.full(len(order), dropped, of_test.dtype)
        values[order[self._kept_entries[self.entry_of_row[order]]]] = of_test
        return values


def by_labels(frame: pd.DataFrame, by: Columns) -> list[Hashable]:
    return [] if by is None or (isinstance(by, list) and not by) else as_labels(frame, by, "by")


def key_column(frame: pd.DataFrame, label: Hashable) -> pd.api.extensions.ExtensionArray:
    """The values of a column, or of an index level."""
    # pd.concat(results, names=["comparison"]) makes a level with the name of our column, which gives way to it.
    is_ours = label in frame.index.names and label in INNER_COLUMNS and label in own_optional_columns(frame, "")
    if is_ours or (label in frame.index.names and not has_column(frame, label)):
        return frame.index.get_level_values(label).array
    return get_column(frame, label).array


def weights_of(frame: pd.DataFrame) -> Ints | None:
    return frame[WEIGHT].to_numpy() if has_column(frame, WEIGHT) else None


def n_rows(frame: pd.DataFrame) -> int:
    weights = weights_of(frame)
    return len(frame) if weights is None else int(weights.sum())


def number_groups(frame: pd.DataFrame, by: list[Hashable]) -> tuple[Ints, list[tuple[Hashable, ...]]]:
    """Rows with a missing key form a family of their own."""
    keys = pd.DataFrame({i: key_column(frame, label) for i, label in enumerate(by)})
    groups = keys.groupby(list(keys.columns), dropna=False, observed=True).ngroup().to_numpy()
    return groups, list(keys.iloc[np.unique(groups, return_index=True)[1]].itertuples(index=False, name=None))


def read_tested(frame: pd.DataFrame, prefix: str) -> tuple[Floats, Ints | slice]:
    """All p-values, and the rows that have one."""
    check_affix("prefix", prefix)
    for name in ("pvalue", "support"):
        if not has_column(frame, prefix + name):
            found = [c.removesuffix("support") for c in frame.columns if isinstance(c, str) and c.endswith("support")]
            others = [other for other in found if other != prefix and has_column(frame, other + "pvalue")]
            raise ValueError(
                f"There is no column {prefix + name!r}. Run a test first, such as .discfdr.fisher(...), or bring in "
                "your own p-values with .discfdr.attach(...)." + (f" Or pass prefix={others[0]!r}." if others else "")
            )
    pvalues = read_pvalues(frame, prefix + "pvalue")
    missing = np.isnan(pvalues)
    return pvalues, np.flatnonzero(~missing) if missing.any() else slice(None)


# In a chain, pi0() hands its family to the next step, which would otherwise build the same one again.
# An entry ends with its frame or its first use.
_handed_over: dict[int, Part] = {}


def hand_over(frame: pd.DataFrame, part: Part) -> None:
    nulls, codes, pvalues = part.source
    _handed_over[id(frame)] = replace(part, source=(nulls, codes, pvalues.copy()))
    weakref.finalize(frame, _handed_over.pop, id(frame), None)


def _tally(
    frame: pd.DataFrame, nulls: Nulls, codes: Ints, pvalues: Floats, weights: Ints | None
) -> tuple[Family, Ints]:
    part = _handed_over.pop(id(frame), None)
    # The user may have edited the frame since.
    if part and part.source[0] is nulls and all(map(np.array_equal, part.source[1:], (codes, pvalues))):
        return part.whole, part.entry_of_row
    return tally(nulls, codes, pvalues, weights)


def split(frame: pd.DataFrame, prefix: str, by: Columns = None, untestable: str = "keep") -> Iterator[Part]:
    check_choice("untestable", untestable, ("keep", "drop"))
    pvalues, tested = read_tested(frame, prefix)
    nulls, codes = supports.from_column(frame, prefix + "support", tested)
    weights = weights_of(frame)

    def part(key: tuple[Hashable, ...], rows: Ints | slice, codes: Ints, size: int) -> Part:
        source = (nulls, codes, pvalues[rows])
        with naming_rows(frame, rows, f"Column {prefix + 'pvalue'!r}"):
            family, entries = _tally(frame, *source, None if weights is None else weights[rows])
        return Part(key, rows, size - family.m, family, entries, untestable == "drop", source)

    labels = by_labels(frame, by)
    if not labels:
        yield part((), tested, codes, n_rows(frame))
        return
    groups, keys = number_groups(frame, labels)
    sizes, positions = np.bincount(groups, weights), np.arange(len(frame))[tested]
    order, starts = gather(groups[tested], len(keys))
    for k in with_progress(range(len(keys)), len(keys), "families"):
        members = order[starts[k] : starts[k + 1]]
        yield part(keys[k], positions[members], codes[members], int(sizes[k]))
