"""The values of a sparse matrix gene by gene, read once for all comparisons."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from discfdr._anndata.cells.sorting import sort_each
from discfdr._anndata.matrix.chunks import Chunk, Result
from discfdr._anndata.study import Study
from discfdr._jit import helper, kernel
from discfdr._loops import first_from
from discfdr._parallel import map_in_order, serial, split_by_size
from discfdr._types import Floats, Ints, Mask

# More values than this (1.6 GB) are read from the source for one part of the genes at a time.
_MOST_VALUES_HELD = 2**27
_VALUES_PER_TASK = 2**19
# Besides its values, a gene costs about as much as this many.
_VALUES_PER_GENE = 100


class Genes(NamedTuple):
    """Some of the tested genes, from the `first`. Gene k has the values from ``starts[k]`` to ``starts[k + 1]``."""

    first: int
    starts: Ints
    cells: Ints
    values: Floats

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + len(self.starts) - 1)

    def only(self, k: int) -> "Genes":
        own = slice(self.starts[k], self.starts[k + 1])
        return Genes(self.first + k, self.starts[k : k + 2] - own.start, self.cells[own], self.values[own])


def _piece(rows: slice, mask: Mask, place_of_cell: Ints, chunk: Chunk) -> Genes:
    own = (np.cumsum(mask) - 1)[chunk.genes]
    kept = mask[chunk.genes] & (own >= rows.start) & (own < rows.stop)
    by_gene = chunk.values.tocsc()
    if np.diff(by_gene.indptr)[~kept].any():
        by_gene = by_gene[:, kept]
        starts = by_gene.indptr
    else:
        starts = np.append(by_gene.indptr[:-1][kept], by_gene.nnz)
    cells = place_of_cell[chunk.cells][by_gene.indices]
    return Genes(int(own[kept][0]) if kept.any() else 0, starts.astype(np.int64), cells, by_gene.data)


@kernel
def _copy(piece: Genes, out: Genes, ends: Ints) -> None:
    for row in range(max(out.first, piece.first), min(out.first + len(ends), piece.first + len(piece.starts) - 1)):
        end = ends[row - out.first]
        for i in range(piece.starts[row - piece.first], piece.starts[row - piece.first + 1]):
            out.cells[end], out.values[end], end = piece.cells[i], piece.values[i], end + 1
        ends[row - out.first] = end


def _gather(pieces: list[Genes], rows: slice, *, in_order: bool) -> Genes:
    sizes = np.zeros(rows.stop - rows.start, np.int64)
    for piece in pieces:
        sizes += np.diff(
            piece.starts[np.clip(np.arange(rows.start, rows.stop + 1) - piece.first, 0, len(piece.starts) - 1)]
        )
    starts = np.append(0, np.cumsum(sizes))
    genes, ends = Genes(rows.start, starts, np.empty(starts[-1], np.int32), np.empty(starts[-1])), starts[:-1].copy()
    for piece in pieces:
        _copy(piece, genes, ends)
    if not in_order:
        return genes
    keys = genes.cells.astype(np.int64) << 32 | np.arange(len(genes.cells))
    sort_each(keys, starts, 2**32 - 1)
    return genes._replace(cells=(keys >> 32).astype(np.int32), values=genes.values[keys & (2**32 - 1)])


def map_genes(
    work: Callable[[Genes], Result],
    study: Study,
    mask: Mask,
    cells: Ints,
    *,
    in_order: bool = False,
    task_size: int | None = None,
) -> Iterator[Result]:
    """Yield ``work(genes)`` for runs of the masked genes. Only `cells` are read, each named by its place there."""
    source, n_values = study.tested_source, study.contents.survey.tally.n_values[mask]
    place_of_cell = np.full(len(study.used), -1, np.int32)
    place_of_cell[cells] = np.arange(len(cells))
    pieces: list[Genes] = []

    def task(rows: slice) -> Result:
        with serial():
            return work(_gather(pieces, rows, in_order=in_order))

    for part in split_by_size(n_values, _MOST_VALUES_HELD)[0]:
        pieces.clear()
        pieces += source.map(partial(_piece, part, mask, place_of_cell), place_of_cell >= 0, "reading")
        runs, sizes = split_by_size(n_values[part] + _VALUES_PER_GENE, task_size or _VALUES_PER_TASK)
        yield from map_in_order(task, [slice(part.start + x.start, part.start + x.stop) for x in runs], sizes, "genes")


class Selection(NamedTuple):
    """The cells of a comparison: up to two ranges of places. The arrays are for the cells of both, end to end."""

    ranges: Ints
    labels: Ints
    """-1 for a cell that takes no part."""
    shares: Floats
    """Of the reads that are kept."""
    divisors: Floats


@helper
def select(genes: Genes, k: int, selection: Selection, members: Ints, values: Floats) -> int:
    """Write gene k's values in these cells, and each one's position in the selection; return their number.

    The cells need not be in order if one range holds them all.
    """
    (_, starts, cells, all_values), ranges, labels, n, before = genes, selection.ranges, selection.labels, 0, 0
    for r in range(len(ranges)):
        low, high, start, stop = ranges[r, 0], ranges[r, 1], starts[k], starts[k + 1]
        for i in range(np.uint64(first_from(cells, start, stop, low)), np.uint64(first_from(cells, start, stop, high))):
            member = cells[i] - low + before
            members[np.uint64(n)], values[np.uint64(n)] = member, all_values[i]
            n += labels[np.uint64(member)] >= 0
        before += high - low
    return n
