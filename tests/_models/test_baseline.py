"""Tests compare with what did not change, and lose nothing to a deep sample."""

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import discfdr
from discfdr._frame.sheets import of_groups
from discfdr._models import diagnostics, pilot_fit, shift

pytestmark = pytest.mark.filterwarnings("ignore::discfdr.SmallDesignWarning")


def table(depths_a, depths_b, folds, phi=(0.05, 0.05), mean=300, seed=0):
    rng, in_a = np.random.default_rng(seed), np.arange(len(depths_a) + len(depths_b)) < len(depths_a)
    phis, means = np.where(in_a, *phi), np.outer(rng.lognormal(np.log(mean), 0.7, len(folds)), [*depths_a, *depths_b])
    levels = rng.gamma(1 / phis, phis, means.shape) * np.where(in_a, np.asarray(folds)[:, None], 1)
    counts = pd.DataFrame(rng.poisson(levels * means)).add_prefix("s")
    return counts, list(counts.columns[in_a]), list(counts.columns[~in_a])


def found(tested):
    return tested.discfdr.adjust("bh")["reject"].to_numpy()


def dropouts(n=3):
    return table([1] * n, [1] * n, np.where(np.arange(1000) < 350, 0.25, 1))


@pytest.mark.parametrize("is_paired", [False, True])
def test_dropouts_do_not_make_the_other_rows_discoveries(is_paired):
    counts, a, b = dropouts()
    blocks = dict(enumerate(zip(a, b, strict=True))) if is_paired else None
    centred = counts.discfdr.negbinom(a, b, blocks=blocks)
    with pytest.warns(discfdr.DepthWarning, match=r"Most rows move one way.*size_factors='centred'"):
        robust = counts.discfdr.negbinom(a, b, blocks=blocks, size_factors="robust")
    assert found(centred)[:350].mean() > 0.98
    assert found(centred)[350:].sum() < 25 < 50 < found(robust)[350:].sum()
    assert centred["log2fc"][350:].median() == pytest.approx(0, abs=0.03)
    assert centred.discfdr.summary()["shift"].item() == pytest.approx(robust["log2fc"][350:].median(), abs=0.03)
    assert "shift" not in robust


def test_the_shift_is_symmetric_and_spares_the_users_column():
    counts, a, b = dropouts()
    forward, backward = counts.discfdr.negbinom(a, b), counts[::-1].discfdr.negbinom(b, a)[::-1]
    np.testing.assert_allclose(forward[["shift", "log2fc"]], -backward[["shift", "log2fc"]], atol=1e-6)
    forward.attrs = {}
    assert forward.discfdr.summary()["shift"].item() == forward["shift"][0]
    assert "shift" not in forward.discfdr.fisher("s0", "s3")
    own = counts.assign(shift="night").discfdr.negbinom(a, b).discfdr.negbinom(a, b)
    assert (own["shift"] == "night").all()
    assert "shift" not in own.discfdr.summary()


def test_the_commonest_effect_is_the_peak_of_its_definition():
    rng = np.random.default_rng(0)
    errors = rng.uniform(0.05, 0.4, 500)
    effects, raised = (
        rng.normal(np.where(np.arange(500) < 200, -1, 0.3), errors),
        errors.clip(np.quantile(errors, 0.25)),
    )
    (wanted,) = optimize.brute(lambda x: -stats.norm.pdf(effects, x, raised).sum(), [(-2, 2)], Ns=400)
    assert shift.mode_of(effects, errors).size == pytest.approx(wanted, abs=1e-3)
    assert shift.mode_of(effects[:19], errors[:19]).size == 0 != shift.mode_of(effects[:20], errors[:20]).size


@pytest.mark.parametrize(("reads", "is_shifted"), [(39, False), (41, True)])
def test_sparse_rows_have_no_say_in_the_shift(reads, is_shifted):
    rows = [[15, reads - 15], [reads - 15, 15]] * 30 + [[15, reads - 15]] * 10 + [[1, 0], [0, 1]] * 45
    counts = pd.DataFrame(rows, columns=["a", "b"])
    tested = counts.discfdr.negbinom("a", "b", dispersion=0.001, size_factors="centred")
    assert (tested["shift"][0] != 0) == is_shifted


def as_adata(counts, a):
    return anndata.AnnData(counts.T.to_numpy(), pd.DataFrame({"a": counts.columns.isin(a)}, counts.columns))


