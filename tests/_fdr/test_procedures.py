import itertools
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

import discfdr
from tests import oracle
from tests.families import random_family

pytestmark = pytest.mark.filterwarnings("ignore::discfdr.SmallDesignWarning", "ignore::discfdr.Pi0Warning")
DETERMINISTIC = ["bh", "bhh", "dbh", "bl", "dbl", "hsu", "hsd", "ahsu", "ahsd", "dbr", "dby", "dstorey"]
DETERMINISTIC += ["dbonferroni", "dsidak", "dholm", "dhochberg", "dlr", "dgr", "dpb"]
ALL = [*DETERMINISTIC, "sarp", "by", "holm"]


@pytest.mark.parametrize("method", DETERMINISTIC)
@pytest.mark.parametrize("in_pieces", [False, True])
def test_procedures_equal_their_definitions(method, in_pieces, monkeypatch):
    if in_pieces:
        monkeypatch.setattr("discfdr._nulls.collection.BATCH_SIZE", 12)
        monkeypatch.setattr("discfdr._fdr.sweeps._MOST_STEPS_HELD", 9)
        monkeypatch.setattr("discfdr._fdr.sweeps._STEPS_PER_CALL", 4)
    for seed in range(24):
        frame, ps, supports = random_family(seed, ("two-sided", "greater")[seed % 2])
        alpha = Fraction(1, (20, 10, 4)[seed % 3])
        result, wanted = (
            frame.discfdr.adjust(method, alpha=float(alpha)),
            oracle.adjusted(method, ps, supports, alpha),
        )
        if method not in ("hsu", "ahsu"):
            np.testing.assert_allclose(result["padj"], np.array(wanted, float), rtol=1e-10)
            assert result["reject"].equals(result["padj"] <= float(alpha))
            wanted = [value <= alpha for value in wanted]
        assert result["reject"].tolist() == wanted


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [("dstorey", "lam", Fraction(k, 10)) for k in (3, 5, 9)]
    + [(method, "gamma", Fraction(k, 10)) for method in ("dlr", "dgr", "dpb") for k in (0, 2, 7)],
    ids=str,
)
def test_parameters_reach_the_definitions(method, name, value):
    for seed in range(30, 45):
        frame, ps, supports = random_family(seed)
        wanted = np.array(oracle.adjusted(method, ps, supports, **{name: value}), float)
        np.testing.assert_allclose(frame.discfdr.adjust(method, **{name: float(value)})["padj"], wanted, rtol=1e-10)


def test_gamma_times_the_rank_is_not_rounded_down():
    beside = pd.DataFrame({"p": [0] * 99 + [0.01, 0.9]}).discfdr.attach("p", None)
    assert beside.discfdr.adjust("dlr", gamma=0.29)["padj"][99] == pytest.approx(0.01 * 31 / 30)


def test_dpb_refuses_a_large_family():
    with pytest.raises(ValueError, match=r"at most 20,000 testable rows.*'dgr'"):
        pd.DataFrame({"p": np.linspace(0, 1, 20_001)}).discfdr.attach("p", None).discfdr.adjust("dpb")


@pytest.mark.parametrize("lam", [0.1, 0.5])
def test_dstorey_on_continuous_pvalues_is_storey_taylor_siegmund(lam):
    p = np.append(np.random.default_rng(0).beta(0.3, 2, 200), [0, 1, 0.5, 0.5])
    small, pi0 = p <= lam, (np.sum(p > lam) + 1) / ((1 - lam) * len(p))
    wanted = np.ones(len(p))
    wanted[small] = pi0 * len(p) / small.sum() * multipletests(p[small], method="fdr_bh")[1]
    result = pd.DataFrame({"p": p}).discfdr.attach("p", None).discfdr.adjust("dstorey", lam=lam)
    np.testing.assert_allclose(result["padj"], wanted, rtol=1e-12)


@pytest.mark.parametrize("method", ["bh", "bl"])
@pytest.mark.parametrize("midp", [False, True])
def test_tarone_and_midp(method, midp):
    for seed in range(12):
        frame, ps, supports = random_family(seed)
        if midp:
            ps = [(p + max((x for x in s if x < p), default=0)) / 2 for p, s in zip(ps, supports, strict=True)]
        k = next(k for k in itertools.count(1) if sum(s[0] <= Fraction(1, 20 * k) for s in supports) <= k)
        kept = [j for j, s in enumerate(supports) if s[0] <= Fraction(1, 20 * k)]
        wanted = np.ones(len(ps))
        wanted[kept] = oracle.adjusted(method, [ps[j] for j in kept], [supports[j] for j in kept])
        np.testing.assert_allclose(frame.discfdr.adjust(method, midp=midp, tarone=True)["padj"], wanted, rtol=1e-10)


def test_summary_gives_the_bound_for_midp():
    frame, _, supports = random_family(2)
    step = Fraction(1, 20 * len(frame))

    def chance(support, t):
        return max((s for s, below in zip(support, [0, *support], strict=False) if (s + below) / 2 <= t), default=0)

    bound = step * sum(max(chance(s, k * step) / (k * step) for k in range(1, len(frame) + 1)) for s in supports)
    assert f"FDR ≤ {float(bound):.4g} " in frame.discfdr.adjust("bh", midp=True).discfdr.summary()["guarantee"][0]


