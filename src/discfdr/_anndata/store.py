"""Results into ``var`` and ``uns``, and out again. Both layouts are stored formats; see docs/formats.md."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from discfdr._anndata.extract import in_memory
from discfdr._anndata.options import COVERAGE
from discfdr._anndata.study import Study
from discfdr._anndata.sums import sum_by_label
from discfdr._errors import listed, shown
from discfdr._exact.negbinom import result_columns
from discfdr._fdr.methods import PROCEDURES
from discfdr._fdr.plans import Adjustment
from discfdr._frame import record
from discfdr._frame.columns import UnknownKeyError
from discfdr._frame.results import N_CAPPED, Output, check_affix, with_columns
from discfdr._types import Ints

if TYPE_CHECKING:
    from anndata import AnnData

FORMAT_VERSION = 1


def check_key(name: str, value: object) -> None:
    check_affix(name, value)
    if "/" in str(value):
        raise ValueError(f"{name}={value!r} contains '/', which h5ad and zarr files cannot store. Use '_' instead.")


def _extras(study: Study) -> list[str]:
    """The columns that the test writes beside its p-values. Without a fold change, the direction is kept."""
    extras = ["log2fc", "direction"] if study.plan.matrix == "signed" else ["log2fc"]
    if study.options.test == "negbinom":
        extras = result_columns(study.options.test_options.get("dispersion"))
    return extras + [COVERAGE] * study.options.uses_coverage


class VarWriter:
    """Clashes and ambiguous gene names are found on construction, before any work is done."""

    def __init__(self, study: Study, prefix: str) -> None:
        check_key("prefix", prefix)
        self._output = Output(in_memory(study.adata.var), prefix, _extras(study))
        self._rows = self._result_rows(study)

    @staticmethod
    def _result_rows(study: Study) -> Ints:
        """For each gene of ``var`` its row in the result, or -1. ``raw`` may hold other genes."""
        rows = np.where(study.mask, np.cumsum(study.mask) - 1, -1)
        genes, wanted = study.source.genes, study.adata.var_names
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
            if name not in (N_CAPPED, "direction") or name in output.extras
        }
        var = with_columns(output.frame, columns, drop=[name for name in output.outdated if name not in columns])
        record.write(var, output.prefix, {**record.read(result, ""), "test": output.extras})
        return var


@dataclass(frozen=True, kw_only=True)
class EntryOptions:
    """How scanpy's part of the entry is to look."""

    key_added: str
    pts: bool
    n_genes: int | None
    rankby_abs: bool


def ranking(
    study: Study, results: dict[str, pd.DataFrame], reference: int | None, layout: EntryOptions
) -> dict[str, Any]:
    """The entry of ``uns``: scanpy's record arrays, and all columns in one long frame."""
    if "" in results:
        raise ValueError(
            f"adata.obs[{study.options.groupby!r}] has an empty label. Name that group, or mark it as missing."
        )
    ranked = {}
    for group, result in results.items():
        score = 0.0 - result["log10_pvalue"].to_numpy() * result["direction"].to_numpy()
        order = np.argsort(-(np.abs(score) if layout.rankby_abs else score), kind="stable")
        ranked[group] = result.assign(score=score).iloc[order].rename_axis("names").reset_index()
        ranked[group].attrs = {}
        if "direction" not in _extras(study):
            del ranked[group]["direction"]

    def by_group(column: str, dtype: type) -> np.recarray:
        arrays = [table[column].to_numpy(dtype)[: layout.n_genes] for table in ranked.values()]
        return np.rec.fromarrays(arrays, dtype=[(group, dtype) for group in ranked])

    return {
        "params": _params(study, reference, layout),
        "names": by_group("names", object),
        "scores": by_group("score", float),
        "logfoldchanges": by_group("log2fc", float),
        "pvals": by_group("pvalue", float),
        "pvals_adj": by_group("padj", float),
        "results": _long_frame(ranked, study.source.genes[study.mask]),
        **(_detected_shares(study, list(results), reference) if layout.pts else {}),
    }


def _long_frame(ranked: dict[str, pd.DataFrame], genes: pd.Index) -> pd.DataFrame:
    tables = list(ranked.values())
    long = pd.concat([table.drop(columns=["support", "score"]) for table in tables], ignore_index=True)
    long.insert(tables[0].columns.get_loc("support"), "support", union_categoricals([t["support"] for t in tables]))
    long.insert(0, "group", pd.Categorical.from_codes(np.repeat(np.arange(len(tables)), len(genes)), list(ranked)))
    long["names"] = pd.Categorical(long["names"], pd.unique(genes))
    return long


def _storable(value: object) -> object:
    if value is None or np.isscalar(value):
        return value
    return list(value) if isinstance(value, list | tuple) else "custom"


def _params(study: Study, reference: int | None, layout: EntryOptions) -> dict[str, object]:
    given = {field.name: getattr(part, field.name) for part in (study.options, layout) for field in fields(part)}
    given |= {**study.options.test_options, **study.plan.as_params()}
    given["method"] = given.pop("test")
    del given["mask_var"], given["test_options"]
    return {
        **{name: _storable(value) for name, value in given.items()},
        "reference": "rest" if reference is None else study.names[reference],
        "format_version": FORMAT_VERSION,
    }


def _detected_shares(study: Study, groups: list[str], reference: int | None) -> dict[str, pd.DataFrame]:
    labels = np.append(study.group_of_unit, -1)[study.units.of_cell]
    detected = sum_by_label(study.source, labels, len(study.names), detected=True)[:, study.mask]
    detected = pd.DataFrame(detected.T, study.source.genes[study.mask], study.names)
    sizes = pd.Series(np.bincount(labels[labels >= 0]), study.names)
    if reference is not None:
        return {"pts": (detected / sizes)[[*groups, study.names[reference]]]}
    in_rest = detected[groups].rsub(detected.sum(axis=1), axis=0)
    return {"pts": (detected / sizes)[groups], "pts_rest": in_rest / (sizes.sum() - sizes[groups])}


def is_ours(entry: Any) -> bool:
    """True also for what ``anndata.concat`` has left of an entry, and for the table that was put in its place."""
    if isinstance(entry, pd.DataFrame):
        return {"group", "names", "support"} <= set(entry.columns)
    try:
        return "format_version" in entry["params"]
    except (TypeError, KeyError, IndexError, ValueError):
        return False


def is_ranking(entry: Any) -> bool:
    return isinstance(entry, Mapping) and is_ours(entry) and "results" in entry and "names" in entry


def read_ranking(adata: "AnnData", key: str, groups: list[Hashable] | None) -> pd.DataFrame:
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
    long = _mark_filtered(long, adata.uns[key]["names"], is_copy=params.get("key_added", key) != key)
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


def _mark_filtered(long: pd.DataFrame, names: np.ndarray, *, is_copy: bool) -> pd.DataFrame:
    """scanpy's filter copies an entry and blanks names in it. Rows past ``n_genes`` did not pass it either."""
    listed_names = pd.DataFrame(names)
    blank = (listed_names.isna() | (listed_names == "")).to_numpy()
    if not (blank.any() or is_copy):
        return long
    filtered = np.ones((blank.shape[1], len(long) // blank.shape[1]), bool)
    filtered[:, : len(blank)] = blank.T
    return long.assign(filtered=filtered.ravel())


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
