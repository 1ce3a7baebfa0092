"""A whole single-cell study: genes in rare and common types, the shares of the types, and regions of methylation."""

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
STUDIES, SPLITS = 25, 200
AIM = 0.1
MOST_CELLS = [3, 100]
DONORS = [f"{side}{i}" for side in "ab" for i in range(4)]
OURS, QL, LIMMA = "discfdr", "edgeR QL, filtered", "limma on logit shares"
DESIGNS = [("kang", 4, False), ("kang", 8, True), ("pbmc", 4, False), ("pbmc", 10, False)]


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


def _genes(cells: anndata.AnnData, most_cells: int, is_planted: bool, n_studies: int) -> Iterator[dict[str, object]]:
    rng, found, tables = np.random.default_rng([most_cells, is_planted]), [], []
    for _ in range(n_studies):
        adata = study(cells, most_cells, is_planted, rng)
        with warnings.catch_warnings(action="ignore", category=discfdr.DiscfdrWarning):
            discfdr.tl.compare_conditions(adata, "side", "a", "b", sample_key="donor", by="type")
        for name in depth.TYPES:
            rejected = discfdr.get.results(adata, "discfdr_conditions", group=name).query("reject")["names"]
            found.append((adata.var_names.isin(rejected), adata.var["changed"]))
            counts = discfdr.get.counts(adata[adata.obs["type"] == name], "donor")
            tables.append(inputs.labelled(counts, DONORS[:4], DONORS[4:]))
    design = {"part": "genes", "design": f"1 to {most_cells} cells", "planted": is_planted}
    for (rejected, changed), pvalues in zip(found, inputs.run_peer("ql_filtered", tables)[0], strict=True):
        yield {**design, "method": OURS, **measure.score(rejected, changed)}
        yield {**design, "method": QL, **measure.score(measure.bh(pvalues), changed)}


def as_cells(counts: pd.DataFrame, n_first: int) -> anndata.AnnData:
    """A row for each counted cell. The k-th samples of the two sides are a pair."""
    kind, sample = np.divmod(np.repeat(np.arange(counts.size), counts.to_numpy().ravel()), counts.shape[1])
    obs = {"type": pd.Categorical.from_codes(kind, counts.index), "sample": sample, "pair": sample % n_first}
    return anndata.AnnData(obs=pd.DataFrame({**obs, "first": sample < n_first}).rename(index=str))


def abundance_splits(design: tuple[str, int, bool], is_planted: bool, n_splits: int) -> Iterator[tuple]:
    """The counts, what changed and what we find. A rare type keeps a third of its cells on one side."""
    (name, n, is_paired), rng = design, np.random.default_rng(DESIGNS.index(design))
    counts = pd.read_csv(inputs.shared(f"data/cell_counts_{name}.csv"), index_col=0)
    rare = np.flatnonzero(counts.sum(axis=1) < 0.1 * counts.to_numpy().sum())
    for _ in range(n_splits):
        if name == "kang":  # a donor's two samples change places, or the untreated donors are halved
            order = (np.arange(16) + 8 * np.tile(rng.integers(2, size=8), 2)) % 16 if is_paired else rng.permutation(8)
        else:
            order = rng.permutation(counts.shape[1])[: 2 * n]
        table = counts.iloc[:, order].copy()
        changed = np.isin(np.arange(len(table)), rng.choice(rare, -(-len(table) // 10) * is_planted, replace=False))
        table.iloc[changed, :n] = rng.binomial(table.iloc[changed, :n], 1 / 3)
        options = {"sample_key": "sample", "by": "type", "strata": "pair" if is_paired else None}
        with warnings.catch_warnings(action="ignore", category=discfdr.DiscfdrWarning):
            found = discfdr.tl.compare_abundance(as_cells(table, n), "first", True, False, **options)
        yield table, changed, found["reject"].reindex(table.index, fill_value=False)


def _abundance(design: tuple[str, int, bool], is_planted: bool, n_splits: int) -> Iterator[dict[str, object]]:
    (name, n, is_paired), splits, tables = design, list(abundance_splits(design, is_planted, n_splits)), []
    for table, _, _ in splits:
        a, b = list(table.columns[:n]), list(table.columns[n:])
        tables.append(inputs.labelled(table, a, b, dict(enumerate(zip(a, b, strict=True))) if is_paired else None))
    label = {"part": "shares", "design": f"{name}, {n} {'pairs' if is_paired else 'a side'}", "planted": is_planted}
    for (_, changed, rejected), pvalues in zip(splits, inputs.run_peer("logit_shares", tables)[0], strict=True):
        yield {**label, "method": OURS, **measure.score(rejected, changed)}
        yield {**label, "method": LIMMA, **measure.score(measure.bh(pvalues), changed)}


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
    for design, is_planted in product(DESIGNS, (False, True)):
        rows += _abundance(design, is_planted, measure.share_of(SPLITS, fraction / (1 + is_planted)))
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


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    parts = dict(list(results.groupby("part")))
    genes, shares, tiles = _table(parts["genes"]), _table(parts["shares"]), parts["tiles"]
    ours, of_shares = (table["null"].xs(OURS, level="method") for table in (genes, shares))
    found, spurious = (tiles.loc[tiles["planted"] == kind, "found"] for kind in (True, False))
    finding = claim(
        ours.max() <= AIM,
        f"**`compare_conditions` finds a gene in {page.span(ours, '.0%')} of null splits, down to one cell a donor** "
        f"(edgeR QL with its filter: {page.span(genes['null'].xs(QL, level='method'), '.0%')}). ",
    ) + claim(of_shares.max() <= AIM, f"`compare_abundance` finds a type in {page.span(of_shares, '.1%')}.")
    n_splits = {name: parts[name].groupby(["design", "method", "planted"]).size().max() for name in ("genes", "shares")}
    return page.Section(
        "A whole study",
        [finding],
        [
            "Cells of the four largest types of `pbmc3k` are dealt to 4 against 4 simulated donors. A donor has a "
            "log-uniform number of cells of a type, and keeps a Beta(8, 4) share of each gene's reads. For planted "
            "changes, a tenth of the genes keep a quarter of that on one side; most of them have too few reads to show "
            f"it. edgeR has `filterByExpr`. There are {n_splits['genes']} null splits, and half as many planted ones.",
            _shown(genes),
            "For the shares of cell types, the 8 types of Kang et al. (2018) are split by halving the untreated "
            "donors, or by swapping each donor's two samples at random. `pbmc` has 36 types in 20 samples from several "
            "studies, collected by Mangiola et al. For planted changes, a tenth of the types, among those with under "
            f"10% of the cells, keep a third of them on one side. There are {n_splits['shares']} null splits.",
            _shown(shares),
            "When one type falls, the shares of all others rise a little. Those count as false here, and pairs are "
            "sensitive enough to find them: both methods then pass the FDR of 5%. A discovery says that a share "
            "changed, not that the type is the cause.",
            f"Summed over {tiles['tiles'].max():,.0f} tiles of 1 kb, `leukaemia` has {found.sum():.0f} tiles that "
            f"differ between patients and controls by `betabinom`, and {spurious.sum():.0f} in all ten splits of the "
            "controls together.",
        ],
    )
