"""The names of a sheet's columns in a formula. formulaic sees only aliases, so any name can be written."""

import re

import pandas as pd

from discfdr._design.spelling import INVISIBLE

_ALIAS = re.compile(r"_column_(\d+)_")
_QUOTED_NAME = r"""`(?P<ticked>[^`]*)`|\bQ\((?P<quote>['"])(?P<quoted>.*?)(?P=quote)\)"""
_NO_NAME = r"""'[^']*'|"[^"]*"|%in%|=\s*(?:True|False|None)\b"""
_NO_FUNCTION_OR_ARGUMENT = r"(?!\w|\s*\(|\s*=(?!=))"


def _trimmed(name: str) -> str:
    return re.sub(f"^{INVISIBLE}+|{INVISIBLE}+$", "", name)


def _needs_backticks(name: str) -> bool:
    """Without them it is a number or an operator, or loses its spaces."""
    return name.isdecimal() or not re.search(r"\w", name) or name != _trimmed(name)


class Aliases:
    def __init__(self, samples: pd.DataFrame) -> None:
        self.keys = [key for key in samples.columns if isinstance(key, str)]
        trimmed = list(map(_trimmed, self.keys))
        # "age" stands for "age " only if no other column could be meant.
        self._key_of = {name: key for name, key in zip(trimmed, self.keys, strict=True) if trimmed.count(name) == 1}
        self._key_of |= {key: key for key in self.keys}

    def has(self, name: str) -> bool:
        return name in self._key_of

    def key(self, name: str) -> str:
        """The column of this name; or the name itself, for the error that there is none."""
        return self._key_of.get(name, name)

    def of(self, key: str) -> str:
        return f"_column_{self.keys.index(key)}_"

    def put_in(self, text: str) -> str:
        bare = sorted((name for name in self._key_of if not _needs_backticks(name)), key=len, reverse=True)
        names = "|".join(map(re.escape, bare)) or "(?!)"

        def replaced(match: re.Match[str]) -> str:
            name = match["ticked"] or match["quoted"] or match["bare"]
            return self.of(self.key(name)) if self.has(name) else match[0]

        return re.sub(
            rf"{_QUOTED_NAME}|{_NO_NAME}|(?<![\w.])(?P<bare>{names}){_NO_FUNCTION_OR_ARGUMENT}", replaced, text
        )

    def keys_in(self, expression: str) -> list[str]:
        return [self.keys[int(position)] for position in _ALIAS.findall(expression)]

    def written(self, expression: str) -> str:
        """As the user could write it."""

        def replaced(match: re.Match[str]) -> str:
            key = self.keys[int(match[1])]
            return f"`{key}`" if _needs_backticks(key) else key

        return _ALIAS.sub(replaced, expression)

    def name(self, factor: str) -> str:
        """A column's own name, or else the factor as written."""
        return self.keys_in(factor)[0] if _ALIAS.fullmatch(factor) else self.written(factor)
