"""The negative binomial test: conditional on each row's total, or on those of its blocks."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from discfdr._errors import ItemError, listed, warn
from discfdr._exact import dispersion as dispersions
from discfdr._exact import effect, likelihoods, samples
from discfdr._exact import size_factors as factors
from discfdr._exact.call import Call
from discfdr._grouping import number_distinct
from discfdr._nulls import overdispersed, ratio
from discfdr._nulls.arrangements import Design
from discfdr._nulls.averaged import MOST_NEGBINOM_READS, MOST_WEIGHT, NEGBINOM_MIXTURE, AveragedNulls
from discfdr._nulls.base import NullSet
from discfdr._nulls.collection import Nulls
from discfdr._nulls.negbinom import BumpyNegbinomNull, is_log_concave
from discfdr._nulls.testing import Tested, approximated, evaluate, merge, single_nulls
from discfdr._parallel import map_in_order
from discfdr._types import Columns, Floats, Groups, Ints

# Weighted blocks have a finer law than a single one, so they count as continuous sooner.
_MOST_READS_IN_BLOCKS = 50
# Below this dispersion the sizes r would pass the limit for parameters, and the law is the binomial.
_NO_DISPERSION = 1e-11


def negbinom(
    call: Call,
    a: Columns,
    b: Columns,
    *,
    blocks: Groups | None,
    dispersion: Columns = None,
    size_factors: object = None,
) -> pd.DataFrame:
    groups = dict(zip("ab", call.two_groups(a, b), strict=True))
    labels, design = _with_both_sides(*samples.read_design(call.frame, groups, blocks))
    counts = call.count_matrix(labels)
    if dispersion is None and len(labels) <= len(design) + 1:
        raise ValueError(samples.NO_REPLICATES)
    given = [] if dispersion is None else [call.reals_or_constant(dispersion, "dispersion")]
    call.claim("log2fc", "dispersion", inputs=[dispersion])
    with call.complete_rows(counts, *given) as (counts, *given):
        choice = default_factors(dispersion) if size_factors is None else size_factors
        layout = _Layout(design, factors.relative(counts, labels, choice))
        if given and blocks is None:
            return call.write(_known(counts, given[0], layout, call.alternative))
        phi = np.repeat(given[0][:, None], 4, axis=1) if given else _estimated(counts, layout)
        return call.write(_averaged(counts, phi, layout, samples.by_statistic(call.alternative)))


def default_factors(dispersion: Columns) -> str:
    return "robust" if dispersion is None else "trimmed"


def _with_both_sides(labels: list[Hashable], design: Design) -> tuple[list[Hashable], Design]:
    has_both = np.repeat([min(sizes) > 0 for sizes in design], [sum(sizes) for sizes in design])
    if not has_both.any():
        raise ValueError("No block holds samples of both a and b, so the two are confounded. Choose coarser blocks.")
    if not has_both.all():
        alone = [label for label, kept in zip(labels, has_both, strict=True) if not kept]
        warn(f"The sample {listed(alone)} is left out: a block with one side only says nothing of the difference.")
    return [x for x, kept in zip(labels, has_both, strict=True) if kept], tuple(x for x in design if min(x) > 0)


@dataclass(frozen=True)
class _Layout:
    """The samples go by block, and within it a before b."""

    design: Design
    factors: Floats

    @cached_property
    def edges(self) -> Ints:
        return np.append(0, np.cumsum(self.design))

    def by_side(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sums over a and over b in each block, along the last axis."""
        sums = np.add.reduceat(values, self.edges[:-1], axis=-1)
        return sums[..., ::2], sums[..., 1::2]

    @cached_property
    def sizes(self) -> list[Floats]:
        """For a and b: how many replicates of equal depth would give a sum that varies as much."""
        return [
            s**2 / squares for s, squares in zip(self.by_side(self.factors), self.by_side(self.factors**2), strict=True)
        ]


def _estimated(counts: Ints, layout: _Layout) -> Floats:
    """Quantiles of φ. Its prior follows the row's total."""
    phi = dispersions.quantiles(
        counts,
        np.log(np.maximum(counts.sum(axis=1), 1)),
        lambda rows, grid, out: likelihoods.negbinom(rows, layout.factors, layout.edges, grid, out),
    )
    return dispersions.rounded(phi, 3)


