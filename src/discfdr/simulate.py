"""Simulated count tables whose truth is known.

Every generator returns a frame with one row per feature, its counts, and two more columns: ``changed``, which is
True where the null hypothesis is false, and ``repetition``, which counts from 0.
"""

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

from discfdr._descriptions import SIMULATIONS
from discfdr._docstrings import completed_from
from discfdr._errors import check_flag, check_number, check_whole, shown
from discfdr._types import Floats, Ints, Mask, Numbers

__all__ = [
    "binomial_pairs",
    "methylation",
    "negbinom_pairs",
    "poisson_pairs",
    "replicates",
    "responses",
    "sparse_blocks",
]


@completed_from(SIMULATIONS)
def responses(
    n_features: int = 500,
    *,
    pi0: float = 0.8,
    subjects: int = 25,
    null_rates: float | Iterable[float] = (0.01, 0.1),
    changed_rates: tuple[float, float] = (0.1, 0.4),
    correlation: float = 0.0,
    repetitions: int = 1,
    seed: int = 0,
) -> pd.DataFrame:
    """Yes-or-no responses, such as adverse events: ``a`` and ``b`` count the yeses among ``n`` subjects each.

    The design of Heller & Gur (2012, §3.1). The defaults are those of Döhler & Meah (2023, §5.4).

    Parameters
    ----------
    subjects
        The size of each group.
    null_rates
        The rates of yes, which the true nulls take in turn.
    changed_rates
        The rates of ``a`` and ``b`` in the other rows.
    correlation
        A response is yes where a normal variable is under a threshold. This is the correlation of those variables
        between any two features of one subject.

    Examples
    --------
    >>> events = responses(100, subjects=40)
    >>> list(events), int(events["changed"].sum())
    (['a', 'b', 'n', 'changed', 'repetition'], 20)
    >>> result = events.discfdr.fisher("a", "b", totals=("n", "n")).discfdr.adjust()
    """
    subjects = check_whole("subjects", subjects, 1)
    nulls = _check_numbers("null_rates", null_rates, 0, 1, "[]")
    rates = _check_pair("changed_rates", changed_rates, 0, 1, "[]")
    if rates[0] == rates[1]:
        raise ValueError(f"changed_rates must differ, not {shown(changed_rates)}. For no changes, pass pi0=1.")
    correlation = check_number("correlation", correlation, 0, 1)

    def count(rng: Generator, rate: Floats) -> Ints:
        if correlation == 0:
            return rng.binomial(subjects, rate)
        return (_correlated_normals(rng, correlation, subjects, len(rate)) < stats.norm.ppf(rate)).sum(axis=0)

    def draw(rng: Generator, changed: Mask) -> dict[str, Numbers]:
        a, b = (count(rng, np.where(changed, rate, np.resize(nulls, len(changed)))) for rate in rates)
        return {"a": a, "b": b, "n": np.full(len(changed), subjects)}

    return _stack(draw, n_features, pi0, repetitions, seed)


@completed_from(SIMULATIONS)
def binomial_pairs(
    n_features: int = 1000,
    *,
    pi0: float = 0.8,
    trials: int = 20,
    block_correlations: float | Iterable[float] = 0.0,
    repetitions: int = 1,
    seed: int = 0,
) -> pd.DataFrame:
    """Successes ``a`` and ``b`` in ``n`` trials each (Chen, Doerge & Heyse 2018, §4.1 and Appendix D).

    A true null has one rate from U(0.15, 0.2). The other rows have 0.2 for ``a`` and 0.5 for ``b``.

    Parameters
    ----------
    trials
        The number of trials in each group. The paper has 20, and 30 under dependence.

    Examples
    --------
    >>> counts = binomial_pairs(200, repetitions=3)
    >>> result = counts.discfdr.fisher("a", "b", totals=("n", "n")).discfdr.adjust(by="repetition")
    >>> len(result.discfdr.summary())
    3
    """
    trials = check_whole("trials", trials, 1)
    correlations = _check_numbers("block_correlations", block_correlations, 0, 1)

    def draw(rng: Generator, changed: Mask) -> dict[str, Numbers]:
        null = rng.uniform(0.15, 0.2, len(changed))
        a, b = (
            stats.binom.ppf(_block_uniforms(rng, correlations, len(changed)), trials, np.where(changed, rate, null))
            for rate in (0.2, 0.5)
        )
        return {"a": a.astype(np.int64), "b": b.astype(np.int64), "n": np.full(len(changed), trials)}

    return _stack(draw, n_features, pi0, repetitions, seed)


