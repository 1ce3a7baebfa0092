"""Methylation files, joined on the site. A site is one integer: its chromosome's number, its start, its strand."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from discfdr._errors import listed
from discfdr._io.site_file import POSITION_BITS, SiteFile
from discfdr._types import Ints
from discfdr._warnings import FileWarning, warn


def join_sites(files: Mapping[str, SiteFile]) -> pd.DataFrame:
    span = _common_span(list(files.values()))
    chromosomes = pd.Index(sorted({name for file in files.values() for name in file.chromosomes.categories}))
    keys = {name: _keys(file, chromosomes) for name, file in files.items()}
    sites = _distinct(np.concatenate(list(keys.values())))
    has_both_strands = (np.diff(sites >> 1) == 0).any() and _has_both_strands(files, keys)
    if not has_both_strands:
        keys, sites = {name: own & ~1 for name, own in keys.items()}, _distinct(sites & ~1)

    columns, present = {}, {}
    for name, file in files.items():
        rows = np.searchsorted(sites, keys.pop(name))
        present[name] = np.zeros(len(sites), bool)
        present[name][rows] = True
        if present[name].sum() < len(rows):
            _refuse_repeated(file, rows)
        for kind, counts in (("methylated", file.methylated), ("unmethylated", file.unmethylated)):
            values = np.zeros(len(sites), np.int64)
            values[rows] = counts
            columns[f"{name}_{kind}"] = pd.arrays.IntegerArray(values, ~present[name])
    _warn_if_apart(files, present)
    _warn_if_counted_differently(list(files.values()))

    starts, codes = np.unique(sites >> 1 & (2**POSITION_BITS - 1), return_inverse=True)
    levels = {
        "chrom": (chromosomes, sites >> (POSITION_BITS + 1)),
        "start": (starts, codes),
        "end": (starts + span, codes),
        **({"strand": (["+", "-"], sites & 1)} if has_both_strands else {}),
    }
    index = pd.MultiIndex(*zip(*levels.values(), strict=True), names=list(levels), verify_integrity=False)
    return pd.DataFrame(columns, index=index, copy=False)


def _distinct(keys: Ints) -> Ints:
    keys.sort(kind="stable")  # merges the runs that are in order already
    return keys[np.append(True, keys[1:] != keys[:-1])]


def _has_both_strands(files: Mapping[str, SiteFile], keys: dict[str, Ints]) -> bool:
    """Without a reference, modkit calls a C on one strand and an error on the other at the same position."""
    stranded = [keys[name] for name, file in files.items() if file.is_minus is not None]
    if not (np.diff(_distinct(np.concatenate(stranded)) >> 1) == 0).any():
        return False
    if lacking := [file.path for file in files.values() if file.is_minus is None]:
        raise ValueError(
            f"Some positions have calls on both strands, and {lacking[0]} gives no strands to match them by. Use "
            "Bismark's cytosine report for it, or run modkit with --cpg, which leaves one strand at each position."
        )
    return True


def _common_span(files: list[SiteFile]) -> int:
    if len(kinds := {file.modification: file.path for file in files if file.modification}) > 1:
        raise ValueError(f"The files hold different modifications: {listed(f'{x} in {y}' for x, y in kinds.items())}.")
    first = files[0]
    for file in files:
        if file.span != first.span:
            raise ValueError(
                f"End minus start is {first.span} in {first.path} but {file.span} in {file.path}, so their sites "
                "cannot be matched. If one counts from 0 (BED, bedGraph, Bismark's --zero_based) and the other from 1, "
                "pass coordinates='one-based'. If one has merged strands, write all files the same way."
            )
    merged, single = ([file.path for file in files if file.is_merged is wanted] for wanted in (True, False))
    if merged and single:
        raise ValueError(
            f"{merged[0]} has merged strands and {single[0]} has not, so their sites cannot be matched. Write all "
            "files the same way."
        )
    if len(origins := {file.origin: file.path for file in files if file.origin is not None}) > 1:
        raise ValueError(f"{origins[0]} counts from 0 and {origins[1]} from 1. Write all files the same way.")
    return first.span


def _keys(file: SiteFile, chromosomes: pd.Index) -> Ints:
    numbers = chromosomes.get_indexer(file.chromosomes.categories).astype(np.int64) << POSITION_BITS
    return (numbers[file.chromosomes.codes] | file.starts) << 1 | (0 if file.is_minus is None else file.is_minus)


def _refuse_repeated(file: SiteFile, rows: Ints) -> None:
    again = int(pd.Index(rows).duplicated().argmax())
    first = int((rows == rows[again]).argmax())
    raise ValueError(
        f"{file.path}, line {file.lines[again]}: the site {file.chromosomes[again]}:{file.starts[again]} is also on "
        f"line {file.lines[first]}. Give one file per sample, with each site once."
    )


def _warn_if_apart(files: Mapping[str, SiteFile], present: dict[str, np.ndarray]) -> None:
    first, *others = files
    for name in others:
        if not (present[first] & present[name]).any():
            warn(
                f"{files[first].path} and {files[name].path} share no site. Check that they have the same genome and "
                f"chromosome names, such as {listed(files[key].chromosomes[0] for key in (first, name))}.",
                FileWarning,
            )


def _warn_if_counted_differently(files: list[SiteFile]) -> None:
    """Single cytosines counted from 0 and merged CpGs counted from 1 both end one past their start."""
    single, others = ([file.path for file in files if (file.origin == 0) == wanted] for wanted in (True, False))
    if single and others:
        warn(
            f"{single[0]} counts from 0, by its format or its adjacent sites, but {others[0]} may count from 1, "
            "as after Bismark's --merge_CpG. Equal coordinates would then be different sites. Say what each file is "
            "with format=.",
            FileWarning,
        )
