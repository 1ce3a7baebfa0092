"""A whole study in one call: `compare_conditions`, `compare_abundance`, and their overview."""

import io

import anndata
import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from matplotlib.figure import Figure
from scipy import sparse

import discfdr
from discfdr import get, tl
from discfdr._anndata.matrix import source
from tests.test_formats import FORMATS

pytestmark = pytest.mark.filterwarnings("ignore:.*zarr", "ignore:::scanpy", "ignore::discfdr.SmallDesignWarning")
KEY, CALL, DESIGN = "discfdr_conditions", ("drug", "yes", "no"), {"sample_key": "sample", "by": "type"}


@pytest.fixture
def adata():
    """Six donors in three conditions. The drug raises ten genes in T cells and lowers five in B cells."""
    rng = np.random.default_rng(0)
    obs = pd.DataFrame(
        {
            "type": rng.choice(["B", "NK", "T"], 1500, p=[0.3, 0.1, 0.6]),
            "donor": rng.choice(list("abcdef"), 1500),
            "drug": rng.choice(["yes", "no", "other"], 1500),
        }
    ).rename(index=str)
    means = rng.lognormal(0, 0.5, 80) * rng.lognormal(0, 0.1, (6, 80))[pd.factorize(obs["donor"])[0]]
    means[obs.eval("drug == 'yes' and type == 'T'"), :10] *= 3
    means[obs.eval("drug == 'yes' and type == 'B'"), 10:15] /= 5
    obs["sample"] = obs["donor"] + "_" + obs["drug"]
    return anndata.AnnData(sparse.csr_matrix(rng.poisson(means), dtype="float32"), obs.astype("category"))


def run(adata, **options):
    return tl.compare_conditions(adata, *CALL, **{**DESIGN, "strata": "donor", "copy": True, **options})


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"strata": None, "corr_method": "wstorey", "outliers": "keep", "mask_var": np.arange(80) > 3},
        {"test": "wilcoxon", "match_depth": True, "seed": 2, "sample_key": "donor"},
        {"test": "permutation", "match_depth": False, "alternative": "greater", "pi0": None},
    ],
    ids=["pairs", "unpaired", "wilcoxon", "permutation"],
)
@pytest.mark.parametrize("reference", ["no", "rest"])
@pytest.mark.filterwarnings("ignore:The samples look paired", "ignore:Up to 2 samples of one group share")
def test_each_type_is_compare_groups_on_its_cells(adata, options, reference):
    options = {"test": "negbinom", "sample_key": "sample", "strata": "donor", **options}
    tl.compare_conditions(adata, "drug", "yes", reference, by="type", **options)
    for name in ("B", "NK", "T"):
        wanted = tl.compare_groups(adata[adata.obs["type"] == name], "drug", "yes", reference, copy=True, **options).var
        wanted, found = wanted.dropna(subset="pvalue"), get.results(adata, KEY, group=name).set_index("names")
        for column in wanted:
            assert found.loc[wanted.index, column].tolist() == wanted[column].tolist()


@pytest.mark.parametrize("storage", ["backed", "dask"])
def test_the_matrix_is_read_once_wherever_it_lives(adata, storage, tmp_path, monkeypatch):
    wanted, reads, original = get.results(run(adata), KEY), [], source.map_chunks
    adata.write_h5ad(tmp_path / "x.h5ad")
    stored = anndata.read_h5ad(tmp_path / "x.h5ad", backed="r" if storage == "backed" else None)
    if storage == "dask":
        stored.X = da.from_array(adata.X, (400, 80), asarray=False)
    monkeypatch.setattr(source, "map_chunks", lambda x, *a, **k: reads.append(x.shape) or original(x, *a, **k))
    run(stored, copy=False)
    assert reads.count(adata.shape) == 1
    pd.testing.assert_frame_equal(get.results(stored, KEY), wanted)


