"""Checks of the labels: replicates that are none, pairs and strata that go unused, and barcodes as groups."""

import re
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from discfdr._design.design import Design
from discfdr._design.labels import Labels
from discfdr._design.model import Model
from discfdr._design.sheet import Sheet
from discfdr._design.subjects import ORGANISMS, SAMPLES, identifies, words
from discfdr._design.units import each_column, numbered_values, read_columns
from discfdr._errors import listed, shown
from discfdr._types import Ints
from discfdr._warnings import DesignWarning, ReplicateWarning, warn

_CLUSTERS = "cluster|leiden|louvain|type|state|annot"


def is_about_samples(key: Hashable) -> bool:
    return bool(re.search(rf"\b({SAMPLES})s?(id)?\b", words(key))) and not re.search(_CLUSTERS, words(key))


def samples_could_be_cells(labels: Labels) -> bool:
    """Whether each row is a sample, and nothing in ``obs`` says that the rows are sums."""
    is_named_so = any(map(is_about_samples, labels.sample_keys))
    return labels.has_a_sample_for_each_row and labels.noted_cells is None and not is_named_so


def _coded(table: pd.DataFrame, keys: list[Hashable]) -> Iterator[tuple[Hashable, Ints]]:
    """These columns as a number for each row; -1 where it is missing."""
    return ((key, numbered_values(column)) for key, column in each_column(table, keys))


def _not_compared(labels: Labels, keys: list[Hashable]) -> Iterator[tuple[Hashable, Ints]]:
    return _coded(labels.obs, [key for key in keys if key not in (labels.groupby, labels.by)])


def _shared(codes: Ints, owners: Ints) -> Ints:
    """For each owner from 0, the code that all its members have, or -1."""
    codes, owners = codes[owners >= 0], owners[owners >= 0]
    shared = np.full(owners.max() + 1, -1)
    shared[owners] = codes
    shared[owners[shared[owners] != codes]] = -1
    return shared


def _of_replicates(labels: Labels, keys: list[Hashable], sheets: list[Sheet]) -> Iterator[tuple[Hashable, Sheet, Ints]]:
    """For each column and sheet, the samples that each label has in each group."""
    for key, codes in _not_compared(labels, keys):
        of_unit = _shared(codes, sheets[0].unit_of_row)
        for sheet in sheets:
            yield key, sheet, _samples_by_label(_shared(of_unit, sheet.replicate), sheet.replicates.group)


def _samples_by_label(label: Ints, group: Ints) -> Ints:
    """Groups by labels. A sample with -1 for either is not counted."""
    sizes, is_counted = np.zeros((group.max() + 1, max(label.max(), 0) + 1), np.int64), (label >= 0) & (group >= 0)
    np.add.at(sizes, (group[is_counted], label[is_counted]), 1)
    return sizes


class RowsBySample(NamedTuple):
    """Each pair of a unit and a sample that has rows."""

    unit: Ints
    sample: Ints
    n_rows: Ints


