"""The accessor's steps after the test: each adds columns."""

from dataclasses import replace

import numpy as np
import pandas as pd

from discfdr._arrays import spread
from discfdr._errors import check_number, check_whole, is_number, listed
from discfdr._fdr.methods import PROCEDURES
from discfdr._fdr.plans import Adjustment, Estimation
from discfdr._frame import covariates, families, record, supports
from discfdr._frame.columns import has_column, read_numbers, refuse_values
from discfdr._frame.diagnostics import Diagnostics, check_adjusted_families, check_estimated_families
from discfdr._frame.families import Part
from discfdr._frame.ownership import owns_adjustment
from discfdr._frame.results import check_affix, refuse_clashes, with_columns
from discfdr._nulls.base import Supports
from discfdr._types import Columns, Covariate, Floats, Pi0
from discfdr._warnings import FamilyWarning, warn

_MOST_POINTS_LISTED = 3 * 10**8


def _scope(frame: pd.DataFrame, by: Columns, untestable: str) -> record.Note:
    return record.scope(families.n_rows(frame), families.by_labels(frame, by), untestable)


class Pi0Source:
    """The meaning of a ``pi0=`` argument: the column, a number, an estimator, or nothing."""

    def __init__(self, frame: pd.DataFrame, prefix: str, pi0: Pi0, by: Columns, untestable: str) -> None:
        self._frame, self._label = frame, prefix + "pi0"
        self._source: Floats | Estimation | float | None = None
        self.is_explicit = not (pi0 is None or (isinstance(pi0, str) and pi0 == "auto"))
        self._estimated_on: set[int] = set()
        self._noted: dict[str, record.Outcome] = {}
        self._estimation: Estimation | None = None
        if is_number(pi0):
            self._source = check_number("pi0", pi0, 0, 1, "(]")
        elif self.is_explicit:
            self._source = self._estimation = Estimation.of(pi0)
        elif pi0 is not None and has_column(frame, self._label):
            self._source = read_numbers(frame, self._label)
            noted = record.read(frame, prefix).get("pi0", {})
            outcomes = record.outcomes(noted)
            self._estimated_on = {outcome.n_testable for outcome in outcomes.values()}
            if noted.items() >= _scope(frame, by, untestable).items():
                self._noted, self._estimation = outcomes, record.noted_estimation(noted)

    def is_proven(self, part: Part, share: float | None) -> bool:
        """Whether adaptive BH has a proof: `share` is what such an estimator gave on these very rows."""
        noted = self._noted.get(part.name)
        return bool(noted and noted.pi0_is_proven and (noted.pi0, noted.checksum) == (share, part.family.checksum))

    def estimator_of(self, part: Part, share: float | None) -> Estimation | None:
        """The one that gave `share`, if that is known. Other data would have changed the π₀ through it."""
        noted = self._noted.get(part.name)
        is_estimate = self.is_explicit or (noted is not None and noted.pi0 == share)
        return self._estimation if share is not None and is_estimate else None

    def check_usable_by(self, adjustment: Adjustment) -> None:
        if self.is_explicit and not adjustment.procedure.takes_pi0:
            adaptive = listed(name for name, procedure in PROCEDURES.items() if procedure.takes_pi0)
            raise ValueError(f"The method {adjustment.method!r} cannot use a π₀. Leave pi0 out, or use {adaptive}.")

    def of(self, part: Part, adjustment: Adjustment | None = None) -> float | None:
        if adjustment is not None and not adjustment.procedure.takes_pi0:
            return None
        if isinstance(self._source, Estimation):
            return self._source.run(part.family)
        if not isinstance(self._source, np.ndarray):
            return self._source
        values = self._source[part.rows]
        if len(values) == 0:
            return None
        low, high = values.min(), values.max()
        if not 0 < low <= high < np.inf:
            bad = np.zeros(len(self._frame), bool)
            bad[part.rows] = ~((values > 0) & (values < np.inf))
            refuse_values(self._frame, self._label, bad, "is no π₀. Run pi0() again on all rows, or pass pi0=None")
        if high > low * (1 + 1e-12):
            raise ValueError(
                f"Column {self._label!r} varies within {part.name}, from {low:g} to {high:g}. "
                "Pass the same by= as to pi0(), or run pi0() again."
            )
        if self._estimated_on and part.n_testable and part.n_testable not in self._estimated_on:
            self._estimated_on = set()  # once is enough
            warn(
                f"Column {self._label!r} was estimated on other rows than the {part.n_testable:,} testable ones of "
                f"{part.name}, and may be too low for them. Run pi0() again after filtering and with the same by=, "
                "or pass pi0=None. But if you filtered by p-value or fold change, no error rate holds: adjust the "
                "whole table, and filter afterwards.",
                FamilyWarning,
            )
        return float(high)


