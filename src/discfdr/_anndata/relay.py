"""The warnings of many small studies, passed on as one of each kind."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from discfdr._errors import also_in, warn

# Warnings are of one kind if they open with the same words, apart from names in quotes.
_OPENING_WORDS = 3


class Relay:
    def __init__(self) -> None:
        self._by_kind: dict[tuple[type[Warning], str], list[tuple[str, str]]] = defaultdict(list)

    @contextmanager
    def holding(self, study: str) -> Iterator[None]:
        with warnings.catch_warnings(record=True, action="always") as given:
            yield
        for caution in given:
            words = re.findall(r"\b[a-z]+\b", re.sub("'.*?'", "", str(caution.message)))
            self._by_kind[caution.category, " ".join(words[:_OPENING_WORDS])].append((study, str(caution.message)))

    def give(self, most_named: int) -> None:
        for (category, _), ((study, message), *others) in self._by_kind.items():
            warn(f"In {study!r}: {message}" + also_in([repr(other) for other, _ in others], most_named), category)
