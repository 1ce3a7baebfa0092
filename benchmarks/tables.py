"""The data of the benchmarks. A Fisher table has the columns a, b, not_a and not_b."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import discfdr  # noqa: F401


def shared(name):
    return Path(os.environ["DISCFDR_SHARED"], "data", name)


def impc():
    columns = ["mutant_atypical", "control_atypical", "mutant_typical", "control_typical"]
    table = pd.read_csv(shared("impc.csv.gz"))[[f"female_{name}" for name in columns]]
    return table.set_axis(["a", "b", "not_a", "not_b"], axis=1)


def airway_replicates():
    """The table, its treated columns and its control columns."""
    table = pd.read_csv(shared("airway.csv.gz"), index_col="gene")
    return table, list(table.columns[1::2]), list(table.columns[::2])


def airway():
    table, treated, control = airway_replicates()
    a, b = table[treated].sum(axis=1), table[control].sum(axis=1)
    return pd.DataFrame({"a": a, "b": b, "not_a": a.sum() - a, "not_b": b.sum() - b})


def methylation(n_sites, seed=0):
    """Simulated: overdispersed coverage of mean 30, U-shaped methylation levels, and 5% changed sites."""
    rng = np.random.default_rng(seed)
    coverage = rng.negative_binomial(4.5, 4.5 / 34.5, (2, n_sites))
    level = rng.beta(0.5, 0.5, n_sites)
    other = np.where(rng.random(n_sites) < 0.05, rng.beta(0.5, 0.5, n_sites), level)
    a, b = rng.binomial(coverage[0], level), rng.binomial(coverage[1], other)
    return pd.DataFrame({"a": a, "b": b, "not_a": coverage[0] - a, "not_b": coverage[1] - b})


def proteins():
    """Simulated: 1,176 features in 3 blocks of 5 treatments, with about 70% zeros; and the groups and blocks."""
    rng = np.random.default_rng(0)
    values = rng.poisson(30, (1176, 15)) * (rng.random((1176, 15)) < rng.beta(0.6, 1.4, (1176, 1)))
    names = np.array([f"block{b}_treatment{t}" for b in range(3) for t in range(5)]).reshape(3, 5)
    return (
        pd.DataFrame(values, columns=names.ravel()),
        dict(enumerate(names.T.tolist())),
        dict(enumerate(names.tolist())),
    )


def more_cells(times):
    """pbmc3k several times over. Each copy loses its own tenth of the reads, so that no two cells are the same."""
    import anndata

    rng, cells = np.random.default_rng(0), anndata.read_h5ad(shared("pbmc3k.h5ad"))
    cells = anndata.concat([cells] * times, index_unique="-")
    cells.X.data = rng.binomial(cells.X.data.astype(int), 0.9).astype("float32")
    cells.X.eliminate_zeros()
    return cells


def fisher(table):
    return table.discfdr.fisher("a", "b", failures=("not_a", "not_b"))


def chain(table):
    return fisher(table).discfdr.pi0().discfdr.adjust()


def warm_up():
    """Load the compiled code, on data of its own."""
    chain(pd.DataFrame({"a": [3000, 1], "b": [0, 2], "not_a": [0, 5], "not_b": [3000, 5]})).discfdr.compare()
