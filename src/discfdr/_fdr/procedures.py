"""FDR procedures. Each takes a non-empty family and α, and returns one value per entry.

A new procedure is a function here, whose keyword-only arguments are its parameters, and a row of
`methods.PROCEDURES`.
"""

from collections.abc import Callable

import numpy as np

from discfdr._fdr import cdf, largest, sweeps
from discfdr._fdr.family import Family, Ranking
from discfdr._nulls.base import TIE, Supports
from discfdr._types import Floats, Mask

_ALMOST_ONE = 1 - 2.0**-53


def step_up(ranking: Ranking, raw: Floats) -> Floats:
    return np.minimum(np.minimum.accumulate(raw[::-1])[::-1], 1)[ranking.of_entry]


def step_down(ranking: Ranking, raw: Floats) -> Floats:
    return np.minimum(np.maximum.accumulate(raw), 1)[ranking.of_entry]


def _tarone_keeps(family: Family, alpha: float) -> Mask:
    """The nulls that can reach α/K, for the least K such that at most K tests can."""
    low, high = 1, family.m
    while low < high:
        k = (low + high) // 2
        if family.multiplicity[family.min_pvalue <= alpha / k * (1 + TIE)].sum() <= k:
            high = k
        else:
            low = k + 1
    return family.min_pvalue <= alpha / low * (1 + TIE)


def _classical(rule: Callable[[Ranking], Floats], family: Family, alpha: float, midp: bool, tarone: bool) -> Floats:
    kept = _tarone_keeps(family, alpha)[family.null] if tarone else slice(None)
    pvalues = (family.midp if midp else family.pvalue)[kept]
    adjusted = np.full(len(family.pvalue), np.inf)  # no π₀ brings a removed test back
    if len(pvalues):
        adjusted[kept] = rule(Ranking.of(pvalues, family.count[kept]))
    return adjusted


def _bh_rule(ranking: Ranking) -> Floats:
    return step_up(ranking, ranking.last[-1] * ranking.pvalues / ranking.last)


def log_survival(values: Floats) -> Floats:
    return np.log1p(-np.minimum(values, _ALMOST_ONE))


def _bl_rule(ranking: Ranking, log_none: Floats | float = -np.inf) -> Floats:
    m = ranking.last[-1]
    remaining = m - ranking.first + 1
    log_none = np.maximum(log_none, remaining * log_survival(ranking.pvalues))
    return step_down(ranking, remaining / m * np.abs(np.expm1(log_none)))


def bh(family: Family, alpha: float, *, midp: bool = False, tarone: bool = False) -> Floats:
    return _classical(_bh_rule, family, alpha, midp, tarone)


def bl(family: Family, alpha: float, *, midp: bool = False, tarone: bool = False) -> Floats:
    return _classical(_bl_rule, family, alpha, midp, tarone)


def midp_bound(family: Family, alpha: float, tarone: bool) -> float:
    """Heller & Gur's bound (α/m) Σ εⱼ on the FDR of BH on mid-p-values (Proposition 2.2)."""
    if tarone and family.m:
        family = family.only(_tarone_keeps(family, alpha))
    if not family.m:
        return 0.0
    spacing = alpha / family.m

    def work(supports: Supports, nulls: slice) -> Floats:
        rank = np.maximum(np.ceil((supports.points + supports.below()) / 2 / spacing * (1 - TIE)), 1)
        excess = np.where(rank <= family.m, supports.points / (rank * spacing), 0)
        return np.maximum.reduceat(excess, supports.starts[:-1])

    epsilon = np.concatenate(list(family.nulls.scan(work, floor=spacing, continuous_points=np.ones(1))))
    if family.nulls.continuous:
        epsilon[-1] = 1
    return float(spacing * (family.multiplicity * epsilon).sum())


def _heyse(family: Family) -> Floats:
    return cdf.expected_hits(family, family.ranking.pvalues) / family.ranking.last


def dbh(family: Family, alpha: float) -> Floats:
    return step_up(family.ranking, _heyse(family))


def bhh(family: Family, alpha: float) -> Floats:
    raw = _heyse(family)
    raw[-1] = family.m * family.ranking.pvalues[-1] / family.m  # rounded exactly as BH rounds it
    return step_up(family.ranking, raw)


def harmonic(m: int) -> float:
    from scipy.special import digamma

    return digamma(m + 1) + np.euler_gamma


