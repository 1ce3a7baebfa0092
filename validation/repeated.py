"""Experiments with several samples of a subject, simulated or from real biopsies."""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd

from validation import designs, inputs
from validation.designs import Design, Experiment

BETWEEN, WITHIN, INTERACTION = "between subjects", "within subjects", "group × time"
SIMULATED_FOLD, _CORRELATIONS = 2, (0.0, 0.9)


def design_of(kind: str, subject: np.ndarray, in_group: np.ndarray, is_late: np.ndarray) -> Design:
    """The arrays are by sample. Only an interaction uses both the group and the time."""
    columns = {BETWEEN: {"group": in_group}, WITHIN: {"late": is_late}}.get(kind, {"group": in_group, "late": is_late})
    samples = designs.sheet(**{name: np.where(x, "yes", "no") for name, x in columns.items()}, subject=subject)
    exposure = np.prod(list(columns.values()), axis=0).astype(float)
    return Design(samples, f"~ {' * '.join(columns)} + (1 | subject)", ":".join(columns), exposure)


def layout(kind: str, in_group: np.ndarray, repeats: np.ndarray) -> Design:
    """Subjects with so many samples each. Unless they are compared as wholes, that is at each of two times."""
    n_times = 1 if kind == BETWEEN else 2
    subject = np.repeat(np.arange(len(in_group)), n_times * repeats)
    return design_of(kind, subject, in_group[subject], np.arange(len(subject)) % n_times == 1)


def scatter(design: Design, variances: np.ndarray, shares: np.ndarray, response: float, rng: np.random.Generator):
    """Genes by samples, on the log scale. `shares` of each variance are the subjects', who also respond differently."""
    subject, shape = design.samples["subject"].to_numpy(), (len(variances), len(design.samples))
    levels, responses = (rng.normal(size=(len(variances), subject.max() + 1))[:, subject] for _ in range(2))
    logs = np.sqrt(variances) * (np.sqrt(shares) * levels + np.sqrt(1 - shares) * rng.normal(size=shape))
    if "late" in design.samples:
        logs += response * responses * np.where(design.samples["late"] == "yes", 0.5, -0.5)
    return logs


def simulated(
    design: Design, rng: np.random.Generator, *, reads: float | np.ndarray = designs.TYPICAL_READS, response: float = 0
) -> Experiment:
    """The correlation within subjects varies from gene to gene."""
    rows, log_folds = designs.ROWS, designs.log_folds(designs.ROWS, SIMULATED_FOLD, rng)
    variances = designs.TYPICAL_DISPERSION * rng.lognormal(0, designs.DISPERSION_SPREAD, (rows, 1))
    logs = scatter(design, variances, rng.uniform(*_CORRELATIONS, (rows, 1)), response, rng)
    depths = reads * rng.lognormal(0, designs.DEPTH_SPREAD, len(design.samples))
    means = np.outer(rng.lognormal(0, designs.READS_SPREAD, rows), depths)
    return Experiment.of(
        rng.poisson(means * np.exp(logs + np.outer(log_folds, design.exposure))), design, log_folds != 0
    )


@cache
def _biopsies() -> tuple[np.ndarray, list[np.ndarray]]:
    """The counts, and the columns of each patient."""
    table = pd.read_csv(inputs.shared("data/biopsies.csv.gz"), index_col=0)
    return table.to_numpy(), list(pd.RangeIndex(table.shape[1]).groupby(table.columns.str.split("_").str[0]).values())


def biopsies(kind: str, n_pairs: int, n_single: int) -> Callable[[np.random.Generator], Experiment]:
    """Patients with two biopsies and with one. Groups and times are given at random, so nothing differs by itself."""

    def draw(rng: np.random.Generator) -> Experiment:
        counts, patients = _biopsies()
        patients = [rng.permutation(patients[k]) for k in rng.permutation(len(patients))]
        patients.sort(key=lambda own: len(own) < 2)
        chosen = [own[:2] for own in patients[:n_pairs]] + [own[:1] for own in patients[len(patients) - n_single :]]
        subject = np.repeat(np.arange(len(chosen)), list(map(len, chosen)))
        design = design_of(kind, subject, subject % 2 == 1, np.arange(len(subject)) % 2 == 1)
        own = rng.permutation(counts)[: designs.ROWS, np.concatenate(chosen)]
        log_folds = designs.log_folds(designs.ROWS, designs.FOLD, rng)
        logs = np.outer(log_folds, design.exposure)
        return Experiment.of(rng.binomial(own, np.exp(logs - logs.max(axis=1, keepdims=True))), design, log_folds != 0)

    return draw
