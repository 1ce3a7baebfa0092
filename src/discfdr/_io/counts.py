"""Files of counts, joined on the feature."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from discfdr._errors import listed, shown
from discfdr._io.count_file import CountFile
from discfdr._io.names import choose_names, warn_about_samples
from discfdr._warnings import FileWarning, warn


def join_counts(files: list[CountFile], names: Sequence[Hashable] | None) -> pd.DataFrame:
    """`names` has one name per file, if the user gave them."""
    if names is None:
        names = choose_names([choices for file in files for choices in file.names])
    elif several := [file for file in files if len(file.names) > 1]:
        raise ValueError(
            f"{several[0].path} holds {len(several[0].names)} samples, so one name does not fit it. "
            "Pass the paths as a list, or pick one sample with columns=."
        )
    features = _all_features(files)
    values = np.hstack([_aligned(file, features) for file in files])
    missing = np.isnan(values)
    counts = pd.DataFrame(np.where(missing, 0, values).astype(np.int64), index=features)
    for column in np.flatnonzero(missing.any(axis=0)):
        counts[column] = pd.arrays.IntegerArray(counts[column].to_numpy(copy=True), missing[:, column].copy())
    counts.columns = pd.Index(names)
    warn_about_samples(counts.columns, listed(str(file.path) for file in files))
    return counts


def _all_features(files: list[CountFile]) -> pd.Index:
    """In the order of their first appearance."""
    first, features = files[0], files[0].counts.index
    if all(file.counts.index.equals(features) for file in files):
        return features
    for file in files:
        own = file.counts.index
        if own.has_duplicates:
            raise ValueError(
                f"{file.path} has the feature {shown(own[own.duplicated()][0])} more than once, and the files do not "
                "list the same features in the same order, so rows cannot be matched. Use unique identifiers."
            )
        if not own.isin(first.counts.index).any():
            raise ValueError(
                f"{first.path} and {file.path} share no feature: they start with {shown(features[0])} and "
                f"{shown(own[0])}. Count all samples against the same annotation."
            )
        features = features.append(own[~own.isin(features)])
    if partial := [file for file in files if len(file.counts) < len(features)]:
        absent = features[~features.isin(partial[0].counts.index)]
        warn(
            f"{partial[0].path} lacks {len(absent):,} of the {len(features):,} features, such as {shown(absent[0])}; "
            f"{len(partial)} file(s) lack some. Those counts are missing, not 0. A file may be cut short or come from "
            "another annotation. Use fillna(0) if your tool leaves out zeros.",
            FileWarning,
        )
    return features


def _aligned(file: CountFile, features: pd.Index) -> np.ndarray:
    return (file.counts if file.counts.index.equals(features) else file.counts.reindex(features)).to_numpy()
