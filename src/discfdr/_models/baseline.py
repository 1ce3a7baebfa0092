"""Which effect stands for no change: the mode of the well-measured rows, if the rest of the table bears it out."""

from typing import NamedTuple

import numpy as np

from discfdr._models import bands, shift
from discfdr._models.bands import PoissonDesign
from discfdr._models.pilot_fit import LEAST_INFORMATION
from discfdr._models.shift import Shift
from discfdr._models.size_factors import is_centred
from discfdr._types import Floats, Ints
from discfdr._warnings import DepthWarning, warn


class Voters(NamedTuple):
    """The rows with enough reads for an effect of their own, in one contrast."""

    rows: Ints
    effects: Floats
    errors: Floats


class _Baseline(NamedTuple):
    shift: Shift
    mode: float
    """Of all voters. It is the size of the shift, unless the table contradicts it."""
    is_from_zeros: bool = False
    """Whether the mode is that of rows which died out, so that there is no shift."""


def shifts(counts: Ints, design: PoissonDesign, voters: list[Voters], size_factors: object) -> Floats:
    """By how much each contrast is to be shifted. Size factors other than "centred" are only checked."""
    found = _find(counts, design, voters)
    if is_centred(size_factors):
        _warn_of_doubt(found)
        return np.array([own.shift.size for own in found])
    clearest = max((own.shift for own in found), key=lambda own: abs(own.size) / own.error_of_row)
    shift.check(clearest, shift.remedy_for(size_factors))
    return np.zeros(len(found))


# Depths are rarely off by more than this. Beside so many zeros, such a mode is that of the rows that died out.
_LARGEST_PLAUSIBLE_SHIFT, _MANY_ZEROS = np.log(4), 0.1


def _find(counts: Ints, design: PoissonDesign, voters: list[Voters]) -> list[_Baseline]:
    modes = [shift.mode_of(own.effects, own.errors) for own in voters]
    typical = _typical_effects(counts[counts.any(axis=1)], design) or modes
    found = []
    for contrast, own, mode, of_table in zip(design.contrasts, voters, modes, typical, strict=True):
        if abs(mode.size) > _LARGEST_PLAUSIBLE_SHIFT and np.mean(counts[own.rows] == 0) > _MANY_ZEROS:
            found.append(_Baseline(Shift(), mode.size, is_from_zeros=True))
        else:
            supported = _supported(counts, design._replace(contrasts=contrast[None]), own, mode, of_table)
            found.append(_Baseline(supported, mode.size))
    return found


_BANDS_OF_TABLE, _FEWEST_ROWS_OF_BAND = 9, 10
# Of the median of nine normal values, in their own standard error.
_ERROR_OF_MEDIAN = 0.42
_ERROR_OF_VOTER = LEAST_INFORMATION**-0.5


def _typical_effects(counts: Ints, design: PoissonDesign) -> list[Shift]:
    """The median over all levels of expression, for each contrast; nothing for a small table."""
    if len(counts) < _BANDS_OF_TABLE * _FEWEST_ROWS_OF_BAND:
        return []
    averages = bands.averages(counts, bands.membership(counts.sum(axis=1), _BANDS_OF_TABLE), design)
    sizes = np.median(averages.effects, axis=0).round(10)  # the order of the rows moves the last digits
    errors = _ERROR_OF_MEDIAN * np.median(averages.errors, axis=0)
    return [Shift(size, error, _ERROR_OF_VOTER) for size, error in zip(sizes, errors, strict=True)]


# The mode gives way to that of the voters who agree with the table, if the two are so far apart. If none agree, it
# gives way to the table's average. One-way changes pull on an average, so that must be further away.
_FAR_FROM_AGREEING, _FAR_FROM_AVERAGE = 0.15, 0.25
_BEYOND_CHANCE = 3


def _supported(counts: Ints, design: PoissonDesign, voters: Voters, mode: Shift, typical: Shift) -> Shift:
    gap = abs(mode.size - typical.size)
    # Within half the limit, nothing that is far from the mode could be nearer to the table.
    if gap <= max(_FAR_FROM_AGREEING / 2, _BEYOND_CHANCE * typical.error):
        return mode
    agreeing = _mode_of_agreeing(counts[voters.rows], design, voters, typical)
    if agreeing is None:
        return typical if gap > _FAR_FROM_AVERAGE else mode
    is_far = abs(agreeing.size - mode.size) > max(_FAR_FROM_AGREEING, _BEYOND_CHANCE * agreeing.error)
    return agreeing if is_far and abs(agreeing.size - typical.size) < gap else mode


_MOST_BANDS_OF_VOTERS = 5
# A band of voters agrees with the table if it is this near, or within so many standard errors.
_NEAR, _STANDARD_ERRORS = 0.15, 2


def _mode_of_agreeing(counts: Ints, design: PoissonDesign, voters: Voters, typical: Shift) -> Shift | None:
    """`counts` are those of the voters."""
    n_bands = min(_MOST_BANDS_OF_VOTERS, len(counts) // shift.FEWEST_ROWS)
    if not n_bands:
        return None
    membership = bands.membership(counts.sum(axis=1), n_bands)
    effects, errors = (values[:, 0] for values in bands.averages(counts, membership, design))
    agrees = abs(effects - typical.size) <= np.maximum(_NEAR, _STANDARD_ERRORS * np.hypot(errors, typical.error))
    is_kept = membership[agrees].sum(axis=0) >= 0.5
    if is_kept.sum() < shift.FEWEST_ROWS:
        return None
    return shift.mode_of(voters.effects[is_kept], voters.errors[is_kept])


def _warn_of_doubt(found: list[_Baseline]) -> None:
    remedy = "If you know control genes or spike-ins that do not change, pass their sums by sample as size_factors=."
    gap = max((own.mode - own.shift.size for own in found if not own.is_from_zeros), key=abs, default=0)
    largest = max(found, key=lambda own: abs(own.mode))
    if gap:
        warn(
            "The best-expressed rows move together, against the rest of the table. Either they changed "
            f"{np.exp(gap):.2f}-fold, or all other rows changed {np.exp(-gap):.2f}-fold: the counts cannot tell. The "
            f"results take the first reading, in which most rows are unchanged. {remedy}",
            DepthWarning,
        )
    elif abs(largest.mode) > _LARGEST_PLAUSIBLE_SHIFT:
        outcome = (
            "comes from zeros, so the depths are not shifted" if largest.is_from_zeros else "is taken for no change"
        )
        warn(
            f"The commonest fold change is {np.exp(largest.mode):.2g}, which is more than depths are usually off by. "
            f"It {outcome}. Every fold change depends on that choice. {remedy}",
            DepthWarning,
        )