@completed_from(SIMULATIONS)
def poisson_pairs(
    n_features: int = 1000,
    *,
    pi0: float = 0.8,
    min_mean: float = 3.0,
    fold_changes: tuple[float, float] = (1.5, 4.5),
    block_correlations: float | Iterable[float] = 0.0,
    repetitions: int = 1,
    seed: int = 0,
) -> pd.DataFrame:
    """Poisson counts ``a`` and ``b`` at equal exposures (Chen, Doerge & Heyse 2018, §4.1 and Appendix D).

    Parameters
    ----------
    min_mean
        The mean of ``a`` is Pareto with this minimum and shape 8. The paper has 3, and 5 under dependence.
    fold_changes
        In a changed row, the mean of ``b`` over that of ``a`` is uniform between these two.
        Under dependence the paper has 2.5 and 4.5.

    Examples
    --------
    >>> result = poisson_pairs().discfdr.poisson("a", "b", exposures=(1, 1)).discfdr.pi0().discfdr.adjust()
    >>> bool(result.query("reject")["changed"].mean() > 0.8)
    True
    """
    min_mean = check_number("min_mean", min_mean, 0, 10**6, "(]")
    folds = _check_fold_changes(fold_changes)
    correlations = _check_numbers("block_correlations", block_correlations, 0, 1)

    def draw(rng: Generator, changed: Mask) -> dict[str, Numbers]:
        m = len(changed)
        mean = min_mean * (1 + rng.pareto(8, m))
        means = {"a": mean, "b": mean * np.where(changed, rng.uniform(*folds, m), 1)}
        return {
            name: stats.poisson.ppf(_block_uniforms(rng, correlations, m), mean).astype(np.int64)
            for name, mean in means.items()
        }

    return _stack(draw, n_features, pi0, repetitions, seed)


@completed_from(SIMULATIONS)
def methylation(
    n_features: int = 10_000, *, pi0: float = 0.9, small_effects: float = 0.0, repetitions: int = 1, seed: int = 0
) -> pd.DataFrame:
    """Methylated reads ``a`` and ``b`` of ``n_a`` and ``n_b``, at a coverage that varies by site.

    Simulation I of Chen & Doerge (2012, §5.1). Coverage is Poisson with means 20 and 30. The rate is 1/2 for ``a``
    and 1/(1 + ρ) for ``b``, where ρ is 1 for a true null.

    Examples
    --------
    >>> result = methylation(2000).discfdr.fisher("a", "b", totals=("n_a", "n_b")).discfdr.pi0()
    >>> round(float(result["pi0"].iloc[0]), 1)
    0.9
    """
    small_effects = check_number("small_effects", small_effects, 0, 1, "[]")

    def draw(rng: Generator, changed: Mask) -> dict[str, Numbers]:
        n_a, n_b = rng.poisson(20, len(changed)), rng.poisson(30, len(changed))
        rate = 1 / (1 + _effect_ratios(rng, changed, small_effects))
        return {"a": rng.binomial(n_a, 0.5), "b": rng.binomial(n_b, rate), "n_a": n_a, "n_b": n_b}

    return _stack(draw, n_features, pi0, repetitions, seed)


@completed_from(SIMULATIONS)
def negbinom_pairs(
    n_features: int = 6000,
    *,
    pi0: float = 0.9,
    small_effects: float = 0.0,
    means: float | Iterable[float] | None = None,
    dispersion: float = 1.0,
    repetitions: int = 1,
    seed: int = 0,
) -> pd.DataFrame:
    """Negative binomial counts ``a`` and ``b`` without replicates, and their true ``dispersion``.

    Simulation III of Chen & Doerge (2012, §5.2). The means are μ and ρμ, and both counts have the dispersion φ/√μ.

    Parameters
    ----------
    means
        The values from which each row's μ is drawn. The paper takes them from an Arabidopsis library;
        the default is lognormal(2.5, 1.7).
    dispersion
        φ, which the paper does not state.

    Examples
    --------
    >>> genes = negbinom_pairs(300)
    >>> tested = genes.discfdr.negbinom("a", "b", dispersion="dispersion", size_factors={"a": 1, "b": 1})
    >>> int(tested["pvalue"].count())
    300
    """
    small_effects = check_number("small_effects", small_effects, 0, 1, "[]")
    pool = None if means is None else _check_numbers("means", means, 0, ends="()")
    dispersion = check_number("dispersion", dispersion, 0, ends="()")

    def draw(rng: Generator, changed: Mask) -> dict[str, Numbers]:
        mean = rng.lognormal(2.5, 1.7, len(changed)) if pool is None else rng.choice(pool, len(changed))
        phi, ratio = dispersion / np.sqrt(mean), _effect_ratios(rng, changed, small_effects)
        return {"a": _negbinom(rng, mean, phi), "b": _negbinom(rng, ratio * mean, phi), "dispersion": phi}

    return _stack(draw, n_features, pi0, repetitions, seed)


