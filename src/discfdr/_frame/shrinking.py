"""``shrink``: the fold changes of a regression, drawn towards 0 family by family."""

import numpy as np
import pandas as pd

from discfdr._errors import listed
from discfdr._frame import comparisons, families, record
from discfdr._frame.columns import has_column, read_numbers, refuse_values
from discfdr._frame.diagnostics import LARGEST_IF_FILTERED, Diagnostics
from discfdr._frame.ownership import own_optional_columns, written_extras
from discfdr._frame.results import with_columns
from discfdr._methods.table import LOG2FC_SE, LOG2FC_SHRUNK
from discfdr._models import shrinkage
from discfdr._types import Columns, Floats, Ints
from discfdr._warnings import FamilyWarning, Gathered, warn

_ESTIMATES = ("log2fc", "log2fc_low", "log2fc_high")
# Fewer rows tell little of how large effects tend to be.
_FEWEST_ROWS = 30
# Of the typical error. An interval can end at its estimate, and a stored one may have been rounded to it.
_LEAST_ERROR = 1e-6


def shrink(frame: pd.DataFrame, *, by: Columns, prefix: str) -> pd.DataFrame:
    pvalues, comparison = families.read_tested(frame, prefix)[0], comparisons.own_column(frame, prefix)
    effects, errors = _read_estimates(frame, prefix, pvalues)
    label, own = prefix + LOG2FC_SHRUNK, own_optional_columns(frame, prefix)
    if has_column(frame, label) and LOG2FC_SHRUNK not in own:
        raise ValueError(f"The frame has its own column {label!r}, which discfdr will not overwrite. Rename it.")
    Diagnostics().check_fold_changes(frame, prefix)

    values, gathered = np.full(len(frame), np.nan), Gathered()
    for name, members in _families(frame, by).items():
        rows = members[~np.isnan(effects[members])]
        values[rows] = shrinkage.shrunken(effects[rows], errors[rows])
        if len(rows):
            with gathered.about(name):
                _check_family(pvalues[rows], comparisons.distinct(comparison, rows))
    gathered.give()
    return _with_column(frame, prefix, values, after=LOG2FC_SE if LOG2FC_SE in own else "log2fc_high")


def _read_estimates(frame: pd.DataFrame, prefix: str, pvalues: Floats) -> tuple[Floats, Floats]:
    """The errors come from the intervals, since a column ``log2fc_se`` may be the user's."""
    names = [prefix + name for name in _ESTIMATES]
    needs_regression = "Run .discfdr.regression(...) first, keep its columns, and pass the same prefix=."
    if missing := [name for name in names if not has_column(frame, name)]:
        raise ValueError(f"There is no column {listed(missing)}, which shrink needs. {needs_regression}")
    effects, low, high = (read_numbers(frame, name).astype(float) for name in names)
    if np.isnan(effects).all():
        if (pvalues < 1).any():
            raise ValueError(
                f"Column {names[0]!r} is empty: a test of several effects at once has no one fold change to shrink. "
                "Test two levels, as in contrast=(column, level, reference)."
            )
        return effects, effects
    if "log2fc_low" not in written_extras(frame, prefix):
        raise ValueError(f"Column {names[1]!r} does not stem from the test of this frame. {needs_regression}")
    is_sound = np.isnan(effects) | (np.isfinite(effects) & (low <= effects) & (effects <= high))
    refuse_values(frame, names[0], ~is_sound, "is not within its interval. Run regression again to restore both")
    errors = shrinkage.standard_errors(effects, low, high)
    usable = errors[(errors > 0) & (errors < np.inf)]
    return effects, np.maximum(errors, _LEAST_ERROR * (np.median(usable) if len(usable) else 1))


def _families(frame: pd.DataFrame, by: Columns) -> dict[str, Ints]:
    """The positions of each one's rows, by its name."""
    labels = families.by_labels(frame, by)
    groups, keys = families.number_groups(frame, labels) if labels else (np.zeros(len(frame), np.int64), [()])
    return {record.family_name(key): np.flatnonzero(groups == k) for k, key in enumerate(keys)}


def _check_family(pvalues: Floats, compared: list[str]) -> None:
    if len(compared) > 1:
        warn(
            f"The rows are of {len(compared)} comparisons, so large effects in one keep those of another from "
            "shrinking. Pass by=, with the column that tells them apart, such as 'contrast' or 'comparison'.",
            FamilyWarning,
        )
    elif len(pvalues) < _FEWEST_ROWS:
        warn(
            f"Only {len(pvalues)} rows have a fold change, which is too few to learn how far to shrink. Shrink the "
            "whole table, with fewer families in by=, and filter afterwards.",
            FamilyWarning,
        )
    elif pvalues.max() <= LARGEST_IF_FILTERED:
        warn(
            f"No p-value is over {pvalues.max():.2g}, as if the rows had been filtered by their results. Their fold "
            "changes then shrink too little. Shrink the whole table, and filter afterwards.",
            FamilyWarning,
        )


def _with_column(frame: pd.DataFrame, prefix: str, values: Floats, *, after: str) -> pd.DataFrame:
    """It stands among the test's columns, so that it is known as ours after a trip through a file."""
    label = prefix + LOG2FC_SHRUNK
    result = with_columns(frame, {label: values})
    if not has_column(frame, label):
        order = list(range(frame.shape[1]))
        order.insert(list(frame.columns.get_level_values(0)).index(prefix + after) + 1, len(order))
        result = result.take(order, axis=1)
    steps = record.read(frame, prefix)
    if "test" in steps and LOG2FC_SHRUNK not in steps["test"]:
        steps["test"] = [*steps["test"], LOG2FC_SHRUNK]
    if steps:
        record.write(result, prefix, steps)
    return result