def test_table_2_of_heller_gur():
    printed = {
        ("bh", False): [0, 4, 23, 23, 70, 119, 135, 486, 617, 914],
        ("bh", True): [0, 2, 14, 14, 35, 64, 89, 333, 457, 834],
        ("dbh", False): [0, 1, 12, 12, 38, 62, 82, 351, 442, 846],
        ("bl", False): [0, 7, 54, 54, 115, 155, 155, 231, 231, 231],
        ("bl", True): [0, 4, 29, 29, 60, 89, 91, 182, 182, 182],
    }
    frame = discfdr.datasets.studies().discfdr.fisher(
        "treated_events", "control_events", failures=("treated_none", "control_none"), alternative="less"
    )
    for (method, midp), thousandths in printed.items():
        padj = frame.discfdr.adjust(method, **({"midp": True} if midp else {}))["padj"]
        assert (1000 * padj).round().tolist() == thousandths


@pytest.mark.parametrize("method", ALL)
def test_row_order_never_matters(sites, method):
    shuffled = sites.sample(frac=1, random_state=1).astype({"support": str})
    results = [frame.discfdr.pi0().discfdr.adjust(method)[["pi0", "padj", "reject"]] for frame in (sites, shuffled)]
    pd.testing.assert_frame_equal(results[1].loc[sites.index], results[0], check_exact=True)


@pytest.mark.parametrize("method", ALL)
def test_every_method_works_by_family_with_dropped_and_missing_rows(sites, method):
    holed = sites.assign(pvalue=sites["pvalue"].where(sites["n_a"] != 9))
    result = holed.discfdr.adjust(method, by="batch", untestable="drop", alpha=0.2)
    for _, rows in holed.dropna().query("min_pvalue < 1").groupby("batch"):
        pd.testing.assert_frame_equal(result.loc[rows.index], rows.discfdr.adjust(method, alpha=0.2))
    assert result["reject"].any()
    assert not result.query("min_pvalue == 1 or n_a == 9")["reject"].any()


def test_laws():
    for seed in range(30):
        frame, ps, _ = random_family(seed)
        padj = pd.DataFrame({m: frame.discfdr.adjust(m)["padj"] for m in DETERMINISTIC if "hsu" not in m})
        assert padj.eval("dbh <= bhh <= bh and dbl <= bl").all()
        assert (padj.groupby(pd.Series(ps)).nunique() == 1).all(axis=None)
        for method in ("bh", "bhh", "dbh"):
            assert frame.discfdr.adjust(method, pi0=1)["padj"].equals(padj[method])
            adaptive = frame.discfdr.adjust(method, pi0=0.25)["reject"]
            assert adaptive.equals(frame.discfdr.adjust(method, alpha=0.2)["reject"])


def test_continuous_pvalues_give_the_classical_procedures():
    p = np.append(np.random.default_rng(0).beta(0.3, 2, 200), [0, 1, 0.5, 0.5])
    frame = pd.DataFrame({"pvalue": p}).discfdr.attach("pvalue", None)
    for method in ("bh", "bhh", "dbh"):
        np.testing.assert_allclose(
            frame.discfdr.adjust(method)["padj"], multipletests(p, method="fdr_bh")[1], rtol=1e-12
        )
    for discrete, classical in (
        *(("dbl", "bl"), ("dby", "by"), ("dbonferroni", "bonferroni")),
        *(("dsidak", "sidak"), ("dholm", "holm"), ("dhochberg", "simes-hochberg")),
    ):
        np.testing.assert_allclose(
            frame.discfdr.adjust(discrete)["padj"], frame.discfdr.adjust(classical)["padj"], rtol=1e-10
        )
    assert (
        frame.discfdr.midp()["midp"].tolist() == frame.discfdr.randomized()["randomized_pvalue"].tolist() == p.tolist()
    )
    # With uniform nulls the critical values of HSU are linear, and those of AHSD are Gavrilov's.
    assert frame.discfdr.adjust("hsu")["reject"].tolist() == multipletests(p, 0.05 / 1.05, "fdr_bh")[0].tolist()
    assert frame.discfdr.adjust("ahsd")["reject"].equals(frame.discfdr.adjust("fdr_gbs")["reject"])


def test_continuous_and_discrete_rows_in_one_family():
    discrete, ps, supports = random_family(4)
    extra = [Fraction(k, 997) for k in (1, 5, 40, 700)]
    frame = pd.concat(
        [pd.DataFrame({"p": np.array(extra, float)}).discfdr.attach("p", None), discrete], ignore_index=True
    )
    for method in ("dbh", "dbl", "ahsd", "dbr", "dstorey", "dholm", "dhochberg", "dgr", "dpb"):
        wanted = oracle.adjusted(method, extra + ps, [[0, Fraction(1, 10), *extra, *ps]] * 4 + supports)
        np.testing.assert_allclose(frame.discfdr.adjust(method)["padj"], np.array(wanted, float), rtol=1e-10)


