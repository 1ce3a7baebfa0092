"""What the rows of an AnnData are: cells that favour some donors, sums of biopsies, or barcodes taken for groups."""

import anndata
import numpy as np
import pandas as pd
import pytest

import discfdr
from discfdr import get, tl
from tests.warned import warns_if

pytestmark = pytest.mark.filterwarnings("ignore::discfdr.SmallDesignWarning")
UNEVEN, KEY = "unlike their reference", "discfdr_conditions"


def with_counts(obs, means=1.0, n_genes=60):
    counts = np.random.default_rng(0).poisson(means, (len(obs), n_genes))
    return anndata.AnnData(counts, obs.reset_index(drop=True).rename(index=str))


def clusters(in_a, in_b, column="donor"):
    """With so many cells of each donor. Only the donors differ."""
    donor = np.concatenate([np.repeat(np.arange(len(sizes)), sizes) for sizes in (in_a, in_b)])
    obs = pd.DataFrame({"cluster": np.repeat(["a", "b"], [sum(in_a), sum(in_b)]), column: donor})
    return with_counts(obs, np.random.default_rng(1).lognormal(0, 0.4, (len(in_a), 200))[donor], 200)


def test_a_cluster_that_favours_some_donors_needs_strata():
    cells = clusters([160, 160, 40, 40], [40, 40, 160, 160])
    with pytest.warns(discfdr.ReplicateWarning, match=r"'a' \(60%\), 'b' \(60%\).*Pass strata='donor'"):
        tl.markers(cells, "cluster")
    assert get.results(cells)["reject"].sum() > 20
    tl.markers(cells, "cluster", strata="donor")
    assert get.results(cells)["reject"].sum() <= 2  # each of the two lists has a 5% chance of a discovery


@pytest.mark.parametrize(
    ("in_a", "in_b", "warns"),
    [
        ([133, 67], [67, 133], False),  # a mismatch of 0.33
        ([134, 66], [66, 134], True),
        ([20, 0], [500, 500], False),  # an inflation of 9.8
        ([21, 0], [500, 500], True),
    ],
)
@pytest.mark.parametrize("test", ["wilcoxon", "fisher"])
def test_how_uneven_the_donors_may_be(in_a, in_b, warns, test):
    with warns_if(warns, UNEVEN):
        tl.compare_groups(clusters(in_a, in_b), "cluster", "a", test=test)


@pytest.mark.parametrize(("column", "warns"), [("batch", True), ("orig.ident", True), ("phase", False)])
def test_the_columns_that_could_be_donors(column, warns):
    with warns_if(warns, UNEVEN):
        tl.markers(clusters([80, 20], [20, 80], column), "cluster")


@pytest.mark.parametrize(("site_of_donor", "warns"), [([0, 0, 1, 1], False), ([0, 1, 0, 1], True)])
def test_other_strata_count_as_far_as_they_even_out_the_donors(site_of_donor, warns):
    cells = clusters([80, 80, 20, 20], [20, 20, 80, 80])
    cells.obs["site"] = np.array(site_of_donor)[cells.obs["donor"]]
    with warns_if(warns, "Pass strata=['site', 'donor']"):
        tl.markers(cells, "cluster", strata="site")


def test_strata_are_not_advised_where_no_batch_has_both_sides():
    with warns_if(False, UNEVEN):
        tl.markers(clusters([100, 0], [0, 100], "batch"), "cluster")


def biopsies(of_patient, types=("B", "T")):
    """A summed row for each type of each biopsy. The patients have so many biopsies."""
    rows = [
        (f"p{patient}", ["yes", "no"][patient % 2], biopsy, kind)
        for patient, n in enumerate(of_patient)
        for biopsy in range(n)
        for kind in types
    ]
    return with_counts(pd.DataFrame(rows, columns=["patient", "drug", "biopsy", "type"]), 50)


def conditions(adata, **options):
    tl.compare_conditions(adata, "drug", "yes", "no", sample_key="patient", by="type", **options)


def abundance(adata):
    return tl.compare_abundance(adata, "drug", "yes", "no", sample_key="patient", by="type")


@pytest.mark.parametrize("most", [2, 30])
def test_sums_of_biopsies_are_no_cells(most):
    sums = biopsies([1, 1, 2, 2, 2, most])
    with pytest.raises(ValueError, match=r"sums already, and min_cells=2.*n_obs_aggregated"):
        conditions(sums, min_cells=2)
    assert not sums.uns
    with pytest.raises(ValueError, match="needs cells"):
        abundance(sums)
    conditions(sums)
    assert get.overview(sums, KEY)["cells"].isna().all()
    sums.obs["n_obs_aggregated"] = 40
    conditions(sums, min_cells=2)
    assert sums.uns[KEY]["samples"]["used"].all()
    assert get.overview(sums, KEY)["cells"].tolist() == [200, 200]


def test_enough_sums_are_enough_cells():
    sums = biopsies([2, 2, 2, 2, 2, 3])
    conditions(sums, min_cells=2)
    assert sums.uns[KEY]["samples"]["used"].all()


@pytest.mark.parametrize(("most", "warns"), [(10, True), (11, False)])
def test_rows_so_few_that_they_could_be_sums(most, warns):
    rows = biopsies([1, 1, 2, 2, 2, most])
    rows.obs["biopsy"] = rows.obs_names  # as barcodes are, each with one type
    with warns_if(warns, "min_cells=2 counts each row as one cell"):
        conditions(rows, min_cells=2)
    with warns_if(warns, "these shares mean nothing"):
        abundance(rows)
    conditions(rows)
    assert get.overview(rows, KEY)["cells"].tolist() == [5, 5]


def test_sums_of_one_type_warn():
    with pytest.warns(discfdr.ArgumentWarning, match="No 'patient' has over 2 rows"):
        conditions(biopsies([1, 1, 2, 2, 2, 2], ["T"]), min_cells=2)


def labelled(sizes):
    label = np.repeat([f"AAC{k}" for k in range(len(sizes))], sizes)
    patient = np.arange(len(label)) % 4
    obs = pd.DataFrame({"type": label, "patient": patient, "drug": np.where(patient < 2, "yes", "no")})
    return with_counts(obs)


@pytest.mark.parametrize("sizes", [[1] * 101, [1] * 60 + [2] * 58 + [10]])
def test_barcodes_are_refused_as_groups_and_as_types(sizes):
    cells = labelled(sizes)
    with pytest.raises(ValueError, match=r"groupby='type' has 1\d\d labels.*'AAC0'.*barcodes.*groups="):
        tl.markers(cells, "type")
    with pytest.raises(ValueError, match=r"by='type' has 1\d\d labels.*barcodes"):
        conditions(cells)
    assert not cells.uns


@pytest.mark.filterwarnings("ignore::discfdr.DiscfdrWarning")
@pytest.mark.parametrize(
    ("sizes", "groups", "n_tested"),
    [
        ([1] * 100, "all", 100),
        ([1] * 100 + [11], "all", 101),
        ([1] * 50 + [2] * 51, "all", 101),
        ([1] * 101, ["AAC7"], 1),
    ],
)
def test_small_groups_that_are_no_barcodes(sizes, groups, n_tested):
    cells = labelled(sizes)
    tl.markers(cells, "type", groups=groups)
    assert len(get.overview(cells)) == n_tested
