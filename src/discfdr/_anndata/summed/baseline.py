"""The cell types with which `compare_abundance` compares each type."""

from collections.abc import Hashable, Iterable

import numpy as np

from discfdr._design.sheet import Sheet
from discfdr._design.units import find_label
from discfdr._errors import listed, shown
from discfdr._types import Floats, Ints, Mask

_CHOICES = 'Give "steady", "all" or a list of cell types'
# Among fewer types, no majority can tell which one has moved.
_FEWEST_TYPES = 4
_FEWEST_STEADY = 3
_MOST_STANDARD_ERRORS = 2
_PSEUDO_CELLS = 0.5
# Smaller differences are rounding errors, which depend on the order of the samples.
_ROUNDING = 1e-9


def steady_types(counts: Ints, samples: Sheet, *, estimates_dispersion: bool) -> Mask:
    """Those that move with the majority, or all where the table cannot tell. `counts` is types by samples."""
    is_present, every_type = counts.any(axis=1), np.ones(len(counts), bool)
    if is_present.sum() < _FEWEST_TYPES or not samples.has_replicates:
        return every_type
    distances = np.full(len(counts), np.inf)
    distances[is_present] = _distances_from_majority(counts[is_present], samples)
    limit = max(_MOST_STANDARD_ERRORS, np.sort(distances)[_FEWEST_STEADY - 1])
    is_steady = distances <= limit + _ROUNDING
    return is_steady if _can_be_compared(counts[is_steady], samples, estimates_dispersion) else every_type


def _distances_from_majority(counts: Ints, samples: Sheet) -> Floats:
    """How many standard errors each type's log fold change lies from the median one."""
    logs = np.log(counts + _PSEUDO_CELLS)
    log_sizes = np.median(logs - logs.mean(axis=1, keepdims=True), axis=0)
    changes, variances = _changes(logs - log_sizes, samples)
    # A few samples give a poor variance, so each type borrows from the others.
    variances = (variances + np.median(variances)) / 2
    return np.abs(changes - np.median(changes)) / np.sqrt(variances + _ROUNDING)


def _changes(logs: Floats, samples: Sheet) -> tuple[Floats, Floats]:
    """Each row's difference of the groups within blocks, and its HC2 variance: Welch's, or that of the pairs."""
    design = np.column_stack([samples.in_a, np.eye(samples.n_blocks)[samples.block]])
    solver = np.linalg.pinv(design)
    hat = design @ solver
    residuals, residual_df = logs - logs @ hat, 1 - np.diag(hat)
    has_residual = residual_df > _ROUNDING
    scatter = residuals**2 / np.where(has_residual, residual_df, 1)
    # The only sample of a group is taken to vary as the others do.
    scatter[:, ~has_residual] = scatter[:, has_residual].mean(axis=1, keepdims=True)
    return logs @ solver[0], scatter @ solver[0] ** 2


def _can_be_compared(counts: Ints, samples: Sheet, estimates_dispersion: bool) -> bool:
    """Whether the samples with cells of these types are a design of their own."""
    with_cells = samples.without(counts.sum(axis=0) == 0).in_complete_blocks()
    if (with_cells.group < 0).all():
        return False
    return with_cells.has_replicates or not estimates_dispersion


def named_types(baseline: object, types: list[object], by: Hashable) -> Mask:
    if isinstance(baseline, str):
        raise ValueError(f"Unknown baseline {shown(baseline)}. {_CHOICES}, such as [{shown(baseline)}].")
    if not isinstance(baseline, Iterable):
        raise TypeError(f"baseline cannot be {shown(baseline)}. {_CHOICES}.")
    positions = [find_label(types, name, by) for name in baseline]
    if not positions:
        raise ValueError(f"baseline is empty. {_CHOICES}.")
    return np.isin(np.arange(len(types)), positions)


def check_has_cells(counts: Ints, samples: Sheet, *, estimates_dispersion: bool) -> None:
    """`counts` has the rows of the baseline's types."""
    if not _can_be_compared(counts, samples, estimates_dispersion):
        raise ValueError(
            f"The sample {listed(samples.names[~counts.any(axis=0)])} has no cells of the baseline, which leaves too "
            "few samples to compare. Name types that are common on both sides."
        )
