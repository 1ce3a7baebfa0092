"""Results that went through a file: a later call knows which columns are its own, and bad names warn."""

import warnings
from contextlib import suppress

import anndata
import numpy as np
import pandas as pd
import pytest

import discfdr
from discfdr import tl
from tests.warned import warns_if

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*zarr", "ignore::discfdr.SmallDesignWarning", "ignore::discfdr.ReplicateWarning"
)

CALLS = {
    "plain": {"match_depth": False},
    "weighted": {"match_depth": False, "corr_method": "wstorey"},
    "weighted, no π₀": {"match_depth": False, "corr_method": "wstorey", "pi0": None},
    "matched": {"match_depth": True, "corr_method": "wstorey"},
    "signed": {"test": "wilcoxon", "layer": "scaled", "match_depth": False, "corr_method": "wstorey"},
    "negbinom": {"test": "negbinom", "sample_key": "donor", "corr_method": "wstorey"},
    "regression": {"test": "regression", "sample_key": "donor", "corr_method": "wstorey"},
}


@pytest.fixture
def cells():
    rng = np.random.default_rng(0)
    obs = {"type": np.repeat(["B", "T"], 80), "donor": np.arange(160) // 20}
    cells = anndata.AnnData(rng.poisson(rng.gamma(2, 0.4, 80), (160, 80)), obs)
    cells.layers["scaled"] = cells.X - cells.X.mean(axis=0)
    return cells


def saved(adata, folder, kind="h5ad"):
    getattr(adata, f"write_{kind}")(folder / f"x.{kind}")
    return getattr(anndata, f"read_{kind}")(folder / f"x.{kind}")


def compared(adata, name, **options):
    return tl.compare_groups(adata, "type", "T", copy=True, **CALLS[name], **options)


@pytest.mark.parametrize("prefix", ["", "t_"])
@pytest.mark.parametrize("first", CALLS)
def test_a_call_after_saving_leaves_what_it_would_on_fresh_data(cells, tmp_path, first, prefix):
    stored = saved(compared(cells, first, prefix=prefix), tmp_path)
    for second in (first, "plain", "weighted"):
        again, fresh = (compared(adata, second, prefix=prefix).var for adata in (stored, cells))
        pd.testing.assert_frame_equal(again, fresh, check_index_type=False)


@pytest.mark.parametrize("name", ["coverage", "direction", "dominant", "shift", "mean_count", "n_capped", "statistic"])
@pytest.mark.parametrize("is_added_later", [False, True])
def test_a_column_of_the_users_with_one_of_our_names_stays(cells, tmp_path, name, is_added_later):
    own = np.arange(80) > 5 if name == "dominant" else np.arange(80.0)
    adata = compared(cells, "plain") if is_added_later else cells
    adata.var[name] = own
    stored = saved(compared(adata, "plain"), tmp_path)
    np.testing.assert_array_equal(compared(stored, "plain").var[name], own)


@pytest.mark.parametrize(("name", "values"), [("coverage", 1.5), ("dominant", True), ("mean_count", 2.5)])
def test_a_column_that_was_added_within_a_chain_stays(counts, name, values):
    counts = counts.assign(c=counts["a"], d=counts["b"])
    call = {"a": ["a", "c"], "b": ["b", "d"], "totals": (["n_a"] * 2, ["n_b"] * 2), "dispersion": 0.1}
    for test in (lambda x: x.discfdr.fisher("a", "b", totals=("n_a", "n_b")), lambda x: x.discfdr.betabinom(**call)):
        stored = test(counts).assign(**{name: values}).discfdr.adjust()
        stored.attrs = {}
        assert (test(stored)[name] == values).all()


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
@pytest.mark.parametrize(
    ("name", "columns"), [("negbinom", ["statistic"]), ("regression", ["log2fc_se", "statistic", "comparison"])]
)
def test_scores_and_comparisons_survive_a_file(cells, tmp_path, kind, name, columns):
    adata = compared(cells, name, mask_var=np.arange(80) > 0)
    tl.rank_genes_groups(adata, "type", key_added="found", **CALLS[name])
    stored = saved(adata, tmp_path, kind)
    for read in (lambda x: x.var, lambda x: discfdr.get.results(x, "found")):
        assert read(stored)[columns].notna().mean().min() > 0.9
        assert read(stored)[columns].to_csv() == read(adata)[columns].to_csv()
    results = discfdr.get.results(stored, "found")
    assert ("comparison" in results.discfdr.summary()) == (name == "regression")
    if name == "regression":
        assert results.discfdr.shrink(by="group")["log2fc_shrunk"].notna().equals(results["log2fc"].notna())
        stored.var = stored.var.discfdr.shrink()
        assert "log2fc_shrunk" not in compared(saved(stored.copy(), tmp_path), name).var


@pytest.mark.parametrize("name", ["log2fc_se", "statistic", "comparison"])
def test_regression_gives_way_in_var(cells, tmp_path, name):
    cells.var[name] = 1.5
    assert (compared(saved(compared(cells, "regression"), tmp_path), "regression").var[name] == 1.5).all()


def is_kept(adata, key, folder):
    """By both kinds of file."""
    with warnings.catch_warnings(action="ignore"), suppress(Exception):  # the libraries fail in many ways
        entries = [saved(adata, folder, kind).uns[key] for kind in ("h5ad", "zarr")]
        return all("names" in entry and list(entry["pts"]) == list(adata.uns[key]["pts"]) for entry in entries)
    return False


@pytest.mark.parametrize(
    ("key", "label", "problem"),
    [
        *((key, "T", "key_added") for key in ("", ".", "..", "a\\b", "k" * 256)),
        *(("found", label, "pts=True") for label in ("NK/T", ".", "_index", "dtype", "\\", "..\\T")),
        *((name, name, None) for name in ("CD4+ T", ".a", "k" * 255)),
        ("_index", "a\\b", None),
    ],
    ids=lambda value: str(value)[:9],
)
@pytest.mark.slow
def test_a_name_warns_just_if_a_file_cannot_hold_it(cells, tmp_path, key, label, problem):
    cells.obs["type"] = pd.Categorical(np.where(cells.obs["type"] == "T", label, "B"))
    with pytest.warns(discfdr.StorageWarning, match=problem) if problem else warnings.catch_warnings():
        tl.rank_genes_groups(cells, "type", key_added=key, pts=True)
    assert len(discfdr.get.results(cells, key)) == 160
    assert is_kept(cells, key, tmp_path) == (problem is None)


def test_the_label_of_the_reference_counts_too_and_none_does_without_pts(cells, tmp_path):
    cells.obs["type"] = pd.Categorical(np.where(cells.obs["type"] == "T", "NK/T", "B"))
    with pytest.warns(discfdr.StorageWarning, match="'NK/T'"):
        tl.markers(cells, "type", reference="NK/T", pts=True)
    tl.markers(cells, "type")
    assert saved(cells, tmp_path, "zarr").uns["discfdr"]["names"].dtype.names == ("B", "NK/T")


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("tool", ["markers", "conditions"])
def test_a_colon_warns_just_if_zarr_cannot_hold_it(cells, tmp_path, tool, zarr_format):
    cells.obs["kind"] = pd.Categorical(["T:CD4", "B"] * 80)
    with warnings.catch_warnings(action="ignore"), anndata.settings.override(zarr_write_format=zarr_format):
        with warns_if(zarr_format == 2, "fail on the colon in 'T:CD4'"):
            if tool == "markers":
                tl.markers(cells, "kind", key_added="found", pts=True)
            else:
                options = {"sample_key": "donor", "by": "kind", "key_added": "found", "pts": True}
                tl.compare_conditions(cells, "type", "T", "B", **options)
        assert is_kept(cells, "found", tmp_path) == (zarr_format == 3)
    assert saved(cells, tmp_path).uns["found"]["names"].dtype.names == ("B", "T:CD4")
