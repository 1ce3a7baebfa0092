"""No adjustment misleads silently: rows without evidence, a π₀ that is too low, and designs that are too small."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import discfdr
from discfdr._fdr.methods import ESTIMATORS, PROCEDURES
from validation.studies import uneven_coverage


def fisher(a, b):
    return pd.DataFrame({"a": a, "b": b}).discfdr.fisher("a", "b", totals=(20, 20))


def test_rows_without_evidence_are_not_taken_along():
    with pytest.warns(discfdr.Pi0Warning, match="at most alpha=0.05.*'wstorey'"):
        result = fisher([9] * 5 + [0] * 95, 0).discfdr.pi0("bancroft").discfdr.adjust()
    assert result["reject"].tolist() == [True] * 5 + [False] * 95
    np.testing.assert_allclose(result["padj"], [0.01 * result["pvalue"][0]] * 5 + [1] * 95)
    assert result.discfdr.summary()["discoveries"][0] == 5


@pytest.mark.filterwarnings("ignore::discfdr.Pi0Warning")
@pytest.mark.parametrize("method", PROCEDURES)
def test_no_procedure_rejects_a_pvalue_of_one(method):
    result = fisher([20] * 97 + [1, 2, 0], [0] * 97 + [1, 2, 0]).discfdr.pi0().discfdr.adjust(method, alpha=0.3)
    assert result["reject"].tolist() == [True] * 97 + [False] * 3
    assert not (result["padj"][97:] <= 0.3).any()


def test_a_pvalue_of_one_keeps_a_padj_that_does_not_reject():
    assert fisher([9, 1], [0, 1]).discfdr.adjust(pi0=0.6)["padj"][1] == 0.6


@pytest.mark.parametrize("rate", [0.02, 0.12, 0.15, 0.5])
@pytest.mark.parametrize("method", ["bh", "bhh", "dbh"])
def test_no_estimator_rejects_noise_silently(method, rate):
    noise = pd.DataFrame({"a": np.random.default_rng(0).poisson(rate, 5000)})
    tested = noise.discfdr.poisson("a", rate=rate, alternative="greater")
    calls = [{"method": name} for name in ESTIMATORS if name != "zzd"] + [{"method": "zzd", "c": 1, "s": 0}]
    calls += [{"method": "pounds-cheng-2006", "variant": v} for v in ("one-sided", "one-sided-discrete", "null-mean")]
    for call in calls:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = tested.discfdr.pi0(**call).discfdr.adjust(method)["reject"].sum()
        assert found <= 3 or discfdr.Pi0Warning in [warning.category for warning in caught], call


@pytest.mark.parametrize("method", ["bhh", "dbh"])
def test_the_check_of_pi0_is_its_definition(method):
    verdicts = []
    for _, table in uneven_coverage.tested_design("binomial", 6).groupby("repetition"):
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = table.discfdr.pi0().discfdr.adjust(method)
        at_t, at_half = (
            np.array([s[s <= x * (1 + 1e-9)].max(initial=0) for s in result.discfdr.supports()])
            for x in (result.query("reject")["pvalue"].max(), 0.5)
        )
        v, assumed = at_t / (1 - at_half) * (result["pvalue"] > 0.5 + 1e-9), result["pi0"].iloc[0] * at_t.sum()
        verdicts.append(v.sum() - 2 * np.sqrt((v**2 * at_half).sum()) > 1.2 * assumed)
        pattern = f"that {assumed:.3g} of.*point to {v.sum():.3g}.*low coverage.*'wstorey'"
        assert [bool(re.search(pattern, str(warning.message))) for warning in caught] == [True] * int(verdicts[-1])
    assert set(verdicts) == {True, False}


def test_every_step_that_uses_pi0_warns_once_and_names_the_families():
    estimated = uneven_coverage.tested_design("Fisher", 3).discfdr.pi0(by="repetition").discfdr
    for step, first in ((estimated.adjust, "bhh"), (estimated.compare, None), (estimated.fdr_at, 0.01)):
        with pytest.warns(discfdr.Pi0Warning, match="rows of family 0 .* holds for family 1, family 2.$") as caught:
            step(first, by="repetition")
        assert len(caught) == 1


@pytest.mark.parametrize("name", ["hiv", "amnesia", "lister", "impc"])
def test_public_tables_pass_the_check(tested, name):
    assert tested(name).discfdr.pi0().discfdr.adjust()["reject"].any()


def test_only_the_estimate_itself_is_proven(sites):
    estimated = sites.discfdr.pi0(cap=False)
    others = sites.assign(a=sites["b"], b=0).discfdr.fisher("a", "b", totals=(30, 30))
    for changed in (estimated.assign(pi0=0.7), estimated.assign(pvalue=sites["min_pvalue"]), others.assign(pi0=0.7)):
        changed.attrs = estimated.attrs
        with warnings.catch_warnings(action="ignore", category=discfdr.DiscfdrWarning):
            assert changed.discfdr.adjust("bh").discfdr.summary()["guarantee"][0].startswith("not proven")
            assert changed.discfdr.compare("bh")["guarantee"].iloc[0].startswith("not proven")
    by_batch = sites.discfdr.pi0(cap=False, by="batch")
    halved = by_batch.assign(pi0=by_batch["pi0"].where(sites["batch"] == "x", 0.7)).discfdr.adjust("bh", by="batch")
    assert halved.discfdr.summary()["guarantee"].str.startswith("proven").to_dict() == {"x": True, "y": False}


def permuted(n_samples, n_rows, n_changed):
    values = np.random.default_rng(0).normal(20, 1, (n_rows, 2 * n_samples))
    values[:n_changed, :n_samples] += 50
    frame = pd.DataFrame(values).add_prefix("s")
    return frame.discfdr.wilcoxon(list(frame)[:n_samples], list(frame)[n_samples:])


@pytest.mark.parametrize("n_samples", [3, 4, 5])
@pytest.mark.parametrize(("method", "pi0"), [("bhh", "chen"), ("dstorey", None), ("bh", None), ("dby", None)])
@pytest.mark.filterwarnings("ignore:No p-value in the family is over")
@pytest.mark.filterwarnings("ignore:Most rows move one way")
def test_small_designs_say_how_many_rows_it_takes(n_samples, method, pi0):
    def found(n_changed):
        return permuted(n_samples, 1000, n_changed).discfdr.adjust(method, pi0=pi0)["reject"].sum()

    with pytest.warns(discfdr.SmallDesignWarning) as caught:
        assert found(50) == 0
    said = re.search(rf"'{method}' can reject only if about (\d+) of the 1,000", str(caught[0].message))
    with warnings.catch_warnings(action="ignore", category=discfdr.SmallDesignWarning):
        if said:
            assert found(round(0.8 * int(said[1]))) == 0 < found(round(1.1 * int(said[1])))
        else:
            assert "can reject no row" in str(caught[0].message)
            assert found(1000) == 0


@pytest.mark.parametrize("method", ["hsd", "dholm"])
def test_a_step_down_procedure_is_told_to_step_up(method):
    tested = permuted(6, 1000, 100)
    with pytest.warns(discfdr.SmallDesignWarning, match="can reject no row.*'wstorey' can, if about 42 of"):
        tested.discfdr.adjust(method)
    assert tested.discfdr.adjust("wstorey")["reject"][:100].all()


def test_a_large_design_without_discoveries_is_no_small_one():
    assert not permuted(9, 1000, 0).discfdr.pi0().discfdr.adjust()["reject"].any()


def test_pi0_of_one_is_never_too_low():
    """Conservative p-values crowd over ½, which is no sign of false discoveries."""
    tested = pd.DataFrame({"p": [1e-4] * 20 + [0.9] * 500}).discfdr.attach("p", None)
    assert tested.discfdr.pi0().discfdr.adjust()["reject"].sum() == 20
    with pytest.warns(discfdr.Pi0Warning):
        tested.discfdr.adjust(pi0=0.9)


@pytest.mark.parametrize("method", ["bh", "bhh", "wstorey"])
def test_a_table_that_was_filtered_by_its_results_warns(method):
    def adjust(largest, n_rows):
        pd.DataFrame({"p": np.linspace(1e-6, largest, n_rows)}).discfdr.attach("p", None).discfdr.adjust(method)

    with pytest.warns(discfdr.DiscfdrWarning, match="filtered by their results"):
        adjust(0.1, 100)
    adjust(0.11, 100)
    adjust(0.1, 99)


@pytest.mark.parametrize("step", ["adjust", "compare"])
def test_a_table_that_was_filtered_by_its_fold_changes_warns(step):
    counts = pd.DataFrame(np.random.default_rng(0).poisson(8, (3000, 2)), columns=["a", "b"])
    counts.loc[:20, "a"] += 40
    whole = counts.discfdr.binomial("a", "b")

    def run(rows):
        getattr(rows.discfdr, step)("dstorey")

    large = whole[whole["log2fc"].abs() >= 0.25]
    for filtered in (large, large[:100], whole.query("log2fc > 0.5")):
        with pytest.warns(discfdr.DiscfdrWarning, match="of the 3,000 tested rows.*Adjust the whole table"):
            run(filtered)
    for allowed in (large[:99], whole[whole["log2fc"].abs() >= 0.2], whole.query("a + b > 16")):
        run(allowed)
    run(large[["a", "b"]].discfdr.binomial("a", "b"))  # nothing tells it from a whole table


@pytest.mark.parametrize("name", ["hiv", "amnesia", "lister", "impc"])
@pytest.mark.parametrize("least", [1, 0.05, 0.001])
def test_public_tables_may_be_filtered_blindly(tested, name, least):
    assert tested(name).query(f"min_pvalue < {least}").discfdr.adjust()["reject"].any()


def test_one_of_several_studies_may_have_shifted_as_a_whole():
    counts = pd.DataFrame(np.random.default_rng(0).poisson([200, 100], (600, 2)), columns=["a", "b"])
    counts.loc[300:, "a"] //= 2
    shifted = counts.discfdr.fisher("a", "b", totals=(1e4, 1e4))[:300].assign(pvalue=0.5, support="uniform()")
    assert shifted["log2fc"].min() > 0.25
    assert not shifted.discfdr.adjust()["reject"].any()


def test_joining_tested_frames_keeps_the_users_attrs():
    frames = [pd.DataFrame({"a": [1] * n, "b": 5}) for n in (2, 3)]
    for frame in frames:
        frame.attrs = {"mine": 1}
    assert pd.concat([frame.discfdr.fisher("a", "b", totals=(9, 9)) for frame in frames]).attrs["mine"] == 1


def test_a_stored_result_that_is_filtered_by_fold_change_warns(tmp_path):
    counts = pd.DataFrame(np.random.default_rng(0).poisson(8, (3000, 2)), columns=["a", "b"])
    counts.loc[:20, "a"] += 40
    counts.discfdr.binomial("a", "b").discfdr.adjust().to_parquet(tmp_path / "result.parquet")
    with pytest.warns(discfdr.DiscfdrWarning, match="of the 3,000 tested rows"):
        pd.read_parquet(tmp_path / "result.parquet").query("log2fc > 0.5").discfdr.adjust()
