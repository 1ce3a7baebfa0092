"""Warnings about a test that does not suit the rows."""

import numpy as np
import pandas as pd

from discfdr._anndata.plan import are_clearly_cells
from discfdr._anndata.study import Study
from discfdr._design import balance, covariates, diagnostics
from discfdr._design.labels import NAME_THE_SAMPLES
from discfdr._errors import listed
from discfdr._warnings import ArgumentWarning, DepthWarning, ReplicateWarning, warn


def check_design(study: Study) -> None:
    labels, method = study.labels, study.options.method
    if study.has_samples and study.plan.other_factors is None:  # else they could be cells
        check_samples_are_no_cells(study)
        diagnostics.check_samples(labels, study.sheets)
    elif not diagnostics.check_rows(labels, study.sheets):
        _check_cells(study)
    if "covariates" in method.takes:
        covariates.check_are_labels(labels)
        for sheet in study.sheets:
            study.model(sheet).check_effect_is_replicated()
        check_covariates(study)
    if method.estimates_dispersion:
        diagnostics.check_left_out(labels, study.sheets)
    elif method.reads == "detection":
        _check_detection_varies(study)


def _check_cells(study: Study) -> None:
    if study.options.method.estimates_dispersion:
        warn(
            f"Each of the {len(study.sheets[0].rows):,} rows is taken as a replicate. On single cells "
            f"test={study.options.test!r} finds false genes: for markers, use test='wilcoxon' or 'fisher'.",
            ReplicateWarning,
        )
    else:
        balance.check_groups_share_samples(study.labels, study.sheets)


def check_covariates(study: Study) -> None:
    widest = max(study.sheets, key=lambda sheet: len(sheet.first_units))
    covariates.check_are_numbers(covariates.of_replicates(study.labels, widest))


def check_samples_are_no_cells(study: Study) -> None:
    """One row for each sample is a table of sums, or else cells that were named by their barcodes."""
    labels = study.labels
    if not diagnostics.samples_could_be_cells(labels):
        return
    if are_clearly_cells(study.contents.survey, np.flatnonzero(study.used)):
        message = f"sample_key={listed(labels.sample_keys)} is different for every cell. {NAME_THE_SAMPLES}"
        if labels.by is not None:
            raise ValueError(f"{message} If the rows are sums of such samples already, call their column 'sample'.")
        if study.options.method.estimates_dispersion:
            warn(message, ReplicateWarning)


# Detection is blind if nearly all rows show this share of the genes. In single cells it is a few percent.
_NEARLY_ALL, _MOST_UBIQUITOUS, _FEWEST_GENES = 0.95, 0.25, 20


def _check_detection_varies(study: Study) -> None:
    detection = study.contents.survey.detection
    if len(detection) >= _FEWEST_GENES and (share := np.mean(detection >= _NEARLY_ALL)) > _MOST_UBIQUITOUS:
        warn(
            f"{share:.0%} of the genes are detected in nearly every row, as in bulk samples. test='fisher' compares "
            "detection only, and cannot find them. For replicates use test='negbinom' on counts, or 'permutation' or "
            "'wilcoxon'; for cells, 'wilcoxon'.",
            ArgumentWarning,
        )


# A guess matters if it changes so many of a group's discoveries, and this share of them.
_FEWEST_CHANGED, _SHARE_CHANGED = 3, 0.1


def check_guess(study: Study, results: dict[str, pd.DataFrame], others: dict[str, pd.DataFrame]) -> None:
    """`others` are the results with the size factors of the other guess."""
    n_rows = {sheet.title: len(sheet.rows) for sheet in study.sheets}
    for name, other in others.items():
        found, other_found = results[name]["reject"].to_numpy(), other["reject"].to_numpy()
        if (found != other_found).sum() >= max(_FEWEST_CHANGED, _SHARE_CHANGED * (found | other_found).sum()):
            warn(
                f"The {n_rows[name]:,} rows could be cells or samples, and were taken for {study.plan.rows}. That "
                f"matters: {name!r} has {found.sum():,} discoveries, and would have {other_found.sum():,}, of which "
                f"{(found & other_found).sum():,} are the same. Pass size_factors='total' for cells, or 'robust' for "
                "samples.",
                DepthWarning,
            )
            return
