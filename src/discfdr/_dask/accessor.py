"""``ddf.discfdr``: the accessor's main steps on a dask DataFrame."""

from collections.abc import Callable, Hashable, Iterable
from functools import partial
from typing import Any, NoReturn

import dask.dataframe
import pandas as pd
from dask.dataframe import DataFrame as DaskFrame

from discfdr._accessor import Accessor
from discfdr._dask import running, tables
from discfdr._fdr.plans import Adjustment
from discfdr._frame import families
from discfdr._frame.call import Call
from discfdr._frame.margins import column_sum
from discfdr._parallel import serial
from discfdr._types import Columns, Estimator

# Reduced tables are merged this many at a time, which bounds a task's memory.
_MERGED_AT_ONCE = 4

Step = Callable[[pd.DataFrame], pd.DataFrame]


def _call(name: str, arguments: tuple[object, ...], options: dict[str, Any], frame: pd.DataFrame) -> pd.DataFrame:
    return getattr(Accessor(frame), name)(*arguments, **options)


def _in_partition(partition: pd.DataFrame, step: Step, partition_info: dict[str, object] | None = None) -> pd.DataFrame:
    try:
        with serial():
            return step(partition)
    except ValueError as error:
        if partition_info is None:
            raise
        raise ValueError(f"Partition {partition_info['number']}: {error}") from None


def _test_with_text(test: Step, support: str, frame: pd.DataFrame) -> pd.DataFrame:
    """Categories differ between partitions, which dask and Parquet handle badly."""
    tested = test(frame)
    column = tested[support].array
    tested[support] = pd.array(column.categories, tables.TEXT).take(column.codes, allow_fill=True)
    return tested


def _sums(groups: tuple[list[Hashable], ...], frame: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame([[column_sum(frame, labels) for labels in groups]])


def _check(step: Step, frame: pd.DataFrame) -> pd.Series:
    step(frame)
    return pd.Series(dtype=float)


class DaskAccessor:
    """The arguments and results are those of ``df.discfdr``; ``support`` is a column of strings.

    Tests are lazy, but read the table once if they need column sums. Every later step reads it once, at the call.
    """

    def __init__(self, frame: DaskFrame) -> None:
        self._frame = frame

    @property
    def _empty(self) -> pd.DataFrame:
        return dask.dataframe.utils.make_meta(self._frame)

    def __getattr__(self, name: str) -> NoReturn:
        offered = ", ".join(key for key in vars(DaskAccessor) if not key.startswith("_"))
        raise AttributeError(f"On dask, discfdr has {offered}, but not {name!r}. Call compute() first.")

    def _map(self, step: Step, meta: pd.Series | None = None) -> DaskFrame:
        """Running the step on no rows first finds bad arguments at once."""
        meta = step(self._empty) if meta is None else meta
        return self._frame.map_partitions(_in_partition, step, meta=meta, enforce_metadata=False)

    def _test(self, name: str, *arguments: object, **options: Any) -> DaskFrame:
        test = partial(_call, name, arguments, options)
        return self._map(partial(_test_with_text, test, f"{options.get('prefix', '')}support"))

    def _column_sums(self, a: Columns, b: Columns) -> tuple[float, ...]:
        sums = self._map(partial(_sums, Call(self._empty, "two-sided", "").two_groups(a, b)))
        return tuple(running.compute(sums, "column sums").sum().tolist())

    def fisher(self, a: Columns, b: Columns, **options: Any) -> DaskFrame:
        if options.get("totals") is None and options.get("failures") is None:
            options["totals"] = self._column_sums(a, b)
        return self._test("fisher", a, b, **options)

    def binomial(self, a: Columns, b: Columns | None = None, **options: Any) -> DaskFrame:
        return self._test("binomial", a, b, **options)

    def poisson(self, a: Columns, b: Columns | None = None, **options: Any) -> DaskFrame:
        if b is not None and options.get("exposures") is None:
            options["exposures"] = self._column_sums(a, b)
        return self._test("poisson", a, b, **options)

    def _on_reduced(
        self, name: str, arguments: tuple[object, ...], options: dict[str, Any], reads: tuple[str, ...]
    ) -> tuple[pd.DataFrame, tables.Keys]:
        """Run a step on the reduced table, which keeps the result columns whose names start as in `reads`."""
        step, prefix = partial(_call, name, arguments, options), options.get("prefix", "")
        covariate = options.get("covariate")
        if not isinstance(covariate, Hashable) or hasattr(covariate, "dask"):
            raise TypeError("On dask, covariate must name a column. Put the values in one with assign().")
        step(self._empty)
        starts = tuple(prefix + start for start in reads)
        others: list[Any] = [
            label for label in self._empty.columns if isinstance(label, str) and label.startswith(starts)
        ]
        others += [covariate] * (covariate is not None and covariate not in others)
        keys = tables.Keys(prefix, families.by_labels(self._empty, options.get("by")), others)
        reduce = partial(tables.reduce, keys=keys)
        parts = [
            dask.delayed(_in_partition)(partition, reduce, {"number": number})
            for number, partition in enumerate(self._frame.to_delayed())
        ]
        while len(parts) > 1:
            batches = (parts[i : i + _MERGED_AT_ONCE] for i in range(0, len(parts), _MERGED_AT_ONCE))
            parts = [dask.delayed(tables.merge)(batch) for batch in batches]
        table = running.compute(parts[0], "reading").as_frame(prefix)
        try:
            return step(table), keys
        except ValueError as error:
            failure = error
        # The reduced table has lost the row labels. If a row is at fault, its partition names it.
        self._map(partial(_check, step), meta=pd.Series(dtype=float)).compute()
        raise failure

    def _with_columns(self, lookup: tables.Lookup) -> DaskFrame:
        meta = tables.map_back(self._empty, lookup)
        return self._frame.map_partitions(tables.map_back, running.share(lookup), meta=meta, enforce_metadata=False)

    def pi0(self, method: Estimator = "chen", **options: Any) -> DaskFrame:
        table, keys = self._on_reduced("pi0", (method,), options, reads=())
        return self._with_columns(tables.Lookup.by_family(table, keys, keys.prefix + "pi0"))

    def adjust(self, method: str = "bhh", **options: Any) -> DaskFrame:
        if Adjustment.of(method, 0.05).procedure.returns == "padj per test":
            raise ValueError(
                f"{method!r} gives equal rows different results, which the reduced table cannot hold. "
                "Use another method, or call compute() first."
            )
        reads = ("min_pvalue",) if Adjustment.of(method, 0.05).procedure.takes_covariate else ("pi0",)
        table, keys = self._on_reduced("adjust", (method,), options, reads=reads)
        names = [keys.prefix + name + options.get("suffix", "") for name in ("padj", "reject")]
        return self._with_columns(tables.Lookup.by_row(table, keys, names))

    def summary(self, **options: Any) -> pd.DataFrame:
        return self._on_reduced("summary", (), options, reads=("pi0", "reject", "n_capped", "shift", "comparison"))[0]

    def compare(self, methods: Iterable[str] | None = None, **options: Any) -> pd.DataFrame:
        return self._on_reduced("compare", (methods,), options, reads=("pi0", "min_pvalue"))[0]

    def fdr_at(self, cutoffs: float | Iterable[float], **options: Any) -> pd.DataFrame:
        return self._on_reduced("fdr_at", (cutoffs,), options, reads=("pi0",))[0]
