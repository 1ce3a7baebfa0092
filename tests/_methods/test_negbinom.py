import re
from fractions import Fraction

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import discfdr
from discfdr._models import size_factors
from tests import oracle
from validation.studies import composition, negbinom


@pytest.mark.parametrize("alternative", oracle.ALTERNATIVES)
@pytest.mark.parametrize("factors", [([1, 1], [1, 1]), ([1, 3, 2], [5]), ([1], [1])], ids=str)
def test_is_exact(alternative, factors):
    """Dispersions over 1 give flat, U-shaped and two-peaked laws."""
    rng, (a, b) = (
        np.random.default_rng(0),
        ([f"{name}{i}" for i in range(len(s))] for name, s in zip("ab", factors, strict=True)),
    )
    phis = [Fraction(phi) for phi in ("1/100", "1/4", "9/10", "1", "2", "5")] * 8
    frame = pd.DataFrame(rng.negative_binomial(0.7, 0.15, (48, len(a + b))), columns=a + b).assign(
        phi=np.array(phis, float)
    )
    depths = dict(zip(a + b, factors[0] + factors[1], strict=True))
    result = frame.discfdr.negbinom(a, b, dispersion="phi", size_factors=depths, alternative=alternative)
    distributions = [
        oracle.negbinom(n, phi, *factors) for n, phi in zip(frame[a + b].sum(axis=1).tolist(), phis, strict=True)
    ]
    for tested in (result, result.astype({"support": str})):
        oracle.assert_matches(tested, distributions, frame[a].sum(axis=1), alternative)


@pytest.mark.parametrize("alternative", oracle.ALTERNATIVES)
def test_far_tails(alternative):
    frame = pd.DataFrame({"a": [0, 3, 60, 1390, 1400], "b": [1400, 1397, 1340, 10, 0]})
    result = frame.discfdr.negbinom("a", "b", dispersion=2**-12, size_factors={"a": 1, "b": 1}, alternative=alternative)
    distribution = oracle.normalised(
        {x: oracle.comb(x + 4095, x) * oracle.comb(1400 - x + 4095, 4095) for x in range(1401)}
    )
    exact = oracle.pvalues(distribution, alternative)
    np.testing.assert_allclose(
        result["log10_pvalue"], [oracle.log10_of(exact[x]) for x in frame["a"]], rtol=0, atol=1e-9
    )
    assert (result["pvalue"] == 0).any()


def test_tends_to_the_binomial():
    frame = pd.DataFrame({"a": [3, 40, 0], "b": [20, 50, 0]})
    for phi in (0, 1e-10):
        result = frame.discfdr.negbinom("a", "b", dispersion=phi, size_factors=pd.Series({"a": 1, "b": 2.2}))
        np.testing.assert_allclose(result["pvalue"], frame.discfdr.binomial("a", "b", p=1 / 3.2)["pvalue"], rtol=1e-6)


@pytest.mark.parametrize("mean", [0.05, 100], ids=["no feature in every sample", "deep"])
@pytest.mark.parametrize("name", ["trimmed", "robust"])
def test_size_factors_resist_dominant_features(mean, name):
    rng, depths = np.random.default_rng(0), np.array([0.5, 1, 2, 1, 0.8, 1.25] * 2)
    counts = rng.poisson(rng.gamma(2, mean / 2, (30_000, 1)) * depths)
    counts[:3, 0] = counts[:, 0].sum()
    np.testing.assert_allclose(
        size_factors.relative_depths(counts, list(range(12)), name), depths, rtol=0.12 if mean < 1 else 0.01
    )


def test_dispersions_follow_the_trend_and_each_gene():
    rng = np.random.default_rng(0)
    means = np.exp(rng.uniform(1, 7, 3000))
    trend = 0.05 + 2 / means
    truth = trend * np.exp(rng.normal(0, 0.6, 3000))
    frame = pd.DataFrame(rng.poisson(rng.gamma(1 / truth, truth * means, (12, 3000)).T)).add_prefix("s")
    result = frame.discfdr.negbinom(frame.columns[:6], frame.columns[6:], outliers="keep")
    error = np.log(result["dispersion"] / truth)
    assert abs(error.mean()) < 0.05
    assert error.std() < 0.45 < np.log(trend / truth).std()
    assert 0.003 < (result["pvalue"] <= 0.01).mean() < 0.012
    assert frame[::-1].discfdr.negbinom(frame.columns[:6], frame.columns[6:], outliers="keep")[::-1].equals(result)


def test_robust_size_factors_are_their_definition():
    counts = np.random.default_rng(0).negative_binomial(3, 0.1, (200, 5)) * [1, 2, 3, 1, 1]
    totals = counts.sum(axis=0)
    for _ in range(5):
        misfit = [stats.chisquare(row, row.sum() * totals / totals.sum()).statistic for row in counts]
        totals = counts[np.argsort(misfit)[:180]].sum(axis=0)
    padded = np.vstack([counts, np.zeros((300, 5), int)])
    assert size_factors.depths(padded, list(range(5)), "robust").tolist() == totals.tolist()


