"""Long work in short tasks: threads, a progress bar, and a prompt answer to Ctrl-C."""

import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

from discfdr._settings import settings
from discfdr._types import Ints

Item = TypeVar("Item")
Result = TypeVar("Result")

SECONDS_BEFORE_BAR = 2.0
# Tasks in flight share this many array elements, so that threads do not multiply the memory of huge ones.
_MOST_IN_FLIGHT = 2**25

_inside_other_scheduler = ContextVar("inside_other_scheduler", default=False)
_worker = threading.local()


@contextmanager
def serial() -> Iterator[None]:
    """Use no threads and no bar: for code that runs as a task of dask, which has both."""
    token = _inside_other_scheduler.set(True)
    try:
        yield
    finally:
        _inside_other_scheduler.reset(token)


def stop_if_abandoned() -> None:
    """For long loops within one task. After Ctrl-C its thread would run on, and keep the process from ending."""
    if (abandoned := getattr(_worker, "abandoned", None)) and abandoned.is_set():
        raise CancelledError


def someone_is_watching() -> bool:
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return settings.progress and interactive and not _inside_other_scheduler.get()


def with_progress(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    """Yield the items, with a bar once they have taken long."""
    if total < 2 or not someone_is_watching():
        return iter(items)
    from tqdm import tqdm

    return iter(tqdm(items, f"discfdr: {label}", total, leave=False, unit="step", delay=SECONDS_BEFORE_BAR))


def split_by_size(sizes: Ints, batch_size: int) -> tuple[list[slice], list[int]]:
    """Cut a sequence into runs of about `batch_size`; return the runs and their sizes."""
    before = np.concatenate([[0], np.cumsum(sizes)])
    runs, start = [], 0
    while start < len(sizes):
        stop = max(start + 1, int(np.searchsorted(before, before[start] + batch_size, side="right")) - 1)
        runs.append(slice(start, stop))
        start = stop
    return runs, [int(before[run.stop] - before[run.start]) for run in runs]


def map_in_order(
    work: Callable[[Item], Result], tasks: Sequence[Item], sizes: Sequence[int], label: str
) -> Iterator[Result]:
    """Run tasks on threads and yield their results in order, so that sums do not depend on the threads."""
    if len(tasks) <= 1 or settings.n_threads == 1 or _inside_other_scheduler.get():
        results: Iterator[Result] = map(work, tasks)
    else:
        results = _map_on_threads(work, tasks, sizes)
    return with_progress(results, len(tasks), label)


def map_rows(work: Callable[[slice], None], n_rows: int, rows_per_task: int, label: str) -> None:
    """Call `work` on runs of rows that cover them all."""
    step = max(rows_per_task, 1)
    tasks = [slice(start, start + step) for start in range(0, n_rows, step)]
    for _ in map_in_order(work, tasks, [step] * len(tasks), label):
        pass


def _map_on_threads(work: Callable[[Item], Result], tasks: Sequence[Item], sizes: Sequence[int]) -> Iterator[Result]:
    pending: deque[tuple[Future[Result], int]] = deque()
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(settings.n_threads, "discfdr", setattr, (_worker, "abandoned", abandoned))
    try:
        for task, size in zip(tasks, sizes, strict=True):
            while pending and (
                len(pending) > 2 * settings.n_threads or size + sum(s for _, s in pending) > _MOST_IN_FLIGHT
            ):
                yield pending.popleft()[0].result()
            pending.append((pool.submit(work, task), size))
        while pending:
            yield pending.popleft()[0].result()
    finally:
        abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)
