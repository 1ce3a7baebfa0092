"""Supports that were slow to build, kept for the later steps of a chain: in memory, then in a temporary file."""

import shutil
import tempfile
import threading
import weakref
from typing import IO

import numpy as np

from discfdr._types import Floats

_MOST_POINTS_HELD = 2**24  # 128 MB
_MOST_BYTES_FILED = 8 * 2**30


class Memo:
    def __init__(self) -> None:
        self._held: dict[str, Floats] = {}
        self._filed: dict[str, tuple[int, int]] = {}
        self._n_points = self._n_bytes = 0
        self._room = _MOST_BYTES_FILED
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def get(self, text: str) -> Floats | None:
        if self._file is None or text not in self._filed:
            return self._held.get(text)
        offset, length = self._filed[text]
        with self._lock:
            self._file.seek(offset)
            return np.frombuffer(self._file.read(length))

    def keep(self, text: str, support: Floats, *, worth_a_file: bool) -> None:
        with self._lock:
            if self._n_points + len(support) <= _MOST_POINTS_HELD:
                self._held[text] = support
                self._n_points += len(support)
            elif worth_a_file and self._n_bytes + support.nbytes <= self._room:
                try:
                    self._write(text, support)
                except OSError:  # without room on disk, the rest is built again
                    self._room = 0

    def _write(self, text: str, support: Floats) -> None:
        if self._file is None:
            self._room = min(self._room, shutil.disk_usage(tempfile.gettempdir()).free // 2)
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (it lives as long as the memo)
            weakref.finalize(self, self._file.close)
        self._file.seek(self._n_bytes)
        if self._file.write(support.tobytes()) == support.nbytes:
            self._filed[text] = (self._n_bytes, support.nbytes)
            self._n_bytes += support.nbytes
