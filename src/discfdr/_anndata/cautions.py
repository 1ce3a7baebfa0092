"""Warnings about comparisons that are likely to mislead, and about results that scanpy or a file cannot take."""

import io
import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from discfdr._anndata.contrast import Contrast
from discfdr._anndata.extract import as_keys, in_memory
from discfdr._anndata.study import Study
from discfdr._errors import DepthWarning, ReplicateWarning, listed, warn

_SAMPLE_WORDS = re.compile(
    r"\b(sample|donor|patient|subject|individual|ind|mouse|animal|replicate|orig ident)s?(id)?\b"
)
_CLUSTER_WORDS = re.compile(r"cluster|leiden|louvain|type|state|annot")
_DEPTH_COLUMNS = ("total_counts", "n_counts", "nCount_RNA")
_MOST_GROUPS_NAMED = 12


def check_depths(study: Study, contrasts: list[Contrast]) -> None:
    if study.options.match_depth is None and study.responds_to_depth:
        ratios = {contrast.name: study.depths(contrast).notable_ratio() for contrast in contrasts}
        found = sorted(((-abs(np.log(x)), f"{name!r} ({x:.2f}×)") for name, x in ratios.items() if x is not None))
        if found:
            more = f" and {len(found) - _MOST_GROUPS_NAMED:,} more" if len(found) > _MOST_GROUPS_NAMED else ""
            named = ", ".join(text for _, text in found[:_MOST_GROUPS_NAMED])
            warn(
                f"The sequencing depth differs from the reference's in {named}{more}. More reads mean fewer zeros, "
                f"which test={study.options.test!r} takes for higher expression. "
                "Pass match_depth=True to compare at equal depth, or match_depth=False if that is meant.",
                DepthWarning,
            )
    elif study.options.matches and not isinstance(study.options.match_depth, str) and study.survey.are_counts:
        _check_whole_depth(study)


def _check_whole_depth(study: Study) -> None:
    for key in (key for key in _DEPTH_COLUMNS if key in study.adata.obs.columns):
        noted = pd.to_numeric(in_memory(study.adata.obs, [key])[key], errors="coerce")[study.used].sum()
        if (held := study.survey.totals.sum()) < 0.5 * noted:
            warn(
                f"{study.source.name} holds {held / noted:.0%} of the reads that adata.obs[{key!r}] counts. The "
                f"total of some genes is not the depth: pass match_depth={key!r}, or a matrix with all genes.",
                DepthWarning,
            )
            return


def _is_sample_name(key: Hashable, groupby: Hashable) -> bool:
    words = re.sub(r"[^a-z]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(key)).lower())
    return key != groupby and bool(_SAMPLE_WORDS.search(words)) and not _CLUSTER_WORDS.search(words)


def check_replicates(study: Study, contrasts: list[Contrast]) -> None:
    """Rows of one sample are not independent of each other, which matters if each sample lies on one side."""
    options = study.options
    if options.sample_key is not None:
        return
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
    if options.test == "negbinom" and study.has_cells:
        warn(
            f"Each of the {np.count_nonzero(study.used):,} rows is taken as a replicate. On single cells "
            "test='negbinom' finds false genes: for markers, use test='wilcoxon' or 'fisher'."
        )


def check_strata(study: Study, contrasts: list[Contrast]) -> None:
    """Among few replicates, one that is left out deserves a word."""
    if study.options.test != "negbinom":
        return
    for contrast in contrasts:
        if (contrast.is_compared & (contrast.side < 0)).any():
            labels = study.units.labels[contrast.is_compared & (contrast.side < 0)][as_keys(study.options.strata)]
            alone = dict.fromkeys(key[0] if len(key) == 1 else key for key in labels.itertuples(index=False, name=None))
            warn(f"The stratum {listed(alone)} lacks {contrast.name!r} or its reference, and is left out.")
            return


def check_labels_for_scanpy(study: Study) -> None:
    key = study.options.groupby
    column, place = in_memory(study.adata.obs, [key])[key], f"adata.obs[{key!r}]"
    if not all(isinstance(label, str) for label in study.labels):
        problem, remedy = "labels that are not text", ".astype(str).astype('category')"
    elif isinstance(column.dtype, pd.CategoricalDtype) and column.nunique() < len(column.cat.categories):
        unused = column.cat.categories.difference(column.dropna().unique(), sort=False)
        problem, remedy = f"the unused categories {listed(unused)}", ".cat.remove_unused_categories()"
    else:
        return
    warn(
        f"{place} has {problem}, on which scanpy's plots fail or its filter keeps no marker. The results are right. "
        f"Before using them in scanpy, run: {place} = {place}{remedy}"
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
            f"adata.uns[{key!r}] = discfdr.get.results(adata, {key!r})"
        )
