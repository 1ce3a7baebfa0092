"""Small steps on arrays that several tests and checks share."""

import numpy as np

from discfdr._types import Floats, Ints


def ratio_or_0(above: np.ndarray, below: np.ndarray) -> Floats:
    return np.divide(above, below, out=np.zeros(above.shape), where=below > 0)


def highest(scores: np.ndarray, n_rows: int) -> Ints:
    """The positions of the highest scores above 0."""
    rows = np.flatnonzero(scores > 0)
    return rows if len(rows) <= n_rows else rows[np.argpartition(-scores[rows], n_rows)[:n_rows]]
