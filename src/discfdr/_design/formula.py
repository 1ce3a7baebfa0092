"""The design of a sample sheet and a formula."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from discfdr._design import coding, covariates, numerals, slips
from discfdr._design.aliases import Aliases
from discfdr._design.design import Design, DesignError, Term
from discfdr._design.random_effects import split_off
from discfdr._design.spelling import check_spelling
from discfdr._design.units import read_columns
from discfdr._errors import listed, shown
from discfdr._types import Floats

_Factors = tuple[Any, ...]
"""Those of one term, as formulaic parses them. They name the columns by their aliases."""


def _parse(text: object, aliases: Aliases, argument: str) -> tuple[list[_Factors], str | None]:
    """The fixed terms, and the column in ``(1 | subject)``."""
    from formulaic import Formula, SimpleFormula

    example = 'such as "~ age + condition"' if argument == "design" else 'such as "age" or "sex:condition"'
    if not isinstance(text, str) or text.rpartition("~")[0].strip():
        raise ValueError(f"{argument} must be a formula without a left side, {example}, not {shown(text)}.")
    aliased, subject = split_off(aliases.put_in(text.rpartition("~")[2]), aliases)
    slips.check_is_not_r(aliased, aliases)
    try:
        # The depths have no natural scale, so there is always an intercept.
        formula = Formula(f"{aliased} + 1")
    except Exception as error:  # formulaic passes on Python's own errors too
        problem = aliases.written(str(error).splitlines()[0])
        raise ValueError(f"Cannot read the {argument} {shown(text)}: {problem} Write a formula, {example}.") from None
    if not isinstance(formula, SimpleFormula):
        raise ValueError(
            f"Cannot read the {argument} {shown(text)}: it has several parts. Write one, {example}. A random term "
            "needs brackets: (1 | subject)."
        )
    slips.check_tokens(aliased, aliases)
    return [tuple(term.factors) for term in formula if term.degree], subject


def factors_of(term: str, samples: pd.DataFrame) -> frozenset[str]:
    """Empty unless the text names one term."""
    aliases = Aliases(samples)
    if aliases.has(term):
        return frozenset([aliases.key(term)])
    named, _ = _parse(term, aliases, "contrast")
    return frozenset(aliases.name(factor.expr) for factor in named[0]) if len(named) == 1 else frozenset()


def _read_table(
    samples: pd.DataFrame, factors: list[Any], aliases: Aliases, as_label: str | None, subject: Term | None
) -> pd.DataFrame:
    """The columns that the factors read, checked."""
    for factor in factors:
        slips.check_factor(factor.expr, aliases)
    plain = [aliases.name(factor.expr) for factor in factors if factor.eval_method.value == "lookup"]
    inside = [key for factor in factors for key in aliases.keys_in(factor.expr)]
    expressions, table = [factor.expr for factor in factors], {}
    for key, column in read_columns(samples, [*plain, *inside], "samples").items():
        column, name = covariates.cleaned(column, "samples"), aliases.written(aliases.of(key))
        if key == as_label:
            column = covariates.as_labels(column)
        if column.dtype != float:
            check_spelling(column, "samples")
            if key != as_label and (key in plain or f"I({aliases.of(key)})" in expressions):
                numerals.check_is_label(column, len(column), "samples", f"write C({name}) in the design")
        elif key in plain:
            numerals.check_is_number(
                _once_for_each(subject, column), f"write C({name}) in the design", f"write I({name})"
            )
        table[key] = column
    return pd.DataFrame(table, samples.index)


def _once_for_each(subject: Term | None, column: pd.Series) -> pd.Series:
    """A subject's age recurs in each of its samples, which must not make it look like a label."""
    if subject is None or column.groupby(subject.level).nunique().max() > 1:
        return column
    return column.groupby(subject.level).first()


def _conversion(table: pd.DataFrame, keys: list[str]) -> str:
    """For an error, if one of these columns has numbers that were read as labels."""
    for key in keys:
        if table[key].dtype != float and (advice := numerals.conversion(table[key], len(table), "samples")):
            return f"{key!r} holds {advice}"
    return ""


