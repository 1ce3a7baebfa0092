"""The negative binomial test: conditional on each row's total, or on those of its blocks."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from discfdr._errors import ItemError, check_choice, refuse
from discfdr._frame.results import N_CAPPED
from discfdr._grouping import number_distinct
from discfdr._nulls.base import MAX_COUNT, NullSet
from discfdr._nulls.collection import Nulls
from discfdr._nulls.counts import ratio
from discfdr._nulls.counts.negbinom import BumpyNegbinomNull, is_log_concave
from discfdr._nulls.replicates import averaged, posterior, split_reads
from discfdr._nulls.testing import Tested, evaluate, single_nulls
from discfdr._sheet.sheet import Sheet
from discfdr._stats import dispersion as dispersions
from discfdr._stats import effect, likelihoods, samples
from discfdr._stats.blocked import BlockSum, Laws, exactness_in_blocks
from discfdr._stats.call import Call
from discfdr._stats.outliers import capped
from discfdr._stats.size_factors import relative_depths
from discfdr._types import Columns, Floats, Ints

# Below this dispersion the sizes r would pass the limit for parameters, and the law is the binomial.
_NO_DISPERSION = 1e-11
# A side this many times under the other begins to lose its say on the dispersion, with the cube of the fold.
_FAR_BELOW = 10
# Digits in a `support` text. A share keeps them also when it is close to 1.
_DIGITS_OF_PHI, _DIGITS_OF_DESIGN = 3, 4


def negbinom(
    call: Call,
    sheet: Sheet,
    *,
    dispersion: Columns = None,
    size_factors: object = None,
    outliers: str = "cap",
) -> pd.DataFrame:
    check_choice("outliers", outliers, ("cap", "keep"))
    sheet = sheet.for_model(estimates_dispersion=dispersion is None)
    counts = call.count_matrix(sheet.labels)
    given = [] if dispersion is None else [call.reals_or_constant(dispersion, "dispersion")]
    call.claim(*result_columns(dispersion), inputs=[dispersion])
    with call.complete_rows(counts, *given) as (counts, *given):
        refuse(counts.sum(axis=1, dtype=float) > MAX_COUNT, "its sum is past the limit of 10¹⁵. Check the unit")
        choice = default_factors(dispersion) if size_factors is None else size_factors
        depths = relative_depths(counts, sheet.labels, choice)
        if given and not sheet.is_blocked:
            return call.write(_known(counts, given[0], sheet, depths, call.alternative))
        kept = capped(counts, depths, sheet) if outliers == "cap" and not given else counts
        phi = posterior.certain(given[0]) if given else _estimated(kept, sheet, depths)
        tested = _averaged(kept, phi, sheet, depths, samples.by_statistic(call.alternative))
        return call.write(replace(tested, n_capped=(kept < counts).sum(axis=1, dtype=float)))


def result_columns(dispersion: Columns) -> list[str]:
    return ["log2fc", "dispersion", *[N_CAPPED] * (dispersion is None)]


def default_factors(dispersion: Columns) -> str:
    return "robust" if dispersion is None else "trimmed"


def _estimated(counts: Ints, sheet: Sheet, depths: Floats) -> Floats:
    """Quantiles of φ. Its prior follows the row's total."""
    levels = np.log(np.maximum(counts.sum(axis=1), 1))
    return dispersions.rounded(
        dispersions.quantiles(counts, levels, partial(_likelihood, sheet, depths)), _DIGITS_OF_PHI
    )


def _likelihood(sheet: Sheet, depths: Floats, counts: Floats, grid: Floats, out: Floats) -> None:
    """The stray reads of a gene that is switched off scatter widely, and say nothing of φ at the common mean."""
    likelihoods.negbinom(counts, depths, sheet.edges, grid, out)
    a, b = sheet.by_side(counts)
    log2fc = _log2fc(a, b, sheet.by_side(depths), np.ones(a.shape))
    far = np.flatnonzero(np.abs(log2fc) > np.log2(_FAR_BELOW))
    high_side, without = counts[far] * (sheet.in_a == (log2fc[far, None] > 0)), np.zeros((len(far), len(grid)))
    likelihoods.negbinom(high_side, depths, sheet.edges, grid, without)
    say = (_FAR_BELOW / np.exp2(np.abs(log2fc[far, None]))) ** 3
    out[far] = say * out[far] + (1 - say) * without


def _averaged(counts: Ints, phi: Floats, sheet: Sheet, depths: Floats, alternative: str) -> Tested:
    (a, b), (depth_a, depth_b) = sheet.by_side(counts), sheet.by_side(depths)
    # How many replicates of equal depth would give a sum that varies as much.
    size_a, size_b = np.maximum(np.square([depth_a, depth_b]) / sheet.by_side(depths**2), 1)
    n, share, median = a + b, (depth_a / (depth_a + depth_b)).clip(1e-12, 1 - 1e-12), phi[:, posterior.MEDIAN]
    spread = n * share * (1 - share)
    weights = (n > 0) / (1 + median[:, None] * spread * (1 / size_a + 1 / size_b))

    design = np.concatenate([share, size_a, size_b])
    nines = np.pad(-np.log10(1 - share).astype(int), (0, 2 * len(share)))
    short_design = dispersions.rounded(design, _DIGITS_OF_DESIGN + nines)  # for few reads, that is exact enough

    def parameters(design: Floats, rows: Ints, weights: np.ndarray) -> Floats:
        return np.hstack([n[rows], weights, np.tile(design, (len(rows), 1)), phi[rows]])

    if len(share) == 1:
        exactness = 1.0 * (n[:, 0] <= averaged.MOST_STEPS) * ~averaged.may_underflow(depth_a, depth_b, n)
    else:
        exactness = exactness_in_blocks(depth_a, depth_b, n)
    of_rows, of_tabulated_rows = partial(parameters, design), partial(parameters, short_design)
    laws = Laws("negbinom", averaged.NEGBINOM_MIXTURE, split_reads.log_tails, of_rows, of_tabulated_rows)
    statistic = BlockSum(outcomes=a, steps=n, weights=weights, deviations=np.sqrt(weights * spread))
    tested, log2fc = statistic.test(laws, exactness, alternative), _log2fc(a, b, (depth_a, depth_b), weights)
    assert tested.direction is not None
    direction = np.where(exactness == 1, np.sign(log2fc), tested.direction)
    return replace(tested, log2fc=log2fc, dispersion=median, direction=direction)


def _log2fc(a: Ints, b: Ints, depths: tuple[Floats, Floats], weights: Floats) -> Floats:
    """Mantel and Haenszel's ratio, with the blocks weighted as in the test and one pseudo-count."""
    weights = np.where(weights.any(axis=1, keepdims=True), weights, 1)
    weights, share = weights / weights.max(axis=1, keepdims=True), depths[0] / (depths[0] + depths[1])
    pseudo = np.mean(share * (1 - share)) * np.mean(weights, axis=1, where=weights > 0)
    return np.log2(((weights * a * (1 - share)).sum(axis=1) + pseudo) / ((weights * b * share).sum(axis=1) + pseudo))


def _known(counts: Ints, dispersion: Floats, sheet: Sheet, factors: Floats, alternative: str) -> Tested:
    """The exact test of Chen & Doerge 2012, §5.2, for a given dispersion and no blocks."""
    a, b = counts[:, sheet.in_a].sum(axis=1), counts[:, ~sheet.in_a].sum(axis=1)
    factors_a, factors_b = factors[sheet.in_a], factors[~sheet.in_a]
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
