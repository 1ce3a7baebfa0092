"""The tested term of a contrast that is built from `cond`.

Each term is coded in full, with a column for every combination of its levels. A condition is then one row of that
matrix, and a contrast is a weighted sum of such rows.
"""

import numpy as np
import pandas as pd

from discfdr._cond import Conditions
from discfdr._design.aliases import Aliases
from discfdr._design.design import Design, DesignError, Term
from discfdr._design.spans import LEFT_OVER, can_tell, indicators, interaction, rank_beyond
from discfdr._design.units import find_label
from discfdr._errors import UnknownKeyError, is_number, listed, shown
from discfdr._types import Floats, Ints, Mask

_Condition = dict[str, object]


def _in_full(factor: Term) -> Floats:
    return factor.columns if factor.level is None else indicators(factor.level)


def _checked(values: _Condition, design: Design) -> _Condition:
    """With the sheet's own names and labels."""
    checked, aliases = {}, Aliases(design.samples)
    for name, value in values.items():
        key = aliases.key(name)
        factors = [factor for factor in design.factors.values() if key in factor.variables]
        if not factors:
            known = sorted(frozenset().union(*(term.variables for term in design.terms)))
            raise UnknownKeyError(
                f"cond() names {name!r}, which is no fixed term of the design. It has: {listed(known)}."
            )
        column = design.samples[key]
        if not (is_number(value) and any(own.level is None or own.name.startswith("I(") for own in factors)):
            labels = list(column.unique())
            value = labels[find_label(labels, value, key, "samples")]
        checked[key] = value
    return checked


def _matches(condition: _Condition, samples: pd.DataFrame) -> Mask:
    return np.all([np.ones(len(samples)), *(samples[key] == value for key, value in condition.items())], axis=0)


def _factor_at(name: str, condition: _Condition, design: Design) -> Floats:
    """One row. A further, last column stands for a value that is left out."""
    factor = design.factors[name]
    columns = _in_full(factor)
    if not factor.variables <= condition.keys():
        return np.eye(columns.shape[1] + 1)[-1:]
    own = {key: condition[key] for key in factor.variables}
    if (alike := _matches(own, design.samples)).any():
        return np.append(columns[alike][0], 0)[None]
    if factor.level is not None or design.factor_at is None:
        raise UnknownKeyError(f"No sample has {own}, so {name!r} has no level for it. Name values of the samples.")
    return np.append(design.factor_at(name, own), 0)[None]


def _weights_on(term: Term, parts: list[tuple[_Condition, float]], design: Design) -> Floats:
    """Of the term's full columns."""
    names = sorted(term.factors)
    rows = np.vstack([weight * interaction([_factor_at(name, own, design) for name in names]) for own, weight in parts])
    total = rows.sum(axis=0) * (np.abs(rows.sum(axis=0)) > LEFT_OVER * np.abs(rows).max(axis=0))
    is_given = (
        interaction([np.append(np.ones(_in_full(design.factors[name]).shape[1]), 0)[None] for name in names])[0] > 0
    )
    if total[~is_given].any():
        lacking = listed(sorted(key for key in term.variables if any(key not in own for own, _ in parts)))
        raise ValueError(
            f"The contrast depends on {lacking}, through the term {term.name!r}. Give {lacking} a value in each "
            "cond(); to average over its levels, add up their conditions and divide by their number."
        )
    return total[is_given]


def _parts(contrast: Conditions, design: Design) -> list[tuple[_Condition, float]]:
    weights = np.array([weight for _, weight in contrast.parts])
    if not (len(weights) and abs(weights.sum()) < LEFT_OVER * np.abs(weights).max()):
        problem = (
            f"The weights of {contrast} add up to {weights.sum():.3g}" if len(weights) else "The conditions cancel"
        )
        raise ValueError(f"{problem}. A contrast compares conditions, as in cond(drug='yes') - cond(drug='no').")
    return [(_checked(dict(values), design), weight) for values, weight in contrast.parts]


def split(contrasts: list[Conditions], design: Design) -> tuple[Term, list[Term]]:
    """The tested term, whose coefficients are the contrasts; and the terms that are left if they are 0."""
    name, parts = "; ".join(map(str, contrasts)), [_parts(contrast, design) for contrast in contrasts]
    weights = [np.array([_weights_on(term, own, design) for own in parts]) for term in design.terms]
    involved = [term for term, own in zip(design.terms, weights, strict=True) if own.any()]
    if not involved:
        raise DesignError(
            "no such term",
            f"The design makes {name} equal to 0, whatever the counts. For a difference of differences, it needs the "
            "interaction, as in strain * time.",
        )
    matrix = np.hstack([interaction([_in_full(design.factors[x]) for x in sorted(term.factors)]) for term in involved])
    scales = np.where(matrix.any(axis=0), np.abs(matrix).max(axis=0), 1)
    matrix, rows = matrix / scales, np.hstack([own for own in weights if own.any()]) / scales
    _, lengths, directions = np.linalg.svd(rows, full_matrices=False)
    directions = directions[lengths > LEFT_OVER * lengths[0]]  # a joint test may repeat itself
    columns = matrix @ (np.linalg.pinv(rows) if len(directions) == len(rows) else directions.T)
    rest = (matrix - matrix @ directions.T @ directions).round(12)

    others = [Term("the rest", rest), *(term for term, own in zip(design.terms, weights, strict=True) if not own.any())]
    variables = frozenset(key for own in parts for condition, _ in own for key in condition)
    tested = Term(name, columns, _two_groups(parts, design), variables=variables)
    if not can_tell(tested, others):
        raise _not_estimable(tested, others, [condition for own in parts for condition, _ in own], design)
    return tested, others


def _two_groups(parts: list[list[tuple[_Condition, float]]], design: Design) -> Ints | None:
    """As `Model.level`, for the plain difference of two groups to which the design gives a mean each."""
    if len(parts) > 1 or sorted(weight for _, weight in parts[0]) != [-1, 1]:
        return None
    reference, level = (_matches(own, design.samples) for own, _ in sorted(parts[0], key=lambda part: part[1]))
    has_means = not rank_beyond(Term("", 1.0 * np.column_stack([reference, level])), design.terms)
    named = [key for own, _ in parts[0] for key in own]
    are_labels = all(x.level is not None for x in design.factors.values() if x.variables.intersection(named))
    return np.select([level, reference], [1, 0], -1) if has_means and are_labels else None


def _not_estimable(tested: Term, others: list[Term], conditions: list[_Condition], design: Design) -> DesignError:
    numbers = {key for factor in design.factors.values() if factor.level is None for key in factor.variables}
    for condition in conditions:
        labels = {key: value for key, value in condition.items() if key not in numbers}
        if not _matches(labels, design.samples).any():
            return DesignError(
                "a condition without samples",
                f"{tested.name} cannot be estimated: no sample has {shown(labels)}. Compare other conditions, or take "
                "the interaction out of the design.",
            )
    culprits = [term for term in others[1:] if can_tell(tested, [x for x in others if x is not term])] or others[1:]
    if not culprits:
        return DesignError("not estimable", f"{tested.name} cannot be estimated: its columns vary only together.")
    names = listed(term.name for term in culprits)
    return DesignError(
        f"confounded with {names}",
        f"{tested.name} is confounded with {names}: no comparison of samples can tell them apart. If that column "
        f"names subjects, write (1 | {min(culprits[0].variables)}) in its place.",
    )
