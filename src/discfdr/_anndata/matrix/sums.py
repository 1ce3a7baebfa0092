"""Summing the cells of an expression matrix by label."""

from functools import partial

import numpy as np
from scipy import sparse

from discfdr._anndata.matrix.chunks import Chunk
from discfdr._anndata.matrix.source import Source
from discfdr._types import Ints

# 4 GB of sums. More means that cells were taken for samples.
_MOST_SUMS = 5 * 10**8


def check_room(n_labels: int, n_genes: int) -> None:
    if n_labels * n_genes > _MOST_SUMS:
        raise ValueError(
            f"{n_labels:,} samples or groups by {n_genes:,} genes are past the limit of {_MOST_SUMS:,} sums. If these "
            "are cells, find markers with test='wilcoxon' or 'fisher'; to compare conditions, sum them by sample."
        )


def _sum_chunk(labels: Ints, n_labels: int, detected: bool, chunk: Chunk) -> tuple[Ints, Ints, Ints]:
    data, labels = chunk.values.data, labels[chunk.cells]
    if not detected:
        chunk.refuse(
            data != np.rint(data),
            "is not a whole number, so the values look normalised or log-transformed. Pass raw counts with layer=, "
            "or with use_raw=True if .raw holds them; copy them to a layer before you normalise. Estimated counts, as "
            "from salmon, may be rounded; normalised values may not",
        )
    terms = chunk.with_values((data != 0 if detected else data).astype(np.int64)).values
    members = (np.ones(len(labels), np.int64), (np.maximum(labels, 0), np.arange(len(labels))))
    sums = (sparse.csr_array(members, shape=(n_labels, len(labels))).asformat(terms.format) @ terms).tocoo()
    return sums.row, chunk.genes.start + sums.col, sums.data


def sum_by_label(source: Source, labels: Ints, n_labels: int, *, detected: bool) -> Ints:
    """Labels by genes: summed counts, or the number of cells with a value other than 0. Label -1 is left out."""
    check_room(n_labels, len(source.genes))
    total = np.zeros((n_labels, len(source.genes)), np.int64)
    for rows, genes, sums in source.map(partial(_sum_chunk, labels, n_labels, detected), labels >= 0, "summing"):
        total[rows, genes] += sums
    return total
