"""Reactome's pathways in random lists of genes, and in the markers of real cell types."""

import anndata
import numpy as np
import pandas as pd

import discfdr
from validation import inputs, measure, page

NEEDS = {"data"}
LISTS = 400
AIM = 0.07
UNIFORM, WEIGHTED = "20 genes, all equally likely", "300 genes, in proportion to their detection"


def read_pathways() -> pd.DataFrame:
    return discfdr.io.read_gmt(inputs.shared("data/original/ReactomePathways_2023-03-06.gmt"))


def top_markers() -> tuple[pd.DataFrame, pd.Series]:
    """With each type's first 20 marked as ``top``; and the number of cells with each gene."""
    cells = anndata.read_h5ad(inputs.shared("data/pbmc3k.h5ad"))
    discfdr.tl.rank_genes_groups(cells, "cell_type", match_depth=True)
    markers = discfdr.get.results(cells)
    n_cells = pd.Series(cells.X.getnnz(axis=0), cells.var_names)
    return markers.assign(top=markers.groupby("group", observed=True).cumcount() < 20), n_cells


def random_lists(n_cells: pd.Series, kind: str, seeds: range) -> pd.DataFrame:
    n_cells, lists = n_cells[n_cells > 0], {}
    size, chances = (20, None) if kind == UNIFORM else (300, n_cells / n_cells.sum())
    for seed in seeds:
        drawn = np.random.default_rng(seed).choice(len(n_cells), size, replace=False, p=chances)
        lists[seed] = pd.DataFrame({"reject": np.isin(np.arange(len(n_cells)), drawn)}, n_cells.index)
    return pd.concat(lists, names=["list", "gene"])


def false_pathways(sets: pd.DataFrame, n_cells: pd.Series, kind: str, seeds: range) -> pd.DataFrame:
    """Methods by lists."""
    lists = random_lists(n_cells, kind, seeds).discfdr
    tested = lists.enrich(sets, names="gene", by="list")
    adjusted = {"enrich, BHH": tested.discfdr.adjust(by="list")}
    if kind == UNIFORM:
        adjusted["Only the sets with a hit, BH"] = tested.query("hits > 0").discfdr.adjust("bh", by="list")
    else:
        adjusted["enrich with match, BHH"] = lists.enrich(sets, names="gene", by="list", match=n_cells).discfdr.adjust(
            by="list"
        )
    found = {
        name: frame.groupby("list")["reject"].sum().reindex(seeds, fill_value=0) for name, frame in adjusted.items()
    }
    return pd.concat(found, names=["method", "list"]).rename("pathways").reset_index().assign(kind=kind)


def run(fraction: float) -> pd.DataFrame:
    sets, (markers, n_cells), results = read_pathways(), top_markers(), []
    for kind, n_lists in ((UNIFORM, LISTS), (WEIGHTED, LISTS // 2)):
        seeds = range(measure.share_of(n_lists, fraction))
        results += [false_pathways(sets, n_cells, kind, seeds[start : start + 20]) for start in seeds[::20]]
    real = markers.discfdr.enrich(sets, selected="top", by="group").discfdr.compare(["bh", "bhh", "dby"], by="group")
    return pd.concat([*results, real.groupby("method")["discoveries"].sum().reset_index()])


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    random = results.dropna(subset="kind").groupby(["kind", "method"], sort=False)["pathways"]
    share, real = random.agg(lambda n: (n > 0).mean()), results.dropna(subset="discoveries").set_index("method")
    ours, real = (
        share[[(UNIFORM, "enrich, BHH"), (WEIGHTED, "enrich with match, BHH")]],
        real["discoveries"].astype(int),
    )
    table = {
        "Lists": random.size(),
        "With a discovery": share.map("{:.1%}".format),
        "Mean number": random.mean().round(2),
    }
    finding = claim(
        ours.max() <= AIM,
        f"**`enrich` finds a pathway in {page.span(ours, '.1%')} of random lists**, if lists that favour "
        f"well-expressed genes get `match=`. Without it they have {random.mean()[WEIGHTED, 'enrich, BHH']:.0f} false "
        "pathways on average.",
    )
    return page.Section(
        "Pathways",
        [finding],
        [
            "Random lists of the genes detected in `pbmc3k`, against Reactome, with `adjust()` and no π₀. Every "
            "discovery is false. `match` is the number of cells with the gene. Many tools adjust only the sets that "
            "have a hit, which the second row imitates.",
            page.table(pd.DataFrame(table), "Random lists", "Method"),
            f"For the top 20 markers of each of the nine types, BH finds {real['bh']} pathways in all and BHH "
            f'{real["bhh"]}. `"dby"`, whose proof allows for the overlap of sets, finds {real["dby"]}.',
        ],
    )
