"""``log2fc_se``, ``log2fc_shrunk``, ``statistic`` and ``comparison``: whose they are, and who shows them."""

import io

import pandas as pd
import pytest
from matplotlib.figure import Figure

from discfdr import pl
from tests._methods.test_regression import DRUG, changes, genes, sheet

SAMPLES = sheet(3, 3)
COUNTS, A, B = genes(SAMPLES, changes(100)), list(SAMPLES.index[:3]), list(SAMPLES.index[3:])
NAMES = ["log2fc_se", "log2fc_shrunk", "statistic", "comparison"]
TESTS = {
    "regression": lambda frame: frame.discfdr.regression(SAMPLES, "~ drug", DRUG),
    "negbinom": lambda frame: frame.discfdr.negbinom(A, B),
    "fisher": lambda frame: frame.discfdr.fisher(A[0], B[0], totals=(10**6, 10**6)),
}
pytestmark = pytest.mark.filterwarnings("ignore::discfdr.ReplicateWarning")


def stored(frame):
    return pd.read_csv(io.StringIO(frame.to_csv()), index_col=0)


@pytest.fixture(scope="module")
def tested():
    return TESTS["regression"](COUNTS)


@pytest.mark.parametrize("trip", [stored, pd.DataFrame.copy])
@pytest.mark.parametrize("first", TESTS)
def test_a_later_test_leaves_none_behind(first, trip):
    earlier = TESTS["regression"](TESTS[first](COUNTS).assign(note="mine")).discfdr.adjust().discfdr.shrink()
    for test in TESTS.values():
        again = test(trip(earlier))
        pd.testing.assert_frame_equal(again.drop(columns="note"), test(COUNTS), check_like=True)
        assert set(TESTS["fisher"](trip(again))) == {"note", *TESTS["fisher"](COUNTS)}


@pytest.mark.parametrize("trip", [stored, pd.DataFrame.copy])
@pytest.mark.parametrize("name", NAMES)
def test_a_column_of_the_users_stays(name, trip):
    frame = COUNTS.assign(**{name: "mine"})
    for test in TESTS.values():
        frame = trip(test(frame))
        assert (frame[name] == "mine").all()
    assert set(frame) == {name, *TESTS["fisher"](COUNTS)}


@pytest.mark.parametrize("test", TESTS)
def test_columns_that_were_added_to_a_result_of_an_earlier_release_stay(test):
    old = stored(TESTS[test](COUNTS).drop(columns=NAMES, errors="ignore").assign(**dict.fromkeys(NAMES, "mine")))
    assert "comparison" not in old.discfdr.summary()
    assert "mine" not in pl.volcano(old, ax=Figure().subplots()).get_xlabel()
    assert (TESTS["regression"](old)[NAMES] == "mine").all(axis=None)


def test_an_index_level_named_comparison_still_splits_the_families(tested):
    both = pd.concat({"liver": tested, "lung": tested}, names=["comparison"])
    assert both.discfdr.adjust(by="comparison").discfdr.summary().reset_index()["n_tests"].tolist() == [100, 100]
    assert "comparison" not in TESTS["regression"](COUNTS.rename_axis("comparison"))


def test_the_summary_says_what_was_compared(tested):
    other = COUNTS.discfdr.regression(SAMPLES, "~ drug + age", "age")
    texts = [frame["comparison"][0] for frame in (tested, other)]
    assert "drug" in texts[0]
    both = stored(pd.concat([tested.assign(contrast="a"), other.assign(contrast="b")]))
    assert both.discfdr.summary(by="contrast")["comparison"].tolist() == texts
    assert both.discfdr.summary()["comparison"].tolist() == [" | ".join(sorted(texts))]
    assert "2 comparisons, pooled" in pl.volcano(both, ax=Figure().subplots()).get_xlabel()


@pytest.mark.parametrize("plot", [pl.volcano, pl.ma, pl.pvalues, pl.qq, pl.discoveries])
def test_a_long_comparison_fits_on_the_axis(tested, plot):
    text = "(strain=$mut^$, minute=30) - (strain=mut, minute=0) - (strain=wt, minute=30) + (strain=wt, minute=0)"
    figure = Figure((5, 4), layout="constrained")
    ax = plot(stored(tested.assign(comparison=text)), ax=figure.subplots())
    figure.draw_without_rendering()
    label = (ax.yaxis if plot in (pl.ma, pl.discoveries) else ax.xaxis).label
    assert " ".join(label.get_text().splitlines()[1:]) == text.replace("$", r"\$")
    assert all(figure.bbox.contains(*corner) for corner in label.get_window_extent().corners())
