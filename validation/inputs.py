"""What the studies need from outside Python: the folder of public data, and the peers in R."""

import importlib.util
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from formulaic import model_matrix

# Each R package's name on Debian. limma's robust fit calls statmod, but does not install it.
_R_PACKAGES = {"edgeR": "r-bioc-edger", "DSS": "r-bioc-dss", "IHW": "r-bioc-ihw", "statmod": "r-cran-statmod"}


def shared(name: str) -> Path:
    return Path(os.environ["DISCFDR_SHARED"], name)


def r_version(package: str) -> str | None:
    if shutil.which("Rscript") is None:
        return None
    command = ["Rscript", "-e", f'cat(format(packageVersion("{package}")))']
    answer = subprocess.run(command, capture_output=True, text=True)
    return answer.stdout if answer.returncode == 0 else None


def missing(needs: set[str]) -> list[str]:
    """A remedy for each of "data", "scanpy", "pydeseq2" and the R packages that is needed and absent."""
    remedies = []
    folder = os.environ.get("DISCFDR_SHARED")
    if "data" in needs and not (folder and all(Path(folder, part).is_dir() for part in ("data", "reference"))):
        remedies.append(f"Set DISCFDR_SHARED to the folder that holds data/ and reference/. It is now {folder!r}.")
    for package in sorted(needs & set(_R_PACKAGES)):
        if r_version(package) is None:
            remedies.append(f"Put Rscript, with {package}, on the PATH. On Debian: apt install {_R_PACKAGES[package]}")
    if "scanpy" in needs and importlib.util.find_spec("scanpy") is None:
        remedies.append('Install scanpy: pip install ".[tutorials]"')
    if "pydeseq2" in needs and importlib.util.find_spec("pydeseq2") is None:
        remedies.append("Install PyDESeq2: pip install pydeseq2")
    return remedies


def real_counts(name: str) -> np.ndarray:
    return pd.read_csv(shared(f"data/{name}.csv.gz"), index_col=0).select_dtypes("number").to_numpy()


def labelled(table: pd.DataFrame, a: list[str], b: list[str], blocks: dict | None = None) -> pd.DataFrame:
    """The columns under the names that `run_peer` takes."""
    block_of = {label: k for k, labels in enumerate((blocks or {}).values()) for label in labels}
    names = [f"{'a' if label in a else 'b'}.{block_of.get(label, 0)}.{i}" for i, label in enumerate(a + b)]
    return table[a + b].set_axis(names, axis=1)


def design_matrix(samples: pd.DataFrame, formula: str, term: str) -> pd.DataFrame:
    """As `run_peer` takes it, for a test of all the columns of `term`."""
    matrix = model_matrix(formula, samples)
    (tested,) = (columns for own, columns in matrix.model_spec.term_indices.items() if str(own) == term)
    names = [f"{'tested' if i in tested else 'other'}.{i}" for i in range(matrix.shape[1])]
    return pd.DataFrame(matrix.to_numpy(float), columns=names)


def run_peer(
    peer: str, tables: list[pd.DataFrame], designs: list[pd.DataFrame] | None = None
) -> tuple[list[pd.Series], list[float]]:
    """The p-values and seconds of a peer that peers.R names. One start of R serves all tables.

    Either the tables are `labelled`, or each has a `design_matrix`.
    """
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{i}.csv") for i in range(len(tables))]
        for table, path in zip(tables, paths, strict=True):
            table.to_csv(path, index=False)
        for design, path in zip(designs or [], paths, strict=designs is not None):
            design.to_csv(f"{path}.design", index=False)
        printed = subprocess.check_output(["Rscript", Path(__file__).with_name("peers.R"), peer, *paths], text=True)
        return [pd.read_csv(f"{path}.out")["pvalue"] for path in paths], list(map(float, printed.split()))
