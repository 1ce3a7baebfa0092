"""The tests that run on a table of genes by samples, or by sides and strata."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from discfdr._anndata import thinning
from discfdr._anndata.chunks import Chunk
from discfdr._anndata.contrast import Contrast
from discfdr._anndata.study import Study
from discfdr._anndata.sums import check_room, sum_by_label
from discfdr._exact import binomial, fisher, negbinom, permutation, size_factors, wilcoxon
from discfdr._exact.call import Call
from discfdr._types import Columns, Floats, Mask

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
    depths: Floats | None
    """Where the column sums are not the depths: the values were normalised, and may be those of some genes only."""

    def call(self, table: pd.DataFrame | None = None, *, signed: bool = False) -> Call:
        return Call((self.table if table is None else table)[self.mask], self.alternative, _PREFIX, signed=signed)

    def depths_by(self, choice: object) -> pd.Series:
        """From all genes, also those outside the mask."""
        labels = list(self.table.columns)
        return pd.Series(size_factors.depths(self.table.to_numpy(), labels, choice), labels)

    def normalised(self, choice: object) -> Call:
        """Counts per million; with other size factors, per million reads of a typical sample."""
        if self.depths is not None and (choice is None or (isinstance(choice, str) and choice == "total")):
            return self.call(self.table / np.where(self.depths > 0, self.depths, 1), signed=True)
        depths, totals = self.depths_by(choice), self.table.sum()
        call = self.call(self.table / (depths * (max(totals.sum(), 1) / depths.sum())) * 1e6, signed=True)
        call.one_read = 1e6 / max(totals.mean(), 1)
        return call


def _fisher(sides: Sides) -> pd.DataFrame:
    first, second = (sides.n_cells[side].tolist() for side in (sides.a, sides.b))
    if sides.blocks is None:
        return fisher.fisher(sides.call(), sides.a, sides.b, totals=(first[0], second[0]))
    return fisher.cmh(sides.call(), sides.a, sides.b, totals=(first, second))


def _poisson(sides: Sides) -> pd.DataFrame:
    first, second = (float(sides.table[side].to_numpy().sum()) for side in (sides.a, sides.b))
    return binomial.poisson(sides.call(), sides.a, sides.b, exposures=(first, second))


def _negbinom(sides: Sides, *, size_factors: object, dispersion: Columns = None, outliers: str = "cap") -> pd.DataFrame:
    options: dict[str, Any] = {
        "dispersion": dispersion,
        "outliers": outliers,
        "size_factors": sides.depths_by(size_factors),
    }
    call = sides.call(signed=dispersion is None or sides.blocks is not None)
    return negbinom.negbinom(call, sides.a, sides.b, blocks=sides.blocks, **options)


def _permutation(sides: Sides, *, size_factors: object, **options: Any) -> pd.DataFrame:
    groups = {"a": sides.a, "b": sides.b}
    return permutation.permutation(sides.normalised(size_factors), groups, blocks=sides.blocks, **options)


def _wilcoxon(sides: Sides, *, size_factors: object, exact: bool | None = None, seed: int = 0) -> pd.DataFrame:
    paired = sides.blocks is not None and all(len(block) == 2 for block in sides.blocks.values())
    call, blocks = sides.normalised(size_factors), None if paired else sides.blocks
    return wilcoxon.wilcoxon(call, sides.a, sides.b, paired=paired, blocks=blocks, exact=exact)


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
        for contrast in contrasts:
            sides = self._sides(contrast)
            tested = _RUN[self._options.test](sides, **self._study.test_options)
            yield tested.iloc[:, sides.table.shape[1] :].rename(columns=lambda name: name.removeprefix(_PREFIX))

    @cached_property
    def _takes_values_as_they_are(self) -> bool:
        options = self._options
        is_able = options.test == "wilcoxon" and options.sample_key is None and not options.matches
        return is_able and not self._study.survey.are_counts

    @cached_property
    def _sums(self) -> np.ndarray:
        study, n_units = self._study, len(self._study.units.labels)
        if not self._takes_values_as_they_are:
            detected = self._options.test == "fisher"
            return sum_by_label(
                study.source if detected else study.counts, study.units.of_cell, n_units, detected=detected
            )
        check_room(n_units, len(study.source.genes))
        values = np.zeros((n_units + 1, len(study.source.genes)), np.result_type(study.source.matrix.dtype, np.float32))
        for chunk in study.source.map(_unchanged, study.used, "reading"):
            values[study.units.of_cell[chunk.cells], chunk.genes] = chunk.values.toarray()
        return values[:-1]

    @cached_property
    def _detection(self) -> thinning.Detection:
        return thinning.Detection(self._study.counts, self._study.units.of_cell, self._study.stratum_of_unit)

    def _column_names(self, contrast: Contrast) -> list[str]:
        firsts = contrast.columns[1]
        names: dict[str, int] = {}
        for side, replicate in zip(contrast.side[firsts], self._study.replicate_names(firsts), strict=True):
            role = ("group", "reference")[side]
            name, position = replicate or role, len(names) + 1 - side * np.count_nonzero(contrast.side[firsts] == 0)
            names[name if name not in names else f"{name} ({role} {position})"] = side
        return list(names)

    def _sides(self, contrast: Contrast) -> Sides:
        study, names, (column, firsts) = self._study, self._column_names(contrast), contrast.columns
        units = np.flatnonzero(column >= 0)
        members = sparse.csr_array((np.ones(len(units), np.int8), (column[units], units)), (len(names), len(column)))
        table, depths = pd.DataFrame((members @ self._sums).T, study.source.genes, names), None
        if self._options.matches:
            shares = study.depths(contrast).kept_shares()[contrast.cell[firsts]]
            if self._options.test == "fisher":
                table = self._detection.thin(table, contrast, shares)
            else:
                table = thinning.thin_table(table, shares, study.seed)
                depths = None if study.survey.are_counts else shares * (members @ study.sum_by_unit(study.own_depths))
        elif self._takes_values_as_they_are:
            depths = np.ones(len(names), table.dtypes.iloc[0])
        n_first, blocks = (
            np.count_nonzero(contrast.side[firsts] == 0),
            pd.Series(names).groupby(contrast.stratum[firsts]),
        )
        return Sides(
            table=table,
            n_cells=pd.Series(members @ study.units.n_cells, names, float),
            a=names[:n_first],
            b=names[n_first:],
            blocks=None if self._options.strata is None else {block: list(own) for block, own in blocks},
            mask=study.mask,
            alternative=self._options.alternative,
            depths=depths,
        )
