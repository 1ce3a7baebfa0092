"""The one step behind every AnnData entry point: choose the matrix, and group the cells."""

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from discfdr._anndata.matrix.chunks import BadValueError, Chunk, Result, map_chunks
from discfdr._errors import check_flag, is_number, listed, shown
from discfdr._frame.columns import UnknownKeyError, read_numbers, refuse_values
from discfdr._grouping import number_distinct
from discfdr._types import Floats, Ints, Mask, Matrix
from discfdr._warnings import DesignWarning, warn

if TYPE_CHECKING:
    from anndata import AnnData


def in_memory(table: pd.DataFrame, columns: list[Hashable] | None = None) -> pd.DataFrame:
    """``obs`` or ``var`` as a pandas frame; `read_lazy` gives another type."""
    if columns is not None:
        table = table[columns]
    return table if isinstance(table, pd.DataFrame) else table.to_memory()


def _check_column(table: pd.DataFrame, key: Hashable, where: str) -> None:
    if key not in list(table.columns):
        raise UnknownKeyError(f"There is no column {shown(key)} in {where}. The columns are: {listed(table.columns)}.")


@dataclass(frozen=True)
class Source:
    """A matrix of an AnnData, with its genes."""

    matrix: Matrix
    name: str
    var: pd.DataFrame
    cells: pd.Index
    genes: pd.Index
    noted_base: float | None
    """Of the logarithm that scanpy has noted in ``uns``, which need not concern this matrix."""
    signed: bool = False
    """Whether negative values are allowed."""
    convert: Callable[[Chunk], Chunk] | None = None

    @classmethod
    def of(cls, adata: "AnnData", layer: str | None, use_raw: bool | None) -> Self:
        cls.check_is_anndata(adata)
        noted = adata.uns.get("log1p")
        base = (noted.get("base") or math.e) if isinstance(noted, dict) else None
        if check_flag("use_raw", use_raw):
            if layer is not None:
                raise ValueError("Pass layer or use_raw=True, not both.")
            if adata.raw is None:
                raise ValueError("use_raw=True, but adata.raw is empty. Pass layer=, or leave both out for adata.X.")
            return cls(adata.raw.X, "adata.raw.X", adata.raw.var, adata.obs_names, adata.raw.var_names, base)
        layers = [name for name in adata.layers if name is not None]
        if layer is not None and layer not in layers:
            raise UnknownKeyError(f"There is no layer {shown(layer)}. The layers are: {listed(layers)}.")
        matrix, name = (adata.X, "adata.X") if layer is None else (adata.layers[layer], f"adata.layers[{layer!r}]")
        if matrix is None:
            raise ValueError(f"adata.X is empty. Pass layer=; the layers are: {listed(layers)}.")
        return cls(matrix, name, adata.var, adata.obs_names, adata.var_names, base)

    @staticmethod
    def check_is_anndata(adata: "AnnData") -> None:
        if hasattr(adata, "mod"):
            raise TypeError(f"This is a MuData. Pass one modality, such as mdata[{next(iter(adata.mod), 'rna')!r}].")
        if not all(hasattr(adata, name) for name in ("obs", "var", "layers")):
            raise TypeError(f"Expected an AnnData, not a {type(adata).__name__}. For a DataFrame use df.discfdr.")

    def mask(self, mask_var: object) -> Mask:
        if mask_var is None:
            return np.ones(len(self.genes), bool)
        if isinstance(mask_var, str):
            _check_column(self.var, mask_var, "adata.raw.var" if "raw" in self.name.split(".") else "adata.var")
            mask_var = in_memory(self.var, [mask_var])[mask_var]
        if isinstance(mask_var, pd.Series) and len(mask_var) == len(self.genes):
            if not mask_var.index.equals(self.genes) and mask_var.index.isin(self.genes).all():
                raise ValueError("mask_var has its genes in another order than the matrix. Reindex it first.")
            mask_var = mask_var.tolist()
        mask = np.asarray(mask_var)
        if mask.dtype != bool or mask.shape != (len(self.genes),):
            raise ValueError(
                f"mask_var must be a var column or an array of {len(self.genes):,} booleans, one for each gene of "
                f"{self.name}; this one has the type {mask.dtype} and the shape {mask.shape}."
            )
        if not mask.any():
            raise ValueError("mask_var selects no gene. Mark at least one as True.")
        return mask

    def map(self, work: Callable[[Chunk], Result], used: Mask, label: str) -> Iterator[Result]:
        """``work(chunk)`` for the values of the used cells."""
        try:
            yield from map_chunks(self.matrix, used, partial(_converted, self.convert, work), label, signed=self.signed)
        except BadValueError as bad:
            place = f"{self.name}, cell {shown(self.cells[bad.row])}, gene {shown(self.genes[bad.column])}"
            raise ValueError(f"{place}: {bad.value:g} {bad.problem}.") from None


