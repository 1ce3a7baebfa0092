"""Experiments with any design and known changes, from simulated or from real counts."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from validation import inputs

ROWS, SHARE_CHANGED, FOLD = 1000, 0.1, 3
COVARIATE, CORRELATION, SHARE_MOVED = "covariate", 0.6, 0.3
# Standard deviations of log effects: of a covariate, for each of its own, and of a pair.
SLOPE_SPREAD, PAIR_SPREAD = 0.5, 0.5
FAR_VALUE = 6
TYPICAL_READS, READS_SPREAD = 60, 1.5
TYPICAL_DISPERSION, DISPERSION_SPREAD = 0.08, 0.6
DEPTH_SPREAD = 0.3
CELLS, READS_PER_CELL, CELL_DISPERSION = (3, 120), 0.3, 1.0
SHARE_OF_EXTRA_ZEROS = 0.3


class Design(NamedTuple):
    samples: pd.DataFrame
    formula: str
    term: str
    """The one that is tested."""
    exposure: np.ndarray
    """For each sample, how much of a gene's change it gets."""

    @classmethod
    def additive(cls, samples: pd.DataFrame, exposure: np.ndarray) -> "Design":
        """It has a term for each column, and tests the first."""
        return cls(samples, f"~ {' + '.join(samples)}", samples.columns[0], exposure.astype(float))

    @property
    def sides(self) -> tuple[list[str], list[str]]:
        is_exposed = self.exposure > 0
        return list(self.samples.index[is_exposed]), list(self.samples.index[~is_exposed])

    @property
    def is_plain(self) -> bool:
        """Whether it has two sides and nothing else."""
        return self.samples.shape[1] == 1 and self.samples[self.term].nunique() == 2

    def matrix(self) -> pd.DataFrame:
        """A random term becomes the column ``subject``, with their numbers."""
        fixed = self.formula.removesuffix(" + (1 | subject)")
        matrix = inputs.design_matrix(self.samples, fixed, self.term)
        return matrix if fixed == self.formula else matrix.assign(subject=self.samples["subject"].to_numpy())


class Experiment(NamedTuple):
    counts: pd.DataFrame
    design: Design
    changed: np.ndarray

    @classmethod
    def of(cls, counts: np.ndarray, design: Design, changed: np.ndarray) -> "Experiment":
        return cls(pd.DataFrame(counts, columns=design.samples.index), design, changed)

    def regression(self, **options: object) -> pd.DataFrame:
        return self.counts.discfdr.regression(self.design.samples, self.design.formula, self.design.term, **options)

    def negbinom(self, **options: object) -> pd.DataFrame:
        samples = self.design.samples
        blocks = samples.index.groupby(samples["block"]) if "block" in samples else None
        return self.counts.discfdr.negbinom(*self.design.sides, blocks=blocks, **options)


def peer_pvalues(peer: str, experiments: list[Experiment]) -> list[pd.Series]:
    return inputs.run_peer(peer, [x.counts for x in experiments], [x.design.matrix() for x in experiments])[0]


Layout = Callable[[np.random.Generator], Design]
"""Draws a design."""


