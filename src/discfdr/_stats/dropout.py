"""Whether many rows have died out in one group, as the guides of a screen do in a bottleneck."""

import numpy as np

from discfdr._types import Floats, Ints
from discfdr._warnings import DesignWarning, warn

# A zero is unexpected where the row's total and the sample's depth promise so many reads. A group needs so many such
# counts for a share.
_LEAST_EXPECTED, _FEWEST_COUNTS = 5, 200
# Between groups of real samples the share of unexpected zeros differs by up to 0.02.
_NOTABLE_GAP = 0.1


def check(counts: Ints, depths: Floats, group: Ints) -> bool:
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
