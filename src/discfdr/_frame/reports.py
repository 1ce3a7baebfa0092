"""Small frames that describe a tested frame."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from discfdr._errors import UnknownKeyError, check_flag, check_number, shown
from discfdr._fdr import cdf, checks
from discfdr._fdr.methods import PROCEDURES
from discfdr._fdr.plans import Adjustment
from discfdr._frame import comparisons, covariates, families, record, supports
from discfdr._frame.adjusting import Pi0Source
from discfdr._frame.columns import has_column, read_numbers
from discfdr._frame.diagnostics import Diagnostics
from discfdr._frame.ownership import own_optional_columns
from discfdr._frame.results import check_affix
from discfdr._methods.table import COMPARISON, N_CAPPED, SHIFT
from discfdr._nulls.base import Exactness
from discfdr._types import Columns, Covariate, Pi0

_SUMMARY_TYPES = {
    **dict.fromkeys(["n_tests", "n_missing", "n_untestable"], "int64"),
    **{"pi0": float, "method": object, "alpha": float, "discoveries": float, "discoveries_bh": float},
    **{"threshold": float, "guarantee": object},
}
_LOST = "unknown: the note of the method was lost; run adjust() again"
_CHANGED = "unknown: rows or results have changed since adjust()"


def _index(names: list[Hashable], keys: list[tuple[Hashable, ...]]) -> pd.Index:
    if len(names) > 1:
        return pd.MultiIndex.from_tuples(keys, names=names)
    return pd.Index([key[0] for key in keys], name=names[0], tupleize_cols=False) if names else pd.RangeIndex(len(keys))


def _chosen_suffix(frame: pd.DataFrame, prefix: str, suffix: str | None) -> str:
    """By default the latest adjustment whose columns are still there."""
    if suffix is None:
        noted = record.read(frame, prefix).get("adjust", {})
        return next((key for key in reversed(noted) if has_column(frame, f"{prefix}reject{key}")), "")
    check_affix("suffix", suffix)
    if suffix and not has_column(frame, f"{prefix}reject{suffix}"):
        raise UnknownKeyError(
            f"There is no column {prefix + 'reject' + suffix!r}. Run adjust(suffix={suffix!r}) first."
        )
    return suffix


def _noted_labels(frame: pd.DataFrame, noted: list[str]) -> list[Hashable]:
    labels = {shown(label): label for label in (*frame.index.names, *frame.columns)}
    for name in noted:
        if name not in labels:
            raise UnknownKeyError(f"The families were split by the column {name}, which is not at hand. Pass by=.")
    return [labels[name] for name in noted]


def summary(
    frame: pd.DataFrame, *, by: Columns, untestable: str | None, alpha: float | None, prefix: str, suffix: str | None
) -> pd.DataFrame:
    pvalues, _ = families.read_tested(frame, prefix)
    suffix, steps = _chosen_suffix(frame, prefix, suffix), record.read(frame, prefix)
    adjusted = has_column(frame, f"{prefix}reject{suffix}")
    noted = steps.get("adjust", {}).get(suffix) if adjusted else None
    scope = noted or steps.get("pi0") or {}
    by = families.by_labels(frame, _noted_labels(frame, scope.get("by", [])) if by is None else by)
    untestable = untestable or scope.get("untestable", "keep")
    if noted and alpha not in (None, noted["alpha"]):
        raise ValueError(f"These rows were adjusted at alpha={noted['alpha']}. Run adjust(alpha={alpha}) first.")
    outcomes, weights = record.outcomes(noted), families.weights_of(frame)
    reject = read_numbers(frame, f"{prefix}reject{suffix}") == 1 if adjusted else None
    column = read_numbers(frame, prefix + "pi0") if has_column(frame, prefix + "pi0") else None
    exactness, types = supports.exactness_of_rows(frame, prefix + "support"), dict(_SUMMARY_TYPES)
    own = own_optional_columns(frame, prefix)
    extras = {name: read_numbers(frame, prefix + name) for name in (N_CAPPED, SHIFT) if name in own}
    types |= {name: kind for name, kind in {N_CAPPED: "int64", SHIFT: float}.items() if name in extras}
    comparison = comparisons.own_column(frame, prefix)
    if comparison is not None and COMPARISON not in by:
        types[COMPARISON] = object

    keys, lines = [], []
    for part in families.split(frame, prefix, by, untestable):
        line: dict[str, Any] = {
            "n_tests": part.family.m,
            "n_missing": part.n_missing,
            "n_untestable": part.whole.m - part.n_testable,
            "alpha": alpha,
            COMPARISON: " | ".join(comparisons.distinct(comparison, part.rows)) or None,
        }
        if N_CAPPED in extras:
            line[N_CAPPED] = np.sum((extras[N_CAPPED][part.rows] > 0) * (1 if weights is None else weights[part.rows]))
        if SHIFT in extras and len(shifts := np.unique(extras[SHIFT][part.rows])) == 1:
            line[SHIFT] = shifts[0]
        if reject is not None:
            hits = reject[part.rows]
            line["discoveries"] = hits.sum() if weights is None else weights[part.rows][hits].sum()
            line["threshold"] = pvalues[part.rows][hits].max() if hits.any() else None
            line["guarantee"] = _CHANGED if noted else _LOST
        elif column is not None and len(np.unique(column[part.rows])) == 1:
            line["pi0"] = column[part.rows][0]
        outcome = outcomes.get(part.name)
        if noted and outcome and (outcome.n_testable, outcome.discoveries) == (part.n_testable, line["discoveries"]):
            adjustment = record.noted_adjustment(noted)
            line |= {"method": adjustment.method, "alpha": adjustment.alpha, "pi0": outcome.pi0}
            line["guarantee"] = adjustment.guarantee(
                part.family,
                adaptive=outcome.pi0 is not None,
                pi0_is_proven=outcome.pi0_is_proven,
                exactness=Exactness(exactness[part.rows].max(initial=0)),
            )
        if line["alpha"] is not None:
            line["discoveries_bh"] = Adjustment.of("bh", line["alpha"]).discoveries(part.family, None)
        keys.append(part.key)
        lines.append([line.get(name) for name in types])
    result = pd.DataFrame(lines, _index(by, keys), list(types), dtype=object).astype(types)
    return result.astype({name: "int64" for name in ("discoveries", "discoveries_bh") if result[name].notna().all()})


def compare(
    frame: pd.DataFrame,
    methods: Iterable[str] | None,
    *,
    alpha: float,
    pi0: Pi0,
    covariate: Covariate,
    by: Columns,
    untestable: str,
    prefix: str,
) -> pd.DataFrame:
    if methods is None:
        methods = [name for name, row in PROCEDURES.items() if row.controls_fdr and row.source != "statsmodels"]
    adjustments = [Adjustment.of(name, alpha) for name in ([methods] if isinstance(methods, str) else methods)]
    check_affix("prefix", prefix)
    source, diagnostics, keys, lines = Pi0Source(frame, prefix, pi0, by, untestable), Diagnostics(), [], []
    families.read_tested(frame, prefix)
    covariates.check_used(covariate, adjustments)
    binning = covariates.Binning(frame, prefix, covariate)
    adjustments = [replace(x, by_min_pvalue=covariates.is_default(covariate, prefix)) for x in adjustments]
    exactness = supports.exactness_of_rows(frame, prefix + "support")
    diagnostics.check_fold_changes(frame, prefix)
    for part in families.split(frame, prefix, by, untestable):
        share = source.of(part) if any(adjustment.procedure.takes_pi0 for adjustment in adjustments) else None
        for adjustment in adjustments:
            used = share if adjustment.procedure.takes_pi0 else None
            family = (binning.of(part) if adjustment.procedure.takes_covariate else part).family
            proven, decisions = source.is_proven(part, used), adjustment.run(family, used)
            guarantee = adjustment.guarantee(
                part.family,
                adaptive=used is not None,
                pi0_is_proven=proven,
                exactness=Exactness(exactness[part.rows].max(initial=0)),
            )
            diagnostics.check_level(part, adjustment, decisions)
            keys.append((*part.key, adjustment.method))
            lines.append((adjustment.count(family, decisions.reject), guarantee))
    diagnostics.give()
    return pd.DataFrame(lines, _index([*families.by_labels(frame, by), "method"], keys), ["discoveries", "guarantee"])


def fdr_at(
    frame: pd.DataFrame,
    cutoffs: float | Iterable[float],
    *,
    pi0: Pi0,
    discrete: bool,
    by: Columns,
    untestable: str,
    prefix: str,
) -> pd.DataFrame:
    given = cutoffs if isinstance(cutoffs, Iterable) and not isinstance(cutoffs, str) else [cutoffs]
    values = [check_number("A cutoff", cutoff, 0, 1, "[]") for cutoff in given]
    if not values:
        raise ValueError("cutoffs is empty. Give at least one p-value cutoff.")
    check_flag("discrete", discrete)
    check_affix("prefix", prefix)
    source, diagnostics, keys = Pi0Source(frame, prefix, pi0, by, untestable), Diagnostics(), []
    lines: list[tuple[Hashable, ...]] = []
    for part in families.split(frame, prefix, by, untestable):
        share = source.of(part) or 1.0
        columns = cdf.fdr_at(part.family, np.array(values), share, discrete)
        lines += zip(*columns, strict=True)
        keys += [(*part.key, cutoff) for cutoff in values]
        cutoff = max(values)
        if share < 1 and (excess := checks.excess_at(part.family, cutoff, columns[1].max())):
            diagnostics.note_excess(part, share, excess, f"the rows with p ≤ {cutoff:g}")
    diagnostics.give()
    index = _index([*families.by_labels(frame, by), "cutoff"], keys)
    return pd.DataFrame(lines, index, ["discoveries", "expected_false", "fdr", "qvalue"])
