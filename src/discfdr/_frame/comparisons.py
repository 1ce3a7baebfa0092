"""The ``comparison`` column: what a test compared, in words."""

import numpy as np
import pandas as pd

from discfdr._frame.columns import get_column
from discfdr._frame.ownership import own_optional_columns
from discfdr._methods.table import COMPARISON
from discfdr._types import Ints


def to_column(text: str, n_rows: int) -> pd.Categorical:
    return pd.Categorical.from_codes(np.zeros(n_rows, np.int8), pd.Index([text], dtype=object))


def own_column(frame: pd.DataFrame, prefix: str) -> pd.Series | None:
    """None if the test wrote none. A column of the user's with this name may mean anything."""
    return get_column(frame, prefix + COMPARISON) if COMPARISON in own_optional_columns(frame, prefix) else None


def distinct(column: pd.Series | None, rows: Ints | slice = slice(None)) -> list[str]:
    """The texts of these rows, sorted."""
    return [] if column is None else sorted(map(str, column.iloc[rows].dropna().unique()))
