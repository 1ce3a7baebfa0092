"""Formulas as people type them: names, powers, codings and nested terms."""

import re

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix

import discfdr
from tests._design.test_designs import SAMPLES, run
from tests._design.typed import assert_same, bulk, in_obs
from tests.warned import warns_if

pytestmark = pytest.mark.filterwarnings("ignore::discfdr.SmallDesignWarning")
# Each of six patients has a sample with the drug and one without.
PAIRED = SAMPLES.assign(response=np.resize(["poor", "good"], 12), weight=np.resize([61, 75, 80, 58, 90, 66.0], 12))


def renamed(old, new):
    """`rename` would turn None into NaN in pandas 3."""
    return SAMPLES.set_axis(pd.Index([new if key == old else key for key in SAMPLES], dtype=object), axis=1)


@pytest.mark.parametrize("coding", ["Sum", "Sum()", "contr.sum", "Helmert", "contr.helmert(reverse=False)", "Poly"])
def test_codings_without_a_reference_equal_the_plain_column(coding):
    assert_same(run(design=f"~ age + site + C(drug, {coding})", contrast="drug"), run())
    for other in ("sex", "site"):
        coded = run(design=f"~ C({other}, {coding}) * C(drug, {coding})", contrast=f"{other}:drug")
        assert_same(coded, run(design=f"~ {other} * drug", contrast=f"{other}:drug"))


@pytest.mark.parametrize(
    "choice", ["Treatment('yes')", "levels=['yes', 'no']", "Sum, levels=['yes', 'no']", "contr.SAS"]
)
def test_a_chosen_reference_stands(choice):
    assert_same(run(design=f"~ age + site + C(drug, {choice})", contrast="drug"), run(contrast=("drug", "no", "yes")))


@pytest.mark.parametrize("site", ["site", "C(site)", "C(site, Treatment('__y'))", "C(site, levels=['__z','X','__y'])"])
def test_levels_may_start_with_underscores(site):
    samples = SAMPLES.assign(site=["X", "__y", "__z"] * 4)
    assert_same(run(samples, f"~ age + {site} + drug"), run())


@pytest.mark.parametrize(
    ("key", "written"),
    [
        *[(key, f"`{key}`") for key in ("1", 1, 0, "None", None, "True", True, "%", "site ")],
        *[(key, key) for key in ("None", "True", "class", "\xb5g", "dose \xb5M", "2nd", "C", "Sum", "it's")],
        *[(key, "site") for key in ("site ", " site", "\ufeffsite", "site\xa0")],
    ],
)
def test_any_name_can_be_written(key, written):
    samples = renamed("site", key)
    for term in (written, f"C({written})"):
        assert_same(run(samples, f"~ {term} + age + drug"), run())
    assert_same(run(samples, f"~ age + drug + {written}", written), run(contrast="site"))


@pytest.mark.parametrize("key", ["1", 1, "None", "True", True, None, "__x"])
def test_any_name_is_a_covariate(key):
    assert_same(in_obs(bulk(renamed("age", key)), [key]), in_obs(bulk(), "age"))


def test_a_bare_one_is_the_intercept():
    with pytest.warns(discfdr.ArgumentWarning, match="write `1`"):
        found = run(SAMPLES.assign(**{"1": SAMPLES["sex"]}), "~ 1 + age + site + drug")
    assert_same(found, run())


def test_a_name_is_not_taken_for_a_like_one():
    samples = SAMPLES.assign(**{"age ": np.arange(12.0) ** 2, "C": 1, "I": 2})
    assert_same(run(samples, "~ age + C(site) + drug"), run())
    assert_same(
        run(samples, "~ `age ` + drug", "age "), run(SAMPLES.assign(age=samples["age "]), "~ age + drug", "age")
    )


@pytest.mark.parametrize("key", ["class", "\xb5g", "lab no.", "1"])
def test_the_advice_on_numbered_labels_can_be_pasted(key):
    samples = SAMPLES.assign(**{key: np.arange(12) % 3})
    with pytest.warns(discfdr.ArgumentWarning) as caught:
        run(samples, f"~ age + `{key}` + drug")
    advice = re.search(r"write (C\(.*?\)) in", str(caught[0].message))[1]
    assert_same(run(samples, f"~ age + {advice} + drug"), run())


@pytest.mark.parametrize(
    ("term", "remedy"),
    [
        ("factor(site)", "C(site)"),
        ("as.factor(site)", "C(site)"),
        ("C('site')", "C(site)"),
        ('C("site")', "C(site)"),
        ("I(age^2)", "I(age**2)"),
    ],
)
def test_a_slip_is_refused_with_what_was_meant(term, remedy):
    with pytest.raises(ValueError, match=re.escape(f"Write {remedy}")):
        run(design=f"~ {term} + drug")


