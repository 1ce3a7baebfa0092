"""What `compare_abundance` compares a cell type with."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import discfdr
from discfdr._anndata.summed import baseline
from discfdr._frame import sheets
from validation.studies import abundance

pytestmark = pytest.mark.filterwarnings("ignore::discfdr.SmallDesignWarning", "ignore:The samples look paired")
N = 6
TYPES = list("ABCDEFG")


def drawn(folds, seed=0):
    means = np.outer([900, 300, 250, 200, 150, 100, 100], np.ones(2 * N))
    means[:, :N] *= np.array(folds)[:, None]
    return pd.DataFrame(np.random.default_rng(seed).poisson(means), TYPES).add_prefix("s")


@pytest.fixture
def counts():
    return drawn([2, 1, 1, 1, 1, 1, 1])


def run(counts, **options):
    cells = abundance.as_cells(counts, counts.shape[1] // 2)
    found = discfdr.tl.compare_abundance(cells, "first", True, False, sample_key="sample", by="type", **options)
    return found.sort_index()


def by_hand(counts, types, **options):
    others = pd.DataFrame({name: counts.loc[[x for x in types if x != name]].sum() for name in counts.index}).T
    a, b = counts.columns[:N], counts.columns[N:]
    return counts.join(others.add_prefix("f")).discfdr.betabinom(a, b, failures=("f" + a, "f" + b), **options)


def sheet(a, b, blocks=None):
    return sheets.of_groups(pd.DataFrame(columns=a + b), {"a": a, "b": b}, blocks).replicates


@pytest.mark.parametrize("strata", [None, "pair"])
@pytest.mark.slow
def test_bystanders_of_a_large_type_are_no_discoveries(counts, strata):
    found, plain = run(counts, strata=strata), run(counts, strata=strata, baseline="all")
    assert plain[["reject", "baseline"]].all(axis=None)
    assert found.index[found["reject"]].tolist() == ["A"]
    assert not found.loc["A", "baseline"]
    assert found["log2fc"].drop("A").abs().max() < 0.2
    pd.testing.assert_frame_equal(found[["share", "reference_share"]], plain[["share", "reference_share"]])


@pytest.mark.parametrize("types", [["B", "D"], TYPES])
def test_a_list_is_betabinom_against_its_other_types(counts, types):
    found, wanted = run(counts, baseline=types), by_hand(counts, types)
    assert found.index[found["baseline"]].tolist() == types
    for name in ("pvalue", "log2fc", "difference"):
        np.testing.assert_allclose(found[name], wanted[name])


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_steady_reports_the_weaker_test_and_the_effect_against_the_baseline(counts, alternative):
    counts.loc["G"] //= 40
    found = run(counts, alternative=alternative)
    steady, plain = (by_hand(counts, x, alternative=alternative) for x in (found.index[found["baseline"]], TYPES))
    np.testing.assert_allclose(found["log2fc"], steady["log2fc"])
    for name in TYPES:
        weaker = max(steady.loc[name], plain.loc[name], key=lambda row: row["pvalue"])
        agree = steady.loc[name, "log2fc"] * plain.loc[name, "log2fc"] > 0
        assert found.loc[name, "pvalue"] == pytest.approx(weaker["pvalue"] if agree else 1, rel=1e-9, abs=0)
        assert found.loc[name, "support"] == weaker["support"]


def test_tests_that_point_opposite_ways_give_no_discovery():
    counts = drawn([5, 1.5, 1, 1, 1, 1, 1])
    found = run(counts)
    rises, falls = (by_hand(counts, x).loc["B"] for x in (found.index[found["baseline"]], TYPES))
    assert rises["log2fc"] > 0 > falls["log2fc"]
    assert max(rises["pvalue"], falls["pvalue"]) < 0.001
    assert found.loc["B", ["pvalue", "log10_pvalue", "reject"]].tolist() == [1, 0, False]


@pytest.mark.parametrize("strata", [None, "pair"])
def test_the_order_of_types_and_samples_does_not_matter(counts, strata):
    order = np.random.default_rng(0).permutation(N)
    shuffled = counts.iloc[::-1, [*order, *order + N]]
    found, wanted = (run(table, strata=strata).drop(columns="support") for table in (shuffled, counts))
    pd.testing.assert_frame_equal(found, wanted, rtol=1e-9)


def test_the_variances_are_welchs_and_those_of_pairs():
    logs, a, b = np.random.default_rng(0).normal(size=(5, 8)), list("abcd"), list("efgh")
    changes, variances = baseline._changes(logs, sheet(a[:3], [a[3], *b]))
    wanted = stats.ttest_ind(logs[:, :3], logs[:, 3:], axis=1, equal_var=False)
    np.testing.assert_allclose(changes / np.sqrt(variances), wanted.statistic)
    changes, variances = baseline._changes(logs, sheet(a, b, {x: [x, y] for x, y in zip(a, b, strict=True)}))
    wanted = stats.ttest_rel(logs[:, ::2], logs[:, 1::2], axis=1)
    np.testing.assert_allclose(changes / np.sqrt(variances), wanted.statistic)


@pytest.mark.parametrize(
    ("distances", "n_steady"), [([0, 1, 1, 1.99, 2.01], 4), ([0, 3, 4, 5, 6], 3), ([0, 3, 4, 4, 6], 4)]
)
def test_steady_types_are_within_two_errors_or_the_three_closest(counts, monkeypatch, distances, n_steady):
    monkeypatch.setattr(baseline, "_distances_from_majority", lambda *_: distances)
    assert run(counts[:5])["baseline"].tolist() == [k < n_steady for k in range(5)]


def test_it_takes_four_types_and_replicates_to_find_steady_ones(counts):
    assert not run(counts[:4]).loc["A", "baseline"]
    pd.testing.assert_frame_equal(run(counts[:3]), run(counts[:3], baseline="all"))
    without_replicates = sheet(["s0"], ["s6"])
    assert baseline.steady_types(counts[["s0", "s6"]].to_numpy(), without_replicates, estimates_dispersion=False).all()
    assert not run(counts[["s0", "s6", "s7"]]).loc["A", "baseline"]


def test_the_only_type_of_a_baseline_is_not_tested(counts):
    found = run(counts, baseline=["B"])
    assert found.index[found["pvalue"].isna()].tolist() == ["B"]
    assert found.index[found["reject"]].tolist() == ["A"]


@pytest.mark.filterwarnings("ignore:.* samples of the .* group vary")
def test_samples_may_lack_the_baseline_but_a_side_may_not(counts):
    counts.loc[["F", "G"], counts.columns[: N - 1]] = 0
    np.testing.assert_allclose(run(counts, baseline=["F", "G"])["pvalue"], by_hand(counts, ["F", "G"])["pvalue"])
    counts.loc[["F", "G"], counts.columns[N - 1]] = 0
    with pytest.raises(ValueError, match="no cells of the baseline"):
        run(counts, baseline=["F", "G"])


@pytest.mark.parametrize(
    ("choice", "error", "message"),
    [
        (["B", "Z"], KeyError, "No cell has the label 'Z'"),
        ([], ValueError, "baseline is empty"),
        ("B", ValueError, r"such as \['B'\]"),
        (None, TypeError, "baseline cannot be None"),
    ],
)
def test_bad_baselines(counts, choice, error, message):
    with pytest.raises(error, match=message):
        run(counts, baseline=choice)


@pytest.mark.usefixtures("shared")
def test_random_splits_of_real_cell_counts():
    design = abundance.DESIGNS[0]
    found = [abundance.rejected(table, design) for table, _ in abundance.splits(design, abundance.NOTHING, 30)]
    assert (pd.DataFrame(found).map(any).sum() <= 6).all()
