"""The site's page of a public name, from its signature and its docstring in numpy's style."""

import inspect
import os
import re
import textwrap
from collections import abc
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from anndata import AnnData
from matplotlib.axes import Axes

from discfdr._cond import AnyContrast
from discfdr._docstrings import entries, names_in_signature
from discfdr._types import Mask, Pair
from docs import links

# The package imports these only for type checkers.
_QUOTED_TYPES = {"AnnData": AnnData, "Axes": Axes}
_WORDS = {
    NoneType: "`None`",
    Mask: "array of bool",
    Pair: "pair (of numbers, labels or lists)",
    AnyContrast: "str, tuple (str, label, label), sum of conditions, list of such sums, or dict of any of these",
    abc.Hashable: "label",
    abc.Callable: "function",
    os.PathLike: "Path",
}


def _as_code(value):
    return f"`{value!r}`".replace("'", '"')


def _choices(annotation):
    """Each kind of value that the annotation allows, in words."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if words := _WORDS.get(annotation) or _WORDS.get(origin):
        return [words]
    if origin in (Union, UnionType):
        return [choice for argument in arguments for choice in _choices(argument)]
    if origin is Literal:
        return [_as_code(argument) for argument in arguments]
    if origin is tuple:
        return [f"tuple ({', '.join(map(type_in_words, arguments))})"]
    if origin is abc.Mapping:
        return [_container("dict", arguments[1])]
    if origin in (list, abc.Sequence, abc.Iterable):
        return [_container("list", arguments[0])]
    return [annotation.__name__]


def _container(kind, content):
    if content is Any:
        return kind
    words = type_in_words(content)
    return f"{kind} of ({words})" if len(_choices(content)) > 1 else f"{kind} of {words}"


def type_in_words(annotation):
    *others, last = dict.fromkeys(_choices(annotation))
    return f"{', '.join(others)} or {last}" if others else last


def _terms(documented):
    """The line above the description of each parameter or attribute: its name, type and default."""
    is_function = inspect.isfunction(documented)
    annotated = documented if is_function else type(documented)
    hints, terms = get_type_hints(annotated, localns=_QUOTED_TYPES), {}
    for name, parameter in names_in_signature(annotated).items():
        is_open = parameter.kind is parameter.VAR_KEYWORD
        words = "keyword arguments" if is_open else type_in_words(hints[name])
        # A setting's default can depend on the machine that builds the site.
        if is_function and parameter.default is not parameter.empty:
            words += f" (default: {_as_code(parameter.default)})"
        terms[name] = f"**``{name}``**: {words}"  # in single backticks, pi0 would link to the method
    return terms


def _definition_list(body, documented):
    terms = _terms(documented)
    items = (f"{terms[name]}\n: {textwrap.indent(text, '  ').lstrip()}" for name, text in entries(body).items())
    return "\n\n".join(items)


def _heading(name, documented):
    if not inspect.isfunction(documented):
        return f"# {name}"
    plain = inspect.Signature([x.replace(annotation=x.empty) for x in names_in_signature(documented).values()])
    signature = str(plain).replace("'", '"')
    return f"# {name.removeprefix('discfdr.')}\n\n```{{py:function}} {name}{signature}\n```"


def page_of(name, documented):
    summary, *sections = re.split(r"(?m)^(\w+)\n-+\n", inspect.getdoc(documented))
    parts = [_heading(name, documented), summary.strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            body = f"```pycon\n{body.strip()}\n```"
        elif title in ("Parameters", "Attributes"):
            body = _definition_list(body, documented)
        parts += [f"## {title}", body.strip()]
    return links.in_docstring("\n\n".join(parts), name) + "\n"
