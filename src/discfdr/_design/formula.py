"""The design of a sample sheet and a formula."""

import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from discfdr._design import covariates
from discfdr._design.design import Design, DesignError, Term
from discfdr._design.units import read_columns
from discfdr._errors import listed, shown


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


def factors_of(term: str, samples: pd.DataFrame) -> frozenset[str]:
    """Empty unless the text names one term."""
    named = [own for own in _formula(term, samples, "contrast") if own.degree]
    return frozenset(factor.expr for factor in named[0].factors) if len(named) == 1 else frozenset()


def design_of(samples: pd.DataFrame, text: str, as_label: object = None) -> Design:
    """`as_label` is a column to take for labels even if it holds numbers."""
    formula = _formula(text, samples, "design")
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

    terms, values = [], np.asarray(matrix, float)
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
        variables = frozenset().union(*(_variables(x, samples) for x in expressions))
        terms.append(replace(own, factors=expressions, variables=variables))
    return Design(samples, terms)
