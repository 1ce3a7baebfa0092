"""Ranking the cells of a sparse matrix, gene by gene. The zeros are one tie, and are never looked at."""

import math
from typing import NamedTuple

import numpy as np

from discfdr._anndata.cells.by_gene import Genes, Selection, select
from discfdr._anndata.cells.sorting import sort_each
from discfdr._jit import helper, kernel
from discfdr._loops import counts_to_starts
from discfdr._nulls.rank_sums.rank_pvalues import Ties
from discfdr._types import Floats, Ints


class CellLabels(NamedTuple):
    """For each label of the cells: its block, the comparison whose first group it is in or -1, and its size."""

    blocks: Ints
    comparisons: Ints
    sizes: Ints


class Ranks(NamedTuple):
    """A row for each gene."""

    ties: Ties
    sums: Ints
    """The doubled rank sum of each comparison's first group."""
    totals: Floats
    """The sum of each label's values, without their logarithm. It means nothing if some are negative."""
    smallest: Floats
    """The least of those values, or 0."""


@kernel
def _make_keys(genes: Genes, cells: Selection, label_bits: int, keys: Ints, starts: Ints) -> None:
    """A key is a double whose last bits are replaced by the label, so keys sort as the values do."""
    room, end = len(cells.labels) + 1, 0
    members, values = np.empty(room, np.int64), np.empty(room)
    bits = values.view(np.int64)
    for k in range(len(starts) - 1):
        for i in range(select(genes, k, cells, members, values)):
            value, member = values[i], np.uint64(members[i])
            values[i] = abs(value) / cells.divisors[member]
            size = bits[i] & ~label_bits
            keys[np.uint64(end)] = (size if value > 0 else -size) | cells.labels[member]
            end += value != 0
        starts[k + 1] = end


@helper
def _rank_run(keys: Ints, before: int, label_bits: int, counts: Ints, rank_sums: Ints) -> int:
    """Write the sizes of the ties of ascending keys, and add up their doubled ranks; return the number of ties.

    A doubled midrank is the sum of a tie's two ends. One pass for each end needs no branch.
    """
    n_ties, start, stop = 0, 0, len(keys)
    for i in range(len(keys)):
        is_new = i > 0 and keys[i] > keys[np.uint64(i - 1)] | label_bits
        n_ties, start = n_ties + is_new, i if is_new else start
        counts[np.uint64(n_ties)] = i + 1 - start
        rank_sums[np.uint64(keys[i] & label_bits)] += 2 * before + start + 1
    for i in range(len(keys) - 1, -1, -1):
        rank_sums[np.uint64(keys[np.uint64(i)] & label_bits)] += stop
        stop = i if i > 0 and keys[np.uint64(i)] > keys[np.uint64(i - 1)] | label_bits else stop
    return n_ties + (len(keys) > 0)


@helper
def _by_block(keys: Ints, blocks: Ints, label_bits: int, ends: Ints, out: Ints) -> Ints:
    """The keys in the order of their blocks, and still ascending within each; write the blocks' ends."""
    if len(ends) == 1:
        ends[0] = len(keys)
        return keys
    for b in range(len(ends)):
        ends[b] = 0
    for key in keys:
        ends[blocks[key & label_bits]] += 1
    counts_to_starts(ends, len(ends))
    for key in keys:
        out[ends[blocks[key & label_bits]]] = key
        ends[blocks[key & label_bits]] += 1
    return out


@kernel
def _rank(keys: Ints, starts: Ints, labels: CellLabels, label_bits: int, log_scale: float, out: Ranks) -> None:
    """From keys that ascend for each gene."""
    (blocks, comparisons, sizes), ((counts, tie_starts), sums, totals, smallest) = labels, out
    n_blocks, levels, n = (len(tie_starts) - 1) // len(sums), keys.view(np.float64), 0
    zeros, rank_sums = np.empty(len(sizes), np.int64), np.empty(len(sizes), np.int64)
    room = np.empty(starts[-1] * (n_blocks > 1), np.int64)
    ends, n_zeros, rank_of_zero = (
        np.empty(n_blocks, np.int64),
        np.empty(n_blocks, np.int64),
        np.empty(n_blocks, np.int64),
    )
    for row in range(len(sums)):
        for label in range(len(sizes)):
            zeros[label], rank_sums[label], n_zeros[blocks[label]] = sizes[label], 0, 0
        for i in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            slot = np.uint64(keys[i] & label_bits)
            zeros[slot] -= 1
            totals[row, slot] += math.expm1(levels[i] * log_scale) if log_scale else levels[i]
        if starts[row] < starts[row + 1]:
            smallest[row] = math.expm1(levels[starts[row]] * log_scale) if log_scale else levels[starts[row]]
        for label in range(len(sizes)):
            n_zeros[blocks[label]] += zeros[label]
        ordered, start = _by_block(keys[starts[row] : starts[row + 1]], blocks, label_bits, ends, room), 0
        for b in range(n_blocks):
            own, n_below, start = ordered[start : ends[b]], 0, ends[b]
            while n_below < len(own) and own[n_below] < 0:
                n_below += 1
            n += _rank_run(own[:n_below], 0, label_bits, counts[n:], rank_sums)
            counts[n], n, rank_of_zero[b] = n_zeros[b], n + (n_zeros[b] > 0), 2 * n_below + n_zeros[b] + 1
            n += _rank_run(own[n_below:], n_below + n_zeros[b], label_bits, counts[n:], rank_sums)
            tie_starts[row * n_blocks + b + 1] = n
        for label in range(len(sizes)):
            if comparisons[label] >= 0:
                sums[row, comparisons[label]] += rank_sums[label] + zeros[label] * rank_of_zero[blocks[label]]


def rank(genes: Genes, cells: Selection, labels: CellLabels, log_base: float | None) -> Ranks:
    n_genes, n_labels, n_blocks = len(genes.starts) - 1, len(labels.sizes), labels.blocks.max() + 1
    label_bits = (1 << (n_labels - 1).bit_length()) - 1
    keys, starts = np.empty(len(genes.values) + 1, np.int64), np.zeros(n_genes + 1, np.int64)
    _make_keys(genes, cells, label_bits, keys, starts)
    sort_each(keys, starts, label_bits)
    out = Ranks(
        Ties(np.empty(starts[-1] + n_genes * n_blocks + 1, np.int32), np.zeros(n_genes * n_blocks + 1, np.int64)),
        np.zeros((n_genes, labels.comparisons.max() + 1), np.int64),
        np.zeros((n_genes, n_labels)),
        np.zeros(n_genes),
    )
    _rank(keys, starts, labels, label_bits, math.log(log_base) if log_base else 0.0, out)
    return out
