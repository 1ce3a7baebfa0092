"""One run of the stress study: its conditions are drawn from the seed, so nobody chooses them."""

import warnings
from dataclasses import asdict, dataclass

import anndata
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit, logit

import discfdr
from validation import measure

ON_SAMPLES = [
    "negbinom",
    "negbinom, factors given",
    "betabinom",
    "permutation",
    "permutation, matched",
    "wilcoxon",
    "wilcoxon, matched",
]
ON_CELLS = ["cells, fisher", "cells, fisher, matched", "cells, wilcoxon", "cells, wilcoxon, matched"]
SAMPLES, CELLS, ROWS = [2, 3, 5, 10, 25], [15, 100, 1000], [8, 30, 300, 3000]
DEPTHS = ["equal", "one side deeper", "one side more spread", "one sample thirtyfold"]
MATRICES = ["counts", "normalised together", "normalised apart", "fractional"]
SHARE_CHANGED = SHARE_WITH_OUTLIER = 0.1
OUTLIER_FOLD = 20
# Fewer than the default, which would take most of the study's time. The test is valid with any number.
PERMUTATIONS = 5000


@dataclass(frozen=True, kw_only=True)
class Conditions:
    test: str
    n_a: int
    n_b: int
    n_blocks: int
    rows: int
    depth: str
    outliers: bool
    changes: bool
    matrix: str

    @classmethod
    def draw(cls, test: str, rng: np.random.Generator, **fixed: object) -> "Conditions":
        on_cells = test in ON_CELLS
        n_a, n_b = rng.choice(CELLS if on_cells else SAMPLES, 2).tolist()
        drawn = {
            "n_a": n_a,
            "n_b": n_b,
            "rows": rng.choice(ROWS).item(),
            "depth": rng.choice(DEPTHS).item(),
            "outliers": rng.random() < 0.5,
            "changes": rng.random() < 0.5,
            "matrix": rng.choice(MATRICES).item() if on_cells else "counts",
        } | fixed
        # No blocks, two batches, or as many blocks as the smaller side has samples.
        n_blocks = 1 if on_cells else rng.choice([1, 1, 2, min(drawn["n_a"], drawn["n_b"])]).item()
        return cls(test=test, **{"n_blocks": n_blocks, **drawn})

    @property
    def in_a(self) -> np.ndarray:
        return np.arange(self.n_a + self.n_b) < self.n_a

    @property
    def block(self) -> np.ndarray:
        return np.append(np.arange(self.n_a), np.arange(self.n_b)) % self.n_blocks


def _depths(conditions: Conditions, rng: np.random.Generator) -> np.ndarray:
    on_cells, marked = conditions.test in ON_CELLS, conditions.in_a == (rng.random() < 0.5)
    spread = np.where(marked & (conditions.depth == "one side more spread"), 0.8, 0.3 if on_cells else 0.0)
    depths = rng.lognormal(-(spread**2) / 2, spread)
    if conditions.depth == "one side deeper":
        depths[marked] *= 3 if on_cells else 10
    elif conditions.depth == "one sample thirtyfold":
        depths[rng.integers(len(depths))] *= 30
    return depths


def _nuisance(conditions: Conditions, rng: np.random.Generator) -> np.ndarray:
    """Rows by samples: the log factors of blocks and outliers."""
    logs = rng.normal(0, 0.5, (conditions.rows, conditions.n_blocks))[:, conditions.block] * (conditions.n_blocks > 1)
    rows = np.flatnonzero(rng.random(conditions.rows) < SHARE_WITH_OUTLIER * conditions.outliers)
    logs[rows, rng.integers(logs.shape[1], size=len(rows))] += np.log(OUTLIER_FOLD)
    return logs


