"""The beta-binomial test of equal proportions, for replicates."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from discfdr._arrays import highest, ratio_or_0
from discfdr._design.sheet import NO_REPLICATES, Sheet
from discfdr._errors import refuse
from discfdr._methods import samples
from discfdr._methods.blocked import BlockDistributions, BlockSum, exactness_in_blocks
from discfdr._models import diagnostics, likelihoods, pilot_fit
from discfdr._models import dispersion as dispersions
from discfdr._nulls.base import TOO_LARGE
from discfdr._nulls.replicates import averaged, posterior, split_successes
from discfdr._nulls.testing import TestResult
from discfdr._types import Floats, Ints

# In a `support` text.
_DIGITS_OF_RHO = 2


def in_complete_blocks(successes: Ints, reads: Ints, sheet: Sheet) -> tuple[Ints, Ints]:
    """A block with one group's reads only counts as having none. Rows that are left without reads cannot be tested."""
    has_both = np.repeat(np.minimum(*sheet.by_group(reads)) > 0, np.sum(sheet.sizes, axis=1), axis=1)
    return successes * has_both, reads * has_both


def betabinom(
    successes: Ints, reads: Ints, sheet: Sheet, *, alternative: str, dispersion: Floats | float | None
) -> TestResult:
    """For rows by replicates, `in_complete_blocks`."""
    refuse((np.maximum(*sheet.by_group(reads)) > averaged.MOST_READS_OF_GROUP).any(axis=1), TOO_LARGE)
    if dispersion is None:
        rho = _estimated(successes, reads, sheet)
    else:
        given = samples.given_dispersions(dispersion, len(reads), high=1)
        refuse(given == 1, "a dispersion of 1 leaves no information. Give one in [0, 1)")
        rho = posterior.certain(given)
    _check_variances(successes, reads, rho[:, posterior.MEDIAN], sheet)
    return _test(successes, reads, rho, sheet, samples.by_statistic(alternative))


def _estimated(successes: Ints, reads: Ints, sheet: Sheet) -> Floats:
    """Quantiles of ρ. Its prior follows the distance of the row's proportion from 0 or 1."""
    n_blocks = np.count_nonzero(sheet.by_group(reads)[0], axis=1)
    if len(reads) and not (np.count_nonzero(reads, axis=1) > n_blocks + 1).any():
        raise ValueError(NO_REPLICATES)

    def likelihood(rows: Floats, grid: Floats, out: Floats) -> None:
        if len(sheet.sizes) == 1:
            likelihoods.betabinom(rows, sheet.sizes[0][0], grid, out)
        else:
            likelihoods.betabinom_in_blocks(rows, sheet.edges, grid, out)

    proportions = successes.sum(axis=1) / reads.sum(axis=1)
    odds = dispersions.quantiles(np.hstack([successes, reads]), np.minimum(proportions, 1 - proportions), likelihood)
    return dispersions.rounded(odds / (1 + odds), _DIGITS_OF_RHO)


_ROWS_FOR_VARIANCES = 5000


def _check_variances(successes: Ints, reads: Ints, rho: Floats, sheet: Sheet) -> None:
    """On the rows that have the most of both outcomes."""
    all_successes, all_reads = successes.sum(axis=1), reads.sum(axis=1)
    rarer = np.minimum(all_successes, all_reads - all_successes)
    rows = highest(rarer * (rarer >= pilot_fit.LEAST_INFORMATION), _ROWS_FOR_VARIANCES)
    x, n = successes[rows], reads[rows]
    # Each group's own proportion, since one that has changed towards a half varies more by counting alone.
    of_a, of_b = ((x[:, own].sum(axis=1) + 1) / (n[:, own].sum(axis=1) + 2) for own in (sheet.in_a, ~sheet.in_a))
    mean = np.where(sheet.in_a, of_a[:, None], of_b[:, None])
    precisions = n / (1 + (n - 1) * rho[rows, None]) / (mean * (1 - mean))
    fit = pilot_fit.of_values(x / np.maximum(n, 1), precisions, sheet)
    diagnostics.check_smaller_group(
        fit, sheet, "Compare sides of equal size and coverage, as with a random part of the larger one."
    )


