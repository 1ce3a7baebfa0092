"""Writing result columns into a copy of the frame, and never over the user's own."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from discfdr._arrays import spread
from discfdr._errors import listed, shown
from discfdr._frame import comparisons, record, supports
from discfdr._frame.columns import has_column
from discfdr._frame.ownership import DERIVED_COLUMNS, INNER_COLUMNS, OPTIONAL_COLUMNS, TEST_COLUMNS, earlier_results
from discfdr._methods.table import COMPARISON
from discfdr._nulls.testing import TestResult
from discfdr._types import Ints

_LATER_COLUMNS = ("pi0", "padj", "reject")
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
        self.frame, self.prefix, self.outdated = frame, prefix, earlier_results(frame, prefix)
        taken = [
            name for name in OPTIONAL_COLUMNS if has_column(frame, prefix + name) and prefix + name not in self.outdated
        ]
        taken += [name for name in INNER_COLUMNS if prefix + name in frame.index.names]
        self.extras = [name for name in extras if name not in taken]
        names = [prefix + name for name in (*TEST_COLUMNS, *self.extras, *_LATER_COLUMNS, *DERIVED_COLUMNS)]
        allowed = self.outdated + [label for label in inputs if isinstance(label, str)]
        refuse_clashes(frame, [name for name in names if name not in allowed], 'prefix=, such as prefix="exact_"')

    def write(self, tested: TestResult, rows: Ints | slice) -> pd.DataFrame:
        columns = {self.prefix + name: self._column(tested, name, rows) for name in (*TEST_COLUMNS, *self.extras)}
        # With a further column all are written anew, since in a file only their order shows which ones are ours.
        staying = columns if set(columns) <= set(self.outdated) else {}
        result = with_columns(self.frame, columns, drop=[name for name in self.outdated if name not in staying])
        record.write(result, self.prefix, {"test": self.extras})
        return result

    def _column(self, tested: TestResult, name: str, rows: Ints | slice) -> np.ndarray | pd.Categorical:
        n_rows = len(self.frame)
        if name == "support":
            return supports.to_column(tested.nulls, spread(tested.codes, rows, n_rows, -1))
        if name == COMPARISON:
            return comparisons.to_column(str(tested.comparison), n_rows)
        return spread(getattr(tested, name), rows, n_rows)


def as_frame(index: pd.Index, tested: TestResult, extras: list[str], rows: Ints | slice = slice(None)) -> pd.DataFrame:
    """For a container that has no frame to write into."""
    return Output(pd.DataFrame(index=index), "", extras).write(tested, rows)
