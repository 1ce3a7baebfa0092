"""Warnings about comparisons that are likely to mislead, and about results that scanpy or a file cannot take."""

import io
import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from discfdr._anndata.contrast import Contrast
from discfdr._anndata.matrix.source import as_keys, in_memory
from discfdr._anndata.study import Study
from discfdr._errors import listed
from discfdr._warnings import ArgumentWarning, DepthWarning, DesignWarning, ReplicateWarning, StorageWarning, warn

_SAMPLE_WORDS = re.compile(
    r"\b(sample|specimen|replicate|orig ident|donor|patient|participant|subject|individual|ind"
    r"|animal|mouse|rat|pig|monkey|macaque|fish|embryo|plant)s?(id)?\b"
)
_CLUSTER_WORDS = re.compile(r"cluster|leiden|louvain|type|state|annot")
# Detection is blind if nearly all rows show this share of the genes. In single cells it is a few percent.
_NEARLY_ALL, _MOST_UBIQUITOUS, _FEWEST_GENES = 0.95, 0.25, 20
# A guess matters if it changes so many of a group's discoveries, and this share of them.
_FEWEST_CHANGED, _SHARE_CHANGED = 3, 0.1


def check_design(study: Study, contrasts: list[Contrast]) -> None:
    if study.options.sample_key is None:
        _check_replicates(study, contrasts)
    else:
        _check_samples_stay_in_one_stratum(study, contrasts)
    if study.options.test == "negbinom":
        _check_strata(study, contrasts)
    elif study.options.test == "fisher":
        _check_detection_varies(study)


def _check_detection_varies(study: Study) -> None:
    detection = study.contents.survey.detection
    if len(detection) >= _FEWEST_GENES and (share := np.mean(detection >= _NEARLY_ALL)) > _MOST_UBIQUITOUS:
        warn(
            f"{share:.0%} of the genes are detected in nearly every row, as in bulk samples. test='fisher' compares "
            "detection only, and cannot find them. For replicates use test='negbinom' on counts, or 'permutation' or "
            "'wilcoxon'; for cells, 'wilcoxon'.",
            ArgumentWarning,
        )


def _check_samples_stay_in_one_stratum(study: Study, contrasts: list[Contrast]) -> None:
    for contrast in contrasts:
        firsts = contrast.columns[1]
        repeats = pd.MultiIndex.from_arrays([contrast.side[firsts], contrast.replicate[firsts]]).duplicated()
        if repeats.any():
            warn(
                f"The sample {study.replicate_names(firsts[repeats][:1])[0]!r} has cells in several strata of "
                f"{study.options.strata!r} on one side, and counts as a new replicate in each. Differences between "
                "samples then pass for discoveries. Test each cell type on its own, with tl.compare_conditions; or, if "
                "each stratum holds another sample, name both columns in sample_key=.",
                ReplicateWarning,
            )
            return


def check_guess(study: Study, results: dict[str, pd.DataFrame], others: dict[str, pd.DataFrame]) -> None:
    """`others` are the results with the size factors of the other guess."""
    for name, other in others.items():
        found, other_found = results[name]["reject"].to_numpy(), other["reject"].to_numpy()
        if (found != other_found).sum() >= max(_FEWEST_CHANGED, _SHARE_CHANGED * (found | other_found).sum()):
            warn(
                f"The {study.used.sum():,} rows could be cells or samples, and were taken for {study.plan.rows}. That "
                f"matters: {name!r} has {found.sum():,} discoveries, and would have {other_found.sum():,}, of which "
                f"{(found & other_found).sum():,} are the same. Pass size_factors='total' for cells, or 'robust' for "
                "samples.",
                DepthWarning,
            )
            return


