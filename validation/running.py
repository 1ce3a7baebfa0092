"""Running studies, side by side and from a cache."""

import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import pandas as pd

import discfdr

Run = Callable[[float], pd.DataFrame]


def use_one_thread() -> None:
    """The families are too small to gain from threads, and each step would show its own bar."""
    discfdr.settings.n_threads, discfdr.settings.progress = 1, False


def _results(name: str, run: Run, fraction: float, cache: Path | None) -> pd.DataFrame:
    path = cache and cache / f"{name}-{fraction:g}.pickle"
    if path and path.exists():
        return pd.read_pickle(path)
    start = time.perf_counter()
    results = run(fraction)
    print(f"{name}: {time.perf_counter() - start:.0f} s", file=sys.stderr)
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        results.to_pickle(path)
    return results


def results(runs: dict[str, Run], fraction: float, cache: Path | None, n_jobs: int) -> Iterator[pd.DataFrame]:
    """In the order of the studies."""
    work = partial(_results, fraction=fraction, cache=cache)
    if n_jobs <= 1 or len(runs) == 1:
        yield from map(work, runs, runs.values())
    else:
        with ProcessPoolExecutor(n_jobs, get_context("spawn"), use_one_thread) as pool:
            yield from pool.map(work, runs, runs.values())
