"""What the tools that test each cell type on its own share: the samples of a type, and the types that are skipped."""

from dataclasses import replace

import numpy as np

from discfdr._design.labels import CELL_COUNT_COLUMNS, Labels
from discfdr._design.sheet import Sheet
from discfdr._design.units import find_label
from discfdr._errors import first_few, listed
from discfdr._warnings import ArgumentWarning, DesignWarning, warn

MOST_TYPES_NAMED = 8


def split(labels: Labels, whole: Sheet, wanted: list[object] | None, min_cells: int) -> list[tuple[Sheet, Sheet]]:
    """For each type, the samples that have cells of it, and those that have enough. Without `by` there is one."""
    present = [whole]
    if labels.by is not None:
        type_of_unit, names = labels.units.levels(labels.by)
        chosen = range(len(names)) if wanted is None else dict.fromkeys(find_label(names, x, labels.by) for x in wanted)
        present = [replace(whole.without(type_of_unit != number), title=str(names[number])) for number in chosen]
    _check_cells_are_known(labels, present, min_cells)
    return [(sheet, sheet.without(_of_sample(sheet, labels.n_cells) < min_cells)) for sheet in present]


def _of_sample(sheet: Sheet, of_unit: np.ndarray) -> np.ndarray:
    """For each unit, the sum over its sample. Against the rest, a sample can have several units."""
    return np.bincount(sheet.replicate + 1, of_unit)[sheet.replicate + 1]


def _check_cells_are_known(labels: Labels, sheets: list[Sheet], min_cells: int) -> None:
    """A sample with `min_cells` rows has enough cells, whatever the rows are."""
    n_rows = labels.units.n_rows
    has_few_rows = np.zeros(len(n_rows), bool)
    for sheet in sheets:
        has_few_rows |= (sheet.group >= 0) & (_of_sample(sheet, n_rows) < min_cells)
    remedy = f"Leave it out, or note that number in adata.obs[{CELL_COUNT_COLUMNS[0]!r}]."
    if np.isnan(labels.n_cells[has_few_rows]).any():
        raise ValueError(
            f"The rows are sums already, and min_cells={min_cells} cannot tell of how many cells. {remedy}"
        )
    if has_few_rows.any() and labels.rows_could_be_sums:
        warn(
            f"No {listed(labels.sample_keys)} has over {n_rows.max()} rows of a type, as if the rows were sums "
            f"already. min_cells={min_cells} counts each row as one cell, and so drops samples. If they are sums, it "
            f"cannot tell of how many cells. {remedy}",
            ArgumentWarning,
        )


def with_reads(sheet: Sheet, sums: np.ndarray) -> Sheet:
    """`sums` is replicates by genes."""
    return sheet.without(~np.append(sums.any(axis=1), True)[sheet.replicate])


def skipped(problems: dict[str, str]) -> str:
    return first_few([f"{name!r} ({problem})" for name, problem in problems.items() if problem], MOST_TYPES_NAMED)


def warn_of_skipped(problems: dict[str, str], kind: str, key: str) -> None:
    if n_skipped := sum(map(bool, problems.values())):
        warn(
            f"{n_skipped} of {len(problems)} {kind} cannot be tested and are skipped: {skipped(problems)}. Merge them "
            "with others, or leave them out with groups=. Whether a type is more common on one side is a question for "
            f"compare_abundance. discfdr.get.overview(adata, {key!r}) lists all. For scanpy's dot plot of fold "
            "changes, leave their cells out.",
            DesignWarning,
        )
