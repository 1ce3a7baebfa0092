"""Beyond memory: every result equals the one in memory, bit for bit."""

import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import anndata
import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scipy import sparse

from discfdr import get, tl

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*zarr", "ignore::discfdr.DepthWarning", "ignore:The size factors come from only"
)


@pytest.fixture
def table(counts):
    """With missing counts, a missing family, repeated rows, and nulls wide enough for shortened walks."""
    wide = counts[:6].assign(a=[5000, 5100, 5900, 10_000, 0, 7000], n_a=20_000, n_b=20_000)
    table = pd.concat([counts, wide.assign(b=10_000 - wide["a"]), counts[::3]], ignore_index=True)
    table.loc[[3, 50], "a"], table.loc[[7, 8, 90], "batch"] = np.nan, None
    return table


def partitioned(table, cuts):
    pieces = [table.iloc[start:stop] for start, stop in zip([0, *cuts], [*cuts, len(table)], strict=True)]
    return dd.from_delayed([dask.delayed(piece) for piece in pieces], meta=table.iloc[:0])


def assert_same(lazy, expected):
    def plain(frame):
        """dask has its own type for texts."""
        texts = {c: frame[c].astype(object).fillna("") for c in frame if c.endswith(("support", "batch"))}
        return frame.assign(**texts).set_axis(frame.index.tolist())

    result = lazy.compute()
    pd.testing.assert_frame_equal(plain(result), plain(expected), check_exact=True)
    assert list(lazy.columns) == list(result.columns)
    assert [dtype.kind for dtype in lazy.dtypes] == [dtype.kind for dtype in result.dtypes]


def chain(table, **options):
    return table.discfdr.fisher("a", "b", totals=("n_a", "n_b")).discfdr.pi0(**options).discfdr.adjust(**options)


@pytest.mark.parametrize("cuts", [[], [0, 1, 3, 4, 4, 121, 123], list(range(7, 160, 9))])
@pytest.mark.parametrize("options", [{}, {"by": "batch", "untestable": "drop"}])
def test_any_partitioning_gives_pandas_result(table, cuts, options):
    lazy, expected = chain(partitioned(table, cuts), **options), chain(table, **options)
    assert_same(lazy, expected)
    summary = expected.discfdr.summary().reset_index(drop=True)
    pd.testing.assert_frame_equal(lazy.discfdr.summary(by=options.get("by")).reset_index(drop=True), summary)


@pytest.mark.parametrize(
    "steps",
    [
        lambda t: t.discfdr.fisher("a", "b", alternative="less", prefix="x_").discfdr.adjust("hsd", prefix="x_"),
        lambda t: t.discfdr.binomial("a", n="n_a", p=0.2).discfdr.adjust("ahsu", suffix="_1").discfdr.adjust("dbl"),
        lambda t: t.discfdr.poisson("a", "b").discfdr.pi0("bancroft").discfdr.adjust("bh", midp=True, tarone=True),
        lambda t: t.discfdr.poisson("a", rate=3).discfdr.adjust("holm", alpha=0.1),
        lambda t: chain(t).query("n_a > 10").discfdr.pi0("storey", rescale="randomized").discfdr.adjust("dbh"),
        lambda t: chain(t).discfdr.binomial("a", "b"),
        lambda t: chain(t).discfdr.adjust("dstorey", by="batch", suffix="_1").discfdr.adjust("dhochberg"),
        lambda t: chain(t).discfdr.adjust("dpb", gamma=0.2, suffix="_1").discfdr.adjust("dsidak"),
    ],
)
def test_every_test_and_kind_of_method(table, steps):
    assert_same(steps(dd.from_pandas(table, npartitions=5)), steps(table))


def test_reports_and_families_by_index(table):
    table = table.dropna(subset="batch").set_index("batch").sort_index()
    lazy, expected = chain(dd.from_pandas(table, npartitions=2), by="batch"), chain(table, by="batch")
    assert_same(lazy, expected)
    for report in (lambda t: t.discfdr.compare(by="batch"), lambda t: t.discfdr.fdr_at([0.01, 0.1], by="batch")):
        pd.testing.assert_frame_equal(report(lazy).reset_index(drop=True), report(expected).reset_index(drop=True))


