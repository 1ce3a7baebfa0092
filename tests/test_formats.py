"""What a release has stored opens in this one, and adjusts to the same values. The files are never rewritten."""

import re
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import discfdr
from discfdr._nulls.parsing import SYNTAXES, parse

FORMATS = sorted(path for path in (Path(__file__).parent / "formats").iterdir() if path.name[0].isdigit())
every_format = pytest.mark.parametrize("folder", FORMATS, ids=lambda path: path.name)


def assert_adjusts_alike(stored, prefix="", **options):
    options["prefix"] = prefix
    columns = [*options.get("by", []), prefix + "pvalue", prefix + "support"]
    again = stored[columns].discfdr.pi0(**options).discfdr.adjust(**options)
    for name in ("pi0", "padj", "reject"):
        np.testing.assert_allclose(again[prefix + name].astype(float), stored[prefix + name].astype(float), rtol=1e-10)


@every_format
@pytest.mark.parametrize(("name", "read"), [("table.csv", pd.read_csv), ("table.parquet", pd.read_parquet)])
def test_tables(folder, name, read):
    stored = read(folder / name)
    assert_adjusts_alike(stored)
    again = stored.discfdr.adjust("dbl", suffix="_dbl").discfdr.midp()
    np.testing.assert_allclose(again[["padj_dbl", "midp"]], stored[["padj_dbl", "midp"]], rtol=1e-10)
    discrete = stored.dropna(subset="pvalue").query("not support.str.match('uniform|approximate')")
    np.testing.assert_allclose([points[0] for points in discrete.discfdr.supports()], discrete["min_pvalue"], 1e-10)


@every_format
def test_anndata(folder):
    cells = anndata.read_h5ad(folder / "cells.h5ad")
    for prefix in ("", "strata_"):
        assert_adjusts_alike(cells.var, prefix, untestable="drop")
    for key in ("discfdr", "pseudobulk"):
        results = discfdr.get.results(cells, key)
        assert_adjusts_alike(results, by=["group"], untestable="drop")
        assert list(results.discfdr.summary().index) == ["B", "CD4+/CD25 T Reg", "NK"]
        assert sc.get.rank_genes_groups_df(cells, None, key=key)["pvals_adj"].tolist() == results["padj"].tolist()


def test_an_entry_that_was_cut_keeps_all_results():
    cells = anndata.read_h5ad(FORMATS[1] / "cells.h5ad")
    assert_adjusts_alike(discfdr.get.results(cells, "cut"), by=["group"], untestable="drop")
    assert len(sc.get.rank_genes_groups_df(cells, "B", key="cut")["pct_nz_group"]) == 4


def test_a_study_of_conditions_and_ranks_of_negative_values():
    cells = anndata.read_h5ad(FORMATS[2] / "cells.h5ad")
    results = discfdr.get.results(cells, "discfdr_conditions")
    again = results.discfdr.adjust("wstorey", by="group", covariate="coverage")
    np.testing.assert_allclose(again["padj"], results["padj"], rtol=1e-10)
    assert discfdr.get.overview(cells, "discfdr_conditions").loc["NK"].iloc[:4].tolist() == [2, 2, 10, 10]
    assert discfdr.get.overview(cells, "signed")["up"].sum() > 0


def test_markers_with_a_dominant_gene_and_a_study_with_covariates():
    study = anndata.read_h5ad(FORMATS[3] / "study.h5ad")
    assert "gene0" in study.uns["discfdr"]["dominant"]
    assert study.var.loc["gene0", "dominant"]
    assert_adjusts_alike(study.var, "fitted_", untestable="drop")
    for key in ("discfdr", "discfdr_conditions"):
        assert_adjusts_alike(results := discfdr.get.results(study, key), by=["group"], untestable="drop")
    assert set(results.query("group == 'T' and log2fc_low > 1")["names"]) == {"gene1", "gene2", "gene3"}
    assert (
        results.discfdr.summary()["shift"].tolist() == results.groupby("group", observed=True)["shift"].first().tolist()
    )

    discfdr.tl.compare_groups(study, "type", "B", "NK")
    discfdr.tl.compare_groups(study, "type", "B", "NK", prefix="fitted_")
    assert list(study.var.filter(like="fitted_")) == ["fitted_" + name for name in study.var.columns[:8]]
    assert study.var.shape[1] == 16


