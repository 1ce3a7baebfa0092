"""Warnings about depths that differ, and about matrices on which they cannot be seen or matched."""

import numpy as np
import pandas as pd

from discfdr._anndata.contrast import Contrast
from discfdr._anndata.depth.depths import Depths
from discfdr._anndata.matrix.source import in_memory
from discfdr._anndata.matrix.sums import sum_by_label
from discfdr._anndata.study import Study
from discfdr._errors import first_few
from discfdr._stats.size_factors import FEWEST_ROWS, best_fitting_totals
from discfdr._types import Ints
from discfdr._warnings import DepthWarning, warn

_DEPTH_COLUMNS = ("total_counts", "n_counts", "nCount_RNA")
_MOST_GROUPS_NAMED = 12
# In a large study, the ranks show even this difference between the totals to which the sides were scaled.
_NOTABLE_SCALING = 0.005
# Where few rows show a gene, single molecules are mostly counts of 1: 0.8 of them and more in UMI data.
_RARE, _FEWEST_RARE_GENES, _FEWEST_ONES = 0.2, 20, 0.6
_N_COMMON_GENES, _NOTABLE_SHIFT = 200, np.log(1.1)


def check_depths(study: Study, contrasts: list[Contrast]) -> None:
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
        _check_sides(study, contrasts)
    elif plan.depth == "matched":
        _check_molecules(study, contrasts)
        if not has_given_depths and study.contents.depths_from == "scaling":
            _check_one_target(study, contrasts)
        elif not has_given_depths:
            _check_whole_depth(study)
    if plan.route == "sparse ranks" and plan.size_factors is not None and plan.depth != "matched":
        _check_enough_genes(study, "Pass each cell's depth as size_factors=, or normalise first")


def _check_fractional(study: Study) -> None:
    if study.options.test == "wilcoxon" and study.options.size_factors is None:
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


def _robust_depths(sums: Ints, contrast: Contrast) -> Depths:
    column, firsts = contrast.columns
    counts = pd.DataFrame(sums[column >= 0]).groupby(column[column >= 0]).sum().to_numpy(float).T
    depths = best_fitting_totals(counts) if counts.any(axis=0).all() else counts.sum(axis=0)
    return Depths(depths * (counts.sum() / depths.sum()), contrast.part[firsts], contrast.n_strata)


def _check_sides(study: Study, contrasts: list[Contrast]) -> None:
    differences = [(contrast, study.depths(contrast).difference()) for contrast in contrasts]
    if any(difference for _, difference in differences) and _has_robust_depths(study):
        # A few abundant genes that change can move a sample's total, though not its depth.
        sums = sum_by_label(study.source, study.units.of_cell, len(study.units.labels), detected=False)
        differences = [(x, _robust_depths(sums, x).difference()) for x, difference in differences if difference]
    found = sorted((-difference[0], f"{x.name!r} ({difference[1]})") for x, difference in differences if difference)
    if found:
        has_counts = study.contents.counts is not None
        remedy = "Pass match_depth=True" if has_counts else "Pass counts with layer=, and match_depth=True,"
        # With counts of an odd kind, the other answer would only hide the fault.
        is_plain = has_counts and study.plan.matrix != "fractional counts"
        warn(
            "The sequencing depth differs from the reference's in "
            f"{first_few([x for _, x in found], _MOST_GROUPS_NAMED)}. More reads mean fewer zeros, which "
            f"test={study.options.test!r} takes for higher expression. {remedy} to compare at equal "
            f"depth{', or match_depth=False if that is meant' * is_plain}.",
            DepthWarning,
        )
    elif study.options.test == "wilcoxon" and (totals := study.contents.scaled_totals) is not None:
        for contrast in contrasts:
            cells = np.flatnonzero(study.parts_of_cells(contrast) >= 0)
            cells = cells[totals[cells] > 0]
            parts = study.parts_of_cells(contrast)[cells]
            if len(np.unique(parts)) == 2 * contrast.n_strata:
                ratio = Depths(totals[cells], parts, contrast.n_strata).ratio()
                if abs(np.log(ratio)) > _NOTABLE_SCALING:
                    warn(
                        f"The cells of {contrast.name!r} were scaled to {ratio:.3f} times the total of its reference, "
                        "as happens when batches are normalised apart. That shifts every gene. Normalise all cells "
                        "together, or pass match_depth=True.",
                        DepthWarning,
                    )
                    return