@pytest.mark.parametrize(
    "name",
    [
        "bonferroni",
        "sidak",
        "holm-sidak",
        "holm",
        "simes-hochberg",
        "hommel",
        "fdr_bh",
        "fdr_by",
        "fdr_tsbh",
        "fdr_tsbky",
    ],
)
def test_statsmodels_methods_by_name(sites, name):
    with np.errstate(divide="ignore"):
        reject, padj, *_ = multipletests(sites["pvalue"].to_numpy(), 0.1, name)
    result = sites.discfdr.adjust(name, alpha=0.1)
    np.testing.assert_allclose(result["padj"], padj, rtol=1e-10)
    assert result["reject"].tolist() == reject.tolist()


def test_randomized_pvalues_are_uniform_and_repeat():
    frame = pd.DataFrame({"a": np.random.default_rng(0).binomial(4, 0.3, 20_000)}).discfdr.binomial("a", n=4, p=0.3)
    drawn = frame.discfdr.midp().discfdr.randomized(seed=5)
    assert drawn.eval("2 * midp - pvalue - 1e-15 <= randomized_pvalue <= pvalue").all()
    assert np.abs(np.sort(drawn["randomized_pvalue"]) - np.linspace(0, 1, 20_000)).max() < 0.01
    assert drawn.discfdr.randomized(5).equals(drawn)
    assert not drawn.discfdr.randomized(6).equals(drawn)


def test_sarp_is_storeys_procedure_on_randomized_pvalues(sites):
    p = sites.discfdr.randomized(seed=3)["randomized_pvalue"]
    pi0, result = (1 + (p > 0.5).sum()) / 60, sites.discfdr.adjust("sarp", seed=3)
    np.testing.assert_allclose(result["padj"], pi0 * multipletests(p, method="fdr_bh")[1], rtol=1e-12)
    assert result.discfdr.summary()["pi0"][0] == pi0


def test_fdr_at_observed_pvalues_is_the_adjusted_pvalue(sites):
    estimated = sites.discfdr.pi0()
    for method, discrete in (("dbh", True), ("bh", False)):
        table = estimated.discfdr.fdr_at(sites["pvalue"], discrete=discrete)
        np.testing.assert_allclose(table["qvalue"], estimated.discfdr.adjust(method)["padj"], rtol=1e-10)
    assert estimated.discfdr.fdr_at([0.05, 0])["discoveries"].tolist() == [(sites["pvalue"] <= 0.05).sum(), 0]


def test_guarantees(sites):
    def guarantee(frame, method):
        text = frame.discfdr.adjust(method).discfdr.summary()["guarantee"][0]
        assert frame.discfdr.compare().loc[method, "guarantee"] == text
        return text

    assert guarantee(sites, "bhh") == "not proven; holds in simulations"
    assert guarantee(sites.discfdr.pi0(), "bhh").startswith("not proven; with π₀ it can fail")
    assert guarantee(sites.discfdr.pi0(), "dstorey").endswith("own, not peer-reviewed")
    for method, rate in (("dholm", "family-wise error rate"), ("dhochberg", "family-wise"), ("dpb", "passes gamma")):
        assert rate in sites.discfdr.adjust(method).discfdr.summary()["guarantee"][0]
        assert method not in sites.discfdr.compare().index
    assert guarantee(sites.discfdr.pi0(), "hsd") == "proven under independence"
    assert guarantee(sites.discfdr.pi0(cap=False), "bh") == "proven under independence"
    assert guarantee(sites, "sarp") == "not proven; the result is random"
    for unproven in (sites.discfdr.pi0(), sites.discfdr.pi0("chen-doerge", cap=False)):
        assert guarantee(unproven, "bh").startswith("not proven")
    with pytest.warns(UserWarning, match="estimated on other rows"):
        assert guarantee(sites.discfdr.pi0(cap=False)[:50], "bh").startswith("not proven")


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("hsd", {"pi0": 0.5}, "'hsd' cannot use a π₀"),
        ("sarp", {"pi0": "chen"}, "cannot use a π₀"),
        ("bh", {"pi0": 0}, r"pi0 must be a number in \(0, 1\]"),
        ("bh", {"pi0": "best"}, "Unknown π₀ method 'best'"),
        ("dbh", {"midp": True}, "'dbh' does not take the parameter 'midp'"),
        ("bh", {"midp": "yes"}, "True or False"),
        ("dstorey", {"pi0": 0.5}, "'dstorey' cannot use a π₀"),
        ("dstorey", {"lam": 0}, "lam must be"),
        ("dgr", {"gamma": 1}, "gamma must be"),
        ("dbr", {"lam": 1}, "lam must be"),
        ("sarp", {"seed": -1}, "seed must be"),
    ],
)
def test_bad_parameters(sites, method, options, message):
    with pytest.raises(ValueError, match=message):
        sites.discfdr.adjust(method, **options)
