"""The tests that run on a table of genes by samples, or by sides and strata."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from discfdr._anndata.cells import tests as cell_tests
from discfdr._anndata.contrast import Contrast
from discfdr._anndata.depth import thinning
from discfdr._anndata.matrix.chunks import Chunk
from discfdr._anndata.matrix.recovery import unlogged
from discfdr._anndata.matrix.sums import check_room, sum_by_label
from discfdr._anndata.plan import Plan
from discfdr._anndata.study import Study
from discfdr._nulls.permutations.arrangements import Design
from discfdr._stats import binomial, fisher, negbinom, permutation, samples, size_factors, wilcoxon
from discfdr._stats.call import Call
from discfdr._types import Floats, Mask

# It keeps results apart from samples of any name.
_PREFIX = "result:"


@dataclass(frozen=True, kw_only=True)
class Sides:
    """The columns of one comparison, for all genes."""

    table: pd.DataFrame
    n_cells: pd.Series
    a: list[str]
    b: list[str]
    blocks: dict[int, list[str]] | None
    mask: Mask
    alternative: str
    plan: Plan
    kept_shares: Floats | float = 1.0
    depths: Floats | None = None
    """Where the column sums are not the depths: the values were normalised, and may be those of some genes only."""

    def call(self, table: pd.DataFrame | None = None, *, signed: bool = False) -> Call:
        return Call((self.table if table is None else table)[self.mask], self.alternative, _PREFIX, signed=signed)

    def size_factors(self) -> pd.Series:
        """From all genes, also those outside the mask."""
        labels, choice = list(self.table.columns), self.plan.size_factors
        if not isinstance(choice, str):
            return pd.Series(size_factors.given(labels, choice) * self.kept_shares, labels)
        if choice == "total" and self.depths is not None:
            return pd.Series(np.where(self.depths > 0, self.depths, 1), labels)
        return pd.Series(size_factors.depths(self.table.to_numpy(), labels, choice), labels)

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


def _log2fc_of_values(plan: Plan, values: Floats, design: Design) -> Floats:
    if plan.matrix == "signed":
        return np.full(len(values), np.nan)
    return samples.log2_mean_ratio(unlogged(values, plan.log_base), design)


def _fisher(sides: Sides) -> pd.DataFrame:
    first, second = (sides.n_cells[side].tolist() for side in (sides.a, sides.b))
    if sides.blocks is None:
        return fisher.fisher(sides.call(), sides.a, sides.b, totals=(first[0], second[0]))
    return fisher.cmh(sides.call(), sides.a, sides.b, totals=(first, second))


def _poisson(sides: Sides) -> pd.DataFrame:
    first, second = (float(sides.table[side].to_numpy().sum()) for side in (sides.a, sides.b))
    return binomial.poisson(sides.call(), sides.a, sides.b, exposures=(first, second))


def _negbinom(sides: Sides, **options: Any) -> pd.DataFrame:
    call = sides.call(signed=options.get("dispersion") is None or sides.blocks is not None)
    return negbinom.negbinom(call, sides.a, sides.b, blocks=sides.blocks, size_factors=sides.size_factors(), **options)


def _permutation(sides: Sides, **options: Any) -> pd.DataFrame:
    groups = {"a": sides.a, "b": sides.b}
    return permutation.permutation(sides.normalised(), groups, blocks=sides.blocks, seed=sides.plan.seed, **options)


def _wilcoxon(sides: Sides) -> pd.DataFrame:
    paired = sides.blocks is not None and all(len(block) == 2 for block in sides.blocks.values())
    call, blocks = sides.normalised(), None if paired else sides.blocks
    return wilcoxon.wilcoxon(call, sides.a, sides.b, paired=paired, blocks=blocks, exact=sides.plan.exact)


_RUN: dict[str, Callable[..., pd.DataFrame]] = {
    "fisher": _fisher,
    "poisson": _poisson,
    "negbinom": _negbinom,
    "permutation": _permutation,
    "wilcoxon": _wilcoxon,
}


def _unchanged(chunk: Chunk) -> Chunk:
    return chunk


class SummedTests:
    """Reads the matrix when the first comparison needs it."""

    def __init__(self, study: Study) -> None:
        self._study, self._options = study, study.options

    def test(self, contrasts: list[Contrast]) -> Iterator[pd.DataFrame]:
        is_expected = self._options.test == "fisher" and self._options.matches
        expected = cell_tests.matched_detection(self._study, contrasts) if is_expected else None
        for contrast in contrasts:
            sides = self._sides(contrast, None if expected is None else next(expected))
            tested = _RUN[self._options.test](sides, **self._options.test_options)
            yield tested.iloc[:, sides.table.shape[1] :].rename(columns=lambda name: name.removeprefix(_PREFIX))

    @cached_property
    def _sums(self) -> np.ndarray:
        study, n_units = self._study, len(self._study.units.labels)
        if study.plan.route == "table of counts":
            return sum_by_label(
                study.tested_source, study.units.of_cell, n_units, detected=self._options.test == "fisher"
            )
        check_room(n_units, len(study.source.genes))
        values = np.zeros((n_units + 1, len(study.source.genes)), np.result_type(study.source.matrix.dtype, np.float32))
        for chunk in study.source.map(_unchanged, study.used, "reading"):
            values[study.units.of_cell[chunk.cells], chunk.genes] = chunk.values.toarray()
        return values[:-1]

    def _column_names(self, contrast: Contrast) -> list[str]:
        firsts = contrast.columns[1]
        names: dict[str, int] = {}
        for side, replicate in zip(contrast.side[firsts], self._study.replicate_names(firsts), strict=True):
            role = ("group", "reference")[side]
            name, position = replicate or role, len(names) + 1 - side * np.count_nonzero(contrast.side[firsts] == 0)
            names[name if name not in names else f"{name} ({role} {position})"] = side
        return list(names)

    def _sides(self, contrast: Contrast, expected: np.ndarray | None) -> Sides:
        """`expected` is the table itself, for the tested genes."""
        study, names, (column, firsts) = self._study, self._column_names(contrast), contrast.columns
        units = np.flatnonzero(column >= 0)
        members = sparse.csr_array((np.ones(len(units), np.int8), (column[units], units)), (len(names), len(column)))
        if expected is None:
            table, mask = pd.DataFrame((members @ self._sums).T, study.source.genes, names), study.mask
        else:
            table, mask = pd.DataFrame(expected, study.source.genes[study.mask], names), study.mask[study.mask]
        n_first, blocks = (contrast.side[firsts] == 0).sum(), pd.Series(names).groupby(contrast.stratum[firsts])
        sides = Sides(
            table=table,
            n_cells=pd.Series(members @ study.units.n_cells, names, float),
            a=names[:n_first],
            b=names[n_first:],
            blocks=None if self._options.strata is None else {block: list(own) for block, own in blocks},
            mask=mask,
            alternative=self._options.alternative,
            plan=study.plan,
        )
        if expected is not None or not self._options.matches:
            return sides
        shares, depths = study.depths(contrast).kept_shares(), members @ study.sum_by_unit(study.contents.depths)
        table = thinning.thin_table(table, contrast.part[firsts], shares, study.plan.seed)
        is_normalised = study.plan.matrix == "normalised"
        return replace(sides, table=table, kept_shares=shares, depths=shares * depths if is_normalised else None)
