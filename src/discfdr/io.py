"""Read count tables, methylation calls and gene sets into frames that ``df.discfdr`` can test."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal

import pandas as pd

from discfdr._descriptions import READERS
from discfdr._docstrings import completed_from
from discfdr._errors import check_choice, check_flag, listed, shown
from discfdr._io.count_file import STRANDS, Wishes, read_count_file
from discfdr._io.counts import join_counts
from discfdr._io.gmt import read_sets
from discfdr._io.site_file import FORMATS, read_site_file
from discfdr._io.sites import join_sites
from discfdr._io.source import FilePath, as_path, load
from discfdr._parallel import with_progress

__all__ = ["read_counts", "read_gmt", "read_methylation"]


@completed_from(READERS)
def read_counts(
    path_or_paths: FilePath | Iterable[FilePath] | Mapping[Hashable, FilePath],
    *,
    columns: Sequence[str] | None = None,
    strand: Literal["unstranded", "forward", "reverse"] | None = None,
    round: bool = False,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a features × samples frame of integers, without annotation columns and summary rows.

    A file is a delimited table, an .xlsx workbook, or the output of featureCounts, HTSeq, STAR (ReadsPerGene),
    RSEM, salmon, deepTools or Bracken, plain or gzipped. The index, ``feature``, holds the names as text; a region
    is named like ``chr1:100-600``. A count that a file lacks is missing, with a warning, and its column is
    ``Int64``. See docs/reading.md.

    Parameters
    ----------
    path_or_paths
        One path, several, or a mapping from sample name to path. Files are joined on the feature. A sample
        without a name of its own is named after its file, or after its folder if the file's name says nothing.
    columns
        The headings of the columns to read. By default, all numeric ones that are not known annotation.
    strand
        Which of STAR's columns to read: "forward" is htseq-count's ``-s yes``, and "reverse" its ``-s reverse``.
    round
        Round estimated counts to the nearest integer, and halves to the even one. Otherwise a fraction is an error.
    decimal
        The decimal mark, for a file that leaves open what ``1,234`` or ``1.234`` means.
    sheet
        The name of the sheet, for a workbook with several.

    Returns
    -------
    A frame of features by samples.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp(), "counts.csv")
    >>> _ = path.write_text("gene,length,control,treated\\nTP53,2512,10,31\\nNA,900,0,2\\n")
    >>> read_counts(path)
             control  treated
    feature
    TP53          10       31
    NA             0        2
    """
    check_choice("strand", strand, [*STRANDS, None])
    check_choice("decimal", decimal, [".", ",", None])
    check_flag("round", round)
    if columns is not None:
        columns = [columns] if isinstance(columns, str) else [str(name) for name in columns]
        if not columns:
            raise ValueError("columns is empty. Give it at least one heading, or leave it out.")
    names = None
    if isinstance(path_or_paths, Mapping | pd.Series):
        names, paths = list(path_or_paths.keys()), [path for _, path in path_or_paths.items()]
    elif isinstance(path_or_paths, Iterable) and not isinstance(path_or_paths, str | bytes):
        paths = list(path_or_paths)
    else:
        paths = [path_or_paths]
    wishes = Wishes(columns=columns, strand=strand, round=round, decimal=decimal)
    files = [read_count_file(load(path, encoding, sheet), wishes) for path in _checked(paths)]
    if strand is not None and not any(file.is_star for file in files):
        raise ValueError(f"strand= picks a column of STAR's output, which {files[0].path} is not. Leave it out.")
    return join_counts(files, names)


