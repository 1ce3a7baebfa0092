"""`negbinom` outside the tidy simulation: outliers, genes that are off, few rows and huge counts."""

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import discfdr
from validation import stress
from validation.studies import cohorts, negbinom


def genes(n, rows=(), n_rows=1000, mean=300, phi=0.08):
    """Null genes of equal depth, after the given rows."""
    a, b = ([f"{side}{i}" for i in range(n)] for side in "ab")
    counts = np.random.default_rng(0).poisson(np.random.default_rng(1).gamma(1 / phi, phi * mean, (n_rows, 2 * n)))
    return pd.DataFrame([*rows, *counts], columns=a + b), a, b


@pytest.mark.parametrize("is_paired", [False, True])
def test_one_sample_makes_no_discovery(is_paired):
    frame, a, b = genes(12)
    frame.loc[:49, "a3"] *= 30
    blocks = negbinom.pairs(a, b) if is_paired else None
    capped, kept = (frame.discfdr.negbinom(a, b, blocks=blocks, outliers=x) for x in ("cap", "keep"))
    assert (capped["n_capped"][:50] >= 1).all()
    assert capped["log2fc"][:50].abs().mean() < 0.2 < kept["log2fc"][:50].mean()
    assert (capped["pvalue"][:50] < 0.01).sum() <= 2
    assert capped.discfdr.summary()["n_capped"].item() == (capped["n_capped"] > 0).sum()
    assert kept.discfdr.summary()["n_capped"].item() == 0
    assert frame.discfdr.negbinom(b, a, blocks=blocks)["n_capped"].equals(capped["n_capped"])


@pytest.mark.parametrize(
    ("n_a", "n_b", "most"), [(1, 9, 0), (2, 30, 1), (7, 30, 1), (8, 30, 2), (9, 10, 1), (10, 10, 2)]
)
def test_the_number_of_capped_samples(n_a, n_b, most):
    frame = pd.DataFrame([10 ** np.maximum(6 - np.arange(n_a + n_b), 2)]).add_prefix("s")
    tested = frame.discfdr.negbinom(frame.columns[:n_a], frame.columns[n_a:], size_factors=dict.fromkeys(frame, 1))
    assert tested["n_capped"].item() == most


def test_the_count_of_capped_rows_is_stored_and_spares_the_users_column():
    frame, a, b = genes(5, [[9000] + [300] * 9], n_rows=100)
    stored = frame.discfdr.negbinom(a, b)
    stored.attrs = {}
    assert stored.discfdr.summary()["n_capped"].item() >= 1
    assert "n_capped" not in stored.discfdr.negbinom(a, b, dispersion=0.1)
    own = frame.assign(n_capped="mine").discfdr.negbinom(a, b).discfdr.negbinom(a, b)
    assert (own["n_capped"] == "mine").all()
    assert "n_capped" not in own.discfdr.summary()
    adata = anndata.AnnData(frame.T.to_numpy(), {"side": list("aaaaabbbbb")}, {"n_capped": ["mine"] * len(frame)})
    discfdr.tl.compare_groups(adata, "side", "a", test="negbinom", outliers="keep")
    assert (adata.var["n_capped"] == "mine").all()
    with pytest.raises(ValueError, match="Unknown outliers 'drop'"):
        frame.discfdr.negbinom(a, b, outliers="drop")


@pytest.mark.usefixtures("shared")
def test_a_patient_cohort():
    found = negbinom.ours(list(cohorts.planted("tumours", (25, 25), 3))).mean()
    assert found["fdr"] < cohorts.AIM
    assert found["power"] > 0.7


@pytest.mark.parametrize("is_paired", [False, True])
@pytest.mark.parametrize("outliers", ["cap", "keep"])
def test_stray_reads_leave_a_silenced_gene_a_discovery(is_paired, outliers):
    strays = [0, 1, 3, 10, 30, 100, 300, 1000, 3000]
    frame, a, b = genes(4, [[stray, 0, 0, 0, 12_000, 12_800, 11_500, 13_100] for stray in strays])
    tested = frame.discfdr.negbinom(a, b, blocks=negbinom.pairs(a, b) if is_paired else None, outliers=outliers)
    logs = tested["log10_pvalue"][: len(strays)]
    assert (logs[:6] < (-5 if is_paired else -12)).all()  # pairs with one side off leave φ to its prior
    assert (logs.diff()[1:] > -0.3).all()


@pytest.mark.parametrize(("n_pairs", "phi", "depth"), [(3, 0.5, 1), (2, 2, 1), (6, 0.02, 5), (6, 2, 5), (20, 0.5, 1)])
@pytest.mark.filterwarnings("ignore:Most rows move one way")
@pytest.mark.filterwarnings("ignore:In rows with many reads")  # the table is a ladder of counts from 0
def test_one_more_read_never_raises_a_pvalue_much(n_pairs, phi, depth):
    rng, (_, a, b) = np.random.default_rng(0), genes(n_pairs, n_rows=1)
    means = rng.lognormal(np.log(50 / n_pairs), 1, (1000, 1)) * rng.lognormal(0, 0.7, (1000, n_pairs))
    counts = rng.poisson(np.hstack([means, means / depth * rng.choice([0, 0.05, 0.3], (1000, 1))]))
    options = {"dispersion": phi, "size_factors": dict.fromkeys(a, depth) | dict.fromkeys(b, 1)}
    before, after = (
        pd.DataFrame(x, columns=a + b).discfdr.negbinom(a, b, blocks=negbinom.pairs(a, b), **options)["pvalue"]
        for x in (counts, counts + np.eye(2 * n_pairs, dtype=int)[rng.integers(n_pairs, size=1000)])
    )
    assert 0.9 < (after / before)[before.between(1e-10, 0.05)].max() < 3


