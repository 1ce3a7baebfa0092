from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests import oracle

every_alternative = pytest.mark.parametrize("alternative", oracle.ALTERNATIVES)


def fisher(*tables, **options):
    frame = pd.DataFrame(np.reshape(tables, (-1, 4)), columns=["a", "fa", "b", "fb"])
    return frame.discfdr.fisher("a", "b", failures=("fa", "fb"), **options)


@every_alternative
def test_fisher_is_exact(alternative):
    rng = np.random.default_rng(1)
    tables = np.vstack([rng.integers(0, top, (120, 4)) for top in (3, 9, 40)]).tolist()
    tables += [[a, 20 - a, b, 20 - b] for a in range(0, 21, 2) for b in range(0, 21, 3)]
    distributions = [oracle.hypergeom(a + fa, b + fb, a + b) for a, fa, b, fb in tables]
    oracle.assert_matches(fisher(*tables, alternative=alternative), distributions, [t[0] for t in tables], alternative)


@every_alternative
@pytest.mark.parametrize("p", ["1/2", "1/3", "1/10", "9/10", "2/7", "999/1000"])
def test_binomial_is_exact(alternative, p):
    frame = pd.DataFrame([(a, n - a, n) for n in range(21) for a in range(n + 1)], columns=["a", "b", "n"])
    result = frame.discfdr.binomial("a", "b", p=float(Fraction(p)), alternative=alternative)
    oracle.assert_matches(result, [oracle.binom(n, p) for n in frame["n"].tolist()], frame["a"], alternative)
    by_total = frame.assign(p=float(Fraction(p))).discfdr.binomial("a", n="n", p="p", alternative=alternative)
    assert by_total["pvalue"].equals(result["pvalue"])


@every_alternative
def test_poisson_is_exact(alternative):
    rows = [(a, Fraction(rate)) for rate in ("1/10", "1", "5/2", "4") for a in (0, 1, 2, 3, 4, 5, 8, 30)]
    frame = pd.DataFrame([(a, float(rate)) for a, rate in rows], columns=["a", "rate"])
    result = frame.discfdr.poisson("a", rate="rate", alternative=alternative)
    oracle.assert_matches(result, [oracle.poisson(rate) for _, rate in rows], frame["a"], alternative)


@every_alternative
def test_two_poisson_counts_are_binomial(alternative):
    frame = pd.DataFrame(np.random.default_rng(2).poisson([3, 6], (30, 2)), columns=["a", "b"])
    totals = (frame["a"] + frame["b"]).tolist()
    for exposures, p in ((None, Fraction(int(frame["a"].sum()), sum(totals))), ((1.0, 3.0), "1/4")):
        result = frame.discfdr.poisson("a", "b", exposures=exposures, alternative=alternative)
        oracle.assert_matches(result, [oracle.binom(n, p) for n in totals], frame["a"], alternative)


@every_alternative
def test_far_tails_keep_their_digits(alternative):
    """P-values from 1e-100 to far below the smallest double."""
    tables = [[a, 700 - a, 800 - a, 300 + a] for a in (0, 5, 30, 90, 600, 650, 680, 700)]
    tables += [[a, 800 - a, 800 - a, a] for a in (0, 10, 30, 790)]
    binomials = pd.DataFrame({"a": [0, 3, 40, 900, 1100, 1500, 1800], "n": 1800})
    events = pd.DataFrame({"a": [0, 2, 100, 1500, 2100, 2400]})
    cases = [
        (
            fisher(*tables, alternative=alternative),
            [(700, 1100, 800)] * 8 + [(800, 800, 800)] * 4,
            oracle.hypergeom,
        ),
        (
            binomials.discfdr.binomial("a", n="n", p=0.375, alternative=alternative),
            [(1800, "3/8")] * 7,
            oracle.binom,
        ),
        (events.discfdr.poisson("a", rate=800, alternative=alternative), [(800, 2700)] * 6, oracle.poisson),
    ]
    for result, parameters, distribution in cases:
        exact = {key: oracle.pvalues(distribution(*key), alternative, set(result["a"])) for key in set(parameters)}
        wanted = [Fraction(exact[key][a]) for key, a in zip(parameters, result["a"], strict=True)]
        np.testing.assert_allclose(result["pvalue"], list(map(float, wanted)), rtol=1e-10, atol=1e-322)
        np.testing.assert_allclose(result["log10_pvalue"], list(map(oracle.log10_of, wanted)), rtol=0, atol=1e-9)
        assert (result["pvalue"] == 0).any()
        assert result.discfdr.pi0().discfdr.adjust()["reject"][result["pvalue"] < 1e-10].all()


def test_hard_cases():
    tables = [345, 455, 260, 345], [18, 16, 12, 14], [12, 14, 18, 16], [22, 0, 0, 102], [2, 641, 1, 234]
    p = fisher(*tables)["pvalue"]
    assert (round(p[0], 4), round(p[1], 5), round(p[2], 5), p[4]) == (0.9567, 0.79477, 0.79477, 1)
    assert p[3] == pytest.approx(7.175066786e-25, rel=1e-9, abs=0)
    reads = pd.DataFrame({"a": range(5), "b": range(4, -1, -1)}).discfdr.fisher("a", "b", totals=(3453081, 3977735))
    assert reads["pvalue"].round(3).tolist() == [0.129, 0.629, 1, 0.344, 0.047]
    half = pd.DataFrame({"a": [10**8]}).discfdr.binomial("a", n=2 * 10**8, alternative="greater")
    assert half["pvalue"][0] == pytest.approx(0.5 + 0.5 / np.sqrt(np.pi * 10**8), rel=1e-10)  # by Stirling's formula
    assert round(half["pvalue"][0], 7) == 0.5000282


