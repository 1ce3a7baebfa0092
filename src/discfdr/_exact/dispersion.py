"""Negative binomial dispersions per feature, shrunk toward a trend in the mean by empirical Bayes.

Each feature has a Cox-Reid adjusted profile likelihood on a grid of log dispersions. Their prior is
normal, with a centre that follows the feature's mean and a width that all features share.
"""

import math

import numpy as np

from discfdr._grouping import number_distinct
from discfdr._jit import kernel
from discfdr._parallel import map_in_order
from discfdr._types import Floats, Ints

_LOG_GRID = np.linspace(np.log(1e-4), np.log(50), 34)
_FEATURES_PER_BIN = 250
_MOST_BINS = 25
# A narrower prior would fall between the points of the grid; a wider one shrinks too little to be stable.
_WIDTHS = np.array([0.3, 0.4, 0.5, 0.6])
# The test takes its dispersion as known, and false discoveries come from estimates that are too low. So the
# log estimate is raised by this multiple of its posterior variance, and never falls far under the trend.
# The two values and the widest prior were chosen for agreement with edgeR and a low FDR in simulation.
_CAUTION = 1.15
_MOST_BELOW_TREND = 0.2
_CENTRES = np.linspace(_LOG_GRID[0], _LOG_GRID[-1] - 1, 120)


@kernel
def _add_log_likelihoods(counts: Floats, factors: Floats, dispersions: Floats, out: Floats) -> None:
    """Add one group's part, with its mean fitted at each dispersion."""
    for row in range(len(counts)):
        y = counts[row]
        reads = depth = 0.0
        for i in range(len(y)):
            reads += y[i]
            depth += factors[i]
        if reads == 0:
            continue
        mean = reads / depth
        for g in range(len(dispersions)):
            phi, size = dispersions[g], 1.0 / dispersions[g]
            for _ in range(20):  # iteratively reweighted, from the mean at the previous dispersion
                reads = depth = 0.0
                for i in range(len(y)):
                    weight = 1.0 / (1.0 + phi * mean * factors[i])
                    reads += weight * y[i]
                    depth += weight * factors[i]
                change, mean = abs(reads / depth - mean), reads / depth
                if change < 1e-5 * mean:
                    break
            value, log_gamma, log_scaled = (-0.5 * math.log(mean * depth), math.lgamma(size), math.log(phi * mean))
            for i in range(len(y)):
                value -= (y[i] + size) * math.log1p(phi * mean * factors[i])
                if y[i] > 0:
                    value += math.lgamma(y[i] + size) - log_gamma + y[i] * log_scaled
            out[row, g] += value


def _likelihoods(groups: list[tuple[Ints, Floats]]) -> Floats:
    """Features by grid points, each feature scaled to a maximum of 1."""
    n_features, n_samples = len(groups[0][0]), sum(len(factors) for _, factors in groups)
    out, step = np.zeros((n_features, len(_LOG_GRID))), max(1, 2**13 // n_samples)

    def work(rows: slice) -> None:
        for counts, factors in groups:
            _add_log_likelihoods(counts[rows].astype(float, order="C"), factors, np.exp(_LOG_GRID), out[rows])

    tasks = [slice(start, start + step) for start in range(0, n_features, step)]
    for _ in map_in_order(work, tasks, [step] * len(tasks), "dispersions"):
        pass
    return np.exp(out - out.max(axis=1, keepdims=True))


def _priors(centres: Floats, width: float) -> Floats:
    # The small uniform part lets an outlying feature keep its own dispersion.
    density = np.exp(-0.5 * ((_LOG_GRID - centres[:, None]) / width) ** 2)
    return density / density.sum(axis=1, keepdims=True) + 1e-3 / len(_LOG_GRID)


def _fit_prior(likelihoods: Floats, levels: Floats) -> tuple[Floats, float]:
    """Each feature's prior centre and the common width, by marginal likelihood in bins of `levels`."""
    n_bins = min(max(len(levels) // _FEATURES_PER_BIN, 1), _MOST_BINS)
    # Evenly spread features are enough to place a bin's centre.
    bins = [rows[:: max(1, len(rows) // 1000)] for rows in np.array_split(np.argsort(levels, kind="stable"), n_bins)]
    fits = np.array(
        [
            [np.log(np.einsum("fg,cg->fc", likelihoods[rows], priors)).sum(axis=0) for rows in bins]
            for priors in (_priors(_CENTRES, width) for width in _WIDTHS)
        ]
    )
    best = int(fits.max(axis=2).sum(axis=1).argmax())
    # Sparse bins say little, so each borrows from its neighbours and takes its posterior mean.
    nearness = np.exp(-0.5 * (np.arange(n_bins)[:, None] - np.arange(n_bins)) ** 2)
    pooled = np.einsum("ab,bc->ac", nearness, fits[best])
    weights = np.exp(pooled - pooled.max(axis=1, keepdims=True))
    centres = np.log((weights * np.exp(_CENTRES)).sum(axis=1) / weights.sum(axis=1))
    return np.interp(levels, [np.median(levels[rows]) for rows in bins], centres), float(_WIDTHS[best])


def estimate(a: Ints, b: Ints, factors_a: Floats, factors_b: Floats) -> Floats:
    """Cautious posterior estimates, for features by replicates. At least one group has two replicates."""
    counts = np.hstack([a, b])
    # Distinct rows in sorted order: less work on sparse tables, and no dependence on the row order.
    codes, examples = number_distinct(list(counts.T))
    groups = [(group[examples], factors) for group, factors in ((a, factors_a), (b, factors_b)) if len(factors) > 1]
    likelihoods = _likelihoods(groups)
    levels = np.log(np.maximum(counts[examples].sum(axis=1), 1))
    informative = np.sort(codes[counts.sum(axis=1) > 1])
    if len(informative) == 0:
        return np.zeros(len(counts))
    centres, width = _fit_prior(likelihoods[informative], levels[informative])
    order = np.argsort(levels[informative], kind="stable")
    trend = np.interp(levels, levels[informative][order], centres[order])
    posterior = likelihoods * _priors(trend, width)
    posterior /= posterior.sum(axis=1, keepdims=True)
    centre = (posterior * _LOG_GRID).sum(axis=1)
    variance = (posterior * (_LOG_GRID - centre[:, None]) ** 2).sum(axis=1)
    estimates = np.exp(np.clip(centre + _CAUTION * variance, trend - _MOST_BELOW_TREND, _LOG_GRID[-1]))
    # Four digits are more than the data hold, and keep the support texts short.
    return np.array([float(f"{value:.4g}") for value in estimates.tolist()])[codes]
