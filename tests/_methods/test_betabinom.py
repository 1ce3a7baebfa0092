from fractions import Fraction
from math import comb, prod

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import discfdr
from tests import oracle
from tests._methods.test_negbinom import parsed
from validation import measure
from validation.studies import negbinom, proportions

A, B = ["a0", "a1"], ["b0", "b1"]
TOTALS = (["n_a0", "n_a1"], ["n_b0", "n_b1"])


def side_odds(rho, reads, pairs):
    own = rho * Fraction(pairs, max(reads * (reads - 1), 1))
    return own / (1 - own)


def chance(x, n, mean, odds):
    return (
        comb(n, x) * prod(mean + i * odds for i in range(x)) * prod(1 - mean + i * odds for i in range(max(n - x, 0)))
    )


def literal_law(reads_a, reads_b, pairs_a, pairs_b, n, rho):
    """Neighbouring outcomes are compared at the precision-weighted proportion between them."""
    sides = [(reads, side_odds(rho, reads, pairs)) for reads, pairs in ((reads_a, pairs_a), (reads_b, pairs_b))]
    worth = [1 / (1 + (reads - 1) * odds / (1 + odds)) for reads, odds in sides]
    distribution = {max(0, n - reads_b): Fraction(1)}
    for x in range(max(0, n - reads_b), min(n, reads_a)):
        half = x + Fraction(1, 2)
        mean = (worth[0] * half + worth[1] * (n - half)) / (worth[0] * reads_a + worth[1] * reads_b)
        low, high = (
            chance(y, reads_a, mean, sides[0][1]) * chance(n - y, reads_b, mean, sides[1][1]) for y in (x, x + 1)
        )
        distribution[x + 1] = distribution[x] * high / low
    return oracle.normalised(distribution)


def as_one_count(successes, reads, rho):
    """Successes, reads and pairs with the mean and variance of the weighted proportion."""
    weights = [1 / (1 + max(n - 1, 0) * rho) for n in reads]
    weights = [w / np.dot(weights, reads) for w in weights]
    size = round(1 / sum(w * w * n for w, n in zip(weights, reads, strict=True)))
    pairs = round(size**2 * sum(w * w * n * (n - 1) for w, n in zip(weights, reads, strict=True)))
    return round(size * np.dot(weights, successes)), size, min(pairs, size * (size - 1))


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    reads = rng.integers([1, 0, 0, 1], 14, (40, 4))
    return pd.DataFrame(
        np.hstack([rng.binomial(reads, rng.random((40, 1))), reads]), columns=[*A, *B, *TOTALS[0], *TOTALS[1]]
    )


@pytest.mark.parametrize("alternative", oracle.ALTERNATIVES)
def test_a_given_dispersion_gives_the_literal_law(table, alternative):
    rhos = [Fraction(k, 97) for k in (0, 11, 37, 83)] * 10
    result = table.assign(rho=np.array(rhos, float)).discfdr.betabinom(
        A, B, totals=TOTALS, dispersion="rho", alternative=alternative
    )
    distributions, observed = [], []
    for row, rho in zip(table.to_numpy().tolist(), rhos, strict=True):
        x, reads_a, pairs_a = as_one_count(row[:2], row[4:6], rho)
        y, reads_b, pairs_b = as_one_count(row[2:4], row[6:], rho)
        distributions.append(literal_law(reads_a, reads_b, pairs_a, pairs_b, x + y, rho))
        observed.append(x)
    for tested in (result, result.astype({"support": str})):
        oracle.assert_matches(tested, distributions, observed, alternative.replace("two-sided", "central"))
    x, n = table[A + B].to_numpy(), table[TOTALS[0] + TOTALS[1]].to_numpy()
    # The inverse variance of each replicate's proportion.
    weights = n / (1 + np.maximum(n - 1, 0) * np.array(rhos, float)[:, None])
    a, b = (np.average((x / n.clip(1))[:, side], axis=1, weights=weights[:, side]) for side in ([0, 1], [2, 3]))
    np.testing.assert_allclose(result["difference"], a - b)


def replicated(successes, reads, in_a, **options):
    names = pd.Index([f"s{k}" for k in range(len(in_a))])
    table = pd.DataFrame(np.hstack([successes, reads]), columns=[*names, *"n" + names])
    a, b = names[in_a], names[~in_a]
    return table.discfdr.betabinom(a, b, totals=("n" + a, "n" + b), **options)


def test_one_large_low_sample_does_not_turn_the_effect():
    reads, successes = [[20_000] + [500] * 19], [[1200] + [100] * 9 + [50] * 10]
    result = replicated(successes, reads, np.arange(20) < 10, dispersion=0.02, alternative="greater").iloc[0]
    assert sum(successes[0][:10]) / sum(reads[0][:10]) < 0.1
    assert result["pvalue"] < 0.001
    assert result["log2fc"] == pytest.approx(np.log2(np.mean([0.06] + [0.2] * 9) / 0.1), abs=0.02)


