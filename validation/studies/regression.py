"""`regression` on many designs, beside limma-voom, edgeR's QL test and `negbinom`."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import discfdr
from validation import designs, inputs, measure, one_way, page
from validation.designs import Design, Experiment, Layout, planted, simulated, two_sides
from validation.one_way import BH, DEFAULT_CHAIN, VOOM, YEAST, YEAST_FEW
from validation.studies import negbinom
from validation.studies.baseline import ONE_WAY_DRAWS
from validation.studies.negbinom import QL, Case

NEEDS = {"data", "edgeR"}
OURS, NEGBINOM = "regression", negbinom.OURS
AIM, MOST_OVER_VOOM, MOST_POWER_LOST = 0.07, 0.01, 0.06
COVERAGE, LEAST_AGREEMENT, SWITCHED_OFF_PVALUE = (0.93, 0.97), 0.9, 1e-10
# Smaller differences in power are not named.
CLEAR_DIFFERENCE = 0.02
QL_DRAWS, EFFECT_DRAWS = 4, 5

THRESHOLD, SHARE_AT_THRESHOLD, LOG2FC_BEYOND = 1, 0.3, (1.5, 3)
XIST = "ENSG00000229807"
# Many genes of the Y have as many reads in women, which must come from similar genes elsewhere.
LEAST_READS_IN_MEN, LEAST_FOLD_OVER_WOMEN = 20, 2
SWITCHED_OFF_SAMPLES, READS_WHEN_ON, STRAY_READS = 4, 2000, 30


class Setting(NamedTuple):
    draw: Callable[[np.random.Generator], Experiment]
    draws: int


def _tumours(layout: Layout, draws: int) -> Setting:
    return Setting(partial(planted, "tumours", layout), draws)


def _yeast(layout: Layout, draws: int) -> Setting:
    return Setting(partial(planted, "yeast", layout, fold=2), draws)


def _simulated(layout: Layout, draws: int, **options: object) -> Setting:
    return Setting(partial(simulated, layout, **options), draws)


def _unequal(sizes: tuple[int, int], dispersions: tuple[float, float], draws: int) -> Setting:
    """All genes have these dispersions, so size factors take up the gap between arithmetic and geometric means."""
    return _simulated(two_sides(*sizes), draws, dispersions=np.repeat(dispersions, sizes))


PICTURED = "`tumours`, 25 against 25, covariate"
ONE_TUMOUR = "`tumours`, 1 against 10"
EXTRA_ZEROS = f"{designs.SHARE_OF_EXTRA_ZEROS:.0%} extra zeros, 300 against 300, one side ten times as deep"
# The aim for power is missed here, and the page says so.
YEAST_WITH_COVARIATE = "`yeast`, 3 against 3, covariate"
KNOWN_LIMITS = [ONE_TUMOUR, EXTRA_ZEROS]
ROWS_WITH_EXTRA_ZEROS = 300

TUMOURS = {
    "`tumours`, 10 against 10, covariate": _tumours(two_sides(10, 10, with_covariate=True), 36),
    PICTURED: _tumours(two_sides(25, 25, with_covariate=True), 24),
    "`tumours`, any difference of three groups of 10": _tumours(designs.three_groups(10), 36),
    "`tumours`, an interaction in four groups of 12": _tumours(designs.interaction(12), 24),
    "`tumours`, a trait with one far value in 30": _tumours(designs.trait(30), 40),
    "`tumours`, 20 pairs": _tumours(designs.pairs(20), 24),
}
OTHER_SETTINGS = {
    YEAST_WITH_COVARIATE: _yeast(two_sides(3, 3, with_covariate=True), 100),
    "Simulated, 3 against 3, covariate": _simulated(two_sides(3, 3, with_covariate=True), 20),
    "Sums of 3 to 120 cells, 4 against 4, covariate": Setting(
        partial(designs.sums_of_cells, two_sides(4, 4, with_covariate=True)), 30
    ),
    "`tumours`, 10 against 10": _tumours(two_sides(10, 10), 20),
    "`yeast`, 3 against 3": _yeast(two_sides(3, 3), 50),
    "Simulated, 3 against 3": _simulated(two_sides(3, 3), 12),
    "Few reads, 5 against 5": _simulated(two_sides(5, 5), 24, reads=1),
    "One side 20 times shallower, 5 against 5": _simulated(two_sides(5, 5), 14, reads=np.repeat([1, 20], 5)),
    "φ = 0.4 in 5 against 0.05 in 30": _unequal((5, 30), (0.4, 0.05), 8),
    "φ = 0.2 in 8 against 0.1 in 24": _unequal((8, 24), (0.2, 0.1), 8),
    ONE_TUMOUR: _tumours(two_sides(1, 10), 12),
    EXTRA_ZEROS: Setting(
        partial(
            designs.with_extra_zeros, two_sides(300, 300), rows=ROWS_WITH_EXTRA_ZEROS, reads=np.repeat([3, 30], 300)
        ),
        2,
    ),
}
EFFECT_LAYOUTS = {
    "3 against 3, covariate": two_sides(3, 3, with_covariate=True),
    "10 against 10, covariate": two_sides(10, 10, with_covariate=True),
    "6 pairs": designs.pairs(6),
}


def _own_scores(experiment: Experiment) -> Iterator[dict[str, object]]:
    tests = {OURS: experiment.regression}
    if experiment.design.is_plain:
        tests[NEGBINOM] = experiment.negbinom
    for method, test in tests.items():
        with warnings.catch_warnings(record=True, action="always") as given:
            tested = test()
        warned = any(issubclass(warning.category, discfdr.DiscfdrWarning) for warning in given)
        found = {BH: measure.bh(tested["pvalue"]), DEFAULT_CHAIN: measure.default_chain(tested)}
        for procedure, rejected in found.items():
            score = measure.score(rejected, experiment.changed)
            yield {"method": method, "procedure": procedure, "warned": float(warned), **score}


def beside_peers(name: str, setting: Setting, fraction: float) -> pd.DataFrame:
    """A `measure.score` for each draw, ``method`` and ``procedure``."""
    rng = np.random.default_rng(list(name.encode()))
    experiments = [setting.draw(rng) for _ in range(measure.share_of(setting.draws, fraction))]
    rows = [score for experiment in experiments for score in _own_scores(experiment)]
    for_ql = experiments[: measure.share_of(QL_DRAWS, fraction)]
    for method, peer, given in ((VOOM, "voom", experiments), (QL, "ql", for_ql)):
        for experiment, pvalues in zip(given, designs.peer_pvalues(peer, given), strict=True):
            rows.append({"method": method, "procedure": BH, **measure.score(measure.bh(pvalues), experiment.changed)})
    return pd.DataFrame(rows).assign(design=name)


def _run_settings(settings: dict[str, Setting], fraction: float) -> pd.DataFrame:
    results = [beside_peers(name, setting, fraction) for name, setting in settings.items()]
    return pd.concat(results, ignore_index=True).assign(part="designs")


def _intervals(tested: pd.DataFrame, log2fc: np.ndarray) -> dict[str, float]:
    low, high = tested["log2fc_low"], tested["log2fc_high"]
    covers = (low <= log2fc) & (log2fc <= high)
    excludes_zero = (low > 0) | (high < 0)
    return {
        "coverage": covers[low.notna()].mean(),
        "disagreements": (excludes_zero != (tested["pvalue"] < measure.ALPHA)).sum(),
    }


def _effects_of_one_draw(design: Design, rng: np.random.Generator) -> dict[str, float]:
    position = np.arange(designs.ROWS) / designs.ROWS
    is_beyond, is_at = position < designs.SHARE_CHANGED, position >= 1 - SHARE_AT_THRESHOLD
    sizes = np.select([is_beyond, is_at], [rng.uniform(*LOG2FC_BEYOND, designs.ROWS), THRESHOLD])
    log2fc = sizes * rng.choice([-1, 1], designs.ROWS)
    experiment = designs.with_log_folds(design, log2fc * np.log(2), rng)

    plain, with_threshold = experiment.regression(), experiment.regression(min_log2fc=THRESHOLD)
    filtered = measure.bh(plain["pvalue"]) & (plain["log2fc"].abs() > THRESHOLD)
    return {
        **_intervals(plain, log2fc),
        **measure.score(measure.bh(with_threshold["pvalue"]), is_beyond),
        "chain_fdr": measure.score(measure.default_chain(with_threshold), is_beyond)["fdr"],
        "filter_fdr": measure.score(filtered, is_beyond)["fdr"],
    }


def effect_sizes(layout: Layout, draws: int) -> pd.DataFrame:
    """For each draw, how the intervals and the test against a threshold fare."""
    rng = np.random.default_rng(0)
    return pd.DataFrame(_effects_of_one_draw(layout(rng), rng) for _ in range(draws))


def _on_sides(case: Case) -> pd.DataFrame:
    samples = pd.DataFrame({"side": ["a"] * len(case.a) + ["b"] * len(case.b)}, case.a + case.b)
    if case.blocks:
        samples["pair"] = pd.Series({name: f"pair {k}" for k, names in case.blocks.items() for name in names})
    return case.table.discfdr.regression(samples, f"~ {' + '.join(samples)}", ("side", "a", "b"))


def sex() -> pd.DataFrame:
    """A row for each gene, with its ``kind`` and whether each method finds it."""
    table = pd.read_csv(inputs.shared("data/pickrell_counts.csv.gz"), index_col="gene")
    samples = pd.read_csv(inputs.shared("data/pickrell_samples.csv"), index_col="sample")
    is_male = (samples["sex"] == "male").to_numpy()
    experiment = Experiment(table[samples.index], Design.additive(samples, is_male), np.zeros(len(table), bool))
    in_men, in_women = (table[side].mean(axis=1) for side in experiment.design.sides)
    is_expressed = (in_men >= LEAST_READS_IN_MEN) & (in_men >= LEAST_FOLD_OVER_WOMEN * in_women)
    kinds = {
        "XIST": table.index == XIST,
        "Y, expressed": (table["chromosome"] == "Y") & is_expressed,
        "Y, others": table["chromosome"] == "Y",
        "X, others": table["chromosome"] == "X",
    }
    return pd.DataFrame(
        {
            "kind": np.select(list(kinds.values()), list(kinds), "Autosomes"),
            OURS: measure.bh(experiment.regression()["pvalue"]),
            VOOM: measure.bh(designs.peer_pvalues("voom", [experiment])[0]),
        }
    )


def airway() -> pd.DataFrame:
    case, pvalues = negbinom.airway(paired=True)
    ours, theirs = measure.bh(_on_sides(case)["pvalue"]), measure.bh(pvalues)
    return pd.DataFrame([{"n_ours": ours.sum(), "n_theirs": theirs.sum(), "n_both": (ours & theirs).sum()}])


def switched_off() -> pd.DataFrame:
    """One gene of a simulated table has no reads on one side, but for some in one sample."""
    rng = np.random.default_rng(0)
    experiment = simulated(two_sides(SWITCHED_OFF_SAMPLES, SWITCHED_OFF_SAMPLES), rng)
    reads = rng.poisson(READS_WHEN_ON * experiment.design.exposure)
    reads[-1] = STRAY_READS
    experiment.counts.iloc[0] = reads
    return experiment.regression()[["pvalue"]].head(1)


def _run_checks(fraction: float) -> pd.DataFrame:
    share = partial(measure.share_of, fraction=fraction)
    one_way_draws = {design: share(draws) for design, draws in ONE_WAY_DRAWS.items()}
    with warnings.catch_warnings(action="ignore", category=discfdr.DiscfdrWarning):
        effects = [effect_sizes(x, share(EFFECT_DRAWS)).assign(design=name) for name, x in EFFECT_LAYOUTS.items()]
        parts = {
            "one way": one_way.beside_voom(one_way_draws, {OURS: _on_sides}),
            "effects": pd.concat(effects),
            "sex": sex(),
            "airway": airway(),
            "switched off": switched_off(),
        }
    return pd.concat((rows.assign(part=part) for part, rows in parts.items()), ignore_index=True)


# The settings hold local functions, so unlike these they cannot be sent to another process.
def _run_tumours(fraction: float) -> pd.DataFrame:
    return _run_settings(TUMOURS, fraction)


def _run_others(fraction: float) -> pd.DataFrame:
    return _run_settings(OTHER_SETTINGS, fraction)


PARTS = {"tumours": _run_tumours, "others": _run_others, "checks": _run_checks}

Report = tuple[list[str], list[str]]
"""Findings, and the blocks that bear them out."""


def _means(results: pd.DataFrame, method: str, procedure: str = BH) -> pd.DataFrame:
    """The ``fdr`` and ``power`` of each design."""
    own = results[(results["method"] == method) & (results["procedure"] == procedure)]
    return own.groupby("design", sort=False)[["fdr", "power"]].mean()


def _table(results: pd.DataFrame) -> str:
    results = results.assign(call=results["method"] + ", " + results["procedure"])
    fdr, power = (measure.means(results, metric, ["design", "call"]) for metric in ("fdr", "power"))
    texts = page.estimates(fdr) + power["mean"].map(" / {:.2f}".format)
    return page.table(page.wide(texts, "call"), "FDR / power")


def _where_ahead(first: pd.DataFrame, second: pd.DataFrame) -> str:
    """The designs in which the first has clearly more power and keeps its rate."""
    is_ahead = (first["power"] - second["power"] > CLEAR_DIFFERENCE) & (first["fdr"] <= AIM)
    named = [f'"{x}" ({first["power"][x]:.2f} against {second["power"][x]:.2f})' for x in first.index[is_ahead]]
    return ", ".join(named) or "none of the designs"


def _report_designs(results: pd.DataFrame, claim: page.Claims) -> Report:
    ours, voom, ql = (_means(results, method) for method in (OURS, VOOM, QL))
    chain = _means(results, OURS, DEFAULT_CHAIN)
    is_yeast = ours.index.str.startswith("`yeast`")
    limits = np.where(is_yeast, voom["fdr"] + MOST_OVER_VOOM, AIM)
    shortfall = (voom["power"] - ours["power"])[voom["fdr"] <= AIM]
    on_rate = claim(
        (ours["fdr"] <= limits).all(),
        f"**`regression` keeps about the stated rate in {len(ours)} designs.** With BH its FDR is "
        f"{page.span(ours['fdr'])}, against {page.span(voom['fdr'], '.2f')} for limma-voom and "
        f"{page.span(ql['fdr'], '.2f')} for edgeR's QL test. With the default chain it is {page.span(chain['fdr'])}.",
    )
    elsewhere = shortfall.drop(YEAST_WITH_COVARIATE, errors="ignore")
    on_power = claim(
        (elsewhere <= MOST_POWER_LOST).all(),
        f"**Where voom keeps its rate, the power of `regression` is up to {max([0, *shortfall]):.2f} under it.** The "
        f"aim is {MOST_POWER_LOST}, and apart from yeast with a covariate it is at most {max([0, *elsewhere]):.2f}. ",
    ) + (
        f"At an FDR of at most {AIM}, voom is ahead in {_where_ahead(voom, ours)}. "
        f"QL is ahead in {_where_ahead(ql, ours)}."
    )
    n_draws = results[results["procedure"] == BH].groupby(["method", "design"]).size()
    return [on_rate, on_power], [
        f"Each table has {designs.ROWS:,} genes, of which {designs.SHARE_CHANGED:.0%} change {designs.FOLD}-fold, or "
        f"twofold in `yeast`. A covariate has r = {designs.CORRELATION} with the condition, and moves "
        f"{designs.SHARE_MOVED:.0%} of the genes. For `tumours` (Riaz et al. 2017) and `yeast` (Gierliński et al. "
        "2015), genes and samples are drawn at random, and get all effects by losing reads. A pair is two random "
        "tumours that are given a shared effect on each gene. The other tables are negative binomial.",
        f"A design has {page.span(n_draws[OURS], 'd')} draws. QL is slow, so it gets only the first "
        f"{page.span(n_draws[QL], 'd')}, and its figures are rougher. Both peers have TMM and the same design matrix. "
        f"The aim is an FDR of at most {AIM} with BH. Yeast genes are correlated, so there it is voom's FDR plus "
        f"{MOST_OVER_VOOM}. A lead in power is named if it is over {CLEAR_DIFFERENCE}.",
        _table(results[results["method"] != NEGBINOM]),
    ]


def _report_two_sides(results: pd.DataFrame) -> Report:
    ours, other = (_means(results, method, DEFAULT_CHAIN) for method in (OURS, NEGBINOM))
    finding = (
        f"**For two sides without a covariate, the FDR is {page.span(ours['fdr'])} with `regression` and "
        f"{page.span(other['fdr'])} with `negbinom`**, both with the default chain. At an FDR of at most {AIM}, "
        f"`negbinom` has more power in {_where_ahead(other, ours)}. `regression` has more in "
        f"{_where_ahead(ours, other)}."
    )
    return [finding], [
        "`negbinom` gets the same draws of the designs that have two sides and nothing else. Its p-values have "
        "supports, which the default chain uses, while those of `regression` count as continuous. With few reads, a "
        "typical gene has one in a sample. Where the sides differ in φ, all genes do so alike, so the nulls of both "
        "tests hold up to the size factors.",
        _table(results[results["method"].isin([OURS, NEGBINOM])]),
    ]


def _report_limits(results: pd.DataFrame, claim: page.Claims) -> Report:
    ours, other, voom = (_means(results, method)["fdr"] for method in (OURS, NEGBINOM, VOOM))
    warned = results[results["method"] == OURS].groupby("design")["warned"].mean()
    sentences = [
        f'In "{design}" its FDR with BH is {ours[design]:.2f} (`negbinom`: {other[design]:.2f}, voom: '
        f"{voom[design]:.2f}), and {warned[design]:.0%} of its runs warn."
        for design in ours.index
    ]
    opening = claim((ours > AIM).any(), "**`regression` can lose its rate in extreme designs.**")
    return [" ".join([opening, *sentences])], [
        "Two more designs are known to be hard, and have no aim. One has a side of a single sample. In the other, "
        f"which has {ROWS_WITH_EXTRA_ZEROS} genes, counts are set to zero at random.",
        _table(results),
    ]


def _report_one_way(results: pd.DataFrame, claim: page.Claims) -> Report:
    ours, voom = (_means(results, method) for method in (OURS, VOOM))
    limits = pd.Series(AIM, ours.index)
    limits[YEAST] = max(AIM, ours["fdr"][YEAST_FEW])
    ours, voom, limits = (x.drop(YEAST_FEW) for x in (ours, voom, limits))
    finding = claim(
        (ours["fdr"] <= limits).all(),
        f"**Where many rows change one way, `regression` has an FDR of {page.span(ours['fdr'])}** with BH, against "
        f"{page.span(voom['fdr'], '.2f')} for voom. Its power is {page.span(ours['power'], '.2f')}, and voom's "
        f"{page.span(voom['power'], '.2f')}.",
    )
    return [finding], [
        "The tables in which many rows change one way are those of the section on lopsided changes.",
        _table(results),
    ]


def _report_effects(results: pd.DataFrame, claim: page.Claims) -> Report:
    headings = {
        "coverage": "Coverage",
        "fdr": "FDR, `min_log2fc`",
        "power": "Power, `min_log2fc`",
        "chain_fdr": "FDR, with the default chain",
        "filter_fdr": "FDR, filter",
    }
    means = results.groupby("design", sort=False)[list(headings)].mean()
    sentences = [
        claim(
            means["coverage"].between(*COVERAGE).all(),
            f"**The 95% intervals of `regression` cover {page.span(means['coverage'])} of the true effects.**",
        ),
        claim(results["disagreements"].sum() == 0, f"They exclude 0 just when p is under {measure.ALPHA}."),
        claim(
            (means[["fdr", "chain_fdr"]] <= measure.ALPHA).all(axis=None),
            f"With {SHARE_AT_THRESHOLD:.0%} of the rows at the threshold, `min_log2fc` has an FDR of "
            f"{page.span(means['fdr'])}, and a filter on `log2fc` has {page.span(means['filter_fdr'], '.2f')}.",
        ),
    ]
    return [" ".join(sentences)], [
        f"For intervals and thresholds, each design has {len(results) // len(means)} simulated tables. Of their genes, "
        f"{SHARE_AT_THRESHOLD:.0%} have a log₂ fold change of just ±{THRESHOLD}, which is the threshold, and "
        f"{designs.SHARE_CHANGED:.0%} have one of {LOG2FC_BEYOND[0]} to {LOG2FC_BEYOND[1]} in size. Only the latter "
        "are true discoveries. The procedure is BH unless stated. The filter takes the discoveries of the test "
        "without a threshold, and keeps those whose estimate is beyond it.",
        page.table(means.map("{:.3f}".format).rename(columns=headings), "Design"),
    ]


def _report_known_answers(parts: dict[str, pd.DataFrame], claim: page.Claims) -> Report:
    genes = parts["sex"].set_index("kind")[[OURS, VOOM]].astype(bool)
    numbers = genes.assign(Both=genes.all(axis=1), Genes=True).groupby("kind").sum()
    expected, on_y = numbers.loc[["XIST", "Y, expressed"]], numbers.loc["Y, expressed"]
    n_ours, n_theirs, n_both = parts["airway"][["n_ours", "n_theirs", "n_both"]].iloc[0]
    recall, precision = n_both / n_theirs, n_both / n_ours
    pvalue = parts["switched off"]["pvalue"].item()
    sentences = [
        claim(
            expected[OURS].equals(expected["Genes"]),
            f"**Between the sexes, `regression` finds XIST and all {on_y['Genes']} expressed genes of the Y.**",
        ),
        claim(
            min(recall, precision) >= LEAST_AGREEMENT,
            f"On paired `airway` it has a recall of {recall:.2f} and a precision of {precision:.2f} against QL.",
        ),
    ]
    return [" ".join(sentences)], [
        "The table below gives the discoveries with BH between the men and the women of Pickrell et al. (2010). Many "
        "genes of the Y have as many reads in women as in men. So one counts as expressed only if the men have at "
        f"least {LEAST_READS_IN_MEN} reads on average, and {LEAST_FOLD_OVER_WOMEN} times as many as the women.",
        page.table(numbers[["Genes", OURS, VOOM, "Both"]].map("{:,}".format), "Sex"),
        f"On `airway`, with the cell line in the design and BH, `regression` finds {n_ours:,.0f} genes and QL "
        f"{n_theirs:,.0f}. They share {n_both:,.0f}.",
        claim(
            pvalue < SWITCHED_OFF_PVALUE,
            f"Stray reads do not hide a gene that is switched off. With about {READS_WHEN_ON:,} reads in each of "
            f"{SWITCHED_OFF_SAMPLES} samples, and {STRAY_READS} in just one of {SWITCHED_OFF_SAMPLES} others, its "
            f"p-value is {pvalue:.0e}.",
        ),
    ]


def _reports(parts: dict[str, pd.DataFrame], claim: page.Claims) -> Iterator[Report]:
    """Of the parts that were run."""
    if "designs" in parts:
        is_limit = parts["designs"]["design"].isin(KNOWN_LIMITS)
        usual, limits = parts["designs"][~is_limit], parts["designs"][is_limit]
        yield _report_designs(usual, claim)
        if len(limits):
            with_negbinom = usual["design"][usual["method"] == NEGBINOM]
            yield _report_two_sides(usual[usual["design"].isin(with_negbinom)])
            yield _report_limits(limits, claim)
    if "effects" in parts:
        yield _report_one_way(parts["one way"], claim)
        yield _report_effects(parts["effects"], claim)
        yield _report_known_answers(parts, claim)


def _scores(results: pd.DataFrame) -> dict[str, list[page.Score]]:
    if not (results["design"] == PICTURED).any():
        return {}
    calls = [(OURS, DEFAULT_CHAIN), (QL, BH), (VOOM, BH)]
    bars = [
        page.Score(method, *_means(results, method, procedure).loc[PICTURED], ours=method == OURS)
        for method, procedure in calls
    ]
    return {"Tumours of 25 against 25 patients, with a covariate": bars}


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    reports = list(_reports(dict(list(results.groupby("part"))), claim))
    return page.Section(
        "Regression",
        [finding for findings, _ in reports for finding in findings],
        [block for _, blocks in reports for block in blocks],
        _scores(results),
    )
