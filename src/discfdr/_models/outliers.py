"""Limiting the few samples of a row that lie far above all others. Both groups are treated alike."""

import numpy as np

from discfdr._design.sheet import Sheet
from discfdr._types import Floats, Ints

# One sample of a row can be capped, or one for each so many samples in all and on the smaller group.
_SAMPLES_PER_CAP, _SAMPLES_OF_GROUP_PER_CAP = 10, 4
# The cap is 1 + this/df² times the next value: 2.25 at 3 against 3, and 1.06 at 10 against 10. With few degrees of
# freedom, a tight cap would hide the scatter that the dispersion is estimated from. Chosen on simulations.
_ROOM = 20


def capped(counts: Ints, factors: Floats, sheet: Sheet) -> Ints:
    """Each row's highest normalised counts come down to about the next one."""
    n_samples, n_blocks, smaller_group = counts.shape[1], len(sheet.sizes), np.sum(sheet.sizes, axis=0).min()
    if smaller_group == 1:  # its change would look like an outlier
        return counts
    most = max(min(n_samples // _SAMPLES_PER_CAP, smaller_group // _SAMPLES_OF_GROUP_PER_CAP), 1)
    # With one more read, a zero in a shallow sample does not pass for a low level.
    logs = np.log(counts + 1.0)
    expected = np.log(factors) + (_other_groups(logs - np.log(factors), sheet) if n_blocks > 1 else 0)
    next_highest = np.sort(logs - expected, axis=1)[:, [-most - 1]]
    # Within a block, capping the highest sample also lifts the lowest one, so it hides more of the scatter.
    room = _ROOM * ((n_samples - 1) / (n_samples - n_blocks)) ** 2
    cap = np.exp(expected + next_highest) * (1 + room / (n_samples - n_blocks - 1) ** 2)
    return np.minimum(counts, np.ceil(cap + np.sqrt(cap))).astype(np.int64)  # with room for the noise of counting


def _other_groups(logs: Floats, sheet: Sheet) -> Floats:
    """For each sample, the mean of the other group of its block.

    Against the whole block, a changed sample would stand out wherever it is the only one of its group.
    """
    means = np.stack(sheet.by_group(logs), axis=2) / sheet.sizes
    return np.repeat(means[:, :, ::-1].reshape(len(logs), 2 * len(sheet.sizes)), np.ravel(sheet.sizes), axis=1)
