"""Independent tests whose changed rows are mostly of low coverage, so that one π₀ does not fit all rows."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import discfdr
from discfdr import simulate
from validation import measure, page
from validation.studies import chen_doerge, chen_doerge_heyse, heller_gur

REPETITIONS = 500
METHODS = ["adaptive BHH", "BHH", "HSD", "DStorey", "WStorey"]
LEAST_WARNED, MOST_WARNED = 0.9, 0.02


def _sites(rng: np.random.Generator) -> pd.DataFrame:
    reads, changed = np.repeat([3, 60], 1000), np.arange(2000) < 1100
    a, b = (rng.binomial(reads, np.where(changed, rate, 0.5)) for rate in (0.9, 0.1))
    return pd.DataFrame({"a": a, "b": b, "n": reads, "changed": changed})


def _alleles(rng: np.random.Generator) -> pd.DataFrame:
    trials = np.append(rng.integers(3, 5, 800), rng.integers(50, 70, 200))
    rate = np.repeat([0.95, 0.8, 0.5], [800, 50, 150])
    return pd.DataFrame({"a": rng.binomial(trials, rate), "n": trials, "changed": rate != 0.5})


def tested_design(name: str, repetitions: int) -> pd.DataFrame:
    rng, draw = np.random.default_rng(0), _sites if name == "Fisher" else _alleles
    counts = pd.concat((draw(rng).assign(repetition=i) for i in range(repetitions)), ignore_index=True)
    return counts.discfdr.fisher("a", "b", totals=("n", "n")) if "b" in counts else counts.discfdr.binomial("a", n="n")


def share_warned(tested: pd.DataFrame) -> float:
    """Of the repetitions, by the default chain."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", discfdr.Pi0Warning)
        for _, table in tested.groupby("repetition"):
            table.discfdr.pi0().discfdr.adjust()
    return len(caught) / tested["repetition"].nunique()


def _papers(repetitions: int) -> Iterator[tuple[str, pd.DataFrame]]:
    for seed, (data, alternative, pi0) in enumerate(chen_doerge_heyse.SETTINGS):
        design = {"pi0": pi0, "repetitions": repetitions, "seed": seed}
        yield "Chen, Doerge & Heyse", chen_doerge_heyse.tested_pairs(data, alternative, **design)
    for seed, design in enumerate(heller_gur.SETTINGS.values()):
        yield "Heller & Gur", heller_gur.tested_responses(**design, repetitions=repetitions, seed=seed)
    for seed, pi0 in enumerate([0.3, 0.5, 0.7, 0.9]):
        events = simulate.responses(pi0=pi0, repetitions=repetitions, seed=seed)
        yield "Döhler & Meah", events.discfdr.fisher("a", "b", totals=("n", "n"))
    for pi0 in (0.5, 0.9):
        yield "Chen & Doerge", chen_doerge.tested_sites(pi0=pi0, small_effects=0.5, repetitions=repetitions)


def run(fraction: float) -> pd.DataFrame:
    repetitions, results = measure.share_of(REPETITIONS, fraction), []
    for name in ("Fisher", "binomial"):
        tested = tested_design(name, repetitions)
        results.append(measure.procedures(tested, METHODS).assign(design=name, warned=share_warned(tested)))
    papers = [{"paper": paper, "warned": share_warned(tested)} for paper, tested in _papers(repetitions)]
    return pd.concat([*results, pd.DataFrame(papers)])


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    fdr, power = (measure.means(results, metric, ["method", "design"]) for metric in ("fdr", "power"))
    over, warned = measure.exceeds(fdr), results.groupby("design", sort=False)["warned"].first()
    papers = results.dropna(subset="paper")["warned"]
    fdrs = page.wide(page.bold(page.estimates(fdr), over), "design").add_prefix("FDR, ")
    powers = page.wide(power["mean"].map("{:.3f}".format), "design").add_prefix("Power, ")
    finding = claim(
        over["adaptive BHH"].all() and not over.sort_index().drop("adaptive BHH").any(),
        "**When the changed rows are mostly of low coverage, the default chain loses control, though the tests are "
        f'independent.** Its FDR is {page.span(fdr["mean"]["adaptive BHH"])}; that of `"wstorey"` is '
        f"{page.span(fdr['mean']['WStorey'])}. ",
    ) + claim(
        warned.min() >= LEAST_WARNED and papers.max() <= MOST_WARNED,
        f"A `Pi0Warning` says so in {page.span(warned, '.1%')} of these runs, and in "
        f"{papers.max():.1%} of the runs of the papers' design in which it fires most.",
    )
    return page.Section(
        "Uneven coverage",
        [finding],
        [
            "The Fisher design has 1,000 sites at 3 reads a side, all changed (rates of 0.9 and 0.1), and 1,000 at 60 "
            "reads, of which 100 are changed alike and the rest are at 0.5. The binomial design has 800 rows of 3 or "
            "4 trials at a rate of 0.95, and 200 of 50 to 69 trials, a quarter at 0.8 and the rest null. The coarse "
            "rows lower π₀ but cannot be rejected. An FDR over α is in bold.",
            page.table(fdrs.join(powers), "Procedure"),
            f"Each design ran {results['repetition'].nunique()} times, as did each of the {len(papers)} independent "
            "settings of four papers in which the warning was counted. "
            "[Methods](methods.md#when-one-π₀-is-wrong) defines its check.",
        ],
    )
