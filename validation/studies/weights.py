"""`adjust("wstorey")` beside IHW and the unweighted procedures, on real tables and on planted changes."""

from collections.abc import Iterator

import anndata
import numpy as np
import pandas as pd

import discfdr
from validation import inputs, measure, page
from validation.studies import cohorts, depth, negbinom

NEEDS = {"data", "IHW"}
DRAWS, NULL_RUNS = 12, 200
AIM = 0.06
WEIGHTED = ["WStorey, reads", "WStorey"]
OURS = ["BH", "DStorey", "adaptive BHH", *WEIGHTED]
PEERS = {"IHW": "ihw", "IHW, null_proportion": "ihw_adaptive"}
RIVALS = ["adaptive BHH", *PEERS]


def _matched(cells: anndata.AnnData, key: str, group: object) -> pd.DataFrame:
    discfdr.tl.compare_groups(cells, key, group, test="wilcoxon", match_depth=True, pi0=None, corr_method="wstorey")
    return cells.var[["pvalue", "min_pvalue", "support"]].assign(reads=cells.var["coverage"])


def real_tables() -> Iterator[tuple[str, pd.DataFrame]]:
    genes = pd.read_csv(inputs.shared("data/airway.csv.gz"), index_col="gene")
    a, b = list(genes.filter(like="dex")), list(genes.filter(like="control"))
    for name, blocks in (("paired", negbinom.pairs(a, b)), ("unpaired", None)):
        yield f"airway, {name}", genes.discfdr.negbinom(a, b, blocks=blocks).assign(reads=genes.sum(axis=1))
    sites = pd.read_csv(inputs.shared("data/lister.csv"), index_col=0)
    yield "lister", sites.discfdr.fisher("col0", "met13").assign(reads=sites.sum(axis=1))
    mice = pd.read_csv(inputs.shared("data/impc.csv.gz"))
    events, others = ([f"female_{x}_{kind}" for x in ("mutant", "control")] for kind in ("atypical", "typical"))
    yield "impc", mice.discfdr.fisher(*events, failures=others).assign(reads=mice[events].sum(axis=1))
    cells = anndata.read_h5ad(inputs.shared("data/pbmc3k.h5ad"))
    for group in ("B", "DC"):
        yield f"pbmc3k, {group}", _matched(cells, "cell_type", group)


def planted_yeast(draws: int) -> Iterator[pd.DataFrame]:
    """Thinned, so that many genes have few reads."""
    rng = np.random.default_rng(0)
    for case in cohorts.planted("yeast", (4, 4), draws):
        counts = case.table[case.a + case.b].apply(lambda column: rng.binomial(column, 0.02))
        yield counts.discfdr.negbinom(case.a, case.b).assign(reads=counts.sum(axis=1), changed=case.table["changed"])


def planted_cells(draws: int) -> Iterator[pd.DataFrame]:
    """Each half of a type loses two thirds of the reads of its own twentieth of the genes."""
    rng, types = np.random.default_rng(0), depth.read_types()
    for draw in range(draws):
        counts = types[draw % len(types)]
        half, kind = rng.permutation(counts.shape[0]) % 2, rng.integers(20, size=counts.shape[1])
        for side in (0, 1):
            counts = depth.thinned(counts, 1.0 * (half == side), (kind == side) * 2 / 3, rng)
        yield _matched(anndata.AnnData(counts, {"half": half}), "half", 0).assign(changed=kind < 2)


def _rejections(tables: list[pd.DataFrame]) -> Iterator[tuple[str, int, dict[str, float]]]:
    """Among the testable rows."""
    tables = [table.query("min_pvalue < 1").reset_index(drop=True) for table in tables]
    found = {name: [measure.rejected(table, name) for table in tables] for name in OURS}
    for name, peer in PEERS.items():
        found[name] = [x <= measure.ALPHA for x in inputs.run_peer(peer, [t[["pvalue", "reads"]] for t in tables])[0]]
    for name, lists in found.items():
        for i, (table, rejected) in enumerate(zip(tables, lists, strict=True)):
            yield name, i, measure.score(rejected, table.get("changed", rejected))