class _GroupProportion(NamedTuple):
    """Rows by blocks: one group's replicates as a single count, with the mean and variance of their weighted one."""

    successes: Ints
    reads: Ints
    pairs: Ints
    precision: Floats
    """How many independent reads would tell as much."""
    proportion: Floats
    """The weighted one, before any rounding; 0 without reads."""


def _sides(successes: Ints, reads: Ints, rho: Floats, sheet: Sheet) -> Iterator[_GroupProportion]:
    """A read is worth less in a deep replicate, which would otherwise decide its group alone."""
    worth = 1 / (1 + np.maximum(reads - 1, 0) * rho[:, None])
    terms = (worth * successes, worth * reads, worth**2 * reads, worth**2 * reads * (reads - 1))
    for hits, precision, squares, pairs in zip(*map(sheet.by_group, terms), strict=True):
        scale = ratio_or_0(precision, squares)
        n = np.rint(scale * precision)
        per_read = ratio_or_0(n, precision)
        pairs = np.minimum(np.rint(per_read**2 * pairs), n * (n - 1))
        yield _GroupProportion(
            successes=np.rint(per_read * hits).astype(np.int64),
            reads=n.astype(np.int64),
            pairs=pairs.astype(np.int64),
            precision=precision,
            proportion=ratio_or_0(hits, precision),
        )


# The one-sided p-value of an outcome at the centre of its distribution.
_NO_EVIDENCE = 0.5


def _test(successes: Ints, reads: Ints, rho: Floats, sheet: Sheet, alternative: str) -> TestResult:
    a, b = _sides(successes, reads, rho[:, posterior.MEDIAN], sheet)
    n, both = a.successes + b.successes, np.maximum(a.reads + b.reads, 1)
    steps = averaged.steps_of_successes(a.reads, b.reads, n)
    precision = a.precision * b.precision / np.maximum(a.precision + b.precision, 1)

    def parameters(rows: Ints, weights: np.ndarray) -> Floats:
        return np.hstack([*(field[rows] for field in (a.reads, b.reads, a.pairs, b.pairs, n)), weights, rho[rows]])

    statistic = BlockSum(
        outcomes=np.minimum(a.successes, b.reads - b.successes),
        steps=steps,
        weights=(steps > 0) * precision * both / np.maximum(a.reads * b.reads, 1),
        deviations=np.sqrt(precision * n / both * (1 - n / both)),
    )
    distributions = BlockDistributions(
        "betabinom", averaged.BETABINOM_MIXTURE, split_successes.log_tails, parameters, parameters
    )
    exactness = np.ones(len(n)) if len(sheet.sizes) == 1 else exactness_in_blocks(a.reads, b.reads, steps)
    tested = statistic.test(distributions, exactness, alternative)
    # Replicates and blocks count as in the test, or the effect could point the other way.
    block_weights = precision * statistic.rounding() ** exactness[:, None]
    rate_a, rate_b = (np.average(group.proportion, axis=1, weights=block_weights) for group in (a, b))
    if len(sheet.sizes) > 1 and tested.direction is not None:
        # Blocks that contradict each other can tip the sum of their normal scores one way, and the effect the other.
        is_raised = (tested.direction * (rate_a - rate_b) < 0) & (tested.pvalue < _NO_EVIDENCE)
        tested = replace(
            tested,
            pvalue=np.where(is_raised, _NO_EVIDENCE, tested.pvalue),
            log10_pvalue=np.where(is_raised, np.log10(_NO_EVIDENCE), tested.log10_pvalue),
        )
    pseudo_rate = 1 / reads.sum(axis=1)
    log2fc = np.log2((rate_a + pseudo_rate) / (rate_b + pseudo_rate))
    return replace(tested, log2fc=log2fc, difference=rate_a - rate_b, dispersion=rho[:, posterior.MEDIAN])
