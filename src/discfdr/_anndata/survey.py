"""What kind of values a matrix holds, how deep its cells are, and the counts behind normalised values."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from discfdr._anndata.chunks import Chunk
from discfdr._anndata.extract import Source
from discfdr._errors import shown
from discfdr._jit import kernel
from discfdr._types import Floats, Ints, Mask

# The logarithm of a normalised count is hardly ever larger.
_LARGEST_LOG = 30
# A cell's smallest count is 1, or in a small panel of genes up to this.
_LARGEST_LEAST_COUNT = 4
_SHARE_OF_ODD_CELLS = 0.01


@kernel
def _describe(lines: tuple[Ints, Ints, bool], data: Floats, cells: Floats, n_values: Ints) -> tuple[bool, float]:
    """Add to each cell's sum, number and minimum, and each gene's number. Are all values whole, and the largest?"""
    (starts, positions, by_cell), whole, largest = lines, True, 0.0
    for line in range(len(starts) - 1):
        for i in range(starts[line], starts[line + 1]):
            cell, gene = (line, positions[i] + 0) if by_cell else (positions[i] + 0, line)
            cells[cell, 0], cells[cell, 1] = cells[cell, 0] + data[i], cells[cell, 1] + 1
            cells[cell, 2], largest = min(cells[cell, 2], data[i]), max(largest, data[i])
            n_values[gene] += 1
            whole &= data[i] == np.floor(data[i])
    return whole, largest


def _describe_chunk(chunk: Chunk) -> tuple[slice, slice, Floats, Ints, tuple[bool, float]]:
    cells, n_values = np.tile([0, 0, np.inf], (chunk.values.shape[0], 1)), np.zeros(chunk.values.shape[1], np.int64)
    return chunk.cells, chunk.genes, cells, n_values, _describe(chunk.lines(), chunk.values.data, cells, n_values)


def unlogged(values: Floats, log_scale: float) -> Floats:
    return np.expm1(values * log_scale) if log_scale else values


@dataclass(frozen=True)
class Survey:
    """The first three arrays are per cell."""

    totals: Floats
    n_detected: Floats
    smallest: Floats
    """Infinite for a cell without a positive value."""
    n_values: Ints
    """Per gene."""
    are_counts: bool
    log_scale: float
    """The likely natural logarithm of the base of log(1 + x); 0 for values that are no logarithms."""

    @classmethod
    def of(cls, source: Source, used: Mask) -> Self:
        cells, n_values = np.tile([0, 0, np.inf], (len(used), 1)), np.zeros(len(source.genes), np.int64)
        are_counts, largest = True, 0.0
        for rows, genes, own, numbers, (whole, high) in source.map(_describe_chunk, used, "reading"):
            cells[rows, :2] += own[:, :2]
            cells[rows, 2] = np.minimum(cells[rows, 2], own[:, 2])
            n_values[genes] += numbers
            are_counts, largest = are_counts and whole, max(largest, high)
        log_scale = 0.0 if are_counts or largest > _LARGEST_LOG else math.log(source.log_base)
        return cls(cells[:, 0], cells[:, 1], cells[:, 2], n_values, are_counts, log_scale)

    def likely_depths(self) -> Floats:
        """Good enough for a warning, without another look at the matrix."""
        if self.are_counts:
            return self.totals
        units = unlogged(self.smallest, self.log_scale)
        return self.n_detected if _are_single_reads(units) else 1 / units


def _are_single_reads(units: Floats) -> bool:
    """Whether the counts were never scaled, so that a read's value tells nothing of the depth."""
    return bool((np.abs(units - 1) < 0.005).sum() >= 0.9 * (units < np.inf).sum())


@kernel
def _mark_misfits(cells: Ints, multiples: Floats, misfits: Ints) -> None:
    """Set bit d − 1 of a cell if a value is no whole count when its smallest one stands for d reads."""
    for i in range(len(cells)):
        for d in range(1, _LARGEST_LEAST_COUNT + 1):
            count = d * multiples[i]
            if abs(count - np.rint(count)) > 0.01 + 0.005 * count:  # values are often stored with three decimals
                misfits[cells[i]] |= 1 << (d - 1)


def _fit_chunk(units: Floats, log_scale: float, chunk: Chunk) -> tuple[slice, Ints, Floats]:
    cells, n_cells = chunk.coordinates()[0].astype(np.int64), chunk.values.shape[0]
    values, misfits = unlogged(chunk.values.data, log_scale), np.zeros(n_cells, np.int64)
    _mark_misfits(cells, values / units[chunk.cells][cells], misfits)
    return chunk.cells, misfits, np.bincount(cells, values, n_cells).astype(float)


def _to_counts(units: Floats, log_scale: float, chunk: Chunk) -> Chunk:
    multiples = unlogged(chunk.values.data, log_scale) / units[chunk.cells][chunk.coordinates()[0]]
    return chunk.with_values(np.rint(multiples))


def as_counts(source: Source, survey: Survey, used: Mask) -> tuple[Source, Floats]:
    """A source that reads as counts, and numbers in proportion to its cells' depths.

    A normalised cell's values are whole multiples of what one read is worth, and that is in inverse proportion to its
    depth. Unlike the total, this holds for a subset of the genes too.
    """
    if survey.are_counts:
        return source, survey.totals
    n_allowed, first_odd = _SHARE_OF_ODD_CELLS * np.count_nonzero(used), []
    for log_scale in dict.fromkeys([survey.log_scale, *([math.log(2), 1.0] if survey.log_scale else []), 0.0]):
        units, misfits, totals = (
            unlogged(survey.smallest, log_scale),
            np.zeros(len(used), np.int64),
            np.zeros(len(used)),
        )
        for cells, marks, sums in source.map(partial(_fit_chunk, units, log_scale), used, "recovering counts"):
            misfits[cells] |= marks
            totals[cells] += sums
        least_count = np.log2(~misfits & (misfits + 1)) + 1  # the lowest bit that is not set
        odd = least_count > _LARGEST_LEAST_COUNT
        if np.count_nonzero(odd) <= n_allowed:
            unscaled = _are_single_reads(units)
            units = np.ones(len(units)) if unscaled else units / np.where(odd, 1, least_count)
            return replace(source, convert=partial(_to_counts, units, log_scale)), totals if unscaled else 1 / units
        first_odd.append(source.cells[odd.argmax()])
    raise ValueError(
        f"match_depth needs counts, and they cannot be recovered from {source.name}: the values of cell "
        f"{shown(first_odd[0])} are not whole multiples of its smallest, with or without a logarithm. "
        "Pass raw counts with layer=, or match_depth=False."
    )
