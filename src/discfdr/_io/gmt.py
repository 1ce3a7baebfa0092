"""GMT files: on each line a set's name, a description and its genes, separated by tabs."""

import re

import pandas as pd

from discfdr._errors import shown
from discfdr._io.source import InputFile
from discfdr._warnings import FileWarning, warn

_WEIGHTED = re.compile(r"(?P<gene>.+),\s*(?P<weight>[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)")


def read_sets(source: InputFile) -> pd.DataFrame:
    sets: dict[str, dict[str, None]] = {}
    for number, line in enumerate(source.text.decode().split("\n"), 1):
        name, *fields = (_unquoted(field.strip()) for field in line.split("\t"))
        genes = dict.fromkeys(_without_weights(list(filter(None, fields[1:])), source, number))
        if genes and not name:
            raise ValueError(f"{source.at(number)} has genes but no name for their set. Give it one.")
        if genes and sets.setdefault(name, genes).keys() != genes.keys():
            warn(
                f"{source.at(number)}: the set {shown(name)} occurs again with other genes, and the two are joined.",
                FileWarning,
            )
            sets[name] |= genes
    if not sets:
        raise ValueError(
            f"{source.path} has no gene set. Each line needs a name, a description and the genes, separated by tabs."
        )
    pairs = [(name, gene) for name, genes in sets.items() for gene in genes]
    return pd.DataFrame(pairs, columns=["source", "target"])


def _without_weights(genes: list[str], source: InputFile, number: int) -> list[str]:
    """Enrichr follows every gene of a set with a comma and its weight. Other commas belong to the names."""
    matches = [match for gene in genes if (match := _WEIGHTED.fullmatch(gene))]
    if len(matches) < len(genes):
        return genes
    if any(float(match["weight"]) <= 0 for match in matches):
        warn(
            f"{source.at(number)} has weights of 0 or less. Those genes are members like the others: delete them if "
            "not.",
            FileWarning,
        )
    return [match["gene"].strip() for match in matches]


def _unquoted(field: str) -> str:
    """Spreadsheets quote a name that holds a comma."""
    return field[1:-1].replace('""', '"').strip() if len(field) > 1 and field[0] == field[-1] == '"' else field
