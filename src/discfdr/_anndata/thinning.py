"""Bringing counts down to a lower depth: each read is kept with the same chance."""

import math
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from discfdr._anndata.chunks import Chunk
from discfdr._anndata.contrast import Contrast
from discfdr._anndata.extract import Source
from discfdr._jit import kernel
from discfdr._nulls.subsets import log_choose
from discfdr._types import Floats, Ints

# A larger count is as surely detected after thinning.
_COUNT_BITS = 24


def random_keys(names: pd.Index, seed: int) -> Ints:
    """A draw depends on the names of its cell and gene, and so not on their order or on the chunks."""
    codes = pd.factorize(names, use_na_sentinel=False)[0]
    parts = {"name": names.astype(str), "repeat": pd.Series(codes).groupby(codes).cumcount().to_numpy(), "seed": seed}
    return pd.util.hash_pandas_object(pd.DataFrame(parts), index=False).to_numpy(copy=True)


@kernel
def thinned(count: float, share: float, cell_key: np.uint64, gene_key: np.uint64) -> float:
    """A binomial draw, by inversion from the mode outward."""
    if share == 1 or count == 0:
        return count
    z = cell_key + gene_key * np.uint64(0x9E3779B97F4A7C15)  # mixed as in SplitMix64
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    left = ((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53
    if count == 1:
        return 1.0 if left < share else 0.0
    low = high = np.floor((count + 1) * share) if count > 12 else 0.0
    odds = share / (1 - share)
    if count > 12:
        below = above = math.exp(log_choose(int(count), int(low)) + low * math.log(odds) + count * math.log1p(-share))
    else:
        below = above = (1 - share) ** int(count)
    left -= above
    while left > 0 and above + below > 1e-30:
        above, high = above * (count - high) / (high + 1) * odds if high < count else 0.0, min(high + 1, count)
        if (left := left - above) <= 0:
            break
        below, low = below * low / (count - low + 1) / odds, max(low - 1, 0.0)
        if (left := left - below) <= 0:
            return low
    return high if left <= 0 else np.floor(count * share)


@kernel
def _thin_table(counts: Ints, shares: Floats, sample_keys: Ints, gene_keys: Ints) -> None:
    for gene in range(counts.shape[0]):
        for sample in range(counts.shape[1]):
            count = float(counts[gene, sample])
            counts[gene, sample] = thinned(count, shares[sample], sample_keys[sample], gene_keys[gene])


def thin_table(counts: pd.DataFrame, shares: Floats, seed: int) -> pd.DataFrame:
    """For genes by samples, with a share for each sample."""
    values = np.array(counts.to_numpy(), order="C")
    _thin_table(values, shares, random_keys(counts.columns, seed), random_keys(counts.index, 0))
    return pd.DataFrame(values, counts.index, counts.columns)


def _repeated_reads(unit_of_cell: Ints, n_genes: int, chunk: Chunk) -> tuple[Ints, Ints]:
    (cells, genes), several = chunk.coordinates(), np.flatnonzero(chunk.values.data > 1)
    counts = np.minimum(chunk.values.data[several], 2**_COUNT_BITS - 1).astype(np.int64)
    places = unit_of_cell[chunk.cells][cells[several]] * n_genes + chunk.genes.start + genes[several]
    return np.unique(places << _COUNT_BITS | counts, return_counts=True)


class Detection:
    """The expected number of cells that would still show a gene: a count x does with the chance 1 − (1 − share)ˣ."""

    def __init__(self, source: Source, unit_of_cell: Ints, stratum_of_unit: Ints) -> None:
        n_genes, n_units, self._stratum = len(source.genes), len(stratum_of_unit), stratum_of_unit
        found = source.map(partial(_repeated_reads, unit_of_cell, n_genes), unit_of_cell >= 0, "matching depths")
        keys, n_cells = map(np.concatenate, zip(*found, strict=True))
        units, kinds = np.divmod(keys, n_genes << _COUNT_BITS)
        codes, kinds = pd.factorize(kinds, sort=True)
        self._genes, self._counts = np.divmod(kinds, 2**_COUNT_BITS)
        # For each kind, a gene with a count over 1: its cells in each unit, and in each stratum.
        self._by_unit = sparse.csr_array((n_cells, (units, codes)), shape=(n_units, len(kinds)))
        self._by_stratum = sparse.csr_array((n_cells, (stratum_of_unit[units], codes)), shape=(n_units, len(kinds)))

    def _kinds_of(self, units: Ints) -> Ints:
        stratum = self._stratum[units[0]]
        others = np.setdiff1d(np.flatnonzero(self._stratum == stratum), units)
        if len(units) <= len(others):
            return self._by_unit[units].sum(axis=0)
        return self._by_stratum[[stratum]].sum(axis=0) - self._by_unit[others].sum(axis=0)

    def thin(self, detected: pd.DataFrame, contrast: Contrast, shares: Floats) -> pd.DataFrame:
        """`detected` has a column for each `Contrast.cell`."""
        expected = detected.to_numpy() * shares
        for cell in np.flatnonzero(shares < 1):
            gains = -np.expm1(self._counts * np.log1p(-shares[cell])) - shares[cell]
            gains *= self._kinds_of(np.flatnonzero(contrast.cell == cell))
            expected[:, cell] += np.bincount(self._genes, gains, len(expected))
        # Rounding each stratum alone would add up its errors, which for rare genes all go one way.
        running = np.rint(np.cumsum(expected.reshape(len(expected), 2, -1), axis=2))
        rounded = np.diff(running, axis=2, prepend=0).reshape(expected.shape).astype(np.int64)
        return pd.DataFrame(np.minimum(rounded, detected.to_numpy()), detected.index, detected.columns)
