"""Frames from an AnnData, for the accessor to chain on."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from discfdr._anndata.matrix.source import Source
from discfdr._anndata.matrix.sums import sum_by_label
from discfdr._anndata.storing import entries
from discfdr._descriptions import MATRIX
from discfdr._design import sample_table
from discfdr._design.units import Units, as_keys
from discfdr._docstrings import completed_from
from discfdr._errors import check_flag
from discfdr._types import Columns, Mask

if TYPE_CHECKING:
    from anndata import AnnData

__all__ = ["counts", "overview", "results", "samples"]


def results(adata: "AnnData", key: str = "discfdr", *, group: Columns = None) -> pd.DataFrame:
    """The result of `discfdr.tl.markers`, `compare_conditions`, `discfdr.tl.regression` or the like as one long frame.

    The columns are ``group`` (as text), ``names`` and those of the accessor, by descending score. Each group is
    a family, so chain on with ``by="group"``.
    For an entry of ``scanpy.tl.filter_rank_genes_groups``, the column ``filtered`` marks the rows
    that it removed; they stay, since dropping them would change the family. If that entry was made from one of
    `compare_conditions`, you get a warning: the filter compares the cell types with each other, and not the conditions.

    Parameters
    ----------
    adata
        The AnnData in whose ``uns`` the result is stored.
    key
        The ``key_added`` of that call. By default it is "discfdr_conditions" for `compare_conditions`, and
        "discfdr_regression" for `discfdr.tl.regression`.
    group
        The label of the one group or cell type to return, or a list of them. By default all are returned.

    Returns
    -------
    A new frame with a row for each group and gene.
    """
    return entries.read_ranking(adata, key, None if group is None else as_keys(group))


def overview(adata: "AnnData", key: str = "discfdr") -> pd.DataFrame:
    """What was compared and found in each group of a stored result. `discfdr.pl.overview` draws it.

    Parameters
    ----------
    adata
        The AnnData in whose ``uns`` the result is stored.
    key
        The ``key_added`` of `discfdr.tl.markers` or `discfdr.tl.rank_genes_groups`, or of
        `discfdr.tl.compare_conditions`, where it is "discfdr_conditions" by default.

    Returns
    -------
    A new frame, indexed by the groups. ``samples``, ``reference_samples``, ``cells`` and ``reference_cells`` are those
    that took part. ``tested`` counts the testable genes, and ``up`` and ``down`` the discoveries. ``skipped`` is the
    reason why a group was not tested, or "". What the entry does not hold is missing, as are ``up`` and
    ``down`` for a joint test.
    """
    return entries.read_overview(adata, key)


@completed_from(MATRIX)
def counts(
    adata: "AnnData",
    groupby: str | Sequence[str],
    *,
    detected: bool = False,
    layer: str | None = None,
    use_raw: bool = False,
    mask_var: str | Mask | None = None,
) -> pd.DataFrame:
    """Sum the cells of each group: a frame of genes by groups.

    Parameters
    ----------
    groupby
        An ``obs`` column, whose labels name the columns. Several give a pseudobulk table, with one column for each
        combination that has cells, named by its labels joined with "_".
    detected
        Count the cells with a positive value, which needs no raw counts. The ``totals`` for `fisher` are then
        the sizes of the groups, from ``adata.obs[groupby].value_counts()``.
    mask_var
        The genes to return, as a boolean ``var`` column or array. By default all are returned.

    Returns
    -------
    A new frame of whole numbers.

    Examples
    --------
    >>> import anndata, numpy as np, discfdr
    >>> adata = anndata.AnnData(np.array([[3, 0], [1, 1], [0, 2]]), obs={"type": ["T", "T", "B"]})
    >>> discfdr.get.counts(adata, "type")
       B  T
    0  0  4
    1  2  1
    """
    source, units = Source.of(adata, layer, use_raw), _units(adata, groupby)
    mask, columns = source.mask(mask_var), sample_table.names_of(units)
    sums = sum_by_label(
        source, units.of_row, len(columns), "detected" if check_flag("detected", detected) else "counts"
    )
    return pd.DataFrame(sums.T[mask], source.genes[mask], columns)


def samples(adata: "AnnData", groupby: str | Sequence[str]) -> pd.DataFrame:
    """The sample sheet for the table of `counts`, ready for `df.discfdr.regression`.

    Parameters
    ----------
    adata
        The AnnData whose ``obs`` describes the samples.
    groupby
        The ``obs`` columns that were passed to `counts`.

    Returns
    -------
    A new frame with a row for each column of that table. It has the ``obs`` columns that are constant within each
    sample, and ``n_cells``.

    Examples
    --------
    >>> import anndata, numpy as np, discfdr
    >>> obs = {"donor": ["a", "a", "b"], "age": [30, 30, 41], "reads": [7, 9, 8]}
    >>> discfdr.get.samples(anndata.AnnData(np.ones((3, 2)), obs=obs), "donor")
      donor  age  n_cells
    a     a   30        2
    b     b   41        1
    """
    Source.check_is_anndata(adata)
    units = _units(adata, groupby)
    return sample_table.of_units(adata.obs, units).set_axis(sample_table.names_of(units))


def _units(adata: "AnnData", groupby: str | Sequence[str]) -> Units:
    if not as_keys(groupby):
        raise ValueError("groupby is empty. Name at least one obs column.")
    return Units.of(adata.obs, as_keys(groupby))
