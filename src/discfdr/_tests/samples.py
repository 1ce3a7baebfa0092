"""Tests that treat samples as exchangeable: permutation, Wilcoxon and sign tests."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from discfdr._errors import warn
from discfdr._grouping import number_distinct
from discfdr._nulls import arrangements, ranks
from discfdr._nulls.arrangements import Design
from discfdr._nulls.collection import Nulls
from discfdr._nulls.listed import ListedNull
from discfdr._nulls.permutation import MonteCarloNull, PermutationNull, Statistic
from discfdr._nulls.tabulated import Null
from discfdr._tests import attached, counts, effect
from discfdr._tests.result import Tested, evaluate, single_nulls
from discfdr._types import Floats, Ints, Mask


def _blocks(design: Design) -> list[slice]:
    return [slice(start, stop) for start, stop in pairwise(np.cumsum([0, *map(sum, design)]).tolist())]


def _sided(alternative: str) -> str:
    """The law of a statistic is jagged, so "no likelier than observed" would call central values extreme."""
    return "central" if alternative == "two-sided" else alternative


def _log2fc(values: Floats, design: Design) -> Floats:
    """The ratio of the means, with a pseudo-count no larger than the row's smallest positive value."""
    lowest = values.min(axis=1, initial=0, keepdims=True)
    if lowest.any():
        warn("Some rows have negative values. Their log2fc is measured from the row's minimum: use only its sign.")
    values = values - lowest
    unit = np.where(values > 0, values, 1).min(axis=1, initial=1)
    pairs = [
        np.split(values[:, block], [sizes[0]], axis=1) for block, sizes in zip(_blocks(design), design, strict=True)
    ]
    a, b = (np.column_stack([side.sum(axis=1) for side in sides]) for sides in zip(*pairs, strict=True))
    size_a, size_b = np.array(design).T
    return effect.log2_stratified_ratio(a, b, size_a, size_b, unit)


def _by_example(keys: Floats, build: Callable[[int], Null], observed: Floats) -> Tested:
    """Rows with equal `keys` share the null that `build` makes from one of them."""
    rows, examples = number_distinct(list(keys.T))
    nulls, codes = single_nulls(build, examples)
    return evaluate(Nulls((nulls,)), codes[rows], observed, None)


def _permute(values: Floats, design: Design, statistic: Statistic, alternative: str, limit: int, seed: int) -> Tested:
    blocks = _blocks(design)
    limit = min(limit, arrangements.most_arrangements(design))
    shared: dict[tuple[tuple[float, ...], ...], PermutationNull] = {}

    def build(row: int) -> Null:
        observed = tuple(tuple(values[row, block].tolist()) for block in blocks)
        ascending = tuple(tuple(sorted(block)) for block in observed)
        if ascending not in shared:
            shared[ascending] = PermutationNull(statistic, design, ascending, alternative)
        if shared[ascending].n_arrangements <= limit:
            return shared[ascending]
        return MonteCarloNull(statistic, design, observed, alternative, limit - 1, seed)

    tested = _by_example(values, build, values)
    if isinstance(statistic, str):
        return tested
    # A function has no name that could be stored, so its supports are listed.
    supports = [
        points
        for batch in tested.nulls.scan(
            lambda s, _: np.split(s.points, s.starts[1:-1]), floor=0.0, continuous_points=values
        )
        for points in batch
    ]
    if any(len(points) > attached.MAX_POINTS for points in supports):
        raise ValueError(f"With a function as statistic, max_permutations can be at most {attached.MAX_POINTS:,}.")
    listed, codes = single_nulls(lambda k: ListedNull(supports[k]), range(len(supports)))
    return replace(tested, nulls=Nulls((listed,)), codes=codes[tested.codes])


def permutation(
    values: Floats, alternative: str, *, design: Design, statistic: Statistic, limit: int, seed: int
) -> Tested:
    """The columns of `values` are ordered by block, then by group."""
    if len(design[0]) > 2:
        return _permute(values, design, statistic, "greater", limit, seed)
    if statistic == "f" and alternative == "two-sided":
        alternative = "greater"
    elif statistic == "f":  # F has no sign; its signed root ranks like the difference of means
        statistic = "mean"
    return replace(
        _permute(values, design, statistic, _sided(alternative), limit, seed), log2fc=_log2fc(values, design)
    )


