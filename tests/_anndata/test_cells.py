"""Markers in single cells: ranks on sparse matrices, equal depth, replicates, and scanpy's ways."""

import warnings

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse, stats
from statsmodels.stats.multitest import multipletests

import discfdr
from discfdr import get, tl
from discfdr._anndata.depth.thinning import thin_table
from discfdr._frame.sheets import of_groups

pytestmark = pytest.mark.filterwarnings("ignore:.*zarr", "ignore:::scanpy", "ignore:The size factors come from only")


def simulated(n_cells=600, n_genes=150, depths=(1, 1, 1), seed=0):
    """Gene 0 is a marker of "x". Apart from it, the types differ only in depth."""
    rng, kind = np.random.default_rng(seed), np.arange(n_cells) % 3
    means = np.outer(np.array(depths)[kind] * rng.lognormal(0, 0.3, n_cells), np.geomspace(1, 0.003, n_genes))
    means[:, 0] *= np.where(kind == 0, 1, 0.2)
    means[:, 1] *= 10
    obs = pd.DataFrame({"type": pd.Categorical.from_codes(kind, list("xyz")), "site": rng.integers(0, 3, n_cells)})
    return anndata.AnnData(sparse.csr_matrix(rng.poisson(means), dtype="float32"), obs.rename(index=str))


def logged(adata, base=None):
    adata = adata.copy()
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata, base=base)
    return adata


def compared(adata, *arguments, **options):
    return tl.compare_groups(adata, "type", *(arguments or ["x"]), copy=True, **options).var


@pytest.mark.parametrize("strata", [None, "site"])
@pytest.mark.parametrize("reference", ["rest", "y"])
@pytest.mark.parametrize("normalised", [False, True])
def test_ranks_of_cells_equal_those_of_the_accessor(normalised, reference, strata, monkeypatch):
    monkeypatch.setattr("discfdr._anndata.matrix.chunks._VALUES_PER_CHUNK", 3000)
    monkeypatch.setattr("discfdr._anndata.cells.by_gene._VALUES_PER_TASK", 2000)
    monkeypatch.setattr("discfdr._anndata.cells.by_gene._MOST_VALUES_HELD", 2000 if normalised else 10**6)
    cells, mask = simulated(1600, 60), np.arange(60) % 7 > 0
    cells.obs.loc[cells.obs["type"] == "z", "site"] %= 2
    cells = logged(cells) if normalised else cells
    table, obs = cells.to_df().astype(float).T, cells.obs
    table = (table if normalised else table / table.sum())[mask]
    tl.rank_genes_groups(
        cells, "type", test="wilcoxon", reference=reference, strata=strata, mask_var=mask, pi0=None, corr_method="sarp"
    )
    for group in "xz":
        a, b = obs["type"] == group, obs["type"] != group if reference == "rest" else obs["type"] == reference
        blocks = strata and {site: list(rows.index) for site, rows in obs.groupby("site")}
        wanted = table.discfdr.wilcoxon(list(obs.index[a]), list(obs.index[b]), blocks=blocks)
        result = get.results(cells, group=group).set_index("names").loc[wanted.index]
        np.testing.assert_allclose(result[["pvalue", "min_pvalue"]], wanted[["pvalue", "min_pvalue"]], rtol=1e-7)
        if not strata:
            levels = np.expm1(table) if normalised else table
            ratios = levels.loc[:, a].mean(axis=1) / levels.loc[:, b].mean(axis=1)
            np.testing.assert_allclose(result["log2fc"][:20], np.log2(ratios[:20]), atol=0.01)


