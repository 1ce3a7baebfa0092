import numpy as np
import pandas as pd
import pytest
from scipy import stats

from discfdr import simulate

every_generator = pytest.mark.parametrize("generate", [getattr(simulate, name) for name in simulate.__all__])


def assert_mean(values, expected):
    """Within four standard errors."""
    assert abs(np.mean(values) - expected) < 4 * stats.sem(values)


def nulls_and_changes(frame):
    return frame[~frame["changed"]], frame[frame["changed"]]


@every_generator
def test_layout(generate):
    frame = generate(100, pi0=0.29, repetitions=3)
    assert frame.index.equals(pd.RangeIndex(300))
    assert frame["changed"].tolist() == ([False] * 29 + [True] * 71) * 3
    assert frame["repetition"].tolist() == [0] * 100 + [1] * 100 + [2] * 100
    counts = frame.drop(columns=["changed", "repetition", "dispersion"], errors="ignore")
    assert (counts.dtypes == np.int64).all()
    assert (counts >= 0).all(axis=None)


@every_generator
def test_seed_fixes_the_frame_and_repetitions_add_to_it(generate):
    one, two = generate(50, seed=3), generate(50, seed=3, repetitions=2)
    assert two[:50].equals(one)
    assert not np.array_equal(two.iloc[50:, 0], one.iloc[:, 0])
    assert not generate(50, seed=4).equals(one)


@every_generator
@pytest.mark.parametrize("pi0", [0, 1])
def test_one_feature(generate, pi0):
    assert generate(1, pi0=pi0)["changed"].tolist() == [pi0 == 0]


@pytest.mark.parametrize("correlation", [0, 0.5])
def test_responses_have_their_rates(correlation):
    options = {"null_rates": [0.05, 0.6], "changed_rates": (0.2, 0.7), "correlation": correlation}
    frame = simulate.responses(4, pi0=0.75, subjects=30, repetitions=1000, **options)
    for row, rates in enumerate([(0.05, 0.05), (0.6, 0.6), (0.05, 0.05), (0.2, 0.7)]):
        for column, rate in zip("ab", rates, strict=True):
            assert_mean((frame[column] / frame["n"])[row::4], rate)


def test_responses_correlate_through_the_subjects():
    frame = simulate.responses(2, pi0=1, null_rates=0.5, correlation=0.5, repetitions=3000)
    a, b = (stats.zscore(frame[column].to_numpy().reshape(-1, 2)) for column in "ab")
    assert_mean(a[:, 0] * a[:, 1], 2 / np.pi * np.arcsin(0.5))  # of the signs of two normals
    assert_mean(a[:, 0] * b[:, 0], 0)


def test_binomial_pairs_have_their_rates():
    nulls, changes = nulls_and_changes(simulate.binomial_pairs(10_000, trials=30))
    for counts, rate in ((nulls["a"], 0.175), (nulls["b"], 0.175), (changes["a"], 0.2), (changes["b"], 0.5)):
        assert_mean(counts, 30 * rate)


def test_poisson_pairs_have_their_means():
    nulls, changes = nulls_and_changes(simulate.poisson_pairs(10_000, min_mean=5, fold_changes=(2, 4)))
    for counts, fold in ((nulls["a"], 1), (nulls["b"], 1), (changes["a"], 1), (changes["b"], 3)):
        assert_mean(counts, fold * 5 * 8 / 7)


@pytest.mark.parametrize("generate", [simulate.binomial_pairs, simulate.poisson_pairs])
def test_only_rows_of_one_block_and_one_group_correlate(generate):
    frame = generate(4, pi0=1, block_correlations=[0, 0.8], repetitions=600)
    a, b = (stats.zscore(frame[column].to_numpy().reshape(-1, 4)) for column in "ab")
    assert 0.6 < np.mean(a[:, 2] * a[:, 3]) < 0.8  # rounding to counts weakens the copula's correlation
    for x, y in ((a[:, 0], a[:, 1]), (a[:, 1], a[:, 2]), (a[:, 2], b[:, 3])):
        assert_mean(x * y, 0)


def test_methylation_has_its_coverage_and_four_kinds_of_effect():
    frame = simulate.methylation(20_000, pi0=0.2, small_effects=0.5)
    assert_mean(frame["n_a"], 20)
    assert_mean(frame["n_b"], 30)
    assert_mean(frame["a"], 10)
    assert_mean(frame["b"][:4000], 15)
    ranges = [(0.8, 0.98), (1.02, 1.2), (0.05, 0.5), (2, 20)]
    for counts, (low, high) in zip(frame["b"].to_numpy()[4000:].reshape(4, -1), ranges, strict=True):
        assert_mean(counts, 30 * np.log((1 + high) / (1 + low)) / (high - low))


