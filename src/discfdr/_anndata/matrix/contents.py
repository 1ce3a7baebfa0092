"""What kind of values a matrix holds, how deep its cells are, and how to read it as counts."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from discfdr._anndata.depth.thinning import random_keys
from discfdr._anndata.matrix.chunks import Chunk
from discfdr._anndata.matrix.recovery import Recovery, likely_bases
from discfdr._anndata.matrix.source import Source
from discfdr._anndata.matrix.survey import Survey
from discfdr._errors import shown
from discfdr._types import Floats, Ints, Mask

Kind = Literal["counts", "fractional counts", "normalised", "signed"]
Needs = Literal["nothing", "base", "depths"]

# So many genes are taken for all of them, and not for a selection such as the highly variable ones.
_WHOLE_TRANSCRIPTOME = 8000
# Cells were scaled to a few totals if those fall into this few bins, with this many cells to a bin.
_BIN_WIDTH, _MOST_BINS, _CELLS_PER_BIN = 1e-4, 200, 4
# Normalising leaves hardly a whole value; estimating counts, or correcting some of them, leaves many.
_WHOLE_IN_FRACTIONAL = 0.2
# A cell's total of counts grows at least in proportion to its number of genes. One of normalised values does not.
_SLOPE_OF_COUNTS, _DENSEST_FOR_SLOPE = 0.9, 0.7


@dataclass(frozen=True, kw_only=True)
class Contents:
    survey: Survey
    kind: Kind
    log_base: float | None = None
    depths: Floats
    """In proportion to each cell's number of reads, as far as the values tell."""
    depths_from: Literal["totals", "scaling", "detection"] = "totals"
    counts: Source | None = None
    """The matrix as whole counts, if they can be had."""
    n_ones: Ints | None = None
    """For each gene, its counts of 1."""
    scaled_totals: Floats | None = None
    """The totals to which the cells were scaled."""
    odd_cell: object = None
    """One whose counts could not be recovered."""

    def whole_counts(self, source: Source) -> Source:
        if self.counts is None:
            raise ValueError(
                f"match_depth needs counts, and they cannot be recovered from {source.name}: the values of cell "
                f"{shown(self.odd_cell)} are not whole multiples of its smallest, with or without a logarithm. "
                "Pass the counts from before normalising with layer=."
            )
        return self.counts


def read_contents(source: Source, used: Mask, *, needs: Needs) -> Contents:
    """Normalised values take a second pass for their depths, and for a base that their smallest do not show."""
    survey = Survey.of(source, used)
    tally = survey.tally
    unknown = Contents(survey=survey, kind="normalised", depths=tally.n_detected * 1.0, depths_from="detection")
    if tally.smallest.min(initial=0) < 0:
        return replace(unknown, kind="signed")
    if survey.share_whole == 1:
        return Contents(survey=survey, kind="counts", depths=tally.totals, counts=source, n_ones=tally.n_ones)
    bases, is_clear = likely_bases(source, survey)
    if needs == "nothing" or (needs == "base" and is_clear):
        return replace(unknown, log_base=bases[0])
    failed = []
    for base in bases:
        recovery = Recovery.of(source, survey, used, base)
        if recovery.succeeded(survey.n_rows):
            return _recovered(source, survey, recovery)
        failed.append(recovery)
    scaled = [recovery.base for recovery in failed if _are_few(recovery.totals)]
    if not (scaled or is_clear or (source.noted_base and bases[0])) and _look_like_counts(survey):
        keys = random_keys(source.cells, 0), random_keys(source.genes, 0)
        rounded = replace(source, convert=partial(_rounded_at_random, *keys))
        return Contents(survey=survey, kind="fractional counts", depths=tally.totals, counts=rounded)
    return replace(unknown, log_base=(scaled or bases)[0], odd_cell=source.cells[failed[0].is_odd.argmax()])


def _recovered(source: Source, survey: Survey, recovery: Recovery) -> Contents:
    """The recovered counts add up to the depth if all genes are there.

    If not, a read is worth less in a deeper cell, provided that all cells were scaled to one total.
    """
    is_scaled = bool((recovery.worth != 1).any())
    has_targets = is_scaled and _are_few(recovery.totals)
    is_whole = has_targets or not is_scaled or len(source.genes) >= _WHOLE_TRANSCRIPTOME
    return Contents(
        survey=survey,
        kind="normalised",
        log_base=recovery.base,
        depths=np.rint(recovery.totals / recovery.worth) if is_whole else 1 / recovery.worth,
        depths_from="totals" if is_whole else "scaling",
        counts=recovery.counts(source),
        n_ones=recovery.n_ones,
        scaled_totals=recovery.totals if has_targets else None,
    )


def _are_few(totals: Floats) -> bool:
    bins = np.rint(np.log(totals[totals > 0]) / _BIN_WIDTH)
    return len(np.unique(bins)) <= np.clip(len(bins) // _CELLS_PER_BIN, 2, _MOST_BINS) < len(bins)


def _look_like_counts(survey: Survey) -> bool:
    if survey.share_whole > _WHOLE_IN_FRACTIONAL:
        return True
    genes, totals = (np.log(x[survey.tally.n_detected > 0]) for x in (survey.tally.n_detected, survey.tally.totals))
    if survey.detection.mean() > _DENSEST_FOR_SLOPE or not np.ptp(genes):
        return False
    return np.polyfit(genes, totals, 1)[0] > _SLOPE_OF_COUNTS


def _rounded_at_random(cell_keys: Ints, gene_keys: Ints, chunk: Chunk) -> Chunk:
    """Up or down, so that the mean stays: plain rounding would lose more of a shallow cell."""
    cells, genes = chunk.coordinates()
    uniform = pd.util.hash_array(cell_keys[chunk.cells][cells] + gene_keys[chunk.genes][genes]) * 2.0**-64
    rounded = chunk.with_values(np.floor(chunk.values.data + uniform))
    rounded.values.eliminate_zeros()
    return rounded