def test_types_that_cannot_be_tested_are_skipped_with_one_warning(adata):
    obs, types = adata.obs, adata.obs["type"].astype(str)
    samples = {
        "alone": ["a_yes", "b_yes"],
        "apart": ["a_yes", "b_no"],
        "one pair": ["c_yes", "c_no"],
        "off": ["a_other"],
    }
    for k, (name, own) in enumerate(samples.items()):
        types[obs[obs["sample"].isin(own) & (obs["type"] == "T")].groupby("sample", observed=True).nth(k).index] = name
    obs["type"] = types.astype("category")
    with pytest.warns(discfdr.DiscfdrWarning, match="4 of 7 levels.*'alone' .one side only") as caught:
        tested = run(adata)
    assert len(caught) == 1
    table = get.overview(tested, KEY)
    assert table["skipped"].tolist() == ["", "", "", "one side only", "no complete block", "no cells", "no replicates"]
    assert table["up"].isna().tolist() == (table["skipped"] != "").tolist()
    assert table.loc["T", "up"] >= 10 > table.loc["B", "down"] >= 5
    n_cells = pd.crosstab(obs["type"], obs["drug"]).loc["T", ["yes", "no"]].tolist()
    assert table.loc["T"].iloc[:5].tolist() == [6, 6, *n_cells, 80]

    def drawn(frame):
        ax = discfdr.pl.overview(frame, ax=Figure().subplots())
        return [text.get_text() for text in (*ax.texts, *ax.get_yticklabels())]

    assert {"skipped: no replicates", str(table.loc["T", "up"])} <= set(drawn(table))
    for index in ("group", None):
        assert drawn(pd.read_csv(io.StringIO(table.to_csv()), index_col=index)) == drawn(table)
    assert sc.pl.rank_genes_groups_dotplot(tested, key=KEY, n_genes=2, dendrogram=False, return_fig=True)
    assert "dot plot of fold changes" in str(caught[0].message)
    kept = tested[tested.obs["type"].isin(table.query("skipped == ''").index)].copy()
    options = {"n_genes": 2, "dendrogram": False, "values_to_plot": "logfoldchanges", "return_fig": True}
    colours = sc.pl.rank_genes_groups_dotplot(kept, key=KEY, **options).dot_color_df
    best = get.results(tested, KEY, group="T").iloc[0]
    assert np.unique(colours.loc["T", best["names"]]) == best["log2fc"]


def test_scanpys_filter_compares_the_types_and_reading_its_entry_says_so(adata):
    tested = run(adata)
    sc.tl.filter_rank_genes_groups(tested, key=KEY, key_added="filtered")
    with pytest.warns(discfdr.StorageWarning, match="levels of 'type' with each other, and not those of 'drug'"):
        filtered = get.results(tested, "filtered")
    assert filtered.query("reject and log2fc > 1")["filtered"].any()
    pd.testing.assert_frame_equal(get.overview(tested, "filtered"), get.overview(tested, KEY))
    tested.uns["renamed"] = tested.uns.pop(KEY)
    assert not get.results(tested, "renamed")["filtered"].any()


def test_scanpy_draws_no_change_for_a_gene_that_was_too_rare_to_test(adata):
    counts = adata.X.toarray()
    counts[adata.obs["type"] == "B", 0] = 0
    adata.X = sparse.csr_matrix(counts)
    tested = run(adata, test="regression")
    assert get.results(tested, KEY, group="B").set_index("names")["log2fc"].isna()["0"]
    options = {"var_names": ["0"], "dendrogram": False, "values_to_plot": "logfoldchanges", "return_fig": True}
    colours = sc.pl.rank_genes_groups_dotplot(tested, key=KEY, **options).dot_color_df["0"]
    assert colours["B"] == 0 < colours["T"] - 1


