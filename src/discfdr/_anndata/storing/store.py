"""Results into ``var`` and ``uns``. Both layouts are stored formats; see docs/formats.md."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from discfdr._anndata.matrix.sums import Sums
from discfdr._anndata.options import Options
from discfdr._anndata.study import Study
from discfdr._design.sheet import Sheet
from discfdr._design.units import as_keys, in_memory
from discfdr._errors import check_flag, shown
from discfdr._frame import record
from discfdr._frame.ownership import COVERAGE, DOMINANT, OPTIONAL_COLUMNS, with_restored_note
from discfdr._frame.results import Output, check_affix, with_columns
from discfdr._methods import regression as regression
from discfdr._methods.table import COMPARISON
from discfdr._types import SIZES, Ints

if TYPE_CHECKING:
    from anndata import AnnData

FORMAT_VERSION = 1


def check_key(name: str, value: object) -> None:
    check_affix(name, value)
    if "/" in str(value):
        raise ValueError(f"{name}={value!r} contains '/', which h5ad and zarr files cannot store. Use '_' instead.")


def _extras(study: Study) -> list[str]:
    """The columns that the test writes beside its p-values. Without a fold change, the direction is kept."""
    extras = study.test_columns + ["direction"] * (study.plan.matrix == "signed")
    return extras + [DOMINANT] * study.plan.matches_without_dominant + [COVERAGE] * study.options.uses_coverage


class VarWriter:
    """Clashes and ambiguous gene names are found on construction, before any work is done."""

    def __init__(self, adata: "AnnData", study: Study, prefix: str) -> None:
        check_key("prefix", prefix)
        self._output = Output(with_restored_note(in_memory(adata.var), prefix), prefix, _extras(study))
        self._rows = self._result_rows(study, adata.var_names)
        is_dominant, genes = study.is_dominant, study.source.genes
        self._is_dominant = is_dominant if genes.equals(adata.var_names) else adata.var_names.isin(genes[is_dominant])

    @staticmethod
    def _result_rows(study: Study, wanted: pd.Index) -> Ints:
        """For each gene of ``var`` its row in the result, or -1. ``raw`` may hold other genes."""
        rows = np.where(study.mask, np.cumsum(study.mask) - 1, -1)
        genes = study.source.genes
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
                self._rows, allow_fill=True, fill_value=False if name in ("reject", DOMINANT) else np.nan
            )
            for name in result.columns
            if name not in (*OPTIONAL_COLUMNS, "direction") or name in output.extras
        }
        if DOMINANT in output.extras:  # also for genes outside the mask
            columns[output.prefix + DOMINANT] = self._is_dominant
        # All are written anew, so that they stand together: a file keeps no note of which ones are ours.
        var = with_columns(output.frame, columns, drop=output.outdated)
        record.write(var, output.prefix, {**record.read(result, ""), "test": output.extras})
        return var


@dataclass(frozen=True, kw_only=True)
class EntryOptions:
    """How scanpy's part of the entry is to look."""

    key_added: str
    pts: bool
    n_genes: int | None
    rankby_abs: bool

    def check(self, uns: Mapping[str, Any]) -> None:
        if self.key_added is None:
            raise TypeError("key_added must be a string. For scanpy's default, write key_added='rank_genes_groups'.")
        check_key("key_added", self.key_added)
        if self.key_added in uns and not is_ours(uns[self.key_added]):
            raise ValueError(
                f"adata.uns[{self.key_added!r}] holds something else, which discfdr will not overwrite. Pass another "
                "key_added."
            )
        check_flag("pts", self.pts)
        check_flag("rankby_abs", self.rankby_abs)


def markers(
    studies: list[Study],
    sheets: list[Sheet],
    results: dict[str, pd.DataFrame],
    reference: str | None,
    layout: EntryOptions,
) -> dict[str, Any]:
    """The entry of ``uns`` for groups against a reference, or against the rest."""
    sizes = {sheet.title: (*study.sizes(sheet), "") for study in studies for sheet in study.sheets}
    study, groups = studies[0], [sheet.title for sheet in sheets]
    genes, keeps_direction = study.source.genes[study.mask], "direction" in _extras(study)
    entry = {
        "params": params(study.options, [own.plan.as_params() for own in studies], layout)
        | {"reference": "rest" if reference is None else reference},
        **ranking({group: results[group] for group in groups}, genes, layout, keeps_direction=keeps_direction),
        "overview": sizes_table({group: sizes[group] for group in groups}),
    }
    for own in studies:
        if own.plan.matches_without_dominant:
            entry[DOMINANT] = own.source.genes[own.is_dominant].to_numpy(object)
    if layout.pts:  # as in scanpy, of all cells of a group, whatever their strata
        labels = study.labels
        against = None if reference is None else labels.find(reference)
        entry |= detected_shares(study, [labels.sheet(labels.find(group), against) for group in groups])
        if reference is not None:
            entry["pts"][reference] = entry.pop("pts_rest").iloc[:, 0]
    return entry


