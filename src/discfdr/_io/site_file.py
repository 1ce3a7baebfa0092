"""One file of methylation calls, as arrays: from Bismark, methylKit, MethylDackel or modkit."""

import re
from dataclasses import dataclass, replace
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
_COVERAGE_WIDTH, _REPORT_WIDTH, _MODKIT_WIDTH = 6, 7, 18
# Older versions of modkit separate the columns after the colour by spaces.
_MODKIT_WITH_SPACES = re.compile(rb"^([^\t\n]*\t){9}(\S+ ){8}\S+$", re.MULTILINE)
# Among this many cytosines of both strands, some are neighbours.
_SITES_WITH_NEIGHBOURS = 1000
# methylKit prints percentages to two decimals, which tells counts apart up to this coverage.
_EXACT_COVERAGE = 10_000


@dataclass(frozen=True)
class SiteFile:
    path: Path
    lines: pd.Index
    chromosomes: pd.Categorical
    starts: Ints
    methylated: Ints
    unmethylated: Ints
    span: int = 0
    """End minus start, the same at every site."""
    origin: int | None = 1
    """The number of a chromosome's first base; None if the file does not show it."""
    modification: str | None = None

    def counted_from(self, origin: int) -> "SiteFile":
        """Either way of counting gives a site the same end."""
        if self.origin is None:
            raise ValueError(
                f"{self.path} could count from 0 (Bismark's --zero_based) or from 1 (--merge_CpG), so it cannot be "
                "converted. If from 0, add the first line 'track type=bedGraph'; or leave coordinates= out."
            )
        shift = origin - self.origin
        return replace(self, starts=self.starts + shift, span=self.span - shift, origin=origin)


def read_site_file(source: Source, modification: str | None) -> SiteFile:
    if _MODKIT_WITH_SPACES.search(source.text[:2000]):
        source = replace(source, text=source.text.replace(b" ", b"\t"))
    header = find_header(source)
    names = [plain(name) for name in header.names or []]
    if set(_METHYLKIT) <= set(names):
        sites = _read_methylkit(source, header, [names.index(name) for name in _METHYLKIT])
    elif {"chrbase", "freqc", "freqt"} & set(names):
        absent = [name for name in _METHYLKIT if name not in names]
        raise ValueError(f"{source.at(len(header.above))}: this methylKit header lacks {listed(absent)}. Restore it.")
    else:
        sites = _read_by_width(Table(source, header), modification)
    source.warn_if_cut()
    return sites


def _read_by_width(table: Table, modification: str | None) -> SiteFile:
    width = sum(not table.cells[j].isna().all() for j in table.cells)
    if not any(map(looks_numeric, table.header.names or [])):
        if width == _COVERAGE_WIDTH:
            return _read_coverage(table)
        if width == _REPORT_WIDTH and table.cells[2].iloc[0] in ("+", "-"):
            return _sites(table, (0, 1), *read_whole(table, [1, 3, 4]))
        if width == _MODKIT_WIDTH:
            return _read_modkit(table, modification)
    raise ValueError(
        f"{table.at(0)}: this is neither a Bismark coverage file or MethylDackel bedGraph (chromosome, start, end, "
        "percentage, methylated, unmethylated), nor Bismark's cytosine report, modkit's bedMethyl or a methylKit file "
        "with its header. Give one of these; a file of percentages alone has no counts to test."
    )


def _span(table: Table, starts: Ints, ends: Ints) -> int:
    """A merged CHG has the longest, 3."""
    span = int(ends[0] - starts[0])
    problem = "is not the end of a site that starts in the column before, and is as long as the first"
    table.refuse((ends - starts != span) | (not 0 <= span <= 3), 2, f"{problem}. Give single sites of one context")
    return span


def _read_coverage(table: Table) -> SiteFile:
    starts, ends, methylated, unmethylated = read_whole(table, [1, 2, 4, 5])
    span = _span(table, starts, ends)
    # The percentage is redundant, so it exposes swapped columns and damaged lines. Some tools cut it to an integer.
    (percent,) = _read_percentages(table, [3])
    coverage = methylated + unmethylated
    problem = "is not the percentage that the two counts after it give. Give the file as its tool wrote it"
    table.refuse(np.abs(percent * coverage - 100.0 * methylated) > coverage, 3, problem)
    origin: int | None = int(span == 0)
    if span == 1 and not any(line.startswith("track") for line in table.header.above):
        # Single cytosines counted from 0, or merged CpGs counted from 1. Only the first can be adjacent.
        is_merged = len(starts) >= _SITES_WITH_NEIGHBOURS
        codes = table.text([0])[0].cat.codes.to_numpy(np.int64)
        is_single = (np.diff(np.sort(codes << POSITION_BITS | starts, kind="stable")) == 1).any()
        origin = 0 if is_single else 1 if is_merged else None
    return replace(_sites(table, (0, 1), starts, methylated, unmethylated), span=span, origin=origin)


def _read_modkit(table: Table, modification: str | None) -> SiteFile:
    """A site has a line for each modification. Reads with another one count as unmethylated, as in its percentage."""
    starts, ends, valid, modified, canonical, other = read_whole(table, [1, 2, 9, 11, 12, 13])
    problem = "is not the sum of the modified, canonical and other calls. Give the file as modkit pileup wrote it"
    table.refuse(valid != modified + canonical + other, 9, problem)
    codes = table.text([3])[0].str.partition(",")[0]  # a motif may follow the code
    found = codes.unique().tolist()
    wanted = modification or (found[0] if len(found) == 1 else "m")
    if wanted not in found:
        raise ValueError(f"{table.source.path} has no calls of {wanted!r}. Pass modification=, from {listed(found)}.")
    sites, rows = _sites(table, (0, 1), starts, modified, canonical + other), (codes == wanted).to_numpy()
    columns = (sites.lines, sites.chromosomes, sites.starts, sites.methylated, sites.unmethylated)
    kept = SiteFile(sites.path, *(column[rows] for column in columns))
    return replace(kept, span=_span(table, starts, ends), origin=0, modification=wanted)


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
    return _sites(table, (chromosome, base), starts, methylated, unmethylated)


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


def _sites(table: Table, columns: tuple[int, int], starts: Ints, methylated: Ints, unmethylated: Ints) -> SiteFile:
    """`columns` are those of the chromosome and the start."""
    chromosome, start = columns
    (names,) = table.text([chromosome])
    table.refuse((names == "").to_numpy(), chromosome, "is no name for a chromosome. Correct the line")
    table.refuse(starts >> POSITION_BITS > 0, start, "is past the end of any chromosome. Correct the line")
    return SiteFile(table.source.path, table.cells.index, names.array, starts, methylated, unmethylated)
