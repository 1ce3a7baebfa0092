"""A whole single-cell study: genes in rare and common types, donors of uneven size, and regions of methylation."""

import warnings
from collections.abc import Iterator
from itertools import product

import anndata
import numpy as np
import pandas as pd
from scipy import sparse

import discfdr
from validation import inputs, measure, page
from validation.studies import depth, proportions

NEEDS = {"data", "edgeR"}
STUDIES = 25
AIM = 0.1
MOST_CELLS = [3, 100]
DONORS = [f"{side}{i}" for side in "ab" for i in range(4)]
OURS, QL = "discfdr", "edgeR QL, filtered"
READS_PER_SAMPLE = 5
FILTERED = f"discfdr, {READS_PER_SAMPLE} reads a sample"
EVEN, UNEVEN = "100 cells each", "1,000, 100, 100 and 100 cells"
FEW_CELLS, MANY_CELLS = 100, 1000
UNEVEN_STUDIES, UNEVEN_GENES = 20, 2000
LEAST_KEPT = 0.95


def study(cells: anndata.AnnData, most_cells: int, is_planted: bool, rng: np.random.Generator) -> anndata.AnnData:
    """Real cells, dealt to donors who each keep their own share of every gene's reads."""
    kind, parts, obs = rng.integers(20, size=cells.n_vars) if is_planted else np.full(cells.n_vars, 2), [], []
    for name in depth.TYPES:
        sizes = np.exp(rng.uniform(0, np.log(most_cells + 1), len(DONORS))).astype(int)
        own = rng.permutation(np.flatnonzero(cells.obs["cell_type"] == name))
        sizes = np.maximum(sizes * min(sizes.sum(), len(own) - len(DONORS)) // sizes.sum(), 1)
        for donor, rows in zip(DONORS, np.split(own, np.cumsum(sizes)), strict=False):
            kept = rng.beta(8, 4, cells.n_vars) * np.where(kind == "ab".index(donor[0]), 0.25, 1)
            parts.append(depth.thinned(cells.X[rows], np.ones(len(rows)), 1 - kept, rng))
            obs += [(name, donor, donor[0])] * len(rows)
    obs = pd.DataFrame(obs, columns=["type", "donor", "side"]).rename(index=str)
    return anndata.AnnData(sparse.vstack(parts), obs, pd.DataFrame({"changed": kind < 2}, cells.var_names))


def _tested(adata: anndata.AnnData) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=discfdr.DiscfdrWarning):
        discfdr.tl.compare_conditions(adata, "side", "a", "b", sample_key="donor", by="type")
    return discfdr.get.results(adata, "discfdr_conditions")


def _filtered(adata: anndata.AnnData, genes: pd.DataFrame) -> pd.DataFrame:
    """The recipe of docs/anndata.md."""
    reads = discfdr.get.counts(adata, "type").unstack().rename("reads")
    kept = genes.join(reads, on=["group", "names"]).query(f"reads >= {READS_PER_SAMPLE * len(DONORS)}")
    with warnings.catch_warnings(action="ignore", category=discfdr.DiscfdrWarning):
        return kept.discfdr.pi0(by="group").discfdr.adjust(by="group")


def _score(adata: anndata.AnnData, genes: pd.DataFrame, cell_type: str) -> dict[str, float]:
    rejected = genes.loc[genes["reject"] & (genes["group"] == cell_type), "names"]
    return measure.score(adata.var_names.isin(rejected), adata.var["changed"])


