"""Refuses cell barcodes in the place of groups, before a comparison for each cell fills the memory."""

from collections.abc import Hashable

import pandas as pd

from discfdr._errors import shown
from discfdr._sheet.units import read_columns

# Barcodes are over so many labels, most of them of one cell. Some recur in several samples, but none has as many cells
# as the controls of a screen or a large clone.
_MOST_LABELS, _MOST_CELLS_OF_A_BARCODE = 100, 10


def check_are_no_barcodes(obs: pd.DataFrame, argument: str, key: Hashable) -> None:
    sizes = read_columns(obs, [key])[key].value_counts(sort=False)
    sizes = sizes[sizes > 0]
    if len(sizes) > _MOST_LABELS and sizes.median() == 1 and sizes.max() <= _MOST_CELLS_OF_A_BARCODE:
        raise ValueError(
            f"{argument}={shown(key)} has {len(sizes):,} labels for {sizes.sum():,} cells, such as "
            f"{shown(sizes.index[0])}, so it looks like cell barcodes. Name the obs column of cell types or clusters. "
            "If these are the groups that you mean, list those to test in groups=."
        )
