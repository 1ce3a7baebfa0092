"""Contrasts from `cond`, against designs that are coded by hand; and mappings, against their single calls."""

import numpy as np
import pandas as pd
import pytest

import discfdr
from discfdr import cond

EFFECTS = ["log2fc", "log2fc_low", "log2fc_high"]
rng = np.random.default_rng(0)
SAMPLES = pd.DataFrame(
    {
        "strain": np.repeat(["wt", "mut"], 12),
        "time": np.tile(np.repeat(["t0", "t1", "t2"], 4), 2),
        "batch": ["x", "y"] * 12,
        "age": rng.uniform(20, 80, 24),
    }
).rename(index="s{}".format)
IN = {x: 1.0 * ((SAMPLES["strain"] + " " + SAMPLES["time"]) == x) for x in SAMPLES["strain"] + " " + SAMPLES["time"]}
_LOGS = rng.normal(5, 1, (80, 1)) + rng.normal(0, 0.2, (80, 24)) + np.outer(np.arange(80) < 8, IN["mut t1"])
COUNTS = pd.DataFrame(rng.poisson(np.exp(_LOGS)), columns=SAMPLES.index)
DEPTHS = dict.fromkeys(COUNTS, 1.0)
CROSSED = "~ batch + strain * time"


def at(strain, time):
    return cond(strain=strain, time=time)


def run(design, contrast, samples=SAMPLES, **options):
    return COUNTS.discfdr.regression(samples, design, contrast, **{"size_factors": DEPTHS, **options})


def by_hand(tested, *others):
    columns = {f"x{k}": column for k, column in enumerate([tested, *others])}
    return run(" + ".join(["batch", *(f"I({name})" for name in columns)]), "x0", SAMPLES.assign(**columns))


def assert_same(first, second):
    np.testing.assert_allclose(first["log10_pvalue"], second["log10_pvalue"], rtol=0.01, atol=0.005)
    np.testing.assert_allclose(first[EFFECTS], second[EFFECTS], atol=0.01)


def test_a_difference_within_a_level():
    rest = [IN[x] for x in ("wt t0", "wt t2", "mut t0", "mut t2")]
    tested = run(CROSSED, at("mut", "t1") - at("wt", "t1"))
    assert_same(tested, by_hand(IN["mut t1"], *rest))
    assert tested["log2fc"][:8].mean() == pytest.approx(np.log2(np.e), abs=0.2)


def test_a_difference_of_differences():
    tested = run(CROSSED, (at("mut", "t1") - at("mut", "t0")) - (at("wt", "t1") - at("wt", "t0")))
    margins = IN["mut t0"] + IN["mut t1"], IN["mut t1"] + IN["wt t1"]
    assert_same(tested, by_hand(IN["mut t1"], *margins, IN["wt t2"], IN["mut t2"]))


def test_an_average_of_levels():
    is_at = {x: 1.0 * (SAMPLES["time"] == x) for x in ("t0", "t1", "t2")}
    tested = run("~ batch + time", (cond(time="t1") + cond(time="t2")) / 2 - cond(time="t0"))
    assert_same(tested, by_hand(is_at["t1"] + is_at["t2"], is_at["t1"] - is_at["t2"]))


def test_a_number_at_two_values():
    per_year, tested = run("~ batch + age", "age"), run("~ batch + age", cond(age=70) - cond(age=30))
    assert_same(tested, per_year.assign(**{name: 40 * per_year[name] for name in EFFECTS}))
    # A parabola rises from 30 to 70 by 40 times its slope at 50.
    curved, age = run("~ batch + poly(age, 2)", cond(age=70) - cond(age=30)), SAMPLES["age"] - 50
    assert_same(curved, by_hand(age / 40, age**2))


def test_a_level_at_one_value_of_a_number():
    is_mutant, age = 1.0 * (SAMPLES["strain"] == "mut"), SAMPLES["age"] - 60
    tested = run("~ batch + strain * age", cond(strain="mut", age=60) - cond(strain="wt", age=60))
    assert_same(tested, by_hand(is_mutant, age, age * is_mutant))


def test_a_list_is_one_joint_test_and_may_repeat_itself():
    t0, t1, t2 = (cond(time=x) for x in ("t0", "t1", "t2"))
    whole = run("~ batch + time", "time")
    for contrasts in ([t1 - t0, t2 - t0], [t1 - t0, t2 - t0, t2 - t1]):
        assert_same(run("~ batch + time", contrasts), whole)
    assert_same(run("~ batch + time", ["time", "t1", "t0"]), run("~ batch + time", t1 - t0))


