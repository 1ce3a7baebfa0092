import numpy as np
import pandas as pd
import pytest

from tests import oracle
from tests.families import random_family

CLASS = ["storey", "pounds-cheng", "polynomial"]
ESTIMATORS = [(name, {}) for name in ("chen", "chen-doerge", "bancroft", "bky-median")]
ESTIMATORS += [(name, {"rescale": r}) for name in CLASS for r in (None, "support", "midp", "randomized")]
ESTIMATORS += [
    ("pounds-cheng-2006", {"variant": v}) for v in ("two-sided", "one-sided", "one-sided-discrete", "null-mean")
]
ESTIMATORS += [
    ("chen-doerge", {"tune": "bootstrap", "n_draws": 10}),
    ("zzd", {"c": 1.01, "s": 2}),
    (np.sqrt, {"rescale": "midp"}),
]


def estimate(frame, method="chen", **options):
    return frame.discfdr.pi0(method, **{"cap": False, **options})["pi0"].iloc[0]


def listed(*groups):
    """Each group is a support and the number of p-values at each of its points."""
    rows = [(p, support) for support, counts in groups for p in np.repeat(support, counts)]
    return pd.DataFrame(rows, columns=["p", "points"]).discfdr.attach("p", "points")


def test_chen_and_bancroft_equal_their_definitions():
    for seed in range(40):
        frame, ps, supports = random_family(seed, ("two-sided", "greater")[seed % 2])
        if (frame["min_pvalue"] < 1).any():
            for cap in (True, False):
                assert estimate(frame, cap=cap) == pytest.approx(float(oracle.chen(ps, supports, cap)), rel=1e-11)
            assert estimate(frame, "bancroft") == pytest.approx(float(oracle.bancroft(ps, supports)), rel=1e-11)


def test_tables_7_to_9_of_bancroft_nettleton():
    fine, coarse = [0.04, 0.2, 0.36, 0.52, 1], [0.2, 1]
    iterates, observed, masses = [30], np.array([4, 8, 6, 5, 7]), np.diff(fine, prepend=0)
    for _ in range(100):
        excess = observed - masses * iterates[-1]
        iterates.append(30 - excess[: np.argmax(excess <= 1e-12)].sum())
    assert iterates[1:3] == pytest.approx([22.6, 18.752])
    assert (
        30 * estimate(listed((fine, observed)), "bancroft")
        == pytest.approx(iterates[-1])
        == pytest.approx(14.583, abs=5e-4)
    )

    first, second = (coarse, [15, 35]), (fine, [4, 9, 9, 8, 20])
    assert 50 * estimate(listed(first), "bancroft") == pytest.approx(43.75)
    assert 50 * estimate(listed(second), "bancroft") == pytest.approx(41.667, abs=5e-4)
    assert round(listed(second).discfdr.fdr_at(0.04, pi0="bancroft")["expected_false"][0.04], 3) == 1.667
    pooled = listed(first, second, ([1], [30])).discfdr.pi0("bancroft")
    assert round(pooled.discfdr.fdr_at(0.04)["expected_false"][0.04], 3) == 1.708
    assert round(pooled.discfdr.fdr_at(0.04, discrete=False, untestable="drop")["expected_false"][0.04], 3) == 3.417


def test_comparators_equal_their_formulas(sites):
    p, supports = sites["pvalue"].to_numpy(), sites.discfdr.supports()
    folded, null_means = (
        2 * np.minimum(p, 1 - p).mean(),
        np.array([s @ np.diff(s, prepend=0) for s in supports]),
    )
    variants = {
        "two-sided": 2 * p.mean(),
        "one-sided": 2 * folded,
        "one-sided-discrete": 8 * folded,
        "null-mean": (p / null_means).mean(),
    }
    for variant, wanted in variants.items():
        assert estimate(sites, "pounds-cheng-2006", variant=variant) == pytest.approx(wanted)
    assert estimate(sites, "bky-median") == pytest.approx(61 / 120 / (1 - np.sort(p)[59]))
    assert estimate(sites[:40], "zzd", c=1.1, s=3) == pytest.approx(1.1 * 2 * p[:40].mean())
    assert estimate(sites[:40], "zzd", c=1.1, s=39) == pytest.approx(1.1 * 39 / 40)
    gaps = np.array([0.31 - oracle.cdf(s, 0.31) for s in supports], float)
    assert estimate(sites, "chen-doerge", lam=0.31, epsilon=0.4) == pytest.approx(
        ((p > 0.31) - 0.4 * gaps).mean() / 0.69
    )