def dby(family: Family, alpha: float) -> Floats:
    return step_up(family.ranking, harmonic(family.m) * _heyse(family))


def dbl(family: Family, alpha: float) -> Floats:
    return _bl_rule(family.ranking, sweeps.remaining_sums(family, log_survival))


def _odds(family: Family) -> Callable[..., Floats]:
    """F/(1−F). One term of m already puts every raw value at 1, so larger ones need not swamp the sums."""
    return lambda values, *_: np.minimum(values / (1 - np.minimum(values, _ALMOST_ONE)), 2.0 * family.m)


def hsd(family: Family, alpha: float) -> Floats:
    ranking = family.ranking
    return step_down(ranking, cdf.total(family, ranking.pvalues, _odds(family)) / ranking.first)


def ahsd(family: Family, alpha: float) -> Floats:
    ranking = family.ranking
    sums = largest.sums(family, ranking.pvalues, family.m - ranking.first + 1, _odds(family))
    return step_down(ranking, sums / ranking.first)


def _largest_critical_value(family: Family, alpha: float) -> float:
    """The largest t with Σ Fⱼ(t)/(1−Fⱼ(t)) ≤ αm, by three rounds on ever finer grids (to 10⁻¹⁰)."""
    low, high = alpha / (1 + alpha) * (1 - TIE), 1.0
    for _ in range(3):
        grid = np.linspace(low, high, 2**11)
        n_within = int(np.count_nonzero(cdf.total(family, grid, _odds(family)) <= alpha * family.m * (1 + TIE)))
        low, high = grid[max(n_within, 1) - 1], grid[max(n_within, 1)]
    return float(low)


def _hsu_rejects(family: Family, alpha: float, adaptive: bool) -> Mask:
    ranking, tau = family.ranking, _largest_critical_value(family, alpha)
    n = np.count_nonzero(ranking.pvalues <= tau * (1 + TIE))
    if n == 0:
        return np.zeros(len(family.pvalue), bool)
    weights, pvalues, ranks = 1 / (1 - cdf.per_null(family, tau)), ranking.pvalues[:n], ranking.last[:n]
    if adaptive:
        sums = largest.sums(family, pvalues, family.m - ranks + 1, lambda values, nulls: values * weights[nulls])
    else:
        sums = cdf.total(family, pvalues, weights=weights)
    return ranking.of_entry <= np.flatnonzero(sums <= alpha * ranks * (1 + TIE)).max(initial=-1)


def hsu(family: Family, alpha: float) -> Mask:
    return _hsu_rejects(family, alpha, adaptive=False)


def ahsu(family: Family, alpha: float) -> Mask:
    return _hsu_rejects(family, alpha, adaptive=True)


def dbr(family: Family, alpha: float, *, lam: float = 0.05) -> Floats:
    ranking = family.ranking
    # A p-value is a point of its own support, so some Fⱼ(p) exceeds λ exactly when p does.
    n = np.count_nonzero(ranking.pvalues <= lam * (1 + TIE))
    ranks, raw = ranking.last[:n], np.ones(len(ranking.pvalues))
    sums = largest.sums(family, ranking.pvalues[:n], family.m - ranks + 1, lambda values, _: values)
    raw[:n] = sums / ((1 - lam) * ranks)
    return step_up(ranking, raw)


def sarp(family: Family, alpha: float, *, seed: int = 0) -> tuple[Floats, float]:
    """One value per test, in the order of the entries; and the π₀ that it found."""
    pvalues = family.draw(family.each_test(), np.random.default_rng(seed))
    pi0 = min(1.0, (1 + np.count_nonzero(pvalues > 0.5)) / (0.5 * family.m))
    return pi0 * _bh_rule(Ranking.of(pvalues, np.ones(family.m, np.int64))), pi0


def from_statsmodels(name: str) -> Callable[[Family, float], Floats]:
    def procedure(family: Family, alpha: float) -> Floats:
        from statsmodels.stats.multitest import multipletests

        ranking = family.ranking
        with np.errstate(divide="ignore", invalid="ignore"):  # some methods divide by 1 − p
            adjusted = multipletests(np.repeat(ranking.pvalues, ranking.counts), alpha, name, is_sorted=True)[1]
        return adjusted[ranking.last - 1][ranking.of_entry]

    return procedure
