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


def test_every_law_is_stored_and_documented():
    stored = pd.concat(pd.read_csv(folder / "table.csv")["support"].dropna() for folder in FORMATS)
    page = (Path(__file__).parents[1] / "docs" / "formats.md").read_text(encoding="utf-8")
    documented = re.findall(r"(?m)^\| `(\w+\(.*?\))` \|", page)
    for texts in (stored, documented):
        assert {text.partition("(")[0] for text in texts} == set(SYNTAXES)
    assert [parse([text])[0].texts() for text in documented if "approximate" not in text] == [
        [text] for text in documented if "approximate" not in text
    ]
