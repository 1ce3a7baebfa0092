"""The tests that run on a table of genes by samples, or by groups and strata."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from discfdr._anndata.cells import tests as cell_tests
from discfdr._anndata.depth import thinning
from discfdr._anndata.matrix.recovery import unlogged
from discfdr._anndata.matrix.sums import Summand
from discfdr._anndata.plan import Plan
from discfdr._anndata.study import Study
from discfdr._anndata.summed.names import SEPARATE, given_factors, results_of, with_unique_names
from discfdr._design.model import Model
from discfdr._design.sheet import Sheet
from discfdr._frame.call import Call
from discfdr._methods import binomial, fisher, negbinom, permutation, samples, wilcoxon
from discfdr._methods.regression import regression
from discfdr._models import size_factors
from discfdr._nulls.permutations.arrangements import GroupSizes
from discfdr._types import Floats, Mask


@dataclass(frozen=True, kw_only=True)
class Sides:
    """The columns of one comparison, for all genes."""

    table: pd.DataFrame
    sheet: Sheet
    """Of the columns."""
    n_rows: Floats
    mask: Mask
    alternative: str
    plan: Plan
    model: Model | None = None
    given_factors: Floats | None = None
    depths: Floats | None = None
    """Where the column sums are not the depths: the values were normalised, and may be those of some genes only."""

    def call(self, table: pd.DataFrame | None = None, *, signed: bool = False) -> Call:
        table = self.table if table is None else table
        call = Call(table[self.mask], self.alternative, SEPARATE, signed=signed)
        call.all_rows, call.mask = table.to_numpy(), self.mask
        return call

    def size_factors(self) -> pd.Series:
        """From all genes, also those outside the mask."""
        labels, choice = list(self.table.columns), self.plan.size_factors
        if self.given_factors is not None:
            return pd.Series(self.given_factors, labels)
        if choice == "total" and self.depths is not None:
            return pd.Series(np.where(self.depths > 0, self.depths, 1), labels)
        return pd.Series(size_factors.depths(self.table.to_numpy(), labels, choice), labels)

    def choice_of_factors(self) -> object:
        """For a test that estimates them itself."""
        return self.plan.size_factors if self.given_factors is None else self.size_factors()

    def normalised(self) -> Call:
        """Counts per million reads of a typical sample, or the values as they are."""
        if self.plan.size_factors is None:
            call = self.call(signed=True)
            call.log2fc = partial(_log2fc_of_values, self.plan)
            return call
        depths, total = self.size_factors(), max(self.table.sum().sum(), 1)
        call = self.call(self.table / (depths * (total / depths.sum())) * 1e6, signed=True)
        call.log2fc = partial(samples.log2_mean_ratio, one_read=1e6 * len(depths) / total)
        return call


def _log2fc_of_values(plan: Plan, values: Floats, design: GroupSizes) -> Floats:
    if plan.matrix == "signed":
        return np.full(len(values), np.nan)
    return samples.log2_mean_ratio(unlogged(values, plan.log_base), design)


def _fisher(groups: Sides) -> pd.DataFrame:
    a, b = groups.sheet.labels_of(0), groups.sheet.labels_of(1)
    first, second = groups.n_rows[groups.sheet.in_a].tolist(), groups.n_rows[~groups.sheet.in_a].tolist()
    if groups.sheet.is_blocked:
        return fisher.cmh(groups.call(), a, b, totals=(first, second))
    return fisher.fisher(groups.call(), a, b, totals=(first[0], second[0]))


def _poisson(groups: Sides) -> pd.DataFrame:
    first, second = groups.table.to_numpy().sum(axis=0).astype(float).tolist()
    return binomial.poisson(groups.call(), *groups.sheet.labels, exposures=(first, second))


def _negbinom(groups: Sides, **options: Any) -> pd.DataFrame:
    call = groups.call(signed=options.get("dispersion") is None or groups.sheet.is_blocked)
    return negbinom.negbinom(call, groups.sheet, size_factors=groups.choice_of_factors(), **options)


def _regression(groups: Sides, **options: Any) -> pd.DataFrame:
    assert groups.model is not None
    return regression(groups.call(signed=True), groups.model, size_factors=groups.choice_of_factors(), **options)


def _permutation(groups: Sides, **options: Any) -> pd.DataFrame:
    return permutation.permutation(groups.normalised(), groups.sheet, seed=groups.plan.seed, **options)


def _wilcoxon(groups: Sides) -> pd.DataFrame:
    return wilcoxon.wilcoxon(groups.normalised(), groups.sheet, paired=groups.sheet.is_paired, exact=groups.plan.exact)


_RUN: dict[str, Callable[..., pd.DataFrame]] = {
    "fisher": _fisher,
    "poisson": _poisson,
    "negbinom": _negbinom,
    "regression": _regression,
    "permutation": _permutation,
    "wilcoxon": _wilcoxon,
}


def run(study: Study) -> Iterator[pd.DataFrame]:
    options = study.options
    is_expected = options.method.reads == "detection" and options.matches
    for groups in _expected_sides(study) if is_expected else (_summed_sides(study, x) for x in study.sheets):
        yield results_of(_RUN[options.test](groups, **options.test_options), groups.table)


def _sides(study: Study, sheet: Sheet, sums: np.ndarray, genes: Mask | slice) -> Sides:
    columns = with_unique_names(sheet)
    return Sides(
        table=pd.DataFrame(sums, study.source.genes[genes], columns.labels, copy=False),
        sheet=columns,
        n_rows=sheet.by_replicate(),
        mask=study.mask[genes],
        alternative=study.options.alternative,
        plan=study.plan,
        model=study.model(sheet) if "covariates" in study.options.method.takes else None,
    )


def _expected_sides(study: Study) -> Iterator[Sides]:
    """The cells that would show each tested gene at equal depth."""
    for sheet, expected in zip(study.sheets, cell_tests.matched_detection(study), strict=True):
        yield _sides(study, sheet, expected[:, sheet.replicates.part], study.mask)


def _summed_sides(study: Study, sheet: Sheet) -> Sides:
    plan = study.plan
    summand: Summand = "detected" if study.options.method.reads == "detection" else "counts"
    sums = study.sums.of(sheet, study.tested_source, "values" if plan.route == "table of values" else summand)
    groups = _sides(study, sheet, sums.T, slice(None))
    shares = study.depths(sheet).kept_shares() if plan.depth == "matched" else np.ones(len(sums))
    if not (plan.size_factors is None or isinstance(plan.size_factors, str)):
        groups = replace(groups, given_factors=given_factors(study.labels, sheet, plan.size_factors) * shares)
    if plan.depth != "matched":
        return groups
    table = thinning.thin_table(groups.table, groups.sheet.part, shares, plan.seed)
    depths = shares * sheet.by_replicate(study.contents.depths) if plan.matrix == "normalised" else None
    return replace(groups, table=table, depths=depths)