def _converted(convert: Callable[[Chunk], Chunk] | None, work: Callable[[Chunk], Result], chunk: Chunk) -> Result:
    return work(chunk if convert is None else convert(chunk))


def read_depths(adata: "AnnData", key: str) -> Floats:
    _check_column(adata.obs, key, "adata.obs")
    obs = in_memory(adata.obs, [key])
    depths = read_numbers(obs, key).astype(float)
    refuse_values(obs, key, ~(np.isfinite(depths) & (depths >= 0)), "is no depth. Give each cell its number of reads")
    return depths


@dataclass(frozen=True)
class Units:
    """The distinct combinations of labels among the cells, in the order of the categories."""

    labels: pd.DataFrame
    """One row per unit, one column per key; the index names each unit's first cell."""
    of_cell: Ints
    """-1 for a cell with a missing label."""

    @classmethod
    def of(cls, adata: "AnnData", keys: list[Hashable]) -> Self:
        for key in keys:
            _check_column(adata.obs, key, "adata.obs")
        obs = in_memory(adata.obs, list(dict.fromkeys(keys)))
        complete = obs.notna().all(axis=1).to_numpy()
        if not complete.all():
            lacking = listed(key for key in obs.columns if obs[key].isna().any())
            warn(
                f"{np.count_nonzero(~complete):,} of {len(obs):,} cells have no label in {lacking} and are left out.",
                DesignWarning,
            )
            obs = obs[complete]
        columns = [pd.Categorical(obs[key]).codes.astype(np.int64) for key in obs.columns]
        codes, _ = number_distinct(columns)
        of_cell = np.full(len(complete), -1)
        of_cell[complete] = codes
        return cls(obs.iloc[np.unique(codes, return_index=True)[1]], of_cell)

    def each_cell(self, names: pd.Index) -> Self:
        """With a unit for each cell, in the order of these units."""
        cells = np.argsort(self.of_cell, kind="stable")[np.count_nonzero(self.of_cell < 0) :]
        of_cell = np.full(len(self.of_cell), -1)
        of_cell[cells] = np.arange(len(cells))
        return type(self)(self.labels.iloc[self.of_cell[cells]].set_axis(names[cells]), of_cell)

    def numbered(self, keys: list[Hashable]) -> Ints:
        """A number for each unit, the same where these labels are."""
        columns = [pd.factorize(self.labels[key])[0].astype(np.int64) for key in keys]
        return number_distinct(columns)[0] if keys else np.zeros(len(self.labels), np.int64)

    @property
    def n_cells(self) -> Ints:
        return np.bincount(self.of_cell[self.of_cell >= 0], minlength=len(self.labels))


def find_label(labels: list[object], wanted: object, key: Hashable) -> int:
    """A label's position, by itself or by its text."""
    names = [str(label) for label in labels]
    if str(wanted) in names:
        return names.index(str(wanted))
    if is_number(wanted) and wanted in labels:
        return labels.index(wanted)
    raise UnknownKeyError(
        f"No cell has the label {shown(wanted)} in adata.obs[{key!r}]. The groups are: {listed(labels)}."
    )


def as_keys(keys: object) -> list[Hashable]:
    return [] if keys is None else list(keys) if isinstance(keys, list | tuple) else [keys]
