import io
import sys
from itertools import combinations

import anndata
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import discfdr
from discfdr import DiscfdrWarning, pl
from discfdr._fdr.methods import PROCEDURES
from discfdr._fdr.plans import Adjustment

# The others need another kind of frame, and are in test_enrich.py, test_conditions.py and test_plots_of_counts.py.
PLOTS = [getattr(pl, name) for name in pl.__all__ if name not in ("enrichment", "ma", "overview", "samples")]
TIED = 1 + 1e-9
each_plot = pytest.mark.parametrize("plot", PLOTS)
each_untestable = pytest.mark.parametrize("untestable", ["keep", "drop"])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn(ax, label):
    (artist,) = [artist for artist in (*ax.lines, *ax.patches) if artist.get_label().startswith(label)]
    return artist.get_data()


def all_lines(ax):
    return np.concatenate([line.get_xydata() for line in ax.lines])


def members(frame, untestable):
    return frame if untestable == "keep" else frame[frame["min_pvalue"] < 1]


def null_cdfs(frame, thresholds):
    """Fⱼ(t) for each row and threshold, from the listed supports."""
    at = np.asarray(thresholds) * TIED
    return np.array([np.append(0, points)[points.searchsorted(at, "right")] for points in frame.discfdr.supports()])


def visible_labels(ax):
    ax.figure.draw_without_rendering()
    return [text for text in ax.texts if text.get_visible()]


@each_untestable
def test_pvalues(sites, untestable):
    ax, family = pl.pvalues(sites, bins=10, untestable=untestable), members(sites, untestable)
    edges = np.linspace(0, 1, 11)
    assert_allclose(drawn(ax, "observed").edges, edges)
    assert_array_equal(drawn(ax, "observed").values, pd.cut(family["pvalue"], edges * TIED).value_counts(sort=False))
    assert_allclose(drawn(ax, "expected under").values, np.diff(null_cdfs(family, edges).sum(axis=0)))
    assert_allclose(drawn(ax, "expected if uniform")[1], len(family) / 10)


def test_pvalues_on_an_edge_are_in_the_bin_that_expects_them():
    # All eight outcomes of three coin flips: p is 1/8, 1/2, 7/8 or 1, exactly as often as expected.
    flips = pd.DataFrame({"heads": [0, 1, 1, 1, 2, 2, 2, 3]}).discfdr.binomial("heads", n=3, alternative="less")
    ax = pl.pvalues(flips, bins=8)
    assert_array_equal(drawn(ax, "observed").values, [1, 0, 0, 3, 0, 0, 3, 1])
    assert_allclose(drawn(ax, "expected under").values, [1, 0, 0, 3, 0, 0, 3, 1], atol=1e-12)


@each_untestable
def test_qq(sites, untestable):
    ax, family = pl.qq(sites, untestable=untestable), members(sites, untestable)
    points, wanted = np.unique(np.concatenate(family.discfdr.supports().tolist())), np.arange(len(family)) + 0.5
    quantiles = points[null_cdfs(family, points).sum(axis=0).searchsorted(wanted)]
    observed = -np.log10(np.sort(family["pvalue"]))
    assert_allclose(drawn(ax, "against the discrete")[0], -np.log10(quantiles), rtol=0, atol=0.001)
    assert_allclose(drawn(ax, "against the discrete")[1], observed, atol=1e-12)
    assert_allclose(drawn(ax, "against the uniform"), [-np.log10(wanted / len(family)), observed], atol=1e-12)


def test_qq_thins_a_large_family_and_null_data_follow_the_diagonal():
    rng = np.random.default_rng(0)
    n = rng.integers(1, 40, 50_000)
    frame = pd.DataFrame({"a": rng.binomial(n, 0.5), "n": n}).discfdr.binomial("a", n="n")
    ax = pl.qq(frame)
    (discrete, observed), uniform = drawn(ax, "against the discrete"), drawn(ax, "against the uniform")[0]
    ranks = np.round(10**-uniform * len(frame) + 0.5).astype(int)
    assert len(ranks) <= 2000
    assert {*range(1, 101), len(frame)} <= set(ranks)
    assert_allclose(observed, -np.log10(np.sort(frame["pvalue"])[ranks - 1]), atol=1e-12)
    assert np.abs(observed - discrete)[ranks > 500].mean() < 0.02 < 0.1 < (uniform - observed)[ranks > 500].mean()


