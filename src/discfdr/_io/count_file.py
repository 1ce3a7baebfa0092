"""One file of counts, from any of the tools, as a frame."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from discfdr._errors import listed, shown
from discfdr._io import derived, roles
from discfdr._io import vocabulary as words
from discfdr._io.header import find_header, split
from discfdr._io.names import name_choices, warn_about_features
from discfdr._io.numbers import check_counts, read_numbers
from discfdr._io.source import InputFile
from discfdr._io.table import TextTable
from discfdr._io.vocabulary import is_a
from discfdr._types import Mask
from discfdr._warnings import FileWarning, warn

STRANDS = ("unstranded", "forward", "reverse")  # in the order of STAR's columns
_QUOTED_PART = re.compile(r':"([^"]*)"$')


@dataclass(frozen=True)
class CountFile:
    path: Path
    counts: pd.DataFrame
    """Floats, with NaN where a count is missing."""
    names: list[list[str]]
    """The `name_choices` of each column."""
    is_star: bool


@dataclass(frozen=True, kw_only=True)
class Wishes:
    """The options of `discfdr.io.read_counts` that concern each file."""

    columns: Sequence[str] | None
    strand: str | None
    round: bool
    decimal: str | None


def read_count_file(source: InputFile, wishes: Wishes) -> CountFile:
    table = TextTable(source, find_header(source))
    names = table.header.names or [""] * table.header.width
    feature_column = roles.find_feature_column(table)
    features = _read_features(table, feature_column)
    estimates = [j for j, name in enumerate(names) if is_a(words.ESTIMATE, name)]
    is_estimate = len(estimates) == 1 and any(is_a(words.BESIDE_ESTIMATE, name) for name in names)
    has_star_rows = features.isin(words.STAR_ROWS).any()
    is_gdc = has_star_rows and set(words.GDC_STRANDS) <= set(names) and wishes.columns is None
    is_star = is_gdc or (has_star_rows and table.header.names is None)
    if is_star or is_estimate or "Program:featureCounts" in "".join(table.header.above):
        source.warn_if_cut()

    is_feature = ~roles.find_summary_rows(table, features)
    if not is_feature.any():
        raise ValueError(f"{source.path} has summary rows only. Check that it is complete.")
    table.refuse(features == "", feature_column, "is no name for a feature. Name the row, or delete it")
    if coordinates := roles.find_coordinates(table, feature_column):
        features = features.where(~is_feature, _name_regions(table, features, coordinates, is_feature))
    if wishes.columns is not None:
        samples = roles.find_named(table, wishes.columns, feature_column)
    elif is_estimate or is_gdc:
        samples = estimates if is_estimate else [names.index(name) for name in words.GDC_STRANDS]
    else:
        samples = roles.find_samples(table, feature_column, features)

    values = np.array(read_numbers(table, samples, wishes.decimal, from_tool=is_estimate), float)
    if not is_star and wishes.columns is None:
        is_star = _are_strands(table, samples, values[:, features == "N_unmapped"], wishes.strand)
    values[:, ~is_feature] = 0
    if is_star:
        chosen = _choose_strand(table, values, wishes.strand)
        samples, values = [samples[chosen]], values[[chosen]]
    elif not is_estimate:
        if wishes.columns is None:
            samples, values = _without_derived(table, samples, values)
        is_total = derived.is_sum_of_others(values.T)
        roles.warn_of_summaries(table, features, is_total)
        is_feature &= ~is_total
    _check_values(table, samples, values, wishes, is_estimate=is_estimate)

    rows = np.flatnonzero(is_feature)
    warn_about_features(features[rows], lambda row: table.at(rows[row]))
    counts = pd.DataFrame(np.rint(values[:, rows]).T, index=features[rows])
    choices = [name_choices("", source.path, is_only_sample=True)] if is_star else _name_samples(table, samples, wishes)
    return CountFile(source.path, counts, choices, is_star)


def _read_features(table: TextTable, column: int) -> pd.Index:
    # DEXSeq quotes the gene and the exon separately, which leaves the second pair of quotes in the field.
    names = [_QUOTED_PART.sub(r":\1", name) if '"' in name else name for name in table.text([column])[0].tolist()]
    features, header = pd.Index(names, name="feature"), table.header.names
    if header and header[0] == "Status" and features[0] == "Assigned":
        raise ValueError(
            f"{table.source.path} is featureCounts' summary. Give the file without '.summary' in its name."
        )
    if header is None and not features.isin(words.STAR_ROWS).any():
        _check_headerless(table, features)
    elif header is not None and features.isin(words.HTSEQ_ROWS).any():
        _check_htseq_header(table)
    return features


def _name_regions(table: TextTable, chromosomes: pd.Index, columns: list[int], is_feature: Mask) -> pd.Index:
    ends = read_numbers(table, columns)
    for column, values in zip(columns, ends, strict=True):
        table.refuse(is_feature & (values != np.rint(values)), column, "is no position. Correct the cell")
    return pd.Index([f"{name}:{start:.0f}-{end:.0f}" for name, start, end in zip(chromosomes, *ends, strict=True)])


def _without_derived(table: TextTable, samples: list[int], values: np.ndarray) -> tuple[list[int], np.ndarray]:
    marked = derived.is_rescaled(values) | derived.is_sum_of_others(values)
    if marked.all() or not marked.any():
        return samples, values
    roles.warn_of_columns(table, np.array(samples)[marked].tolist(), "their values")
    return np.array(samples)[~marked].tolist(), values[~marked]


def _check_headerless(table: TextTable, features: pd.Index) -> None:
    if features[-1].startswith("_") or features.isin(words.HTSEQ_ROWS | {"no_feature"}).any():
        if not features.str.lstrip("_").isin(["alignment_not_unique", "notaligned"]).any():
            warn(
                f"{table.at(-1)}: HTSeq's last summary row is not there, so the file may be cut short. Check it.",
                FileWarning,
            )
    elif table.header.width == 2:
        warn(
            f"{table.at(0)} was read as data, as there is no header. HTSeq's closing rows such as '__no_feature' "
            "are not there either, so the file may be cut short. If it is complete, add the header 'feature', 'count'.",
            FileWarning,
        )
    else:
        raise ValueError(
            f"{table.at(0)} looks like data, and no line above it is a header for its {table.header.width} fields. "
            "Give each column a name. If samples are named by numbers, call the first column 'feature'."
        )


def _check_htseq_header(table: TextTable) -> None:
    """HTSeq writes no header by default, and a first row whose only count is spoilt looks like one."""
    above = table.header.above
    row = split(above[-1], table.header.separator)
    if len(row) <= 2 and row[0] and not is_a(words.FEATURE, row[0]):
        warn(
            f"{table.source.at(len(above))} was taken for the header: {shown(above[-1].rstrip())}. "
            "If it is one, call its first column 'feature'; if it is a row of data, correct it.",
            FileWarning,
        )


def _choose_strand(table: TextTable, values: np.ndarray, strand: str | None) -> int:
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


def _are_strands(table: TextTable, samples: list[int], unmapped: np.ndarray, strand: str | None) -> bool:
    """STAR's columns under a header differ from three merged samples in having the same unmapped reads."""
    if not (table.header.names and unmapped.shape == (len(STRANDS), 1) and np.ptp(unmapped) == 0):
        return False
    if strand is None:
        raise ValueError(
            f"{table.source.path}: {listed(table.header.names[j] for j in samples)} have the same 'N_unmapped', like "
            "STAR's three strands of one sample. Choose one with strand=, or confirm the samples with columns=."
        )
    return True


