"""`betabinom` in simulation and on methylation in leukaemia, beside DSS and Fisher's test on pooled reads."""

import warnings
from collections.abc import Iterator
from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import discfdr
from validation import inputs, measure, page

NEEDS = {"data", "DSS"}
REPETITIONS = 12
AIM, LEAST_SITES, MOST_IN_SPLITS = 0.06, 150, 5
SETTINGS = list(product([2, 3, 6], [5, 12, 30]))
COVERAGES = [([30] * 3, [30] * 3), ([60] * 3, [15] * 3), ([100] * 3, [10] * 3), ([300, 10, 10], [30] * 3)]
PAIRS = [3, 6]
OURS, DSS, FISHER = "betabinom", "DSS", "fisher, pooled"
PATIENTS, CONTROLS = ([f"{group}{i}" for i in range(1, 6)] for group in ("apl", "control"))


def simulated(samples: int, reads: int, seed: int, n_sites: int = 5000) -> pd.DataFrame:
    """Proportions are U-shaped, ρ is lognormal around 0.06, and a tenth of the sites move by 0.3 to 0.8."""
    rng = np.random.default_rng(seed)
    level, changed = rng.beta(0.6, 0.6, n_sites).clip(0.01, 0.99), np.arange(n_sites) < n_sites // 10
    moved = (level + np.where(level < 0.5, 1, -1) * changed * rng.uniform(0.3, 0.8, n_sites)).clip(0.01, 0.99)
    odds, columns = 0.06 * rng.lognormal(0, 0.8, n_sites), {"changed": changed}
    for (side, mean), i in product((("a", moved), ("b", level)), range(samples)):
        total = rng.negative_binomial(4, 4 / (4 + reads), n_sites)
        columns[f"{side}{i}_total"] = total
        columns[f"{side}{i}_meth"] = rng.binomial(total, rng.beta(mean / odds, (1 - mean) / odds))
    return pd.DataFrame(columns)


def with_coverage(reads: tuple[list[int], list[int]], seed: int, donor_spread: float = 0) -> pd.DataFrame:
    """The same with fixed reads and ρ = 0.1. Samples of one number share a donor, who shifts each site's logit."""
    rng, n_sites, odds = np.random.default_rng(seed), 5000, 1 / 9
    level, changed = rng.beta(0.6, 0.6, n_sites).clip(0.01, 0.99), np.arange(n_sites) < n_sites // 10
    moved = (level + np.where(level < 0.5, 1, -1) * changed * rng.uniform(0.3, 0.8, n_sites)).clip(0.01, 0.99)
    donors, columns = rng.normal(0, donor_spread, (len(reads[0]), n_sites)), {"changed": changed}
    for side, of_side, totals in zip("ab", (moved, level), reads, strict=True):
        for i, total in enumerate(totals):
            mean, columns[f"{side}{i}_total"] = expit(logit(of_side) + donors[i]), total
            columns[f"{side}{i}_meth"] = rng.binomial(total, rng.beta(mean / odds, (1 - mean) / odds))
    return pd.DataFrame(columns)


def run_test(table: pd.DataFrame, a: list[str], b: list[str], test: str = OURS, **options: object) -> pd.DataFrame:
    successes, totals = ([[f"{x}_{kind}" for x in side] for side in (a, b)] for kind in ("meth", "total"))
    # Fisher's test is there to show what adding up replicates does.
    with warnings.catch_warnings(action="ignore", category=discfdr.ReplicateWarning):
        return getattr(table.discfdr, test.partition(",")[0])(*successes, totals=totals, **options)


def for_dss(table: pd.DataFrame, a: list[str], b: list[str]) -> pd.DataFrame:
    parts = [table[[f"{x}_{kind}" for x in a + b]].set_axis(a + b, axis=1) for kind in ("meth", "total")]
    return pd.concat([inputs.labelled(parts[0], a, b), parts[1]], axis=1)


def run_setting(setting: tuple[int, int], repetitions: int) -> Iterator[dict[str, float]]:
    a, b = ([f"{side}{i}" for i in range(setting[0])] for side in "ab")
    for i in range(repetitions):
        table = simulated(*setting, seed=1000 + 100 * SETTINGS.index(setting) + i)
        for method in (OURS, FISHER):
            found = measure.default_chain(run_test(table, a, b, method))
            design = "{} a side, {} reads".format(*setting)
            yield {"method": method, "design": design, **measure.score(found, table["changed"])}


def run_coverage(reads: tuple[list[int], list[int]], repetitions: int) -> Iterator[dict[str, object]]:
    for i in range(repetitions):
        table = with_coverage(reads, 2000 + i)
        found = measure.default_chain(run_test(table, ["a0", "a1", "a2"], ["b0", "b1", "b2"]))
        coverage = " against ".join(", ".join(map(str, side)) for side in reads)
        yield {"coverage": coverage, **measure.score(found, table["changed"])}


