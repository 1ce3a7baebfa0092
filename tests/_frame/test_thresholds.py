"""Each warning about a frame fires just past its threshold and not just before it. So does the cap on outliers."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import discfdr
from discfdr._methods import ranked
from tests.warned import warns_if


def continuous(pvalues):
    return pd.DataFrame({"pvalue": pvalues, "support": "uniform()"})


@pytest.mark.parametrize(("n_rows", "largest", "warns"), [(100, 0.1, True), (99, 0.1, False), (100, 0.105, False)])
def test_only_small_pvalues_look_filtered(n_rows, largest, warns):
    with warns_if(warns, "No p-value in the family is over"):
        continuous(np.linspace(0.001, largest, n_rows)).discfdr.adjust(pi0=None)


@pytest.mark.parametrize(
    ("n_left", "least", "edge", "warns"),
    [
        (100, 0.25, 0.2, True),
        (99, 0.25, 0.2, False),
        (100, 0.24, 0.2, False),
        (101, 1, 0.48, True),
        (101, 1, 0.52, False),
    ],
)
def test_only_large_fold_changes_look_filtered(n_left, least, edge, warns):
    # The lowest tenth spans `edge`, and the next four tenths span 1.
    sizes = least + np.interp(np.linspace(0, 1, n_left), [0, 0.1, 0.5, 1], [0, edge, edge + 1, edge + 2])
    whole = continuous(np.linspace(1, 0.001, 200)).assign(log2fc=np.pad(sizes, (0, 200 - n_left)))
    left = whole.discfdr.adjust(pi0=None).query("log2fc > 0")
    with warns_if(warns, "tested rows are left"):
        left.discfdr.adjust(pi0=None)


@pytest.mark.parametrize(("pi0", "warns"), [(0.05, True), (0.052, False)])
def test_a_pi0_of_at_most_alpha(pi0, warns):
    with warns_if(warns, "is at most alpha"):
        continuous([0.001, 0.2, 0.4]).discfdr.adjust(pi0=pi0, alpha=0.05)


# Uniform p-values point to m nulls, with a standard error of √m. So the limit is π₀ = (1 − 2/√m) / 1.2.
@pytest.mark.parametrize(
    ("m", "pi0", "warns"), [(10_000, 0.81, True), (10_000, 0.825, False), (100, 0.65, True), (100, 0.68, False)]
)
def test_a_pi0_under_what_the_large_pvalues_show(m, pi0, warns):
    with warns_if(warns, "is too low for the rows"):
        continuous((np.arange(m) + 0.5) / m).discfdr.fdr_at(0.01, pi0=pi0)


@pytest.mark.parametrize(
    ("m", "n_needed", "warns"), [(1000, 10, False), (1000, 11, True), (20, 1, False), (20, 2, True)]
)
def test_a_design_that_needs_many_extreme_rows(m, n_needed, warns):
    smallest = 0.05 * (n_needed - 0.5) / m
    frame = pd.DataFrame({"pvalue": np.ones(m), "support": f"points(p={smallest},1)"})
    with warns_if(warns, "can reject only if about"):
        frame.discfdr.adjust("bh", pi0=None)


@pytest.mark.parametrize(("n_shared", "warns"), [(19, True), (20, False)])
def test_gene_sets_that_share_few_names_with_the_frame(n_shared, warns):
    genes = [f"gene{i}" for i in range(400)]
    frame = pd.DataFrame({"reject": np.arange(100) < 10}, index=genes[:100])
    with warns_if(warns, "genes are in the frame"):
        frame.discfdr.enrich({"set": genes[100 - n_shared :]})


@pytest.mark.parametrize(("fall", "warns"), [(0.9e-6, False), (1.1e-6, True)])
def test_a_padj_that_falls_by_more_than_rounding(fall, warns):
    frame = continuous([0.01, 0.02, 0.9]).assign(padj=[0.03, 0.03 * (1 - fall), 0.9])
    with warns_if(warns, "does not rise with the p-value"):
        discfdr.pl.discoveries(frame, ax=Figure().subplots())


@pytest.mark.parametrize(("n_with_reads", "warns"), [(49, True), (50, False)])
def test_size_factors_from_few_rows(n_with_reads, warns):
    counts = pd.DataFrame(np.random.default_rng(0).poisson(100, (60, 4)), columns=list("abcd"))
    counts.iloc[n_with_reads:] = 0
    with warns_if(warns, "The size factors come from only"):
        counts.discfdr.negbinom(["a", "b"], ["c", "d"])


@pytest.mark.parametrize(("minutes", "warns"), [(0.95, False), (1.05, True)])
def test_exact_laws_that_take_over_a_minute(monkeypatch, minutes, warns):
    values = pd.DataFrame([np.arange(20.0)]).add_prefix("s")
    a, b = list(values)[::2], list(values)[1::2]
    # The estimate for a very slow machine tells at which speed these rows take one minute.
    slow = 1e-6
    monkeypatch.setattr(ranked, "_SIZE_PER_SECOND", slow)
    with pytest.warns(discfdr.ArgumentWarning, match="will take about") as caught:
        values.discfdr.wilcoxon(a, b)
    minutes_if_slow = int(re.search(r"about (\d+) min", str(caught[0].message))[1])
    monkeypatch.setattr(ranked, "_SIZE_PER_SECOND", slow * minutes_if_slow / minutes)
    with warns_if(warns, "will take about"):
        values.discfdr.wilcoxon(a, b)


def n_capped(counts, factors, **options):
    """In one row, whose first half is tested against its second."""
    frame = pd.DataFrame([counts]).add_prefix("s")
    a, b = np.reshape(frame.columns, (2, -1)).tolist()
    tested = frame.discfdr.negbinom(a, b, size_factors=pd.Series(factors, frame.columns), **options)
    return tested["n_capped"].item()


@pytest.mark.parametrize(("count", "factor", "expected"), [(1000, 1, 1), (1000, 10, 0), (100, 1, 0), (100, 0.1, 1)])
def test_the_cap_judges_a_count_by_its_size_factor(count, factor, expected):
    assert n_capped([count, *[100] * 5], [factor, *[1] * 5]) == expected


@pytest.mark.parametrize(("factor", "expected"), [(1, 1), (0.02, 0)])
def test_the_cap_judges_a_partner_by_its_size_factor(factor, expected):
    pairs = {i: [f"s{i}", f"s{i + 6}"] for i in range(6)}
    assert n_capped([20, *[1000] * 11], [factor, *[1] * 11], blocks=pairs) == expected


# At 3 against 3 the cap is c + √c, rounded up, where c is 2.25 times the next count with one more read.
@pytest.mark.parametrize(("others", "cap"), [(0, 4), (10, 30), (1000, 2300)])
def test_the_cap_leaves_room_for_the_noise_of_counting(others, cap):
    assert n_capped([cap, *[others] * 5], [1] * 6) == 0
    assert n_capped([cap + 1, *[others] * 5], [1] * 6) == 1
