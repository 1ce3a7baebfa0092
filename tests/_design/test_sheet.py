"""Every tool knows what a replicate is."""

import tracemalloc

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse

import discfdr
from discfdr import get, tl

pytestmark = pytest.mark.filterwarnings("ignore::discfdr.SmallDesignWarning")
KEY, CALL = "discfdr_conditions", ("drug", "yes", "no")
TOOLS = {
    "conditions": lambda adata, **options: tl.compare_conditions(adata, *CALL, by="type", **options),
    "abundance": lambda adata, **options: tl.compare_abundance(adata, *CALL, by="type", **options),
    "groups": lambda adata, **options: tl.compare_groups(adata, *CALL, test="negbinom", **options),
    "ranking": lambda adata, **options: tl.rank_genes_groups(
        adata, "drug", test="wilcoxon", match_depth=False, **options
    ),
}
every_tool = pytest.mark.parametrize("tool", TOOLS.values(), ids=TOOLS)


def study(n_cells=30, **of_samples):
    """Cells of two types, from samples with these labels."""
    rng, sheet = np.random.default_rng(0), pd.DataFrame(of_samples)
    sheet["sample"] = [f"s{k}" for k in range(len(sheet))]
    obs = sheet.loc[sheet.index.repeat(n_cells)].reset_index(drop=True).rename(index=str)
    obs["type"] = rng.choice(["B", "T"], len(obs))
    means = rng.lognormal(0, 0.5, 80) * np.where(np.outer(obs["drug"] == "yes", np.arange(80) < 5), 4, 1)
    return anndata.AnnData(sparse.csr_matrix(rng.poisson(means), dtype="float32"), obs.astype("category"))


def sides(n):
    return ["yes"] * n + ["no"] * n


def paired():
    return study(drug=sides(4), donor=["d0", "d1", "d2", "d3"] * 2)


