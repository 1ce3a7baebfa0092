"""Warnings about results that scanpy or a file cannot take."""

import io
import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from discfdr._design.units import read_columns
from discfdr._errors import listed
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
_LONGEST_FILE_NAME = 255


def _is_no_file_name(name: str) -> bool:
    """h5ad and zarr store each key and column under its name, as a file in a folder."""
    is_reserved = name in ("", ".", "..", ".zarray", ".zattrs", ".zgroup", ".zmetadata", "zarr.json")
    folders = set(name.split("\\"))  # zarr reads a backslash as a slash
    leads_elsewhere = "/" in name or folders == {""} or bool(folders & {".", ".."})
    return is_reserved or leads_elsewhere or "\0" in name or len(name.encode()) > _LONGEST_FILE_NAME


# anndata keeps the first for the index, and takes a frame with the second for an array.
_NO_COLUMN_NAMES = ("_index", "dtype")


def check_files_can_hold(entry: dict[str, Any], key: str) -> None:
    if _is_no_file_name(key) or "\\" in key:
        warn(
            f"An h5ad or zarr file cannot hold an entry named key_added={key!r}: saving would fail, or lose the "
            "results. To keep them, pass another key_added.",
            StorageWarning,
        )
    if labels := [label for label in entry.get("pts", ()) if _is_no_file_name(label) or label in _NO_COLUMN_NAMES]:
        warn(
            f"With pts=True each group names a column, and an h5ad or zarr file may fail to hold {listed(labels)}. "
            "The results are right. To save them, rename these labels in adata.obs and call again, or leave pts out.",
            StorageWarning,
        )
    _check_colons(entry["names"].dtype.names, key)
    _check_number_of_groups(entry["names"].dtype.names, key)


def _zarr_format() -> int:
    import anndata

    with warnings.catch_warnings(action="ignore"):  # anndata 0.13 deprecates the setting, and will then write 3
        return getattr(anndata.settings, "zarr_write_format", 3)


def _check_colons(groups: tuple[str, ...], key: str) -> None:
    """zarr's format 2 takes a record array as a buffer, whose description sets the names apart by colons."""
    if (labels := [group for group in groups if ":" in group]) and _zarr_format() == 2:
        warn(
            f"adata.write_zarr() will fail on the colon in {listed(labels)}, and leave only a part of "
            f"adata.uns[{key!r}] in the store. The results are right. To save them, use adata.write_h5ad(), set "
            "anndata.settings.zarr_write_format = 3, or rename these labels in adata.obs and call again.",
            StorageWarning,
        )


def _check_number_of_groups(groups: tuple[str, ...], key: str) -> None:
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


def check_filter_compared_conditions(entry: Mapping[str, Any], key: str) -> None:
    """For an entry in which scanpy's filter has removed genes. It reads the stored values only against "rest"."""
    params = entry["params"]
    if "condition" in params and not (params["reference"] == "rest" and "pts_rest" in entry):
        warn(
            f"adata.uns[{key!r}] comes from scanpy's filter_rank_genes_groups, which compared the levels of "
            f"{params['groupby']!r} with each other, and not those of {params['condition']!r}. So 'filtered' does not "
            "say which genes changed. Filter the result of compare_conditions itself, as in "
            f"discfdr.get.results(adata, {params['key_added']!r}).query('reject and log2fc > 1').",
            StorageWarning,
        )
