"""Döhler & Meah (2023), §5.4: π₀ estimators with and without rescaling for discreteness."""

import pandas as pd

from discfdr import simulate
from validation import measure, page

REPETITIONS = 1000
"""§5.4 gives no number. This is that of the paper's other simulations."""
PI0S = [tenths / 10 for tenths in range(1, 10)]
PI0S_WITH_ALL_RESCALINGS = [0.2, 0.5, 0.7]
BASES = ["storey", "pounds-cheng", "polynomial"]


def run_setting(pi0: float, repetitions: int) -> pd.DataFrame:
    events = simulate.responses(pi0=pi0, repetitions=repetitions, seed=PI0S.index(pi0))
    tested = events.discfdr.fisher("a", "b", totals=("n", "n"))
    rescalings = [None, "support", "midp", "randomized"] if pi0 in PI0S_WITH_ALL_RESCALINGS else [None, "support"]
    results = []
    for rescale in rescalings:
        calls = {base: {"method": base, "rescale": rescale, "cap": False} for base in BASES}
        results.append(measure.estimators(tested, calls, adaptive_bh=True).assign(rescale=rescale or "none", pi0=pi0))
    return pd.concat(results)


def run(fraction: float) -> pd.DataFrame:
    return pd.concat(run_setting(pi0, measure.share_of(REPETITIONS, fraction)) for pi0 in PI0S)


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    bias, fdr, power = (
        measure.means(results, metric, ["method", "rescale", "pi0"]) for metric in ("bias", "fdr", "power")
    )
    shown = page.wide(page.estimates(bias), "pi0")[PI0S_WITH_ALL_RESCALINGS].add_prefix("Bias, π₀ = ")
    shown["Power, π₀ = 0.5"] = page.estimates(power).xs(0.5, level="pi0")
    shown["Highest FDR"] = page.estimates(fdr.groupby(["method", "rescale"]).apply(measure.highest), 4)
    biases = page.wide(bias["mean"], "rescale")
    rescaled = biases.drop(columns="none").dropna()
    gap = (rescaled.max(axis=1) - rescaled.min(axis=1)).max()
    finding = (
        "**Rescaling for discreteness** takes the largest bias of Döhler & Meah's π₀ estimators from "
        f"{biases['none'].max():.2f} to {biases['support'].max():.2f}."
    )
    return page.Section(
        "Döhler & Meah (2023), §5.4",
        [finding],
        [
            "`simulate.responses` with its defaults: 500 two-sided Fisher tests, π₀ from 0.1 to 0.9, "
            f"{results['repetition'].nunique():,} repetitions (the section states no number). The estimates are "
            "uncapped. Power and FDR are those of BH with each estimate, which is proven under independence.",
            page.table(shown.loc[BASES], "`method`", "`rescale`"),
            "The paper shows plots without numbers. "
            + claim(
                (biases["support"].between(0, biases["none"])).all(),
                "As there, rescaling lowers the bias at every π₀ and leaves it positive; ",
            )
            + claim(
                (page.wide(biases["none"], "method").idxmax(axis=1) == "polynomial").all(),
                "the polynomial estimator is the worst without it; ",
            )
            + claim(gap < 0.03, f"and the three rescalings are close, within {gap:.3f} of each other."),
        ],
    )
