"""Which part of a design a contrast tests."""

import numpy as np
import pandas as pd

from discfdr._design import formula
from discfdr._design.aliases import Aliases
from discfdr._design.design import Contrast, Design, Term
from discfdr._design.margins import without_spanned_margins
from discfdr._design.model import Model
from discfdr._design.units import find_label
from discfdr._errors import UnknownKeyError, listed, shown


def compared_column(contrast: object) -> str | None:
    """None for the name of a term."""
    if isinstance(contrast, tuple | list) and len(contrast) == 3 and isinstance(contrast[0], str):
        return contrast[0]
    if not isinstance(contrast, str):
        raise TypeError(f"contrast must be (column, level, reference) or the name of a term, not {shown(contrast)}.")
    return None


def model_of(design: Design, contrast: Contrast) -> Model:
    if isinstance(contrast, str):
        found = _find(design.terms, formula.factors_of(contrast, design.samples), contrast)
        others = [term for term in design.terms if term is not found]
        tested = without_spanned_margins(found, others, design)
    else:
        found = _find(design.terms, frozenset([Aliases(design.samples).key(contrast[0])]), contrast)
        (variable,) = found.variables
        tested, others = _two_levels(design.samples[variable], *contrast[1:])
        others += [term for term in design.terms if term is not found]
    return Model.of(list(design.samples.index), tested, others)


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
                f"contrast={other.name!r}; or take the interaction out of the design; or test each level of the "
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
