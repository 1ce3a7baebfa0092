"""Tests that add up columns warn if those scatter as biological replicates do."""

from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import discfdr
from tests.warned import warns_once

A, B, NOT_A, NOT_B, N_A, N_B = ([f"{name}{i}" for i in range(4)] for name in ("a", "b", "fa", "fb", "na", "nb"))

warns = partial(warns_once, discfdr.ReplicateWarning)


def sites(rho, n_rows=600, reads=60, depths=(1, 1, 1, 1), spread=0):
    rng, shape = np.random.default_rng(0), (n_rows, 8)
    n = rng.poisson(reads * np.tile(depths, 2) * rng.lognormal(0, spread, shape))
    x = rng.binomial(n, rng.beta(0.5 / rho, 0.5 / rho, shape) if rho else 0.5)
    return pd.DataFrame(np.hstack([x, n - x, n]), columns=A + B + NOT_A + NOT_B + N_A + N_B)


WITH_OWN_MARGINS = {
    "b": (lambda d: d.binomial(A, NOT_A), "a block for each replicate"),
    "n": (lambda d: d.binomial(A, n=N_A), "a block for each replicate"),
    "mcnemar": (lambda d: d.mcnemar(A, NOT_A), "a block for each replicate"),
    "totals": (lambda d: d.fisher(A, B, totals=(N_A, N_B)), "Use betabinom"),
    "failures": (lambda d: d.fisher(A, B, failures=(NOT_A, NOT_B)), "Use betabinom"),
    "only b": (lambda d: d.fisher("a0", B, failures=("fa0", NOT_B)), "Use betabinom"),
    "exposures": (lambda d: d.poisson(A, B, exposures=(N_A, N_B)), "Use negbinom"),
    "rates": (lambda d: d.poisson(A, rate=N_A), "Use negbinom"),
}
FORMS = WITH_OWN_MARGINS | {
    "one n": (lambda d: d.binomial(A, n=2000), "a block for each replicate"),
    "longer b": (lambda d: d.binomial("a0", NOT_A), "a block for each replicate"),
    "default totals": (lambda d: d.fisher(A, B), "Use negbinom"),
    "fixed totals": (lambda d: d.fisher(A, B, totals=(5000, 5000)), "Use negbinom"),
    "totals in parts": (lambda d: d.fisher(A, B, totals=(A + NOT_A, B + NOT_B)), "Use betabinom"),
    "default exposures": (lambda d: d.poisson(A, B), "Use negbinom"),
    "one rate": (lambda d: d.poisson(A, rate=120), "Use negbinom"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("has_gaps", [False, True])
def test_biological_replicates_warn_and_name_their_test(form, has_gaps):
    call, remedy = FORMS[form]
    table = sites(0.04)
    table = table.mask(has_gaps & (np.random.default_rng(1).random(table.shape) < 0.02))
    with pytest.warns(discfdr.ReplicateWarning, match=remedy) as caught:
        call(table.discfdr)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("form", FORMS)
def test_technical_replicates_are_silent(form):
    call, _ = FORMS[form]
    lanes = sites(0, depths=(0.001, 0.2, 1, 5))
    with_gaps = lanes.mask(np.random.default_rng(1).random(lanes.shape) < 0.02)
    for table in (lanes, with_gaps, sites(0, reads=0.1, depths=(0.01, 1, 1, 3)), lanes[:1], lanes[:0], lanes * 0):
        assert not warns(lambda table=table: call(table.discfdr))


@pytest.mark.parametrize("form", WITH_OWN_MARGINS)
def test_coverage_may_vary_where_it_is_given(form):
    call, _ = FORMS[form]
    assert not warns(lambda: call(sites(0, spread=1).discfdr))


def test_one_read_in_a_shallow_column_is_no_scatter():
    table = pd.DataFrame({"a0": [1] + [0] * 9, "a1": 5, "e0": 1e-4, "e1": 5.0})
    assert not warns(lambda: table.discfdr.poisson(["a0", "a1"], rate=["e0", "e1"]))


def test_dask_warns_when_it_computes():
    lazy = dd.from_pandas(sites(0.04), npartitions=2).discfdr.fisher(A, B)
    with pytest.warns(discfdr.ReplicateWarning):
        lazy.compute(scheduler="synchronous")


def two_columns(n_rows, ratio, mean=10_000):
    """Each row's χ² is `ratio`."""
    gaps = round(np.sqrt(ratio * mean / 2)) * np.resize([1, -1], n_rows)
    return pd.DataFrame({"a0": mean + gaps, "a1": mean - gaps})


def scatters(table):
    return warns(lambda: table.discfdr.poisson(["a0", "a1"], rate=20_000))


def test_slight_scatter_is_let_pass():
    assert not scatters(two_columns(8000, 1.17))
    assert scatters(two_columns(8000, 1.23))


def test_scatter_must_be_beyond_chance():
    assert not scatters(two_columns(70, 2))
    assert scatters(two_columns(96, 2))


@pytest.mark.parametrize(("n_calm", "wanted"), [(900, True), (1100, False)])
def test_the_richest_rows_decide_in_any_order(n_calm, wanted):
    table = pd.concat([two_columns(n_calm, 0), two_columns(500, 10, mean=9000)])
    assert scatters(table) == scatters(table[::-1]) == wanted


def test_the_remedy_for_alleles_finds_few_false_sites():
    table = sites(0.02, n_rows=1000)[A + NOT_A]
    table.loc[:99, A] *= 3
    blocks, equal = dict(enumerate(map(list, zip(A, NOT_A, strict=True)))), dict.fromkeys(table, 1)
    found = table.discfdr.negbinom(A, NOT_A, blocks=blocks, size_factors=equal).discfdr.adjust()["reject"]
    assert found[:100].sum() > 90
    assert found[100:].sum() < 10
