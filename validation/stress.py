"""The runs of the stress study. A run's conditions are drawn from its seed, so nobody chooses them.

To add a test, give it an entry in `TESTS`: how its data are drawn, how it is called, and its peer.
"""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import anndata
import numpy as np
import pandas as pd
from scipy import sparse, stats
from scipy.special import expit, logit

import discfdr
from validation import designs, inputs, measure, repeated

NO_CHANGES, BOTH_WAYS, ONE_WAY = "no changes", "10% changed", "35% changed one way"
TOP_ONE_WAY = "the top 10% changed one way"
SHARE_CHANGED = {NO_CHANGES: 0.0, BOTH_WAYS: 0.1, TOP_ONE_WAY: 0.1, ONE_WAY: 0.35}
ALL_ONE_WAY = [TOP_ONE_WAY, ONE_WAY]
EQUAL, SMALLER_VARIES, LARGER_VARIES = "equal", "smaller side threefold", "larger side threefold"
WIDE_DEPTHS = "hundredfold within a side"

# Levels, with the odds of drawing each. The largest tables are rarer, since they take most of the time.
SAMPLES = {2: 1, 3: 1, 5: 1, 10: 1, 25: 1, 100: 0.6}
CELLS = {15: 1, 100: 1, 1000: 0.6}
ROWS = {8: 1, 30: 1, 300: 4, 3000: 0.6}
DEPTHS = {"equal": 1, "one side deeper": 1, "one side more spread": 1, "one sample thirtyfold": 1, WIDE_DEPTHS: 1}
MATRICES = {"counts": 1, "normalised together": 1, "normalised apart": 1, "fractional": 1}
DISPERSIONS = {EQUAL: 3, SMALLER_VARIES: 1, LARGER_VARIES: 1}
CHANGES_IN_SAMPLES = {NO_CHANGES: 3, BOTH_WAYS: 4, TOP_ONE_WAY: 2, ONE_WAY: 2}
CHANGES_IN_CELLS = {NO_CHANGES: 1, BOTH_WAYS: 1}

PLAIN, PAIRS, THREE_LEVELS, NOISY_THIRD = "no covariates", "pairs", "three levels", "a noisy third level"
# How many there are, and their correlation with the condition.
COVARIATES = {
    "one covariate": (1, 0.0),
    "one covariate, correlated": (1, designs.CORRELATION),
    "three covariates": (3, 0.0),
    "three covariates, correlated": (3, designs.CORRELATION),
}
DESIGNS = [PLAIN, *COVARIATES, PAIRS, THREE_LEVELS, NOISY_THIRD]
LEAST_RESIDUAL_DF, LEAST_SAMPLES_TO_HALVE = 2, 4

SUBJECTS = {2: 1, 3: 1, 5: 1, 10: 1, 25: 0.5}
DESIGNS_OF_SUBJECTS = [repeated.BETWEEN, repeated.WITHIN, repeated.INTERACTION]
# The fewest and the most samples of a subject, at each time.
REPEATS = {"2": (2, 2), "4": (4, 4), "1 or 2": (1, 2), "1 to 6": (1, 6)}
SUBJECT_CORRELATIONS, RESPONSE_SPREADS = [0.0, 0.3, 0.8], [0.0, 0.2, 0.5]
CHANCE_OF_LOST_SAMPLES, SHARE_LOST = 0.3, 0.25

SHARE_WITH_OUTLIER, OUTLIER_FOLD = 0.1, 20
CHANCE_OF_DOMINANT, DOMINANT_SHARE = 0.25, 0.4
CHANCE_OF_SPARSE, SHARE_OF_READS_IF_SPARSE = 0.3, 0.1
DISPERSION_FOLD, SCATTER_OF_THIRD = 3, 0.7
DEPTH_RANGE = 0.1, 10
LOG_FOLD_RANGE = np.log(2), np.log(5.7)
# Fewer than the default, which would take most of the study's time. The test is valid with any number.
PERMUTATIONS = 5000


def _pick(odds: Mapping[Any, float], rng: np.random.Generator) -> Any:
    chances = np.array(list(odds.values())) / sum(odds.values())
    return list(odds)[rng.choice(len(odds), p=chances)]


