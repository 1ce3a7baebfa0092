"""A model in the form that the kernels take."""

import numpy as np

from discfdr._design.model import Model, RandomEffect
from discfdr._design.spans import Span, indicators, orthonormal, within
from discfdr._models.regression.solver import Columns
from discfdr._types import Floats


def of_contrast(model: Model, log_depths: Floats) -> Columns:
    columns = _columns(Span(model.block, model.others), model.tested, model.random, log_depths)
    moved = np.zeros(len(columns.block))
    moved[: len(log_depths)] = model.moved[:, -1]
    return columns._replace(moved=moved, is_compared=model.is_compared)


def of_design(model: Model, log_depths: Floats) -> Columns:
    """Without a tested column. Contrasts of one design give the same, unless they have random slopes."""
    return _columns(model.design, model.tested[:, :0], model.random, log_depths)


def _columns(fixed: Span, tested: Floats, random: RandomEffect | None, log_depths: Floats) -> Columns:
    if random is not None:
        block, values, slope = _with_subjects(fixed, tested, random)
    else:
        block, values, slope = fixed.block, np.hstack([fixed.columns, tested]), np.zeros(0)
    offsets = np.append(log_depths, np.zeros(len(block) - len(log_depths)))
    is_compared = np.ones(len(log_depths), bool)
    return Columns(np.ascontiguousarray(values), tested.shape[1], block, offsets, 0 * offsets, is_compared, slope)


def _with_subjects(fixed: Span, tested: Floats, random: RandomEffect) -> tuple[np.ndarray, Floats, Floats]:
    """The subjects become the blocks, and each gets a row for its effect. Returns the blocks, columns and slope."""
    n_samples, n_subjects = len(tested), random.subject.max() + 1
    block = np.append(random.subject, np.arange(n_subjects))
    values = np.pad(np.hstack([indicators(fixed.block), fixed.columns, tested]), ((0, n_subjects), (0, 0)))
    if random.slope is None:
        slope, values = np.zeros(0), within(values, block)
    else:
        slope = np.append(random.slope, np.ones(n_subjects))
        values[:n_samples] = within(values[:n_samples], random.subject)
        of_subjects = indicators(block) * slope[:, None]
        values -= of_subjects @ (of_subjects.T @ values / (of_subjects**2).sum(axis=0)[:, None])
    others, tested = np.hsplit(values, [values.shape[1] - tested.shape[1]])
    others = orthonormal(others)
    return block, np.hstack([others, tested - others @ (others.T @ tested)]), slope


def without_bystanders(columns: Columns) -> tuple[Columns, np.ndarray]:
    """And the samples that are kept. A block on which no column varies adds the same to every fit."""
    varies = np.bincount(columns.block, np.abs(columns.values).sum(axis=1)) > 1e-8
    kept = varies[columns.block]
    if kept.all() or len(kept) > len(columns.is_compared):
        return columns, np.ones(len(columns.is_compared), bool)
    block = (np.cumsum(varies) - 1)[columns.block[kept]]
    by_sample = {name: getattr(columns, name)[kept] for name in ("values", "log_depths", "moved", "is_compared")}
    return columns._replace(block=block, **by_sample), kept
