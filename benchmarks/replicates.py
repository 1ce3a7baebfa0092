"""The cases of the tests on replicates."""

import shutil
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
from scipy import stats

import discfdr
from benchmarks import tables
from benchmarks.measure import extra_megabytes, report, seconds
from validation import inputs
from validation.studies import negbinom as genes
from validation.studies import proportions as sites


def _chain(test):
    return lambda: test().discfdr.pi0().discfdr.adjust()


def _seconds_in_r(peer, table):
    return min(inputs.run_peer(peer, [table] * 2)[1]) if shutil.which("Rscript") else None


def negbinom():
    for paired in (True, False):
        case, _ = genes.airway(paired)
        (taken,), peer = seconds(_chain(case.tested), rounds=3), _seconds_in_r("ql", inputs.labelled(*case))
        name = f"airway, 15,926 genes, `negbinom`, {'paired' if paired else 'unpaired'}: chain"
        report(name, taken, "s", peer=peer, target=peer and 1)


def _simulated_sites(n_sites):
    def chain(n):
        return _chain(partial(sites.run_test, sites.simulated(3, 30, 0, n), ["a0", "a1", "a2"], ["b0", "b1", "b2"]))

    chain(1000)()
    work, memory = chain(n_sites), []
    return *seconds(lambda: memory.append(extra_megabytes(work)), rounds=1), *memory


def betabinom():
    table, sides = pd.read_csv(tables.shared("leukaemia.csv.gz")), (sites.PATIENTS, sites.CONTROLS)
    (taken,), peer = (
        seconds(_chain(partial(sites.run_test, table, *sides))),
        _seconds_in_r("dss", sites.for_dss(table, *sides)),
    )
    report("leukaemia, `betabinom`: chain", taken, "s", peer=peer, target=peer and 1)
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        small, large = pool.map(_simulated_sites, [10**5, 10**6])
    report("10⁶ sites, 3 against 3, `betabinom`: chain", large[0], "s", target=112)
    report("10⁶ sites, 3 against 3, `betabinom`: memory", large[1], "MB", target=2000)
    report("10⁶ sites against 10⁵, `betabinom`: chain", large[0], "s", peer=small[0], target=12)


def _difference(a, b, axis):
    return a.mean(axis=axis) - b.mean(axis=axis)


def permutation():
    warnings.simplefilter("ignore")
    table, groups, blocks = tables.proteins()
    table[:1].discfdr.permutation({"a": groups[0], "b": groups[1]})

    def proteins():
        table.discfdr.permutation(groups, blocks=blocks).discfdr.pi0("bancroft").discfdr.adjust()

    # Once only, since later calls would reuse the arrangements.
    report("1,176 proteins in 3 × 5, `permutation`: chain", *seconds(proteins, rounds=1), "s", target=2)
    for n, target, n_for_peer in ((6, 4, 20_000), (10, 25, 400)):
        counts = discfdr.simulate.replicates(20_000, samples=n).iloc[:, : 2 * n]
        values, sides = counts / counts.sum() * 1e6, dict(enumerate(np.split(counts.columns.to_numpy(), 2)))
        _chain(partial(values[:50].discfdr.permutation, sides))()
        (taken,) = seconds(_chain(partial(values.discfdr.permutation, sides)), rounds=1)
        halves = np.hsplit(values[:n_for_peer].to_numpy(), 2)
        theirs = partial(stats.permutation_test, halves, _difference, axis=1, n_resamples=49_999, batch=200)
        peer = seconds(theirs, rounds=1)[0] * 20_000 / n_for_peer
        report(f"20,000 genes, {n} against {n}, `permutation`: chain", taken, "s", target=target)
        report("The same, beside scipy's p-values alone", taken, "s", peer=peer)
