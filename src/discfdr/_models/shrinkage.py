"""Shrunken effects: posterior means under a prior that is fitted to all rows (Stephens 2017, Biostatistics 18)."""

import numpy as np

from discfdr._types import Floats

_SCORE_OF_INTERVAL = 1.959963984540054
_N_WIDTHS = 24
# EM stops once a step gains less log likelihood than this for each row.
_LEAST_GAIN, _MOST_STEPS = 1e-7, 5000


def standard_errors(effects: Floats, low: Floats, high: Floats) -> Floats:
    """From the end of the 95% interval that faces 0, since the other is infinite where a level has no reads."""
    return np.where(effects > 0, effects - low, high - effects) / _SCORE_OF_INTERVAL


def shrunken(effects: Floats, errors: Floats) -> Floats:
    """The prior is a mixture of normal distributions around 0. An effect with an infinite error becomes 0."""
    means = np.where(np.isnan(effects + errors), np.nan, 0.0)
    rows = np.flatnonzero(np.isfinite(effects + errors))
    if not len(rows):
        return means
    rows = rows[np.lexsort((effects[rows], errors[rows]))]  # so that the order of the rows changes no digit
    effects, errors = effects[rows, None], errors[rows, None]

    widths = _widths(effects, errors)
    variances = widths**2 + errors**2
    logs = -(effects**2 / variances + np.log(variances)) / 2
    likelihoods = np.exp(logs - logs.max(axis=1, keepdims=True))
    posterior = likelihoods * _mixture_weights(likelihoods)
    means[rows] = (posterior * effects * widths**2 / variances).sum(axis=1) / posterior.sum(axis=1)
    return means


def _widths(effects: Floats, errors: Floats) -> Floats:
    """0, and from well under the errors to beyond the effects. They follow the data, as a slope can have any unit."""
    small_error = np.quantile(errors, 0.1)
    return np.append(0, np.geomspace(small_error / 4, 2 * max(np.abs(effects).max(), small_error), _N_WIDTHS))


def _mixture_weights(likelihoods: Floats) -> Floats:
    """By EM, from rows by components. einsum adds in one order, where a matrix product would depend on threads."""
    n_rows, n_components = likelihoods.shape
    weights, last = np.full(n_components, 1 / n_components), -np.inf
    for _ in range(_MOST_STEPS):
        mixed = np.einsum("rc,c->r", likelihoods, weights)
        log_likelihood = np.log(mixed).mean()
        if log_likelihood - last < _LEAST_GAIN:
            break
        weights, last = weights * np.einsum("rc,r->c", likelihoods, 1 / mixed) / n_rows, log_likelihood
    return weights
