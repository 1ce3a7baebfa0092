"""The columns of a formula's terms, from formulaic."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from discfdr._types import Floats


def _visible(level: object) -> object:
    """formulaic drops the column of a level that starts with two underscores."""
    return f"\0{level}" if isinstance(level, str) and level.startswith("__") else level


def _labels(data: Any, contrasts: Any = None, *, levels: Iterable[object] | None = None, **options: Any) -> Any:
    """Stands in for ``C()``. Codings without a reference would only change the sign and the size of an effect."""
    from formulaic.transforms.contrasts import C, HelmertContrasts, PolyContrasts, SumContrasts, TreatmentContrasts

    coding = contrasts() if isinstance(contrasts, type) else contrasts
    if isinstance(coding, SumContrasts | HelmertContrasts | PolyContrasts):
        coding = None
    elif isinstance(coding, TreatmentContrasts):
        coding = replace(coding, base=_visible(coding.base))
    column = data if isinstance(data, pd.Series) else pd.Series(np.asarray(data))
    column = column.astype("category").cat.rename_categories(_visible)
    return C(column, coding, levels=None if levels is None else list(map(_visible, levels)), **options)


def columns_of(
    terms: list[tuple[Any, ...]], table: pd.DataFrame, at: pd.DataFrame | None = None
) -> list[tuple[Floats, bool]]:
    """For each term, given by its factors: its columns beside an intercept, and whether it is one factor of labels.

    The rows are those of the table; or of `at`, coded as the table is.
    """
    from formulaic import SimpleFormula
    from formulaic.parser.types import Factor, Term

    def coded(factor: Any) -> Any:
        holds_labels = factor.expr in table and table[factor.expr].dtype != float
        return Factor(f"_labels({factor.expr})", eval_method="python") if holds_labels else factor

    own_terms = [Term(map(coded, factors)) for factors in terms]
    formula = SimpleFormula([Term([Factor("1", eval_method="literal")]), *own_terms])
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # the caller checks the values
        context = {"C": _labels, "_labels": _labels}
        matrix = formula.get_model_matrix(table, context=context, na_action="ignore", output="numpy")
        matrix = matrix if at is None else matrix.model_spec.get_model_matrix(at, context=context)
    values, spec = np.asarray(matrix, float), matrix.model_spec
    return [
        (values[:, spec.term_indices[term]], term.degree == 1 and term.factors[0] in spec.factor_contrasts)
        for term in own_terms
    ]