def test_ranks_of_cells_agree_with_scipy_and_are_never_dense():
    cells = logged(simulated(6000, 30))
    wanted = stats.mannwhitneyu(cells.X[::3].toarray(), cells.X[np.arange(6000) % 3 > 0].toarray()).pvalue
    np.testing.assert_allclose(compared(cells, test="wilcoxon")["pvalue"][2:10], wanted[2:10], rtol=0.02)
    matrix = sparse.csr_matrix((np.full(8, 1.5), (np.arange(8) * 3, [7] * 8)), shape=(100_000, 100_000))  # 80 GB
    huge = anndata.AnnData(matrix, pd.DataFrame({"type": np.where(np.arange(100_000) % 3, "y", "x")}).rename(index=str))
    result = compared(huge, test="wilcoxon", match_depth=False)
    assert result["pvalue"].iloc[7] == pytest.approx(2 * stats.hypergeom.pmf(8, 100_000, 33_334, 8))


@pytest.mark.parametrize("test", ["fisher", "wilcoxon"])
@pytest.mark.parametrize("strata", [None, "site"])
@pytest.mark.parametrize("normalised", [False, True])
def test_matching_leaves_only_the_marker(test, strata, normalised):
    cells = simulated(1200, depths=(3, 1, 1))
    totals, in_x = cells.to_df().sum(axis=1), cells.obs["type"] == "x"
    ratio = f"{totals[in_x].mean() / totals[~in_x].mean():.1f}"
    cells = logged(cells) if normalised else cells
    message = rf"'x' \({ratio}\d×\), '[yz]' \(0\.\d\d×\).*match_depth=True"
    with pytest.warns(discfdr.DepthWarning, match=message) as caught:
        tl.rank_genes_groups(cells, "type", test=test, strata=strata)
    assert len(caught) == 1
    unmatched = compared(cells, test=test, strata=strata, match_depth=False)
    assert unmatched["reject"].sum() == get.results(cells, group="x")["reject"].sum() > 30
    for group in "xy":
        assert compared(cells, group, test=test, strata=strata, match_depth=True)["reject"][1:].sum() <= 1
    assert compared(simulated(1200, depths=(0.4, 1, 1)), test=test, strata=strata, match_depth=True)["reject"].iloc[0]


def test_matched_detection_is_its_expectation():
    cells = simulated(depths=(1, 2, 3))
    counts, in_x = cells.X.toarray(), (cells.obs["type"] == "x").to_numpy()
    table = pd.DataFrame()
    for name, own, others in (("a", counts[in_x], counts[~in_x]), ("b", counts[~in_x], counts[in_x])):
        depths = own.sum(axis=1, dtype=float)
        wanted = np.quantile(others.sum(axis=1, dtype=float), (stats.rankdata(depths) - 0.5) / len(own), method="hazen")
        table[name] = np.rint((1 - (1 - np.minimum(wanted / depths, 1)[:, None]) ** own).sum(axis=0))
    wanted = table.discfdr.fisher("a", "b", totals=(200, 400))["pvalue"].tolist()
    rounded = logged(cells)
    rounded.X.data = rounded.X.data.round(3)
    linear = cells.copy()
    sc.pp.normalize_total(linear)
    plain = cells.copy()
    sc.pp.log1p(plain)
    for adata in (cells, logged(cells), logged(cells, base=2), linear, plain):
        assert compared(adata, match_depth=True, size_factors="total")["pvalue"].tolist() == wanted
    np.testing.assert_allclose(
        compared(rounded, match_depth=True, size_factors="total")["log10_pvalue"], np.log10(wanted), atol=0.2
    )
    # The total of some genes is not the depth, but normalised values still tell it, and so can a column.
    cells.obs["total_counts"] = counts.sum(axis=1)
    some = compared(logged(cells)[:, :60], match_depth=True)  # equal depths may differ there in their last digits
    np.testing.assert_allclose(some["log10_pvalue"], np.log10(wanted[:60]), atol=0.2)
    assert compared(cells[:, 20:], match_depth="total_counts")["pvalue"].tolist() == wanted[20:]
    with pytest.warns(discfdr.DepthWarning, match="match_depth='total_counts'"):
        compared(cells[:, 20:], match_depth=True)


