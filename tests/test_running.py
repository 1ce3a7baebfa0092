"""Threads, progress, interruption, start-up and limits. Their seconds are in the benchmarks."""

import _thread
import io
import os
import signal
import subprocess
import sys
import threading
import time

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import discfdr
from discfdr._nulls import syntax
from discfdr._nulls.counts import walk
from discfdr._settings import _default_threads


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr("discfdr._nulls.collection.BATCH_SIZE", 16)


def chain(counts):
    return counts.discfdr.fisher("a", "b", totals=("n_a", "n_b")).discfdr.pi0().discfdr.adjust()


def test_threads_change_no_digit(counts, small_batches, monkeypatch):
    results = []
    for n_threads in (1, 2, 7):
        monkeypatch.setattr(discfdr.settings, "n_threads", n_threads)
        results.append(chain(counts).discfdr.adjust("ahsd", suffix="_2"))
    for result in results[1:]:
        pd.testing.assert_frame_equal(result, results[0], check_exact=True)


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater", "central", "blaker", "absdist"])
def test_wide_nulls_give_each_row_what_it_gets_alone(alternative):
    """Their walks stop early, at a depth that depends on the other rows."""
    a = [0, 1000, 1780, 1850, 2300, 2990, 3000, 3100, 3900, 4200, 4500, 6000]
    table = pd.DataFrame({"a": a, "n": 6000})
    tested = table.discfdr.binomial("a", n="n", alternative=alternative)
    alone = [table[i : i + 1].discfdr.binomial("a", n="n", alternative=alternative) for i in range(len(a))]
    pd.testing.assert_frame_equal(pd.concat(alone), tested, check_exact=True)
    lower, upper = stats.binom.cdf(a, 6000, 0.5), stats.binom.sf(np.array(a) - 1, 6000, 0.5)
    wanted = {"less": lower, "greater": upper}.get(alternative, np.minimum(2 * np.minimum(lower, upper), 1))
    np.testing.assert_allclose(tested["pvalue"], wanted, rtol=1e-10, atol=1e-310)
    assert (tested["min_pvalue"] == 0).all()
    # With one support for all rows, Q(p) is m·p.
    np.testing.assert_allclose(
        tested.discfdr.adjust("dbh")["padj"], stats.false_discovery_control(wanted), 1e-9, 1e-308
    )


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "progress", "wait", "shown"),
    [
        (Terminal, True, 0, True),
        (Terminal, False, 0, False),
        (io.StringIO, True, 0, False),
        (Terminal, True, 1e9, False),
    ],
)
@pytest.mark.parametrize("on_dask", [False, True])
def test_progress_bar(counts, small_batches, monkeypatch, stream, progress, wait, shown, on_dask):
    chain(counts)  # the notice of a first compilation goes to the same stream
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr("discfdr._parallel.SECONDS_BEFORE_BAR", wait)
    monkeypatch.setattr("discfdr._dask.running.SECONDS_BEFORE_BAR", wait)
    monkeypatch.setattr(discfdr.settings, "progress", progress)
    monkeypatch.setattr(sys, "stderr", stream())
    chain(dd.from_pandas(counts, npartitions=2) if on_dask else counts)
    assert ("discfdr: reading" if on_dask else "discfdr: testing") in sys.stderr.getvalue() or not shown
    assert bool(sys.stderr.getvalue()) == shown


