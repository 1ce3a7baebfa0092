"""Results into ``var`` and ``uns``, and out again. Both layouts are stored formats; see docs/formats.md."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from discfdr._anndata.comparison import Comparer
from discfdr._anndata.extract import in_memory
from discfdr._errors import listed, shown
from discfdr._fdr.methods import PROCEDURES
from discfdr._fdr.plans import Adjustment
from discfdr._frame import record
from discfdr._frame.columns import UnknownKeyError
from discfdr._frame.results import Output, check_affix, with_columns
from discfdr._types import Ints

FORMAT_VERSION = 1


def check_key(name: str, value: Any) -> None:
    check_affix(name, value)
    if "/" in value:
        raise ValueError(f"{name}={value!r} contains '/', which h5ad and zarr files cannot store. Use '_' instead.")


class VarWriter:
    """Clashes and ambiguous gene names are found on construction, before any work is done."""

    def __init__(self, comparer: Comparer, prefix: str) -> None:
        check_key("prefix", prefix)
        extras = ["log2fc", "dispersion"] if comparer.test == "negbinom" else ["log2fc"]
        self._output = Output(in_memory(comparer.adata.var), prefix, extras)
        self._rows = self._result_rows(comparer)

    @staticmethod
    def _result_rows(comparer: Comparer) -> Ints:
        """For each gene of ``var`` its row in the result, or -1. ``raw`` may hold other genes."""
        rows = np.where(comparer.mask, np.cumsum(comparer.mask) - 1, -1)
        genes, wanted = comparer.source.genes, comparer.adata.var_names
        if genes.equals(wanted):
            return rows
        repeated = genes.duplicated(keep=False)
        if (ambiguous := wanted.isin(genes[repeated])).any():
            raise ValueError(
                f"The gene {shown(wanted[ambiguous][0])} occurs more than once in adata.raw, so its result has no one "
                "place in adata.var. Use tl.rank_genes_groups, or make the names unique before setting raw."
            )
        return np.append(rows[~repeated], -1)[genes[~repeated].get_indexer(wanted)]

    def var_with(self, result: pd.DataFrame) -> pd.DataFrame:
        output = self._output
        columns = {
            output.prefix + name: result[name].array.take(
                self._rows, allow_fill=True, fill_value=False if name == "reject" else np.nan
            )
            for name in result.columns
        }
        var = with_columns(output.frame, columns, drop=[name for name in output.outdated if name not in columns])
        record.write(var, output.prefix, {**record.read(result, ""), "test": output.extras})
        return var


def ranking(comparer: Comparer, results: dict[str, pd.DataFrame], reference: int | None) -> dict[str, Any]:
    """The entry of ``uns``: scanpy's record arrays, and all columns in one long frame."""
    if "" in results:
        raise ValueError(f"adata.obs[{comparer.groupby!r}] has an empty label. Name that group, or mark it as missing.")
    scores, ranked = {}, {}
    for group, result in results.items():
        score = 0.0 - result["log10_pvalue"].to_numpy() * np.sign(result["log2fc"].to_numpy())
        order = np.argsort(-score, kind="stable")
        scores[group], ranked[group] = score[order], result.iloc[order].rename_axis("names").reset_index()
        ranked[group].attrs = {}

    def by_group(column: str | None, dtype: type) -> np.recarray:
        arrays = [scores[group] if column is None else ranked[group][column].to_numpy(dtype) for group in ranked]
        return np.rec.fromarrays(arrays, dtype=[(group, dtype) for group in ranked])

    tables = list(ranked.values())
    long = pd.concat([table.drop(columns="support") for table in tables], ignore_index=True)
    long.insert(
        tables[0].columns.get_loc("support"), "support", union_categoricals([table["support"] for table in tables])
    )
    long.insert(0, "group", pd.Categorical.from_codes(np.repeat(np.arange(len(tables)), len(tables[0])), list(ranked)))
    long["names"] = pd.Categorical(long["names"], pd.unique(comparer.source.genes[comparer.mask]))

    def plain(value: Any) -> Any:
        return (
            value
            if value is None or np.isscalar(value)
            else list(value)
            if isinstance(value, list | tuple)
            else "custom"
        )

    options = (
        "groupby",
        "use_raw",
        "layer",
        "corr_method",
        "alternative",
        "alpha",
        "pi0",
        "untestable",
        "sample_key",
        "strata",
    )
    return {
        "params": {
            **{name: plain(value) for name in options for value in [getattr(comparer, name)]},
            **{name: plain(value) for name, value in comparer.options.items()},
            "reference": "rest" if reference is None else comparer.names[reference],
            "method": comparer.test,
            "format_version": FORMAT_VERSION,
        },
        "names": by_group("names", object),
        "scores": by_group(None, float),
        "logfoldchanges": by_group("log2fc", float),
        "pvals": by_group("pvalue", float),
        "pvals_adj": by_group("padj", float),
        "results": long,
    }


def is_ranking(entry: Any) -> bool:
    try:
        return "format_version" in entry["params"] and "results" in entry
    except (TypeError, KeyError, IndexError, ValueError):
        return False


def read_ranking(adata: Any, key: str, groups: list[Any] | None) -> pd.DataFrame:
    if not is_ranking(adata.uns.get(key)):
        found = listed(name for name, entry in adata.uns.items() if is_ranking(entry))
        raise UnknownKeyError(
            f"adata.uns[{key!r}] holds no result of discfdr.tl.rank_genes_groups. Keys that do: {found}."
        )
    params, long = adata.uns[key]["params"], in_memory(adata.uns[key]["results"])
    if params["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"adata.uns[{key!r}] has the format {params['format_version']}, of a newer discfdr. Upgrade it."
        )
    # adata.rename_categories() renames the fields of the record arrays only.
    long = long.assign(group=long["group"].cat.rename_categories(list(adata.uns[key]["names"].dtype.names)))
    if groups is not None:
        names, stored = [str(group) for group in groups], list(long["group"].cat.categories)
        if unknown := [name for name in names if name not in stored]:
            raise UnknownKeyError(
                f"adata.uns[{key!r}] has no group {listed(unknown)}. Its groups are: {listed(stored)}."
            )
        long = long[long["group"].isin(names)]
        long = long.assign(group=long["group"].cat.remove_unused_categories())
    result = long.assign(names=long["names"].astype(str)).reset_index(drop=True)
    _note_steps(result, params)
    return result


def _note_steps(result: pd.DataFrame, params: dict[str, Any]) -> None:
    """The notes that the chain would have left on this frame."""
    method, found = str(params["corr_method"]), {}
    adaptive = "pi0" in result and PROCEDURES[method].takes_pi0
    for group, rows in result.groupby("group", observed=True):
        pi0 = float(rows["pi0"].iloc[0]) if adaptive else None
        counts = (int((rows["min_pvalue"] < 1).sum()), int(rows["reject"].sum()))
        found[record.family_name((group,))] = record.Outcome(*counts, pi0)
    scope = record.scope(len(result), ["group"], str(params["untestable"]))
    adjusted = record.adjustment(scope, found, Adjustment.of(method, float(params["alpha"])))
    record.write(result, "", {"pi0": record.estimation(scope, found), "adjust": {"": adjusted}})