def test_counts_of_the_variable_genes_alone_warn():
    cells = simulated()
    cells.var["highly_variable"] = np.arange(cells.n_vars) > 0
    compared(cells, match_depth=True, mask_var="highly_variable")
    with pytest.warns(discfdr.DepthWarning, match="only the highly variable genes"):
        compared(cells[:, 1:], match_depth=True)
    sc.pp.calculate_qc_metrics(cells, percent_top=None, inplace=True)
    compared(cells[:, 1:], match_depth="total_counts")


@pytest.mark.parametrize(
    ("count", "share"), [(1, 0.3), (2, 0.6), (3, 0.4), (5, 0.5), (12, 0.9), (13, 0.02), (40, 0.97), (10**6, 0.3)]
)
def test_thinning_is_binomial(count, share):
    samples = of_groups(pd.DataFrame(columns=range(100)), {0: range(99), 1: [99]}, None)
    drawn = thin_table(np.full((200, 100), count), pd.RangeIndex(200), samples, np.full(100, share), 0)
    assert drawn.mean(axis=1).std() < 0.05 * np.sqrt(count * share * (1 - share))  # 0.1 for independent draws
    drawn = drawn.ravel()
    grid = np.unique(drawn)
    assert (
        np.abs(np.searchsorted(np.sort(drawn), grid, "right") / 20_000 - stats.binom.cdf(grid, count, share)).max()
        < 0.012
    )


def test_matching_depends_neither_on_the_seed_nor_on_the_order():
    cells, rng = simulated(depths=(2, 1, 1)), np.random.default_rng(0)
    wanted = compared(cells, test="wilcoxon", match_depth=True)["pvalue"]
    shuffled = cells[rng.permutation(600)][:, rng.permutation(150)].copy()
    shuffled.X = shuffled.X.tocsc()
    assert compared(shuffled, test="wilcoxon", match_depth=True)["pvalue"][wanted.index].equals(wanted)
    assert compared(cells, test="wilcoxon", match_depth=True, seed=1)["pvalue"].equals(wanted)