def _doubled_midranks(values: Floats, resolution: Floats | None = None) -> tuple[Ints, Mask]:
    """Twice the midranks within each row, and for the sorted row where a new value starts."""
    order, n = np.argsort(values, axis=1, kind="stable"), values.shape[1]
    slack = 0 if resolution is None else np.take_along_axis(resolution, order, axis=1)
    is_new = np.diff(np.take_along_axis(values, order, axis=1), axis=1, prepend=-np.inf) > slack
    first = np.maximum.accumulate(np.where(is_new, np.arange(n), 0), axis=1)
    is_end = np.roll(is_new, -1, axis=1)
    last = np.minimum.accumulate(np.where(is_end, np.arange(n), n)[:, ::-1], axis=1)[:, ::-1]
    doubled = np.empty(values.shape, np.int64)
    np.put_along_axis(doubled, order, first + last + 2, axis=1)
    return doubled, is_new


def _ties(is_new: Mask) -> tuple[int, ...]:
    return tuple(np.diff(np.flatnonzero(is_new), append=len(is_new)).tolist())


def _sample_ranks(scores: Ints, design: Design, alternative: str, limit: int) -> Tested:
    warn(
        f"{scores.shape[1]:,} samples are too many for the exact law of the ranks. Rows with over {limit:,} "
        "arrangements get a Monte Carlo p-value from that many (seed 0), which is valid but not below their inverse."
    )
    return _permute(scores.astype(float), design, "mean", alternative, limit, seed=0)


def rank_sum(values: Floats, alternative: str, *, design: Design, limit: int) -> Tested:
    """Ranks are taken within blocks. The columns of `values` are ordered by block, then by group."""
    alternative, blocks = _sided(alternative), _blocks(design)
    scores, is_new = map(np.hstack, zip(*(_doubled_midranks(values[:, block]) for block in blocks), strict=True))
    sizes = [(a, b) for a, b in design]
    if ranks.rank_sum_is_feasible(sizes):
        in_first = np.concatenate([arrangements.group_labels(block) for block in design]) == 0
        n = tuple(a for a, _ in sizes)
        tested = _by_example(
            np.packbits(is_new, axis=1).astype(np.int64),
            lambda row: ranks.RankSumNull(n, tuple(_ties(is_new[row, block]) for block in blocks), alternative),
            scores[:, in_first].sum(axis=1),
        )
    else:
        tested = _sample_ranks(scores, design, alternative, limit)
    return replace(tested, log2fc=_log2fc(values, design))


def _paired_log2fc(a: Floats, b: Floats) -> Floats:
    return _log2fc(np.hstack([a, b]), ((a.shape[1], b.shape[1]),))


def _differences(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """a − b and its rounding error: 0.3 − 0.2 and 0.2 − 0.1 are meant to tie."""
    resolution = 4 * np.finfo(float).eps * np.maximum(np.abs(a), np.abs(b))
    resolution[(a == np.round(a)) & (b == np.round(b))] = 0
    return np.where(np.abs(a - b) > resolution, a - b, 0), resolution


def signed_rank(a: Floats, b: Floats, alternative: str, *, limit: int) -> Tested:
    alternative, (differences, resolution) = _sided(alternative), _differences(a, b)
    sizes = np.abs(differences)
    order = np.argsort(sizes, axis=1, kind="stable")
    in_order = np.take_along_axis(resolution * (sizes > 0), order, axis=1)
    # Two neighbours tie within the larger of their errors.
    np.put_along_axis(resolution, order, np.maximum(in_order, np.roll(in_order, 1, axis=1)), axis=1)
    scores, is_new = _doubled_midranks(sizes, resolution)
    n_zeros = np.count_nonzero(sizes == 0, axis=1)
    scores = (scores - 2 * n_zeros[:, None]) * (sizes > 0)
    if ranks.signed_rank_is_feasible(a.shape[1]):
        tested = _by_example(
            np.column_stack([n_zeros, np.packbits(is_new, axis=1)]),
            lambda row: ranks.SignedRankNull(_ties(is_new[row, n_zeros[row] :]) or (0,), alternative),
            (scores * (differences > 0)).sum(axis=1),
        )
    else:
        pairs = np.stack([scores * (differences > 0), scores * (differences < 0)], axis=2)
        tested = _sample_ranks(pairs.reshape(len(a), 2 * a.shape[1]), ((1, 1),) * a.shape[1], alternative, limit)
    return replace(tested, log2fc=_paired_log2fc(a, b))


def sign(a: Floats, b: Floats, alternative: str) -> Tested:
    differences, _ = _differences(a, b)
    tested = counts.binomial(
        (differences > 0).sum(axis=1), (differences < 0).sum(axis=1), np.full(len(a), 0.5), alternative
    )
    return replace(tested, log2fc=_paired_log2fc(a, b))
