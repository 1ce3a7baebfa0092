"""Writes the files of a release that stores something new: python write.py NEW_FOLDER. All data are made up."""

import sys
from pathlib import Path

import anndata
import numpy as np
import pandas as pd

import discfdr
from discfdr import cond

folder = Path(sys.argv[1])
folder.mkdir()
rng = np.random.default_rng(0)
a, b = [f"a{i}" for i in range(4)], [f"b{i}" for i in range(4)]
counts = pd.DataFrame(rng.poisson(np.outer([0.5, 3, 9], [3] * 4 + [1] * 4)), columns=a + b)
groups, blocks = {"a": a, "b": b}, {0: a[:2] + b[:2], 1: a[2:] + b[2:]}
depths = dict(zip(a + b, np.linspace(0.7, 1.4, 8), strict=True))
outside = counts.assign(p=[0.04, 0.2, np.nan], points=[[0.04, 0.2, 1]] * 3)
many = pd.DataFrame(rng.random((2, 2400)) * (rng.random((2, 2400)) < [[0.003], [0.5]])).add_prefix("s")
sheet = pd.DataFrame({"side": list("aaaabbbb"), "age": [31, 45, 52, 60, 38, 41, 57, 66]}, index=a + b)
tests = counts.discfdr
alternatives = ("two-sided", "less", "greater", "central", "blaker", "absdist")
tested = [
    *(tests.fisher("a0", "b0", totals=(40, 55), alternative=alternative) for alternative in alternatives),
    tests.binomial(a, b, p=1 / 3),
    tests.poisson("a0", rate=2.7),
    tests.negbinom(a, b, dispersion=0.1, size_factors=depths),
    tests.negbinom(a, b, dispersion=7.0, size_factors=depths),
    tests.cmh(a, b, totals=(40, 50)),
    tests.wilcoxon(a, b, blocks=blocks),
    tests.wilcoxon(a, b, paired=True),
    *(tests.permutation(groups, blocks=blocks, statistic=name) for name in ("f", "mean", "median")),
    tests.permutation({0: a[:3], 1: b[:3], 2: [a[3], b[3]]}, statistic="mean"),
    (counts / 3).discfdr.permutation(groups, blocks=blocks, max_permutations=12, seed=5),
    outside.discfdr.attach("p", "points"),
    outside.discfdr.attach("p", None),
    tests.negbinom(a, b),
    tests.negbinom(a, b, blocks=blocks),
    tests.negbinom(a, b, blocks=blocks, dispersion=0.2, alternative="less"),
    counts.assign(n=45).discfdr.betabinom(a, b, totals=(["n"] * 4, ["n"] * 4)),
    counts.assign(n=45).discfdr.betabinom(a, b, totals=(45, 45), dispersion=0.1, alternative="greater"),
    counts.assign(n=45).discfdr.betabinom(a, b, totals=(45, 45), blocks=blocks),
    counts.assign(n=45).discfdr.betabinom(a, b, totals=(45, 45), blocks=blocks, dispersion=0.1, alternative="less"),
    (40 * counts).discfdr.negbinom(a, b)[:2],
    (9 * counts).assign(a0=[0, 31, 250]).discfdr.regression(sheet, "~ age + side", ("side", "a", "b"), min_reads=100),
    many.discfdr.wilcoxon(many.columns[:1200], many.columns[1200:]).drop(columns=many.columns),
    many.discfdr.wilcoxon(many.columns[:1200], many.columns[1200:], paired=True).drop(columns=many.columns),
]
table = pd.concat(tested, ignore_index=True).drop(columns=list(outside)).astype({"support": "category"})
table = table.discfdr.pi0().discfdr.adjust().discfdr.adjust("dbl", suffix="_dbl").discfdr.midp()
table.attrs = {}
table.to_csv(folder / "table.csv", index=False)
table.to_parquet(folder / "table.parquet")

types = np.repeat(["B", "CD4+/CD25 T Reg", "NK"], 20)
cells = anndata.AnnData(
    rng.poisson(np.repeat(rng.gamma(0.7, 1, (3, 12)), 20, axis=0)), {"type": types, "donor": np.arange(60) % 4}
)
cells.var_names = [f"gene{i}" for i in range(12)]
discfdr.tl.rank_genes_groups(cells, "type")
discfdr.tl.rank_genes_groups(cells, "type", test="negbinom", sample_key="donor", key_added="pseudobulk")
discfdr.tl.compare_groups(cells, "type", "NK", mask_var=np.arange(12) > 0)
discfdr.tl.compare_groups(cells, "type", "NK", "B", strata="donor", prefix="strata_")
discfdr.tl.rank_genes_groups(cells, "type", test="wilcoxon", match_depth=True, pts=True, n_genes=4, key_added="cut")
cells.obs["treated"] = np.where(cells.obs["donor"] < 2, "yes", "no")
study = {"sample_key": "donor", "by": "type", "corr_method": "wstorey"}
discfdr.tl.compare_conditions(cells, "treated", "yes", "no", **study)
cells.layers["scaled"] = cells.X - cells.X.mean(axis=0)
discfdr.tl.rank_genes_groups(cells, "type", test="wilcoxon", layer="scaled", match_depth=False, key_added="signed")
cells.write_h5ad(folder / "cells.h5ad")

donor, types = np.arange(480) % 8, np.repeat(["B", "NK", "T", "red"], 120)
means = np.tile(rng.gamma(2, 0.4, 60), (480, 1))
means[types == "red", 0] = 40
means[(types == "T") & (donor < 4), 1:4] *= 4
obs = {
    "type": types,
    "donor": donor,
    "treated": np.where(donor < 4, "yes", "no"),
    "age": sheet["age"].to_numpy()[donor],
}
whole = anndata.AnnData(rng.poisson(means).astype(np.int16), obs)
whole.var_names = [f"gene{i}" for i in range(60)]
design, model = {"sample_key": "donor", "by": "type"}, {"test": "regression", "covariates": "age"}
discfdr.tl.markers(whole, "type")
discfdr.tl.compare_groups(whole, "type", "red", match_depth=True, corr_method="wstorey")
discfdr.tl.compare_groups(whole, "treated", "yes", sample_key="donor", prefix="fitted_", **model)
discfdr.tl.compare_conditions(whole, "treated", "yes", "no", **design, **model)
whole.write_h5ad(folder / "study.h5ad", compression="gzip")
discfdr.tl.compare_abundance(whole[rng.random(480) < 0.8], "treated", "yes", "no", **design).to_csv(
    folder / "shares.csv"
)

whole.uns.clear()
whole.var = whole.var[[]]
whole.obs["visit"] = np.arange(480) // 8 % 2
questions = {
    "treated": ("treated", "yes", "no"),
    "either": [cond(treated="yes") - cond(treated="no"), cond(visit=1) - cond(visit=0)],
}
discfdr.tl.regression(whole, "~ treated + visit + (1 | donor)", questions, sample_key=["donor", "visit"], by="type")
discfdr.tl.compare_groups(whole, "treated", "yes", sample_key="donor", **model)
whole.write_h5ad(folder / "regression.h5ad", compression="gzip")
