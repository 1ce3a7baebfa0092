"""Calls that reach every test and container, to show that a change of the code changes no result.

``python tests/recorded.py FILE`` records them if the file does not exist, and else compares with it, bit for bit.
"""

import pickle
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from scipy import sparse

import discfdr
from discfdr import tl

rng = np.random.default_rng(0)
NAMES = [f"s{i}" for i in range(12)]
A, B = NAMES[:6], NAMES[6:]
READS = [f"n{name}" for name in A], [f"n{name}" for name in B]
PAIRS = {k: [A[k], B[k]] for k in range(6)}
BATCHES = {"x": A[:3] + B[:2], "y": A[3:] + B[2:]}
SAMPLES = pd.DataFrame(
    {
        "drug": ["yes"] * 6 + ["no"] * 6,
        "batch": list("xxxyyyxxyyyy"),
        "level": list("abcabcabcabc"),
        "age": rng.normal(50, 10, 12),
        "dose": [0, 1, 5] * 4,
    },
    NAMES,
)


def _means(n_genes, in_group, level):
    folds = np.resize([3, 1 / 3, *[1] * 8], n_genes)[:, None]
    return rng.gamma(8, rng.lognormal(level, 1.5, (n_genes, 1)) * np.where(in_group, folds, 1) / 8)


COUNTS = pd.DataFrame(rng.poisson(_means(200, np.arange(12) < 6, 2)), columns=NAMES).rename(index="g{}".format)
TABLE = COUNTS.join((COUNTS + rng.poisson(20, COUNTS.shape)).add_prefix("n")).assign(phi=rng.uniform(0.05, 0.3, 200))
WITH_GAPS = TABLE.assign(s1=TABLE["s1"].mask(np.arange(200) % 17 == 0))
SETS = {f"set {k}": list(rng.choice(COUNTS.index, 30, replace=False)) for k in range(20)}

OBS = SAMPLES.assign(sample=NAMES).iloc[np.arange(480) % 12].assign(type=rng.choice(list("TBNM"), 480))
OBS = OBS.reset_index(drop=True).rename(index=str)
CELLS = anndata.AnnData(sparse.csr_matrix(rng.poisson(_means(150, OBS["drug"] == "yes", -0.5)).T.astype("f4")), OBS)
LOGGED = anndata.AnnData(np.log1p(CELLS.X.toarray() / CELLS.X.toarray().sum(axis=1, keepdims=True) * 1e3), OBS)
BULK = anndata.AnnData(COUNTS.T.to_numpy(), SAMPLES)
SCALED = anndata.AnnData(rng.normal(size=(12, 60)), SAMPLES)
MASK = np.arange(150) % 3 > 0


def chain(tested):
    return tested.discfdr.pi0().discfdr.adjust()


def groups(adata, **options):
    return tl.compare_groups(adata, "drug", "yes", "no", copy=True, **options).var


def compared_again(**options):
    """As if the first result had come from a file."""
    first = BULK.copy()
    first.var = unnoted(groups(BULK, **options))
    return groups(first, test="poisson")


def entry(tool, adata, *arguments, **options):
    return dict(tool(adata, *arguments, copy=True, **options).uns)


def conditions(**options):
    return entry(tl.compare_conditions, CELLS, "drug", "yes", "no", sample_key="sample", by="type", **options)


def abundance(**options):
    return tl.compare_abundance(CELLS, "drug", "yes", "no", sample_key="sample", by="type", **options)


def on_dask(test):
    import dask.dataframe

    return chain(getattr(dask.dataframe.from_pandas(TABLE, npartitions=3).discfdr, test)("s0", "s6")).compute()


def regression(design, contrast, **options):
    return WITH_GAPS.discfdr.regression(SAMPLES, design, contrast, **options)


def unnoted(frame):
    frame.attrs = {}
    return frame


