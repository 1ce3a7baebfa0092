"""Two conditions within each cell type. Each type has its own sheet, and is tested on its own sums."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from discfdr._anndata.comparison import Results, test_and_adjust
from discfdr._anndata.depth.diagnostics import check_depths
from discfdr._anndata.diagnostics import check_covariates, check_samples_are_no_cells
from discfdr._anndata.options import Options
from discfdr._anndata.storing import store
from discfdr._anndata.study import Study
from discfdr._anndata.summed.names import with_unique_names
from discfdr._design import covariates, diagnostics
from discfdr._design.contrast import model_of
from discfdr._design.design import DesignError
from discfdr._design.labels import CELL_COUNT_COLUMNS, Labels
from discfdr._design.sheet import Sheet
from discfdr._design.units import find_label
from discfdr._errors import first_few, listed
from discfdr._frame.diagnostics import Diagnostics
from discfdr._parallel import with_progress
from discfdr._warnings import ArgumentWarning, DesignWarning, Gathered, ReplicateWarning, warn

if TYPE_CHECKING:
    from anndata import AnnData

_MOST_TYPES_NAMED = 8


@dataclass(frozen=True)
class _Type:
    present: Sheet
    """All samples that have cells of the type."""
    kept: Sheet
    """Those with enough cells, and with reads."""
    labels: Labels
    options: Options
    why_none_is_kept: str = "no sample with min_cells"

    @cached_property
    def sheet(self) -> Sheet:
        complete = self.kept.in_complete_blocks()
        return complete if (complete.group >= 0).any() else self.kept

    @cached_property
    def problem(self) -> str:
        """Why it cannot be tested, or ""."""
        if (self.kept.group < 0).all():
            return self.why_none_is_kept if (self.present.group >= 0).any() else "no cells"
        if not {0, 1} <= set(self.kept.group):
            return "one side only"
        if self.sheet is self.kept:
            return "no complete block"
        if self.options.test_options.get("dispersion") is None and not self.sheet.has_replicates:
            return "no replicates"
        if "covariates" in self.options.method.takes:
            try:
                model_of(*covariates.design_of(self.labels, self.sheet, with_unique_names(self.sheet).labels))
            except DesignError as error:
                return error.reason
        return ""

    def without_empty_samples(self, study: Study, sheet: Sheet) -> Self:
        """`sheet` is the type's, as the study has arranged it."""
        has_reads = study.sums.of(sheet, study.tested_source, "counts").any(axis=1)
        is_empty = ~np.append(has_reads, True)[sheet.replicate]
        return replace(self, kept=sheet.without(is_empty), why_none_is_kept="no reads")


def _types(labels: Labels, whole: Sheet, wanted: list[object] | None, min_cells: int, options: Options) -> list[_Type]:
    type_of_unit, names = labels.units.levels(labels.by)
    chosen = range(len(names)) if wanted is None else dict.fromkeys(find_label(names, x, labels.by) for x in wanted)
    types = []
    for number in chosen:
        present = replace(whole.without(type_of_unit != number), title=str(names[number]))
        is_small = _of_sample(present, labels.n_cells) < min_cells
        types.append(_Type(present, present.without(is_small), labels, options))
    _check_cells_are_known(labels, [own.present for own in types], min_cells)
    return types


def _of_sample(sheet: Sheet, of_unit: np.ndarray) -> np.ndarray:
    """For each unit, the sum over its sample. Against the rest, a sample can have several units."""
    return np.bincount(sheet.replicate + 1, of_unit)[sheet.replicate + 1]


def _check_cells_are_known(labels: Labels, sheets: list[Sheet], min_cells: int) -> None:
    """A sample with `min_cells` rows has enough cells, whatever the rows are."""
    n_rows = labels.units.n_rows
    has_few_rows = np.zeros(len(n_rows), bool)
    for sheet in sheets:
        has_few_rows |= (sheet.group >= 0) & (_of_sample(sheet, n_rows) < min_cells)
    remedy = f"Leave it out, or note that number in adata.obs[{CELL_COUNT_COLUMNS[0]!r}]."
    if np.isnan(labels.n_cells[has_few_rows]).any():
        raise ValueError(
            f"The rows are sums already, and min_cells={min_cells} cannot tell of how many cells. {remedy}"
        )
    if has_few_rows.any() and labels.rows_could_be_sums:
        warn(
            f"No {listed(labels.sample_keys)} has over {n_rows.max()} rows of a type, as if the rows were sums "
            f"already. min_cells={min_cells} counts each row as one cell, and so drops samples. If they are sums, it "
            f"cannot tell of how many cells. {remedy}",
            ArgumentWarning,
        )


