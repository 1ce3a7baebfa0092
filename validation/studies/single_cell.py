"""Random groups of cells and real cell types in pbmc3k, beside scanpy's tests."""

import warnings
from collections.abc import Iterator
from importlib.metadata import version

import anndata
import numpy as np
import pandas as pd

import discfdr
from validation import inputs, measure, page

NEEDS = {"data", "scanpy"}
SIZES = [15, 50, 200]
DRAWS = 600
SCANPY_DRAWS = 60
OURS = "discfdr"
SCANPY: measure.Calls = {
    "t-test": {"method": "t-test"},
    "Wilcoxon": {"method": "wilcoxon"},
    "Wilcoxon, tie-corrected": {"method": "wilcoxon", "tie_correct": True},
}


def read_cells() -> anndata.AnnData:
    import scanpy

    cells = anndata.read_h5ad(inputs.shared("data/pbmc3k.h5ad"))
    scanpy.pp.filter_genes(cells, min_cells=3)
    scanpy.pp.normalize_total(cells, target_sum=1e4)
    scanpy.pp.log1p(cells)
    return cells


def _discoveries(cells: anndata.AnnData, method: str, key: str, groups: list[str]) -> pd.DataFrame:
    import scanpy

    if method == OURS:
        discfdr.tl.rank_genes_groups(cells, key, groups=groups, key_added="ranked")
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.PerformanceWarning)  # scanpy adds its columns one by one
            scanpy.tl.rank_genes_groups(cells, key, groups=groups, key_added="ranked", **SCANPY[method])
    found = (pd.DataFrame(cells.uns.pop("ranked")["pvals_adj"]) <= measure.ALPHA).sum()
    return pd.DataFrame({"method": method, "group": found.index, "discoveries": found.to_numpy()})


def run_random(cells: anndata.AnnData, method: str, size: int, draws: int) -> Iterator[pd.DataFrame]:
    """Each shuffle is cut into as many groups as fit, since scanpy then ranks the cells once for all of them."""
    rng, per_shuffle = np.random.default_rng(size), cells.n_obs // size
    for start in range(0, draws, per_shuffle):
        n_groups = min(per_shuffle, draws - start)
        labels = rng.permutation(cells.n_obs) // size
        cells.obs["random"] = pd.Categorical(np.where(labels < n_groups, labels.astype(str), "others"))
        yield _discoveries(cells, method, "random", list(map(str, range(n_groups)))).assign(real=False, cells=size)


def run(fraction: float) -> pd.DataFrame:
    cells, results = read_cells(), []
    types = cells.obs["cell_type"].value_counts()
    for method in [OURS, *SCANPY]:
        real = _discoveries(cells, method, "cell_type", list(types.index))
        results.append(real.assign(real=True, cells=types[real["group"]].to_numpy()))
        for size in SIZES:
            draws = measure.share_of(DRAWS if method == OURS else SCANPY_DRAWS, fraction)
            results.extend(run_random(cells, method, size, draws))
    return pd.concat(results).assign(genes=cells.n_vars)


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    random = results.query("not real").assign(found=lambda frame: frame["discoveries"] > 0)
    found = measure.means(random, "found", ["method", "cells"])
    genes = measure.means(random, "discoveries", ["method", "cells"])["mean"]
    texts = page.estimates(found) + genes.map(lambda n: f"; {n:,.0f}" if n >= 10 else f"; {n:.2f}")
    real = page.wide(results.query("real").set_index(["group", "cells", "method"])["discoveries"], "method")
    ours, draws = found.loc[OURS], random.groupby("method").size() // len(SIZES)
    liberal = ["t-test", "Wilcoxon, tie-corrected"]
    finding = claim(
        not measure.exceeds(ours).any() and measure.exceeds(found.loc[liberal]).all(),
        f"**In random groups of cells, discfdr finds any gene in {page.span(ours['mean'], '.1%')} of draws.** "
        f"In groups of 15, scanpy's t-test reports {genes['t-test', 15]:,.0f} genes on average, and its "
        f"tie-corrected Wilcoxon test {genes['Wilcoxon, tie-corrected', 15]:,.0f}. ",
    ) + claim(
        not measure.exceeds(found.loc["Wilcoxon"]).any() and (real["Wilcoxon"] < real[OURS]).all(),
        "Its uncorrected Wilcoxon test keeps control too, but finds fewer genes than discfdr in every real type.",
    )
    return page.Section(
        "Shuffled labels in single cells",
        [finding],
        [
            f"`pbmc3k` (10x Genomics; cell types from SeuratData), {results['genes'].iloc[0]:,} genes seen in at "
            "least 3 cells, log-normalised. Each group is tested against the rest by `tl.rank_genes_groups` with "
            f"its defaults, and by scanpy {version('scanpy')} with BH. In a random group every discovery is false, "
            "so the FDR is the share of draws with any. Each cell has that share; then the mean number of genes. "
            f"discfdr has {draws[OURS]} draws of each size, and scanpy the first {draws['t-test']} of them. Draws "
            "from one shuffle share no cell, which the standard errors ignore.",
            page.table(page.wide(texts, "cells").add_suffix(" cells"), "Random groups"),
            page.table(real.map("{:,}".format), "Genes found in", "Cells"),
            "These tests ask different questions. discfdr's Fisher test compares the share of cells in which a gene "
            "is detected, so it misses a change of level in a gene that all cells express, and it responds to "
            "sequencing depth. The t-test compares means and the Wilcoxon test ranks; both use approximations that "
            "are meant for larger groups and fewer zeros, and scanpy's results are often used as a ranking only. "
            "The real types have no known truth and were clustered from these same counts, so more genes there need "
            "not be more true genes.",
        ],
    )
