"""The estimated FDR of rejecting every p-value up to a cutoff (Bancroft & Nettleton 2009, §3.3)."""

import numpy as np

from discfdr._fdr import cdf
from discfdr._fdr.family import Family
from discfdr._types import Floats, Numbers


def fdr_at(family: Family, cutoffs: Floats, pi0: float, discrete: bool) -> list[Numbers]:
    """The discoveries, expected false discoveries, FDR and q-value at each cutoff."""
    # Between observed p-values the estimate only rises, so the least one is at a cutoff or a p-value.
    grid = np.union1d(cutoffs, family.ranking.pvalues if family.m else [])
    discoveries = family.ranking.n_at_most(grid) if family.m else np.zeros(len(grid), np.int64)
    expected = pi0 * (cdf.expected_hits(family, grid) if discrete and family.m else family.m * grid)
    fdr = np.minimum(expected / np.maximum(discoveries, 1), 1)
    qvalue = np.minimum.accumulate(fdr[::-1])[::-1]
    at = np.searchsorted(grid, cutoffs)
    return [discoveries[at], expected[at], fdr[at], qvalue[at]]