def _log_folds(changed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return changed * rng.choice([-1, 1], len(changed)) * rng.uniform(np.log(2), np.log(5.7), len(changed))


def read_counts(conditions: Conditions, changed: np.ndarray, depths: np.ndarray, rng: np.random.Generator):
    mean = rng.lognormal(3, 1.7, conditions.rows)
    phi = ((0.06 + mean**-0.7) * rng.lognormal(0, 0.6, conditions.rows))[:, None]
    logs = _nuisance(conditions, rng) + np.outer(_log_folds(changed, rng), conditions.in_a)
    return rng.poisson(rng.gamma(1 / phi, phi * np.outer(mean, depths) * np.exp(logs)))


def _sites(conditions: Conditions, changed: np.ndarray, depths: np.ndarray, rng: np.random.Generator):
    """Successes and reads. Blocks and outliers act on the odds."""
    level = rng.beta(0.6, 0.6, conditions.rows).clip(0.01, 0.99)
    shift = np.where(level < 0.5, 1, -1) * changed * rng.uniform(0.3, 0.8, conditions.rows)
    mean = (level[:, None] + np.outer(shift, conditions.in_a)).clip(0.01, 0.99)
    mean = expit(logit(mean) + _nuisance(conditions, rng))
    odds = 0.06 * rng.lognormal(0, 0.8, (conditions.rows, 1))
    reads = rng.negative_binomial(4, 4 / (4 + 15 * depths), mean.shape)
    return rng.binomial(reads, rng.beta(mean / odds, (1 - mean) / odds)), reads


def _cells(conditions: Conditions, changed: np.ndarray, depths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Cells by genes. Changed genes trade reads in pairs, so the shares of all others stay as they are."""
    means = np.repeat(rng.lognormal(-1, 1.3, (conditions.rows, 1)), len(depths), axis=1)
    for up, down in zip(*np.flatnonzero(changed).reshape(2, -1), strict=True):
        fold = np.exp(rng.uniform(np.log(2), np.log(5.7)))
        means[[up, down]] = means[up] * np.where([conditions.in_a, ~conditions.in_a], 1, 1 / fold)
    counts = rng.poisson(rng.gamma(3, means * depths * np.exp(_nuisance(conditions, rng)) / 3)).T.astype(float)
    if conditions.matrix == "fractional":  # as after the removal of ambient RNA
        return counts * rng.uniform(0.7, 1, counts.shape)
    if conditions.matrix == "counts":
        return counts
    totals, targets = counts.sum(axis=1), np.empty(len(counts))
    for batch in [conditions.in_a, ~conditions.in_a] if conditions.matrix == "normalised apart" else [totals >= 0]:
        targets[batch] = np.median(totals[batch & (totals > 0)])  # scanpy's default
    return np.log1p(counts * (targets / np.maximum(totals, 1))[:, None])


def _rejected(conditions: Conditions, changed: np.ndarray, rng: np.random.Generator) -> pd.Series:
    depths, test = _depths(conditions, rng), conditions.test.removeprefix("cells, ").partition(",")[0]
    names = pd.Index([f"s{i}" for i in range(len(depths))])
    a, b, has_blocks = names[conditions.in_a], names[~conditions.in_a], conditions.n_blocks > 1
    blocks = {"blocks": names.groupby(conditions.block)} if has_blocks else {}
    if test == "betabinom":
        table = pd.DataFrame(np.hstack(_sites(conditions, changed, depths, rng)), columns=[*names, *"n" + names])
        tested = table.discfdr.betabinom(a, b, totals=("n" + a, "n" + b), **blocks)
    elif test == "negbinom":
        table = pd.DataFrame(read_counts(conditions, changed, depths, rng), columns=names)
        factors = pd.Series(depths, names) if "given" in conditions.test else None
        tested = table.discfdr.negbinom(a, b, size_factors=factors, **blocks)
    else:
        if conditions.test in ON_CELLS:
            matrix = sparse.csr_matrix(_cells(conditions, changed, depths, rng).astype(np.float32))
        else:
            matrix = read_counts(conditions, changed, depths, rng).T
        adata = anndata.AnnData(matrix, pd.DataFrame({"in_a": conditions.in_a, "block": conditions.block}, names))
        options = {"max_permutations": PERMUTATIONS} if test == "permutation" else {}
        options |= {"strata": "block" if has_blocks else None, "match_depth": "matched" in conditions.test or None}
        discfdr.tl.compare_groups(adata, "in_a", True, test=test, **options)
        return adata.var["reject"]
    return tested.discfdr.pi0().discfdr.adjust(alpha=measure.ALPHA)["reject"]


def run_once(test: str, seed: int, **fixed: object) -> dict[str, object]:
    """The conditions, the `measure.score`, and the warning or error that caught the run, if any."""
    rng = np.random.default_rng([seed, *test.encode()])
    conditions = Conditions.draw(test, rng, **fixed)
    n_changed = round(SHARE_CHANGED * conditions.rows) * conditions.changes
    changed = np.arange(conditions.rows) < n_changed + (n_changed % 2 if test in ON_CELLS else 0)
    with warnings.catch_warnings(record=True, action="always") as given:
        try:
            outcome = measure.score(_rejected(conditions, changed, rng), changed)
        except ValueError as error:
            return {**asdict(conditions), "seed": seed, "caught": f"refused: {error}"}
    # SmallDesignWarning comes only without a discovery. Setting those runs aside would count only the ones with any.
    caught = [
        str(warning.message)
        for warning in given
        if issubclass(warning.category, discfdr.DiscfdrWarning) and warning.category is not discfdr.SmallDesignWarning
    ]
    return {**asdict(conditions), "seed": seed, "caught": caught[0] if caught else "", **outcome}
