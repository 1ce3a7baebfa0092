"""The main job on a bare install. `make package` runs it in fresh environments, outside the checkout."""

import sys
from importlib.resources import files

import anndata
import numpy as np

import discfdr

assert discfdr.__file__.startswith(sys.prefix)
assert files("discfdr").joinpath("py.typed").is_file()

failures = ("treated_none", "control_none")
tested = discfdr.datasets.studies().discfdr.fisher(
    "treated_events", "control_events", failures=failures, alternative="less"
)
assert tested.discfdr.pi0().discfdr.adjust()["reject"].sum() == 7
assert tested.discfdr.adjust("by")["reject"].sum() == 2

cells = anndata.AnnData(np.array([[3, 1]] * 8 + [[0, 2]] * 8), obs={"type": ["T"] * 8 + ["B"] * 8})
discfdr.tl.rank_genes_groups(cells, "type")
cells.write_h5ad("cells.h5ad")
assert discfdr.get.results(anndata.read_h5ad("cells.h5ad"))["reject"].sum() == 2

discfdr.simulate.responses(10)[["a", "b"]].to_csv("counts.csv", index_label="gene")
assert discfdr.io.read_counts("counts.csv").shape == (10, 2)

for extra, call in {"plot": lambda: discfdr.pl.volcano(tested), "datasets": discfdr.datasets.hiv}.items():
    try:
        call()
    except ImportError as error:
        remedy = str(error)
    else:
        remedy = ""
    assert f'pip install ".[{extra}]"' in remedy
print("The installed package works.")