@pytest.mark.parametrize("test", ["wilcoxon", "permutation"])
@pytest.mark.parametrize("kind", ["bulk", "pseudobulk", "pairs"])
@pytest.mark.filterwarnings("ignore:The samples look paired", "ignore:Most rows move one way")
def test_matching_samples(test, kind):
    rng, deep = np.random.default_rng(0), np.arange(22) % 2 == 0
    counts = rng.poisson(np.outer(np.where(deep, 12, 1), np.geomspace(5, 0.01, 400)))
    counts[deep, :30] *= 4
    obs = pd.DataFrame({"type": np.where(deep, "x", "y"), "run": np.arange(22), "pair": np.arange(22) // 2})
    options = {
        "test": test,
        "sample_key": "run" if kind == "pseudobulk" else None,
        "strata": "pair" if kind == "pairs" else None,
    }
    options |= {"max_permutations": 3000} if test == "permutation" else {}
    samples = anndata.AnnData(counts, obs.rename(index=str))
    with pytest.warns(discfdr.DepthWarning):
        compared(samples, **options)
    samples.obs["depth"] = np.where(deep, 12, 1)
    result = compared(samples, match_depth="depth", **options)
    assert result["reject"][:30].sum() >= 25
    assert (result["pvalue"][200:] < 0.05).mean() < 0.06


def test_matching_names_what_it_needs():
    cells = logged(simulated())
    cells.X.data *= np.random.default_rng(0).uniform(1, 1.2, cells.X.nnz).astype("float32")
    cells.obs["depth"] = [np.nan] + [1] * 599
    for options, message in (
        ({"match_depth": True}, "cannot be recovered from adata.X.*layer="),
        ({"match_depth": "reads"}, "no column 'reads' in adata.obs"),
        ({"match_depth": "depth"}, "'depth', row '0': nan is no depth"),
        ({"match_depth": 1.5}, "True or False"),
        ({"match_depth": True, "test": "poisson"}, "cannot use match_depth"),
    ):
        with pytest.raises(ValueError, match=message):
            tl.compare_groups(cells, "type", "x", **options)
    assert cells.var.empty


@pytest.mark.parametrize("column", ["donor", "Sample_ID", "patientId", "orig.ident"])
def test_cells_of_separate_samples_are_warned_of(column):
    cells = simulated()
    cells.obs[column] = np.arange(600) % 12
    for test in ("fisher", "wilcoxon", "poisson"):
        with pytest.warns(discfdr.ReplicateWarning, match=f"4 in 'x', 8 in its reference.*sample_key='{column}'"):
            compared(cells, test=test)
    assert compared(cells, test="negbinom", sample_key=column)["reject"].iloc[0]


def test_markers_subclusters_and_bulk_samples_are_not():
    cells = simulated()
    cells.obs = cells.obs.assign(donor=np.arange(600) % 4, subcluster=np.arange(600) % 6, sample=np.arange(600))
    cells.obs["donor_cell_type"] = np.arange(600) % 12
    for test in ("fisher", "wilcoxon"):
        assert compared(cells, test=test)["reject"].iloc[0]
    with pytest.warns(discfdr.DiscfdrWarning, match="for markers, use test='wilcoxon'") as caught:
        compared(cells[:, :5], test="negbinom")
    assert "sample_key" not in str(caught[0].message)


@pytest.mark.parametrize("options", [{"test": "wilcoxon"}, {"test": "permutation", "statistic": "median"}])
@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_the_score_has_the_sign_of_the_statistic(options, alternative):
    values = np.array([[*range(1, 9), 900, *range(10, 19)], [10**4] * 18]).T
    samples = anndata.AnnData(values, {"type": ["x"] * 9 + ["y"] * 9})
    with warnings.catch_warnings(action="ignore", category=discfdr.SmallDesignWarning):
        tl.rank_genes_groups(samples, "type", alternative=alternative, **options)
    assert samples.uns["discfdr"]["names"]["x"][-1] == "0"
    assert samples.uns["discfdr"]["scores"]["x"][-1] < -1 < 0 < samples.uns["discfdr"]["logfoldchanges"]["x"][-1]


@pytest.mark.parametrize("reference", ["rest", "y"])
def test_scanpys_keywords(reference):
    cells = logged(simulated())
    cells.raw, options = cells.copy(), {"method": "wilcoxon", "corr_method": "benjamini-hochberg", "use_raw": None}
    cells.X = -cells.X
    options |= {"pts": True, "n_genes": 7, "rankby_abs": True, "reference": reference}
    tl.rank_genes_groups(cells, "type", **options)
    sc.tl.rank_genes_groups(cells, "type", **options)
    ours, theirs, results = cells.uns["discfdr"], cells.uns["rank_genes_groups"], get.results(cells, group="z")
    assert set(ours) == {*theirs, "results", "overview"}
    for key in {"pts", "pts_rest"} & set(theirs):
        pd.testing.assert_frame_equal(ours[key], theirs[key], check_like=True)
    assert (ours["names"].shape, len(results)) == ((7,), 150)
    assert ours["pvals"]["z"].tolist() == sorted(results["pvalue"])[:7]
    np.testing.assert_allclose(results["padj"], multipletests(results["pvalue"], method="fdr_bh")[1])
    assert ours["params"].items() >= {"use_raw": True, "method": "wilcoxon", "corr_method": "bh"}.items()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "t-test"}, "Write test='wilcoxon'"),
        ({"method": "dstorey"}, "Write corr_method='dstorey'"),
        ({"method": "wilcoxon", "tie_correct": True}, "Leave tie_correct out"),
        ({"key_added": None}, "write key_added='rank_genes_groups'"),
        ({"method": "wilcoxon", "test": "negbinom"}, "disagree"),
        ({"corr_method": "benjamini-hochberg", "pi0": 0.5}, "takes no pi0"),
        ({"n_genes": 0}, "n_genes must be"),
    ],
)
def test_scanpys_other_keywords_say_what_to_write(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        tl.rank_genes_groups(simulated(60), "type", **options)


@pytest.mark.parametrize(
    "labels", [np.arange(600) % 3, np.arange(600) % 3 == 0, pd.Categorical.from_codes(np.arange(600) % 3, list("xyzw"))]
)
def test_labels_that_trip_scanpy_get_a_remedy_that_works(labels):
    adata = logged(simulated())
    adata.obs["type"] = labels
    before = adata.obs.copy()
    with pytest.warns(discfdr.DiscfdrWarning, match="scanpy's plots") as caught:
        tl.rank_genes_groups(adata, "type")
    pd.testing.assert_frame_equal(adata.obs, before)
    exec(str(caught[0].message).partition("run: ")[2])
    assert sc.pl.rank_genes_groups_dotplot(adata, key="discfdr", n_genes=1, dendrogram=False, return_fig=True)


@pytest.mark.parametrize("n_genes", [None, 20])
def test_results_mark_what_scanpy_filtered(n_genes):
    cells = logged(simulated())
    tl.rank_genes_groups(cells, "type", test="wilcoxon", n_genes=n_genes)
    sc.tl.filter_rank_genes_groups(cells, key="discfdr", key_added="kept", max_out_group_fraction=0.9)
    results = get.results(cells, "kept")
    pd.testing.assert_frame_equal(results.drop(columns="filtered"), get.results(cells))
    assert (
        results.query("not filtered")["names"].tolist()
        == sc.get.rank_genes_groups_df(cells, None, key="kept")["names"].dropna().tolist()
        == ["0"]
    )


@pytest.mark.slow
def test_too_many_groups_for_h5ad(tmp_path):
    names = [f"guide {i} {'x' * 600}" for i in range(110)]  # long names fill the limit as many would
    cells = anndata.AnnData(np.eye(2)[np.arange(2200) // 110 % 2], {"guide": np.tile(names, 20)})
    with pytest.warns(discfdr.DiscfdrWarning, match="write_h5ad.. will fail") as caught:
        tl.rank_genes_groups(cells, "guide", pi0=None, corr_method="sarp")
    with pytest.raises((ValueError, OSError, RuntimeError)):
        cells.write_h5ad(tmp_path / "x.h5ad")
    wanted = get.results(cells)
    cells.write_zarr(tmp_path / "x.zarr")
    stored = get.results(anndata.read_zarr(tmp_path / "x.zarr"))
    pd.testing.assert_frame_equal(stored.astype({"support": object}), wanted.astype({"support": object}))
    exec(str(caught[0].message).partition("table: ")[2], {"adata": cells, "discfdr": discfdr})
    cells.write_h5ad(tmp_path / "x.h5ad")
    assert anndata.read_h5ad(tmp_path / "x.h5ad").uns["discfdr"]["pvalue"].tolist() == wanted["pvalue"].tolist()


def test_what_concat_leaves_of_an_entry_is_overwritten():
    parts = [tl.rank_genes_groups(simulated(seed=seed), "type", copy=True) for seed in (0, 1)]
    joined = anndata.concat(parts, uns_merge="same", index_unique="-")
    with pytest.raises(KeyError, match="holds no result"):
        get.results(joined)
    tl.rank_genes_groups(joined, "type")
    assert get.results(joined)["support"].str.contains("N=1200 ").all()


def test_a_mudata_is_told_to_pass_one_modality():
    class MuData:
        def __init__(self):
            self.mod = {"rna": simulated(30)}

    with pytest.raises(TypeError, match=r"one modality, such as mdata\['rna'\]"):
        tl.rank_genes_groups(MuData(), "type")


def test_only_plain_counts_get_exact_laws_for_common_genes_by_default():
    def distribution(cells, **options):
        return compared(cells, test="wilcoxon", **options)["support"].iloc[1].partition("(")[0]

    cells = simulated(510, 70)
    cells.obs["type"] = np.where(np.arange(510) < 30, "x", "y")
    assert distribution(cells) == distribution(logged(cells), exact=True) == "ranksum"
    assert (
        distribution(logged(cells))
        == distribution(cells, match_depth=True)
        == distribution(cells[:90], match_depth=True)
        == "approximate"
    )
