"""The sample sheet of summed cells, from the columns of ``obs`` that describe whole samples."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from discfdr._design.labels import CELL_COUNT_COLUMNS
from discfdr._design.units import Units, each_column, in_memory, numbered_values
from discfdr._errors import shown

N_CELLS = "n_cells"


def varying_row(column: pd.Series, units: Units) -> int | None:
    """The position of a row whose value is not that of its unit's first row."""
    codes = numbered_values(column)
    varies = (codes != np.append(codes[units.first_rows], 0)[units.of_row]) & (units.of_row >= 0)
    return int(varies.argmax()) if varies.any() else None


def of_units(obs: pd.DataFrame, units: Units) -> pd.DataFrame:
    """The columns with one value in each unit, and its number of cells."""
    obs = in_memory(obs)
    is_constant = [varying_row(column, units) is None for _, column in obs.items()]
    table = obs.iloc[units.first_rows, np.flatnonzero(is_constant)].reset_index(drop=True)
    if N_CELLS in table:
        return table
    n_cells: np.ndarray = units.n_rows
    for _, noted in each_column(obs, CELL_COUNT_COLUMNS):
        n_cells = pd.to_numeric(noted, errors="coerce").groupby(units.of_row).sum().loc[0:].to_numpy()
    return table.assign(**{N_CELLS: n_cells})


def names_of(units: Units) -> pd.Index:
    """Each unit's label, or its labels joined."""
    combinations: list[tuple[Hashable, ...]] = list(units.labels.itertuples(index=False, name=None))
    names = pd.Index([labels[0] if len(labels) == 1 else "_".join(map(str, labels)) for labels in combinations])
    if not names.is_unique:
        raise ValueError(
            f"Two combinations of labels both read {shown(names[names.duplicated()][0])}. Rename one label."
        )
    return names