def _check_values(
    table: TextTable, samples: list[int], values: np.ndarray, wishes: Wishes, *, is_estimate: bool
) -> None:
    are_shares = derived.is_rescaled(values) & (not is_estimate)
    remedy = "Pass round=True for estimated counts (salmon, RSEM). Normalised values cannot be tested"
    if are_shares.any():
        remedy = "The column holds shares or rescaled counts, which cannot be tested. Give raw counts"
    elif wishes.columns is None and derived.has_fractions(values).mean() <= 0.5:
        remedy = "Other columns are whole, so this one may be derived from them. List the samples with columns="
    for column, counts in zip(samples, values, strict=True):
        check_counts(table, column, counts, None if wishes.round else remedy)
    if are_shares.any():
        warn(
            f"{table.source.path}: rounded values that look like shares or rescaled counts. Tests need raw counts.",
            FileWarning,
        )
    missing = np.isnan(values)
    if missing.any():
        sample = int(missing.any(axis=1).argmax())
        problem = f"was read as missing, not as 0 ({missing.sum():,} such cell(s)). Use fillna(0) if 0 is meant"
        warn(table.describe(missing[sample], samples[sample], problem), FileWarning)


def _name_samples(table: TextTable, samples: list[int], wishes: Wishes) -> list[list[str]]:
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
    if wishes.columns is None:  # Bracken heads a sample's reads "A_num", beside its "A_frac"
        names = [name.removesuffix("_num") if name.removesuffix("num") + "frac" in names else name for name in names]
    return [name_choices(names[column], path, len(samples) == 1) for column in samples]
