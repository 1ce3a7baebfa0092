"""Whether the numbers show that ``failures`` names the wrong columns."""

from collections.abc import Hashable

import numpy as np

from discfdr._arrays import highest, ratio_or_0
from discfdr._errors import shown
from discfdr._types import Floats, Ints, Mask
from discfdr._warnings import ArgumentWarning, warn


def check_failures(successes: Ints, reads: Ints, in_a: Mask, labels: list[Hashable]) -> None:
    """For rows by replicates, in any order."""
    if not check_coverage(successes.T, reads.T):
        _check_owners(successes, reads - successes, in_a, labels)


_ROWS_FOR_COVERAGE = 1000
# Where so many are expected, true failures give none in under one table of 20,000.
_FEWEST_MAJORITIES = 10


def check_coverage(successes: Ints, reads: Ints) -> bool:
    """Warn if successes never outnumber failures, though they often should. For samples by rows."""
    if (2 * successes > reads).any():
        return False
    all_reads = reads.sum(axis=0)
    can_vary = reads.max(axis=0) < all_reads
    proportions = successes.sum(axis=0) / np.maximum(all_reads, 1)
    rows = highest(proportions * can_vary, _ROWS_FOR_COVERAGE)
    if _expected_majorities(successes[:, rows], reads[:, rows]) < _FEWEST_MAJORITIES:
        return False
    warn(
        "No count of successes is above its failures, though many are close: the failures look like the coverage, "
        "which costs power and shrinks the effects. Pass the coverage as totals=, or the other reads as failures=.",
        ArgumentWarning,
    )
    return True


# They hold nearly all of a tail at up to 1,000 reads. Beyond, the check errs towards silence.
_TERMS_OF_TAIL = 24


def _expected_majorities(successes: Ints, reads: Ints) -> float:
    """How many cells would have more successes than failures, if each row's successes fell on its reads by chance."""
    drawn, all_reads = (np.broadcast_to(x.sum(axis=0), x.shape) for x in (successes, reads))
    expected = 0.0
    for step in range(1, _TERMS_OF_TAIL + 1):
        majority = reads // 2 + step
        possible = majority <= np.minimum(reads, drawn)
        if not possible.any():
            break
        x, n, k, total = (values[possible] for values in (majority, reads, drawn, all_reads))
        log_chances = _log_choose(n, x) + _log_choose(total - n, k - x) - _log_choose(total, k)
        expected += np.exp(log_chances).sum()
    return expected


def _log_choose(n: Ints, k: Ints) -> Floats:
    from scipy.special import betaln

    return -np.log1p(n) - betaln(n - k + 1, k + 1)


_ROWS_FOR_OWNERS = 4000
# The lead of one correlation over its rivals: in itself, and in standard errors.
_LEAST_LEAD = 0.15
_LEAD_BY_CHANCE = 4.5


def _check_owners(successes: Ints, failures: Ints, in_a: Mask, labels: list[Hashable]) -> None:
    """A sample's successes and failures rise together with its coverage, and part with its proportion."""
    rows = highest(np.minimum(successes.sum(axis=1), failures.sum(axis=1)), _ROWS_FOR_OWNERS)
    successes, failures = successes[rows], failures[rows]
    has_reads = successes + failures > 0
    x, f = (_residuals(counts, has_reads, in_a) for counts in (successes, failures))
    (crossed, n_rows), (of_successes, _), (of_failures, _) = _links(x, f), _links(x, x), _links(f, f)
    own, alike = np.diag(crossed), np.maximum(of_successes, of_failures)
    # What links two samples, as in a pair, links their successes or their failures at least as much.
    rivals = np.maximum(np.maximum.outer(own, own), alike)
    # Batches of coverage and of proportion can cancel between two samples, but then show between others.
    lead = crossed - np.maximum(rivals, alike[np.ix_(in_a, ~in_a)].max())
    is_clear = (lead > _LEAST_LEAD) & (lead * np.sqrt(n_rows) > _LEAD_BY_CHANCE)
    if is_clear.any():
        sample, other = np.unravel_index(np.argmax(lead * is_clear), lead.shape)
        warn(
            f"The successes in {shown(labels[sample])} go with the failures listed for {shown(labels[other])} more "
            "than with their own, so the failures seem swapped or out of order, which costs power. "
            "Pass failures=(those of a, those of b), each in the order of its successes.",
            ArgumentWarning,
        )


def _residuals(counts: Ints, has_reads: Mask, in_a: Mask) -> Floats:
    """What the row's level in that group and the sample's depth leave unexplained. Every row weighs the same."""
    residuals = np.zeros(counts.shape)
    for group in (in_a, ~in_a):
        roots, present = np.sqrt(counts[:, group]), has_reads[:, group]
        depths = present * ratio_or_0(roots.sum(axis=0), present.sum(axis=0))
        levels = ratio_or_0(roots.sum(axis=1), depths.sum(axis=1))
        # Rounding errors must not be scaled up.
        left = np.round(roots - levels[:, None] * depths, 6)
        residuals[:, group] = ratio_or_0(left, np.linalg.norm(left, axis=1, keepdims=True))
    counted = residuals != 0
    return residuals - counted * ratio_or_0(residuals.sum(axis=0), counted.sum(axis=0))


def _links(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """For each two columns, the size of their correlation, and the number of rows that it is worth."""
    squares = ((first**2).T @ (second != 0)) * ((first != 0).T @ second**2)
    return ratio_or_0(np.abs(first.T @ second), np.sqrt(squares)), ratio_or_0(squares, (first**2).T @ second**2)
