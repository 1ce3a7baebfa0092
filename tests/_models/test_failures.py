"""``failures=`` that are the coverage, or belong to other samples."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import discfdr
from discfdr._models.failures import check_failures
from tests.warned import warns_once

A, B, NOT_A, NOT_B, N_A, N_B = ([f"{name}{i}" for i in range(3)] for name in ("a", "b", "fa", "fb", "na", "nb"))
PAIRS = {i: [A[i], B[i]] for i in range(3)}

warns = partial(warns_once, discfdr.ArgumentWarning)


def sites(logit=0, rho=0.02, spread=0.6, donors=0, shared_spread=0):
    rng, shape = np.random.default_rng(0), (400, 6)
    of_donor, of_pair = (np.tile(rng.normal(0, size, (400, 3)), 2) for size in (donors, shared_spread))
    mean = expit(rng.normal(logit, 1, (400, 1)) + of_donor)
    n = 1 + rng.poisson(20 * rng.lognormal(of_pair, spread, shape))
    x = rng.binomial(n, rng.beta(mean / rho, (1 - mean) / rho))
    return pd.DataFrame(np.hstack([x, n - x, n]), columns=A + B + NOT_A + NOT_B + N_A + N_B)


def betabinom(table, failures, **options):
    return table.discfdr.betabinom(A, B, failures=failures, dispersion=0.02, **options)


@pytest.mark.parametrize("test", ["betabinom", "fisher", "cmh"])
def test_coverage_as_failures(test):
    def run(table, failures):
        if test == "fisher":
            return table.discfdr.fisher("a0", "b0", failures=[labels[0] for labels in failures])
        return betabinom(table, failures) if test == "betabinom" else table.discfdr.cmh(A, B, failures=failures)

    with pytest.warns(discfdr.ArgumentWarning, match="coverage as totals="):
        run(sites(logit=1), (N_A, N_B))
    for table in (sites(), sites(logit=-6), sites()[:0], sites() * 0):
        assert not warns(lambda table=table: run(table, (NOT_A, NOT_B)))


def test_totals_are_not_questioned():
    table = sites(logit=1)
    table[N_A + N_B] += table[A + B].to_numpy()
    assert not warns(lambda: table.discfdr.betabinom(A, B, totals=(N_A, N_B), dispersion=0.02))


def test_strata_may_differ_in_their_rates():
    table = pd.DataFrame({"a0": [0] * 100, "b0": 0, "f0": 3, "a1": 400, "b1": 400, "f1": 600})
    assert not warns(lambda: table.discfdr.cmh(["a0", "a1"], ["b0", "b1"], failures=(["f0", "f1"], ["f0", "f1"])))


@pytest.mark.parametrize(
    ("half", "n_rows", "wanted"),
    [
        # A row of ones expects a third of a majority.
        (1, 27, False),
        (1, 33, True),
        # Of a long tail only the first terms count: 0.054 a row.
        (500_000, 170, False),
        (500_000, 200, True),
        # And only so many rows: these expect 0.009 and 0.011 each.
        (18_000_000, 2000, False),
        (12_500_000, 2000, True),
    ],
)
def test_enough_majorities_must_be_missing(half, n_rows, wanted):
    table = pd.DataFrame(half, range(n_rows), ["a", "b", "fa", "fb"])
    assert warns(lambda: table.discfdr.fisher("a", "b", failures=("fa", "fb"))) == wanted


@pytest.mark.parametrize("blocks", [None, PAIRS])
@pytest.mark.parametrize("design", [{}, {"spread": 0, "rho": 0.3}], ids=["coverage varies", "proportions vary"])
def test_swapped_lists(design, blocks):
    with pytest.warns(discfdr.ArgumentWarning, match=r"in '[ab](\d)' go with the failures listed for '[ab]\1'"):
        betabinom(sites(**design), (NOT_B, NOT_A), blocks=blocks)


def test_swapped_lists_with_missing_cells():
    table = sites().mask(np.tile(np.random.default_rng(1).random((400, 6)) < 0.1, 3))
    assert warns(lambda: betabinom(table, (NOT_B, NOT_A)))
    assert not warns(lambda: betabinom(table, (NOT_A, NOT_B)))


def test_failures_out_of_order():
    with pytest.warns(discfdr.ArgumentWarning, match=r"in 'a[02]' go with the failures listed for 'a[02]'"):
        betabinom(sites(spread=1.5, rho=0.001), (NOT_A[::-1], NOT_B))


@pytest.mark.parametrize("blocks", [None, PAIRS])
@pytest.mark.parametrize(("spread", "shared_spread"), [(0, 0), (0.5, 0), (0, 0.5), (0.3, 1)])
def test_pairs_are_silent(spread, shared_spread, blocks):
    """At a spread of 0.5, coverage and donor cancel within a sample, and only the link to its partner is left."""
    table = sites(donors=1.2, spread=spread, shared_spread=shared_spread)
    assert not warns(lambda: betabinom(table, (NOT_A, NOT_B), blocks=blocks))


def test_batches_that_cross_subtypes_are_silent():
    rng = np.random.default_rng(0)
    batch, subtype = [0, 0, 1, 1, 0, 0, 1, 1], [0, 1, 0, 1, 1, 0, 0, 1]
    reads = rng.poisson(60 * rng.lognormal(0, 0.4, (2000, 2))[:, batch])
    successes = rng.binomial(reads, expit(rng.normal(0, 0.8, (2000, 2))[:, subtype]))
    assert not warns(lambda: check_failures(successes, reads, np.arange(8) < 4, list(range(8))))


def seem_swapped(n_free, n_linked):
    """Two samples a side. In the linked rows, which have fewer reads, a's successes follow b's failures."""
    signs = np.array(list(product([1, -1], repeat=4)))
    free, linked = np.resize(signs, (n_free, 4)), np.resize(signs[signs[:, 0] == signs[:, 3]], (n_linked, 4))
    counts = np.vstack([50 + np.kron(free, [5, -5]), 40 + np.kron(linked, [5, -5])])
    successes, failures = counts[:, :4], counts[:, 4:]
    in_a = np.array([True, True, False, False])
    return warns(lambda: check_failures(successes, successes + failures, in_a, list("stuv")))


@pytest.mark.parametrize(
    ("silent", "loud"),
    [((3456, 544), (3344, 656)), ((0, 16), (0, 24)), ((4000, 1000), (3200, 800))],
    ids=["size of the lead", "chance", "richest rows"],
)
def test_the_link_must_be_clear(silent, loud):
    assert not seem_swapped(*silent)
    assert seem_swapped(*loud)


def test_leukaemia(shared):
    table = pd.read_csv(shared / "data" / "leukaemia.csv.gz")
    successes, reads = (table.filter(like=kind).to_numpy() for kind in ("_meth", "_total"))

    def check(failures):
        check_failures(successes, successes + failures, np.arange(10) < 5, list(range(10)))

    assert not warns(lambda: check(reads - successes))
    assert warns(lambda: check(reads))
    assert warns(lambda: check(np.roll(reads - successes, 5, axis=1)))
