"""Each warning about an AnnData fires just past its threshold and not just before it."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData

import discfdr
from tests.warned import warns_if

DEPTH_DIFFERS = "The sequencing depth differs"
GUESS_MATTERS = "could be cells or samples"


def labelled(values, groups):
    obs = pd.DataFrame({"group": pd.Categorical(groups)}, index=[f"row{i}" for i in range(len(values))])
    return AnnData(np.asarray(values, float), obs=obs)


def halves(values):
    return labelled(values, np.repeat(["a", "b"], len(values) // 2))


def compare(adata, **options):
    discfdr.tl.rank_genes_groups(adata, "group", groups=["a"], reference="b", **options)


def of_depths(a, b):
    return halves(np.rint([*a, *b])[:, None])


@pytest.mark.parametrize(
    ("a", "b", "warns"), [(1090, 1000, False), (1110, 1000, True), (1000, 1090, False), (1000, 1110, True)]
)
def test_mean_depths_that_clearly_differ(a, b, warns):
    with warns_if(warns, DEPTH_DIFFERS):
        compare(of_depths([a] * 20, [b] * 20))


@pytest.mark.parametrize(("depth", "warns"), [(1950, False), (2050, True)])
def test_mean_depths_that_could_differ_by_chance(depth, warns):
    with warns_if(warns, DEPTH_DIFFERS):
        compare(of_depths([depth * 0.5, depth * 1.5], [500, 1500]))


# The means are 2.87 and 3.11 standard errors apart.
@pytest.mark.parametrize(("scatter", "warns"), [(0.13, False), (0.12, True)])
def test_how_far_apart_mean_depths_clearly_differ(scatter, warns):
    relative = np.repeat([1 - scatter, 1 + scatter], 5)
    with warns_if(warns, DEPTH_DIFFERS):
        compare(of_depths(1200 * relative, 1000 * relative))


# The spreads of the log depths are 0.076 and 0.084.
@pytest.mark.parametrize(("step", "warns"), [(78, False), (86, True)])
def test_spreads_of_depth_that_clearly_differ(step, warns):
    with warns_if(warns, "more spread"):
        compare(of_depths([1000 - step, 1000 + step] * 10, [1000] * 20))


# The spreads of the log depths are 0.46 and 0.53.
@pytest.mark.parametrize(("step", "warns"), [(500, False), (560, True)])
def test_spreads_of_depth_that_could_differ_by_chance(step, warns):
    with warns_if(warns, "more spread"):
        compare(of_depths([1000 - step, 1000, 1000 + step], [1000] * 3))


@pytest.mark.parametrize(("n_cells", "warns"), [(11, True), (12, False)])
def test_the_spread_that_one_empty_cell_makes(n_cells, warns):
    with warns_if(warns, "more spread"):
        compare(of_depths([0] + [1000] * (n_cells - 1), [1000] * n_cells))


@pytest.mark.parametrize(("total", "warns"), [(9945, True), (9955, False), (10_045, False), (10_055, True)])
def test_sides_scaled_to_different_totals(total, warns):
    counts = np.random.default_rng(0).poisson(1, (20, 60))
    shares = counts / counts.sum(axis=1, keepdims=True)
    with warns_if(warns, "were scaled to"):
        compare(halves(np.log1p(np.vstack([shares * total, shares * 10_000]))), test="wilcoxon")


@pytest.mark.parametrize(
    ("n_genes", "n_showing", "n_ones", "warns"),
    [(20, 20, 11, True), (19, 20, 11, False), (20, 21, 11, False), (20, 20, 13, False)],
)
def test_rare_genes_with_few_counts_of_one(n_genes, n_showing, n_ones, warns):
    rare = np.repeat([1, 2, 0], [n_ones, n_showing - n_ones, 100 - n_showing])
    common = np.repeat([300, 100], 50)
    with warns_if(warns, "do not look like single molecules"):
        compare(halves(np.column_stack([common, *[rare] * n_genes])), match_depth=True)


def panel_scaled_apart(ratio, log_folds):
    """Some genes of cells whose side "a" was scaled to `ratio` times the total of "b"."""
    depths = np.linspace(100_000, 200_000, 10)[:, None]
    # A count of 1 shows what a read is worth.
    a, b = np.append(1, np.rint(100 * np.exp(log_folds))), np.append(1, np.full(len(log_folds), 100))
    return halves(np.log1p(10_000 * np.vstack([ratio * a / depths, b / depths])))


# Log fold changes that lie evenly between −x and x have quartiles that are x apart, and log(1.5) is 0.405.
@pytest.mark.parametrize(
    ("ratio", "scatter", "warns"), [(1.09, 0, False), (1.11, 0, True), (1.5, 0.38, True), (1.5, 0.43, False)]
)
def test_a_shift_of_nearly_all_genes(ratio, scatter, warns):
    with warns_if(warns, "Nearly all genes are"):
        compare(panel_scaled_apart(ratio, np.linspace(-scatter, scatter, 100)), match_depth=True)


@pytest.mark.parametrize(("n_on_both_sides", "warns"), [(199, False), (200, True)])
def test_a_shift_is_judged_on_the_commonest_genes(n_on_both_sides, warns):
    log_folds = np.repeat([0, -np.inf], [n_on_both_sides - 1, 100])
    with warns_if(warns, "Nearly all genes are"):
        compare(panel_scaled_apart(1.5, log_folds), match_depth=True)


@pytest.mark.parametrize(("n_held", "warns"), [(49, True), (50, False)])
def test_a_matrix_with_a_part_of_the_reads(n_held, warns):
    adata = of_depths([n_held] * 5, [n_held] * 5)
    adata.obs["total_counts"] = 100
    with warns_if(warns, "of the reads that adata.obs['total_counts'] counts"):
        compare(adata, match_depth=True)


@pytest.mark.parametrize(("n_genes", "warns"), [(49, True), (50, False)])
def test_depths_from_few_genes(n_genes, warns):
    with warns_if(warns, "The depths come from only"):
        compare(halves(np.ones((10, n_genes))), match_depth=True)


@pytest.mark.parametrize(
    ("n_genes", "n_common", "n_showing", "warns"),
    [(100, 26, 95, True), (100, 25, 95, False), (100, 26, 94, False), (20, 20, 100, True), (19, 19, 100, False)],
)
def test_genes_that_nearly_all_rows_show(n_genes, n_common, n_showing, warns):
    rows_of_gene = np.repeat([n_showing, 10], [n_common, n_genes - n_common])
    with warns_if(warns, "are detected in nearly every row"):
        compare(halves(np.arange(100)[:, None] < rows_of_gene))


def with_a_dominant_gene(n_rows, n_either_way, n_by_totals):
    """Sparse counts, with so many discoveries under either guess, and so many more if totals are the depths."""
    background = np.tile(np.random.default_rng(0).poisson(0.3, (n_rows // 2, 200)), (2, 1))
    in_a = np.arange(n_rows) < n_rows // 2
    markers = [~in_a if i % 2 else in_a for i in range(n_either_way - 1)]
    # The dominant gene raises the totals of one side, so that steady genes seem to fall there.
    dominant, steady = 200 * in_a, np.full((n_rows, n_by_totals), 3)
    return halves(np.column_stack([background, dominant, *markers, steady]))


@pytest.mark.parametrize(
    ("n_either_way", "n_by_totals", "warns"), [(1, 2, False), (1, 3, True), (43, 5, True), (47, 5, False)]
)
def test_a_guess_that_changes_the_discoveries(n_either_way, n_by_totals, warns):
    with warns_if(warns, GUESS_MATTERS):
        compare(with_a_dominant_gene(40, n_either_way, n_by_totals), test="wilcoxon", exact=False)


# Up to 60 rows of such counts are taken for samples.
@pytest.mark.parametrize(("n_rows", "warns"), [(28, False), (32, True), (118, True), (122, False)])
def test_the_numbers_of_rows_that_leave_a_doubt(n_rows, warns):
    with warns_if(warns, GUESS_MATTERS):
        compare(with_a_dominant_gene(n_rows, 1, 10), test="wilcoxon", exact=False)


@pytest.mark.filterwarnings("ignore::discfdr.DiscfdrWarning")
@pytest.mark.parametrize(
    ("n_tenths_filled", "count", "most_samples"),
    [(2, 100, 60), (5, 100, 245), (10, 100, 1000), (10, 2, 60), (10, 16, 248)],
)
@pytest.mark.parametrize(("factor", "rows"), [(0.96, "samples"), (1.04, "cells")])
def test_where_samples_end_and_cells_begin(n_tenths_filled, count, most_samples, factor, rows):
    n_rows = 2 * round(factor * most_samples / 2)
    is_filled = np.add.outer(np.arange(n_rows), np.arange(10)) % 10 < n_tenths_filled
    adata = halves(count * is_filled)
    compare(adata)
    assert adata.uns["discfdr"]["params"]["rows"] == rows


@pytest.mark.parametrize(("n_groups", "warns"), [(15, False), (17, True)])
def test_more_groups_than_h5ad_can_hold(n_groups, warns):
    # With long names, a few groups fill the 64 kB.
    names = [str(group).ljust(4000, "x") for group in range(n_groups)]
    with warns_if(warns, "write_h5ad() will fail"):
        discfdr.tl.rank_genes_groups(labelled(np.ones((n_groups, 2)), names), "group")
