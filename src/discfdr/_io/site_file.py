"""One file of methylation calls, as arrays: from Bismark, methylKit, MethylDackel or modkit."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from discfdr._errors import listed
from discfdr._io.header import Header, find_header
from discfdr._io.numbers import read_numbers, read_whole
from discfdr._io.source import InputFile
from discfdr._io.table import TextTable
from discfdr._io.vocabulary import SUMMARY_ROW, looks_numeric, plain
from discfdr._types import Floats, Ints, Mask
from discfdr._warnings import FileWarning, warn

POSITION_BITS = 40
FORMATS = ("bismark", "bismark-zero-based", "bismark-merged", "methyldackel", "methylkit", "modkit")

_METHYLKIT = ("chr", "base", "coverage", "freqc", "freqt")
# Bismark's --ffs adds three columns of context to a cytosine report.
_COVERAGE_WIDTH, _REPORT_WIDTHS, _MODKIT_WIDTH = 6, range(7, 11), 18
# Older versions of modkit separate the columns after the colour by spaces.
_MODKIT_WITH_SPACES = re.compile(rb"^([^\t\n]*\t){9}(\S+ ){8}\S+$", re.MULTILINE)
# How Bismark names the files of --zero_based and of --merge_CpG.
_FORMAT_OF_NAME = {"bismark-zero-based": ".bismark.zero.cov", "bismark-merged": ".merged_CpG_evidence.cov"}
# methylKit prints percentages to two decimals, which tells counts apart up to this coverage.
_EXACT_COVERAGE = 10_000
_BY_SITE = ("lines", "chromosomes", "starts", "methylated", "unmethylated")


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
    is_merged: bool | None = False
    """Whether a site holds both strands of a CpG; None if the file does not show it."""
    is_minus: Mask | None = None
    """None if the file gives no strands."""

    def counted_from(self, origin: int) -> "SiteFile":
        """Either way of counting gives a site the same end."""
        if self.origin is None:
            raise ValueError(
                f"{self.path} could count from 0 (Bismark's --zero_based) or from 1 (--merge_CpG), so it cannot be "
                "converted. Say which, with format='bismark-zero-based' or format='bismark-merged'."
            )
        shift = origin - self.origin
        return replace(self, starts=self.starts + shift, span=self.span - shift, origin=origin)


def read_site_file(source: InputFile, modification: str | None, format: str | None) -> SiteFile:
    if _MODKIT_WITH_SPACES.search(source.text[:2000]):
        source = replace(source, text=source.text.replace(b" ", b"\t"))
    header = find_header(source)
    names = [plain(name) for name in header.names or []]
    if set(_METHYLKIT) <= set(names):
        _check_format(source, format, "methylKit's", ["methylkit"])
        sites = _read_methylkit(source, header, [names.index(name) for name in _METHYLKIT])
    elif {"chrbase", "freqc", "freqt"} & set(names):
        absent = [name for name in _METHYLKIT if name not in names]
        raise ValueError(f"{source.at(len(header.above))}: this methylKit header lacks {listed(absent)}. Restore it.")
    else:
        sites = _read_by_width(_without_totals(TextTable(source, header)), modification, format)
    source.warn_if_cut()
    return sites


def _check_format(source: InputFile, format: str | None, layout: str, fitting: list[str]) -> None:
    if format not in (None, *fitting):
        raise ValueError(
            f"{source.path} has {layout} layout, which does not fit format={format!r}. Leave that out, or choose from: "
            f"{listed(fitting)}. For files of several tools, map each sample's name to its format."
        )


def _without_totals(table: TextTable, column: int = 0) -> TextTable:
    """A spreadsheet's row of sums would pass for a site on the chromosome "Total"."""
    (names,) = table.text([column])
    is_total = names.isin([name for name in names.cat.categories if SUMMARY_ROW.fullmatch(name.lower())]).to_numpy()
    if not is_total.any():
        return table
    warn(table.describe(is_total, column, "was left out as a total. If it is a chromosome, rename it"), FileWarning)
    lines = table.source.text.split(b"\n")
    for number in table.cells.index[is_total]:
        lines[number - 1] = b""
    return TextTable(replace(table.source, text=b"\n".join(lines)), table.header, [column])


