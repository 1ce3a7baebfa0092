"""The columns of a sample sheet as numbers or labels, for a formula and for ``covariates=`` alike."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from discfdr._design.design import Contrast, Design, Term
from discfdr._design.labels import Labels
from discfdr._design.sheet import Sheet
from discfdr._design.units import read_columns
from discfdr._errors import listed, shown
from discfdr._warnings import ArgumentWarning, warn


def as_labels(column: pd.Series) -> pd.Series:
    """Categories that all have samples. They keep their order, or are sorted."""
    return column.astype("category").cat.remove_unused_categories()


def cleaned(column: pd.Series, where: str) -> pd.Series:
    """Doubles, or categories."""
    column = column.infer_objects()
    is_number = getattr(column.dtype, "kind", "O") in "iuf"
    values = column.astype(float) if is_number else column
    is_lacking = ~np.isfinite(values) if is_number else values.isna() | values.astype(str).str.strip().eq("")
    if is_lacking.any():
        raise ValueError(
            f"{where} has no value of {shown(column.name)} for {listed(column.index[is_lacking][:5])}. Fill it in, or "
            "leave out those samples or that column."
        )
    return values if is_number else as_labels(values)


_MOST_VALUES_OF_LABEL = 6


def check_is_number(column: pd.Series, as_label: str, as_number: str) -> None:
    """Batches have few values, and the numbers of pairs recur equally often. With two values, both readings agree."""
    repeats = column.value_counts()
    is_like_labels = len(repeats) <= _MOST_VALUES_OF_LABEL or repeats.nunique() == 1
    is_numbering = repeats.index.min() in (0, 1) and set(np.diff(sorted(repeats.index))) == {1} and repeats.min() > 1
    if 2 < len(repeats) <= len(column) / 2 and (is_like_labels or is_numbering):
        warn(
            f"{shown(column.name)} has only the values {listed(f'{x:g}' for x in sorted(repeats.index)[:8])}, and is "
            f"fitted as a number, with one slope. If they are labels, such as batches, {as_label}. If a slope is "
            f"meant, {as_number}.",
            ArgumentWarning,
        )


_FEWEST_LABELS_LIKE_NUMBERS = 3


def check_is_label(column: pd.Series, n_samples: int, as_label: str) -> None:
    """Numbers that were read as text have nearly a value for each sample. Batches and pairs have at most half."""
    texts = pd.Series(column.dropna().unique()).astype(str)
    is_many = len(texts) > n_samples / 2 and len(texts) >= _FEWEST_LABELS_LIKE_NUMBERS
    if is_many and pd.to_numeric(texts, errors="coerce").notna().all():
        warn(
            f"{shown(column.name)} holds numbers as text or categories, so each of its {len(texts)} values is fitted "
            f"as a label, which leaves few replicates or none. For one slope, convert it with .astype(float). If they "
            f"are labels, {as_label}.",
            ArgumentWarning,
        )


def check_are_labels(labels: Labels) -> None:
    n_samples = len(set(labels.sample_of_unit)) if labels.sample_keys else len(labels.obs)
    for key, column in read_columns(labels.obs, labels.covariates).items():
        if not pd.api.types.is_numeric_dtype(column.infer_objects()):
            check_is_label(column, n_samples, f"such as donors, move {key!r} to strata=")


def of_replicates(labels: Labels, sheet: Sheet) -> pd.DataFrame:
    """The covariates, with a row for each replicate."""
    keys, named = labels.covariates, [labels.groupby, labels.by]
    if twice := [key for key in keys if key in named]:
        raise ValueError(f"covariates holds {listed(twice)}, which is also groupby or by. Take it out of covariates.")
    obs, replicate = read_columns(labels.obs, keys).iloc[sheet.rows], sheet.of_rows(sheet.replicate)
    firsts = np.unique(replicate, return_index=True)[1]
    for key, column in obs.items():
        codes = pd.factorize(cleaned(column, "adata.obs"))[0]
        if (varies := codes != codes[firsts][replicate]).any():
            raise ValueError(
                f"The covariate {shown(key)} varies within the sample "
                f"{sheet.replicates.names[replicate[varies][0]]!r}. A covariate describes a whole sample: give its "
                "cells one value, such as their mean, or add the column to sample_key= if it tells samples apart."
            )
    return obs.iloc[firsts]


def check_are_numbers(table: pd.DataFrame) -> None:
    for key, column in table.items():
        if getattr(column.dtype, "kind", "O") in "iu":
            place = f"adata.obs[{key!r}]"
            check_is_number(column, f"convert {place} with .astype('category')", "convert it with .astype(float)")


def design_of(labels: Labels, sheet: Sheet, names: list[Hashable]) -> tuple[Design, Contrast]:
    """The sum of the group, the blocks and the covariates; and the group against its reference."""
    groupby, replicates = str(labels.groupby), sheet.replicates
    columns = [pd.Series(replicates.in_a, names, "category", groupby)]
    if sheet.is_blocked:
        columns.append(pd.Series(replicates.block, names, "category", ", ".join(map(str, labels.strata))))
    columns += [cleaned(column, "adata.obs").set_axis(names) for _, column in of_replicates(labels, sheet).items()]
    return Design(pd.concat(columns, axis=1), list(map(Term.of_column, columns))), (groupby, True, False)
