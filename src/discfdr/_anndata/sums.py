"""Summing the rows of an expression matrix by label, a chunk at a time, wherever the matrix lives."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from discfdr._nulls.base import MAX_COUNT
from discfdr._parallel import map_in_order, split_by_size, with_progress
from discfdr._types import Floats, Ints

_VALUES_PER_CHUNK = 2**21


class BadValueError(ValueError):
    """A value that cannot be summed. The caller knows the names of its cell and gene."""

    def __init__(self, row: int, column: int, value: float, problem: str) -> None:
        super().__init__(row, column, value, problem)
        self.row, self.column, self.value, self.problem = row, column, value, problem


def _check(chunk: Any, values: Floats, cells: Ints, first_gene: int, detected: bool) -> None:
    def refuse(bad: Floats, problem: str) -> None:
        if bad.any():
            at = int(bad.argmax())
            if sparse.issparse(chunk):
                entries = chunk.tocoo()
                row, column = entries.row[at], entries.col[at]
            else:
                row, column = divmod(at, chunk.shape[1])
            raise BadValueError(int(cells[row]), first_gene + int(column), values.flat[at].item(), problem)

    low, high = values.min(initial=0).item(), values.max(initial=0).item()
    if not 0 <= low <= high <= MAX_COUNT:
        refuse(~np.isfinite(values), "is not finite. Replace it, or leave its cell or gene out")
        refuse(values < 0, "is negative, so the values look scaled. Pass unscaled ones with layer= or use_raw=True")
        refuse(values > float(MAX_COUNT), "is past the limit of 10¹⁵. Check its unit")
    if not detected and values.dtype.kind == "f":
        refuse(
            values != np.rint(values),
            "is not a whole number, so the values look normalised or log-transformed. Pass raw counts with layer= "
            "or use_raw=True, round estimated counts, or compare detection rates, which needs no counts",
        )


def _sum_chunk(chunk: Any, first_cell: int, first_gene: int, labels: Ints, n_labels: int, detected: bool) -> Any:
    """`labels` are those of the chunk's rows. A sparse chunk gives a sparse result."""
    cells = np.flatnonzero(labels >= 0)
    if sparse.issparse(chunk):
        chunk = chunk if chunk.format in ("csr", "csc") else chunk.tocsr()
        chunk = chunk if len(cells) == len(labels) else chunk[cells]
        if not chunk.has_canonical_format:
            chunk = chunk.copy()
            chunk.sum_duplicates()
        values = chunk.data
    else:
        chunk = values = np.asarray(chunk)[cells]
    if values.dtype.kind not in "iufb":
        raise ValueError(f"The expression values have the type {values.dtype}. Convert them to numbers.")
    _check(chunk, values, first_cell + cells, first_gene, detected)
    terms = (values > 0 if detected else values).astype(np.int64)
    members = (np.ones(len(cells), np.int64), (labels[cells], np.arange(len(cells))))
    indicator = sparse.csr_array(members, shape=(n_labels, len(cells)))
    if not sparse.issparse(chunk):
        return indicator @ terms
    layout = sparse.csr_array if chunk.format == "csr" else sparse.csc_array
    return indicator.asformat(chunk.format) @ layout((terms, chunk.indices, chunk.indptr), shape=chunk.shape)


def _sum_dask_block(block: Any, labels: Ints, n_labels: int, detected: bool, block_info: Any = None) -> Ints:
    (first_cell, _), (first_gene, _) = block_info[0]["array-location"]
    sums = _sum_chunk(block, first_cell, first_gene, labels[:, 0], n_labels, detected)
    return sums.toarray() if sparse.issparse(sums) else sums


def _sum_dask(matrix: Any, labels: Ints, n_labels: int, detected: bool) -> Ints:
    import dask.array

    from discfdr._dask.running import compute

    n_blocks = matrix.numblocks[0]
    blocks = dask.array.map_blocks(
        partial(_sum_dask_block, n_labels=n_labels, detected=detected),
        matrix,
        dask.array.from_array(labels[:, None], chunks=(matrix.chunks[0], 1)),
        chunks=((n_labels,) * n_blocks, matrix.chunks[1]),
        meta=np.empty((0, 0), np.int64),
    )
    return compute(blocks.reshape(n_blocks, n_labels, matrix.shape[1]).sum(axis=0), "summing")


def _values_per_line(matrix: Any, n_lines: int, length: int) -> Ints:
    """The stored values in each row, or each column of a CSC matrix."""
    if sparse.issparse(matrix):
        return np.diff(matrix.indptr)
    if hasattr(matrix, "group"):  # anndata's sparse matrix on disk
        return np.diff(matrix.group["indptr"][:])
    return np.full(n_lines, length)


def sum_by_label(matrix: Any, labels: Ints, n_labels: int, *, detected: bool) -> Ints:
    """Labels by genes: summed counts, or the number of cells with a positive value. Label -1 is left out."""
    if hasattr(matrix, "dask"):
        return _sum_dask(matrix, labels, n_labels, detected)
    by_column = getattr(matrix, "format", None) == "csc"
    runs, sizes = split_by_size(_values_per_line(matrix, *matrix.shape[:: -1 if by_column else 1]), _VALUES_PER_CHUNK)
    everything = slice(0, None)
    chunks = [(everything, run) if by_column else (run, everything) for run in runs]
    in_memory = sparse.issparse(matrix) or isinstance(matrix, np.ndarray)

    def work(where: tuple[slice, slice]) -> Any:
        cells, genes = where
        chunk = matrix[:, genes] if by_column else matrix[cells]
        return _sum_chunk(chunk, cells.start, genes.start, labels[cells], n_labels, detected)

    # Files are read from one thread.
    results = (
        map_in_order(work, chunks, sizes, "summing")
        if in_memory
        else with_progress(map(work, chunks), len(chunks), "reading")
    )
    total = np.zeros((n_labels, matrix.shape[1]), np.int64)
    for (_, genes), sums in zip(chunks, results, strict=True):
        if sparse.issparse(sums):
            entries = sums.tocoo()
            total[entries.row, genes.start + entries.col] += entries.data
        else:
            total[:, genes] += sums
    return total
