"""The MA plot, the plot of samples, and what takes the results of a regression."""

import io
from itertools import combinations

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose

from discfdr import DepthWarning, pl

SHEET = pd.DataFrame({"dose": ["none", "low", "high"] * 3}, index=list("abcdefghi"))
DOSE = SHEET["dose"]
SETS = {"up": [f"g{i}" for i in range(10)], "sparse": [f"g{i}" for i in range(190, 200)]}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def reads():
    """The first ten genes rise at the high dose. Of the last ten, five have one read and five have none."""
    rng = np.random.default_rng(0)
    means = np.outer(rng.uniform(50, 900, 200), np.ones(9))
    means[:10, DOSE == "high"] *= 8
    table = rng.poisson(means)
    table[190:] = 0
    table[190:195, 0] = 1
    return pd.DataFrame(table, columns=SHEET.index).rename(index="g{}".format)


@pytest.fixture(scope="module")
def two_levels(reads):
    tested = reads.discfdr.regression(SHEET, "~ dose", ("dose", "high", "none"))
    # As a fit that did not converge leaves it.
    tested.loc["g20", ["pvalue", "log10_pvalue", "min_pvalue", "support", "log2fc"]] = np.nan
    return tested.discfdr.adjust()


@pytest.fixture(scope="module")
def three_levels(reads):
    return reads.discfdr.regression(SHEET, "~ dose", "dose").discfdr.adjust()