def _check_leaves_replicates(term: _Factors, table: pd.DataFrame, aliases: Aliases) -> None:
    """Before the matrix is built: the interactions of such a term would have more columns than fit in memory."""
    labels = {f"C({aliases.of(key)})": key for key in table}
    labels |= {aliases.of(key): key for key, column in table.items() if column.dtype != float}
    keys = [labels[factor.expr] for factor in term if factor.expr in labels]
    if len(keys) == len(term) and not table[keys].duplicated().any():
        raise DesignError(
            "no replicates",
            f"No replicates are left: {_name(term, aliases)!r} has another level for each of the {len(table)} samples. "
            + (_conversion(table, keys) or "Leave it out of the design."),
        )


def _name(term: _Factors, aliases: Aliases) -> str:
    return aliases.written(":".join(factor.expr for factor in term))


def _build(terms: list[_Factors], table: pd.DataFrame, aliases: Aliases) -> list[Term]:
    try:
        coded = coding.columns_of(terms, table.rename(columns=aliases.of).reset_index(drop=True))
    except Exception as error:
        advice = _conversion(table, list(table)) or f"The columns of samples are: {listed(aliases.keys)}."
        raise ValueError(f"Cannot build the design: {aliases.written(str(error))} {advice}") from None
    built = []
    for term, (columns, holds_labels) in zip(terms, coded, strict=True):
        factors = frozenset(aliases.name(factor.expr) for factor in term)
        variables = frozenset(key for factor in term for key in aliases.keys_in(factor.expr))
        # Sorted from the last column, the reference of the usual coding comes first, and the others in their order.
        level = np.unique(columns[:, ::-1], axis=0, return_inverse=True)[1].ravel() if holds_labels else None
        built.append(Term(_name(term, aliases), columns, level, factors, variables))
    return built


def design_of(samples: pd.DataFrame, text: str, as_label: str | None = None) -> Design:
    """`as_label` is a column to take for labels even if it holds numbers."""
    names = list(samples.columns)
    samples = samples.set_axis([key if str(key) in names else str(key) for key in names], axis=1)
    aliases = Aliases(samples)
    parsed, key = _parse(text, aliases, "design")
    subject = None if key is None else _subjects(samples, key)
    factors = list(dict.fromkeys(x for term in parsed for x in term if x.eval_method.value != "literal"))
    table = _read_table(samples, factors, aliases, as_label and aliases.key(as_label), subject)
    for term in parsed:
        _check_leaves_replicates(term, table, aliases)

    terms = []
    for own in _build(parsed, table, aliases):
        if (is_bad := ~np.isfinite(own.columns).all(axis=1)).any():
            raise ValueError(
                f"The term {own.name!r} is not finite for {listed(samples.index[is_bad])}. Change the term."
            )
        if own.level is not None:
            is_plain = own.name in table and own.name != as_label
            advice = numerals.conversion(table[own.name], len(table), "samples") if is_plain else ""
            own = replace(own, columns=Term.of_labels(own.name, own.level).columns, conversion=advice)
        terms.append(own)
    alone = _build([(factor,) for factor in factors], table, aliases)
    by_name = {aliases.name(x.expr): own for x, own in zip(factors, alone, strict=True)}
    factor_at = partial(_factor_at, dict(zip(by_name, factors, strict=True)), table, aliases)
    return Design(samples, terms, by_name, factor_at, subject)


def _subjects(samples: pd.DataFrame, key: str) -> Term:
    column = covariates.as_labels(covariates.cleaned(read_columns(samples, [key], "samples")[key], "samples"))
    check_spelling(column, "samples")
    return Term.of_column(column)


def _factor_at(factors: dict[str, Any], table: pd.DataFrame, aliases: Aliases, name: str, values: Any) -> Floats:
    """A function such as a spline keeps the knots that it has for the samples."""
    table = table[list(values)].rename(columns=aliases.of).reset_index(drop=True)
    try:
        ((columns, _),) = coding.columns_of(
            [(factors[name],)], table, pd.DataFrame([values]).rename(columns=aliases.of)
        )
    except Exception as error:
        raise ValueError(f"{name!r} has no value at {values}: {aliases.written(str(error))}") from None
    if not np.isfinite(columns).all():
        raise ValueError(f"{name!r} is not finite at {values}. Name another value in cond().")
    return columns[0]