def _read_by_width(table: TextTable, modification: str | None, format: str | None) -> SiteFile:
    width = sum(not table.cells[j].isna().all() for j in table.cells)
    if not any(map(looks_numeric, table.header.names or [])):
        if width == _COVERAGE_WIDTH:
            return _read_coverage(table, format)
        if width in _REPORT_WIDTHS and table.text([2])[0].iloc[0] in ("+", "-"):
            return _read_report(table, format)
        if width == _MODKIT_WIDTH:
            _check_format(table.source, format, "modkit's", ["modkit"])
            return _read_modkit(table, modification)
    raise ValueError(
        f"{table.at(0)}: this is neither a Bismark coverage file or MethylDackel bedGraph (chromosome, start, end, "
        "percentage, methylated, unmethylated), nor Bismark's cytosine report, modkit's bedMethyl or a methylKit file "
        "with its header. Give one of these; a file of percentages alone has no counts to test."
    )


def _span(table: TextTable, starts: Ints, ends: Ints) -> int:
    """A merged CHG has the longest, 3."""
    span = int(ends[0] - starts[0])
    problem = "is not the end of a site that starts in the column before, and is as long as the first"
    table.refuse((ends - starts != span) | (not 0 <= span <= 3), 2, f"{problem}. Give single sites of one context")
    return span


def _read_strands(table: TextTable, column: int, allowed: list[str]) -> pd.Series:
    (strands,) = table.text([column])
    table.refuse(
        ~strands.isin(allowed).to_numpy(), column, "is no strand. Correct the line, or delete it if it is no site"
    )
    return strands


def _read_report(table: TextTable, format: str | None) -> SiteFile:
    """Bismark's --zero_based leaves no trace in a cytosine report."""
    _check_format(table.source, format, "a cytosine report's", ["bismark", "bismark-zero-based", "methyldackel"])
    sites = _sites(table, (0, 1), *read_whole(table, [1, 3, 4]))
    sites = replace(sites, is_minus=(_read_strands(table, 2, ["+", "-"]) == "-").to_numpy())
    return replace(sites, span=1, origin=0) if format == "bismark-zero-based" else sites


def _read_coverage(table: TextTable, format: str | None) -> SiteFile:
    starts, ends, methylated, unmethylated = read_whole(table, [1, 2, 4, 5])
    span = _span(table, starts, ends)
    # The percentage is redundant, so it exposes swapped columns and damaged lines. Some tools cut it to an integer.
    (percent,) = _read_percentages(table, [3])
    coverage = methylated + unmethylated
    problem = "is not the percentage that the two counts after it give. Give the file as its tool wrote it"
    table.refuse(np.abs(percent * coverage - 100.0 * methylated) > coverage, 3, problem)
    fitting = ["bismark"] if span == 0 else ["bismark-zero-based", "methyldackel", "bismark-merged"]
    _check_format(table.source, format, f"end − start = {span} in a coverage file's", fitting)
    sites = replace(_sites(table, (0, 1), starts, methylated, unmethylated), span=span)
    if span != 1:
        return replace(sites, origin=int(span == 0), is_merged=span > 1)
    # Single cytosines counted from 0, or merged CpGs counted from 1. Only the first can be adjacent.
    places = np.sort(sites.chromosomes.codes.astype(np.int64) << POSITION_BITS | starts, kind="stable")
    is_single = (np.diff(places) == 1).any() or any(line.startswith("track") for line in table.header.above)
    if is_single and format == "bismark-merged":
        raise ValueError(
            f"{sites.path} has adjacent sites or a track line, so its CpGs are not merged. Leave format= out."
        )
    format = format or next((name for name, ending in _FORMAT_OF_NAME.items() if ending in sites.path.name), None)
    if not is_single and format in (None, "bismark-merged"):
        return replace(sites, origin=1 if format else None, is_merged=True if format else None)
    return replace(sites, origin=0)


