"""Whether a cell type's share of a sample's cells differs between two conditions."""

import numpy as np
import pandas as pd

from discfdr._anndata.samples import Samples
from discfdr._stats.betabinom import betabinom
from discfdr._stats.call import Call


def compare_shares(
    samples: Samples, by: str, *, has_strata: bool, alternative: str, dispersion: float | None
) -> pd.DataFrame:
    units = np.flatnonzero(samples.side >= 0)
    _, firsts, column = np.unique(samples.sample[units], return_index=True, return_inverse=True)
    counts = np.zeros((len(samples.levels), len(firsts)), np.int64)
    np.add.at(counts, (samples.level[units], column), samples.units.n_cells[units])
    side, stratum, names = (values[units[firsts]] for values in (samples.side, samples.stratum, samples.names))
    # A donor has one name on both sides, or in several strata.
    labels = pd.Index([f"{name} ({('group', 'reference')[own]})" for name, own in zip(names, side, strict=True)])
    labels = labels if labels.is_unique else labels + [f" in stratum {number + 1}" for number in stratum]
    table = pd.DataFrame(counts, pd.Index(samples.levels, name=by, tupleize_cols=False), labels)
    totals = counts.sum(axis=0).astype(float)
    table[["all of " + label for label in labels]] = totals
    tested = betabinom(
        Call(table, alternative, ""),
        labels[side == 0],
        labels[side == 1],
        totals=(list("all of " + labels[side == 0]), list("all of " + labels[side == 1])),
        failures=None,
        dispersion=dispersion,
        blocks=labels.groupby(stratum) if has_strata else None,
    ).iloc[:, table.shape[1] :]
    for position, (name, own) in enumerate((("share", side == 0), ("reference_share", side == 1))):
        tested.insert(position, name, (counts / totals)[:, own].mean(axis=1))
    return tested