@every_tool
@pytest.mark.parametrize("column", ["patient", "Donor ID", "mouse_no", "specimen"])
def test_several_samples_of_one_patient_are_no_replicates(tool, column):
    cells = study(drug=sides(9), **{column: np.arange(18) // 3})
    with pytest.warns(discfdr.ReplicateWarning, match=f"Up to 3 samples.*Pass sample_key='{column}', which"):
        tool(cells, sample_key="sample")
    tool(cells, sample_key=column)


@every_tool
def test_patients_with_several_samples_on_both_sides(tool):
    cells = study(drug=sides(6), patient=[0, 0, 1, 1, 2, 2] * 2)
    with pytest.warns(discfdr.ReplicateWarning, match="sample_key='patient' and strata='patient'"):
        tool(cells, sample_key="sample")
    tool(cells, sample_key="patient", strata="patient")
    tool(cells, sample_key="sample", strata="patient")


def test_one_repeated_patient_matters_in_a_small_study_only():
    def run(n):
        TOOLS["abundance"](study(drug=sides(n), patient=[0, *range(2 * n - 1)]), sample_key="sample")

    with pytest.warns(discfdr.ReplicateWarning, match="'patient'"):
        run(13)
    run(14)


def test_rows_of_a_bulk_matrix_can_share_a_patient_too():
    cells = study(drug=sides(5), patient=[0, 0, 1, 2, 3, 4, 5, 6, 7, 8])
    bulk = anndata.AnnData(get.counts(cells, "sample").T, cells.obs.groupby("sample", observed=True).first())
    with pytest.warns(discfdr.ReplicateWarning, match="sample_key='patient'"):
        TOOLS["groups"](bulk)


@every_tool
def test_columns_that_name_no_origin_are_left_alone(tool):
    others = {"patient_sex": list("ffmm") * 2, "replicate": [1, 1, 2, 2] * 2, "orig.ident": sides(4)}
    tool(study(drug=sides(4), patient=range(8), **others), sample_key="sample")


@every_tool
def test_lanes_are_no_replicates_and_the_remedy_suits_the_tool(tool):
    cells = study(drug=sides(12), donor=np.arange(24) // 4, lane=np.arange(24) % 4)
    with pytest.warns(discfdr.ReplicateWarning, match="several strata of 'lane'.*out of strata=") as caught:
        tool(cells, sample_key="donor", strata="lane")
    assert len(caught) == 1
    assert ("compare_conditions" in str(caught[0].message)) == (tool in (TOOLS["groups"], TOOLS["ranking"]))
    with pytest.warns(discfdr.ReplicateWarning, match="sample_key='donor'"):
        tool(cells, sample_key="sample", strata="lane")
    tool(cells, sample_key="donor")


@pytest.mark.parametrize(("n_pairs", "n", "warns"), [(1, 2, False), (2, 2, True), (5, 10, True), (4, 10, False)])
def test_samples_look_paired_from_two_pairs_and_half_of_a_side(n_pairs, n, warns, recwarn):
    twins = [*range(n), *range(n_pairs), *range(n, 2 * n - n_pairs)]
    TOOLS["groups"](study(drug=sides(n), twins=twins), sample_key="sample")
    assert [x.category for x in recwarn if "look paired" in str(x.message)] == [discfdr.DesignWarning] * warns


def summed(cells):
    table = sc.get.aggregate(cells, ["sample", "drug", "type"], "sum")
    return anndata.AnnData(table.layers["sum"], table.obs[["sample", "drug", "type"]], table.var)


@pytest.mark.parametrize("types", [["T"], ["B", "T"]])
def test_summed_rows_give_the_results_of_their_cells(types):
    cells = study(drug=sides(4))
    cells = cells[cells.obs["type"].isin(types)].copy()
    table = summed(cells)
    for adata in (cells, table):
        TOOLS["conditions"](adata, sample_key="sample")
    pd.testing.assert_frame_equal(get.results(table, KEY), get.results(cells, KEY))
    assert get.overview(table, KEY)["cells"].isna().all()
    with pytest.raises(ValueError, match=r"needs cells.*betabinom"):
        TOOLS["abundance"](table, sample_key="sample")


@pytest.mark.parametrize("column", ["n_obs_aggregated", "psbulk_cells"])
def test_min_cells_counts_the_cells_of_summed_rows(column):
    cells = study(drug=sides(6))
    table = summed(cells)
    with pytest.raises(ValueError, match=r"sums already.*n_obs_aggregated"):
        TOOLS["conditions"](table, sample_key="sample", min_cells=13)
    sizes = cells.obs.value_counts(["sample", "type"])
    table.obs[column] = sizes[list(zip(table.obs["sample"], table.obs["type"], strict=True))].to_numpy()
    for adata in (cells, table):
        TOOLS["conditions"](adata, sample_key="sample", min_cells=13)
    assert not cells.uns[KEY]["samples"]["used"].all()
    pd.testing.assert_frame_equal(get.overview(table, KEY), get.overview(cells, KEY))


def test_an_empty_row_is_left_out_and_not_its_type():
    table = summed(study(drug=sides(4)))
    table.X[0] = 0
    without = table[1:].copy()
    for adata in (table, without):
        TOOLS["conditions"](adata, sample_key="sample")
    pd.testing.assert_frame_equal(get.results(table, KEY), get.results(without, KEY))
    unused = table.uns[KEY]["samples"].query("not used")
    assert unused[["sample", "group"]].to_numpy().tolist() == [table.obs[["sample", "type"]].iloc[0].tolist()]
    table.X[table.obs["type"] == "B"] = 0
    with pytest.warns(discfdr.DesignWarning, match="'B' .no reads"):
        TOOLS["conditions"](table, sample_key="sample")


@pytest.mark.parametrize("test", ["wilcoxon", "permutation", "negbinom"])
def test_rows_outside_a_comparison_change_nothing(test):
    rng = np.random.default_rng(0)
    means = np.tile(rng.lognormal(5, 1, 100), (2424, 1))
    means[:12, :5] *= 30
    bulk = anndata.AnnData(rng.poisson(means), {"drug": [*sides(12), *["other"] * 2400]})
    options = {"test": test, "copy": True} | ({"max_permutations": 500} if test == "permutation" else {})
    alone = tl.compare_groups(bulk[:24], *CALL, **options).var
    pd.testing.assert_frame_equal(tl.compare_groups(bulk, *CALL, **options).var, alone)
    if test == "wilcoxon":
        both = tl.rank_genes_groups(bulk, "drug", reference="no", match_depth=False, **options)
        found = get.results(both, group="yes").set_index("names")
        assert found["pvalue"].to_dict() == alone["pvalue"].to_dict()
        assert both.uns["discfdr"]["params"]["rows"] == "mixed"


@pytest.mark.filterwarnings("ignore::discfdr.ReplicateWarning", "ignore::discfdr.DesignWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"test": "fisher", "match_depth": True},
        {"test": "wilcoxon", "match_depth": True},
        {"test": "wilcoxon", "match_depth": True, "sample_key": "sample"},
        {"test": "permutation", "match_depth": False, "sample_key": "sample", "max_permutations": 50},
    ],
)
def test_the_order_of_categories_changes_nothing(options):
    cells = study(drug=["yes", "no", "other"] * 8, batch=np.arange(24) // 6)
    cells.X = sparse.csr_matrix(np.random.default_rng(1).binomial(cells.X.toarray().astype(int), 0.7))
    wanted = tl.compare_groups(cells, "drug", "yes", strata="batch", copy=True, **options).var
    for key in ("drug", "batch", "sample"):
        cells.obs[key] = cells.obs[key].cat.reorder_categories(cells.obs[key].cat.categories[::-1])
    if options["match_depth"]:
        cells.obs["batch"] = cells.obs["batch"].cat.rename_categories(list("xbza"))
    tl.compare_groups(cells, "drug", "yes", strata="batch", **options)
    pd.testing.assert_frame_equal(cells.var, wanted)


@pytest.mark.parametrize("groups", [["0"], "all"])
@pytest.mark.slow
def test_memory_follows_one_types_table(groups, monkeypatch):
    n_donors, n_types, n_genes = 20, 30, 4000
    cell, rng = np.arange(2 * n_donors * n_types), np.random.default_rng(0)
    obs = {"donor": cell % n_donors, "drug": np.array(["yes", "no"])[cell % 2], "type": cell // n_donors % n_types}
    counts = sparse.hstack([rng.poisson(5, (len(cell), 60)), sparse.csr_array((len(cell), n_genes - 60))], "csr")
    cells = anndata.AnnData(counts, pd.DataFrame(obs).astype(str).rename(index=str))
    options = {"sample_key": "donor", "groups": groups, "mask_var": np.arange(n_genes) < 60, "copy": True}
    wanted = get.results(TOOLS["conditions"](cells, **options), KEY)

    for limit in ("_SUMS_HELD", "_MOST_SUMS"):
        monkeypatch.setattr(f"discfdr._anndata.matrix.sums.{limit}", n_donors * n_genes)
    tracemalloc.start()
    found = TOOLS["conditions"](cells, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n_donors * n_types * n_genes / 2
    pd.testing.assert_frame_equal(get.results(found, KEY), wanted)


@pytest.mark.parametrize("test", ["negbinom", "wilcoxon"])
def test_size_factors_of_pairs_go_by_the_users_labels(test):
    cells = paired()
    table = get.counts(cells, ["donor", "drug"])
    by_name = pd.Series(np.random.default_rng(0).uniform(0.5, 2, 8), table.columns)
    by_tuple = by_name.set_axis(by_name.index.str.split("_", expand=True))
    released = {f"d{k}": by_name[f"d{k}_yes"] for k in range(4)}
    released |= {f"d{k} (reference {k + 1})": by_name[f"d{k}_no"] for k in range(4)}

    def run(factors):
        options = {"sample_key": "donor", "strata": "donor", "match_depth": False, "size_factors": factors}
        return tl.compare_groups(cells, *CALL, test=test, copy=True, **options).var["pvalue"].tolist()

    a, b = (list(table.filter(like=side)) for side in ("yes", "no"))
    if test == "negbinom":
        wanted = table.discfdr.negbinom(a, b, blocks=dict(enumerate(zip(a, b, strict=True))), size_factors=by_name)
    else:
        wanted = (table / by_name).discfdr.wilcoxon(a, b, paired=True)
    for factors in (by_name, by_tuple, by_tuple.swaplevel().to_dict(), released):
        assert run(factors) == pytest.approx(wanted["pvalue"].tolist())
    assert run(dict.fromkeys(cells.obs["donor"], 1)) == run(by_name * 0 + 1)
    with pytest.warns(discfdr.DepthWarning, match=r"one factor for several.*\('d0', 'yes'\)"):
        run({"d0": 1, "d1": 2, "d2": 1, "d3": 1})
    with pytest.raises(ValueError, match="no factor for the sample 'd0'"):
        run(by_tuple.drop("d0"))


def test_each_type_can_have_its_own_size_factors():
    cells, design = paired(), {"sample_key": "donor", "strata": "donor"}
    factors = cells.obs.value_counts(["type", "donor", "drug"])
    TOOLS["conditions"](cells, size_factors=factors, **design)
    of_t = cells[cells.obs["type"] == "T"].copy()
    TOOLS["groups"](of_t, size_factors=factors["T"], **design)
    assert get.results(cells, KEY, group="T").set_index("names")["pvalue"].to_dict() == of_t.var["pvalue"].to_dict()


def test_a_default_that_is_spelled_out_changes_nothing():
    cells = study(drug=sides(3))
    cells = cells[(cells.obs["type"] == "T") | cells.obs["sample"].isin(["s0", "s3"])].copy()
    with pytest.warns(discfdr.DesignWarning, match="'B' .no replicates"):
        TOOLS["conditions"](cells, sample_key="sample", dispersion=None)


def test_abundance_takes_scanpys_name_for_bh():
    theirs, ours = (
        TOOLS["abundance"](study(drug=sides(3)), sample_key="sample", corr_method=name)
        for name in ("benjamini-hochberg", "bh")
    )
    pd.testing.assert_frame_equal(theirs, ours)


@pytest.mark.filterwarnings("ignore:.*not unique")
@every_tool
def test_odd_obs_columns_matter_only_if_they_are_named(tool):
    cells = study(drug=sides(3), patient=range(6), note="x", total_counts=80)
    cells.obs["donor"] = cells.obs["sample"].astype(object).map(lambda name: [name])
    cells.obs = pd.concat([cells.obs, cells.obs[["patient", "note", "total_counts"]]], axis=1)
    tool(cells, sample_key="sample")
    with pytest.warns(discfdr.ReplicateWarning):
        tl.compare_groups(cells, *CALL, match_depth=True)
    with pytest.raises(ValueError, match="2 columns called 'patient'"):
        tool(cells, sample_key="patient")


@pytest.mark.parametrize("tool", [*TOOLS.values(), get.results, get.overview, lambda x: get.counts(x, "drug")])
def test_a_frame_is_told_from_an_anndata(tool):
    options = {"sample_key": "sample"} if tool in TOOLS.values() else {}
    with pytest.raises(TypeError, match="Expected an AnnData, not a DataFrame"):
        tool(pd.DataFrame({"drug": ["yes", "no"], "mod": 1}), **options)
