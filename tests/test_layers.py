"""The layers point one way, and a new test needs one file and one row."""

import ast
import re
import sys
import types
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest

import discfdr
from discfdr._anndata.options import TESTS
from discfdr._methods.table import METHODS

PACKAGE = Path(discfdr.__file__).parent
CONTRIBUTING = (Path(__file__).parents[1] / "docs" / "contributing.md").read_text(encoding="utf-8")
LAYERS = ["_nulls", "_fdr", "_design", "_models", "_methods", "_frame", "_features", "_accessor", "_dask", "_anndata"]


def sources(*layers):
    paths = (path for path in PACKAGE.rglob("*.py") if path.relative_to(PACKAGE).parts[0].removesuffix(".py") in layers)
    return {path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text(encoding="utf-8")) for path in paths}


def nodes(kind, *layers):
    return [(name, x) for name, tree in sources(*layers).items() for x in ast.walk(tree) if isinstance(x, kind)]


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_above_it(layer):
    below = {*LAYERS[LAYERS.index(layer) + 1 :], "tl", "get", "pl", "io", "_plots", "_io"}
    imported = {(name, node.module) for name, node in nodes(ast.ImportFrom, layer) if "discfdr." in node.module}
    assert imported
    assert not [(name, module) for name, module in imported if module.split(".")[1] in below]


def test_the_page_lists_the_layers_in_their_order():
    assert re.findall(r"(?m)^\| `(_\w+)`", CONTRIBUTING) == LAYERS


def test_no_code_branches_on_the_name_of_a_test():
    """Only scanpy's ``method=`` is translated by name."""
    compared = {
        name
        for name, node in nodes(ast.Compare, "_design", "_frame", "_anndata", "tl", "get")
        if any(isinstance(x, ast.Constant) and x.value in METHODS for x in ast.walk(node))
    }
    assert compared == {"_anndata/options.py"}


def test_no_two_classes_share_a_name():
    names = pd.Series([node.name.lstrip("_") for _, node in nodes(ast.ClassDef, *LAYERS, "_io", "_plots", "_jit")])
    assert names[names.duplicated()].tolist() == []


@pytest.mark.filterwarnings("ignore::discfdr.SmallDesignWarning")
def test_the_example_of_a_new_test_runs_in_every_tool(monkeypatch):
    file, row = re.search(r"(?s)```py\n(.*?)```.*?```py\n(.*?)```", CONTRIBUTING).groups()
    module = types.ModuleType("discfdr._methods.median")
    exec(file, vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    ((name, method),) = eval(f"{{{row}}}", vars(sys.modules["discfdr._methods.table"])).items()
    for table in (METHODS, TESTS):
        monkeypatch.setitem(table, name, method)

    counts = np.random.default_rng(0).poisson(50, (8, 60))
    counts[:2, 0] = 500
    obs = pd.DataFrame({"drug": list("yynnnnnn"), "sample": list("abcdefgh"), "type": "T"}).rename(index=str)
    adata = anndata.AnnData(counts, obs)
    discfdr.tl.compare_groups(adata, "drug", "y", test=name)
    discfdr.tl.compare_conditions(adata, "drug", "y", "n", sample_key="sample", by="type", test=name)
    by_type = discfdr.get.results(adata, "discfdr_conditions").set_index("names")
    # Both treated samples are above the median: C(4, 2) / C(8, 2) for that side alone, and as much for the other.
    assert [adata.var["pvalue"]["0"], by_type["pvalue"]["0"]] == pytest.approx([2 * 6 / 28] * 2)
