"""Cells of one type that differ only in sequencing depth, with and without planted changes."""

from collections.abc import Iterator
from itertools import product

import anndata
import numpy as np
import pandas as pd
from scipy import sparse

from validation import inputs, measure, page
from validation.studies import single_cell

NEEDS = {"data", "scanpy"}
TYPES = ["CD14+ Mono", "Naive CD4 T", "Memory CD4 T", "B"]
SETTINGS = list(product([0.5, 0.05], [2, 3], ["group", "rest"]))
DRAWS, FEW_DRAWS = 60, 8
AIM = 0.1
MATCHED = ["fisher, matched", "wilcoxon, matched"]
UNMATCHED = ["fisher", "wilcoxon", "scanpy Wilcoxon"]


def read_types() -> list[sparse.csr_matrix]:
    cells = anndata.read_h5ad(inputs.shared("data/pbmc3k.h5ad"))
    types = [sparse.csr_matrix(cells[cells.obs["cell_type"] == name].X).astype(np.int64) for name in TYPES]
    return [counts[:, counts.getnnz(axis=0) >= 3] for counts in types]


def thinned(counts: sparse.csr_matrix, by_cell: np.ndarray, by_gene: np.ndarray, rng: np.random.Generator):
    """A read is lost with the product of its cell's and its gene's chance."""
    entries = counts.tocoo()
    kept = rng.binomial(entries.data, 1 - by_cell[entries.row] * by_gene[entries.col])
    return sparse.csr_matrix((kept, entries.coords), counts.shape)


def _rejected(counts: sparse.csr_matrix, in_group: np.ndarray, methods: list[str]) -> dict[str, np.ndarray]:
    obs = pd.DataFrame({"side": pd.Categorical(np.where(in_group, "group", "others"))}).rename(index=str)
    cells = single_cell.log_normalised(anndata.AnnData(counts.astype("float32"), obs))
    found = {method: single_cell.rejected(cells, method, "side", ["group"])["group"] for method in methods}
    return {method: cells.var_names.isin(names) for method, names in found.items()}


def run_null(types: list[sparse.csr_matrix], setting: tuple[float, int, str], draws: int, few: int) -> Iterator[dict]:
    (share, fold, shallow), rng = setting, np.random.default_rng(SETTINGS.index(setting))
    for draw in range(draws):
        counts = types[draw % len(types)]
        in_group = rng.permutation(counts.shape[0]) < share * counts.shape[0]
        counts = thinned(counts, (in_group == (shallow == "group")) * (1 - 1 / fold), np.ones(counts.shape[1]), rng)
        for method, rejected in _rejected(counts, in_group, MATCHED + UNMATCHED * (draw < few)).items():
            yield {"method": method, "share": share, "fold": fold, "shallow": shallow, "genes": rejected.sum()}


def run_planted(types: list[sparse.csr_matrix], draws: int) -> Iterator[dict]:
    """One half loses half of the reads of 5% of the genes that at least a fifth of the cells show."""
    rng = np.random.default_rng(100)
    for draw in range(draws):
        counts = types[draw % len(types)]
        in_group, shown = rng.permutation(counts.shape[0]) % 2 == 0, counts.getnnz(axis=0) / counts.shape[0]
        changed = (shown >= 0.2) & (rng.random(len(shown)) < 0.05)
        counts = thinned(counts, in_group * 1.0, changed * 0.5, rng)
        for depths, lost in (("equal", 0.0), ("twofold", 0.5)):
            table = thinned(counts, ~in_group * lost, np.ones(len(shown)), rng)
            for method, rejected in _rejected(table, in_group, MATCHED + UNMATCHED).items():
                everywhere = rejected[changed & (shown >= 0.99)]
                yield {
                    **{"method": method, "depths": depths, "power": rejected[changed].mean()},
                    "fdr": (rejected & ~changed).sum() / max(rejected.sum(), 1),
                    "everywhere": everywhere.mean() if len(everywhere) else np.nan,
                }


def run(fraction: float) -> pd.DataFrame:
    types, draws, few = read_types(), measure.share_of(DRAWS, fraction), measure.share_of(FEW_DRAWS, fraction)
    null = [row for setting in SETTINGS for row in run_null(types, setting, draws, few)]
    return pd.DataFrame([*null, *run_planted(types, 2 * few)])


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    null = results.dropna(subset="genes").assign(found=lambda frame: frame["genes"] > 0)
    null["Setting"] = [
        f"{r.share:.0%} of the cells; the {r.shallow} at 1/{r.fold:.0f} depth" for r in null.itertuples()
    ]
    found, genes = (measure.means(null, name, ["Setting", "method"])["mean"] for name in ("found", "genes"))
    found, genes = page.wide(found, "method"), page.wide(genes, "method")
    planted = results.dropna(subset="depths").groupby(["depths", "method"], sort=False)[["fdr", "power", "everywhere"]]
    planted = planted.mean().set_axis(["FDR", "Power", "Power for genes in all cells"], axis=1)
    power = planted["Power"]
    finding = claim(
        found[MATCHED].max(axis=None) <= AIM and genes[UNMATCHED].max().min() > 100,
        "**Unequal depth alone gives hundreds of false genes, unless it is matched.** In cells of one type with one "
        f"side thinned, scanpy's Wilcoxon test finds up to {genes['scanpy Wilcoxon'].max():,.0f} genes and our "
        f"unmatched tests up to {genes[UNMATCHED].max(axis=None):,.0f}. With `match_depth=True` any gene is found in "
        f"at most {found[MATCHED].max(axis=None):.0%} of the draws of a setting.",
    )
    return page.Section(
        "Unequal depth in single cells",
        [finding],
        [
            "The four largest types of `pbmc3k` take turns. A random group of the type's cells is tested against the "
            "rest, after each read of one side was kept with the chance 1/2 or 1/3 and the cells were log-normalised. "
            f"Nothing else differs. The matched tests have {null.groupby(['method', 'Setting']).size().max()} draws "
            f"of each setting; this is the share with any discovery:",
            page.table(found[MATCHED].map("{:.1%}".format), "Group"),
            f"The others have {null.groupby(['method', 'Setting']).size().min()} draws; this is their mean number of "
            "false genes:",
            page.table(genes[UNMATCHED].map("{:,.0f}".format), "Group"),
            "For power, one half of a type loses half of the reads of 5% of the genes that a fifth or more of its "
            "cells show. Then the other half keeps its depth, or half of it. The last column is for changed genes "
            "that 99% of the cells show.",
            page.table(planted.map("{:.2f}".format), "Depths", "Test"),
            f'At equal depths matching changes the power of `"wilcoxon"` from {power["equal", "wilcoxon"]:.2f} to '
            f"{power['equal', 'wilcoxon, matched']:.2f}. At twofold depths it discards half of one side's reads, "
            f"which leaves {power['twofold', 'wilcoxon, matched']:.2f}. "
            + claim(
                planted.iloc[:, 2].xs("wilcoxon, matched", level="method").min() > 0.9,
                'Halved genes that all cells express are found by `"wilcoxon"`.',
            ),
        ],
        {
            "Single cells at twofold depth, planted changes": [
                page.Score(method, *planted.loc[("twofold", method), ["FDR", "Power"]], ours=method in MATCHED)
                for method in [*MATCHED, "scanpy Wilcoxon"]
            ]
        },
    )
