"""How the depths of a comparison's two groups differ, and which share of each one's reads makes them alike."""

from dataclasses import dataclass

import numpy as np

from discfdr._types import Floats, Ints

# Mean depths differ if their ratio is past the first number and by more than chance, or past the second.
_NOTABLE_RATIO, _GROSS_RATIO = 1.1, 2.0
# The same for the spread: the difference of the mean distances of the log depths from their centre.
_NOTABLE_SPREAD, _GROSS_SPREAD = 0.08, 0.5
_STANDARD_ERRORS = 3
# This share of the mean depth is added before the logarithm, for cells without reads.
_FLOOR = 0.05


@dataclass(frozen=True)
class Depths:
    """Of the cells or samples that take part."""

    depth: Floats
    part: Ints
    """As in `Sheet.part`."""
    n_strata: int

    def kept_shares(self) -> Floats:
        """A cell at some quantile of its group comes down to the other group's depth at that quantile."""
        order = np.lexsort((self.depth, self.part))
        members, shares = np.split(order, np.cumsum(np.bincount(self.part))[:-1]), np.ones(len(order))
        for part, own in enumerate(members):
            depths, others = self.depth[own], self.depth[members[part - self.n_strata]]
            quantiles = (np.searchsorted(depths, depths) + np.searchsorted(depths, depths, "right")) / (2 * len(own))
            wanted = np.interp(quantiles * len(others) - 0.5, np.arange(len(others)), others)
            shares[own] = np.divide(wanted, depths, out=np.ones(len(own)), where=wanted < depths)
        return shares

    def _by_part(self, values: Floats | None) -> Floats:
        """Sums, as groups by strata."""
        return np.bincount(self.part, values, 2 * self.n_strata).reshape(2, -1).astype(float)

    def _compare(self, values: Floats) -> tuple[float, float, bool]:
        """Each group's mean over the strata, and whether the two differ by more than chance."""
        n = self._by_part(None)
        means, weights = self._by_part(values) / n, n.prod(axis=0) / n.sum(axis=0)
        first, second = means @ weights / weights.sum()
        # What is left of the spread after the strata and one common difference.
        residual = ((values - means.ravel()[self.part]) ** 2).sum() + weights @ (
            means[0] - means[1] - first + second
        ) ** 2
        freedom = n.sum() - len(weights) - 2
        return first, second, (first - second) ** 2 * weights.sum() * freedom > _STANDARD_ERRORS**2 * residual

    def _relative(self) -> Floats:
        means = self._by_part(self.depth).sum(axis=0) / self._by_part(None).sum(axis=0)
        return self.depth / np.maximum(means, 1e-300)[self.part % self.n_strata]

    def ratio(self) -> float:
        """The group's mean over its reference's; 1 if a group has no reads."""
        first, second, _ = self._compare(self._relative())
        return first / second if first > 0 and second > 0 else 1.0

    def shift_from(self, others: "Depths") -> tuple[float, str] | None:
        """As `difference`, for the same cells with some genes left out. What that does is no matter of chance."""
        ratio, limit = self.ratio(), np.log(_NOTABLE_RATIO)
        is_notable = min(abs(np.log(ratio)), abs(np.log(ratio / others.ratio()))) >= limit
        return (abs(np.log(ratio)), f"{ratio:.2f}×") if is_notable else self.difference()

    def difference(self) -> tuple[float, str] | None:
        """Its size and its description, if the groups clearly differ in the mean or the spread of their depths."""
        relative, ratio = self._relative(), self.ratio()
        if max(ratio, 1 / ratio) >= (_NOTABLE_RATIO if self._compare(relative)[2] else _GROSS_RATIO):
            return abs(np.log(ratio)), f"{ratio:.2f}×"
        logs, n = np.log(relative + _FLOOR), self._by_part(None).ravel()[self.part]
        # A cell's distance from the mean of few is too small, since it is a part of that mean.
        distances = np.abs(logs - self._by_part(logs).ravel()[self.part] / n) * np.sqrt(n / np.maximum(n - 1, 1))
        has_spread = (self._by_part(None).min(axis=0) > 1)[self.part % self.n_strata]
        first, second, is_clear = self._compare(distances * has_spread)
        if abs(first - second) >= (_NOTABLE_SPREAD if is_clear else _GROSS_SPREAD):
            return abs(first - second), f"{'more' if first > second else 'less'} spread"
        return None
