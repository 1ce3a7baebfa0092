"""The discrete Storey procedure and its weighted form. The definitions and proofs are in docs/dstorey.md."""

import math
from typing import NamedTuple

import numpy as np

from discfdr._fdr import cdf, largest
from discfdr._fdr.family import Family, Ranking
from discfdr._fdr.procedures import step_up
from discfdr._nulls.base import TIE
from discfdr._types import Floats


class _Estimate(NamedTuple):
    false_hits: Floats
    """C(t), at the distinct p-values up to λ."""
    null_hits: float
    """Q(λ)."""

    @classmethod
    def of(cls, family: Family, lam: float) -> "_Estimate":
        ranking, at_lam = family.ranking, cdf.per_null(family, lam)
        n = np.count_nonzero(ranking.pvalues <= lam * (1 + TIE))
        thresholds, is_large = ranking.pvalues[:n], ranking.of_entry >= n
        sums: Floats = np.zeros(0)
        if n:
            # A test above λ is counted from its smallest p-value on. Until then it weighs 0, so it can join at once.
            counted_from = np.searchsorted(thresholds * (1 + TIE), family.min_pvalue)[family.null]
            n_large = np.cumsum(np.bincount(counted_from, family.count * is_large, n))[:n].astype(np.int64)
            joins_at, scale = np.where(is_large, 0, ranking.of_entry), 1 / (1 - at_lam)
            sums = largest.sums(family, thresholds, n_large + 1, lambda values, nulls: values * scale[nulls], joins_at)
        return cls(sums, float((family.multiplicity * at_lam).sum()))

    def worth(self, n_small: int) -> float:
        """ν: it grows with the excess of small p-values."""
        return max(n_small - self.null_hits, 0) + math.sqrt(self.null_hits) + 1


def dstorey(family: Family, alpha: float, *, lam: float = 0.1) -> Floats:
    false_hits, raw = _Estimate.of(family, lam).false_hits, np.ones(len(family.ranking.pvalues))
    raw[: len(false_hits)] = false_hits / family.ranking.last[: len(false_hits)]
    return step_up(family.ranking, raw)


def wstorey(family: Family, alpha: float, *, lam: float = 0.1) -> Floats:
    assert family.bin is not None
    members = [np.flatnonzero(family.bin == number) for number in np.unique(family.bin[family.bin >= 0])]
    if len(members) < 2:
        return dstorey(family, alpha, lam=lam)
    bins = [family.of_entries(entries) for entries in members]
    estimates = [_Estimate.of(own, lam) for own in bins]
    n_small = [int(own.ranking.n_at_most(np.array([lam]))[0]) for own in bins]
    with_one_more = [estimate.worth(n + 1) for estimate, n in zip(estimates, n_small, strict=True)]
    costs = np.full(len(family.pvalue), np.inf)
    for g, (entries, own, estimate) in enumerate(zip(members, bins, estimates, strict=True)):
        worth, is_small = estimate.worth(n_small[g]), own.ranking.of_entry < len(estimate.false_hits)
        share = worth / math.fsum([worth, *with_one_more[:g], *with_one_more[g + 1 :]])
        costs[entries[is_small]] = estimate.false_hits[own.ranking.of_entry[is_small]] / share
    padj, can_pay = np.ones(len(costs)), costs < np.inf
    if can_pay.any():
        ranking = Ranking.of(costs[can_pay], family.count[can_pay])
        padj[can_pay] = step_up(ranking, ranking.pvalues / ranking.last)
    return padj