def test_contrasts_in_each_type_and_the_columns_for_ranking():
    study = anndata.read_h5ad(FORMATS[0].with_name("1-0.5.0a") / "regression.h5ad")
    assert_adjusts_alike(results := discfdr.get.results(study, "discfdr_regression"), by=["group"], untestable="drop")
    assert set(results.query("group == 'T, treated' and log2fc_shrunk > 1")["names"]) == {"gene1", "gene2", "gene3"}
    assert results.query("contrast == 'treated'")["comparison"].unique().tolist() == ["treated: yes vs no"]
    assert study.uns["discfdr_regression"]["sheet"]["used"].sum() == 4 * 16
    assert {"log2fc_se", "statistic", "comparison"} <= set(study.var)
    discfdr.tl.compare_groups(study, "type", "B", "NK")
    assert study.var.shape[1] == 8


def test_shares_of_cell_types():
    stored = pd.read_csv(FORMATS[3] / "shares.csv", index_col=0)
    assert stored["baseline"].dtype == bool
    np.testing.assert_allclose(stored[["pvalue", "support"]].discfdr.adjust()["padj"], stored["padj"], rtol=1e-10)


def test_every_law_is_stored_and_documented():
    stored = pd.concat(pd.read_csv(folder / "table.csv")["support"].dropna() for folder in FORMATS)
    page = (Path(__file__).parents[1] / "docs" / "formats.md").read_text(encoding="utf-8")
    documented = re.findall(r"(?m)^\| `(\w+\(.*?\))` \|", page)
    for texts in (stored, documented):
        assert {text.partition("(")[0] for text in texts} == set(SYNTAXES)
    assert [parse([text])[0].texts() for text in documented if "approximate" not in text] == [
        [text] for text in documented if "approximate" not in text
    ]


ODD_NUMBERS = ["0", "1", "2", "-1", "0.5", "1e-320", "1e-300", "1e-15", "1e15", "1e300", "1e999", "999", "9" * 19]


@pytest.mark.parametrize("distribution", sorted(set(SYNTAXES) - {"uniform", "approximate"}))
def test_a_changed_text_gives_a_support_or_the_error_for_damage(distribution):
    rng, stored = (
        np.random.default_rng(0),
        pd.concat(pd.read_csv(folder / "table.csv")["support"] for folder in FORMATS),
    )
    texts, n_sound = (
        [text for text in stored.dropna().unique() if text.startswith(distribution + "(") and len(text) < 300],
        0,
    )
    for _ in range(300):
        parts = re.split(r"(?<=[=,/])([0-9][-+.e0-9]*)", str(rng.choice(texts)))
        for at in 1 + 2 * rng.integers(len(parts) // 2, size=rng.integers(1, 3)):
            parts[at] = rng.choice([*ODD_NUMBERS, "", f"{parts[at]},1", f"{parts[at]}/1"])
        try:
            (points,) = pd.DataFrame({"pvalue": [1.0], "support": "".join(parts)}).discfdr.supports()
        except ValueError as error:
            assert "is damaged" in str(error), parts  # noqa: PT017 (either outcome is right)
        else:
            assert points[0] >= 0, parts
            assert points[-1] == 1, parts
            assert (np.diff(points) > 0).all(), parts
            n_sound += 1
    assert n_sound > 0


@pytest.mark.parametrize(
    "text",
    [
        "nbmixture(n=@0 weight=@1 share=@0.5 size_a=@1 size_b=@1 phi=1,1,1,1 less)",
        "bbmixture(reads_a=@1 reads_b=@1 pairs_a=@0 pairs_b=@0 n=@0 weight=@1 rho=0,0,0,0 less)",
        "cmh(N=@2 K=@1 n=@1 less)",
        "ranksum(n=@1 ties=@2 less)",
    ],
)
def test_a_text_with_endless_blocks_is_refused(text):
    text = re.sub(r"@([0-9.]+)", lambda match: ",".join([match[1]] * 400_000), text)
    with pytest.raises(ValueError, match="is damaged: it has more than 20,000 blocks"):
        pd.DataFrame({"pvalue": [1.0], "support": text}).discfdr.pi0()
