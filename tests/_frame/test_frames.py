"""What the accessor promises about the user's frame: ordinary input works, bad input is named, nothing is lost."""

import re
import subprocess
import sys

import anndata
import numpy as np
import pandas as pd
import pytest

import discfdr

RESULTS = ["pvalue", "log10_pvalue", "min_pvalue", "log2fc", "pi0", "padj", "reject"]
small_designs = pytest.mark.filterwarnings("ignore::discfdr.SmallDesignWarning")


def chain(frame):
    return frame.discfdr.fisher("a", "b", totals=("n_a", "n_b")).discfdr.pi0().discfdr.adjust()


def assert_same_results(result, wanted):
    np.testing.assert_array_equal(result[RESULTS].to_numpy(float), wanted[RESULTS].to_numpy(float))


@pytest.mark.parametrize(
    "dtype",
    [
        "int8",
        "uint8",
        "uint64",
        "float16",
        "float32",
        "Int16",
        "Float64",
        "int32[pyarrow]",
        "object",
        "category",
        "Sparse[int]",
    ],
)
def test_count_dtypes(counts, dtype):
    scaled = counts.drop(columns="batch") * 5  # sums overflow the small types
    assert_same_results(chain(scaled.astype(dtype)), chain(scaled))


@pytest.mark.parametrize("dtype", ["float64", "Int64", "int64[pyarrow]", "object"])
def test_missing_counts_are_outside_the_family(counts, dtype):
    holed = counts.astype({"a": dtype, "n_b": dtype})
    holed.loc["site3", "a"] = holed.loc["site7", "n_b"] = None
    result, gone = chain(holed), ["site3", "site7"]
    assert result.loc[gone, [*RESULTS[:-1], "support"]].isna().all(axis=None)
    assert result.loc[gone, "reject"].tolist() == [False, False]
    assert_same_results(result.drop(gone), chain(counts.drop(gone)))
    assert result.discfdr.summary().loc[0, ["n_tests", "n_missing"]].tolist() == [118, 2]
    assert result.discfdr.supports()["site3"] is None


@pytest.mark.parametrize(
    "index",
    [
        ["x"] * 120,
        pd.MultiIndex.from_product([range(60), ["a", "b"]]),
        pd.date_range("2020", periods=120)[::-1],
    ],
)
def test_any_index_is_kept(counts, index):
    frame = counts.set_axis(index)
    result = chain(frame).discfdr.midp().discfdr.randomized()
    pd.testing.assert_frame_equal(result[frame.columns], frame)
    assert_same_results(result, chain(counts))


def test_the_input_is_not_shared_with_the_result(counts):
    before = counts.copy()
    result = chain(counts)
    result.iloc[0, 0] = 99
    pd.testing.assert_frame_equal(counts, before)
    assert counts.attrs == {}


def test_labels_that_are_not_strings(counts):
    numbered = counts.set_axis([0, 1, 2, 3, ("x", 1)], axis=1)
    result = numbered.discfdr.fisher(0, 1, totals=([2], [3])).discfdr.pi0(by=("x", 1)).discfdr.adjust(by=("x", 1))
    assert result.discfdr.summary().index.tolist() == ["x", "y"]
    assert result["pvalue"].equals(chain(counts)["pvalue"])
    with pytest.warns(discfdr.DiscfdrWarning, match="taken as the column"):
        assert numbered.discfdr.fisher(0, 1, totals=(2, 3))["pvalue"].equals(result["pvalue"])
    nested = counts.set_axis(
        pd.MultiIndex.from_tuples([("k", "a"), ("k", "b"), ("n", "a"), ("n", "b"), ("z", "")]), axis=1
    )
    result = (
        nested.discfdr.fisher(("k", "a"), ("k", "b"), totals=(("n", "a"), ("n", "b"))).discfdr.pi0().discfdr.adjust()
    )
    assert result["padj"].equals(chain(counts)["padj"])


