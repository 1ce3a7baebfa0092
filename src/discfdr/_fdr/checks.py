"""Whether a result can be taken at its word: a π₀ that is too low, or a design too small to reject anything."""

from dataclasses import dataclass

import numpy as np

from discfdr._fdr.family import Family
from discfdr._fdr.methods import Procedure
from discfdr._fdr.plans import Adjustment, Decisions, Estimation
from discfdr._jit import kernel
from discfdr._nulls.base import TIE, Supports
from discfdr._types import Floats, Ints


@dataclass(frozen=True)
class Excess:
    """Two estimates of the number of false discoveries."""

    assumed: float
    """With one π₀ for all rows."""
    estimated: float
    """From the rows with p > ½, each weighted by its own chance of a discovery."""


@kernel
def _add_moments(points: Floats, starts: Ints, n_large: Floats, threshold: float) -> tuple[float, float]:
    mean = variance = 0.0
    for k in range(len(n_large)):
        at_threshold = at_half = 0.0
        for i in range(starts[k], starts[k + 1]):
            at_threshold = points[i] if points[i] <= threshold * (1 + TIE) else at_threshold
            at_half = points[i] if points[i] <= 0.5 * (1 + TIE) else at_half
        weight = at_threshold / (1.0 - at_half)
        mean += n_large[k] * weight
        variance += n_large[k] * weight * weight * at_half
    return mean, variance


# The check of π₀ allows this factor, and this many standard errors.
_ALLOWED_EXCESS = 1.2
_STANDARD_ERRORS = 2


def excess_at(family: Family, threshold: float, assumed: float) -> Excess | None:
    """None unless rejecting up to the threshold makes clearly more false discoveries than are assumed."""
    n_large = np.bincount(family.null, family.count * (family.pvalue > 0.5 * (1 + TIE)), len(family.nulls))
    used = np.flatnonzero((n_large > 0) & (family.min_pvalue <= threshold * (1 + TIE)))
    weights = n_large[used].astype(float)

    def work(supports: Supports, nulls: slice) -> tuple[float, float]:
        return _add_moments(supports.points, supports.starts, weights[nulls], threshold)

    scan = family.nulls.take(used).scan(work, floor=threshold, continuous_points=np.unique([threshold, 0.5]))
    mean, variance = np.sum([(0.0, 0.0), *scan], axis=0)
    return Excess(assumed, mean) if mean - _STANDARD_ERRORS * variance**0.5 > _ALLOWED_EXCESS * assumed else None


def excess(family: Family, adjustment: Adjustment, decisions: Decisions) -> Excess | None:
    """The same for the discoveries of a procedure that took a π₀. There must be one."""
    pvalues = family.midp if adjustment.parameters.get("midp") else family.pvalue
    last = int(np.argmax(np.where(decisions.reject, pvalues, -1)))
    # At the last discovery, padj is the assumed number of false ones over the number of all.
    return excess_at(family, pvalues[last], decisions.padj[last] * adjustment.count(family, decisions.reject))


def rows_needed(family: Family, adjustment: Adjustment, pi0: float | None, estimator: Estimation | None) -> int | None:
    """About how many rows must reach their smallest p-value before any is rejected; None if no number would do.

    With the `estimator` that gave `pi0`, those rows would lower it.
    """
    procedure: Procedure = adjustment.procedure
    if not family.testable.any():
        return None
    if family.min_pvalue.min() * (family.m + 1) ** 2 <= adjustment.alpha or procedure.returns == "padj per test":
        return 1
    best = family.at_best()
    n_at_best = adjustment.discoveries(best, pi0 if estimator is None else estimator.run(best))
    if n_at_best == 0:
        return None
    if procedure.null_hits is None or adjustment.parameters.get("tarone"):
        return 1  # enough to step down, or after Tarone's step; for Hochberg's and Hommel's only a lower bound
    ranking = best.ranking
    hits = procedure.null_hits(family, ranking.pvalues / (2 if adjustment.parameters.get("midp") else 1))
    needed = (pi0 or 1.0) * hits / adjustment.alpha
    if estimator is not None or procedure.own_pi0:
        # With k such rows, π₀ is about (m − k + 1) / m.
        needed = np.minimum(needed, hits * (family.m + 1) / (adjustment.alpha * family.m + hits))
    needed = np.maximum(np.ceil(needed * (1 - TIE)), ranking.first)
    return int(needed[needed <= ranking.last].min(initial=n_at_best))


# A design counts as small when more than this share of its rows, and more than one, must be extreme together.
_PLAUSIBLE_SHARE = 0.01


def is_plausible(n_rows: int | None, n_testable: int) -> bool:
    return n_rows is not None and n_rows <= max(1, _PLAUSIBLE_SHARE * n_testable)
