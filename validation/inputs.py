"""What the studies need from outside Python: the folder of public data, and edgeR."""

import importlib.util
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pandas as pd


def shared(name: str) -> Path:
    return Path(os.environ["DISCFDR_SHARED"], name)


def edger_version() -> str | None:
    if shutil.which("Rscript") is None:
        return None
    answer = subprocess.run(["Rscript", "-e", 'cat(format(packageVersion("edgeR")))'], capture_output=True, text=True)
    return answer.stdout if answer.returncode == 0 else None


def missing(needs: set[str]) -> list[str]:
    """A remedy for each of "data", "edgeR" and "scanpy" that is needed and absent."""
    remedies = []
    folder = os.environ.get("DISCFDR_SHARED")
    if "data" in needs and not (folder and all(Path(folder, part).is_dir() for part in ("data", "reference"))):
        remedies.append(f"Set DISCFDR_SHARED to the folder that holds data/ and reference/. It is now {folder!r}.")
    if "edgeR" in needs and edger_version() is None:
        remedies.append("Put Rscript, with edgeR, on the PATH. On Debian: apt install r-bioc-edger")
    if "scanpy" in needs and importlib.util.find_spec("scanpy") is None:
        remedies.append('Install scanpy: pip install ".[tutorials]"')
    return remedies


def edger_pvalues(tables: list[pd.DataFrame], n_first_group: int) -> list[pd.Series]:
    """One start of R serves all tables."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{i}.csv") for i in range(len(tables))]
        for table, path in zip(tables, paths, strict=True):
            table.to_csv(path, index=False)
        script = Path(__file__).with_name("edger.R")
        subprocess.run(["Rscript", script, str(n_first_group), *paths], check=True, stdout=subprocess.DEVNULL)
        return [pd.read_csv(f"{path}.edger")["pvalue"] for path in paths]