def split_law(n, share, phi):
    """Of a pair: the reads in a, given both, with the mean integrated over dμ/μ."""

    x, means = np.arange(n + 1)[:, None], np.exp(np.linspace(-12, 14, 300))
    a, b = (stats.nbinom.pmf(y, 1 / phi, 1 / (1 + phi * means * s)) for y, s in ((x, share), (n - x, 1 - share)))
    return dict(enumerate((a * b).sum(axis=1) / (a * b).sum()))


def parsed(text):
    return {key: np.array(value.split(","), float) for key, value in re.findall(r"(\w+)=([^ ]+)", text)}


@pytest.mark.parametrize("alternative", ["less", "greater"])
@pytest.mark.parametrize(("depth", "rtol"), [(1, 1e-9), (3, 0.03)], ids=["equal depths", "Laplace"])
def test_pairs_are_the_sum_of_their_conditional_laws(depth, rtol, alternative):
    frame = pd.DataFrame([[9, 0, 4, 2, 1, 0], [1, 0, 0, 17, 0, 2]], columns=list("abcxyz"))
    options = {"dispersion": 0.3, "size_factors": {**dict.fromkeys("abc", depth), **dict.fromkeys("xyz", 1)}}
    result = frame.discfdr.negbinom(
        list("abc"), list("xyz"), blocks=negbinom.pairs("abc", "xyz"), alternative=alternative, **options
    )
    for row, (text, pvalue) in zip(frame.to_numpy(), result[["support", "pvalue"]].to_numpy(), strict=True):
        totals, weights = row[:3] + row[3:], parsed(text)["weight"].astype(int)
        assert weights[totals.argmax()] < weights[totals > 0].max()
        distributions = [
            dict(enumerate(stats.betabinom.pmf(range(n + 1), n, 1 / 0.3, 1 / 0.3)))
            if depth == 1
            else split_law(n, 0.75, 0.3)
            for n in totals
        ]
        distribution = oracle.convolve(
            {w * x: p for x, p in own.items()} for w, own in zip(weights, distributions, strict=True)
        )
        side = 1 if alternative == "greater" else -1
        assert pvalue == pytest.approx(
            sum(p for x, p in distribution.items() if side * x >= side * (weights @ row[:3])), rel=rtol
        )


@pytest.mark.filterwarnings("ignore:Most rows move one way")
def test_estimated_dispersions_are_averaged_over():
    genes, a, b = discfdr.simulate.replicates(1500), ["a1", "a2", "a3"], ["b1", "b2", "b3"]
    result = genes.discfdr.negbinom(a, b, size_factors=dict.fromkeys(a + b, 1), outliers="keep")
    low = result[result[a + b].sum(axis=1) <= 150]
    assert (result.drop(low.index)["support"] == "approximate(law=negbinom)").all()
    for _, row in low[::20].iterrows():
        logs, scores = np.log(parsed(row["support"])["phi"]), np.arange(-3, 7)
        phis = np.exp(np.interp(scores, [-4, -2, 0, 2, 4, 6], [2 * logs[0] - logs[1], *logs, 2 * logs[3] - logs[2]]))
        distributions, x = stats.betabinom(row[a + b].sum(), 3 / phis, 3 / phis), row[a].sum()
        tails = np.average([distributions.cdf(x), distributions.sf(x - 1)], axis=1, weights=stats.norm.pdf(scores))
        assert row["pvalue"] == pytest.approx(min(1, 2 * tails.min()), rel=1e-6)
    stored = result.astype({"support": str}).discfdr.pi0().discfdr.adjust()
    assert stored["padj"].equals(result.discfdr.pi0().discfdr.adjust()["padj"])


@pytest.mark.parametrize("phi", [0, 0.02, 0.5])
@pytest.mark.parametrize("n", [151, 3000])
def test_wide_laws_are_close_to_the_exact_one(n, phi):
    x = np.linspace(0.02 * n, 0.98 * n, 40).astype(int)
    frame, depths = pd.DataFrame({"a": x, "b": n - x, "c": 0, "d": 0}), dict.fromkeys("abcd", 1)
    sides = (["a", "c"], ["b", "d"])
    wide = frame.discfdr.negbinom(*sides, dispersion=phi, size_factors=depths, blocks={0: list("abcd")})
    exact = frame.discfdr.negbinom(*sides, dispersion=phi, size_factors=depths, alternative="central")
    np.testing.assert_allclose(wide["log10_pvalue"], exact["log10_pvalue"], atol=0.02)
    np.testing.assert_allclose(wide["log2fc"], exact["log2fc"], atol=1e-9)