def pi0(frame: pd.DataFrame, estimation: Estimation, *, by: Columns, untestable: str, prefix: str) -> pd.DataFrame:
    values, found = np.full(len(frame), np.nan), {}
    for part in families.split(frame, prefix, by, untestable):
        values[part.rows] = estimate = estimation.run(part.family)
        proven = estimation.proves_adaptive_bh
        checksum = part.family.checksum if proven else None
        found[part.name] = record.Outcome(part.n_testable, None, estimate, proven, checksum)
    check_estimated_families(families.by_labels(frame, by), list(found.values()))
    result = with_columns(frame, {prefix + "pi0": values})
    if not families.by_labels(frame, by):
        families.hand_over(result, part)
    noted = record.estimation(_scope(frame, by, untestable), found, estimation)
    record.write(result, prefix, {**record.read(frame, prefix), "pi0": noted})
    return result


def adjust(
    frame: pd.DataFrame,
    adjustment: Adjustment,
    *,
    pi0: Pi0,
    by: Columns,
    untestable: str,
    prefix: str,
    suffix: str,
    diagnostics: Diagnostics,
    covariate: Covariate = None,
) -> pd.DataFrame:
    check_affix("prefix", prefix)
    check_affix("suffix", suffix)
    names = [f"{prefix}padj{suffix}", f"{prefix}reject{suffix}"]
    if has_column(frame, prefix + "support") and not owns_adjustment(frame, prefix, suffix):
        refuse_clashes(frame, names, 'suffix=, such as suffix="_exact", or another prefix= to the test')
    source = Pi0Source(frame, prefix, pi0, by, untestable)
    source.check_usable_by(adjustment)
    covariates.check_used(covariate, [adjustment])
    binning = covariates.Binning(frame, prefix, covariate)
    adjustment = replace(adjustment, by_min_pvalue=covariates.is_default(covariate, prefix))

    diagnostics.check_fold_changes(frame, prefix)
    padj, reject = np.full(len(frame), np.nan), np.zeros(len(frame), bool)
    found = {}
    for part in families.split(frame, prefix, by, untestable):
        part = binning.of(part) if adjustment.procedure.takes_covariate else part
        share = source.of(part, adjustment)
        decisions = adjustment.run(part.family, share)
        for column, values, dropped in ((padj, decisions.padj, 1.0), (reject, decisions.reject, False)):
            if adjustment.procedure.returns == "padj per test":
                column[part.rows] = part.by_row_from_tests(values, dropped, frame.index)
            else:
                column[part.rows] = part.by_row(values, dropped)
        discoveries = adjustment.count(part.family, decisions.reject)
        found[part.name] = record.Outcome(part.n_testable, discoveries, decisions.pi0, source.is_proven(part, share))
        diagnostics.check_level(part, adjustment, decisions)
        diagnostics.check_design(part, adjustment, decisions, source.estimator_of(part, share))
    check_adjusted_families(families.by_labels(frame, by), list(found.values()), adjustment)

    result = with_columns(frame, dict(zip(names, (padj, reject), strict=True)))
    steps, scope = record.read(frame, prefix), _scope(frame, by, untestable)
    noted = record.adjustment(scope, found, adjustment)
    earlier = {key: value for key, value in steps.get("adjust", {}).items() if key != suffix}
    record.write(result, prefix, {**steps, "adjust": {**earlier, suffix: noted}})
    return result


def midp(frame: pd.DataFrame, prefix: str) -> pd.DataFrame:
    (part,) = families.split(frame, prefix)
    return with_columns(frame, {prefix + "midp": spread(part.by_row(part.family.midp, None), part.rows, len(frame))})


def randomized(frame: pd.DataFrame, seed: int, prefix: str) -> pd.DataFrame:
    rng = np.random.default_rng(check_whole("seed", seed, 0))
    (part,) = families.split(frame, prefix)
    values = part.by_row_from_tests(part.family.draw(part.family.each_test(), rng), np.nan, frame.index)
    return with_columns(frame, {prefix + "randomized_pvalue": spread(values, part.rows, len(frame))})


def list_supports(frame: pd.DataFrame, prefix: str) -> pd.Series:
    _, rows = families.read_tested(frame, prefix)
    nulls, codes = supports.from_column(frame, prefix + "support", rows)
    used, codes = np.unique(codes, return_inverse=True)
    nulls = nulls.take(used)

    def separate(batch: Supports, _: slice) -> list[Floats]:
        points = batch.points.copy()
        points.flags.writeable = False  # rows with one null share one array
        return np.split(points, batch.starts[1:-1])

    arrays, n_points = np.empty(len(used), object), 0
    batches = nulls.scan(separate, floor=0.0, continuous_points=np.zeros(0))
    for k, points in enumerate(points for batch in batches for points in batch):
        arrays[k] = points
        if (n_points := n_points + len(points)) > _MOST_POINTS_LISTED:
            raise ValueError(f"These supports have over {_MOST_POINTS_LISTED:,} points. Select fewer rows first.")
    return pd.Series(spread(arrays[codes], rows, len(frame), None), index=frame.index, name=prefix + "support")