def test_against_the_rest_scanpys_filter_reads_the_stored_values(adata):
    tl.compare_conditions(adata, "drug", "yes", "rest", sample_key="donor", by="type", strata="donor", pts=True)
    sc.tl.filter_rank_genes_groups(adata, key=KEY, key_added="filtered", max_out_group_fraction=1.1)
    kept = get.results(adata, "filtered").query("not filtered")
    assert sorted(kept["names"]) == sorted(get.results(adata, KEY).query("log2fc > 1")["names"])
    assert len(kept) >= 10


def test_samples_with_few_cells_are_left_out(adata):
    n_cells = adata.obs.groupby(["type", "sample"], observed=True)["drug"].transform("size")
    with pytest.warns(discfdr.DiscfdrWarning, match="In 'NK': The stratum .* is left out"):
        tested, wanted = run(adata, min_cells=6, pts=True), run(adata[n_cells >= 6].copy())
    pd.testing.assert_frame_equal(get.results(tested, KEY), get.results(wanted, KEY))
    samples = tested.uns[KEY]["samples"].query("group == 'NK'")
    assert samples["used"].sum() == 2 * get.overview(tested, KEY).loc["NK", "samples"] < 12
    assert samples.query("used")["cells"].min() == 6
    treated = adata[adata.obs.eval("type == 'T' and drug == 'yes'")].to_df()
    np.testing.assert_allclose(tested.uns[KEY]["pts"]["T"], (treated > 0).mean())


@pytest.mark.parametrize("tool", [tl.compare_conditions, tl.compare_abundance])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample_key": "drug"}, "names the condition 'drug' itself"),
        ({"sample_key": "arm"}, "names the condition 'drug' itself"),
        ({"sample_key": "barcode"}, "different for every cell"),
        ({"sample_key": None}, "sample_key is empty"),
        ({"by": "drug"}, "also groupby"),
        ({"by": "kind"}, "no column 'kind'"),
        ({"strata": "arm"}, "No level of 'type' can be tested|confounded"),
    ],
)
@pytest.mark.filterwarnings("ignore:The samples look paired")
def test_bad_designs_change_nothing(adata, tool, options, message):
    adata.obs = adata.obs.assign(arm=adata.obs["drug"].cat.codes, barcode=adata.obs_names)
    before = adata.obs.copy()
    with pytest.raises(ValueError, match=message):
        tool(adata, *CALL, **{**DESIGN, **options})
    assert not adata.uns
    assert adata.obs.equals(before)


@pytest.mark.parametrize("tool", [tl.compare_conditions, tl.compare_abundance])
@pytest.mark.parametrize("sample_key", ["sample", "donor"])
def test_pairs_that_are_not_used_are_pointed_out(adata, tool, sample_key):
    with pytest.warns(discfdr.DiscfdrWarning, match="look paired.*strata='donor'"):
        tool(adata, *CALL, sample_key=sample_key, by="type")
    tool(adata[adata.obs["donor"].isin(list("abc")) == (adata.obs["drug"] == "yes")].copy(), *CALL, **DESIGN)


@pytest.mark.filterwarnings("ignore:::seaborn", "ignore:::matplotlib", "ignore::DeprecationWarning")
@pytest.mark.parametrize("storage", ["h5ad", "zarr"])
def test_the_entry_is_stored_and_read_by_the_other_tools(adata, storage, tmp_path):
    tested = run(adata)
    getattr(tested, f"write_{storage}")(tmp_path / f"x.{storage}")
    stored = getattr(anndata, f"read_{storage}")(tmp_path / f"x.{storage}")
    pd.testing.assert_frame_equal(get.overview(stored, KEY), get.overview(tested, KEY))
    results = get.results(stored, KEY)
    assert sc.get.rank_genes_groups_df(stored, None, key=KEY)["pvals_adj"].tolist() == results["padj"].tolist()
    sets = results.discfdr.enrich({"raised": list(map(str, range(10)))}, by="group")
    assert sets.set_index("group")["hits"].to_dict() == {"B": 0, "NK": 0, "T": 10}
    assert discfdr.pl.volcano(get.results(stored, KEY, group="T"), ax=Figure().subplots()).texts
    assert len(sc.pl.rank_genes_groups(stored, key=KEY, show=False)) == 3
    options = {"n_genes": 2, "values_to_plot": "logfoldchanges", "dendrogram": False, "show": False}
    assert sc.pl.rank_genes_groups_matrixplot(stored, key=KEY, **options)
    plt.close("all")
    stored.rename_categories("type", ["b", "nk", "t"])
    assert get.overview(stored, KEY).loc["t", "up"] >= 10


