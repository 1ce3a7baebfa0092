"""The negative binomial test: conditional on each row's total, or on those of its blocks."""

from dataclasses import replace
from functools import partial

import numpy as np

from discfdr._arrays import number_distinct
from discfdr._design.sheet import NO_REPLICATES, Sheet
from discfdr._errors import ItemError, check_choice
from discfdr._methods import effect, samples
from discfdr._methods.blocked import BlockDistributions, BlockSum, exactness_in_blocks
from discfdr._methods.samples import SampleTable
from discfdr._models import baseline, diagnostics, likelihoods, pilot_fit, weighting
from discfdr._models import dispersion as dispersions
from discfdr._models.bands import PoissonDesign
from discfdr._models.outliers import capped
from discfdr._models.size_factors import relative_depths
from discfdr._nulls import scores
from discfdr._nulls.base import NullSet
from discfdr._nulls.collection import Nulls
from discfdr._nulls.counts import ratio
from discfdr._nulls.counts.negbinom import BumpyNegbinomNull, is_log_concave
from discfdr._nulls.replicates import averaged, posterior, split_reads
from discfdr._nulls.testing import TestResult, evaluate, single_nulls, take
from discfdr._types import Floats, Ints, Numbers

# Below this dispersion the sizes r would pass the limit for parameters, and the distribution is the binomial.
_NO_DISPERSION = 1e-11
# Digits in a `support` text. A share keeps them also when it is close to 1.
_DIGITS_OF_PHI, _DIGITS_OF_DESIGN = 3, 4
# See `weighting.groups`. With a given φ and no blocks the plain sum is the published test, so it gives way later.
_KEPT_BY_SUM, _KEPT_BY_PUBLISHED_SUM = (0.95, 0.99), (0.7, 0.8)


def negbinom(
    table: SampleTable,
    sheet: Sheet,
    *,
    alternative: str,
    size_factors: object,
    dispersion: Floats | float | None = None,
    outliers: str = "cap",
) -> TestResult:
    check_choice("outliers", outliers, ("cap", "keep"))
    if dispersion is None and not sheet.has_replicates:
        raise ValueError(NO_REPLICATES)
    counts, by_statistic = table.tested, samples.by_statistic(alternative)
    samples.check_row_sums(counts)
    phi = None if dispersion is None else samples.given_dispersions(dispersion, len(counts))
    typical_phi = float(np.median(phi)) if phi is not None and len(phi) else None
    depths, log2_shift = _depths(table.values, sheet, size_factors, typical_phi)
    if phi is None:
        kept = capped(counts, depths, sheet) if outliers == "cap" else counts
        tested = _estimated(counts, kept, sheet, depths, by_statistic)
    elif sheet.is_blocked:
        tested = _if_signs_agree(_averaged(counts, posterior.certain(phi), sheet, depths, by_statistic))
    else:
        tested = _known(counts, phi, sheet, depths, alternative)
    return replace(tested, shift=np.full(len(counts), log2_shift), mean_count=(counts / depths).mean(axis=1))


def _depths(table: Ints, sheet: Sheet, choice: object, given_phi: float | None) -> tuple[Floats, float]:
    """The size factors, and the log2 of their shift."""
    depths = relative_depths(table, sheet.labels, choice)
    voters = np.flatnonzero(pilot_fit.has_enough_reads(table, depths, sheet))
    fit = pilot_fit.of_counts(table[voters], depths, sheet, given_phi)
    residual_df = pilot_fit.leverages(fit.precisions, sheet)[1]
    # One remedy at a time.
    if not (
        diagnostics.check_dropout(table, depths, sheet.group)
        or diagnostics.check_shallow_group(fit.residuals, residual_df, depths, sheet.group)
    ):
        diagnostics.check_smaller_group(fit, sheet, "Use the regression test, which allows for that.")
    design = PoissonDesign(sheet.in_a[:, None] * 1.0, sheet.block, np.log(depths), np.eye(1))
    (size,) = baseline.shifts(table, design, [baseline.Voters(voters, fit.effects, fit.errors)], choice)
    return depths * np.exp(size * (sheet.in_a - sheet.in_a.mean())), size / np.log(2)


