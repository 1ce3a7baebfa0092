"""Cells in bins of depth, and how the bins of a comparison's two groups are paired."""

from typing import NamedTuple

import numpy as np

from discfdr._types import Floats, Ints

BINS_PER_OCTAVE = 8


class Pieces(NamedTuple):
    """The parts into which one group's bins are cut. Those of slot s are from ``starts[s]`` to ``starts[s + 1]``."""

    starts: Ints
    share: Floats
    """Of the bin's cells."""
    depth: Floats
    """Their mean."""
    target: Floats
    """The lower of that and the other group's depth at the same quantile."""
    bin: Ints
    """The target's."""


class Pairing(NamedTuple):
    a: Pieces
    b: Pieces
    block_of_slot: Ints
    """-1 where the stratum lacks a group."""
    sizes: Ints
    """Sides by blocks."""


class Bins:
    """A *slot* is one bin of one stratum. The arguments are per cell, and groups and strata are numbered from 0."""

    def __init__(self, depths: Floats, groups: Ints, strata: Ints) -> None:
        bins = np.floor(BINS_PER_OCTAVE * np.log2(np.maximum(depths, 0.5))).astype(np.int64)
        lowest, n_bins = bins.min(), np.ptp(bins) + 1
        keys = strata * n_bins + (bins - lowest)
        is_taken = np.bincount(keys) > 0
        self.slot_of_cell = (np.cumsum(is_taken) - 1)[keys]
        self._stratum, above_lowest = np.divmod(np.flatnonzero(is_taken), n_bins)
        self._bin, self.n_slots = above_lowest + lowest, len(above_lowest)

        shape, places = (groups.max() + 1, self.n_slots), groups * self.n_slots + self.slot_of_cell
        self._n_cells = np.bincount(places, minlength=shape[0] * shape[1]).reshape(shape)
        self._reads = np.bincount(places, depths, shape[0] * shape[1]).reshape(shape)
        self._all_cells, self._all_reads = self._n_cells.sum(axis=0), self._reads.sum(axis=0)

    def pair(self, group: int, reference: int | None) -> Pairing:
        """By quantile, within each stratum."""
        if reference is None:
            others = self._all_cells - self._n_cells[group], self._all_reads - self._reads[group]
        else:
            others = self._n_cells[reference], self._reads[reference]
        n_cells, reads = np.array([self._n_cells[group], others[0]]), np.array([self._reads[group], others[1]])
        sizes = np.array([np.bincount(self._stratum, own) for own in n_cells], np.int64)
        is_complete = sizes.all(axis=0)
        block = np.where(is_complete, np.cumsum(is_complete) - 1, -1)[self._stratum]
        sizes = sizes[:, is_complete]

        # On one axis for all blocks: block b has the quantiles from b to b + 1.
        slots = [np.flatnonzero((own > 0) & (block >= 0)) for own in n_cells]
        ends = [_quantiles(n_cells[side, own], block[own], sizes[side]) for side, own in enumerate(slots)]
        cuts = np.unique(np.concatenate(ends))
        widths = np.diff(cuts, prepend=0)
        slot = np.array([own[np.searchsorted(own_ends, cuts)] for own, own_ends in zip(slots, ends, strict=True)])

        cells_of_bin = np.take_along_axis(n_cells, slot, axis=1)
        depth = np.take_along_axis(reads, slot, axis=1) / cells_of_bin
        share = widths * sizes[:, block[slot[0]]] / cells_of_bin
        target, lower_bin = depth.min(axis=0), self._bin[slot].min(axis=0)
        a, b = (
            Pieces(
                np.searchsorted(slot[side], np.arange(self.n_slots + 1)),
                share[side].copy(),
                depth[side].copy(),
                target,
                lower_bin,
            )
            for side in (0, 1)
        )
        return Pairing(a, b, block, np.ascontiguousarray(sizes))


def _quantiles(n_cells: Ints, block: Ints, sizes: Ints) -> Floats:
    before_block = np.cumsum(sizes) - sizes
    return block + (np.cumsum(n_cells) - before_block[block]) / sizes[block]
