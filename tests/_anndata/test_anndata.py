import anndata
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import discfdr
from discfdr import get, tl

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*zarr",
    "ignore:Variable names are not unique",
    "ignore::discfdr.DepthWarning",
    "ignore:.*scanpy's plots",
    "ignore:The size factors come from only",
)
LABELS = ["B", "CD4+/CD25 T Reg", "NK"]


@pytest.fixture
def adata():
    rng = np.random.default_rng(0)
    types = np.repeat([0, 1, 2], [40, 30, 50])
    means = rng.gamma(0.5, 1, 30) * np.where(np.arange(30) % 6 == types[:, None], 8, 1)
    obs = pd.DataFrame(
        {
            "type": pd.Categorical.from_codes(types, LABELS),
            "donor": np.arange(120) % 8,
            "site": np.arange(120) % 2,
        },
        index=[f"cell{i}" for i in range(120)],
    )
    return anndata.AnnData(rng.poisson(means).astype("float32"), obs, pd.DataFrame(index=[f"g{i}" for i in range(30)]))


def results(adata, **options):
    return get.results(tl.rank_genes_groups(adata, "type", copy=True, **options))


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_matrix, sparse.csc_matrix, sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize("place", ["X", "layer", "raw", "view"])
def test_every_matrix_gives_scipys_pvalues(adata, kind, place, monkeypatch):
    monkeypatch.setattr("discfdr._anndata.matrix.chunks._VALUES_PER_CHUNK", 500)
    dense, options = adata.X.copy(), {}
    adata.X = kind(dense)
    if place == "view":
        adata, dense = adata[5:, 2:], dense[5:, 2:]
    elif place != "X":
        adata.layers["counts"], adata.raw = adata.X, adata.copy()
        adata.X = -np.ones(adata.shape)
        options = {"layer": "counts"} if place == "layer" else {"use_raw": True}
    inside = (adata.obs["type"] == "NK").to_numpy()
    tl.compare_groups(adata, "type", "NK", **options)
    tl.compare_groups(adata, "type", "NK", test="poisson", prefix="sum_", **options)
    for gene, values in zip(adata.var.itertuples(), dense.T, strict=True):
        table = [[(values[side] > 0).sum(), (values[side] == 0).sum()] for side in (inside, ~inside)]
        assert gene.pvalue == pytest.approx(stats.fisher_exact(table).pvalue, rel=1e-9)
        if values.any():
            reads = stats.binomtest(
                int(values[inside].sum()), int(values.sum()), float(dense[inside].sum()) / float(dense.sum())
            )
            assert gene.sum_pvalue == pytest.approx(reads.pvalue, rel=1e-9)


def test_a_sparse_matrix_is_neither_changed_nor_made_dense():
    # Stored zeros, duplicate entries and unsorted indices, in a matrix of 80 GB if it were dense.
    data, indices = np.array([1.0, 0, 2, 1]), np.array([7, 3, 7, 7])
    matrix = sparse.csr_matrix((data.copy(), indices.copy(), [0, 3] + [4] * 99_999), shape=(100_000, 100_000))
    adata = anndata.AnnData(matrix, obs=pd.DataFrame({"odd": np.arange(100_000) % 2 == 1}).rename(index=str))
    assert get.counts(adata, "odd", detected=True).iloc[[3, 7]].to_numpy().tolist() == [[0, 0], [1, 1]]
    assert get.counts(adata, "odd").iloc[7].tolist() == [3, 1]
    assert (adata.X.data == data).all()
    assert (adata.X.indices == indices).all()


def test_all_entry_points_agree(adata):
    long = results(adata, reference="B", mask_var=np.arange(30) > 1).query("group == 'NK'").set_index("names")
    tl.compare_groups(adata, "type", "NK", "B", mask_var=np.arange(30) > 1)
    by_hand = get.counts(adata, "type", detected=True)[2:].discfdr.fisher("NK", "B", totals=(50, 40))
    by_hand = by_hand.discfdr.pi0(untestable="drop").discfdr.adjust(untestable="drop")
    for column in ("pvalue", "support", "log2fc", "pi0", "padj", "reject"):
        assert long.loc[by_hand.index, column].tolist() == adata.var[column][2:].tolist() == by_hand[column].tolist()
    assert adata.var["pvalue"][:2].isna().all()
    assert adata.var.discfdr.summary()["discoveries"][0] == by_hand["reject"].sum() > 0