@completed_from(SIMULATIONS)
def replicates(
    n_features: int = 5000,
    *,
    pi0: float = 0.9,
    samples: int = 3,
    fold_changes: tuple[float, float] = (2.0, 5.7),
    dispersion_spread: float = 0.6,
    paired: bool = False,
    repetitions: int = 1,
    seed: int = 0,
) -> pd.DataFrame:
    """Bulk RNA-seq with biological replicates, in the columns ``a1``, ``a2``, … and ``b1``, ``b2``, ….

    Counts are negative binomial. A gene's mean μ is lognormal(4, 1.7), times the sample's depth from U(0.5, 2).
    The design is this package's own. Each repetition has its own depths, so test the repetitions one at a time.

    Parameters
    ----------
    samples
        The replicates in each group.
    fold_changes
        A changed gene is higher or lower in ``a``, by a factor that is log-uniform between these two.
    dispersion_spread
        σ in the dispersion (0.06 + μ^−0.7) × lognormal(0, σ).
    paired
        Samples with the same number come from one donor, who has a factor lognormal(0, 0.5) for each gene.

    Examples
    --------
    >>> genes = replicates(1000, samples=2)
    >>> list(genes)
    ['a1', 'a2', 'b1', 'b2', 'changed', 'repetition']
    >>> result = genes.discfdr.negbinom(["a1", "a2"], ["b1", "b2"]).discfdr.pi0().discfdr.adjust()
    """
    samples = check_whole("samples", samples, 1)
    log_folds = np.log(_check_fold_changes(fold_changes))
    spread = check_number("dispersion_spread", dispersion_spread, 0, 3, "[]")

    def draw(rng: Generator, changed: Mask) -> dict[str, Numbers]:
        m = len(changed)
        mean = rng.lognormal(4, 1.7, m)
        phi = (0.06 + mean**-0.7) * rng.lognormal(0, spread, m)
        fold = np.exp(changed * rng.choice([-1, 1], m) * rng.uniform(log_folds[0], log_folds[1], m))
        donors = rng.lognormal(0, 0.5, (samples, m)) if check_flag("paired", paired) else np.ones(samples)
        return {
            f"{group}{sample + 1}": _negbinom(rng, group_mean * donors[sample] * rng.uniform(0.5, 2), phi)
            for group, group_mean in (("a", mean * fold), ("b", mean))
            for sample in range(samples)
        }

    return _stack(draw, n_features, pi0, repetitions, seed)


