"""The work that goes cell by cell: Wilcoxon's test on the sparse matrix, and detection at equal depth."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from discfdr._anndata.cells import by_gene
from discfdr._anndata.cells.by_gene import Genes, Selection, select
from discfdr._anndata.cells.expected import MatchedTable
from discfdr._anndata.cells.matching import Matching
from discfdr._anndata.cells.ranks import CellLabels, Ranks, rank
from discfdr._anndata.depth.depths import Depths
from discfdr._anndata.matrix.chunks import Result
from discfdr._anndata.matrix.sums import check_room
from discfdr._anndata.study import Study
from discfdr._design.sheet import Sheet
from discfdr._jit import kernel
from discfdr._methods import effect, ranked
from discfdr._models import size_factors
from discfdr._nulls.testing import TestResult
from discfdr._types import Floats, Ints

# Chances are added as whole multiples of this, so that their sum does not depend on the order of the cells.
_GRAIN = 2.0**-30


class _Cells:
    """The compared cells in one order: by group if each comparison takes two groups only."""

    def __init__(self, study: Study) -> None:
        self._study, self._matches, labels = study, study.plan.depth == "matched", study.labels
        cells = np.flatnonzero(labels.is_in_any(study.sheets))
        self.takes_all = all(((sheet.group >= 0) | sheet.is_left_out).all() for sheet in study.sheets)
        groups = labels.group_of_unit[labels.units.of_row[cells]] * (not self.takes_all)
        order = np.argsort(groups, kind="stable")
        self._cells, self._groups = cells[order], groups[order]
        self.units, self._divisors = labels.units.of_row[self._cells], self._size_factors()

    def _size_factors(self) -> Floats:
        choice, names = self._study.plan.size_factors, self._study.source.cells[self._cells]
        if choice is None:
            return np.ones(len(names))
        if isinstance(choice, str):
            return self._study.contents.depths[self._cells]
        return size_factors.given(list(names), choice)

    def all(self) -> Selection:
        """Labelled by their units."""
        return self._selection(np.array([[0, len(self.units)]]), self.units, np.ones(len(self.units)), self._divisors)

    def of(self, sheet: Sheet) -> Selection:
        """Labelled by `Sheet.part`."""
        groups = [0] if self.takes_all else np.unique(self._study.labels.group_of_unit[sheet.group >= 0])
        ranges = np.column_stack([np.searchsorted(self._groups, groups, side) for side in ("left", "right")])
        places = np.concatenate([np.arange(*bounds) for bounds in ranges])
        parts, shares = sheet.part[self.units[places]], np.ones(len(places))
        if self._matches:
            depths = self._study.depth_of_cell[self._cells[places[parts >= 0]]]
            shares[parts >= 0] = Depths(depths, parts[parts >= 0], sheet.n_blocks).kept_shares()
        return self._selection(ranges, parts, shares, self._divisors[places])

    @staticmethod
    def _selection(ranges: Ints, labels: Ints, shares: Floats, divisors: Floats) -> Selection:
        return Selection(ranges, labels.astype(np.int32), shares, np.where(divisors > 0, divisors, 1.0))

    def map_genes(self, work: Callable[[Genes], Result]) -> list[Result]:
        return list(by_gene.map_genes(work, self._study, self._study.mask, self._cells, in_order=not self.takes_all))


class _SharedRanks:
    """The comparisons that rank the same values."""

    def __init__(self, study: Study, cells: Selection, blocks: Ints, comparisons: Ints) -> None:
        self._study, self._cells = study, cells
        self._labels = CellLabels(
            blocks, comparisons, np.bincount(cells.labels[cells.labels >= 0], minlength=len(blocks))
        )
        check_room(len(blocks), int(study.mask.sum()))
        first = np.zeros((comparisons.max() + 2, blocks.max() + 1), np.int64)
        np.add.at(first, (comparisons, blocks), self._labels.sizes)
        self._sizes = np.stack([first[:-1], first.sum(axis=0) - first[:-1]])
        self.test = ranked.RankSums(self._sizes, study.options.alternative, study.plan.exact)

    def of_genes(self, genes: Genes) -> tuple[ranked.StartedRows, Floats]:
        plan = self._study.plan
        ranks = rank(genes, self._cells, self._labels, plan.log_base)
        log2fc = np.full(ranks.sums.shape, np.nan) if plan.matrix == "signed" else self._fold_changes(ranks)
        return self.test.start(ranks.ties, ranks.sums), log2fc

    def _fold_changes(self, ranks: Ranks) -> Floats:
        """Of the means, with the gene's smallest value as the pseudo-count."""
        blocks, comparisons, _ = self._labels
        by_block, columns = np.zeros((len(ranks.totals), self._sizes.shape[2])), []
        np.add.at(by_block.T, blocks, ranks.totals.T)
        for comparison, sizes in enumerate(self._sizes.transpose(1, 0, 2)):
            first = np.zeros(by_block.shape)
            first[:, blocks[comparisons == comparison]] = ranks.totals[:, comparisons == comparison]
            others = np.maximum(by_block - first, 0)
            columns.append(effect.log2_stratified_ratio(first, others, sizes[0], sizes[1], ranks.smallest))
        return np.column_stack(columns)


