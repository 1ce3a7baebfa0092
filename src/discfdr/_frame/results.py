"""Writing result columns into a copy of the frame, and never over the user's own."""

from collections.abc import Collection, Mapping
from itertools import pairwise

import numpy as np
import pandas as pd

from discfdr._errors import listed, shown
from discfdr._frame import record, supports
from discfdr._frame.columns import get_column, has_column
from discfdr._nulls.listed import APPROXIMATE
from discfdr._nulls.parsing import distribution_name
from discfdr._nulls.testing import TestResult
from discfdr._types import Ints
from discfdr._warnings import StorageWarning, warn

TEST_COLUMNS = ("pvalue", "log10_pvalue", "min_pvalue", "support")
N_CAPPED, SHIFT, MEAN_COUNT, DOMINANT = OPTIONAL_COLUMNS = "n_capped", "shift", "mean_count", "dominant"
"""Newer than their test, so each gives way to a column of the user's that has its name."""
_LATER_COLUMNS = ("pi0", "padj", "reject")
_DERIVED_COLUMNS = ("midp", "randomized_pvalue")
# What a test wrote, for when its note is lost.
_EXTRAS_OF_LAW: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(["points", "uniform"], ()),
    **dict.fromkeys(["negbinom", "nbmixture"], ("log2fc", "dispersion")),
    "regression": ("log2fc", "log2fc_low", "log2fc_high", "dispersion"),
    **dict.fromkeys(["betabinom", "bbmixture"], ("log2fc", "difference", "dispersion")),
}
_UNTESTABLE = "points(p=1)"
_WIDE = 80


def check_affix(name: str, value: object) -> None:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a string, not {shown(value)}.")


def with_columns(frame: pd.DataFrame, columns: Mapping[str, object], drop: Collection[str] = ()) -> pd.DataFrame:
    copies_on_write = int(pd.__version__.partition(".")[0]) >= 3 or pd.options.mode.copy_on_write is True
    # take() copies once, where copy() goes on to merge the columns, which copies them twice more.
    result = frame.copy(deep=False) if copies_on_write else frame.take(np.arange(frame.shape[1]), axis=1)
    for name in drop:
        del result[name]
    # Inserting into a wide frame makes pandas warn of its fragments, so there new columns are joined on instead.
    added = result if frame.shape[1] < _WIDE else result.iloc[:, :0].copy()
    for name, values in columns.items():
        label = name if frame.columns.nlevels == 1 else (name, *[""] * (frame.columns.nlevels - 1))
        # As a Series on the very same index, the array is neither aligned nor copied again.
        (result if label in result.columns else added)[label] = pd.Series(values, index=result.index, copy=False)
    return result if added is result else pd.concat([result, added], axis=1)


def spread(values: np.ndarray, rows: Ints | slice, n_rows: int, fill: object = np.nan) -> np.ndarray:
    """Values of some rows as a column for all of them."""
    if isinstance(rows, slice):
        return values
    column = np.full(n_rows, fill, values.dtype)
    column[rows] = values
    return column


def _earlier_distribution(frame: pd.DataFrame, prefix: str) -> str | None:
    """A distribution of the earlier test under this prefix: "" if it tested no row, None if there was no test."""
    if not has_column(frame, prefix + "support"):
        return None
    column = get_column(frame, prefix + "support")
    present = column.notna().to_numpy()
    if present.any():
        telling = present & (column != _UNTESTABLE).to_numpy(bool, na_value=False)
        text = column.iloc[telling.argmax() if telling.any() else present.argmax()]
        approximated = (distribution for distribution in _EXTRAS_OF_LAW if text == APPROXIMATE.write(distribution))
        return next(approximated, distribution_name(text)) if isinstance(text, str) else None
    return "" if all(has_column(frame, prefix + name) for name in TEST_COLUMNS) else None


def owns_adjustment(frame: pd.DataFrame, prefix: str, suffix: str) -> bool:
    """Other tools write ``padj`` too, but no ``reject`` beside it."""
    both = all(has_column(frame, prefix + name + suffix) for name in ("padj", "reject"))
    return both or suffix in record.read(frame, prefix).get("adjust", {})


