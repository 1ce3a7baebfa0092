"""One file of counts, from any of the tools, as a frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from discfdr._errors import listed, shown, warn
from discfdr._io import roles
from discfdr._io import vocabulary as words
from discfdr._io.header import find_header, split
from discfdr._io.names import name_choices, warn_about_features
from discfdr._io.numbers import check_counts, read_numbers
from discfdr._io.source import Source
from discfdr._io.table import Table
from discfdr._io.vocabulary import is_a

STRANDS = ("unstranded", "forward", "reverse")  # in the order of STAR's columns


@dataclass(frozen=True)
class CountFile:
    path: Path
    counts: pd.DataFrame
    """Floats, with NaN where a count is missing."""
    names: list[list[str]]
    """The `name_choices` of each column."""
    is_star: bool


def read_count_file(
    source: Source, columns: Sequence[str] | None, strand: str | None, round: bool, decimal: str | None
) -> CountFile:
    table = Table(source, find_header(source))
    names = table.header.names or [""] * table.header.width
    feature_column = roles.find_feature_column(table)
    features = pd.Index(table.text([feature_column])[0].tolist(), name="feature")
    if names[0] == "Status" and features[0] == "Assigned":
        raise ValueError(f"{source.path} is featureCounts' summary. Give the file without '.summary' in its name.")

    has_star_rows = features.isin(words.STAR_ROWS).any()
    if table.header.names is None and not has_star_rows:
        _check_headerless(table, features)
    elif table.header.names is not None and features.isin(words.HTSEQ_ROWS).any():
        _check_htseq_header(table)
    estimates = [j for j, name in enumerate(names) if is_a(words.ESTIMATE, name)]
    is_estimate = len(estimates) == 1 and "tpm" in map(words.plain, names)  # RSEM, salmon
    is_star = table.header.names is None and has_star_rows
    if is_star or is_estimate or "Program:featureCounts" in "".join(table.header.above):
        source.warn_if_cut()

    is_feature = ~roles.find_summary_rows(table, features)
    if not is_feature.any():
        raise ValueError(f"{source.path} has summary rows only. Check that it is complete.")
    table.refuse(features == "", feature_column, "is no name for a feature. Name the row, or delete it")
    if columns is not None:
        samples = roles.find_named(table, columns, feature_column)
    elif is_estimate:
        samples = estimates
    else:
        samples = roles.find_samples(table, feature_column, features)

    values = np.array(read_numbers(table, samples, decimal, from_tool=is_estimate), float)
    if is_star:
        chosen = _choose_strand(table, values[:, is_feature], strand)
        samples, values = [samples[chosen]], values[[chosen]]
    elif columns is None:
        _refuse_strands_as_samples(table, samples, values[:, features == "N_unmapped"])
    values[:, ~is_feature] = 0
    _check_values(table, samples, values, round)

    rows = np.flatnonzero(is_feature)
    warn_about_features(features[rows], lambda row: table.at(rows[row]))
    counts = pd.DataFrame(np.rint(values[:, rows]).T, index=features[rows])
    return CountFile(source.path, counts, _name_samples(table, samples), is_star)


def _check_headerless(table: Table, features: pd.Index) -> None:
    if features.isin(words.HTSEQ_ROWS | {"no_feature"}).any():
        if not features.isin(["__alignment_not_unique", "alignment_not_unique"]).any():
            warn(f"{table.at(-1)}: HTSeq's last summary row is not there, so the file may be cut short. Check it.")
    elif table.header.width == 2:
        warn(
            f"{table.at(0)} was read as data, as there is no header. HTSeq's closing rows such as '__no_feature' "
            "are not there either, so the file may be cut short. If it is complete, add the header 'feature', 'count'."
        )
    else:
        raise ValueError(
            f"{table.at(0)} looks like data, and no line above it is a header for its {table.header.width} fields. "
            "Give each column a name. If samples are named by numbers, call the first column 'feature'."
        )


def _check_htseq_header(table: Table) -> None:
    """HTSeq writes no header by default, and a first row whose only count is spoilt looks like one."""
    above = table.header.above
    row = split(above[-1], table.header.separator)
    if len(row) <= 2 and row[0] and not is_a(words.FEATURE, row[0]):
        warn(
            f"{table.source.at(len(above))} was taken for the header: {shown(above[-1].rstrip())}. "
            "If it is one, call its first column 'feature'; if it is a row of data, correct it."
        )


def _choose_strand(table: Table, values: np.ndarray, strand: str | None) -> int:
    path = table.source.path
    if len(values) != len(STRANDS):
        raise ValueError(f"{path} has STAR's summary rows but not its three columns of counts. Add a header.")
    if strand is None:
        totals = ", ".join(f"{name} {total:,.0f}" for name, total in zip(STRANDS, np.nansum(values, 1), strict=True))
        raise ValueError(
            f"{path} is STAR output, with one column per kind of library. Choose yours with strand=, from "
            f"{listed(STRANDS)}. Reads in genes: {totals}. A stranded library has most of them on one side."
        )
    return STRANDS.index(strand)


def _refuse_strands_as_samples(table: Table, samples: list[int], unmapped: np.ndarray) -> None:
    """STAR's columns under a header differ from three merged samples in having the same unmapped reads."""
    if table.header.names and unmapped.shape == (len(STRANDS), 1) and np.ptp(unmapped) == 0:
        raise ValueError(
            f"{table.source.path}: {listed(table.header.names[j] for j in samples)} have the same 'N_unmapped', "
            "like STAR's three strands of one sample. Choose the strand, or confirm the samples, with columns=."
        )


def _check_values(table: Table, samples: list[int], values: np.ndarray, round: bool) -> None:
    remedy = "Pass round=True for estimated counts (salmon, RSEM). Normalised values cannot be tested"
    for column, counts in zip(samples, values, strict=True):
        check_counts(table, column, counts, None if round else remedy)
    missing = np.isnan(values)
    if missing.any():
        sample = int(missing.any(axis=1).argmax())
        problem = f"was read as missing, not as 0 ({missing.sum():,} such cell(s)). Use fillna(0) if 0 is meant"
        warn(table.describe(missing[sample], samples[sample], problem))


def _name_samples(table: Table, samples: list[int]) -> list[list[str]]:
    path, names = table.source.path, table.header.names
    if names is None:
        choices = name_choices("", path, is_only_sample=True)
        if len(samples) == 1:
            return [choices]
        return [[f"{choice}_{number}" for choice in choices] for number in range(1, len(samples) + 1)]
    for column in samples:
        if not names[column]:
            place = table.source.at(len(table.header.above))
            raise ValueError(f"{place}: column {column + 1} has no name in the header {shown(names)}. Give it one.")
    return [name_choices(names[column], path, len(samples) == 1) for column in samples]