Started = tuple[ranked.StartedRows, Floats]
"""Some genes' tests, and their fold changes by comparison."""


def wilcoxon(study: Study) -> Iterator[TestResult]:
    tests, started = _matched(study) if study.plan.depth == "matched" else _as_they_are(study)
    for test in tests:
        rows, fold_changes = zip(*started.pop(0), strict=True)
        for tested, log2fc in zip(test.finish(rows), np.vstack(fold_changes).T, strict=True):
            yield replace(tested, log2fc=log2fc)


def _matched(study: Study) -> tuple[list[ranked.RankSums], list[list[Started]]]:
    matching, options = Matching(study), (study.options.alternative, study.plan.exact)
    tests = [ranked.RankSums(pairing.sizes[:, None], *options) for pairing in matching.pairings]

    def start(comparison: int, table: MatchedTable) -> Started:
        a, b = table.levels.transpose(1, 0, 2)
        size_a, size_b = matching.pairings[comparison].sizes
        log2fc = effect.log2_stratified_ratio(a, b, size_a, size_b, table.least)
        return tests[comparison].start(table.ties, table.sums[:, None]), log2fc[:, None]

    return tests, matching.map_tables(start, study.mask)


def _as_they_are(study: Study) -> tuple[list[ranked.RankSums], list[list[Started]]]:
    cells = _Cells(study)
    if cells.takes_all:
        comparisons = np.full(len(study.labels.units.labels), -1)
        for number, sheet in enumerate(study.sheets):
            comparisons[sheet.group == 0] = number
        rankings = [_SharedRanks(study, cells.all(), study.labels.stratum_of_unit, comparisons)]
    else:
        rankings = [
            _SharedRanks(study, cells.of(x), np.tile(np.arange(x.n_blocks), 2), np.repeat([0, -1], x.n_blocks))
            for x in study.sheets
        ]
    found = cells.map_genes(lambda genes: [ranking.of_genes(genes) for ranking in rankings])
    return [ranking.test for ranking in rankings], [list(own) for own in zip(*found, strict=True)]


@kernel
def _add_chances(genes: Genes, cells: Selection, out: Ints) -> None:
    members, counts = np.empty(len(cells.labels) + 1, np.int64), np.empty(len(cells.labels) + 1)
    for k in range(len(out)):
        for i in range(select(genes, k, cells, members, counts)):
            share = cells.shares[members[i]]
            chance = share if counts[i] == 1 else 1 - (1 - share) ** int(counts[i])
            out[k, cells.labels[members[i]]] += int(chance / _GRAIN + 0.5)


def matched_detection(study: Study) -> list[Ints]:
    """Tested genes by `Sheet.part`: the expected number of cells that would still show the gene.

    A count x does with the chance 1 − (1 − share)ˣ.
    """
    cells = _Cells(study)
    selections = list(map(cells.of, study.sheets))

    def expected(genes: Genes, selection: Selection, n_strata: int) -> Ints:
        sums = np.zeros((len(genes.starts) - 1, 2 * n_strata), np.int64)
        _add_chances(genes, selection, sums)
        # Rounding each stratum alone would add up its errors, which for rare genes all go one way.
        running = np.floor(np.cumsum(sums.reshape(len(sums), 2, -1), axis=2) * _GRAIN + 0.5)
        return np.diff(running, axis=2, prepend=0).reshape(sums.shape).astype(np.int64)

    pairs = list(zip(selections, study.sheets, strict=True))
    found = cells.map_genes(lambda genes: [expected(genes, own, sheet.n_blocks) for own, sheet in pairs])
    tables = [np.vstack(own) for own in zip(*found, strict=True)]
    if (is_dominant := study.is_dominant & study.mask).any():  # each of them has depths of its own
        matching = Matching(study)
        detected = matching.map_tables(lambda k, table: matching.by_block_of_sheet(k, table.detected), is_dominant)
        for table, own in zip(tables, detected, strict=True):
            table[is_dominant[study.mask]] = np.vstack(own).reshape(-1, table.shape[1])
    return tables
