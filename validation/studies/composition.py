"""Size factors when some features rise and none falls: a spike-in, and planted changes in two other tables."""

import warnings
from collections.abc import Iterator
from itertools import product

import anndata
import numpy as np
import pandas as pd

import discfdr
from validation import inputs, measure, page

NEEDS = {"data"}
TESTS = ["negbinom", "permutation", "wilcoxon"]
FACTORS = ["total", "robust"]
CALLS = [("negbinom", "centred"), *product(TESTS, FACTORS)]
LABELS = {"total": "counts per million", "robust": "robust factors", "centred": "centred factors"}
DRAWS = 8
LEAST_TRUE, MOST_FALSE = 37, 4


def rejected(counts: pd.DataFrame, obs: pd.DataFrame, test: str, **options: object) -> np.ndarray:
    """`obs` has the boolean column ``raised``."""
    samples = anndata.AnnData(counts[obs.index].T.to_numpy(), obs)
    with warnings.catch_warnings(action="ignore", category=discfdr.DiscfdrWarning):
        discfdr.tl.compare_groups(samples, "raised", True, test=test, **options)
    return samples.var["reject"].to_numpy()


def spike_in(test: str, **options: object) -> dict[str, float]:
    counts = pd.read_csv(inputs.shared("data/ups1.csv"), index_col=0)
    obs = pd.read_csv(inputs.shared("data/ups1_samples.csv"), index_col=0)
    found = rejected(counts, obs.assign(raised=obs["treat"] == "U600"), test, strata="batch", **options)
    return measure.score(found, counts.index.str.contains("HUMAN"))


def _planted(counts: pd.DataFrame, tests: list[str], least_reads: int, draws: int) -> Iterator[dict[str, object]]:
    """A random half of the samples keeps a quarter of the reads of a tenth of the commoner features."""
    rng, counts = np.random.default_rng(0), counts[counts.any(axis=1)]
    for _ in range(draws):
        obs, table = pd.DataFrame({"raised": rng.permutation(counts.shape[1]) % 2 == 0}, counts.columns), counts.copy()
        changed = (counts.sum(axis=1) >= least_reads).to_numpy() & (rng.random(len(counts)) < 0.1)
        table.loc[changed, ~obs["raised"]] = rng.binomial(table.loc[changed, ~obs["raised"]], 0.25)
        for factors in FACTORS:
            before, after = (np.log(depths(x, factors)) for x in (counts, table))
            bias = (after - before)[obs["raised"]].mean() - (after - before)[~obs["raised"]].mean()
            for test in tests:
                found = rejected(table, obs, test, size_factors=factors)
                yield {"test": test, "factors": factors, "bias": bias, **measure.score(found, changed)}
        found = rejected(table, obs, "negbinom")
        yield {"test": "negbinom", "factors": "centred", "bias": np.nan, **measure.score(found, changed)}


def depths(counts: pd.DataFrame, factors: str) -> np.ndarray:
    from discfdr._models import size_factors

    return size_factors.depths(counts.to_numpy(), list(counts), factors)


def run(fraction: float) -> pd.DataFrame:
    draws = measure.share_of(DRAWS, fraction)
    spiked = [{"test": t, "factors": f, **spike_in(t, size_factors=f)} for t, f in CALLS]
    soil = pd.read_csv(inputs.shared("data/soilrep_counts.csv.gz"), index_col=0)
    flies = pd.read_csv(inputs.shared("data/pasilla_gene_counts.tsv"), sep="\t", index_col=0).filter(like="untreated")
    tables = {
        "ups1": spiked,
        "soilrep": _planted(soil, ["negbinom", "wilcoxon"], 50, draws),
        "pasilla": _planted(flies, ["negbinom"], 50, draws),
    }
    return pd.concat(pd.DataFrame(rows).assign(table=name) for name, rows in tables.items())


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    spiked = results.query("table == 'ups1'").set_index(["test", "factors"])[["true", "false"]]
    default = spiked.loc[[("negbinom", "centred"), ("permutation", "robust"), ("wilcoxon", "robust")]]
    planted = results.query("table != 'ups1'").groupby(["table", "test", "factors"], sort=False)
    planted = planted[["bias", "true", "false", "fdr", "power"]].mean().assign(sem=planted["fdr"].sem())
    bias = planted["bias"].abs().groupby(["factors", "table"]).first()
    finding = claim(
        default["true"].min() >= LEAST_TRUE and default["false"].max() <= MOST_FALSE,
        "**When some features rise, dividing by the total makes the others fall.** On a protein spike-in that gives up "
        f"to {spiked['false'].max()} false discoveries; with their default size factors the three tests make "
        f"{page.span(default['true'], 'd')} true and at most {default['false'].max()} false ones. ",
    ) + claim(
        (bias["robust"] < bias["total"]).all(),
        "Robust factors also shift less in two other tables with planted changes.",
    )
    columns = {
        "Shift": np.expm1(planted["bias"]).map("{:+.1%}".format, na_action="ignore"),
        "True": planted["true"].round(1),
        "False": planted["false"].round(1),
        "FDR": page.estimates(planted.rename(columns={"fdr": "mean"}), 2),
        "Power": planted["power"].map("{:.2f}".format),
    }
    return page.Section(
        "Composition",
        [finding],
        [
            "In `ups1` (Gregori et al. 2012), only the human proteins differ between two spike-in levels. It is run "
            "through `tl.compare_groups` with the two batches as strata. The robust size factors were devised on "
            "this table.",
            page.table(spiked.set_axis(["True", "False"], axis=1), "Test", "Size factors"),
            "So they are confirmed on two others: the 56 soil samples of `soilrep` (Zhou et al. 2011), and the four "
            "untreated samples of `pasilla` (Brooks et al. 2011). In a random half of the samples, a tenth of the "
            "features with 50 reads or more keep a quarter of them. The shift is what that does to the ratio of the "
            "two halves' size factors, and should be 0; centred factors have none apart from a test. Two of the "
            "`pasilla` samples were sequenced another way, and a split that follows this has real differences that "
            f"count as false here. These are means of {DRAWS} draws, too few to fix an FDR that rests on a handful of "
            "discoveries.",
            page.table(pd.DataFrame(columns), "Table", "Test", "Size factors"),
        ],
        {
            "Protein spike-in": [
                page.Score(f"permutation, {LABELS[row.factors]}", row.fdr, row.power, ours=row.factors == "robust")
                for row in results.query("table == 'ups1' and test == 'permutation'")[::-1].itertuples()
            ]
        },
    )
