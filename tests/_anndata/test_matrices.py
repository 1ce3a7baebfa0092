"""The matrices that people have: what `tl` takes each for, and when it warns."""

import logging
import warnings

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse, stats

import discfdr
from discfdr import get, tl
from discfdr._anndata.cells.sorting import sort_each
from tests._anndata.test_cells import compared, logged
from validation.studies import matching

pytestmark = pytest.mark.filterwarnings("ignore:::scanpy")
both_tests = pytest.mark.parametrize("test", ["fisher", "wilcoxon"])


def null_cells(n=(500, 500), depths=(1, 1), spreads=(0.3, 0.3), n_genes=400, level=0.1):
    rng, side = np.random.default_rng(0), np.repeat([0, 1], n)
    spread = np.array(spreads)[side]
    depth = np.array(depths)[side] * rng.lognormal(-(spread**2) / 2, spread)
    counts = rng.poisson(np.outer(depth, level * np.geomspace(0.1, 30, n_genes)))
    return anndata.AnnData(sparse.csr_matrix(counts, dtype="float32"), {"type": np.array(["x", "y"])[side]})


def params(adata, **options):
    return tl.rank_genes_groups(adata, "type", copy=True, **options).uns["discfdr"]["params"]


def apart(cells):
    parts = [cells[cells.obs["type"] == name].copy() for name in "xy"]
    for part in parts:
        sc.pp.normalize_total(part)
        sc.pp.log1p(part)
    return anndata.concat(parts)


def test_the_plan_is_stored_and_logged_in_one_line(caplog):
    with caplog.at_level(logging.INFO, "discfdr"):
        stored = params(logged(null_cells(), base=2), test="wilcoxon", match_depth=True, seed=3)
    wanted = {"matrix": "normalised", "log_base": 2, "rows": "cells", "depth": "matched", "exact": False, "seed": 3}
    assert stored.items() >= wanted.items()
    (line,) = (record.getMessage() for record in caplog.records if record.name == "discfdr")
    assert "matrix='normalised', log_base=2, rows='cells'" in line


@both_tests
def test_depths_that_differ_in_spread_only(test):
    cells = null_cells((1000, 2000), spreads=(0.3, 0.8))
    with pytest.warns(discfdr.DepthWarning, match=r"'x' \(less spread\)"):
        assert compared(cells, test=test, pi0=None)["reject"].sum() > 50
    assert compared(cells, test=test, match_depth=True)["reject"].sum() <= 1


def test_samples_whose_depths_differ_in_spread():
    samples = null_cells((25, 25), spreads=(0.05, 1.5), level=3)
    samples.obs["run"], options = samples.obs_names, {"test": "wilcoxon", "sample_key": "run", "exact": False}
    with pytest.warns(discfdr.DepthWarning):
        compared(samples, **options)
    assert not compared(samples, match_depth=True, **options)["reject"].any()


@both_tests
def test_batches_normalised_apart(test):
    cells = null_cells(depths=(2, 1))
    wanted, options = compared(cells, test=test, match_depth=True)["pvalue"], {"test": test, "match_depth": True}
    np.testing.assert_allclose(compared(apart(cells), **options)["pvalue"], wanted, rtol=1e-9)
    with pytest.warns(discfdr.DepthWarning, match=r"'x' \([12]\.\d\d×\)"):
        compared(apart(cells), test=test, pi0=None)
    with pytest.warns(discfdr.DepthWarning, match="normalised apart.*match_depth='total_counts'"):
        compared(apart(cells)[:, ::2], pi0=None, **options)
    assert not compared(logged(cells)[:, ::2], **options)["reject"].any()


def test_equal_depths_scaled_to_different_totals():
    cells = null_cells()
    sc.pp.normalize_total(cells, target_sum=1000)
    cells.X = sparse.csr_matrix(cells.X.multiply(np.where(cells.obs["type"] == "x", 1.1, 1)[:, None]))
    with pytest.warns(discfdr.DepthWarning, match="scaled to 1.100 times"):
        compared(cells, test="wilcoxon", pi0=None)


@both_tests
@pytest.mark.parametrize("share_changed", [0.3, 1])
def test_fractional_counts_are_counts(test, share_changed):
    cells, rng = null_cells(depths=(2, 1)), np.random.default_rng(0)
    cells.X.data -= rng.uniform(0, 0.4, cells.X.nnz) * (rng.random(cells.X.nnz) < share_changed)
    assert params(cells, test=test, match_depth=True)["matrix"] == "fractional counts"
    with pytest.warns(discfdr.DiscfdrWarning) as caught:
        compared(cells, test=test, pi0=None)
    assert discfdr.DepthWarning in [warning.category for warning in caught]
    assert not any("match_depth=False" in str(warning.message) for warning in caught)


