"""``statistic`` and ``log2fc_se``, against their definitions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests._methods.test_regression import DRUG, changes, genes, sheet

SAMPLES = sheet(4, 4)
A, B = list(SAMPLES.index[:4]), list(SAMPLES.index[4:])
EQUAL = dict.fromkeys(SAMPLES.index, 1)
PAIRS = SAMPLES.index.groupby(SAMPLES["pair"])


def regression(counts, **options):
    return counts.discfdr.regression(SAMPLES, "~ drug", DRUG, **options)


@pytest.fixture(scope="module")
def counts():
    """From no reads to thousands."""
    parts = [genes(SAMPLES, changes(100), mean, seed=seed) for seed, mean in enumerate((0.4, 6, 200))]
    return pd.concat(parts, ignore_index=True)


def test_regression_scores_the_one_sided_pvalue(counts):
    tested = regression(counts, alternative="less")
    assert tested["statistic"].isna().equals(counts.sum(axis=1) < 10)
    tested = tested.dropna()
    assert_allclose(stats.norm.cdf(tested["statistic"]), tested["pvalue"], rtol=1e-8)
    assert_allclose(regression(counts, min_log2fc=1)["statistic"].dropna(), tested["statistic"], atol=1e-12)


def test_the_standard_error_is_that_of_least_squares_on_large_counts():
    samples = sheet(60, 60)
    counts = genes(samples, changes(100), mean=10**5)
    tested = counts.discfdr.regression(samples, "~ drug", DRUG, size_factors=dict.fromkeys(counts, 1))
    a, b = np.split(np.log2(counts.to_numpy()), 2, axis=1)
    errors = (a.mean(axis=1) - b.mean(axis=1)) / stats.ttest_ind(a, b, axis=1).statistic
    assert np.median(tested["log2fc_se"] / errors) == pytest.approx(1, abs=0.03)


def test_both_are_finite_where_the_pvalue_or_a_level_is_0():
    samples = sheet(300, 300).assign(age=50)
    counts = genes(samples, [12, -12, 0, *[0] * 57], mean=10**4, v=0.01)
    counts.iloc[2, :300] = 0
    tested = counts.discfdr.regression(samples, "~ drug", DRUG, size_factors=dict.fromkeys(counts, 1)).head(3)
    assert tested["pvalue"][0] == 0
    assert np.sign(tested["statistic"]).tolist() == [1, -1, -1]
    assert_allclose(stats.norm.logsf(tested["statistic"].abs()) + np.log(2), tested["log10_pvalue"] * np.log(10))
    assert_allclose(tested["log2fc_se"][2], (tested["log2fc_high"] - tested["log2fc"])[2] / stats.norm.isf(0.025))
    assert np.isfinite(tested["log2fc_se"]).all()


def test_a_joint_test_has_neither(counts):
    tested = counts.discfdr.regression(SAMPLES, "~ site + drug", "site")
    assert tested[["statistic", "log2fc_se"]].isna().all(axis=None)


@pytest.mark.parametrize("dispersion", [0, 0.1, 8])
def test_negbinom_scores_the_mid_pvalue_of_scipy(counts, dispersion):
    counts = counts[counts.sum(axis=1).between(1, 300)]
    a, n = counts[A].sum(axis=1), counts.sum(axis=1)
    null = stats.betabinom(n, 4 / dispersion, 4 / dispersion) if dispersion else stats.binom(n, 0.5)
    tested = counts.discfdr.negbinom(A, B, dispersion=dispersion, size_factors=EQUAL)
    smaller_tail = null.cdf(np.minimum(a, n - a) - 1) + null.pmf(a) / 2  # the null is symmetric
    assert_allclose(tested["statistic"], np.sign(2 * a - n) * stats.norm.isf(smaller_tail), atol=1e-8)


@pytest.mark.parametrize("blocks", [None, PAIRS], ids=["groups", "pairs"])
def test_negbinom_with_an_estimated_dispersion_agrees_with_midp(counts, blocks):
    tested = counts.discfdr.negbinom(A, B, blocks=blocks, outliers="keep", alternative="greater").discfdr.midp()
    assert set(tested["statistic"][counts.sum(axis=1) == 0]) == {0}
    discrete = tested[tested["support"].str.startswith("nbmixture")]
    assert len(discrete) > 100
    assert_allclose(stats.norm.sf(discrete["statistic"]), discrete["midp"], rtol=1e-8)
    continuous = tested[tested["support"].str.startswith("approximate") & (tested["pvalue"] < 0.05)]
    assert len(continuous) > 5
    assert_allclose(continuous["statistic"], stats.norm.isf(continuous["pvalue"]), atol=0.1)


@pytest.mark.parametrize("options", [{}, {"blocks": PAIRS}, {"dispersion": 0.1}], ids=["groups", "pairs", "given"])
def test_negbinom_scores_whatever_the_alternative(counts, options):
    expected = counts.discfdr.negbinom(A, B, size_factors=EQUAL, **options)["statistic"]
    for alternative in ("less", "blaker"):
        tested = counts.discfdr.negbinom(A, B, size_factors=EQUAL, alternative=alternative, **options)
        assert_array_equal(tested["statistic"], expected)


@pytest.mark.parametrize("options", [{}, {"dispersion": 0.1}], ids=["estimated", "given"])
def test_swapping_the_groups_turns_the_sign(counts, options):
    forward, backward = (counts.discfdr.negbinom(*sides, **options)["statistic"] for sides in ((A, B), (B, A)))
    assert_allclose(forward, -backward, atol=1e-6)


def test_one_outlier_does_not_rank_high(counts):
    counts = counts.copy()
    counts.iloc[-1] = [100, 110, 90, 20000, 105, 95, 100, 108]
    capped, kept = (counts.discfdr.negbinom(A, B, outliers=x)["statistic"].iloc[-1] for x in ("cap", "keep"))
    assert 0 <= capped < kept
    assert capped < 1


def test_negbinom_is_finite_where_the_pvalue_is_0():
    counts = pd.DataFrame([[5000] * 4 + [0] * 4, [1] * 4 + [5000] * 4], columns=SAMPLES.index)
    tested = counts.discfdr.negbinom(A, B, dispersion=0, size_factors=EQUAL)
    assert (tested["pvalue"] == 0).all()
    assert stats.norm.logsf(tested["statistic"][0]) == pytest.approx(20001 * np.log(0.5))
    assert -np.inf < tested["statistic"][1] < -100