def test_negbinom_pairs_have_the_dispersion_that_they_state():
    frame = simulate.negbinom_pairs(20_000, pi0=0.8, means=[16], dispersion=2)
    assert (frame["dispersion"] == 0.5).all()
    nulls, changes = nulls_and_changes(frame)
    for counts in (frame["a"], nulls["b"]):
        assert_mean(counts, 16)
        assert_mean((counts - 16) ** 2, 16 + 0.5 * 16**2)
    assert_mean(changes["b"][:2000], 16 * 0.275)
    assert_mean(changes["b"][2000:], 16 * 11)


def test_replicates_have_depths_dispersions_and_changes_both_ways():
    frame = simulate.replicates(3000, pi0=0.5, samples=60, fold_changes=(4, 4), dispersion_spread=0)
    counts = frame.filter(regex=r"^[ab]\d")
    depths = counts[:1500].sum() / counts[:1500].sum().mean()
    assert 2.5 < depths.max() / depths.min() < 4.5
    a, b = ((counts / depths).filter(like=group)[counts.mean(axis=1) > 300] for group in "ab")
    null_folds, folds = (np.log2(a.mean(axis=1) / b.mean(axis=1))[rows] for rows in (a.index < 1500, a.index >= 1500))
    assert null_folds.abs().max() < 0.5
    assert_mean(folds.abs(), 2)
    assert folds.min() < 0 < folds.max()
    assert 0.06 < (b.var(axis=1) / b.mean(axis=1) ** 2).median() < 0.08


def test_dispersion_spread_is_the_log_scale():
    b = simulate.replicates(3000, samples=100, dispersion_spread=1).filter(regex=r"^b\d")
    b = (b / (b + 1).div(b.mean(axis=1) + 1, axis=0).median())[b.mean(axis=1) > 300]
    assert 0.85 < np.log(b.var(axis=1) / b.mean(axis=1) ** 2).std() < 1.1


def test_sparse_blocks_are_sparse_and_exchangeable_under_the_null():
    frame = simulate.sparse_blocks(3000, pi0=0.5, treatments=3, blocks=4)
    counts = frame.filter(like="_b")
    assert list(counts)[3:5] == ["t1_b4", "t2_b1"]
    assert (counts == 0).mean(axis=None) > 0.5
    groups = {t: list(counts.filter(like=f"t{t}")) for t in range(1, 4)}
    blocks = {b: list(counts.filter(like=f"b{b}")) for b in range(1, 5)}
    nulls, changes = nulls_and_changes(frame.discfdr.permutation(groups, blocks=blocks).discfdr.randomized())
    assert stats.kstest(nulls["randomized_pvalue"], "uniform").pvalue > 0.001
    assert (changes["pvalue"] < 0.05).mean() > 0.2


@every_generator
@pytest.mark.parametrize(
    ("name", "value"), [("n_features", 0), ("n_features", 2.5), ("pi0", 80), ("repetitions", 0), ("seed", None)]
)
def test_bad_shared_argument(generate, name, value):
    with pytest.raises(ValueError, match=f"{name} must be .*, not {value}"):
        generate(**{name: value})


@pytest.mark.parametrize(
    ("generate", "options", "message"),
    [
        (simulate.responses, {"subjects": 0}, "subjects .* not 0"),
        (simulate.responses, {"null_rates": []}, "null_rates is empty"),
        (simulate.responses, {"null_rates": [0.1, 10]}, "null_rates .* not 10"),
        (simulate.responses, {"null_rates": "0.1"}, "null_rates .* not '0.1'"),
        (simulate.responses, {"changed_rates": 0.3}, "changed_rates must be a pair .* not 0.3"),
        (simulate.responses, {"changed_rates": (0.3, 0.3)}, "changed_rates must differ.*pi0=1"),
        (simulate.responses, {"correlation": -0.1}, "correlation .* not -0.1"),
        (simulate.binomial_pairs, {"trials": 0}, "trials .* not 0"),
        (simulate.binomial_pairs, {"block_correlations": None}, "block_correlations .* not None"),
        (simulate.poisson_pairs, {"min_mean": 0}, "min_mean .* not 0"),
        (simulate.poisson_pairs, {"min_mean": 1e30}, "min_mean .* not 1e"),
        (simulate.poisson_pairs, {"fold_changes": (1, 1)}, "fold_changes .* not 1"),
        (simulate.methylation, {"small_effects": 2}, "small_effects .* not 2"),
        (simulate.negbinom_pairs, {"means": [3, np.nan]}, "means .* not nan"),
        (simulate.negbinom_pairs, {"dispersion": 0}, "dispersion .* not 0"),
        (simulate.replicates, {"samples": 0}, "samples .* not 0"),
        (simulate.replicates, {"fold_changes": (4, 2)}, r"smaller number first, not \(4, 2\)"),
        (simulate.replicates, {"dispersion_spread": -1}, "dispersion_spread .* not -1"),
        (simulate.sparse_blocks, {"treatments": 1}, "treatments .* not 1"),
        (simulate.sparse_blocks, {"effect_spread": 0}, "effect_spread .* not 0"),
    ],
)
def test_bad_argument(generate, options, message):
    with pytest.raises(ValueError, match=message):
        generate(**options)
