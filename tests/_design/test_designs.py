"""Sample sheets as people have them, for `regression` on a frame and in `tl`."""

import anndata
import numpy as np
import pandas as pd
import pytest

import discfdr
from discfdr import get, tl
from tests._methods.test_regression import DRUG, RESULTS, changes, genes, sheet
from tests.warned import warns_if

pytestmark = pytest.mark.filterwarnings("ignore::discfdr.SmallDesignWarning")
KEY, SAMPLES = "discfdr_conditions", sheet()
COUNTS = genes(SAMPLES, changes(80))


def run(samples=SAMPLES, design="~ age + site + drug", contrast=DRUG, counts=COUNTS, **options):
    return counts.discfdr.regression(samples, design, contrast, **options)


@pytest.mark.parametrize(
    ("samples", "design", "contrast"),
    [
        (SAMPLES.assign(notes=None, files=[[1]] * 12), "age + site + drug", list(DRUG)),
        (SAMPLES, "~ 0 + drug + C(site, contr.sum) + scale(age)", DRUG),
        (SAMPLES.astype({"site": "string", "age": "Float64", "drug": object}), "~ age + site + C(drug)", DRUG),
        (SAMPLES.astype({"age": object}), "~ age + site + drug", "drug"),
        (SAMPLES.assign(site=pd.Categorical(SAMPLES["site"], list("wzyx"))), "~ age + site + drug", DRUG),
        (SAMPLES.assign(drug=SAMPLES["drug"] == "yes"), "~ age + site + drug", ("drug", True, False)),
        (SAMPLES.assign(drug=SAMPLES["drug"] == "yes"), "~ age + site + drug", "drug"),
        (SAMPLES.assign(drug=5 * (SAMPLES["drug"] == "yes")), "~ age + site + drug", ("drug", 5, 0)),
        (SAMPLES.assign(age=SAMPLES["age"] * 1e-12, same="x", twin=SAMPLES["site"]), "~ age+site+same+twin+drug", DRUG),
        (
            SAMPLES.rename(columns={"age": "age (years)", "site": "lab.site", "drug": "drug given"}),
            "~ age (years) + C(lab.site) + `drug given`",
            "drug given",
        ),
    ],
)
def test_sheets_as_people_have_them(samples, design, contrast):
    before = samples.copy()
    np.testing.assert_allclose(run(samples, design, contrast)[RESULTS], run()[RESULTS], rtol=1e-6, atol=1e-8)
    pd.testing.assert_frame_equal(samples, before)


