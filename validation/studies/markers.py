"""`tl.markers` where a few genes dominate the reads, at the ends of size and depth, and on cells of several donors."""

import warnings
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import anndata
import numpy as np
import pandas as pd
from scipy import sparse

import discfdr
from validation import inputs, measure, page
from validation.studies import depth

NEEDS = {"data"}
DRAWS, SMALL_GROUP_DRAWS = 4, 12
MOST_FALSE, MOST_FALSE_OF_MANY, FIRST = 5, 50, 20
MOST_LISTS, LEVEL = 0.1, 0.01
IMMUNOGLOBULINS = "60 immunoglobulin genes with 50% of the reads"
DOMINANT = {
    "3 globins with 40% of the reads": (3, 0.4),
    "13 mitochondrial genes with 20% of the reads": (13, 0.2),
    IMMUNOGLOBULINS: (60, 0.5),
}
PANEL, RED_CELLS = "A panel of 313 genes, whose three strongest fall to a quarter", "50 red cells with only 3 globins"
KNOWN = {
    "B": ["MS4A1", "CD79A"],
    "NK": ["NKG7", "GNLY"],
    "DC": ["FCER1A"],
    "CD14+ Mono": ["LYZ"],
    "Memory CD4 T": ["CD3D"],
}
CALLS = {
    "`tl.markers`": {"test": "wilcoxon", "alternative": "greater"},
    "`wilcoxon`, two-sided": {"test": "wilcoxon"},
    "`fisher`": {"test": "fisher"},
    '`wilcoxon`, `size_factors="total"`': {"test": "wilcoxon", "size_factors": "total"},
}
MARKERS, TWO_SIDED, FISHER, WITH_TOTALS = CALLS
# Each data set's columns of donors and of conditions.
DONORS = {
    "kang_2donors": ("donor", "condition"),
    "pig_airway": ("pig", "genotype"),
    "glioblastoma_5patients": ("patient", "condition"),
}
SHARES_OF_DONORS, DONOR_DRAWS = [0.5, 0.6, 0.7, 0.8], 20
PLAIN, STRATIFIED = "No strata", '`strata="donor"`'


def cells_of(counts: object, group: np.ndarray, **obs: np.ndarray) -> anndata.AnnData:
    labels = pd.DataFrame({"group": pd.Categorical(group.astype(str)), **obs}).rename(index=str)
    return anndata.AnnData(sparse.csr_matrix(counts), labels)


def results_of(cells: anndata.AnnData, method: str, **options: object) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=discfdr.DiscfdrWarning):
        discfdr.tl.rank_genes_groups(cells, "group", match_depth=True, **CALLS[method], **options)
    return discfdr.get.results(cells)


def with_dominant(counts: sparse.csr_matrix, n_genes: int, share: float, rng: np.random.Generator) -> anndata.AnnData:
    """In half of the cells, new genes take this share of the reads. They come first."""
    in_group, totals = rng.permutation(counts.shape[0]) % 2 == 0, np.asarray(counts.sum(axis=1)).ravel()
    weights = rng.dirichlet(np.full(n_genes, 2))
    added = rng.poisson(np.outer(totals * share * in_group, weights))
    others = depth.thinned(counts, in_group * share, np.ones(counts.shape[1]), rng)
    return cells_of(sparse.hstack([added, others]), in_group)


def panel(rng: np.random.Generator) -> anndata.AnnData:
    shares, in_group = np.sort(rng.lognormal(0, 1.5, 313))[::-1], np.arange(2000) % 2 == 0
    means = np.outer(rng.lognormal(np.log(200), 0.4, len(in_group)), shares / shares.sum())
    means[~in_group, :3] /= 4
    return cells_of(rng.poisson(rng.gamma(5, means / 5)), in_group)


def red_cells(counts: sparse.csr_matrix, rng: np.random.Generator) -> anndata.AnnData:
    matrix = sparse.block_diag([rng.poisson(600, (50, 3)), counts])
    return cells_of(matrix, np.arange(matrix.shape[0]) < 50)


