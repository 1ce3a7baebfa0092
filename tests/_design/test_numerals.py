"""Numbers that were read as labels, and labels that were read as numbers."""

import numpy as np
import pandas as pd
import pytest

import discfdr
from discfdr._design import numerals
from tests._design.test_designs import SAMPLES, run
from tests._design.typed import assert_same, bulk, in_frame, in_obs, paste
from tests.warned import warns_if

pytestmark = pytest.mark.filterwarnings("ignore::discfdr.SmallDesignWarning")
AS_LABELS = "is fitted as a label of its own"
SOME_TIES, NO_TIES = np.array([3, 9, 14, 3, 20, 31, 9, 14, 40, 45, 20, 3]), np.arange(12) * 7 % 12 * 3
START = pd.Timestamp("2024-01-01")
FORMS = {
    "comma": lambda x: [f"{value},5" for value in x],
    "unit": lambda x: [f"{value}.5 y" for value in x],
    "both": lambda x: [f"{value},5\xa0kg " for value in x],
    "category": pd.Categorical,
    "date": lambda x: START + pd.to_timedelta(x, "D"),
    "date object": lambda x: (START + pd.to_timedelta(x, "D")).date,
    "day first": lambda x: (START + pd.to_timedelta(x, "D")).strftime("%d.%m.%Y"),
    "month first": lambda x: (START + pd.to_timedelta(x, "D")).strftime("%m/%d/%y"),
    "span": lambda x: pd.to_timedelta(x, "D"),
}


@pytest.mark.parametrize("fit", [in_frame, in_obs])
@pytest.mark.parametrize("form", FORMS)
def test_the_remedy_gives_the_slope(fit, form):
    adata = bulk(SAMPLES.assign(x=FORMS[form](SOME_TIES)))
    with pytest.warns(discfdr.ArgumentWarning, match=f"'x' {AS_LABELS}") as caught:
        fit(adata, "x")
    paste(caught[0].message, adata)
    assert_same(fit(adata, "x"), fit(bulk(SAMPLES.assign(x=SOME_TIES * 1.0)), "x"))


@pytest.mark.filterwarnings("ignore::discfdr.ArgumentWarning")
@pytest.mark.parametrize("fit", [in_frame, in_obs])
@pytest.mark.parametrize("form", FORMS)
def test_where_all_values_differ_the_error_has_the_remedy(fit, form):
    adata = bulk(SAMPLES.assign(x=FORMS[form](NO_TIES)))
    with pytest.raises(ValueError, match=r"holds (numbers|dates|time spans)") as caught:
        fit(adata, "x")
    assert "Leave" not in str(caught.value)
    paste(caught.value, adata)
    assert_same(fit(adata, "x"), fit(bulk(SAMPLES.assign(x=NO_TIES * 1.0)), "x"))


@pytest.mark.parametrize("fit", [in_frame, in_obs])
@pytest.mark.parametrize("stray", ["n.a.", "?", ">89", "90+", "unknown", "-", "#DIV/0!"])
def test_one_cell_that_is_no_number_is_named(fit, stray):
    with warns_if(True, f"put numbers in place of {stray!r}"):
        fit(bulk(SAMPLES.assign(x=[stray, *map(str, np.arange(11) % 3 + 30)])), "x")


def test_text_in_a_function_is_named():
    samples = SAMPLES.assign(x=FORMS["comma"](SOME_TIES))
    with pytest.raises(ValueError, match="'x' holds numbers as text"):
        run(samples, "~ np.log(x) + drug")
    with pytest.warns(discfdr.ArgumentWarning, match=AS_LABELS):
        run(samples, "~ I(x) + drug")


def days(n):
    return list(pd.date_range(START, periods=n))


@pytest.mark.parametrize(
    ("key", "values", "n_samples", "warns"),
    [
        ("dose", [0, 10, 100], 12, True),
        ("dose", [0, 10], 12, False),
        ("dose", [1, 2, 3], 12, False),
        ("x", [0, 0.5, 2], 12, True),
        ("x", [0, 10, 100], 12, False),
        ("x", ["1", "2", "3", "pilot"], 12, False),
        ("x", ["1", "2", "3", "4"], 7, False),
        ("x", ["1", "2", "3", "4"], 4, True),
        ("x", ["101", "107", "1015", "1016"], 7, True),
        ("donor", ["101", "107", "1015", "1016"], 7, False),
        ("x", ["1", "2", "?"], 12, True),
        ("x", ["1", "2", "?", "b"], 12, False),
        ("age", ["20-29", "30-39", "40-49", ">50"], 6, False),
        ("x", [f"{k}.5h" for k in range(6)], 24, False),
        ("x", [f"{k}.5h" for k in range(7)], 24, True),
        ("x", days(6), 12, False),
        ("x", days(7), 12, True),
        ("x", pd.to_timedelta([1, 2], "D"), 12, False),
        ("x", pd.to_timedelta([1, 2, 5], "D"), 12, True),
    ],
)
def test_which_labels_look_like_measurements(key, values, n_samples, warns):
    with warns_if(warns, AS_LABELS):
        numerals.check_is_label(pd.Series(values, name=key, dtype="category"), n_samples, "samples", "")


@pytest.mark.parametrize(
    ("key", "values", "warns"),
    [
        ("x", [1, 1, 2, 2, 3, 3, 4], True),
        ("x", [11, 11, 25, 25, 32, 32, 47, 50], True),
        ("x", [11, 11, 25, 25, 32, 32, 47, 50, 61], False),
        ("x", [1.5, 1.5, 2.5, 2.5, 3.5, 3.5, 4.5], False),
        ("x", [1, 1, 2, 2, 3, 4, 5, 6], True),
        ("x", [1, 1, 2, 2, 3, 4, 5, 6, 7], False),
        ("patient", [11, 11, 25, 32, 47, 50, 61], True),
    ],
)
def test_which_numbers_look_like_pairs(key, values, warns):
    with warns_if(warns, "is fitted as a number"):
        numerals.check_is_number(pd.Series(values, name=key), "", "")


@pytest.mark.parametrize("fit", [in_frame, in_obs])
def test_pairs_that_lost_a_sample_warn(fit):
    adata = bulk(SAMPLES.assign(x=np.arange(12) % 6 + 1))[:11].copy()
    with pytest.warns(discfdr.ArgumentWarning, match="'x' has only the values 1, 2, 3, 4, 5, 6, and"):
        fit(adata, "x")
    adata.obs["x"] = adata.obs["x"].astype("category")
    with warns_if(False, "'x'"):
        fit(adata, "x")


@pytest.mark.parametrize("fit", [in_frame, in_obs])
def test_a_batch_is_shown_as_it_is_written(fit):
    with pytest.warns(discfdr.ArgumentWarning, match="20240105, 20240112, 20240119"):
        fit(bulk(SAMPLES.assign(x=[20240105, 20240112, 20240119] * 4)), "x")
