"""The note of the steps in ``df.attrs``, in JSON's types. pandas drops it freely, so no result may depend on it."""

import json
from collections.abc import Hashable
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import pandas as pd

from discfdr._errors import shown
from discfdr._fdr.plans import Adjustment, Estimation

Note = dict[str, Any]
"""JSON: what pandas has kept of it may have any shape."""

_KEY = "discfdr"


def read(frame: pd.DataFrame, prefix: str) -> Note:
    """Keys: "test" (the columns written), "pi0", and "adjust" (by suffix)."""
    notes = frame.attrs.get(_KEY)
    return dict(notes.get(prefix, {})) if isinstance(notes, dict) else {}


def write(frame: pd.DataFrame, prefix: str, steps: Note) -> None:
    notes = frame.attrs.get(_KEY)
    frame.attrs = {**frame.attrs, _KEY: {**(notes if isinstance(notes, dict) else {}), prefix: steps}}


def scope(n_rows: int, by: list[Hashable], untestable: str) -> Note:
    """Which families a step worked on."""
    return {"by": [shown(label) for label in by], "untestable": untestable, "rows": n_rows}


class Outcome(NamedTuple):
    """What a step saw and found in one family. pandas also keeps attrs where they no longer hold, which this shows."""

    n_testable: int
    discoveries: int | None
    pi0: float | None
    pi0_is_proven: bool = False
    """Whether adaptive BH with this very π₀ has a proof."""
    checksum: float | None = None


def family_name(key: tuple[Hashable, ...]) -> str:
    return f"family {shown(key[0] if len(key) == 1 else key)}" if key else "the family"


def outcomes(note: Note | None) -> dict[str, Outcome]:
    """By the name of the family."""
    return {name: Outcome(*values) for name, values in json.loads((note or {}).get("families", "{}")).items()}


def of_families(scope: Note, found: dict[str, Outcome]) -> Note:
    # One string costs nothing when pandas copies attrs, as it does at every step.
    return {**scope, "families": json.dumps(found)}


def estimation(scope: Note, found: dict[str, Outcome], plan: Estimation) -> Note:
    return {**of_families(scope, found), "method": plan.weights_by_name, "cap": plan.cap, "parameters": plan.parameters}


def noted_estimation(note: Note) -> Estimation | None:
    return Estimation.of(note["method"], note["cap"], note["parameters"]) if note.get("method") else None


def adjustment(scope: Note, found: dict[str, Outcome], plan: Adjustment) -> Note:
    return {**of_families(scope, found), **asdict(plan)}


def noted_adjustment(note: Note) -> Adjustment:
    checked = Adjustment.of(note["method"], note["alpha"], note["parameters"])
    return replace(checked, by_min_pvalue=note.get("by_min_pvalue", False))