@small_designs
@pytest.mark.parametrize(
    "rows", [[], [[0] * 4] * 3, [[np.nan] * 4] * 2, [[9, 8, 0, 1]]], ids=["empty", "zeros", "missing", "one"]
)
@pytest.mark.parametrize(
    "test",
    [
        lambda d: d.fisher("a", "b"),
        lambda d: d.binomial("a", "b"),
        lambda d: d.poisson("a", "b"),
        lambda d: d.poisson("a", rate=2),
        lambda d: d.cmh(["a", "c"], ["b", "d"], totals=(9, 9)),
        lambda d: d.negbinom(["a", "c"], ["b", "d"], size_factors=dict.fromkeys("abcd", 1)),
        lambda d: d.permutation({1: ["a", "c"], 2: ["b", "d"]}),
        lambda d: d.permutation({1: ["a", "c"], 2: ["b", "d"]}, statistic=lambda x, y: max(x) - max(y)),
        lambda d: d.wilcoxon(["a", "c"], ["b", "d"]),
        lambda d: d.wilcoxon(["a", "c"], ["b", "d"], paired=True),
        lambda d: d.sign(["a", "c"], ["b", "d"]),
    ],
)
@pytest.mark.parametrize("options", [{}, {"untestable": "drop", "by": "d"}])
def test_degenerate_frames_go_through_every_step(rows, test, options):
    frame = pd.DataFrame(rows, columns=list("acbd"))
    result = test(test(frame.discfdr).discfdr).discfdr.pi0(**options).discfdr.adjust(**options)
    result = result.discfdr.midp().discfdr.randomized()
    present = frame["a"].notna()
    assert result[present].notna().all(axis=None)
    assert result["reject"].dtype == bool
    assert result.discfdr.summary()["discoveries"].sum() == result["reject"].sum()
    assert result.discfdr.compare(**options)["discoveries"].le(1).all()
    assert result.discfdr.fdr_at(1, **options)["discoveries"].le(len(rows)).all()
    assert len(result.discfdr.supports()) == len(rows)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (-1, "-1 is negative"),
        (np.inf, "inf is infinite"),
        (2.5, "2.5 is not a whole number.*round estimated counts"),
        ("n/a", "'n/a' is not a number"),
        (99, "99 successes exceed the total"),
        (10**16, "10000000000000000 is past the limit"),
    ],
)
def test_bad_counts_name_the_column_and_the_first_row(counts, value, message):
    counts["b"] = [value if i in (5, 9) else n for i, n in enumerate(counts["b"])]
    before = counts.copy()
    with pytest.raises(ValueError, match=f"Column 'b', row 'site5': {message}"):
        chain(counts)
    pd.testing.assert_frame_equal(counts, before)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.fisher("a", "bb"), "no column 'bb'. The columns are: 'a', 'b'"),
        (lambda d: d.fisher("a", "a"), "'a' is in both a and b"),
        (lambda d: d.fisher("a", []), "b is empty"),
        (lambda d: d.fisher("a", "b", totals=73), "must be a pair"),
        (lambda d: d.fisher("a", "b", totals=(73.5, 73)), "whole number"),
        (lambda d: d.fisher("a", "b", totals=(73, 73), failures=(1, 1)), "not both"),
        (
            lambda d: d.fisher("a", "b", alternative="both"),
            "Unknown alternative 'both'. Choose from: 'two-sided'",
        ),
        (lambda d: d.binomial("a"), "exactly one of b and n"),
        (lambda d: d.binomial("a", "b", p=1.5), r"p must be a number in \[0, 1\]"),
        (lambda d: d.binomial("a", "b", p="n_a"), "Column 'n_a', row 'site0'.*outside"),
        (lambda d: d.poisson("a", rate=-1), "rate must be"),
        (lambda d: d.poisson("a", rate=1e14), "row 'site0'.*past what discfdr computes"),
        (lambda d: d.adjust(), "Run a test first"),
        (lambda d: d.pi0(), "Run a test first"),
        (lambda d: d.fisher("a", "b", prefix="x_").discfdr.adjust(), "pass prefix='x_'"),
        (
            lambda d: d.fisher("a", "b").discfdr.adjust("BHH"),
            "Unknown method 'BHH'. Choose from: 'bh', 'bhh'",
        ),
        (lambda d: d.fisher("a", "b").discfdr.adjust(alpha=1), r"alpha must be a number in \(0, 1\), not 1"),
        (lambda d: d.fisher("a", "b").discfdr.adjust(alpha=np.nan), "alpha must be"),
        (lambda d: d.fisher("a", "b").discfdr.adjust(by="lot"), "no column 'lot'"),
        (lambda d: d.fisher("a", "b").discfdr.adjust(untestable="skip"), "Unknown untestable"),
    ],
)
def test_bad_arguments(counts, call, message):
    with pytest.raises(ValueError, match=message):
        call(counts.discfdr)


