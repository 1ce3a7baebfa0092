from fractions import Fraction

import anndata
import numpy as np
import oracle
import pandas as pd
import pytest

import discfdr
from discfdr._exact import size_factors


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
    laws = [oracle.negbinom(n, phi, *factors) for n, phi in zip(frame[a + b].sum(axis=1).tolist(), phis, strict=True)]
    for tested in (result, result.astype({"support": str})):
        oracle.assert_matches(tested, laws, frame[a].sum(axis=1), alternative)


@pytest.mark.parametrize("alternative", oracle.ALTERNATIVES)
def test_far_tails(alternative):
    frame = pd.DataFrame({"a": [0, 3, 60, 1390, 1400], "b": [1400, 1397, 1340, 10, 0]})
    result = frame.discfdr.negbinom("a", "b", dispersion=2**-12, size_factors={"a": 1, "b": 1}, alternative=alternative)
    law = oracle.normalised({x: oracle.comb(x + 4095, x) * oracle.comb(1400 - x + 4095, 4095) for x in range(1401)})
    exact = oracle.pvalues(law, alternative)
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
def test_size_factors_resist_dominant_features(mean):
    rng, depths = np.random.default_rng(0), np.array([0.5, 1, 2, 1, 0.8, 1.25] * 2)
    counts = rng.poisson(rng.gamma(2, mean / 2, (30_000, 1)) * depths)
    counts[:3, 0] = counts[:, 0].sum()
    np.testing.assert_allclose(size_factors.estimate(counts), depths, rtol=0.12 if mean < 1 else 0.01)


def test_dispersions_follow_the_trend_and_each_gene():
    rng = np.random.default_rng(0)
    means = np.exp(rng.uniform(1, 7, 3000))
    trend = 0.05 + 2 / means
    truth = trend * np.exp(rng.normal(0, 0.6, 3000))
    frame = pd.DataFrame(rng.poisson(rng.gamma(1 / truth, truth * means, (12, 3000)).T)).add_prefix("s")
    result = frame.discfdr.negbinom(frame.columns[:6], frame.columns[6:])
    error = np.log(result["dispersion"] / truth)
    assert 0 < error.mean() < 0.35  # on the safe side by design
    assert error.std() < 0.45 < np.log(trend / truth).std()
    assert 0.003 < (result["pvalue"] <= 0.01).mean() < 0.012
    assert frame[::-1].discfdr.negbinom(frame.columns[:6], frame.columns[6:])[::-1].equals(result)


@pytest.mark.parametrize(
    ("name", "treated", "control"), [("arabidopsis", "hrcc", "mock"), ("airway", "dex", "control")]
)
def test_agrees_with_edger(shared, name, treated, control):
    counts, edger = (
        pd.read_csv(shared / f"data/{name}.csv.gz"),
        pd.read_csv(shared / f"reference/edger_{name}.csv.gz"),
    )
    a, b = (counts.filter(like=group).columns for group in (treated, control))
    ours = counts.discfdr.negbinom(a, b).discfdr.adjust("bh")
    theirs = edger[["pvalue"]].discfdr.attach("pvalue", None).discfdr.adjust("bh")["reject"]
    assert (ours["reject"] & theirs).sum() >= 0.8 * max(ours["reject"].sum(), theirs.sum())
    assert (np.sign(ours["log2fc"]) == np.sign(edger["log2fc"]))[theirs].all()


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
    assert result["reject"].mean() < 0.01 < (result["pvalue"] < 0.05).mean()


@pytest.mark.parametrize("test", ["permutation", "wilcoxon"])
def test_paired_pseudobulk_of_five_patients(shared, test):
    adata = anndata.read_h5ad(shared / "data/glioblastoma_5patients.h5ad")
    options = {"test": test, "sample_key": "sample", "strata": "patient"}
    with pytest.warns(discfdr.SmallDesignWarning, match="0.0625"):
        discfdr.tl.compare_groups(adata, "condition", "panobinostat", pi0=None, **options)
    table = discfdr.get.counts(adata, ["condition", "patient"])
    shares = table / table.sum()
    rises_in_all = (shares.filter(like="panobinostat").to_numpy() > shares.filter(like="ctrl").to_numpy()).all(axis=1)
    discfdr.tl.compare_groups(adata, "condition", "panobinostat", alternative="greater", alpha=0.3, **options)
    assert np.isclose(adata.var["pvalue"], 1 / 32).tolist() == rises_in_all.tolist()
    assert adata.var["reject"][rises_in_all].all()
