"""Every test of samples and of cells, under conditions that are drawn at random."""

import numpy as np
import pandas as pd

from validation import measure, page, stress

RUNS = 600
AIM, MOST_WARNED = 0.06, 0.05
TESTS = stress.ON_SAMPLES + stress.ON_CELLS


def run_test(test: str, runs: int, **fixed: object) -> pd.DataFrame:
    return pd.DataFrame(stress.run_once(test, seed, **fixed) for seed in range(runs))


def run(fraction: float) -> pd.DataFrame:
    return pd.concat(run_test(test, measure.share_of(RUNS, fraction)) for test in TESTS)


def by_level(runs: pd.DataFrame) -> pd.DataFrame:
    """Each run once for each of its levels. A run that was caught has no FDR and no power."""
    runs = runs.reset_index(drop=True).assign(warned=lambda frame: frame["caught"] != "")
    runs.loc[runs["warned"], ["fdr", "power"]] = np.nan
    sizes = pd.concat([runs["n_a"], runs["n_b"][runs["n_b"] != runs["n_a"]]]).sort_values()
    levels = [
        sizes.map("{:,} on a side".format),
        (runs["n_blocks"] > 1).map({False: "no blocks", True: "blocks"}).sort_values(ascending=False),
        runs["rows"].sort_values().map("{:,} rows".format),
        "depth: " + runs["depth"].sort_values(),
        runs["outliers"].sort_values().map({False: "no outliers", True: "outliers"}),
        runs["changes"].sort_values().map({False: "no changes", True: "10% changed"}),
        "matrix: " + runs["matrix"].sort_values(),
    ]
    return runs.join(pd.concat(x for x in levels if x.nunique() > 1).rename("level"), how="right")


def ordinary(runs: pd.DataFrame) -> pd.DataFrame:
    is_usual = runs["matrix"].isin(["counts", "normalised together"])
    return runs[(runs["depth"] == "equal") & ~runs["outliers"] & (runs["rows"] >= 300) & is_usual]


def _table(runs: pd.DataFrame) -> str:
    means = by_level(runs).groupby(["level", "test"], sort=False)[["fdr", "power", "warned"]].mean()
    texts = means.apply(lambda row: "{:.3f} / {:.2f} / {:.0%}".format(*row).replace("nan", "–"), axis=1)
    return page.table(page.wide(texts, "test")[runs["test"].unique()], "FDR / power / caught")


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    parts = [part for _, part in results.groupby(results["test"].isin(stress.ON_CELLS))]
    fdr = measure.means(pd.concat(map(by_level, parts)), "fdr", ["test", "level"])
    overall = measure.means(results[results["caught"] == ""], "fdr", ["test"])
    warned = (ordinary(results)["caught"] != "").groupby(ordinary(results)["test"]).mean()
    worst = measure.highest(fdr[fdr["sem"] > 0])
    finding = claim(
        not measure.exceeds(fdr, AIM).any(),
        "**Under conditions drawn at random, every test keeps its rate or warns.** In the runs without a warning, "
        f"the tests' FDR is {page.span(overall['mean'])}, and none of {len(fdr)} levels is over {AIM} by more than "
        "chance. ",
    ) + claim(warned.max() <= MOST_WARNED, f"Ordinary data warn in {page.span(warned, '.0%')} of the runs.")
    return page.Section(
        "The stress study",
        [finding],
        [
            f"Each test has {len(results) // len(TESTS)} runs with the default chain. A run draws the size of each "
            "side, the blocks, the number of rows, the depths, outliers (in a tenth of the rows, one sample 20-fold) "
            "and changes (a tenth of the rows, in both directions). A deeper side has ten times the reads, or for "
            "cells three times. `permutation` and `wilcoxon` run through `tl.compare_groups`. Changed genes of cells "
            "trade reads in pairs, so that the others keep their shares.",
            "A run is caught if it warns or is refused with a remedy. `SmallDesignWarning` does not count, since it "
            "comes only without a discovery. FDR and power are those of the other runs. Without changes the FDR is "
            "the share of runs with any discovery, so the figures are noisy: the highest of a level whose runs differ, "
            f"{page.estimate(*worst)}, is for {', '.join(worst.name)}. Ordinary data have equal depths, no outliers "
            "and 300 rows or more, as counts or normalised together.",
            *map(_table, parts),
        ],
    )
