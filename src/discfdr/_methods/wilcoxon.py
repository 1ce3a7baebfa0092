"""Wilcoxon's two tests and the sign test, on columns of samples. `ranked` takes over once the ties are known."""

from dataclasses import replace

import numpy as np

from discfdr._design.sheet import Sheet
from discfdr._errors import check_flag
from discfdr._jit import kernel
from discfdr._methods import ranked, samples
from discfdr._methods.binomial import against_binomial
from discfdr._methods.samples import SampleTable
from discfdr._models import shift
from discfdr._nulls.permutations.arrangements import GroupSizes, group_labels
from discfdr._nulls.rank_sums.rank_pvalues import Ties
from discfdr._nulls.testing import TestResult
from discfdr._types import Floats, Ints, Mask


def wilcoxon(
    table: SampleTable, sheet: Sheet, *, alternative: str, paired: bool | None = None, exact: bool | None = None
) -> TestResult:
    """By default, the samples are `paired` if the blocks are pairs."""
    exact, values = None if exact is None else check_flag("exact", exact), table.tested
    shift.check_values(table.values, sheet)
    if not (sheet.is_paired if paired is None else paired):
        return replace(_rank_sum(values, sheet.sizes, alternative, exact), log2fc=table.log2fc(values, sheet.sizes))
    first, second = values[:, sheet.in_a], values[:, ~sheet.in_a]
    return replace(_signed_rank(first, second, alternative, exact), log2fc=_paired_log2fc(table, first, second))


def sign(table: SampleTable, sheet: Sheet, *, alternative: str) -> TestResult:
    shift.check_values(table.values, sheet)
    first, second = table.tested[:, sheet.in_a], table.tested[:, ~sheet.in_a]
    differences, _ = _differences(first, second)
    higher, unequal, even = (differences > 0).sum(axis=1), (differences != 0).sum(axis=1), np.full(len(first), 0.5)
    return against_binomial(higher, unequal, even, alternative, _paired_log2fc(table, first, second))


@kernel
def _count_ties(is_new: Mask, is_counted: Mask, edges: Ints) -> tuple[Ints, Ints, Ints]:
    """For rows that ascend within each block: the `Ties`, and the doubled rank sums of the counted values.

    Values before a block's first new one take no part.
    """
    counts, starts = np.empty(is_new.size, np.int32), np.zeros(len(is_new) * (len(edges) - 1) + 1, np.int64)
    sums, n = np.zeros(len(is_new), np.int64), 0
    for row in range(len(is_new)):
        for b in range(len(edges) - 1):
            before, size, counted = 0, 0, 0
            for i in range(edges[b], edges[b + 1]):
                if is_new[row, i] or size:
                    size, counted = size + 1, counted + is_counted[row, i]
                    if i + 1 == edges[b + 1] or is_new[row, i + 1]:
                        counts[n], n = size, n + 1
                        sums[row] += counted * (2 * before + size + 1)
                        before, size, counted = before + size, 0, 0
            starts[row * (len(edges) - 1) + b + 1] = n
    return counts[:n].copy(), starts, sums


def _rank_sum(values: Floats, design: GroupSizes, alternative: str, exact: bool | None) -> TestResult:
    """Ranks are taken within blocks. The columns of `values` are ordered by block, then by group."""
    blocks, is_new, in_first = samples.block_slices(design), np.ones(values.shape, bool), np.empty(values.shape, bool)
    for block, sizes in zip(blocks, design, strict=True):
        order = np.argsort(values[:, block], axis=1)
        ascending = np.take_along_axis(values[:, block], order, axis=1)
        is_new[:, block.start + 1 : block.stop] = ascending[:, 1:] > ascending[:, :-1]
        in_first[:, block] = (group_labels(sizes) == 0)[order]
    counts, starts, sums = _count_ties(is_new, in_first, np.cumsum([0, *map(sum, design)]))
    sizes_by_group = np.array([design]).transpose(2, 0, 1)
    test = ranked.RankSums(sizes_by_group, alternative, exact)
    (tested,) = test.finish([test.start(Ties(counts, starts), sums[:, None])])
    return tested


def _paired_log2fc(table: SampleTable, a: Floats, b: Floats) -> Floats:
    return table.log2fc(np.hstack([a, b]), ((a.shape[1], b.shape[1]),))


def _differences(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """a − b and its rounding error: 0.3 − 0.2 and 0.2 − 0.1 are meant to tie."""
    resolution = 4 * np.finfo(float).eps * np.maximum(np.abs(a), np.abs(b))
    resolution[(a == np.round(a)) & (b == np.round(b))] = 0
    return np.where(np.abs(a - b) > resolution, a - b, 0), resolution


def _signed_rank(a: Floats, b: Floats, alternative: str, exact: bool | None) -> TestResult:
    differences, resolution = _differences(a, b)
    order = np.argsort(np.abs(differences), axis=1, kind="stable")
    differences, resolution = (np.take_along_axis(x, order, axis=1) for x in (differences, resolution))
    resolution *= differences != 0
    # Two neighbours tie within the larger of their errors. No zero is new, so the zeros are dropped.
    slack = np.maximum(resolution, np.roll(resolution, 1, axis=1))
    slack[:, 0] = 0
    is_new = np.ascontiguousarray(np.diff(np.abs(differences), axis=1, prepend=0) > slack)
    counts, starts, sums = _count_ties(is_new, np.ascontiguousarray(differences > 0), np.array([0, a.shape[1]]))
    return ranked.signed_ranks(Ties(counts, starts), sums, a.shape[1], alternative, exact)