def run_pairs(n_pairs: int, repetitions: int) -> Iterator[dict[str, object]]:
    a, b = ([f"{side}{i}" for i in range(n_pairs)] for side in "ab")
    pairs = {i: [f"a{i}_meth", f"b{i}_meth"] for i in range(n_pairs)}
    for i in range(repetitions):
        table = with_coverage(([30] * n_pairs,) * 2, 3000 + i, donor_spread=1.5)
        for method, options in {"blocks": {"blocks": pairs}, "no blocks": {}, "cmh": {"test": "cmh"}}.items():
            found = measure.default_chain(run_test(table, a, b, **options))
            yield {"method": method, "pairs": f"{n_pairs} pairs", **measure.score(found, table["changed"])}


def control_splits() -> list[tuple[list[str], list[str]]]:
    return [(list(a), [x for x in CONTROLS if x not in a]) for a in combinations(CONTROLS, 2)]


def _leukaemia() -> Iterator[dict[str, object]]:
    table, contrasts = pd.read_csv(inputs.shared("data/leukaemia.csv.gz")), [(PATIENTS, CONTROLS), *control_splits()]
    peer, _ = inputs.run_peer("dss", [for_dss(table, a, b) for a, b in contrasts])
    for (a, b), pvalues in zip(contrasts, peer, strict=True):
        found = {method: measure.default_chain(run_test(table, a, b, method)).sum() for method in (OURS, FISHER)}
        for method, n in {**found, DSS: measure.bh(pvalues).sum()}.items():
            yield {"method": method, "sites": n, "is_split": a != PATIENTS}


def run(fraction: float) -> pd.DataFrame:
    repetitions = measure.share_of(REPETITIONS, fraction)
    rows = list(_leukaemia())
    for study, settings in ((run_setting, SETTINGS), (run_coverage, COVERAGES), (run_pairs, PAIRS)):
        rows += [row for setting in settings for row in study(setting, repetitions)]
    return pd.DataFrame(rows)


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    fdr, power = (measure.means(results, metric, ["method", "design"]) for metric in ("fdr", "power"))
    uneven = results.groupby("coverage", sort=False)[["fdr", "power"]].mean().set_axis(["FDR", "Power"], axis=1)
    paired = [measure.means(results, metric, ["method", "pairs"]) for metric in ("fdr", "power")]
    highest = max(fdr["mean"][OURS].max(), uneven["FDR"].max(), paired[0]["mean"]["blocks"].max())
    real = results.dropna(subset="sites").groupby(["method", "is_split"], sort=False)["sites"].sum().astype(int)
    real = page.wide(real, "is_split").set_axis(
        ["Patients against controls", "In all ten splits of the controls"], axis=1
    )
    (found, spurious), (peer_found, peer_spurious) = real.loc[OURS], real.loc[DSS]
    finding = claim(
        highest <= AIM and (paired[1]["mean"]["blocks"] > paired[1]["mean"]["no blocks"]).all(),
        "**`betabinom` keeps the rate where pooled reads do not.** In simulation, also with uneven coverage and pairs, "
        f"its FDR is at most {highest:.3f}, and that of Fisher's test up to {fdr['mean'][FISHER].max():.2f}. ",
    ) + claim(
        found >= LEAST_SITES and spurious <= MOST_IN_SPLITS,
        f"In leukaemia it finds {found} sites (DSS: {peer_found}), and {spurious} between healthy samples "
        f"(DSS: {peer_spurious}).",
    )
    return page.Section(
        "Proportions: `betabinom` beside DSS",
        [finding],
        [
            "Each simulated table has 5,000 sites with U-shaped proportions and uneven coverage. ρ/(1 − ρ) is "
            "lognormal around 0.06 with σ = 0.8, and a tenth of the sites move by 0.3 to 0.8. Both tests have the "
            f"default chain and {len(results.dropna(subset='design')) // (2 * len(SETTINGS))} repetitions.",
            page.table(page.rates_and_power(fdr, power), "Design"),
            "With ρ = 0.1 and these reads in the replicates:",
            page.table(uneven.map("{:.3f}".format), "Reads"),
            "With pairs of 30 reads each, whose donor shifts every site's logit with a standard deviation of 1.5. "
            "`cmh` takes the pairs as strata, and knows nothing of the variation between replicates.",
            page.table(page.rates_and_power(*paired), "Design"),
            "The real table has 10,502 CpG sites in five patients and five controls (Schoofs et al. 2012); half of "
            f"its cells have no reads. DSS {inputs.r_version('DSS')} runs `DMLtest` without smoothing, then BH. The "
            "splits set two controls against the other three.",
            page.table(real, "Sites found"),
        ],
    )
