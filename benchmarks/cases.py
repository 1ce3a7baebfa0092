"""The cases. Each runs in a process of its own, with the compiled code loaded."""

import _thread
import os
import signal
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import discfdr
from benchmarks import cells, conditions, first_calls, regression, replicates, tables
from benchmarks.measure import extra_megabytes, peaks, report, seconds
from benchmarks.tables import chain, fisher

OTHER_RATES = ("dbonferroni", "dsidak", "dholm", "dhochberg", "dlr", "dgr")


def _beside_exact_tests(name, table, test_target, chain_target, memory_target=None):
    from exact_tests import fisher_exact

    memory = extra_megabytes(lambda: chain(table))
    rows = table[["a", "not_a", "b", "not_b"]].to_numpy().reshape(-1, 2, 2).tolist()
    np.testing.assert_allclose(fisher(table)["pvalue"], [fisher_exact(row) for row in rows], 1e-9, 1e-300)
    peer, test, whole = seconds(
        lambda: [fisher_exact(row) for row in rows], lambda: fisher(table), lambda: chain(table), rounds=9
    )
    report(f"{name}: test", test, "s", peer=peer, target=test_target)
    report(f"{name}: chain", whole, "s", peer=peer, target=chain_target)
    report(f"{name}: memory of the chain", memory, "MB", target=memory_target)


def impc():
    _beside_exact_tests("impc", tables.impc(), 1, 2.5)


def airway():
    _beside_exact_tests("airway", tables.airway(), 3, 8, 300)


def methylation():
    _beside_exact_tests("10⁶ sites", tables.methylation(10**6), 2, 2)


def procedures():
    for name in ("impc", "airway"):
        tested = fisher(getattr(tables, name)())
        for method in ("hsd", "ahsd", "ahsu", "dbr", "dbl", "dstorey", *OTHER_RATES):
            report(f"{name}: `{method}`", *seconds(partial(tested.discfdr.adjust, method), rounds=2), "s", target=3)
    tested = pd.read_csv(tables.shared("lister.csv")).discfdr.fisher("col0", "met13")
    report("lister: `dpb`", *seconds(partial(tested.discfdr.adjust, "dpb"), rounds=3), "s", target=1)


def weights():
    for name in ("impc", "airway"):
        adjust = fisher(getattr(tables, name)()).discfdr.adjust
        weighted, peer = seconds(partial(adjust, "wstorey"), partial(adjust, "dstorey"), rounds=3)
        report(f"{name}: `wstorey` against `dstorey`", weighted, "s", peer=peer, target=1.5)


def pi0_check():
    def unchecked(table):
        with mock.patch("discfdr._fdr.checks.excess", return_value=None):
            chain(table)

    for name, table in (("impc", tables.impc()), ("airway", tables.airway()), ("10⁶ sites", tables.methylation(10**6))):
        checked, peer = seconds(partial(chain, table), partial(unchecked, table), rounds=15)
        report(f"{name}: chain, against itself without the check of π₀", checked, "s", peer=peer, target=1.1)


def _chain_of_sites(n_sites):
    tables.warm_up()
    work = partial(chain, tables.methylation(n_sites))
    return extra_megabytes(work), *seconds(work, rounds=5)


def scaling():
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        small, large = pool.map(_chain_of_sites, [10**6, 10**7])
    report("10⁷ sites against 10⁶: chain", large[1], "s", peer=small[1], target=12)
    report("10⁷ sites against 10⁶: memory", large[0], "MB", peer=small[0], target=12)


def billions():
    for counts in ([5829225, 5692693, 5760959, 5760959], [1, 78, 1406551982, 2642326796]):
        table = pd.DataFrame([counts], columns=["a", "not_a", "b", "not_b"])
        report(f"One table of {sum(counts):,} counts: chain", *seconds(partial(chain, table)), "s", target=1)


def interrupt():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores the signal
    table, waits = tables.methylation(10**7), []

    def press():
        waits.append(-time.perf_counter())
        _thread.interrupt_main()

    for share in np.linspace(0.05, 0.75, 8) * seconds(lambda: chain(table), rounds=1)[0]:
        threading.Timer(share, press).start()
        with suppress(KeyboardInterrupt):
            while True:
                chain(table)
        waits[-1] += time.perf_counter()
    report("Ctrl-C during the chain on 10⁷ sites: the longest of 8 waits", max(waits), "s")


def cluster():
    import dask.dataframe as dd
    from distributed import Client

    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "2GB", "dashboard_address": "127.0.0.1:0"}
    with tempfile.TemporaryDirectory() as folder, Client(host="127.0.0.1", **options) as client:
        source, target = Path(folder, "counts"), Path(folder, "results")
        dd.from_map(partial(tables.methylation, 10**6), range(50)).to_parquet(source)
        client.run(tables.warm_up)
        with peaks(os.getpid(), *client.run(os.getpid).values(), interval=0.02) as highest:
            (taken,) = seconds(lambda: chain(dd.read_parquet(source)).to_parquet(target), rounds=1)
        padj = pd.read_parquet(target / "part.49.parquet")["padj"].to_numpy()
        table = pd.concat([pd.read_parquet(source / f"part.{i}.parquet") for i in range(50)], ignore_index=True)
        client.close()
        started = time.perf_counter()
        np.testing.assert_array_equal(padj, chain(table)["padj"][-(10**6) :])
    report("5 × 10⁷ sites on dask, Parquet to Parquet", taken, "s", peer=time.perf_counter() - started)
    report("5 × 10⁷ sites on dask: the larger worker, in all", max(highest[1:]), "MB", target=2000)
    report("5 × 10⁷ sites on dask: client and scheduler, in all", highest[0], "MB")


CASES = {
    case.__name__: case
    for case in (
        *(impc, airway, methylation, procedures, weights, pi0_check, scaling, billions),
        *(replicates.negbinom, replicates.betabinom, replicates.permutation, regression.regression),
        regression.contrasts,
        *(cells.pbmc3k, cells.many_cells, cells.matched_cells, cells.heavy_ties, cells.rank_sums, cells.pathways),
        cells.atlas,
        *(conditions.whole_study, first_calls.first_calls, first_calls.start, interrupt, cluster),
    )
}


def run(name):
    discfdr.settings.progress = False
    tables.warm_up()
    CASES[name]()
