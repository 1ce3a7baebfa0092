"""The shares of cell types: null splits of real tables, rare types that fall, and a large type that moves."""

import math
import warnings
from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import anndata
import numpy as np
import pandas as pd

import discfdr
from validation import inputs, measure, page

NEEDS = {"data", "edgeR", "statmod"}
SPLITS = 200
MOST_NULL_SPLITS, MOST_BYSTANDERS, MOST_POWER_LOST = 0.1, 0.5, 0.1
STEADY, ALL, LIMMA = "discfdr", 'discfdr, `baseline="all"`', "limma on logit shares"
BASELINES = {STEADY: "steady", ALL: "all"}
NOTHING, RARE_FALL, DOUBLES, HALVES = CHANGES = ["nothing", "rare types fall", "doubles", "halves"]


class Design(NamedTuple):
    table: str
    n: int
    """The samples of a side."""
    is_paired: bool

    def __str__(self) -> str:
        return f"{self.table}, {self.n} {'pairs' if self.is_paired else 'a side'}"


KANG_PAIRS, AGEING = Design("kang", 8, True), Design("ageing", 10, False)
DESIGNS = [Design("kang", 4, False), KANG_PAIRS, Design("pbmc", 4, False), Design("pbmc", 10, False), AGEING]


def read_counts(name: str) -> pd.DataFrame:
    counts = pd.read_csv(inputs.shared(f"data/cell_counts_{name}.csv"), index_col=0)
    if name != "ageing":
        return counts
    is_t_cell = counts.index.str.match("CD4|CD8|TREG|T-mito")
    return counts.groupby(counts.index.where(~is_t_cell, "T")).sum()


@cache
def _cell_names() -> pd.Index:
    """Making them anew would take longer than the test."""
    return pd.RangeIndex(10**6).astype(str)


def as_cells(counts: pd.DataFrame, n_first: int) -> anndata.AnnData:
    """A row for each counted cell. The k-th samples of the two sides are a pair."""
    kind, sample = np.divmod(np.repeat(np.arange(counts.size), counts.to_numpy().ravel()), counts.shape[1])
    obs = {"type": pd.Categorical.from_codes(kind, counts.index), "sample": sample, "pair": sample % n_first}
    return anndata.AnnData(obs=pd.DataFrame({**obs, "first": sample < n_first}, _cell_names()[: len(sample)]))


def _swapped(is_swapped: np.ndarray) -> np.ndarray:
    """The two samples of these donors change places."""
    return (np.arange(16) + 8 * np.tile(is_swapped, 2)) % 16


