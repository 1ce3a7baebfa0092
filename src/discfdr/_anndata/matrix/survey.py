"""One pass over a matrix: the sums and smallest values from which `contents` tells what it holds."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from discfdr._anndata.matrix.chunks import Chunk
from discfdr._anndata.matrix.source import Source
from discfdr._jit import kernel
from discfdr._types import Floats, Ints, Mask


class NonzeroStatistics(NamedTuple):
    """Of the values that are not 0. The first four arrays are per cell, the others per gene."""

    totals: Floats
    n_detected: Ints
    smallest: Floats
    """Infinite if there is none."""
    second_smallest: Floats
    n_values: Ints
    n_whole: Ints
    n_ones: Ints

    @classmethod
    def empty(cls, n_cells: int, n_genes: int) -> Self:
        (smallest, second), (values, whole, ones) = np.full((2, n_cells), np.inf), np.zeros((3, n_genes), np.int64)
        return cls(np.zeros(n_cells), np.zeros(n_cells, np.int64), smallest, second, values, whole, ones)


@kernel
def _count(lines: tuple[Ints, Ints, bool], data: Floats, out: NonzeroStatistics) -> None:
    starts, positions, by_cell = lines
    totals, n_detected, smallest, second_smallest, n_values, n_whole, n_ones = out
    for line in range(len(starts) - 1):
        for i in range(starts[line], starts[line + 1]):
            (cell, gene), value = (line, positions[i] + 0) if by_cell else (positions[i] + 0, line), data[i]
            totals[cell] += value
            n_detected[cell] += 1
            if value < second_smallest[cell] and value != smallest[cell]:
                smallest[cell], second_smallest[cell] = min(value, smallest[cell]), max(value, smallest[cell])
            n_values[gene] += 1
            n_whole[gene] += value == np.floor(value)
            n_ones[gene] += value == 1


def _tally(chunk: Chunk) -> tuple[slice, slice, NonzeroStatistics, float]:
    tally = NonzeroStatistics.empty(*chunk.values.shape)
    _count(chunk.lines(), chunk.values.data, tally)
    return chunk.cells, chunk.genes, tally, chunk.values.data.max(initial=0)


@dataclass(frozen=True)
class Survey:
    tally: NonzeroStatistics
    largest: float
    n_rows: int

    @classmethod
    def of(cls, source: Source, used: Mask) -> Self:
        whole, largest = NonzeroStatistics.empty(len(used), len(source.genes)), 0.0
        for cells, genes, part, high in source.map(_tally, used, "reading"):
            whole.totals[cells] += part.totals
            whole.n_detected[cells] += part.n_detected
            lows = np.array([whole.smallest[cells], whole.second_smallest[cells], part.smallest, part.second_smallest])
            whole.smallest[cells] = lows.min(axis=0)
            whole.second_smallest[cells] = lows.min(axis=0, where=lows > lows.min(axis=0), initial=np.inf)
            whole.n_values[genes] += part.n_values
            whole.n_whole[genes] += part.n_whole
            whole.n_ones[genes] += part.n_ones
            largest = max(largest, high)
        return cls(whole, largest, int(used.sum()))

    @property
    def share_whole(self) -> float:
        n_values = self.tally.n_values.sum()
        return self.tally.n_whole.sum() / n_values if n_values else 1.0

    @property
    def detection(self) -> Floats:
        """For each gene that any row shows, the share of the rows that do."""
        return self.tally.n_values[self.tally.n_values > 0] / max(self.n_rows, 1)
