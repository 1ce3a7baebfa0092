"""Tables that invite a false baseline, and samples that are not alike. A test must hold its rate or warn."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

import discfdr
from validation import designs, measure, page, real_comparisons, traps
from validation.designs import Experiment, Layout
from validation.one_way import VOOM

NEEDS = {"data", "edgeR"}
DRAWS, AIM = 12, 0.08
REGRESSION, NEGBINOM, CONDITIONS = "regression", "negbinom", "compare_conditions"

Draw = Callable[[np.random.Generator], Experiment]


def _top(
    share: float, folds: list[float], table=traps.sums_of_t_cells, layout: Layout = traps.FOUR_AGAINST_FOUR
) -> Draw:
    def draw(rng: np.random.Generator) -> Experiment:
        counts = table(rng)
        return traps.changed_by(rng.choice(folds), traps.best_expressed(counts, share), counts, rng, layout)

    return draw


def _random_one_way(rng: np.random.Generator) -> Experiment:
    counts = traps.sums_of_t_cells(rng)
    return traps.changed_by(rng.choice([0.5, 2]), rng.random(len(counts)) < rng.uniform(0.3, 0.45), counts, rng)


_ALL_GENES_OF_800_CELLS = partial(traps.sums_of_t_cells, cells=(100, 100), rows=None)
BASELINES = {
    "800 T cells, all genes; the top 10% halve": _top(0.1, [0.5], _ALL_GENES_OF_800_CELLS),
    "T cells; the top 3% halve or double": _top(0.03, [0.5, 2]),
    "T cells; the top 10% halve or double": _top(0.1, [0.5, 2]),
    "`yeast` at a fiftieth of its depth; the top 30% halve or double": _top(0.3, [0.5, 2], traps.shallow_yeast),
    "T cells in two batches; the top 10% halve": _top(0.1, [0.5], layout=traps.with_batches),
    "T cells; the top 10% halve along a trait": _top(0.1, [0.5], layout=traps.with_trait),
    "T cells; a random 30 to 45% halve or double, all one way": _random_one_way,
    "T cells; the top 10% fall to 0.7": _top(0.1, [0.7]),
}
SMALL_CHANGE = "800 T cells, all genes; the top 10% fall to 0.8"
NOISY_THIRD = "A noisy third level: scatter 0.1, 0.1 and 0.5"
UNLIKE_SAMPLES = {
    **{f"A bottleneck: {n:g} cells a guide": partial(traps.bottleneck, n) for n in (0.5, 2, 4, 10)},
    **{f"Sums of {n} against 300 cells": partial(traps.depleted_type, (n, 300)) for n in (10, 30, 100)},
    **{f"`tumours` without changes; one value at {x}": partial(traps.far_value, x) for x in (6, 10, 50)},
    NOISY_THIRD: partial(traps.noisy_third_level, 0.5),
}
# Too few guides die out here for the warning, and too many for the stated rate.
MILD_BOTTLENECK = "A bottleneck: 4 cells a guide"
SETTINGS = BASELINES | {SMALL_CHANGE: _top(0.1, [0.8], _ALL_GENES_OF_800_CELLS)} | UNLIKE_SAMPLES

# The log2 shifts of `regression` and `negbinom` in version 0.4.0, which took the mode of the voters unchecked.
UNCHECKED_SHIFTS = {
    "airway": (-0.0109, -0.0113),
    "arabidopsis": (-0.0291, -0.0242),
    "pasilla": (-0.0084, -0.0093),
    "hap1_guides": (0.0115, 0.0566),
    "fission, strains": (-0.0027, -0.0019),
    "fission, minute 15": (0.0457, 0.0392),
    "fission, minute 30": (-0.0340, -0.0308),
    "fission, minute 60": (0.0634, 0.0642),
    "fission, minute 120": (0.0124, 0.0116),
    "fission, minute 180": (-0.0005, 0.0002),
    "Kang, B cells": (0.0180, 0.0205),
    "Kang, CD14+ Monocytes": (-0.1524, -0.1488),
    "Kang, CD4 T cells": (-0.0348, -0.0326),
    "Kang, CD8 T cells": (-0.0381, -0.0385),
    "Kang, FCGR3A+ Monocytes": (-0.1088, -0.1112),
    "pig, Immune cell": (0.0040, 0.0079),
    "pig, Secretory cell": (0.0349, 0.0399),
    "pig, Endothelial cell": (-0.0041, 0.0039),
    "glioblastoma, all cells": (0.1128, 0.0843),
}
SHIFT_ROUNDING = 1e-4


def _compare_conditions(experiment: Experiment) -> pd.Series:
    adata, strata = traps.as_summed_cells(experiment), "block" if "block" in experiment.design.samples else None
    discfdr.tl.compare_conditions(adata, "treated", "yes", "no", sample_key="sample", by="type", strata=strata)
    return discfdr.get.results(adata, "discfdr_conditions").set_index("names")["reject"][adata.var_names]


def _with_warnings(call: Callable[[], object]) -> tuple[object, list[type[Warning]]]:
    with warnings.catch_warnings(record=True, action="always") as given:
        result = call()
    return result, [x.category for x in given if x.category is not discfdr.SmallDesignWarning]


def _scores(experiment: Experiment) -> Iterator[dict[str, object]]:
    calls = {REGRESSION: lambda: measure.default_chain(experiment.regression())}
    if experiment.design.term == "treated":
        calls[NEGBINOM] = lambda: measure.default_chain(experiment.negbinom())
        calls[CONDITIONS] = partial(_compare_conditions, experiment)
    for method, call in calls.items():
        rejected, given = _with_warnings(call)
        yield {"method": method, "warned": float(bool(given)), **measure.score(rejected, experiment.changed)}


def _planted(fraction: float) -> pd.DataFrame:
    rows = []
    for name, draw in SETTINGS.items():
        rng = np.random.default_rng(list(name.encode()))
        experiments = [draw(rng) for _ in range(measure.share_of(DRAWS, fraction))]
        for experiment, pvalues in zip(experiments, designs.peer_pvalues("voom", experiments), strict=True):
            peer = {"method": VOOM, **measure.score(measure.bh(pvalues), experiment.changed)}
            rows += [{"design": name, **score} for score in (*_scores(experiment), peer)]
    return pd.DataFrame(rows).assign(part="planted")


def _real(_: float) -> pd.DataFrame:
    rows = []
    for name, experiment in real_comparisons.each():
        for call, before in zip((experiment.regression, experiment.negbinom), UNCHECKED_SHIFTS[name], strict=True):
            tested, given = _with_warnings(call)
            moved = abs(tested["shift"].iloc[0] - before)
            rows.append({"design": name, "moved": moved, "warned": float(discfdr.DepthWarning in given)})
    return pd.DataFrame(rows).assign(part="real")


PARTS = {"planted": _planted, "real": _real}

Report = tuple[list[str], list[str]]
"""Findings, and the blocks that bear them out."""


def _means(results: pd.DataFrame) -> pd.DataFrame:
    return results.groupby(["design", "method"], sort=False)[["fdr", "power", "warned"]].mean()


def _table(results: pd.DataFrame) -> str:
    texts = _means(results).apply(lambda row: "{:.3f} / {:.2f} / {:.0%}".format(*row), axis=1)
    texts = texts.str.replace(" / nan%", "").str.replace("nan", "–")
    return page.table(page.wide(texts, "method"), "FDR / power / runs that warn")


def _report_baselines(results: pd.DataFrame, claim: page.Claims) -> Report:
    means = _means(results[results["design"] != SMALL_CHANGE])
    ours, voom = means.drop(VOOM, level="method"), means.xs(VOOM, level="method")
    lead = means.xs(REGRESSION, level="method")["power"] - voom["power"]
    small = _means(results).loc[SMALL_CHANGE].drop(VOOM)
    sentences = [
        claim(
            ours["fdr"].max() <= AIM,
            "**Where the best-expressed genes change together, the tests keep their rate.** The FDR of `regression`, "
            f"`negbinom` and `compare_conditions` is {page.span(ours['fdr'])}, against "
            f"{page.span(voom['fdr'], '.2f')} for limma-voom.",
        ),
        claim(lead.min() >= 0, "`regression` has at least voom's power in each setting."),
        f"A fall to only 0.8 can go unnoticed, and then shifts all fold changes: {page.span(small['warned'], '.0%')} "
        f"of those runs warn. Their FDR is {page.span(small['fdr'], '.2f')}.",
    ]
    return [" ".join(sentences)], [
        f"The CD4 T cells of `pbmc3k` are dealt at random to 4 against 4 samples of {traps.CELLS[0]} to "
        f"{traps.CELLS[1]} cells, or of 100 each, and summed. A table has {traps.ROWS:,} random genes unless it has "
        "all. The top genes are those with the most reads. They all change the same way, by losing reads in one group. "
        f"Each setting has {results.groupby(['design', 'method']).size().max()} draws. discfdr has the default chain, "
        f"and voom has TMM and BH. The aim is an FDR of at most {AIM}.",
        _table(results),
    ]


def _report_unlike_samples(results: pd.DataFrame, claim: page.Claims) -> Report:
    ours = results[results["method"] != VOOM]
    silent = ours[(ours["warned"] == 0) & (ours["design"] != MILD_BOTTLENECK)]
    means = _means(ours)
    mild, third = means.loc[MILD_BOTTLENECK], means.loc[NOISY_THIRD, REGRESSION]
    sentences = [
        claim(
            not measure.exceeds(measure.means(silent, "fdr", ["design", "method"]), AIM).any(),
            "**A severe bottleneck, a depleted cell type and one far value cost the stated rate, and the tests warn.**",
        ),
        f"A mild bottleneck is a gap: with 4 cells a guide the FDR is {page.span(mild['fdr'], '.2f')}, and "
        f"{page.span(mild['warned'], '.0%')} of the runs warn.",
        claim(
            third["fdr"] <= AIM and third["power"] > 0.5,
            f"Beside a noisy third level, `regression` finds {third['power']:.2f} of twofold changes.",
        ),
    ]
    return [" ".join(sentences)], [
        f"In the simulated screen, {traps.FIT_GUIDES} of {traps.GUIDES:,} guides are {traps.FITNESS} times as fit, and "
        "each of three cultures grows from its own few cells. The sums of cells are simulated too, for 4 against 4 "
        "donors. For `tumours`, a number is between 0 and 2 in 29 samples; without changes, the FDR is the share of "
        "runs with any discovery. The noisy third level has six samples, beside the three and three that are compared.",
        _table(results),
    ]


def _report_real(results: pd.DataFrame, claim: page.Claims) -> Report:
    finding = claim(
        not results["warned"].any() and results["moved"].max() <= SHIFT_ROUNDING,
        f"**In {results['design'].nunique()} real comparisons, the whole table bears out the baseline.** Neither "
        "`regression` nor `negbinom` warns of it or corrects it.",
    )
    return [finding], [
        "The real comparisons are `airway`, `arabidopsis`, `pasilla`, `hap1_guides`, the strains of `fission` and each "
        "of its times against the start, and each cell type of the Kang, pig and glioblastoma data. They were in view "
        "when the thresholds were set, so the stress study is the better measure of needless warnings."
    ]


def _reports(parts: dict[str, pd.DataFrame], claim: page.Claims) -> Iterator[Report]:
    """Of the parts that were run."""
    if "planted" in parts:
        is_unlike = parts["planted"]["design"].isin(UNLIKE_SAMPLES)
        yield _report_baselines(parts["planted"][~is_unlike], claim)
        yield _report_unlike_samples(parts["planted"][is_unlike], claim)
    if "real" in parts:
        yield _report_real(parts["real"], claim)


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    findings, blocks = zip(*_reports(dict(list(results.groupby("part"))), claim), strict=True)
    return page.Section(
        "False baselines, and samples that are not alike",
        [finding for own in findings for finding in own],
        [block for own in blocks for block in own],
    )