@pytest.mark.parametrize(("n_blocks", "n_a", "n_b"), [(1, 2, 5), (3, 2, 1), (8, 1, 1)])
@pytest.mark.parametrize("dispersion", [0.002, None])
@pytest.mark.filterwarnings("ignore:.* samples of the .* group vary")
@pytest.mark.slow
def test_a_small_pvalue_has_the_sign_of_its_test(n_blocks, n_a, n_b, dispersion):
    """Depths span three orders of magnitude, and the blocks contradict each other."""
    rng, n_rows = np.random.default_rng(0), 1500
    in_a, block = np.tile(np.arange(n_a + n_b) < n_a, n_blocks), np.repeat(np.arange(n_blocks), n_a + n_b)
    reads = np.exp(rng.uniform(0, 7, (n_rows, len(block)))).astype(int)
    levels, effects = rng.normal(0, 3, (2, n_rows, n_blocks))[:, :, block]
    successes = rng.binomial(reads, expit(levels + effects * in_a + rng.normal(0, 0.5, reads.shape)))
    blocks = pd.Index([f"s{k}" for k in range(len(block))]).groupby(block) if n_blocks > 1 else None
    greater, less, both = (
        replicated(successes, reads, in_a, blocks=blocks, dispersion=dispersion, alternative=alternative)
        for alternative in ("greater", "less", "two-sided")
    )
    up, down = greater["pvalue"] <= 0.05, less["pvalue"] <= 0.05
    assert min(up.sum(), down.sum()) > 50
    assert (both.loc[up, ["log2fc", "difference"]] > 0).all(axis=None)
    assert (both.loc[down, ["log2fc", "difference"]] < 0).all(axis=None)
    assert (up | down)[both["pvalue"] <= 0.05].all()
    np.testing.assert_allclose(10 ** both["log10_pvalue"], both["pvalue"], atol=1e-300)


def test_a_stored_text_of_the_pooled_law_keeps_its_meaning():
    rho, mean = Fraction(1, 8), Fraction(9, 40)
    odds = side_odds(rho, 30, 420), side_odds(rho, 10, 40)
    distribution = oracle.normalised(
        {x: chance(x, 30, mean, odds[0]) * chance(9 - x, 10, mean, odds[1]) for x in range(10)}
    )
    text = "betabinom(reads=30,10 pairs=420,40 n=9 rho=0.125,0.125,0.125,0.125 less)"
    (points,) = pd.DataFrame({"pvalue": [1.0], "support": text}).discfdr.supports()
    np.testing.assert_allclose(points, np.cumsum([float(p) for p in distribution.values()]), rtol=1e-10)


@pytest.mark.parametrize("reads", proportions.COVERAGES, ids=str)
@pytest.mark.parametrize("mean", [0.05, 0.2, 0.5])
def test_null_sites_keep_their_level_at_any_coverage(reads, mean):
    rng, reads, names = np.random.default_rng(0), np.ravel(reads), pd.Index(list("abcxyz"))
    sites = pd.DataFrame(rng.binomial(reads, rng.beta(9 * mean, 9 * (1 - mean), (20_000, 6))), columns=names)
    sites["n" + names] = reads
    tested = sites.discfdr.betabinom(names[:3], names[3:], totals=("n" + names[:3], "n" + names[3:]), dispersion=0.1)
    assert 0.15 < (tested["pvalue"] <= 0.01).mean() / 0.01 < 1
    assert (tested["pvalue"] <= 0.001).sum() <= 34  # three deviations over the 20 of an exact test


