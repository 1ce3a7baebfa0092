"""Genes that take so many of some group's reads that all other genes would seem to fall there."""

from functools import partial

import numpy as np

from discfdr._anndata.matrix.chunks import Chunk
from discfdr._anndata.matrix.source import Source
from discfdr._anndata.matrix.sums import sum_by_label
from discfdr._types import Floats, Ints, Mask

# A gene is dominant if its share of the reads differs by this much between a group and the others, and beyond chance.
_NOTABLE_SHARE, _STANDARD_ERRORS = 0.005, 5
_MOST_LEFT_OUT = 0.1


def _differences(counts: Floats, totals: Floats) -> Floats:
    """For groups by genes: each gene's largest clear difference in share between a group and the others."""
    others, other_totals = counts.sum(axis=0) - counts, totals.sum() - totals
    has_reads = (totals > 0) & (other_totals > 0)
    own_worth, other_worth = (1 / np.maximum(x, 1)[:, None] for x in (totals, other_totals))
    differences = np.abs(counts * own_worth - others * other_worth)
    errors = np.sqrt(counts * own_worth**2 + others * other_worth**2)
    return (differences * (differences > _STANDARD_ERRORS * errors))[has_reads].max(axis=0, initial=0)


def find(counts: Source, group_of_cell: Ints) -> Mask:
    """One by one, since each that is left out changes the shares of the rest. Group −1 takes no part."""
    groups, labels = np.unique(group_of_cell, return_inverse=True)
    has_unused = int(groups[0] < 0)
    sums = sum_by_label(counts, labels - has_unused, len(groups) - has_unused, "counts").astype(float)
    is_dominant, totals = np.zeros(sums.shape[1], bool), sums.sum(axis=1)
    for _ in range(round(_MOST_LEFT_OUT * np.count_nonzero(sums.any(axis=0)))):
        candidates = np.flatnonzero((sums > _NOTABLE_SHARE * totals[:, None]).any(axis=0) & ~is_dominant)
        differences = _differences(sums[:, candidates], totals)
        if differences.max(initial=0) <= _NOTABLE_SHARE:
            break
        gene = candidates[differences.argmax()]
        is_dominant[gene] = True
        totals -= sums[:, gene]
    return is_dominant


def _totals_of_chunk(is_counted: Floats, chunk: Chunk) -> tuple[slice, Floats]:
    return chunk.cells, chunk.values @ is_counted[chunk.genes]


def totals_without(is_left_out: Mask, counts: Source, used: Mask) -> Floats:
    """Each cell's reads of the other genes."""
    totals = np.zeros(len(used))
    for cells, part in counts.map(partial(_totals_of_chunk, 1.0 - is_left_out), used, "depths"):
        totals[cells] += part
    return totals