def test_a_mask_changes_neither_the_shift_nor_the_warning():
    counts, a, b = dropouts(6)
    adata, mask = as_adata(counts, a), (np.arange(1000) < 70) | (np.arange(1000) >= 970)
    discfdr.tl.compare_groups(adata, "a", True, test="negbinom", mask_var=mask)
    assert adata.var["shift"].iloc[0] == pytest.approx(counts.discfdr.negbinom(a, b)["shift"][0])
    true_depths = dict.fromkeys(counts, 1)
    discfdr.tl.compare_groups(
        adata, "a", True, test="wilcoxon", mask_var=mask, size_factors=true_depths, match_depth=False
    )


@pytest.mark.parametrize("test", ["wilcoxon", "permutation"])
def test_ranks_and_permutations_warn_and_refuse_to_centre(test):
    counts, a, _ = dropouts(6)
    with pytest.warns(discfdr.DepthWarning, match=r"Most rows move one way.*negbinom.*control genes"):
        discfdr.tl.compare_groups(as_adata(counts, a), "a", True, test=test, match_depth=False)
    with pytest.raises(ValueError, match="no longer be exact"):
        discfdr.tl.compare_groups(as_adata(counts, a), "a", True, test=test, size_factors="centred")


def test_edgers_norm_factors_are_no_depths():
    counts, a, b = table([2] * 3, [1] * 3, np.ones(300))
    with pytest.warns(discfdr.DepthWarning, match=r"typical one is 2.* spike-ins.*norm.factors"):
        counts.discfdr.negbinom(a, b, size_factors=dict.fromkeys(counts, 1))
    counts.discfdr.negbinom(a, b, size_factors=counts.sum())


@pytest.mark.parametrize(
    ("n_rows", "in_errors", "warns"), [(1000, 0.36, False), (1000, 0.44, True), (50, 0.63, False), (50, 0.78, True)]
)
def test_a_shift_warns_if_it_is_notable_and_beyond_chance(n_rows, in_errors, warns, recwarn):
    """Each row's standard error is √(2/3)."""
    noise = stats.norm.ppf((np.arange(n_rows) + 0.5) / n_rows)
    effects = (noise + in_errors)[:, None] * np.sqrt(2 / 3)
    values = pd.DataFrame(np.hstack([effects + np.array([-1, 0, 1]), 0 * effects + np.array([-1, 0, 1])])).add_prefix(
        "s"
    )
    values.discfdr.wilcoxon(["s0", "s1", "s2"], ["s3", "s4", "s5"])
    assert any("Most rows" in str(x.message) for x in recwarn) == warns


@pytest.mark.parametrize(
    "options", [{}, {"dispersion": 0.15}, {"blocks": {0: ["s0", "s1", "s4", "s5"], 1: ["s2", "s3", "s6", "s7"]}}]
)
def test_more_reads_cost_no_discoveries(options):
    folds, results = np.repeat([3, 1 / 3, 1], [100, 100, 800]), []
    for depths in ([1, 1, 1, 1], [20, 1, 1, 1]):
        counts, a, b = table(depths, depths, folds, (0.15, 0.15), mean=50)
        results.append(counts.discfdr.negbinom(a, b, **options))
    even, deep = results
    assert found(deep)[:200].sum() >= 0.95 * found(even)[:200].sum() > 100
    assert found(deep)[200:].sum() < 16
    assert deep["log2fc"][200:].std() < 1.1 * even["log2fc"][200:].std()


def test_sparse_rows_keep_their_plain_sum():
    counts, a, b = table([20, 1, 1], [20, 1, 1], np.ones(300), mean=0.05)
    tested = counts.discfdr.negbinom(a, b, dispersion=0.05, blocks={0: a + b})
    assert tested["support"].str.extract(r"n=(\d+)")[0].astype(int).tolist() == counts.sum(axis=1).tolist()


def test_weighted_rows_keep_their_level():
    depths = np.geomspace(0.1, 10, 4)
    counts, a, b = table(depths, depths[:3], np.ones(5000), (0.5, 0.5), mean=5)
    factors = pd.Series([*depths, *depths[:3]], counts.columns)
    tested = counts.discfdr.negbinom(a, b, dispersion=0.5, size_factors=factors, alternative="central")
    assert 0.004 < (tested["pvalue"] < 0.01).mean() < 0.012