@pytest.mark.parametrize("n", [16, 17, 20, 25, 26, 40, 51])
def test_extreme_pairs_stay_near_their_exact_chance(n):
    _, a, b = genes(3, n_rows=1)
    frame, depths = pd.DataFrame([[n] * 3 + [0] * 3], columns=a + b), dict.fromkeys(a + b, 1)
    tested = frame.discfdr.negbinom(a, b, blocks=negbinom.pairs(a, b), dispersion=0.5, size_factors=depths)
    assert 0.9 < tested["pvalue"].item() / (2 * stats.betabinom.pmf(n, n, 2, 2) ** 3) < (2 if n <= 26 else 20)


@pytest.mark.parametrize("is_paired", [False, True])
@pytest.mark.parametrize("dispersion", [None, 0.08])
def test_huge_counts_lose_no_digits(is_paired, dispersion):
    """So deep, the counting noise is gone, and the scale must not matter."""
    frame, a, b = genes(3, [[900, 1000, 800, 100, 120, 90]], n_rows=300)
    options = {"blocks": negbinom.pairs(a, b) if is_paired else {0: a + b}, "dispersion": dispersion}
    wanted, *others = ((frame * 10**k).discfdr.negbinom(a, b, **options)["log10_pvalue"] for k in (5, 8, 11))
    for logs in others:
        np.testing.assert_allclose(logs, wanted, rtol=0.01, atol=0.005)
    with pytest.raises(ValueError, match="row 0: its sum is past the limit"):
        (frame * 5 * 10**11).discfdr.negbinom(a, b, **options)


@pytest.mark.parametrize("test", ["negbinom", "wilcoxon", "permutation"])
@pytest.mark.filterwarnings("ignore::discfdr.SmallDesignWarning")
def test_size_factors_from_few_rows_warn(test):
    frame, a, b = genes(8, n_rows=50)
    adata = anndata.AnnData(frame.T.to_numpy(), pd.DataFrame({"side": [name[0] for name in a + b]}, a + b))
    options = {"test": test, "max_permutations": 2000} if test == "permutation" else {"test": test}
    discfdr.tl.compare_groups(adata, "side", "a", mask_var=np.arange(50) < 5, **options)
    with pytest.warns(discfdr.DiscfdrWarning, match="only 49 rows.*size_factors="):
        discfdr.tl.compare_groups(adata[:, :49].copy(), "side", "a", **options)
    discfdr.tl.compare_groups(adata[:, :8].copy(), "side", "a", size_factors=frame.sum(), **options)


@pytest.mark.parametrize("test", ["negbinom", "wilcoxon", "permutation"])
@pytest.mark.parametrize("strata", [None, "pair"])
@pytest.mark.filterwarnings("ignore::discfdr.SmallDesignWarning")
def test_one_read_gives_a_modest_fold_change(test, strata):
    frame, _, _ = genes(4, [[0] * 7 + [1]], n_rows=200, mean=10)
    adata = anndata.AnnData(frame.T.to_numpy(), {"side": list("aaaabbbb"), "pair": [0, 1, 2, 3] * 2})
    discfdr.tl.compare_groups(adata, "side", "a", test=test, strata=strata)
    assert adata.var["log2fc"].iloc[0] == pytest.approx(np.log2(1 / 3), abs=0.1)


@pytest.mark.filterwarnings("ignore::discfdr.ReplicateWarning")
def test_a_proof_opens_with_its_condition_where_the_null_is_estimated():
    frame, a, b = genes(3, [[1, 0, 2, 0, 0, 9]], n_rows=60)
    exact, estimated = frame.discfdr.fisher(a, b), frame.discfdr.negbinom(a, b)
    sites = frame.discfdr.betabinom(a, b, totals=(2000, 2000))
    kinds = {"exact": exact, "coarse": estimated[:1], "fine": estimated[1:], "sites": sites}
    mixed = pd.concat({kind: rows[["pvalue", "support"]] for kind, rows in kinds.items()}, names=["kind"])
    for report in (
        mixed.discfdr.adjust("dstorey", by="kind").discfdr.summary(),
        mixed.discfdr.compare("by", by="kind"),
    ):
        opening = report["guarantee"].str[:6].groupby("kind").first()
        assert opening.to_dict() == {"exact": "proven", "coarse": "if the", "fine": "if the", "sites": "if the"}
    assert estimated.discfdr.compare("bhh")["guarantee"].item().startswith("not proven")


def test_the_stress_study_plants_outliers():
    rng = np.random.default_rng(0)
    fixed = {"n_a": 25, "n_b": 25, "n_blocks": 1, "rows": 3000, "outliers": True, "dispersions": stress.EQUAL}
    conditions = stress.Conditions.draw("negbinom", rng, **fixed)
    counts = stress.read_counts(conditions, np.zeros(3000, bool), np.full(50, 100), rng)
    assert 0.08 < (counts.max(axis=1) > 8 * counts.mean(axis=1)).mean() < 0.13
