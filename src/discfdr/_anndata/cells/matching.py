"""Cells at equal depth, without draws: each gene is counted once by group, bin and count, for all comparisons."""

from collections.abc import Callable, Iterator

import numpy as np

from discfdr._anndata.cells import by_gene, expected
from discfdr._anndata.cells.bins import Bins, Pairing
from discfdr._anndata.cells.by_gene import Genes
from discfdr._anndata.cells.expected import MatchedTable, SlotCounts
from discfdr._anndata.depth import dominant
from discfdr._anndata.matrix.chunks import Result
from discfdr._anndata.study import Study
from discfdr._design.sheet import ranks_by_sums
from discfdr._types import Floats, Ints, Mask

# Each task visits every comparison, so they are few and long.
_VALUES_PER_TASK = 2**21


class _Tallied:
    """Some genes' cells by slot, count and group."""

    def __init__(self, starts: Ints, slots: Ints, counts: Floats, groups: Ints, shape: tuple[int, int]) -> None:
        (n_groups, n_slots), n_genes = shape, len(starts) - 1
        if counts.max(initial=0) < _VALUES_PER_TASK:
            values, numbers = np.arange(counts.max(initial=0) + 1.0), counts.astype(np.int64)
        else:  # the keys would overflow
            values, numbers = np.unique(counts, return_inverse=True)
        keys = np.repeat(np.arange(n_genes) * n_slots, np.diff(starts)) + slots
        keys = (keys * len(values) + numbers) * n_groups + groups
        keys, n_cells = np.unique(keys, return_counts=True)

        keys, group = np.divmod(keys, n_groups)
        is_new = np.diff(keys, prepend=-1) > 0
        entry = np.cumsum(is_new) - 1
        places, numbers = np.divmod(keys[is_new], len(values))
        gene, slot = np.divmod(places, n_slots)
        self.tally = SlotCounts(np.searchsorted(gene, np.arange(n_genes + 1)), slot, values[numbers])
        self._of_all = np.bincount(entry, n_cells, len(slot)).astype(np.int64)

        order = np.argsort(group.astype(np.min_scalar_type(n_groups)), kind="stable")
        self._entry, self._n_cells = entry[order], n_cells[order]
        self._starts = np.searchsorted(group[order], np.arange(n_groups + 1))

    def _of(self, group: int) -> Ints:
        own, n_cells = slice(self._starts[group], self._starts[group + 1]), np.zeros(len(self._of_all), np.int64)
        n_cells[self._entry[own]] = self._n_cells[own]
        return n_cells

    def table(self, group: int, reference: int | None, pairing: Pairing) -> MatchedTable:
        in_a = self._of(group)
        return expected.table(
            self.tally, in_a, self._of_all - in_a if reference is None else self._of(reference), pairing
        )


class Matching:
    def __init__(self, study: Study) -> None:
        self._study, labels = study, study.labels
        self._cells = np.flatnonzero(labels.is_in_any(study.sheets))
        units, self._depths = labels.units.of_row[self._cells], _in_reads(study)[self._cells]
        self._groups = labels.group_of_unit[units]
        self._strata = ranks_by_sums(labels.stratum_of_unit[units], self._depths)[labels.stratum_of_unit[units]]

        self._sides: list[tuple[int, int | None]] = []
        self._blocks = []
        for sheet in study.sheets:
            (group,), others = (np.unique(labels.group_of_unit[sheet.group == side]) for side in (0, 1))
            self._sides.append((group, others[0] if len(others) == 1 else None))
            is_own = sheet.group[units] == 0
            self._blocks.append(sheet.block[units[is_own]][np.unique(self._strata[is_own], return_index=True)[1]])
        self._bins = Bins(self._depths, self._groups, self._strata)
        self.pairings = [self._bins.pair(*groups) for groups in self._sides]

    def by_block_of_sheet(self, comparison: int, values: np.ndarray) -> np.ndarray:
        """Reorders the last axis, which is that of the blocks."""
        return values[..., np.argsort(self._blocks[comparison])]

    def _tables(self, genes: Genes, *, is_dominant: bool) -> Iterator[MatchedTable]:
        bins, pairings = self._bins, self.pairings
        if is_dominant:
            # Without its own reads, it would be biased among shallow cells, and lost where a cell has no others.
            own = np.bincount(genes.cells, genes.values, len(self._depths))
            bins = Bins(self._depths + own, self._groups, self._strata)
            pairings = [bins.pair(*sides) for sides in self._sides]
        slots, groups = bins.slot_of_cell[genes.cells], self._groups[genes.cells]
        tallied = _Tallied(genes.starts, slots, genes.values, groups, (self._groups.max() + 1, bins.n_slots))
        for sides, pairing in zip(self._sides, pairings, strict=True):
            yield tallied.table(*sides, pairing)

    def map_tables(self, work: Callable[[int, MatchedTable], Result], mask: Mask) -> list[list[Result]]:
        """For each comparison, ``work(comparison, table)`` for runs of the masked genes."""
        is_dominant = self._study.is_dominant[mask]

        def of_genes(genes: Genes) -> list[Result]:
            rows = np.flatnonzero(is_dominant[genes.rows]).tolist()
            of_dominant = {row: list(self._tables(genes.only(row), is_dominant=True)) for row in rows}
            return [
                work(comparison, table.with_rows({row: own[comparison] for row, own in of_dominant.items()}))
                for comparison, table in enumerate(self._tables(genes, is_dominant=False))
            ]

        found = by_gene.map_genes(of_genes, self._study, mask, self._cells, task_size=_VALUES_PER_TASK)
        return [list(own) for own in zip(*found, strict=True)]


def _in_reads(study: Study) -> Floats:
    """The depths. Those of a column, or from the scaling, may have any unit: no cell has fewer reads than it shows."""
    depths = study.depth_of_cell
    if study.given_depths is None and study.contents.depths_from == "totals":
        return depths
    shown = dominant.totals_without(study.is_dominant, study.tested_source, study.used)
    return depths * np.max(shown[depths > 0] / depths[depths > 0], initial=1)
