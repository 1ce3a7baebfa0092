"""Clocks, memory gauges and the printed table."""

import threading
import time
from contextlib import contextmanager

import psutil


def seconds(*works, rounds=5):
    """The best time of each piece of work. They take turns, so that a busy moment hits them alike."""
    best = [float("inf")] * len(works)
    for _ in range(rounds):
        for i, work in enumerate(works):
            started = time.perf_counter()
            work()
            best[i] = min(best[i], time.perf_counter() - started)
    return best


@contextmanager
def peaks(*pids, interval=0.002):
    """Yields a list that ends up with each process's highest resident memory in MB; by default, this one's."""
    processes, finished = [psutil.Process(pid) for pid in pids or [None]], threading.Event()
    highest = [process.memory_info().rss / 1e6 for process in processes]

    def watch():
        while not finished.wait(interval):
            highest[:] = [max(old, p.memory_info().rss / 1e6) for old, p in zip(highest, processes, strict=True)]

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield highest
    finally:
        finished.set()
        watcher.join()


def extra_megabytes(work):
    """Peak memory above the level before the work. Call it before any timing, which leaves freed memory to reuse."""
    with peaks() as highest:
        before = highest[0]
        work()
    return highest[0] - before


def report(case, value, unit, *, peer=None, target=None):
    """A row of the table. With a peer, the target is for the ratio."""

    def shown(number):
        return f"{number:,.0f} {unit}" if number >= 100 else f"{number:#.2g}".rstrip(".") + f" {unit}"

    judged = value if peer is None else value / peer
    cells = [case, shown(value), *(["", ""] if peer is None else [shown(peer), f"{judged:#.3g}×"])]
    goal = "" if target is None else f"≤ {target:,.4g}{f' {unit}' if peer is None else '×'}"
    print(f"| {' | '.join(cells)} | {goal}{' **missed**' * (target is not None and judged > target)} |", flush=True)
