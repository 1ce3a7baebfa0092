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
from discfdr._anndata.summed import cell_types
from discfdr._anndata.summed.cell_types import MOST_TYPES_NAMED
from discfdr._anndata.summed.names import with_unique_names
from discfdr._design import covariates, diagnostics
from discfdr._design.contrast import model_of
from discfdr._design.design import DesignError
from discfdr._design.labels import Labels
from discfdr._design.sheet import Sheet
from discfdr._errors import first_few
from discfdr._frame.diagnostics import Diagnostics
from discfdr._parallel import with_progress
from discfdr._warnings import Gathered, ReplicateWarning, warn

if TYPE_CHECKING:
    from anndata import AnnData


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
        sums = study.sums.of(sheet, study.tested_source, "counts")
        return replace(self, kept=cell_types.with_reads(sheet, sums), why_none_is_kept="no reads")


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
    types = {
        present.title: _Type(present, kept, labels, options)
        for present, kept in cell_types.split(labels, whole, wanted, min_cells)
    }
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
    cell_types.warn_of_skipped(_problems(types), f"levels of {labels.by!r}", layout.key_added)
    _warn_of_lone_samples(types, results)

    params = store.params(options, [study.plan.as_params()], layout) | {
        "groupby": labels.by,
        "condition": labels.groupby,
    }
    params |= {"group": str(groups[0]), "reference": str(groups[1]), "min_cells": min_cells}
    return {
        "params": params,
        **store.ranking(results, study.source.genes[study.mask], layout),
        "overview": store.sizes_table({name: (*labels.sizes(own.sheet), own.problem) for name, own in types.items()}),
        "samples": _samples_table(labels, types),
        **(store.detected_shares(study, [types[name].sheet for name in results]) if layout.pts else {}),
    }


def _problems(types: dict[str, _Type]) -> dict[str, str]:
    return {name: own.problem for name, own in types.items()}


def _check_some_are_testable(labels: Labels, types: dict[str, _Type]) -> None:
    if all(_problems(types).values()):
        raise ValueError(
            f"No level of {labels.by!r} can be tested: {cell_types.skipped(_problems(types))}. Each needs samples on "
            "both sides, and more than one on some side. Check sample_key, strata, covariates and min_cells."
        )


def _warn_of_lone_samples(types: dict[str, _Type], results: Results) -> None:
    found = [name for name, result in results.items() if result["reject"].any()]
    if lone := [repr(name) for name in found if np.sum(types[name].sheet.sizes, axis=0).min() == 1]:
        warn(
            f"The discoveries in {first_few(lone, MOST_TYPES_NAMED)} rest on a single sample of one side, so they "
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
