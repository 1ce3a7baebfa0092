"""The samples of a frame: from the columns that the call lists, or from a sample sheet and a formula."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from discfdr._design.model import Model
from discfdr._design.models import models_of
from discfdr._design.sheet import Sheet
from discfdr._errors import UnknownKeyError, listed, shown
from discfdr._frame.columns import as_labels, check_disjoint, get_column, has_column
from discfdr._nulls.permutations.arrangements import MAX_GROUPS
from discfdr._types import Groups


def _maps_samples_to_labels(frame: pd.DataFrame, mapping: Mapping[Hashable, object]) -> bool:
    pairs = [(key, value) for key, value in mapping.items() if np.isscalar(value) and has_column(frame, key)]
    return len(pairs) == len(mapping) and not all(has_column(frame, value) for _, value in pairs)


def _numbered_columns(frame: pd.DataFrame, mapping: object, kind: str) -> dict[Hashable, int]:
    """Each column with the number of its group or block."""
    if not isinstance(mapping, Mapping):
        raise TypeError(
            f"{kind}s must map each label to its columns, such as {{'x': ['x1', 'x2'], 'y': ['y1', 'y2']}}."
        )
    named = {
        f"{kind} {shown(key)}": as_labels(frame, value, f"The {kind} {shown(key)}") for key, value in mapping.items()
    }
    if kind == "block" and _maps_samples_to_labels(frame, mapping):
        raise ValueError(
            "blocks maps each sample to its block, but must map each block to its samples. From a sample sheet that "
            "is indexed by sample, pass blocks=sheet.groupby('batch').groups."
        )
    check_disjoint(named)
    for labels in named.values():
        for label in labels:
            get_column(frame, label)
    return {label: number for number, labels in enumerate(named.values()) for label in labels}


def of_groups(frame: pd.DataFrame, groups: Groups, blocks: Groups | None) -> Sheet:
    """A block may list samples of groups that are not being compared."""
    group_of = _numbered_columns(frame, groups, "group")
    if not 2 <= len(groups) <= MAX_GROUPS:
        raise ValueError(f"groups must hold from 2 to {MAX_GROUPS} groups, not {len(groups)}.")
    block_of = dict.fromkeys(group_of, 0) if blocks is None else _numbered_columns(frame, blocks, "block")
    if lost := [label for label in group_of if label not in block_of]:
        raise ValueError(f"The sample {listed(lost)} is in no block. Put every sample of a group in one block.")
    return Sheet(
        group=np.array(list(group_of.values())),
        block=np.array([block_of[label] for label in group_of]),
        sample=np.arange(len(group_of)),
        names=np.fromiter(group_of, object),
        unit_of_row=np.arange(len(group_of)),
        is_blocked=blocks is not None,
    ).replicates


def of_pairs(frame: pd.DataFrame, a: list[Hashable], b: list[Hashable]) -> Sheet:
    if len(a) != len(b):
        raise ValueError(
            f"Pairs need as many columns in a as in b, but a has {len(a)} ({listed(a)}) "
            f"and b has {len(b)} ({listed(b)}). List the partners in the same order."
        )
    pairs = {f"pair {number}": list(pair) for number, pair in enumerate(zip(a, b, strict=True))}
    return of_groups(frame, {"a": a, "b": b}, pairs)


def _check_header(frame: pd.DataFrame, samples: pd.DataFrame) -> None:
    """For a sheet that does not name the count columns: whether pandas misread its file."""
    names = [str(name) for name in (*samples.index.names, *samples.columns) if name is not None]
    header = names[0] if names else ""
    first_row = " ".join(map(str, [*samples.index.to_frame().iloc[0], *samples.iloc[0]]))
    if len(names) == 1 and not header.startswith("sep="):
        for separator in "\t;,|":
            if separator in header and separator in first_row:
                raise ValueError(
                    f"samples has the one heading {shown(header)}, so its file was read with the wrong separator. Read "
                    f"it with pd.read_csv(path, sep={separator!r}, index_col=0)."
                )
    # pandas fills up a short first line with "Unnamed", or else takes the further columns for the index.
    is_filled_up = len(names) > 1 and all(name.startswith("Unnamed: ") for name in names[1:])
    is_in_index = samples.index.nlevels > frame.columns.nlevels and not any(samples.index.names)
    if is_filled_up or is_in_index or header.startswith("sep="):
        raise ValueError(
            f"The headings of samples are {listed(names)}, so its file seems to start with a title or an empty row. "
            "Read it with skiprows= set to the number of lines above the headings, as in "
            "pd.read_csv(path, skiprows=1, index_col=0)."
        )


def _check_no_row_is_blank(frame: pd.DataFrame, samples: pd.DataFrame) -> None:
    if samples.empty:
        return
    is_missing = samples.isna().to_numpy()
    is_blank = (is_missing | samples.map(lambda cell: not str(cell).strip()).to_numpy(bool)).all(axis=1)
    is_blank &= [not has_column(frame, name) for name in samples.index]
    if is_blank.any():
        remedy = "dropna(how='all')"
        if not is_missing[is_blank].all():
            remedy = f"drop(index=[{listed(samples.index[is_blank].unique())}])"
        raise ValueError(
            f"samples has blank rows ({is_blank.sum()} of {len(samples)}), as spreadsheets save them. Pass "
            f"samples.{remedy}."
        )
    if n_unnamed := samples.index.to_flat_index().isna().sum():
        raise ValueError(
            f"samples has rows without a name ({n_unnamed} of {len(samples)}). Name them, or pass "
            "samples[samples.index.notna()]."
        )


def _check_samples(frame: pd.DataFrame, samples: object) -> None:
    if not isinstance(samples, pd.DataFrame):
        raise TypeError(f"samples must be a DataFrame with a row for each sample, not a {type(samples).__name__}.")
    if len(samples) and (samples.empty or not all(has_column(frame, name) for name in samples.index)):
        _check_header(frame, samples)
        _check_no_row_is_blank(frame, samples)
    if samples.index.has_duplicates:
        raise ValueError(f"samples lists {listed(samples.index[samples.index.duplicated()])} twice. Keep one row each.")
    if samples.empty:
        raise ValueError("samples is empty. Give it a row for each sample, and a column for each term.")
    if lacking := [name for name in samples.index if not has_column(frame, name)]:
        fitting = [key for key, column in samples.items() if all(has_column(frame, name) for name in column)]
        remedy = "Rename them, or drop those samples."
        if fitting:
            remedy = f"Pass samples.set_index({shown(fitting[0])})."
        elif isinstance(samples.index, pd.RangeIndex):
            remedy = "Make the samples' names its index, with set_index(), and spell them as the columns are."
        raise UnknownKeyError(
            f"The index of samples must name the count columns, and there is none for {listed(lacking)}. {remedy} "
            f"The columns are: {listed(frame.columns)}."
        )


def of_formula(frame: pd.DataFrame, samples: pd.DataFrame, text: str, contrast: object) -> list[Model]:
    _check_samples(frame, samples)
    return models_of(samples, text, contrast)
