"""Repeated measures beside voom with `duplicateCorrelation`, and contrasts in a real time course beside voom's."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import discfdr
from discfdr import cond
from validation import designs, inputs, measure, page, repeated
from validation.repeated import BETWEEN, INTERACTION, WITHIN

NEEDS = {"data", "edgeR", "statmod"}
DRAWS, AIM, MOST_POWER_LOST = 12, 0.07, 0.10
OURS, PEER = "regression", "voom with `duplicateCorrelation`"
RESPONSE_SPREAD = 0.4


def _two_groups(size: int, repeats: int | None, rng: np.random.Generator, reads: tuple[float, float] = (60, 60)):
    numbers = rng.integers(1, 13, 2 * size) if repeats is None else np.full(2 * size, repeats)
    design = repeated.layout(BETWEEN, np.arange(2 * size) < size, numbers)
    return repeated.simulated(design, rng, reads=np.where(design.exposure, *reads))


def _responses(spread: float, rng: np.random.Generator) -> designs.Experiment:
    return repeated.simulated(repeated.layout(WITHIN, np.ones(5, bool), np.full(5, 3)), rng, response=spread)


SETTINGS = {
    "`biopsies`: between 16 patients, 10 of them with two samples": repeated.biopsies(BETWEEN, 10, 6),
    "`biopsies`: 4 pairs and 14 single samples": repeated.biopsies(WITHIN, 4, 14),
    "`biopsies`: 8 pairs": repeated.biopsies(WITHIN, 8, 0),
    "`biopsies`: group × time in 14 pairs": repeated.biopsies(INTERACTION, 14, 0),
    "3 against 3 subjects of 4 samples": partial(_two_groups, 3, 4),
    "2 against 2 subjects of 6 samples": partial(_two_groups, 2, 6),
    "4 against 4 subjects of 1 to 12 samples": partial(_two_groups, 4, None),
    "4 against 4 subjects of 3 samples; sparse, one group ten times shallower": partial(
        _two_groups, 4, 3, reads=(0.3, 3)
    ),
    "5 subjects × 2 conditions × 3 samples; responses differ": partial(_responses, RESPONSE_SPREAD),
    "5 subjects × 2 conditions × 3 samples; responses alike": partial(_responses, 0),
}


def _repeated(fraction: float) -> pd.DataFrame:
    rows = []
    for name, draw in SETTINGS.items():
        rng = np.random.default_rng(list(name.encode()))
        experiments = [draw(rng) for _ in range(measure.share_of(DRAWS, fraction))]
        for experiment, theirs in zip(
            experiments, designs.peer_pvalues("voom_with_subjects", experiments), strict=True
        ):
            with warnings.catch_warnings(action="ignore", category=discfdr.DiscfdrWarning):
                ours = experiment.regression()["pvalue"]
            for method, pvalues in {OURS: ours, PEER: theirs}.items():
                rows.append(
                    {"design": name, "method": method, **measure.score(measure.bh(pvalues), experiment.changed)}
                )
    return pd.DataFrame(rows).assign(part="repeated")


FISSION_DESIGN = "~ strain * C(minute)"
# The weight of each strain and minute.
CONTRASTS = {
    "Wild type, 30 minutes against 0": {("wt", 30): 1, ("wt", 0): -1},
    "Both strains, 180 minutes against 0": {("wt", 180): 0.5, ("mut", 180): 0.5, ("wt", 0): -0.5, ("mut", 0): -0.5},
    "Mutant, 60 minutes against 30": {("mut", 60): 1, ("mut", 30): -1},
    "The strains' responses at 30 minutes": {("mut", 30): 1, ("mut", 0): -1, ("wt", 30): -1, ("wt", 0): 1},
}
# edgeR's filter keeps about these genes.
LEAST_READS, LEAST_SAMPLES = 10, 3
LEAST_AGREEMENT, HUNDREDS = 0.9, 200


def fission() -> tuple[pd.DataFrame, pd.DataFrame]:
    counts, samples = (
        pd.read_csv(inputs.shared(f"data/fission_{x}"), index_col=0) for x in ("counts.csv.gz", "samples.csv")
    )
    return counts.loc[(counts >= LEAST_READS).sum(axis=1) >= LEAST_SAMPLES, samples.index], samples


def as_conditions(weights: dict[tuple[str, int], float]) -> object:
    return sum(weight * cond(strain=strain, minute=minute) for (strain, minute), weight in weights.items())


def coded_by_hand(weights: dict[tuple[str, int], float], samples: pd.DataFrame) -> pd.DataFrame:
    """A mean for each culture, in which the contrast takes the place of its first one."""
    cells = pd.get_dummies(pd.Series(list(zip(samples["strain"], samples["minute"], strict=True))), dtype=float)
    first, *rest = weights
    tested = cells.pop(first) / weights[first]
    for cell in rest:
        cells[cell] -= weights[cell] * tested
    return cells.set_axis([f"other.{k}" for k in range(cells.shape[1])], axis=1).assign(**{"tested.0": tested})


def _contrasts(_: float) -> pd.DataFrame:
    counts, samples = fission()
    tested = counts.discfdr.regression(samples, FISSION_DESIGN, {k: as_conditions(x) for k, x in CONTRASTS.items()})
    matrices = [coded_by_hand(weights, samples) for weights in CONTRASTS.values()]
    rows = []
    for name, pvalues in zip(CONTRASTS, inputs.run_peer("voom", [counts] * len(matrices), matrices)[0], strict=True):
        ours, theirs = measure.bh(tested.loc[tested["contrast"] == name, "pvalue"]), measure.bh(pvalues)
        rows.append({"design": name, "ours": ours.sum(), "theirs": theirs.sum(), "both": (ours & theirs).sum()})
    return pd.DataFrame(rows).assign(part="contrasts")


PARTS = {"repeated": _repeated, "contrasts": _contrasts}


def _report_repeated(results: pd.DataFrame, claim: page.Claims) -> tuple[str, list[str]]:
    fdr, power = (measure.means(results, metric, ["design", "method"]) for metric in ("fdr", "power"))
    means = results.groupby(["method", "design"])[["fdr", "power"]].mean()
    ours, theirs = means.loc[OURS], means.loc[PEER]
    lost = max([0, *(theirs["power"] - ours["power"])[theirs["fdr"] <= AIM]])
    finding = claim(
        ours["fdr"].max() <= AIM,
        f"**With `(1 | subject)`, `regression` keeps its rate in {len(ours)} designs.** With BH its FDR is "
        f"{page.span(ours['fdr'])}, against {page.span(theirs['fdr'], '.2f')} for {PEER}. ",
    ) + claim(lost <= MOST_POWER_LOST, f"Where voom keeps its rate, it has up to {lost:.2f} more power.")
    return finding, [
        f"Each design has {len(results) // len(fdr)} draws of {designs.ROWS:,} genes, of which "
        f"{designs.SHARE_CHANGED:.0%} change {designs.FOLD}-fold, or {repeated.SIMULATED_FOLD}-fold if simulated. The "
        "`biopsies` are melanomas (Riaz et al. 2017), which get their groups and times at random, and their changes by "
        "losing reads. The other tables are simulated, with a correlation within subjects of 0 to 0.9, by gene. Where "
        f"responses differ, the subjects' log fold changes have a standard deviation of {RESPONSE_SPREAD}. The aims "
        f"are an FDR of at most {AIM} with BH; and, where voom has that too, its power less at most {MOST_POWER_LOST}.",
        page.table(page.wide(page.estimates(fdr) + power["mean"].map(" / {:.2f}".format), "method"), "FDR / power"),
    ]


def _report_contrasts(results: pd.DataFrame, _: page.Claims) -> tuple[str, list[str]]:
    found = results.set_index("design")[["ours", "theirs", "both"]].astype(int)
    large = found[found["theirs"] >= HUNDREDS]
    recall, precision = large["both"] / large["theirs"], large["both"] / large["ours"]
    n_missed = int((np.minimum(recall, precision) < LEAST_AGREEMENT).sum())
    finding = (
        f"**In a real time course, contrasts find {page.span(recall, '.2f')} of voom's genes**, and "
        f"{page.span(precision, '.2f')} of theirs are voom's too. That is in the {len(large)} contrasts with hundreds "
        f"of genes. The aim is {LEAST_AGREEMENT} for both, which {n_missed or 'none'} of them miss."
    )
    return finding, [
        f"The discoveries with BH in `fission` (Leong et al. 2014), with the design `{FISSION_DESIGN}`, among the "
        f"genes that have {LEAST_READS} reads in {LEAST_SAMPLES} samples:",
        page.table(found.map("{:,}".format).set_axis([OURS, "voom", "Both"], axis=1), "Contrast"),
    ]


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    of_part = {"repeated": _report_repeated, "contrasts": _report_contrasts}
    reports = [of_part[part](rows, claim) for part, rows in results.groupby("part", sort=False)]
    return page.Section(
        "Repeated measures and contrasts", [x for x, _ in reports], [x for _, blocks in reports for x in blocks]
    )
