"""Which cells a comparison sets against which."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from discfdr._types import Ints, Mask


@dataclass(frozen=True)
class Contrast:
    """The arrays are per unit: a set of cells that share all labels, or a single row."""

    group: int
    name: str
    is_compared: Mask
    """Whether the unit is of the group or its reference."""
    side: Ints
    """0 for the group, 1 for its reference, -1 for a unit that takes no part."""
    stratum: Ints
    """Numbered from 0 among the strata that hold both sides."""
    replicate: Ints
    """Units of one side and stratum are summed if they share this number."""

    @property
    def n_strata(self) -> int:
        return int(self.stratum[self.side >= 0].max()) + 1

    @cached_property
    def part(self) -> Ints:
        """Side and stratum as one number, with the group's strata first; -1 for a unit that takes no part."""
        return np.where(self.side >= 0, self.side * self.n_strata + self.stratum, -1)

    @cached_property
    def columns(self) -> tuple[Ints, Ints]:
        """Each unit's count column or -1, and each column's first unit. They go by side, then stratum, then unit."""
        used = np.flatnonzero(self.side >= 0)
        keys = self.part[used] * (self.replicate.max() + 1) + self.replicate[used]
        _, firsts, codes = np.unique(keys, return_index=True, return_inverse=True)
        order = np.lexsort((firsts, self.part[used][firsts]))
        column = np.full(len(self.side), -1)
        column[used] = np.argsort(order)[codes]
        return column, used[firsts[order]]
