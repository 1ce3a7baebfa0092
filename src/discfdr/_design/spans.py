"""The space that some terms span. Designs are judged by it, and not by how their columns are coded."""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from discfdr._design.design import Term
from discfdr._types import Floats, Ints

# A column counts as explained by others if less than this share of its length is left.
LEFT_OVER = 1e-8


def indicators(labels: Ints) -> Floats:
    """A column for each label from 0."""
    return 1.0 * (labels[:, None] == np.arange(labels.max() + 1))


def interaction(factors: Iterable[Floats]) -> Floats:
    """The products of their columns, in every combination."""
    return reduce(lambda a, b: (a[:, None, :] * b[:, :, None]).reshape(len(a), -1), factors)


def within(columns: Floats, block: Ints) -> Floats:
    return columns - pd.DataFrame(columns).groupby(block).transform("mean").to_numpy() if columns.size else columns


def orthonormal(columns: Floats) -> Floats:
    vectors, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, lengths > LEFT_OVER]


class Span(NamedTuple):
    """A level for each block, and further columns. Blocks cost a fit next to nothing."""

    block: Ints
    columns: Floats
    """Orthonormal, and orthogonal to the blocks."""

    @classmethod
    def of(cls, terms: list[Term], n_samples: int) -> "Span":
        """With the factor that has the most levels as blocks."""
        factors = [term for term in terms if term.level is not None]
        largest = max(factors, key=lambda term: term.columns.shape[1], default=None)
        block = np.zeros(n_samples, np.int64) if largest is None else np.asarray(largest.level, np.int64)
        blocks = cls(block, np.zeros((n_samples, 0)))
        columns = np.hstack([blocks.columns, *(term.columns for term in terms if term is not largest)])
        return cls(block, blocks.beyond(columns))

    @property
    def rank(self) -> int:
        return self.block.max() + 1 + self.columns.shape[1]

    def residuals(self, columns: Floats) -> Floats:
        left = within(columns - columns[:1], self.block)
        return left - self.columns @ (self.columns.T @ left)

    def beyond(self, columns: Floats) -> Floats:
        """Orthonormal columns for what it leaves of these, whatever their units."""
        ranges = np.abs(columns - columns[:1]).max(axis=0)
        return orthonormal(self.residuals(columns / np.where(ranges > 0, ranges, 1)))

    def with_most_blocks(self, terms: list[Term]) -> "Span":
        """The same space. Samples that are alike in these terms become a block, if it holds a level for them."""
        if not self.columns.size:
            return self
        cell = np.unique(np.hstack([term.columns for term in terms]), axis=0, return_inverse=True)[1].ravel()
        size, in_block = np.bincount(cell)[cell], np.bincount(self.block)[self.block]
        explained = size**2 * (1 / in_block + (self.columns**2).sum(axis=1))
        labels = np.where(explained > size * (1 - LEFT_OVER), self.block.max() + 1 + cell, self.block)
        blocks = Span(np.unique(labels, return_inverse=True)[1], self.columns[:, :0])
        return Span(blocks.block, orthonormal(within(self.columns, blocks.block)))


def rank_beyond(term: Term, others: list[Term]) -> int:
    """How many dimensions the term adds to the space of the others and the intercept."""
    return Span.of(others, len(term.columns)).beyond(term.columns).shape[1]


def can_tell(tested: Term, others: list[Term]) -> bool:
    return rank_beyond(tested, others) == tested.columns.shape[1] > 0