@both_tests
def test_fractional_counts_can_be_matched(test):
    cells = null_cells(depths=(2, 1))
    cells.X.data *= np.random.default_rng(0).uniform(0.6, 1, cells.X.nnz)
    assert compared(cells, test=test, match_depth=True)["reject"].sum() <= 1


def test_the_guess_of_fractional_counts_can_be_settled():
    cells = null_cells()
    cells.X.data *= np.random.default_rng(0).uniform(0.6, 1, cells.X.nnz)
    with pytest.warns(discfdr.DiscfdrWarning, match="counts with fractions.*size_factors='total'"):
        guessed = compared(cells, test="wilcoxon", match_depth=False)
    assert guessed["pvalue"].equals(compared(cells, test="wilcoxon", size_factors="total")["pvalue"])
    as_they_are = compared(cells, test="wilcoxon", size_factors=pd.Series(1, cells.obs_names))["pvalue"]
    wanted = stats.mannwhitneyu(cells.X[:500].toarray(), cells.X[500:].toarray()).pvalue
    np.testing.assert_allclose(as_they_are[300:], wanted[300:], rtol=0.02)


@pytest.mark.parametrize("kind", ["cut sites", "amplified"])
def test_counts_that_are_not_single_molecules(kind):
    molecules, rng = null_cells(depths=(3, 1)), np.random.default_rng(0)
    cells, counts = molecules.copy(), molecules.X.data.astype(int)
    lost = rng.random(len(counts)) < 0.2
    cells.X.data[:] = 2 * counts - lost if kind == "cut sites" else counts + rng.negative_binomial(counts, 0.2)
    for matrix in (cells, logged(cells)) if kind == "cut sites" else (cells,):
        with pytest.warns(discfdr.DepthWarning, match=r"single molecules.*\(counts \+ 1\) // 2.*strata="):
            compared(matrix, match_depth=True, pi0=None)
    cells.obs["bin"] = pd.qcut(cells.to_df().sum(axis=1), 20, labels=False)
    assert compared(cells, match_depth=True, strata="bin")["reject"].sum() <= 1