@pytest.mark.parametrize(
    "text",
    [
        "hypergeom(N=10 K=5 n=2",
        "hypergeom(N=10 K=50 n=2 less)",
        "hypergeom(N=10 K=5 n=2 sideways)",
        "hypergeom(N=999999999999999 K=499999999999999 n=499999999999999 less)",
        "hypergeom(N=9999999999999999999 K=5 n=2 less)",
        "binom(n=5 p=1.5 less)",
        "poisson(rate=1e999 less)",
        "negbinom(n=999999999999 r1=0.5 r2=2 odds=1 less)",
        "negbinom(n=9 r1=-1 r2=2 odds=1 less)",
        "cmh(N=5,5 K=2 n=1,1 less)",
        "ranksum(n=4000 ties=3000,5000,2000,1000 less)",
        "ranksum(n=9 ties=1,1 less)",
        "signrank(ties=99999999999 less)",
        "permutation(statistic=f sizes=2,2 values=1,2,3 greater)",
        "permutation(statistic=eval sizes=1,1 values=1,2 greater)",
        f"permutation(statistic=f sizes=30,30 values={','.join(map(str, range(60)))} greater)",
        "montecarlo(statistic=f sizes=1,1 values=1,2 draws=99999999999999 seed=0 greater)",
        "points(p=0.5,0.2,1)",
        "print(1)",
        "",
        7,
    ],
)
def test_damaged_support(sites, text):
    damaged = sites.astype({"support": object})
    damaged.loc["site4", "support"] = text
    with pytest.raises(ValueError, match=f"Column 'support', row 'site4': {re.escape(repr(text)[:40])}.* is damaged"):
        damaged.discfdr.adjust()


def test_edited_or_rounded_pvalues_are_refused(sites):
    with pytest.raises(ValueError, match=r"Column 'pvalue', row 'site0'.*not a point of its support"):
        sites.round({"pvalue": 4}).discfdr.adjust("bh")
    with pytest.raises(ValueError, match="row 'site0': there is a p-value but no support"):
        sites.assign(support=sites["support"].shift()).discfdr.pi0()
    eleven_digits = sites.assign(pvalue=[float(f"{p:.11g}") for p in sites["pvalue"]])
    assert eleven_digits.discfdr.adjust()["padj"].equals(sites.discfdr.adjust()["padj"])


def test_testing_again_drops_what_is_outdated(counts):
    first = chain(counts).discfdr.adjust("bh", suffix="_bh").discfdr.midp().discfdr.binomial("a", "b", prefix="x_")
    again = first.discfdr.poisson("a", "b")
    assert set(first) - set(again) == {"pi0", "padj", "reject", "padj_bh", "reject_bh", "midp"}
    assert again["pvalue"].equals(counts.discfdr.poisson("a", "b")["pvalue"])
    first.attrs = {}
    with pytest.warns(discfdr.DiscfdrWarning, match="'reject_bh'.*earlier test"):
        assert set(first) - set(first.discfdr.poisson("a", "b")) == {"pi0", "padj", "reject", "midp"}


@pytest.mark.parametrize("column", ["pvalue", "support", "log2fc", "padj", "pi0"])
def test_own_columns_are_never_overwritten(counts, column):
    own = counts.assign(**{column: 0.5})
    with pytest.raises(ValueError, match=f"own column '{column}'.*prefix="):
        chain(own)
    result = own.discfdr.fisher("a", "b", prefix="x_").discfdr.pi0(prefix="x_").discfdr.adjust(prefix="x_")
    assert (result[column] == 0.5).all()


