"""The cases of marker genes and rank sums."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import anndata
import numpy as np
import pandas as pd

import discfdr
from benchmarks import tables
from benchmarks.measure import extra_megabytes, report, seconds
from validation.studies import pathways as studies


def _logged(cells):
    import scanpy as sc

    warnings.simplefilter("ignore")
    sc.pp.normalize_total(cells)
    sc.pp.log1p(cells)
    for test in ("fisher", "wilcoxon"):
        _ours(cells[:1500, :3000].copy(), test, match_depth=True)()
    return cells


def _ours(cells, test, **options):
    return partial(discfdr.tl.rank_genes_groups, cells, "cell_type", test=test, **options)


def pbmc3k():
    import scanpy as sc

    cells = _logged(anndata.read_h5ad(tables.shared("pbmc3k.h5ad")))
    theirs = partial(sc.tl.rank_genes_groups, cells, "cell_type", method="wilcoxon")
    for test, target, target_of_matching in (("fisher", 1 / 3, 2), ("wilcoxon", 2, 5)):
        plain, matched, peer = seconds(_ours(cells, test), _ours(cells, test, match_depth=True), theirs, rounds=2)
        report(f"pbmc3k, `{test}`: chain", plain, "s", peer=peer, target=target)
        report(f"pbmc3k, `{test}`: matched against unmatched", matched, "s", peer=plain, target=target_of_matching)


def _wilcoxon_on_copies(times):
    from illico import asymptotic_wilcoxon

    cells = _logged(tables.more_cells(times))
    theirs = partial(asymptotic_wilcoxon, cells, True, "cell_type", n_threads=discfdr.settings.n_threads)
    return extra_megabytes(_ours(cells, "wilcoxon")), *seconds(_ours(cells, "wilcoxon"), theirs, rounds=2)


def many_cells():
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        small, large = pool.map(_wilcoxon_on_copies, [2, 20])
    report("52,760 cells, `wilcoxon`: chain", large[1], "s", peer=large[2], target=2)
    report("52,760 cells against 5,276: chain", large[1], "s", peer=small[1], target=12)
    report("52,760 cells against 5,276: memory", large[0], "MB", peer=small[0], target=12)


def matched_cells():
    from illico import asymptotic_wilcoxon

    cells, rng = _logged(tables.more_cells(20)), np.random.default_rng(0)
    types = cells.obs["cell_type"].astype(str)
    cases = {
        "9 types": (types, None, 3),
        "27 types": (types + rng.integers(3, size=len(types)).astype(str), None, 4),
        "100 groups against one control": (rng.integers(101, size=len(types)).astype(str), "0", 4),
    }
    for name, (labels, control, target) in cases.items():
        cells.obs["cell_type"] = pd.Categorical(labels)
        threads = discfdr.settings.n_threads
        theirs = partial(asymptotic_wilcoxon, cells, True, "cell_type", reference=control, n_threads=threads)
        taken, peer = seconds(
            partial(discfdr.tl.markers, cells, "cell_type", reference=control or "rest"), theirs, rounds=2
        )
        report(f"52,760 cells, `tl.markers`, {name}", taken, "s", peer=peer, target=target)


def atlas():
    from illico import asymptotic_wilcoxon

    cells = _logged(tables.more_cells(190))
    # The nine types are cut into 60, in proportion to their sizes.
    order = np.argsort(cells.obs["cell_type"].cat.codes, kind="stable")
    cells.obs["cell_type"] = pd.Categorical((np.argsort(order) * 60 // cells.n_obs).astype(str))
    ours, memory = partial(discfdr.tl.markers, cells, "cell_type"), []
    theirs = partial(asymptotic_wilcoxon, cells, True, "cell_type", n_threads=discfdr.settings.n_threads)
    taken, peer = seconds(lambda: memory.append(extra_megabytes(ours)), theirs, rounds=1)
    report(f"{cells.n_obs:,} cells, `tl.markers`, 60 types", taken, "s", peer=peer, target=2)
    report("The same: memory beyond the matrix", memory[0], "MB", target=3000)


def heavy_ties():
    copies = anndata.concat([anndata.read_h5ad(tables.shared("pbmc3k.h5ad"))] * 20, index_unique="-")
    tied, resampled = seconds(*(_ours(_logged(x), "wilcoxon") for x in (copies, tables.more_cells(20))), rounds=1)
    report("20 exact copies of pbmc3k against resampled ones, `wilcoxon`", tied, "s", peer=resampled, target=2)


def rank_sums():
    def chain(table, exact):
        a, b = np.split(table.columns.to_numpy(), 2)
        return table.discfdr.wilcoxon(a, b, exact=exact).discfdr.pi0().discfdr.adjust()

    rng = np.random.default_rng(0)
    for n, exact in ((500, None), (100, False)):
        means = np.outer(rng.lognormal(1, 2.5, 20_000), np.ones(2 * n))
        means[:2000, :n] *= 2
        counts = pd.DataFrame(rng.poisson(rng.gamma(5, means / 5))).add_prefix("s")
        chain(counts[:50], exact)
        for kind, table in (("counts", counts), ("normalised", counts / rng.uniform(0.5, 2, 2 * n))):
            name = f"20,000 genes, {n} against {n}, {kind}, `exact={exact}`: chain"
            report(name, *seconds(partial(chain, table, exact), rounds=1), "s", target=10)
    report(
        "200 genes, 100 against 100, counts, exact: chain", *seconds(partial(chain, counts[:200], True), rounds=1), "s"
    )


def pathways():
    import gseapy

    sets, (markers, n_cells) = studies.read_pathways(), studies.top_markers()
    as_lists = sets.groupby("source")["target"].agg(list).to_dict()

    def ours(match):
        markers.discfdr.enrich(sets, selected="top", by="group", match=match).discfdr.adjust(by="group")

    def theirs():
        for _, rows in markers.query("min_pvalue < 1").groupby("group", observed=True):
            gseapy.enrich(list(rows.query("top")["names"]), as_lists, background=list(rows["names"]), outdir=None)

    plain, matched, peer = seconds(partial(ours, None), partial(ours, n_cells), theirs, rounds=2)
    for name, taken, target in (("", plain, 1), (", with `match`", matched, 5)):
        report(f"Nine groups against Reactome{name}: chain", taken, "s", target=target)
        report("The same, beside gseapy", taken, "s", peer=peer)
