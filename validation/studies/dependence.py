"""Correlated features: Chen, Doerge & Heyse (2018), Appendix D, and Heller & Gur (2012), §3.1."""

from collections.abc import Iterator
from itertools import product

import pandas as pd

from validation import measure, page
from validation.studies import chen_doerge_heyse, heller_gur

METHODS = ["BH", "adaptive BH", "SARP", "BHH", "adaptive BHH", "DStorey", "WStorey", "DBH", "HSD", "DBY"]
BLOCK_CORRELATIONS = (0.1, 0.2, 0.3, 0.4, 0.5)
BLOCK_DESIGNS: measure.Calls = {"Poisson": {"min_mean": 5, "fold_changes": (2.5, 4.5)}, "binomial": {"trials": 30}}
EQUAL_SETTINGS = list(product([0.5, 0.9], [50, 75, 100], [1.0, 0.95, 0.8]))


def _blocks(repetitions: int) -> Iterator[pd.DataFrame]:
    for seed, (data, alternative, pi0) in enumerate(chen_doerge_heyse.SETTINGS):
        design = {**BLOCK_DESIGNS[data], "pi0": pi0, "block_correlations": BLOCK_CORRELATIONS}
        tested = chen_doerge_heyse.tested_pairs(data, alternative, **design, repetitions=repetitions, seed=seed)
        results = [measure.procedures(tested, METHODS), measure.estimators(tested, chen_doerge_heyse.ESTIMATORS)]
        sides = "two-sided" if alternative == "two-sided" else "one-sided"
        yield pd.concat(results).assign(design=f"blocks, {sides}", setting=f"{data}, π₀ = {pi0}")


def run_equal(setting: tuple[float, int, float], repetitions: int, methods: list[str]) -> pd.DataFrame:
    correlation, subjects, pi0 = setting
    design = {"n_features": 100, "null_rates": 0.1, "correlation": correlation, "subjects": subjects, "pi0": pi0}
    tested = heller_gur.tested_responses(**design, repetitions=repetitions, seed=EQUAL_SETTINGS.index(setting))
    results = measure.procedures(tested, methods)
    return results.assign(design=f"all pairs, ρ = {correlation}", setting=f"N = {subjects}, π₀ = {pi0}")


def run(fraction: float) -> pd.DataFrame:
    repetitions = measure.share_of(heller_gur.REPETITIONS, fraction)
    equal = [run_equal(setting, repetitions, [*METHODS, "DBL"]) for setting in EQUAL_SETTINGS]
    return pd.concat([*_blocks(measure.share_of(chen_doerge_heyse.REPETITIONS, fraction)), *equal])


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    fdr, power, bias = (
        measure.means(results, metric, ["method", "design", "setting"]) for metric in ("fdr", "power", "bias")
    )
    designs = {"level": ["method", "design"], "sort": False}
    worst, over = fdr.groupby(**designs).apply(measure.highest), measure.exceeds(fdr).groupby(**designs).any()
    powers = power["mean"].groupby(**designs).mean().map("{:.2f}".format)
    losers = set(over[over].index.get_level_values("method"))
    in_blocks = over[over.index.get_level_values("design").str.startswith("blocks")]
    default = page.estimates(worst.loc["adaptive BHH"])
    chen = bias["mean"].loc["chen"]
    finding = claim(
        losers == {"adaptive BH", "adaptive BHH", "SARP"} and over["adaptive BHH"].filter(like="all pairs").all(),
        "**When all features are correlated, procedures that estimate π₀ lose control, the default chain too.** "
        f"Its FDR reaches {default['all pairs, ρ = 0.5']} at a correlation of 0.5 and "
        f"{default['all pairs, ρ = 0.9']} at 0.9. Without π₀, no procedure that was run is over α; "
        f'`"wstorey"`, whose proof does not cover this, has at most {worst.loc["WStorey", "mean"].max():.3f}. ',
    )
    return page.Section(
        "Dependent tests",
        [finding + 'On such data pass `pi0=None`, or use `"dby"`, which is proven under any dependence.'],
        [
            '"Blocks" is Appendix D of Chen, Doerge & Heyse: the independent settings with stronger signal, and five '
            'blocks of 200 tests with correlations from 0.1 to 0.5. "All pairs" is from Heller & Gur, §3.1: 100 '
            "one-sided tests that all have the latent correlation ρ, with 50, 75 or 100 subjects a group, π₀ of 0.8, "
            f"0.95 or 1, and {results['repetition'].nunique():,} repetitions. The first table has the highest FDR "
            "among the settings, in bold if any is over α.",
            page.table(page.wide(page.bold(page.estimates(worst), over), "design"), "Highest FDR"),
            page.table(page.wide(powers, "design"), "Mean power"),
            claim(not losers & {"BH", "DBH", "DBL"}, "As Heller & Gur found, BH, DBH and DBL keep control. ")
            + claim(
                not in_blocks.any() and chen.min() < 0,
                "Chen et al. report very conservative π₀ estimates in blocks, and either little power or a loss of "
                f'control. Here no FDR in blocks is over α, and the bias of `"chen"` is {page.span(chen)}. ',
            )
            + "Their text gives both groups the same random quantile, so the two counts of every true null are equal "
            "and its p-value is over 0.5. That would explain their estimates, though not a loss of control. "
            "`discfdr.simulate` draws the groups independently, so that each test keeps its null law. Their text "
            "also gives the Pareto shape as both 8 and 5; it is 8 here.",
        ],
    )
