"""What a table says of each row's dispersion, by empirical Bayes.

Each row has a likelihood on a grid of log dispersions. Their prior is normal, with a centre that follows the row's
level and a width that all rows share; both are fitted to the table.
"""

import math
from collections.abc import Callable

import numpy as np

from discfdr._arrays import number_distinct
from discfdr._jit import kernel
from discfdr._nulls.replicates.posterior import SCORES
from discfdr._parallel import map_rows
from discfdr._types import Floats, Ints

Likelihood = Callable[[Floats, Floats, Floats], None]
"""Takes rows of a table and the grid of dispersions, and adds their log likelihoods to the third array."""

_LOG_GRID = np.linspace(np.log(1e-4), np.log(50), 27)
GRID = np.exp(_LOG_GRID)
_CENTRES = np.linspace(_LOG_GRID[0], _LOG_GRID[-1] - 1, 100)
# A narrower prior would fall between the points of the grid.
_WIDTHS = np.geomspace(0.3, 3, 16)
_ROWS_PER_BIN, _MOST_BINS, _MOST_ROWS_OF_BIN = 250, 25, 1000
# This share of the prior is flat, which lets an outlying row keep its own dispersion.
_OUTLYING = 1e-3
_FINER = 5
VALUES_PER_TASK, _POSTERIORS_PER_TASK = 2**13, 2**10


def quantiles(table: Ints, levels: Floats, likelihood: Likelihood, n_for_prior: int | None = None) -> Floats:
    """Rows by `SCORES`: the quantiles of each row's posterior. The prior is fitted to the first rows, or to all."""
    # Distinct rows in sorted order: less work on sparse tables, and no dependence on the row order.
    codes, examples = number_distinct(list(table.T))
    likelihoods = np.zeros((len(examples), len(GRID)), np.float32)

    def measure(rows: slice) -> None:
        logs = np.zeros(likelihoods[rows].shape)
        likelihood(table[examples[rows]].astype(float, order="C"), GRID, logs)
        likelihoods[rows] = logs - logs.max(axis=1, keepdims=True)

    map_rows(measure, len(examples), VALUES_PER_TASK // table.shape[1], "dispersions")
    return posterior_quantiles(likelihoods, levels[examples], codes[:n_for_prior])[codes]


def posterior_quantiles(likelihoods: Floats, levels: Floats, for_prior: Ints) -> Floats:
    """From the log likelihoods on the `GRID`, whose highest is 0 in each row. `for_prior` may repeat rows."""
    informative = np.sort(for_prior[likelihoods.min(axis=1)[for_prior] < 0])
    bin_levels, centres, width = _fit_prior(
        likelihoods, informative[np.argsort(levels[informative], kind="stable")], levels
    )
    trend, out = np.interp(levels, bin_levels, centres), np.empty((len(levels), len(SCORES)))

    def summarise(rows: slice) -> None:
        _posterior_quantiles(likelihoods[rows], trend[rows], width, out[rows])

    map_rows(summarise, len(levels), _POSTERIORS_PER_TASK, "posteriors")
    return np.exp(out)


# A group this many times under the other begins to lose its say on the dispersion, with the cube of the fold.
_FAR_BELOW = 10


def discount_stray_reads(likelihoods: Floats, log2fc: Floats, without_low_group: Callable[[Ints], Floats]) -> None:
    """The stray reads of a gene that is switched off scatter widely, whatever the other group's dispersion."""
    far = np.flatnonzero(np.abs(log2fc) > np.log2(_FAR_BELOW))
    leverage_weights = (_FAR_BELOW / np.exp2(np.abs(log2fc[far, None]))) ** 3
    likelihoods[far] = leverage_weights * likelihoods[far] + (1 - leverage_weights) * without_low_group(far)


def _fit_prior(likelihoods: Floats, rows: Ints, levels: Floats) -> tuple[Floats, Floats, float]:
    """The level and the centre of each bin of these ascending rows, and the common width, by marginal likelihood."""
    if len(rows) == 0:
        return np.zeros(1), np.array([_CENTRES.mean()]), float(_WIDTHS[-1])
    bins = np.array_split(rows, min(max(len(rows) // _ROWS_PER_BIN, 1), _MOST_BINS))
    priors = np.exp(-0.5 * ((_LOG_GRID - _CENTRES[:, None]) / _WIDTHS[:, None, None]) ** 2)
    priors = priors / priors.sum(axis=2, keepdims=True) + _OUTLYING / len(_LOG_GRID)
    # Evenly spread rows are enough to place a bin's centre.
    samples = (np.exp(likelihoods[own[:: -(-len(own) // _MOST_ROWS_OF_BIN)]], dtype=float) for own in bins)
    fits = np.array([np.log(priors @ sample.T).sum(axis=2) for sample in samples])  # bins, widths, centres
    evidence = np.logaddexp.reduce(fits, axis=2).sum(axis=0)
    # A table that cannot tell the widths apart gets a wide one, not the one that chance favours.
    best = int(np.searchsorted(np.cumsum(_as_shares(evidence)), 0.5))
    # Sparse bins say little, so each borrows from its neighbours.
    nearness = np.exp(-0.5 * (np.arange(len(bins))[:, None] - np.arange(len(bins))) ** 2)
    centres = np.log(_as_shares(nearness @ fits[:, best]) @ np.exp(_CENTRES))
    return np.array([np.median(levels[own]) for own in bins]), centres, float(_WIDTHS[best])


def _as_shares(logs: Floats) -> Floats:
    weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


@kernel
def _posterior_quantiles(likelihoods: Floats, centres: Floats, width: float, out: Floats) -> None:
    """On a finer grid, since many replicates make a posterior narrow. The log likelihood is cubic in between."""
    n_points, spacing = (len(_LOG_GRID) - 1) * _FINER, (_LOG_GRID[1] - _LOG_GRID[0]) / _FINER
    mass, flat = np.empty(n_points), _OUTLYING * width * math.sqrt(2 * math.pi) / (_LOG_GRID[-1] - _LOG_GRID[0])
    for row in range(len(likelihoods)):
        logs, total = likelihoods[row], 0.0
        for i in range(n_points):
            g = min(max(i // _FINER, 1), len(logs) - 3)
            t = (i + 0.5) / _FINER - g
            value = (t + 1) * (t - 2) * ((t - 1) * logs[g] - t * logs[g + 1]) / 2
            value += t * (t - 1) * ((t + 1) * logs[g + 2] - (t - 2) * logs[g - 1]) / 6
            distance = (_LOG_GRID[0] + (i + 0.5) * spacing - centres[row]) / width
            mass[i] = math.exp(min(value, 200.0)) * (math.exp(-0.5 * distance * distance) + flat) + 1e-300
            total += mass[i]
        i, above = n_points - 1, 0.0
        for k in range(len(SCORES) - 1, -1, -1):
            wanted = total * 0.5 * math.erfc(SCORES[k] / math.sqrt(2))
            while above + mass[i] < wanted:
                above, i = above + mass[i], i - 1
            out[row, k] = _LOG_GRID[0] + (i + 1 - (wanted - above) / mass[i]) * spacing


def rounded(values: Floats, digits: int | Ints) -> Floats:
    """To the double nearest a decimal of so many digits, which keeps the support texts short. For positive values."""
    scale = 10.0 ** np.maximum(digits - 1 - np.floor(np.log10(values)), 0)
    return np.rint(values * scale) / scale