def _dominant(draws: int) -> Iterator[dict[str, object]]:
    types, rng = depth.read_types(), np.random.default_rng(0)
    for draw in range(draws):
        counts = types[draw % len(types)]
        cases = {name: (with_dominant(counts, *shape, rng), shape[0]) for name, shape in DOMINANT.items()}
        cases |= {PANEL: (panel(rng), 3), RED_CELLS: (red_cells(counts, rng), 3)}
        for name, (cells, n_dominant) in cases.items():
            for method in CALLS:
                # Against red cells every gene is a marker of the others, so only the red cells' own are counted.
                found = results_of(cells, method, **{"groups": ["True"]} if name == RED_CELLS else {}).query("reject")
                is_true = found["names"].astype(int) < n_dominant
                n_false = found["names"][~is_true & ((found["log2fc"] > 0) | (name != RED_CELLS))].nunique()
                share_found = found["names"][is_true].nunique() / n_dominant
                yield {"part": "dominant", "design": name, "method": method, "false": n_false, "power": share_found}


class Extreme(NamedTuple):
    n_cells: int
    """Of a side."""
    reads: float
    fold: float
    spread: float
    n_genes: int
    n_strata: int = 1
    draws: int = 2


EXTREMES = {
    "50,000 cells a side, 30 reads a cell, threefold depth": Extreme(50_000, 30, 3, 0.4, 300),
    "50,000 cells a side, 30,000 reads, narrow depths": Extreme(50_000, 30_000, 1.1, 0.03, 100),
    "300 strata of 3 against 3 cells, twofold depth": Extreme(900, 200, 2, 0.4, 300, 300, 6),
}


def null_cells(design: Extreme, rng: np.random.Generator) -> anndata.AnnData:
    cell, shares = np.arange(2 * design.n_cells), rng.lognormal(0, 1.5, design.n_genes)
    is_deep = cell < design.n_cells
    depths = rng.lognormal(np.log(design.reads), design.spread, len(cell)) * np.where(is_deep, design.fold, 1)
    levels = rng.gamma(10, shares / shares.sum() / 10, (len(cell), design.n_genes))
    return cells_of(rng.poisson(levels * depths[:, None]), is_deep, stratum=cell % design.n_strata)


def _null_scores(results: pd.DataFrame, design: str, method: str) -> Iterator[dict[str, object]]:
    for _, own in results.query("min_pvalue < 1").groupby("group", observed=True):
        small = (own["pvalue"] <= LEVEL).mean()
        yield {"part": "null", "design": design, "method": method, "false": own["reject"].sum(), "small": small}


def _nulls(fraction: float) -> Iterator[dict[str, object]]:
    rng, counts = np.random.default_rng(1), depth.read_types()[0]
    for name, design in EXTREMES.items():
        for _ in range(measure.share_of(design.draws, fraction)):
            cells = null_cells(design, rng)
            for method in (MARKERS, TWO_SIDED):
                yield from _null_scores(results_of(cells, method, strata="stratum"), name, method)
    sizes = [3, 5, 8, 15]
    for _ in range(measure.share_of(SMALL_GROUP_DRAWS, fraction)):
        group = rng.permutation(np.repeat([*sizes, 0], [*sizes, counts.shape[0] - sum(sizes)]))
        # Half of the small groups are shallower than the rest.
        kept = depth.thinned(
            counts[:, ::3], np.isin(group, rng.choice(sizes, 2, False)) * 0.5, np.ones(counts.shape[1]), rng
        )
        for method in (MARKERS, TWO_SIDED):
            results = results_of(cells_of(kept, group), method, groups=sizes)
            yield from _null_scores(results, "Groups of 3 to 15 real cells", method)