def test_the_cap_makes_no_discoveries_where_one_side_varies_more():
    counts, a, b = table([1] * 150, [1] * 150, np.ones(150), (0.6, 0.05))
    capped, kept = (
        counts.discfdr.negbinom(a, b, outliers=x, size_factors=dict.fromkeys(counts, 1)) for x in ("cap", "keep")
    )
    assert capped["log2fc"].median() < -0.05  # the bias is there
    assert (capped["pvalue"] < 0.05).mean() < 0.07
    assert (capped["log10_pvalue"] > kept["log10_pvalue"] - 0.1).all()


@pytest.mark.parametrize("dispersion", [None, 0.02])
def test_a_discovery_has_the_sign_of_its_test(dispersion):
    """One pair goes far one way, and the others a little the other way."""
    counts, a, b = table([1] * 6, [1] * 6, np.ones(400), (0.02, 0.02))
    counts.loc[:59, a[0]] = 0
    counts.loc[:59, a[1:]] = (counts.loc[:59, a[1:]] * np.linspace(1.3, 3, 60)[:, None]).astype(int)
    options = {"blocks": dict(enumerate(zip(a, b, strict=True))), "dispersion": dispersion, "size_factors": "centred"}
    for alternative, sign in (("greater", 1), ("less", -1)):
        tested = counts.discfdr.negbinom(a, b, alternative=alternative, **options)
        assert (sign * tested.query("pvalue < 0.1")["log2fc"] > 0).all()


@pytest.mark.parametrize(
    ("sizes", "phi", "warns"),
    [
        ((5, 30), (0.4, 0.05), True),
        ((30, 5), (0.05, 0.4), True),
        ((5, 30), (0.05, 0.4), False),
        ((10, 10), (0.4, 0.05), False),
        ((5, 30), (0.060, 0.05), False),
        ((5, 30), (0.067, 0.05), True),
    ],
)
def test_a_small_side_that_varies_more_warns(sizes, phi, warns, recwarn):
    counts, a, b = table([1] * sizes[0], [1] * sizes[1], np.ones(1000), phi, mean=3000)
    counts.discfdr.negbinom(a, b, dispersion=0.1, size_factors="centred")
    assert [x.category for x in recwarn if "The 5 samples" in str(x.message)] == [discfdr.DesignWarning] * warns
    assert len(recwarn) == warns


@pytest.mark.parametrize(("in_errors", "warns"), [(2.7, False), (3.3, True)])
def test_the_larger_spread_must_be_beyond_chance(in_errors, warns, recwarn):
    sheet = of_groups(pd.DataFrame(columns=list("abcdefgh")), {"a": list("ab"), "b": list("cdefgh")}, None)
    # Ten rows, whose sides have 1 and 5 degrees of freedom, and the common variance 1.
    difference = in_errors * np.sqrt((2 / 1 + 2 / 5) / 10)
    squares = np.tile([(1 + difference * 5 / 6) / 2] * 2 + [(1 - difference / 6) * 5 / 6] * 6, (10, 1))
    diagnostics.check_smaller_group(pilot_fit.PilotFit(None, None, np.sqrt(squares), np.ones((10, 8))), sheet, "")
    assert len(recwarn) == warns


@pytest.mark.parametrize(("n_rows", "warns"), [(4, False), (5, True)])
def test_a_few_rows_say_nothing_of_the_spread(n_rows, warns, recwarn):
    counts, a, b = table([1] * 5, [1] * 30, np.ones(n_rows), (0.8, 0.01))
    counts.discfdr.negbinom(a, b, size_factors=dict.fromkeys(counts, 1))
    assert len(recwarn) == warns


@pytest.mark.parametrize(("rho", "warns"), [((0.25, 0.02), True), ((0.02, 0.25), False), ((0.1, 0.1), False)])
def test_so_does_one_of_proportions(rho, warns, recwarn):
    rng, names = np.random.default_rng(0), pd.Index([f"s{i}" for i in range(25)])
    mean, size = rng.uniform(0.2, 0.8, (300, 1)), 1 / np.repeat(rho, [5, 20]) - 1
    sites = pd.DataFrame(rng.binomial(30, rng.beta(mean * size, (1 - mean) * size)), columns=names)
    sites.discfdr.betabinom(names[:5], names[5:], totals=(30, 30))
    assert ["sides of equal size" in str(x.message) for x in recwarn] == [True] * warns
