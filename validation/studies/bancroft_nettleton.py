"""Bancroft & Nettleton (2009), §5: estimated against realised FDR, for permutation tests on sparse blocks."""

import pandas as pd

from discfdr import simulate
from validation import measure, page

REPETITIONS = 100
PI0 = 0.8
# Table 13. Cutoff: the estimated FDR and the realised one, each with its standard error.
PAPER = {
    0.01: (0.0383, 0.00017, 0.0330, 0.00350),
    0.02: (0.0726, 0.00044, 0.0603, 0.00508),
    0.03: (0.1083, 0.00077, 0.0942, 0.00602),
    0.04: (0.1423, 0.00113, 0.1241, 0.00671),
    0.05: (0.1710, 0.00142, 0.1557, 0.00675),
}
PAPER_PI0 = 0.8143


def run(fraction: float) -> pd.DataFrame:
    proteins = simulate.sparse_blocks(100, pi0=PI0, repetitions=measure.share_of(REPETITIONS, fraction))
    groups = {t: list(proteins.filter(like=f"t{t}_")) for t in range(1, 6)}
    blocks = {b: list(proteins.filter(like=f"_b{b}")) for b in range(1, 4)}
    testable = proteins.discfdr.permutation(groups, blocks=blocks).query("min_pvalue < 1")
    estimated = testable.discfdr.fdr_at(list(PAPER), pi0="bancroft", by="repetition")["fdr"]
    bias = measure.estimators(testable, {"bancroft": {"method": "bancroft"}}).set_index("repetition")["bias"]
    # The p-value 1/25 must count as at most 0.04, however it was rounded.
    realised = {c: measure.errors(testable.assign(reject=testable["pvalue"].round(12) <= c)) for c in PAPER}
    results = pd.concat(realised, names=["cutoff"]).join(estimated.rename("estimated")).reset_index()
    return results.join(bias, on="repetition")


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    results = results.assign(excess=results["fdr"] - results["estimated"])
    estimated, fdr, power, bias, excess = (
        measure.means(results, metric, ["cutoff"]) for metric in ("estimated", "fdr", "power", "bias", "excess")
    )
    columns = {
        "Estimated FDR": page.estimates(estimated),
        "Realised FDR": page.estimates(fdr),
        "Power": page.estimates(power),
        "Estimated, paper": {cutoff: page.estimate(*row[:2], 4) for cutoff, row in PAPER.items()},
        "Realised, paper": {cutoff: page.estimate(*row[2:]) for cutoff, row in PAPER.items()},
    }
    finding = claim(
        (excess["mean"] < 0).all(),
        "**On sparse blocks, `fdr_at` is on average at least the realised FDR**, as Bancroft & Nettleton found.",
    )
    return page.Section(
        "Bancroft & Nettleton (2009), Table 13",
        [finding],
        [
            f"`simulate.sparse_blocks`: 100 proteins in 3 blocks × 5 treatments, π₀ = {PI0}, "
            f"{results['repetition'].nunique()} repetitions. The testable rows of `permutation` go to "
            '`fdr_at(pi0="bancroft")`. The paper simulates from proteins whose data it does not give, so only the '
            "pattern can be compared. "
            f"The bias of π₀ is {page.estimate(*bias.iloc[0])} here and {PAPER_PI0 - PI0:.3f} there, where the "
            "effects were enlarged to bring it down.",
            page.table(pd.DataFrame(columns), "Cutoff"),
        ],
    )
