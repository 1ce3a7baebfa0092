"""The comparisons that the authors of the public tables made. Nothing is planted, and the true changes are unknown."""

from collections.abc import Iterator

import anndata
import numpy as np
import pandas as pd

import discfdr
from validation import inputs
from validation.designs import Design, Experiment

# The file, and its columns of samples, conditions, pairs and cell types.
_STUDIES_OF_CELLS = {
    "Kang": ("kang_2donors", "sample", "condition", "donor", "cell_type"),
    "pig": ("pig_airway", "pig", "genotype", None, "cell_type"),
    "glioblastoma": ("glioblastoma_5patients", "sample", "condition", "patient", None),
}


def _comparison(counts: pd.DataFrame, condition: object, block: object = None) -> Experiment:
    samples = pd.DataFrame({"condition": np.asarray(condition, str)}, counts.columns)
    if block is not None:
        samples["block"] = [f"block {label}" for label in block]
    design = Design.additive(samples, (samples["condition"] == samples["condition"].max()).to_numpy())
    return Experiment(counts.reset_index(drop=True), design, np.zeros(len(counts), bool))


def _table(file: str, **options: object) -> pd.DataFrame:
    return pd.read_csv(inputs.shared(f"data/{file}"), index_col=0, **options)


def _bulk() -> Iterator[tuple[str, Experiment]]:
    for name in ("airway", "arabidopsis"):
        counts = _table(f"{name}.csv.gz")
        yield name, _comparison(counts, counts.columns.str[:-1], counts.columns.str[-1])
    counts = _table("pasilla_gene_counts.tsv", sep="\t")
    yield "pasilla", _comparison(counts, counts.columns.str[:-1])
    counts = _table("hap1_guides.csv.gz").drop(columns="known")
    yield "hap1_guides", _comparison(counts, counts.columns.str.contains("T18"))

    counts, samples = _table("fission_counts.csv.gz"), _table("fission_samples.csv")
    yield "fission, strains", _comparison(counts[samples.index], samples["strain"], samples["minute"])
    for minute in samples["minute"].unique()[1:]:
        own = samples[samples["minute"].isin([0, minute])]
        yield f"fission, minute {minute}", _comparison(counts[own.index], own["minute"], own["strain"])


def _cell_types() -> Iterator[tuple[str, Experiment]]:
    for name, (file, sample, condition, pair, cell_type) in _STUDIES_OF_CELLS.items():
        adata = anndata.read_h5ad(inputs.shared(f"data/{file}.h5ad"))
        types = adata.obs[cell_type] if cell_type else pd.Series("all cells", adata.obs_names)
        for own in types.unique():
            cells = adata[types == own]
            counts = discfdr.get.counts(cells, sample)
            samples = cells.obs.groupby(sample, observed=True).first().loc[counts.columns]
            yield f"{name}, {own}", _comparison(counts, samples[condition], samples[pair] if pair else None)


def each() -> Iterator[tuple[str, Experiment]]:
    yield from _bulk()
    yield from _cell_types()
