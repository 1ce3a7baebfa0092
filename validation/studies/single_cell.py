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
DRAWS = 150
SCANPY_DRAWS = 60
OURS: measure.Calls = {
    f"{test}{', matched' * matched}": {"test": test, "match_depth": matched}
    for matched in (False, True)
    for test in ("fisher", "wilcoxon")
}
SCANPY: measure.Calls = {
    "scanpy t-test": {"method": "t-test"},
    "scanpy Wilcoxon": {"method": "wilcoxon"},
    "scanpy Wilcoxon, tie-corrected": {"method": "wilcoxon", "tie_correct": True},
}


def log_normalised(cells: anndata.AnnData) -> anndata.AnnData:
    import scanpy

    scanpy.pp.normalize_total(cells, target_sum=1e4)
    scanpy.pp.log1p(cells)
    return cells


def read_cells() -> anndata.AnnData:
    cells = anndata.read_h5ad(inputs.shared("data/pbmc3k.h5ad"))
    return log_normalised(cells[:, cells.X.getnnz(axis=0) >= 3].copy())


def rejected(cells: anndata.AnnData, method: str, key: str, groups: list[str]) -> dict[str, np.ndarray]:
    """The names of each group's discoveries."""
    import scanpy

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.PerformanceWarning)  # scanpy adds its columns one by one
        warnings.simplefilter("ignore", discfdr.Pi0Warning)  # unequal depth sets it off
        tool = discfdr.tl.rank_genes_groups if method in OURS else scanpy.tl.rank_genes_groups
        tool(cells, key, groups=groups, key_added="ranked", **{**OURS, **SCANPY}[method])
    entry = cells.uns.pop("ranked")
    return {group: entry["names"][group][entry["pvals_adj"][group] <= measure.ALPHA] for group in groups}


def _discoveries(cells: anndata.AnnData, method: str, key: str, groups: list[str]) -> pd.DataFrame:
    found = rejected(cells, method, key, groups)
    return pd.DataFrame({"method": method, "group": groups, "discoveries": map(len, found.values())})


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
    for method in [*OURS, *SCANPY]:
        real = _discoveries(cells, method, "cell_type", list(types.index))
        results.append(real.assign(real=True, cells=types[real["group"]].to_numpy()))
        for size in [] if "matched" in method else SIZES:
            draws = measure.share_of(DRAWS if method in OURS else SCANPY_DRAWS, fraction)
            results.extend(run_random(cells, method, size, draws))
    return pd.concat(results).assign(genes=cells.n_vars)


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    random = results.query("not real").assign(found=lambda frame: frame["discoveries"] > 0)
    found = measure.means(random, "found", ["method", "cells"])
    genes = measure.means(random, "discoveries", ["method", "cells"])["mean"]
    real = page.wide(results.query("real").set_index(["group", "cells", "method"])["discoveries"], "method")
    ours, draws = found.loc[["fisher", "wilcoxon"]], random.groupby("method").size() // len(SIZES)
    liberal = ["scanpy t-test", "scanpy Wilcoxon, tie-corrected"]
    finding = claim(
        not measure.exceeds(ours).any() and measure.exceeds(found.loc[liberal]).all(),
        f"**In random groups of cells, discfdr finds any gene in {page.span(ours['mean'], '.1%')} of draws.** "
        f"In groups of 15, scanpy's t-test reports {genes[liberal[0], 15]:,.0f} genes on average, and its "
        f"tie-corrected Wilcoxon test {genes[liberal[1], 15]:,.0f}. ",
    ) + claim(
        not measure.exceeds(found.loc["scanpy Wilcoxon"]).any() and (real["scanpy Wilcoxon"] < real["wilcoxon"]).all(),
        "Its default Wilcoxon test keeps control too, but finds fewer genes than ours, unmatched, in every real type.",
    )
    shares = page.wide(found["mean"].map("{:.1%}".format), "cells").add_prefix("Any gene, ")
    numbers = page.wide(genes.map(lambda n: f"{n:,.0f}" if n >= 10 else f"{n:.2f}"), "cells").add_prefix("Genes, ")
    return page.Section(
        "Shuffled labels in single cells",
        [finding],
        [
            f"`pbmc3k` (10x Genomics; cell types from SeuratData), {results['genes'].iloc[0]:,} genes seen in at "
            "least 3 cells, log-normalised. Each group is tested against the rest by `tl.rank_genes_groups` with "
            f"the default chain, and by scanpy {version('scanpy')} with BH. In a random group every discovery is "
            "false, so the FDR is the share of draws with any. The table has that share and the mean number of "
            f"genes, for groups of {', '.join(map(str, SIZES))} cells. discfdr has {draws['fisher']} draws of each "
            f"size, for a standard error of about {ours['sem'].mean():.1%}, and scanpy the first {draws[liberal[0]]}.",
            page.table(shares.join(numbers), "Test"),
            page.table(real.map("{:,}".format), "Genes found in", "Cells"),
            'These tests ask different questions. `"fisher"` compares the share of cells in which a gene is '
            "detected, the t-test compares means, and Wilcoxon's test ranks. scanpy's two use approximations that "
            "are meant for larger groups and fewer zeros, and its results are often used as a ranking only. The "
            "real types have no known truth, differ in depth and were clustered from these same counts, so more "
            "genes there need not be more true genes.",
        ],
    )