def _known() -> Iterator[dict[str, object]]:
    cells = anndata.read_h5ad(inputs.shared("data/pbmc3k.h5ad"))
    discfdr.tl.markers(cells, "cell_type", groups=list(KNOWN))
    entry = cells.uns["discfdr"]
    for group, genes in KNOWN.items():
        for gene in genes:
            place = list(entry["names"][group]).index(gene) + 1
            yield {"part": "known", "design": gene, "place": place, "dominant": len(entry["dominant"])}


def _markers_and_warning(cells: anndata.AnnData, groupby: str, **options: object) -> tuple[int, bool]:
    """The number of genes that mark a group, and whether the call says that its sides differ in their donors."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        discfdr.tl.markers(cells, groupby, **options)
    warns = any("unlike their reference" in str(warning.message) for warning in caught)
    return discfdr.get.results(cells).query("reject")["names"].nunique(), warns


def _alike_but_for_donors() -> Iterator[tuple[str, anndata.AnnData]]:
    """The cells of each data set's commonest type, in one condition."""
    for name, (donor, condition) in DONORS.items():
        cells = anndata.read_h5ad(inputs.shared(f"data/{name}.h5ad"))
        kinds = cells.obs.groupby([key for key in ("cell_type", condition) if key in cells.obs], observed=True).ngroup()
        cells = cells[kinds == kinds.mode()[0]]
        yield name, cells_of(cells.X, np.zeros(cells.n_obs), donor=pd.factorize(cells.obs[donor])[0])


def _uneven_clusters(draws: int) -> Iterator[dict[str, object]]:
    rng = np.random.default_rng(2)
    for name, cells in _alike_but_for_donors():
        donor = cells.obs["donor"].to_numpy()
        for share, _ in product(SHARES_OF_DONORS, range(draws)):
            of_donor = np.where(rng.permutation(donor.max() + 1) % 2, share, 1 - share)
            cells.obs["group"] = pd.Categorical(np.where(rng.random(len(donor)) < of_donor[donor], "a", "b"))
            for method, strata in ((PLAIN, None), (STRATIFIED, "donor")):
                n_false, warns = _markers_and_warning(cells, "group", strata=strata)
                found = {"false": n_false, "warns": warns}
                yield {"part": "donors", "design": name, "share": share, "method": method, **found}


def _real_groups() -> Iterator[dict[str, object]]:
    for name in DONORS:
        cells = anndata.read_h5ad(inputs.shared(f"data/{name}.h5ad"))
        for label in cells.obs["cell_type"].unique() if "cell_type" in cells.obs else []:
            _, warns = _markers_and_warning(cells, "cell_type", groups=[label])
            yield {"part": "real", "design": name, "method": label, "warns": warns}


def run(fraction: float) -> pd.DataFrame:
    donors = [*_uneven_clusters(measure.share_of(DONOR_DRAWS, fraction)), *_real_groups()]
    return pd.DataFrame([*_dominant(measure.share_of(DRAWS, fraction)), *_nulls(fraction), *_known(), *donors])


