"""Which tests a plot is about."""

from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from discfdr._errors import listed, shown
from discfdr._frame import families, record
from discfdr._frame.columns import has_column, read_numbers
from discfdr._frame.families import Part
from discfdr._warnings import FamilyWarning, warn

# Stored values may have been rounded to a few digits.
_ROUNDING = 1e-6


def check_frame(frame: Any, prefix: str) -> None:
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(
            f"Expected a tested DataFrame of pandas, not {type(frame).__name__}. "
            "For an AnnData, pass discfdr.get.results(adata, group=...) or adata.var; for dask, call compute()."
        )
    if np.isnan(families.read_tested(frame, prefix)[0]).all():
        raise ValueError(f"Column {prefix + 'pvalue'!r} has no p-value, so there is nothing to plot.")


def _noted_scope(frame: pd.DataFrame, prefix: str, step: str) -> dict[str, Any]:
    """The families of the latest `step`, "pi0" or "adjust"; failing that, of the other one."""
    steps = record.read(frame, prefix)
    adjusted, estimated = next(reversed(steps.get("adjust", {}).values()), None), steps.get("pi0")
    return (estimated or adjusted if step == "pi0" else adjusted or estimated) or {}


def pooled(frame: pd.DataFrame, prefix: str, untestable: str | None, step: str = "adjust") -> Part:
    """All rows together, for plots whose counts simply add up over families."""
    check_frame(frame, prefix)
    if untestable is None:
        untestable = _noted_scope(frame, prefix, step).get("untestable", "keep")
    (part,) = families.split(frame, prefix, None, untestable)
    if part.family.m == 0:
        raise ValueError("Every row is untestable, so there is nothing to plot. Pass untestable='keep' to see them.")
    return part


def one_family(frame: pd.DataFrame, prefix: str, untestable: str | None, step: str) -> Part:
    """For plots that repeat `step`, whose numbers would change if families were pooled."""
    part, noted = pooled(frame, prefix, untestable, step), _noted_scope(frame, prefix, step)
    remedy = "This plot shows one family: select its rows first, or loop over groupby()."
    by = [label for label in (*frame.index.names, *frame.columns) if shown(label) in noted.get("by", [])]
    if by and len(list(islice(families.split(frame, prefix, by), 2))) > 1:
        raise ValueError(f"The frame holds several families, split by {listed(by)}. {remedy}")
    if has_column(frame, prefix + "pi0"):
        shares = read_numbers(frame, prefix + "pi0")[part.rows]
        if shares.max() > shares.min() * (1 + _ROUNDING):
            raise ValueError(f"Column {prefix + 'pi0'!r} varies, so the frame holds several families. {remedy}")
    # A file or a merge loses the note, and concat() can keep one that is about a part of the rows.
    if len(frame) > noted.get("rows", 0) and _padj_is_out_of_order(frame, prefix):
        warn(
            f"Column {prefix + 'padj'!r} does not rise with the p-value, so the frame may hold several families, "
            f"which are pooled here. {remedy}",
            FamilyWarning,
        )
    return part


def _padj_is_out_of_order(frame: pd.DataFrame, prefix: str) -> bool:
    if not has_column(frame, prefix + "padj"):
        return False
    padj = read_numbers(frame, prefix + "padj")[np.argsort(read_numbers(frame, prefix + "pvalue"))]
    return bool((padj[1:] < padj[:-1] * (1 - _ROUNDING) - np.finfo(float).tiny).any())


def describe(part: Part) -> str:
    text = f"{part.family.m:,} test{'s' * (part.family.m != 1)}"
    dropped = part.whole.m - part.family.m
    return f"{text}\n{dropped:,} untestable left out" if dropped else text