def test_unbalanced_batches_are_no_effect():
    rng, a, b = np.random.default_rng(0), ["a0", "a1", "a2", "a3"], ["b0", "b1", "b2", "b3"]
    in_second, changed = np.array([0, 0, 0, 1, 0, 1, 1, 1]), np.arange(2000) < 100
    means = rng.lognormal(3, 1.5, (2000, 1)) * rng.lognormal(0, 1, (2000, 2))[:, in_second]
    means[changed, :4] *= 5
    frame = pd.DataFrame(rng.poisson(rng.gamma(20, means / 20)), columns=a + b)
    batches = {k: list(frame.columns[in_second == k]) for k in (0, 1)}
    result = frame.discfdr.negbinom(a, b, blocks=batches).discfdr.pi0().discfdr.adjust()
    assert result["reject"][changed].mean() > 0.75
    assert 0.02 < (result["pvalue"][~changed] <= 0.05).mean() < 0.065
    assert result["log2fc"][changed].median() == pytest.approx(np.log2(5), abs=0.2)
    with pytest.warns(discfdr.DiscfdrWarning, match="sample 'lone' is left out"):
        more = frame.assign(lone=7).discfdr.negbinom([*a, "lone"], b, blocks={**batches, 2: ["lone"]})
    assert more["pvalue"].equals(result["pvalue"])


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ({0: ["a", "x"], 1: ["b"], 2: ["y"]}, "no residual degrees of freedom"),
        ({0: ["a", "b"], 1: ["x", "y"]}, "confounded"),
        ({0: ["a", "x"], 1: ["b", "y", "a"]}, "'a' is in both block 0 and block 1"),
        ({0: ["a", "x"], 1: ["b"]}, "'y' is in no block"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*left out")
def test_bad_designs(blocks, message):
    frame = pd.DataFrame({"a": [1], "b": [2], "x": [3], "y": [4]})
    with pytest.raises(ValueError, match=message):
        frame.discfdr.negbinom(["a", "b"], ["x", "y"], blocks=blocks)
    assert list(frame) == ["a", "b", "x", "y"]


@pytest.mark.usefixtures("shared")
@pytest.mark.parametrize("paired", [True, False])
def test_agrees_with_edgers_quasi_likelihood_test(paired):
    found = negbinom.agreement(paired)
    assert min(found["Recall"], found["Precision"]) >= negbinom.LEAST_AGREEMENT


@pytest.mark.usefixtures("shared")
@pytest.mark.slow
def test_untreated_donors_rarely_differ():
    assert np.count_nonzero(negbinom.ours(negbinom.donor_splits(0))["false"]) <= negbinom.MOST_SPLITS


@pytest.mark.usefixtures("shared")
@pytest.mark.parametrize("test", composition.TESTS)
def test_a_spike_in_does_not_lower_the_other_proteins(test):
    found = composition.spike_in(test)
    assert found["true"] >= composition.LEAST_TRUE
    assert found["false"] <= composition.MOST_FALSE


def test_pasilla(shared):
    counts = pd.read_csv(shared / "data/pasilla_gene_counts.tsv", sep="\t", index_col=0)
    adata = anndata.AnnData(counts.T, obs=pd.DataFrame({"condition": counts.columns.str[:-1]}, counts.columns))
    discfdr.tl.compare_groups(adata, "condition", "treated", test="negbinom")
    knocked_down = adata.var.loc["FBgn0261552"]
    assert knocked_down["reject"]
    assert knocked_down["log2fc"] < -1


def test_soilrep(shared):
    counts = pd.read_csv(shared / "data/soilrep_counts.csv.gz", index_col=0)
    warmed = pd.read_csv(shared / "data/soilrep_samples.csv").groupby("warmed")["sample"].agg(list)
    assert not counts.all(axis=1).any()
    result = counts.discfdr.negbinom(warmed["yes"], warmed["no"]).discfdr.pi0().discfdr.adjust()
    assert np.isfinite(result[["log10_pvalue", "log2fc", "dispersion", "padj"]]).all(axis=None)
    assert result["reject"].mean() < 0.01 < (result["pvalue"][counts.sum(axis=1) > 10] < 0.05).mean()


@pytest.mark.parametrize("test", ["permutation", "wilcoxon"])
def test_paired_pseudobulk_of_five_patients(shared, test):
    adata = anndata.read_h5ad(shared / "data/glioblastoma_5patients.h5ad")
    options = {"test": test, "sample_key": "sample", "strata": "patient", "size_factors": "total", "match_depth": False}
    with pytest.warns(discfdr.SmallDesignWarning, match="0.0625"):
        discfdr.tl.compare_groups(adata, "condition", "panobinostat", pi0=None, **options)
    table = discfdr.get.counts(adata, ["condition", "patient"])
    shares = table / table.sum()
    rises_in_all = (shares.filter(like="panobinostat").to_numpy() > shares.filter(like="ctrl").to_numpy()).all(axis=1)
    discfdr.tl.compare_groups(adata, "condition", "panobinostat", alternative="greater", alpha=0.3, **options)
    assert np.isclose(adata.var["pvalue"], 1 / 32).tolist() == rises_in_all.tolist()
    assert adata.var["reject"][rises_in_all].all()