def _report_donors(results: pd.DataFrame, claim: page.Claims) -> tuple[str, list[str]]:
    """A finding, and its blocks."""
    drawn, real = (results[results["part"] == part].astype({"warns": bool}) for part in ("donors", "real"))
    means = drawn.groupby(["design", "share", "method"], sort=False)[["false", "warns"]].mean()
    plain, stratified = (means.xs(method, level="method") for method in (PLAIN, STRATIFIED))
    even, uneven = (plain.xs(share, level="share") for share in (min(SHARES_OF_DONORS), max(SHARES_OF_DONORS)))
    finding = claim(
        uneven["warns"].min() >= 0.9 and not even["warns"].any() and stratified["false"].max() <= MOST_FALSE,
        f"**Markers need `strata=` where a cluster favours some donors.** With {max(SHARES_OF_DONORS):.0%} of some "
        f"donors' cells and {1 - max(SHARES_OF_DONORS):.0%} of the others', a cluster has "
        f"{page.span(uneven['false'], '.0f')} false markers, and the call warns. With `strata=` it has at most "
        f"{stratified['false'].max():.1f}.",
    )
    texts = means.apply(lambda row: f"{row['false']:.1f} / {row['warns']:.0%}", axis=1)
    texts = texts.rename(lambda share: f"{share:.0%} and {1 - share:.0%}", level="share")
    counts = real.groupby("design", sort=False)["warns"].agg(["sum", "size"])
    types = " and ".join(f"{n_warn} of the {n} types of `{name}`" for name, n_warn, n in counts.itertuples())
    return finding, [
        "Next, real cells of one type and condition are dealt to two clusters at random. The first takes one share of "
        "the cells of half of the donors, and another share of the others'. Equal shares are random labels. These are "
        f"the means of {drawn.groupby(['design', 'share', 'method']).size().max()} draws.",
        page.table(page.wide(texts, "method"), "False genes / calls that warn", "Shares of the donors' cells"),
        f"Real cell types vary between donors too. Without `strata=`, the warning comes for {types}.",
    ]


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    dominant, null, known = (results[results["part"] == part] for part in ("dominant", "null", "known"))
    means = dominant.groupby(["design", "method"], sort=False)[["false", "power"]].mean()
    false = page.wide(means["false"], "method")
    ours, allowed = (
        false.drop(columns=WITH_TOTALS),
        np.where(false.index == IMMUNOGLOBULINS, MOST_FALSE_OF_MANY, MOST_FALSE),
    )
    lists = null.assign(any=null["false"] > 0).groupby(["design", "method"], sort=False)
    lists = lists.agg(n=("any", "size"), any=("any", "sum"), small=("small", "mean"))
    findings = [
        claim(
            (ours.max(axis=1) <= allowed).all() and means["power"].xs(MARKERS, level="method").min() >= 0.95,
            "**A few dominant genes make no others markers.** With globins, mitochondrial genes or immunoglobulins, "
            f"the matched tests find at most {ours.max(axis=None):.1f} false genes on average, and still find the "
            f"dominant ones. With those genes in the depth, they find up to {false[WITH_TOTALS].max():,.0f}.",
        ),
        claim(
            (lists["any"] <= np.ceil(MOST_LISTS * lists["n"])).all() and lists["small"].max() <= 1.5 * LEVEL,
            f"**Matching holds from 3 to 50,000 cells.** Where nothing differs, {lists['any'].sum()} of "
            f"{lists['n'].sum()} lists have a discovery.",
        ),
    ]
    dominant_texts = means.apply(lambda row: f"{row['false']:,.1f} / {row['power']:.0%}", axis=1)
    null_texts = lists.apply(lambda row: f"{row['any']:.0f} of {row['n']:.0f} / {row['small']:.2%}", axis=1)
    of_donors, about_donors = _report_donors(results, claim)
    places = ", ".join(f"{row.design} {row.place:.0f}" for row in known.itertuples())
    return page.Section(
        "Markers",
        [*findings, of_donors],
        [
            "In a random half of a type of `pbmc3k`, new genes take a share of the reads, and the totals stay. The "
            "panel is simulated. All calls match the depths, and the last column leaves no gene out of them. These are "
            f"the means of {dominant.groupby(['design', 'method']).size().max()} draws.",
            page.table(page.wide(dominant_texts, "method"), "False genes / dominant genes found"),
            "Next, nothing differs but the depth. The cells are simulated, except for the small groups: those are "
            "monocytes of `pbmc3k`, and half of the groups keep half of their reads.",
            page.table(page.wide(null_texts, "method"), f"Lists with a discovery / genes with p ≤ {LEVEL}"),
            claim(
                known["place"].max() <= FIRST,
                f"On `pbmc3k` itself, {known['dominant'].max():.0f} genes are dominant. Well-known markers have these "
                f"places in their types' lists: {places}.",
            ),
            *about_donors,
        ],
    )
