"""The baseline is one that the whole table supports, and a table that cannot give one says so."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import discfdr
from discfdr._models import bands, baseline, diagnostics
from tests.warned import warns_if
from validation import designs, measure, real_comparisons, traps
from validation.studies.traps import SHIFT_ROUNDING, UNCHECKED_SHIFTS

pytestmark = pytest.mark.filterwarnings("ignore::discfdr.SmallDesignWarning")
TESTS = ["regression", "negbinom"]
MOVE_TOGETHER = "The best-expressed rows move together"


def sparse_table(fold, share=0.1, layout=traps.FOUR_AGAINST_FOUR, rows=3000):
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.gamma(50, rng.lognormal(0.3, 2, (rows, 1)) / 50, (rows, 8)))
    return traps.changed_by(fold, traps.best_expressed(counts, share), counts, rng, layout)


def assert_is_not_inverted(tested, experiment, log2fc):
    score = measure.score(measure.bh(tested["pvalue"]), experiment.changed)
    assert score["fdr"] < 0.08
    assert score["power"] > 0.5
    assert tested["log2fc"][experiment.changed].median() == pytest.approx(log2fc, rel=0.15)


@pytest.mark.parametrize("test", TESTS)
def test_halved_top_genes_of_real_cells_are_the_discoveries(shared, test):
    rng = np.random.default_rng(0)
    counts = traps.sums_of_t_cells(rng, cells=(100, 100))
    experiment = traps.changed_by(0.5, traps.best_expressed(counts, 0.1), counts, rng)
    with pytest.warns(discfdr.DepthWarning, match=r"changed 0\.5\d-fold, or all other rows changed [12].*control"):
        assert_is_not_inverted(getattr(experiment, test)(), experiment, -1)


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("layout", [traps.FOUR_AGAINST_FOUR, traps.with_batches])
@pytest.mark.parametrize("fold", [0.5, 2])
def test_the_top_genes_do_not_set_the_baseline(test, layout, fold):
    experiment = sparse_table(fold, layout=layout)
    with pytest.warns(discfdr.DepthWarning, match=MOVE_TOGETHER):
        assert_is_not_inverted(getattr(experiment, test)(), experiment, np.log2(fold))


def test_nor_do_they_for_a_trait_or_for_one_of_three_levels():
    experiment = sparse_table(1 / 3, layout=traps.with_trait)
    with pytest.warns(discfdr.DepthWarning, match=MOVE_TOGETHER):
        assert_is_not_inverted(experiment.regression(), experiment, -np.log2(3))
    samples = designs.sheet(level=list("aaabbccc"))
    experiment = sparse_table(1 / 3, layout=lambda _: designs.Design.additive(samples, np.arange(8) > 4))
    with pytest.warns(discfdr.DepthWarning, match=MOVE_TOGETHER):
        score = measure.score(measure.bh(experiment.regression()["pvalue"]), experiment.changed)
    assert score["fdr"] < 0.08 < 0.7 < score["power"]


def test_compare_conditions_names_the_type():
    experiment = sparse_table(0.5)
    adata = traps.as_summed_cells(experiment)
    with pytest.warns(discfdr.DepthWarning, match=f"In 'T': {MOVE_TOGETHER}"):
        discfdr.tl.compare_conditions(adata, "treated", "yes", "no", sample_key="sample", by="type")
    tested = discfdr.get.results(adata, "discfdr_conditions").set_index("names").loc[adata.var_names]
    assert_is_not_inverted(tested, experiment, -1)


@pytest.mark.parametrize("test", TESTS)
def test_true_factors_get_no_warning_and_inverted_ones_do(test):
    experiment = sparse_table(0.5)
    getattr(experiment, test)(size_factors=experiment.counts[~experiment.changed].sum())
    with pytest.warns(discfdr.DepthWarning, match="Most rows move one way"):
        getattr(experiment, test)(size_factors=experiment.counts[experiment.changed].sum())


@pytest.mark.parametrize("test", TESTS)
def test_the_order_of_the_rows_does_not_matter(test):
    experiment = sparse_table(0.5, share=0.15, rows=1000)
    with pytest.warns(discfdr.DepthWarning, match=MOVE_TOGETHER):
        forward, backward = (getattr(experiment._replace(counts=experiment.counts[::k]), test)() for k in (1, -1))
    assert forward["shift"][0] == pytest.approx(backward["shift"][0], abs=1e-9)


@pytest.mark.slow
def test_real_comparisons_keep_their_shift(shared):
    for name, experiment in real_comparisons.each():
        if len(experiment.counts) < 2000:
            shifts = [getattr(experiment, test)()["shift"][0] for test in TESTS]
            assert shifts == pytest.approx(UNCHECKED_SHIFTS[name], abs=SHIFT_ROUNDING)


def test_an_average_effect_is_a_poisson_fit_and_has_its_error():
    rng, block = np.random.default_rng(0), np.arange(12) % 3
    columns, log_depths = rng.normal(size=(12, 2)), rng.normal(size=12)
    design = bands.PoissonDesign(columns, block, log_depths, np.eye(1))
    shares = np.exp(log_depths + columns @ [0.2, -0.4])
    counts = rng.multinomial(2, shares / shares.sum(), 40_000)

    found = bands.averages(counts, np.kron(np.eye(200), np.ones(200)), design)
    row = counts[:200].sum(axis=0) / 2 + np.exp(log_depths) / np.exp(log_depths).sum()
    fit = sm.GLM(row, np.column_stack([np.eye(3)[block], columns]), sm.families.Poisson(), offset=log_depths).fit()
    assert found.effects[0, 0] == pytest.approx(fit.params[-1], abs=1e-6)
    assert found.effects.mean() == pytest.approx(-0.4, abs=0.015)
    assert found.errors.mean() == pytest.approx(found.effects.std(), rel=0.15)


def test_tied_rows_share_their_bands():
    wanted = [[0, 2 / 3, 2 / 3, 0, 2 / 3, 0], [0, 1 / 3, 1 / 3, 1, 1 / 3, 0], [1, 0, 0, 0, 0, 1]]
    np.testing.assert_allclose(bands.membership(np.array([9, 1, 1, 4, 1, 7]), 3), wanted)


def shift_of(effects, n_voters, error=0.05, reads=10**5, scatter=0.0):
    """Two samples, whose rows have these effects and ever fewer reads. The first rows vote."""
    effects = effects + scatter * np.resize([1, -1], len(effects))
    shares = 1 / (1 + np.exp(-np.outer(effects, [1, -1])))
    counts = np.rint(shares * (reads - 10 * np.arange(len(effects)))[:, None]).astype(int)
    design = bands.PoissonDesign(np.array([[1.0], [0.0]]), np.zeros(2, int), np.zeros(2), np.eye(1))
    voters = baseline.Voters(np.arange(n_voters), effects[:n_voters], np.full(n_voters, error))
    return baseline.shifts(counts, design, [voters], "centred")[0]


@pytest.mark.parametrize(
    ("n_moved", "gap", "gives_way"), [(60, 0.14, False), (60, 0.16, True), (100, 0.24, False), (100, 0.26, True)]
)
def test_the_mode_gives_way_to_agreeing_voters_or_else_to_the_average(n_moved, gap, gives_way):
    with warns_if(gives_way, MOVE_TOGETHER):
        found = shift_of(gap * (np.arange(900) < n_moved), n_voters=100, error=0.03)
    assert found == pytest.approx(0 if gives_way else gap, abs=1e-3)


@pytest.mark.parametrize(("n_rows", "scatter", "gives_way"), [(89, 0, False), (90, 0, True), (90, 3, False)])
def test_a_small_or_noisy_table_does_not_overrule_the_voters(n_rows, scatter, gives_way):
    is_voter = np.arange(n_rows) < 20
    with warns_if(gives_way, MOVE_TOGETHER):
        shift_of(0.5 * is_voter, n_voters=20, scatter=scatter * ~is_voter)


@pytest.mark.parametrize(("fold", "warns"), [(3.9, False), (4.1, True), (1 / 4.1, True)])
def test_a_very_large_shift_warns(fold, warns):
    with warns_if(warns, "It is taken for no change"):
        assert shift_of(np.full(100, np.log(fold)), n_voters=100) == pytest.approx(np.log(fold))


@pytest.mark.parametrize(("n_zeros", "is_shifted"), [(19, True), (21, False)])
def test_a_very_large_shift_among_zeros_is_not_applied(n_zeros, is_shifted):
    counts = np.column_stack([np.where(np.arange(100) < n_zeros, 0, 10), np.full(100, 50)])
    design = bands.PoissonDesign(np.array([[1.0], [0.0]]), np.zeros(2, int), np.zeros(2), np.eye(1))
    voters = baseline.Voters(np.arange(100), np.full(100, np.log(0.2)), np.full(100, 0.1))
    with warns_if(not is_shifted, "comes from zeros"):
        assert baseline.shifts(counts, design, [voters], "centred") == pytest.approx(np.log(0.2) * is_shifted)


@pytest.mark.parametrize("test", TESTS)
def test_a_bottleneck_warns_and_leaves_the_fold_changes_sane(test, recwarn):
    experiment = traps.bottleneck(0.5, np.random.default_rng(0))
    tested, messages = getattr(experiment, test)(), " ".join(str(x.message) for x in recwarn)
    assert tested["log2fc"][experiment.changed].median() == pytest.approx(np.log2(traps.FITNESS), abs=0.6)
    assert "bottleneck" in messages
    assert "Use the regression test" not in messages


@pytest.mark.parametrize(
    ("n_rows", "n_zeros", "reads", "warns"),
    [(200, 21, 10, True), (200, 19, 10, False), (199, 100, 10, False), (200, 100, 9, False)],
)
def test_zeros_count_where_reads_were_expected(n_rows, n_zeros, reads, warns):
    first = np.where(np.arange(n_rows) < n_zeros, 0, 5)
    counts = np.column_stack([first, reads - first, np.zeros(n_rows, int)])
    with warns_if(warns, "bottleneck"):
        diagnostics.check_dropout(counts, np.ones(3), np.array([0, 1, -1]))


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize(("n_cells", "warns"), [((10, 300), True), ((300, 10), True), ((10, 10), False)])
def test_sums_of_few_cells_against_sums_of_many_warn(test, n_cells, warns):
    with warns_if(warns, "as sums of few cells do"):
        getattr(traps.depleted_type(n_cells, np.random.default_rng(0)), test)()


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("layout", [designs.two_sides(5, 5), designs.pairs(5)])
def test_fewer_reads_alone_do_not(test, layout):
    getattr(designs.simulated(layout, np.random.default_rng(0), reads=np.repeat([5, 100], 5)), test)()


@pytest.mark.parametrize(
    ("n_rows", "depth_ratio", "variance_ratio", "warns"),
    [(500, 3.1, 1.55, True), (500, 2.9, 9, False), (500, 9, 1.45, False), (10, 9, 2.9, False), (10, 9, 3.1, True)],
)
def test_a_shallow_group_must_clearly_vary_more(n_rows, depth_ratio, variance_ratio, warns):
    """Ten rows leave each group 30 degrees of freedom, and three standard errors are then a factor of 2.99."""
    residuals = np.tile(np.repeat([np.sqrt(variance_ratio) / 2, 0.5], 4), (n_rows, 1))
    depths, group = np.repeat([1, depth_ratio], 4), np.repeat([1, 0], 4)
    with warns_if(warns, "as sums of few cells do"):
        diagnostics.check_shallow_group(residuals, np.full(residuals.shape, 0.75), depths, group)


def test_a_noisy_third_level_costs_little_power():
    experiment = traps.noisy_third_level(0.5, np.random.default_rng(0))
    samples = pd.DataFrame({"level": np.repeat(["A", "B", "C"], [3, 3, 6])}, experiment.counts.columns)
    tested = experiment.counts.discfdr.regression(samples, "~ level", ("level", "B", "A"))
    score = measure.score(measure.bh(tested["pvalue"]), experiment.changed)
    assert score["power"] > 0.9
    assert (tested["pvalue"][~experiment.changed] < 0.05).mean() < 0.07