def test_bootstrap_picks_a_low_and_stable_point_of_its_grid(sites):
    grid = [estimate(sites, "chen-doerge", lam=lam / 20, epsilon=e / 10) for lam in range(20) for e in range(11)]
    tuned = estimate(sites, "chen-doerge", tune="bootstrap", seed=1)
    assert np.isclose(grid, tuned).any()
    assert tuned < np.quantile(grid, 0.2)


@pytest.mark.parametrize("rescale", [None, "support", "midp", "randomized"])
def test_own_functions_and_combinations(sites, rescale):
    storey, square = (estimate(sites, "polynomial", degree=d, lam=0.3, rescale=rescale) for d in (0, 2))
    assert estimate(sites, lambda u: u > 0.3, rescale=rescale) == pytest.approx(storey, rel=1e-9)
    assert estimate(sites, lambda u: u * u if u > 0.3 else 0, rescale=rescale) == pytest.approx(square, rel=1e-9)
    mixed = estimate(sites, {"storey": 0.25, "polynomial": 0.75}, lam=0.3, rescale=rescale)
    assert mixed == pytest.approx(0.25 * storey + 0.75 * square)


def test_rescaling_by_the_support_never_raises_an_estimate():
    for seed in range(20):
        frame = random_family(seed)[0]
        for method in CLASS:
            assert estimate(frame, method, rescale="support") <= estimate(frame, method) * (1 + 1e-12)


def test_on_continuous_pvalues_the_adjustments_change_nothing():
    frame = pd.DataFrame({"p": np.random.default_rng(0).beta(0.5, 1, 300)}).discfdr.attach("p", None)
    for method in CLASS:
        for rescale in ("support", "midp", "randomized"):
            assert estimate(frame, method, rescale=rescale) == pytest.approx(estimate(frame, method))
    assert estimate(frame, "chen-doerge") == pytest.approx(2 * (frame["p"] > 0.5).mean())
    assert estimate(frame) == pytest.approx(
        np.mean([estimate(frame, "storey", lam=t) for t in np.linspace(0.25, 0.5, 100)])
    )


@pytest.mark.parametrize(("method", "options"), ESTIMATORS)
def test_estimates_never_fail_and_ignore_the_row_order(sites, method, options):
    for p in ([1.0] * 4, [1e-300] * 4, [0.0, 0.0], [0.1, 0.2], [0.7]):
        frame = pd.DataFrame({"p": p, "points": [[0, 1e-300, 0.1, 0.2, 0.7, 1]] * len(p)})
        for attached in (frame.discfdr.attach("p", "points"), frame.discfdr.attach("p", None)):
            assert 1 / len(p) <= estimate(attached, method, cap=True, **options) <= 1
            assert 1 / len(p) <= estimate(attached, method, **options) < np.inf
    assert estimate(listed(([1], [3])), method, **options) == 1
    assert estimate(sites[::-1], method, **options) == estimate(sites, method, **options)
    by_batch = sites.discfdr.pi0(method, by="batch", untestable="drop", cap=False, **options).query("batch == 'x'")
    assert (by_batch["pi0"] == estimate(sites.query("batch == 'x' and min_pvalue < 1"), method, **options)).all()


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("storey", {"lam": 1}, r"lam must be a number in \[0, 1\), not 1"),
        ("storey", {"rescale": "mid"}, "Unknown rescale 'mid'"),
        ("storey", {"seed": 1}, "only with rescale='randomized'"),
        ("chen", {"lam": 0.5}, "'chen' does not take the parameter 'lam'"),
        ("chen-doerge", {"tune": "bootstrap", "lam": 0.3}, "chooses 'lam' itself"),
        ("polynomial", {"degree": -1}, "degree must be"),
        ("zzd", {}, "needs the parameters 'c', 's'"),
        ({"storey": 0.5, "chen": 0.2}, {}, "add up to 1"),
        (lambda u: 1 - u, {}, "non-decreasing"),
        (lambda u: 2 * u, {}, "non-decreasing"),
    ],
)
def test_bad_parameters(sites, method, options, message):
    with pytest.raises(ValueError, match=message):
        sites.discfdr.pi0(method, **options)