def _read_modkit(table: TextTable, modification: str | None) -> SiteFile:
    """A site has a line for each modification. Reads with another one count as unmethylated, as in its percentage."""
    starts, ends, valid, modified, canonical, other = read_whole(table, [1, 2, 9, 11, 12, 13])
    problem = "is not the sum of the modified, canonical and other calls. Give the file as modkit pileup wrote it"
    table.refuse(valid != modified + canonical + other, 9, problem)
    (names,), strands = table.text([3]), _read_strands(table, 5, ["+", "-", "."])
    rows, code = _lines_of(table, names, modification)
    sites = _sites(table, (0, 1), starts, modified, canonical + other)
    if names[rows].nunique() > 1:
        places = pd.DataFrame({"chrom": sites.chromosomes, "start": starts, "strand": strands})
        rows = rows & ~_repeats_under_another_motif(table, places.assign(name=names, x=modified, n=valid), rows)
    kept = replace(sites, **{name: getattr(sites, name)[rows] for name in _BY_SITE})
    is_merged = bool((strands[rows] == ".").any())
    is_minus = None if is_merged else (strands == "-").to_numpy()[rows]
    return replace(
        kept, span=_span(table, starts, ends), origin=0, modification=code, is_merged=is_merged, is_minus=is_minus
    )


def _lines_of(table: TextTable, names: pd.Series, modification: str | None) -> tuple[Mask, str]:
    """The lines to read, and the code of their modification. In a name, a motif may follow the code."""
    codes = names.str.partition(",")[0]
    found = codes.unique().tolist()
    wanted = modification or (found[0] if len(found) == 1 else "m")
    rows = ((codes == wanted) | (names == wanted)).to_numpy()
    if not rows.any():
        choices = listed(dict.fromkeys([*found, *names.unique()]))
        raise ValueError(f"{table.source.path} has no calls of {wanted!r}. Pass modification=, from {choices}.")
    return rows, wanted.partition(",")[0]


def _repeats_under_another_motif(table: TextTable, calls: pd.DataFrame, rows: Mask) -> Mask:
    """A base that lies in two motifs is listed for each. With combined strands, each pairs it with another base."""
    site, calls = ["chrom", "start", "strand"], calls.set_axis(table.cells.index)[rows]
    is_repeat = calls.duplicated(site) & ~calls.duplicated([*site, "name"])
    if (differs := is_repeat & ~calls.duplicated([*site, "x", "n"])).any():
        second = calls[differs].iloc[0]
        first = calls[(calls[site] == second[site]).all(axis=1)].iloc[0]
        raise ValueError(
            f"{table.source.path}, line {second.name}: the site {second['chrom']}:{second['start']} has other counts "
            f"under {second['name']!r} than under {first['name']!r} on line {first.name}, as it can when modkit "
            f"combines strands. Read one motif at a time, as with modification={first['name']!r}."
        )
    repeats = np.zeros(len(rows), bool)
    repeats[rows] = is_repeat
    return repeats


def _read_methylkit(source: InputFile, header: Header, columns: list[int]) -> SiteFile:
    chromosome, base, depth, c, t = columns
    table = TextTable(source, header, text=[chromosome], unused=set(range(header.width)) - set(columns))
    table = _without_totals(table, chromosome)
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
        warn(table.describe(deep, depth, problem), FileWarning)
    # methylKit can merge strands without a trace.
    return replace(_sites(table, (chromosome, base), starts, methylated, unmethylated), is_merged=None)


def _read_percentages(table: TextTable, columns: list[int]) -> list[Floats]:
    """They never reach a thousand, so a point is a decimal point."""
    has_no_commas = all(table.cells[j].dtype.kind in "if" for j in columns)
    return read_numbers(table, columns, "." if has_no_commas else None, from_tool=True)


def _recover(table: TextTable, column: int, percent: Floats, coverage: Ints) -> Ints:
    table.refuse(np.isnan(percent), column, "is not a number. Correct the cell, or delete the line")
    reads = percent / 100 * coverage
    counts = np.rint(reads)
    fits = (percent >= 0) & (np.abs(reads - counts) <= coverage * (0.5001 / _EXACT_COVERAGE))
    problem = "percent of the coverage is no whole number of reads. Give percentages with at least two decimals"
    table.refuse(~fits, column, problem)
    return counts.astype(np.int64)


def _sites(table: TextTable, columns: tuple[int, int], starts: Ints, methylated: Ints, unmethylated: Ints) -> SiteFile:
    """`columns` are those of the chromosome and the start."""
    chromosome, start = columns
    (names,) = table.text([chromosome])
    table.refuse((names == "").to_numpy(), chromosome, "is no name for a chromosome. Correct the line")
    table.refuse(starts >> POSITION_BITS > 0, start, "is past the end of any chromosome. Correct the line")
    return SiteFile(table.source.path, table.cells.index, names.array, starts, methylated, unmethylated)
