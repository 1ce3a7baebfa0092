"""`adjust("wstorey")`: against its literal definition, by enumeration, and through every entry point."""

import math
from fractions import Fraction

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import discfdr
from tests import oracle
from tests._anndata.test_cells import compared, logged, simulated
from tests._fdr.test_error_rates import outcomes, rates
from tests.families import random_family

pytestmark = pytest.mark.filterwarnings("ignore::discfdr.SmallDesignWarning")


def literal(ps, supports, bins, lam):
    members = {g: [j for j, own in enumerate(bins) if own == g and min(supports[j]) < 1] for g in set(bins)}
    members = {g: rows for g, rows in members.items() if rows}

    def worth(g, extra):
        expected = sum(oracle.cdf(supports[j], lam) for j in members[g])
        return max(sum(ps[j] <= lam for j in members[g]) + extra - expected, 0) + math.sqrt(expected) + 1

    costs = {}
    for g, rows in members.items():
        share, own = worth(g, 0) / sum(worth(h, h != g) for h in members), [ps[j] for j in rows]
        for j in (j for j in rows if ps[j] <= lam):
            raw = oracle.dstorey(ps[j], own, [supports[i] for i in rows], lam)
            costs[j] = raw * sum(p <= ps[j] for p in own) / share
    raw = {e: e / sum(other <= e for other in costs.values()) for e in costs.values()}
    return [min([1, *(raw[e] for e in raw if e >= costs.get(j, math.inf))]) for j in range(len(ps))]


@pytest.mark.parametrize("seed", range(25))
def test_it_is_its_definition(seed):
    tested, ps, supports = random_family(seed)
    bins, lam = np.random.default_rng(seed).choice(["x", "y", None], len(ps)), Fraction(1 + seed % 3, 10)
    untestable = ["keep", "drop"][seed % 2]
    result = tested.assign(kind=bins).discfdr.adjust("wstorey", covariate="kind", lam=float(lam), untestable=untestable)
    np.testing.assert_allclose(result["padj"], np.array(literal(ps, supports, bins, lam), float), rtol=1e-9)


def test_reference(shared, tested):
    wanted = pd.read_csv(shared / "reference/lister_wstorey.csv.gz")
    result = tested("lister").discfdr.adjust("wstorey", covariate=wanted["reads"])
    np.testing.assert_allclose(result["padj"], wanted["wstorey"], rtol=1e-8)
    assert result["reject"].sum() == 538
    assert tested("lister").discfdr.compare("wstorey")["discoveries"].item() == 516


@pytest.mark.filterwarnings("ignore:by='outcome' makes")
def test_its_rate_holds_exactly():
    rng, rows = np.random.default_rng(0), []

    def support():
        return [*np.sort(rng.choice([0.01, 0.02, 0.04, 0.066, 0.1, 0.13, 0.2, 0.3], 2, replace=False)), 1]

    for case in range(60):
        changed = [(s, rng.choice(s, p=[0.8, 0.1, 0.1])) for s in (support() for _ in range(case % 5))]
        nulls = [support() for _ in range(1 + case % 3)]
        bins = rng.choice(list("xyz"[: 2 + case % 2]), len(nulls) + len(changed))
        for k, (chance, family) in enumerate(outcomes(nulls, changed)):
            rows += [(case, 100 * case + k, chance, *row, own) for row, own in zip(family, bins, strict=True)]
    frame = pd.DataFrame(rows, columns=["case", "outcome", "chance", "p", "points", "is_null", "bin"])
    found = rates(frame.discfdr.attach("p", "points"), "wstorey", alpha=0.2, lam=0.2, covariate="bin")
    assert 0.1 < found[frame.groupby("case")["bin"].nunique() > 1].max() <= found.max() <= 0.2 + 1e-15


@pytest.fixture(scope="module")
def genes():
    counts, a, b = discfdr.simulate.replicates(2000), ["a1", "a2", "a3"], ["b1", "b2", "b3"]
    return counts.discfdr.negbinom(a, b).assign(reads=counts[a + b].sum(axis=1), half=np.arange(2000) % 2)


