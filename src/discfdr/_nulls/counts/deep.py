"""Logarithms of p-values that are too small for a double, for unimodal distributions."""

from collections.abc import Callable

import numpy as np

from discfdr._types import Floats, Ints


def log10_pvalues(
    observed: Ints,
    means: Floats,
    lows: Ints,
    highs: Ints,
    alternative: str,
    log_probability: Callable[[Ints, Ints], Floats],
) -> Floats:
    """``log_probability(x, end)`` gives, for each observation's null, log P(outcomes from x to end)."""
    upper = observed > means
    own_end, far_end = np.where(upper, highs, lows), np.where(upper, lows, highs)
    own_tail = log_probability(observed, own_end)
    if alternative in ("less", "greater"):
        return own_tail / np.log(10)
    if alternative == "central":
        return own_tail / np.log(10) + np.log10(2)

    def rank(x: Ints, end: Ints) -> Floats:
        if alternative == "absdist":
            return -np.abs(x - means)
        return log_probability(x, end if alternative == "blaker" else x)

    threshold = rank(observed, own_end) + 1e-9 + 1e-13 * np.abs(observed - means)
    reaches = rank(far_end, far_end) <= threshold
    # Bisect for the first outcome of the other side that is as extreme as the observed one.
    inner, outer = np.where(reaches, np.where(upper, np.ceil(means), np.floor(means)), far_end), far_end
    inner = inner.astype(np.int64)
    while (unsettled := np.abs(outer - inner) > 1).any():
        middle = np.where(unsettled, (inner + outer) // 2, outer)
        extreme = rank(middle, far_end) <= threshold
        inner, outer = np.where(extreme, inner, middle), np.where(extreme, middle, outer)
    far_tail = np.where(reaches, log_probability(outer, far_end), -np.inf)
    return np.logaddexp(own_tail, far_tail) / np.log(10)