@each_untestable
def test_null_cdf(sites, untestable):
    ax, family = pl.null_cdf(sites, untestable=untestable), members(sites, untestable)
    thresholds, shares = drawn(ax, "discrete nulls")
    assert_allclose(shares, null_cdfs(family, thresholds).mean(axis=0))
    assert ax.get_legend().get_texts()[-1].get_text() == f"{null_cdfs(family, [0.05]).mean():.3g} at $t$ = 0.05"


@each_untestable
@pytest.mark.parametrize(("alternative", "n_trials"), [("two-sided", 100), ("greater", 1)])
def test_pi0(counts, untestable, alternative, n_trials):
    frame = counts.discfdr.fisher("a", "b", totals=("n_a", "n_b"), alternative=alternative)
    ax, family = pl.pi0(frame, untestable=untestable), members(frame, untestable)
    taus, trials = ax.lines[0].get_data()
    assert len(taus) == n_trials
    cdfs = null_cdfs(family, taus)
    terms = (family[["pvalue"]].to_numpy() > cdfs * TIED) / (1 - cdfs)
    assert_allclose(trials, (1 / (1 - taus) + terms.sum(axis=0)) / len(family))
    assert drawn(ax, "final")[1][0] == frame.discfdr.pi0(untestable=untestable)["pi0"].iloc[0]


def test_pi0_is_capped_like_the_accessors_and_shows_a_column_that_differs(sites):
    dull = sites.query("pvalue > 0.4")
    ax = pl.pi0(dull.discfdr.pi0())
    assert (drawn(ax, "final")[1][0], len(ax.lines)) == (1, 2)
    for other in (dull.discfdr.pi0(cap=False), sites.discfdr.pi0("storey")):
        ax = pl.pi0(other)
        assert drawn(ax, "the frame's own")[1][0] == other["pi0"].iloc[0] != drawn(ax, "final")[1][0]


@pytest.mark.parametrize(("untestable", "pi0"), [("keep", "auto"), ("drop", "storey"), ("keep", None)])
def test_discoveries_equal_compare_for_every_method(sites, untestable, pi0):
    frame, alphas, options = sites.discfdr.pi0(), [0.3, 0.01, 0.05], {"untestable": untestable, "pi0": pi0}
    methods = list(PROCEDURES)
    ax = pl.discoveries(frame, methods, alphas=alphas, **options)
    expected = [frame.discfdr.compare(methods, alpha=alpha, **options)["discoveries"] for alpha in sorted(alphas)]
    assert [line.get_label().partition(",")[0] for line in ax.lines] == methods
    assert_array_equal([line.get_ydata() for line in ax.lines], np.transpose(expected))
    assert_array_equal(ax.lines[0].get_xdata(), sorted(alphas))
    assert len({(line.get_color(), line.get_marker()) for line in ax.lines}) == len(methods)


def test_discoveries_counts_a_tie_with_alpha():
    frame = pd.DataFrame({"p": [0.1, 0.1, 0.1]}).discfdr.attach("p", None)  # 3 · 0.1 / 3 rounds above 0.1
    assert drawn(pl.discoveries(frame, "bh", alphas=[0.09, 0.1, 0.2]), "bh")[1].tolist() == [0, 3, 3]


def test_discoveries_adjusts_once_where_alpha_does_not_matter(sites, monkeypatch):
    runs, run = [], Adjustment.run
    monkeypatch.setattr(Adjustment, "run", lambda self, *args: runs.append(self.method) or run(self, *args))
    pl.discoveries(sites, ["bhh", "hsd", "hsu"], alphas=[0.01, 0.05])
    assert runs == ["bhh", "hsd", "hsu", "hsu"]


@pytest.mark.parametrize("plot", [pl.pi0, pl.discoveries])
def test_families_are_never_pooled_silently(sites, plot):
    adjusted = sites.discfdr.adjust(by="batch")
    with pytest.raises(ValueError, match="several families, split by 'batch'"):
        plot(adjusted)
    with pytest.raises(ValueError, match="'pi0' varies"):
        plot(pd.read_csv(io.StringIO(sites.discfdr.pi0(by="batch").to_csv())))
    with pytest.warns(DiscfdrWarning, match="may hold several families"):
        plot(pd.read_csv(io.StringIO(adjusted.to_csv())))
    with pytest.warns(DiscfdrWarning, match="may hold several families"):
        plot(pd.concat([half.discfdr.adjust() for half in (sites[:60], sites[60:])]))
    one = pd.read_csv(io.StringIO(adjusted.query("batch == 'x'").to_csv()))
    assert_allclose(all_lines(plot(one)), all_lines(plot(adjusted.query("batch == 'x'"))))