def sheet(**columns: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(columns).rename(index="s{}".format)


def _standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / values.std()


def covariate(exposure: np.ndarray, correlation: float, rng: np.random.Generator) -> np.ndarray:
    """It has unit variance, and just this correlation with the exposure."""
    along, noise = _standardised(exposure.astype(float)), rng.normal(size=len(exposure))
    across = _standardised(noise - along * np.mean(noise * along))
    return correlation * along + np.sqrt(1 - correlation**2) * across


def two_sides(n_treated: int, n_controls: int, *, with_covariate: bool = False) -> Layout:
    def draw(rng: np.random.Generator) -> Design:
        treated = np.arange(n_treated + n_controls) < n_treated
        samples = sheet(treated=np.where(treated, "yes", "no"))
        if with_covariate:
            samples[COVARIATE] = covariate(treated, CORRELATION, rng)
        return Design.additive(samples, treated)

    return draw


def three_groups(size: int) -> Layout:
    groups = np.repeat(["a", "b", "c"], size)
    return lambda _: Design.additive(sheet(group=groups), groups == "c")


def interaction(size: int) -> Layout:
    """Four groups of this size. The covariate marks two of them, and a change is in one."""
    treated, marked = np.repeat([0.0, 1.0], 2 * size), np.tile([0.0, 1.0], 2 * size)
    samples = sheet(treated=np.where(treated, "yes", "no"), **{COVARIATE: marked})
    return lambda _: Design(samples, f"~ treated * {COVARIATE}", f"treated:{COVARIATE}", treated * marked)


def trait(size: int) -> Layout:
    """Normal values, of which one is far out. A whole change takes half the distance to it."""

    def draw(rng: np.random.Generator) -> Design:
        values = np.append(rng.normal(size=size - 1), FAR_VALUE)
        return Design.additive(sheet(trait=values), values / (FAR_VALUE / 2))

    return draw


def pairs(number: int) -> Layout:
    treated = np.arange(2 * number) < number
    samples = sheet(treated=np.where(treated, "yes", "no"), pair=np.tile([f"pair {k}" for k in range(number)], 2))
    return lambda _: Design.additive(samples, treated)


def covariate_effects(design: Design, rows: int, rng: np.random.Generator) -> np.ndarray:
    """Genes by samples: the log factors of the covariates and pairs."""
    values = design.samples.filter(like=COVARIATE).to_numpy(float)
    is_moved = rng.random((rows, values.shape[1])) < SHARE_MOVED
    logs = (is_moved * rng.normal(0, SLOPE_SPREAD, is_moved.shape)) @ values.T
    if "pair" in design.samples:
        pair, names = pd.factorize(design.samples["pair"])
        logs += rng.normal(0, PAIR_SPREAD, (rows, len(names)))[:, pair]
    return logs


def log_folds(rows: int, fold: float, rng: np.random.Generator) -> np.ndarray:
    return (np.arange(rows) < SHARE_CHANGED * rows) * rng.choice([-1, 1], rows) * np.log(fold)


def _log_effects(design: Design, log_folds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.outer(log_folds, design.exposure) + covariate_effects(design, len(log_folds), rng)


def with_log_folds(
    design: Design,
    log_folds: np.ndarray,
    rng: np.random.Generator,
    *,
    reads: float | np.ndarray = TYPICAL_READS,
    dispersions: np.ndarray | None = None,
) -> Experiment:
    """Negative binomial counts. `reads` is for a typical gene, in all samples or in each."""
    rows, n_samples = len(log_folds), len(design.samples)
    depths = reads * rng.lognormal(0, DEPTH_SPREAD, n_samples)
    means = np.outer(rng.lognormal(0, READS_SPREAD, rows), depths) * np.exp(_log_effects(design, log_folds, rng))
    phi = _dispersions(rows, rng) if dispersions is None else dispersions
    return Experiment.of(rng.poisson(rng.gamma(1 / phi, phi * means)), design, log_folds != 0)


def _dispersions(rows: int, rng: np.random.Generator) -> np.ndarray:
    return TYPICAL_DISPERSION * rng.lognormal(0, DISPERSION_SPREAD, (rows, 1))


def simulated(
    layout: Layout, rng: np.random.Generator, *, rows: int = ROWS, fold: float = FOLD, **options: object
) -> Experiment:
    return with_log_folds(layout(rng), log_folds(rows, fold, rng), rng, **options)


def sums_of_cells(layout: Layout, rng: np.random.Generator) -> Experiment:
    """A sample of few cells is both shallow and more variable."""
    design = layout(rng)
    n_cells = rng.permutation(np.geomspace(*CELLS, len(design.samples)).round())
    phi = _dispersions(ROWS, rng) + CELL_DISPERSION / n_cells
    return with_log_folds(design, log_folds(ROWS, FOLD, rng), rng, reads=READS_PER_CELL * n_cells, dispersions=phi)


def with_extra_zeros(layout: Layout, rng: np.random.Generator, **options: object) -> Experiment:
    experiment = simulated(layout, rng, **options)
    is_lost = rng.random(experiment.counts.shape) < SHARE_OF_EXTRA_ZEROS
    return experiment._replace(counts=experiment.counts.mask(is_lost, 0))


@cache
def _genes_with_reads(name: str) -> np.ndarray:
    counts = inputs.real_counts(name)
    return counts[counts.any(axis=1)]


def planted(name: str, layout: Layout, rng: np.random.Generator, *, fold: float = FOLD) -> Experiment:
    """Random genes and samples of a real table, which get their effects by losing reads."""
    design, all_counts = layout(rng), _genes_with_reads(name)
    genes = rng.choice(all_counts.shape[0], ROWS, replace=False)
    columns = rng.choice(all_counts.shape[1], len(design.samples), replace=False)
    changes = log_folds(ROWS, fold, rng)
    logs = _log_effects(design, changes, rng)
    share_kept = np.exp(logs - logs.max(axis=1, keepdims=True))
    return Experiment.of(rng.binomial(all_counts[np.ix_(genes, columns)], share_kept), design, changes != 0)
