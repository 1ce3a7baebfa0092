"""Ranking the cells of a sparse matrix, gene by gene. The zeros are one tie, and are never looked at."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from discfdr._anndata.chunks import Chunk
from discfdr._anndata.extract import Source
from discfdr._anndata.thinning import thinned
from discfdr._jit import kernel
from discfdr._nulls.rank_pvalues import Ties
from discfdr._parallel import map_in_order, split_by_size
from discfdr._types import Floats, Ints, Mask

# More values than this (1.6 GB) are read from the source again, for one part of the genes at a time.
_MOST_VALUES_HELD = 2**27
_VALUES_PER_TASK = 2**19


class Cells(NamedTuple):
    """For each cell its label or -1, the share of its reads to keep, what to divide them by, and its random key."""

    labels: Ints
    shares: Floats
    divisors: Floats
    keys: Ints


class Layout(NamedTuple):
    """For each label its block, the comparison whose first group it is in or -1, and its number of cells."""

    blocks: Ints
    comparisons: Ints
    sizes: Ints
    log_scale: float


class Ranks(NamedTuple):
    """A row for each gene."""

    ties: Ties
    sums: Ints
    """The doubled rank sum of each comparison's first group."""
    totals: Floats
    """The sum of each label's values, without their logarithm; and last the smallest of all."""


class _Piece(NamedTuple):
    """Some cells' values, in the order of the tested genes."""

    first_row: int
    starts: Ints
    cells: Ints
    values: Floats


def _piece(rows: slice, row_of_gene: Ints, mask: Mask, chunk: Chunk) -> _Piece:
    own = row_of_gene[chunk.genes]
    kept = mask[chunk.genes] & (own >= rows.start) & (own < rows.stop)
    by_gene = chunk.values.tocsc()
    if np.diff(by_gene.indptr)[~kept].any():
        by_gene = by_gene[:, kept]
        starts = by_gene.indptr
    else:
        starts = np.append(by_gene.indptr[:-1][kept], by_gene.nnz)
    cells = (by_gene.indices + chunk.cells.start).astype(np.int32, copy=False)
    return _Piece(int(own[kept][0]) if kept.any() else 0, starts.astype(np.int64), cells, by_gene.data)


@kernel
def _fill(piece: _Piece, cells: Cells, where: tuple[int, int], gene_keys: Ints, ends: Ints, keys: Ints) -> None:
    """A key is a positive double whose last bits are replaced by the label, so keys sort as the values do."""
    cell_labels, shares, divisors, cell_keys = cells
    (first_row, label_span), value = where, np.empty(1)
    bits = value.view(np.int64)
    for row in range(
        max(first_row, piece.first_row), min(first_row + len(ends), piece.first_row + len(piece.starts) - 1)
    ):
        end = ends[row - first_row]
        for i in range(piece.starts[row - piece.first_row], piece.starts[row - piece.first_row + 1]):
            cell = np.uint32(piece.cells[i])
            if cell_labels[cell] >= 0:
                count = piece.values[i]
                if shares[cell] < 1:
                    count = thinned(count, shares[cell], cell_keys[cell], gene_keys[row])
                value[0] = count / divisors[cell]
                keys[end] = bits[0] & -label_span | cell_labels[cell]
                end += count > 0  # a value that was thinned away is overwritten, or left past the end
        ends[row - first_row] = end


