"""`regression` on a frame: one contrast, or a block of rows for each of several."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from discfdr._frame.call import Call
from discfdr._frame.columns import has_column
from discfdr._frame.sheets import of_formula
from discfdr._methods.regression import of_contrasts

CONTRAST = "contrast"


def regression(call: Call, samples: pd.DataFrame, design: str, contrast: object, **options: Any) -> pd.DataFrame:
    if isinstance(contrast, Mapping) and has_column(call.frame, CONTRAST):
        raise ValueError(
            f"The frame has its own column {CONTRAST!r}, where a mapping of contrasts writes their names. Rename it; "
            "or, if this is an earlier result, test the table of counts."
        )
    models = of_formula(call.frame, samples, design, contrast)
    with call.reading("regression", models[0], options) as table:
        blocks = list(map(call.write, of_contrasts(table, models, alternative=call.alternative, **options)))
    return stacked(blocks, list(contrast)) if isinstance(contrast, Mapping) else blocks[0]


def stacked(blocks: list[pd.DataFrame], names: list[Any]) -> pd.DataFrame:
    result = pd.concat(blocks)
    for position, dtype in enumerate(blocks[0].dtypes):
        if isinstance(dtype, pd.CategoricalDtype) and dtype != result.dtypes.iloc[position]:
            result.isetitem(position, union_categoricals([block.iloc[:, position] for block in blocks]))
    codes = np.repeat(np.arange(len(blocks)), len(blocks[0]))
    result.insert(0, CONTRAST, pd.Categorical.from_codes(codes, pd.Index(names, tupleize_cols=False)))
    result.attrs = blocks[0].attrs
    return result
