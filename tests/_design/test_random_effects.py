"""``(1 | subject)``: against linear mixed models on large counts, its two traps, and its messages."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import discfdr
from discfdr._design import random_effects
from discfdr._design.models import models_of
from discfdr._models.regression import tails
from discfdr._models.regression.columns import of_contrast
from discfdr._models.regression.lognormal import workspace_for
from tests.warned import warns_if
from validation import repeated
from validation.repeated import BETWEEN, INTERACTION, WITHIN


def layout(kind, n_subjects, repeats):
    return repeated.layout(kind, np.arange(n_subjects) % 2 == 0, np.resize(repeats, n_subjects))


def run(samples, design, contrast):
    counts = pd.DataFrame(np.random.default_rng(0).poisson(200, (60, len(samples))), columns=samples.index)
    return counts.discfdr.regression(samples, design, contrast)


def large_counts(design, n_rows, response=0.0):
    rng = np.random.default_rng(0)
    logs = 14 + repeated.scatter(design, rng.lognormal(-2, 0.5, (n_rows, 1)), np.array(0.5), response, rng)
    return pd.DataFrame(np.rint(np.exp(logs)).astype(int), columns=design.samples.index)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.parametrize("kind", [BETWEEN, WITHIN])
def test_large_counts_agree_with_a_linear_mixed_model(kind):
    design = layout(BETWEEN, 60, [1, 2, 2, 1, 2])
    if kind == WITHIN:  # partly paired
        design = repeated.design_of(WITHIN, design.samples["subject"].to_numpy(), None, np.arange(96) % 2 == 0)
    counts = large_counts(design, 60)
    tested = counts.discfdr.regression(
        design.samples, design.formula, design.term, size_factors=dict.fromkeys(counts, 1)
    )
    for row in range(8):
        fit = sm.MixedLM(
            np.log2(counts.iloc[row].to_numpy()), sm.add_constant(design.exposure), design.samples["subject"]
        ).fit()
        assert tested["log2fc"][row] == pytest.approx(fit.params[1], abs=0.25 * fit.bse[1])
        width = tested["log2fc_high"][row] - tested["log2fc_low"][row]
        assert width == pytest.approx(2 * 1.96 * fit.bse[1], rel=0.15)


@pytest.mark.parametrize(("kind", "has_slopes"), [(BETWEEN, False), (WITHIN, True), (INTERACTION, True)])
def test_given_the_variances_the_test_is_generalised_least_squares(kind, has_slopes):
    design, (v, tau) = layout(kind, 7, [2, 3, 1]), (0.05, 0.2)
    counts, (model,) = large_counts(design, 1).to_numpy(float), models_of(design.samples, design.formula, design.term)
    columns, out = of_contrast(model, np.zeros(counts.shape[1])), np.zeros((1, len(tails.RESULTS)))
    tails.test_rows(counts, np.tile([v, tau], (1, 7, 1)), columns, 0.0, workspace_for(columns), out)

    subjects, x = pd.get_dummies(design.samples["subject"]).to_numpy(float), design.matrix().drop(columns="subject")
    z = subjects * np.where(design.samples["late"] == "yes", 0.5, -0.5)[:, None] if has_slopes else subjects
    precision = np.linalg.inv(v * np.eye(len(z)) + tau * z @ z.T)
    x = np.hstack([subjects, x]) if has_slopes else x.to_numpy()
    covariance = np.linalg.pinv(x.T @ precision @ x)
    effect = (covariance @ x.T @ precision @ np.log(counts[0]))[-1]
    assert out[0, tails.EFFECT] / model.unit == pytest.approx(effect, abs=1e-4)
    assert out[0, tails.ABOVE_HIGHER] == pytest.approx(stats.norm.logsf(effect / covariance[-1, -1] ** 0.5), abs=1e-3)


def share_under_5_percent(design, counts, formula):
    return (counts.discfdr.regression(design.samples, formula, design.term)["pvalue"] < 0.05).mean()


def test_samples_of_a_subject_are_not_independent():
    design = layout(BETWEEN, 6, 4)
    counts = large_counts(design, 600)
    assert 0.025 < share_under_5_percent(design, counts, design.formula) < 0.075
    with pytest.warns(discfdr.ReplicateWarning, match=r"Add \(1 \| subject\) to the design"):
        assert share_under_5_percent(design, counts, "~ group") > 0.15


@pytest.mark.parametrize("kind", [WITHIN, INTERACTION])
def test_nor_are_they_independent_evidence_of_its_response(kind, monkeypatch):
    design = layout(kind, 6, 3)
    counts = large_counts(design, 600, response=0.5)
    assert 0.025 < share_under_5_percent(design, counts, design.formula) < 0.075
    monkeypatch.setattr(random_effects, "_response", lambda *_: None)
    assert share_under_5_percent(design, counts, design.formula) > 0.15


@pytest.mark.parametrize(("n_pairs", "has_slopes"), [(8, True), (9, False)])
def test_responses_are_random_if_a_third_of_the_samples_repeat_theirs(n_pairs, has_slopes):
    design = layout(WITHIN, 2 + n_pairs, [2, 2, *[1] * n_pairs])
    (model,) = models_of(design.samples, design.formula, design.term)
    assert (model.random.slope is not None) == has_slopes


def test_one_pair_is_fitted_without_the_random_term():
    samples = pd.DataFrame({"drug": list("ynynynyn"), "subject": [0, 0, 1, 2, 3, 4, 5, 6]})
    with pytest.warns(discfdr.DesignWarning, match="Too few samples share their 'subject'"):
        tested = run(samples, "~ drug + (1 | subject)", "drug")
    pd.testing.assert_frame_equal(tested, run(samples[["drug"]], "~ drug", "drug"))
    with pytest.warns(discfdr.DesignWarning, match=r"No two samples share their 'subject'.*Leave \(1 \| subject\) out"):
        run(samples.assign(subject=range(8)), "~ drug + (1 | subject)", "drug")


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ("~ group + (1 + late | subject)", r"Write \(1 \| subject\)"),
        ("~ group + (late || subject)", r"Write \(1 \| subject\)"),
        ("~ group + (1 | subject) + (1 | late)", "2 random terms"),
        ("~ group + (1 | subject:late)", "must name one column"),
        ("~ group * (1 | subject)", "on its own"),
        ("~ group + 1 | subject", r"needs brackets: \(1 \| subject\)"),
        ("~ group + (1 | donor)", "no column 'donor'"),
        ("~ group + (1 | group)", "as when each level has one"),
        ("~ group + C(subject)", r"Write \(1 \| subject\) in its place"),
    ],
)
def test_what_cannot_be_fitted_says_what_to_write(design, message):
    with pytest.raises(ValueError, match=message):
        run(layout(INTERACTION, 6, 1).samples, design, "group")


@pytest.mark.parametrize(("n_in_level", "warns"), [(1, True), (2, False)])
def test_a_level_of_one_subject_warns(n_in_level, warns):
    design = repeated.layout(BETWEEN, np.arange(6) < n_in_level, np.full(6, 2))
    with warns_if(warns, "rests on a single 'subject'"):
        run(design.samples, design.formula, "group")


@pytest.mark.parametrize(("repeats", "warns"), [(1, False), (2, True)])
def test_a_joint_test_within_subjects_warns_of_repeats(repeats, warns):
    samples = pd.DataFrame([(s, t) for s in "abcd" for t in "xyz" * repeats], columns=["subject", "time"])
    with warns_if(warns, "a joint test within subjects"):
        run(samples, "~ time + (1 | subject)", "time")


def test_a_bar_inside_a_function_is_no_random_term():
    samples = pd.DataFrame({"a": [1, 0, 0, 0] * 2, "b": [0, 1, 0, 0] * 2, "drug": list("yyyynnnn")})
    assert run(samples, "~ drug + I(((a > 0) | (b > 0)))", "drug")["pvalue"].notna().all()


def test_a_subjects_age_is_no_label_for_recurring_in_its_samples():
    samples = layout(BETWEEN, 8, 3).samples.assign(age=np.repeat([31, 45, 52, 60, 38, 41, 57, 66], 3))
    with warns_if(False, "has only the values"):
        run(samples, "~ age + group + (1 | subject)", "group")
    with warns_if(True, "has only the values"):
        run(samples.assign(age=np.repeat([1, 2, 3, 4], 6)), "~ age + group + (1 | subject)", "group")