def test_a_group_of_an_anndata_shows_its_own_result():
    rng = np.random.default_rng(0)
    rates = np.tile(np.repeat([0.0, 0.02, 0.3], 30), (60, 1))
    rates[:20, 70:] = 2
    adata = anndata.AnnData(rng.poisson(rates), obs={"type": np.repeat(list("ABC"), 20)})
    adata.var_names = [f"gene{i}" for i in range(90)]
    discfdr.tl.rank_genes_groups(adata, "type", match_depth=False)
    result = discfdr.get.results(adata, group="A")
    ax = pl.discoveries(result, "bh", alphas=0.05)
    assert drawn(ax, "bh")[1] == result.discfdr.adjust("bh", untestable="drop")["reject"].sum()
    assert f"{(result['min_pvalue'] == 1).sum()} untestable left out" in ax.get_legend().get_title().get_text()
    assert drawn(pl.discoveries(result, alphas=0.05), "bhh")[1] == result["reject"].sum() > 0
    assert drawn(pl.pi0(result), "final")[1][0] == result["pi0"].iloc[0]
    assert pl.volcano(result).texts[0].get_text() in set(result.nsmallest(1, "pvalue", keep="all")["names"])
    with pytest.raises(ValueError, match="split by 'group'"):
        pl.discoveries(discfdr.get.results(adata))
    with pytest.raises(TypeError, match=r"get\.results"):
        pl.volcano(adata)


def test_volcano_draws_each_row_and_labels_the_top_hits(sites):
    frame = sites.discfdr.adjust().discfdr.adjust("bonferroni", alpha=0.001, suffix="_strict")
    for suffix in ("", "_strict"):
        ax, reject = pl.volcano(frame, suffix=suffix), frame["reject" + suffix]
        for name, rows in (("rejected", frame[reject]), ("not rejected", frame[~reject])):
            assert_allclose(drawn(ax, name), [rows["log2fc"], -np.log10(rows["pvalue"])], atol=1e-12)
        top = frame[reject].nsmallest(10, "pvalue")
        assert [text.get_text() for text in ax.texts] == list(top.index)
        assert_array_equal([text.xy for text in ax.texts], top[["log2fc", "log10_pvalue"]] * [1, -1])


@pytest.mark.parametrize("plot", [pl.volcano, pl.qq])
def test_a_pvalue_of_zero_is_in_view(plot):
    frame = pd.DataFrame({"a": [5000, 3], "b": [0, 4]}).discfdr.binomial("a", "b")
    ax = plot(frame)
    assert frame["pvalue"].iloc[0] == 0
    assert ax.lines[0].get_ydata()[0] == pytest.approx(4999 * np.log10(2))
    assert ax.lines[0].get_ydata()[0] < ax.get_ylim()[1] < np.inf


