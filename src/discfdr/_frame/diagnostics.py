"""The warnings about an adjustment: each kind once for a call, however many families it concerns."""

from collections.abc import Hashable
from statistics import median_low

import pandas as pd

from discfdr._errors import listed
from discfdr._fdr import checks
from discfdr._fdr.plans import Adjustment, Decisions, Estimation
from discfdr._frame import record, supports
from discfdr._frame.columns import get_column, has_column
from discfdr._frame.families import Part
from discfdr._nulls.base import TIE
from discfdr._warnings import FamilyWarning, Gathered, Pi0Warning, SmallDesignWarning, warn

_USE_WSTOREY = "Use 'wstorey', which needs no common π₀ and is proven for independent tests, or pass pi0=None."
_MORE_DATA = "samples or counts, or use a test that assumes more"
_MORE_GENES = "the genes that were no hits to the background of enrich(), or select more genes"
# A whole table of so many rows has some without a change, and their p-values are not all this small.
_FEWEST_TO_LOOK_FILTERED, LARGEST_IF_FILTERED = 100, 0.1
# Nor are their fold changes all this large, which is the lowest of the usual cut-offs.
_LEAST_LOG2FC_IF_FILTERED = 0.25
# Above a cut-off they crowd: the lowest tenth spans about a fifth as much as the next four tenths. Where all rows have
# shifted together, it is a tail, and spans about as much as they do.
_WIDEST_EDGE = 0.5
_FILTER_AFTERWARDS = "No error rate holds then. Adjust the whole table, and filter afterwards."


class Diagnostics:
    def __init__(self, *, of_gene_sets: bool = False) -> None:
        self._more = _MORE_GENES if of_gene_sets else _MORE_DATA
        self._found = Gathered()
        self.subject: str | None = None
        """What to call the family, where the caller knows better than its frame."""

    def _name(self, part: Part) -> str:
        return self.subject or part.name

    def _note(self, part: Part, message: str, category: type[Warning]) -> None:
        self._found.add(category.__name__, self._name(part), message, category)

    def check_fold_changes(self, frame: pd.DataFrame, prefix: str) -> None:
        """Whether the rows that have gone since the test are all those with a small fold change."""
        label, steps = prefix + "log2fc", record.read(frame, prefix)
        noted = [note.get("rows", 0) for note in (steps.get("pi0", {}), *steps.get("adjust", {}).values())]
        n_tested = max(supports.n_rows_tested(frame, prefix + "support"), *noted)
        if len(frame) >= n_tested or not has_column(frame, label):
            return
        sizes = pd.to_numeric(get_column(frame, label), errors="coerce").dropna().abs()
        if len(sizes) < _FEWEST_TO_LOOK_FILTERED:
            return
        least, tenth, median = sizes.quantile([0, 0.1, 0.5])
        if least >= _LEAST_LOG2FC_IF_FILTERED and tenth - least <= _WIDEST_EDGE * (median - tenth):
            warn(
                f"Only {len(frame):,} of the {n_tested:,} tested rows are left, and no {label!r} is under "
                f"{least:.2g} in size, as if the rows had been filtered by their results. {_FILTER_AFTERWARDS} "
                "To ask for a change of some size, pass min_log2fc= to regression.",
                FamilyWarning,
            )

    def check_level(self, part: Part, adjustment: Adjustment, decisions: Decisions) -> None:
        """Whether the error rate may be higher than stated."""
        if part.n_testable >= _FEWEST_TO_LOOK_FILTERED and part.whole.pvalue.max() <= LARGEST_IF_FILTERED:
            self._note_filtered(part)
        else:
            self._check_pi0(part, adjustment, decisions)

    def _note_filtered(self, part: Part) -> None:
        self._note(
            part,
            f"No p-value in {self._name(part)} is over {part.whole.pvalue.max():.2g}, as if the rows had been "
            f"filtered by their results. {_FILTER_AFTERWARDS}",
            FamilyWarning,
        )

    def _check_pi0(self, part: Part, adjustment: Adjustment, decisions: Decisions) -> None:
        pi0 = decisions.pi0
        if pi0 is None or pi0 >= 1 or not decisions.reject.any() or self._found.has("Pi0Warning", self._name(part)):
            return
        if pi0 <= adjustment.alpha * (1 + TIE):
            self._note(
                part,
                f"π₀ = {pi0:.3g} in {self._name(part)} is at most alpha={adjustment.alpha:g}, so {adjustment.method!r} "
                f"rejects every row whose p-value is under 1, whatever its evidence. {_USE_WSTOREY}",
                Pi0Warning,
            )
        elif adjustment.procedure.takes_pi0 and (excess := checks.excess(part.family, adjustment, decisions)):
            n = adjustment.count(part.family, decisions.reject)
            self.note_excess(part, pi0, excess, f"the {n:,} discoveries of {adjustment.method!r}")

    def note_excess(self, part: Part, pi0: float, excess: checks.Excess, rejected: str) -> None:
        self._note(
            part,
            f"π₀ = {pi0:.3g} is too low for the rows of {self._name(part)} that can be rejected. It implies that "
            f"{excess.assumed:.3g} of {rejected} are false, but the large p-values point to {excess.estimated:.3g}. "
            f"This happens when the changed rows are mostly of low coverage, or the estimator does not suit the "
            f"test. {_USE_WSTOREY}",
            Pi0Warning,
        )

    def check_design(
        self, part: Part, adjustment: Adjustment, decisions: Decisions, estimator: Estimation | None
    ) -> None:
        if not part.whole.m or decisions.reject.any():
            return
        needed = checks.rows_needed(part.family, adjustment, decisions.pi0, estimator)
        if checks.is_plausible(needed, part.n_testable):
            return
        rows = f"of the {part.n_testable:,} testable rows reach their smallest p-value, or more come close to it"
        if needed is not None:
            problem, remedy = f"can reject only if about {needed:,} {rows}", f"Add {self._more}."
        else:
            problem, remedy = "can reject no row, whatever the data", f"Add {self._more}."
            unweighted = Adjustment.of("dstorey", adjustment.alpha)  # 'wstorey' itself would need a covariate
            if adjustment.method != "wstorey" and (needed := checks.rows_needed(part.family, unweighted, None, None)):
                remedy = f"The step-up FDR procedure 'wstorey' can, if about {needed:,} {rows}. To need fewer, add "
                remedy += f"{self._more}."
        is_pi0_fixed = decisions.pi0 is not None and estimator is None
        given = f"alpha={adjustment.alpha:g}" + (f" and π₀ = {decisions.pi0:.3g}" if is_pi0_fixed else "")
        self._note(
            part,
            f"At {given}, {adjustment.method!r} {problem}: the smallest attainable p-value in "
            f"{self._name(part)} is {part.whole.min_pvalue.min():.3g}. So no discoveries is no evidence of no "
            f"effect. {remedy}",
            SmallDesignWarning,
        )

    def give(self) -> None:
        self._found.give()