def _genes(cells: anndata.AnnData, most_cells: int, is_planted: bool, n_studies: int) -> Iterator[dict[str, object]]:
    rng, changes, tables = np.random.default_rng([most_cells, is_planted]), [], []
    design = {"part": "genes", "design": f"1 to {most_cells} cells", "planted": is_planted}
    for _ in range(n_studies):
        adata = study(cells, most_cells, is_planted, rng)
        genes = _tested(adata)
        kept = _filtered(adata, genes)
        for name in depth.TYPES:
            yield {**design, "method": OURS, **_score(adata, genes, name)}
            yield {**design, "method": FILTERED, **_score(adata, kept, name)}
            counts = discfdr.get.counts(adata[adata.obs["type"] == name], "donor")
            tables.append(inputs.labelled(counts, DONORS[:4], DONORS[4:]))
            changes.append(adata.var["changed"])
    for changed, pvalues in zip(changes, inputs.run_peer("ql_filtered", tables)[0], strict=True):
        yield {**design, "method": QL, **measure.score(measure.bh(pvalues), changed)}


def uneven_study(means: np.ndarray, rng: np.random.Generator) -> anndata.AnnData:
    """Poisson cells of donors as in `study`. The first of each side has further cells, marked as ``extra``."""
    kind, parts, obs = rng.integers(20, size=len(means)), [], []
    for donor in DONORS:
        n_cells = MANY_CELLS if donor.endswith("0") else FEW_CELLS
        kept = rng.beta(8, 4, len(means)) * np.where(kind == "ab".index(donor[0]), 0.25, 1)
        parts.append(sparse.csr_matrix(rng.poisson(means * kept, (n_cells, len(means)))))
        obs += [("T", donor, donor[0], cell >= FEW_CELLS) for cell in range(n_cells)]
    obs = pd.DataFrame(obs, columns=["type", "donor", "side", "extra"]).rename(index=str)
    return anndata.AnnData(sparse.vstack(parts), obs, pd.DataFrame({"changed": kind < 2}).rename(index=str))


def _uneven(cells: anndata.AnnData, n_studies: int) -> Iterator[dict[str, object]]:
    rng = np.random.default_rng(0)
    means = np.ravel(cells[cells.obs["cell_type"] == "Naive CD4 T"].X.mean(axis=0))
    for _ in range(n_studies):
        whole = uneven_study(rng.choice(means, UNEVEN_GENES, replace=False), rng)
        for design, adata in {EVEN: whole[~whole.obs["extra"]].copy(), UNEVEN: whole}.items():
            yield {"part": "uneven", "design": design, "planted": True, **_score(adata, _tested(adata), "T")}


