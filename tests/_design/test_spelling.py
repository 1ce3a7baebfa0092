"""Labels that read alike, and the direction that their order gives."""

import re

import numpy as np
import pandas as pd
import pytest

import discfdr
from discfdr import get, tl
from tests._design.test_designs import DRUG, SAMPLES, cells, run
from tests._design.typed import assert_same, bulk, in_frame, in_obs, paste
from tests.warned import warns_if

pytestmark = pytest.mark.filterwarnings("ignore::discfdr.SmallDesignWarning")
ALIKE = "differ only by spaces"


@pytest.mark.parametrize("fit", [in_frame, in_obs])
@pytest.mark.parametrize("kind", [object, "category"])
@pytest.mark.parametrize(
    ("label", "slip"),
    [
        ("lab", "lab "),
        ("lab", "\xa0lab"),
        ("lab", "lab\u200b"),
        ("my lab", "my  lab"),
        ("lab", "Lab"),
        ("Z\xfcrich", "Zu\u0308rich"),
        ("5 \xb5M", "5 \u03bcM"),
        ("2", 2),
        ("2", 2.0),
    ],
)
def test_a_slip_warns_and_its_remedy_gives_the_clean_result(fit, kind, label, slip):
    clean = SAMPLES.assign(site=[label, "y", "z"] * 4)
    adata = bulk(clean.assign(site=pd.Series([slip, *clean["site"][1:]], clean.index, kind)))
    with pytest.warns(discfdr.DesignWarning, match=rf"\['site'\] has labels that {ALIKE}") as caught:
        typed = fit(adata, "site")
    assert_same(typed, fit(bulk(clean.assign(site=["other", *clean["site"][1:]])), "site"))
    paste(caught[0].message, adata)
    assert_same(fit(adata, "site"), fit(bulk(clean), "site"))


def test_a_slip_in_the_tested_column_names_both_labels():
    with pytest.warns(discfdr.DesignWarning, match=r"samples\['drug'\].*'yes ' and 'yes'.*\{'yes ': 'yes'\}"):
        run(SAMPLES.assign(drug=["yes ", *SAMPLES["drug"][1:]]))


@pytest.mark.parametrize("key", ["drug", "sample", "type", "site"])
def test_every_named_column_of_obs_is_checked(key):
    adata = cells()
    adata.obs.loc["0", key] += " "
    with warns_if(True, f"adata.obs[{key!r}] has labels that {ALIKE}"):
        tl.compare_conditions(adata, *DRUG, sample_key="sample", by="type", strata="site", min_cells=1)
    with pytest.warns(discfdr.DesignWarning, match=ALIKE):
        get.counts(adata, key)


@pytest.mark.parametrize("fit", [in_frame, in_obs])
@pytest.mark.parametrize(
    "labels", [["CD4+", "CD4-", "CD4"], ["1", "2", "3"], ["1", "01", "10"], ["a_b", "a-b", "ab"], ["0", "3", "7"]]
)
def test_labels_that_differ_give_no_warning(fit, labels):
    site = pd.Categorical(labels * 4, [*labels, labels[0] + " "])
    assert_same(fit(bulk(SAMPLES.assign(site=site)), "site"), fit(bulk(), "site"))


@pytest.mark.parametrize("fit", [in_frame, in_obs])
def test_a_column_of_lists_is_named(fit):
    with pytest.raises(TypeError, match=r"\['site'\] holds a list, \['x'\]"):
        fit(bulk(SAMPLES.assign(site=[[x] for x in SAMPLES["site"]])), "site")


def test_a_column_of_lists_is_named_as_the_groups():
    with pytest.raises(TypeError, match=r"\['site'\] holds a list"):
        tl.compare_groups(bulk(SAMPLES.assign(site=[[x] for x in SAMPLES["site"]])), "site", "x")


@pytest.mark.parametrize(("low", "high"), [("control", "Treated"), ("day2", "day10"), ("5", "10"), ("-2", "-1")])
@pytest.mark.parametrize("factor", ["drug", "C(drug)", "C(drug, Sum)"])
def test_an_order_against_the_alphabet_keeps_its_sign_and_warns(low, high, factor):
    samples = SAMPLES.assign(drug=SAMPLES["drug"].map({"no": low, "yes": high}))
    with pytest.warns(discfdr.ArgumentWarning, match=re.escape(f"pass contrast=('drug', {high!r}, {low!r})")):
        found = run(samples, f"~ age + site + {factor}", "drug")
    assert_same(found, run(contrast=("drug", "no", "yes")))
    assert_same(run(samples, contrast=("drug", high, low)), run())

    remedy = f"C(drug, Treatment({low!r}))"
    with pytest.warns(discfdr.ArgumentWarning, match=re.escape(remedy)):
        found = run(samples, f"~ sex * {factor}", "sex:drug")
    assert_same(found, run(samples, f"~ sex * C(drug, Treatment({high!r}))", "sex:drug"))
    assert_same(run(samples, f"~ sex * {remedy}", "sex:drug"), run(SAMPLES, "~ sex * drug", "sex:drug"))


@pytest.mark.parametrize(
    "drug",
    [
        np.where(SAMPLES["drug"] == "yes", "treated", "Control"),
        np.where(SAMPLES["drug"] == "yes", 10, 5),
        pd.Categorical(np.where(SAMPLES["drug"] == "yes", "control", "Treated"), ["Treated", "control"]),
    ],
)
def test_an_expected_or_chosen_order_gives_no_warning(drug):
    assert_same(run(SAMPLES.assign(drug=drug), "~ age + site + C(drug)", "drug"), run())
