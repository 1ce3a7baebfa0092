"""Completes a docstring's Parameters section with the descriptions that several functions share."""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import TypeVar

_Function = TypeVar("_Function", bound=Callable[..., object])

_HEADING = "Parameters\n----------\n"
_BEFORE_A_HEADING = re.compile(r"\n\n(?=\w+\n-+\n)")
_ENTRY = re.compile(r"(?m)^(\S.*)\n((?:    .*\n)+)")


def entries(text: str) -> dict[str, str]:
    """Each name of a section in numpy's style, with its description."""
    return {name: textwrap.dedent(lines).strip() for name, lines in _ENTRY.findall(text + "\n")}


def extended(shared: Mapping[str, str], text: str) -> dict[str, str]:
    """The entries of `text` replace the shared ones. In them, ``{shared}`` stands for what they replace."""
    result = dict(shared)
    for name, own in entries(text).items():
        result[name] = own.replace("{shared}", shared[name]) if "{shared}" in own else own
    return result


def names_in_signature(function: Callable[..., object]) -> dict[str, inspect.Parameter]:
    """The parameters, by the names that a docstring gives them."""
    parameters = inspect.signature(function).parameters.values()
    return {f"**{x.name}" if x.kind is x.VAR_KEYWORD else x.name: x for x in parameters if x.name != "self"}


def completed_from(shared: Mapping[str, str]) -> Callable[[_Function], _Function]:
    """Describe every parameter, in the order of the signature. Only the function's ``__doc__`` changes."""

    def complete(function: _Function) -> _Function:
        if function.__doc__ is None:  # under python -OO
            return function
        summary, *sections = _BEFORE_A_HEADING.split(inspect.cleandoc(function.__doc__))
        own = sections.pop(0).removeprefix(_HEADING) if sections and sections[0].startswith(_HEADING) else ""
        names, descriptions = names_in_signature(function), extended(shared, own)
        if unknown := [name for name in entries(own) if name not in names]:
            raise TypeError(f"The docstring of {function.__name__} describes {unknown}, which it does not take.")
        if missing := [name for name in names if name not in descriptions]:
            raise TypeError(f"The docstring of {function.__name__} does not describe {missing}.")
        section = "\n".join(f"{name}\n{textwrap.indent(descriptions[name], '    ')}" for name in names)
        function.__doc__ = "\n\n".join([summary, _HEADING + section, *sections])
        return function

    return complete