def assert_labels_are_clear(ax):
    labels = visible_labels(ax)
    boxes = [Text.get_window_extent(label) for label in labels]
    assert all(ax.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(one.overlaps(other) for one, other in combinations([*boxes, ax.get_legend().get_window_extent()], 2))
    return len(labels)


@pytest.mark.parametrize(("name", "label"), [("hiv", "position"), ("amnesia", "drug"), ("impc", "gene")])
def test_volcano_labels_do_not_overlap_even_after_a_resize(tested, name, label):
    ax = pl.volcano(tested(name).discfdr.adjust(), label=label, n_labels=15)
    assert assert_labels_are_clear(ax) == 15
    ax.figure.set(size_inches=(3.5, 2.5), dpi=200)
    assert assert_labels_are_clear(ax) >= 5
    ax.figure.set_size_inches(9, 6)
    assert assert_labels_are_clear(ax) == 15


def test_volcano_hides_the_last_labels_when_room_runs_out():
    same = pd.DataFrame({"a": [30, 1] * 50, "b": [1, 30] * 50}, index=[f"a long name of gene {i}" for i in range(100)])
    ax = pl.volcano(same.discfdr.binomial("a", "b"), n_labels=100)
    assert 20 < assert_labels_are_clear(ax) < 100
    assert ax.texts[0].get_visible()
    ax.set_xlim(left=0)
    assert assert_labels_are_clear(ax) > 10
    assert all(label.xy[0] > 0 for label in visible_labels(ax))


@pytest.mark.parametrize("length", [18, 45, 70, 300])
def test_long_labels_are_cut_to_their_column(length):
    names = [f"{i} regulation of growth".ljust(length, "n")[:length] for i in range(6)]
    frame = pd.DataFrame({"a": [40, 30, 20, 1, 1, 1], "b": [1, 1, 1, 40, 30, 20]}, index=names)
    ax = pl.volcano(frame.discfdr.binomial("a", "b"))
    assert assert_labels_are_clear(ax) == 6
    for label in ax.texts:
        text, box = label.get_text(), Text.get_window_extent(label)
        assert text.endswith("…") == (length > 18)
        assert names[int(text[0])].startswith(text.removesuffix("…"))
        assert not box.containsx(ax.transData.transform((0, 0))[0])
    ax.figure.set_size_inches(100, 4)
    assert sorted(label.get_text() for label in visible_labels(ax)) == names


def test_labels_are_drawn_as_typed():
    names = ["$x_1", "$a$", "_first", r"$\nothing$", r"5\$"]
    frame = pd.DataFrame({"a": [20, 18, 16, 14, 12], "b": 1}, index=names).discfdr.binomial("a", "b")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        pl.volcano(frame).figure.savefig(svg := io.StringIO(), format="svg")
    assert all(f">{name}</text>" in svg.getvalue() for name in names)


def test_where_labels_come_from(sites):
    best = sites["pvalue"].argmin()
    levels = sites.rename_axis("site").set_index("batch", append=True)
    for frame, label, expected in [
        (sites.reset_index(), None, f"row {best}"),
        (sites.reset_index(), "index", f"site{best}"),
        (levels, "site", f"site{best}"),
        (levels, None, f"site{best}, {sites['batch'].iloc[best]}"),
    ]:
        assert [text.get_text() for text in pl.volcano(frame, label=label, n_labels=1).texts] == [expected]
    assert not pl.volcano(sites, n_labels=0).texts


@each_plot
def test_own_axes_prefix_and_missing_rows(counts, sites, plot):
    gaps = pd.concat([counts[:3].assign(a=np.nan), counts])
    frame = gaps.discfdr.fisher("a", "b", totals=("n_a", "n_b"), prefix="$x_").discfdr.pi0(prefix="$x_")
    frame = frame.discfdr.adjust(prefix="$x_")
    ax, before, settings = Figure().subplots(), frame.copy(), matplotlib.rcParams.copy()
    assert plot(frame, prefix="$x_", ax=ax) is ax
    assert plt.get_fignums() == []
    assert_array_equal(all_lines(ax), all_lines(plot(sites.discfdr.pi0().discfdr.adjust())))
    assert matplotlib.rcParams.copy() == settings
    assert_frame_equal(frame, before)


@each_plot
def test_degenerate_frames_draw_without_warnings(plot):
    untestable = pd.DataFrame({"a": [0], "b": [0]}).discfdr.binomial("a", "b")
    continuous = pd.DataFrame({"p": [1e-300, 0.3, 1], "log2fc": [1, 0, -1]}).discfdr.attach("p", None)
    for frame in (untestable, continuous):
        ax = plot(frame)
        ax.figure.savefig(io.BytesIO(), format="raw", dpi=30)
        assert np.isfinite(all_lines(ax)).all()


@each_plot
def test_frames_with_nothing_to_plot(counts, sites, plot):
    with pytest.raises(ValueError, match="Run a test first"):
        plot(counts)
    with pytest.raises(ValueError, match="nothing to plot"):
        plot(sites[:0])
    assert plt.get_fignums() == []


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda frame: pl.pvalues(frame, bins=0), "bins must be a whole number"),
        (lambda frame: pl.qq(frame, untestable="skip"), "Unknown untestable 'skip'"),
        (lambda frame: pl.qq(frame.query("min_pvalue == 1"), untestable="drop"), "Every row is untestable"),
        (lambda frame: pl.qq(frame, ax=Figure().subplots(2)), "one matplotlib Axes"),
        (lambda frame: pl.discoveries(frame, ["bh", "BH"]), "Unknown method 'BH'"),
        (lambda frame: pl.discoveries(frame, []), "methods is empty"),
        (lambda frame: pl.discoveries(frame, alphas=[]), "alphas is empty"),
        (lambda frame: pl.discoveries(frame, alphas=[5]), "alphas must be a number in .* not 5"),
        (lambda frame: pl.volcano(frame, label="gene"), "no column 'gene'"),
        (lambda frame: pl.volcano(frame, suffix="_bh"), "no column 'reject_bh'"),
        (lambda frame: pl.volcano(frame.drop(columns="log2fc")), "no column 'log2fc'"),
        (lambda frame: pl.volcano(frame.assign(log2fc=np.inf)), "'log2fc', row 'site0': inf"),
    ],
)
def test_bad_arguments(sites, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(sites)


def test_the_missing_extra_is_named(sites, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        pl.volcano(sites)
