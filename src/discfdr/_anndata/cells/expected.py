"""What a gene's values would be at equal depth, in expectation: a table of two groups by classes of values."""

import math
from typing import NamedTuple

import numpy as np

from discfdr._anndata.cells.bins import BINS_PER_OCTAVE, Pairing, Pieces
from discfdr._anndata.depth.thinning import GOLDEN
from discfdr._jit import helper, kernel
from discfdr._nulls.rank_sums.rank_pvalues import Ties
from discfdr._types import Floats, Ints

# Coarser classes give false genes where counts are large and depths narrow.
_CLASSES_PER_OCTAVE = 64
_CLASSES_PER_BIN = _CLASSES_PER_OCTAVE // BINS_PER_OCTAVE
# Counts and depths are under 2⁶⁴, so a class is within this distance of 0.
_MIDDLE = 64 * _CLASSES_PER_OCTAVE + _CLASSES_PER_OCTAVE
_CLASS_OF_SMALL = np.rint(_CLASSES_PER_OCTAVE * np.log2(np.maximum(np.arange(1024), 1))).astype(np.int64)
# The kept reads are followed this many deviations, and as many reads again, to each side of their mean.
_REACH = 6


class SlotCounts(NamedTuple):
    """The distinct slots and counts of some genes, ascending. Gene k has those from ``starts[k]`` on."""

    starts: Ints
    slot: Ints
    reads: Floats


class MatchedTable(NamedTuple):
    """A row for each gene."""

    ties: Ties
    sums: Ints
    """The doubled rank sum of group a."""
    detected: Ints
    """Genes by groups by blocks."""
    levels: Floats
    """Genes by groups by blocks: the sum of the cells' counts over their depths."""
    least: Floats
    """The value of one read in the deepest cell that has any."""

    def with_rows(self, others: dict[int, "MatchedTable"]) -> "MatchedTable":
        """Each of these rows is replaced by a table of one row."""
        n_blocks, (ties, starts) = self.levels.shape[2], self.ties
        lengths, parts, done = np.diff(starts), [], 0
        for row, other in others.items():
            blocks = slice(row * n_blocks, (row + 1) * n_blocks)
            parts += [ties[done : starts[blocks.start]], other.ties.counts[: other.ties.starts[-1]]]
            lengths[blocks], done = np.diff(other.ties.starts), starts[blocks.stop]
            for own, new in zip(self[1:], other[1:], strict=True):
                own[row] = new[0]
        joined = np.concatenate([*parts, ties[done : starts[-1]]])
        return self._replace(ties=Ties(joined, np.append(0, np.cumsum(lengths))))


@helper
def _class_of(count: int) -> int:
    if count < len(_CLASS_OF_SMALL):
        return _CLASS_OF_SMALL[count]
    return int(_CLASSES_PER_OCTAVE * math.log2(count) + 0.5)


@helper
def _first_chance(n_reads: float, count: float, kept: float, x: float) -> float:
    """That x of the gene's `count` reads are among the kept ones."""
    if x == 0 and count <= 16:
        chance = 1.0
        for i in range(int(count)):
            chance *= (n_reads - kept - i) / (n_reads - i)
        return chance
    ways = math.lgamma(count + 1) - math.lgamma(x + 1) - math.lgamma(count - x + 1)
    ways += math.lgamma(n_reads - count + 1) - math.lgamma(kept - x + 1) - math.lgamma(n_reads - count - kept + x + 1)
    return math.exp(ways - math.lgamma(n_reads + 1) + math.lgamma(kept + 1) + math.lgamma(n_reads - kept + 1))