# Families are the features themselves, such as genes, if they are at least so many, and outnumber the testable rows of
# the median one. Of 20 families without any change, one has a discovery at alpha=0.05.
_FEWEST_FAMILIES = 20
# The usual estimates of π₀ from so many rows have a standard error of about 0.1.
_FEWEST_FOR_PI0 = 100


def _size_of_many_small(outcomes: list[record.Outcome]) -> int | None:
    """The testable rows of the median family; None unless the families are many and small."""
    sizes = [outcome.n_testable for outcome in outcomes if outcome.n_testable]
    return median_low(sizes) if len(sizes) >= _FEWEST_FAMILIES and len(sizes) > median_low(sizes) else None


def check_estimated_families(by: list[Hashable], outcomes: list[record.Outcome]) -> None:
    size = _size_of_many_small(outcomes)
    if size is not None and size < _FEWEST_FOR_PI0:
        warn(
            f"by={listed(by)} makes {len(outcomes):,} small families, with a median of {size} testable rows. A π₀ from "
            "so few rows means little. Leave out by=, for one π₀ from all rows.",
            FamilyWarning,
        )


def check_adjusted_families(by: list[Hashable], outcomes: list[record.Outcome], adjustment: Adjustment) -> None:
    size, n_flagged = _size_of_many_small(outcomes), sum(bool(outcome.discoveries) for outcome in outcomes)
    if size is None or not n_flagged:
        return
    uses_pi0 = adjustment.procedure.own_pi0 or len({outcome.pi0 for outcome in outcomes}) > 1
    of_pi0 = " A π₀ from so few rows means little, too." if uses_pi0 and size < _FEWEST_FOR_PI0 else ""
    warn(
        f"by={listed(by)} makes {len(outcomes):,} small families, with a median of {size:,} testable rows. The error "
        f"rate holds only within each, not over the {n_flagged:,} with a discovery: up to {100 * adjustment.alpha:g}% "
        f"of those without any change get one too.{of_pi0} For an FDR over all rows, leave out by=. For one over the "
        "families, multiply each one's smallest p-value by its number of rows, and adjust those with attach(); "
        "docs/choosing.md has the code.",
        FamilyWarning,
    )
