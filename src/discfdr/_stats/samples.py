"""What the tests on replicate samples share: their groups and blocks, and their fold change."""

from collections.abc import Hashable, Mapping
from itertools import pairwise

import numpy as np
import pandas as pd

from discfdr._errors import listed, shown
from discfdr._frame.columns import as_labels, check_disjoint, get_column, has_column
from discfdr._nulls.permutations.arrangements import MAX_GROUPS, Design
from discfdr._stats import effect
from discfdr._types import Floats, Groups
from discfdr._warnings import ArgumentWarning, warn

NO_REPLICATES = (
    "The design has no residual degrees of freedom. Without replicates the dispersion cannot be estimated. Pass one "
    "from similar data, such as dispersion=0.1; the p-values are then only as good as that guess."
)


def _maps_samples_to_labels(frame: pd.DataFrame, mapping: Mapping[Hashable, object]) -> bool:
    pairs = [(key, value) for key, value in mapping.items() if np.isscalar(value) and has_column(frame, key)]
    return len(pairs) == len(mapping) and not all(has_column(frame, value) for _, value in pairs)


def _named_columns(frame: pd.DataFrame, mapping: object, kind: str) -> dict[str, list[Hashable]]:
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
    return named


def read_design(frame: pd.DataFrame, groups: Groups, blocks: Groups | None) -> tuple[list[Hashable], Design]:
    """The sample columns by block and then by group, and how many there are of each."""
    members = list(_named_columns(frame, groups, "group").values())
    if not 2 <= len(members) <= MAX_GROUPS:
        raise ValueError(f"groups must hold from 2 to {MAX_GROUPS} groups, not {len(members)}.")
    labels = [label for group in members for label in group]
    in_blocks = [labels] if blocks is None else list(_named_columns(frame, blocks, "block").values())
    block_of = {label: b for b, block in enumerate(in_blocks) for label in block}
    if lost := [label for label in labels if label not in block_of]:
        raise ValueError(f"The sample {listed(lost)} is in no block. Put every sample of a group in one block.")
    sizes = np.column_stack([np.bincount([block_of[x] for x in group], minlength=len(in_blocks)) for group in members])
    # A block may list samples of groups that are not being compared.
    return sorted(labels, key=block_of.__getitem__), tuple(map(tuple, sizes[sizes.any(axis=1)].tolist()))


def block_slices(design: Design) -> list[slice]:
    return [slice(start, stop) for start, stop in pairwise(np.cumsum([0, *map(sum, design)]).tolist())]


def by_statistic(alternative: str) -> str:
    """The law of a statistic is jagged, so "no likelier than observed" would call central values extreme."""
    return "central" if alternative == "two-sided" else alternative


def log2_mean_ratio(values: Floats, design: Design, one_read: float | None = None) -> Floats:
    """For two groups. The pseudo-count is one read, or else no larger than 1 and the row's smallest positive value."""
    lowest = values.min(axis=1, initial=0, keepdims=True)
    if lowest.any():
        warn(
            "Some rows have negative values. Their log2fc is measured from the row's minimum: use only its sign.",
            ArgumentWarning,
        )
    values = values - lowest
    unit = one_read or np.where(values > 0, values, 1).min(axis=1, initial=1)
    blocks = zip(block_slices(design), design, strict=True)
    pairs = [np.split(values[:, block], [sizes[0]], axis=1) for block, sizes in blocks]
    a, b = (np.column_stack([side.sum(axis=1) for side in sides]) for sides in zip(*pairs, strict=True))
    size_a, size_b = np.array(design).T
    return effect.log2_stratified_ratio(a, b, size_a, size_b, unit)