def test_raw_with_more_genes_than_var(adata):
    wanted = tl.compare_groups(adata, "type", "B", copy=True).var
    adata.raw = adata
    chosen = adata[:, [9, 0, 4]].copy()
    tl.compare_groups(chosen, "type", "B", use_raw=True)
    pd.testing.assert_frame_equal(chosen.var, wanted.iloc[[9, 0, 4]])


@pytest.mark.parametrize("labels", [[10, 2, 3], [True, False, False], ["a/b", "c", "d"]])
def test_labels_of_any_type_with_duplicate_genes(adata, labels, tmp_path):
    wanted = tl.compare_groups(adata, "type", "B", copy=True).var["padj"]
    adata.obs["type"] = np.array(labels)[adata.obs["type"].cat.codes]
    adata.var_names = ["same"] * 30
    tl.compare_groups(adata, "type", labels[0])
    tl.rank_genes_groups(adata, "type")
    adata.write_h5ad(tmp_path / "x.h5ad")
    stored = anndata.read_h5ad(tmp_path / "x.h5ad")
    assert sorted(get.results(stored, group=labels[0])["padj"]) == sorted(stored.var["padj"]) == sorted(wanted)


def test_single_cells_unused_categories_and_missing_labels(adata):
    adata.obs["type"] = adata.obs["type"].cat.add_categories(["alone", "unused"])
    adata.obs.loc["cell0", "type"], adata.obs.loc[["cell1", "cell2"], "type"] = "alone", np.nan
    with pytest.warns(discfdr.DiscfdrWarning) as caught:
        result = results(adata)
    assert "2 of 120 cells have no label" in str(caught[0].message)
    assert result["group"].unique().tolist() == [*LABELS, "alone"]
    assert result["support"].str.contains("N=118 ").all()


@pytest.mark.filterwarnings("ignore:::scanpy", "ignore:::seaborn", "ignore:::matplotlib", "ignore::DeprecationWarning")
@pytest.mark.parametrize("storage", ["memory", "h5ad", "zarr"])
def test_scanpy_reads_and_plots_the_result(adata, storage, tmp_path):
    import scanpy as sc

    tl.rank_genes_groups(adata, "type")
    wanted = get.results(adata)
    if storage != "memory":
        getattr(adata, f"write_{storage}")(tmp_path / f"x.{storage}")
        adata = getattr(anndata, f"read_{storage}")(tmp_path / f"x.{storage}")
    pd.testing.assert_frame_equal(get.results(adata), wanted)
    table = sc.get.rank_genes_groups_df(adata, None, key="discfdr")
    for theirs, ours in (
        ("names", "names"),
        ("pvals", "pvalue"),
        ("pvals_adj", "padj"),
        ("logfoldchanges", "log2fc"),
    ):
        assert table[theirs].tolist() == wanted[ours].tolist()
    assert table["scores"].tolist() == (-wanted["log10_pvalue"] * np.sign(wanted["log2fc"])).tolist()
    assert table.groupby("group", observed=True)["scores"].is_monotonic_decreasing.all()
    dots = sc.pl.rank_genes_groups_dotplot(adata, key="discfdr", n_genes=1, dendrogram=False, return_fig=True)
    assert list(dots.var_names) == wanted.groupby("group", observed=True)["names"].first().tolist()
    assert "heatmap_ax" in sc.pl.rank_genes_groups_heatmap(adata, key="discfdr", n_genes=2, show=False)
    plt.close("all")


