"""The error for a tested term that other terms explain, with a remedy that does no harm."""

import numpy as np

from discfdr._design.design import DesignError, Term
from discfdr._design.spans import can_tell
from discfdr._design.subjects import ORGANISMS, identifies
from discfdr._errors import listed


def _may_name_subjects(term: Term, tested: Term) -> bool:
    """Whatever their name, labels that several samples share may do so, unless they only rename the tested levels."""
    n_levels = len(np.unique(term.columns, axis=0))
    if n_levels == len(term.columns):
        return False
    n_tested_levels = 2 if tested.level is None else len(np.unique(tested.level))
    holds_labels = np.isin(term.columns, (0, 1)).all()
    return (holds_labels and n_levels > n_tested_levels) or any(identifies(key, ORGANISMS) for key in term.variables)


def _remedy_for_confounding(tested: Term, culprits: list[Term]) -> str:
    for term in culprits:
        if term.conversion:
            return f"Each value of {term.name!r} is fitted as a label, but it holds {term.conversion}"
    subjects = [term for term in culprits if _may_name_subjects(term, tested)]
    for term in subjects:
        if not can_tell(tested, [term]):
            return (
                f"If {term.name!r} names subjects, they are the replicates, and their samples must not count as "
                f"independent. Write (1 | {min(term.variables, default=term.name)}) in its place; or, for covariates=, "
                "move the column to sample_key=, which adds up each subject. The same holds for cages or batches."
            )
    if names := [term.name for term in culprits if not any(term is subject for subject in subjects)]:
        return f"Leave {listed(names)} out of the design, and know that the result then includes its effect."
    return "Add samples in which they do not go together."


def check_not_confounded(tested: Term, others: list[Term]) -> None:
    if can_tell(tested, others):
        return
    if not can_tell(tested, []):
        raise DesignError(
            "no variation",
            f"{tested.name!r} cannot be tested: it is the same in all samples, or some of its combinations have none. "
            "Test another term, or merge its levels.",
        )
    culprits = [term for term in others if not can_tell(tested, [term])]
    culprits = culprits or [term for term in others if can_tell(tested, [x for x in others if x is not term])] or others
    names = listed(term.name for term in culprits)
    raise DesignError(
        f"confounded with {names}",
        f"{tested.name!r} is confounded with {names}: no comparison of samples can tell them apart. "
        + _remedy_for_confounding(tested, culprits),
    )
