"""The distinct nulls of a table, and the one way to visit their supports: streamed, in batches."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from discfdr._nulls.base import BATCH_SIZE, NullSet, Supports
from discfdr._parallel import map_in_order, split_by_size, with_progress
from discfdr._types import Floats, Ints

Result = TypeVar("Result")

# A long batch is up to this many times the usual size, as long as enough are left to share among threads.
_LONGEST, _FEWEST_LONG_BATCHES = 8, 12


@dataclass(frozen=True)
class Nulls:
    """Sets of nulls end to end, then the continuous null if there is one.

    The order depends on the nulls alone (see `parsing`), so sums over them do not depend on the row order.
    """

    parts: tuple[NullSet, ...]
    continuous: str = ""
    """The text of the continuous null, if there is one."""

    @cached_property
    def _starts(self) -> list[int]:
        return np.cumsum([0, *(len(part.sizes) for part in self.parts)]).tolist()

    def __len__(self) -> int:
        return self._starts[-1] + bool(self.continuous)

    def texts(self) -> list[str]:
        texts: list[str] = []
        for part in self.parts:
            texts += part.texts()
        return [*texts, self.continuous] if self.continuous else texts

    def take(self, positions: Ints) -> Self:
        """The nulls at these ascending positions."""
        if len(positions) == len(self):
            return self
        cuts = np.searchsorted(positions, self._starts)
        parts = tuple(
            part.take(positions[cuts[i] : cuts[i + 1]] - self._starts[i])
            for i, part in enumerate(self.parts)
            if cuts[i] < cuts[i + 1]
        )
        return type(self)(parts, self.continuous if cuts[-1] < len(positions) else "")

    def map_batches(
        self, work: Callable[[NullSet, slice], Result], label: str, *, threads: bool = True, long: bool = False
    ) -> Iterator[Result]:
        """Call ``work(batch, positions)`` on threads for the discrete nulls; yield the results in order.

        `long` is for work that holds no supports, so that a batch need not fit the processor's cache.
        """
        tasks: list[tuple[NullSet, slice]] = []
        sizes: list[int] = []
        for part, start in zip(self.parts, self._starts, strict=False):
            length = np.clip(part.sizes.sum() // (BATCH_SIZE * _FEWEST_LONG_BATCHES), 1, _LONGEST) if long else 1
            runs, run_sizes = split_by_size(part.sizes, BATCH_SIZE * length)
            tasks += [(part.take(run), slice(start + run.start, start + run.stop)) for run in runs]
            sizes += run_sizes
        if not threads:
            return with_progress((work(*task) for task in tasks), len(tasks), label)
        return map_in_order(lambda task: work(*task), tasks, sizes, label)

    def scan(
        self, work: Callable[[Supports, slice], Result], *, floor: float | Floats, continuous_points: Floats
    ) -> Iterator[Result]:
        """Yield ``work(supports, positions)`` for every batch of nulls, in order.

        Points between 0 and `floor` (one value, or one per null) need not be right, which shortens the walks.
        The continuous null poses as a discrete one with the points that matter to the caller.
        """
        floors = np.broadcast_to(floor, len(self))
        yield from self.map_batches(lambda part, at: work(part.supports(floors[at].astype(float)), at), "supports")
        if self.continuous:
            yield work(Supports.of([continuous_points]), slice(len(self) - 1, len(self)))
