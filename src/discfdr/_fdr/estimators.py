"""Estimators of π₀. Each takes a family with a testable row, and returns an estimate before floor and cap.

A new estimator is a function here, whose keyword-only arguments are its parameters, and a row of
`methods.ESTIMATORS`. The class of Döhler & Meah is in `transforms`.
"""

import numpy as np

from discfdr._fdr import cdf
from discfdr._fdr.family import Family
from discfdr._jit import kernel
from discfdr._nulls.base import TIE, Supports
from discfdr._types import Floats, Ints


@kernel
def _add_trial_jumps(steps: cdf.StepArrays, entry_starts: Ints, pvalues: Floats, counts: Ints, jumps: Floats) -> None:
    """A null adds (its tests above F)/(1 − F), which changes only where F does."""
    starts, at, values = steps
    for k in range(len(starts) - 1):
        above = 0.0
        for entry in range(entry_starts[k], entry_starts[k + 1]):
            above += counts[entry] * (pvalues[entry] > 0.0)
        jumps[0] += above
        entry, previous = entry_starts[k], above
        for i in range(starts[k], starts[k + 1]):
            while entry < entry_starts[k + 1] and pvalues[entry] <= values[i] * (1 + TIE):
                above -= counts[entry] * (pvalues[entry] > 0.0)
                entry += 1
            jumps[at[i]] += above / (1.0 - values[i]) - previous
            previous = above / (1.0 - values[i])


def chen_trials(family: Family) -> tuple[Floats, Floats]:
    """The guiding values τ and the uncapped trial estimates β(τ) of Chen, Doerge & Heyse."""
    coarsest = family.min_pvalue[family.testable].max(initial=0)
    taus = np.linspace((coarsest + 0.5) / 2, 0.5, 100) if coarsest < 0.5 * (1 - TIE) else np.array([0.5])
    jumps = np.zeros(len(taus))
    for batch in cdf.steps(family, taus):
        entries = (family.starts[batch.nulls.start :], family.pvalue, family.count)
        _add_trial_jumps(batch.arrays, *entries, jumps)
    return taus, (1 / (1 - taus) + np.cumsum(jumps)) / family.m


def chen(family: Family, cap: bool) -> float:
    trials = chen_trials(family)[1]
    return float((np.minimum(trials, 1) if cap else trials).mean())


def chen_doerge(
    family: Family,
    cap: bool,
    *,
    lam: float = 0.5,
    epsilon: float = 1.0,
    tune: str | None = None,
    n_draws: int = 100,
    seed: int = 0,
) -> float:
    lams, epsilons = np.array([lam], float), np.array([epsilon], float)
    if tune == "bootstrap":
        lams, epsilons = np.arange(20) / 20, np.arange(11) / 10
    shortfall = np.array([value - cdf.per_null(family, value) for value in lams])
    n_passed = np.searchsorted(lams * (1 + TIE), family.pvalue)

    def estimates(counts: Ints) -> Floats:
        above = family.m - np.cumsum(np.bincount(n_passed, counts, len(lams)))[: len(lams)]
        correction = (shortfall * np.bincount(family.null, counts)).sum(axis=1)
        return (above - np.outer(epsilons, correction)) / ((1 - lams) * family.m)

    observed = estimates(family.count)
    if tune is None:
        return float(observed[0, 0])
    rng, target = np.random.default_rng(seed), np.clip(observed.min(), 0, 1)
    resamples = (rng.multinomial(family.m, family.count / family.m) for _ in range(n_draws))
    squared_error = sum((np.clip(estimates(counts), 0, 1) - target) ** 2 for counts in resamples)
    return float(observed.flat[np.argmin(squared_error)])


def _support_groups(family: Family) -> Ints:
    """Number the nulls so that those with equal supports share a number."""

    def fingerprint(supports: Supports, nulls: slice) -> Floats:
        # Points at the two extremes may be merged or cut by rounding, so they are left out.
        inner = (supports.points > 1e-280) & (supports.points < 1 - 1e-9)
        points = np.where(inner, supports.points, 1.0)
        return np.array([supports.sum_by_null(v) for v in (inner.astype(float), inner * points, -np.log(points))])

    prints = np.hstack(list(family.nulls.scan(fingerprint, floor=0.0, continuous_points=np.ones(1))))
    groups = np.zeros(len(family.nulls), np.int64)
    for values in prints:
        order = np.lexsort((values, groups))
        differs = (np.diff(groups[order]) > 0) | (np.diff(values[order]) > 1e-12 * values[order][1:])
        groups[order] = np.append(0, np.cumsum(differs))
    if family.nulls.continuous:
        groups[-1] = groups.max() + 1
    return groups


def bancroft(family: Family, cap: bool) -> float:
    family = family.only(family.testable)
    group = _support_groups(family)[family.null]
    order = np.lexsort((family.pvalue, group))
    group, pvalue, below = group[order], family.pvalue[order], family.below[order]
    # A cell is an observed support point of one group.
    cells = np.flatnonzero(np.append(True, (np.diff(group) > 0) | (pvalue[1:] > pvalue[:-1] * (1 + TIE))))
    count = np.add.reduceat(family.count[order], cells)
    group, pvalue, below, least = (
        group[cells],
        pvalue[cells],
        below[cells],
        family.min_pvalue[family.null][order][cells],
    )
    opens = np.append(True, np.diff(group) > 0)
    firsts = np.flatnonzero(opens)
    tail_count = np.repeat(np.cumsum(np.add.reduceat(count, firsts)), np.diff(firsts, append=len(cells)))
    tail_count -= np.cumsum(count) - count

    # The search stops at the first point without an excess, and an unobserved point never has one.
    previous = np.where(opens, 0, np.roll(pvalue, 1))
    skipped = np.where(opens, (pvalue > least) | (pvalue == 0), below > previous * (1 + TIE))
    m0 = tail_count / (1 - previous)
    stops = np.flatnonzero(skipped | (count <= (pvalue - previous) * m0 * (1 + TIE)))
    first_stops = stops[np.unique(group[stops], return_index=True)[1]]
    return float(m0[first_stops].sum() / family.m)


POUNDS_CHENG_VARIANTS = ("two-sided", "one-sided", "one-sided-discrete", "null-mean")


def pounds_cheng_2006(family: Family, cap: bool, *, variant: str = "two-sided") -> float:
    pvalue = family.pvalue
    if variant == "two-sided":
        terms = 2 * pvalue
    elif variant == "null-mean":
        means = family.nulls.scan(
            lambda supports, _: supports.sum_by_null(supports.points * (supports.points - supports.below())),
            floor=1.0,
            continuous_points=np.array([0.5**0.5]),  # one point with the uniform distribution's sum, 1/2
        )
        terms = pvalue / np.concatenate(list(means))[family.null]
    else:
        terms = (2 if variant == "one-sided" else 8) * 2 * np.minimum(pvalue, 1 - pvalue)
    return float((terms * family.count).sum() / family.m)


def bky_median(family: Family, cap: bool) -> float:
    rank = max(family.m // 2, 1)
    median = family.ranking.pvalues[np.searchsorted(family.ranking.last, rank)]
    return 1.0 if median == 1 else float((family.m - rank + 1) / (family.m * (1 - median)))


def zzd(family: Family, cap: bool, *, c: float, s: float) -> float:
    return c * min(family.m, max(s, 2 * float((family.pvalue * family.count).sum()))) / family.m
