"""GMT files: on each line a set's name, a description and its genes, separated by tabs."""

import pandas as pd

from discfdr._errors import shown, warn
from discfdr._io.source import Source


def read_sets(source: Source) -> pd.DataFrame:
    sets: dict[str, dict[str, None]] = {}
    for number, line in enumerate(source.text.decode().split("\n"), 1):
        name, *fields = (_unquoted(field.strip()) for field in line.split("\t"))
        genes = dict.fromkeys(filter(None, fields[1:]))
        if genes and not name:
            raise ValueError(f"{source.at(number)} has genes but no name for their set. Give it one.")
        if genes and sets.setdefault(name, genes).keys() != genes.keys():
            warn(f"{source.at(number)}: the set {shown(name)} occurs again with other genes, and the two are joined.")
            sets[name] |= genes
    if not sets:
        raise ValueError(
            f"{source.path} has no gene set. Each line needs a name, a description and the genes, separated by tabs."
        )
    pairs = [(name, gene) for name, genes in sets.items() for gene in genes]
    return pd.DataFrame(pairs, columns=["source", "target"])


def _unquoted(field: str) -> str:
    """Spreadsheets quote a name that holds a comma."""
    return field[1:-1].replace('""', '"').strip() if len(field) > 1 and field[0] == field[-1] == '"' else field
