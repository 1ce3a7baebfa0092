"""The ``covariate`` of "wstorey": from the user's column to a bin for each testable row of a family."""

from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from discfdr._arrays import number_distinct
from discfdr._errors import listed, shown
from discfdr._fdr.family import Ranking
from discfdr._fdr.plans import Adjustment
from discfdr._frame import families
from discfdr._frame.columns import has_column, read_numbers
from discfdr._frame.families import Part
from discfdr._types import Covariate, Floats, Ints

_MOST_BINS, _ROWS_PER_BIN, _MOST_LABELS = 10, 300, 100
# These look at the difference. Ours may follow a prefix, and the last two may have a suffix.
_OWN_RESULTS = ("pvalue", "log10_pvalue", "support", "log2fc", "difference", "direction", "dispersion", "n_capped")
_OWN_RESULTS_LATER = ("pi0", "midp", "randomized_pvalue", "padj", "reject")
_OTHERS_RESULTS = (
    *("log2foldchange", "lfcse", "stat", "logfc", "fdr", "p.value", "adj.p.val", "qvalue"),
    *("logfoldchanges", "pvals", "pvals_adj", "scores", "avg_log2fc", "p_val", "p_val_adj", "hits"),
)


def is_default(covariate: Covariate, prefix: str) -> bool:
    name = covariate.name if isinstance(covariate, pd.Series) else covariate
    return covariate is None or (isinstance(name, str) and name == prefix + "min_pvalue")


def check_used(covariate: Covariate, adjustments: Iterable[Adjustment]) -> None:
    if covariate is not None and not any(adjustment.procedure.takes_covariate for adjustment in adjustments):
        raise ValueError("Only the method 'wstorey' takes a covariate. Name that method, or leave covariate out.")


def _check_blind(frame: pd.DataFrame, name: Hashable) -> None:
    if not isinstance(name, str):
        return
    tests = [x.removesuffix("support") for x in frame.columns if isinstance(x, str) and x.endswith("support")]
    for rest in (name.removeprefix(prefix) for prefix in ("", *tests)):
        if rest.lower() in (*_OWN_RESULTS, *_OWN_RESULTS_LATER, *_OTHERS_RESULTS) or rest.startswith(
            ("padj", "reject")
        ):
            raise ValueError(
                f"The covariate {name!r} looks at the difference that is tested, which voids the guarantee. Give one "
                "that is blind to it, such as each row's total reads or DESeq2's baseMean."
            )


def _aligned(frame: pd.DataFrame, covariate: pd.Series) -> pd.Series:
    if covariate.index.equals(frame.index):
        return covariate
    if covariate.index.is_unique and frame.index.is_unique:
        lacking, extra = frame.index.difference(covariate.index), covariate.index.difference(frame.index)
        if lacking.empty and extra.empty:
            return covariate.reindex(frame.index)
        problem = f"lacks the row {listed(lacking[:3])}" if len(lacking) else f"also has the row {listed(extra[:3])}"
    else:
        problem = "has another index, and labels repeat"
    raise ValueError(
        f"The covariate {problem}. Give a Series on the frame's index, or put it in a column and name that."
    )


class Binning:
    def __init__(self, frame: pd.DataFrame, prefix: str, covariate: Covariate) -> None:
        self._frame, self._least_label = frame, prefix + "min_pvalue"
        self._codes: Ints | None = None
        """Each row's position among the ascending values or the labels; -1 if it is missing."""
        self._are_labels = False
        if covariate is None or (isinstance(covariate, str) and covariate == self._least_label):
            return
        if isinstance(covariate, pd.Series):
            name, values = covariate.name, _aligned(frame, covariate).array
        elif isinstance(covariate, Hashable):
            name, values = covariate, families.key_column(frame, covariate)
        else:
            raise TypeError(
                f"covariate must be a column's label or a Series, not a {type(covariate).__name__}. Put the values in "
                "a column with assign()."
            )
        _check_blind(frame, name)
        self._are_labels = values.dtype.kind not in "iufmM"
        self._codes, distinct = pd.Series(values, copy=False).factorize(sort=not self._are_labels)
        if self._are_labels and len(distinct) > _MOST_LABELS:
            raise ValueError(
                f"The covariate {shown(name)} has {len(distinct):,} labels, past the limit of {_MOST_LABELS}. Merge "
                "some; or, if they are numbers, convert them with pd.to_numeric."
            )

    def of(self, part: Part) -> Part:
        """The same rows, with entries that are split by bin."""
        whole, entry = part.whole, part.entry_of_row
        is_testable = whole.testable[whole.null]
        if self._codes is None and not whole.nulls.continuous:  # the nulls tell it, without a look at the rows
            bins = _quantile_bins(_ranks(whole.min_pvalue)[whole.null], whole.count * is_testable)
            return replace(part, whole=replace(whole, bin=np.where(is_testable, bins, -1)))
        weights = families.weights_of(self._frame)
        counts = np.ones(len(entry), np.int64) if weights is None else weights[part.rows]
        codes = _ranks(self._least_pvalues(part)) if self._codes is None else self._codes[part.rows]
        bins = codes + 1 if self._are_labels else _quantile_bins(codes, counts * is_testable[entry])
        bins = np.where(is_testable[entry], bins, -1)
        split, examples = number_distinct([entry, bins])
        family = replace(
            whole,
            **{name: getattr(whole, name)[entry[examples]] for name in ("null", "pvalue", "below")},
            count=np.bincount(split, counts).astype(np.int64),
            bin=bins[examples],
        )
        return replace(part, whole=family, entry_of_row=split)

    def _least_pvalues(self, part: Part) -> Floats:
        """The text of an approximate null does not tell its smallest p-value, so that comes from the column."""
        null = part.whole.null[part.entry_of_row]
        least = part.whole.min_pvalue[null]
        if has_column(self._frame, self._least_label):
            stored = np.nan_to_num(read_numbers(self._frame, self._least_label)[part.rows])
            return np.where(null == len(part.whole.nulls) - 1, stored, least)
        return least


def _ranks(pvalues: Floats) -> Ints:
    return Ranking.of(pvalues, np.ones(len(pvalues), np.int64)).of_entry if len(pvalues) else np.zeros(0, np.int64)


def _quantile_bins(codes: Ints, counts: Ints) -> Ints:
    """From 1 up, with ties together; 0 for a missing value."""
    sizes = np.bincount(codes + 1, counts, 1).astype(np.int64)[1:]
    m = max(int(sizes.sum()), 1)
    return np.append(0, 1 + min(max(m // _ROWS_PER_BIN, 1), _MOST_BINS) * (np.cumsum(sizes) - sizes) // m)[codes + 1]
