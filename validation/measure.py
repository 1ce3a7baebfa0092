"""Error rates and π₀ estimates for each repetition of a simulated frame, and their means."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

import discfdr

ALPHA = 0.05

Calls = Mapping[str, Mapping[str, Any]]
"""Labels, each with the keyword arguments of one call."""

PROCEDURES: Calls = {
    "BH": {"method": "bh"},
    "adaptive BH": {"method": "bh", "pi0": "chen"},
    "BHH": {"method": "bhh"},
    "adaptive BHH": {"method": "bhh", "pi0": "chen"},
    "DStorey": {"method": "dstorey"},
    "WStorey": {"method": "wstorey"},
    "WStorey, reads": {"method": "wstorey", "covariate": "reads"},
    "SARP": {"method": "sarp"},
    "mid-p BH": {"method": "bh", "midp": True, "tarone": True},
    "mid-p BL": {"method": "bl", "midp": True, "tarone": True},
    "mid-p BH without Tarone": {"method": "bh", "midp": True},
    **{name.upper(): {"method": name} for name in ("dbh", "bl", "dbl", "hsu", "hsd", "ahsu", "ahsd", "dbr", "dby")},
}


def share_of(repetitions: int, fraction: float) -> int:
    """At least 2, which a standard error needs."""
    return max(2, round(repetitions * fraction))


def _in_each_repetition(tested: pd.DataFrame, step: str, arguments: Mapping[str, Any]) -> pd.DataFrame:
    with warnings.catch_warnings():
        # A repetition in which nothing can be rejected is an outcome like any other.
        warnings.simplefilter("ignore", discfdr.SmallDesignWarning)
        warnings.simplefilter("ignore", discfdr.Pi0Warning)  # `uneven_coverage` counts these
        warnings.filterwarnings("ignore", "by='repetition' makes", discfdr.FamilyWarning)  # each is a study of its own
        if arguments["method"] != "sarp" and arguments.get("rescale") != "randomized":
            return getattr(tested.discfdr, step)(by="repetition", **arguments)
        # With by=, all repetitions would share one seed, and the standard error would miss its effect.
        tables = tested.groupby("repetition")
        return pd.concat(getattr(table.discfdr, step)(seed=seed, **arguments) for seed, table in tables)


def errors(decided: pd.DataFrame) -> pd.DataFrame:
    """``fdr`` (the share of false discoveries, 0 without any) and ``power``, by repetition."""
    reject, changed = decided["reject"], decided["changed"]
    marks = pd.DataFrame({"all": reject, "true": reject & changed, "changed": changed})
    n = marks.groupby(decided["repetition"]).sum()
    return pd.DataFrame({"fdr": (n["all"] - n["true"]) / n["all"].clip(lower=1), "power": n["true"] / n["changed"]})


def procedures(tested: pd.DataFrame, labels: Iterable[str]) -> pd.DataFrame:
    """One row for each ``method`` and ``repetition``, with its `errors`."""
    results = {
        label: errors(_in_each_repetition(tested, "adjust", {"alpha": ALPHA, **PROCEDURES[label]})) for label in labels
    }
    return pd.concat(results, names=["method"]).reset_index()


def estimators(tested: pd.DataFrame, calls: Calls, *, adaptive_bh: bool = False) -> pd.DataFrame:
    """One row for each ``method`` and ``repetition``, with its ``estimate`` and ``bias``; and BH's `errors` with it."""
    truth = 1 - tested.groupby("repetition")["changed"].mean()
    results = {}
    for label, arguments in calls.items():
        estimated = _in_each_repetition(tested, "pi0", arguments)
        estimate = estimated.groupby("repetition")["pi0"].first()
        results[label] = pd.DataFrame({"estimate": estimate, "bias": estimate - truth})
        if adaptive_bh:
            decided = _in_each_repetition(estimated, "adjust", {"method": "bh", "alpha": ALPHA})
            results[label] = results[label].join(errors(decided))
    return pd.concat(results, names=["method"]).reset_index()


def means(results: pd.DataFrame, metric: str, by: list[str]) -> pd.DataFrame:
    """The ``mean`` and its standard error ``sem``, in the order in which the settings were run."""
    return results.dropna(subset=metric).groupby(by, sort=False)[metric].agg(["mean", "sem"])


def exceeds(summary: pd.DataFrame, level: float = ALPHA) -> pd.Series:
    """Whether a mean is over `level` by more than chance: three standard errors, since there are hundreds of them."""
    return summary["mean"] - 3 * summary["sem"] > level


def highest(summary: pd.DataFrame) -> pd.Series:
    return summary.iloc[summary["mean"].argmax()]


def default_chain(tested: pd.DataFrame) -> pd.Series:
    """The rows that it rejects. A run without discoveries is an outcome like any other."""
    with warnings.catch_warnings(action="ignore", category=discfdr.DiscfdrWarning):
        return tested.discfdr.pi0().discfdr.adjust(alpha=ALPHA)["reject"]


def rejected(tested: pd.DataFrame, label: str) -> pd.Series:
    """The same for one of `PROCEDURES`."""
    with warnings.catch_warnings(action="ignore", category=discfdr.DiscfdrWarning):
        return tested.discfdr.adjust(alpha=ALPHA, **PROCEDURES[label])["reject"]


def bh(pvalues: pd.Series) -> np.ndarray:
    """The rows that plain BH rejects, for the p-values of any tool."""
    return pd.DataFrame({"p": pvalues}).discfdr.attach("p", None).discfdr.adjust("bh", alpha=ALPHA)["reject"].to_numpy()


def score(reject: Iterable[bool], changed: Iterable[bool]) -> dict[str, float]:
    reject, changed = np.asarray(reject), np.asarray(changed)
    n_true, n_false = (reject & changed).sum(), (reject & ~changed).sum()
    power = n_true / changed.sum() if changed.any() else np.nan
    return {"true": n_true, "false": n_false, "fdr": n_false / max(reject.sum(), 1), "power": power}