@pytest.mark.parametrize("power", ["age**2", "age^2", "age ** 2", "(age)**2", "age*age", "age:age"])
def test_a_power_that_vanishes_warns(power):
    with pytest.warns(discfdr.ArgumentWarning, match=re.escape("poly(age, 2); for the power alone, I(age**2)")):
        found = run(design=f"~ age + {power} + site + drug")
    assert_same(found, run())


def test_a_power_of_a_sum_is_its_interactions():
    assert_same(run(design="~ (age + sex)**2 + drug"), run(design="~ age * sex + drug"))


@pytest.mark.parametrize(("off_centre", "warns"), [(0.24, False), (0.26, True)])
def test_a_slope_beside_its_square_warns_unless_it_is_centred(off_centre, warns):
    age = SAMPLES["age"] - SAMPLES["age"].mean() + off_centre * SAMPLES["age"].std(ddof=0)
    with warns_if(warns, "tests the slope where age is 0"):
        run(SAMPLES.assign(age=age), "~ drug + age + I(age**2)", "age")


def test_the_remedies_for_a_slope_beside_its_square():
    centred = SAMPLES.assign(age=SAMPLES["age"] - SAMPLES["age"].mean())
    at_mean = run(design="~ drug + age + I(center(age)**2)", contrast="age")
    assert_same(at_mean, run(centred, "~ drug + age + I(age**2)", "age"))
    assert run(design="~ drug + poly(age, 2)", contrast="age")["pvalue"].notna().all()
    assert_same(run(design="~ drug + age + I(age**2)"), run(design="~ drug + poly(age, 2)"))


@pytest.mark.parametrize(
    ("nested", "crossed", "contrast"),
    [
        ("pair + drug + response:drug", "pair + response * drug", "response:drug"),
        ("pair + drug + drug:response", "pair + response * drug", "response:drug"),
        ("pair + drug + I(weight):drug", "pair + I(weight) * drug", "weight:drug"),
        (
            "pair + C(drug, Treatment('yes')) + response:C(drug, Treatment('yes'))",
            "pair + response * C(drug, Treatment('yes'))",
            "response:drug",
        ),
    ],
)
def test_a_margin_that_the_patients_span_is_no_confounding(nested, crossed, contrast):
    assert_same(run(PAIRED, nested, contrast), run(PAIRED, crossed, contrast))


@pytest.mark.parametrize(("design", "contrast"), [("drug + {}", "age"), ("drug * {}", "drug:age")])
def test_a_spline_may_span_the_intercept(design, contrast):
    basis = np.asarray(model_matrix("0 + cr(age, df=3)", SAMPLES))
    samples = SAMPLES.assign(u=basis[:, 1], v=basis[:, 2])
    wanted = run(
        samples, design.format("I(np.column_stack([u, v]))"), contrast.replace("age", "I(np.column_stack([u, v]))")
    )
    assert_same(run(design=design.format("cr(age, df=3)"), contrast=contrast), wanted)


def test_a_term_that_is_partly_lost_stays_confounded():
    with pytest.raises(ValueError, match=r"'site' is confounded with 'batch'.*Leave 'batch' out"):
        run(SAMPLES.assign(batch=SAMPLES["site"] == "x"), "~ batch + site", "site")
    with pytest.raises(ValueError, match="'response:drug' is confounded"):
        run(PAIRED.assign(run=PAIRED["response"] + PAIRED["drug"]), "~ run + drug + response:drug", "response:drug")


@pytest.mark.parametrize("key", ["patient", "USUBJID", "case_id", "code"])
@pytest.mark.parametrize("tested", ["response", "I(weight)"])
def test_no_advice_drops_the_subjects(key, tested):
    with pytest.raises(ValueError, match=f"confounded with '{key}'.*Write \\(1 \\| ") as caught:
        run(PAIRED.rename(columns={"pair": key}), f"~ {key} + drug + {tested}", tested)
    assert "Leave" not in str(caught.value)


def test_no_advice_drops_the_subjects_from_the_covariates():
    with pytest.raises(ValueError, match="move the column to sample_key="):
        in_obs(bulk(SAMPLES.assign(code=np.repeat(list("abcdef"), 2))), "code")


@pytest.mark.parametrize(
    ("key", "warns"),
    [
        *[(key, True) for key in ("USUBJID", "SUBJID", "case_id", "case_submitter_id", "PID", "person")],
        *[(key, False) for key in ("case", "lipid", "group_id", "case_status")],
    ],
)
def test_names_of_subjects(key, warns):
    with warns_if(warns, f"share their {key!r}"):
        run(PAIRED.rename(columns={"pair": key}), "~ drug + response", "response")
