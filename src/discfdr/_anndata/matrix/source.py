"""The one step behind every AnnData entry point: choose the matrix."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from discfdr._anndata.matrix.chunks import BadValueError, Chunk, Result, map_chunks
from discfdr._design.units import read_columns
from discfdr._errors import UnknownKeyError, check_flag, listed, shown
from discfdr._frame.columns import read_numbers, refuse_values
from discfdr._types import Floats, Mask, Matrix

if TYPE_CHECKING:
    from anndata import AnnData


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
        if isinstance(getattr(adata, "mod", None), Mapping):
            raise TypeError(f"This is a MuData. Pass one modality, such as mdata[{next(iter(adata.mod), 'rna')!r}].")
        if not all(hasattr(adata, name) for name in ("obs", "var", "layers", "uns")):
            raise TypeError(f"Expected an AnnData, not a {type(adata).__name__}. For a DataFrame use df.discfdr.")

    def mask(self, mask_var: object) -> Mask:
        if mask_var is None:
            return np.ones(len(self.genes), bool)
        if isinstance(mask_var, str):
            where = "adata.raw.var" if "raw" in self.name.split(".") else "adata.var"
            mask_var = read_columns(self.var, [mask_var], where)[mask_var]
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
    obs = read_columns(adata.obs, [key])
    depths = read_numbers(obs, key).astype(float)
    refuse_values(obs, key, ~(np.isfinite(depths) & (depths >= 0)), "is no depth. Give each cell its number of reads")
    return depths