def test_counts_in_the_billions():
    result = fisher([5829225, 5692693, 5760959, 5760959], [1, 78, 1406551982, 2642326796], [10**9, 0, 0, 10**9])
    # The first table is symmetric, and the second has few outcomes.
    assert result["pvalue"][0] == pytest.approx(
        2 * stats.hypergeom.sf(5829224, 23043836, 11521918, 11590184), rel=1e-6, abs=0
    )
    distribution = oracle.normalised(
        {x: oracle.comb(1406551983, x) * oracle.comb(2642326874, 79 - x) for x in range(80)}
    )
    assert result["pvalue"][1] == pytest.approx(float(oracle.pvalues(distribution, "two-sided")[1]), rel=1e-10, abs=0)
    # 2 / C(2n, n), by Stirling's formula.
    assert result["log10_pvalue"][2] == pytest.approx(np.log10(2 * np.sqrt(np.pi * 1e9)) - 2e9 * np.log10(2), rel=1e-13)
    assert result.discfdr.pi0().discfdr.adjust()["reject"].all()


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_agrees_with_scipy(alternative):
    tables = np.random.default_rng(3).poisson([300, 9000, 340, 9500], (25, 4))
    wanted = [stats.fisher_exact(t.reshape(2, 2), alternative=alternative).pvalue for t in tables]
    np.testing.assert_allclose(fisher(*tables, alternative=alternative)["pvalue"], wanted, rtol=1e-10)


def test_totals_failures_and_column_sums_agree(counts):
    frame = counts.assign(fa=counts["a"].sum() - counts["a"], fb=counts["b"].sum() - counts["b"], zero=0)
    wanted = frame.discfdr.fisher("a", "b")
    assert frame.discfdr.fisher("a", "b", failures=("fa", "fb")).equals(wanted)
    assert frame.discfdr.fisher(["a", "zero"], ["b"], totals=(["a", "fa"], counts["b"].sum())).equals(wanted)


def test_log2fc_has_the_sign_of_the_difference_for_unequal_groups():
    frame = pd.DataFrame([(a, b) for a in range(11) for b in (0, 1, 99, 100, 101, 200, 1000)], columns=["a", "b"])
    for result in (
        frame.discfdr.fisher("a", "b", totals=(10, 1000)),
        frame.discfdr.poisson("a", "b", exposures=(10, 1000)),
        frame.discfdr.cmh(["a"], ["b"], totals=(10, 1000)),
        frame.discfdr.binomial("a", "b", p=1 / 101),
    ):
        assert np.isfinite(result["log2fc"]).all()
        assert (np.sign(result["log2fc"]) == np.sign(100 * frame["a"] - frame["b"])).all()
    assert fisher([4000, 6000, 1000, 9000])["log2fc"][0] == pytest.approx(2, abs=1e-3)


def test_certain_outcomes_are_untestable_and_impossible_ones_refused():
    frame = pd.DataFrame({"a": [0, 5], "n": 5, "p": [0.0, 1.0]})
    assert frame.discfdr.binomial("a", n="n", p="p")["min_pvalue"].tolist() == [1, 1]
    with pytest.raises(ValueError, match=r"row 1: its counts are impossible"):
        frame.discfdr.binomial("a", n="n", p=0.0)
    with pytest.raises(ValueError, match=r"row 1: its count is impossible at a rate of 0"):
        frame.discfdr.poisson("a", rate=0.0)


def test_attached_supports_give_what_the_test_gives(sites):
    outside = pd.DataFrame(
        {"p": sites["pvalue"] * (1 - 1e-8), "points": [s[::-1].tolist() for s in sites.discfdr.supports()]}
    )
    attached = outside.discfdr.attach("p", "points")
    assert "log2fc" not in attached
    for column in ("pvalue", "min_pvalue", "pi0", "padj"):
        results = [frame.discfdr.pi0().discfdr.adjust()[column] for frame in (attached, sites)]
        np.testing.assert_allclose(*results, rtol=1e-12)


@pytest.mark.parametrize(
    ("p", "points", "message"),
    [
        (0.3, [0.2, 1], r"row 'g'.*0\.3 is not in its support.*0\.2.*rtol"),
        (1.5, [0.2, 1], r"'p', row 'g': 1\.5 is not a p-value"),
        (0.2, "0.2, 1", r"row 'g'.*not a list of numbers"),
        (0.2, None, r"row 'g'.*not a list of numbers"),
        (0.2, [0.2, 7], r"row 'g'.*outside \[0, 1\]"),
    ],
)
def test_attach_refuses(p, points, message):
    with pytest.raises(ValueError, match=message):
        pd.DataFrame({"p": [p], "points": [points]}, index=["g"]).discfdr.attach("p", "points")