def _is_sample_name(key: Hashable, groupby: Hashable) -> bool:
    words = re.sub(r"[^a-z]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(key)).lower())
    return key != groupby and bool(_SAMPLE_WORDS.search(words)) and not _CLUSTER_WORDS.search(words)


def _check_replicates(study: Study, contrasts: list[Contrast]) -> None:
    """Rows of one sample are not independent of each other, which matters if each sample lies on one side."""
    options = study.options
    for key in (key for key in study.adata.obs.columns if _is_sample_name(key, options.groupby)):
        samples = pd.factorize(in_memory(study.adata.obs, [key])[key])[0]
        known = study.used & (samples >= 0)
        pairs, n_rows = np.unique(study.units.of_cell[known] * len(samples) + samples[known], return_counts=True)
        units, samples = np.divmod(pairs, len(samples))
        for contrast in contrasts:
            a, b = (np.bincount(samples, n_rows * (contrast.side[units] == side)) for side in (0, 1))
            if a.any() and b.any() and not (a * b).any() and np.median((a + b)[a + b > 0]) > 1:
                n_a, n_b = np.count_nonzero(a), np.count_nonzero(b)
                warn(
                    f"Each {key!r} lies on one side of the comparison ({n_a} in {contrast.name!r}, {n_b} in its "
                    "reference), yet its cells are tested as if they were independent. Differences between samples "
                    f"then pass for discoveries. Pass sample_key={key!r} with test='negbinom', 'permutation' or "
                    f"'wilcoxon'{'' if n_a + n_b > 2 else ', which needs more than one sample a side'}.",
                    ReplicateWarning,
                )
                return
    if options.test == "negbinom" and study.plan.rows == "cells":
        warn(
            f"Each of the {np.count_nonzero(study.used):,} rows is taken as a replicate. On single cells "
            "test='negbinom' finds false genes: for markers, use test='wilcoxon' or 'fisher'.",
            ReplicateWarning,
        )


def _check_strata(study: Study, contrasts: list[Contrast]) -> None:
    """Among few replicates, one that is left out deserves a word."""
    for contrast in contrasts:
        if (contrast.is_compared & (contrast.side < 0)).any():
            labels = study.units.labels[contrast.is_compared & (contrast.side < 0)][as_keys(study.options.strata)]
            alone = dict.fromkeys(key[0] if len(key) == 1 else key for key in labels.itertuples(index=False, name=None))
            warn(
                f"The stratum {listed(alone)} lacks {contrast.name!r} or its reference, and is left out.", DesignWarning
            )
            return


def check_labels_for_scanpy(obs: pd.DataFrame, key: str) -> None:
    column, place = in_memory(obs, [key])[key], f"adata.obs[{key!r}]"
    if not all(isinstance(label, str) for label in column.dropna().unique()):
        problem, remedy = "labels that are not text", ".astype(str).astype('category')"
    elif isinstance(column.dtype, pd.CategoricalDtype) and column.nunique() < len(column.cat.categories):
        unused = column.cat.categories.difference(column.dropna().unique(), sort=False)
        problem, remedy = f"the unused categories {listed(unused)}", ".cat.remove_unused_categories()"
    else:
        return
    warn(
        f"{place} has {problem}, on which scanpy's plots fail or its filter keeps no marker. The results are right. "
        f"Before using them in scanpy, run: {place} = {place}{remedy}",
        StorageWarning,
    )


def check_h5ad_can_hold(names: np.ndarray, key: str) -> None:
    """HDF5 limits the description of a record to 64 kB, which about 1,000 fields fill."""
    groups = names.dtype.names or ()
    if sum(len(group.encode()) + 100 for group in groups) < 2**16:
        return
    import h5py

    try:
        with h5py.File(io.BytesIO(), "w") as file:
            for kind in (h5py.string_dtype(), float):
                file.create_dataset(str(kind), (1,), [(group, kind) for group in groups])
    except (ValueError, OSError, RuntimeError):
        warn(
            f"With {len(groups):,} groups, adata.write_h5ad() will fail on the record arrays in adata.uns[{key!r}]. "
            f"To keep the results, use adata.write_zarr(); or first replace the entry by its table: "
            f"adata.uns[{key!r}] = discfdr.get.results(adata, {key!r})",
            StorageWarning,
        )
