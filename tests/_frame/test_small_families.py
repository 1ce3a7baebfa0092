"""The warnings about many small families, and the truth of those about designs that are too small."""

import re
import warnings
from itertools import combinations_with_replacement

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import discfdr
from discfdr._fdr.methods import PROCEDURES
from tests.warned import warns_if

WITHIN, LITTLE = "holds only within each", "so few rows means little"


def sites(n_genes, n_sites, n_changed=1):
    pvalues = np.random.default_rng(0).random((n_genes, n_sites))
    pvalues[:n_changed, 0] = 1e-9
    table = pd.DataFrame({"gene": np.repeat(np.arange(n_genes), n_sites), "p": pvalues.ravel()})
    return table.discfdr.attach("p", None)


def test_many_small_families_give_no_fdr_over_them_and_the_remedy_does():
    tested = sites(1000, 4, n_changed=60)
    with pytest.warns(discfdr.FamilyWarning, match="by='gene' makes 1,000 small.*median of 4 .*up to 5% of"):
        flagged = tested.discfdr.adjust(by="gene").query("reject")["gene"].unique()
    assert np.mean(flagged >= 60) > 0.3
    of_gene = sites(20_000, 4, n_changed=1200).groupby("gene")["pvalue"]
    genes = (of_gene.min() * of_gene.count()).clip(upper=1).to_frame("p").discfdr.attach("p", None).discfdr.adjust("bh")
    assert genes["reject"][:1200].all()
    assert np.mean(genes.query("reject").index >= 1200) == pytest.approx(0.94 * 0.05, abs=0.02)


@pytest.mark.parametrize(
    ("n_genes", "n_sites", "warns"), [(19, 2, False), (20, 2, True), (30, 29, True), (30, 30, False)]
)
def test_how_many_families_are_many(n_genes, n_sites, warns):
    tested = sites(n_genes, n_sites)
    with warns_if(warns, WITHIN):
        tested.discfdr.adjust(by="gene")
    with warns_if(warns, LITTLE):
        tested.discfdr.pi0(by="gene")


@pytest.mark.parametrize(("n_sites", "warns"), [(99, True), (100, False)])
def test_how_few_rows_are_too_few_for_pi0(n_sites, warns):
    tested = sites(101, n_sites)
    with warns_if(warns, LITTLE):
        tested.discfdr.pi0(by="gene")
    for call in ({"pi0": "chen"}, {"method": "dstorey"}):
        with warns_if(warns, LITTLE):
            tested.discfdr.adjust(by="gene", **call)
    with warns_if(False, LITTLE):
        tested.discfdr.adjust(by="gene", pi0=0.9)


def test_families_without_any_discovery_mislead_nobody():
    assert not sites(30, 2, n_changed=0).discfdr.adjust(by="gene", alpha=1e-6)["reject"].any()


def test_dask_counts_the_rows_and_not_the_distinct_ones():
    for n_sites, warns in ((19, True), (20, False)):
        tested = sites(20, n_sites).assign(pvalue=1e-3, support="uniform()")
        with warns_if(warns, WITHIN):
            dd.from_pandas(tested, 2).discfdr.adjust(by="gene")


def attached(pvalues, supports):
    return pd.DataFrame({"p": pvalues, "points": supports}).discfdr.attach("p", "points")


def test_rows_at_their_best_already_are_not_told_to_reach_it():
    tested = attached([0.6, 0.6], [[0.6, 1]] * 2)
    with pytest.warns(discfdr.SmallDesignWarning, match="can reject no row.*no effect. Add samples"):
        tested.discfdr.pi0().discfdr.adjust()
    with pytest.warns(discfdr.SmallDesignWarning, match="and π₀ = 0.5, 'bhh' can reject no row"):
        tested.discfdr.adjust(pi0=0.5)


def every_outcome(kinds):
    """Of a family with so many rows of each support. The last has only p-values of 1."""
    outcomes, supports = [()], []
    for points, n in kinds:
        outcomes = [(*rest, *own) for rest in outcomes for own in combinations_with_replacement(points, n)]
        supports += [list(points)] * n
    table = attached(np.ravel(outcomes), supports * len(outcomes))
    return table.assign(outcome=np.repeat(np.arange(len(outcomes)), len(supports)))


FAMILIES = [
    [((0.6, 1), 2)],
    [((0.6, 1), 1)],
    [((0.06, 1), 1)],
    [((0.1, 0.4, 1), 2)],
    [((0.1, 1), 6)],
    [((0.2, 1), 12)],
    [((0.04, 0.3, 1), 4)],
    [((0.02, 1), 8)],
    [((0.03, 1), 3), ((0.3, 1), 3)],
    [((0.07, 1), 4), ((1,), 3)],
]
# For these step-up procedures the warning says only whether any row can be rejected.
WITHOUT_A_COUNT = ("dhochberg", "simes-hochberg", "hommel")
CALLS = [
    *((name, None) for name, procedure in PROCEDURES.items() if procedure.returns != "padj per test"),
    *((name, pi0) for name in ("bh", "bhh", "dbh") for pi0 in (0.5, "chen", "storey", "bancroft")),
]


@pytest.mark.parametrize(
    ("method", "pi0"),
    [pytest.param(*call, marks=[] if call[0] in ("bhh", "wstorey") else pytest.mark.slow) for call in CALLS],
)
def test_what_a_small_design_is_told_holds_for_every_outcome(method, pi0):
    def adjusted(table, method=method, pi0=pi0, **options):
        if isinstance(pi0, str):
            table, pi0 = table.discfdr.pi0(pi0, **options), "auto"
        return table.discfdr.adjust(method, pi0=pi0, **options)

    def fewest_at_best(table, **call):
        """That give a discovery while all other rows have p = 1; None if no outcome at all gives one."""
        with warnings.catch_warnings(action="ignore", category=discfdr.DiscfdrWarning):
            result = adjusted(table, by="outcome", **call)
        is_small = result["pvalue"] < 1
        is_between = is_small & (result["pvalue"] > result["min_pvalue"])
        marks = pd.DataFrame({"found": result["reject"], "small": is_small, "between": is_between})
        outcomes = marks.groupby(result["outcome"]).sum().query("found > 0")
        return outcomes.query("between == 0")["small"].min() if len(outcomes) else None

    for kinds in FAMILIES:
        table = every_outcome(kinds)
        with warnings.catch_warnings(record=True, action="always") as caught:
            adjusted(table[table["outcome"] == table["outcome"].max()])
        said = " ".join(str(warning.message) for warning in caught)
        fewest, number = fewest_at_best(table), re.search(r"if about (\d+) of", said)
        assert ("can reject no row" in said) == (fewest is None), (kinds, said)
        if "'wstorey' can, if" in said:
            fewest = fewest_at_best(table, method="wstorey", pi0=None)
            assert fewest is not None, (kinds, said)
        if fewest is not None and (number or method not in WITHOUT_A_COUNT):
            slack = 0 if pi0 in (None, 0.5) and not (PROCEDURES[method].own_pi0 or "wstorey" in said) else 2
            assert abs((int(number[1]) if number else 1) - fewest) <= slack, (kinds, said, fewest)