def test_detection_accepts_log_values(adata):
    wanted = results(adata)
    adata.X = np.log1p(adata.X)
    pd.testing.assert_frame_equal(results(adata), wanted)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize(
    ("value", "test", "message"),
    [
        (-0.5, "fisher", "-0.5 is negative.*scaled"),
        (np.nan, "fisher", "nan is not finite"),
        (0.5, "poisson", "0.5.*log-transformed"),
    ],
)
def test_bad_values_name_the_cell_and_the_gene(adata, kind, value, test, message, monkeypatch):
    monkeypatch.setattr("discfdr._anndata.matrix.chunks._VALUES_PER_CHUNK", 200)
    adata.X[77, 21] = value
    adata.X = kind(adata.X)
    with pytest.raises(ValueError, match=f"adata.X, cell 'cell77', gene 'g21': {message}"):
        tl.compare_groups(adata, "type", "B", test=test)
    assert adata.var.empty


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groupby": "kind"}, "no column 'kind' in adata.obs. The columns are: 'type'"),
        ({"groups": ["T"]}, "label 'T'.*The groups are: 'B'"),
        ({"reference": "T"}, "label 'T'"),
        ({"groups": ["B"], "reference": "B"}, "no group but the reference"),
        ({"layer": "counts"}, "no layer 'counts'"),
        ({"use_raw": True}, "raw is empty"),
        ({"test": "t-test"}, "Unknown test 't-test'. Choose from: 'fisher'"),
        ({"corr_method": "x"}, "Unknown method"),
        ({"alpha": 0}, "alpha must be"),
        ({"pi0": 0.5, "corr_method": "hsd"}, "cannot use a π₀"),
        ({"mask_var": [True]}, "30 booleans"),
        ({"key_added": "a/b"}, "contains '/'"),
        ({"key_added": "mine"}, "will not overwrite"),
        ({"sample_key": "donor"}, "test='fisher' cannot use sample_key"),
        ({"test": "poisson", "strata": "donor"}, "cannot use strata"),
        ({"test": "wilcoxon", "size_factors": "median"}, "Unknown size_factors 'median'"),
        ({"strata": "type"}, "confounded"),
    ],
)
def test_bad_arguments_leave_the_object_as_it_was(adata, options, message):
    adata.uns["mine"] = 1
    with pytest.raises(ValueError, match=message):
        tl.rank_genes_groups(adata, **{"groupby": "type", **options})
    assert dict(adata.uns) == {"mine": 1}


@pytest.mark.filterwarnings("ignore:The samples look paired")
def test_own_var_columns_are_kept_and_results_replaced(adata):
    adata.var["pvalue"] = 0.5
    with pytest.raises(ValueError, match=r"own column 'pvalue'.*prefix="):
        tl.compare_groups(adata, "type", "B")
    tl.compare_groups(adata, "type", "B", prefix="x_", test="negbinom", sample_key="donor")
    tl.compare_groups(adata, "type", "B", prefix="x_", pi0=None)
    assert (adata.var["pvalue"] == 0.5).all()
    assert not {"x_pi0", "x_dispersion"} & set(adata.var)


def test_pseudobulk_table(adata):
    wanted = adata.to_df().groupby([adata.obs["type"], adata.obs["donor"]], observed=True).sum().T
    table = get.counts(adata, ["type", "donor"])
    assert table.columns.tolist() == [f"{kind}_{donor}" for kind, donor in wanted.columns]
    assert (table.to_numpy() == wanted.to_numpy()).all()


