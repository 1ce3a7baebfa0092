"""Size factors: sequencing depths, corrected for the few features that may dominate a sample."""

from collections.abc import Callable, Hashable, Mapping

import numpy as np
import pandas as pd

from discfdr._errors import check_choice, check_number, listed, shown
from discfdr._types import Floats, Ints
from discfdr._warnings import DepthWarning, warn

# Trimming as in the trimmed mean of M-values (Robinson & Oshlack 2010).
_RATIOS_TRIMMED = 0.3
_LEVELS_TRIMMED = 0.05
# Ratios of smaller expected counts are mostly noise, and leaving out their zeros would bias them.
_LEAST_EXPECTED = 5
_FEWEST_FEATURES = 10
_DOMINANT_SHARE = 0.01
_DOMINANT_READS = 10
# The share of the features that the robust totals leave out, and their number of rounds.
_LEFT_OUT, _ROUNDS = 0.1, 5
FEWEST_ROWS = 50
_VALUES_AT_ONCE = 2**18


def _depth_against(counts: Floats, reference: Floats) -> float:
    """The depth of a sample on the scale where `reference`, a profile that sums to 1, has depth 1."""
    rough = _without_dominant(counts, reference)
    usable = (reference * rough >= _LEAST_EXPECTED) & (counts > 0)
    if np.count_nonzero(usable) < _FEWEST_FEATURES:
        return rough
    ratios, levels = np.log(counts[usable] / reference[usable]), reference[usable]
    low, high = np.quantile(ratios, [_RATIOS_TRIMMED, 1 - _RATIOS_TRIMMED])
    central = (ratios >= low) & (ratios <= high) & (levels <= np.quantile(levels, 1 - _LEVELS_TRIMMED))
    return float(np.exp(ratios[central].mean())) if central.any() else rough


def _without_dominant(counts: Floats, reference: Floats) -> float:
    """A ratio of sums, which needs no feature to be seen in every sample, without the dominant features."""
    share = np.maximum(counts / counts.sum(), reference)
    # Trimming by rank alone would, on sparse counts, drop what was seen by chance and bias shallow samples.
    limit = max(_DOMINANT_SHARE, _DOMINANT_READS / counts.sum(), np.quantile(share, 1 - _LEVELS_TRIMMED))
    ordinary = share <= limit
    if not (counts[ordinary].any() and reference[ordinary].any()):
        return float(counts.sum())
    return float(counts[ordinary].sum() / reference[ordinary].sum())


def _trimmed_means(counts: Floats) -> Floats:
    """For features by samples, where every sample has reads."""
    counts = counts[counts.any(axis=1)]
    counts = counts[np.lexsort(counts.T)]  # the sums then round alike for every order of the rows
    depths = counts.sum(axis=0)
    # The second round compares with a reference that the dominant features no longer distort.
    for _ in range(2):
        reference = (counts / depths).mean(axis=1)
        depths = np.array([_depth_against(sample, reference / reference.sum()) for sample in counts.T])
    return depths


def _misfit(counts: Floats, depths: Floats) -> Floats:
    """On sparse counts, plain χ² would drop the single reads of the shallowest sample, round by round."""
    expected = counts.sum(axis=1, keepdims=True) * (depths / depths.sum())
    return ((counts - expected) ** 2 / np.maximum(expected, 1)).sum(axis=1)


def best_fitting_totals(counts: Floats) -> Floats:
    """The totals of the features that agree best with those totals. No label is used, so a test stays exact."""
    from scipy.special import chdtri

    counts = counts[counts.any(axis=1)]
    depths, parts = counts.sum(axis=0), np.array_split(counts, 1 + counts.size // _VALUES_AT_ONCE)
    last_kept, by_chance = len(counts) - int(_LEFT_OUT * len(counts)) - 1, chdtri(counts.shape[1] - 1, 0.05)
    for _ in range(_ROUNDS):
        misfit = np.concatenate([_misfit(part, depths) for part in parts])
        totals = counts[misfit <= max(np.partition(misfit, last_kept)[last_kept], by_chance)].sum(axis=0)
        if not totals.all():
            break
        depths = totals
    return depths


_ESTIMATORS: dict[str, Callable[[Floats], Floats]] = {
    "total": lambda counts: counts.sum(axis=0),
    "robust": best_fitting_totals,
    "trimmed": _trimmed_means,
    "centred": best_fitting_totals,  # the test shifts them
}


def is_centred(choice: object) -> bool:
    return isinstance(choice, str) and choice == "centred"


def _check_enough_rows(counts: Ints) -> None:
    if (n_rows := int(counts.any(axis=1).sum())) < FEWEST_ROWS:
        warn(
            f"The size factors come from only {n_rows} row{'s' * (n_rows > 1)} with reads, too few to tell a change "
            "from a difference in depth: a row that changes can go unseen, or make the others seem to. Pass each "
            "sample's depth as size_factors=, such as its total in the whole table; or test all rows, and filter "
            "later.",
            DepthWarning,
        )


def depths(counts: Ints, labels: list[Hashable], choice: object) -> Floats:
    """Numbers in proportion to the samples' depths. `choice` names an estimator, or maps the labels to them."""
    if isinstance(choice, str):
        check_choice("size_factors", choice, _ESTIMATORS)
        empty = [labels[i] for i in np.flatnonzero(~counts.any(axis=0))]
        if empty and len(empty) < len(labels):
            raise ValueError(f"The sample {listed(empty)} has no reads, so its depth is unknown. Leave it out.")
        if empty:  # without reads any factors do
            return np.ones(len(labels))
        _check_enough_rows(counts)
        # As doubles, since the sums of many large counts would overflow.
        return _ESTIMATORS[choice](counts.astype(float))
    return given(labels, choice)


def given(labels: list[Hashable], choice: object) -> Floats:
    if not isinstance(choice, Mapping | pd.Series):
        raise TypeError(
            f"size_factors must map each column to its factor, such as {{{shown(labels[0])}: 1.2, ...}}, or be one of "
            f"{listed(_ESTIMATORS)}."
        )
    if lacking := [label for label in labels if label not in choice]:
        raise ValueError(f"size_factors has no factor for the column {listed(lacking)}. Give one for every sample.")
    return np.array([check_number(f"The size factor of {shown(x)}", choice[x], 0, ends="()") for x in labels])


def relative_depths(counts: Ints, labels: list[Hashable], choice: object) -> Floats:
    """The same with a geometric mean of 1."""
    values = depths(counts, labels, choice)
    return values / np.exp(np.log(values).mean())
