"""The model of `regression`, against integration, least squares and its own definitions."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate, optimize, special, stats

import discfdr
from discfdr._design.design import Term
from discfdr._design.model import Model
from discfdr._models.regression import fit, solver, tails
from discfdr._models.regression.columns import of_contrast
from discfdr._models.regression.lognormal import PoissonLognormal
from tests.warned import warns_if

pytestmark = pytest.mark.filterwarnings("ignore::discfdr.SmallDesignWarning")
DRUG, RESULTS = ("drug", "yes", "no"), ["log10_pvalue", "log2fc", "log2fc_low", "log2fc_high", "dispersion"]


def sheet(n_a=6, n_b=6):
    rng, n = np.random.default_rng(0), n_a + n_b
    columns = {
        "drug": ["yes"] * n_a + ["no"] * n_b,
        "age": rng.normal(50, 10, n) + 8 * (np.arange(n) < n_a),
        "site": np.array(list("xyz"))[np.arange(n) % 3],
        "sex": np.arange(n) % 2 == 0,
        "pair": [f"p{k % n_a}" for k in range(n)],
    }
    return pd.DataFrame(columns, [f"s{k}" for k in range(n)])


def genes(samples, log2fc, mean=100, v=0.1, seed=0):
    rng, log2fc = np.random.default_rng(seed), np.asarray(log2fc)
    eta = rng.normal(np.log(mean), 1, (len(log2fc), 1)) + np.outer(log2fc * np.log(2), samples["drug"] == "yes")
    eta += np.outer(rng.normal(0, 0.02, len(log2fc)), samples["age"] - 50)
    return pd.DataFrame(rng.poisson(np.exp(eta + rng.normal(0, np.sqrt(v), eta.shape))), columns=samples.index)


def changes(n_rows):
    return np.resize([2, -2, *[0] * 8], n_rows)


def columns_of(x, log_depths=None):
    model = Model.of(list(range(len(x))), Term("x", x[:, -1:]), [Term("z", x[:, :-1])])
    depths = np.zeros(len(x)) if log_depths is None else log_depths
    return model, of_contrast(model, depths)


def our_likelihood(y, eta, v):
    """With the terms in y alone, which the kernels leave out."""
    likelihood, scores = PoissonLognormal(*np.array([[y], [np.log(max(y, 1))], [0], [0]], float)), np.zeros(1)
    value = likelihood.evaluate(np.array([eta]), v, scores, np.zeros(1))
    return value + y * np.log(max(y, 1)) - y - special.gammaln(y + 1), scores[0]


def laplace(y, eta, v):
    rate = special.wrightomega(np.log(v) + eta + v * y).real / v
    return y * np.log(rate) - rate - (np.log(rate) - eta) ** 2 / (2 * v) - np.log1p(v * rate) / 2


@pytest.mark.parametrize("y", [0, 1, 4, 30, 2000])
@pytest.mark.parametrize("v", [1e-4, 0.1, 1])
@pytest.mark.parametrize("deviations", [-3, 0, 2])
def test_the_likelihood_is_that_of_numerical_integration(y, v, deviations):
    """The error of Laplace's method is in proportion to v."""
    eta = np.log(y + 0.5) + deviations * np.sqrt(v + 1 / (y + 4))
    z = np.linspace(-12, 12, 200_001)
    wanted = integrate.trapezoid(stats.poisson.pmf(y, np.exp(eta + z * np.sqrt(v))) * stats.norm.pdf(z), z)
    value, score = our_likelihood(y, eta, v)
    assert value == pytest.approx(np.log(wanted), abs=v / 50)
    assert value == pytest.approx(laplace(y, eta, v) - special.gammaln(y + 1), abs=1e-8)
    assert score == pytest.approx((laplace(y, eta + 1e-5, v) - laplace(y, eta - 1e-5, v)) / 2e-5, abs=1e-5)


