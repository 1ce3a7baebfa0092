"""From a sample sheet, a formula and its contrasts to their checked models."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from discfdr._design import diagnostics, formula, meaning
from discfdr._design.contrast import compared_column, model_of
from discfdr._design.model import Model
from discfdr._warnings import Gathered


def named_contrasts(contrast: Any) -> Mapping[Hashable, Any]:
    """A single one has the name None."""
    named = contrast if isinstance(contrast, Mapping) else {None: contrast}
    if not named:
        raise ValueError("contrast is an empty mapping. Name each contrast, as in {'drug': ('drug', 'yes', 'no')}.")
    return named


def models_of(samples: pd.DataFrame, text: str, contrast: Any) -> list[Model]:
    """One for each contrast of a mapping, or else one."""
    named = named_contrasts(contrast)
    designs = {
        key: formula.design_of(samples, text, key) for key in dict.fromkeys(map(compared_column, named.values()))
    }
    models, gathered = [], Gathered()
    for name, own in named.items():
        design = designs[compared_column(own)]
        with gathered.about(f"the contrast {name!r}" if len(named) > 1 else None):
            models.append(model := model_of(design, own))
            if isinstance(own, str):
                meaning.check_named_term(design, model)
            model.check_effect_is_replicated()
            diagnostics.check_subjects_are_in_design(design, model)
    gathered.give()
    return models
