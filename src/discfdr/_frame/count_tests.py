"""The accessor's tests on summed counts, and `attach`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from discfdr._errors import check_choice, check_number, is_number, shown, warn
from discfdr._frame.columns import Reader, as_labels, check_disjoint, get_column, naming_rows, read_pvalues, row_name
from discfdr._frame.results import Output
from discfdr._nulls.syntax import ALTERNATIVES
from discfdr._tests import attached, counts
from discfdr._tests.result import Tested
from discfdr._types import Floats, Ints


def run(reader: Reader, output: Output, test: Callable[..., Tested], *arrays: Floats, alternative: str) -> pd.DataFrame:
    """Run a test on the complete rows of the arrays, and write its columns."""
    check_choice("alternative", alternative, ALTERNATIVES)
    rows = reader.rows
    with naming_rows(reader.frame, rows, f"Cannot test {shown(reader.labels)}"):
        return output.write(test(*(array[rows] for array in arrays), alternative), rows)


def two_groups(frame: pd.DataFrame, a: Any, b: Any) -> tuple[list[Any], list[Any]]:
    labels = as_labels(frame, a, "a"), as_labels(frame, b, "b")
    check_disjoint({"a": labels[0], "b": labels[1]})
    return labels


def _pair(value: Any, argument: str) -> tuple[Any, Any]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise ValueError(f"{argument} must be a pair, one for a and one for b, not {shown(value)}.")
    return value[0], value[1]


def _exactly_one(test: str, **arguments: Any) -> None:
    if sum(value is not None for value in arguments.values()) != 1:
        raise ValueError(f"{test}() needs exactly one of {' and '.join(arguments)}.")


def _check_within(reader: Reader, labels: Any, successes: Ints, totals: Ints) -> None:
    over = (successes > totals) & ~reader.missing
    if over.any():
        row = int(over.argmax())
        raise ValueError(
            f"Column {shown(labels)}, {row_name(reader.frame, row)}: {successes[row]} successes exceed the total "
            f"of {totals[row]}. A total counts successes and failures together."
        )


def _margins(totals: Any, failures: Any) -> tuple[str, tuple[Any, Any]]:
    """Which of the two arguments gives the sizes of the groups, and its value for each group."""
    if totals is not None and failures is not None:
        raise ValueError("Pass totals or failures, not both.")
    if failures is not None:
        return "failures", _pair(failures, "failures")
    return "totals", (None, None) if totals is None else _pair(totals, "totals")


def _successes_and_totals(reader: Reader, labels: list[Any], kind: str, margin: Any) -> tuple[Ints, Ints]:
    successes = reader.summed_counts(labels)
    totals = reader.counts_or_constant(column_sum(reader.frame, labels) if margin is None else margin, kind)
    if kind == "failures":
        n_columns = len(labels) if is_number(margin) else len(as_labels(reader.frame, margin, kind))
        if n_columns != len(labels):
            warn(
                f"{shown(labels)} and their failures {shown(margin)} differ in the number of columns. "
                "List the failures of every replicate, or add up both sides first."
            )
        return successes, successes + totals
    _check_within(reader, labels[0] if len(labels) == 1 else labels, successes, totals)
    return successes, totals


def column_sum(frame: pd.DataFrame, labels: list[Any]) -> float:
    """As a float, which no argument takes for a column label."""
    return float(Reader(frame).summed_counts(labels).sum(dtype=float))


def fisher(
    frame: pd.DataFrame, a: Any, b: Any, totals: Any, failures: Any, alternative: str, prefix: str
) -> pd.DataFrame:
    reader, (kind, margins) = Reader(frame), _margins(totals, failures)
    (count_a, total_a), (count_b, total_b) = (
        _successes_and_totals(reader, labels, kind, margin)
        for labels, margin in zip(two_groups(frame, a, b), margins, strict=True)
    )
    output = Output(frame, prefix, ["log2fc"])
    return run(reader, output, counts.fisher, count_a, count_b, total_a, total_b, alternative=alternative)


def cmh(frame: pd.DataFrame, a: Any, b: Any, totals: Any, failures: Any, alternative: str, prefix: str) -> pd.DataFrame:
    reader, (kind, margins), groups = Reader(frame), _margins(totals, failures), two_groups(frame, a, b)
    sides = []
    for name, labels, margin in zip("ab", groups, margins, strict=True):
        shared = margin is None or (np.isscalar(margin) and not isinstance(margin, str))
        per_stratum = [margin] * len(labels) if shared else as_labels(frame, margin, kind)
        if not len(labels) == len(per_stratum) == len(groups[0]):
            raise ValueError(
                f"a has {len(groups[0])} columns, b has {len(groups[1])} and the {kind} of {name} have "
                f"{len(per_stratum)}. Give each of them one per stratum, in the same order."
            )
        strata = [_successes_and_totals(reader, [x], kind, n) for x, n in zip(labels, per_stratum, strict=True)]
        sides.append([np.column_stack(columns) for columns in zip(*strata, strict=True)])
    (count_a, total_a), (count_b, total_b) = sides
    output = Output(frame, prefix, ["log2fc"])
    return run(reader, output, counts.cmh, count_a, count_b, total_a, total_b, alternative=alternative)


def binomial(frame: pd.DataFrame, a: Any, b: Any, n: Any, p: Any, alternative: str, prefix: str) -> pd.DataFrame:
    _exactly_one("binomial", b=b, n=n)
    reader, output = Reader(frame), Output(frame, prefix, ["log2fc"])
    if b is None:
        test: Callable[..., Tested] = counts.binomial_of_total
        first, second = _successes_and_totals(reader, as_labels(frame, a, "a"), "n", n)
    else:
        test = counts.binomial
        first, second = map(reader.summed_counts, two_groups(frame, a, b))
    return run(reader, output, test, first, second, reader.reals_or_constant(p, "p", high=1), alternative=alternative)


def poisson(
    frame: pd.DataFrame, a: Any, b: Any, rate: Any, exposures: Any, alternative: str, prefix: str
) -> pd.DataFrame:
    _exactly_one("poisson", b=b, rate=rate)
    reader, output = Reader(frame), Output(frame, prefix, ["log2fc"])
    if b is None:
        if exposures is not None:
            raise ValueError("exposures compare a with b. For one column, multiply the exposure into rate.")
        arrays = [reader.summed_counts(as_labels(frame, a, "a")), reader.reals_or_constant(rate, "rate")]
        return run(reader, output, counts.poisson, *arrays, alternative=alternative)
    groups = two_groups(frame, a, b)
    arrays = [reader.summed_counts(labels) for labels in groups]
    sizes = [column_sum(frame, labels) for labels in groups] if exposures is None else _pair(exposures, "exposures")
    arrays += [reader.reals_or_constant(size, "exposures") for size in sizes]
    return run(reader, output, counts.poisson_two_sample, *arrays, alternative=alternative)


def attach(frame: pd.DataFrame, pvalue: Any, support: Any, rtol: float, prefix: str) -> pd.DataFrame:
    rtol = check_number("rtol", rtol, 0, 1)
    pvalues = read_pvalues(frame, pvalue)
    output = Output(frame, prefix, [], inputs=[pvalue, support])
    rows = np.flatnonzero(~np.isnan(pvalues))
    if support is None:
        return output.write(attached.continuous(pvalues[rows]), rows)
    cells = get_column(frame, support).to_numpy(dtype=object)[rows]
    with naming_rows(frame, rows, f"Columns {shown(pvalue)} and {shown(support)}"):
        return output.write(attached.discrete(pvalues[rows], list(cells), rtol), rows)
