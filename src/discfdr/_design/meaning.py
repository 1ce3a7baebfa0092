"""Warnings where the name of a term tests another effect than a person would expect."""

import numpy as np
import pandas as pd

from discfdr._design.design import Design, Term
from discfdr._design.model import Model
from discfdr._design.spelling import reading_order
from discfdr._errors import shown
from discfdr._warnings import ArgumentWarning, warn


def check_named_term(design: Design, model: Model) -> None:
    if model.n_tested > 1:  # it has no sign and no size
        return
    tested = next(term for term in design.terms if term.name == model.term)
    for name, factor in design.factors.items():
        if name in tested.factors and factor.level is not None and len(factor.variables) == 1:
            _check_order(factor, design.samples, is_alone=len(tested.factors) == 1)
    if tested.level is None and len(tested.factors) == 1:
        _check_has_no_power(tested, design.terms)


def _check_order(factor: Term, samples: pd.DataFrame, *, is_alone: bool) -> None:
    (key,) = factor.variables
    column, level = samples[key], np.asarray(factor.level)
    if isinstance(column.dtype, pd.CategoricalDtype) or column.nunique() != 2:
        return
    first, second = column.iloc[level.argmin()], column.iloc[level.argmax()]
    is_chosen = any(shown(label) in factor.name for label in (first, second)) or str(first) > str(second)
    if is_chosen or reading_order(first) <= reading_order(second):
        return
    name = key if key.isidentifier() else f"`{key}`"
    remedy = f"write C({name}, Treatment({shown(second)})) for {factor.name} in the design"
    if is_alone:
        remedy = f"pass contrast={shown((key, first, second))}"
    warn(
        f"The effect of {key!r} is {shown(second)} over {shown(first)}, since text is sorted by code point: capitals "
        f"come first, and '10' before '2'. For {shown(first)} over {shown(second)}, {remedy}. To keep the direction, "
        "swap the labels there.",
        ArgumentWarning,
    )


# A number counts as centred if its mean is within so many standard deviations of 0.
_MOST_OFF_CENTRE = 0.25


def _check_has_no_power(tested: Term, terms: list[Term]) -> None:
    values, name = tested.columns[:, 0], tested.name
    if abs(values.mean()) <= _MOST_OFF_CENTRE * values.std():
        return
    for term in terms:
        if term is tested or term.columns.shape[1] != 1 or np.ptp(term.columns) == 0:
            continue
        for power in (2, 3):
            powers = (values / np.abs(values).max()) ** power
            if np.allclose(term.columns[:, 0] / np.abs(term.columns).max(), powers, rtol=1e-9, atol=0):
                warn(
                    f"Beside {term.name!r}, the contrast {name!r} tests the slope where {name} is 0. For the slope at "
                    f"the mean, write I(center({name})**{power}) in place of that term. To test the whole curve, "
                    f"write poly({name}, {power}) in place of both.",
                    ArgumentWarning,
                )
                return
