"""`negbinom` with estimated dispersions, beside edgeR's quasi-likelihood (QL) test."""

from collections.abc import Iterator
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from discfdr import simulate
from validation import inputs, measure, page

NEEDS = {"data", "edgeR"}
REPETITIONS = 12
FIRST_SEED = 1000
AIM, MOST_POWER_LOST, MOST_SPLITS, LEAST_AGREEMENT = 0.06, 0.02, 7, 0.85
SETTINGS = list(product([False, True], [3, 6], [0.3, 0.6, 1.0]))
OURS, QL = "negbinom", "edgeR QL"


class Case(NamedTuple):
    table: pd.DataFrame
    """With the column ``changed``."""
    a: list[str]
    b: list[str]
    blocks: dict[int, list[str]] | None = None

    def tested(self) -> pd.DataFrame:
        return self.table.discfdr.negbinom(self.a, self.b, blocks=self.blocks)


def pairs(a: list[str], b: list[str]) -> dict[int, list[str]]:
    return {k: list(pair) for k, pair in enumerate(zip(a, b, strict=True))}


def ours(cases: list[Case]) -> pd.DataFrame:
    return pd.DataFrame(measure.score(measure.default_chain(case.tested()), case.table["changed"]) for case in cases)


def _beside_ql(cases: list[Case]) -> pd.DataFrame:
    pvalues, _ = inputs.run_peer("ql", [inputs.labelled(*case) for case in cases])
    theirs = [measure.score(measure.bh(p), case.table["changed"]) for p, case in zip(pvalues, cases, strict=True)]
    return pd.concat([ours(cases).assign(method=OURS), pd.DataFrame(theirs).assign(method=QL)])


def simulated(setting: tuple[bool, int, float], repetitions: int) -> list[Case]:
    (paired, samples, spread), first = setting, FIRST_SEED + 100 * SETTINGS.index(setting)
    a, b = ([f"{side}{i + 1}" for i in range(samples)] for side in "ab")
    design = {"samples": samples, "dispersion_spread": spread, "paired": paired}
    tables = (simulate.replicates(**design, seed=first + i) for i in range(repetitions))
    return [Case(table, a, b, pairs(a, b) if paired else None) for table in tables]


def donor_splits(share_changed: float) -> list[Case]:
    """All 35 ways to halve eight untreated donors. A changed gene keeps a third of its reads on a random side."""
    counts, rng, cases = pd.read_csv(inputs.shared("data/kang_t_cells.csv"), index_col=0), np.random.default_rng(0), []
    for others in combinations(counts.columns[1:], 3):
        a, table = [counts.columns[0], *others], counts.copy()
        b, kind = [x for x in counts if x not in a], rng.random(len(counts)) / max(share_changed, 1e-300)
        for side, rows in ((a, kind < 0.5), (b, (kind >= 0.5) & (kind < 1))):
            table.loc[rows, side] = rng.binomial(table.loc[rows, side], 1 / 3)
        cases.append(Case(table.assign(changed=kind < 1), a, b))
    return cases


def airway(paired: bool) -> tuple[Case, pd.Series]:
    """On the genes that pass edgeR's filter, with QL's p-values."""
    reference = pd.read_csv(inputs.shared("reference/edger_ql_airway.csv.gz"), index_col="gene")
    counts = pd.read_csv(inputs.shared("data/airway.csv.gz"), index_col="gene").loc[reference.index]
    a, b = list(counts.filter(like="dex")), list(counts.filter(like="control"))
    return Case(counts, a, b, pairs(a, b) if paired else None), reference["paired" if paired else "unpaired"]


def agreement(paired: bool) -> dict[str, object]:
    case, pvalues = airway(paired)
    tested, theirs = case.tested(), measure.bh(pvalues)
    found = measure.bh(tested["pvalue"])
    numbers = {
        "QL + BH": theirs.sum(),
        "negbinom + BH": found.sum(),
        "Default chain": measure.default_chain(tested).sum(),
    }
    both = (found & theirs).sum()
    return {
        "design": "paired" if paired else "unpaired",
        **numbers,
        "Recall": both / theirs.sum(),
        "Precision": both / found.sum(),
    }


