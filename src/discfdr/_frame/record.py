"""The note of the steps in ``df.attrs``, in JSON's types. pandas drops it freely, so no result may depend on it."""

from typing import Any

import pandas as pd

from discfdr._errors import shown

_KEY = "discfdr"
# pandas copies attrs at every step, so the π₀ of each family is noted only while there are few.
_MOST_FAMILIES_NOTED = 200


def read(frame: pd.DataFrame, prefix: str) -> dict[str, Any]:
    """Keys: "test" (the columns written), "pi0", and "adjust" (by suffix)."""
    notes = frame.attrs.get(_KEY)
    return dict(notes.get(prefix, {})) if isinstance(notes, dict) else {}


def write(frame: pd.DataFrame, prefix: str, steps: dict[str, Any]) -> None:
    notes = frame.attrs.get(_KEY)
    frame.attrs = {**frame.attrs, _KEY: {**(notes if isinstance(notes, dict) else {}), prefix: steps}}


def scope(n_rows: int, by: list[Any], untestable: str) -> dict[str, Any]:
    """Which families a step worked on."""
    return {"by": [shown(label) for label in by], "untestable": untestable, "rows": n_rows}


def adjustment(
    scope: dict[str, Any],
    method: str,
    alpha: float,
    parameters: dict[str, Any],
    adaptive: bool,
    pi0_is_proven: bool = False,
    pi0_by_family: dict[str, float | None] | None = None,
) -> dict[str, Any]:
    few = pi0_by_family is not None and len(pi0_by_family) <= _MOST_FAMILIES_NOTED
    return {
        **scope,
        "method": method,
        "alpha": alpha,
        "parameters": parameters,
        "adaptive": adaptive,
        "pi0_is_proven": pi0_is_proven,
        "pi0": pi0_by_family if few else {},
    }
