"""`negbinom` and `betabinom` where the sides are lopsided: in their changes, their depths or their dispersions."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

import discfdr
from validation import inputs, measure, one_way, page
from validation.one_way import BH, VOOM, YEAST, YEAST_FEW, case_of
from validation.studies.negbinom import OURS, Case

NEEDS = {"data", "edgeR"}
AIM, LEAST_SHARE_KEPT = 0.07, 0.9
# Where both tests find nearly everything, a difference under the tables' rounding means nothing.
POWER_ROUNDING = 0.005
ROBUST = 'negbinom, size_factors="robust"'
ONE_WAY_DRAWS = {one_way.GUIDES: 8, one_way.LINES: 10, YEAST: 24, YEAST_FEW: 24}
DEEP_DRAWS, COHORT_DRAWS, SMALL_SIDE_DRAWS, SPLITS = 8, 6, 12, 16

ROWS, SHARE_CHANGED, FOLD = 1000, 0.1, 3
DEEP_ROWS, DEEP_SHARE_CHANGED, DEEP_SAMPLES, DEEP_DISPERSION, DEEP_FOLD = 1500, 0.2, 4, 0.15, 20
COHORT_SIZES, COHORT_DISPERSIONS, COHORT_FOLD = (200, 200), (0.42, 0.095), 1.5
SITE_READS, SITE_SHIFT = 30, 0.4
# The sizes of the two sides, and their φ or ρ.
SMALL_SIDES_OF_GENES = [((5, 30), (0.4, 0.05)), ((8, 24), (0.2, 0.1))]
SMALL_SIDE_OF_SITES = (5, 20), (0.25, 0.02)
REAL_SPLITS = {"tumours": (8, 30), "yeast": (3, 30)}

Sizes, Dispersions = tuple[int, int], tuple[float, float]


def _levels(
    changed: np.ndarray, sizes: Sizes, dispersions: Dispersions, fold: float, rng: np.random.Generator
) -> np.ndarray:
    """Genes by samples: the expected reads. Each changed gene is higher on a random side."""
    means = np.outer(rng.lognormal(4.5, 1.2, len(changed)), np.ones(sum(sizes)))
    means[changed, : sizes[0]] *= rng.choice([fold, 1 / fold], (changed.sum(), 1))
    phi = np.repeat(dispersions, sizes)
    return rng.gamma(1 / phi, phi * means)


def genes(sizes: Sizes, dispersions: Dispersions, draws: int, fold: float = FOLD) -> Iterator[Case]:
    rng, changed = np.random.default_rng(sizes), np.arange(ROWS) < SHARE_CHANGED * ROWS
    for _ in range(draws):
        yield case_of(rng.poisson(_levels(changed, sizes, dispersions, fold, rng)), sizes[0], changed)


def sites(sizes: Sizes, correlations: Dispersions, draws: int) -> Iterator[Case]:
    """The reads of the sample ``s0`` are in the column ``n_s0``, and so on."""
    rng, changed = np.random.default_rng(sizes), np.arange(ROWS) < SHARE_CHANGED * ROWS
    precision = 1 / np.repeat(correlations, sizes) - 1
    for _ in range(draws):
        means = np.outer(rng.uniform(0.1, 0.9, ROWS), np.ones(sum(sizes)))
        shifted = np.where(means < 0.5, means + SITE_SHIFT, means - SITE_SHIFT)
        means[changed, : sizes[0]] = shifted[changed, : sizes[0]]
        reads = rng.poisson(SITE_READS, means.shape)
        successes = rng.binomial(reads, rng.beta(means * precision, (1 - means) * precision))
        case = case_of(successes, sizes[0], changed)
        totals = pd.DataFrame(reads, columns=case.a + case.b).add_prefix("n_")
        yield case._replace(table=case.table.join(totals))


def real_splits(name: str, sizes: Sizes, draws: int) -> Iterator[Case]:
    counts, rng = inputs.real_counts(name), np.random.default_rng(sizes)
    for _ in range(draws):
        columns = rng.choice(counts.shape[1], sum(sizes), replace=False)
        yield case_of(counts[:, columns], sizes[0], np.zeros(len(counts), bool))


def _negbinom(case: Case, **options: object) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=discfdr.DiscfdrWarning):
        return case.table.discfdr.negbinom(case.a, case.b, **options)


def _betabinom(case: Case) -> pd.DataFrame:
    totals = tuple([f"n_{name}" for name in side] for side in (case.a, case.b))
    return case.table.discfdr.betabinom(case.a, case.b, totals=totals)


def outcome(case: Case, test: Callable[[Case], pd.DataFrame] = Case.tested) -> dict[str, float]:
    """The `measure.score` of the default chain, and whether the test gave a `DesignWarning`."""
    with warnings.catch_warnings(record=True, action="always") as given:
        tested = test(case)
    warned = any(issubclass(warning.category, discfdr.DesignWarning) for warning in given)
    return {**measure.score(measure.default_chain(tested), case.table["changed"]), "warned": float(warned)}


def deep_samples(draws: int) -> pd.DataFrame:
    """The same levels, read at equal depths (``deep`` is false) and with one deep sample on each side."""
    rng, changed = np.random.default_rng(0), np.arange(DEEP_ROWS) < DEEP_SHARE_CHANGED * DEEP_ROWS
    is_first_of_side = np.arange(2 * DEEP_SAMPLES) % DEEP_SAMPLES == 0
    rows = []
    for _ in range(draws):
        levels = _levels(changed, (DEEP_SAMPLES, DEEP_SAMPLES), (DEEP_DISPERSION, DEEP_DISPERSION), FOLD, rng)
        counts = rng.poisson(levels)
        further_reads = rng.poisson(levels * is_first_of_side * (DEEP_FOLD - 1))
        rows.append({"deep": False, **outcome(case_of(counts, DEEP_SAMPLES, changed))})
        rows.append({"deep": True, **outcome(case_of(counts + further_reads, DEEP_SAMPLES, changed))})
    return pd.DataFrame(rows)


def _describe(test: str, symbol: str, sizes: Sizes, dispersions: Dispersions) -> str:
    return f"`{test}`, {symbol} = {dispersions[0]} in {sizes[0]} against {dispersions[1]} in {sizes[1]}"


def _small_sides(draws: int) -> Iterator[pd.DataFrame]:
    for setting in SMALL_SIDES_OF_GENES:
        outcomes = pd.DataFrame(map(outcome, genes(*setting, draws)))
        yield outcomes.assign(design=_describe("negbinom", "φ", *setting))
    outcomes = pd.DataFrame(outcome(case, _betabinom) for case in sites(*SMALL_SIDE_OF_SITES, draws))
    yield outcomes.assign(design=_describe("betabinom", "ρ", *SMALL_SIDE_OF_SITES))


def _splits(draws: int) -> Iterator[pd.DataFrame]:
    for name, sizes in REAL_SPLITS.items():
        outcomes = pd.DataFrame(map(outcome, real_splits(name, sizes, draws)))
        yield outcomes.assign(design=f"`{name}` ({sizes[0]} against {sizes[1]})")


def run(fraction: float) -> pd.DataFrame:
    share = partial(measure.share_of, fraction=fraction)
    one_way_draws = {design: share(draws) for design, draws in ONE_WAY_DRAWS.items()}
    tests = {OURS: _negbinom, ROBUST: partial(_negbinom, size_factors="robust")}
    cohorts = genes(COHORT_SIZES, COHORT_DISPERSIONS, share(COHORT_DRAWS), COHORT_FOLD)
    parts = {
        "one way": one_way.beside_voom(one_way_draws, tests),
        "deep": deep_samples(share(DEEP_DRAWS)),
        "cohorts": pd.DataFrame(map(outcome, cohorts)),
        "small sides": pd.concat(_small_sides(share(SMALL_SIDE_DRAWS))),
        "splits": pd.concat(_splits(share(SPLITS))),
    }
    return pd.concat((rows.assign(part=part) for part, rows in parts.items()), ignore_index=True)


Report = tuple[str, list[str]]
"""A finding, and the blocks that bear it out."""


def _report_one_way(results: pd.DataFrame, claim: page.Claims) -> Report:
    fdr, power = (measure.means(results, metric, ["method", "procedure", "design"]) for metric in ("fdr", "power"))
    texts = page.estimates(fdr) + power["mean"].map(" / {:.2f}".format)
    with_bh = results[(results["procedure"] == BH) & (results["design"] != YEAST_FEW)]
    means = with_bh.groupby(["method", "design"])[["fdr", "power"]].mean()
    ours, voom, robust = (means.loc[method] for method in (OURS, VOOM, ROBUST))
    limits = pd.Series(AIM, ours.index)
    limits[YEAST] = fdr["mean"].to_dict()[OURS, BH, YEAST_FEW]
    finding = claim(
        (ours["fdr"] <= limits).all(),
        f"**Where many rows change one way, `negbinom` keeps its rate.** With BH its FDR is {page.span(ours['fdr'])}, "
        f'against {page.span(robust["fdr"], ".2f")} with `size_factors="robust"` and {page.span(voom["fdr"], ".2f")} '
        "for limma-voom. ",
    ) + claim(
        (ours["power"] >= voom["power"] - POWER_ROUNDING).all(),
        f"Its power, {page.span(ours['power'], '.2f')}, is at least voom's in each case.",
    )
    n_draws = results.groupby(["method", "procedure", "design"]).size()
    return finding, [
        f"Each table has {one_way.ROWS:,} rows, and each case {page.span(n_draws, 'd')} draws. The screen of guides is "
        "simulated. For the cell lines of Pickrell et al. (2010) and the yeast cultures of Gierliński et al. (2015), "
        "genes and samples are drawn at random, and a changed gene loses reads on one side. The aim is an FDR of at "
        f"most {AIM} with BH. Yeast genes are correlated, so there it is no more than the FDR of the same draws with "
        "a tenth of the genes changed.",
        page.table(page.wide(texts, "design"), "FDR / power", "Procedure"),
    ]


def _report_deep(results: pd.DataFrame, claim: page.Claims) -> Report:
    means = results.groupby("deep")[["true", "fdr"]].mean()
    before, after = means.iloc[0], means.iloc[1]
    finding = claim(
        after["true"] >= LEAST_SHARE_KEPT * before["true"],
        f"**A very deep sample does not drown out the others.** After one sample of each side gets {DEEP_FOLD} times "
        f"its reads, `negbinom` finds {after['true'] / before['true']:.2f} times as many changes as before.",
    )
    return finding, [
        f"The remaining figures are for the default chain. With {DEEP_SAMPLES} against {DEEP_SAMPLES} samples, "
        f"φ = {DEEP_DISPERSION} and {DEEP_SHARE_CHANGED * DEEP_ROWS:.0f} of {DEEP_ROWS:,} genes changed {FOLD}-fold, "
        f"`negbinom` finds {before['true']:.0f} of them at an FDR of {before['fdr']:.3f}. When one sample of each side "
        f"is read {DEEP_FOLD} times as deeply, from the same underlying levels, it finds {after['true']:.0f} at an FDR "
        f"of {after['fdr']:.3f}. These are the means of {len(results) // 2} draws."
    ]


def _report_cohorts(results: pd.DataFrame, claim: page.Claims) -> Report:
    fdr = results["fdr"]
    finding = claim(
        fdr.mean() <= AIM,
        f"**Large sides may differ in their dispersion.** With {COHORT_SIZES[0]} against {COHORT_SIZES[1]} samples, "
        f"`negbinom` then has an FDR of {fdr.mean():.3f}.",
    )
    return finding, [
        f"In {len(results)} draws of {COHORT_SIZES[0]} against {COHORT_SIZES[1]} samples, one side has "
        f"φ = {COHORT_DISPERSIONS[0]} and the other {COHORT_DISPERSIONS[1]}. Of {ROWS:,} genes, {SHARE_CHANGED:.0%} "
        f"change {COHORT_FOLD}-fold and the others have equal means. The FDR is "
        f"{page.estimate(fdr.mean(), fdr.sem())}, and the power {results['power'].mean():.2f}."
    ]


def _report_small_sides(results: pd.DataFrame, splits: pd.DataFrame, claim: page.Claims) -> Report:
    fdr = measure.means(results, "fdr", ["design"])
    unwarned = measure.means(results[results["warned"] == 0], "fdr", ["design"])
    means = results.groupby("design", sort=False)[["power", "warned"]].mean()
    splits_warned = splits.groupby("design", sort=False)["warned"].mean()
    in_splits = " and ".join(f"{share:.0%} of those of {design}" for design, share in splits_warned.items())
    finding = claim(
        not measure.exceeds(unwarned, AIM).any(),
        "**Where a small side is the more variable one, the tests keep their rate or warn.** Their FDR is "
        f"{page.span(fdr['mean'], '.2f')}, and {page.span(means['warned'], '.0%')} of the runs warn.",
    )
    columns = {
        "FDR": page.estimates(fdr),
        "Power": means["power"].map("{:.2f}".format),
        "Runs that warn": means["warned"].map("{:.0%}".format),
        "FDR of the others": unwarned["mean"].map("{:.3f}".format).reindex(fdr.index, fill_value="–"),
    }
    return finding, [
        "Both tests give a row one dispersion, which comes mostly from the larger side, so they understate the noise "
        f"of a small side that varies more. Each design below has {len(results) // len(fdr)} draws of {ROWS:,} rows, "
        f"with {SHARE_CHANGED:.0%} changed. A run warns if the test gives a `DesignWarning`.",
        page.table(pd.DataFrame(columns), "Design"),
        "A random split of real samples can also put the more variable ones on the small side. With "
        f"{len(splits) // len(splits_warned)} splits of each table, the warning comes in {in_splits}.",
    ]


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    parts = dict(list(results.groupby("part")))
    reports = [
        _report_one_way(parts["one way"], claim),
        _report_deep(parts["deep"], claim),
        _report_cohorts(parts["cohorts"], claim),
        _report_small_sides(parts["small sides"], parts["splits"], claim),
    ]
    findings = [finding for finding, _ in reports]
    return page.Section(
        "Lopsided changes, depths and dispersions", findings, [x for _, blocks in reports for x in blocks]
    )
