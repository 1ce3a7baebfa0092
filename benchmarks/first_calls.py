"""The cases of a new process, with and without compiled code to load."""

import os
import subprocess
import sys
import tempfile

import numpy as np

from benchmarks import tables
from benchmarks.measure import report, seconds

_CELLS = "import scanpy as sc; adata = sc.datasets.pbmc68k_reduced()"
_MARKERS = "rank_genes_groups(adata, 'bulk_labels', use_raw=True, {})"
_CHAIN = ".discfdr.pi0().discfdr.adjust()"
_ROUNDS = 3


def _python(code, **environment):
    options = {"env": {**os.environ, **environment}, "stderr": subprocess.DEVNULL}
    return subprocess.check_output([sys.executable, "-c", code], **options)


def _call(setup, call, cache):
    code = f"import time; {setup}; started = time.perf_counter(); {call}; print(time.perf_counter() - started)"
    return float(_python(code, NUMBA_CACHE_DIR=cache))


def _first_and_later(setup, call):
    with tempfile.TemporaryDirectory() as cache:
        return _call(setup, call, cache), _call(setup, call, cache)


def first_calls():
    """The README's examples."""
    calls = [
        (_CELLS, "sc.tl." + _MARKERS.format("method='wilcoxon'")),
        (f"{_CELLS}; import discfdr", "discfdr.tl.markers(adata, 'bulk_labels', use_raw=True)"),
    ]
    theirs, ours = np.min([[_first_and_later(*call) for call in calls] for _ in range(_ROUNDS)], axis=0).tolist()
    report("Markers of 700 cells: the first call ever", ours[0], "s", peer=theirs[0], target=1.5)
    report("Markers of 700 cells: the first call of a later process", ours[1], "s", peer=theirs[1])

    def read(name):
        return f"import anndata, discfdr, pandas as pd; data = {name.format(tables.shared(''))}"

    pairs = "blocks=dict(enumerate(data.columns.to_numpy().reshape(4, 2).tolist()))"
    examples = {
        "pig_airway, `compare_conditions`": (
            read("anndata.read_h5ad('{}/pig_airway.h5ad')"),
            "discfdr.tl.compare_conditions(data, 'genotype', 'CFTRKO', 'WT', sample_key='pig', by='cell_type')",
        ),
        "airway, paired `negbinom`": (
            read("pd.read_csv('{}/airway.csv.gz', index_col='gene')"),
            f"data.discfdr.negbinom(data.columns[1::2], data.columns[::2], {pairs}){_CHAIN}",
        ),
        "HIV, `fisher`": (
            read("pd.read_csv('{}/hiv.csv')"),
            f"data.discfdr.fisher('type_c', 'type_b', totals=(73, 73)){_CHAIN}",
        ),
    }
    for name, example in examples.items():
        first, later = _first_and_later(*example)
        report(f"{name}: the first call ever", first, "s")
        report(f"{name}: the first call of a later process", later, "s")


def start():
    clock = "import time, pandas; t = time.perf_counter(); import discfdr; print(time.perf_counter() - t)"
    report("`import discfdr`, after pandas", min(float(_python(clock)) for _ in range(5)), "s", target=0.1)
    hiv = f"import discfdr, pandas; pandas.read_csv({str(tables.shared('hiv.csv'))!r})"
    hiv += f".discfdr.fisher('type_c', 'type_b', totals=(73, 73)){_CHAIN}"
    _python(hiv)
    report("HIV chain: a later process, start to exit", *seconds(lambda: _python(hiv), rounds=3), "s", target=2)
