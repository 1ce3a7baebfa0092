"""`tl.markers`: dominant genes, and cells that are matched on tables."""

import anndata
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import discfdr
from discfdr import get, tl
from discfdr._anndata.cells import expected
from discfdr._anndata.cells.bins import Bins
from tests._anndata.test_cells import compared, logged, simulated

pytestmark = pytest.mark.filterwarnings("ignore::discfdr.SmallDesignWarning")


def with_globin(share=0.4, n_cells=400):
    """Gene 0 takes this share of the reads of "x", and the totals are equal."""
    rng, in_x = np.random.default_rng(0), np.arange(n_cells) % 2 == 0
    shares = np.outer(np.where(in_x, 1 - share, 1), np.append(0, np.full(299, 1 / 299)))
    shares[in_x, 0] = share
    counts = rng.poisson(shares * rng.lognormal(np.log(600), 0.2, (n_cells, 1)))
    return anndata.AnnData(sparse.csr_matrix(counts, dtype="float32"), {"type": np.where(in_x, "x", "y")})


def test_markers_is_the_recommended_call():
    cells, options = logged(simulated(depths=(2, 1, 1))), {"strata": "site", "pts": True, "copy": True}
    ours = tl.markers(cells, "type", **options)
    wanted = tl.rank_genes_groups(cells, "type", test="wilcoxon", match_depth=True, alternative="greater", **options)
    pd.testing.assert_frame_equal(get.results(ours), get.results(wanted))
    assert get.results(ours).query("reject")[["group", "names"]].to_numpy().tolist() == [["x", "0"]]
    with pytest.raises(ValueError, match="always matches"):
        tl.markers(cells, "type", match_depth=False)


@pytest.mark.filterwarnings("ignore::discfdr.FamilyWarning", "ignore::discfdr.Pi0Warning")
@pytest.mark.parametrize("test", ["wilcoxon", "fisher"])
def test_a_dominant_gene_makes_no_other_markers(test):
    cells = with_globin()
    found = compared(cells, test=test, match_depth=True)
    assert found["dominant"].tolist() == found["reject"].tolist() == [True] + [False] * 299
    with_totals = tl.rank_genes_groups(cells, "type", test=test, match_depth=True, size_factors="total", copy=True)
    assert get.results(with_totals, group="x")["reject"].sum() > 200
    tl.rank_genes_groups(cells, "type", test=test, match_depth=True)
    assert cells.uns["discfdr"]["dominant"].tolist() == ["0"]
    assert [x.uns["discfdr"]["params"]["size_factors"] for x in (cells, with_totals)] == ["without dominant", "total"]
    with pytest.warns(discfdr.DepthWarning, match=r"apart from the reads of the dominant genes '0'.*tl.markers"):
        compared(cells, test=test)


@pytest.mark.parametrize(
    ("share", "n_cells", "is_dominant"), [(0.0055, 400, True), (0.0045, 400, False), (0.5, 20, True)]
)
def test_a_dominant_gene_has_a_notable_share(share, n_cells, is_dominant):
    cells = with_globin(share, n_cells)
    found = compared(cells, match_depth=True, pi0=None, mask_var=np.arange(300) < 50)
    assert ("dominant" in found and found["dominant"].any()) == is_dominant


@pytest.mark.parametrize(("mean", "is_left_out"), [(4, True), (6, False)])
def test_a_few_rows_with_large_counts_are_samples_and_keep_their_depth(mean, is_left_out):
    rows = anndata.AnnData(np.full((20, 60), mean), {"type": ["x", "y"] * 10})
    rows.X[:, ::2] = [1, 2 * mean - 1] * 15
    assert ("dominant" in compared(logged(rows), test="wilcoxon", match_depth=True)) == is_left_out


