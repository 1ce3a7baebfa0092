"""A design as one contrast sees it: its blocks, its other columns, and the tested ones."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from discfdr._design.confounding import check_not_confounded
from discfdr._design.design import DesignError, Term
from discfdr._design.spans import LEFT_OVER, Span, indicators
from discfdr._errors import listed
from discfdr._types import Floats, Ints, Mask
from discfdr._warnings import ReplicateWarning, warn

_MOST_LEVELS_IN_PAIRS = 12
# A sample decides a slope if all others hold only this share of the information: without it, the standard error would
# double. The ends of a curve rest on fewer samples by nature, so the share is smaller for several columns.
_LEAST_LEFT_TO_OTHERS = 0.25


class RandomEffect(NamedTuple):
    subject: Ints
    slope: Floats | None
    """What each subject has a random coefficient of. None stands for its level."""


@dataclass(frozen=True, kw_only=True)
class Model:
    labels: list[Hashable]
    """Of the count columns."""
    term: str
    block: Ints
    others: Floats
    """Orthonormal, and orthogonal to the blocks."""
    tested: Floats
    """What all else leaves of the tested columns. Two levels are 1 apart, and a number spans 1."""
    unit: float
    """That 1 in the user's unit, for the first column."""
    level: Ints | None
    """For a tested factor: 0 for the reference, and −1 for the samples of a level that is not tested."""
    design: Span
    """Of all fixed terms, whichever is tested."""
    comparison: str
    """In words, for the result."""
    random: RandomEffect | None = None

    @classmethod
    def of(cls, labels: list[Hashable], tested: Term, others: list[Term], design: list[Term] | None = None) -> Self:
        """`design` has the same span as the others and the tested term, in the form that all its contrasts share."""
        check_not_confounded(tested, others)
        null, design = Span.of(others, len(labels)).with_most_blocks([tested, *others]), design or [tested, *others]
        if len(labels) <= null.rank + tested.columns.shape[1]:
            widest = max([tested, *others], key=lambda term: term.columns.shape[1])
            raise DesignError(
                "no replicates",
                f"No replicates are left: the design has as many columns as there are samples ({len(labels)}), and "
                f"{widest.name!r} takes {widest.columns.shape[1]}. Add samples, or leave out a term that does not name "
                "subjects." + (f" {widest.name!r} holds {widest.conversion}" if widest.conversion else ""),
            )
        left = null.residuals(tested.columns)
        # Not of the columns themselves, which in an interaction depend on where a number has its zero.
        spans = np.ptp(left, axis=0) if tested.level is None else np.ones(left.shape[1])
        return cls(
            labels=labels,
            term=tested.name,
            block=null.block,
            others=null.columns,
            tested=left / spans,
            unit=float(spans[0]),
            level=tested.level,
            design=Span.of(design, len(labels)).with_most_blocks(design),
            comparison=tested.name,
        )

    @property
    def n_tested(self) -> int:
        return self.tested.shape[1]

    @cached_property
    def group(self) -> Ints | None:
        """As in a `Sheet`, if two levels are compared."""
        if self.level is None or self.n_tested > 1:
            return None
        return np.where(self.level < 0, -1, 1 - self.level)

    @cached_property
    def is_compared(self) -> Mask:
        """False for the samples of other levels, and of blocks in which the tested term does not vary."""
        has_leverage = self._leverage_on_tested > LEFT_OVER
        return has_leverage if self.level is None else has_leverage & (self.level >= 0)

    @cached_property
    def compared_level(self) -> Ints:
        """The level, or for a number its low and its high samples; −1 for a sample that is not compared."""
        return np.where(self.is_compared, self.tested[:, -1] > 0 if self.level is None else self.level, -1)

    @cached_property
    def moved(self) -> Floats:
        """Samples by tested columns: how an effect moves the depths. It is `tested`, up to the other columns."""
        if self.group is None:
            return self.tested
        return np.select([self.group == 0, self.group == 1], [0.5, -0.5], 0.0)[:, None]

    @cached_property
    def contrasts(self) -> Floats:
        """The effects that can be centred, by tested columns. No level of a factor is special.

        Its levels are compared in pairs. Many levels would have too many pairs, so each is compared with their mean.
        """
        if self.level is None:
            return np.eye(self.n_tested)
        levels = np.eye(self.n_tested + 1)[:, 1:]
        if len(levels) > _MOST_LEVELS_IN_PAIRS:
            return levels - levels.mean(axis=0)
        return np.array([second - first for first, second in combinations(levels, 2)])

    def variances_of_one_read(self, log_depths: Floats) -> Floats:
        """Of the `contrasts`, from counting alone."""
        shares = np.exp(log_depths) / np.exp(log_depths).sum()
        columns = np.hstack([self.others, self.tested])
        sums = pd.DataFrame(columns * shares[:, None]).groupby(self.block).sum().to_numpy()
        centred = columns - (sums / np.bincount(self.block, shares)[:, None])[self.block]
        covariance = np.linalg.inv(centred.T @ (centred * shares[:, None]))[-self.n_tested :, -self.n_tested :]
        return ((self.contrasts @ covariance) * self.contrasts).sum(axis=1)

    @cached_property
    def _orthonormal(self) -> Floats:
        """All columns of the design, with the tested ones last."""
        blocks = indicators(self.block) / np.sqrt(np.bincount(self.block))
        return np.hstack([blocks, self.others, np.linalg.qr(self.tested)[0]])

    @cached_property
    def residual_df(self) -> Floats:
        """What the fit leaves to each sample's residual."""
        left = 1 - (self._orthonormal**2).sum(axis=1)
        return np.where(left > LEFT_OVER, left, 0)

    @cached_property
    def _leverage_on_tested(self) -> Floats:
        return (self._orthonormal[:, -self.n_tested :] ** 2).sum(axis=1)

    @cached_property
    def leverage_weights(self) -> Floats:
        """How much each sample's residual tells of the variance of the tested effect; 1 in a balanced design."""
        leverage_weights = np.divide(
            self._leverage_on_tested, self.residual_df, out=np.zeros(len(self.block)), where=self.residual_df > 0
        )
        # Satterthwaite's scale: the weighted residuals get as many degrees of freedom as they are worth.
        overlap = self._orthonormal.T @ (self._orthonormal * leverage_weights[:, None])
        square = (leverage_weights**2 * (2 * self.residual_df - 1)).sum() + (overlap**2).sum()
        return (
            leverage_weights * (leverage_weights @ self.residual_df) / square
            if leverage_weights.max() > LEFT_OVER
            else 0 * leverage_weights
        )

    def check_effect_is_replicated(self) -> None:
        is_alone = (self.residual_df == 0) & (self._leverage_on_tested > LEFT_OVER)
        if self.level is None:
            is_alone |= 1 - self._leverage_on_tested < _LEAST_LEFT_TO_OTHERS / self.n_tested**2
        if not is_alone.any():
            return
        alone = listed(label for label, own in zip(self.labels, is_alone, strict=True) if own)
        subject, remedy = "A tested level", "Merge the level with another, or leave it out."
        if self.level is None:
            subject = "The effect"
            remedy = "Leave it out; or, if one of its numbers is far from the others, test their logarithms or ranks."
        warn(
            f"{subject} of {self.term!r} rests on the single sample {alone}, so a discovery cannot be told from a "
            f"quirk of that sample. {remedy}",
            ReplicateWarning,
        )
