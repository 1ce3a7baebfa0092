"""Any design and contrast within each cell type, on the sums of each sample."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from discfdr._anndata.comparison import Results, adjusted
from discfdr._anndata.matrix.contents import read_contents
from discfdr._anndata.matrix.source import Source
from discfdr._anndata.matrix.sums import Sums
from discfdr._anndata.options import Options
from discfdr._anndata.plan import are_clearly_cells
from discfdr._anndata.storing import store
from discfdr._anndata.summed import cell_types
from discfdr._anndata.summed.names import given_factors, with_unique_names
from discfdr._design import sample_table
from discfdr._design.aliases import Aliases
from discfdr._design.design import DesignError
from discfdr._design.diagnostics import samples_could_be_cells
from discfdr._design.labels import NAME_THE_SAMPLES, Labels
from discfdr._design.model import Model
from discfdr._design.models import models_of, named_contrasts
from discfdr._design.sheet import Sheet
from discfdr._design.units import as_keys, in_memory
from discfdr._errors import UnknownKeyError, shown
from discfdr._frame.columns import naming_rows
from discfdr._frame.diagnostics import Diagnostics
from discfdr._frame.ownership import COVERAGE
from discfdr._frame.results import as_frame
from discfdr._frame.shrinking import shrink
from discfdr._methods.regression import of_contrasts
from discfdr._methods.samples import SampleTable
from discfdr._methods.table import LOG2FC_SE, LOG2FC_SHRUNK
from discfdr._nulls.testing import TestResult
from discfdr._parallel import with_progress
from discfdr._warnings import Gathered

if TYPE_CHECKING:
    from anndata import AnnData

_ALL_CELLS, _ROW_NAMES = "all", "obs_names"


def _labels(obs: pd.DataFrame, sample_key: object, by: Hashable | None) -> Labels:
    """No column is a condition here, so that of the samples stands in for the groups."""
    keys = as_keys(sample_key)
    if not keys:
        if not obs.index.is_unique:
            raise ValueError("Without sample_key, obs_names name the samples. Run adata.obs_names_make_unique() first.")
        obs, keys = in_memory(obs).assign(**{_ROW_NAMES: obs.index}), [_ROW_NAMES]
    return Labels.of(obs, keys[0], strata=None, sample_key=keys, by=by)


def _check_samples_are_no_cells(labels: Labels, source: Source) -> None:
    if samples_could_be_cells(labels):
        used = labels.units.of_row >= 0
        if are_clearly_cells(read_contents(source, used, needs="nothing").survey, np.flatnonzero(used)):
            raise ValueError(
                "Each row would be a replicate, but the rows look like single cells. Pass sample_key=. "
                f"{NAME_THE_SAMPLES} If the rows are sums already, name them in a column called 'sample', and pass "
                "that."
            )


def _variables(labels: Labels, design: object) -> list[str]:
    """The columns of ``obs`` that the design reads. Each must describe whole samples."""
    obs = in_memory(labels.obs)
    aliases = Aliases(obs)
    keys = list(dict.fromkeys(aliases.keys_in(aliases.put_in(str(design)))))
    for key in keys:
        if (row := sample_table.varying_row(obs[key], labels.units)) is not None:
            sample = labels.units.joined(labels.sample_keys)[labels.units.of_row[row]]
            raise ValueError(
                f"{key!r} varies within the sample {sample!r}. If it tells samples apart, as a treatment of one donor "
                f"does, pass sample_key={shown([*labels.sample_keys, key])}. If not, give a sample's cells one value, "
                "such as their mean."
            )
    return keys


@dataclass
class _Analysis:
    """The call, and what it has found so far. A *group* is one contrast in one type."""

    options: Options
    labels: Labels
    design: str
    contrasts: Mapping[Hashable, object]
    table: pd.DataFrame
    """The sheet of all units."""
    results: Results = field(default_factory=dict)
    sizes: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    errors: list[ValueError] = field(default_factory=list)
    notes: Diagnostics = field(default_factory=Diagnostics)

    def group(self, sheet: Sheet, contrast: Hashable) -> str:
        parts = [sheet.title] * (self.labels.by is not None) + [str(contrast)] * (contrast is not None)
        return ", ".join(parts) if parts else _ALL_CELLS

    def skip(self, sheet: Sheet, contrast: Hashable, problem: str) -> None:
        units = sheet.group >= 0
        sizes = units.sum(), np.nan, self.labels.n_cells[units].sum(), np.nan
        self.sizes[self.group(sheet, contrast)] = *sizes, problem

    def models(self, sheet: Sheet) -> dict[Hashable, Model]:
        """Of the contrasts that these samples can estimate."""
        samples, models = self.table.iloc[sheet.first_units].set_axis(with_unique_names(sheet).labels), {}
        n_cells = self.labels.n_cells[sheet.first_units]
        for name, contrast in self.contrasts.items():
            try:
                (models[name],) = models_of(samples, self.design, contrast)
            except (DesignError, UnknownKeyError) as error:
                self.errors.append(error)
                self.skip(sheet, name, error.reason if isinstance(error, DesignError) else "a level without samples")
                continue
            group = models[name].group
            sides = [np.ones(len(samples), bool), None] if group is None else [group == 0, group == 1]
            sizes = [np.nan if own is None else x[own].sum() for x in (np.ones(len(samples)), n_cells) for own in sides]
            self.sizes[self.group(sheet, name)] = *sizes, ""
        return models

    def test(self, sheet: Sheet, table: SampleTable) -> bool:
        """Whether any contrast could be tested."""
        options, models = self.options, self.models(sheet)
        if not models:
            return False
        factors = options.method.size_factors(options.size_factors, None)
        if not isinstance(factors, str):
            factors = pd.Series(given_factors(self.labels, sheet, factors), with_unique_names(sheet).labels)
        with naming_rows(pd.DataFrame(index=table.names[table.mask]), slice(None), "Cannot test the genes"):
            found = of_contrasts(
                table,
                list(models.values()),
                alternative=options.alternative,
                size_factors=factors,
                **options.test_options,
            )
        for (name, model), tested in zip(models.items(), found, strict=True):
            self.notes.subject = f"the group {self.group(sheet, name)!r}"
            result = self._finished(tested, model, table, options.method.columns_for(factors, None))
            if name is not None:
                result.insert(0, "contrast", str(name))
                if self.labels.by is not None:
                    result.insert(0, "cell_type", sheet.title)
            self.results[self.group(sheet, name)] = result
        return True

    def _finished(self, tested: TestResult, model: Model, table: SampleTable, columns: list[str]) -> pd.DataFrame:
        if model.n_tested > 1:  # it has no sign, and is ranked by its p-value
            tested = replace(tested, direction=np.ones(len(tested.pvalue)))
        result = as_frame(table.names[table.mask], tested, [*columns, "direction"])
        if model.n_tested > 1:
            result.insert(result.columns.get_loc(LOG2FC_SE) + 1, LOG2FC_SHRUNK, np.nan)
        else:
            result = shrink(result, by=None, prefix="")
        if self.options.uses_coverage:
            result[COVERAGE] = table.tested.sum(axis=1).astype(float)
        return adjusted(result, self.options, self.notes)


def regress_in_types(
    adata: "AnnData",
    options: Options,
    question: tuple[str, object],
    *,
    by: Hashable | None,
    wanted: list[object] | None,
    min_cells: int,
    layout: store.EntryOptions,
) -> dict[str, Any]:
    """The entry of ``uns``, for a design and its contrast."""
    labels, source = _labels(adata.obs, options.sample_key, by), Source.of(adata, options.layer, options.use_raw)
    mask, variables = source.mask(options.mask_var), _variables(labels, question[0])
    _check_samples_are_no_cells(labels, source)
    table = sample_table.of_units(labels.obs, labels.units)
    analysis = _Analysis(options, labels, question[0], named_contrasts(question[1]), table)
    whole = replace(labels.sheet(0, None), group=np.zeros(len(table), np.int64), title=_ALL_CELLS)
    present, sheets = zip(*cell_types.split(labels, whole, wanted, min_cells), strict=True)

    sums, gathered, is_used = Sums(list(sheets)), Gathered(), np.zeros(len(table), bool)
    for sheet in with_progress(sheets, len(sheets), "cell types"):
        counts = sums.of(sheet, source, "counts") if (sheet.group >= 0).any() else np.zeros((0, 0))
        if not counts.any():
            for name in analysis.contrasts:
                analysis.skip(sheet, name, "no reads" if len(counts) else "no sample with min_cells")
            continue
        kept = cell_types.with_reads(sheet, counts)
        with gathered.about(None if by is None else repr(sheet.title)):
            if analysis.test(kept, SampleTable(counts[counts.any(axis=1)].T.copy(), source.genes, mask)):
                is_used |= kept.group >= 0

    problems = {name: sizes[-1] for name, sizes in analysis.sizes.items()}
    if not analysis.results:  # a slip in the call fails everywhere, and its own error says most
        raise (
            analysis.errors[0]
            if analysis.errors
            else ValueError(f"Nothing can be tested: {cell_types.skipped(problems)}.")
        )
    gathered.give()
    analysis.notes.give()
    cell_types.warn_of_skipped(problems, "comparisons", layout.key_added)

    factors = {"size_factors": options.method.size_factors(options.size_factors, None)}
    params = store.params(options, [factors], layout) | {"design": question[0], "contrast": str(question[1])}
    ranking = store.ranking(analysis.results, source.genes[mask], layout)
    ranking["results"] = ranking["results"].astype(
        {x: "category" for x in ("cell_type", "contrast") if x in ranking["results"]}
    )
    is_present = np.any([sheet.group >= 0 for sheet in present], axis=0)
    return {
        "params": params | {"min_cells": min_cells},
        **ranking,
        "overview": store.sizes_table(analysis.sizes),
        "sheet": _stored_sheet(labels, table, variables, is_used)[is_present].reset_index(drop=True),
    }


def _stored_sheet(labels: Labels, table: pd.DataFrame, variables: list[str], is_used: np.ndarray) -> pd.DataFrame:
    """In the types and names that files can hold."""
    keys = dict.fromkeys([*[labels.by] * (labels.by is not None), *labels.sample_keys, *variables])
    columns = {
        str(key).replace("/", "_"): column if column.dtype.kind in "iufb" else column.astype(str).astype("category")
        for key, column in table[list(keys)].items()
    }
    return pd.DataFrame({sample_table.N_CELLS: labels.n_cells, "used": is_used} | columns)