def _estimated(counts: Ints, kept: Ints, sheet: Sheet, depths: Floats, alternative: str) -> TestResult:
    """A discovery must hold with and without the cap, which lowers mostly the group that varies more."""
    n_rows, n_capped = len(counts), (kept < counts).sum(axis=1, dtype=float)
    lowered = np.flatnonzero(n_capped)
    versions = np.vstack([kept, counts[lowered]])
    levels = np.log(np.maximum(versions.sum(axis=1), 1))  # which the prior of φ follows
    phi = dispersions.quantiles(versions, levels, partial(_likelihood, sheet, depths), n_rows)
    both = _averaged(versions, dispersions.rounded(phi, _DIGITS_OF_PHI), sheet, depths, alternative)
    assert both.log2fc is not None
    assert both.direction is not None
    assert both.statistic is not None

    as_capped, as_counted = np.arange(n_rows), np.arange(n_rows)
    as_counted[lowered] = np.arange(n_rows, len(versions))
    larger = np.where(both.log10_pvalue[as_counted] > both.log10_pvalue[as_capped], as_counted, as_capped)
    tested = replace(take(both, larger), log2fc=both.log2fc[as_capped], direction=both.direction[as_capped])
    nearest_to_0 = np.median([both.statistic[as_capped], both.statistic[as_counted], np.zeros(n_rows)], axis=0)
    return _if_signs_agree(replace(tested, n_capped=n_capped, statistic=nearest_to_0), both.direction[as_counted])


# Above this p-value, an effect is so near 0 that its sign means nothing. The score is that p-value's.
_TELLING_PVALUE, _TELLING_SCORE = 0.25, 1.15


def _if_signs_agree(tested: TestResult, *other_signs: Floats) -> TestResult:
    """A row gets p = 1 and a score of 0 if its fold change and its tests point different ways."""
    assert tested.log2fc is not None
    assert tested.direction is not None
    assert tested.statistic is not None
    signs = np.array([np.sign(tested.log2fc), tested.direction, *other_signs])
    is_torn = (np.ptp(signs, axis=0) == 2) & (tested.pvalue < _TELLING_PVALUE)
    pvalue, log10_pvalue = np.where(is_torn, 1.0, tested.pvalue), np.where(is_torn, 0.0, tested.log10_pvalue)
    # Not by `is_torn`, which depends on the alternative.
    statistic = np.where(tested.statistic * np.sign(tested.log2fc) < -_TELLING_SCORE, 0.0, tested.statistic)
    return replace(tested, pvalue=pvalue, log10_pvalue=log10_pvalue, statistic=statistic)


def _likelihood(sheet: Sheet, depths: Floats, counts: Floats, grid: Floats, out: Floats) -> None:
    likelihoods.negbinom(counts, depths, sheet.edges, grid, out)
    a, b = sheet.by_group(counts)
    log2fc = _log2fc(a, b, sheet.by_group(depths), np.ones(a.shape))

    def without_low_group(rows: Ints) -> Floats:
        high_group, logs = counts[rows] * (sheet.in_a == (log2fc[rows, None] > 0)), np.zeros((len(rows), len(grid)))
        likelihoods.negbinom(high_group, depths, sheet.edges, grid, logs)
        return logs

    dispersions.discount_stray_reads(out, log2fc, without_low_group)


def _averaged(counts: Ints, phi: Floats, sheet: Sheet, depths: Floats, alternative: str) -> TestResult:
    median = phi[:, posterior.MEDIAN]
    (a, depth_a, size_a), (b, depth_b, size_b) = weighting.groups(counts, depths, median, sheet, _KEPT_BY_SUM)
    size_a, size_b = np.maximum(size_a, 1), np.maximum(size_b, 1)
    n, share = a + b, (depth_a / (depth_a + depth_b)).clip(1e-12, 1 - 1e-12)
    variance = n * share * (1 - share)
    weights = (n > 0) / (1 + median[:, None] * variance * (1 / size_a + 1 / size_b))

    def parameters(rows: Ints, weights: np.ndarray) -> Floats:
        return np.hstack([n[rows], weights, share[rows], size_a[rows], size_b[rows], phi[rows]])

    def short_parameters(rows: Ints, weights: np.ndarray) -> Floats:
        """For few reads, these are exact enough."""
        nines = -np.log10(1 - share[rows]).astype(int)
        sizes = [dispersions.rounded(size[rows], _DIGITS_OF_DESIGN) for size in (size_a, size_b)]
        return np.hstack(
            [n[rows], weights, dispersions.rounded(share[rows], _DIGITS_OF_DESIGN + nines), *sizes, phi[rows]]
        )

    if len(sheet.sizes) == 1:
        exactness = 1.0 * (n[:, 0] <= averaged.MOST_STEPS) * ~averaged.may_underflow(depth_a, depth_b, n)
    else:
        exactness = exactness_in_blocks(depth_a, depth_b, n)
    distributions = BlockDistributions(
        "negbinom", averaged.NEGBINOM_MIXTURE, split_reads.log_tails, parameters, short_parameters
    )
    statistic = BlockSum(outcomes=a, steps=n, weights=weights, deviations=np.sqrt(weights * variance))
    tested, log2fc = statistic.test(distributions, exactness, alternative), _log2fc(a, b, (depth_a, depth_b), weights)
    tested = statistic.with_mid_scores(tested, distributions, exactness, log2fc > 0)
    assert tested.direction is not None
    direction = np.where(exactness == 1, np.sign(log2fc), tested.direction)
    return replace(tested, log2fc=log2fc, dispersion=median, direction=direction)