def test_a_dominant_gene_warns_also_where_depths_vary_widely():
    cells = with_globin(n_cells=40)
    cells.X = sparse.csr_matrix(cells.X.toarray() * np.repeat([30, 1], [2, 38])[:, None] // 2)
    with pytest.warns(discfdr.DepthWarning, match="apart from the reads"):
        compared(cells)


@pytest.mark.parametrize(("reads", "is_dominant"), [(23, False), (28, True)])
def test_a_dominant_gene_differs_beyond_chance(reads, is_dominant):
    counts = np.tile(np.eye(100, dtype=int), (2, 1))
    counts[:, 0], counts[:reads, 0] = 0, 1
    cells = anndata.AnnData(counts, {"type": np.repeat(["x", "y"], 100)})
    assert compared(cells, match_depth=True)["dominant"].iloc[0] == is_dominant


@pytest.mark.parametrize("test", ["wilcoxon", "fisher"])
def test_red_cells_without_other_reads_keep_their_globins(test):
    others = simulated(300).X
    counts = sparse.block_diag([np.random.default_rng(0).poisson(300, (50, 3)), others], "csr")
    cells = anndata.AnnData(counts, {"type": np.repeat(["x", "y"], [50, 300])})
    assert compared(cells, test=test, match_depth=True)["reject"][:3].all()


def test_a_column_gives_the_depths_that_wilcoxon_divides_by():
    cells = with_globin()
    cells.obs["depth"] = np.asarray(cells.X[:, 1:].sum(axis=1)).ravel()
    found = compared(cells, test="wilcoxon", match_depth="depth")
    assert found["reject"].tolist() == [True] + [False] * 299
    assert found["log2fc"][1:].median() == pytest.approx(0, abs=0.02)
    assert "dominant" not in found


def test_the_mark_of_dominant_genes_survives_a_file_and_spares_the_users(tmp_path):
    cells = with_globin()
    tl.compare_groups(cells, "type", "x", match_depth=True)
    tl.markers(cells, "type")
    tl.markers(cells, "type", match_depth=True, mask_var=np.arange(300) > 0, key_added="masked")
    cells.write_h5ad(tmp_path / "x.h5ad")
    stored = anndata.read_h5ad(tmp_path / "x.h5ad")
    assert stored.uns["masked"]["dominant"].tolist() == ["0"]
    assert compared(stored, "y", match_depth=True).columns.equals(stored.var.columns)
    assert "dominant" not in compared(stored[:, 1:], test="poisson")
    own = with_globin()
    own.var["dominant"] = "allele"
    assert (compared(own, match_depth=True)["dominant"] == "allele").all()


@pytest.mark.parametrize("strata", [None, "site"])
def test_all_kinds_of_matrices_give_the_same_markers(strata, tmp_path, monkeypatch):
    cells = simulated(depths=(2, 1, 1))
    wanted = get.results(tl.markers(cells, "type", strata=strata, copy=True))
    monkeypatch.setattr("discfdr._anndata.cells.matching._VALUES_PER_TASK", 3000)
    monkeypatch.setattr("discfdr._anndata.cells.by_gene._MOST_VALUES_HELD", 5000)
    cells.write_h5ad(tmp_path / "x.h5ad")
    lazy, dense = cells.copy(), cells.copy()
    lazy.X, dense.X = da.from_array(cells.X, (200, 60), asarray=False), cells.X.toarray()
    for adata in (logged(cells), dense, lazy, anndata.read_h5ad(tmp_path / "x.h5ad", backed="r")):
        tl.markers(adata, "type", strata=strata)
        pd.testing.assert_frame_equal(get.results(adata), wanted, check_categorical=False)


@pytest.mark.parametrize(
    ("count", "depth", "target"), [(1, 30, 10), (3, 30, 10.5), (20, 25, 24.5), (900, 30_000, 9000)]
)
def test_a_count_is_thinned_without_replacement(count, depth, target):
    n = 10**5
    depths = np.concatenate([np.full(n, depth), np.resize([np.floor(target), np.ceil(target)], n)]).astype(float)
    bins = Bins(depths, np.repeat([0, 1], n), np.zeros(2 * n, int))
    tally = expected.SlotCounts(np.array([0, 1]), bins.slot_of_cell[:1], np.array([float(count)]))
    table = expected.table(tally, np.array([n]), np.array([0]), bins.pair(0, 1))
    zero = np.mean([stats.hypergeom.pmf(0, depth, count, kept) for kept in (np.floor(target), np.ceil(target))])
    assert table.detected[0, :, 0].tolist() == [round(n * (1 - zero)), 0]

    cells = np.zeros(20_000)
    expected._thin(float(count), 1.0, float(depth), float(target), 0, cells)
    x = np.arange(1, count + 1)
    distribution = np.mean(
        [stats.hypergeom.pmf(x, depth, count, kept) for kept in (np.floor(target), np.ceil(target))], axis=0
    )
    np.testing.assert_allclose(
        cells, np.bincount(np.rint(64 * np.log2(x)).astype(int), distribution, 20_000), atol=1e-8
    )


@pytest.mark.parametrize("strata", [None, "site"])
def test_cells_of_one_depth_get_the_plain_rank_test(strata):
    rng, cells = np.random.default_rng(0), simulated(600, 60)
    cells.X = sparse.csr_matrix(
        [rng.multinomial(50, row / row.sum()) for row in cells.X.toarray().astype(float) + 0.05]
    )
    matched = compared(cells, test="wilcoxon", strata=strata, match_depth=True, size_factors="total")
    plain = compared(cells, test="wilcoxon", strata=strata, exact=False)
    np.testing.assert_allclose(matched["log10_pvalue"], plain["log10_pvalue"], rtol=0.02, atol=0.03)
    np.testing.assert_allclose(matched["log2fc"], plain["log2fc"], atol=1e-6)


def test_many_small_strata_are_not_biased():
    rng, cell = np.random.default_rng(0), np.arange(900)
    is_deep = cell < 450
    counts = rng.poisson(np.outer(rng.lognormal(0, 0.3, 900) * np.where(is_deep, 2, 1), np.full(60, 12)))
    cells = anndata.AnnData(counts, {"type": np.where(is_deep, "x", "y"), "stratum": cell % 150})
    pvalues = compared(cells, test="wilcoxon", strata="stratum", match_depth=True, alternative="greater")["pvalue"]
    assert abs(stats.norm.isf(pvalues).mean()) < 0.3