def test_one_more_cell_changes_little():
    cells = null_cells((251, 250))
    cells.X = sparse.csr_matrix(
        cells.X.toarray() * np.where(np.outer(np.arange(501) < 251, np.arange(400) > 390), 3, 1)
    )
    options = {"test": "wilcoxon", "exact": False, "match_depth": False}
    fewer, more = (compared(cells[start:], **options)["reject"].sum() for start in (1, 0))
    assert abs(fewer - more) <= 0.15 * more
    for size in (20, 500):
        assert (
            params(logged(cells[251 - size // 2 :][:size]), test="wilcoxon", match_depth=True)["size_factors"]
            == "without dominant"
        )


@pytest.mark.parametrize(("n", "rows"), [(28, "samples"), (33, "cells")])
def test_a_doubtful_guess_that_matters(n, rows):
    cells, options = null_cells((n, n), level=0.05), {"test": "wilcoxon", "exact": False, "match_depth": False}
    assert params(cells, **options)["rows"] == rows
    cells.X = cells.X.toarray()
    cells.X[:n, -3:] += 100
    with pytest.warns(discfdr.DiscfdrWarning, match=f"taken for {rows}.*size_factors='total'"):
        compared(cells, pi0=None, **options)
    assert compared(cells, size_factors="robust", **options)["reject"].sum() <= 5


@pytest.mark.parametrize("base", [2, 10, None])
@pytest.mark.parametrize("kind", ["whole", "some genes", "not recoverable", "pairs"])
def test_the_base_of_the_logarithm_comes_from_the_values(base, kind):
    cells = null_cells((40, 40), level=1)
    cells.obs["pair"] = np.tile(np.arange(40), 2)
    if kind == "not recoverable":
        cells.X.data *= np.random.default_rng(0).uniform(0.6, 1, cells.X.nnz)
    means = logged(cells).to_df().pipe(np.expm1).groupby(cells.obs["type"]).mean().iloc[:, -50:]
    values = logged(cells, base)[:, 100 * (kind == "some genes") :].copy()
    del values.uns["log1p"]
    found = compared(values, test="wilcoxon", match_depth=False, strata="pair" if kind == "pairs" else None)
    np.testing.assert_allclose(found["log2fc"][-50:], np.log2(means.loc["x"] / means.loc["y"]), atol=0.003)


@pytest.mark.parametrize("strata", [None, "site", "pair"])
@pytest.mark.parametrize("kind", [np.asarray, sparse.csc_matrix])
def test_negative_values_are_ranked_as_they_are(strata, kind):
    rng, obs = np.random.default_rng(0), {"type": np.repeat(["x", "y"], 40), "site": np.arange(80) % 2}
    values = (rng.normal(size=(80, 12)) + np.outer(obs["type"] == "x", [2, 2, -2, -2, *[0] * 8])).round(1)
    values[:, 4], values[:, 5] = -np.abs(values[:, 4]) - 1, np.minimum(values[:, 5], 0)
    cells = anndata.AnnData(kind(values), {**obs, "pair": np.arange(80) % 40})
    table, options = pd.DataFrame(values.T + 10).round(1).add_prefix("c"), {"test": "wilcoxon", "strata": strata}
    design = {"paired": True} if strata == "pair" else {"blocks": strata and table.columns.groupby(obs["site"])}
    wanted = table.discfdr.wilcoxon(table.columns[:40], table.columns[40:], **design)
    with pytest.warns(discfdr.DepthWarning, match="cannot be checked.*use_raw=True"):
        result = compared(cells, exact=True, **options)
    np.testing.assert_allclose(result["pvalue"], wanted["pvalue"], rtol=1e-9)
    assert result["log2fc"].isna().all()
    tl.rank_genes_groups(cells, "type", match_depth=False, **options)
    for frame in (result, get.results(cells, group="x")):
        sets = frame.discfdr.enrich({"up": ["0", "1"], "down": ["2", "3"]}, direction="down")
        assert sets["hits"].tolist() == [0, 2]
        with pytest.raises(ValueError, match="no fold change"):
            discfdr.pl.volcano(frame)
    for refused in ({"test": "fisher"}, {"test": "wilcoxon", "match_depth": True}):
        with pytest.raises(ValueError, match="is negative"):
            compared(cells, **refused)


@pytest.mark.filterwarnings("ignore::discfdr.SmallDesignWarning")
def test_the_default_test_on_bulk_samples_warns():
    with pytest.warns(discfdr.DiscfdrWarning, match="as in bulk samples.*test='negbinom'"):
        compared(null_cells((4, 4), spreads=(0, 0), level=10))


def test_a_donor_must_not_count_once_in_each_stratum():
    cells = null_cells()
    cells.obs = cells.obs.assign(
        donor=np.arange(1000) // 125, kind=np.arange(1000) % 2, batch=np.arange(1000) // 125 % 2
    )
    with pytest.warns(discfdr.ReplicateWarning, match="sample '0' has cells in several strata of 'kind'"):
        compared(cells, test="negbinom", sample_key="donor", strata="kind")
    compared(cells, test="negbinom", sample_key="donor", strata="batch")


@both_tests
@pytest.mark.parametrize("name", ["pbmc3k", "kang_2donors", "pig_airway", "rna_mixtures"])
@pytest.mark.filterwarnings("ignore::discfdr.Pi0Warning", "ignore:.*scanpy's plots")
@pytest.mark.slow
def test_real_umi_counts_give_no_warning(shared, name, test):
    cells = anndata.read_h5ad(shared / f"data/{name}.h5ad")[:900]
    cells = anndata.AnnData(
        cells.X.astype("float32"), {"type": cells.obs.get("cell_type", cells.obs.get("mix")).to_numpy(str)}
    )
    for matrix in (cells, logged(cells)):
        assert compared(matrix, cells.obs["type"].iloc[0], test=test, match_depth=True)["reject"].any()


@pytest.mark.usefixtures("shared")
@pytest.mark.slow
def test_identical_rna():
    assert matching.in_wells(matching.read_wells(), matching.MATCHED) <= matching.MOST_GENES


@pytest.mark.parametrize("ignored_bits", [0, 3])
def test_sorting_agrees_with_numpy(ignored_bits):
    rng = np.random.default_rng(0)
    runs = [
        np.zeros(0, int),
        rng.integers(5, size=300),
        rng.integers(-(2**63), 2**63, 500),
        2 ** rng.integers(62, size=2000) + rng.integers(100, size=2000),
        rng.lognormal(0, 3, 5000).view(int),
    ]
    keys = np.concatenate(runs)
    sort_each(keys, np.cumsum([0, *map(len, runs)]), ignored_bits)
    assert sorted(keys) == sorted(np.concatenate(runs))
    np.testing.assert_array_equal(keys | ignored_bits, np.concatenate([np.sort(run) for run in runs]) | ignored_bits)


@pytest.mark.parametrize("test", ["permutation", "wilcoxon"])
def test_abundant_genes_that_change_are_no_difference_in_depth(test):
    rng, side = np.random.default_rng(0), np.repeat(["a", "b"], 6)
    means = np.outer(np.ones(12), rng.lognormal(2, 1, 300))
    means[:6, :3] = 1000

    def compare(means):
        adata = anndata.AnnData(rng.poisson(means), obs={"side": side})
        discfdr.tl.compare_groups(adata, "side", "a", test=test, pi0=None)

    with warnings.catch_warnings(action="ignore", category=discfdr.SmallDesignWarning):
        compare(means)
        with pytest.warns(discfdr.DepthWarning, match="depth differs"):
            compare(means * np.where(side == "a", 1.5, 1)[:, None])
