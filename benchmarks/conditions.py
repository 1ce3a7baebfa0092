"""The case of a whole single-cell study."""

import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import anndata
import numpy as np
import pandas as pd
from scipy import sparse

import discfdr
from benchmarks.measure import extra_megabytes, report, seconds

N_TYPES, N_SAMPLES, N_GENES = 20, 16, 10_000


def simulated(n_cells):
    """About 1,000 genes a cell. Samples differ in every gene, and the drug doubles a twentieth of them."""
    rng = np.random.default_rng(0)
    means = rng.lognormal(-3, 1.5, N_GENES) * rng.gamma(10, 0.1, (N_SAMPLES, N_GENES))
    means[: N_SAMPLES // 2, : N_GENES // 20] *= 2
    each = n_cells // N_SAMPLES
    parts = []
    for of_sample in means:
        genes = np.repeat(np.arange(N_GENES, dtype=np.int32), rng.poisson(of_sample * each))
        cells = rng.integers(each, size=len(genes), dtype=np.int32)
        parts.append(sparse.csr_matrix((np.ones(len(genes), np.float32), (cells, genes)), (each, N_GENES)))
    sample = np.repeat(np.arange(N_SAMPLES), each)
    obs = {"sample": sample, "drug": sample < N_SAMPLES // 2, "type": rng.integers(N_TYPES, size=len(sample))}
    return anndata.AnnData(sparse.vstack(parts, "csr"), pd.DataFrame(obs).astype(str).rename(index=str))


def _ours(cells):
    discfdr.tl.compare_conditions(cells, "drug", "True", "False", sample_key="sample", by="type")


def _pydeseq2_on_one_type(cells):
    from joblib.externals.loky import get_reusable_executor
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    warnings.simplefilter("ignore")
    own = cells[cells.obs["type"] == "0"]
    counts, drug = discfdr.get.counts(own, "sample").T, own.obs.groupby("sample", observed=True)[["drug"]].first()
    started, options = time.perf_counter(), {"quiet": True, "n_cpus": discfdr.settings.n_threads}
    model = DeseqDataSet(counts=counts, metadata=drug.loc[counts.index], design="~drug", **options)
    model.deseq2()
    DeseqStats(model, ["drug", "True", "False"], **options).summary()
    taken = time.perf_counter() - started
    get_reusable_executor().shutdown()  # its idle workers would keep this process alive for minutes
    return taken


def _time_and_memory(n_cells):
    _ours(simulated(4000)[:, :300].copy())
    work, memory = partial(_ours, simulated(n_cells)), []
    return *seconds(lambda: memory.append(extra_megabytes(work)), rounds=1), *memory


def whole_study():
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        (small, _), (large, memory) = pool.map(_time_and_memory, [20_000, 200_000])
    peer = N_TYPES * _pydeseq2_on_one_type(simulated(200_000))
    report("200,000 cells of 20 types: `compare_conditions`", large, "s", peer=peer, target=0.2)
    report("200,000 cells of 20 types: memory", memory, "MB", target=1500)
    report("200,000 cells against 20,000", large, "s", peer=small, target=12)
