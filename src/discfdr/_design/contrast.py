"""Which part of a design a contrast tests."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from discfdr._cond import Conditions
from discfdr._design import conditions, formula
from discfdr._design.aliases import Aliases
from discfdr._design.design import Design, Term
from discfdr._design.margins import without_spanned_margins
from discfdr._design.model import Model
from discfdr._design.random_effects import with_subjects
from discfdr._design.units import find_label
from discfdr._errors import UnknownKeyError, listed, shown


def compared_column(contrast: object) -> str | None:
    """That of ``(column, level, reference)``. It is fitted as labels."""
    parts = contrast if isinstance(contrast, tuple | list) else [contrast]
    if len(parts) == 3 and isinstance(parts[0], str):
        return parts[0]
    if not (isinstance(contrast, str) or (parts and all(isinstance(part, Conditions) for part in parts))):
        raise TypeError(
            "contrast must be (column, level, reference), the name of a term, a difference of discfdr.cond(), a list "
            f"of such differences, or a mapping from names to contrasts; not {shown(contrast)}."
        )
    return None


def model_of(design: Design, contrast: Any) -> Model:
    if isinstance(contrast, str):
        found = _find(design.terms, formula.factors_of(contrast, design.samples), contrast)
        others = [term for term in design.terms if term is not found]
        tested, comparison = without_spanned_margins(found, others, design), _in_words(found, design)
    elif (column := compared_column(contrast)) is not None:
        found = _find(design.terms, frozenset([Aliases(design.samples).key(column)]), contrast)
        (variable,) = found.variables
        tested, others = _two_levels(design.samples[variable], *contrast[1:])
        others += [term for term in design.terms if term is not found]
        comparison = f"{variable}: {contrast[1]} vs {contrast[2]}"
    else:
        tested, others = conditions.split([contrast] if isinstance(contrast, Conditions) else list(contrast), design)
        comparison = tested.name if tested.columns.shape[1] == 1 else f"any of: {tested.name}"
    model = Model.of(list(design.samples.index), tested, others, design.terms)
    return replace(with_subjects(model, tested, others, design), comparison=comparison)


def _in_words(term: Term, design: Design) -> str:
    """Two levels are named in the order of the fold change."""
    if term.columns.shape[1] > 1:
        return f"{term.name}: any difference"
    words = []
    for factor in (own for name, own in design.factors.items() if name in term.factors):
        if factor.level is None or len(factor.variables) > 1:
            words.append(f"{factor.name}: per unit")
            continue
        (variable,) = factor.variables
        labels = [design.samples[variable][factor.level == own].unique() for own in (1, 0)]
        words.append(
            f"{variable}: " + " vs ".join(", ".join(map(str, own[:3])) + ", …" * (len(own) > 3) for own in labels)
        )
    return words[0] if len(words) == 1 else " × ".join(f"({own})" for own in words)


def _find(terms: list[Term], factors: frozenset[str], contrast: object) -> Term:
    """By its factors as written, or by the columns that it reads."""
    found = [own for own in terms if own.factors == factors]
    found = found or [own for own in terms if own.variables == factors and len(own.factors) == len(factors)]
    if len(found) != 1:
        raise UnknownKeyError(
            f"The contrast {shown(contrast)} must name one term of the design. They are: "
            f"{listed(own.name for own in terms)}."
        )
    (tested,) = found
    for other in terms:
        if tested.variables < other.variables and len(other.factors) > len(tested.factors):
            raise ValueError(
                f"{tested.name!r} is also in the interaction {other.name!r}, so it has no one effect. Test "
                f"contrast={other.name!r}; or take the interaction out of the design; or give the other column a "
                "value, with a difference of discfdr.cond()."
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
    return Term(name, (codes == first).astype(float)[:, None], level_of, variables=frozenset([name])), others
