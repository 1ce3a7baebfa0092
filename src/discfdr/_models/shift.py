"""The mode of the effects in a table. It is that of the rows that did not change, so it should be 0."""

from typing import NamedTuple

import numpy as np

from discfdr._design.sheet import Sheet
from discfdr._models import pilot_fit
from discfdr._types import Floats
from discfdr._warnings import DepthWarning, warn

FEWEST_ROWS = 20
_STARTS = np.linspace(0.1, 0.9, 33)
_MOST_STEPS, _CLOSE_ENOUGH = 500, 1e-12
# A peak is this much less precise than a mean.
_INEFFICIENCY = 1.25


class Shift(NamedTuple):
    size: float = 0.0
    """A natural logarithm."""
    error: float = np.inf
    error_of_row: float = np.inf
    """Of a typical row's effect."""


def mode_of(effects: Floats, errors: Floats) -> Shift:
    """The peak of the effects, each blurred by its standard error."""
    if len(effects) < FEWEST_ROWS:
        return Shift()
    order = np.lexsort((errors, effects))  # the sums then round alike for every order of the rows
    effects, errors = effects[order], errors[order]
    errors = np.maximum(errors, np.quantile(errors, 0.25))  # or a few precise rows would make a peak of their own

    def heights(at: float) -> Floats:
        return np.exp(-0.5 * ((effects - at) / errors) ** 2) / errors

    peak = max(np.quantile(effects, _STARTS), key=lambda start: heights(start).sum())
    for _ in range(_MOST_STEPS):
        pull = heights(peak) / errors**2
        step = (pull * (effects - peak)).sum() / max(pull.sum(), 1e-300)
        peak += step
        if abs(step) < _CLOSE_ENOUGH:
            break
    return Shift(float(peak), _INEFFICIENCY / np.sqrt((errors**-2.0).sum()), float(np.median(errors)))


# A shift by this share of a row's standard error nearly doubles the false discoveries. It must be beyond chance too.
_NOTABLE_SHIFT, _STANDARD_ERRORS = 0.4, 4


def check(shift: Shift, remedy: str, *, is_logarithm: bool = True) -> None:
    if abs(shift.size) > max(_NOTABLE_SHIFT * shift.error_of_row, _STANDARD_ERRORS * shift.error):
        change = f"{np.exp(shift.size):.3g} times as high" if is_logarithm else f"{shift.size:+.3g} away"
        warn(
            f"Most rows move one way: the typical one is {change} in the first group as in the second. If they did not "
            f"truly change, the depths are off, and unchanged rows become discoveries. {remedy}",
            DepthWarning,
        )


def remedy_for(size_factors: object) -> str:
    remedy = "Pass size_factors='centred', which takes the commonest effect for no change."
    if isinstance(size_factors, str):
        return remedy
    return (
        f"{remedy} Factors from spike-ins or control genes may rightly show such a shift. edgeR's norm.factors are no "
        "depths: multiply them by the library sizes."
    )


def check_values(values: Floats, sheet: Sheet) -> None:
    """For ranks and permutations, which would lose their exactness if the groups decided the depths."""
    design = np.array(sheet.sizes)
    if design.shape[1] > 2 or not (design.all(axis=1).any() and sheet.has_replicates):
        return
    complete = sheet.in_complete_blocks()
    values = values[:, complete.group >= 0]
    is_signed = bool((values < 0).any())
    values = values if is_signed else np.log(values[(values > 0).all(axis=1)])
    values = values[np.ptp(values, axis=1) > 0]
    with np.errstate(all="ignore"):  # values near the largest double
        fit = pilot_fit.of_values(values, np.ones(values.shape), complete.replicates)
        found = mode_of(fit.effects, fit.errors)
    check(
        found,
        "This test cannot correct that and stay exact. For counts use negbinom, which centres the effects; or take the "
        "depths from control genes or spike-ins. If you did, the shift may be real.",
        is_logarithm=not is_signed,
    )