def paired(rows, **options):
    """Each row is the successes of a, those of b, and the reads of both, each by pair."""
    names = pd.Index([f"{side}{i}" for side in "ab" for i in range(len(rows[0]) // 4)])
    a, b, frame = names[: len(names) // 2], names[len(names) // 2 :], pd.DataFrame(rows, columns=[*names, *"n" + names])
    return frame.discfdr.betabinom(a, b, totals=("n" + a, "n" + b), blocks=negbinom.pairs(a, b), **options)


@pytest.mark.parametrize(("reads", "tolerance"), [(8, 1e-9), (30, 0.1), (400, 0.1)])
def test_pairs_without_dispersion_are_the_stratified_fisher_test(reads, tolerance):
    rng = np.random.default_rng(0)
    rows = rng.binomial(reads, 0.5 + np.outer(np.linspace(0, 0.7, 40), [1] * 4 + [-1] * 4) / np.sqrt(reads))
    ours = paired(np.hstack([rows, np.full(rows.shape, reads)]), dispersion=0, prefix="ours_")
    wanted = ours.discfdr.cmh(list(ours)[:4], list(ours)[4:8], totals=(reads, reads), alternative="central")
    np.testing.assert_allclose(wanted["ours_log10_pvalue"], wanted["log10_pvalue"], rtol=tolerance / 3, atol=tolerance)


def test_pairs_are_the_sum_of_their_laws_and_skip_a_pair_with_one_side():
    tested = paired([[5, 4, 3, 1, 2, 0, 6, 9, 3, 7, 5, 0], [1, 0, 0, 0, 1, 0, 2, 0, 0, 0, 3, 0]], dispersion=0.25)
    assert tested["pvalue"].isna().tolist() == [False, True]
    weights = parsed(tested["support"][0])["weight"].astype(int).tolist()
    distributions = [literal_law(6, 7, 30, 42, 6, Fraction(1, 4)), literal_law(9, 5, 72, 20, 6, Fraction(1, 4))]
    distribution = oracle.convolve(
        {w * x: p for x, p in own.items()} for w, own in zip(weights, distributions, strict=False)
    )
    oracle.assert_matches(
        tested[:1].astype({"support": str}), [distribution], [5 * weights[0] + 4 * weights[1]], "central"
    )


@pytest.mark.slow
def test_pairs_gain_power_and_keep_the_rate():
    means = pd.DataFrame(proportions.run_pairs(3, 2)).groupby("method")[["fdr", "power"]].mean()
    assert means.loc["blocks", "fdr"] < proportions.AIM < 0.5 < means.loc["cmh", "fdr"]
    assert means.loc["blocks", "power"] > 3 * means.loc["no blocks", "power"]


def test_without_dispersion_it_is_fishers_test_far_into_the_tail():
    frame = pd.DataFrame({"a": [3, 900, 4000, 5000], "b": [40, 700, 100, 0], "n": 5000})
    ours = frame.discfdr.betabinom("a", "b", totals=("n", "n"), dispersion=0)
    wanted = frame.discfdr.fisher("a", "b", totals=("n", "n"), alternative="central")
    np.testing.assert_allclose(ours[["log10_pvalue", "log2fc"]], wanted[["log10_pvalue", "log2fc"]], rtol=1e-7)


def test_it_takes_the_frame_of_read_methylation(table, tmp_path):
    table.loc[0, ["b0", "b1", "n_b0", "n_b1"]] = 0
    for name in A + B:
        covered = table[table[f"n_{name}"] > 0]
        x, n, start = covered[name], covered[f"n_{name}"], covered.index + 1
        pd.DataFrame(dict(enumerate(["chr1", start, start, 100 * x / n, x, n - x]))).to_csv(
            tmp_path / f"{name}.cov", sep="\t", header=False, index=False
        )
    sites = discfdr.io.read_methylation({name: tmp_path / f"{name}.cov" for name in A + B})
    a, b, *failures = (
        [f"{name}_{kind}" for name in side] for kind in ("methylated", "unmethylated") for side in (A, B)
    )
    result, wanted = sites.discfdr.betabinom(a, b, failures=failures), table.discfdr.betabinom(A, B, totals=TOTALS)
    assert sites.isna().any(axis=1).sum() > 3
    assert result["pvalue"].isna().tolist() == [True] + [False] * 39
    np.testing.assert_array_equal(result["pvalue"], wanted["pvalue"])


def test_dispersions_are_recovered_whatever_the_order_of_the_rows():
    sites, a, b = proportions.simulated(6, 30, 0, 2000), [f"a{i}" for i in range(6)], [f"b{i}" for i in range(6)]
    result = proportions.run_test(sites, a, b)
    assert result["dispersion"].median() == pytest.approx(0.06 / 1.06, rel=0.15)
    assert 0.003 < (result.query("not changed")["pvalue"] <= 0.01).mean() < 0.015
    assert proportions.run_test(sites[::-1], a, b)[::-1].equals(result)
    again = result.copy()
    again.attrs = {}
    assert "difference" not in again.discfdr.fisher("a0_meth", "b0_meth", totals=("a0_total", "b0_total"))


@pytest.mark.slow
def test_leukaemia(shared):
    table = pd.read_csv(shared / "data/leukaemia.csv.gz")
    contrasts = [(proportions.PATIENTS, proportions.CONTROLS), *proportions.control_splits()]
    found, *spurious = (measure.default_chain(proportions.run_test(table, a, b)).sum() for a, b in contrasts)
    assert found >= proportions.LEAST_SITES
    assert sum(spurious) <= proportions.MOST_IN_SPLITS


@pytest.mark.parametrize(
    ("a", "b", "options", "message"),
    [
        (A, B, {}, "exactly one of totals and failures"),
        (A, B, {"totals": (TOTALS[0], ["n_b0"])}, "b has 2 columns, and its totals have 1"),
        (A, B, {"totals": TOTALS[::-1]}, r"Column 'a0', row \d+: \d+ successes exceed the total"),
        ("a0", "b1", {"totals": ("n_a0", "n_b1")}, "Without replicates.*dispersion=0.1"),
        (A, B, {"totals": TOTALS, "dispersion": 1}, r"Give one in \[0, 1\)"),
        (A, B, {"totals": TOTALS, "blocks": {0: A, 1: B}}, "confounded"),
        (A, B, {"totals": TOTALS, "blocks": {0: [*A, "b0"]}}, "'b1' is in no block"),
        (A, B, {"totals": TOTALS, "blocks": {0: A + B, 1: ["a0"]}}, "'a0' is in both block 0 and block 1"),
        (A, ["b0", "a1"], {"totals": TOTALS}, "in both a and b"),
    ],
)
def test_bad_input(table, a, b, options, message):
    before = table.copy()
    with pytest.raises(ValueError, match=message):
        table.discfdr.betabinom(a, b, **options)
    assert table.equals(before)
