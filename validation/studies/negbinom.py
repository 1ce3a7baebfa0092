"""`negbinom` with estimated dispersions, beside edgeR: on two real tables and in simulation."""

from collections.abc import Iterator
from itertools import product

import pandas as pd

from discfdr import simulate
from validation import inputs, measure, page

NEEDS = {"data", "edgeR"}
REPETITIONS = 10
FIRST_SEED = 1000
AIM = 0.07
SETTINGS = list(product([3, 6], [0.3, 0.6, 1.0]))
REAL_TABLES = {"arabidopsis": ("hrcc", "mock"), "airway": ("dex", "control")}


def _agreement(name: str) -> dict[str, object]:
    counts = pd.read_csv(inputs.shared(f"data/{name}.csv.gz"))
    a, b = (list(counts.filter(like=group)) for group in REAL_TABLES[name])
    ours = counts.discfdr.negbinom(a, b).discfdr.adjust("bh", alpha=measure.ALPHA)["reject"]
    edger = pd.read_csv(inputs.shared(f"reference/edger_{name}.csv.gz"))[["pvalue"]]
    theirs = edger.discfdr.attach("pvalue", None).discfdr.adjust("bh", alpha=measure.ALPHA)["reject"]
    return {"table": name, "ours": ours.sum(), "edger": theirs.sum(), "both": (ours & theirs).sum()}


def simulated_tables(setting: tuple[int, float], repetitions: int) -> list[pd.DataFrame]:
    samples, spread = setting
    first = FIRST_SEED + SETTINGS.index(setting) * REPETITIONS
    return [
        simulate.replicates(samples=samples, dispersion_spread=spread, seed=first + i).assign(repetition=i)
        for i in range(repetitions)
    ]


def run_ours(tables: list[pd.DataFrame]) -> pd.DataFrame:
    a, b = (list(tables[0].filter(regex=rf"^{group}\d")) for group in "ab")
    tested = pd.concat((table.discfdr.negbinom(a, b) for table in tables), ignore_index=True)
    return measure.procedures(tested, ["adaptive BHH", "BH"])


def _run_edger(tables: list[pd.DataFrame], samples: int) -> pd.DataFrame:
    pvalues = inputs.edger_pvalues([table.filter(regex=r"^[ab]\d") for table in tables], samples)
    tested = pd.concat((table.assign(pvalue=p) for table, p in zip(tables, pvalues, strict=True)), ignore_index=True)
    return measure.procedures(tested.discfdr.attach("pvalue", None), ["BH"]).assign(method="edgeR")


def _simulations(repetitions: int) -> Iterator[pd.DataFrame]:
    for samples, spread in SETTINGS:
        tables = simulated_tables((samples, spread), repetitions)
        yield pd.concat([run_ours(tables), _run_edger(tables, samples)]).assign(samples=samples, spread=spread)


def run(fraction: float) -> pd.DataFrame:
    real = pd.DataFrame([_agreement(name) for name in REAL_TABLES])
    return pd.concat([real, *_simulations(measure.share_of(REPETITIONS, fraction))])


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    real = results.dropna(subset="table").set_index("table")[["ours", "edger", "both"]].astype(int)
    recall, precision = real["both"] / real["edger"], real["both"] / real["ours"]
    agreement = real.map("{:,}".format).set_axis(["negbinom + BH", "edgeR + BH", "Both"], axis=1)
    agreement = agreement.assign(Recall=recall.map("{:.3f}".format), Precision=precision.map("{:.3f}".format))

    simulated = results.dropna(subset="method").astype({"samples": int})
    fdr, power = (measure.means(simulated, metric, ["method", "samples", "spread"]) for metric in ("fdr", "power"))
    texts = page.wide(page.bold(page.estimates(fdr), fdr["mean"] > AIM) + "; " + page.estimates(power), "method")
    texts.columns = [f"{name} + BH" if name == "edgeR" else f"negbinom + {name}" for name in texts]
    ours, edger = fdr["mean"].loc["adaptive BHH"], fdr["mean"].loc["edgeR"]
    shortfall = power["mean"].loc["edgeR"] - power["mean"].loc["adaptive BHH"]
    wild = (3, 1.0)
    finding = (
        claim((ours > measure.ALPHA).all(), "**`negbinom` is liberal when it estimates dispersions.** ")
        + claim(
            list(ours.index[ours > AIM]) == [wild],
            f"With adaptive BHH its FDR is {page.span(ours.drop(wild))} in five of six settings, and "
            f"{ours[wild]:.3f} with three replicates and widely scattered dispersions. ",
        )
        + f"edgeR with BH has {page.span(edger)}. "
        + claim(
            min(recall.min(), precision.min()) >= 0.8,
            f"On two real tables, `negbinom` recovers {page.span(recall, '.0%')} of edgeR's discoveries. ",
        )
        + "It was tuned on those tables and on this design."
    )
    return page.Section(
        "`negbinom` beside edgeR",
        [finding],
        [
            "Three constants of discfdr's dispersion estimator were tuned on these two real tables, and on this "
            "simulation design with other seeds. The figures may therefore be better than on other data.",
            "The real tables are from Di et al. (2011) and Himes et al. (2014). `negbinom` has its defaults; edgeR "
            "3.40.2 ran `calcNormFactors`, `estimateDisp` and `exactTest`. Recall is the share of edgeR's "
            "discoveries that `negbinom` makes, and precision the share of its own that edgeR makes.",
            page.table(agreement, "Discoveries"),
            "`simulate.replicates` has 5,000 genes, unequal depths, and 10% of genes changed 2- to 5.7-fold. Log "
            f"dispersions scatter around their trend with the standard deviation σ. Each cell has the FDR, in bold "
            f"if over the aim of {AIM}; then the power. There are {simulated['repetition'].nunique()} repetitions, "
            f"and edgeR is version {inputs.edger_version()}.",
            page.table(texts, "Replicates a group", "σ"),
            claim((shortfall > 0).all(), f"edgeR has more power in every setting, by {page.span(shortfall, '.2f')}. ")
            + "No proof covers either test, since both treat an estimated dispersion as known.",
        ],
    )
