"""Procedures for the chance of any false discovery (Zhu & Guo 2020), and for the chance that the false share passes γ
(Döhler & Roquain 2020). They take and return what those of `procedures` do."""

import numpy as np

from discfdr._fdr import cdf, largest, sweeps
from discfdr._fdr.family import Family
from discfdr._fdr.procedures import log_survival, step_down, step_up
from discfdr._jit import kernel
from discfdr._parallel import with_progress
from discfdr._types import Floats, Ints

MOST_DPB_TESTS = 20_000


def dbonferroni(family: Family, alpha: float) -> Floats:
    return step_down(family.ranking, cdf.expected_hits(family, family.ranking.pvalues))


def dsidak(family: Family, alpha: float) -> Floats:
    return step_down(family.ranking, np.abs(np.expm1(cdf.total(family, family.ranking.pvalues, log_survival))))


def dholm(family: Family, alpha: float) -> Floats:
    return step_down(family.ranking, sweeps.remaining_sums(family, lambda values: values))


def dhochberg(family: Family, alpha: float) -> Floats:
    ranking = family.ranking
    # At the last rank of a tie its other tests have left, and each of them had F(p) = p.
    sums = sweeps.remaining_sums(family, lambda values: values) - (ranking.counts - 1) * ranking.pvalues
    return step_up(ranking, np.maximum(sums, ranking.pvalues))


def _exceedance(family: Family, gamma: float) -> tuple[Ints, Ints]:
    """At each distinct p-value: the false discoveries that pass the share γ, and the most nulls there then can be."""
    ranks = family.ranking.first
    too_many = np.floor(gamma * ranks * (1 + 1e-14)).astype(np.int64) + 1  # 0.29 × 100 rounds to under 29
    return too_many, family.m - ranks + too_many


def dlr(family: Family, alpha: float, *, gamma: float = 0.05) -> Floats:
    too_many, n_nulls = _exceedance(family, gamma)
    sums = largest.sums(family, family.ranking.pvalues, n_nulls, lambda values, _: values)
    return step_down(family.ranking, sums / too_many)


def _binomial_bound(family: Family, too_many: Ints, n_nulls: Ints) -> Floats:
    from scipy.special import betainc

    hazard = largest.sums(family, family.ranking.pvalues, n_nulls, lambda values, _: -log_survival(values))
    return betainc(too_many, n_nulls - too_many + 1, -np.expm1(-hazard / n_nulls))


def dgr(family: Family, alpha: float, *, gamma: float = 0.05) -> Floats:
    return step_down(family.ranking, _binomial_bound(family, *_exceedance(family, gamma)))


@kernel
def _poisson_binomial_tail(chances: Floats, repeats: Ints, least: int, negligible: float) -> float:
    """The chance of at least `least` successes. It is summed on its own, so a tiny one keeps its digits."""
    mass, before = np.zeros(least + 1), np.zeros(least + 1)
    mass[0], reach, tail = 1.0, 1, 0.0
    for k in range(len(chances)):
        hit, miss = chances[k], 1.0 - chances[k]
        for _ in range(repeats[k]):
            mass, before = before, mass
            before[reach] = 0.0
            mass[0] = before[0] * miss
            for x in range(np.uint64(reach)):
                mass[x + np.uint64(1)] = before[x + np.uint64(1)] * miss + before[x] * hit
            if reach == least:
                tail += mass[least]
            elif mass[reach] > negligible or mass[reach] >= mass[reach - 1]:
                reach += 1
    return tail


def dpb(family: Family, alpha: float, *, gamma: float = 0.05) -> Floats:
    n_testable = int(family.multiplicity[family.testable].sum())
    if n_testable > MOST_DPB_TESTS:
        raise ValueError(
            f"'dpb' takes at most {MOST_DPB_TESTS:,} testable rows in a family, and this one has {n_testable:,}. "
            "Use 'dgr', which controls the same rate and finds nearly as much."
        )
    too_many, n_nulls = _exceedance(family, gamma)
    bounds, repeats = _binomial_bound(family, too_many, n_nulls), family.multiplicity.astype(np.int64)
    raw, highest = np.ones(len(bounds)), 0.0
    for i, chances in enumerate(with_progress(sweeps.snapshots(family), len(bounds), "tails")):
        if bounds[i] > highest:  # a smaller value could not change a step-down result
            order = np.argsort(-chances, kind="stable")[: np.count_nonzero(chances)]
            taken = np.diff(np.minimum(np.cumsum(repeats[order]), n_nulls[i]), prepend=0)
            highest = max(highest, _poisson_binomial_tail(chances[order], taken, too_many[i], 1e-20 * highest))
        if highest > 1 - 1e-12:
            break
        raw[i] = highest
    return step_down(family.ranking, raw)
