"""Every test of samples and of cells, under conditions that are drawn at random, beside a peer."""

from functools import partial

import numpy as np
import pandas as pd

from validation import designs, measure, page, stress

NEEDS = {"edgeR"}
RUNS, ORDINARY_RUNS = 120, 20
# No proof covers the tests that estimate dispersions, so the fast ones get more. Permutations are slow.
OTHER_RUNS = {"negbinom": 200, "betabinom": 200, "permutation": 60, "permutation, matched": 60}
AIM, MOST_WARNED = 0.06, 0.05
CLEAR_LOSS, LEAST_RUNS_COMPARED, MOST_LEVELS_NAMED = 0.05, 5, 4
# A peer has fewer runs than we do, and chance alone would excuse almost any FDR.
MOST_PEER_FDR = 0.1
# Few drawn runs are ordinary in every respect, so more are added to measure how often those warn.
ORDINARY = {
    "rows": 300,
    "depth": "equal",
    "outliers": False,
    "changes": stress.BOTH_WAYS,
    "dispersions": stress.EQUAL,
    "matrix": "counts",
    "dominant": False,
}


def _run_tests(tests: list[str], fraction: float) -> pd.DataFrame:
    results = []
    for test in tests:
        n_drawn = measure.share_of(OTHER_RUNS.get(test, RUNS), fraction)
        further_seeds = range(n_drawn, n_drawn + measure.share_of(ORDINARY_RUNS, fraction))
        results.append(stress.run_test(test, range(n_drawn), with_peer=True).assign(drawn=True))
        results.append(stress.run_test(test, further_seeds, **ORDINARY).assign(drawn=False))
    return pd.concat(results, ignore_index=True)


TESTS_OF_PARTS = {
    "samples": stress.ON_SAMPLES,
    "regression": stress.ON_DESIGNS,
    "subjects": stress.ON_SUBJECTS,
    "cells": stress.ON_CELLS,
}
PARTS = {part: partial(_run_tests, tests) for part, tests in TESTS_OF_PARTS.items()}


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
        runs["changes"].sort_values(key=lambda changes: changes.map(stress.SHARE_CHANGED)),
        "dispersion: " + runs["dispersions"].sort_values(),
        runs["dominant"].eq(True).sort_values().map({False: "no dominant gene", True: "a dominant gene"}),
        runs["sparse"].sort_values().map({False: "full depth", True: "a tenth of the reads"}),
        "matrix: " + runs["matrix"].sort_values(),
    ]
    if runs["test"].isin(stress.ON_DESIGNS).all():
        levels.append("design: " + runs["design"].sort_values(key=lambda names: names.map(stress.DESIGNS.index)))
    if runs["test"].isin(stress.ON_SUBJECTS).all():
        levels += [
            runs["design"].sort_values(),
            runs["repeats"].sort_values() + " samples of a subject at a time",
            runs["correlation"].sort_values().map("correlation {:g}".format),
            runs["response_spread"].sort_values().map("responses differ by {:g}".format),
            runs["lost_samples"].eq(True).sort_values().map({False: "no samples lost", True: "samples lost"}),
        ]
    varied = pd.concat(level for level in levels if level.nunique() > 1)
    return runs.loc[varied.index].assign(level=varied.to_numpy())


def ordinary(runs: pd.DataFrame) -> pd.DataFrame:
    return runs[
        (runs["depth"] == "equal")
        & ~runs["outliers"]
        & runs["dominant"].ne(True)
        & (runs["rows"] >= ORDINARY["rows"])
        & runs["matrix"].isin(["counts", "normalised together"])
        & ~runs["changes"].isin(stress.ALL_ONE_WAY)
        & (runs["dispersions"] == stress.EQUAL)
    ]


def beside_peer(levels: pd.DataFrame) -> pd.DataFrame:
    """By level and test, on the runs that both had. ``behind`` marks a clear loss to a peer that keeps its rate."""
    # These three break most peers, which would then seem to lose their rate at every level.
    one_way, unequal = levels["changes"].isin(stress.ALL_ONE_WAY), levels["dispersions"] != stress.EQUAL
    misplaced = one_way & (levels["level"] != levels["changes"])
    misplaced |= levels["dominant"].eq(True) & (levels["level"] != "a dominant gene")
    misplaced |= unequal & ~levels["level"].str.startswith("dispersion")
    runs = levels[~misplaced & levels["peer_power"].notna()]
    groups = runs.assign(loss=runs["peer_power"] - runs["power"]).groupby(["level", "test"], sort=False)
    loss, peer_fdr = (groups[metric].agg(["mean", "sem"]) for metric in ("loss", "peer_fdr"))
    is_clear = (loss["mean"] > CLEAR_LOSS) & measure.exceeds(loss, 0) & (groups.size() >= LEAST_RUNS_COMPARED)
    keeps_rate = (peer_fdr["mean"] <= MOST_PEER_FDR) & ~measure.exceeds(peer_fdr, AIM)
    return groups[["power", "peer_power", "peer_fdr"]].mean().assign(loss=loss["mean"], behind=is_clear & keeps_rate)


def _table(texts: pd.Series, heading: str) -> str:
    columns = page.wide(texts, "test")
    return page.table(columns[[test for test in stress.TESTS if test in columns]], heading)


def _tables(levels: pd.DataFrame) -> list[str]:
    means = levels.groupby(["level", "test"], sort=False)[["fdr", "power", "warned"]].mean()
    own = means.apply(lambda row: "{:.3f} / {:.2f} / {:.0%}".format(*row).replace("nan", "–"), axis=1)
    compared = beside_peer(levels)
    beside = compared.apply(lambda row: "{power:.2f} / {peer_power:.2f} / {peer_fdr:.3f}".format(**row), axis=1)
    return [
        _table(own, "FDR / power / caught"),
        _table(page.bold(beside, compared["behind"]), "Power / the peer's power / the peer's FDR"),
    ]