def sizes_table(sizes: dict[str, tuple[Any, ...]]) -> pd.DataFrame:
    table = pd.DataFrame([(name, *row) for name, row in sizes.items()], columns=["group", *SIZES, "skipped"])
    return table.astype({"group": "category", **dict.fromkeys(SIZES, float), "skipped": "category"})


def ranking(
    results: dict[str, pd.DataFrame], genes: pd.Index, layout: EntryOptions, *, keeps_direction: bool = False
) -> dict[str, Any]:
    """scanpy's record arrays, and all columns in one long frame."""
    if "" in results:
        raise ValueError("A group has an empty label. Name that group, or mark it as missing.")
    ranked = {}
    for group, result in results.items():
        score = 0.0 - result["log10_pvalue"].to_numpy() * result["direction"].to_numpy()
        order = np.argsort(-(np.abs(score) if layout.rankby_abs else score), kind="stable")
        columns = result.drop(columns=[DOMINANT, *["direction"] * (not keeps_direction)], errors="ignore")
        ranked[group] = columns.assign(score=score).iloc[order].rename_axis("names").reset_index()
        ranked[group].attrs = {}

    shown_by_scanpy = [_without_missing_changes(table[: layout.n_genes]) for table in ranked.values()]

    def by_group(column: str, dtype: type) -> np.recarray:
        arrays = [table[column].to_numpy(dtype) for table in shown_by_scanpy]
        return np.rec.fromarrays(arrays, dtype=[(group, dtype) for group in ranked])

    return {
        "names": by_group("names", object),
        "scores": by_group("score", float),
        "logfoldchanges": by_group("log2fc", float),
        "pvals": by_group("pvalue", float),
        "pvals_adj": by_group("padj", float),
        "results": _long_frame(ranked, genes),
    }


def _without_missing_changes(table: pd.DataFrame) -> pd.DataFrame:
    """scanpy draws a missing log2 fold change as 1, and "regression" has none for a gene with too few reads."""
    return table.fillna({"log2fc": 0.0}) if "log2fc_low" in table else table


def _long_frame(ranked: dict[str, pd.DataFrame], genes: pd.Index) -> pd.DataFrame:
    tables = list(ranked.values())
    long = pd.concat([table.drop(columns=["support", "score"]) for table in tables], ignore_index=True)
    long.insert(tables[0].columns.get_loc("support"), "support", union_categoricals([t["support"] for t in tables]))
    if COMPARISON in long:
        long[COMPARISON] = union_categoricals([table[COMPARISON] for table in tables])
    long.insert(0, "group", pd.Categorical.from_codes(np.repeat(np.arange(len(tables)), len(genes)), list(ranked)))
    long["names"] = pd.Categorical(long["names"], pd.unique(genes))
    return long


def _storable(value: object) -> object:
    if value is None or np.isscalar(value):
        return value
    return list(value) if isinstance(value, list | tuple) else "custom"


def params(options: Options, plans: list[dict[str, object]], layout: EntryOptions) -> dict[str, object]:
    """What was inferred differently for some groups is stored as "mixed"."""
    given = {field.name: getattr(part, field.name) for part in (options, layout) for field in fields(part)}
    given |= options.test_options
    for name in ("sample_key", "strata", "covariates"):
        given[name] = as_keys(given[name]) if np.ndim(given[name]) else given[name]
    for name, value in plans[0].items():
        given[name] = "mixed" if len({str(plan[name]) for plan in plans}) > 1 else value
    given["format_version"] = FORMAT_VERSION
    given["method"] = given.pop("test")
    del given["mask_var"], given["test_options"]
    return {name: _storable(value) for name, value in given.items()}


def detected_shares(study: Study, sheets: list[Sheet]) -> dict[str, pd.DataFrame]:
    """The shares of each group's rows that show a gene."""
    whole_groups = [replace(sheet, block=0 * sheet.block, sample=0 * sheet.sample) for sheet in sheets]
    sums = Sums(whole_groups)
    shares = [sums.of(x, study.source, "detected")[:, study.mask] / x.by_replicate()[:, None] for x in whole_groups]
    genes, titles = study.source.genes[study.mask], [sheet.title for sheet in sheets]
    of_group, of_reference = np.stack(shares, axis=2)
    return {"pts": pd.DataFrame(of_group, genes, titles), "pts_rest": pd.DataFrame(of_reference, genes, titles)}


def is_ours(entry: Any) -> bool:
    """True also for what ``anndata.concat`` has left of an entry, and for the table that was put in its place."""
    if isinstance(entry, pd.DataFrame):
        return {"group", "names", "support"} <= set(entry.columns)
    try:
        return "format_version" in entry["params"]
    except (TypeError, KeyError, IndexError, ValueError):
        return False
