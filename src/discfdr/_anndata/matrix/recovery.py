"""The counts behind normalised values. A cell's values are whole multiples of what one of its reads is worth."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from discfdr._anndata.matrix.chunks import Chunk
from discfdr._anndata.matrix.source import Source
from discfdr._anndata.matrix.survey import Survey
from discfdr._jit import kernel
from discfdr._types import Floats, Ints, Mask

# The logarithm of a normalised count is hardly ever larger.
_LARGEST_LOG = 30
_USUAL_BASES = (math.e, 2.0, 10.0)
# A cell's smallest count is 1, or in a small panel of genes up to this.
_LARGEST_LEAST_COUNT = 4
_SHARE_OF_ODD_CELLS = 0.01
# Values are often stored with three decimals, so a count can be this far from whole, and more if it is large.
_ROUNDING, _ROUNDING_PER_READ = 0.01, 0.005
# The values show their base if it fits this many times better than any other.
_CLEARLY_BETTER = 5


def unlogged(values: Floats, base: float | None) -> Floats:
    return np.expm1(values * math.log(base)) if base else values


def likely_bases(source: Source, survey: Survey) -> tuple[list[float | None], bool]:
    """The bases of log(1 + x) to try, with None for no logarithm; and whether the values clearly show the first."""
    if survey.largest > _LARGEST_LOG:
        return [None], False
    bases = list(dict.fromkeys([source.noted_base or math.e, *_USUAL_BASES, None]))
    has_two = survey.tally.second_smallest < np.inf
    if not has_two.any():
        return bases, False
    low, high = survey.tally.smallest[has_two], survey.tally.second_smallest[has_two]
    ratios = np.array([unlogged(high, base) / unlogged(low, base) for base in bases])
    errors = np.median(np.abs(ratios - np.maximum(np.rint(ratios), 2)), axis=1)
    best, runner_up = np.argsort(errors)[:2]
    if errors[best] < min(_ROUNDING, errors[runner_up] / _CLEARLY_BETTER):
        return list(dict.fromkeys([bases[best], *bases])), True
    return bases, False


@kernel
def _check_multiples(
    lines: tuple[Ints, Ints, bool], values: Floats, least: Floats, out: tuple[Ints, Floats, Ints]
) -> None:
    """Set bit d − 1 of a cell's misfits if a value is no whole count when its smallest one stands for d reads."""
    (starts, positions, by_cell), (misfits, totals, n_least) = lines, out
    for line in range(len(starts) - 1):
        for i in range(starts[line], starts[line + 1]):
            cell, gene = (line, positions[i] + 0) if by_cell else (positions[i] + 0, line)
            multiple = values[i] / least[cell]
            totals[cell] += values[i]
            n_least[gene] += multiple < 1 + _ROUNDING
            for d in range(1, _LARGEST_LEAST_COUNT + 1):
                if abs(d * multiple - np.rint(d * multiple)) > _ROUNDING + _ROUNDING_PER_READ * d * multiple:
                    misfits[cell] |= 1 << (d - 1)


def _check_chunk(least: Floats, base: float | None, chunk: Chunk) -> tuple[slice, slice, tuple[Ints, Floats, Ints]]:
    n_cells, n_genes = chunk.values.shape
    out = np.zeros(n_cells, np.int64), np.zeros(n_cells), np.zeros(n_genes, np.int64)
    _check_multiples(chunk.lines(), unlogged(chunk.values.data, base), least[chunk.cells], out)
    return chunk.cells, chunk.genes, out


def _to_counts(worth: Floats, base: float | None, chunk: Chunk) -> Chunk:
    return chunk.with_values(np.rint(unlogged(chunk.values.data, base) / worth[chunk.cells][chunk.coordinates()[0]]))


@dataclass(frozen=True, kw_only=True)
class Recovery:
    """An attempt with one base. The arrays are per cell, but for the last."""

    base: float | None
    worth: Floats
    """Of one read, without the logarithm."""
    totals: Floats
    """Of the values, without the logarithm."""
    is_odd: Mask
    """Whether the values are no whole multiples."""
    n_ones: Ints

    @classmethod
    def of(cls, source: Source, survey: Survey, used: Mask, base: float | None) -> Self:
        least, n_ones = unlogged(survey.tally.smallest, base), np.zeros(len(source.genes), np.int64)
        misfits, totals = np.zeros(len(used), np.int64), np.zeros(len(used))
        for cells, genes, (marks, sums, ones) in source.map(partial(_check_chunk, least, base), used, "recovering"):
            misfits[cells] |= marks
            totals[cells] += sums
            n_ones[genes] += ones
        least_count = np.log2(~misfits & (misfits + 1)) + 1  # the lowest bit that is not set
        is_odd = least_count > _LARGEST_LEAST_COUNT
        worth = np.ones(len(used)) if _were_never_scaled(least) else least / np.where(is_odd, 1, least_count)
        return cls(base=base, worth=worth, totals=totals, is_odd=is_odd, n_ones=n_ones)

    def succeeded(self, n_rows: int) -> bool:
        return bool(self.is_odd.sum() <= _SHARE_OF_ODD_CELLS * n_rows)

    def counts(self, source: Source) -> Source:
        return replace(source, convert=partial(_to_counts, self.worth, self.base))


def _were_never_scaled(least: Floats) -> bool:
    return bool((np.abs(least - 1) < _ROUNDING_PER_READ).sum() >= 0.9 * (least < np.inf).sum())
