"""`negbinom` on random splits of real replicates with planted changes: patients' tumours, and yeast cultures."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from validation import inputs, measure, page
from validation.studies.negbinom import OURS, QL, Case

NEEDS = {"data", "edgeR"}
TUMOUR_DRAWS, YEAST_DRAWS = 16, 300
TUMOUR_SIZES, YEAST_SIZES = [(10, 10), (25, 25), (8, 30)], [(3, 3), (5, 5)]
AIM, MOST_POWER_LOST = 0.07, 0.05
KEPT, VOOM = 'negbinom, outliers="keep"', "limma-voom"
PROCEDURES = ["adaptive BHH", "BH", "DStorey", "WStorey", "WStorey, reads"]


def planted(name: str, sizes: tuple[int, int], draws: int) -> Iterator[Case]:
    """A tenth of the genes keep a third of their reads, on a random side."""
    counts, rng = pd.read_csv(inputs.shared(f"data/{name}.csv.gz"), index_col=0), np.random.default_rng(sizes)
    for _ in range(draws):
        a, b, _ = map(list, np.split(rng.permutation(counts.columns), np.cumsum(sizes)))
        table, kind = counts[a + b].reset_index(drop=True), rng.random(len(counts))
        for side, rows in ((a, kind < 0.05), (b, (kind >= 0.05) & (kind < 0.1))):
            table.loc[rows, side] = rng.binomial(table.loc[rows, side], 1 / 3)
        yield Case(table.assign(changed=kind < 0.1, reads=table.sum(axis=1)), a, b)


def _procedures(cases: list[Case]) -> pd.DataFrame:
    return pd.concat(measure.procedures(case.tested().assign(repetition=0), PROCEDURES) for case in cases)


def _tumours(sizes: tuple[int, int], draws: int) -> pd.DataFrame:
    cases = list(planted("tumours", sizes, draws))
    found = {KEPT: [measure.default_chain(x.table.discfdr.negbinom(x.a, x.b, outliers="keep")) for x in cases]}
    for method, peer in ((QL, "ql"), (VOOM, "voom")):
        found[method] = list(map(measure.bh, inputs.run_peer(peer, [inputs.labelled(*case) for case in cases])[0]))
    others = [
        {"method": method, **measure.score(rejected, case.table["changed"])}
        for method, lists in found.items()
        for rejected, case in zip(lists, cases, strict=True)
    ]
    return pd.concat([_procedures(cases), pd.DataFrame(others)])


def run(fraction: float) -> pd.DataFrame:
    results = {("tumours", x): _tumours(x, measure.share_of(TUMOUR_DRAWS, fraction)) for x in TUMOUR_SIZES}
    for sizes in YEAST_SIZES:
        results["yeast", sizes] = _procedures(list(planted("yeast", sizes, measure.share_of(YEAST_DRAWS, fraction))))
    return pd.concat(rows.assign(table=name, design="{} against {}".format(*x)) for (name, x), rows in results.items())


def _table(results: pd.DataFrame) -> pd.DataFrame:
    fdr, power = (measure.means(results, metric, ["method", "design"]) for metric in ("fdr", "power"))
    return page.wide(page.estimates(fdr) + power["mean"].map(" / {:.2f}".format), "design")


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    tumours, yeast = (results[results["table"] == name] for name in ("tumours", "yeast"))
    means, in_yeast = (rows.groupby(["method", "design"])[["fdr", "power"]].mean() for rows in (tumours, yeast))
    default, fdr, power = PROCEDURES[0], means["fdr"], means["power"]
    bad_lists = (yeast["fdr"] > 0.2).groupby([yeast["method"], yeast["design"]], sort=False).mean()
    shortfall = (power[VOOM] - power[default]).max()
    findings = [
        claim(
            fdr[default].max() <= AIM and shortfall <= MOST_POWER_LOST,
            f"**On a patient cohort, `negbinom` has an FDR of {page.span(fdr[default])}**, and power at most "
            f"{max(shortfall, 0):.3f} under limma-voom's. Without capping outliers its FDR reaches "
            f"{fdr[KEPT].max():.2f}, and that of edgeR's QL test {fdr[QL].max():.2f}.",
        ),
        claim(
            (in_yeast["fdr"][default] > in_yeast["fdr"]["BH"]).all(),
            "**Real genes are correlated, and π₀ then costs some control.** With 3 or 5 yeast cultures a side, the "
            f"default chain has an FDR of {page.span(in_yeast['fdr'][default])}, and BH "
            f"{page.span(in_yeast['fdr']['BH'])}.",
        ),
    ]
    return page.Section(
        "Real cohorts",
        findings,
        [
            "Samples are drawn at random for both sides, and a tenth of the genes keep a third of their reads on one "
            "side. Rows that name a procedure are for `negbinom`; the peers have BH. WStorey has its default "
            "covariate, `min_pvalue`, or the gene's reads. The constants of the capping "
            "were chosen on simulations, before these tables were run.",
            "`tumours` has 4,000 genes in melanoma biopsies of 65 patients (Riaz et al. 2017). "
            f"Each design has {tumours.groupby(['method', 'design']).size().max()} draws.",
            page.table(_table(tumours), "Tumours: FDR / power"),
            "`yeast` has 7,126 genes in 42 wild-type cultures (Gierliński et al. 2015), and "
            f"{yeast.groupby(['method', 'design']).size().max()} draws. A split that happens to follow a difference "
            "between cultures shifts many genes at once and lowers π₀, so some lists are far worse than the mean.",
            page.table(_table(yeast), "Yeast: FDR / power"),
            page.table(page.wide(bad_lists.map("{:.1%}".format), "design"), "Lists with over a fifth false"),
        ],
        {
            "Tumours of 25 against 25 patients, planted changes": [
                page.Score(label, *means.loc[(method, "25 against 25")], ours=label == OURS)
                for label, method in ((OURS, default), (QL, QL), (VOOM, VOOM))
            ]
        },
    )
