"""Experiments in which a test can go wrong without showing it: a false baseline, or samples that are not alike."""

from functools import cache

import anndata
import numpy as np
import pandas as pd
from scipy import sparse

from validation import designs, inputs
from validation.designs import Design, Experiment, Layout, two_sides

ROWS, CELLS = 5000, (10, 200)
T_CELLS = ["Naive CD4 T", "Memory CD4 T"]
YEAST_SHARE_OF_READS = 1 / 50
FOUR_AGAINST_FOUR = two_sides(4, 4)


@cache
def _t_cells() -> sparse.csr_matrix:
    """Those of `pbmc3k`, with every gene that has a read in them."""
    cells = anndata.read_h5ad(inputs.shared("data/pbmc3k.h5ad"))
    counts = sparse.csr_matrix(cells.X[cells.obs["cell_type"].isin(T_CELLS).to_numpy()]).astype(np.int64)
    return counts[:, counts.getnnz(axis=0) > 0]


def sums_of_t_cells(rng: np.random.Generator, cells: tuple[int, int] = CELLS, rows: int | None = ROWS) -> np.ndarray:
    """Random genes by eight samples, whose numbers of cells span this range. No cell is in two samples."""
    counts, n_cells = _t_cells(), rng.permutation(np.geomspace(*cells, 8).round().astype(int))
    samples = np.split(rng.permutation(counts.shape[0]), np.cumsum(n_cells))[:-1]
    sums = np.column_stack([np.ravel(counts[own].sum(axis=0)) for own in samples])
    return rng.permutation(sums)[:rows]


def shallow_yeast(rng: np.random.Generator) -> np.ndarray:
    counts = rng.permutation(inputs.real_counts("yeast"), axis=1)[:, :8]
    return rng.binomial(rng.permutation(counts)[:ROWS], YEAST_SHARE_OF_READS)


def with_batches(_: np.random.Generator) -> Design:
    treated = np.arange(8) < 4
    samples = designs.sheet(treated=np.where(treated, "yes", "no"), block=np.tile(["first", "second"], 4))
    return Design.additive(samples, treated)


def with_trait(rng: np.random.Generator) -> Design:
    """A whole change takes its range."""
    values = rng.permutation(np.linspace(0, 1, 8))
    return Design.additive(designs.sheet(trait=values), values)


def best_expressed(counts: np.ndarray, share: float) -> np.ndarray:
    totals = counts.sum(axis=1)
    return totals > np.quantile(totals, 1 - share)


def changed_by(
    fold: float, changed: np.ndarray, counts: np.ndarray, rng: np.random.Generator, layout: Layout = FOUR_AGAINST_FOUR
) -> Experiment:
    """Real counts get their changes, and the effects of their batches, by losing reads."""
    design = layout(rng)
    logs = np.outer(changed * np.log(fold), design.exposure)
    if "block" in design.samples:
        is_moved = rng.random(len(counts)) < designs.SHARE_MOVED
        logs += np.outer(
            is_moved * rng.normal(0, designs.SLOPE_SPREAD, len(counts)), design.samples["block"] == "first"
        )
    return Experiment.of(rng.binomial(counts, np.exp(logs - logs.max(axis=1, keepdims=True))), design, changed)


GUIDES, FIT_GUIDES, FITNESS, GUIDE_READS, GUIDE_DISPERSION = 3000, 30, 100, 300, 0.02


def bottleneck(cells_per_guide: float, rng: np.random.Generator) -> Experiment:
    """Three cultures, each grown from few cells, against three samples of the library."""
    is_fit, in_library = np.arange(GUIDES) < FIT_GUIDES, rng.lognormal(0, 0.5, (GUIDES, 1))
    expected = cells_per_guide * in_library / in_library.mean() * np.where(is_fit, FITNESS, 1)[:, None]
    cells = np.hstack([rng.poisson(expected, (GUIDES, 3)), np.tile(in_library, 3)])
    levels = rng.gamma(1 / GUIDE_DISPERSION, GUIDE_DISPERSION * GUIDE_READS * cells / cells.mean(axis=0))
    return Experiment.of(rng.poisson(levels), two_sides(3, 3)(rng), is_fit)


DONOR_DISPERSION = 0.02


def depleted_type(n_cells: tuple[int, int], rng: np.random.Generator) -> Experiment:
    """Simulated sums of so many cells on each side. Cells vary, so a sum of few is both shallow and noisy."""
    cells = np.repeat(n_cells, 4)
    of_donors = DONOR_DISPERSION * rng.lognormal(0, designs.DISPERSION_SPREAD, (designs.ROWS, 1))
    phi = of_donors + designs.CELL_DISPERSION / cells
    return designs.simulated(FOUR_AGAINST_FOUR, rng, reads=designs.READS_PER_CELL * cells, dispersions=phi)


def far_value(value: float, rng: np.random.Generator) -> Experiment:
    """Thirty tumours in which nothing changes. A number is between 0 and 2 in all but one."""
    values = np.append(rng.uniform(0, 2, 29), value)
    design = Design.additive(designs.sheet(number=values), values)
    return designs.planted("tumours", lambda _: design, rng, fold=1)


def noisy_third_level(scatter: float, rng: np.random.Generator) -> Experiment:
    """Three against three quiet samples, beside six that are not compared. A twofold change is in 6% of the rows."""
    level, changed = np.repeat(["A", "B", "C"], [3, 3, 6]), np.arange(designs.ROWS) < 0.06 * designs.ROWS
    logs = rng.normal(5, 1, (designs.ROWS, 1)) + rng.normal(0, np.where(level == "C", scatter, 0.1), (designs.ROWS, 12))
    samples = designs.sheet(in_b=np.where(level == "B", "yes", "no"), in_c=np.where(level == "C", "yes", "no"))
    counts = rng.poisson(np.exp(logs) * np.where(np.outer(changed, level == "B"), 2, 1))
    return Experiment.of(counts, Design.additive(samples, level == "B"), changed)


def as_summed_cells(experiment: Experiment) -> anndata.AnnData:
    """With one cell type, for `compare_conditions`."""
    obs = experiment.design.samples.assign(sample=experiment.counts.columns, type="T")
    return anndata.AnnData(experiment.counts.T.to_numpy(), obs, pd.DataFrame(index=experiment.counts.index.astype(str)))
