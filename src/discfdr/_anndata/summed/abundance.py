"""Whether a cell type's share of a sample's cells differs between two conditions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from discfdr._anndata.summed.baseline import check_has_cells, named_types, steady_types
from discfdr._anndata.summed.names import with_unique_names
from discfdr._design import diagnostics
from discfdr._design.labels import NAME_THE_SAMPLES, Labels
from discfdr._design.sheet import Sheet
from discfdr._errors import check_choice, listed
from discfdr._frame.columns import naming_rows
from discfdr._frame.results import as_frame
from discfdr._methods.betabinom import betabinom, in_complete_blocks
from discfdr._methods.table import METHODS
from discfdr._nulls.syntax import ALTERNATIVES
from discfdr._types import Mask
from discfdr._warnings import ArgumentWarning, warn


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
    if labels.rows_could_be_sums:
        warn(
            f"No {listed(labels.sample_keys)} has over {labels.units.n_rows.max()} rows of a type, as if the rows were "
            f"sums already. If they are, these shares mean nothing: {remedy}",
            ArgumentWarning,
        )


def _count_cells(labels: Labels, sheet: Sheet, samples: Sheet) -> pd.DataFrame:
    """Types by samples."""
    type_of_unit, types = labels.units.levels(labels.by)
    counts, units = np.zeros((len(types), len(samples.names)), np.int64), sheet.group >= 0
    np.add.at(counts, (type_of_unit[units], sheet.replicate[units]), labels.units.n_rows[units])
    return pd.DataFrame(counts, pd.Index(types, name=labels.by, tupleize_cols=False), samples.labels)


@dataclass(frozen=True)
class _Shares:
    table: pd.DataFrame
    """The cells of each type in each of the `samples`."""
    samples: Sheet
    alternative: str
    dispersion: float | None

    def against(self, in_baseline: Mask) -> pd.DataFrame:
        """`betabinom`, with each type's cells as successes, and the baseline's other cells as failures."""
        own = self.table.to_numpy()
        others = own[in_baseline].sum(axis=0) - own * in_baseline[:, None]
        if in_baseline.sum() == 1 < len(own):
            # The only type of a baseline has nothing to be compared with. Without cells, its result is missing.
            own = own * ~in_baseline[:, None]
        successes, cells = in_complete_blocks(own, own + others, self.samples)
        rows = np.flatnonzero(cells.any(axis=1))
        with naming_rows(self.table, rows, "Cannot test the types"):
            tested = betabinom(
                successes[rows], cells[rows], self.samples, alternative=self.alternative, dispersion=self.dispersion
            )
        return as_frame(self.table.index, tested, list(METHODS["betabinom"].columns), rows)

    def against_steady(self, is_steady: Mask) -> pd.DataFrame:
        """These types were picked for being alike, which flatters the others. So the plain share must change too."""
        tested, plain = self.against(is_steady), self.against(np.ones_like(is_steady))
        plain_is_weaker = plain["log10_pvalue"] > tested["log10_pvalue"]
        for name in ("pvalue", "log10_pvalue", "min_pvalue", "dispersion"):
            tested[name] = tested[name].mask(plain_is_weaker, plain[name])
        support = tested["support"].astype(str).mask(plain_is_weaker, plain["support"].astype(str))
        tested["support"] = support.astype("category")
        disagree = tested["difference"] * plain["difference"] < 0
        tested.loc[disagree, ["pvalue", "log10_pvalue"]] = [1.0, 0.0]
        return tested


def _test(shares: _Shares, baseline: object) -> tuple[pd.DataFrame, Mask]:
    """The results, and which types are the baseline."""
    counts, types = shares.table.to_numpy(), shares.table.index
    estimates_dispersion = shares.dispersion is None
    choice = baseline if isinstance(baseline, str) else None
    if choice == "steady":
        in_baseline = steady_types(counts, shares.samples, estimates_dispersion=estimates_dispersion)
        if not in_baseline.all():
            return shares.against_steady(in_baseline), in_baseline
    elif choice == "all":
        in_baseline = np.ones(len(types), bool)
    else:
        in_baseline = named_types(baseline, list(types), types.name)
        check_has_cells(counts[in_baseline], shares.samples, estimates_dispersion=estimates_dispersion)
    return shares.against(in_baseline), in_baseline


def compare_shares(
    labels: Labels, groups: tuple[object, object], *, baseline: object, alternative: str, dispersion: float | None
) -> pd.DataFrame:
    check_choice("alternative", alternative, ALTERNATIVES)
    _check_rows_are_cells(labels)
    group, reference = labels.find(groups[0]), labels.find_reference(groups[1])
    diagnostics.check_samples(labels, [labels.comparison(group, reference)])
    sheet = labels.sheet(group, reference)
    samples = with_unique_names(sheet)
    table = _count_cells(labels, sheet, samples)

    compared = samples.for_model(estimates_dispersion=dispersion is None)
    tested, in_baseline = _test(_Shares(table[compared.labels], compared, alternative, dispersion), baseline)
    shares = (table / table.sum()).to_numpy()
    tested.insert(0, "share", shares[:, samples.in_a].mean(axis=1))
    tested.insert(1, "reference_share", shares[:, ~samples.in_a].mean(axis=1))
    tested["baseline"] = in_baseline
    return tested