@completed_from(READERS)
def read_methylation(
    paths: Mapping[str, FilePath],
    *,
    coordinates: Literal["one-based", "zero-based"] | None = None,
    modification: str | None = None,
    format: str | Mapping[str, str] | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read the methylation calls of Bismark, methylKit, MethylDackel or modkit, plain or gzipped, one file per sample.

    The frame has the ``Int64`` columns ``<name>_methylated`` and ``<name>_unmethylated``, and a row for each site
    of any sample. A site that a sample lacks is missing there, not 0. The sorted index holds ``chrom``, ``start``
    and ``end`` as the files give them; strands are not merged. It also holds ``strand`` if some position has both.
    See docs/reading.md.

    Parameters
    ----------
    paths
        Each sample's name and file.
    coordinates
        Convert all files to this way of counting, so that those of different tools can be joined.
    modification
        The code of modkit to read. By default the file's only one, or else "m". Reads with another modification count
        as unmethylated. modkit's full name with a motif, such as "m,CG,0", reads only the lines of that motif.
    format
        What the files are, where they cannot show it; or each sample's, by name. "bismark-zero-based" and
        "bismark-merged" are for ``--zero_based`` and ``--merge_CpG``. The others are "bismark", "methyldackel",
        "methylkit" and "modkit".

    Returns
    -------
    A frame with a row for each site, and two columns for each sample.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> _ = (folder / "a.cov").write_text("chr1\\t5\\t5\\t90\\t9\\t1\\nchr1\\t8\\t8\\t50\\t2\\t2\\n")
    >>> _ = (folder / "b.cov").write_text("chr1\\t5\\t5\\t0\\t0\\t7\\n")
    >>> read_methylation({"a": folder / "a.cov", "b": folder / "b.cov"})
                     a_methylated  a_unmethylated  b_methylated  b_unmethylated
    chrom start end
    chr1  5     5               9               1             0               7
          8     8               2               2          <NA>            <NA>
    """
    if not isinstance(paths, Mapping | pd.Series):
        raise TypeError(f'paths must map each sample name to its file, as in {{"wt": "wt.cov"}}, not {shown(paths)}.')
    names = [str(name) for name, _ in paths.items()]
    if len(set(names)) < len(names):
        raise ValueError(f"Give each sample its own name, not {listed(names)}.")
    check_choice("coordinates", coordinates, ["one-based", "zero-based", None])
    formats = (
        {str(name): own for name, own in format.items()}
        if isinstance(format, Mapping)
        else dict.fromkeys(names, format)
    )
    for name, own in formats.items():
        check_choice("sample in format", name, names)
        check_choice("format", own, [*FORMATS, None])
    checked = zip(_checked(path for _, path in paths.items()), names, strict=True)
    files = [read_site_file(load(path, encoding), modification, formats.get(name)) for path, name in checked]
    if modification is not None and not any(file.modification for file in files):
        raise ValueError(f"modification= picks lines of modkit's output, which {files[0].path} is not. Leave it out.")
    if coordinates is not None:
        files = [file.counted_from(int(coordinates == "one-based")) for file in files]
    return join_sites(dict(zip(names, files, strict=True)))


@completed_from(READERS)
def read_gmt(path: FilePath, *, encoding: str | None = None) -> pd.DataFrame:
    """Read gene sets from a GMT file, plain or gzipped, for ``df.discfdr.enrich``.

    Parameters
    ----------
    path
        The file. Each line has the name of a set, a description and its genes, separated by tabs.

    Returns
    -------
    A row for each gene of each set, with the set in ``source`` and the gene in ``target``. A gene that is repeated in
    a set has one row, and an empty set none. Enrichr's weights, as in ``TP53,1.0``, are left out.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp(), "sets.gmt")
    >>> _ = path.write_text("DNA repair\\tR-HSA-73894\\tBRCA1\\tTP53\\n")
    >>> read_gmt(path)
           source target
    0  DNA repair  BRCA1
    1  DNA repair   TP53
    """
    (checked,) = _checked([path])
    return read_sets(load(checked, encoding))


def _checked(values: Iterable[object]) -> Iterator[Path]:
    """Checked before the first file is read, which can take a minute."""
    paths: dict[Path, Path] = {}
    for path in map(as_path, values):
        if not path.exists():
            raise FileNotFoundError(f"There is no file {path}. Check the path; to expand a pattern, use glob first.")
        if path.resolve() in paths:
            raise ValueError(f"{path} is given twice. List each file once.")
        paths[path.resolve()] = path
    if not paths:
        raise ValueError("No file is given. If the paths come from a pattern, it matches nothing.")
    return with_progress(paths.values(), len(paths), "files")