@pytest.mark.parametrize(
    ("test", "strata"),
    [(test, strata) for test in ("negbinom", "permutation", "wilcoxon") for strata in (None, "donor", "site")],
)
@pytest.mark.filterwarnings("ignore:The samples look paired")
def test_pseudobulk_and_bulk_tests_equal_the_accessor(adata, test, strata):
    adata.obs["side"] = np.where(adata.obs["type"] == "NK", "a", "b")
    table = get.counts(adata, ["side", "donor"])
    a, b = list(table.columns[:8]), list(table.columns[8:])
    blocks = strata and {
        k: [x for x in table if int(x[2:]) % (8 if strata == "donor" else 2) == k]
        for k in range(8 if strata == "donor" else 2)
    }
    scaled = (table / table.sum() * 1e6).discfdr
    if test == "negbinom":
        wanted = table.discfdr.negbinom(a, b, blocks=blocks, size_factors="total")
    elif test == "permutation":
        wanted = scaled.permutation({"a": a, "b": b}, blocks=blocks)
    else:
        wanted = scaled.wilcoxon(a, b, paired=True) if strata == "donor" else scaled.wilcoxon(a, b, blocks=blocks)
    obs = pd.DataFrame(
        {"type": ["NK"] * 8 + ["other"] * 8, "donor": list(range(8)) * 2, "site": [0, 1] * 8}, table.columns
    )
    bulk = anndata.AnnData(table.T.to_numpy(), obs)
    tl.compare_groups(bulk, "type", "NK", test=test, strata=strata, size_factors="total")
    tl.compare_groups(adata, "type", "NK", test=test, strata=strata, sample_key="donor", size_factors="total")
    for result in (bulk.var, adata.var):
        np.testing.assert_allclose(result["pvalue"], wanted["pvalue"], rtol=1e-9)
    if test != "negbinom":
        mean_a, mean_b = ((table / table.sum())[side].mean(axis=1) + 1 / table.sum().sum() for side in (a, b))
        wanted["log2fc"] = np.log2(mean_a / mean_b)
    for result in (bulk.var, adata.var):
        np.testing.assert_allclose(result["log2fc"], wanted["log2fc"], rtol=1e-9)


@pytest.mark.filterwarnings("ignore::discfdr.SmallDesignWarning")
@pytest.mark.filterwarnings("ignore:The samples look paired", "ignore:Up to 4 samples")
def test_params_name_the_size_factors(adata):
    def used(adata, **options):
        return tl.rank_genes_groups(adata, "type", copy=True, **options).uns["discfdr"]["params"]["size_factors"]

    assert used(adata, test="permutation", sample_key="donor") == used(adata[::6], test="wilcoxon") == "robust"
    assert used(anndata.concat([adata] * 10, index_unique="-"), test="wilcoxon") == "total"
    assert used(adata, test="negbinom", sample_key="donor", dispersion=0.1) == "trimmed"
    assert used(adata, test="wilcoxon", size_factors=dict.fromkeys(adata.obs_names, 1)) == "custom"


def test_a_stratum_with_one_side_is_named(adata):
    adata = adata[(adata.obs["donor"] != 3) | (adata.obs["type"] != "B")].copy()
    with pytest.warns(discfdr.DiscfdrWarning, match="stratum 3 lacks 'B' or its reference"):
        tl.compare_groups(adata, "type", "B", test="negbinom", sample_key="donor", strata="donor")
    assert adata.var["reject"].any()


def test_strata_give_the_stratified_test(adata):
    table, sizes = get.counts(adata, ["type", "site"], detected=True), ([25, 25], [20, 20])
    wanted = table.discfdr.cmh(["NK_0", "NK_1"], ["B_0", "B_1"], totals=sizes)
    tl.compare_groups(adata, "type", "NK", "B", strata="site")
    assert adata.var["support"].tolist() == wanted["support"].tolist()
    assert adata.var["pvalue"].equals(wanted["pvalue"])


@pytest.mark.parametrize("test", ["negbinom", "permutation"])
@pytest.mark.filterwarnings("ignore:The samples look paired")
def test_a_sample_without_reads_is_named(adata, test):
    adata.X[(adata.obs["donor"] == 3).to_numpy()] = 0
    with pytest.raises(ValueError, match=r"sample '3'.* has no reads"):
        tl.compare_groups(adata, "type", "B", test=test, sample_key="donor")


def test_results_follow_renamed_groups(adata):
    tl.rank_genes_groups(adata, "type")
    before = get.results(adata, group="B")
    adata.rename_categories("type", ["NK", "T", "B"])
    after = get.results(adata, group="NK")
    pd.testing.assert_frame_equal(after.drop(columns="group"), before.drop(columns="group"))
    assert after.discfdr.summary()["method"].to_dict() == {"NK": "bhh"}
