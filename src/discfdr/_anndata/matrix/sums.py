"""Summing the cells of an expression matrix by label."""

from functools import partial
from typing import Literal

import numpy as np
from scipy import sparse

from discfdr._anndata.matrix.chunks import Chunk
from discfdr._anndata.matrix.source import Source
from discfdr._design.sheet import Sheet
from discfdr._types import Ints, Mask

Summand = Literal["counts", "detected", "values"]
"""Whole numbers, 1 for each value that is not 0, or the values as they are."""

# 4 GB of sums. More means that cells were taken for samples.
_MOST_SUMS = 5 * 10**8


def check_room(n_labels: int, n_genes: int) -> None:
    if n_labels * n_genes > _MOST_SUMS:
        raise ValueError(
            f"{n_labels:,} samples or groups by {n_genes:,} genes are past the limit of {_MOST_SUMS:,} sums. If these "
            "are cells, find markers with test='wilcoxon' or 'fisher'; to compare conditions, sum them by sample."
        )


def _sum_chunk(labels: Ints, n_labels: int, summand: Summand, chunk: Chunk) -> tuple[Ints, Ints, Ints]:
    data, labels = chunk.values.data, labels[chunk.cells]
    if summand == "counts":
        chunk.refuse(
            data != np.rint(data),
            "is not a whole number, so the values look normalised or log-transformed. Pass raw counts with layer=, "
            "or with use_raw=True if .raw holds them; copy them to a layer before you normalise. Estimated counts, as "
            "from salmon, may be rounded; normalised values may not",
        )
    if summand != "values":
        data = (data != 0 if summand == "detected" else data).astype(np.int64)
    terms = chunk.with_values(data).values
    members = (np.ones(len(labels), np.int64), (np.maximum(labels, 0), np.arange(len(labels))))
    sums = (sparse.csr_array(members, shape=(n_labels, len(labels))).asformat(terms.format) @ terms).tocoo()
    return sums.row, chunk.genes.start + sums.col, sums.data


def sum_by_label(source: Source, labels: Ints, n_labels: int, summand: Summand) -> np.ndarray:
    """Labels by genes. Label -1 is left out. Values keep their precision, on which their ties depend."""
    check_room(n_labels, len(source.genes))
    dtype = np.result_type(source.matrix.dtype, np.float32) if summand == "values" else np.int64
    total = np.zeros((n_labels, len(source.genes)), dtype)
    for rows, genes, sums in source.map(partial(_sum_chunk, labels, n_labels, summand), labels >= 0, "summing"):
        total[rows, genes] += sums
    return total


# One reading of the matrix serves several sheets, if their sums take no more than this many values (134 MB).
_SUMS_HELD = 2**24


class Sums:
    """The tables of sheets that share their units. Memory follows one table, however many there are."""

    def __init__(self, sheets: list[Sheet]) -> None:
        self._sheets = sheets
        self._held: dict[tuple[bool, Summand], tuple[Mask, np.ndarray]] = {}

    def of(self, sheet: Sheet, source: Source, summand: Summand) -> np.ndarray:
        """Replicates by genes."""
        key, is_wanted = (source.convert is None, summand), sheet.group >= 0
        if key not in self._held or (is_wanted & ~self._held[key][0]).any():
            self._held.pop(key, None)
            is_held = self._read_along(is_wanted, len(source.genes))
            places = np.append(np.where(is_held, np.cumsum(is_held) - 1, -1), -1)
            self._held[key] = is_held, sum_by_label(source, places[sheet.unit_of_row], int(is_held.sum()), summand)
        is_held, sums = self._held[key]
        members = sheet.replicate[is_wanted], np.flatnonzero(is_wanted[is_held])
        shape = len(sheet.first_units), len(sums)
        return sparse.csr_array((np.ones(is_wanted.sum(), np.int8), members), shape) @ sums

    def _read_along(self, is_wanted: Mask, n_genes: int) -> Mask:
        """These units, and those of the next sheets as far as there is room."""
        of_sheets = [sheet.group >= 0 for sheet in self._sheets]
        own = next((k for k, units in enumerate(of_sheets) if units[is_wanted].all()), len(of_sheets))
        room = max(_SUMS_HELD // max(n_genes, 1), is_wanted.sum())
        for units in of_sheets[own:]:
            if (is_wanted | units).sum() > room:
                break
            is_wanted = is_wanted | units
        return is_wanted
