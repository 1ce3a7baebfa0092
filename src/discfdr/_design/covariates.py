"""The columns of a sample sheet as numbers or labels, for a formula and for ``covariates=`` alike."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from discfdr._cond import Contrast
from discfdr._design.design import Design, Term
from discfdr._design.labels import Labels
from discfdr._design.numerals import check_is_label, check_is_number, conversion
from discfdr._design.sheet import Sheet
from discfdr._design.spelling import check_spelling, distinct_labels
from discfdr._design.units import read_columns
from discfdr._errors import listed, shown


def as_labels(column: pd.Series) -> pd.Series:
    """Categories that all have samples. They keep their order, or are sorted."""
    return column.astype("category").cat.remove_unused_categories()


def cleaned(column: pd.Series, where: str) -> pd.Series:
    """Doubles, or categories."""
    column = column.infer_objects()
    is_number = getattr(column.dtype, "kind", "O") in "iuf"
    values = column.astype(float) if is_number else column
    if is_number:
        is_lacking = ~np.isfinite(values)
    else:
        blanks = [label for label in distinct_labels(values, where) if not str(label).strip()]
        is_lacking = values.isna() | values.isin(blanks)
    if is_lacking.any():
        raise ValueError(
            f"{where} has no value of {shown(column.name)} for {listed(column.index[is_lacking][:5])}. Fill it in, or "
            "leave out those samples or that column."
        )
    return values if is_number else as_labels(values)


def check_are_labels(labels: Labels) -> None:
    n_samples = len(set(labels.sample_of_unit)) if labels.sample_keys else len(labels.obs)
    for key, column in read_columns(labels.obs, labels.covariates).items():
        if not pd.api.types.is_numeric_dtype(column.infer_objects()):
            check_spelling(column, "adata.obs")
            check_is_label(column, n_samples, "adata.obs", f"such as donors, move {key!r} to strata=")


def of_replicates(labels: Labels, sheet: Sheet) -> pd.DataFrame:
    """The covariates, with a row for each replicate."""
    keys, named = labels.covariates, [labels.groupby, *([] if labels.by is None else [labels.by])]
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
    of_rows = labels.group_of_unit[labels.units.of_row[sheet.rows]]
    (group,), others = ([labels.names[x] for x in np.unique(of_rows[sheet.of_rows(sheet.group) == k])] for k in (0, 1))
    reference = others[0] if len(others) == 1 else "the rest" + "*" * (group == "the rest")
    columns = [pd.Series(pd.Categorical.from_codes(1 * replicates.in_a, [reference, group]), names, name=groupby)]
    if sheet.is_blocked:
        columns.append(pd.Series(replicates.block, names, "category", ", ".join(map(str, labels.strata))))
    terms = list(map(Term.of_column, columns))
    for _, column in of_replicates(labels, sheet).items():
        columns.append(cleaned(column, "adata.obs").set_axis(names))
        advice = "" if columns[-1].dtype == float else conversion(columns[-1], len(names), "adata.obs")
        terms.append(replace(Term.of_column(columns[-1]), conversion=advice))
    return Design(pd.concat(columns, axis=1), terms), (groupby, group, reference)
