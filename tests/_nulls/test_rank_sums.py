"""Wilcoxon's tests at any size."""

import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import discfdr
from discfdr._nulls.rank_sums.ranks import RankSumNull
from tests import oracle
from validation.studies import rank_sums


def wilcoxon(values, n_first, **options):
    frame = pd.DataFrame(np.atleast_2d(values)).add_prefix("s")
    return frame.discfdr.wilcoxon(frame.columns[:n_first], frame.columns[n_first:], **options)


@pytest.mark.parametrize("design", rank_sums.DESIGNS)
@pytest.mark.parametrize("values", rank_sums.VALUES)
def test_the_approximation_is_close_to_the_exact_law(values, design):
    errors = rank_sums.errors(values, design, 16, seed=1)["error"]
    assert (errors <= rank_sums.AIMS[values]).all()
    assert len(errors) > 3 or values == "five levels" or "counts" in values


@pytest.mark.parametrize("alternative", oracle.ALTERNATIVES)
def test_every_alternative_is_approximated(alternative):
    values = np.maximum(np.random.default_rng(0).normal(np.outer(np.linspace(-1, 2, 25), np.arange(130) < 40)), 0)
    exact, fast = (wilcoxon(values, 40, exact=flag, alternative=alternative) for flag in (True, False))
    assert (fast["support"] == "approximate(law=ranksum)").all()
    np.testing.assert_allclose(fast["min_pvalue"], exact["min_pvalue"], rtol=1 if alternative == "absdist" else 1e-6)
    ratio = fast["pvalue"] / exact["pvalue"]
    # Blaker's opposite tail is bounded by the own one, which it nearly equals on a fine law.
    assert ratio.between(0.98, 1.15 if alternative == "blaker" else 1.02).all()


@pytest.mark.parametrize("n", [150, 151, 600, 5000])
def test_a_separated_row_has_its_exact_pvalue_at_any_size(n):
    result = wilcoxon(np.arange(2 * n)[::-1], n)
    assert result["log10_pvalue"][0] == pytest.approx(math.log10(2) - math.log10(math.comb(2 * n, n)), rel=1e-9)
    assert result["support"][0].startswith("ranksum" if n == 150 else "approximate")


@pytest.mark.filterwarnings("ignore:Most rows move one way")
def test_far_tails_stay_finite_and_in_order():
    noise, shifts = np.random.default_rng(0).normal(size=6000), np.linspace(0.5, 8, 40)
    for values in (
        noise + np.outer(shifts, np.arange(6000) < 2000) + 9,
        np.maximum(noise - 2 + np.outer(shifts, np.arange(6000) < 2000), 0),
    ):
        logs = wilcoxon(values, 2000)["log10_pvalue"]
        assert logs.is_monotonic_decreasing
        assert -math.log10(math.comb(6000, 2000)) < logs.iloc[-1] < -1000


@pytest.mark.parametrize("alternative", ["central", "less", "greater"])
@pytest.mark.slow
def test_rare_rows_stay_exact_among_many_samples(alternative):
    n, total, rng = 300, 12_000, np.random.default_rng(0)
    values, distributions, observed = np.zeros((12, total)), [], []
    for k, row in enumerate(values):
        row[rng.choice(2 * n, k, replace=False)] = rng.integers(1, 9, k) * (-1 if k == 7 else 1)
        ranks = (2 * stats.rankdata(row)).astype(int)
        zero = int(ranks[-1])
        lumps = oracle.convolve([{0: 1, 10**9 + int(rank) - zero: 1} for rank in ranks[row != 0]])
        weights = {}
        for key, ways in lumps.items():
            drawn = round(key / 10**9)
            x = key - drawn * 10**9 + n * zero
            weights[x] = weights.get(x, 0) + ways * math.comb(total - k, n - drawn)
        distributions.append(oracle.normalised(weights))
        observed.append(int(ranks[:n].sum()))
    result = wilcoxon(values + 8, n, alternative=alternative)
    assert result["support"].str.len().max() < 60
    oracle.assert_matches(result.astype({"support": str}), distributions, observed, alternative)


def test_yes_or_no_values_give_fishers_test_far_into_the_tail():
    values = np.repeat([1, 0, 1, 0], [1900, 100, 300, 2700])
    wanted = pd.DataFrame({"a": [1900], "b": [300]}).discfdr.fisher(
        "a", "b", totals=(2000, 3000), alternative="central"
    )
    result = wilcoxon(values, 2000)
    assert result["support"][0] == "ranksum(n=2000 ties=2800,2200 central)"
    assert result["log10_pvalue"][0] == pytest.approx(wanted["log10_pvalue"][0], rel=1e-10)


