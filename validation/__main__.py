"""Run the studies and write docs/validation.md. A partial run prints its sections and writes no page."""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import discfdr
from validation import inputs, measure, page
from validation.studies import (
    bancroft_nettleton,
    chen_doerge,
    chen_doerge_heyse,
    composition,
    dependence,
    depth,
    doehler_meah,
    heller_gur,
    negbinom,
    pathways,
    proportions,
    rank_sums,
    single_cell,
    uneven_coverage,
)

PAGE = Path(__file__).parents[1] / "docs" / "validation.md"
STUDIES = {
    study.__name__.rpartition(".")[2]: study
    for study in (
        chen_doerge_heyse, uneven_coverage, dependence, negbinom, composition, proportions,
        single_cell, depth, rank_sums, pathways,
        heller_gur, doehler_meah, chen_doerge, bancroft_nettleton
    )
}  # fmt: skip

INTRODUCTION = (
    "The error rates and power of discfdr, measured on the simulation designs of the papers that it implements and on "
    f"public data. The level is α = {measure.ALPHA}. Power is the share of false nulls that are rejected, and bias is "
    "the π₀ estimate minus the truth. 0.909 (2) is a mean with a standard error of 2 in its last digit, "
    "and (0) means under a half. "
    'An FDR counts as over α when it is higher by more than three standard errors. "Adaptive" means with '
    '`pi0("chen")`, so adaptive BHH is the default chain, `.pi0().adjust()`.'
)


def _closing() -> page.Section:
    return page.Section(
        "Running it again",
        [],
        [
            "`make validate` runs every study through the public API and writes this page. It needs scanpy, `Rscript` "
            "with edgeR and DSS, and the folder of public data in `DISCFDR_SHARED`. It writes nothing if the results "
            "contradict a statement made here. `python -m validation heller_gur --fraction 0.1` prints one study "
            "from a tenth of its repetitions. The generators are in `discfdr.simulate`; their seeds are fixed, and "
            f"these draws are those of numpy {np.__version__.rpartition('.')[0]}."
        ],
    )


def _parse(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m validation", description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--fraction", type=float, default=1.0, help="the share of the repetitions to run")
    parser.add_argument("--cache", type=Path, help="keep raw results in this folder and reuse them, to edit the prose")
    arguments = parser.parse_args(argv)
    if unknown := [name for name in arguments.studies if name not in STUDIES]:
        parser.error(f"Unknown study {unknown[0]!r}. Choose from: {', '.join(STUDIES)}.")
    if not 0 < arguments.fraction <= 1:
        parser.error(f"--fraction must be over 0 and at most 1, not {arguments.fraction}.")
    return arguments


def _results(name: str, fraction: float, cache: Path | None) -> pd.DataFrame:
    path = cache and cache / f"{name}-{fraction:g}.pickle"
    if path and path.exists():
        return pd.read_pickle(path)
    start = time.perf_counter()
    results = STUDIES[name].run(fraction)
    print(f"{name}: {time.perf_counter() - start:.0f} s", file=sys.stderr)
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        results.to_pickle(path)
    return results


def main(argv: list[str] | None = None) -> None:
    arguments = _parse(argv)
    names = arguments.studies or list(STUDIES)
    if remedies := inputs.missing({need for name in names for need in getattr(STUDIES[name], "NEEDS", ())}):
        sys.exit("\n".join(["The studies cannot run, so no page is written.", *remedies]))

    claim = page.Claims()
    sections = [STUDIES[name].report(_results(name, arguments.fraction, arguments.cache), claim) for name in names]
    text = page.render(INTRODUCTION, sections, [_closing()])
    if arguments.studies or arguments.fraction < 1 or claim.failed:
        print(text)
    else:
        PAGE.write_text(text, encoding="utf-8")
    if claim.failed:
        sys.exit("\n- ".join(["These results do not bear out the following, so no page is written:", *claim.failed]))


if __name__ == "__main__":
    # The families are too small to gain from threads, and each step would show its own bar.
    discfdr.settings.n_threads, discfdr.settings.progress = 1, False
    main()