@helper
def _thin(count: float, n_cells: float, depth: float, target: float, origin: int, cells: Floats) -> tuple[int, int]:
    """Add these cells to the classes of what they keep, without replacement. Returns the lowest and the highest."""
    n_reads, share = max(np.rint(depth), count), target / depth
    kept = min(np.floor(n_reads * share), n_reads - 1)
    one_more = (n_reads * share - kept) / (n_reads - kept)  # for each of the gene's reads that is left
    reach = _REACH * (1 + math.sqrt(count * share * (1 - share)))
    low = max(0.0, kept + count - n_reads, np.floor(count * share - reach))
    high = min(count, kept, np.ceil(count * share + reach))
    mass, lifted = n_cells * _first_chance(n_reads, count, kept, low), 0.0
    for x in range(int(low), int(high) + 1):
        leaving = mass * one_more * (count - x)
        if x > 0:
            cells[origin + _class_of(x)] += mass - leaving + lifted
        lifted = leaving
        mass *= (count - x) * (kept - x) / ((x + 1) * (n_reads - count - kept + x + 1))
    cells[origin + _class_of(int(high) + 1)] += lifted
    return origin + _class_of(int(low)), origin + _class_of(int(high) + 1)


@helper
def _add_side(
    tally: SlotCounts, entries: tuple[int, int], n_cells: Ints, pieces: Pieces, cells: Floats
) -> tuple[int, int, float, float]:
    """Returns the lowest and the highest class, the sum of the values, and the highest target."""
    lowest, highest, level, deepest = len(cells), 0, 0.0, 0.0
    for e in range(entries[0], entries[1]):
        if n_cells[e] == 0:
            continue
        for k in range(pieces.starts[tally.slot[e]], pieces.starts[tally.slot[e] + 1]):
            if pieces.target[k] > 0:
                n, origin = n_cells[e] * pieces.share[k], _MIDDLE - _CLASSES_PER_BIN * pieces.bin[k]
                if tally.reads[e] == 1 or pieces.target[k] >= pieces.depth[k]:  # all of its reads stay, or none
                    low = high = origin + _class_of(int(tally.reads[e]))
                    cells[low] += n * pieces.target[k] / pieces.depth[k]
                else:
                    low, high = _thin(tally.reads[e], n, pieces.depth[k], pieces.target[k], origin, cells)
                lowest, highest = min(lowest, low), max(highest, high)
                level, deepest = level + n * tally.reads[e] / pieces.depth[k], max(deepest, pieces.target[k])
    return lowest, highest, level, deepest


# The tails of a rank sum with a few large ties take fifty times as long. So a tie is cut into parts of at most this
# share of the values that are not 0, unless that would add more than the second share to the sum's variance.
_LARGEST_PART, _MOST_VARIANCE_ADDED = 1 / 48, 0.003


@helper
def _rank(
    cells: Floats, lowest: int, highest: int, sizes: tuple[int, int], n_values: int, ties: Ints
) -> tuple[int, int]:
    """Write one block's ties from the top down, and empty its whole `cells`. Returns their number, and a's rank sum."""
    (left_a, left_b), n_ties, rank_sum = sizes, 0, 0
    n, longest = float(left_a + left_b), max(int(_LARGEST_PART * n_values), 1)
    largest_cut, favours_a = _MOST_VARIANCE_ADDED * (n**3 - (n - n_values) ** 3), left_a > left_b
    for own in range(highest, lowest - 1, -1):
        n_a, size = int(cells[0, own]), int(cells[0, own] + cells[1, own])
        if size == 0:
            continue
        cells[0, own] = cells[1, own] = 0.0
        length, done, done_a = size if float(size) ** 3 > largest_cut else longest, 0, 0
        while done < size:  # each part has the groups in the same proportion, and halves go to each in turn
            part = min(length, size - done)
            whole, rest = divmod(n_a * (done + part), size)
            part_a = whole + (2 * rest > size or (2 * rest == size and favours_a)) - done_a
            favours_a ^= 2 * rest == size
            done, done_a, left_a, left_b = done + part, done_a + part_a, left_a - part_a, left_b - part + part_a
            rank_sum += part_a * (2 * (left_a + left_b) + part + 1)
            ties[n_ties], n_ties = part, n_ties + 1
    ties[n_ties] = left_a + left_b
    return n_ties + (left_a + left_b > 0), rank_sum + left_a * (left_a + left_b + 1)


