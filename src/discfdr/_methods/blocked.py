"""What `negbinom` and `betabinom` share: the step from a row's blocks to its p-value."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from discfdr._errors import ItemError
from discfdr._nulls import scores
from discfdr._nulls.replicates import block_sums
from discfdr._nulls.replicates.averaged import MOST_WEIGHT, AveragedDistribution, AveragedNulls, may_underflow
from discfdr._nulls.replicates.block_sums import Blocks
from discfdr._nulls.testing import TestResult, approximated, evaluate, merge
from discfdr._parallel import map_rows
from discfdr._types import Floats, Ints, Mask, Numbers

# A few milliseconds of work.
_BLOCKS_PER_TASK = 2**10
# A weighted sum has a finer distribution than a single block, so it counts as continuous sooner.
_LAST_DISCRETE_STEP, _FIRST_SMOOTH_STEP = 50, 70


@dataclass(frozen=True, kw_only=True)
class BlockSum:
    """A weighted sum of the blocks' outcomes, each counted from its lowest. The arrays are rows by blocks."""

    outcomes: Ints
    steps: Ints
    """The highest possible outcomes."""
    weights: Floats
    """Those of the score test. In a plain sum, the deepest block would decide alone."""
    deviations: Floats
    """Of the weighted outcomes, up to a factor for each row."""

    def test(self, distributions: "BlockDistributions", exactness: Floats, alternative: str) -> TestResult:
        """A row of exactness 1 gets its tabulated distribution. The others count as continuous, and get a direction.

        Between 0 and 1, their log p-value is a mixture of the tabulated one and that from the tails.
        """
        is_discrete = exactness == 1
        wide = np.flatnonzero(~is_discrete)
        upper, lower = self._log_tails(distributions, wide)
        # The tails of a fine distribution balance, so all two-sided forms are one.
        logs = {"greater": upper, "less": lower}.get(alternative, np.minimum(upper, lower) + np.log(2)).clip(max=0)
        if (between := exactness[wide] > 0).any():
            tabulated, share = self._tabulated(distributions, wide[between], alternative), exactness[wide[between]]
            logs[:, between] += share * (np.log([tabulated.pvalue, tabulated.min_pvalue]) - logs[:, between])
        direction = np.full(len(is_discrete), np.nan)
        direction[wide] = np.sign(lower[0] - upper[0])
        discrete = self._tabulated(distributions, np.flatnonzero(is_discrete), alternative)
        continuous = approximated(distributions.name, logs[0], logs.min(axis=0))
        statistic = np.full(len(is_discrete), np.nan)
        statistic[wide] = scores.of_tails(upper[0], lower[0])
        return replace(merge(discrete, continuous, is_discrete), direction=direction, statistic=statistic)

    def with_mid_scores(
        self, tested: TestResult, distributions: "BlockDistributions", exactness: Floats, is_high: Mask
    ) -> TestResult:
        """`test` scores only the tails. This adds the part of the tabulated distributions, from their mid-p-values."""
        assert tested.statistic is not None
        rows, statistic = np.flatnonzero(exactness > 0), np.where(exactness == 1, 0.0, tested.statistic)
        whole = _whole_weights(self.weights[rows])

        def one_sided(own: Ints, sums: Numbers, alternative: str) -> TestResult:
            return evaluate(*self._nulls(distributions, rows[own], whole[own], alternative), sums, None)

        observed, highest = ((outcomes[rows] * whole).sum(axis=1) for outcomes in (self.outcomes, self.steps))
        tabulated = scores.of_mid_pvalues(one_sided, observed, highest, is_high[rows])
        statistic[rows] += exactness[rows] * (tabulated - statistic[rows])
        return replace(tested, statistic=statistic)

    def rounding(self) -> Floats:
        """The factors by which a tabulated distribution, with its whole numbers, changes the weights."""
        whole = _whole_weights(self.weights)
        scaled = whole / whole.max(axis=1, keepdims=True) * self.weights.max(axis=1, keepdims=True)
        return np.divide(scaled, self.weights, out=np.ones(whole.shape), where=self.weights > 0)

    def _tabulated(self, distributions: "BlockDistributions", rows: Ints, alternative: str) -> TestResult:
        whole = _whole_weights(self.weights[rows])
        nulls, codes = self._nulls(distributions, rows, whole, alternative)
        return evaluate(nulls, codes, (self.outcomes[rows] * whole).sum(axis=1), None)

    @staticmethod
    def _nulls(
        distributions: "BlockDistributions", rows: Ints, whole: Ints, alternative: str
    ) -> tuple[AveragedNulls, Ints]:
        try:
            return AveragedNulls.distinct(
                distributions.tabulated, alternative, list(distributions.of_tabulated_rows(rows, whole).T)
            )
        except ItemError as error:
            raise ItemError(rows[error.position], error.problem) from None

    def _log_tails(self, distributions: "BlockDistributions", rows: Ints) -> tuple[Floats, Floats]:
        """The upper and the lower one: each as observed, and at its smallest."""
        tails, n_blocks = np.full((len(rows), block_sums.N_TAILS), -np.inf), self.outcomes.shape[1]

        def work(part: slice) -> None:
            own = rows[part]
            parameters = np.ascontiguousarray(distributions.of_rows(own, self.deviations[own]), float)
            observed = np.ascontiguousarray(self.outcomes[own], float)
            distributions.log_tails(parameters, observed, Blocks.allocate(n_blocks), tails[part])

        map_rows(work, len(rows), _BLOCKS_PER_TASK // n_blocks, "testing")
        tails[~self.outcomes[rows].any(axis=1), block_sums.UPPER] = 0
        tails[(self.outcomes[rows] == self.steps[rows]).all(axis=1), block_sums.LOWER] = 0
        return tails.T[[block_sums.UPPER, block_sums.LEAST_UPPER]], tails.T[[block_sums.LOWER, block_sums.LEAST_LOWER]]


@dataclass(frozen=True)
class BlockDistributions:
    """One test's distributions for a `BlockSum`."""

    name: str
    tabulated: AveragedDistribution
    log_tails: Callable[[Floats, Floats, Blocks, Floats], None]
    of_rows: Callable[[Ints, np.ndarray], Floats]
    """The parameters of these rows with these weights."""
    of_tabulated_rows: Callable[[Ints, np.ndarray], Floats]
    """The same for the tabulated distribution, with whole weights, and parameters that are stored as text."""


def exactness_in_blocks(depth_a: Numbers, depth_b: Numbers, steps: Ints) -> Floats:
    """The tabulated sum and the sum of normal scores are two statistics, so one gives way to the other gradually."""
    share = np.interp(steps.sum(axis=1), [_LAST_DISCRETE_STEP, _FIRST_SMOOTH_STEP], [1, 0])
    return share * ~may_underflow(depth_a, depth_b, steps)


def _whole_weights(weights: Floats) -> Ints:
    """Small whole numbers in about these proportions. A block without weight has one outcome, so any number does."""
    whole = np.rint(MOST_WEIGHT * weights / weights.max(axis=1, keepdims=True, initial=1e-300)).astype(int)
    whole = np.maximum(whole, weights > 0)
    return np.maximum(whole // np.maximum(np.gcd.reduce(whole, axis=1, keepdims=True), 1), 1)