def _losses_of(test: str, behind: pd.DataFrame) -> str:
    largest = behind.droplevel("test").nlargest(MOST_LEVELS_NAMED, "loss")
    named = ", ".join(f'"{row.Index}" ({row.power:.2f} against {row.peer_power:.2f})' for row in largest.itertuples())
    if len(behind) > len(largest):
        return f"`{test}` is behind at {len(behind)} levels, most of all at {named}."
    return f"`{test}` is behind at {named}."


def _finding_on_power(compared: pd.DataFrame) -> str:
    behind = compared[compared["behind"]]
    if behind.empty:
        return f"**At none of {len(compared)} levels is power clearly under that of a peer which keeps its rate.**"
    by_test = dict(list(behind.groupby("test")))
    losses = [_losses_of(test, by_test[test]) for test in stress.TESTS if test in by_test]
    opening = f"**At {len(behind)} of {len(compared)} levels, a peer keeps its rate and has clearly more power.**"
    return " ".join([opening, *losses])


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    drawn, usual = results[results["drawn"]], ordinary(results)
    runs_of_parts = (drawn[drawn["test"].isin(tests)] for tests in TESTS_OF_PARTS.values())
    parts = [by_level(runs) for runs in runs_of_parts if len(runs)]
    fdr = measure.means(pd.concat(parts), "fdr", ["test", "level"])
    overall = measure.means(drawn[drawn["caught"] == ""], "fdr", ["test"])
    warned = (usual["caught"] != "").groupby(usual["test"]).mean()
    worst = measure.highest(fdr[fdr["sem"] > 0])
    finding = claim(
        not measure.exceeds(fdr, AIM).any(),
        "**Under conditions drawn at random, every test keeps its rate or warns.** In the runs without a warning, "
        f"the tests' FDR is {page.span(overall['mean'])}, and none of {len(fdr)} levels is over {AIM} by more than "
        "chance. ",
    ) + claim(warned.max() <= MOST_WARNED, f"Ordinary data warn in {page.span(warned, '.0%')} of the runs.")
    return page.Section(
        "The stress study",
        [finding, _finding_on_power(beside_peer(pd.concat(parts)))],
        [
            f"Each test has {page.span(drawn['test'].value_counts(), 'd')} runs with the default chain. A run draws "
            "the size of each side, the blocks, the number of rows, the depths, outliers (in a tenth of the rows, one "
            "sample 20-fold), changes and dispersions. Some tables of samples are sparse, with a tenth of the reads. "
            "The largest tables are drawn less often. A deeper side has ten times the reads, or for cells three times. "
            "`permutation` and `wilcoxon` run through `tl.compare_groups`.",
            "Each test is judged by its own null. Changes in a tenth of the rows go in both directions, and only the "
            "tests on samples also meet changes that all go one way: in a third of the rows, or in the tenth with the "
            "most reads. Changed genes of cells trade reads in pairs, so that the others keep their shares. Only "
            "`negbinom`, `betabinom` and `regression`, which compare means, meet a side with three times the "
            "dispersion. For `regression`, that side keeps its geometric mean.",
            "A run of `regression` also draws one of the designs for which it has enough samples. Each covariate moves "
            f"{designs.SHARE_MOVED:.0%} of the genes, and a correlated one has r = {designs.CORRELATION} with the "
            "condition. For three levels, the larger side is halved and the test is for any difference. A noisy third "
            f"level is such a half too, with a further scatter of {stress.SCATTER_OF_THIRD}, and is not compared. Its "
            "peer gets the same design.",
            "With subjects, the sides' sizes are numbers of subjects, and the design has `(1 | subject)`. A run also "
            "draws the comparison, the samples of a subject, the share of the variance that is the subjects', and the "
            "standard deviation of their log responses. Some runs lose samples. The peer is voom with "
            "`duplicateCorrelation`.",
            f"In some runs on cells, one more gene takes {stress.DOMINANT_SHARE:.0%} of one side's reads. `tl.markers` "
            "looks for the genes that are higher on the first side, which are half of the changed ones.",
            "A run is caught if it warns or is refused with a remedy. `SmallDesignWarning` does not count, since it "
            "comes only without a discovery. FDR and power are those of the other runs. Without changes the FDR is "
            "the share of runs with any discovery, so the figures are noisy: the highest of a level whose runs differ, "
            f"{page.estimate(*worst)}, is for {', '.join(worst.name)}.",
            "Ordinary data have equal depths and dispersions, no outliers, dominant gene or one-way changes, and 300 "
            "rows or more, as counts or normalised together. Further runs of such data, which the tables leave out, "
            f"bring their number to {page.span(usual['test'].value_counts(), 'd')} for each test.",
            "A test that finds nothing keeps any FDR, so a peer with BH gets the same tables in the runs that have "
            "changes and were not caught. For counts of samples it is limma-voom, with TMM or, where `negbinom` has "
            "them, the true depths. For proportions it is limma on arcsine shares, and for cells scipy's Wilcoxon test "
            "on normalised values. In this comparison, runs with one-way changes, unequal dispersions or a dominant "
            f"gene count only in their own rows. A peer keeps its rate if its FDR is at most {MOST_PEER_FDR}, and not "
            f"over {AIM} by more than chance. Bold marks the levels where such a peer's power is higher by over "
            f"{CLEAR_LOSS}, and by more than chance.",
            *(table for part in parts for table in _tables(part)),
        ],
    )
