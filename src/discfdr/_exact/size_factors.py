"""Size factors: sequencing depths, corrected for the few features that may dominate a sample."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from discfdr._errors import check_number, listed, shown
from discfdr._types import Floats, Ints

# Trimming as in the trimmed mean of M-values (Robinson & Oshlack 2010).
_RATIOS_TRIMMED = 0.3
_LEVELS_TRIMMED = 0.05
# Ratios of smaller expected counts are mostly noise, and leaving out their zeros would bias them.
_LEAST_EXPECTED = 5
_FEWEST_FEATURES = 10
_DOMINANT_SHARE = 0.01
_DOMINANT_READS = 10


def _depth_against(counts: Ints, reference: Floats) -> float:
    """The depth of a sample on the scale where `reference`, a profile that sums to 1, has depth 1."""
    rough = _without_dominant(counts, reference)
    usable = (reference * rough >= _LEAST_EXPECTED) & (counts > 0)
    if np.count_nonzero(usable) < _FEWEST_FEATURES:
        return rough
    ratios, levels = np.log(counts[usable] / reference[usable]), reference[usable]
    low, high = np.quantile(ratios, [_RATIOS_TRIMMED, 1 - _RATIOS_TRIMMED])
    central = (ratios >= low) & (ratios <= high) & (levels <= np.quantile(levels, 1 - _LEVELS_TRIMMED))
    return float(np.exp(ratios[central].mean())) if central.any() else rough


def _without_dominant(counts: Ints, reference: Floats) -> float:
    """A ratio of sums, which needs no feature to be seen in every sample, without the dominant features."""
    share = np.maximum(counts / counts.sum(), reference)
    # Trimming by rank alone would, on sparse counts, drop what was seen by chance and bias shallow samples.
    limit = max(_DOMINANT_SHARE, _DOMINANT_READS / counts.sum(), np.quantile(share, 1 - _LEVELS_TRIMMED))
    ordinary = share <= limit
    if not (counts[ordinary].any() and reference[ordinary].any()):
        return float(counts.sum())
    return float(counts[ordinary].sum() / reference[ordinary].sum())


def _estimate(counts: Ints) -> Floats:
    """For features by samples, where every sample has reads. The factors have a geometric mean of 1."""
    counts = counts[counts.any(axis=1)]
    counts = counts[np.lexsort(counts.T)]  # the sums then round alike for every order of the rows
    depths = counts.sum(axis=0).astype(float)
    # The second round compares with a reference that the dominant features no longer distort.
    for _ in range(2):
        reference = (counts / depths).mean(axis=1)
        depths = np.array([_depth_against(sample, reference / reference.sum()) for sample in counts.T])
    return depths / np.exp(np.log(depths).mean())


def given(factors: object, labels: list[Hashable]) -> Floats:
    if not isinstance(factors, Mapping | pd.Series):
        raise TypeError(f"size_factors must map each column to its factor, such as {{{shown(labels[0])}: 1.2, ...}}.")
    lacking = [label for label in labels if label not in factors]
    if lacking:
        raise ValueError(f"size_factors has no factor for the column {listed(lacking)}. Give one for every sample.")
    values = np.array([check_number(f"The size factor of {shown(x)}", factors[x], 0, ends="()") for x in labels])
    return values / np.exp(np.log(values).mean())


def trimmed(counts: Ints, labels: list[Hashable]) -> Floats:
    empty = [labels[i] for i in np.flatnonzero(~counts.any(axis=0))]
    if len(empty) == len(labels):  # no row is testable, so any factors do
        return np.ones(len(labels))
    if empty:
        raise ValueError(f"The sample {listed(empty)} has no reads, so its depth is unknown. Leave it out.")
    return _estimate(counts)
