"""The model of a sample sheet, a formula and a contrast."""

import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from discfdr._design import covariates, diagnostics
from discfdr._design.model import DesignError, Model, Term
from discfdr._design.units import find_label, read_columns
from discfdr._errors import listed, shown
from discfdr._frame.columns import UnknownKeyError, has_column


class _Parsed(NamedTuple):
    term: Term
    factors: frozenset[str]
    """As written, such as ``C(batch)``."""
    variables: frozenset[str]
    """The columns of the sheet that it reads."""


def _check_samples(frame: pd.DataFrame, samples: object) -> None:
    if not isinstance(samples, pd.DataFrame):
        raise TypeError(f"samples must be a DataFrame with a row for each sample, not a {type(samples).__name__}.")
    if samples.index.has_duplicates:
        raise ValueError(f"samples lists {listed(samples.index[samples.index.duplicated()])} twice. Keep one row each.")
    if samples.empty:
        raise ValueError("samples is empty. Give it a row for each sample, and a column for each term.")
    if lacking := [name for name in samples.index if not has_column(frame, name)]:
        fitting = [key for key, column in samples.items() if all(has_column(frame, name) for name in column)]
        remedy = "Rename them, or drop those samples."
        if fitting:
            remedy = f"Pass samples.set_index({shown(fitting[0])})."
        elif isinstance(samples.index, pd.RangeIndex):
            remedy = "Make the samples' names its index, with set_index(), and spell them as the columns are."
        raise UnknownKeyError(
            f"The index of samples must name the count columns, and there is none for {listed(lacking)}. {remedy} "
            f"The columns are: {listed(frame.columns)}."
        )


def _quoted(text: str, samples: pd.DataFrame) -> str:
    """With backticks around the names that need them, such as those with spaces."""
    odd = [
        key for key in samples.columns if isinstance(key, str) and re.search(r"[^\w]", key) and re.search(r"\w", key)
    ]
    if not odd:
        return text
    names = "|".join(map(re.escape, sorted(odd, key=len, reverse=True)))
    return re.sub(rf"`[^`]*`|'[^']*'|\"[^\"]*\"|(?<!\w)({names})(?!\w)", lambda x: f"`{x[1]}`" if x[1] else x[0], text)


def _formula(text: object, samples: pd.DataFrame, argument: str) -> Any:
    from formulaic import Formula, SimpleFormula

    example = 'such as "~ age + condition"' if argument == "design" else 'such as "age" or "sex:condition"'
    if not isinstance(text, str) or text.rpartition("~")[0].strip():
        raise ValueError(f"{argument} must be a formula without a left side, {example}, not {shown(text)}.")
    try:
        # The depths have no natural scale, so there is always an intercept.
        formula = Formula(f"{_quoted(text.rpartition('~')[2], samples)} + 1")
    except Exception as error:  # formulaic passes on Python's own errors too
        problem = str(error).splitlines()[0]
        raise ValueError(f"Cannot read the {argument} {shown(text)}: {problem} Write a formula, {example}.") from None
    if not isinstance(formula, SimpleFormula):
        raise ValueError(f"Cannot read the {argument} {shown(text)}: it has several parts. Write one, {example}.")
    return formula


def _variables(expression: str, samples: pd.DataFrame) -> frozenset[str]:
    if expression in list(samples.columns):
        return frozenset([expression])
    words = re.findall(r"`([^`]*)`|'[^']*'|\"[^\"]*\"|(?<![\w.])([^\W\d]\w*)(?![\w(=])", expression)
    return frozenset(word for pair in words for word in pair if word in list(samples.columns))


def _check_terms_leave_replicates(formula: Any, table: pd.DataFrame) -> None:
    """Before the matrix is built: the interactions of such a term would have more columns than fit in memory."""
    labels = {f"C({key})": key for key in table} | {f"C(`{key}`)": key for key in table}
    labels |= {key: key for key, column in table.items() if column.dtype != float}
    for term in formula:
        keys = [labels.get(factor.expr) for factor in term.factors]
        if None not in keys and not table[keys].duplicated().any():
            name = ":".join(factor.expr for factor in term.factors)
            raise DesignError(
                "no replicates",
                f"No replicates are left: {name!r} has another level for each of the {len(table)} samples. Leave it "
                "out of the design. If a column holds numbers as text, convert it with pd.to_numeric.",
            )


