"""`tl.regression` and `get.samples`: the frame's results on the sums, in every cell type."""

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse

import discfdr
from discfdr import cond, get, tl

pytestmark = pytest.mark.filterwarnings("ignore:.*zarr", "ignore:::scanpy")
KEY, SAMPLE = "discfdr_regression", ["donor", "drug"]
DESIGN = "~ sex + drug + (1 | donor)"
CONTRASTS = {"A": ("drug", "A", "none"), "any": "drug", "sex": cond(sex="m") - cond(sex="f")}
NUMBERS = ["pvalue", "log2fc", "log2fc_low", "log2fc_se", "statistic", "padj", "pi0"]


@pytest.fixture
def cells():
    rng, cell = np.random.default_rng(0), np.arange(720)
    obs = pd.DataFrame(
        {
            "donor": [f"d{k}" for k in cell % 6],
            "drug": np.array(["none", "A", "B"])[cell // 6 % 3],
            "sex": np.where(cell % 2, "m", "f"),
            "type": np.where(cell < 360, "B", "T"),
            "reads": rng.random(720),
        }
    ).rename(index=str)
    means = rng.gamma(20, 0.02, (6, 80))[cell % 6] * (
        1 + 3 * np.outer(obs.eval("drug == 'A' and type == 'T'"), np.arange(80) < 6)
    )
    return anndata.AnnData(
        sparse.csr_matrix(rng.poisson(means).astype("f4")), obs, pd.DataFrame(index=[f"g{k}" for k in range(80)])
    )


def by_hand(cells, contrast, **options):
    tested = get.counts(cells, SAMPLE).discfdr.regression(get.samples(cells, SAMPLE), DESIGN, contrast, **options)
    return tested.discfdr.pi0(untestable="drop").discfdr.adjust(untestable="drop")


def stored(adata, group):
    return get.results(adata, KEY, group=group).set_index("names").loc[adata.var_names]


def test_each_group_equals_the_frames_result_on_the_sums(cells):
    tl.regression(cells, DESIGN, CONTRASTS, sample_key=SAMPLE, by="type")
    for cell_type in "BT":
        for name, contrast in CONTRASTS.items():
            wanted, found = (
                by_hand(cells[cells.obs["type"] == cell_type], contrast),
                stored(cells, f"{cell_type}, {name}"),
            )
            np.testing.assert_allclose(found[NUMBERS], wanted[NUMBERS], rtol=1e-6)
            assert found[["cell_type", "contrast", "comparison"]].iloc[0].tolist() == [
                cell_type,
                name,
                wanted["comparison"].iloc[0],
            ]
            if name != "any":
                np.testing.assert_allclose(found["log2fc_shrunk"], wanted.discfdr.shrink()["log2fc_shrunk"], atol=1e-6)
    overview = get.overview(cells, KEY)
    assert overview.loc["T, A", ["samples", "reference_samples", "cells", "up"]].tolist() == [6, 6, 120, 6]
    assert overview.loc["T, any", ["samples", "up"]].isna().tolist() == [False, True]
    assert set(cells.uns[KEY]["names"]["T, any"][:6]) == set(cells.var_names[:6])


def test_summed_rows_and_a_bulk_matrix_give_the_same(cells):
    cells = cells[cells.obs["type"] == "T"].copy()
    counts, samples = get.counts(cells, SAMPLE), get.samples(cells, SAMPLE)
    bulk, depths = anndata.AnnData(counts.T.to_numpy(), samples, cells.var), counts[6:].sum()
    wanted = by_hand(cells, CONTRASTS["A"], size_factors=depths, min_log2fc=0.5)
    for adata, sample_key in ((cells, SAMPLE), (bulk, SAMPLE), (bulk, None)):
        tl.regression(adata, DESIGN, CONTRASTS["A"], sample_key=sample_key, size_factors=depths, min_log2fc=0.5)
        np.testing.assert_allclose(stored(adata, "all")[NUMBERS], wanted[NUMBERS], rtol=1e-6)


def test_a_mask_leaves_the_pvalues_as_they_are(cells):
    whole = stored(tl.regression(cells, DESIGN, "sex", sample_key=SAMPLE, copy=True), "all")
    tl.regression(cells, DESIGN, "sex", sample_key=SAMPLE, mask_var=np.arange(80) % 2 == 0, corr_method="wstorey")
    masked = get.results(cells, KEY).set_index("names")
    pd.testing.assert_series_equal(masked["pvalue"], whole["pvalue"][masked.index])
    assert len(masked) == 40


def test_a_contrast_that_fails_in_a_type_is_skipped_with_the_reason(cells):
    cells = cells[~cells.obs.eval("type == 'B' and drug == 'A'")].copy()
    cells.obs.loc[cells.obs_names[-3:], "type"] = "rare"
    with pytest.warns(discfdr.DesignWarning, match=r"4 of 9 comparisons.*'B, A' \(a level without samples\)"):
        tl.regression(cells, DESIGN, CONTRASTS, sample_key=SAMPLE, by="type", min_cells=2)
    assert get.overview(cells, KEY)["skipped"]["rare, sex"] == "no sample with min_cells"
    sheet = cells.uns[KEY]["sheet"]
    assert set(sheet) == {"n_cells", "used", "type", "donor", "drug", "sex"}
    assert sheet.groupby("type", observed=True)["used"].agg(["size", "sum"]).to_numpy().tolist() == [
        [12, 12],
        [18, 18],
        [3, 0],
    ]


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
@pytest.mark.parametrize("by", ["type", None])
def test_the_entry_survives_a_file(cells, tmp_path, kind, by):
    tl.regression(cells, DESIGN, CONTRASTS, sample_key=SAMPLE, by=by)
    getattr(cells, f"write_{kind}")(path := tmp_path / f"cells.{kind}")
    again = getattr(anndata, f"read_{kind}")(path)
    for read in (get.results, get.overview, lambda adata, key: adata.uns[key]["sheet"]):
        pd.testing.assert_frame_equal(
            read(again, KEY), read(cells, KEY), check_categorical=False, check_dtype=False, check_index_type=False
        )
    assert len(sc.get.rank_genes_groups_df(again, again.uns[KEY]["names"].dtype.names[0], key=KEY)) == 80


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        ("~ drug", {"sample_key": "donor"}, r"'drug' varies within the sample 'd0'.*sample_key=\['donor', 'drug'\]"),
        ("~ drug + reads", {"sample_key": SAMPLE}, "'reads' varies within"),
        ("~ drug + batch", {"sample_key": SAMPLE, "by": "type"}, "no column 'batch'"),
        ("~ drug", {}, "look like single cells"),
        ("~ drug", {"sample_key": SAMPLE, "groups": ["T"]}, "Pass their column as by="),
    ],
)
def test_a_bad_call_names_the_remedy_and_changes_nothing(cells, design, options, message):
    with pytest.raises(ValueError, match=message):
        tl.regression(cells, design, "drug", **options)
    assert not cells.uns


def test_the_sheet_has_what_describes_whole_samples(cells):
    cells.obs.loc["0", "donor"] = None
    with pytest.warns(discfdr.DesignWarning, match="no label"):
        samples, counts = get.samples(cells, SAMPLE), get.counts(cells, SAMPLE)
    assert list(samples.index) == list(counts.columns)
    assert list(samples) == ["donor", "drug", "sex", "n_cells"]
    assert samples.loc["d0_none"].tolist() == ["d0", "none", "f", 39]
    cells.obs["n_obs_aggregated"] = 3
    assert get.samples(cells[1:], "sex")["n_cells"].tolist() == [3 * 359, 3 * 360]