def _studies(repetitions: int) -> Iterator[pd.DataFrame]:
    for setting in SETTINGS:
        design = f"{setting[1]} {'pairs' if setting[0] else 'a side'}, σ = {setting[2]}"
        yield _beside_ql(simulated(setting, repetitions)).assign(part="simulated", design=design)
    for part, share in (("splits", 0.0), ("planted", 0.1)):
        yield _beside_ql(donor_splits(share)).assign(part=part)
    yield pd.DataFrame(map(agreement, (True, False))).assign(part="airway")


def run(fraction: float) -> pd.DataFrame:
    return pd.concat(_studies(measure.share_of(REPETITIONS, fraction)), ignore_index=True)


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    parts = dict(list(results.groupby("part")))
    fdr, power = (measure.means(parts["simulated"], metric, ["method", "design"]) for metric in ("fdr", "power"))
    shortfall = power["mean"][QL] - power["mean"][OURS]
    splits = parts["splits"].groupby("method", sort=False)["false"]
    n_splits, planted = splits.agg(np.count_nonzero), parts["planted"].groupby("method", sort=False)
    donors = pd.DataFrame(
        {"Splits with a discovery, of 35": n_splits, "Most genes in a split": splits.max().astype(int)}
    )
    donors = donors.join(
        planted[["fdr", "power"]].mean().map("{:.3f}".format).set_axis(["FDR, planted", "Power, planted"], axis=1)
    )
    real = parts["airway"].dropna(axis=1).drop(columns="part").set_index("design")
    shares = real[["Recall", "Precision"]]
    finding = claim(
        fdr["mean"][OURS].max() <= AIM and shortfall.max() <= MOST_POWER_LOST,
        f"**`negbinom` keeps about the stated rate, also on pairs.** In simulation its FDR is "
        f"{page.span(fdr['mean'][OURS])} and its power at most {max(shortfall.max(), 0):.2f} under that of "
        "edgeR's QL test. ",
    ) + claim(
        n_splits[OURS] <= MOST_SPLITS and shares.min(axis=None) >= LEAST_AGREEMENT,
        f"It finds genes in {n_splits[OURS]} of 35 splits of untreated donors (QL: {n_splits[QL]}), and on `airway` "
        f"recovers {page.span(shares['Recall'], '.0%')} of QL's discoveries.",
    )
    return page.Section(
        "Replicates: `negbinom` beside edgeR",
        [finding],
        [
            "`negbinom` has its defaults and the default chain. The peer is edgeR "
            f"{inputs.r_version('edgeR')}: `calcNormFactors`, `estimateDisp`, `glmQLFTest` and BH. No proof covers "
            "either test, since both estimate the dispersions.",
            "`simulate.replicates` has 5,000 genes, unequal depths, and 10% of genes changed 2- to 5.7-fold. Log "
            "dispersions scatter around their trend with the standard deviation σ. Each setting has "
            f"{len(parts['simulated']) // (2 * len(SETTINGS))} repetitions.",
            page.table(page.rates_and_power(fdr, power), "Design"),
            "The untreated CD4 T cells of eight donors (Kang et al. 2018) are summed by donor and split into four "
            "against four in every way. Donors do differ, in sex for one, so not every discovery is an error. For "
            "planted changes, 10% of the genes keep a third of their reads on one side.",
            page.table(donors, "Donors"),
            "On the 15,926 genes of `airway` (Himes et al. 2014) that pass `filterByExpr`, recall is the share of QL's "
            "discoveries that `negbinom` makes with BH, and precision the share of its own that QL makes.",
            page.table(
                real.drop(columns=list(shares)).map("{:,.0f}".format).join(shares.map("{:.3f}".format)), "airway"
            ),
        ],
        {
            "Eight donors, planted changes": [
                page.Score(method, rows["fdr"].mean(), rows["power"].mean(), ours=method == OURS)
                for method, rows in planted
            ]
        },
    )