def rows_by_sample(
    labels: Labels, keys: list[Hashable], sheets: list[Sheet]
) -> Iterator[tuple[Hashable, RowsBySample]]:
    """With each of these columns of ``obs`` as the samples. The sheets share their units."""
    units = sheets[0].unit_of_row
    for key, samples in _not_compared(labels, keys):
        known = (units >= 0) & (samples >= 0)
        pairs, n_rows = np.unique(units[known] * len(samples) + samples[known], return_counts=True)
        yield key, RowsBySample(pairs // len(samples), pairs % len(samples), n_rows)


def check_samples(labels: Labels, sheets: list[Sheet]) -> None:
    """For replicates that are sums by `sample_key`, or single rows."""
    check_first = _check_one_stratum_each if labels.sample_keys else check_rows
    if not (check_first(labels, sheets) or _check_subjects(labels, sheets)):  # one remedy at a time
        _check_pairs(labels, sheets)


def check_rows(labels: Labels, sheets: list[Sheet]) -> bool:
    """Rows of one sample are not independent of each other, which matters if each sample lies in one group."""
    for key, rows in rows_by_sample(labels, list(filter(is_about_samples, labels.obs.columns)), sheets):
        for sheet in sheets:
            a, b = (np.bincount(rows.sample, rows.n_rows * (sheet.group[rows.unit] == group)) for group in (0, 1))
            if a.any() and b.any() and not (a * b).any() and np.median((a + b)[a + b > 0]) > 1:
                n_a, n_b = np.count_nonzero(a), np.count_nonzero(b)
                warn(
                    f"Each {key!r} lies on one side of the comparison ({n_a} in {sheet.title!r}, {n_b} in its "
                    "reference), yet its rows are tested as if they were independent. Differences between samples "
                    f"then pass for discoveries. Pass sample_key={key!r} with test='negbinom', 'permutation' or "
                    f"'wilcoxon'{'' if n_a + n_b > 2 else ', which needs more than one sample a side'}.",
                    ReplicateWarning,
                )
                return True
    return False


def _check_one_stratum_each(labels: Labels, sheets: list[Sheet]) -> bool:
    for sheet in sheets:
        replicates = sheet.replicates
        repeats = pd.MultiIndex.from_arrays([replicates.group, replicates.sample]).duplicated()
        if repeats.any():
            for_types = " If they are cell types, use tl.compare_conditions." if labels.by is None else ""
            warn(
                f"The sample {replicates.names[repeats][0]!r} has cells in several strata of {listed(labels.strata)} "
                "on one side, and counts as a new replicate in each. Differences between samples then pass for "
                "discoveries. If these are lanes or runs of one sample, take them out of strata=, and they are summed."
                f"{for_types} If each stratum holds another sample, name both columns in sample_key=.",
                ReplicateWarning,
            )
            return True
    return False


# If the samples of one subject were copies, a group's mean would vary this many times as much as the test assumes.
_NOTABLE_INFLATION = 1.15


def _warns_of_repeats(key: Hashable, sizes: Ints, group: Ints, n_blocks: int, remedy: str) -> bool:
    """Whether several replicates come from one subject, or from one sample. `sizes` is groups by labels."""
    n_subjects, n_in_several = np.count_nonzero(sizes.any(axis=0)), np.sum(np.count_nonzero(sizes, axis=0) > 1)
    if n_subjects == n_blocks and (n_in_several == n_subjects or len(sizes) == 1):
        return False  # the blocks are these subjects under another name
    # "Replicate 1" in several groups is a mere number, and one sample for each group is a pool of donors.
    is_nested = len(sizes) > 1 and not n_in_several
    is_subject = n_subjects > 1 if identifies(key, ORGANISMS) else n_subjects > 2 and is_nested
    inflation = 1 + (sizes * (sizes - 1)).sum(axis=1) / np.bincount(group[group >= 0])
    if not is_subject or inflation.max() <= _NOTABLE_INFLATION:
        return False
    warn(
        f"Up to {sizes.max()} samples of one group share their {key!r}, yet each counts as a replicate. Differences "
        f"from one {key!r} to the next then pass for discoveries. {remedy}",
        ReplicateWarning,
    )
    return True


def _check_subjects(labels: Labels, sheets: list[Sheet]) -> bool:
    named = [*labels.sample_keys, *labels.strata, *labels.covariates]
    keys = [key for key in labels.obs.columns if identifies(key, SAMPLES) and key not in named]
    for key, sheet, sizes in _of_replicates(labels, keys, sheets):
        remedy = f"Pass sample_key={key!r}{f' and strata={key!r}' * bool(sizes.all(axis=0).any())}, which sums them."
        remedy += f" To keep them apart, use tl.regression with (1 | {key}) in the design."
        if _warns_of_repeats(key, sizes, sheet.replicates.group, sheet.n_blocks, remedy):
            return True
    return False


def check_subjects_are_in_design(design: Design, model: Model) -> None:
    named = frozenset().union(*(term.variables for term in [*design.terms, design.subject] if term))
    keys = [key for key in design.samples.columns if identifies(key, SAMPLES) and key not in named]
    group = np.zeros(len(model.labels), np.int64) if model.level is None else model.level
    for key, label in _coded(design.samples, keys):
        if design.subject and pd.Series(design.subject.level).groupby(label).nunique().max() == 1:
            continue  # its samples share their subject too
        remedy = f"Add (1 | {key}) to the design{', in place of its random term' * bool(design.subject)}."
        if _warns_of_repeats(key, _samples_by_label(label, group), group, model.block.max() + 1, remedy):
            return


# Samples look paired if so many labels have one in each group, and this share of the smaller group is in such a pair.
_FEWEST_PAIRS, _SHARE_PAIRED = 2, 0.5


def _check_pairs(labels: Labels, sheets: list[Sheet]) -> None:
    """The sheet of a bulk matrix often numbers the replicates of each group, so there the column's name must tell."""
    keys = [key for key, dtype in labels.obs.dtypes.items() if getattr(dtype, "kind", "") != "f"]
    keys = [key for key in keys if labels.sample_keys or identifies(key, ORGANISMS)]
    keys = [key for key in keys if key not in labels.covariates]
    for key, sheet, sizes in _of_replicates(labels, keys, sheets):
        n_pairs, smaller_group = np.count_nonzero(sizes.all(axis=0)), np.sum(sheet.sizes, axis=0).min()
        if sizes.max() == 1 and n_pairs >= max(_FEWEST_PAIRS, sheet.n_blocks + 1, _SHARE_PAIRED * smaller_group):
            warn(
                f"The samples look paired: {n_pairs} labels of {key!r} have one on each side. They are tested as "
                f"unpaired, which loses power. If they are the same donors, pass strata={key!r}; or, if only "
                f"some are paired, use tl.regression with (1 | {key}) in the design.",
                DesignWarning,
            )
            return


def check_left_out(labels: Labels, sheets: list[Sheet], group: str | None = None) -> None:
    """Among few replicates, one that is left out deserves a word."""
    for sheet in sheets:
        if np.any(sheet.is_left_out):
            strata = labels.of_units(sheet, np.flatnonzero(sheet.is_left_out))[labels.strata]
            alone = dict.fromkeys(key[0] if len(key) == 1 else key for key in strata.itertuples(index=False, name=None))
            warn(
                f"The stratum {listed(alone)} lacks {group or sheet.title!r} or its reference, and is left out. If the "
                "strata are subjects, tl.regression with (1 | subject) in the design uses all their samples.",
                DesignWarning,
            )
            return


# Barcodes are over so many labels, most of them of one cell. Some recur in several samples, but none has as many cells
# as the controls of a screen or a large clone.
_MOST_LABELS, _MOST_CELLS_OF_A_BARCODE = 100, 10


def check_are_no_barcodes(obs: pd.DataFrame, argument: str, key: Hashable) -> None:
    """Before a comparison for each cell fills the memory."""
    sizes = read_columns(obs, [key])[key].value_counts(sort=False)
    sizes = sizes[sizes > 0]
    if len(sizes) > _MOST_LABELS and sizes.median() == 1 and sizes.max() <= _MOST_CELLS_OF_A_BARCODE:
        raise ValueError(
            f"{argument}={shown(key)} has {len(sizes):,} labels for {sizes.sum():,} cells, such as "
            f"{shown(sizes.index[0])}, so it looks like cell barcodes. Name the obs column of cell types or clusters. "
            "If these are the groups that you mean, list those to test in groups=."
        )