def _terms(formula: Any, samples: pd.DataFrame, as_label: object) -> list[_Parsed]:
    factors = [factor for term in formula for factor in term.factors if factor.eval_method.value != "literal"]
    plain = [factor.expr for factor in factors if factor.eval_method.value == "lookup"]
    used = [*plain, *(name for factor in factors for name in sorted(_variables(factor.expr, samples)))]
    table = read_columns(samples, used, "samples")
    table = pd.DataFrame({key: covariates.cleaned(column, "samples") for key, column in table.items()})
    if as_label in used:
        table[as_label] = covariates.as_labels(table[as_label])
    for key in dict.fromkeys(plain):
        name = key if key.isidentifier() else f"`{key}`"
        if table[key].dtype == float:
            covariates.check_is_number(table[key], f"write C({name}) in the design", f"write I({name})")
        elif key != as_label:
            covariates.check_is_label(table[key], len(table), f"write C({name}) in the design")
    _check_terms_leave_replicates(formula, table)
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # the values are checked below
            matrix = formula.get_model_matrix(
                table.reset_index(drop=True), context={}, na_action="ignore", output="numpy"
            )
    except Exception as error:
        raise ValueError(f"Cannot build the design: {error} The columns of samples are: {listed(samples)}.") from None

    parsed, values = [], np.asarray(matrix, float)
    for term, positions in matrix.model_spec.term_indices.items():
        if term.degree == 0:
            continue
        name, columns = ":".join(factor.expr for factor in term.factors), values[:, positions]
        if (is_bad := ~np.isfinite(columns).all(axis=1)).any():
            raise ValueError(f"The term {name!r} is not finite for {listed(samples.index[is_bad])}. Change the term.")
        own = Term(name, columns)
        if term.degree == 1 and term.factors[0] in matrix.model_spec.factor_contrasts:
            # Sorted from the last column, the reference of the usual coding comes first, and the others in their order.
            own = Term.of_labels(name, np.unique(columns[:, ::-1], axis=0, return_inverse=True)[1].ravel())
        expressions = frozenset(factor.expr for factor in term.factors)
        parsed.append(_Parsed(own, expressions, frozenset().union(*(_variables(x, samples) for x in expressions))))
    return parsed


def _find(terms: list[_Parsed], factors: frozenset[str], contrast: object) -> _Parsed:
    """By its factors as written, or by the columns that it reads."""
    found = [own for own in terms if own.factors == factors]
    found = found or [own for own in terms if own.variables == factors and len(own.factors) == len(factors)]
    if len(found) != 1:
        raise UnknownKeyError(
            f"The contrast {shown(contrast)} must name one term of the design. They are: "
            f"{listed(own.term.name for own in terms)}."
        )
    (tested,) = found
    for other in terms:
        if tested.variables < other.variables and len(other.factors) > len(tested.factors):
            raise ValueError(
                f"{tested.term.name!r} is also in the interaction {other.term.name!r}, so it has no one effect. Test "
                f"contrast={other.term.name!r}; or take the interaction out of the design; or test each level of the "
                "other column on its own samples."
            )
    return tested


def _two_levels(column: pd.Series, level: object, reference: object) -> tuple[Term, list[Term]]:
    """The tested term, and one for each further level of the column."""
    codes, labels = pd.factorize(column)
    first, second = (find_label(list(labels), x, column.name, "samples") for x in (level, reference))
    if first == second:
        raise ValueError(f"The level {shown(level)} is also the reference. Choose another one.")
    name, level_of = str(column.name), np.select([codes == first, codes == second], [1, 0], -1)
    further = [code for code in range(len(labels)) if code not in (first, second)]
    others = [Term(f"the other levels of {name}", (codes[:, None] == further).astype(float))] if further else []
    return Term(name, (codes == first).astype(float)[:, None], level_of), others


def model_of(frame: pd.DataFrame, samples: pd.DataFrame, design: str, contrast: object) -> Model:
    _check_samples(frame, samples)
    is_pair = isinstance(contrast, tuple | list) and len(contrast) == 3 and isinstance(contrast[0], str)
    if not (is_pair or isinstance(contrast, str)):
        raise TypeError(f"contrast must be (column, level, reference) or the name of a term, not {shown(contrast)}.")
    column, *levels = contrast if isinstance(contrast, tuple | list) else [None]
    terms = _terms(_formula(design, samples, "design"), samples, column)
    if is_pair:
        found = _find(terms, frozenset([str(column)]), contrast)
        (variable,) = found.variables
        tested, others = _two_levels(samples[variable], *levels)
    else:
        named = [term for term in _formula(contrast, samples, "contrast") if term.degree]
        found = _find(terms, frozenset(x.expr for x in named[0].factors) if len(named) == 1 else frozenset(), contrast)
        tested, others = found.term, []
    model = Model.of(list(samples.index), tested, others + [own.term for own in terms if own is not found])
    model.check_effect_is_replicated()
    diagnostics.check_origins_are_in_design(samples, frozenset().union(*(own.variables for own in terms)), model)
    return model
