"""Supports that were slow to build, kept for the later steps of a chain: in memory, then in a temporary file."""

import shutil
import tempfile
import threading
import weakref
from typing import IO

import numpy as np

from discfdr._jit import kernel
from discfdr._types import Floats, Ints

_MOST_BYTES_HELD = 2**28
_MOST_BYTES_FILED = 8 * 2**30


# Shorter supports are not worth packing.
_FEWEST_PACKED = 2000


@kernel
def _pack(support: Floats, denominator: float, words: Ints) -> bool:
    """Set bit k for each point k/denominator; False if some point is no such fraction."""
    word, slot, error = 0, 0, 0.0
    for point in support:
        k = int(point * denominator + 0.5)
        word, slot = (word if k >> 6 == slot else 0) | 1 << (k & 63), k >> 6
        words[np.uint64(slot)], error = word, max(error, abs(k - point * denominator))
    return error < 1e-9


@kernel
def _unpack(words: Ints, denominator: float) -> Floats:
    support, n = np.empty(64 * len(words)), 0
    for slot in range(len(words)):
        word = words[slot]
        for bit in range(64):
            support[np.uint64(n)] = 64 * slot + bit
            n += word >> bit & 1
    for i in range(np.uint64(n)):
        support[i] /= denominator
    return support[:n]


class Memo:
    def __init__(self) -> None:
        self._held: dict[str, Floats] = {}
        self._packed: dict[str, tuple[Ints, float]] = {}
        self._filed: dict[str, tuple[int, int]] = {}
        self._n_held = self._n_bytes = 0
        self._room = _MOST_BYTES_FILED
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def get(self, text: str) -> Floats | None:
        if text in self._packed:
            return _unpack(*self._packed[text])
        if self._file is None or text not in self._filed:
            return self._held.get(text)
        offset, length = self._filed[text]
        with self._lock:
            self._file.seek(offset)
            return np.frombuffer(self._file.read(length))

    def keep(self, text: str, support: Floats, *, denominator: float, worth_a_file: bool) -> None:
        """The points of a permutation test are often most of the fractions with one denominator, at a bit each."""
        bits = np.zeros(int(denominator) // 64 + 1 if _FEWEST_PACKED < len(support) > denominator / 16 else 0, np.int64)
        is_packed = len(bits) > 0 and _pack(support, denominator, bits)
        with self._lock:
            if is_packed and self._n_held + bits.nbytes <= _MOST_BYTES_HELD:
                self._packed[text] = (bits, denominator)
                self._n_held += bits.nbytes
            elif self._n_held + support.nbytes <= _MOST_BYTES_HELD:
                self._held[text] = support
                self._n_held += support.nbytes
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