def _check_molecules(study: Study, contrasts: list[Contrast]) -> None:
    survey, n_ones = study.contents.survey, study.contents.n_ones
    is_rare = (survey.tally.n_values > 0) & (survey.tally.n_values <= _RARE * survey.n_rows)
    if n_ones is None or is_rare.sum() < _FEWEST_RARE_GENES:
        return
    share = np.mean(n_ones[is_rare] / survey.tally.n_values[is_rare])
    if share < _FEWEST_ONES and any(study.depths(contrast).difference() for contrast in contrasts):
        warn(
            f"Only {share:.0%} of the counts of rare genes in {study.source.name} are 1, so they do not look like "
            "single molecules. match_depth drops them one by one, which leaves the deeper side with too few zeros. "
            "For ATAC cut sites, pass fragments: (counts + 1) // 2. For amplified reads without UMIs, compare cells of "
            "similar depth: put pd.qcut(depth, 10) in an obs column, and name it in strata=.",
            DepthWarning,
        )


def _check_one_target(study: Study, contrasts: list[Contrast]) -> None:
    """Depths from the scaling are wrong if the sides had different targets. All genes then shift alike."""
    sums = sum_by_label(study.tested_source, study.units.of_cell, len(study.units.labels), detected=False)
    depths = study.sum_by_unit(study.contents.depths)
    for contrast in contrasts:
        counts = np.array([sums[contrast.side == side].sum(axis=0) for side in (0, 1)])
        common = np.argsort(counts.min(axis=0), kind="stable")[-_N_COMMON_GENES:]
        if counts[:, common].all():
            shifts = np.log(counts[0, common] / counts[1, common] * depths[contrast.side == 1].sum())
            low, middle, high = np.quantile(shifts - np.log(depths[contrast.side == 0].sum()), [0.25, 0.5, 0.75])
            if abs(middle) > max(high - low, _NOTABLE_SHIFT):
                warn(
                    f"Nearly all genes are {np.exp(middle):.2f} times as high in {contrast.name!r} as in its "
                    f"reference, as happens when batches are normalised apart. {study.source.name} holds too few genes "
                    "to show the true depths. Name an obs column that has them, as in match_depth='total_counts'.",
                    DepthWarning,
                )
                return


def _holds_only_variable_genes(study: Study) -> bool:
    var = study.source.var
    return "highly_variable" in var.columns and bool(in_memory(var, ["highly_variable"]).eq(True).all(axis=None))


def _check_whole_depth(study: Study) -> None:
    keys = [key for key in _DEPTH_COLUMNS if key in study.adata.obs.columns]
    if not keys and _holds_only_variable_genes(study):
        warn(
            f"{study.source.name} holds only the highly variable genes, whose total is not a cell's depth. Test a "
            "matrix with all genes, and select with mask_var='highly_variable'; or note each cell's total in "
            "adata.obs['total_counts'] before you subset, and pass match_depth='total_counts'.",
            DepthWarning,
        )
        return
    for key in keys:
        noted = pd.to_numeric(in_memory(study.adata.obs, [key])[key], errors="coerce")[study.used].sum()
        if (held := study.contents.depths.sum()) < 0.5 * noted:
            warn(
                f"{study.source.name} holds {held / noted:.0%} of the reads that adata.obs[{key!r}] counts. The "
                f"total of some genes is not the depth: pass match_depth={key!r}, or a matrix with all genes.",
                DepthWarning,
            )
            return
    if study.options.test == "fisher" or study.plan.route == "sparse ranks":  # else the size factors warn
        _check_enough_genes(study, "Name an obs column that has the depths, as in match_depth='total_counts'")


def _check_enough_genes(study: Study, remedy: str) -> None:
    n_genes = len(study.contents.survey.detection)
    if n_genes < FEWEST_ROWS and (study.plan.size_factors is None or isinstance(study.plan.size_factors, str)):
        warn(
            f"The depths come from only {n_genes} genes, too few to tell a change from a difference in depth. "
            f"{remedy}; or test all genes, and select with mask_var=.",
            DepthWarning,
        )