def _samples(design: Design, n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """Those of the first side, and then those of the second."""
    if design.table != "kang":
        return rng.permutation(n_samples)[: 2 * design.n]
    if not design.is_paired:  # the untreated donors are halved
        return rng.permutation(8)
    return _swapped(rng.integers(2, size=8))


def _plant(change: str, shares: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Which types change, and the part of each type's cells that the first side keeps."""
    types = np.arange(len(shares))
    if change in (DOUBLES, HALVES):
        changed = types == shares.argmax()
        # Cells cannot be made up, so a type doubles by the loss of half of all others.
        return changed, np.where(changed if change == HALVES else ~changed, 1 / 2, 1)
    n_changed = math.ceil(len(shares) / 10) if change == RARE_FALL else 0
    changed = np.isin(types, rng.choice(types[shares < 0.1], n_changed, replace=False))
    return changed, np.where(changed, 1 / 3, 1)


def splits(design: Design, change: str, n_splits: int) -> Iterator[tuple[pd.DataFrame, np.ndarray]]:
    """The counts, and which types changed."""
    counts, rng = read_counts(design.table), np.random.default_rng([DESIGNS.index(design), CHANGES.index(change)])
    shares = counts.sum(axis=1).to_numpy() / counts.to_numpy().sum()
    if design.is_paired and change == NOTHING and n_splits >= 2 ** (design.n - 1):  # there are no more
        for others in product([0, 1], repeat=design.n - 1):
            yield counts.iloc[:, _swapped(np.array([0, *others]))], np.zeros(len(counts), bool)
        return
    for _ in range(n_splits):
        table = counts.iloc[:, _samples(design, counts.shape[1], rng)].copy()
        changed, kept = _plant(change, shares, rng)
        table.iloc[:, : design.n] = rng.binomial(table.iloc[:, : design.n], kept[:, None])
        yield table, changed


def rejected(table: pd.DataFrame, design: Design) -> dict[str, pd.Series]:
    """With each of `BASELINES`."""
    cells, found = as_cells(table, design.n), {}
    options = {"sample_key": "sample", "by": "type", "strata": "pair" if design.is_paired else None}
    for method, baseline in BASELINES.items():
        with warnings.catch_warnings(action="ignore", category=discfdr.DiscfdrWarning):
            tested = discfdr.tl.compare_abundance(cells, "first", True, False, baseline=baseline, **options)
        found[method] = tested["reject"].reindex(table.index, fill_value=False)
    return found


def _for_limma(table: pd.DataFrame, design: Design) -> pd.DataFrame:
    a, b = list(table.columns[: design.n]), list(table.columns[design.n :])
    pairs = dict(enumerate(zip(a, b, strict=True))) if design.is_paired else None
    return inputs.labelled(table, a, b, pairs)


def _scores(design: Design, change: str, n_splits: int) -> Iterator[dict[str, object]]:
    drawn = list(splits(design, change, n_splits))
    of_limma, _ = inputs.run_peer("logit_shares", [_for_limma(table, design) for table, _ in drawn])
    for (table, changed), pvalues in zip(drawn, of_limma, strict=True):
        found = {**rejected(table, design), LIMMA: measure.bh(pvalues)}
        for method, reject in found.items():
            yield {"design": str(design), "change": change, "method": method, **measure.score(reject, changed)}


def run(fraction: float) -> pd.DataFrame:
    rows = []
    for design, change in [*product(DESIGNS, [NOTHING, RARE_FALL]), *product([KANG_PAIRS, AGEING], [DOUBLES, HALVES])]:
        rows += _scores(design, change, measure.share_of(SPLITS, fraction if change == NOTHING else fraction / 2))
    return pd.DataFrame(rows)


def _means(results: pd.DataFrame, changes: list[str], by: list[str]) -> pd.DataFrame:
    own = results[results["change"].isin(changes)]
    return own.groupby([*by, "method"], sort=False)[["true", "false", "fdr", "power"]].mean()


def _of(means: pd.Series, method: str) -> pd.Series:
    return means.xs(method, level="method")


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    # Where nothing differs, the FDR is the share of splits with a discovery.
    null = _means(results, [NOTHING], ["design"])["fdr"]
    rare, large = _means(results, [RARE_FALL], ["design"]), _means(results, [DOUBLES, HALVES], ["design", "change"])
    bystanders = _of(large["false"], STEADY)
    lost, lost_on_rare = (_of(own["power"], ALL) - _of(own["power"], STEADY) for own in (large, rare))
    behind_limma = _of(rare["power"], LIMMA) - _of(rare["power"], STEADY)
    finding = [
        claim(
            bystanders.max() <= MOST_BYSTANDERS,
            f"**When the largest cell type doubles or halves, `compare_abundance` lists {page.span(bystanders, '.2f')} "
            f'other types on average** (with `baseline="all"`: {page.span(_of(large["false"], ALL), ".1f")}; limma: '
            f"{page.span(_of(large['false'], LIMMA), '.1f')}).",
        ),
        claim(
            round(lost.max(), 9) <= MOST_POWER_LOST, f"That costs at most {lost.max():.2f} of its power for that type."
        ),
        claim(
            _of(null, STEADY).max() <= MOST_NULL_SPLITS,
            f"It finds a type in {page.span(_of(null, STEADY), '.1%')} of null splits.",
        ),
        f'For rare types that fall, its power is up to {lost_on_rare.max():.2f} under that of `baseline="all"`, and up '
        f"to {behind_limma.max():.2f} under limma's, which finds a type in {page.span(_of(null, LIMMA), '.1%')} of "
        "null splits.",
    ]
    of_rare = {
        "Null splits with a discovery": null.map("{:.1%}".format),
        "True, planted": rare["true"].map("{:.1f}".format),
        "FDR, planted": rare["fdr"].map("{:.3f}".format),
        "Power, planted": rare["power"].map("{:.3f}".format),
    }
    of_large = large[["false", "fdr", "power"]].map("{:.2f}".format).set_axis(["Bystanders", "FDR", "Power"], axis=1)
    n_splits = results.groupby(["design", "change", "method"]).size().max()
    return page.Section(
        "Cell abundance",
        [" ".join(finding)],
        [
            "The 8 cell types of Kang et al. (2018) are split by halving the untreated donors, or by swapping each "
            "donor's two samples, for the null splits in all 128 ways. `pbmc` has 36 types in 20 samples from several "
            "studies, collected by Mangiola et al. `ageing` has the blood cells of 20 people (Huang et al. 2021), with "
            "the T cells merged into one type. For planted changes, a tenth of the types, among those with under 10% "
            f"of the cells, keep a third of them on one side. There are {n_splits} null splits, and half as many for "
            "each planted change.",
            page.table(pd.DataFrame(of_rare), "Design", "Method"),
            "Next, the largest type halves on one side, or doubles because all others keep half of their cells. The "
            "shares of the other types then change too. They are bystanders, and count as false discoveries.",
            page.table(of_large, "Design", "The largest type", "Method"),
        ],
    )
