"""Visiting an expression matrix a chunk at a time, wherever it lives."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from discfdr._nulls.base import MAX_COUNT
from discfdr._parallel import map_in_order, split_by_size, with_progress
from discfdr._types import Ints, Mask, Matrix

Result = TypeVar("Result")

_VALUES_PER_CHUNK = 2**21
_DASK_BLOCKS_AT_ONCE = 32


class BadValueError(ValueError):
    """A value that cannot be used. The caller knows the names of its cell and gene."""

    def __init__(self, row: int, column: int, value: float, problem: str) -> None:
        super().__init__(row, column, value, problem)
        self.row, self.column, self.value, self.problem = row, column, value, problem


class Chunk(NamedTuple):
    """The non-zero values of some cells and genes, as a CSR or CSC array of doubles."""

    values: sparse.csr_array | sparse.csc_array
    cells: slice
    genes: slice

    def lines(self) -> tuple[Ints, Ints, bool]:
        """For kernels: the starts of the lines, the positions within them, and whether a line is a cell."""
        return self.values.indptr.astype(np.int64), self.values.indices, self.values.format == "csr"

    def coordinates(self) -> tuple[Ints, Ints]:
        """The cell and the gene of each value, within the chunk."""
        starts, positions, by_cell = self.lines()
        lines = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        return (lines, positions) if by_cell else (positions, lines)

    def with_values(self, data: np.ndarray) -> "Chunk":
        values = self.values
        return self._replace(values=type(values)((data, values.indices, values.indptr), shape=values.shape))

    def refuse(self, bad: Mask, problem: str) -> None:
        if bad.any():
            at, (cells, genes) = int(bad.argmax()), self.coordinates()
            cell, gene = self.cells.start + int(cells[at]), self.genes.start + int(genes[at])
            raise BadValueError(cell, gene, self.values.data[at].item(), problem)


def _checked(block: Matrix, cells: slice, genes: slice, used: Mask, signed: bool) -> Chunk:
    """The values of cells that are not `used` are dropped unseen. The block itself is never changed."""
    if block.dtype.kind not in "iufb":
        raise ValueError(f"The expression values have the type {block.dtype}. Convert them to numbers.")
    if not sparse.issparse(block):
        block = sparse.csr_array(np.asarray(block, np.result_type(block.dtype, np.float32)))
    block = block if block.format in ("csr", "csc") else block.tocsr()
    layout = sparse.csr_array if block.format == "csr" else sparse.csc_array
    parts = (block.data.astype(float), block.indices.astype(np.int32), block.indptr.astype(np.int32))
    chunk = Chunk(layout(parts, shape=block.shape), cells, genes)
    chunk.values.sum_duplicates()
    if not used.all():
        chunk.values.data[~used[chunk.coordinates()[0]]] = 0
    data = chunk.values.data
    if not 0 < data.min(initial=1) <= data.max(initial=1) <= MAX_COUNT:
        chunk.refuse(~np.isfinite(data), "is not finite. Replace it, or leave its cell or gene out")
        if not signed:
            chunk.refuse(
                data < 0, "is negative, so the values look scaled. Pass unscaled ones with layer= or use_raw=True"
            )
        chunk.refuse(np.abs(data) > MAX_COUNT, "is past the limit of 10¹⁵. Check its unit")
        chunk.values.eliminate_zeros()
    return chunk


def _visit(
    work: Callable[[Chunk], Result], cells: slice, genes: slice, used: Mask, signed: bool, block: Matrix
) -> Result:
    return work(_checked(block, cells, genes, used, signed))


def _map_dask(
    matrix: Matrix, used: Mask, work: Callable[[Chunk], Result], label: str, *, signed: bool
) -> Iterator[Result]:
    import dask

    from discfdr._dask.running import compute

    rows, columns = (
        [slice(stop - n, stop) for n, stop in zip(x, np.cumsum(x).tolist(), strict=True)] for x in matrix.chunks
    )
    places = zip(product(rows, columns), matrix.to_delayed().ravel(), strict=True)
    tasks = [
        dask.delayed(partial(_visit, work, cells, genes, used[cells], signed))(block)
        for (cells, genes), block in places
    ]
    for start in range(0, len(tasks), _DASK_BLOCKS_AT_ONCE):  # the results of all at once might not fit
        yield from compute(dask.delayed(list)(tasks[start : start + _DASK_BLOCKS_AT_ONCE]), label)


def _values_per_line(matrix: Matrix, n_lines: int, length: int) -> Ints:
    """The stored values in each row, or each column of a CSC matrix."""
    if sparse.issparse(matrix):
        return np.diff(matrix.indptr)
    if hasattr(matrix, "group"):  # anndata's sparse matrix on disk
        return np.diff(matrix.group["indptr"][:])
    return np.full(n_lines, length)


def _lines(matrix: Matrix, run: slice, by_column: bool) -> Matrix:
    if not sparse.issparse(matrix):
        return matrix[:, run] if by_column else matrix[run]
    # scipy's own slicing would copy the values twice.
    starts, n = matrix.indptr[run.start : run.stop + 1], run.stop - run.start
    parts = (matrix.data[starts[0] : starts[-1]], matrix.indices[starts[0] : starts[-1]], starts - starts[0])
    if by_column:
        return sparse.csc_array(parts, shape=(matrix.shape[0], n))
    return sparse.csr_array(parts, shape=(n, matrix.shape[1]))


def map_chunks(
    matrix: Matrix, used: Mask, work: Callable[[Chunk], Result], label: str, *, signed: bool
) -> Iterator[Result]:
    """Yield ``work(chunk)`` for chunks that cover the matrix. A used cell's bad value is a `BadValueError`."""
    if hasattr(matrix, "dask"):
        return _map_dask(matrix, used, work, label, signed=signed)
    by_column, (n_cells, n_genes) = getattr(matrix, "format", None) == "csc", matrix.shape
    runs, sizes = split_by_size(_values_per_line(matrix, *matrix.shape[:: -1 if by_column else 1]), _VALUES_PER_CHUNK)

    def visit(run: slice) -> Result:
        cells, genes = (slice(0, n_cells), run) if by_column else (run, slice(0, n_genes))
        return _visit(work, cells, genes, used[cells], signed, _lines(matrix, run, by_column))

    if sparse.issparse(matrix) or isinstance(matrix, np.ndarray):
        return map_in_order(visit, runs, sizes, label)
    return with_progress(map(visit, runs), len(runs), label)  # files are read from one thread