def _of_subjects(rng: np.random.Generator) -> dict[str, Any]:
    """The sizes of the two sides are then numbers of subjects."""
    return {
        "n_a": _pick(SUBJECTS, rng),
        "n_b": _pick(SUBJECTS, rng),
        "design": rng.choice(DESIGNS_OF_SUBJECTS).item(),
        "repeats": rng.choice(list(REPEATS)).item(),
        "correlation": rng.choice(SUBJECT_CORRELATIONS).item(),
        "response_spread": rng.choice(RESPONSE_SPREADS).item(),
        "lost_samples": rng.random() < CHANCE_OF_LOST_SAMPLES,
    }


@dataclass(frozen=True, kw_only=True)
class Conditions:
    test: str
    n_a: int
    n_b: int
    n_blocks: int
    rows: int
    depth: str
    outliers: bool
    changes: str
    dispersions: str
    matrix: str
    design: str = PLAIN
    dominant: bool = False
    sparse: bool = False
    repeats: str = ""
    correlation: float = 0.0
    response_spread: float = 0.0
    lost_samples: bool = False

    @classmethod
    def draw(cls, test: str, rng: np.random.Generator, **fixed: object) -> "Conditions":
        on_cells = TESTS[test].on_cells
        drawn = {
            "n_a": _pick(CELLS if on_cells else SAMPLES, rng),
            "n_b": _pick(CELLS if on_cells else SAMPLES, rng),
            "rows": _pick(ROWS, rng),
            "depth": _pick(DEPTHS, rng),
            "outliers": rng.random() < 0.5,
            "changes": _pick(CHANGES_IN_CELLS if on_cells else CHANGES_IN_SAMPLES, rng),
            "dispersions": _pick(DISPERSIONS, rng) if TESTS[test].compares_means else EQUAL,
            "matrix": _pick(MATRICES, rng) if on_cells else "counts",
            "dominant": on_cells and rng.random() < CHANCE_OF_DOMINANT,
            "sparse": not on_cells and rng.random() < CHANCE_OF_SPARSE,
        } | fixed
        if TESTS[test].has_subjects:
            return cls(test=test, n_blocks=1, **(drawn | _of_subjects(rng) | fixed))
        # No blocks, two batches, or as many blocks as the smaller side has samples.
        n_blocks = 1 if on_cells else rng.choice([1, 1, 2, min(drawn["n_a"], drawn["n_b"])]).item()
        conditions = cls(test=test, **{"n_blocks": n_blocks, **drawn})
        if not TESTS[test].takes_designs:
            return conditions
        design = drawn.get("design") or rng.choice(conditions.possible_designs()).item()
        if design == PAIRS:
            conditions = replace(conditions, n_b=conditions.n_a, n_blocks=conditions.n_a)
        return replace(conditions, design=design)

    def possible_designs(self) -> list[str]:
        """Those for which there are enough samples."""
        spare_columns = self.n_a + self.n_b - (self.n_blocks + 1) - LEAST_RESIDUAL_DF
        possible = [PLAIN, PAIRS, *(name for name, (number, _) in COVARIATES.items() if number <= spare_columns)]
        if spare_columns > 0 and max(self.n_a, self.n_b) >= LEAST_SAMPLES_TO_HALVE:
            possible += [THREE_LEVELS, NOISY_THIRD]
        return possible

    @property
    def on_cells(self) -> bool:
        return TESTS[self.test].on_cells

    @property
    def in_a(self) -> np.ndarray:
        return np.arange(self.n_a + self.n_b) < self.n_a

    @property
    def block(self) -> np.ndarray:
        return np.append(np.arange(self.n_a), np.arange(self.n_b)) % self.n_blocks

    @property
    def names(self) -> pd.Index:
        return pd.Index([f"s{i}" for i in range(self.n_a + self.n_b)])

    @property
    def sides(self) -> tuple[list[str], list[str]]:
        return list(self.names[self.in_a]), list(self.names[~self.in_a])

    @property
    def blocks(self) -> dict[int, pd.Index] | None:
        return self.names.groupby(self.block) if self.n_blocks > 1 else None

    @property
    def changed(self) -> np.ndarray:
        n_changed = round(SHARE_CHANGED[self.changes] * self.rows)
        if self.on_cells:  # their genes change in pairs
            n_changed += n_changed % 2
        return np.arange(self.rows) < n_changed

    @property
    def in_third_level(self) -> np.ndarray:
        """Half of the larger side, in the designs that have such a level."""
        in_larger = self.in_a == (self.n_a > self.n_b)
        in_half = in_larger & (np.cumsum(in_larger) > in_larger.sum() // 2)
        return in_half & (self.design in (THREE_LEVELS, NOISY_THIRD))

    @property
    def share_of_reads(self) -> float:
        return SHARE_OF_READS_IF_SPARSE if self.sparse else 1

    @property
    def dispersion_factors(self) -> np.ndarray:
        """For each sample. Of two sides of one size, a counts as the smaller."""
        in_smaller = self.in_a == (self.n_a <= self.n_b)
        varies = {EQUAL: np.zeros_like(in_smaller), SMALLER_VARIES: in_smaller, LARGER_VARIES: ~in_smaller}
        return np.where(varies[self.dispersions], DISPERSION_FOLD, 1)


class Data(NamedTuple):
    """What a test and its peer are both given."""

    conditions: Conditions
    depths: np.ndarray
    values: Any
    """As the test's `draw` returns them."""


def _depths(conditions: Conditions, rng: np.random.Generator) -> np.ndarray:
    if conditions.depth == WIDE_DEPTHS:
        sides = [np.geomspace(*DEPTH_RANGE, size) for size in (conditions.n_a, conditions.n_b)]
        return np.concatenate([rng.permutation(side) for side in sides])
    on_cells, marked = conditions.on_cells, conditions.in_a == (rng.random() < 0.5)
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


def _directions(conditions: Conditions, rng: np.random.Generator) -> np.ndarray:
    """For each row, 1 if a change raises side a and −1 if it lowers it."""
    if conditions.changes in ALL_ONE_WAY:
        return np.full(conditions.rows, rng.choice([-1, 1]))
    return rng.choice([-1, 1], conditions.rows)


def _of_genes(conditions: Conditions, changed: np.ndarray, rng: np.random.Generator):
    """Each one's mean, dispersion and log fold change."""
    mean = rng.lognormal(3, 1.7, conditions.rows)
    if conditions.changes == TOP_ONE_WAY:  # the first rows change
        mean = np.sort(mean)[::-1]
    of_gene = (0.06 + mean**-0.7) * rng.lognormal(0, 0.6, conditions.rows)
    log_folds = changed * _directions(conditions, rng) * rng.uniform(*LOG_FOLD_RANGE, conditions.rows)
    return mean * conditions.share_of_reads, of_gene, log_folds


def _genes(conditions: Conditions, changed: np.ndarray, depths: np.ndarray, rng: np.random.Generator):
    """The base means and the log factors on them, both as genes by samples, and each gene's dispersion."""
    mean, of_gene, log_folds = _of_genes(conditions, changed, rng)
    return np.outer(mean, depths), _nuisance(conditions, rng) + np.outer(log_folds, conditions.in_a), of_gene


def read_counts(conditions: Conditions, changed: np.ndarray, depths: np.ndarray, rng: np.random.Generator):
    """Genes by samples."""
    means, logs, of_gene = _genes(conditions, changed, depths, rng)
    phi = np.outer(of_gene, conditions.dispersion_factors)
    return rng.poisson(rng.gamma(1 / phi, phi * means * np.exp(logs)))


def _design(conditions: Conditions, rng: np.random.Generator) -> designs.Design:
    samples = pd.DataFrame({"condition": np.where(conditions.in_a, "a", "b")}, conditions.names)
    if conditions.design == THREE_LEVELS:
        samples.loc[conditions.in_third_level, "condition"] = "c"
    elif conditions.design == NOISY_THIRD:  # a term of its own keeps it out of the comparison
        samples["third"] = np.where(conditions.in_third_level, "yes", "no")
    if conditions.blocks:
        samples["block"] = [f"block {k}" for k in conditions.block]
    number, correlation = COVARIATES.get(conditions.design, (0, 0.0))
    for k in range(number):
        samples[f"{designs.COVARIATE}{k}"] = designs.covariate(conditions.in_a, correlation, rng)
    return designs.Design.additive(samples, conditions.in_a)


def _experiment(conditions: Conditions, changed: np.ndarray, depths: np.ndarray, rng: np.random.Generator):
    """As `read_counts`, with a design. A side that varies more keeps its geometric mean."""
    design = _design(conditions, rng)
    means, logs, of_gene = _genes(conditions, changed, depths, rng)
    logs += designs.covariate_effects(design, conditions.rows, rng)
    phi = of_gene[:, None]
    # Lognormal scatter of this variance raises the dispersion by its factor.
    further_variance = np.log1p(phi * conditions.dispersion_factors) - np.log1p(phi)
    if conditions.design == NOISY_THIRD:
        further_variance += conditions.in_third_level * SCATTER_OF_THIRD**2
    logs += rng.normal(0, np.sqrt(further_variance))
    counts = rng.poisson(rng.gamma(1 / phi, phi * means * np.exp(logs)))
    return designs.Experiment.of(counts, design, changed)


def _repeated_measures(conditions: Conditions, changed: np.ndarray, depths: np.ndarray, rng: np.random.Generator):
    """Depths and dispersions go by subject. Each subject keeps its first sample, if some are lost."""
    repeats = rng.integers(*REPEATS[conditions.repeats], len(depths), endpoint=True)
    design = repeated.layout(conditions.design, conditions.in_a, repeats)
    is_lost = design.samples["subject"].duplicated() & (rng.random(len(design.samples)) < SHARE_LOST)
    is_kept = ~(is_lost & conditions.lost_samples).to_numpy()
    design = design._replace(samples=design.samples[is_kept], exposure=design.exposure[is_kept])

    subject, (mean, of_gene, log_folds) = design.samples["subject"].to_numpy(), _of_genes(conditions, changed, rng)
    variances = np.log1p(np.outer(of_gene, conditions.dispersion_factors[subject]))
    logs = repeated.scatter(design, variances, np.array(conditions.correlation), conditions.response_spread, rng)
    rows = np.flatnonzero(rng.random(conditions.rows) < SHARE_WITH_OUTLIER * conditions.outliers)
    logs[rows, rng.integers(len(subject), size=len(rows))] += np.log(OUTLIER_FOLD)
    means = np.outer(mean, depths[subject]) * np.exp(logs + np.outer(log_folds, design.exposure))
    return designs.Experiment.of(rng.poisson(means), design, changed)


def _sites(conditions: Conditions, changed: np.ndarray, depths: np.ndarray, rng: np.random.Generator):
    """Successes and reads, each as sites by samples. Blocks and outliers act on the odds."""
    level = rng.beta(0.6, 0.6, conditions.rows).clip(0.01, 0.99)
    direction = _directions(conditions, rng)
    lacks_room = changed & ((level < 0.5) != (direction > 0))
    level = np.where(lacks_room, 1 - level, level)
    shift = changed * direction * rng.uniform(0.3, 0.8, conditions.rows)
    mean = (level[:, None] + np.outer(shift, conditions.in_a)).clip(0.01, 0.99)
    mean = expit(logit(mean) + _nuisance(conditions, rng))
    odds = np.outer(0.06 * rng.lognormal(0, 0.8, conditions.rows), conditions.dispersion_factors)
    reads = rng.negative_binomial(4, 4 / (4 + 15 * conditions.share_of_reads * depths), mean.shape)
    if conditions.changes == TOP_ONE_WAY:
        reads = reads[np.argsort(-reads.sum(axis=1))]
    return rng.binomial(reads, rng.beta(mean / odds, (1 - mean) / odds)), reads


def _as_stored(counts: np.ndarray, conditions: Conditions, rng: np.random.Generator) -> np.ndarray:
    if conditions.matrix == "fractional":  # as after the removal of ambient RNA
        return counts * rng.uniform(0.7, 1, counts.shape)
    if conditions.matrix == "counts":
        return counts
    totals, targets = counts.sum(axis=1), np.empty(len(counts))
    for batch in [conditions.in_a, ~conditions.in_a] if conditions.matrix == "normalised apart" else [totals >= 0]:
        targets[batch] = np.median(totals[batch & (totals > 0)])  # scanpy's default
    return np.log1p(counts * (targets / np.maximum(totals, 1))[:, None])


def _cells(conditions: Conditions, changed: np.ndarray, depths: np.ndarray, rng: np.random.Generator):
    """Cells by genes. Changed genes trade reads in pairs, so the shares of all others stay as they are."""
    means = np.repeat(rng.lognormal(-1, 1.3, (conditions.rows, 1)), len(depths), axis=1)
    for up, down in zip(*np.flatnonzero(changed).reshape(2, -1), strict=True):
        fold = np.exp(rng.uniform(*LOG_FOLD_RANGE))
        means[[up, down]] = means[up] * np.where([conditions.in_a, ~conditions.in_a], 1, 1 / fold)
    totals, means = means.sum(axis=0), means * np.exp(_nuisance(conditions, rng))
    if conditions.dominant:  # one more gene, which comes last and is not scored
        share = DOMINANT_SHARE * (conditions.in_a == (rng.random() < 0.5))
        means = np.vstack([means * (1 - share), totals * share])
    counts = rng.poisson(rng.gamma(3, means * depths / 3)).T.astype(float)
    return sparse.csr_matrix(_as_stored(counts, conditions, rng).astype(np.float32))


def _default_chain(tested: pd.DataFrame) -> pd.Series:
    """Unlike `measure.default_chain`, it lets warnings through."""
    return tested.discfdr.pi0().discfdr.adjust(alpha=measure.ALPHA)["reject"]


def _negbinom(data: Data, *, factors_given: bool = False) -> pd.Series:
    conditions = data.conditions
    table = pd.DataFrame(data.values, columns=conditions.names)
    factors = pd.Series(data.depths, conditions.names) if factors_given else None
    return _default_chain(table.discfdr.negbinom(*conditions.sides, size_factors=factors, blocks=conditions.blocks))


def _regression(data: Data) -> pd.Series:
    return _default_chain(data.values.regression())


def _betabinom(data: Data) -> pd.Series:
    conditions = data.conditions
    table = pd.DataFrame(np.hstack(data.values), columns=[*conditions.names, *"n" + conditions.names])
    totals = tuple([f"n{name}" for name in side] for side in conditions.sides)
    return _default_chain(table.discfdr.betabinom(*conditions.sides, totals=totals, blocks=conditions.blocks))


def _compare_groups(data: Data, **options: object) -> pd.Series:
    conditions = data.conditions
    obs = pd.DataFrame({"in_a": conditions.in_a, "block": conditions.block}, conditions.names)
    adata = anndata.AnnData(data.values.copy() if conditions.on_cells else data.values.T.copy(), obs)
    discfdr.tl.compare_groups(adata, "in_a", True, strata="block" if conditions.blocks else None, **options)
    return adata.var["reject"].iloc[: conditions.rows]


def _markers(data: Data) -> pd.Series:
    """Those of the first side."""
    conditions = data.conditions
    obs = pd.DataFrame({"side": np.where(conditions.in_a, "a", "b")}, conditions.names)
    adata = anndata.AnnData(data.values.copy(), obs)
    discfdr.tl.markers(adata, "side", groups=["a"])
    return discfdr.get.results(adata).set_index("names")["reject"][adata.var_names[: conditions.rows]]


def _for_r(values: np.ndarray, conditions: Conditions) -> pd.DataFrame:
    return inputs.labelled(pd.DataFrame(values, columns=conditions.names), *conditions.sides, conditions.blocks)


def _voom(batch: list[Data]) -> list[pd.Series]:
    return inputs.run_peer("voom", [_for_r(data.values, data.conditions) for data in batch])[0]


def _voom_with_design(batch: list[Data], peer: str = "voom") -> list[pd.Series]:
    return designs.peer_pvalues(peer, [data.values for data in batch])


def _voom_with_depths(batch: list[Data]) -> list[pd.Series]:
    tables = [_for_r(np.vstack([data.depths, data.values]), data.conditions) for data in batch]
    return inputs.run_peer("voom_with_depths", tables)[0]


def _limma_on_shares(batch: list[Data]) -> list[pd.Series]:
    tables = [pd.concat([_for_r(part, data.conditions) for part in data.values], axis=1) for data in batch]
    return inputs.run_peer("arcsine_shares", tables)[0]


def _rank_sums(batch: list[Data], alternative: str = "two-sided") -> Iterable[pd.Series]:
    for conditions, _, matrix in batch:
        values = matrix.toarray()
        if not conditions.matrix.startswith("normalised"):  # a logarithm would not change the ranks
            totals = values.sum(axis=1, keepdims=True)
            values /= np.where(totals > 0, totals, 1)
        with np.errstate(divide="ignore", invalid="ignore"):  # genes without reads
            result = stats.mannwhitneyu(
                values[conditions.in_a], values[~conditions.in_a], alternative=alternative, method="asymptotic"
            )
        yield pd.Series(result.pvalue[: conditions.rows], dtype=float)


class Test(NamedTuple):
    draw: Callable[[Conditions, np.ndarray, np.ndarray, np.random.Generator], Any]
    rejected: Callable[[Data], pd.Series]
    peer: Callable[[list[Data]], Iterable[pd.Series]]
    """The p-values for many runs at once, since R is slow to start."""
    on_cells: bool = False
    compares_means: bool = False
    """Whether its null allows unequal dispersions. For the other tests, those are a true difference."""
    takes_designs: bool = False
    has_subjects: bool = False


def _of_samples(test: str, **options: object) -> Test:
    return Test(read_counts, partial(_compare_groups, test=test, **options), _voom)


def _of_cells(test: str, **options: object) -> Test:
    return Test(_cells, partial(_compare_groups, test=test, **options), _rank_sums, on_cells=True)


TESTS = {
    "negbinom": Test(read_counts, _negbinom, _voom, compares_means=True),
    "negbinom, factors given": Test(
        read_counts, partial(_negbinom, factors_given=True), _voom_with_depths, compares_means=True
    ),
    "betabinom": Test(_sites, _betabinom, _limma_on_shares, compares_means=True),
    "regression": Test(_experiment, _regression, _voom_with_design, compares_means=True, takes_designs=True),
    "regression, subjects": Test(
        _repeated_measures,
        _regression,
        partial(_voom_with_design, peer="voom_with_subjects"),
        compares_means=True,
        has_subjects=True,
    ),
    "permutation": _of_samples("permutation", max_permutations=PERMUTATIONS),
    "permutation, matched": _of_samples("permutation", max_permutations=PERMUTATIONS, match_depth=True),
    "wilcoxon": _of_samples("wilcoxon"),
    "wilcoxon, matched": _of_samples("wilcoxon", match_depth=True),
    "cells, fisher": _of_cells("fisher"),
    "cells, fisher, matched": _of_cells("fisher", match_depth=True),
    "cells, wilcoxon": _of_cells("wilcoxon"),
    "cells, wilcoxon, matched": _of_cells("wilcoxon", match_depth=True),
    "cells, markers": Test(_cells, _markers, partial(_rank_sums, alternative="greater"), on_cells=True),
}
ON_SAMPLES = [name for name, test in TESTS.items() if not (test.on_cells or test.takes_designs or test.has_subjects)]
ON_DESIGNS = [name for name, test in TESTS.items() if test.takes_designs]
ON_SUBJECTS = [name for name, test in TESTS.items() if test.has_subjects]
ON_CELLS = [name for name, test in TESTS.items() if test.on_cells]


def draw(test: str, seed: int, **fixed: object) -> Data:
    rng = np.random.default_rng([seed, *test.encode()])
    conditions = Conditions.draw(test, rng, **fixed)
    depths = _depths(conditions, rng)
    return Data(conditions, depths, TESTS[test].draw(conditions, conditions.changed, depths, rng))


def _outcome(data: Data) -> dict[str, object]:
    """The `measure.score`, and the warning or error that caught the run, if any."""
    with warnings.catch_warnings(record=True, action="always") as given:
        try:
            rejected = TESTS[data.conditions.test].rejected(data)
        except ValueError as error:
            return {"caught": f"refused: {error}"}
    # SmallDesignWarning comes only without a discovery. Setting those runs aside would count only the ones with any.
    caught = [
        str(warning.message)
        for warning in given
        if issubclass(warning.category, discfdr.DiscfdrWarning) and warning.category is not discfdr.SmallDesignWarning
    ]
    return {"caught": caught[0] if caught else "", **measure.score(rejected, data.conditions.changed)}


def run_test(test: str, seeds: Iterable[int], *, with_peer: bool = False, **fixed: object) -> pd.DataFrame:
    """A row for each run. The peer gets the runs that have changes and were not caught."""
    runs, for_peer = {}, {}
    for seed in seeds:
        data = draw(test, seed, **fixed)
        runs[seed] = {**asdict(data.conditions), "seed": seed, "peer_fdr": np.nan, "peer_power": np.nan}
        runs[seed] |= _outcome(data)
        if with_peer and data.conditions.changed.any() and not runs[seed]["caught"]:
            for_peer[seed] = data
    all_pvalues = TESTS[test].peer(list(for_peer.values())) if for_peer else []
    for (seed, data), pvalues in zip(for_peer.items(), all_pvalues, strict=True):
        score = measure.score(measure.bh(pvalues), data.conditions.changed)
        runs[seed] |= {"peer_fdr": score["fdr"], "peer_power": score["power"]}
    return pd.DataFrame(runs.values())