@pytest.mark.parametrize("y", [[0, 3, 1, 0, 9, 4, 7, 30], [0, 0, 0, 0, 5, 2, 8, 1], [90, 200, 150, 60, 30, 80, 20, 55]])
def test_the_pvalue_and_the_interval_are_their_definitions(y):
    rng, y, v = np.random.default_rng(0), np.array(y, float), np.array([0.1, 0.2, 0.5, 1.0])
    x, log_depths = np.column_stack([rng.normal(size=8), np.arange(8) >= 4]), rng.normal(0, 0.3, 8)
    model, columns = columns_of(x, log_depths)
    out = np.zeros((1, len(tails.RESULTS)))
    tails.test_rows(y[None], v[None], columns, 0.4, solver.Workspace.allocate(columns, PoissonLognormal), out)

    def upper_tail(truth):
        offsets = log_depths + truth * model.tested[:, 0]
        padded, design = y + special.softmax(offsets), sm.add_constant(x)

        def best(design, variance):
            return optimize.minimize(lambda b: -laplace(padded, offsets + design @ b, variance).sum(), 0 * design[0])

        fits = [(best(design, own), best(design[:, :2], own)) for own in v]
        logs, nodes = np.log([2 * (null.fun - full.fun) for full, null in fits]), np.arange(-3, 7)
        at_nodes = np.interp(nodes, [-4, -2, 0, 2, 4, 6], [2 * logs[0] - logs[1], *logs, 2 * logs[3] - logs[2]])
        roots = np.sign(fits[1][0].x[-1]) * np.exp(at_nodes / 2)
        return np.average(stats.norm.sf(roots), weights=stats.norm.pdf(nodes))

    assert np.exp(out[0, tails.ABOVE_HIGHER]) == pytest.approx(upper_tail(0.4), rel=1e-3)
    assert np.exp(out[0, tails.ABOVE_LOWER]) == pytest.approx(upper_tail(-0.4), rel=1e-3)
    assert upper_tail(out[0, tails.LOW]) == pytest.approx(0.025, abs=1e-4)
    if y[:4].any():
        assert upper_tail(out[0, tails.HIGH]) == pytest.approx(0.975, abs=1e-4)
    else:
        assert out[0, tails.HIGH] == np.inf


@pytest.mark.parametrize(
    ("design", "contrast"), [("~ age + site + drug", DRUG), ("~ pair + drug", DRUG), ("~ drug + age", "age")]
)
@pytest.mark.filterwarnings("ignore:Most rows move one way")
def test_large_counts_give_least_squares_on_logarithms(design, contrast):
    samples = sheet()
    counts = genes(samples, changes(100), mean=1e9)
    tested = counts.discfdr.regression(samples, design, contrast, size_factors=dict.fromkeys(counts, 1))
    for row in range(10):
        fit = sm.OLS.from_formula("y" + design, samples.assign(y=np.log2(counts.loc[row]))).fit()
        assert tested["log2fc"][row] == pytest.approx(
            fit.params["age" if contrast == "age" else "drug[T.yes]"], abs=1e-5
        )