def test_a_term_of_several_columns_has_no_fold_change():
    tested = run(contrast="site")
    assert tested[RESULTS[1:4]].isna().all(axis=None)
    assert tested["pvalue"].between(0, 1).all()
    assert run(design="~ drug + bs(age, df=3)", contrast="age")["log2fc"].isna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"samples": SAMPLES.assign(age=SAMPLES["age"].mask(SAMPLES.index == "s3"))},
            "no value of 'age' for 's3'. Fill",
        ),
        ({"samples": SAMPLES.replace({"x": None})}, "no value of 'site' for 's0'"),
        ({"samples": SAMPLES.replace({"x": " "})}, "no value of 'site' for 's0'"),
        ({"samples": SAMPLES.rename({"s1": "t1"})}, "none for 't1'. Rename"),
        ({"samples": SAMPLES.reset_index(names="run")}, r"samples.set_index\('run'\)"),
        ({"samples": SAMPLES.rename({"s1": "s0"})}, "lists 's0' twice"),
        ({"samples": SAMPLES.to_dict()}, "must be a DataFrame"),
        ({"samples": SAMPLES.assign(site=list("xxxyyyzzzwww"))}, "'drug' is confounded with 'site'.*in its place"),
        ({"samples": SAMPLES.assign(age=7.5 * (SAMPLES["drug"] == "yes"))}, "confounded with 'age'.*Leave 'age'"),
        ({"samples": SAMPLES.assign(age=3), "contrast": "age"}, "same in all samples"),
        ({"samples": SAMPLES[4:9]}, "No replicates are left.*'site' takes 2"),
        ({"design": "~ sex * drug"}, "also in the interaction 'sex:drug'"),
        ({"design": "~ C(drug) * age", "contrast": "drug"}, "also in the interaction"),
        ({"design": "~ weight + drug"}, "no column 'weight' in samples"),
        ({"design": "~ np.log(weight) + drug"}, "Cannot build the design.*weight"),
        ({"design": "~ np.log(age - 50) + drug"}, "is not finite for"),
        ({"design": "~ age + + ("}, "Cannot read the design"),
        ({"design": "counts ~ drug"}, "without a left side"),
        ({"design": "~ age | drug"}, "Cannot read the design"),
        ({"design": "~ age"}, "one term of the design. They are: 'age'"),
        ({"design": "~ 1"}, "one term of the design"),
        ({"contrast": ("drug", "yes", "none")}, "No sample has the label 'none'"),
        ({"contrast": ("drug", "yes", "yes")}, "also the reference"),
        ({"contrast": ("yes", "no")}, r"must be \(column, level, reference\)"),
        ({"contrast": "site", "min_log2fc": 1}, "no one size or sign"),
        ({"contrast": "site", "alternative": "less"}, "no one size or sign"),
        ({"min_log2fc": -1}, "min_log2fc must be"),
        ({"counts": COUNTS / 2}, "not a whole number"),
    ],
)
def test_errors_name_the_column_and_the_remedy(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(**options)


@pytest.mark.parametrize(
    ("values", "warns"),
    [
        (np.arange(24) % 3 + 1, True),
        (np.resize([10, 20, 30, 40, 50, 60, 10], 24), True),
        (np.resize([10, 20, 30, 40, 50, 60, 70], 24), False),
        (np.arange(24) % 7 + 1, True),
        (np.arange(24) % 12 * 7 + 100, True),
        (np.arange(24) % 2, False),
        (np.arange(24), False),
    ],
)
def test_a_number_that_looks_like_a_label_warns(values, warns, recwarn):
    samples = sheet(12, 12).assign(batch=values)
    counts = genes(samples.assign(age=50), changes(80))
    run(samples, "~ I(batch) + drug", counts=counts)
    assert not recwarn
    run(samples, "~ batch + drug", counts=counts)
    assert [x.category for x in recwarn if "C(batch)" in str(x.message)] == [discfdr.ArgumentWarning] * warns


def test_a_level_of_one_sample_warns_only_if_it_is_tested():
    samples = SAMPLES.assign(site=["w", *SAMPLES["site"][1:]])
    run(samples)
    for contrast in ("site", ("site", "w", "x")):
        with pytest.warns(discfdr.ReplicateWarning, match="single sample 's0'"):
            run(samples, contrast=contrast)


def test_samples_of_one_patient_are_no_replicates():
    with pytest.warns(discfdr.ReplicateWarning, match="share their 'patient'"):
        run(SAMPLES.assign(patient=np.arange(12) // 2))
    run(SAMPLES.assign(patient=SAMPLES["pair"]), "~ age + patient + drug")


@pytest.mark.parametrize(("n", "ratio", "warns"), [(100, 4.1, True), (100, 3.9, False), (99, 10, False)])
def test_unequal_depths_warn_in_a_large_study(n, ratio, warns, recwarn):
    samples = sheet(n, 100)
    depths = pd.Series(np.where(samples["drug"] == "yes", ratio, 1), samples.index)
    run(samples, "~ drug", counts=genes(samples, np.full(5, np.log2(ratio))), size_factors=depths)
    assert [x.category for x in recwarn] == [discfdr.DepthWarning] * warns


def cells():
    """Two cells of each type for each sample. Those of T add up to `COUNTS`."""
    other, half = genes(SAMPLES, changes(80), seed=1), COUNTS // 2
    obs = pd.concat([SAMPLES.assign(type=name) for name in "TTBB"]).reset_index(names="sample").rename(index=str)
    return anndata.AnnData(np.hstack([half, COUNTS - half, other, other]).T, obs.drop(columns="pair"))


def conditions(adata, **options):
    options = {"test": "regression", "covariates": ["age", "site"], **options}
    tl.compare_conditions(adata, *DRUG, sample_key="sample", by="type", **options)
    return get.results(adata, KEY, group="T").set_index("names").sort_index(key=lambda names: names.astype(int))


@pytest.mark.parametrize("options", [{}, {"min_log2fc": 1, "min_reads": 500, "alternative": "less"}])
def test_every_tool_gives_the_accessors_result(options):
    adata, wanted, odd = cells(), run(**options)[[*RESULTS, "shift", "mean_count"]], "I(x) + `y` ~ z"
    adata.obs[odd] = adata.obs.pop("age")
    found = [conditions(adata, covariates=[odd, "site"], **options)]
    found.append(conditions(adata, covariates=odd, strata="site", **options))
    of_t, call = adata[adata.obs["type"] == "T"].copy(), {"test": "regression", "covariates": [odd, "site"], **options}
    found.append(tl.compare_groups(of_t, *DRUG, sample_key="sample", copy=True, **call).var)
    bulk = anndata.AnnData(COUNTS.T.to_numpy(), SAMPLES.rename(columns={"age": odd}))
    found.append(tl.compare_groups(bulk, *DRUG, copy=True, **call).var)
    tl.rank_genes_groups(bulk, "drug", **call)
    found.append(get.results(bulk, group="yes").sort_values("names", key=lambda names: names.astype(int)))
    for result in found:
        np.testing.assert_allclose(result[wanted.columns], wanted, rtol=1e-6, atol=1e-8)
    masked = conditions(adata, covariates=[odd, "site"], mask_var=np.arange(80) < 30, **options)
    np.testing.assert_allclose(masked[wanted.columns], wanted[:30], rtol=1e-6, atol=1e-8)


def test_the_entry_survives_a_file(tmp_path):
    adata = cells()
    conditions(adata, min_reads=500)
    adata.write_h5ad(tmp_path / "x.h5ad")
    stored = anndata.read_h5ad(tmp_path / "x.h5ad")
    pd.testing.assert_frame_equal(get.overview(stored, KEY), get.overview(adata, KEY))
    assert list(stored.uns[KEY]["params"]["covariates"]) == ["age", "site"]
    assert get.results(stored, KEY).discfdr.summary()["shift"].notna().all()
    again = conditions(stored, min_reads=500, covariates=stored.uns[KEY]["params"]["covariates"])
    np.testing.assert_array_equal(again["pvalue"], conditions(adata, min_reads=500)["pvalue"])
    assert stored.uns[KEY]["params"]["covariates"] == ["age", "site"]
    with pytest.raises(TypeError, match="not a DataFrame"):
        conditions(stored, covariates=stored.obs[["age"]])


def test_a_type_drops_a_constant_covariate_and_is_skipped_for_a_confounded_one():
    adata = cells()
    adata = adata[adata.obs.eval("type == 'B' or sex")].copy()
    pd.testing.assert_frame_equal(conditions(adata, covariates=["age", "sex"]), conditions(adata, covariates="age"))
    adata = cells()
    adata = adata[adata.obs.eval("type == 'T' or sex == (drug == 'yes')")].copy()
    with pytest.warns(discfdr.DesignWarning, match=r"'B' \(confounded with 'sex'\)"):
        conditions(adata, covariates=["age", "sex"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"test": "negbinom"}, "cannot use covariates.*'regression'"),
        ({"covariates": "phase"}, "'phase' varies within the sample 's"),
        ({"covariates": "weight"}, "no value of 'weight'"),
        ({"covariates": "height"}, "no column 'height'"),
        ({"covariates": ["age", "drug"]}, "also groupby"),
        ({"covariates": "sample"}, "confounded with 'sample'"),
        ({"match_depth": True}, "cannot use match_depth"),
    ],
)
def test_bad_covariates_change_nothing(options, message):
    adata = cells()
    adata.obs = adata.obs.assign(phase=np.arange(48.0), weight=adata.obs["age"].mask(adata.obs["sample"] == "s2"))
    with pytest.raises(ValueError, match=message):
        conditions(adata, **options)
    assert not adata.uns


@pytest.mark.parametrize("kind", [str, "category"])
@pytest.mark.parametrize(("n_values", "is_like_numbers"), [(6, False), (7, True)])
def test_numbers_that_are_fitted_as_labels(kind, n_values, is_like_numbers):
    samples, adata = SAMPLES.assign(age=np.arange(12) % n_values + 30).astype({"age": kind}), cells()
    adata.obs["age"] = samples["age"].reindex(adata.obs["sample"]).array
    calls = [
        lambda: run(samples, "~ age + drug"),
        lambda: conditions(adata, covariates="age"),
        lambda: tl.compare_groups(adata, *DRUG, sample_key="sample", test="regression", covariates="age"),
    ]
    for call in calls:
        with warns_if(is_like_numbers, "'age' holds numbers as text"):
            call()
    with warns_if(False, "holds numbers as text"):
        run(samples, "~ C(age) + drug")


def test_an_age_of_its_own_for_each_sample_is_named_before_the_error():
    adata = cells()
    adata.obs["age"] = adata.obs["age"].astype("category")
    with pytest.warns(discfdr.ArgumentWarning, match="astype.float"), pytest.raises(ValueError, match="confounded"):
        conditions(adata, covariates="age")


def test_whole_numbers_in_obs_may_be_labels():
    adata = cells()
    adata.obs["batch"] = pd.factorize(adata.obs["site"])[0] + 1
    with pytest.warns(discfdr.ArgumentWarning, match=r"astype\('category'\).*astype\(float\)"):
        conditions(adata, covariates=["age", "batch"])
    for kind in (float, "category"):
        adata.obs["batch"] = adata.obs["batch"].astype(kind)
        conditions(adata, covariates=["age", "batch"])


@pytest.mark.parametrize(
    ("design", "term"), [("id * patient", "id"), ("patient * visit", "patient:visit"), ("C(n) * patient", r"C\(n\)")]
)
def test_a_term_without_replicates_is_refused_before_its_matrix_is_built(design, term, monkeypatch):
    monkeypatch.delattr("formulaic.SimpleFormula.get_model_matrix")
    n = np.arange(400)
    samples = pd.DataFrame({"n": n, "id": n, "patient": n // 2, "visit": n % 2}).astype(str).add_prefix("#", axis=0)
    samples = ("x" + samples).assign(n=n)
    with pytest.raises(ValueError, match=f"No replicates are left: '{term}' has another level for each of the 400"):
        pd.DataFrame(5, range(60), samples.index).discfdr.regression(samples, design, "patient")


def test_a_nested_term_with_more_columns_than_samples_runs():
    n = np.arange(24)
    samples = pd.DataFrame({"site": n // 6, "patient": n // 2, "drug": n % 2}).map("x{}".format)
    counts = pd.DataFrame(np.random.default_rng(0).poisson(50, (60, 24)))
    nested, plain = (counts.discfdr.regression(samples, x, "drug") for x in ("site * patient + drug", "patient + drug"))
    np.testing.assert_allclose(nested["pvalue"], plain["pvalue"], rtol=1e-4)