table, gaps = TABLE.discfdr, WITH_GAPS.discfdr
CALLS = {
    "fisher": lambda: chain(gaps.fisher(A, B)),
    "fisher, totals": lambda: table.fisher("s0", "s6", totals=("ns0", "ns6"), alternative="less", prefix="x_"),
    "cmh": lambda: gaps.cmh(A[:2], B[:2], failures=(READS[0][:2], READS[1][:2])),
    "binomial": lambda: (gaps.binomial("s1", n="ns1", p=0.3), table.mcnemar("s0", "s6")),
    "poisson": lambda: (gaps.poisson(A, B), table.poisson("s0", rate="ns0")),
    "negbinom": lambda: chain(gaps.negbinom(A, B)).discfdr.summary(),
    "negbinom, pairs": lambda: table.negbinom(A, B, blocks=PAIRS, outliers="keep", alternative="greater"),
    "negbinom, dispersion": lambda: (gaps.negbinom(A, B, dispersion="phi"), table.negbinom(A, B, dispersion=0.1)),
    "negbinom, batches": lambda: table.negbinom(A, B, blocks=BATCHES, dispersion=0.1, size_factors=COUNTS.sum()),
    "regression": lambda: chain(regression("~ batch + age + drug", ("drug", "yes", "no"))),
    "regression, factor": lambda: regression("~ drug + level", "level", size_factors="robust"),
    "regression, two levels": lambda: regression("~ drug + dose", ("dose", 5, 0), min_log2fc=0.5),
    "regression, interaction": lambda: regression("~ drug * age", "drug:age", alternative="less", min_reads=30),
    "betabinom": lambda: chain(gaps.betabinom(A, B, totals=READS)),
    "betabinom, batches": lambda: table.betabinom(A, B, failures=READS, blocks=BATCHES, dispersion=0.05),
    "permutation": lambda: gaps.permutation({"a": A, "b": B}, blocks=BATCHES),
    "permutation, three": lambda: table.permutation({"a": A[:3], "b": A[3:], "c": B}, max_permutations=200),
    "wilcoxon": lambda: (gaps.wilcoxon(A, B), table.wilcoxon(A, B, blocks=PAIRS)),
    "wilcoxon, paired": lambda: (gaps.wilcoxon(A, B, paired=True), gaps.sign(A, B)),
    "attach": lambda: (table.attach("phi", None), pd.DataFrame({"p": [0.1], "s": [[0.1, 1]]}).discfdr.attach("p", "s")),
    "enrich": lambda: chain(table.negbinom(A, B)).discfdr.enrich(SETS),
    "enrich, matched": lambda: chain(table.negbinom(A, B)).discfdr.enrich(SETS, match="mean_count"),
    "tested again": lambda: unnoted(chain(table.negbinom(A, B))).discfdr.fisher("s0", "s6"),
    "dask": lambda: (on_dask("fisher"), on_dask("poisson")),
    "cells, fisher": lambda: (groups(CELLS), groups(CELLS, strata="batch", mask_var=MASK)),
    "cells, fisher, matched": lambda: groups(CELLS, match_depth=True, strata="batch", mask_var=MASK),
    "cells, poisson": lambda: groups(CELLS, test="poisson", mask_var=MASK, corr_method="wstorey"),
    "cells, wilcoxon": lambda: (groups(CELLS, test="wilcoxon", exact=False), groups(LOGGED, test="wilcoxon")),
    "markers": lambda: entry(tl.markers, LOGGED, "type", pts=True),
    "rank_genes_groups": lambda: entry(tl.rank_genes_groups, CELLS, "type", reference="T"),
    "sums, negbinom": lambda: groups(CELLS, test="negbinom", sample_key="sample", mask_var=MASK),
    "sums, matched": lambda: groups(LOGGED, test="wilcoxon", sample_key="sample", match_depth=True),
    "bulk, negbinom": lambda: groups(BULK, test="negbinom", strata="batch"),
    "bulk, dispersion": lambda: groups(BULK, test="negbinom", dispersion=0.1, size_factors=COUNTS.sum()),
    "bulk, regression": lambda: groups(BULK, test="regression", strata="batch", covariates=["age", "level"]),
    "bulk, permutation": lambda: groups(BULK, test="permutation", max_permutations=300, seed=3),
    "bulk, wilcoxon": lambda: groups(BULK, test="wilcoxon", strata="level", size_factors="total"),
    "compared again": lambda: (
        compared_again(test="negbinom", corr_method="wstorey"),
        compared_again(test="regression"),
    ),
    "scaled": lambda: groups(SCALED, test="wilcoxon", match_depth=False),
    "conditions": lambda: conditions(pts=True, min_cells=7),
    "conditions, regression": lambda: conditions(test="regression", covariates="age", mask_var=MASK, min_reads=5),
    "conditions, permutation": lambda: conditions(test="permutation", strata="batch", match_depth=True),
    "abundance": lambda: (abundance(), abundance(baseline=["T"], strata="batch"), abundance(dispersion=0.01)),
}


def bits(value):
    """What compares equal only if the values, their types and their order are the same."""
    if isinstance(value, pd.DataFrame):
        return bits([value.index.to_numpy(), value.attrs, *((k, str(x.dtype), x.to_numpy()) for k, x in value.items())])
    if isinstance(value, np.ndarray):
        return repr(value.tolist()) if value.dtype.hasobject else (str(value.dtype), value.tobytes())
    if isinstance(value, Mapping):
        return bits(list(value.items()))
    return [bits(item) for item in value] if isinstance(value, list | tuple) else repr(value)


def record(call):
    with warnings.catch_warnings(record=True, action="always") as given:
        result = call()
    return bits(result), [x.category.__name__ for x in given if issubclass(x.category, discfdr.DiscfdrWarning)]


if __name__ == "__main__":
    discfdr.settings.progress = False
    path, results = Path(sys.argv[1]), {name: record(call) for name, call in CALLS.items()}
    if not path.exists():
        path.write_bytes(pickle.dumps(results))
    changed = [name for name, before in pickle.loads(path.read_bytes()).items() if results[name] != before]
    print(f"{len(changed)} of {len(results)} results differ", *changed, sep="\n")
    sys.exit(bool(changed))
