"""Warnings about depths that differ, and about matrices on which they cannot be seen or matched."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from discfdr._anndata.depth.depths import Depths
from discfdr._anndata.study import Study
from discfdr._design.sheet import Sheet
from discfdr._design.units import each_column
from discfdr._errors import first_few, shown
from discfdr._models.size_factors import FEWEST_ROWS, best_fitting_totals
from discfdr._types import Floats
from discfdr._warnings import DepthWarning, warn

_MOST_GROUPS_NAMED, _MOST_GENES_NAMED = 12, 5


def check_depths(study: Study) -> None:
    plan, has_given_depths = study.plan, isinstance(study.options.match_depth, str)
    if plan.matrix == "fractional counts" and plan.depth != "matched":
        _check_fractional(study)
    if plan.depth == "checked" and plan.matrix == "signed":
        warn(
            f"{study.source.name} has negative values. They are ranked as they are, without a log2fc, and whether the "
            "sides differ in depth cannot be checked. If the matrix is scaled, pass use_raw=True or layer= for the "
            "unscaled one. If these values are the ones to test (CLR, dsb, Pearson residuals), pass match_depth=False.",
            DepthWarning,
        )
    elif plan.depth == "checked":
        _check_sides(study)
    elif plan.depth == "matched":
        _check_molecules(study)
        if not has_given_depths and study.contents.depths_from == "scaling":
            _check_one_target(study)
        elif not has_given_depths:
            _check_whole_depth(study)
    if plan.route == "sparse ranks" and plan.size_factors is not None and plan.depth != "matched":
        _check_enough_genes(study, "Pass each cell's depth as size_factors=, or normalise first")


def _check_fractional(study: Study) -> None:
    if study.options.method.ranks_cells and study.options.size_factors is None:
        warn(
            f"{study.source.name} looks like counts with fractions, as after the removal of ambient RNA, so each row "
            f"is divided by its depth. Confirm that with size_factors={study.plan.size_factors!r} or match_depth=True. "
            "If the values are normalised already, pass size_factors=pd.Series(1, adata.obs_names).",
            DepthWarning,
        )


def _has_robust_depths(study: Study) -> bool:
    plan = study.plan
    is_robust = isinstance(plan.size_factors, str) and plan.size_factors == "robust"
    return is_robust and plan.route == "table of counts" and plan.matrix == "counts"


def _robust_depths(study: Study, sheet: Sheet) -> Depths:
    counts = study.sums.of(sheet, study.source, "counts").T.astype(float)
    depths = best_fitting_totals(counts) if counts.any(axis=0).all() else counts.sum(axis=0)
    return Depths(depths * (counts.sum() / depths.sum()), sheet.replicates.part, sheet.n_blocks)


def _check_sides(study: Study) -> None:
    differences = [(sheet, study.depths(sheet).difference()) for sheet in study.sheets]
    if _has_robust_depths(study):
        # A few abundant genes that change can move a sample's total, though not its depth.
        differences = [(x, _robust_depths(study, x).difference()) for x, difference in differences if difference]
    without = ""
    if study.plan.omits_dominant and not any(difference for _, difference in differences):
        reduced = study.without_dominant()
        differences = [(sheet, reduced.depths(sheet).shift_from(study.depths(sheet))) for sheet in study.sheets]
        names = first_few([shown(name) for name in study.source.genes[reduced.is_dominant]], _MOST_GENES_NAMED)
        without = f", apart from the reads of the dominant genes {names},"
    found = sorted((-difference[0], f"{x.title!r} ({difference[1]})") for x, difference in differences if difference)
    if found:
        has_counts = study.contents.counts is not None
        opening = "For marker genes, use tl.markers. Otherwise pass" if study.plan.rows == "cells" else "Pass"
        remedy = f"{opening} match_depth=True" if has_counts else f"{opening} counts with layer=, and match_depth=True,"
        # With counts of an odd kind, the other answer would only hide the fault.
        is_plain = has_counts and study.plan.matrix != "fractional counts"
        warn(
            f"The sequencing depth{without} differs from the reference's in "
            f"{first_few([x for _, x in found], _MOST_GROUPS_NAMED)}. More reads mean fewer zeros, which "
            f"test={study.options.test!r} takes for higher expression. {remedy} to compare at equal "
            f"depth{', or match_depth=False if that is meant' * is_plain}.",
            DepthWarning,
        )
    elif study.options.method.ranks_cells and (totals := study.contents.scaled_totals) is not None:
        _check_scaled_alike(study, totals)


# In a large study, the ranks show even this difference between the totals to which the groups were scaled.
_NOTABLE_SCALING = 0.005


def _check_scaled_alike(study: Study, scaled_totals: Floats) -> None:
    for sheet in study.sheets:
        totals = scaled_totals[sheet.rows]
        parts = sheet.of_rows(sheet.part)[totals > 0]
        if len(np.unique(parts)) < 2 * sheet.n_blocks:
            continue
        ratio = Depths(totals[totals > 0], parts, sheet.n_blocks).ratio()
        if abs(np.log(ratio)) > _NOTABLE_SCALING:
            warn(
                f"The cells of {sheet.title!r} were scaled to {ratio:.3f} times the total of its reference, as happens "
                "when batches are normalised apart. That shifts every gene. Normalise all cells together, or pass "
                "match_depth=True.",
                DepthWarning,
            )
            return


# Where few rows show a gene, single molecules are mostly counts of 1: 0.8 of them and more in UMI data.
_RARE, _FEWEST_RARE_GENES, _FEWEST_ONES = 0.2, 20, 0.6


def _check_molecules(study: Study) -> None:
    survey, n_ones = study.contents.survey, study.contents.n_ones
    is_rare = (survey.tally.n_values > 0) & (survey.tally.n_values <= _RARE * survey.n_rows)
    if n_ones is None or is_rare.sum() < _FEWEST_RARE_GENES:
        return
    share = np.mean(n_ones[is_rare] / survey.tally.n_values[is_rare])
    if share < _FEWEST_ONES and any(study.depths(sheet).difference() for sheet in study.sheets):
        warn(
            f"Only {share:.0%} of the counts of rare genes in {study.source.name} are 1, so they do not look like "
            "single molecules. match_depth drops them one by one, which leaves the deeper side with too few zeros. "
            "For ATAC cut sites, pass fragments: (counts + 1) // 2. For amplified reads without UMIs, compare cells of "
            "similar depth: put pd.qcut(depth, 10) in an obs column, and name it in strata=.",
            DepthWarning,
        )


_N_COMMON_GENES, _NOTABLE_SHIFT = 200, np.log(1.1)


def _check_one_target(study: Study) -> None:
    """Depths from the scaling are wrong if the groups had different targets. All genes then shift alike."""
    for sheet in study.sheets:
        sums, depths = study.sums.of(sheet, study.tested_source, "counts"), sheet.by_replicate(study.contents.depths)
        in_a = sheet.replicates.in_a
        a, b = sums[in_a].sum(axis=0), sums[~in_a].sum(axis=0)
        common = np.argsort(np.minimum(a, b), kind="stable")[-_N_COMMON_GENES:]
        if a[common].all() and b[common].all():
            shifts = np.log(a[common] / b[common] * depths[~in_a].sum() / depths[in_a].sum())
            low, middle, high = np.quantile(shifts, [0.25, 0.5, 0.75])
            if abs(middle) > max(high - low, _NOTABLE_SHIFT):
                warn(
                    f"Nearly all genes are {np.exp(middle):.2f} times as high in {sheet.title!r} as in its "
                    f"reference, as happens when batches are normalised apart. {study.source.name} holds too few genes "
                    "to show the true depths. Name an obs column that has them, as in match_depth='total_counts'.",
                    DepthWarning,
                )
                return


def _holds_only_variable_genes(study: Study) -> bool:
    return any(column.eq(True).all() for _, column in each_column(study.source.var, ["highly_variable"]))


# A matrix is a part of the genes if it holds less than this share of the reads that these columns count.
_LEAST_SHARE_HELD = 0.5
_DEPTH_COLUMNS: list[Hashable] = ["total_counts", "n_counts", "nCount_RNA"]


def _check_whole_depth(study: Study) -> None:
    columns = list(each_column(study.labels.obs, _DEPTH_COLUMNS))
    if not columns and _holds_only_variable_genes(study):
        warn(
            f"{study.source.name} holds only the highly variable genes, whose total is not a cell's depth. Test a "
            "matrix with all genes, and select with mask_var='highly_variable'; or note each cell's total in "
            "adata.obs['total_counts'] before you subset, and pass match_depth='total_counts'.",
            DepthWarning,
        )
        return
    for key, column in columns:
        noted = pd.to_numeric(column, errors="coerce")[study.used].sum()
        if (held := study.contents.depths.sum()) < _LEAST_SHARE_HELD * noted:
            warn(
                f"{study.source.name} holds {held / noted:.0%} of the reads that adata.obs[{key!r}] counts. The "
                f"total of some genes is not the depth: pass match_depth={key!r}, or a matrix with all genes.",
                DepthWarning,
            )
            return
    if study.options.method.reads == "detection" or study.plan.route == "sparse ranks":  # else the size factors warn
        _check_enough_genes(study, "Name an obs column that has the depths, as in match_depth='total_counts'")


def _check_enough_genes(study: Study, remedy: str) -> None:
    n_genes = len(study.contents.survey.detection)
    if n_genes < FEWEST_ROWS and (study.plan.size_factors is None or isinstance(study.plan.size_factors, str)):
        warn(
            f"The depths come from only {n_genes} genes, too few to tell a change from a difference in depth. "
            f"{remedy}; or test all genes, and select with mask_var=.",
            DepthWarning,
        )
