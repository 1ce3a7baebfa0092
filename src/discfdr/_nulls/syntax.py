"""The text form of a null: ``law(key=value ... alternative)``. It is a stored format; see docs/formats.md."""

import re
from collections.abc import Iterable
from typing import Any, get_args

from discfdr._types import Alternative

ALTERNATIVES: tuple[str, ...] = get_args(Alternative)

WHOLE = r"[0-9]{1,19}"
REAL = r"-?[0-9]{1,30}(?:\.[0-9]{1,30})?(?:e[-+]?[0-9]{1,3})?"
WORD = r"[a-z]+"


def list_of(item: str) -> str:
    return f"{item}(?:,{item})*+"


def blocks_of(item: str) -> str:
    return f"{item}(?:[,/]{item})*+"


class Syntax:
    """How one law is written: its name, and the pattern of each value in order."""

    def __init__(self, name: str, *, sided: bool = True, **values: str) -> None:
        self.name = name
        self.keys = tuple(values)
        slots = [f"{key}=%s" for key in values] + ["%s"] * sided
        self.template = f"{name}({' '.join(slots)})"
        groups = [f"{key}=({pattern})" for key, pattern in values.items()]
        groups += [f"({'|'.join(ALTERNATIVES)})"] * sided
        self.pattern = re.compile(rf"{name}\({' '.join(groups)}\)")

    def write(self, *values: Any) -> str:
        return self.template % values


def write_number(value: float) -> str:
    """The shortest text that reads back exactly."""
    return repr(float(value) + 0.0).removesuffix(".0")


def write_list(values: Iterable[float]) -> str:
    return ",".join(map(write_number, values))


def write_blocks(blocks: Iterable[Iterable[float]]) -> str:
    return "/".join(map(write_list, blocks))


def read_list(text: str, kind: type = int) -> tuple[Any, ...]:
    return tuple(map(kind, text.split(",")))


def read_blocks(text: str, kind: type = int) -> tuple[tuple[Any, ...], ...]:
    return tuple(read_list(block, kind) for block in text.split("/"))