@pytest.fixture
def ctrl_c():
    """A shell's background job ignores the signal."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize("n_threads", [1, 2])
def test_ctrl_c_drops_the_remaining_work(counts, small_batches, monkeypatch, n_threads):
    calls, run, before = [], walk.run, counts.copy()

    def counted(*arguments):
        calls.append(None)
        run(*arguments)

    def interrupting(*arguments):
        if once.acquire(blocking=False):
            _thread.interrupt_main()
        counted(*arguments)

    monkeypatch.setattr(discfdr.settings, "n_threads", n_threads)
    monkeypatch.setattr(walk, "run", counted)
    counts.discfdr.fisher("a", "b", totals=("n_a", "n_b"))
    n_batches, once = len(calls), threading.Lock()
    monkeypatch.setattr(walk, "run", interrupting)
    with pytest.raises(KeyboardInterrupt):
        chain(counts)
    for thread in threading.enumerate():
        if thread.name.startswith("discfdr"):
            thread.join()
    assert len(calls) - n_batches <= 2 * n_threads + 2 < n_batches
    pd.testing.assert_frame_equal(counts, before)


@pytest.mark.parametrize(("name", "value"), [("n_threads", 0), ("n_threads", 1.5), ("progress", "no")])
def test_bad_settings(name, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        setattr(discfdr.settings, name, value)


def test_importing_loads_nothing_slow():
    slow = {"numba", "anndata", "statsmodels", "matplotlib", "scipy", "dask", "tqdm"}
    code = f"import sys, discfdr; print(sorted({slow} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize("table", [[5829225, 5692693, 5760959, 5760959], [1, 78, 1406551982, 2642326796]])
def test_huge_counts_go_through_the_chain(table):
    frame = pd.DataFrame([table], columns=["a", "not_a", "b", "not_b"])
    result = frame.discfdr.fisher("a", "b", failures=("not_a", "not_b")).discfdr.pi0().discfdr.adjust()
    assert result["padj"][0] == pytest.approx(result["pvalue"][0], rel=1e-12)
    assert result["reject"][0]


@pytest.mark.parametrize(
    ("count", "call"),
    [
        (2**63 - 1, lambda t: t.discfdr.binomial("a", "b")),
        (10**14, lambda t: t.discfdr.binomial("a", "b")),
        (10**14, lambda t: t.discfdr.fisher("a", "b", totals=(4e14, 4e14))),
        (10**14, lambda t: t.discfdr.poisson("a", rate="b")),
        (10**8, lambda t: t.discfdr.cmh(["a"], ["b"], totals=(1e9, 1e9))),
        (10**8, lambda t: t.discfdr.negbinom("a", "b", dispersion=0.1)),
        (10**7, lambda t: t.discfdr.negbinom("a", "b", dispersion=2.0)),
    ],
)
@pytest.mark.filterwarnings("ignore:The size factors come from only")
def test_counts_past_the_limits_are_refused(count, call):
    with pytest.raises(ValueError, match=r"row 'huge': .* past"):
        call(pd.DataFrame({"a": [1, count], "b": [1, count]}, index=["small", "huge"]))


@pytest.mark.parametrize(
    ("omp", "numba", "wanted"), [("", "", 8), ("3,1", "", 3), ("16", "12", 12), ("x", "0", 8), ("99", "", 32)]
)
def test_threads_follow_the_limits_of_a_cluster_job(monkeypatch, omp, numba, wanted):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(32), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", omp)
    monkeypatch.setenv("NUMBA_NUM_THREADS", numba)
    assert _default_threads() == wanted


def test_a_long_task_stops_when_its_work_is_abandoned(monkeypatch):
    monkeypatch.setattr(discfdr.settings, "n_threads", 2)
    started, calls = threading.Barrier(2), []

    def statistic(a, b):
        if 7 in a or 7 in b:
            started.wait(60)
            raise KeyboardInterrupt
        if not calls:
            started.wait(60)
        calls.append(time.sleep(0.001))
        return a.sum()

    frame = pd.DataFrame([np.arange(16), np.arange(16) + 100]).add_prefix("s")
    with pytest.raises(KeyboardInterrupt):
        frame.discfdr.permutation({"a": frame.columns[:8], "b": frame.columns[8:]}, statistic=statistic)
    for thread in threading.enumerate():
        if thread.name.startswith("discfdr"):
            thread.join()
    assert 0 < len(calls) < 6000  # of 12,870


def test_long_batches_give_the_results_of_short_ones(monkeypatch):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": rng.integers(0, 3000, 300), "b": rng.integers(0, 3000, 300)})
    in_one = frame.discfdr.fisher("a", "b", totals=(1e6, 1e6))
    monkeypatch.setattr("discfdr._nulls.collection.BATCH_SIZE", 2000)
    pd.testing.assert_frame_equal(frame.discfdr.fisher("a", "b", totals=(1e6, 1e6)), in_one, check_exact=True)
    assert in_one["log10_pvalue"].min() < -400
    assert in_one["min_pvalue"].tolist() == [points[0] for points in in_one.discfdr.supports()]


@pytest.mark.parametrize("values", [[-0.0, 3, 1e15], [1, 1e16], [0.5, 2], [-4, 2.0**53]], ids=str)
def test_rows_of_numbers_are_written_as_single_ones_are(values):
    assert syntax.write_rows("f(%s)", [np.array(values, float)]) == [f"f({syntax.write_number(x)})" for x in values]
