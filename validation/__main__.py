"""Run the studies and write docs/validation.md, the pages behind it, and papers.md. A partial run prints them."""

import argparse
import os
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd

from validation import inputs, measure, page, picture, running
from validation.studies import (
    abundance,
    bancroft_nettleton,
    baseline,
    chen_doerge,
    chen_doerge_heyse,
    cohorts,
    composition,
    conditions,
    dependence,
    depth,
    doehler_meah,
    heller_gur,
    markers,
    matching,
    negbinom,
    pathways,
    proportions,
    rank_sums,
    regression,
    shrinkage,
    single_cell,
    stress,
    subjects,
    traps,
    uneven_coverage,
    weights,
)

# Each study can take some gigabytes.
_MOST_JOBS = 2
DOCS = Path(__file__).parents[1] / "docs"
# The pages behind the first one: each file's title and studies.
CHAPTERS = {
    "cells": ("Marker genes in single cells", [depth, markers, matching, single_cell]),
    "replicates": ("Two groups of replicates", [cohorts, negbinom, baseline, composition, proportions]),
    "designs": ("Covariates and whole studies", [regression, subjects, shrinkage, traps, conditions, abundance]),
    "weights": ("Weights and pathways", [weights, pathways]),
    "stress": ("All tests under stress", [stress]),
    "procedures": ("Procedures and approximations", [chen_doerge_heyse, uneven_coverage, dependence, rank_sums]),
}
BESIDE_PAPERS = [heller_gur, doehler_meah, chen_doerge, bancroft_nettleton]
STUDIES = {
    study.__name__.rpartition(".")[2]: study
    for study in [*(study for _, studies in CHAPTERS.values() for study in studies), *BESIDE_PAPERS]
}

OPENING = [
    "Is a stated 5% a true 5%? Here are real counts in which the changes are known, with discfdr's recommended calls "
    "in blue. Each heading below leads to the page with its experiments.",
    "![The share of false discoveries and of changes found, for discfdr and other methods](validation.png)",
    f"The level is α = {measure.ALPHA}. Power is the share of changed features that are found, and bias is the π₀ "
    "estimate minus the truth. ± gives one standard error; an FDR counts as over α when it is higher by more than "
    'three. "Adaptive" means with `pi0("chen")`, so adaptive BHH is the default chain, `.pi0().adjust()`. '
    "[Beside the papers](papers.md) repeats the published simulations.",
]
OPENING_OF_CHAPTERS = ["[Validation](validation.md) defines the terms, and has the findings of these studies."]
OPENING_OF_PAPERS = [
    "The simulations of the papers that discfdr implements, repeated and set beside their tables. "
    "[Validation](validation.md) defines the terms, and has the results on real data."
]


def _closing() -> page.Section:
    return page.Section(
        "Running it again",
        [],
        [
            "`make validate` runs every study and writes these pages, in one to two hours. It needs scanpy, PyDESeq2, "
            "`Rscript` with edgeR, DSS, IHW and statmod, and the folder of public data in `DISCFDR_SHARED`. It writes "
            "nothing if the results contradict a statement made here. `python -m validation heller_gur --fraction 0.1` "
            "prints one study from a tenth of its repetitions. The generators are in `discfdr.simulate`; their seeds "
            f"are fixed, and these draws are those of numpy {np.__version__.rpartition('.')[0]}."
        ],
    )


def _pages(sections: dict[ModuleType, page.Section]) -> dict[str, str]:
    """By the name of the file. A page without any of these studies is left out."""
    chapters = [
        page.Chapter(f"validation-{name}.md", title, own)
        for name, (title, studies) in CHAPTERS.items()
        if (own := [sections[study] for study in studies if study in sections])
    ]
    pages = {"validation.md": page.render_front("Validation", OPENING, chapters, _closing())} if chapters else {}
    pages |= {chapter.file: page.render_chapter(chapter, OPENING_OF_CHAPTERS) for chapter in chapters}
    if papers := [sections[study] for study in BESIDE_PAPERS if study in sections]:
        pages["papers.md"] = page.render("Beside the papers", OPENING_OF_PAPERS, papers)
    return pages


def _runs(name: str) -> dict[str, running.Run]:
    """What a name on the command line stands for. A long study has `PARTS` in place of `run`, each named study.part."""
    study_name = name.partition(".")[0]
    study = STUDIES[study_name]
    if not hasattr(study, "PARTS"):
        return {study_name: study.run}
    parts = {f"{study_name}.{part}": run for part, run in study.PARTS.items()}
    return {name: parts[name]} if name in parts else parts


def _parse(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m validation", description=__doc__)
    known = list(dict.fromkeys(name for study in STUDIES for name in (study, *_runs(study))))
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(known)}; by default all")
    parser.add_argument("--fraction", type=float, default=1.0, help="the share of the repetitions to run")
    parser.add_argument("--cache", type=Path, help="keep raw results in this folder and reuse them, to edit the prose")
    parser.add_argument("--jobs", type=int, default=min(os.cpu_count() or 1, _MOST_JOBS), help="runs at a time")
    arguments = parser.parse_args(argv)
    if unknown := [name for name in arguments.studies if name not in known]:
        parser.error(f"Unknown study {unknown[0]!r}. Choose from: {', '.join(known)}.")
    if not 0 < arguments.fraction <= 1:
        parser.error(f"--fraction must be over 0 and at most 1, not {arguments.fraction}.")
    return arguments


def main(argv: list[str] | None = None) -> None:
    arguments = _parse(argv)
    runs = {part: run for name in arguments.studies or STUDIES for part, run in _runs(name).items()}
    parts_of = {name.partition(".")[0]: [] for name in runs}
    if remedies := inputs.missing({need for name in parts_of for need in getattr(STUDIES[name], "NEEDS", ())}):
        sys.exit("\n".join(["The studies cannot run, so no page is written.", *remedies]))

    all_results = running.results(runs, arguments.fraction, arguments.cache, arguments.jobs)
    for name, results in zip(runs, all_results, strict=True):
        parts_of[name.partition(".")[0]].append(results)

    claim = page.Claims()
    sections = {
        STUDIES[name]: STUDIES[name].report(parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True), claim)
        for name, parts in parts_of.items()
    }
    pages = _pages(sections)
    if arguments.studies or arguments.fraction < 1 or claim.failed:
        print(*pages.values(), sep="\n")
    else:
        for name, text in pages.items():
            (DOCS / name).write_text(text, encoding="utf-8")
        if "validation.md" in pages:
            picture.draw(list(sections.values()), DOCS / "validation.png")
    if claim.failed:
        sys.exit("\n- ".join(["These results do not bear out the following, so no page is written:", *claim.failed]))


if __name__ == "__main__":
    running.use_one_thread()
    main()