def test_many_pairs():
    values = np.random.default_rng(0).normal(10, size=(2, 3000))
    values[1, 8:1500] = values[1, 1508:]
    result = wilcoxon(values, 1500, paired=True)
    assert result["support"].tolist() == ["approximate(law=signrank)", "signrank(ties=1,1,1,1,1,1,1,1 central)"]
    assert result["pvalue"][0] == pytest.approx(stats.wilcoxon(values[0, :1500], values[0, 1500:]).pvalue, rel=1e-3)
    assert result["pvalue"][1] == pytest.approx(stats.wilcoxon(values[1, :8], values[1, 1500:1508]).pvalue)


def test_exact_and_approximate_rows_share_a_family_and_a_file():
    rng = np.random.default_rng(0)
    values = rng.random((60, 400)) * (
        rng.random((60, 400)) < np.outer(np.geomspace(0.005, 0.3, 60), [3] * 200 + [1] * 200)
    )
    tested = wilcoxon(values, 200)
    assert {text.partition("(")[0] for text in tested["support"]} == {"ranksum", "approximate"}
    chained, stored = (x.discfdr.pi0().discfdr.adjust() for x in (tested, tested.astype({"support": str})))
    assert chained["padj"].equals(stored["padj"])
    assert chained["reject"].sum() > 20


def test_exact_is_refused_past_its_limit():
    values = np.random.default_rng(0).random((2, 2400)) * [[0], [1]]
    for paired in (False, True):
        with pytest.raises(ValueError, match=r"row 1: its exact law is too large.*exact=True"):
            wilcoxon(values, 1200, exact=True, paired=paired)
    with pytest.raises(ValueError, match="exact must be True or False"):
        wilcoxon(values, 1200, exact="yes")


def test_a_long_run_is_announced_before_it_starts():
    values = np.random.default_rng(0).integers(0, 200, (8000, 300))
    with pytest.raises(discfdr.DiscfdrWarning, match=r"will take about \d+ min.*exact=False"):
        wilcoxon(values, 150)


@pytest.mark.parametrize("room", [0, 10**9])
def test_a_chain_builds_each_law_once(monkeypatch, room):
    built, table = [], RankSumNull.table
    monkeypatch.setattr(RankSumNull, "table", lambda null: built.append(null) or table(null))
    monkeypatch.setattr("discfdr._nulls.memo._MOST_BYTES_HELD", room)
    values = np.random.default_rng(0).integers(0, 50, (10, 80)) + np.outer(np.arange(10) * 3, np.arange(80) < 40)
    result = wilcoxon(values, 40).discfdr.pi0().discfdr.adjust()
    assert len(built) == 10
    assert result["padj"].equals(result.astype({"support": str}).discfdr.adjust()["padj"])


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float16"])
def test_narrow_floats_keep_their_ties(dtype):
    def frames(row):
        wide = pd.DataFrame([row], dtype=float).add_prefix("s")
        return wide, wide.astype(dtype)

    a, b = ["s0", "s1", "s2", "s3"], ["s4", "s5", "s6", "s7"]
    for row in ([0.3, 0.1, 0.5, 0.7, 0.6, 0.6, 0.6, 0.4], [Fraction(k, 3) for k in (3, 1, 5, 7, 6, 6, 6, 4)]):
        wide, narrow = frames(row)
        assert narrow.discfdr.permutation({"a": a, "b": b})["pvalue"][0] == pytest.approx(30 / 70)
        assert narrow.discfdr.wilcoxon(a, b, paired=True)["support"].equals(
            wide.discfdr.wilcoxon(a, b, paired=True)["support"]
        )


@pytest.mark.parametrize("ties", [[20] * 5, [20] * 12, [40, 20, 20, 60, 20], [30, 9, 4, 2], [3, 2, 2, 1] * 8], ids=str)
@pytest.mark.parametrize("n_first", [150, 1500])
@pytest.mark.slow
def test_heavy_ties_among_many_zeros(ties, n_first):
    rng, values = np.random.default_rng(0), np.repeat(np.arange(len(ties) + 1), [6000 - sum(ties), *ties])
    pulls = np.linspace(-1, 2.5, 30)[:, None] * (values > 0) * rng.uniform(0.5, 1.5, (30, len(ties) + 1))[:, values]
    frame = pd.DataFrame(values[np.argsort(-rng.gumbel(pulls), axis=1)]).add_prefix("s")
    sides = frame.columns[:n_first], frame.columns[n_first:]
    exact, fast = (frame.discfdr.wilcoxon(*sides, exact=flag)["pvalue"] for flag in (True, False))
    np.testing.assert_allclose(fast[exact > 1e-15], exact[exact > 1e-15], rtol=0.05)