def test_the_overview_of_markers_and_of_an_old_entry(adata):
    tl.rank_genes_groups(adata, "type", match_depth=False)
    table, sizes = get.overview(adata), adata.obs["type"].value_counts()
    assert table["cells"].to_dict() == sizes.to_dict()
    assert (table["reference_cells"] == 1500 - table["cells"]).all()
    assert table["samples"].isna().all()
    old = anndata.read_h5ad(FORMATS[0] / "cells.h5ad")
    assert get.overview(old)["cells"].isna().all()
    assert get.overview(old)[["up", "down"]].sum().sum() == get.results(old)["reject"].sum()


def test_abundance_is_betabinom_on_the_counts_of_cells(adata):
    adata = adata[~adata.obs.eval("type == 'B' and drug == 'yes'") | (np.arange(1500) % 5 == 0)]
    counts = pd.crosstab(adata.obs["type"].astype(str), adata.obs["sample"].astype(str))
    a, b = (counts.filter(like=side).columns for side in ("_yes", "_no"))
    counts["n" + counts.columns] = counts.sum().to_numpy()
    wanted = counts.discfdr.betabinom(
        a, b, totals=("n" + a, "n" + b), blocks=dict(enumerate(map(list, zip(a, b, strict=True))))
    )
    found = tl.compare_abundance(adata, *CALL, strata="donor", **DESIGN)
    assert found["padj"].to_dict() == wanted.discfdr.adjust()["padj"].to_dict()
    assert found.loc["B", "reject"]
    assert found.loc["B", "share"] == pytest.approx((counts[a] / counts[a].sum()).loc["B"].mean())


def test_pig_airway_is_the_published_table(shared, downloads):
    pigs, wanted = discfdr.datasets.pig_airway(), anndata.read_h5ad(shared / "data/pig_airway.h5ad")
    assert (pigs.X != wanted.X).nnz == 0
    assert pigs.var_names.tolist() == wanted.var_names.tolist()
    assert pigs.obs.to_numpy().tolist() == wanted.obs.to_numpy().tolist()
    tl.compare_conditions(pigs, "genotype", "CFTRKO", "WT", sample_key="pig", by="cell_type")
    assert 1 <= get.results(pigs, KEY, group="Secretory cell")["reject"].sum() <= 2


def test_a_discovery_from_one_sample_warns_and_one_from_two_does_not():
    donor = np.repeat(np.arange(6), 40)
    means = 1 + 20 * np.outer(donor < 2, np.arange(100) < 5)
    obs = {"donor": donor, "drug": np.where(donor < 2, "yes", "no"), "type": "T"}
    cells = anndata.AnnData(np.random.default_rng(0).poisson(means), obs=obs)
    tl.compare_conditions(cells, "drug", "yes", "no", sample_key="donor", by="type")
    assert get.overview(cells, KEY).loc["T", "up"] == 5
    with pytest.warns(discfdr.ReplicateWarning, match="'T' rest on a single sample"):
        tl.compare_conditions(cells[donor > 0].copy(), "drug", "yes", "no", sample_key="donor", by="type")


def test_cells_of_the_example_study_are_no_replicates(downloads):
    with pytest.warns(discfdr.ReplicateWarning, match="pig"):
        tl.compare_groups(discfdr.datasets.pig_airway(), "genotype", "CFTRKO", "WT", match_depth=False)