@completed_from(SIMULATIONS)
def sparse_blocks(
    n_features: int = 1176,
    *,
    pi0: float = 0.8,
    treatments: int = 5,
    blocks: int = 3,
    effect_spread: float = 2.0,
    repetitions: int = 1,
    seed: int = 0,
) -> pd.DataFrame:
    """Peptide counts, mostly zero, in a complete block design. Column ``t2_b3`` is treatment 2 in block 3.

    The shape is that of the proteomics study in Bancroft & Nettleton (2009, §4); the laws are this package's own.
    Counts are Poisson. A protein's mean is lognormal(−1.5, 2), times its own lognormal(0, 0.5) in each block.
    All samples have one depth, so the counts need no normalising.

    Parameters
    ----------
    treatments
        The number of treatments.
    blocks
        The number of blocks. Each has one sample of each treatment.
    effect_spread
        σ in the factor lognormal(0, σ) that a changed protein has for each treatment.

    Examples
    --------
    >>> proteins = sparse_blocks(50)
    >>> groups = {t: list(proteins.filter(like=f"t{t}_")) for t in range(1, 6)}
    >>> blocks = {b: list(proteins.filter(like=f"_b{b}")) for b in range(1, 4)}
    >>> groups[2]
    ['t2_b1', 't2_b2', 't2_b3']
    >>> result = proteins.discfdr.permutation(groups, blocks=blocks).discfdr.pi0("bancroft")
    """
    treatments, blocks = check_whole("treatments", treatments, 2), check_whole("blocks", blocks, 1)
    spread = check_number("effect_spread", effect_spread, 0, 3, "(]")

    def draw(rng: Generator, changed: Mask) -> dict[str, Numbers]:
        m = len(changed)
        in_block = rng.lognormal(-1.5, 2, m) * rng.lognormal(0, 0.5, (blocks, m))
        effects = np.where(changed, rng.lognormal(0, spread, (treatments, m)), 1)
        return {
            f"t{t + 1}_b{b + 1}": rng.poisson(effects[t] * in_block[b])
            for t in range(treatments)
            for b in range(blocks)
        }

    return _stack(draw, n_features, pi0, repetitions, seed)


def _stack(
    draw: Callable[[Generator, Mask], Mapping[str, Numbers]], n_features: int, pi0: float, repetitions: int, seed: int
) -> pd.DataFrame:
    """`draw` gives the columns of one repetition, from the rows that are to change."""
    n_features, repetitions = check_whole("n_features", n_features, 1), check_whole("repetitions", repetitions, 1)
    changed = np.arange(n_features) >= round(check_number("pi0", pi0, 0, 1, "[]") * n_features)
    rng = np.random.default_rng(check_whole("seed", seed, 0))
    tables = [draw(rng, changed) for _ in range(repetitions)]
    columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    truth = {"changed": np.tile(changed, repetitions), "repetition": np.repeat(np.arange(repetitions), n_features)}
    return pd.DataFrame(columns | truth)


def _check_numbers(name: str, values: object, low: float, high: float = math.inf, ends: str = "[)") -> Floats:
    items = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    if not items:
        raise ValueError(f"{name} is empty. Pass one number or several.")
    return np.array([check_number(f"Each of {name}", item, low, high, ends) for item in items])


def _check_pair(name: str, values: object, low: float, high: float, ends: str) -> tuple[float, float]:
    pair = _check_numbers(name, values, low, high, ends)
    if len(pair) != 2:
        raise ValueError(f"{name} must be a pair of numbers, not {shown(values)}.")
    return pair[0], pair[1]


def _check_fold_changes(values: object) -> tuple[float, float]:
    low, high = _check_pair("fold_changes", values, 1, 1000, "(]")
    if low > high:
        raise ValueError(f"fold_changes must have the smaller number first, not {shown(values)}.")
    return low, high


def _correlated_normals(rng: Generator, correlation: float, n_rows: int, n_columns: int) -> Floats:
    """Standard normals, equally correlated within a row."""
    shared, own = rng.standard_normal((n_rows, 1)), rng.standard_normal((n_rows, n_columns))
    return math.sqrt(correlation) * shared + math.sqrt(1 - correlation) * own


def _block_uniforms(rng: Generator, correlations: Floats, m: int) -> Floats:
    blocks = zip(correlations, np.array_split(np.arange(m), len(correlations)), strict=True)
    return stats.norm.cdf(np.hstack([_correlated_normals(rng, rho, 1, len(rows))[0] for rho, rows in blocks]))


def _effect_ratios(rng: Generator, changed: Mask, small_share: float) -> Floats:
    """Chen & Doerge's ρ: ones, then small decreases and increases, then large ones."""
    n_small = round(small_share * int(changed.sum()))
    n_large = int(changed.sum()) - n_small
    sizes = [(~changed).sum(), n_small // 2, n_small - n_small // 2, n_large // 2, n_large - n_large // 2]
    return rng.uniform(np.repeat([1, 0.8, 1.02, 0.05, 2], sizes), np.repeat([1, 0.98, 1.2, 0.5, 20], sizes))


def _negbinom(rng: Generator, mean: Floats, dispersion: Floats) -> Ints:
    return rng.poisson(rng.gamma(1 / dispersion, dispersion * mean))
