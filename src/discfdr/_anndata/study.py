"""An AnnData as one call of a tool sees it: its matrix, the sheets of its comparisons, and their plan."""

import logging
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from discfdr._anndata.depth import dominant
from discfdr._anndata.depth.depths import Depths
from discfdr._anndata.matrix.contents import Contents, Needs, read_contents
from discfdr._anndata.matrix.source import Source, read_depths
from discfdr._anndata.matrix.sums import Sums
from discfdr._anndata.options import Options
from discfdr._anndata.plan import Plan
from discfdr._anndata.summed.names import with_unique_names
from discfdr._design import covariates
from discfdr._design.contrast import model_of
from discfdr._design.labels import Labels
from discfdr._design.model import Model
from discfdr._design.sheet import Sheet
from discfdr._errors import shown
from discfdr._types import Floats, Mask

if TYPE_CHECKING:
    from anndata import AnnData

_logger = logging.getLogger("discfdr")


@dataclass(frozen=True, kw_only=True)
class Study:
    """Comparisons that share a plan. Rows that take part in no comparison of the call are never looked at."""

    options: Options
    labels: Labels
    source: Source
    mask: Mask
    used: Mask
    given_depths: Floats | None
    surveyed: Contents | None
    """None where the test only sums the counts, and needs no look at them first."""
    plan: Plan
    sheets: list[Sheet]
    labelled_sheets: list[Sheet]
    """The same before the plan has arranged them."""
    sums: Sums
    is_dominant: Mask
    """The genes that are left out of the depths."""
    other_reads: Floats | None = None
    """Those depths."""

    @classmethod
    def for_each_plan(cls, adata: "AnnData", options: Options, labels: Labels, sheets: list[Sheet]) -> list[Self]:
        """There is one, unless the rows look like cells in some comparisons and like samples in others."""
        is_summed, ranks = bool(labels.sample_keys), options.method.ranks_cells
        source = Source.of(adata, options.layer, options.use_raw)
        source = replace(source, signed=ranks and not (is_summed or options.matches))
        mask = source.mask(options.mask_var)
        depths = read_depths(adata, options.match_depth) if isinstance(options.match_depth, str) else None
        used = labels.is_in_any(sheets)

        needs_depths, contents = options.matches or options.checks_depth, None
        if needs_depths or labels.has_a_sample_for_each_row or not (is_summed or options.method.pools_cells):
            needs: Needs = "depths" if needs_depths else "base" if ranks else "nothing"
            contents = read_contents(source, used, needs=needs)
        if options.matches and contents is not None:
            contents.whole_counts(source)

        plans = {sheet.title: Plan.of(options, contents, sheet) for sheet in sheets}
        alike = defaultdict(list)
        for sheet in sheets:
            plan = plans[sheet.title]
            alike[plan.rows, plan.route, plan.other_factors].append(sheet)
        study = cls(
            options=options,
            labels=labels,
            source=source,
            mask=mask,
            used=used,
            given_depths=depths,
            surveyed=contents,
            plan=plans[sheets[0].title],
            sheets=sheets,
            labelled_sheets=sheets,
            sums=Sums(sheets),
            is_dominant=np.zeros(len(mask), bool),
        )
        studies = [study.planned(plans[own[0].title], own) for own in alike.values()]
        for study in studies:
            words = (f"{name}={shown(value)}" for name, value in study.plan.as_params().items())
            _logger.info("test=%r on %s: %s", options.test, source.name, ", ".join(words))
        return studies

    def planned(self, plan: Plan, labelled: list[Sheet]) -> Self:
        sheets, study = labelled, replace(self, is_dominant=np.zeros(len(self.mask), bool), other_reads=None)
        if plan.matches_without_dominant:
            study = study.without_dominant()
        if plan.rows_are_replicates:
            names = self.source.cells.astype(str).to_numpy(object)
            sheets = [sheet.each_row(names) for sheet in sheets]
        if plan.depth == "matched":  # reads are dropped stratum by stratum, in an order that no label may decide
            sheets = [sheet.with_blocks_ordered_by(study.depth_of_cell) for sheet in sheets]
        return replace(study, plan=plan, sheets=sheets, labelled_sheets=labelled, sums=Sums(sheets))

    def without_dominant(self) -> Self:
        counts, labels = self.contents.whole_counts(self.source), self.labels
        found = dominant.find(counts, np.where(self.used, labels.group_of_unit[labels.units.of_row], -1))
        if not found.any():
            return self
        return replace(self, is_dominant=found, other_reads=dominant.totals_without(found, counts, self.used))

    @property
    def contents(self) -> Contents:
        assert self.surveyed is not None
        return self.surveyed

    @property
    def tested_source(self) -> Source:
        """When depths are matched, one that reads as counts."""
        return self.contents.whole_counts(self.source) if self.plan.depth == "matched" else self.source

    @property
    def has_samples(self) -> bool:
        """Whether the replicates are samples, and not cells or whole groups."""
        return bool(self.labels.sample_keys) or (self.plan.rows == "samples" and self.plan.rows_are_replicates)

    @property
    def test_columns(self) -> list[str]:
        return self.options.method.columns_for(self.plan.size_factors, self.options.test_options.get("dispersion"))

    def model(self, sheet: Sheet) -> Model:
        return model_of(*covariates.design_of(self.labels, sheet, with_unique_names(sheet).labels))

    def sizes(self, sheet: Sheet) -> list[float]:
        """The samples of each group, and then their cells; NaN for what the rows are not."""
        if self.labels.sample_keys:
            return self.labels.sizes(sheet)
        n_rows, unknown = np.bincount(sheet.of_rows(sheet.group)), [np.nan, np.nan]
        return [*n_rows, *unknown] if self.has_samples else [*unknown, *n_rows]

    @property
    def depth_of_cell(self) -> Floats:
        if self.other_reads is not None:
            return self.other_reads
        return self.contents.depths if self.given_depths is None else self.given_depths

    def depths(self, sheet: Sheet) -> Depths:
        """Of the replicates, and else of the cells."""
        if self.labels.sample_keys or self.plan.rows_are_replicates:
            return Depths(sheet.by_replicate(self.depth_of_cell), sheet.replicates.part, sheet.n_blocks)
        return Depths(self.depth_of_cell[sheet.rows], sheet.of_rows(sheet.part), sheet.n_blocks)
