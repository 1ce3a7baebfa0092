"""Each warning of the file readers fires just past its threshold and not just before it."""

import numpy as np
import pandas as pd
import pytest

import discfdr
from tests.warned import warns_if

LEFT_OUT_COLUMN = "which by their values are not counts"


def read(folder, rows, features=None):
    table = pd.DataFrame(rows).add_prefix("sample")
    table.index = features or [f"gene{i}" for i in range(len(table))]
    table.to_csv(folder / "counts.csv", index_label="feature")
    return discfdr.io.read_counts(folder / "counts.csv", round=True)


@pytest.mark.parametrize(
    ("first", "second", "warns"),
    [
        pytest.param([5, 6, 7, 8], [9, 4, 6, 5], True, id="100 reads with the sums"),
        pytest.param([5, 6, 7, 8], [9, 4, 6, 4], False, id="98 reads with the sums"),
        pytest.param([50, 60, 70], [90, 40, 60], False, id="three rows and three columns"),
    ],
)
def test_a_row_of_sums_needs_a_table_that_rules_out_chance(tmp_path, first, second, warns):
    with warns_if(warns, "was left out as a total"):
        read(tmp_path, [first, second, np.add(first, second)])


@pytest.mark.parametrize(("whole", "tolerance"), [(1, 0.02), (100, 0.1), (1_000_000, 100)])
@pytest.mark.parametrize(("distance", "warns"), [(-1.1, False), (-0.9, True), (0.9, True), (1.1, False)])
def test_a_column_that_adds_up_to_a_whole(tmp_path, whole, tolerance, distance, warns):
    shares = np.array([1, 4, 12]) / 17 * (whole + distance * tolerance)
    with warns_if(warns, LEFT_OUT_COLUMN):
        read(tmp_path, np.column_stack([[30, 20, 10], shares]))


@pytest.mark.parametrize(
    ("counts", "moved", "warns"),
    [([500, 300, 200], 0.0023, True), ([500, 300, 200], 0.0027, False), ([700, 300], 0, False)],
)
def test_a_column_that_is_nearly_a_multiple_of_another(tmp_path, counts, moved, warns):
    shares = np.divide(counts, sum(counts))
    shares[:2] += [moved, -moved]
    with warns_if(warns, LEFT_OUT_COLUMN):
        read(tmp_path, np.column_stack([counts, shares * 1234.5]))


@pytest.mark.parametrize(("original", "warns"), [(199, True), (200, False)])
def test_multiples_are_sought_among_the_first_samples(tmp_path, original, warns):
    counts = np.random.default_rng(0).integers(1, 1000, (10, 201))
    with warns_if(warns, LEFT_OUT_COLUMN):
        read(tmp_path, np.column_stack([counts, counts[:, original] * 1.37]))


@pytest.mark.parametrize(("n_numbers", "warns"), [(9, True), (10, False)])
def test_numbers_are_dates_only_among_more_names(tmp_path, n_numbers, warns):
    features = [f"gene{i}" for i in range(20 - n_numbers)] + [str(44_000 + i) for i in range(n_numbers)]
    with warns_if(warns, "turned into dates"):
        read(tmp_path, np.ones((20, 2), int), features)


@pytest.mark.parametrize(("number", "warns"), [("35999", False), ("36000", True), ("49999", True), ("50000", False)])
def test_numbers_are_dates_only_in_recent_years(tmp_path, number, warns):
    with warns_if(warns, "turned into dates"):
        read(tmp_path, np.ones((3, 2), int), ["ACTB", "GAPDH", number])


@pytest.mark.parametrize(("coverage", "warns"), [(10_000, False), (10_002, True)])
def test_percentages_of_a_deep_site(tmp_path, coverage, warns):
    path = tmp_path / "sample.txt"
    path.write_text(
        f"chrBase\tchr\tbase\tstrand\tcoverage\tfreqC\tfreqT\nchr1.5\tchr1\t5\tF\t{coverage}\t50.00\t50.00\n"
    )
    with warns_if(warns, "is too deep for percentages"):
        discfdr.io.read_methylation({"sample": path})
