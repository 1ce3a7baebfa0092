"""The names of a table's columns, and the keys by which users give each one a size factor."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd

from discfdr._design.labels import Labels
from discfdr._design.sheet import Sheet
from discfdr._errors import listed, shown
from discfdr._models import size_factors
from discfdr._types import Floats
from discfdr._warnings import DepthWarning, warn


def with_unique_names(sheet: Sheet) -> Sheet:
    """The replicates. A name that recurs gets its group and place; programs may give size factors by these names."""
    replicates, first_units = sheet.replicates, sheet.first_units
    place_of_block = np.full(sheet.n_blocks, len(sheet.group))
    np.minimum.at(place_of_block, replicates.block[replicates.in_a], first_units[replicates.in_a])
    names, taken, n_seen = replicates.names.copy(), set(), [0, 0]
    for k in np.lexsort((first_units, place_of_block[replicates.block], replicates.group)):
        group = replicates.group[k]
        role = ("group", "reference")[group]
        n_seen[group] += 1
        name = names[k] or role
        names[k] = f"{name} ({role} {n_seen[group]})" if name in taken else name
        taken.add(names[k])
    return replace(replicates, names=names)


def _keyings(labels: Labels, sheet: Sheet) -> Iterator[list[tuple[str, ...]]]:
    """Ways to name the replicates: by their sample and other labels, in any order. The longest come first."""
    table = labels.of_units(sheet, sheet.first_units).astype(object).map(str)
    if table[labels.groupby][~sheet.replicates.in_a].nunique() > 1 or len(sheet.first_units) < (sheet.group >= 0).sum():
        table[labels.groupby] = table[labels.groupby].where(sheet.replicates.in_a, "rest")
    for n_keys in range(table.shape[1], 0, -1):
        for keys in permutations(table.columns, n_keys):
            if set(labels.sample_keys) <= set(keys):
                yield list(table[list(keys)].itertuples(index=False, name=None))


def given_factors(labels: Labels, sheet: Sheet, choice: object) -> Floats:
    """A key is a sample, or a tuple with its condition, type or stratum, or those joined as by `get.counts`."""
    names = with_unique_names(sheet).labels
    if not (labels.sample_keys and isinstance(choice, Mapping | pd.Series)) or all(x in choice for x in names):
        return size_factors.given(names, choice)
    by_text: dict[Hashable, object] = {
        "_".join(map(str, key)) if isinstance(key, tuple) else str(key): value for key, value in choice.items()
    }
    for keys in _keyings(labels, sheet):
        texts: list[Hashable] = ["_".join(key) for key in keys]
        if all(text in by_text for text in texts):
            factors = size_factors.given(texts, by_text)
            if len(set(texts)) < len(texts) and np.ptp(factors) > 0:
                warn(
                    f"size_factors has one factor for several replicates of a sample, so their depths count as equal. "
                    f"If they are not, give one for each: {_how_to_key(labels, sheet)}.",
                    DepthWarning,
                )
            return factors
    lacking = [name for name in dict.fromkeys(sheet.replicates.names) if not any(name in str(x) for x in by_text)]
    raise ValueError(
        f"size_factors has no factor for {f'the sample {listed(lacking)}' if lacking else 'some replicate'}. Give one "
        f"for every sample; if a sample is on both sides, {_how_to_key(labels, sheet)}."
    )


def _how_to_key(labels: Labels, sheet: Sheet) -> str:
    example = (sheet.replicates.names[0], labels.names[labels.group_of_unit[sheet.first_units[0]]])
    return f"key them by sample and {labels.groupby!r}, as in {{{shown(example)}: 1.2, ...}}"
