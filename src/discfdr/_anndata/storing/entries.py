"""Reading an entry of ``uns``, as any release has stored it."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from discfdr._anndata.matrix.source import Source
from discfdr._anndata.storing.diagnostics import check_filter_compared_conditions
from discfdr._anndata.storing.store import FORMAT_VERSION, is_ours
from discfdr._design.units import in_memory
from discfdr._errors import UnknownKeyError, listed
from discfdr._fdr.methods import PROCEDURES
from discfdr._fdr.plans import Adjustment
from discfdr._frame import record
from discfdr._types import SIZES, Mask

if TYPE_CHECKING:
    from anndata import AnnData


def is_ranking(entry: Any) -> bool:
    return isinstance(entry, Mapping) and is_ours(entry) and "results" in entry and "names" in entry


def read_ranking(adata: "AnnData", key: str, groups: list[Hashable] | None) -> pd.DataFrame:
    results = _read_results(adata, key, groups)
    if "filtered" in results and _blank_names(adata.uns[key]["names"]).any():
        check_filter_compared_conditions(adata.uns[key], key)
    return results


def _read_results(adata: "AnnData", key: str, groups: list[Hashable] | None) -> pd.DataFrame:
    Source.check_is_anndata(adata)
    if not is_ranking(adata.uns.get(key)):
        found = listed(name for name, entry in adata.uns.items() if is_ranking(entry))
        raise UnknownKeyError(
            f"adata.uns[{key!r}] holds no result of discfdr.tl.markers, compare_conditions, regression or the like. "
            f"Keys that do: {found}."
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
                f"adata.uns[{key!r}] has no group {listed(unknown)}. Its groups are: {listed(stored)}. "
                f"If one was skipped, discfdr.get.overview(adata, {key!r}) says why."
            )
        long = long[long["group"].isin(names)]
        long = long.assign(group=long["group"].cat.remove_unused_categories())
    result = long.assign(names=long["names"].astype(str)).reset_index(drop=True)
    _note_steps(result, params)
    return result


def _blank_names(names: np.ndarray) -> Mask:
    listed_names = pd.DataFrame(names)
    return (listed_names.isna() | (listed_names == "")).to_numpy()


def _mark_filtered(long: pd.DataFrame, names: np.ndarray, *, is_copy: bool) -> pd.DataFrame:
    """scanpy's filter copies an entry and blanks names in it. Rows past ``n_genes`` did not pass it either."""
    blank = _blank_names(names)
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
    record.write(result, "", {"pi0": record.of_families(scope, found), "adjust": {"": adjusted}})


def read_overview(adata: "AnnData", key: str) -> pd.DataFrame:
    results = _read_results(adata, key, None)
    sign = results["direction" if "direction" in results else "log2fc"]
    marks = {
        "tested": results["min_pvalue"] < 1,
        "up": results["reject"] & (sign > 0),
        "down": results["reject"] & (sign < 0),
    }
    genes = pd.DataFrame(marks).groupby(results["group"].astype(str), sort=False).sum()
    is_joint = (results["reject"] & sign.isna()).groupby(results["group"].astype(str), sort=False).any()
    genes[["up", "down"]] = genes[["up", "down"]].mask(is_joint, axis=0)
    if "overview" in adata.uns[key]:
        sizes = in_memory(adata.uns[key]["overview"]).astype({"group": str, "skipped": str})
        sizes.loc[sizes["skipped"] == "", "group"] = list(genes.index)  # which follow adata.rename_categories()
    else:
        sizes = pd.DataFrame({"group": genes.index, **dict.fromkeys(SIZES, np.nan), "skipped": ""})
    table = sizes.join(genes, on="group").set_index("group")
    return table[[*SIZES, *marks]].astype("Int64").assign(skipped=table["skipped"].to_numpy())