def own_optional_columns(frame: pd.DataFrame, prefix: str) -> list[str]:
    """The `OPTIONAL_COLUMNS` that a test wrote. Without its note, their place tells: they follow ``dispersion``."""
    if (noted := record.read(frame, prefix).get("test")) is not None:
        return [name for name in OPTIONAL_COLUMNS if name in noted and has_column(frame, prefix + name)]
    labels = list(frame.columns.get_level_values(0))
    is_of_proportions = (prefix + "difference", prefix + "dispersion") in pairwise(labels)
    if prefix + "dispersion" not in labels or is_of_proportions:
        return []
    own: list[str] = []
    following = labels[labels.index(prefix + "dispersion") + 1 :]
    for name in (N_CAPPED, SHIFT, MEAN_COUNT):
        if following[len(own) : len(own) + 1] == [prefix + name]:
            own.append(name)
    return own


def unnoted_extras(frame: pd.DataFrame, prefix: str) -> list[str]:
    """What an earlier test wrote beside its p-values, as far as the columns themselves show it."""
    return [
        *_EXTRAS_OF_LAW.get(_earlier_distribution(frame, prefix) or "", ["log2fc"]),
        *own_optional_columns(frame, prefix),
    ]


def _earlier_results(frame: pd.DataFrame, prefix: str) -> list[str]:
    if _earlier_distribution(frame, prefix) is None:
        return []
    steps = record.read(frame, prefix)
    extras = steps["test"] if "test" in steps else unnoted_extras(frame, prefix)
    names = [*TEST_COLUMNS, *extras, "pi0", *_DERIVED_COLUMNS]
    for suffix in {"", *steps.get("adjust", {})}:
        names += ["padj" + suffix, "reject" + suffix] * owns_adjustment(frame, prefix, suffix)
    unknown = [
        label
        for label in frame.columns
        if isinstance(label, str) and label.startswith(prefix + "reject") and label[len(prefix) :] not in names
        if has_column(frame, prefix + "padj" + label.removeprefix(prefix + "reject"))
    ]
    if unknown:
        warn(
            f"{listed(unknown)} and the matching padj may stem from the earlier test. Drop them or adjust again.",
            StorageWarning,
        )
    return [prefix + name for name in names if has_column(frame, prefix + name)]


def refuse_clashes(frame: pd.DataFrame, names: list[str], remedy: str) -> None:
    clashes = [name for name in names if has_column(frame, name)]
    if clashes:
        raise ValueError(
            f"The frame has its own column {listed(clashes)}, which discfdr will not overwrite or mistake "
            f"for its results. Pass {remedy}, or rename the column."
        )


class Output:
    """Where a test's results go. Clashes are found on construction, before any work is done."""

    def __init__(self, frame: pd.DataFrame, prefix: str, extras: list[str], inputs: Collection[object] = ()) -> None:
        """`inputs` are arguments of the test that may be written back under their own name."""
        check_affix("prefix", prefix)
        self.frame, self.prefix, self.outdated = frame, prefix, _earlier_results(frame, prefix)
        taken = [
            name for name in OPTIONAL_COLUMNS if has_column(frame, prefix + name) and prefix + name not in self.outdated
        ]
        self.extras = [name for name in extras if name not in taken]
        names = [prefix + name for name in (*TEST_COLUMNS, *self.extras, *_LATER_COLUMNS, *_DERIVED_COLUMNS)]
        allowed = self.outdated + [label for label in inputs if isinstance(label, str)]
        refuse_clashes(frame, [name for name in names if name not in allowed], 'prefix=, such as prefix="exact_"')

    def write(self, tested: TestResult, rows: Ints | slice) -> pd.DataFrame:
        n_rows = len(self.frame)
        columns = {
            self.prefix + name: supports.to_column(tested.nulls, spread(tested.codes, rows, n_rows, -1))
            if name == "support"
            else spread(getattr(tested, name), rows, n_rows)
            for name in (*TEST_COLUMNS, *self.extras)
        }
        result = with_columns(self.frame, columns, drop=[name for name in self.outdated if name not in columns])
        record.write(result, self.prefix, {"test": self.extras})
        return result