@pytest.mark.parametrize("design", ["~ batch + strain + time", "~ strain + time + (1 | culture)"])
def test_a_mapping_equals_its_single_calls(design):
    samples = SAMPLES.assign(culture=np.arange(24) // 12 * 4 + np.arange(24) % 4)
    contrasts = {"strain": ("strain", "mut", "wt"), "time": "time", "early": cond(time="t1") - cond(time="t0")}
    noisy = COUNTS.mask(pd.DataFrame([SAMPLES["time"] == "t2"] * 80).set_axis(COUNTS.index), lambda x: x * (1 + x % 2))
    stacked = noisy.discfdr.regression(samples, design, contrasts)
    assert stacked["contrast"].unique().tolist() == list(contrasts)
    for name, contrast in contrasts.items():
        block = stacked[stacked["contrast"] == name].drop(columns="contrast")
        single = noisy.discfdr.regression(samples, design, contrast)
        as_text = {"support": str, "comparison": str}
        pd.testing.assert_frame_equal(block.astype(as_text), single.astype(as_text), check_exact=True)
    summary = stacked.discfdr.pi0(by="contrast").discfdr.adjust(by="contrast").discfdr.summary()
    assert summary["n_tests"].to_dict() == dict.fromkeys(contrasts, 80)
    assert "contrast" not in single


def test_conditions_without_reads_on_both_sides_leave_an_average_open(shared):
    counts, samples = (pd.read_csv(shared / f"data/fission_{x}", index_col=0) for x in ("counts.csv.gz", "samples.csv"))
    average = sum(cond(strain="mut", minute=x) - cond(strain="wt", minute=x) for x in (15, 30, 60, 120, 180)) / 5
    tested = counts[counts.min(axis=1) == 0][:150].discfdr.regression(samples, "~ strain * C(minute)", average)
    is_open = np.isinf(tested[EFFECTS[1:]]).all(axis=1)
    assert is_open.sum() > 5
    assert (tested.loc[is_open, "pvalue"] > 0.05).all()
    assert (tested.discfdr.shrink().loc[is_open, "log2fc_shrunk"].abs() < 0.1).all()


def test_only_a_mapping_refuses_a_column_called_contrast():
    frame = COUNTS.assign(contrast="high")
    assert (frame.discfdr.regression(SAMPLES, "~ time", "time")["contrast"] == "high").all()
    with pytest.raises(ValueError, match="its own column 'contrast'"):
        frame.discfdr.regression(SAMPLES, "~ time", {"time": "time"})


@pytest.mark.parametrize(
    ("design", "contrast", "words"),
    [
        ("~ strain", ("strain", "mut", "wt"), "strain: mut vs wt"),
        ("~ strain", "strain", "strain: wt vs mut"),
        ("~ age", "age", "age: per unit"),
        ("~ time", "time", "time: any difference"),
        ("~ strain * batch", "strain:batch", "(strain: wt vs mut) × (batch: y vs x)"),
        (CROSSED, at("mut", "t1") - at("wt", "t1"), "(strain=mut, time=t1) - (strain=wt, time=t1)"),
    ],
)
def test_a_result_says_what_was_compared(design, contrast, words):
    assert set(run(design, contrast)["comparison"]) == {words}


@pytest.mark.parametrize(
    ("design", "contrast", "message"),
    [
        (CROSSED, cond(strain="mut") - cond(strain="wt"), "depends on 'time', through the term 'strain:time'"),
        (CROSSED, at("mut", "t1") - cond(strain="wt"), "depends on 'time'"),
        (CROSSED, at("mut", "t1"), "add up to 1"),
        (CROSSED, at("mut", "t1") - at("mut", "t1"), "The conditions cancel"),
        (CROSSED, at("mut", "t9") - at("mut", "t1"), "No sample has the label 't9'"),
        (CROSSED, cond(age=1) - cond(age=2), "names 'age', which is no fixed term"),
        ("~ strain + time", at("mut", "t1") - at("mut", "t0") - at("wt", "t1") + at("wt", "t0"), "the interaction"),
        ("~ np.log(age)", cond(age=50) - cond(age=-1), "is not finite at"),
        (CROSSED, [at("mut", "t1") - at("wt", "t1"), "time"], "a list of such differences"),
        (CROSSED, {}, "empty mapping"),
    ],
)
def test_a_bad_contrast_says_why(design, contrast, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(design, contrast)


def test_a_contrast_that_the_samples_cannot_estimate_says_why():
    fewer = SAMPLES[IN["mut t2"] == 0]
    with pytest.raises(ValueError, match=r"no sample has .*'mut'.*'t2'"):
        run(CROSSED, at("mut", "t2") - at("wt", "t2"), fewer)
    assert run(CROSSED, at("mut", "t1") - at("wt", "t1"), fewer)["pvalue"][0] < 1e-4
    with pytest.raises(ValueError, match=r"confounded with 'flask'.*\(1 \| flask\)"):
        run(
            "~ flask + strain",
            cond(strain="mut") - cond(strain="wt"),
            SAMPLES.assign(flask=list("abcd" * 6)).assign(flask=lambda x: x["flask"] + x["strain"]),
        )


def test_conditions_add_up_and_take_awkward_names():
    a, b = cond({"cell type": "T"}, dose=1), cond({"cell type": "B"}, dose=1)
    assert sum([a, a, -b]) / 2 == a - np.float64(0.5) * b
    assert a - cond(dose=1, **{"cell type": "T"}) == 0 * a
    with pytest.raises(TypeError, match="one value of 'dose'"):
        discfdr.cond(dose=[1, 2])
