"""Example data."""

import pandas as pd

__all__ = ["studies"]


def studies() -> pd.DataFrame:
    """Ten studies of an adverse event among treated and control patients. Built in.

    The columns are ``study``, ``treated_events``, ``treated_none``, ``control_events`` and ``control_none``.
    The figures are from Table 1 of Heller & Gur (2012, arXiv:1112.4627).
    """
    return pd.DataFrame(
        {
            "study": range(1, 11),
            "treated_events": [1, 2, 1, 10, 0, 2, 8, 3, 5, 7],
            "treated_none": [15, 36, 14, 30, 20, 5, 16, 11, 12, 14],
            "control_events": [13, 12, 7, 12, 5, 7, 15, 7, 5, 5],
            "control_none": [3, 20, 6, 8, 18, 2, 12, 15, 10, 20],
        }
    )
