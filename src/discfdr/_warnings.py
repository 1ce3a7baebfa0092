"""The kinds of warnings, one for each remedy, and how they reach the user. docs/warnings.md lists them all."""

import sys
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from discfdr._errors import first_few


class DiscfdrWarning(UserWarning):
    """The base of all warnings: a result was produced, but something about the input deserves a look."""


class ArgumentWarning(DiscfdrWarning):
    """An argument may not mean what you intend, or does not suit the data. Change the call."""


class DepthWarning(DiscfdrWarning):
    """A difference in sequencing depth may pass for a change. Match the depths, or give the size factors."""


class DesignWarning(DiscfdrWarning):
    """Samples or types are left out, or the design does not suit the test. Check the labels, blocks and sides."""


class FamilyWarning(DiscfdrWarning):
    """The rows are not the whole family that was tested. Pass all of them, and filter afterwards."""


class FileWarning(DiscfdrWarning):
    """A reader had to guess, or found something odd. Look at the file."""


class Pi0Warning(DiscfdrWarning):
    """π₀ is too low for the rows that were rejected, so more of them may be false than alpha says."""


class ReplicateWarning(DiscfdrWarning):
    """Reads, cells or samples of one origin are tested as if independent. Test the true replicates."""


class SmallDesignWarning(DiscfdrWarning):
    """Nothing was rejected, and the design allows no discovery, or only very many together."""


class StorageWarning(DiscfdrWarning):
    """The results are right, but scanpy, a file or an old column may not agree with them. Tidy up as it says."""


_MOST_NAMED = 8


class Gathered:
    """The warnings of a call with many parts, such as families or cell types. Each check speaks once."""

    def __init__(self) -> None:
        self._found: dict[Hashable, tuple[type[Warning], str, dict[str, None]]] = {}

    def add(self, check: Hashable, subject: str, message: str, category: type[Warning]) -> None:
        _, _, subjects = self._found.setdefault(check, (category, message, {}))
        subjects[subject] = None

    def has(self, check: Hashable, subject: str) -> bool:
        return check in self._found and subject in self._found[check][2]

    @contextmanager
    def about(self, subject: str | None) -> Iterator[None]:
        """Within, `warn` adds to these. None is for the only part of a call, which needs no name."""
        token = _gathering.set(_gathering.get() if subject is None else (self, subject))
        try:
            yield
        finally:
            _gathering.reset(token)

    def give(self) -> None:
        for check, (category, message, (_, *others)) in self._found.items():
            ending = f" The like holds for {first_few(others, _MOST_NAMED)}." if others else ""
            _warn(check, message + ending, category)


_gathering: ContextVar[tuple[Gathered, str] | None] = ContextVar("gathering", default=None)


def warn(message: str, category: type[DiscfdrWarning]) -> None:
    """Warn at the user's line, however deep in the package the caller is."""
    caller = sys._getframe(1)
    _warn((caller.f_code, caller.f_lineno), message, category)


def _warn(check: Hashable, message: str, category: type[Warning]) -> None:
    if (gathering := _gathering.get()) is not None:
        gathered, subject = gathering
        gathered.add(check, subject, f"In {subject}: {message}", category)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "discfdr":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
