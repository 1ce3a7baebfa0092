"""What a frame does around every test: leave out incomplete rows, name the faulty one, write the result."""

from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from discfdr._design.model import Model
from discfdr._design.sheet import Sheet
from discfdr._errors import check_choice, shown
from discfdr._frame import sheets
from discfdr._frame.columns import Reader, as_labels, check_disjoint, naming_rows
from discfdr._frame.results import Output
from discfdr._methods.samples import SampleTable
from discfdr._methods.table import METHODS
from discfdr._nulls.syntax import ALTERNATIVES
from discfdr._nulls.testing import TestResult
from discfdr._types import Columns, Groups


class Call(Reader):
    def __init__(self, frame: pd.DataFrame, alternative: str, prefix: str) -> None:
        check_choice("alternative", alternative, ALTERNATIVES)
        super().__init__(frame)
        self.alternative, self._prefix = alternative, prefix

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
        self._output = Output(self.frame, self._prefix, list(extras), inputs)

    @contextmanager
    def complete_rows(self, *arrays: np.ndarray) -> Iterator[list[np.ndarray]]:
        """The arrays without the rows that have a missing value. Within, an error about an element names its row."""
        rows = self.rows
        with naming_rows(self.frame, rows, f"Cannot test {shown(self.labels)}"):
            yield [array[rows] for array in arrays]

    def write(self, tested: TestResult) -> pd.DataFrame:
        return self._output.write(tested, self.rows)

    def on_samples(self, test: str, design: Sheet | Model, **options: Any) -> pd.DataFrame:
        """Run a test that takes one column for each replicate."""
        with self.reading(test, design, options) as table:
            return self.write(METHODS[test].run(table, design, alternative=self.alternative, **options))

    @contextmanager
    def reading(self, test: str, design: Sheet | Model, options: dict[str, Any]) -> Iterator[SampleTable]:
        """The table for such a test. The options get their defaults, and a column's values for its name."""
        method, dispersion = METHODS[test], options.get("dispersion")
        values = self.count_matrix(design.labels) if method.reads == "counts" else self.real_matrix(design.labels)
        if dispersion is not None:
            options["dispersion"] = self.reals_or_constant(dispersion, "dispersion")[self.rows]
        if method.estimates_dispersion:
            options["size_factors"] = method.size_factors(options["size_factors"], dispersion)
        has_effect = isinstance(design, Model) or design.group.max() == 1
        self.claim(*method.columns_for(options.get("size_factors"), dispersion) * int(has_effect), inputs=[dispersion])
        with self.complete_rows(values) as (values,):
            yield SampleTable(values, self.frame.index[self.rows], slice(None))