@pytest.mark.parametrize(("contrast", "n_tested"), [("site", 2), ("pair", 5), ("drug", 1)])
def test_large_counts_give_the_f_test_where_the_prior_has_no_say(contrast, n_tested):
    samples = (
        sheet(6, 54)
        .assign(site=np.arange(60) // 6 % 3, drug=["yes", "no", "no", "yes", "no"] * 12)
        .astype({"site": str})
    )
    counts = genes(samples, np.zeros(100), mean=1e9, v=np.geomspace(0.003, 3, 100)[:, None])
    design = "~ age + site + pair + drug"
    tested = counts.discfdr.regression(samples, design, contrast, size_factors=dict.fromkeys(counts, 1))
    for row in range(30, 70, 4):
        fit = sm.OLS.from_formula("y" + design, samples.assign(y=np.log(counts.loc[row]))).fit()
        wanted = sm.stats.anova_lm(fit, typ=2).loc[contrast]
        assert wanted["df"] == n_tested
        assert tested["log10_pvalue"][row] == pytest.approx(np.log10(wanted["PR(>F)"]), rel=0.1, abs=0.01)


@pytest.mark.parametrize(
    ("design", "contrast"),
    [
        ("~ age + site + drug", DRUG),
        ("~ age + drug + site", "site"),
        ("~ age + drug + site", ("site", "x", "y")),
        ("~ pair + drug", DRUG),
        ("~ sex * drug + age", "drug:sex"),
        ("~ age * drug", "age:drug"),
    ],
)
def test_order_and_units_change_nothing(design, contrast):
    samples = sheet(6, 12)
    counts = genes(samples, changes(300), mean=10)
    options = {"size_factors": counts.sum()} if "*" in design else {}
    wanted = counts.discfdr.regression(samples, design, contrast, **options)
    other = samples.sample(frac=1, random_state=0).assign(age=lambda x: 3e9 + 1e6 * x["age"])
    for key in ("site", "pair"):
        other[key] = pd.Categorical(other[key], sorted(set(other[key]))[::-1])
    found = counts.iloc[::-1, ::-1].discfdr.regression(other, design, contrast, **options)[::-1]
    if contrast == "age:drug":
        found[RESULTS[1:4]] *= 1e6
    np.testing.assert_allclose(found[RESULTS], wanted[RESULTS], rtol=1e-6, atol=1e-7)


def test_swapping_the_levels_mirrors_the_result():
    samples = sheet(4, 8)
    counts = genes(samples, changes(300), mean=3)
    forward = counts.discfdr.regression(samples, "~ age + drug", DRUG, alternative="greater")
    backward = counts.discfdr.regression(samples, "~ age + drug", ("drug", "no", "yes"), alternative="less")
    np.testing.assert_allclose(forward["pvalue"], backward["pvalue"], rtol=1e-6)
    np.testing.assert_allclose(forward[RESULTS[1:4]], -backward[["log2fc", "log2fc_high", "log2fc_low"]], atol=1e-6)
    by_name = counts.discfdr.regression(samples, "~ age + drug", "drug", alternative="greater")
    np.testing.assert_allclose(by_name[RESULTS], forward[RESULTS], rtol=1e-6)


@pytest.mark.parametrize(("design", "mean"), [("~ age + drug", 100), ("~ age + drug", 1), ("~ pair + drug", 1)])
def test_intervals_cover_and_agree_with_the_pvalue(design, mean):
    samples, truth = sheet(), changes(1500)
    tested = genes(samples, truth, mean).discfdr.regression(samples, design, DRUG).assign(truth=truth)
    tested = tested.query("min_pvalue < 1")
    assert 0.93 < tested.eval("log2fc_low < truth < log2fc_high").mean() < (0.97 if mean > 1 else 0.99)
    assert tested.eval("log2fc_low > 0 or log2fc_high < 0").equals(tested["pvalue"] < 0.05)
    assert tested.eval("log2fc_low < log2fc < log2fc_high").all()


def test_a_threshold_keeps_the_level_of_rows_that_sit_on_it():
    samples, truth = sheet(), np.resize([1, -1, 3, 0, 0, 0, 0, 0], 2000)
    counts = genes(samples, truth)
    pvalues = counts.discfdr.regression(samples, "~ age + drug", DRUG, min_log2fc=1)["pvalue"]
    assert 0.03 < (pvalues[np.abs(truth) == 1] < 0.05).mean() < 0.07
    assert (pvalues[truth == 3] < 0.01).mean() > 0.95
    assert (pvalues[truth == 0] < 0.05).mean() < 0.002


@pytest.mark.parametrize("strays", [[0, 0, 0, 0], [30, 0, 0, 0], [8, 7, 9, 6]])
def test_a_gene_that_is_switched_off_is_found(strays):
    samples = sheet(4, 4)
    counts = genes(samples, np.zeros(1000), mean=300, v=0.08)
    counts.loc[0] = [*strays, 12_000, 12_800, 11_500, 13_100]
    assert counts.discfdr.regression(samples, "~ drug", DRUG)["pvalue"][0] < 1e-10


def test_a_small_side_that_varies_more_keeps_its_level(monkeypatch):
    samples = sheet(5, 30).assign(age=50)
    counts = genes(samples, np.zeros(600), v=np.repeat([0.4, 0.05], [5, 30]))
    assert (counts.discfdr.regression(samples, "~ drug", DRUG)["pvalue"] < 0.01).mean() < 0.02
    monkeypatch.setattr(fit, "correction", lambda *_: np.zeros(35))
    assert (counts.discfdr.regression(samples, "~ drug", DRUG)["pvalue"] < 0.01).mean() > 0.1


def test_the_say_of_the_samples_is_its_definition():
    x = np.column_stack([np.random.default_rng(0).normal(size=9), np.arange(9) < 3])
    hat, without = (part @ np.linalg.pinv(part) for part in (sm.add_constant(x), sm.add_constant(x[:, 0])))
    left = np.eye(9) - hat
    leverage_weights = np.diag(hat - without) / np.diag(left)
    np.testing.assert_allclose(
        columns_of(x)[0].leverage_weights,
        leverage_weights * (leverage_weights @ np.diag(left)) / (leverage_weights @ left**2 @ leverage_weights),
    )
    np.testing.assert_allclose(columns_of(np.arange(8.0)[:, None] % 2)[0].leverage_weights, 1)


def test_dropouts_are_centred_or_warned_of():
    samples = sheet()
    counts = genes(samples, np.resize([-2, 0, 0], 900))
    tested = counts.discfdr.regression(samples, "~ age + drug", DRUG)
    with pytest.warns(discfdr.DepthWarning, match="Most rows move one way"):
        plain = counts.discfdr.regression(samples, "~ age + drug", DRUG, size_factors="total")
    assert tested["log2fc"][1::3].median() == pytest.approx(0, abs=0.05)
    assert plain["log2fc"][1::3].median() > 0.3
    assert tested.discfdr.summary()["shift"].item() > 0.1


def test_rows_under_min_reads_are_untestable_and_the_chain_goes_on(tmp_path):
    samples = sheet()
    counts = genes(samples, changes(200)).astype(float)
    counts.loc[:3] = 0
    counts.loc[1:3, "s0"] = [9, 10, np.nan]
    tested = counts.discfdr.regression(samples, "~ drug", DRUG)
    assert tested["min_pvalue"][:3].tolist() == [1, 1, 0]
    assert tested["log2fc"][:4].isna().tolist() == [True, True, False, True]
    summary = tested.discfdr.pi0().discfdr.adjust().discfdr.summary().iloc[0]
    assert (summary["n_untestable"], summary["n_missing"]) == (2, 1)
    assert "approximate" in summary["guarantee"]

    tested.to_csv(tmp_path / "x.csv")
    stored = pd.read_csv(tmp_path / "x.csv", index_col=0)
    assert stored.discfdr.adjust()["reject"].equals(tested.discfdr.adjust()["reject"])
    assert stored.discfdr.regression(samples, "~ drug", DRUG).columns.equals(tested.columns)
    assert (counts.discfdr.regression(samples, "~ drug", DRUG, min_reads=10**9)["pvalue"].dropna() == 1).all()
    assert counts[:0].discfdr.regression(samples, "~ drug", DRUG).empty


@pytest.mark.parametrize("test", ["regression", "negbinom"])
def test_the_mean_count_is_normalised(test):
    samples = sheet()
    counts, depths = genes(samples, np.zeros(60)), pd.Series(np.resize([1, 4], 12), samples.index)
    sides = (samples, "~ drug", DRUG) if test == "regression" else (samples.index[:6], samples.index[6:])
    tested = getattr((counts * depths).discfdr, test)(*sides, size_factors=depths)
    np.testing.assert_allclose(tested["mean_count"], 2 * counts.mean(axis=1))
    own = getattr(counts.assign(mean_count="mine").discfdr, test)(*sides)
    assert (own["mean_count"] == "mine").all()


@pytest.mark.parametrize("design", ["~ drug", "~ pair + drug", "~ age + site + sex + drug"])
def test_wild_rows_settle(design):
    samples, rng = sheet(), np.random.default_rng(0)
    wild = (rng.random((300, 12)) < rng.random((300, 1))) * 10 ** rng.uniform(
        0, rng.uniform(1, 12, (300, 1)), (300, 12)
    )
    counts = pd.concat([genes(samples, np.zeros(300)), pd.DataFrame(wild.astype(int), columns=samples.index)])
    tested = counts.discfdr.regression(samples, design, DRUG, size_factors=dict.fromkeys(counts, 1))
    assert tested["pvalue"].between(0, 1).all()


def test_a_row_that_does_not_settle_gets_no_number(monkeypatch):
    def with_failure(counts, *arguments):
        kernel(np.where(counts == 123_456, np.nan, counts), *arguments)

    kernel, samples = tails.test_rows, sheet()
    monkeypatch.setattr(tails, "test_rows", with_failure)
    counts = genes(samples, changes(100))
    counts.loc[7, "s0"] = 123_456
    for contrast in (DRUG, "site"):
        with pytest.warns(discfdr.DesignWarning, match=r"did not converge for 1 of the rows.*: 7\."):
            tested = counts.discfdr.regression(samples, "~ site + drug", contrast).discfdr.adjust()
        assert tested.loc[7, [*RESULTS, "pvalue", "min_pvalue", "support", "padj"]].isna().all()
        assert tested["pvalue"].count() == 99


@pytest.mark.parametrize("outside", ["other levels", "other batches"])
def test_samples_outside_a_comparison_do_not_set_its_size(outside):
    samples = pd.DataFrame({"level": list("aaabbb" + "c" * 30), "batch": "first"}).rename(index="s{}".format)
    if outside == "other batches":
        samples.iloc[6:] = "a", "second"
    counts = pd.DataFrame(np.random.default_rng(0).poisson(50, (300, 36)), columns=samples.index)
    counts.iloc[0, :6] = 0, 0, 0, 32, 25, 67
    design = "~ level" if outside == "other levels" else "~ batch + level"
    alone = counts.discfdr.regression(samples[:6], "~ level", ("level", "b", "a"))
    beside = counts.discfdr.regression(samples, design, ("level", "b", "a"))
    # Half a pseudo-read for each level.
    assert [alone["log2fc"][0], beside["log2fc"][0]] == pytest.approx([np.log2(124.5 / 0.5)] * 2, abs=0.15)


def test_nor_do_they_in_fission(shared):
    counts, samples = (pd.read_csv(shared / f"data/fission_{x}", index_col=0) for x in ("counts.csv.gz", "samples.csv"))
    samples["culture"] = samples["strain"] + samples["minute"].astype(str)
    counts = pd.concat([counts.loc[["SPAPB1A11.02"]], counts.sample(300, random_state=0)])
    tested = counts.discfdr.regression(samples, "~ culture", ("culture", "wt30", "wt0"))
    assert tested["log2fc"].iloc[0] == pytest.approx(8.2, abs=0.3)


@pytest.mark.parametrize(
    ("far", "design", "warns"), [(7, "~ dose", False), (7.2, "~ dose", True), (50, "~ dose + drug", True)]
)
def test_one_far_value_warns(far, warns, design):
    """At 7.1 it holds three quarters of the sum of squares."""
    samples = sheet(15, 15).assign(dose=[*np.linspace(0, 2, 29), far], drug=["yes", "no"] * 15)
    with warns_if(warns, f"rests on the single sample {samples.index[-1]!r}"):
        genes(samples, np.zeros(60)).discfdr.regression(samples, design, "dose")


def test_many_levels_are_centred_as_few_are():
    """A third of the rows drop in one level. Beyond twelve levels, each is compared with their mean."""
    for n_levels in (12, 13):
        rng, level = np.random.default_rng(0), np.repeat(np.arange(n_levels), 2)
        means = np.where(np.outer(np.arange(300) < 100, level == 0), 100, 400)
        samples = pd.DataFrame({"level": [f"l{k}" for k in level]})
        tested = pd.DataFrame(rng.poisson(means)).discfdr.regression(samples, "~ level", "level")
        assert (tested["pvalue"][100:] < 0.05).mean() < 0.09
        assert tested["pvalue"][:100].max() < 1e-6


def test_the_contrasts_of_a_large_factor_grow_with_its_levels():
    model = Model.of(list(range(200)), Term.of_labels("level", np.arange(200) // 2), [])
    assert model.contrasts.shape == (100, 99)


class Normal(NamedTuple):
    values: np.ndarray

    @classmethod
    def allocate(cls, n_samples):
        return cls(np.zeros(n_samples))

    def guess(self, offsets, v, scores, weights):
        scores[:], weights[:] = 0, 1

    def evaluate(self, eta, v, scores, weights):
        scores[:], weights[:] = (self.values - eta) / v, 1 / v
        return -np.sum((self.values - eta) ** 2) / (2 * v)


def test_the_solver_takes_any_likelihood():
    rng = np.random.default_rng(0)
    x, eta = rng.normal(size=(9, 2)), np.empty(9)
    _, columns = columns_of(x)
    work = solver.Workspace.allocate(columns, Normal)
    work.likelihood.values[:] = rng.normal(size=9)
    solver.start(work, columns, 2, 0.5, eta)
    solver.fit(work, columns, 2, 0.5, eta, 1e-8)
    np.testing.assert_allclose(eta, sm.OLS(work.likelihood.values, sm.add_constant(x)).fit().fittedvalues)
