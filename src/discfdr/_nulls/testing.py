"""What every test returns, and the step that they share: observations against their nulls."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from discfdr._arrays import gather
from discfdr._errors import ItemError
from discfdr._nulls.base import NullSet
from discfdr._nulls.collection import Nulls
from discfdr._nulls.counts.ratio import RatioNulls
from discfdr._nulls.listed import APPROXIMATE
from discfdr._nulls.tabulated import Null, SingleNulls
from discfdr._parallel import with_progress
from discfdr._types import Floats, Ints, Mask, Numbers


@dataclass(frozen=True)
class TestResult:
    """One value per row in each array; `codes` are positions in `nulls`."""

    pvalue: Floats
    log10_pvalue: Floats
    min_pvalue: Floats
    nulls: Nulls
    codes: Ints
    log2fc: Floats | None = None
    log2fc_low: Floats | None = None
    log2fc_high: Floats | None = None
    log2fc_se: Floats | None = None
    statistic: Floats | None = None
    """The signed normal score against no effect."""
    comparison: str | None = None
    """What was compared, in all rows."""
    dispersion: Floats | None = None
    mean_count: Floats | None = None
    difference: Floats | None = None
    n_capped: Floats | None = None
    shift: Floats | None = None
    direction: Floats | None = None
    """The sign of the statistic's distance from its mean under the null."""


def evaluate(distributions: Nulls | NullSet, codes: Ints, observed: Numbers, log2fc: Floats | None) -> TestResult:
    """Test each row's observation against its null, visiting each null once."""
    nulls = distributions if isinstance(distributions, Nulls) else Nulls((distributions,))
    order, starts = gather(codes, len(nulls))
    direction = np.empty(len(codes)) if isinstance(distributions, SingleNulls) else None
    pvalue, log10_pvalue, smallest = np.empty(len(codes)), np.empty(len(codes)), np.empty(len(nulls))

    def work(batch: NullSet, at: slice) -> None:
        rows = order[starts[at.start] : starts[at.stop]]
        result = batch.evaluate(observed[rows], starts[at.start : at.stop + 1] - starts[at.start])
        pvalue[rows], log10_pvalue[rows], smallest[at] = result.pvalue, result.log10_pvalue, result.min_pvalue
        if direction is not None:
            direction[rows] = result.direction

    threads = not isinstance(distributions, SingleNulls) or distributions.gains_from_threads
    for _ in nulls.map_batches(work, "testing", threads=threads, long=isinstance(distributions, RatioNulls)):
        pass
    return TestResult(pvalue, log10_pvalue, smallest[codes], nulls, codes, log2fc, direction=direction)


def approximated(distribution: str, log_pvalue: Floats, log_least: Floats) -> TestResult:
    """Rows that count as continuous, from the natural logarithms of their p-values and smallest p-values."""
    nulls, codes = Nulls((), continuous=APPROXIMATE.write(distribution)), np.zeros(len(log_pvalue), int)
    return TestResult(np.exp(log_pvalue), log_pvalue / np.log(10), np.exp(log_least), nulls, codes)


def merge(discrete: TestResult, continuous: TestResult, is_discrete: Mask) -> TestResult:
    """The p-values and nulls of all rows, from those of the marked rows and of the others."""

    def column(marked: np.ndarray, others: np.ndarray | int) -> np.ndarray:
        values = np.empty(len(is_discrete), marked.dtype)
        values[is_discrete], values[~is_discrete] = marked, others
        return values

    return TestResult(
        pvalue=column(discrete.pvalue, continuous.pvalue),
        log10_pvalue=column(discrete.log10_pvalue, continuous.log10_pvalue),
        min_pvalue=column(discrete.min_pvalue, continuous.min_pvalue),
        nulls=Nulls(discrete.nulls.parts, "" if is_discrete.all() else continuous.nulls.continuous),
        codes=column(discrete.codes, len(discrete.nulls)),
    )


def take(tested: TestResult, rows: Ints) -> TestResult:
    """These rows, with only their nulls."""
    columns = {field.name: getattr(tested, field.name) for field in fields(tested)}
    taken: dict[str, Any] = {name: values[rows] for name, values in columns.items() if isinstance(values, np.ndarray)}
    used, taken["codes"] = np.unique(taken["codes"], return_inverse=True)
    return TestResult(nulls=tested.nulls.take(used), **taken)


def single_nulls(build: Callable[[int], Null], examples: Sequence[int] | Ints) -> tuple[SingleNulls, Ints]:
    """Build the null of each example row; return the distinct nulls and each example's position."""
    nulls = []
    rows: Iterable[int] = with_progress(examples, len(examples), "nulls")
    for row in rows:
        try:
            nulls.append(build(row))
        except ValueError as error:
            raise ItemError(row, str(error)) from None
    return SingleNulls.distinct(nulls)