def compare_in_types(
    adata: "AnnData",
    options: Options,
    labels: Labels,
    groups: tuple[object, object],
    *,
    wanted: list[object] | None,
    min_cells: int,
    layout: store.EntryOptions,
) -> dict[str, Any]:
    """The entry of ``uns``."""
    whole = labels.sheet(labels.find(groups[0]), labels.find_reference(groups[1]))
    covariates.check_are_labels(labels)  # before such a column gets every type skipped
    types = {own.present.title: own for own in _types(labels, whole, wanted, min_cells, options)}
    _check_some_are_testable(labels, types)
    (study,) = Study.for_each_plan(adata, options, labels, [own.sheet for own in types.values() if not own.problem])
    check_samples_are_no_cells(study)
    check_covariates(study)
    diagnostics.check_samples(labels, [whole.in_complete_blocks()])

    results: Results = {}
    gathered, notes = Gathered(), Diagnostics()
    for sheet in with_progress(study.sheets, len(study.sheets), "cell types"):
        own = types[sheet.title] = types[sheet.title].without_empty_samples(study, sheet)
        if not own.problem:
            with gathered.about(repr(sheet.title)):
                if options.method.estimates_dispersion:
                    diagnostics.check_left_out(labels, [own.sheet], whole.title)
                check_depths(replace(study, sheets=[replace(own.sheet, title=whole.title)]))
                results |= test_and_adjust(replace(study, sheets=[own.sheet]), notes)
    _check_some_are_testable(labels, types)
    gathered.give()
    notes.give()
    _warn_of_skipped(labels, types, layout.key_added)
    _warn_of_lone_samples(types, results)

    params = store.params([study], layout) | {"groupby": labels.by, "condition": labels.groupby}
    params |= {"group": str(groups[0]), "reference": str(groups[1]), "min_cells": min_cells}
    return {
        "params": params,
        **store.ranking(results, study.source.genes[study.mask], layout),
        "overview": store.sizes_table({name: (*labels.sizes(own.sheet), own.problem) for name, own in types.items()}),
        "samples": _samples_table(labels, types),
        **(store.detected_shares(study, [types[name].sheet for name in results]) if layout.pts else {}),
    }


def _skipped(types: dict[str, _Type]) -> list[str]:
    return [f"{name!r} ({own.problem})" for name, own in types.items() if own.problem]


def _check_some_are_testable(labels: Labels, types: dict[str, _Type]) -> None:
    if len(skipped := _skipped(types)) == len(types):
        raise ValueError(
            f"No level of {labels.by!r} can be tested: {first_few(skipped, _MOST_TYPES_NAMED)}. Each needs samples on "
            "both sides, and more than one on some side. Check sample_key, strata, covariates and min_cells."
        )


def _warn_of_skipped(labels: Labels, types: dict[str, _Type], key: str) -> None:
    if skipped := _skipped(types):
        warn(
            f"{len(skipped)} of {len(types)} levels of {labels.by!r} cannot be tested and are skipped: "
            f"{first_few(skipped, _MOST_TYPES_NAMED)}. Merge them with others, or leave them out with groups=. "
            "Whether a type is more common on one side is a question for compare_abundance. "
            f"discfdr.get.overview(adata, {key!r}) lists all. "
            "For scanpy's dot plot of fold changes, leave their cells out.",
            DesignWarning,
        )


def _warn_of_lone_samples(types: dict[str, _Type], results: Results) -> None:
    found = [name for name, result in results.items() if result["reject"].any()]
    if lone := [repr(name) for name in found if np.sum(types[name].sheet.sizes, axis=0).min() == 1]:
        warn(
            f"The discoveries in {first_few(lone, _MOST_TYPES_NAMED)} rest on a single sample of one side, so they "
            "cannot be told from a quirk of that sample. Merge such types with others, or leave them out with groups=.",
            ReplicateWarning,
        )


def _samples_table(labels: Labels, types: dict[str, _Type]) -> pd.DataFrame:
    n_cells, rows = labels.n_cells if np.isnan(labels.n_cells).any() else labels.n_cells.astype(np.int64), []
    for name, own in types.items():
        for unit in np.flatnonzero(own.present.group >= 0):
            group = ("group", "reference")[own.present.group[unit]]
            is_used = bool(own.sheet.group[unit] >= 0 and not own.problem)
            rows.append((name, own.present.names[unit], group, n_cells[unit], is_used))
    table = pd.DataFrame(rows, columns=["group", "sample", "side", "cells", "used"])
    return table.astype(dict.fromkeys(table.columns[:3], "category"))
