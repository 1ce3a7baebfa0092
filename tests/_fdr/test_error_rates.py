"""Every proven procedure holds its rate, exactly: all outcomes of small families are enumerated."""

import itertools

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.filterwarnings(
    "ignore::discfdr.SmallDesignWarning", "ignore::discfdr.Pi0Warning", "ignore:by='outcome' makes"
)
COUNTEREXAMPLE = [[0.02, 0.045, 1], [0.03, 0.055, 1]]


def outcomes(nulls, false_nulls):
    """One family per outcome of the true nulls. A false null is a support and the p-value at which it stays.

    A rate is linear in the law of a false null, so fixed p-values cover all independent ones.
    """
    distributions = [[(p, s, mass) for p, mass in zip(s, np.diff(s, prepend=0), strict=True)] for s in nulls]
    for outcome in itertools.product(*distributions):
        rows = [(p, s, True) for p, s, _ in outcome] + [(p, s, False) for s, p in false_nulls]
        yield np.prod([mass for *_, mass in outcome]), rows


def enumerated(cases):
    every = [(case, *outcome) for case, families in enumerate(cases) for outcome in outcomes(*families)]
    rows = [(case, k, chance, *row) for k, (case, chance, rows) in enumerate(every) for row in rows]
    frame = pd.DataFrame(rows, columns=["case", "outcome", "chance", "p", "points", "is_null"])
    return frame.discfdr.attach("p", "points")


def rates(frame, method, rate="fdr", **options):
    """For each case."""
    reject = frame.discfdr.adjust(method, by="outcome", **options)["reject"]
    marked = frame.assign(found=reject, false=reject & frame["is_null"]).groupby(["case", "outcome", "chance"])
    n = marked[["found", "false"]].sum().reset_index()
    share = n["false"] / n["found"].clip(lower=1)
    loss = {"fdr": share, "any": share > 0, "exceeds": share > options.get("gamma", 0)}[rate]
    return (loss * n["chance"]).groupby(n["case"]).sum()


@pytest.fixture(scope="module")
def families():
    """At α = 0.2, with points near the critical values, and from none to four false nulls."""
    rng = np.random.default_rng(0)

    def support():
        return [*np.sort(rng.choice([0.02, 0.04, 0.05, 0.066, 0.1, 0.13, 0.2, 0.3, 0.5], 2, replace=False)), 1]

    cases = [([[0.05, 0.2, 1]] * 3 + [[1]], []), ([[0.2, 1]], [([0.001, 1], 0.001)] * 4)]
    for i in range(30):
        changed = [(s, rng.choice(s, p=[0.7, 0.15, 0.15])) for s in (support() for _ in range(i % 5))]
        cases.append(([support() for _ in range(1 + i % 3)], changed))
    return enumerated(cases)


@pytest.mark.parametrize(
    ("method", "rate", "options"),
    [(method, "fdr", {}) for method in ("bh", "bl", "dbl", "hsu", "hsd", "ahsu", "ahsd", "dby", "by", "dstorey")]
    + [(method, "fdr", {"lam": lam}) for method in ("dstorey", "dbr") for lam in (0.2, 0.5)]
    + [(method, "any", {}) for method in ("dbonferroni", "dsidak", "dholm")]
    + [(method, "exceeds", {"gamma": gamma}) for method in ("dlr", "dgr", "dpb") for gamma in (0.05, 0.4)],
    ids=str,
)
@pytest.mark.slow
def test_proven_procedures_hold_exactly(families, method, rate, options):
    assert 0.1 < rates(families, method, rate, alpha=0.2, **options).max() <= 0.2 + 1e-15


@pytest.mark.parametrize(("method", "rescale"), [("chen", None), ("storey", "support"), ("pounds-cheng", "midp")])
def test_adaptive_bh_holds_exactly(families, method, rescale):
    estimated = families.discfdr.pi0(method, by="outcome", cap=False, **({"rescale": rescale} if rescale else {}))
    assert 0.05 < rates(estimated, "bh", alpha=0.2).max() <= 0.2 + 1e-15


def test_the_enumeration_shows_a_procedure_that_fails(families):
    assert rates(enumerated([(COUNTEREXAMPLE, [])]), "dbh")[0] == pytest.approx(0.050025, rel=1e-12)
    assert rates(families, "bh", "any", alpha=0.2).max() > 0.2
