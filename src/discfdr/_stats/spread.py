"""Whether one group varies more than another, where a test takes one dispersion for both."""

import numpy as np

from discfdr._sheet.sheet import Sheet
from discfdr._stats.first_fit import Fit, leverages
from discfdr._types import Floats, Ints
from discfdr._warnings import DesignWarning, warn

# Squared residuals count up to this, so that single outliers do not decide.
_LARGEST_SQUARE = 9
# Fewer rows, such as the shares of three cell types, may all show one and the same quirk.
_FEWEST_ROWS = 5
# If the effects vary this many times as much as the test assumes, the false discoveries about double.
_NOTABLE_INFLATION, _STANDARD_ERRORS = 1.2, 3


def check(fit: Fit, sheet: Sheet, remedy: str) -> None:
    """With sides of equal say, the two errors cancel. A side with few samples has much say, and little in the fit."""
    n_rows, sides = len(fit.residuals), (sheet.in_a, ~sheet.in_a)
    if n_rows < _FEWEST_ROWS:
        return
    say, freedom = (np.array([x[:, own].sum() for own in sides]) / n_rows for x in leverages(fit.precisions, sheet))
    squares = np.minimum(fit.residuals**2, _LARGEST_SQUARE)
    if freedom.min() < 1e-6 or not squares.any():
        return
    variances = np.array([squares[:, own].sum() for own in sides]) / n_rows / freedom
    common = np.average(variances, weights=freedom)
    inflation = np.average(variances, weights=say) / common
    is_clear = np.ptp(variances) > _STANDARD_ERRORS * common * np.sqrt((2 / freedom).sum() / n_rows)
    if inflation > _NOTABLE_INFLATION and is_clear:
        wide = int(variances.argmax())
        warn(
            f"The {sides[wide].sum()} samples of the {('first', 'second')[wide]} group vary "
            f"{variances[wide] / max(variances[1 - wide], 1e-3):.1f} times as much as the {sides[1 - wide].sum()} of "
            "the other, and they have less data. The test takes one dispersion for both, so more discoveries are "
            f"false than alpha says. {remedy}",
            DesignWarning,
        )


# The deep samples decide a row's dispersion, and the shallow ones the error of its effect.
_NOTABLE_DEPTH_RATIO, _NOTABLE_VARIANCE_RATIO = 3, 1.3


def check_shallow_group(residuals: Floats, freedom: Floats, depths: Floats, group: Ints) -> bool:
    """Whether it warned. The first two are rows by samples. `group` is −1 for a sample that is not compared."""
    groups = [group == number for number in np.unique(group[group >= 0])]
    groups.sort(key=lambda own: np.median(depths[own]))
    shallow, deep = groups[0], groups[-1]
    depth_ratio = np.median(depths[deep]) / np.median(depths[shallow])
    degrees = np.array([freedom[:, own].sum() for own in (shallow, deep)])
    if depth_ratio < _NOTABLE_DEPTH_RATIO or len(residuals) < _FEWEST_ROWS or degrees.min() < 1:
        return False
    squares = np.minimum(residuals**2, _LARGEST_SQUARE)
    variances = np.array([squares[:, own].sum() for own in (shallow, deep)]) / degrees
    ratio, error = variances[0] / max(variances[1], 1e-3), np.sqrt((2 / degrees).sum())
    if ratio <= max(_NOTABLE_VARIANCE_RATIO, np.exp(_STANDARD_ERRORS * error)):
        return False
    warn(
        f"The samples of one group have {depth_ratio:.0f} times fewer reads than those of another, and vary "
        f"{ratio:.1f} times as much even so, as sums of few cells do. The test takes one dispersion for both, so more "
        "discoveries are false than alpha says. Sum about the same number of random cells for each sample, or leave "
        "this comparison out.",
        DesignWarning,
    )
    return True