@kernel
def _rank(keys: Ints, where: tuple[Ints, Ints, int], layout: Layout, sums: Ints, totals: Floats) -> tuple[Ints, Ints]:
    """From keys that ascend for each gene: write `sums` and `totals`, and return the ties with their starts."""
    blocks, comparisons, sizes, log_scale = layout
    (starts, ends, label_bits), n_blocks = where, blocks.max() + 1
    counts, tie_starts = (
        np.empty(len(keys) + len(ends) * n_blocks, np.int32),
        np.zeros(len(ends) * n_blocks + 1, np.int64),
    )
    by_block, value, n = np.empty_like(keys) if n_blocks > 1 else keys, np.empty(1), 0
    bits = value.view(np.int64)
    for row in range(len(ends)):
        zeros, edges, rank_sums = sizes.copy(), np.zeros(n_blocks + 1, np.int64), np.zeros(len(blocks), np.int64)
        n_zeros = np.zeros(n_blocks, np.int64)
        for i in range(starts[row], ends[row]):
            zeros[keys[i] & label_bits] -= 1
        for label in range(len(blocks)):
            edges[blocks[label] + 1] += sizes[label] - zeros[label]
            n_zeros[blocks[label]] += zeros[label]
        edges[0] = starts[row]
        for b in range(n_blocks):
            edges[b + 1] += edges[b]
        slots = edges.copy()
        for i in range(starts[row], ends[row] if n_blocks > 1 else 0):
            by_block[slots[blocks[keys[i] & label_bits]]] = keys[i]
            slots[blocks[keys[i] & label_bits]] += 1
        for b in range(n_blocks):
            before, first = n_zeros[b], edges[b]
            counts[n], n = before, n + (before > 0)
            while first < edges[b + 1]:
                last, bits[0] = first + 1, by_block[first] & ~label_bits
                while last < edges[b + 1] and by_block[last] <= bits[0] | label_bits:
                    last += 1
                level = math.expm1(value[0] * log_scale) if log_scale else value[0]
                for i in range(first, last):
                    rank_sums[by_block[i] & label_bits] += 2 * before + last - first + 1
                    totals[row, by_block[i] & label_bits] += level
                totals[row, -1] = min(totals[row, -1], level) if totals[row, -1] else level
                counts[n], n, before, first = last - first, n + 1, before + last - first, last
            tie_starts[row * n_blocks + b + 1] = n
        for label in range(len(blocks)):
            if comparisons[label] >= 0:
                sums[row, comparisons[label]] += rank_sums[label] + zeros[label] * (n_zeros[blocks[label]] + 1)
    return counts[:n].copy(), tie_starts


class Ranker:
    """Holds the values by gene if they fit, so that several rankings read the source once."""

    def __init__(self, source: Source, used: Mask, mask: Mask, n_values: Ints) -> None:
        self._source, self._used, self._mask, self._n_values = source, used, mask, n_values[mask]
        self._parts, _ = split_by_size(self._n_values, _MOST_VALUES_HELD)
        self._held: list[_Piece] = []

    def _pieces(self) -> Iterator[slice]:
        """Each part of the genes, once its values are held."""
        for rows in self._parts:
            if len(self._parts) > 1 or not self._held:
                self._held.clear()
                work = partial(_piece, rows, np.cumsum(self._mask) - 1, self._mask)
                self._held += self._source.map(work, self._used, "reading")
            yield rows

    def rank(self, cells: Cells, layout: Layout, gene_keys: Ints) -> Ranks:
        n_rows, n_labels = len(self._n_values), len(layout.blocks)
        sums, totals = np.zeros((n_rows, layout.comparisons.max() + 1), np.int64), np.zeros((n_rows, n_labels + 1))
        label_span = 1 << (n_labels - 1).bit_length()

        def work(rows: slice) -> tuple[Ints, Ints]:
            starts = np.append(0, np.cumsum(self._n_values[rows]))
            keys, ends = np.empty(starts[-1] + 1, np.int64), starts[:-1].copy()
            for piece in self._held:
                _fill(piece, cells, (rows.start, label_span), gene_keys, ends, keys)
            for start, end in zip(starts.tolist(), ends.tolist(), strict=False):
                if end - start > 1:
                    keys[start:end].sort()
            return _rank(keys, (starts, ends, label_span - 1), layout, sums[rows], totals[rows])

        found: list[tuple[Ints, Ints]] = []
        for part in self._pieces():
            runs, sizes = split_by_size(self._n_values[part] + n_labels, _VALUES_PER_TASK)
            tasks = [slice(part.start + run.start, part.start + run.stop) for run in runs]
            found += map_in_order(work, tasks, sizes, "ranking")
        lengths = np.concatenate([np.diff(starts) for _, starts in found])
        return Ranks(
            Ties(np.concatenate([counts for counts, _ in found]), np.append(0, np.cumsum(lengths))), sums, totals
        )
