"""Machine code on disk, which only the very sources that it was built from may load. Uses private parts of numba."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile


def _stamp_of_sources() -> str:
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        with suppress(FileNotFoundError):  # an editor's lock is a link to nowhere
            digest.update(path.read_bytes())
            digest.update(b"\0" + path.relative_to(package).as_posix().encode() + b"\0")
    return digest.hexdigest()


_STAMP = _stamp_of_sources()


class _StampedFiles(IndexDataCacheFile):
    """Each file of machine code says what it was built from.

    numba writes its index first, and reuses the names of outdated files. So after a write that failed or was cut short,
    or beside another process, the index can point to other code.
    """

    def save(self, key: object, code: object) -> None:
        super().save(key, (self._origin(key), code))

    def load(self, key: object) -> object:
        stored = super().load(key)
        return stored[1] if stored is not None and stored[0] == self._origin(key) else None

    def _origin(self, key: object) -> tuple[object, ...]:
        return self._version, self._source_stamp, key


class StampedCache(FunctionCache):
    """A full or vanished folder costs a later process its time, and must not stop this analysis."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # numba watches only the kernel's own file, but a kernel holds helpers and constants of others, and pip leaves
        # the cache in place on an upgrade.
        stamp = (self._impl.locator.get_source_stamp(), _STAMP)
        self._cache_file = _StampedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, *arguments: object) -> object:
        try:
            return super().load_overload(*arguments)
        except Exception:  # unpickling damaged bytes can raise anything
            with suppress(OSError):
                self.flush()  # saving reads the index too, so it would stay damaged for good
        return None

    def save_overload(self, *arguments: object) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(*arguments)
