"""Which columns of a frame are ours. Files keep no note of that, so there the columns' places must tell."""

from collections.abc import Hashable
from itertools import pairwise, takewhile

import pandas as pd

from discfdr._errors import listed
from discfdr._frame import record
from discfdr._frame.columns import get_column, has_column
from discfdr._methods.table import (
    COMPARISON,
    LOG2FC_SE,
    LOG2FC_SHRUNK,
    MEAN_COUNT,
    METHODS,
    N_CAPPED,
    SHIFT,
    STATISTIC,
    Method,
)
from discfdr._nulls.listed import APPROXIMATE
from discfdr._nulls.parsing import distribution_name
from discfdr._warnings import StorageWarning, warn

TEST_COLUMNS = ("pvalue", "log10_pvalue", "min_pvalue", "support")
DERIVED_COLUMNS = ("midp", "randomized_pvalue")
DOMINANT, COVERAGE = "dominant", "coverage"
INNER_COLUMNS = LOG2FC_SE, LOG2FC_SHRUNK, STATISTIC, COMPARISON
"""They stand between older columns of their test. At the end, a user may have added such a column to an old result."""
OPTIONAL_COLUMNS = *INNER_COLUMNS, N_CAPPED, SHIFT, MEAN_COUNT, DOMINANT
"""Newer than their test, so each gives way to a column of the user's that has its name."""
_METHOD_OF_DISTRIBUTION = {name: method for method in METHODS.values() for name in method.distributions}
_UNTESTABLE = "points(p=1)"


def _earlier_distribution(frame: pd.DataFrame, prefix: str) -> str | None:
    """A distribution of the earlier test under this prefix: "" if it tested no row, None if there was no test."""
    if not has_column(frame, prefix + "support"):
        return None
    column = get_column(frame, prefix + "support")
    present = column.notna().to_numpy()
    if present.any():
        telling = present & (column != _UNTESTABLE).to_numpy(bool, na_value=False)
        text = column.iloc[telling.argmax() if telling.any() else present.argmax()]
        approximated = (
            distribution for distribution in _METHOD_OF_DISTRIBUTION if text == APPROXIMATE.write(distribution)
        )
        return next(approximated, distribution_name(text)) if isinstance(text, str) else None
    return "" if all(has_column(frame, prefix + name) for name in TEST_COLUMNS) else None


def owns_adjustment(frame: pd.DataFrame, prefix: str, suffix: str) -> bool:
    """Other tools write ``padj`` too, but no ``reject`` beside it."""
    both = all(has_column(frame, prefix + name + suffix) for name in ("padj", "reject"))
    return both or suffix in record.read(frame, prefix).get("adjust", {})


def own_optional_columns(frame: pd.DataFrame, prefix: str) -> list[str]:
    """The `OPTIONAL_COLUMNS` that a test wrote. Without its note, their place tells."""
    if (noted := record.read(frame, prefix).get("test")) is not None:
        return [name for name in OPTIONAL_COLUMNS if name in noted and has_column(frame, prefix + name)]
    labels = list(frame.columns.get_level_values(0))
    return _inner_columns(frame, labels, prefix) + _after_dispersion(labels, prefix)


def _earlier_method(frame: pd.DataFrame, prefix: str) -> Method:
    return _METHOD_OF_DISTRIBUTION.get(_earlier_distribution(frame, prefix) or "", Method())


def _inner_columns(frame: pd.DataFrame, labels: list[Hashable], prefix: str) -> list[str]:
    """They follow the fold change and its interval, and another column of the test follows them."""
    if not any(prefix + name in labels for name in INNER_COLUMNS):
        return []
    columns = _earlier_method(frame, prefix).columns
    names = {prefix + name: name for name in INNER_COLUMNS if name in columns}
    start = prefix + "log2fc"
    if "log2fc_high" in columns:
        start, names[prefix + LOG2FC_SHRUNK] = prefix + "log2fc_high", LOG2FC_SHRUNK
    following = labels[labels.index(start) + 1 :] if start in labels else []
    run = list(takewhile(names.__contains__, following))
    is_enclosed = len(run) < len(following) and following[len(run)] in [prefix + name for name in columns]
    return [name for label, name in names.items() if label in run and is_enclosed]


def _after_dispersion(labels: list[Hashable], prefix: str) -> list[str]:
    is_of_proportions = (prefix + "difference", prefix + "dispersion") in pairwise(labels)
    if prefix + "dispersion" not in labels or is_of_proportions:
        return []
    own: list[str] = []
    following = labels[labels.index(prefix + "dispersion") + 1 :]
    for name in (N_CAPPED, SHIFT, MEAN_COUNT):
        if following[len(own) : len(own) + 1] == [prefix + name]:
            own.append(name)
    return own


def written_extras(frame: pd.DataFrame, prefix: str) -> list[str]:
    """What an earlier test wrote beside its p-values: by its note, or as far as the columns themselves show it."""
    if (noted := record.read(frame, prefix).get("test")) is not None:
        return list(noted)
    method = _earlier_method(frame, prefix)
    return [*(name for name in method.columns if name not in OPTIONAL_COLUMNS), *own_optional_columns(frame, prefix)]


def earlier_results(frame: pd.DataFrame, prefix: str) -> list[str]:
    if _earlier_distribution(frame, prefix) is None:
        return []
    steps = record.read(frame, prefix)
    names = [*TEST_COLUMNS, *written_extras(frame, prefix), "pi0", *DERIVED_COLUMNS]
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


# What only the tools write, with the kind of its values.
_TOOL_COLUMNS = {"direction": "f", DOMINANT: "b", COVERAGE: "f"}


def with_restored_note(var: pd.DataFrame, prefix: str) -> pd.DataFrame:
    """For ``var``, where our columns stand between ``support`` and ``padj``."""
    labels, steps = list(var.columns), record.read(var, prefix)
    if "test" in steps or not {prefix + "support", prefix + "padj"} <= set(labels):
        return var
    between = var.iloc[:, labels.index(prefix + "support") + 1 : labels.index(prefix + "padj")]
    of_test = written_extras(var, prefix)
    of_tools = [
        name
        for name, kind in _TOOL_COLUMNS.items()
        if prefix + name in between and between[prefix + name].dtype.kind == kind
    ]
    if not set(between.columns) <= {prefix + name for name in (*of_test, *of_tools, "pi0")}:
        return var  # the user has put these together
    noted = var.copy(deep=False)
    record.write(noted, prefix, {**steps, "test": of_test + of_tools})
    return noted
