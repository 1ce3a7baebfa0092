"""From ties and rank sums to p-values: which rows get their exact law, and which the approximate one."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from discfdr._errors import ItemError, warn
from discfdr._exact.samples import by_statistic
from discfdr._nulls import rank_pvalues, ranks
from discfdr._nulls.rank_pvalues import Approximation, Ties
from discfdr._nulls.tabulated import Null, SingleNulls
from discfdr._nulls.testing import Tested, approximated, evaluate, merge
from discfdr._settings import settings
from discfdr._types import Ints, Mask

# All rows are exact by default up to this many samples or pairs, and this sum over blocks of the samples times the
# smaller group: 150 against 150.
_MOST_SAMPLES = 1000
_MOST_RANK_SUMS = 45_000
# A thread's pace in the units of `Null.size`, on an ordinary machine.
_SIZE_PER_SECOND = 1.5e8


def rank_sums(ties: Ties, sums: Ints, sizes: Ints, alternative: str, exact: bool | None) -> Iterator[Tested]:
    """Several comparisons of the same ranks: a column of `sums` each. `sizes` is sides by comparisons by blocks."""
    alternative, (first, second) = by_statistic(alternative), sizes
    totals = (first + second) * ((first > 0) & (second > 0))
    small = (totals.sum(axis=1) <= _MOST_SAMPLES) & ((totals * sizes.min(axis=0)).sum(axis=1) <= _MOST_RANK_SUMS)
    all_exact = small if exact is None else np.full(len(first), exact)
    mixed = totals > 0
    mixed[:, 0] |= ~mixed.any(axis=1)
    # A block with one side only adds a constant.
    observed = sums - (first * (first + 1) * ~mixed).sum(axis=1)
    approximation = Approximation(np.empty(sums.shape), np.empty(sums.shape))
    for blocks in np.unique(mixed, axis=0):
        own = (mixed == blocks).all(axis=1)
        approximation.log_pvalue[:, own], approximation.log_least[:, own] = rank_pvalues.approximate(
            _in_blocks(ties, blocks), observed[:, own], first[own][:, blocks], alternative, skip=all_exact[own]
        )
    patterns = _Patterns(ties, first.shape[1], np.isnan(approximation.log_pvalue.sum(axis=1)))
    for c in range(len(first)):
        used = np.flatnonzero(mixed[c]).tolist()
        n = tuple(first[c, used].tolist())

        def null_of(blocks: list[tuple[int, ...]], n: tuple[int, ...] = n, used: list[int] = used) -> Null:
            return ranks.RankSumNull(n, tuple(blocks[b] for b in used), alternative)

        tested = _test(patterns, null_of, observed[:, c], approximation.of(c), "ranksum")
        yield replace(tested, direction=np.sign(sums[:, c] - first[c] @ (first[c] + second[c] + 1)).astype(float))


def _in_blocks(ties: Ties, blocks: Mask) -> Ties:
    if blocks.all():
        return ties
    lengths = np.diff(ties.starts)
    kept = np.resize(blocks, len(lengths))
    return Ties(ties.counts[np.repeat(kept, lengths)], np.append(0, np.cumsum(lengths[kept])))


def signed_ranks(ties: Ties, sums: Ints, n_pairs: int, alternative: str, exact: bool | None) -> Tested:
    alternative, all_exact = by_statistic(alternative), n_pairs <= _MOST_SAMPLES if exact is None else exact
    approximation = rank_pvalues.approximate(ties, sums[:, None], None, alternative, skip=np.array([all_exact])).of(0)
    patterns = _Patterns(ties, 1, np.isnan(approximation.log_pvalue))
    tested = _test(
        patterns, lambda blocks: ranks.SignedRankNull(blocks[0] or (0,), alternative), sums, approximation, "signrank"
    )
    n_unequal = np.diff(np.append(0, np.cumsum(ties.counts))[ties.starts])
    return replace(tested, direction=np.sign(2 * sums - n_unequal * (n_unequal + 1)).astype(float))


class _Patterns:
    """The distinct ties of the marked rows."""

    def __init__(self, ties: Ties, n_blocks: int, marked: np.ndarray) -> None:
        numbers: dict[bytes, int] = {}
        self.blocks: list[list[tuple[int, ...]]] = []
        self.of_row, starts = np.full(len(marked), -1), ties.starts.tolist()
        for row in np.flatnonzero(marked).tolist():
            first = row * n_blocks
            # Each block has a fixed size, so the counts alone tell where it ends.
            number = numbers.setdefault(ties.counts[starts[first] : starts[first + n_blocks]].tobytes(), len(numbers))
            self.of_row[row] = number
            if number == len(self.blocks):
                ends = zip(starts[first : first + n_blocks], starts[first + 1 : first + n_blocks + 1], strict=True)
                self.blocks.append([tuple(ties.counts[start:stop].tolist()) for start, stop in ends])


def _test(
    patterns: _Patterns,
    null_of: Callable[[list[tuple[int, ...]]], Null],
    observed: Ints,
    approximation: Approximation,
    law: str,
) -> Tested:
    is_exact = np.isnan(approximation.log_pvalue)
    rows = np.flatnonzero(is_exact)
    used, examples, alike = np.unique(patterns.of_row[rows], return_index=True, return_inverse=True)
    built = []
    for number, row in zip(used.tolist(), rows[examples].tolist(), strict=True):
        try:
            built.append(null_of(patterns.blocks[number]))
        except ValueError:
            raise ItemError(row, "its exact law is too large (see docs/limits.md). Leave exact=True out") from None
    nulls, codes = SingleNulls.distinct(built)
    if (minutes := nulls.sizes.sum() / (60 * _SIZE_PER_SECOND * settings.n_threads)) > 1:
        warn(
            f"The exact laws of these rows will take about {minutes:.0f} min. With exact=False they take seconds, "
            "and p-values change by a few percent at most."
        )
    exact = evaluate(nulls, codes[alike], observed[rows], None)
    logs, log_least = approximation.log_pvalue[~is_exact], approximation.log_least[~is_exact]
    return merge(exact, approximated(law, logs, log_least), is_exact)
