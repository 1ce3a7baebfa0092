"""Chen, Doerge & Heyse (2018), §4: Poisson and binomial pairs, independent."""

from itertools import product
from typing import Any

import pandas as pd

from discfdr import simulate
from validation import measure, page

REPETITIONS = 250
PAPER_METHODS = ["BH", "adaptive BH", "SARP", "BHH", "adaptive BHH"]
METHODS = [*PAPER_METHODS, "DStorey", "WStorey", "DBH", "HSU", "HSD", "AHSU", "AHSD", "DBR", "DBY"]
ESTIMATORS = {name: {"method": name} for name in ("chen", "storey", "pounds-cheng-2006", "bky-median")}
SETTINGS = list(product(["Poisson", "binomial"], ["two-sided", "less"], [0.5, 0.6, 0.7, 0.8, 0.95]))
KEYS = ["data", "alternative", "pi0"]
_SHOWN = ("two-sided", 0.8)


def tested_pairs(data: str, alternative: str, **design: Any) -> pd.DataFrame:
    if data == "Poisson":
        return simulate.poisson_pairs(**design).discfdr.poisson("a", "b", exposures=(1, 1), alternative=alternative)
    return simulate.binomial_pairs(**design).discfdr.fisher("a", "b", totals=("n", "n"), alternative=alternative)


def run_setting(setting: tuple[str, str, float], repetitions: int) -> pd.DataFrame:
    data, alternative, pi0 = setting
    tested = tested_pairs(data, alternative, pi0=pi0, repetitions=repetitions, seed=SETTINGS.index(setting))
    results = pd.concat([measure.procedures(tested, METHODS), measure.estimators(tested, ESTIMATORS)])
    return results.assign(data=data, alternative=alternative, pi0=pi0)


def run(fraction: float) -> pd.DataFrame:
    return pd.concat(run_setting(setting, measure.share_of(REPETITIONS, fraction)) for setting in SETTINGS)


def _guarantees() -> dict[str, str]:
    """In the library's own words."""
    tested = tested_pairs("Poisson", "two-sided")
    return {
        label: tested.discfdr.adjust(**measure.PROCEDURES[label]).discfdr.summary()["guarantee"].iloc[0]
        for label in METHODS
    }


def _shown(summary: pd.DataFrame, suffix: str = "") -> pd.DataFrame:
    """Methods by data, in the setting that the tables show."""
    return page.wide(page.estimates(summary.xs(_SHOWN, level=["alternative", "pi0"])), "data").add_suffix(suffix)


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    fdr, power, bias = (measure.means(results, metric, ["method", *KEYS]) for metric in ("fdr", "power", "bias"))
    powers, biases = page.wide(power["mean"], "method"), page.wide(bias["mean"], "method")
    worst = fdr.groupby("method", sort=False).apply(measure.highest)
    procedures = pd.concat([_shown(power, ", power"), page.estimates(worst).rename("Highest FDR")], axis=1)
    procedures["Guarantee of FDR ≤ α"] = pd.Series(_guarantees())
    ranges = biases.apply(page.span).rename("Range over all settings")
    estimators = pd.concat([_shown(bias), ranges], axis=1).rename('`"{}"`'.format)

    n, n_first = len(SETTINGS), (powers[PAPER_METHODS].idxmax(axis=1) == "adaptive BHH").sum()
    default = worst.loc["adaptive BHH"]
    findings = [
        claim(
            not measure.exceeds(fdr).any(),
            f"**In the independent designs of Chen, Doerge & Heyse, all {len(METHODS)} procedures keep control.** ",
        )
        + claim(n_first == n and default["mean"] < measure.ALPHA, "As they found, ")
        + f"adaptive BHH is the most powerful of their five procedures in {n_first} of {n} settings, with an FDR of "
        f"at most {page.estimate(*default)}.",
        '**BHH, DBH and their adaptive forms have no proof.** `"wstorey"` is proven under independence, and has '
        f"{page.span(powers['WStorey'] / powers['adaptive BHH'], '.0%')} of the power of adaptive BHH there.",
    ]
    return page.Section(
        "Independent tests: Chen, Doerge & Heyse (2018), §4",
        findings,
        [
            f"`simulate.poisson_pairs` and `binomial_pairs`, 1,000 tests, {results['repetition'].nunique()} "
            f"repetitions of {n} settings: two kinds of data, one- and two-sided tests, and π₀ from 0.5 to 0.95. "
            f"The first two columns are for {_SHOWN[0]} tests at π₀ = {_SHOWN[1]}. The paper compares the first "
            "five procedures, in plots without numbers.",
            page.table(procedures, "Procedure"),
            page.table(estimators, "Bias of π₀"),
            claim(
                (biases.idxmin(axis=1) == "chen").all() and (biases["chen"] > 0).all(),
                'As in the paper, `"chen"` errs on the safe side, and is the least biased in every setting. ',
            )
            + claim(
                not measure.exceeds(fdr.loc["SARP"]).any(),
                "The paper has SARP slightly over α for one-sided tests; here it is within chance of α.",
            ),
        ],
    )