def _log2fc(a: Ints, b: Ints, depths: tuple[Floats, Floats], weights: Floats) -> Floats:
    """Mantel and Haenszel's ratio, with the blocks weighted as in the test and one pseudo-count."""
    weights = np.where(weights.any(axis=1, keepdims=True), weights, 1)
    weights, share = weights / weights.max(axis=1, keepdims=True), depths[0] / (depths[0] + depths[1])
    pseudo = np.mean(share * (1 - share), axis=-1) * np.mean(weights, axis=1, where=weights > 0)
    return np.log2(((weights * a * (1 - share)).sum(axis=1) + pseudo) / ((weights * b * share).sum(axis=1) + pseudo))


def _known(counts: Ints, dispersion: Floats, sheet: Sheet, factors: Floats, alternative: str) -> TestResult:
    """The exact test of Chen & Doerge 2012, §5.2, for a given dispersion and no blocks."""
    (a, depth_a, size_a), (b, depth_b, size_b) = (
        (column[:, 0] for column in group)
        for group in weighting.groups(counts, factors, dispersion, sheet, _KEPT_BY_PUBLISHED_SUM)
    )
    n = a + b
    is_binomial = dispersion < _NO_DISPERSION
    r1, r2 = (size / np.where(is_binomial, 1, dispersion) for size in (size_a, size_b))
    # q₁/q₂ with the common mean cancelled, which leaves it defined for a total of 0 too.
    mean = n / (depth_a + depth_b)
    odds = (mean + r2 / depth_b) / (mean + r1 / depth_a)
    walks = is_log_concave(r1, r2) & ~is_binomial

    def bumpy(rows: Ints, alternative: str) -> tuple[NullSet, Ints]:
        values = [column[rows] for column in (n, r1, r2, odds)]
        alike, examples = number_distinct(values)
        nulls, codes = single_nulls(
            lambda i: BumpyNegbinomNull(int(values[0][i]), values[1][i], values[2][i], values[3][i], alternative),
            examples,
        )
        return nulls, codes[alike]

    def binomial(rows: Ints, alternative: str) -> tuple[NullSet, Ints]:
        return ratio.RatioNulls.distinct(ratio.BINOM, alternative, [n[rows], (depth_a / (depth_a + depth_b))[rows]])

    def unimodal(rows: Ints, alternative: str) -> tuple[NullSet, Ints]:
        return ratio.RatioNulls.distinct(ratio.NEGBINOM, alternative, [column[rows] for column in (n, r1, r2, odds)])

    def test(rows: Ints, outcomes: Numbers, alternative: str) -> TestResult:
        parts: list[NullSet] = []
        codes = np.empty(len(rows), np.int64)
        # In the order in which `parsing` would put them.
        for build, marked in ((binomial, is_binomial), (unimodal, walks), (bumpy, ~walks & ~is_binomial)):
            own = rows[marked[rows]]
            try:
                part, positions = build(own, alternative)
            except ItemError as error:
                raise ItemError(own[error.position], error.problem) from None
            codes[marked[rows]] = positions + sum(len(earlier.sizes) for earlier in parts)
            parts.append(part)
        return evaluate(Nulls(tuple(parts)), codes, outcomes, None)

    tested, log2fc = test(np.arange(len(n)), a, alternative), effect.log2_rate_ratio(a, b, depth_a, depth_b)
    statistic = scores.of_mid_pvalues(test, a, n, log2fc > 0)
    return replace(tested, log2fc=log2fc, statistic=statistic, dispersion=dispersion)
