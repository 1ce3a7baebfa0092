"""One Bismark coverage file or methylKit file, as arrays."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from discfdr._errors import listed, warn
from discfdr._io.header import Header, find_header
from discfdr._io.notation import looks_numeric
from discfdr._io.numbers import read_numbers, read_whole
from discfdr._io.source import Source
from discfdr._io.table import Table
from discfdr._io.vocabulary import plain
from discfdr._types import Floats, Ints

POSITION_BITS = 40

_METHYLKIT = ("chr", "base", "coverage", "freqc", "freqt")
_BISMARK_WIDTH = 6
# methylKit prints percentages to two decimals, which tells counts apart up to this coverage.
_EXACT_COVERAGE = 10_000


@dataclass(frozen=True)
class SiteFile:
    path: Path
    lines: pd.Index
    chromosomes: pd.Categorical
    starts: Ints
    span: int
    """End minus start, the same at every site."""
    methylated: Ints
    unmethylated: Ints


def read_site_file(source: Source) -> SiteFile:
    header = find_header(source)
    names = [plain(name) for name in header.names or []]
    if set(_METHYLKIT) <= set(names):
        sites = _read_methylkit(source, header, [names.index(name) for name in _METHYLKIT])
    elif {"chrbase", "freqc", "freqt"} & set(names):
        absent = [name for name in _METHYLKIT if name not in names]
        raise ValueError(f"{source.at(len(header.above))}: this methylKit header lacks {listed(absent)}. Restore it.")
    else:
        sites = _read_bismark(source, header)
    source.warn_if_cut()
    return sites


def _read_bismark(source: Source, header: Header) -> SiteFile:
    table = Table(source, header)
    width = sum(not table.cells[j].isna().all() for j in table.cells)
    if width != _BISMARK_WIDTH or any(map(looks_numeric, header.names or [])):
        raise ValueError(
            f"{table.at(0)}: this is neither a Bismark coverage file (chromosome, start, end, percentage, methylated, "
            "unmethylated) nor a methylKit file (with the header chrBase, chr, base, strand, coverage, freqC, freqT). "
            "From Bismark, give the .cov file."
        )
    starts, ends, methylated, unmethylated = read_whole(table, [1, 2, 4, 5])
    span = int(ends[0] - starts[0])
    problem = "is not the end of a site that starts in the column before, and is as long as the first. Give a .cov file"
    table.refuse((ends - starts != span) | (not 0 <= span <= 2), 2, problem)
    # The percentage is redundant, so it exposes swapped columns and damaged lines. Some tools cut it to an integer.
    (percent,) = _read_percentages(table, [3])
    coverage = methylated + unmethylated
    problem = "is not the percentage that the two counts after it give. Give the file as Bismark wrote it"
    table.refuse(np.abs(percent * coverage - 100.0 * methylated) > coverage, 3, problem)
    return _sites(table, 0, 1, starts, span, methylated, unmethylated)


def _read_methylkit(source: Source, header: Header, columns: list[int]) -> SiteFile:
    chromosome, base, depth, c, t = columns
    table = Table(source, header, text=[chromosome], unused=set(range(header.width)) - set(columns))
    starts, coverage = read_whole(table, [base, depth])
    percent_c, percent_t = _read_percentages(table, [c, t])
    # The coverage includes reads that show neither C nor T, so each count comes from its own percentage.
    methylated, unmethylated = _recover(table, c, percent_c, coverage), _recover(table, t, percent_t, coverage)
    total = percent_c + percent_t
    table.refuse(total > 100.011, t, "and freqC add up to more than 100. Give the file as methylKit wrote it")
    if total.max() < 1.011:
        table.refuse(total > 0, t, "and freqC add up to at most 1 at every site. Give percentages, not fractions")
    deep = coverage > _EXACT_COVERAGE
    if deep.any() and all(np.array_equal(values, values.round(2)) for values in (percent_c, percent_t)):
        error = int(np.ceil(coverage.max() / (2 * _EXACT_COVERAGE)))
        problem = (
            f"is too deep for percentages with two decimals to give exact counts. At {deep.sum():,} site(s), a count "
            f"may be off by up to {error:,}. Read Bismark's coverage files for exact counts"
        )
        warn(table.describe(deep, depth, problem))
    return _sites(table, chromosome, base, starts, 0, methylated, unmethylated)


def _read_percentages(table: Table, columns: list[int]) -> list[Floats]:
    """They never reach a thousand, so a point is a decimal point."""
    has_no_commas = all(table.cells[j].dtype.kind in "if" for j in columns)
    return read_numbers(table, columns, "." if has_no_commas else None, from_tool=True)


def _recover(table: Table, column: int, percent: Floats, coverage: Ints) -> Ints:
    table.refuse(np.isnan(percent), column, "is not a number. Correct the cell, or delete the line")
    reads = percent / 100 * coverage
    counts = np.rint(reads)
    fits = (percent >= 0) & (np.abs(reads - counts) <= coverage * (0.5001 / _EXACT_COVERAGE))
    problem = "percent of the coverage is no whole number of reads. Give percentages with at least two decimals"
    table.refuse(~fits, column, problem)
    return counts.astype(np.int64)


def _sites(
    table: Table, chromosome: int, start: int, starts: Ints, span: int, methylated: Ints, unmethylated: Ints
) -> SiteFile:
    (names,) = table.text([chromosome])
    table.refuse((names == "").to_numpy(), chromosome, "is no name for a chromosome. Correct the line")
    table.refuse(starts >> POSITION_BITS > 0, start, "is past the end of any chromosome. Correct the line")
    return SiteFile(table.source.path, table.cells.index, names.array, starts, span, methylated, unmethylated)
