"""Which column of a count table names the features, which columns are samples, and which rows are summaries."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from discfdr._errors import listed, shown
from discfdr._io import vocabulary as words
from discfdr._io.table import TextTable
from discfdr._io.vocabulary import is_a, looks_numeric
from discfdr._types import Mask
from discfdr._warnings import FileWarning, warn

_EXTRA_ATTRIBUTES = re.compile(r'--extraAttributes["=\s]+([^"\s]+)')
_SPOILT_NUMBER = re.compile(r"[-+<>~#]?\d|#[A-Z]")  # "12 reads", "<5", "#REF!"


def _texts(table: TextTable) -> dict[int, pd.Series]:
    """The columns that pandas did not read as numbers."""
    columns = [j for j, dtype in enumerate(table.cells.dtypes) if dtype.kind not in "iuf"]
    return dict(zip(columns, table.text(columns), strict=True))


def _is_words(text: pd.Series) -> bool:
    """One number makes a column of counts, so that a fault in it is reported and the sample does not vanish."""
    cells = [cell for cell in text.cat.categories.tolist() if cell not in words.MISSING]
    return not any(map(looks_numeric, cells)) and not all(map(_SPOILT_NUMBER.match, cells))


def find_feature_column(table: TextTable) -> int:
    """The first, unless it is empty or holds numbers that are no identifiers."""
    names, (first,) = table.header.names, table.text([0])
    if names is not None and not names[0] and (first == "").all():
        return next(j for j in range(1, len(names)) if table.cells[j].notna().any())
    if names is None or not all(map(looks_numeric, first.cat.categories)) or is_a(words.FEATURE, names[0]):
        return 0
    others = [j for j, text in _texts(table).items() if j and not all(map(looks_numeric, text.cat.categories))]
    if not names[0]:
        # Row numbers, as R and pandas write them by default, before the real names.
        counted = [str(row) for row in range(len(first) + 1)]
        is_numbering = first.tolist() in (counted[:-1], counted[1:])
        return 1 if is_a(words.FEATURE, names[1]) or (is_numbering and 1 in others) else 0
    named = [j for j in range(1, len(names)) if is_a(words.FEATURE, names[j])]
    if len(named) == 1:
        return named[0]
    if find_coordinates(table, 0):
        return 0
    warn(
        f"{table.source.path}: the first column, {shown(names[0])}, holds numbers and was taken for the feature names. "
        "If that is right, call it 'feature'; if it is a sample, put a column of names before it.",
        FileWarning,
    )
    return 0


def find_coordinates(table: TextTable, feature_column: int) -> list[int]:
    """The columns of the start and the end, if the rows are regions that have no name but their chromosome."""
    names = table.header.names or [""]
    found = [j for j, name in enumerate(names) if is_a(words.COORDINATE, name)]
    return found[:2] if len(found) > 1 and is_a(words.CHROMOSOME, names[feature_column]) else []


def find_summary_rows(table: TextTable, features: pd.Index) -> Mask:
    """Counting tools start theirs with an underscore, or like STAR with "N_". Other names come with a warning."""
    marked = np.asarray(features.str.startswith("_"))
    closing = np.logical_and.accumulate(marked[::-1])[::-1]
    summary = closing | np.asarray(features.str.startswith("__")) | features.isin(words.STAR_ROWS)
    if features.isin(["no_feature"]).any():
        summary |= features.isin(words.OLD_HTSEQ_ROWS)
    likely = marked | np.array([words.SUMMARY_ROW.fullmatch(name.lower()) is not None for name in features], bool)
    if features.isin(words.STAR_ROWS).any():
        likely |= np.asarray(features.str.match("N_[a-z]"))
    warn_of_summaries(table, features, likely & ~summary)
    return summary | likely


def warn_of_summaries(table: TextTable, features: pd.Index, marked: Mask) -> None:
    if marked.any():
        warn(
            f"{table.at(int(marked.argmax()))}: the row {listed(features[marked])} was left out as a total or summary. "
            "If it is a feature, read the file with pandas.",
            FileWarning,
        )


def warn_of_columns(table: TextTable, columns: list[int], reason: str) -> None:
    names = table.header.names
    warn(
        f"{table.source.path}: left out {listed(names[j] if names else j + 1 for j in columns)}, which by {reason} are "
        "not counts. List the samples with columns= to confirm or change this.",
        FileWarning,
    )


def find_samples(table: TextTable, feature_column: int, features: pd.Index) -> list[int]:
    names = table.header.names or [""] * table.header.width
    texts = _texts(table)
    annotation = {feature_column, *(j for j, text in texts.items() if _is_words(text))}
    # HTSeq leaves its attribute columns empty in the summary rows.
    summary = np.asarray(features.str.startswith("__"))
    if summary.any():
        annotation.update(np.flatnonzero(table.cells[summary].isna().all()).tolist())
    # featureCounts lists its attribute columns in the comment line.
    extra = _EXTRA_ATTRIBUTES.search("".join(table.header.above))
    attributes = extra[1].split(",") if extra else []
    located = any(is_a(words.CHROMOSOME, name) for name in names)
    for j, name in enumerate(names):
        is_padding = not name and (j == 0 or table.cells[j].isna().all())
        if (
            is_padding
            or name in attributes
            or is_a(words.ANNOTATION, name)
            or (located and is_a(words.COORDINATE, name))
        ):
            annotation.add(j)

    samples = [j for j in range(len(names)) if j not in annotation]
    if doubtful := [j for j in samples if words.is_doubtful(names[j])]:
        samples = [j for j in samples if j not in doubtful]
        warn_of_columns(table, doubtful, "name")
    if not samples:
        raise ValueError(
            f"{table.source.path} has no column of counts. List them with columns=, from: {listed(names)}."
        )
    if between := [names[j] for j in range(samples[0], samples[-1]) if j in annotation and names[j]]:
        warn(
            f"{table.source.path}: {shown(names[samples[0]])} was read as a sample, though it stands before the "
            f"annotation {shown(between[0])}. List the samples with columns= to confirm or change this.",
            FileWarning,
        )
    return samples


def find_named(table: TextTable, wanted: Sequence[str], feature_column: int) -> list[int]:
    if table.header.names is None:
        raise ValueError(f"{table.source.path} has no header. Leave out columns=.")
    positions: dict[str, list[int]] = {}
    for j, name in enumerate(table.header.names):
        if j != feature_column:
            positions.setdefault(name, []).append(j)
    for name in wanted:
        if name not in positions:
            raise ValueError(f"{table.source.path} has no column {shown(name)}. Choose from: {listed(positions)}.")
    return [j for name in dict.fromkeys(wanted) for j in positions[name]]
