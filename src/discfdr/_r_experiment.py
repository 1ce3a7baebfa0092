"""The counts and the sample sheet of a stored SummarizedExperiment whose assays are a reference class.

rdata parses such a file but cannot convert the class's methods, so the two parts are picked from the parsed tree.
"""

from pathlib import Path
from typing import Any

import pandas as pd

from discfdr._errors import import_extra


def read_experiment(path: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    rdata = import_extra("rdata", "datasets")
    (experiment,) = _entries(rdata.parser.parse_file(path).object).values()
    buckets = _slot(experiment, "assays", ".xData").value.hash_table.value
    fields = {name: value for bucket in buckets for name, value in _entries(bucket).items()}
    assays = rdata.conversion.convert(_slot(fields[".->data"], "listData"))
    counts = assays["counts"].to_pandas().rename(index=str, columns=str)
    sheet = rdata.conversion.convert(_slot(experiment, "colData", "listData"))
    return counts, pd.DataFrame({str(name): list(map(str, values)) for name, values in sheet.items()}, counts.columns)


def _slot(node: Any, *names: str) -> Any:
    for name in names:
        node = _entries(node.attributes)[name]
    return node


def _entries(pairlist: Any) -> dict[str, Any]:
    entries = {}
    while pairlist.info.type.name == "LIST":
        value, rest = pairlist.value
        entries[_resolved(pairlist.tag).value.value.decode()] = _resolved(value)
        pairlist = rest
    return entries


def _resolved(node: Any) -> Any:
    """R stores a repeated object as a reference to its first occurrence."""
    return node.referenced_object or node