def legend_texts(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_ma_draws_each_row_and_labels_those_of_the_volcano(two_levels):
    ax, drawn = pl.ma(two_levels), two_levels.dropna(subset="log2fc")
    for line, reject in zip(ax.lines, (False, True), strict=False):
        assert_allclose(line.get_xydata(), drawn.loc[drawn["reject"] == reject, ["mean_count", "log2fc"]])
    names = [text.get_text() for text in ax.texts]
    assert names == [text.get_text() for text in pl.volcano(two_levels).texts]
    assert sorted(names) == SETS["up"]
    ax.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    assert all(text.get_visible() for text in ax.texts)
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_ma_leaves_out_rows_without_reads_and_takes_the_options(reads):
    tested = reads.discfdr.negbinom(list("cfi"), list("adg"), prefix="x_").discfdr.adjust(prefix="x_", suffix="_y")
    ax = Figure().subplots()
    assert pl.ma(tested.reset_index(), label="index", n_labels=1, prefix="x_", suffix="_y", ax=ax) is ax
    assert ax.get_legend().get_title().get_text() == "5 untestable left out"
    assert [text.get_text() for text in ax.texts] == [tested["x_log10_pvalue"].idxmin()]


@pytest.mark.parametrize("plot", [pl.volcano, pl.ma])
def test_rows_without_a_fold_change(reads, two_levels, three_levels, plot):
    ax = plot(two_levels)
    assert sum(len(line.get_xdata()) for line in ax.lines[:2]) == 189
    assert ax.get_legend().get_title().get_text() == "10 untestable left out"
    with pytest.raises(ValueError, match="a term of several columns"):
        plot(three_levels)
    with pytest.raises(ValueError, match="Every row is untestable"):
        plot(two_levels[190:])
    with pytest.raises(ValueError, match="'log2fc', row 'g0': nan"):
        plot(two_levels.assign(log2fc=two_levels["log2fc"].drop("g0")))


def test_ma_needs_positive_means(two_levels):
    with pytest.raises(ValueError, match="no column 'mean_count': only negbinom and regression"):
        pl.ma(two_levels.drop(columns="mean_count"))
    with pytest.raises(ValueError, match="no place on a log axis"):
        pl.ma(two_levels.assign(mean_count=-1.0))


@pytest.mark.parametrize("plot", [pl.pvalues, pl.qq, pl.null_cdf, pl.pi0, pl.discoveries])
def test_plots_of_pvalues_take_any_regression(two_levels, three_levels, plot):
    for frame, n_tests in ((two_levels, 189), (three_levels, 190)):
        title = plot(frame, untestable="drop").get_legend().get_title().get_text()
        assert title == f"{n_tests} tests\n10 untestable left out"


def test_enrich_takes_any_regression(two_levels, three_levels):
    for result in (two_levels.discfdr.enrich(SETS), three_levels.discfdr.enrich(SETS, direction="both")):
        assert result[["set", "size", "hits"]].to_numpy().tolist() == [["up", 10, 10]]
    for frame in (three_levels, three_levels.assign(direction=0.0)):
        with pytest.raises(ValueError, match=r"a term of several columns.*direction='both'"):
            frame.discfdr.enrich(SETS)


def test_samples_are_matched_by_name_and_normalised(reads):
    factors = pd.Series(2.0 ** np.arange(-4, 5), SHEET.index)
    labels = DOSE[::-1].astype(pd.CategoricalDtype(["none", "low", "unused", "high"]))
    ax = pl.samples(reads, ["g7", "g0"], labels, size_factors=3 * factors)
    assert legend_texts(ax) == ["none", "low", "high"]
    assert [text.get_text() for text in ax.get_xticklabels()] == ["g7", "g0"]
    for line, level in zip(ax.lines, legend_texts(ax), strict=False):
        assert_allclose(line.get_ydata(), (reads / factors).loc[["g7", "g0"], DOSE.eq(level)].to_numpy().ravel())
        assert line.get_xdata().round().tolist() == [0, 0, 0, 1, 1, 1]


def test_samples_corrects_for_depth_from_all_genes(reads):
    deep = reads.assign(c=reads["c"] * 10)
    high = pl.samples(deep, "g50", DOSE).lines[0].get_ydata()
    assert high.max() < 1.5 * high.min()
    with pytest.warns(DepthWarning, match="only 2 rows"):
        pl.samples(deep[:2], "g0", DOSE)


def test_samples_shows_each_zero_and_no_missing_count(reads):
    gaps = reads.astype(float)
    gaps.loc["g199", "a"] = np.nan
    ax = pl.samples(gaps, "g199", DOSE)
    points = pd.DataFrame(np.concatenate([line.get_xydata() for line in ax.lines])).dropna().drop_duplicates()
    assert points[1].tolist() == [0] * 8
    assert all(ax.bbox.padded(-5).contains(*point) for point in ax.transData.transform(points))


def test_samples_draws_text_as_typed(reads):
    labels = DOSE.map({"none": "_none", "low": "$a$", "high": r"$\nothing$"}).rename("$b$")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax = pl.samples(reads.rename(index={"g0": "$c$"}), "$c$", labels)
        ax.figure.savefig(svg := io.StringIO(), format="svg")
    assert all(f">{name}</text>" in svg.getvalue() for name in [*labels, "$b$", "$c$"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda reads: pl.samples(reads, ["g0", "TP53"], DOSE), "no gene 'TP53'"),
        (lambda reads: pl.samples(reads, [], DOSE), "genes is empty"),
        (lambda reads: pl.samples(reads.rename(index={"g1": "g0"}), "g0", DOSE), "several rows for the gene 'g0'"),
        (lambda reads: pl.samples(reads, "g0", DOSE[1:]), "no value for the sample 'a'"),
        (lambda reads: pl.samples(reads, "g0", DOSE.where(DOSE != "low")), "no value for the sample 'b', 'e', 'h'"),
        (lambda reads: pl.samples(reads, "g0", DOSE.rename({"b": "a"})), "several values for the sample 'a'"),
        (lambda reads: pl.samples(reads, "g0", list(DOSE)), "labels must be a Series"),
        (lambda reads: pl.samples(reads.to_numpy(), "g0", DOSE), r"get\.counts"),
        (lambda reads: pl.samples(reads / 7, "g0", DOSE), "Give raw counts"),
        (lambda reads: pl.samples(reads, "g0", DOSE, size_factors="centred"), "needs a test"),
    ],
)
def test_bad_arguments_of_samples(reads, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(reads)
    assert plt.get_fignums() == []
