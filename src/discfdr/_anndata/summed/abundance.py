"""Whether a cell type's share of a sample's cells differs between two conditions."""

import numpy as np
import pandas as pd

from discfdr._anndata.summed.names import SEPARATE, results_of, with_unique_names
from discfdr._errors import listed
from discfdr._sheet import cautions
from discfdr._sheet.labels import NAME_THE_SAMPLES, Labels
from discfdr._stats.betabinom import on_sheet
from discfdr._stats.call import Call
from discfdr._stats.margins import Margin


def _check_rows_are_cells(labels: Labels) -> None:
    remedy = (
        "compare_abundance needs cells, since it counts the rows. For a table of cell counts, with a row for each type "
        "and a column for each sample, use df.discfdr.betabinom with each sample's number of cells as its total."
    )
    if labels.has_a_sample_for_each_row:
        problem = f"sample_key={listed(labels.sample_keys)} is different for every cell or row."
        raise ValueError(f"{problem} {NAME_THE_SAMPLES} If the rows are sums already: {remedy}")
    if labels.rows_are_sums:
        raise ValueError(f"The rows are sums already, one for each sample and type. {remedy}")


def compare_shares(
    labels: Labels, sides: tuple[object, object], *, alternative: str, dispersion: float | None
) -> pd.DataFrame:
    _check_rows_are_cells(labels)
    group, reference = labels.find(sides[0]), labels.find_reference(sides[1])
    cautions.check_samples(labels, [labels.comparison(group, reference)])
    sheet = labels.sheet(group, reference)
    samples = with_unique_names(sheet)

    type_of_unit, types = labels.units.levels(labels.by)
    counts, units = np.zeros((len(types), len(samples.names)), np.int64), sheet.side >= 0
    np.add.at(counts, (type_of_unit[units], sheet.replicate[units]), labels.units.n_rows[units])
    totals = counts.sum(axis=0).astype(float)
    table = pd.DataFrame(counts, pd.Index(types, name=labels.by, tupleize_cols=False), samples.labels)
    margins = {name: Margin("totals", total) for name, total in zip(samples.labels, totals, strict=True)}

    tested = on_sheet(Call(table, alternative, SEPARATE), samples, margins, dispersion)
    tested = results_of(tested, table)
    tested.insert(0, "share", (counts / totals)[:, samples.in_a].mean(axis=1))
    tested.insert(1, "reference_share", (counts / totals)[:, ~samples.in_a].mean(axis=1))
    return tested