def test_own_padj_that_arrives_after_the_test(sites):
    with pytest.raises(ValueError, match=r"own column 'padj'.*suffix="):
        sites.assign(padj=0.5).discfdr.adjust()
    assert (sites.assign(padj=0.5).discfdr.adjust(suffix="_exact")["padj"] == 0.5).all()


@pytest.mark.parametrize(
    "reshape",
    [
        lambda f: f.query("n_a > 8"),
        lambda f: f.sort_values("b", kind="stable"),
        lambda f: f.merge(pd.DataFrame({"batch": ["x"], "lab": [1]})),
        lambda f: pd.concat([f.iloc[60:], f.iloc[:80]]),
        lambda f: f.groupby("batch").head(30),
        lambda f: f.groupby("batch").get_group("y"),
    ],
)
def test_supports_follow_their_rows(counts, sites, reshape):
    assert_same_results(reshape(sites).discfdr.pi0().discfdr.adjust(), chain(reshape(counts)))


def test_separately_tested_frames_concatenate(counts):
    halves = [half.discfdr.fisher("a", "b", totals=("n_a", "n_b")) for half in (counts[:50], counts[50:])]
    assert_same_results(pd.concat(halves).discfdr.pi0().discfdr.adjust(), chain(counts))


@pytest.mark.filterwarnings("ignore:.*zarr")
@pytest.mark.slow
def test_the_chain_goes_on_from_any_file_in_a_new_process(counts, tmp_path):
    counts = counts.astype({"a": float})
    counts.loc["site2", "a"] = np.nan
    sites = counts.discfdr.fisher("a", "b", totals=("n_a", "n_b"))
    sites.to_pickle(tmp_path / "x.pickle")
    sites.to_csv(tmp_path / "x.csv")
    sites.to_excel(tmp_path / "x.xlsx")
    sites.to_parquet(tmp_path / "x.parquet")
    anndata.AnnData(var=sites.copy()).write_h5ad(tmp_path / "x.h5ad")
    anndata.AnnData(var=sites.copy()).write_zarr(tmp_path / "x.zarr")
    script = """
import anndata, discfdr, pandas as pd
frames = [pd.read_pickle("x.pickle"), pd.read_csv("x.csv"), pd.read_excel("x.xlsx"), pd.read_parquet("x.parquet"),
          anndata.read_h5ad("x.h5ad").var, anndata.read_zarr("x.zarr").var]
pd.to_pickle([frame.discfdr.pi0().discfdr.adjust() for frame in frames], "out.pickle")
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    for result in pd.read_pickle(tmp_path / "out.pickle"):
        np.testing.assert_array_equal(result[["pi0", "padj"]], chain(counts)[["pi0", "padj"]])


def test_families(sites):
    sites = sites.assign(batch=sites["batch"].where(sites["n_a"] != 7), lane=np.arange(120) % 2)
    result = sites.discfdr.pi0(by="batch").discfdr.adjust(by="batch", alpha=0.5)
    for _, rows in sites.groupby("batch", dropna=False):
        assert_same_results(result.loc[rows.index], rows.discfdr.pi0().discfdr.adjust(alpha=0.5))
    with pytest.raises(ValueError, match=r"'pi0' varies within the family.*same by="):
        result.discfdr.adjust()
    by_level = sites.dropna().set_index("lane").discfdr.adjust(by=["lane", "batch"]).discfdr.summary()
    assert by_level.index.tolist() == [(0, "x"), (0, "y"), (1, "x"), (1, "y")]


def test_dropped_rows_stay_with_padj_1(sites):
    result, testable = (
        sites.discfdr.pi0(untestable="drop").discfdr.adjust(untestable="drop"),
        sites["min_pvalue"] < 1,
    )
    assert result["padj"][~testable].tolist() == [1] * (~testable).sum() != []
    assert_same_results(result[testable], sites[testable].discfdr.pi0().discfdr.adjust())


def test_summary(sites):
    result = sites.discfdr.adjust("bh", alpha=0.1, suffix="_bh").discfdr.pi0().discfdr.adjust("dbh", alpha=0.1)
    row = result.discfdr.summary().loc[0].to_dict()
    assert row.pop("guarantee").startswith("not proven")
    assert row == {
        "n_tests": 120,
        "n_missing": 0,
        "n_untestable": (sites["min_pvalue"] == 1).sum(),
        "pi0": result["pi0"].iloc[0],
        "method": "dbh",
        "alpha": 0.1,
        "discoveries": result["reject"].sum(),
        "discoveries_bh": result["reject_bh"].sum(),
        "threshold": result.query("reject")["pvalue"].max(),
    }
    assert np.isnan(result.discfdr.summary(suffix="_bh")["pi0"][0])
    result.attrs = {}
    forgotten = result.discfdr.summary(alpha=0.1).loc[0]
    assert pd.isna(forgotten["method"])
    assert forgotten[["discoveries", "discoveries_bh"]].tolist() == [
        row["discoveries"],
        row["discoveries_bh"],
    ]


@pytest.mark.parametrize(("column", "source"), [("pvalue", 0), ("support", 2)])
def test_edits_between_pi0_and_adjust_count(column, source):
    """pi0() hands its work to the next step on the same frame."""
    tested = pd.DataFrame({"a": [0, 5, 2], "n": [5, 5, 4]}).discfdr.binomial("a", n="n", alternative="less")
    estimated = tested.discfdr.pi0()
    estimated.loc[1, column] = estimated.loc[source, column]
    edited = estimated.copy().discfdr.adjust("dbh", alpha=0.5)
    pd.testing.assert_frame_equal(estimated.discfdr.adjust("dbh", alpha=0.5), edited)
    assert not edited["padj"].equals(tested.discfdr.pi0().discfdr.adjust("dbh", alpha=0.5)["padj"])


def test_pi0_from_other_rows_comes_with_a_warning(sites):
    for misuse in (lambda t: t.discfdr.adjust(by="batch"), lambda t: t.query("a > 3").discfdr.compare()):
        with pytest.warns(discfdr.DiscfdrWarning, match="estimated on other rows") as caught:
            misuse(sites.discfdr.pi0())
        assert len(caught) == 1
    # A whole family, with or without its untestable rows, is no misuse.
    estimated = sites.discfdr.pi0(by="batch")
    one = estimated.query("batch == 'x' and min_pvalue < 1").discfdr.adjust()
    assert one["reject"].equals(estimated.discfdr.adjust(by="batch")["reject"][one.index])


def test_summary_trusts_its_note_only_for_unchanged_families(sites):
    proven = sites.discfdr.adjust("hsd", by="batch")
    assert proven.query("batch == 'x'").discfdr.summary()["method"].tolist() == ["hsd"]
    other = sites.discfdr.pi0().discfdr.adjust(alpha=0.5)
    for changed in (proven.query("reject"), proven.assign(padj=other["padj"], reject=other["reject"])):
        summary = changed.discfdr.summary()
        assert summary["guarantee"].str.startswith("unknown").all()
        assert summary[["method", "alpha", "pi0", "discoveries_bh"]].isna().all(axis=None)
        assert summary["discoveries"].sum() == changed["reject"].sum()


def test_summary_never_shows_a_pi0_that_was_not_used(sites):
    adjusted = sites.discfdr.pi0().discfdr.adjust("hsd")
    assert adjusted.discfdr.summary()["pi0"].isna().all()
    adjusted.attrs = {}
    assert adjusted.discfdr.summary()["pi0"].isna().all()


@pytest.mark.parametrize("kind", [pd.Series, pd.array, pd.Categorical])
@pytest.mark.filterwarnings("ignore::discfdr.ReplicateWarning")
def test_columns_named_by_a_sample_sheet(counts, kind):
    expected = counts.discfdr.poisson(["a", "n_a"], ["b", "n_b"])
    pd.testing.assert_frame_equal(counts.discfdr.poisson(kind(["a", "n_a"]), kind(["b", "n_b"])), expected)


def test_replicates_without_their_failures_come_with_a_warning(counts):
    with pytest.warns(discfdr.DiscfdrWarning, match="differ in the number of columns"):
        counts.assign(c=counts["a"]).discfdr.fisher(["a", "c"], "b", failures=("n_a", "n_b"))
