"""Labels that a person reads as one, and the order in which a person reads labels."""

import re
import unicodedata
from collections import defaultdict

import numpy as np
import pandas as pd

from discfdr._errors import first_few, is_number, shown
from discfdr._warnings import DesignWarning, warn

# Spaces of all widths, the soft hyphen and the byte order mark.
INVISIBLE = r"[\s\u00ad\u200b-\u200f\u2060\ufeff]"
_MOST_LABELS_NAMED = 5


def distinct_labels(column: pd.Series, where: str) -> list[object]:
    try:
        return list(column.dropna().unique())
    except TypeError:
        example = next(value for value in column if not pd.api.types.is_hashable(value))
        place = f"{where}[{shown(column.name)}]"
        raise TypeError(
            f"{place} holds a {type(example).__name__}, {shown(example)}, where one label or number is needed. Give "
            f"each row one value. To take each as a label: {place} = {place}.map(str)"
        ) from None


def _as_read(label: object) -> str:
    text = str(int(label)) if is_number(label) and label % 1 == 0 else str(label)
    return re.sub(INVISIBLE, "", unicodedata.normalize("NFKC", text)).casefold()


def _typed(label: object) -> str:
    """With escapes, since two forms of one letter look the same."""
    return ascii(label.item() if isinstance(label, np.generic) else label)


def check_spelling(column: pd.Series, where: str) -> None:
    """The labels are never merged: "Aa" and "aa" may be two genotypes."""
    spellings = defaultdict(list)
    for label in distinct_labels(column, where):
        spellings[_as_read(label)].append(label)
    alike = [labels for labels in spellings.values() if len(labels) > 1]
    if not alike:
        return
    n_rows, corrections = column.value_counts().to_dict(), []
    for labels in alike:
        # Text, so that the column stays one of labels.
        best = max(labels, key=lambda label: (isinstance(label, str), str(label) == str(label).strip(), n_rows[label]))
        corrections += [f"{_typed(label)}: {_typed(best)}" for label in labels if label is not best]
    place = f"{where}[{shown(column.name)}]"
    examples = first_few([" and ".join(map(_typed, labels)) for labels in alike], _MOST_LABELS_NAMED)
    warn(
        f"{place} has labels that differ only by spaces, letter case, Unicode form or type: {examples}. They are "
        "taken as different labels. If they do differ, give them clearer names. If not, run: "
        f"{place} = {place}.astype(object).replace({{{', '.join(corrections)}}})",
        DesignWarning,
    )


def reading_order(label: object) -> list[str | float]:
    """A key for sorting that ignores letter case and accents, and puts "day2" before "day10"."""
    pieces = re.split(r"((?:^-)?\d+(?:[.,]\d+)?)", unicodedata.normalize("NFKD", _as_read(label)))
    return [float(piece.replace(",", ".")) if position % 2 else piece for position, piece in enumerate(pieces)]
