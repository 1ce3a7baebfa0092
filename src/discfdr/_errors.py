"""Errors, and the checks of plain arguments."""

import importlib
import math
import numbers
from collections.abc import Iterable
from types import ModuleType
from typing import TypeGuard

import numpy as np

from discfdr._types import Mask

_MOST_CHOICES_SHOWN = 40


class UnknownKeyError(KeyError, ValueError):
    """A `KeyError`, as pandas raises, and a `ValueError`, as for all other bad arguments."""

    def __str__(self) -> str:
        return str(self.args[0])


class ItemError(ValueError):
    """A fault of one element of an array. The layer that knows the row labels turns it into words."""

    def __init__(self, position: int, problem: str) -> None:
        super().__init__(position, problem)
        self.position = int(position)
        self.problem = problem


def refuse(bad: Mask | np.bool_, problem: str) -> None:
    """Raise an `ItemError` for the first element that is marked."""
    if bad.any():
        raise ItemError(int(np.argmax(bad)), problem)


def shown(value: object) -> str:
    """A value as the user would type it, cut to a readable length."""
    if isinstance(value, tuple):
        return f"({', '.join(map(shown, value))})"
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 120 else text[:117] + "..."


def listed(values: Iterable[object]) -> str:
    items = list(values)
    text = ", ".join(map(shown, items[:_MOST_CHOICES_SHOWN])) or "(none)"
    return text + (f", ... ({len(items)} in all)" if len(items) > _MOST_CHOICES_SHOWN else "")


def first_few(texts: list[str], most: int) -> str:
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def check_choice(name: str, value: object, choices: Iterable[object]) -> None:
    choices = list(choices)
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise ValueError(f"Unknown {name} {shown(value)}. Choose from: {listed(choices)}.")


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def check_number(name: str, value: object, low: float, high: float = math.inf, ends: str = "[)") -> float:
    """Return `value` if it lies between `low` and `high`; `ends` is the interval's pair of brackets."""
    if is_number(value):
        above, below = (
            low <= value if ends[0] == "[" else low < value,
            value <= high if ends[1] == "]" else value < high,
        )
        if above and below:
            return float(value)
    raise ValueError(f"{name} must be a number in {ends[0]}{low:g}, {high:g}{ends[1]}, not {shown(value)}.")


def check_whole(name: str, value: object, low: int, high: int = 2**63 - 1) -> int:
    if not (is_number(value) and low <= value <= high and value == int(value)):
        span = f"of at least {low}" if high == 2**63 - 1 else f"from {low} to {high:,}"
        raise ValueError(f"{name} must be a whole number {span}, not {shown(value)}.")
    return int(value)


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {shown(value)}.")
    return bool(value)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which comes with discfdr's {extra!r} extra. "
            f'In your clone of discfdr, run: pip install ".[{extra}]"'
        ) from error
