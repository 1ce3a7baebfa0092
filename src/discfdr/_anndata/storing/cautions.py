"""Warnings about results that scanpy or a file cannot take."""

import io
from typing import Any

import numpy as np
import pandas as pd

from discfdr._errors import listed
from discfdr._sheet.units import read_columns
from discfdr._warnings import StorageWarning, warn


def check_labels_for_scanpy(obs: pd.DataFrame, key: str) -> None:
    column, place = read_columns(obs, [key])[key], f"adata.obs[{key!r}]"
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


# HDF5 limits the description of a record, which about 1,000 fields fill. Near that limit, h5py is asked.
_MOST_BYTES, _BYTES_PER_FIELD = 2**16, 100


def check_files_can_hold(entry: dict[str, Any], key: str) -> None:
    _check_number_of_groups(entry["names"], key)


def _check_number_of_groups(names: np.ndarray, key: str) -> None:
    groups = names.dtype.names or ()
    if sum(len(group.encode()) + _BYTES_PER_FIELD for group in groups) < _MOST_BYTES:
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
