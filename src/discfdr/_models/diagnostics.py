"""Warnings about groups that one dispersion does not fit: one varies more, or its rows have died out."""

import numpy as np

from discfdr._design.model import Model
from discfdr._design.sheet import Sheet
from discfdr._models.pilot_fit import PilotFit, leverages
from discfdr._types import Floats, Ints
from discfdr._warnings import DepthWarning, DesignWarning, warn

# Squared residuals count up to this, so that single outliers do not decide.
_LARGEST_SQUARE = 9
# Fewer rows, such as the shares of three cell types, may all show one and the same quirk.
_FEWEST_ROWS = 5
# If the effects vary this many times as much as the test assumes, the false discoveries about double.
_NOTABLE_INFLATION, _STANDARD_ERRORS = 1.2, 3


def check_smaller_group(fit: PilotFit, sheet: Sheet, remedy: str) -> None:
    """A small group decides the error of the effect, and the large one the dispersion. Equal groups do no harm."""
    n_rows, groups = len(fit.residuals), (sheet.in_a, ~sheet.in_a)
    if n_rows < _FEWEST_ROWS:
        return
    leverage_weights, residual_df = (
        np.array([x[:, own].sum() for own in groups]) / n_rows for x in leverages(fit.precisions, sheet)
    )
    squares = np.minimum(fit.residuals**2, _LARGEST_SQUARE)
    if residual_df.min() < 1e-6 or not squares.any():
        return
    variances = np.array([squares[:, own].sum() for own in groups]) / n_rows / residual_df
    common = np.average(variances, weights=residual_df)
    inflation = np.average(variances, weights=leverage_weights) / common
    is_clear = np.ptp(variances) > _STANDARD_ERRORS * common * np.sqrt((2 / residual_df).sum() / n_rows)
    if inflation > _NOTABLE_INFLATION and is_clear:
        wide = int(variances.argmax())
        warn(
            f"The {groups[wide].sum()} samples of the {('first', 'second')[wide]} group vary "
            f"{variances[wide] / max(variances[1 - wide], 1e-3):.1f} times as much as the {groups[1 - wide].sum()} of "
            "the other, and they have less data. The test takes one dispersion for both, so more discoveries are "
            f"false than alpha says. {remedy}",
            DesignWarning,
        )


# The deep samples decide a row's dispersion, and the shallow ones the error of its effect.
_NOTABLE_DEPTH_RATIO, _NOTABLE_VARIANCE_RATIO = 3, 1.5


def check_shallow_group(residuals: Floats, residual_df: Floats, depths: Floats, group: Ints) -> bool:
    """Whether it warned. The first two are rows by samples. `group` is −1 for a sample that is not compared."""
    groups = [group == number for number in np.unique(group[group >= 0])]
    groups.sort(key=lambda own: np.median(depths[own]))
    shallow, deep = groups[0], groups[-1]
    depth_ratio = np.median(depths[deep]) / np.median(depths[shallow])
    degrees = np.array([residual_df[:, own].sum() for own in (shallow, deep)])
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


# A zero is unexpected where the row's total and the sample's depth promise so many reads. A group needs so many such
# counts for a share.
_LEAST_EXPECTED, _FEWEST_COUNTS = 5, 200
# Between groups of real samples the share of unexpected zeros differs by up to 0.02.
_NOTABLE_GAP = 0.1


def check_dropout(counts: Ints, depths: Floats, group: Ints) -> bool:
    """Whether it warned. `group` is −1 for a sample that is not compared."""
    counts, depths, group = counts[:, group >= 0], depths[group >= 0], group[group >= 0]
    is_expected = counts.sum(axis=1, keepdims=True) >= _LEAST_EXPECTED * depths.sum() / depths
    n_expected, n_zeros = (np.bincount(group, x.sum(axis=0)) for x in (is_expected, is_expected & (counts == 0)))
    shares = n_zeros[n_expected >= _FEWEST_COUNTS] / n_expected[n_expected >= _FEWEST_COUNTS]
    if not len(shares) or np.ptp(shares) <= _NOTABLE_GAP:
        return False
    warn(
        f"In rows with many reads, {shares.max():.0%} of the counts are 0 in one group and {shares.min():.0%} in "
        "another. If few cells survived in that group, as in the bottleneck of a screen, rows die out by chance, and "
        "most discoveries are false with any test. Then rank the rows by log2fc and confirm the top ones, or repeat "
        "the experiment with more cells. If so many rows are truly switched off, the results hold.",
        DesignWarning,
    )
    return True


# Zeros that the model does not expect then pass for a change.
_MANY_SAMPLES, _GROSS_DEPTH_RATIO = 100, 4


def check_depths_of_cohorts(depths: Floats, model: Model) -> None:
    if model.level is None:
        return
    large = [level for level in range(model.level.max() + 1) if np.sum(model.level == level) >= _MANY_SAMPLES]
    typical = [np.median(depths[model.level == level]) for level in large]
    if large and max(typical) >= _GROSS_DEPTH_RATIO * min(typical):
        warn(
            f"The samples of one level of {model.term!r} are {max(typical) / min(typical):.1f} times as deep as those "
            "of another. With so many samples, any excess of zeros then passes for a change. Use negbinom, or thin the "
            "deeper samples' reads.",
            DepthWarning,
        )
