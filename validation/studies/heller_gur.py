"""Heller & Gur (2012), Tables 4 to 6: one-sided Fisher tests of independent binary responses."""

from typing import Any

import pandas as pd

from discfdr import simulate
from validation import measure, page

REPETITIONS = 1000
UNSCREENED = "mid-p BH without Tarone"
METHODS = ["DBH", "mid-p BH", "BH", "DBL", "mid-p BL", "BL", UNSCREENED]

_TWENTY = {"n_features": 20, "pi0": 0.95, "null_rates": [0.01] * 4 + [0.1] * 15}
_HUNDRED = {"n_features": 100, "subjects": 100, "null_rates": 0.1}
SETTINGS: measure.Calls = {
    **{f"N = {n}": {**_TWENTY, "subjects": n} for n in (25, 50, 75, 100, 125)},
    **{f"{n} nulls": {**_HUNDRED, "pi0": n / 100} for n in (80, 95)},
}
# Means and standard errors in thousandths, in the order of SETTINGS. Table 4 has no FDR for the last two.
PAPER = {
    "fdr": {
        "DBH": [(36, 5), (29, 4), (56, 6), (54, 5), (49, 5)],
        "mid-p BH": [(8, 3), (24, 4), (35, 5), (46, 5), (47, 5)],
        "BH": [(1, 1), (9, 3), (15, 3), (24, 4), (25, 4)],
        "DBL": [(30, 5), (22, 4), (35, 5), (38, 5), (33, 4)],
        "mid-p BL": [(9, 3), (19, 4), (21, 4), (28, 4), (31, 4)],
        "BL": [(1, 1), (7, 3), (10, 3), (18, 4), (17, 3)],
    },
    "power": {
        "DBH": [(246, 14), (454, 16), (711, 14), (842, 12), (918, 9), (909, 2), (800, 6)],
        "mid-p BH": [(209, 13), (412, 16), (654, 15), (817, 12), (912, 9), (895, 2), (772, 7)],
        "BH": [(88, 9), (311, 15), (552, 16), (757, 14), (849, 11), (861, 3), (713, 7)],
        "DBL": [(236, 13), (454, 16), (709, 14), (840, 12), (919, 9), (675, 3), (674, 7)],
        "mid-p BL": [(211, 13), (410, 16), (652, 15), (812, 12), (908, 9), (644, 3), (616, 7)],
        "BL": [(88, 9), (329, 15), (552, 16), (751, 14), (850, 11), (586, 4), (559, 7)],
    },
}


def tested_responses(**design: Any) -> pd.DataFrame:
    events = simulate.responses(changed_rates=(0.1, 0.3), **design)
    return events.discfdr.fisher("a", "b", totals=("n", "n"), alternative="less")


def run_setting(name: str, repetitions: int) -> pd.DataFrame:
    tested = tested_responses(**SETTINGS[name], repetitions=repetitions, seed=list(SETTINGS).index(name))
    # The paper leaves out a response that nobody has. A missing p-value does so, and keeps the row for the power.
    tested["pvalue"] = tested["pvalue"].where(tested["a"] + tested["b"] > 0)
    return measure.procedures(tested, METHODS).assign(setting=name)


def run(fraction: float) -> pd.DataFrame:
    return pd.concat(run_setting(name, measure.share_of(REPETITIONS, fraction)) for name in SETTINGS)


def beside_paper(results: pd.DataFrame, metric: str) -> pd.DataFrame:
    """The paper's cells: our ``mean`` and ``sem``, its own, and their distance ``z`` in standard errors."""
    cells = {
        (method, setting): cell
        for method, row in PAPER[metric].items()
        for setting, cell in zip(list(SETTINGS)[: len(row)], row, strict=True)
    }
    paper = pd.DataFrame(cells, index=["paper", "paper_sem"]).T.rename_axis(["method", "setting"]) / 1000
    both = paper.join(measure.means(results, metric, ["method", "setting"]), how="inner")
    return both.assign(z=(both["mean"] - both["paper"]) / (both["sem"] ** 2 + both["paper_sem"] ** 2) ** 0.5)


def _table(both: pd.DataFrame, title: str) -> str:
    paper = both.apply(lambda row: page.estimate(row["paper"], row["paper_sem"]), axis=1)
    columns = {"Here": page.bold(page.estimates(both), both["z"].abs() > 3), "Paper": paper}
    texts = pd.DataFrame(columns).stack().rename_axis([*both.index.names, "source"])
    return page.table(page.wide(texts, "setting"), title, "Source")


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    fdr, power = beside_paper(results, "fdr"), beside_paper(results, "power")
    far = pd.concat([fdr, power]).query("abs(z) > 3")
    n_cells = len(fdr) + len(power)
    dbh, bh = power.loc["DBH", "80 nulls"], power.loc["BH", "80 nulls"]
    all_fdr = measure.means(results, "fdr", ["method", "setting"])
    unscreened = measure.means(results, "power", ["method", "setting"]).loc[UNSCREENED, "N = 25"]["mean"]
    only_midp = len(far) and all(method.startswith("mid-p") and setting == "N = 25" for method, setting in far.index)
    finding = (
        f"**Heller & Gur's tables:** {n_cells - len(far)} of {n_cells} figures agree within three standard errors. "
        f"With 80 nulls of 100, power is {dbh['mean']:.3f} for DBH and {bh['mean']:.3f} for BH; "
        f"they have {dbh['paper']:.3f} and {bh['paper']:.3f}."
    )
    return page.Section(
        "Heller & Gur (2012), Tables 4 to 6",
        [finding],
        [
            f"`simulate.responses`, one-sided Fisher tests, {results['repetition'].nunique():,} repetitions. "
            'The "N" columns have 20 tests, one of them false, and N subjects a group; the "nulls" columns have 100 '
            "tests and 100 subjects. Mid-p procedures include Tarone's step. A figure is in bold if it is "
            "over three standard errors from the paper's.",
            _table(fdr, "FDR"),
            _table(power, "Power"),
            claim(not measure.exceeds(all_fdr).any(), "No FDR of ours is over α. ")
            + claim(only_midp, "The figures that differ are those of the mid-p procedures at N = 25. ")
            + claim(
                unscreened < power.loc["mid-p BH", "N = 25"]["paper"] < power.loc["mid-p BH", "N = 25"]["mean"],
                f"They hinge on Tarone's step: without it the power of mid-p BH is {unscreened:.3f}, and the paper's "
                "lies between our two. ",
            )
            + "discfdr follows the paper's Definition 2.1; the cause of the difference is not known.",
        ],
    )
