"""Run the studies and write docs/validation.md and papers.md. A partial run prints its sections instead."""

import argparse
import os
import sys
from pathlib import Path

import numpy as np

from validation import inputs, measure, page, picture, running
from validation.studies import (
    bancroft_nettleton,
    chen_doerge,
    chen_doerge_heyse,
    cohorts,
    composition,
    conditions,
    dependence,
    depth,
    doehler_meah,
    heller_gur,
    matching,
    negbinom,
    pathways,
    proportions,
    rank_sums,
    single_cell,
    stress,
    uneven_coverage,
    weights,
)

# Each study can take some gigabytes.
_MOST_JOBS = 2
DOCS = Path(__file__).parents[1] / "docs"
ON_REAL_DATA = [
    depth,
    matching,
    single_cell,
    cohorts,
    negbinom,
    conditions,
    composition,
    proportions,
    weights,
    pathways,
]
SIMULATED = [stress, chen_doerge_heyse, uneven_coverage, dependence, rank_sums]
BESIDE_PAPERS = [heller_gur, doehler_meah, chen_doerge, bancroft_nettleton]
STUDIES = {study.__name__.rpartition(".")[2]: study for study in ON_REAL_DATA + SIMULATED + BESIDE_PAPERS}

OPENING = [
    "Is a stated 5% a true 5%? Here are real counts in which the changes are known, with discfdr's recommended calls "
    "in blue. The sections below describe each experiment.",
    "![The share of false discoveries and of changes found, for discfdr and other methods](validation.png)",
    f"The level is α = {measure.ALPHA}. Power is the share of changed features that are found, and bias is the π₀ "
    "estimate minus the truth. ± gives one standard error; an FDR counts as over α when it is higher by more than "
    'three. "Adaptive" means with `pi0("chen")`, so adaptive BHH is the default chain, `.pi0().adjust()`. '
    "[Beside the papers](papers.md) repeats the published simulations.",
]
OPENING_OF_PAPERS = [
    "The simulations of the papers that discfdr implements, repeated and set beside their tables. "
    "[Validation](validation.md) defines the terms, and has the results on real data."
]


def _closing() -> page.Section:
    return page.Section(
        "Running it again",
        [],
        [
            "`make validate` runs every study and writes this page, in about an hour. It needs scanpy, `Rscript` "
            "with edgeR, DSS and IHW, and the folder of public data in `DISCFDR_SHARED`. It writes nothing if the "
            "results contradict a statement made here. `python -m validation heller_gur --fraction 0.1` prints one "
            "study from a tenth of its repetitions. The generators are in `discfdr.simulate`; their seeds are fixed, "
            f"and these draws are those of numpy {np.__version__.rpartition('.')[0]}."
        ],
    )


def _parse(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m validation", description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--fraction", type=float, default=1.0, help="the share of the repetitions to run")
    parser.add_argument("--cache", type=Path, help="keep raw results in this folder and reuse them, to edit the prose")
    parser.add_argument("--jobs", type=int, default=min(os.cpu_count() or 1, _MOST_JOBS), help="studies at a time")
    arguments = parser.parse_args(argv)
    if unknown := [name for name in arguments.studies if name not in STUDIES]:
        parser.error(f"Unknown study {unknown[0]!r}. Choose from: {', '.join(STUDIES)}.")
    if not 0 < arguments.fraction <= 1:
        parser.error(f"--fraction must be over 0 and at most 1, not {arguments.fraction}.")
    return arguments


def main(argv: list[str] | None = None) -> None:
    arguments = _parse(argv)
    names = arguments.studies or list(STUDIES)
    if remedies := inputs.missing({need for name in names for need in getattr(STUDIES[name], "NEEDS", ())}):
        sys.exit("\n".join(["The studies cannot run, so no page is written.", *remedies]))

    claim = page.Claims()
    own, papers = [], []
    runs = {name: STUDIES[name].run for name in names}
    all_results = running.results(runs, arguments.fraction, arguments.cache, arguments.jobs)
    for name, results in zip(names, all_results, strict=True):
        section = STUDIES[name].report(results, claim)
        (papers if STUDIES[name] in BESIDE_PAPERS else own).append(section)
    pages = {}
    if own:
        pages["validation.md"] = page.render("Validation", OPENING, own, [_closing()])
    if papers:
        pages["papers.md"] = page.render("Beside the papers", OPENING_OF_PAPERS, papers, [])
    if arguments.studies or arguments.fraction < 1 or claim.failed:
        print(*pages.values(), sep="\n")
    else:
        for name, text in pages.items():
            (DOCS / name).write_text(text, encoding="utf-8")
        if own:
            picture.draw(own, DOCS / "validation.png")
    if claim.failed:
        sys.exit("\n- ".join(["These results do not bear out the following, so no page is written:", *claim.failed]))


if __name__ == "__main__":
    running.use_one_thread()
    main()
