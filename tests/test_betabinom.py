from fractions import Fraction
from math import comb, prod

import numpy as np
import oracle
import pandas as pd
import pytest

import discfdr
from validation import measure
from validation.studies import proportions

A, B = ["a0", "a1"], ["b0", "b1"]
TOTALS = (["n_a0", "n_a1"], ["n_b0", "n_b1"])


def literal_law(successes, reads_a, reads_b, rho):
    mean = Fraction(successes, sum(reads_a) + sum(reads_b))

    def side(x, reads):
        n = sum(reads)
        own = rho * Fraction(sum(r * (r - 1) for r in reads), max(n * (n - 1), 1))
        odds = own / (1 - own)
        return comb(n, x) * prod(mean + i * odds for i in range(x)) * prod(1 - mean + i * odds for i in range(n - x))

    return oracle.normalised({x: side(x, reads_a) * side(successes - x, reads_b) for x in range(successes + 1)})


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    reads = rng.integers([1, 0, 0, 1], 14, (40, 4))
    return pd.DataFrame(
        np.hstack([rng.binomial(reads, rng.random((40, 1))), reads]), columns=[*A, *B, *TOTALS[0], *TOTALS[1]]
    )


@pytest.mark.parametrize("alternative", oracle.ALTERNATIVES)
def test_a_given_dispersion_gives_the_literal_law(table, alternative):
    rhos = [Fraction(k, 8) for k in (0, 1, 3, 7)] * 10
    result = table.assign(rho=np.array(rhos, float)).discfdr.betabinom(
        A, B, totals=TOTALS, dispersion="rho", alternative=alternative
    )
    laws = [literal_law(sum(x[:4]), x[4:6], x[6:], rho) for x, rho in zip(table.to_numpy().tolist(), rhos, strict=True)]
    for tested in (result, result.astype({"support": str})):
        oracle.assert_matches(tested, laws, table[A].sum(axis=1), alternative.replace("two-sided", "central"))
    np.testing.assert_allclose(
        result["difference"], table.eval("(a0 + a1) / (n_a0 + n_a1) - (b0 + b1) / (n_b0 + n_b1)")
    )


def test_without_dispersion_it_is_fishers_test_far_into_the_tail():
    frame = pd.DataFrame({"a": [3, 900, 4000, 5000], "b": [40, 700, 100, 0], "n": 5000})
    ours = frame.discfdr.betabinom("a", "b", totals=("n", "n"), dispersion=0)
    wanted = frame.discfdr.fisher("a", "b", totals=("n", "n"), alternative="central")
    np.testing.assert_allclose(ours[["log10_pvalue", "log2fc"]], wanted[["log10_pvalue", "log2fc"]], rtol=1e-7)


def test_it_takes_the_frame_of_read_methylation(table, tmp_path):
    table.loc[0, ["b0", "b1", "n_b0", "n_b1"]] = 0
    for name in A + B:
        covered = table[table[f"n_{name}"] > 0]
        x, n, start = covered[name], covered[f"n_{name}"], covered.index + 1
        pd.DataFrame(dict(enumerate(["chr1", start, start, 100 * x / n, x, n - x]))).to_csv(
            tmp_path / f"{name}.cov", sep="\t", header=False, index=False
        )
    sites = discfdr.io.read_methylation({name: tmp_path / f"{name}.cov" for name in A + B})
    a, b, *failures = (
        [f"{name}_{kind}" for name in side] for kind in ("methylated", "unmethylated") for side in (A, B)
    )
    result, wanted = sites.discfdr.betabinom(a, b, failures=failures), table.discfdr.betabinom(A, B, totals=TOTALS)
    assert sites.isna().any(axis=1).sum() > 3
    assert result["pvalue"].isna().tolist() == [True] + [False] * 39
    np.testing.assert_array_equal(result["pvalue"], wanted["pvalue"])


def test_dispersions_are_recovered_whatever_the_order_of_the_rows():
    sites, a, b = proportions.simulated(6, 30, 0, 2000), [f"a{i}" for i in range(6)], [f"b{i}" for i in range(6)]
    result = proportions.run_test(sites, a, b)
    assert result["dispersion"].median() == pytest.approx(0.06 / 1.06, rel=0.15)
    assert 0.003 < (result.query("not changed")["pvalue"] <= 0.01).mean() < 0.015
    assert proportions.run_test(sites[::-1], a, b)[::-1].equals(result)
    again = result.copy()
    again.attrs = {}
    assert "difference" not in again.discfdr.fisher("a0_meth", "b0_meth", totals=("a0_total", "b0_total"))


def test_leukaemia(shared):
    table = pd.read_csv(shared / "data/leukaemia.csv.gz")
    contrasts = [(proportions.PATIENTS, proportions.CONTROLS), *proportions.control_splits()]
    found, *spurious = (measure.default_chain(proportions.run_test(table, a, b)).sum() for a, b in contrasts)
    assert found >= proportions.LEAST_SITES
    assert sum(spurious) <= proportions.MOST_IN_SPLITS


@pytest.mark.parametrize(
    ("a", "b", "options", "message"),
    [
        (A, B, {}, "exactly one of totals and failures"),
        (A, B, {"totals": (TOTALS[0], ["n_b0"])}, "b has 2 columns, and its totals have 1"),
        (A, B, {"totals": TOTALS[::-1]}, r"Column 'a0', row \d+: \d+ successes exceed the total"),
        ("a0", "b1", {"totals": ("n_a0", "n_b1")}, "Without replicates.*dispersion=0.1"),
        (A, B, {"totals": TOTALS, "dispersion": 1}, r"Give one in \[0, 1\)"),
        (A, ["b0", "a1"], {"totals": TOTALS}, "in both a and b"),
    ],
)
def test_bad_input(table, a, b, options, message):
    before = table.copy()
    with pytest.raises(ValueError, match=message):
        table.discfdr.betabinom(a, b, **options)
    assert table.equals(before)
