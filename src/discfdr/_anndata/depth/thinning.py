"""Bringing samples' counts down to a lower depth. Each gets a binomial draw, but a gene's draws are spread evenly.

With independent draws, many more discoveries would change with the seed.
"""

import math

import numpy as np
import pandas as pd

from discfdr._design.sheet import Sheet
from discfdr._jit import helper, kernel
from discfdr._loops import counts_to_starts
from discfdr._types import Floats, Ints

# Multiples of the golden ratio fill the interval from 0 to 1 evenly, however many are taken.
GOLDEN = (math.sqrt(5) - 1) / 2
_N_COUNT_CLASSES = 8
"""Counts from this one up are drawn in one run."""
# A binomial distribution has no mass this many deviations, and as many reads again, below its mean.
_REACH = 8


def random_keys(names: pd.Index, seed: int) -> Ints:
    """A draw depends on names, and so not on the order of cells and genes, or on the chunks."""
    codes = pd.factorize(names, use_na_sentinel=False)[0]
    parts = {"name": names.astype(str), "repeat": pd.Series(codes).groupby(codes).cumcount().to_numpy(), "seed": seed}
    return pd.util.hash_pandas_object(pd.DataFrame(parts), index=False).to_numpy(copy=True)


def _random_offsets(genes: pd.Index, seed: int) -> Floats:
    return (random_keys(genes, seed) >> np.uint64(11)) * 2.0**-53


@helper
def _binomial_quantile(u: float, count: float, share: float) -> float:
    kept = max(np.floor(count * share - _REACH * (1 + math.sqrt(count * share * (1 - share)))), 0.0)
    if kept == 0:
        chance = (1 - share) ** int(count)
    else:
        log_ways = math.lgamma(count + 1) - math.lgamma(kept + 1) - math.lgamma(count - kept + 1)
        chance = math.exp(log_ways + kept * math.log(share) + (count - kept) * math.log1p(-share))
    odds = share / (1 - share)
    u -= chance
    while u >= 0 and kept < count and (chance > 1e-30 or kept < count * share):
        chance, kept = chance * (odds * (count - kept) / (kept + 1)), kept + 1
        u -= chance
    return kept


@helper
def _small_quantile(u: float, count: float, share: float) -> float:
    """The same for a count up to 3, as most are. It has no branch, which the processor could not predict."""
    lost, several, three = 1 - share, count > 1, count > 2
    none = lost * (lost if several else 1.0) * (lost if three else 1.0)
    one = none + count * share * (lost if several else 1.0) * (lost if three else 1.0)
    return 1.0 * (u >= none) + (several & (u >= one)) + (three & (u >= 1 - share * share * share))


@helper
def _class_of(part: int, count: float) -> np.uint64:
    return np.uint64(part * _N_COUNT_CLASSES + int(min(count, _N_COUNT_CLASSES)) - 1)


@helper
def _thin_gene(counts: Floats, parts: Ints, shares: Floats, offset: float, turns: Ints) -> None:
    """Thin the positive counts of one gene, whose samples ascend in depth. `turns` is room for all parts' classes.

    They take their turns by part, count and depth, so that samples which are alike get draws which are not.
    """
    for k in range(len(turns)):
        turns[k] = 0
    for i in range(len(counts)):
        turns[_class_of(parts[i], counts[i])] += shares[i] < 1
    counts_to_starts(turns, len(turns))
    for i in range(len(counts)):
        if shares[i] < 1:
            own = _class_of(parts[i], counts[i])
            u = offset + GOLDEN * turns[own]
            turns[own] += 1
            if counts[i] <= 3:
                counts[i] = _small_quantile(u - np.floor(u), counts[i], shares[i])
            elif shares[i] > 0.5:  # the lost reads are fewer, and faster to count
                counts[i] -= _binomial_quantile(np.ceil(u) - u, counts[i], 1 - shares[i])
            else:
                counts[i] = _binomial_quantile(u - np.floor(u), counts[i], shares[i])


@kernel
def _thin_rows(counts: Floats, parts: Ints, shares: Floats, offsets: Floats, turns: Ints) -> None:
    samples, own_parts = np.empty_like(parts), np.empty_like(parts)
    own_counts, own_shares = np.empty_like(shares), np.empty_like(shares)
    for gene in range(len(counts)):
        n = 0
        for i in range(len(parts)):
            samples[n], own_parts[n], own_counts[n], own_shares[n] = i, parts[i], counts[gene, i], shares[i]
            n += counts[gene, i] > 0
        _thin_gene(own_counts[:n], own_parts[:n], own_shares[:n], offsets[gene], turns)
        for i in range(n):
            counts[gene, samples[i]] = own_counts[i]


def thin_table(counts: Ints, genes: pd.Index, samples: Sheet, shares: Floats, seed: int) -> Ints:
    """For genes by samples, with a share for each sample."""
    order = np.lexsort((random_keys(pd.Index(samples.labels), seed), shares))
    values = np.array(counts[:, order], float, order="C")
    turns = np.empty((samples.part.max() + 1) * _N_COUNT_CLASSES, np.int64)
    _thin_rows(values, samples.part[order], shares[order], _random_offsets(genes, seed), turns)
    return values[:, np.argsort(order)].astype(np.int64)