def _averaged(counts: Ints, phi: Floats, layout: _Layout, alternative: str) -> Tested:
    (a, b), (depth_a, depth_b) = layout.by_side(counts), layout.by_side(layout.factors)
    share = np.clip(dispersions.rounded(depth_a / (depth_a + depth_b), 4), 1e-9, 1 - 1e-4)
    size_a, size_b = (dispersions.rounded(sizes, 4) for sizes in layout.sizes)
    # The score test weighs a block's reads by 1/(1 + φμ); in a plain sum the deepest block would decide alone.
    spread = (a + b) * share * (1 - share)
    weights = (spread > 0) / (1 + phi[:, 1:2] * spread * (1 / size_a + 1 / size_b))

    def parameters(rows: Ints, weights: Floats) -> Floats:
        constants = np.tile(np.concatenate([share, size_a, size_b]), (len(rows), 1))
        return np.hstack([(a + b)[rows], weights, constants, phi[rows]])

    is_discrete = (a + b).sum(axis=1) <= (MOST_NEGBINOM_READS if len(share) == 1 else _MOST_READS_IN_BLOCKS)
    is_discrete &= (a + b) @ -np.log(np.minimum(share, 1 - share)) < 600  # no p-value of such a law may underflow
    low, wide = np.flatnonzero(is_discrete), np.flatnonzero(~is_discrete)
    whole = np.rint(MOST_WEIGHT * weights[low] / weights[low].max(axis=1, keepdims=True, initial=1e-300)).astype(int)
    whole = np.maximum(whole, weights[low] > 0)
    whole = np.maximum(whole // np.maximum(np.gcd.reduce(whole, axis=1, keepdims=True), 1), 1)
    nulls, codes = AveragedNulls.distinct(NEGBINOM_MIXTURE, alternative, list(parameters(low, whole).T))
    discrete = evaluate(nulls, codes, (a[low] * whole).sum(axis=1), None)
    continuous, sides = _wide(parameters(wide, np.sqrt(weights * spread)[wide]), a[wide], alternative)

    log2fc = _log2fc(a, b, (depth_a, depth_b), weights)
    direction = np.sign(log2fc)
    direction[wide] = sides
    return replace(merge(discrete, continuous, is_discrete), log2fc=log2fc, dispersion=phi[:, 1], direction=direction)


def _wide(parameters: Floats, a: Ints, alternative: str) -> tuple[Tested, Floats]:
    """Also the side of each row's smaller tail. The tails of a fine law balance, so all two-sided forms are one."""
    n, reads = np.ascontiguousarray(parameters[:, : a.shape[1]]), a.astype(float, order="C")
    tails, step = np.empty((4, len(a))), max(1, 2**11 // a.shape[1])

    def work(rows: slice) -> None:
        for out, observed, side in zip(tails, (reads, reads, n, 0 * n), (1.0, -1.0, 1.0, -1.0), strict=True):
            overdispersed.negbinom_tails(parameters[rows], observed[rows], side, out[rows])

    tasks = [slice(start, start + step) for start in range(0, len(a), step)]
    for _ in map_in_order(work, tasks, [step] * len(tasks), "testing"):
        pass
    tails[0, ~reads.any(axis=1)], tails[1, (reads == n).all(axis=1)] = 0, 0
    upper, lower = tails[::2], tails[1::2]
    logs = {"greater": upper, "less": lower}.get(alternative, np.minimum(upper, lower) + np.log(2)).clip(max=0)
    return approximated("negbinom", logs[0], logs.min(axis=0)), np.sign(lower[0] - upper[0])


def _log2fc(a: Ints, b: Ints, depths: tuple[Floats, Floats], weights: Floats) -> Floats:
    """Mantel and Haenszel's ratio, with the blocks weighted as in the test and one pseudo-count."""
    weights = np.where(weights.any(axis=1, keepdims=True), weights, 1)
    weights, share = weights / weights.max(axis=1, keepdims=True), depths[0] / (depths[0] + depths[1])
    pseudo = np.mean(share * (1 - share)) * np.mean(weights, axis=1, where=weights > 0)
    return np.log2(((weights * a * (1 - share)).sum(axis=1) + pseudo) / ((weights * b * share).sum(axis=1) + pseudo))


def _known(counts: Ints, dispersion: Floats, layout: _Layout, alternative: str) -> Tested:
    """The exact test of Chen & Doerge 2012, §5.2, for a given dispersion and no blocks."""
    (a, b), (factors_a, factors_b) = (
        (x[:, 0] for x in layout.by_side(counts)),
        np.split(layout.factors, layout.edges[1:2]),
    )
    n, depths = a + b, (factors_a.sum(), factors_b.sum())
    is_binomial = dispersion < _NO_DISPERSION
    r1, r2 = (s.sum() ** 2 / (s**2).sum() / np.where(is_binomial, 1, dispersion) for s in (factors_a, factors_b))
    # q₁/q₂ with the common mean cancelled, which leaves it defined for a total of 0 too.
    mean = n / sum(depths)
    odds = (mean + r2 / depths[1]) / (mean + r1 / depths[0])
    walks = is_log_concave(r1, r2) & ~is_binomial

    def bumpy(rows: Ints) -> tuple[NullSet, Ints]:
        values = [column[rows] for column in (n, r1, r2, odds)]
        alike, examples = number_distinct(values)
        nulls, codes = single_nulls(
            lambda i: BumpyNegbinomNull(int(values[0][i]), values[1][i], values[2][i], values[3][i], alternative),
            examples,
        )
        return nulls, codes[alike]

    def binomial(rows: Ints) -> tuple[NullSet, Ints]:
        return ratio.RatioNulls.distinct(
            ratio.BINOM, alternative, [n[rows], np.full(len(rows), depths[0] / sum(depths))]
        )

    def unimodal(rows: Ints) -> tuple[NullSet, Ints]:
        return ratio.RatioNulls.distinct(ratio.NEGBINOM, alternative, [column[rows] for column in (n, r1, r2, odds)])

    parts: list[NullSet] = []
    codes = np.empty(len(n), np.int64)
    # In the order in which `parsing` would put them.
    for build, marked in ((binomial, is_binomial), (unimodal, walks), (bumpy, ~walks & ~is_binomial)):
        rows = np.flatnonzero(marked)
        try:
            part, positions = build(rows)
        except ItemError as error:
            raise ItemError(rows[error.position], error.problem) from None
        codes[rows] = positions + sum(len(earlier.sizes) for earlier in parts)
        parts.append(part)
    tested = evaluate(Nulls(tuple(parts)), codes, a, effect.log2_rate_ratio(a, b, *depths))
    return replace(tested, dispersion=dispersion)