def _tiles() -> Iterator[dict[str, object]]:
    sites = pd.read_csv(inputs.shared("data/leukaemia.csv.gz"))
    tiles = sites.filter(regex="_meth|_total").groupby([sites["chrom"], sites["position"] // 1000]).sum()
    for a, b in [(proportions.PATIENTS, proportions.CONTROLS), *proportions.control_splits()]:
        found = measure.default_chain(proportions.run_test(tiles, a, b)).sum()
        yield {"part": "tiles", "planted": a == proportions.PATIENTS, "found": found, "tiles": len(tiles)}


def read_cells() -> anndata.AnnData:
    cells = anndata.read_h5ad(inputs.shared("data/pbmc3k.h5ad"))
    cells = cells[:, cells.X.getnnz(axis=0) >= 30].copy()
    cells.X = sparse.csr_matrix(cells.X).astype(np.int64)
    return cells


def run(fraction: float) -> pd.DataFrame:
    cells, rows = read_cells(), list(_tiles())
    for most_cells, is_planted in product(MOST_CELLS, (False, True)):
        rows += _genes(cells, most_cells, is_planted, measure.share_of(STUDIES, fraction / (1 + is_planted)))
    rows += _uneven(cells, measure.share_of(UNEVEN_STUDIES, fraction))
    return pd.DataFrame(rows)


def _table(rows: pd.DataFrame) -> pd.DataFrame:
    null, planted = (own.groupby(["design", "method"], sort=False) for _, own in rows.groupby("planted"))
    return planted[["true", "fdr", "power"]].mean().assign(null=null["fdr"].mean())[["null", "true", "fdr", "power"]]


def _shown(table: pd.DataFrame) -> str:
    texts = table.apply(
        {"null": "{:.1%}".format, "true": "{:.1f}".format, "fdr": "{:.3f}".format, "power": "{:.3f}".format}
    )
    names = ["Null splits with a discovery", "True, planted", "FDR, planted", "Power, planted"]
    return page.table(texts.set_axis(names, axis=1), "Design", "Method")


def _findings_on_genes(genes: pd.DataFrame, claim: page.Claims) -> str:
    ours, filtered, ql = (genes.xs(method, level="method") for method in (OURS, FILTERED, QL))
    rate = claim(
        ours["null"].max() <= AIM,
        f"**`compare_conditions` finds a gene in {page.span(ours['null'], '.0%')} of null splits, down to one cell a "
        f"donor** (edgeR QL with its filter: {page.span(ql['null'], '.0%')}).",
    )
    powers = [
        f"With {design} a donor it finds {'fewer' if true < ql.loc[design, 'true'] else 'no fewer'} true genes than "
        f"QL, {true:.1f} against {ql.loc[design, 'true']:.1f}, and {filtered.loc[design, 'true']:.1f} after a filter "
        "on total reads."
        for design, true in ours["true"].items()
    ]
    filtered_rate = claim(
        filtered["null"].max() <= AIM,
        f"With [that filter](anndata.md#conditions-in-each-cell-type), {page.span(filtered['null'], '.0%')} of null "
        "splits have a discovery.",
    )
    return " ".join([rate, *powers, filtered_rate])


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    parts = dict(list(results.groupby("part")))
    genes, tiles = _table(parts["genes"]), parts["tiles"]
    found, spurious = (tiles.loc[tiles["planted"] == kind, "found"] for kind in (True, False))
    uneven = parts["uneven"].groupby("design", sort=False)[["true", "fdr"]].mean()
    ratio = uneven.loc[UNEVEN, "true"] / uneven.loc[EVEN, "true"]
    of_uneven = claim(
        ratio >= LEAST_KEPT,
        f"**One large donor does not drown the others.** With donors of {UNEVEN}, `compare_conditions` finds "
        f"{ratio:.2f} times the true genes that {EVEN} give.",
    )
    uneven_texts = pd.DataFrame(
        {"True": uneven["true"].map("{:.1f}".format), "FDR": uneven["fdr"].map("{:.3f}".format)}
    )
    n_splits = parts["genes"].groupby(["design", "method", "planted"]).size().max()
    return page.Section(
        "A whole study",
        [_findings_on_genes(genes, claim), of_uneven],
        [
            "Cells of the four largest types of `pbmc3k` are dealt to 4 against 4 simulated donors. A donor has a "
            "log-uniform number of cells of a type, and keeps a Beta(8, 4) share of each gene's reads. For planted "
            "changes, a tenth of the genes keep a quarter of that on one side; most of them have too few reads to show "
            f"it. edgeR has `filterByExpr`. Our filter keeps the genes with {READS_PER_SAMPLE * len(DONORS)} reads in "
            f"a type, {READS_PER_SAMPLE} for each sample, after the test. There are {n_splits} null splits, and half "
            "as many planted ones.",
            _shown(genes),
            f"For donors of uneven size, cells are Poisson draws of {UNEVEN_GENES:,} genes, with their means in the "
            "naive CD4 T cells, and with donors and changes as above. Each study is tested twice: with the same "
            f"{FEW_CELLS} cells of every donor, and with {MANY_CELLS - FEW_CELLS} more of one donor of each side.",
            page.table(uneven_texts, "The donors of a side"),
            f"Summed over {tiles['tiles'].max():,.0f} tiles of 1 kb, `leukaemia` has {found.sum():.0f} tiles that "
            f"differ between patients and controls by `betabinom`, and {spurious.sum():.0f} in all ten splits of the "
            "controls together.",
        ],
    )
