"""``shrink``, against Bayes' rule with the true prior, and on the frames that users pass."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import discfdr
from discfdr._models.shrinkage import shrunken
from tests._methods.test_regression import DRUG, changes, genes, sheet
from tests.warned import warns_if

SAMPLES, TRUTH = sheet(3, 3), changes(300) / 2
COUNTS = genes(SAMPLES, TRUTH, mean=10)


@pytest.fixture(scope="module")
def tested():
    return COUNTS.discfdr.regression(SAMPLES, "~ drug", DRUG)


def shrunk(frame, **options):
    return frame.discfdr.shrink(**options)["log2fc_shrunk"]


def test_it_comes_close_to_bayes_rule_with_the_true_prior():
    rng = np.random.default_rng(0)
    errors = rng.uniform(0.2, 1, 5000)
    effects = rng.normal((rng.random(5000) < 0.2) * rng.normal(0, 2, 5000), errors)
    changed, unchanged = 0.2 * stats.norm.pdf(effects, 0, np.hypot(2, errors)), 0.8 * stats.norm.pdf(effects, 0, errors)
    best = changed / (changed + unchanged) * effects * 4 / (4 + errors**2)
    assert np.sqrt(np.mean((shrunken(effects, errors) - best) ** 2)) < 0.03
    assert_allclose(shrunken(effects / 1000, errors / 1000) * 1000, shrunken(effects, errors), atol=1e-6)


def test_one_huge_effect_stays_and_one_without_information_goes():
    effects, errors = np.append(np.random.default_rng(0).normal(0, 0.3, 1000), [8, 8, np.nan]), np.full(1003, 0.3)
    errors[-2] = np.inf
    assert_allclose(shrunken(effects, errors)[-3:], [8, 0, np.nan], atol=0.1)


def test_it_lowers_the_error_and_changes_nothing_else(tested):
    result = tested.discfdr.shrink()
    pd.testing.assert_frame_equal(result.drop(columns="log2fc_shrunk"), tested)
    assert result["log2fc_shrunk"].isna().equals(tested["log2fc"].isna())
    assert (result["log2fc_shrunk"] / result["log2fc"]).dropna().between(0, 1).all()
    assert ((result["log2fc_shrunk"] - TRUTH) ** 2).mean() < ((result["log2fc"] - TRUTH) ** 2).mean() / 2
    pd.testing.assert_frame_equal(result.discfdr.shrink(), result)
    assert_array_equal(shrunk(tested[::-1])[::-1], result["log2fc_shrunk"])


def test_a_standard_error_of_the_users_is_not_read(tested):
    before = COUNTS.assign(log2fc_se=9.0).discfdr.regression(SAMPLES, "~ drug", DRUG)
    for frame in (before, tested.assign(log2fc_se=9.0), tested.drop(columns="log2fc_se")):
        assert_allclose(shrunk(pd.read_csv(io.StringIO(frame.to_csv()))), shrunk(tested), atol=1e-9)


def test_each_family_has_its_own_prior(tested):
    other = COUNTS.discfdr.regression(SAMPLES, "~ drug + sex", "sex")
    both = pd.concat([tested, other], keys=["drug", "sex"], names=["contrast"])
    assert_array_equal(shrunk(both, by="contrast"), np.append(shrunk(tested), shrunk(other)))
    with pytest.warns(discfdr.FamilyWarning, match="2 comparisons.*by="):
        shrunk(both)


def test_a_prefix(tested):
    result = COUNTS.discfdr.regression(SAMPLES, "~ drug", DRUG, prefix="x_").discfdr.shrink(prefix="x_")
    assert_array_equal(result["x_log2fc_shrunk"], shrunk(tested))


@pytest.mark.parametrize("n_rows", [29, 30])
def test_few_rows_warn(tested, n_rows):
    with warns_if(n_rows < 30, "Only 29 rows"):
        assert shrunk(tested.dropna().head(n_rows)).notna().all()


@pytest.mark.parametrize("largest", [0.1, 0.11])
def test_filtered_rows_warn(tested, largest):
    with warns_if(largest <= 0.1, "filtered by their results"):
        assert shrunk(tested.assign(pvalue=tested["pvalue"].clip(upper=largest))).notna().any()


def test_errors_name_the_remedy(tested):
    two_groups = COUNTS.discfdr.negbinom(list(COUNTS)[:3], list(COUNTS)[3:])
    for frame, message in (
        (two_groups, "no column 'log2fc_low'.*Run .discfdr.regression"),
        (two_groups.assign(log2fc_low=-9.0, log2fc_high=9.0), "'log2fc_low' does not stem from the test"),
        (COUNTS.discfdr.regression(SAMPLES, "~ site", "site"), "no one fold change.*Test two levels"),
        (tested.assign(log2fc=-tested["log2fc"]), "'log2fc', row .*: .* not within its interval"),
        (tested.assign(log2fc_shrunk=1.0), "own column 'log2fc_shrunk'.*Rename"),
    ):
        with pytest.raises(ValueError, match=message):
            frame.discfdr.shrink()
