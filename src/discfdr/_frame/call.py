"""What every test does around its own arithmetic: leave out incomplete rows, name the faulty one, write the result."""

from collections.abc import Callable, Collection, Hashable, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from discfdr._design.sheet import Sheet
from discfdr._errors import check_choice, shown
from discfdr._frame import sheets
from discfdr._frame.columns import Reader, as_labels, check_disjoint, naming_rows
from discfdr._frame.results import Output
from discfdr._methods.samples import log2_mean_ratio
from discfdr._nulls.permutations.arrangements import GroupSizes
from discfdr._nulls.syntax import ALTERNATIVES
from discfdr._nulls.testing import TestResult
from discfdr._types import Columns, Floats, Groups, Mask


class Call(Reader):
    """One call of a test. With `signed`, it also writes ``direction``: the side on which the statistic lies."""

    def __init__(self, frame: pd.DataFrame, alternative: str, prefix: str, *, signed: bool = False) -> None:
        check_choice("alternative", alternative, ALTERNATIVES)
        super().__init__(frame)
        self.alternative, self._prefix, self._signed = alternative, prefix, signed
        self.log2fc: Callable[[Floats, GroupSizes], Floats] = log2_mean_ratio
        """For the tests of ranks and permutations. A caller that knows the values' scale puts in its own."""
        self.all_rows: np.ndarray | None = None
        """The samples' values in the whole table, if only some of its rows are tested."""
        self.mask: Mask | None = None
        """Those rows."""

    def two_groups(self, a: Columns, b: Columns) -> tuple[list[Hashable], list[Hashable]]:
        labels = as_labels(self.frame, a, "a"), as_labels(self.frame, b, "b")
        check_disjoint({"a": labels[0], "b": labels[1]})
        return labels

    def sheet(self, a: Columns, b: Columns, blocks: Groups | None) -> Sheet:
        return sheets.of_groups(self.frame, dict(zip("ab", self.two_groups(a, b), strict=True)), blocks)

    def pairs(self, a: Columns, b: Columns) -> Sheet:
        return sheets.of_pairs(self.frame, *self.two_groups(a, b))

    def claim(self, *extras: str, inputs: Collection[object] = ()) -> None:
        """Reserve the result columns before any work is done. `inputs` may be written back under their own names."""
        self._output = Output(self.frame, self._prefix, [*extras, *["direction"] * self._signed], inputs)

    @contextmanager
    def complete_rows(self, *arrays: np.ndarray) -> Iterator[list[np.ndarray]]:
        """The arrays without the rows that have a missing value. Within, an error about an element names its row."""
        rows = self.rows
        with naming_rows(self.frame, rows, f"Cannot test {shown(self.labels)}"):
            yield [array[rows] for array in arrays]

    def whole_table(self, tested: np.ndarray) -> np.ndarray:
        """What the depths and the checks of the table as a whole go by."""
        return tested if self.all_rows is None else self.all_rows

    def is_tested(self, of_whole_table: np.ndarray) -> Mask:
        return np.ones(len(of_whole_table), bool) if self.mask is None else self.mask

    def write(self, tested: TestResult) -> pd.DataFrame:
        return self._output.write(tested, self.rows)


def exactly_one(test: str, meaning: str, **arguments: object) -> None:
    if sum(value is not None for value in arguments.values()) != 1:
        raise ValueError(f"{test}() needs exactly one of {' and '.join(arguments)}: {meaning}.")
