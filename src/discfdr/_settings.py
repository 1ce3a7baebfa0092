"""The one place for options that change how work is run, never its result."""

import os
from dataclasses import dataclass

from discfdr._errors import check_flag, check_whole


def _default_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # OpenMP's variable may list a number for each level of nesting.
    given = (os.environ.get(name, "").partition(",")[0].strip() for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"))
    limits = [int(text) for text in given if text.isdecimal() and int(text) > 0]
    return min(cores, *(limits or [8]))


@dataclass(slots=True)
class Settings:
    """The type of ``discfdr.settings``.

    Attributes
    ----------
    n_threads
        Threads for one call. The default is the number of usable cores: at most 8, or at most what
        ``OMP_NUM_THREADS`` and ``NUMBA_NUM_THREADS`` allow if they are set.
    progress
        Whether work of more than two seconds shows a bar in a terminal or notebook, and whether the
        one-time compilation is announced.
    """

    n_threads: int = _default_threads()
    progress: bool = True

    def __setattr__(self, name: str, value: object) -> None:
        if name == "n_threads":
            value = check_whole(name, value, 1, 1024)
        elif name == "progress":
            value = check_flag(name, value)
        object.__setattr__(self, name, value)


settings = Settings()
