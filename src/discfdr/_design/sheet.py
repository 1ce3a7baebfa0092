"""The groups, blocks and samples of one comparison."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from discfdr._errors import listed
from discfdr._nulls.permutations.arrangements import GroupSizes
from discfdr._types import Floats, Ints, Mask
from discfdr._warnings import DesignWarning, warn

NO_REPLICATES = (
    "The design has no residual degrees of freedom. Without replicates the dispersion cannot be estimated. Pass one "
    "from similar data, such as dispersion=0.1; the p-values are then only as good as that guess."
)


def ranks_by_sums(blocks: Ints, values: Floats) -> Ints:
    """An order of the blocks that their labels do not decide. Equal sums go by the sums of squares."""
    return np.argsort(np.lexsort([np.bincount(blocks, values**2), np.bincount(blocks, values)]))


@dataclass(frozen=True, kw_only=True)
class Sheet:
    """The arrays are per *unit*: a column of a frame, or the rows of an AnnData that share all their labels.

    The units of one group, block and sample add up to one *replicate*. A test takes the sheet of the `replicates`.
    """

    group: Ints
    """0 for the group, 1 for its reference, 2 and up for further groups; -1 for a unit that takes no part."""
    block: Ints
    sample: Ints
    names: np.ndarray
    """Of the units' samples, or the labels of the columns."""
    unit_of_row: Ints
    """-1 for a row with a missing label."""
    is_blocked: bool
    title: str = ""
    is_left_out: Mask | bool = False
    """Whether the unit would be compared, if its block had both groups."""

    def without(self, units: Mask) -> Self:
        return replace(self, group=np.where(units, -1, self.group))

    def in_complete_blocks(self) -> Self:
        """A block that lacks one group says nothing about the difference. The others are numbered from 0."""
        complete = np.intersect1d(self.block[self.group == 0], self.block[self.group > 0])
        is_alone = (self.group >= 0) & ~np.isin(self.block, complete)
        return replace(
            self.without(is_alone), block=np.searchsorted(complete, self.block), is_left_out=self.is_left_out | is_alone
        )

    def with_blocks_ordered_by(self, of_row: Floats) -> Self:
        """By each block's sum of these values."""
        ranks = ranks_by_sums(self.of_rows(self.block), of_row[self.rows])
        return replace(self, block=ranks[np.where(self.group >= 0, self.block, 0)])

    def each_row(self, names: np.ndarray) -> Self:
        """With every row as a unit and a sample of its own."""
        rows, units = np.arange(len(names)), self.unit_of_row
        group = np.where(units >= 0, self.group[units], -1)
        is_left_out = (units >= 0) & np.broadcast_to(self.is_left_out, len(self.group))[units]
        return replace(
            self,
            group=group,
            block=self.block[units],
            sample=rows,
            names=names,
            unit_of_row=rows,
            is_left_out=is_left_out,
        )

    @property
    def rows(self) -> Ints:
        """Those that take part."""
        return np.flatnonzero(np.append(self.group, -1)[self.unit_of_row] >= 0)

    def of_rows(self, of_unit: np.ndarray) -> np.ndarray:
        return of_unit[self.unit_of_row[self.rows]]

    @property
    def n_blocks(self) -> int:
        return int(self.block[self.group >= 0].max()) + 1

    @cached_property
    def part(self) -> Ints:
        """Group and block as one number, with the group's blocks first; -1 for a unit that takes no part."""
        return np.where(self.group >= 0, self.group * self.n_blocks + self.block, -1)

    @cached_property
    def replicate(self) -> Ints:
        """Each unit's, or -1. They are numbered by block, then by group, then by sample."""
        used, numbers = self.group >= 0, np.full(len(self.group), -1)
        keys = np.column_stack([self.block, self.group, self.sample])[used]
        numbers[used] = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        return numbers

    @cached_property
    def first_units(self) -> Ints:
        """Of each replicate."""
        numbers, firsts = np.unique(self.replicate, return_index=True)
        return firsts[numbers >= 0]

    @cached_property
    def replicates(self) -> Self:
        """With one unit for each."""
        units = self.first_units
        return replace(
            self,
            group=self.group[units],
            block=self.block[units],
            sample=self.sample[units],
            names=self.names[units],
            unit_of_row=np.append(self.replicate, -1)[self.unit_of_row],
            is_left_out=False,
        )

    def by_replicate(self, of_row: Floats | None = None) -> Floats:
        """Sums; without values, the numbers of rows."""
        return np.bincount(self.of_rows(self.replicate), None if of_row is None else of_row[self.rows]).astype(float)

    @cached_property
    def sizes(self) -> GroupSizes:
        group, block = self.replicates.group, self.replicates.block
        sizes = np.zeros((block.max() + 1, group.max() + 1), int)
        np.add.at(sizes, (block, group), 1)
        return tuple(map(tuple, sizes[sizes.any(axis=1)].tolist()))

    @property
    def is_paired(self) -> bool:
        return self.is_blocked and set(self.sizes) == {(1, 1)}

    @property
    def has_replicates(self) -> bool:
        """More samples than the blocks' levels and one effect take up."""
        return len(self.first_units) > len(self.sizes) + 1

    def for_model(self, *, estimates_dispersion: bool) -> Self:
        """The replicates that a test with a level for each block can use."""
        sheet = self.in_complete_blocks()
        if (sheet.group < 0).all():
            raise ValueError(
                "No block holds samples of both groups, so the two are confounded. A block, or stratum, is one pair or "
                "batch, with its samples of each group. If every donor or batch is in one group only, leave out "
                "blocks= or strata=."
            )
        if np.any(sheet.is_left_out):
            warn(
                f"The sample {listed(self.names[sheet.is_left_out])} is left out: a block with one side only says "
                "nothing of the difference. If the blocks are subjects, regression with (1 | subject) uses all "
                "samples.",
                DesignWarning,
            )
        if estimates_dispersion and not sheet.has_replicates:
            raise ValueError(NO_REPLICATES)
        return sheet.replicates

    # What follows is for a sheet of replicates, whose units are the columns of a table.

    @property
    def labels(self) -> list[Hashable]:
        return list(self.names)

    @cached_property
    def in_a(self) -> Mask:
        return self.group == 0

    @cached_property
    def edges(self) -> Ints:
        """They bound the columns of a and of b in each block."""
        return np.append(0, np.cumsum(self.sizes))

    def by_group(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sums over a and over b in each block, along the last axis."""
        sums = np.add.reduceat(values, self.edges[:-1], axis=-1)
        return sums[..., ::2], sums[..., 1::2]

    def by_block(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.edges[:-1:2], axis=-1)
