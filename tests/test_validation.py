"""A seeded slice of the studies in validation/, and the rules of the command that writes their page."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from validation import __main__ as command
from validation import designs, inputs, measure, one_way, page, stress
from validation.studies import (
    bancroft_nettleton,
    chen_doerge,
    chen_doerge_heyse,
    dependence,
    doehler_meah,
    heller_gur,
    negbinom,
    regression,
    shrinkage,
    single_cell,
)
from validation.studies import stress as stress_study


def by_method(results, metric):
    return measure.means(results, metric, ["method"])


def test_errors_count_a_repetition_without_discoveries_as_zero():
    decided = pd.DataFrame(
        {
            "repetition": np.repeat([0, 1, 2], 4),
            "changed": [0, 0, 1, 1] * 2 + [0] * 4,
            "reject": [1, 1, 1] + [0] * 8 + [1],
        }
    ).astype({"changed": bool, "reject": bool})
    np.testing.assert_array_equal(measure.errors(decided), [[2 / 3, 0.5], [0, 0], [1, np.nan]])


@pytest.mark.slow
def test_heller_gur_table_6():
    results = heller_gur.run_setting("80 nulls", 300)
    power = heller_gur.beside_paper(results, "power")
    assert len(power) == 6
    assert (power["z"].abs() < 3).all()
    assert not measure.exceeds(by_method(results, "fdr")).any()


@pytest.mark.parametrize("setting", [("Poisson", "two-sided", 0.6), ("binomial", "less", 0.6)], ids=str)
@pytest.mark.slow
def test_chen_doerge_heyse_ranking(setting):
    results = chen_doerge_heyse.run_setting(setting, 40)
    power, bias = by_method(results, "power")["mean"], by_method(results, "bias")["mean"]
    assert not measure.exceeds(by_method(results, "fdr")).any()
    assert power[chen_doerge_heyse.PAPER_METHODS].idxmax() == "adaptive BHH"
    assert power["BH"] < power["adaptive BH"] < power["BHH"]
    assert 0 < bias["chen"] == bias.min()


@pytest.mark.slow
def test_strong_correlation_breaks_only_the_adaptive_procedure():
    results = dependence.run_equal((0.9, 100, 0.8), 600, ["BHH", "adaptive BHH"])
    assert measure.exceeds(by_method(results, "fdr")).to_dict() == {"BHH": False, "adaptive BHH": True}


def test_rescaling_lowers_the_bias_and_keeps_it_positive():
    results = doehler_meah.run_setting(0.5, 20)
    bias = measure.means(results, "bias", ["method", "rescale"])["mean"].unstack()
    assert bias.shape == (3, 4)
    assert (bias > 0).all(axis=None)
    assert (bias.drop(columns="none").max(axis=1) < bias["none"] / 2).all()


def test_chen_doerge_estimators_have_mean_one_when_all_nulls_are_true():
    results = measure.estimators(chen_doerge.tested_sites(pi0=1, repetitions=60), chen_doerge.ESTIMATORS)
    bias = by_method(results, "bias")
    assert (bias["mean"].abs() < 3 * bias["sem"]).all()


def test_chen_doerge_estimators_vary_as_in_table_2():
    tested = chen_doerge.tested_sites(pi0=0.9, small_effects=0.5, repetitions=60)
    cd_and_pc = measure.estimators(tested, chen_doerge.ESTIMATORS).groupby("method")["estimate"]
    assert 0.9 < cd_and_pc.mean()["CD"] < cd_and_pc.mean()["PC"] < 1
    three_errors = 3 / np.sqrt(2 * 59)  # of a standard deviation, relatively
    np.testing.assert_allclose(cd_and_pc.std(), chen_doerge.PAPER["binomial"][0.9, 0.5][2:], rtol=three_errors)


def test_estimated_fdr_covers_the_realised_one_on_sparse_blocks():
    results = bancroft_nettleton.run(0.3)
    excess = measure.means(results.assign(excess=results["fdr"] - results["estimated"]), "excess", ["cutoff"])
    assert not measure.exceeds(excess, 0).any()
    assert results["fdr"].mean() > results["estimated"].mean() / 2


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.slow
def test_negbinom_meets_its_aim(paired):
    results = negbinom.ours(negbinom.simulated((paired, 6, 0.6), 4)).mean()
    assert results["fdr"] < negbinom.AIM
    assert results["power"] > 0.7


@pytest.mark.usefixtures("shared")
@pytest.mark.parametrize("test", ["fisher", "wilcoxon"])
@pytest.mark.slow
def test_random_groups_of_cells_rarely_have_markers(test):
    results = pd.concat(single_cell.run_random(single_cell.read_cells(), test, 50, 20))
    assert len(results) == 20
    assert (results["discoveries"] > 0).sum() <= 5  # at a rate of 0.05, more has a chance under 0.001


@pytest.mark.parametrize("test", stress.TESTS)
@pytest.mark.slow
def test_a_slice_of_the_stress_study(test):
    fixed = {"rows": 300, "changes": stress.BOTH_WAYS, "dispersions": stress.EQUAL, "outliers": True}
    runs = stress.run_test(test, range(80 if test == "regression" else 40), **fixed)  # its designs add noise
    silent = runs[runs["caught"] == ""]
    assert silent["true"].sum() > 0
    assert not measure.exceeds(measure.means(silent, "fdr", ["test"]), stress_study.AIM).any()
    assert silent["false"].sum() < 0.1 * silent["true"].sum() + 3


@pytest.mark.parametrize("test", stress.TESTS)
def test_each_test_is_judged_by_its_own_null(test):
    rng = np.random.default_rng(0)
    drawn = [stress.Conditions.draw(test, rng) for _ in range(100)]
    assert any(x.changes == stress.ONE_WAY for x in drawn) == (not test.startswith("cells"))
    assert any(x.dispersions != stress.EQUAL for x in drawn) == test.startswith(("negbinom", "betabinom", "regression"))


def test_only_regression_meets_designs():
    rng = np.random.default_rng(0)
    for test in stress.TESTS:
        met = {stress.Conditions.draw(test, rng).design for _ in range(100)}
        wanted = {"regression": stress.DESIGNS, "regression, subjects": stress.DESIGNS_OF_SUBJECTS}
        assert met == set(wanted.get(test, [stress.PLAIN]))


def test_a_covariate_has_the_stated_correlation():
    in_a = np.arange(7) < 3
    values = designs.covariate(in_a, 0.6, np.random.default_rng(0))
    np.testing.assert_allclose([np.corrcoef(in_a, values)[0, 1], values.std()], [0.6, 1])


def test_the_design_matrix_marks_every_tested_column():
    samples = pd.DataFrame({"condition": list("aabbcc"), "age": range(6)})
    matrix = inputs.design_matrix(samples, "~ condition + age", "condition")
    assert list(matrix) == ["other.0", "tested.1", "tested.2", "other.3"]


@pytest.mark.parametrize("peer", ["voom", "ql"])
@pytest.mark.slow
def test_a_peer_gives_the_same_from_labels_and_from_a_design_matrix(peer):
    if inputs.missing({"edgeR"}):
        pytest.skip("needs edgeR")
    experiment = designs.simulated(designs.two_sides(3, 3), np.random.default_rng(0), rows=200)
    (from_labels,), _ = inputs.run_peer(peer, [inputs.labelled(experiment.counts, *experiment.design.sides)])
    np.testing.assert_allclose(designs.peer_pvalues(peer, [experiment])[0], from_labels)


def test_regression_has_honest_intervals_and_thresholds():
    results = regression.effect_sizes(designs.two_sides(5, 5), 3).mean()
    assert regression.COVERAGE[0] <= results["coverage"] <= regression.COVERAGE[1]
    assert results["disagreements"] == 0
    assert results["fdr"] <= regression.AIM < results["filter_fdr"]


@pytest.mark.usefixtures("shared")
@pytest.mark.slow
def test_shrunken_fold_changes_have_at_most_the_error_of_pydeseq2():
    errors = shrinkage.run(0.1).groupby(["table", "method"])["error"].mean().unstack()
    assert errors.idxmin(axis=1).tolist() == [shrinkage.OURS] * 3


def test_the_peer_gets_only_runs_with_changes():
    ordinary = {"rows": 300, "n_a": 100, "n_b": 100, "depth": "equal", "matrix": "counts"}
    runs = stress.run_test("cells, fisher", range(6), with_peer=True, **ordinary)
    has_changes = runs["changes"] != stress.NO_CHANGES
    assert 0 < has_changes.sum() < len(runs)
    assert (runs["peer_power"] > 0).equals(has_changes)


@pytest.mark.parametrize(
    ("peer_power", "peer_fdr", "behind"), [(0.8, 0.04, True), (0.8, 0.2, False), (0.52, 0.04, False)]
)
def test_only_a_clear_loss_to_a_valid_peer_counts(peer_power, peer_fdr, behind):
    runs = pd.DataFrame({"power": [0.49, 0.51] * 5, "peer_power": peer_power, "peer_fdr": peer_fdr})
    runs = runs.assign(
        test="negbinom", level="blocks", changes=stress.BOTH_WAYS, dispersions=stress.EQUAL, dominant=False
    )
    assert stress_study.beside_peer(runs)["behind"].item() == behind


@pytest.mark.usefixtures("shared")
def test_the_yeast_cases_differ_only_in_their_changes():
    many, few = (list(one_way.CASES[name](2))[-1].table for name in (one_way.YEAST, one_way.YEAST_FEW))
    assert (many["changed"].mean(), few["changed"].mean()) == (0.45, 0.1)
    pd.testing.assert_frame_equal(many[~many["changed"]], few[~many["changed"]])


def test_estimate_has_its_standard_error():
    assert page.estimate(0.9072, 0.0022) == "0.907 ± 0.002"
    assert page.estimate(-0.0349, 0.0062, 4) == "−0.0349 ± 0.0062"


@pytest.fixture
def written(monkeypatch, tmp_path):
    """The path of the page, for a command whose only study is a short run on sparse blocks."""
    results = bancroft_nettleton.run(0.02)
    monkeypatch.setattr(bancroft_nettleton, "run", lambda fraction: results.assign(fdr=0.0))
    monkeypatch.setattr(command, "STUDIES", {"blocks": bancroft_nettleton})
    monkeypatch.setattr(command, "DOCS", tmp_path)
    return tmp_path / "papers.md"


@pytest.mark.parametrize("partial", [["blocks"], ["--fraction", "0.5"]], ids=str)
def test_only_a_full_run_writes_the_page(written, capsys, partial):
    command.main(partial)
    assert not written.exists()
    command.main([])
    assert "| 0.05 |" in written.read_text(encoding="utf-8")
    assert capsys.readouterr().out.strip() == written.read_text(encoding="utf-8").strip()


def test_the_first_page_has_the_findings_and_those_behind_it_the_studies():
    sections = {
        study: page.Section(name, [f"found in {name}."], [f"table of {name}."])
        for name, study in command.STUDIES.items()
    }
    pages = command._pages(sections)
    for name, study in command.STUDIES.items():
        (described,) = [file for file, text in pages.items() if f"table of {name}." in text]
        (summed_up,) = [file for file, text in pages.items() if f"found in {name}." in text]
        if study in command.BESIDE_PAPERS:
            assert described == summed_up == "papers.md"
        else:
            assert summed_up == "validation.md"
            assert f"]({described})" in pages[summed_up]


@pytest.mark.slow
def test_studies_give_the_same_page_side_by_side():
    def printed(jobs):
        studies = ["heller_gur", "bancroft_nettleton", "--fraction", "0.01", "--jobs", jobs]
        root = command.DOCS.parent
        return subprocess.run([sys.executable, "-m", "validation", *studies], cwd=root, capture_output=True).stdout

    assert b"Bancroft" in (in_turn := printed("1"))
    assert printed("2") == in_turn


def test_every_study_can_be_sent_to_another_process():
    runs = [run for name in command.STUDIES for run in command._runs(name).values()]
    assert len(pickle.loads(pickle.dumps(runs))) > len(command.STUDIES)


def test_the_parts_of_a_study_are_cached_apart_and_reported_together(written, monkeypatch, tmp_path):
    results, reported = bancroft_nettleton.run(1), []
    parts = {"first": lambda fraction: results[:1], "rest": lambda fraction: results[1:]}
    monkeypatch.setattr(bancroft_nettleton, "PARTS", parts, raising=False)

    def report(rows, claim):
        reported.append(len(rows))
        return page.Section("Blocks", [], [])

    monkeypatch.setattr(bancroft_nettleton, "report", report)
    command.main(["blocks.first", "--cache", str(tmp_path)])
    assert [path.name for path in tmp_path.iterdir()] == ["blocks.first-1.pickle"]
    command.main(["blocks", "--cache", str(tmp_path), "--jobs", "1"])
    assert reported == [1, len(results)]


def test_a_false_statement_stops_the_page(written, monkeypatch):
    results = bancroft_nettleton.run(1)
    monkeypatch.setattr(bancroft_nettleton, "run", lambda fraction: results.assign(fdr=1.0))
    with pytest.raises(SystemExit, match="at least the realised FDR"):
        command.main([])
    assert not written.exists()


def test_missing_inputs_stop_the_command_before_any_study(monkeypatch, tmp_path):
    monkeypatch.delenv("DISCFDR_SHARED", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SystemExit, match=r"(?s)no page is written.*DISCFDR_SHARED.*Rscript"):
        command.main([])


def test_the_package_that_limma_calls_is_asked_for_before_the_study(monkeypatch):
    monkeypatch.setattr(inputs, "r_version", {"edgeR": "4.0.0"}.get)
    with pytest.raises(SystemExit, match="apt install r-cran-statmod"):
        command.main(["abundance"])


@pytest.mark.parametrize(("argv", "message"), [(["heller"], "study 'heller'"), (["--fraction", "10"], "not 10")])
def test_bad_command_line(capsys, argv, message):
    with pytest.raises(SystemExit):
        command.main(argv)
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_capping_hides_little_of_the_scatter_of_pairs():
    def fdr(outliers):
        tested = (x.table.discfdr.negbinom(x.a, x.b, blocks=x.blocks, outliers=outliers) for x in cases)
        return sum(measure.score(measure.default_chain(x), x["changed"])["fdr"] for x in tested) / len(cases)

    cases = negbinom.simulated((True, 6, 1.0), 4)
    assert fdr("cap") <= fdr("keep") + 0.005