def without_changes(runs: int) -> Iterator[dict[str, object]]:
    """With 3 against 3, where a row's own scatter says most of its dispersion's upper quantiles."""
    a, b = ["a1", "a2", "a3"], ["b1", "b2", "b3"]
    for seed in range(runs):
        genes = discfdr.simulate.replicates(3000, pi0=1, dispersion_spread=1.0, seed=5000 + seed)
        tested = genes.discfdr.negbinom(a, b).assign(reads=genes[a + b].sum(axis=1))
        for name in ("DStorey", *WEIGHTED):
            yield {"part": "null", "method": name, "fdr": float(measure.rejected(tested, name).any())}


def run(fraction: float) -> pd.DataFrame:
    names, tables = zip(*real_tables(), strict=True)
    rows = [{"part": "real", "table": names[i], "method": x, **score} for x, i, score in _rejections(list(tables))]
    for name, planted in (("yeast", planted_yeast), ("pbmc3k", planted_cells)):
        found = _rejections(list(planted(measure.share_of(DRAWS, fraction))))
        rows += [{"part": "planted", "table": name, "method": x, "draw": i, **score} for x, i, score in found]
    return pd.DataFrame([*rows, *without_changes(measure.share_of(NULL_RUNS, fraction))])


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    parts = dict(list(results.groupby("part")))
    real = page.wide(parts["real"].set_index(["table", "method"])["true"].astype(int), "method")
    fdr, true = (measure.means(parts["planted"], metric, ["method", "table"]) for metric in ("fdr", "true"))
    by_draw = parts["planted"].pivot(index=["table", "draw"], columns="method", values="true")
    leads = pd.concat({(x, y): by_draw[y] - by_draw[x] for x in WEIGHTED for y in RIVALS}, names=["ours", "rival"])
    leads = leads.groupby(["ours", "rival", "table"]).agg(["mean", "sem"])
    null = measure.means(parts["null"], "fdr", ["method"])
    losses = [f"{name} ({row.idxmax()})" for name, row in real.iterrows() if row.idxmax() not in WEIGHTED]
    beaten = leads[measure.exceeds(leads, 0)].index.unique("table")
    ratios = true["mean"][WEIGHTED].groupby("table").min() / true["mean"][RIVALS].groupby("table").max() - 1
    finding = claim(
        fdr["mean"][WEIGHTED].max() <= AIM,
        f'**`"wstorey"` has a proof, and finds {real.iloc[0][WEIGHTED[0]]:,} genes on `airway` where the default chain '
        f"finds {real.iloc[0]['adaptive BHH']:,}.** On planted changes its FDR is {page.span(fdr['mean'][WEIGHTED])}. ",
    ) + claim(
        list(beaten) == ["pbmc3k"] and ratios["yeast"] > 0,
        f"Beside the best of IHW and the default chain, it finds {ratios['yeast']:.0%} more true genes in yeast, and "
        f"{-ratios['pbmc3k']:.0%} fewer in single cells, which is more than chance.",
    )
    return page.Section(
        'Weights from coverage: `"wstorey"` beside IHW',
        [finding],
        [
            f"All methods get the same p-values of the testable rows. IHW {inputs.r_version('IHW')} has the reads as "
            "its covariate; WStorey has those, or its default, `min_pvalue`. `airway` is tested by `negbinom`, "
            "`pbmc3k` by matched `wilcoxon`, and the other two by `fisher`. The procedure's constants were chosen with "
            "these tables in view.",
            page.table(real.map("{:,}".format), "Discoveries"),
            f"Another method finds more on {', '.join(losses)}. These tables have no known truth. For that, a tenth "
            "of the genes lose two thirds of their reads on one side: of 4 against 4 `yeast` cultures, thinned to 2% "
            "of their reads, and of the halves of a type of `pbmc3k`. "
            f"Each has {parts['planted']['draw'].nunique()} draws.",
            page.table(page.wide(true["mean"].map("{:.0f} / ".format) + page.estimates(fdr), "table"), "True / FDR"),
            "With estimated dispersions, `min_pvalue` depends on a row's own scatter, and so is not quite blind. "
            "[Real cohorts](validation-replicates.md#real-cohorts) has both covariates side by side. "
            f"In {len(parts['null']) // len(null)} "
            "simulated tables of 3 against 3 with widely scattered dispersions and no changes:",
            page.table(page.estimates(null).to_frame("Runs with any discovery"), "Procedure"),
        ],
    )
