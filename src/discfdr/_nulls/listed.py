"""Supports from elsewhere: listed point by point, or continuous."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from discfdr._nulls.syntax import REAL, WORD, Syntax, list_of, read_list, write_list
from discfdr._nulls.tabulated import Null
from discfdr._types import Floats

CONTINUOUS = Syntax("uniform", sided=False)
APPROXIMATE = Syntax("approximate", sided=False, law=WORD)
"""A distribution so fine that its p-values count as continuous, and are approximate."""


@dataclass(frozen=True, eq=False)
class ListedNull(Null):
    syntax = Syntax("points", sided=False, p=list_of(REAL))

    points: Floats

    def __post_init__(self) -> None:
        if self.points[0] < 0 or self.points[-1] != 1 or (np.diff(self.points) <= 0).any():
            raise ValueError("its points must rise within [0, 1] and end at 1")

    @classmethod
    def read(cls, *fields: str) -> Self:
        return cls(np.array(read_list(fields[0], float)) + 0.0)  # adding 0 turns -0 into 0

    @property
    def text(self) -> str:
        return self.syntax.write(write_list(self.points.tolist()))

    @property
    def size(self) -> int:
        return len(self.points)

    def support(self) -> Floats:
        return self.points
