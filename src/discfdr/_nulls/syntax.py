"""The text form of a null: ``distribution(key=value ... alternative)``. It is a stored format; see docs/formats.md."""

import re
from collections.abc import Iterable
from typing import Any, get_args

import numpy as np
import pandas as pd

from discfdr._types import Alternative, Floats

ALTERNATIVES: tuple[str, ...] = get_args(Alternative)

WHOLE = r"[0-9]{1,19}"
REAL = r"-?[0-9]{1,30}(?:\.[0-9]{1,30})?(?:e[-+]?[0-9]{1,3})?"
WORD = r"[a-z]+"
_FIRST_WITH_EXPONENT = 1e16


def list_of(item: str) -> str:
    return f"{item}(?:,{item})*+"


def blocks_of(item: str) -> str:
    return f"{item}(?:[,/]{item})*+"


class Syntax:
    """How one distribution is written: its name, and the pattern of each value in order."""

    def __init__(self, name: str, *, sided: bool = True, **values: str) -> None:
        self.name = name
        self.keys = tuple(values)
        slots = [f"{key}=%s" for key in values] + ["%s"] * sided
        self.template = f"{name}({' '.join(slots)})"
        groups = [f"{key}=({pattern})" for key, pattern in values.items()]
        groups += [f"({'|'.join(ALTERNATIVES)})"] * sided
        self.pattern = re.compile(rf"{name}\({' '.join(groups)}\)")

    def write(self, *values: object) -> str:
        return self.template % values


def write_number(value: float) -> str:
    """The shortest text that reads back exactly."""
    return repr(float(value) + 0.0).removesuffix(".0")


def _writable(values: Floats) -> list[int] | list[str]:
    """What prints as `write_number` does. Whole numbers print faster as integers."""
    if np.all((values == np.floor(values)) & (np.abs(values) < _FIRST_WITH_EXPONENT)):
        return values.astype(np.int64).tolist()
    return [write_number(value) for value in values.tolist()]


def write_rows(template: str, columns: Iterable[Floats]) -> list[str]:
    """Fill the template's slots from sorted rows of numbers."""
    # Formatting is slow, so each distinct value is written once, and neighbours share their beginnings.
    (*literals, closing), columns = template.split("%s"), list(columns)
    endings = [""] * (len(literals) - 1) + [closing]
    texts, is_new = np.array([""], object), np.arange(len(columns[0])) == 0
    for column, literal, ending in zip(columns, literals, endings, strict=True):
        beginning = np.cumsum(is_new) - 1
        is_new[1:] |= column[1:] != column[:-1]
        codes, values = pd.factorize(column[is_new])
        words = np.array([f"{literal}{number}{ending}" for number in _writable(values)], object)
        texts = texts[beginning[is_new]] + words[codes]
    return texts.tolist()


def write_list(values: Iterable[float]) -> str:
    return ",".join([repr(float(value) + 0.0) for value in values] + [""]).replace(".0,", ",")[:-1]


def write_blocks(blocks: Iterable[Iterable[float]]) -> str:
    return "/".join(map(write_list, blocks))


def read_list(text: str, kind: type = int) -> tuple[Any, ...]:
    return tuple(map(kind, text.split(",")))


def read_blocks(text: str, kind: type = int) -> tuple[tuple[Any, ...], ...]:
    return tuple(read_list(block, kind) for block in text.split("/"))
