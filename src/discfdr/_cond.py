"""`cond`, from which contrasts are built. It loads nothing heavy, and knows no design."""

import numbers
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

Values = tuple[tuple[str, Hashable], ...]
"""Columns of a sample sheet, each with a value."""


def _number(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


@dataclass(frozen=True, repr=False)
class Conditions:
    """A weighted sum of conditions."""

    parts: tuple[tuple[Values, float], ...]

    def __add__(self, other: object) -> "Conditions":
        if isinstance(other, int) and other == 0:  # as sum() starts
            return self
        if not isinstance(other, Conditions):
            return NotImplemented
        sums: dict[frozenset[tuple[str, Hashable]], tuple[Values, float]] = {}
        for values, weight in (*self.parts, *other.parts):
            written, before = sums.get(frozenset(values), (values, 0.0))
            sums[frozenset(values)] = written, before + weight
        return Conditions(tuple(part for part in sums.values() if part[1]))

    __radd__ = __add__

    def __mul__(self, factor: Any) -> "Conditions":
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        return Conditions(tuple((values, weight * float(factor)) for values, weight in self.parts if factor))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Conditions":
        return self * (1 / divisor) if isinstance(divisor, numbers.Real) else NotImplemented

    def __neg__(self) -> "Conditions":
        return self * -1

    def __sub__(self, other: object) -> "Conditions":
        return self + -other if isinstance(other, Conditions) else NotImplemented

    def __repr__(self) -> str:
        texts = []
        for values, weight in self.parts:
            size = "" if abs(weight) == 1 else f"{abs(weight):.3g} "
            named = ", ".join(f"{key}={_number(value)}" for key, value in values)
            texts.append(f"{'-' if weight < 0 else '+'} {size}({named})")
        return " ".join(texts).removeprefix("+ ") or "0"


Contrast = str | tuple[str, Hashable, Hashable] | Conditions | list[Conditions]
"""A term; a column, a level and its reference; or one or more weighted sums of conditions."""
AnyContrast = Contrast | Mapping[Any, Contrast]


def cond(levels: Mapping[str, Hashable] | None = None, /, **named: Hashable) -> Conditions:
    """One condition of a study, such as ``cond(strain="mut", minute=30)``, from which to build a ``contrast``.

    Conditions can be added, subtracted, and multiplied or divided by numbers. The weights of a contrast must add up
    to 0. A column of the design may be left out if it cancels, as a batch does in ``~ batch + strain``.

    Parameters
    ----------
    levels
        The values by column, for names that cannot be written as arguments, such as "cell type".
    **named
        A value for each column: one of its labels, or any number if the column is fitted as a number.

    Returns
    -------
    A sum of one condition, for `df.discfdr.regression` and `discfdr.tl.regression`.

    Examples
    --------
    >>> from discfdr import cond
    >>> (cond(drug="A") + cond(drug="B")) / 2 - cond(drug="none")
    0.5 (drug=A) + 0.5 (drug=B) - (drug=none)
    """
    if not (levels is None or isinstance(levels, Mapping)):
        raise TypeError(f'cond() takes columns with their values, as in cond(strain="mut"), not {levels!r}.')
    values = {str(key): value for key, value in {**(levels or {}), **named}.items()}
    for key, value in values.items():
        if not isinstance(value, Hashable):
            raise TypeError(
                f"cond() takes one value of {key!r}, not {value!r}. To average levels, add their conditions."
            )
    return Conditions(((tuple(values.items()), 1.0),))
