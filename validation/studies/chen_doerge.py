"""Chen & Doerge (2012), Table 2: π₀ from Fisher's test (simulation I) and the negative binomial test (III)."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from discfdr import simulate
from validation import inputs, measure, page

NEEDS = {"data"}
REPETITIONS = 1000
_REPETITIONS_PER_FRAME = 100
_LIBRARY_SIZE = 1_294_326

# Uncapped, since the mean is then known when all nulls are true. The report caps them, as the paper does.
ESTIMATORS: measure.Calls = {
    "CD": {"method": "chen-doerge", "cap": False},
    "PC": {"method": "pounds-cheng-2006", "variant": "null-mean", "cap": False},
}

# (π₀, share of small effects): the means of CD and PC, then their standard deviations.
PAPER: dict[str, dict[tuple[float, float], tuple[float, ...]]] = {
    "binomial": {
        (0.9, 0.0): (0.8977, 0.9215, 0.0091, 0.0051),
        (0.9, 0.1): (0.9086, 0.9296, 0.0094, 0.0052),
        (0.9, 0.2): (0.9185, 0.9374, 0.0092, 0.0052),
        (0.9, 0.3): (0.9290, 0.9455, 0.0094, 0.0054),
        (0.9, 0.4): (0.9395, 0.9533, 0.0092, 0.0052),
        (0.9, 0.5): (0.9497, 0.9612, 0.0094, 0.0052),
        (0.9, 0.6): (0.9602, 0.9692, 0.0095, 0.0053),
        (0.9, 0.7): (0.9704, 0.9770, 0.0094, 0.0053),
        (0.9, 0.8): (0.9807, 0.9849, 0.0097, 0.0055),
        (0.9, 0.9): (0.9901, 0.9928, 0.0083, 0.0049),
        (0.9, 1.0): (0.9971, 0.9984, 0.0047, 0.0026),
        (1.0, 0.0): (0.9978, 0.9988, 0.0041, 0.0023),
    },
    "negative binomial": {
        (0.9, 0.0): (0.9487, 1, 0.0115, 0),
        (0.9, 0.5): (0.9734, 1, 0.0117, 0),
        (1.0, 0.0): (0.9952, 1, 0.0069, 0),
    },
}


def tested_sites(**design: Any) -> pd.DataFrame:
    return simulate.methylation(**design).discfdr.fisher("a", "b", totals=("n_a", "n_b"))


def _gene_tester() -> Callable[..., pd.DataFrame]:
    """With the means of the first Arabidopsis library, and the φ that fits that study's dispersions."""
    counts = pd.read_csv(inputs.shared("data/arabidopsis.csv.gz"), index_col=0)
    fitted = counts.discfdr.negbinom(list(counts.filter(like="hrcc")), list(counts.filter(like="mock")))
    seen = fitted.query("mock1 > 0")
    means = seen["mock1"] / seen["mock1"].sum() * _LIBRARY_SIZE
    phi = round((seen["dispersion"] * means**0.5).median(), 1)

    def tested_genes(**design: Any) -> pd.DataFrame:
        genes = simulate.negbinom_pairs(means=means, dispersion=phi, **design)
        return genes.discfdr.negbinom("a", "b", dispersion="dispersion", size_factors={"a": 1, "b": 1})

    return tested_genes


def _run_rows(data: str, tester: Callable[..., pd.DataFrame], repetitions: int) -> Iterator[pd.DataFrame]:
    for row, (pi0, small) in enumerate(PAPER[data]):
        for start in range(0, repetitions, _REPETITIONS_PER_FRAME):
            n = min(_REPETITIONS_PER_FRAME, repetitions - start)
            tested = tester(pi0=pi0, small_effects=small, repetitions=n, seed=row * REPETITIONS + start)
            yield measure.estimators(tested, ESTIMATORS).assign(data=data, pi0=pi0, small=small)


def run(fraction: float) -> pd.DataFrame:
    repetitions = measure.share_of(REPETITIONS, fraction)
    testers = {"binomial": tested_sites, "negative binomial": _gene_tester()}
    return pd.concat(part for data, tester in testers.items() for part in _run_rows(data, tester, repetitions))


def _table(capped: pd.DataFrame, paper: pd.DataFrame) -> str:
    columns = {}
    for name in ESTIMATORS:
        columns[name] = page.estimates(capped.loc[name], 4)
        columns[f"{name}, paper"] = page.estimates(paper.loc[name], 4)
    return page.table(pd.DataFrame(columns), "Data", "π₀", "Small effects")


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    keys = ["method", "data", "pi0", "small"]
    capped = measure.means(results.assign(estimate=results["estimate"].clip(upper=1)), "estimate", keys)
    cells = {
        (name, data, *setting): (figures[i], figures[i + 2] / REPETITIONS**0.5)
        for data, rows in PAPER.items()
        for setting, figures in rows.items()
        for i, name in enumerate(ESTIMATORS)
    }
    paper = pd.DataFrame(cells, index=["mean", "sem"]).T.rename_axis(keys)
    gaps = (paper["mean"] - capped["mean"]).xs("binomial", level="data")
    null = measure.means(results.query("pi0 == 1"), "estimate", ["data", "method"]).loc["binomial"]
    ours = page.estimates(null, 4)
    lowest = capped.loc["CD", "binomial", 0.9, 0.0]
    finding = claim(
        (gaps > 0).all(),
        f"**Chen & Doerge's Table 2:** our π₀ estimates are lower than its binomial rows by {page.span(gaps, '.4f')}.",
    )
    return page.Section(
        "Chen & Doerge (2012), Table 2",
        [finding + " Its negative binomial rows cannot be rebuilt from its text."],
        [
            f"Mean estimates over {len(results) // len(capped):,} repetitions, capped at 1. CD is "
            '`pi0("chen-doerge")`, and PC is `pi0("pounds-cheng-2006", variant="null-mean")`. The binomial rows are '
            "`simulate.methylation`, with 10,000 Fisher tests. The others are three of the paper's twelve rows for "
            "`simulate.negbinom_pairs`, with 6,000 tests of known dispersion.",
            _table(capped, paper),
            "The binomial gap is small but beyond chance, and the row with π₀ = 1 places it. There both estimators "
            "have an uncapped mean of exactly 1, provided that each p-value follows the null law used for it. "
            + claim(
                ((null["mean"] - 1).abs() < 3 * null["sem"]).all() and (gaps.xs(1.0, level="pi0") > 0).all(),
                f"Ours are {ours['CD']} and {ours['PC']}, so the paper's higher figures imply a mean over 1. ",
            )
            + "Supports in which rounding has split tied outcomes would do that, but the paper does not show how it "
            "computed them. "
            + claim(
                lowest["mean"] + 3 * lowest["sem"] < 0.9,
                "As in the paper, CD falls below the true 0.9 when all effects are large.",
            ),
            "For the negative binomial rows the paper states no dispersion, so ours is fitted to the Arabidopsis "
            "counts that it draws on. Its PC of exactly 1 in every run at π₀ = 1 is not possible for an estimator "
            "that varies around 1, so those rows are no reference for this test.",
        ],
    )