@helper
def _round(cells: Floats, classes: tuple[int, int], most: int, owed: float, phase: float) -> tuple[int, float]:
    """Make whole cells of one group of a block. Returns their number, and the fraction that is left for later blocks.

    They sit at evenly spaced quantiles of the classes, and `phase` says where those begin.
    """
    (lowest, highest), expected = classes, 0.0
    for own in range(lowest, highest + 1):
        expected += cells[own]
    if expected == 0:
        return 0, owed
    total = min(int(expected + owed + 0.5), most)
    scale, running, given = total / expected, phase, 0
    for own in range(highest, lowest - 1, -1):
        if cells[own] > 0:
            running += cells[own] * scale
            cells[own] = int(running) - given
            given = int(running)
    return given, owed + expected - given


@kernel
def _fill(tally: SlotCounts, in_a: Ints, in_b: Ints, pairing: Pairing, cells: Floats, out: MatchedTable) -> int:
    """Returns how many genes were done before the room for ties ran out."""
    (ties, tie_starts), sizes, start = out.ties, pairing.sizes, 0
    n_blocks, of_a, of_b = sizes.shape[1], cells[0], cells[1]
    for gene in range(len(out.sums)):
        # Rounding each block alone would drop the rare genes.
        e, end, owed_a, owed_b = tally.starts[gene], tally.starts[gene + 1], 0.0, 0.0
        for b in range(n_blocks):
            first = e
            while e < end and pairing.block_of_slot[tally.slot[e]] <= b:
                e += 1
            low_a, high_a, out.levels[gene, 0, b], deep_a = _add_side(tally, (first, e), in_a, pairing.a, of_a)
            low_b, high_b, out.levels[gene, 1, b], deep_b = _add_side(tally, (first, e), in_b, pairing.b, of_b)
            out.least[gene] = min(out.least[gene], 1 / max(deep_a, deep_b, 1.0))
            # With one phase for all, a block of three cells would always get the same quantiles, which is a bias.
            phase = (0.5 + GOLDEN * b) % 1
            out.detected[gene, 0, b], owed_a = _round(of_a, (low_a, high_a), sizes[0, b], owed_a, phase)
            out.detected[gene, 1, b], owed_b = _round(of_b, (low_b, high_b), sizes[1, b], owed_b, phase)

            lowest, highest = min(low_a, low_b), max(high_a, high_b)
            if start + max(highest - lowest, 0) + 2 / _LARGEST_PART + 3 > len(ties):
                return gene
            n_values = out.detected[gene, 0, b] + out.detected[gene, 1, b]
            n_ties, rank_sum = _rank(cells, lowest, highest, (sizes[0, b], sizes[1, b]), n_values, ties[start:])
            for i in range(n_ties // 2):  # they are to ascend
                ties[start + i], ties[start + n_ties - 1 - i] = ties[start + n_ties - 1 - i], ties[start + i]
            out.sums[gene] += rank_sum
            start = tie_starts[gene * n_blocks + b + 1] = start + n_ties
    return len(out.sums)


def table(tally: SlotCounts, in_a: Ints, in_b: Ints, pairing: Pairing) -> MatchedTable:
    """`in_a` and `in_b` are each group's cells in each entry of the tally."""
    n_genes, n_blocks = len(tally.starts) - 1, pairing.sizes.shape[1]
    room = 4 * len(tally.slot) + n_genes * (n_blocks + 100) + 1000
    while True:
        out = MatchedTable(
            ties=Ties(np.empty(room, np.int32), np.zeros(n_genes * n_blocks + 1, np.int64)),
            sums=np.zeros(n_genes, np.int64),
            detected=np.zeros((n_genes, 2, n_blocks), np.int64),
            levels=np.zeros((n_genes, 2, n_blocks)),
            least=np.ones(n_genes),
        )
        if _fill(tally, in_a, in_b, pairing, np.zeros((2, 2 * _MIDDLE)), out) == n_genes:
            return out
        room *= 4