def padj(frame, **options):
    return frame.discfdr.adjust("wstorey", **options)["padj"]


@pytest.mark.parametrize(("n_rows", "n_bins"), [(599, 1), (600, 2), (1900, 6)])
def test_numbers_become_bins_of_equal_size(genes, n_rows, n_bins):
    some = genes.query("min_pvalue < 1")[: n_rows + 50].assign(reads=lambda x: x["reads"].mask(np.arange(len(x)) < 50))
    for column in ("reads", None):
        rows = some if column else some[50:]
        labels = ((rows[column or "min_pvalue"].rank(method="min") - 1) * n_bins // n_rows).astype("category")
        assert padj(rows, covariate=column).equals(padj(rows, covariate=labels.rename("bin")))
    assert padj(some[50:]).equals(some[50:].discfdr.adjust("dstorey")["padj"]) == (n_bins == 1)


@pytest.mark.parametrize("covariate", [None, "reads"])
def test_order_families_reports_and_dask_agree(genes, covariate):
    wanted = padj(genes, covariate=covariate)
    assert padj(genes.sample(frac=1, random_state=0), covariate=covariate).sort_index().equals(wanted)
    assert padj(genes, covariate=covariate and genes["reads"][::-1]).equals(wanted)
    by_half = padj(genes, covariate=covariate, by="half")
    assert by_half[::2].equals(padj(genes[::2], covariate=covariate))
    assert padj(dd.from_pandas(genes, 3), covariate=covariate, by="half").compute().equals(by_half)
    n = (wanted <= 0.05).sum()
    for frame in (genes, dd.from_pandas(genes, 3)):
        assert frame.discfdr.compare(covariate=covariate)["discoveries"]["wstorey"] == n
    ax = discfdr.pl.discoveries(genes, "wstorey", alphas=[0.05], covariate=covariate, ax=Figure().subplots())
    assert ax.lines[0].get_ydata()[0] == n
    guarantee = genes.discfdr.adjust("wstorey", covariate=covariate).discfdr.summary()["guarantee"].item()
    assert ("only nearly blind" in guarantee) == (covariate is None)


@pytest.mark.parametrize("is_logged", [False, True])
def test_the_tools_weigh_by_coverage(is_logged):
    cells = simulated(600, 900)
    both = cells[cells.obs["type"] != "z"].to_df()
    result = compared(logged(cells) if is_logged else cells, "x", "y", corr_method="wstorey")
    assert result["coverage"].tolist() == (both > 0 if is_logged else both).sum().tolist()
    assert result["padj"].equals(padj(result, covariate="coverage"))
    discfdr.tl.rank_genes_groups(cells, "type", corr_method="wstorey")
    long = discfdr.get.results(cells)
    assert long["padj"].equals(padj(long, covariate="coverage", by="group"))


def test_covariates_that_cannot_serve(genes):
    twice = genes.discfdr.fisher("a1", "b1", prefix="x_").discfdr.adjust(suffix="_old")
    for name in ("pvalue", "log2fc", "dispersion", "n_capped", "x_log10_pvalue", "padj_old", twice["log2fc"].abs()):
        with pytest.raises(ValueError, match="looks at the difference"):
            padj(twice, covariate=name)
    labels = pd.Series(np.arange(2000) % 101).astype(str)
    for covariate, message in (
        (genes["reads"][1:], "lacks the row 0"),
        (labels, "101 labels, past the limit of 100"),
        (np.arange(2000), "not a ndarray"),
        ("depth", "no column 'depth'"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            padj(genes, covariate=covariate)
    assert padj(genes, covariate=labels.replace("100", "0")).notna().all()
    with pytest.raises(ValueError, match="Only the method 'wstorey'"):
        genes.discfdr.adjust(covariate="reads")
    with pytest.raises(TypeError, match="On dask, covariate must name a column"):
        padj(dd.from_pandas(genes, 2), covariate=genes["reads"])