def test_a_key_whose_type_differs_between_partitions(table):
    table, keys = (
        table.assign(part=np.arange(len(table)) // 20),
        pd.DataFrame({"part": [0, 1, 2, 8], "k": [1, 2, 1, 2]}),
    )
    lazy = dd.from_pandas(table, npartitions=6).map_partitions(pd.merge, keys, on="part", how="left")
    result = chain(lazy, by="k").compute()
    assert np.array_equal(result["padj"], chain(table.merge(keys, how="left"), by="k")["padj"], equal_nan=True)


def test_the_chain_goes_on_from_parquet(table, tmp_path):
    dd.from_pandas(table, npartitions=3).discfdr.fisher("a", "b", totals=("n_a", "n_b")).to_parquet(tmp_path)
    assert_same(dd.read_parquet(tmp_path).discfdr.pi0().discfdr.adjust(), chain(table))


def test_tests_are_lazy_and_errors_name_the_row(table):
    table.loc[100, "a"] = -1
    lazy = dd.from_pandas(table, npartitions=2).discfdr.fisher("a", "b", totals=("n_a", "n_b"))
    with pytest.raises(ValueError, match=r"Partition 1: Column 'a', row 100: -1\.0 is negative"):
        lazy.compute()
    with pytest.raises(ValueError, match="There is no column 'c'"):
        lazy.discfdr.binomial("a", "c")
    with pytest.raises(ValueError, match="alpha must be"):
        lazy.discfdr.adjust(alpha=2)
    with pytest.raises(ValueError, match="'sarp' gives equal rows different results"):
        lazy.discfdr.adjust("sarp")
    with pytest.raises(AttributeError, match=r"but not 'negbinom'\. Call compute"):
        lazy.discfdr.negbinom("a", "b")


def test_faults_found_in_the_reduced_table(table):
    tested = chain(table, by="batch")
    with pytest.raises(ValueError, match="'pi0' varies"):
        dd.from_pandas(tested.sort_values("pi0", ignore_index=True), npartitions=3).discfdr.adjust()
    tested.loc[100, "pvalue"] = 0.123
    with pytest.raises(ValueError, match=r"Partition 1: Column 'pvalue', row 100: .* not a point"):
        dd.from_pandas(tested, npartitions=2).discfdr.pi0()


def test_a_table_that_changes_between_the_passes_is_refused(table):
    source = {"table": table}
    with dask.config.set(scheduler="sync"):
        lazy = chain(dd.from_map(lambda _: source["table"], [0], meta=table.iloc[:0]))
        source["table"] = table.assign(n_a=table["n_a"] + 100)
        with pytest.raises(ValueError, match="has changed since"):
            lazy.compute()


@pytest.mark.parametrize("imports", ["discfdr, dask.dataframe as dd", "dask.dataframe as dd, discfdr"])
def test_either_order_of_imports(imports):
    code = f"import {imports}; print(type(dd.from_dict({{'a': [1]}}, 1).discfdr).__name__)"
    assert subprocess.check_output([sys.executable, "-W", "error", "-c", code], text=True).strip() == "DaskAccessor"


@pytest.fixture
def cells():
    rng = np.random.default_rng(0)
    obs = pd.DataFrame({"type": rng.choice(list("xyz"), 600), "donor": rng.integers(0, 4, 600)}).rename(index=str)
    means = rng.gamma(0.5, 1, 40) * np.where(obs[["type"]].to_numpy() == "x", rng.choice([1, 4], 40), 1)
    return anndata.AnnData(rng.poisson(means).astype("float32"), obs)


def rankings(adata):
    frames = []
    ranks = {"test": "wilcoxon", "exact": False, "match_depth": True}
    pairs = {"test": "negbinom", "sample_key": "donor", "strata": "donor"}
    for options in ({}, {"match_depth": True}, {"test": "poisson"}, pairs, ranks):
        tl.rank_genes_groups(adata, "type", **options)
        frames.append(get.results(adata).astype({"support": str}))
    return pd.concat(frames)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("storage", ["backed", "backed view", "dask", "lazy h5ad", "lazy zarr"])
def test_matrices_on_disk_and_on_dask(cells, kind, storage, tmp_path, monkeypatch):
    monkeypatch.setattr("discfdr._anndata.matrix.chunks._VALUES_PER_CHUNK", 3000)
    stored, path = anndata.AnnData(kind(cells.X), cells.obs.copy()), tmp_path / "cells.h5ad"
    stored.write_h5ad(path)
    if storage == "dask":
        stored.X = da.from_array(cells.X, chunks=(170, 15)).map_blocks(kind, meta=kind(cells.X[:0, :0]))
    elif storage == "lazy zarr":
        stored.write_zarr(tmp_path / "cells.zarr")
        stored = anndata.experimental.read_lazy(tmp_path / "cells.zarr")
    else:
        stored = anndata.experimental.read_lazy(path) if "lazy" in storage else anndata.read_h5ad(path, backed="r")
    if storage == "backed view":
        cells, stored = cells[10:], stored[10:]
        pd.testing.assert_frame_equal(get.counts(stored, "type"), get.counts(cells, "type"))
        with pytest.raises(ValueError, match="view of a backed"):
            tl.rank_genes_groups(stored, "type")
        copies = [get.results(tl.rank_genes_groups(adata, "type", copy=True)) for adata in (stored, cells)]
        pd.testing.assert_frame_equal(*copies)
        return
    pd.testing.assert_frame_equal(rankings(stored), rankings(cells), check_exact=True)
    for adata in (stored, cells):
        tl.compare_groups(adata, "type", "x")
    assert np.array_equal(stored.var["padj"], cells.var["padj"])


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_a_backed_matrix_is_never_read_whole(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("discfdr._anndata.matrix.chunks._VALUES_PER_CHUNK", 40_000)
    values = np.ones((4000, 1000), "float32")
    anndata.AnnData(kind(values), {"odd": np.arange(4000) % 2}).write_h5ad(tmp_path / "cells.h5ad")
    backed = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    tracemalloc.start()
    sums = get.counts(backed, "odd")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (sums == 2000).all(axis=None)
    assert peak < values.nbytes / 5


def test_a_bad_value_in_a_dask_chunk_is_named(cells):
    cells.X[200, 33] = -1
    cells.X = da.from_array(cells.X, chunks=(70, 15))
    with pytest.raises(ValueError, match="cell '200', gene '33': -1 is negative"):
        tl.rank_genes_groups(cells, "type")


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.mark.parametrize("loses_a_worker", [False, True])
@pytest.mark.slow
def test_on_a_cluster(client, table, cells, loses_a_worker, tmp_path):
    def passing(piece, trap):
        """The first worker to find the trap dies, with all that it holds."""
        try:
            Path(trap).unlink()
        except FileNotFoundError:
            return piece
        os._exit(1)

    def trapped(step):
        """One partition or chunk in the middle passes the trap."""
        if loses_a_worker:
            trap.touch()
        result = step()
        assert not trap.exists()
        client.wait_for_workers(2)
        return result

    trap, before = tmp_path / "trap", set(client.run(os.getpid).values())
    expected, lazy_cells = chain(table), cells.copy()
    with dask.config.set(scheduler=client), client.as_current():
        pieces = [dask.delayed(table.iloc[start : start + 20]) for start in range(0, len(table), 20)]
        pieces[5] = dask.delayed(passing)(pieces[5], str(trap))
        lazy = trapped(lambda: chain(dd.from_delayed(pieces, meta=table.iloc[:0])))
        trapped(lambda: assert_same(lazy, expected))

        chunks = [dask.delayed(cells.X[start : start + 100]) for start in range(0, 600, 100)]
        chunks[3] = dask.delayed(passing)(chunks[3], str(trap))
        lazy_cells.X = da.concatenate([da.from_delayed(chunk, (100, 40), "float32") for chunk in chunks])
        pd.testing.assert_frame_equal(trapped(lambda: rankings(lazy_cells)), rankings(cells), check_exact=True)
    assert (set(client.run(os.getpid).values()) != before) == loses_a_worker


def test_progress_bar_on_a_cluster(client, table, monkeypatch, capsys):
    monkeypatch.setattr("discfdr._dask.running.someone_is_watching", lambda: True)
    monkeypatch.setattr("discfdr._dask.running.SECONDS_BEFORE_BAR", 1e-6)
    with dask.config.set(scheduler=client), client.as_current():
        assert_same(chain(dd.from_pandas(table, npartitions=3)), chain(table))
    assert "Completed" in capsys.readouterr().out


def test_the_note_of_a_test_survives_partitions_of_unequal_size(table):
    tested = partitioned(table, [5]).discfdr.fisher("a", "b", totals=("n_a", "n_b"))
    assert tested.compute().attrs == {"discfdr": {"": {"test": ["log2fc"]}}}
