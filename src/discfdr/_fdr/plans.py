"""A method with checked parameters, ready to run on families: what applies to every method alike."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from discfdr._errors import check_choice, check_flag, check_number, shown
from discfdr._fdr import methods, procedures, transforms
from discfdr._fdr.family import Family
from discfdr._fdr.methods import ESTIMATORS, PROCEDURES, FdrMethod
from discfdr._nulls.base import TIE, Exactness
from discfdr._types import Floats, Mask


def _estimator(method: object) -> FdrMethod:
    if callable(method):
        return FdrMethod(transforms.from_function(method), "", methods.PLUG_IN)
    check_choice("π₀ method", method, ESTIMATORS)
    return ESTIMATORS[str(method)]


@dataclass(frozen=True)
class Estimation:
    """One estimator of π₀, or a convex combination of several."""

    terms: tuple[tuple[FdrMethod, float], ...]
    parameters: dict[str, Any]
    cap: bool

    @classmethod
    def of(cls, method: object, cap: bool = True, parameters: Mapping[str, object] | None = None) -> Self:
        terms = tuple(
            (_estimator(name), check_number(f"The weight of {shown(name)}", weight, 0, 1, "[]"))
            for name, weight in (method.items() if isinstance(method, Mapping) else [(method, 1)])
        )
        if not math.isclose(total := sum(weight for _, weight in terms), 1):
            raise ValueError(f"The weights of a combination of π₀ methods must add up to 1, not {total:g}.")
        accepted = {key: default for term, _ in terms for key, default in term.parameters.items()}
        checked = methods.check_parameters(f"The π₀ method {shown(method)}", accepted, parameters or {})
        return cls(terms, checked, check_flag("cap", cap))

    @property
    def weights_by_name(self) -> dict[str, float]:
        """As `of` takes them; empty if a term is the user's own function."""
        named = {name: weight for term, weight in self.terms for name, row in ESTIMATORS.items() if row is term}
        return named if len(named) == len(self.terms) else {}

    @property
    def proves_adaptive_bh(self) -> bool:
        return not self.cap and all(term.guarantee == methods.PLUG_IN for term, _ in self.terms)

    def run(self, family: Family) -> float:
        if not family.testable.any():
            return 1.0
        estimate = 0.0
        for term, weight in self.terms:
            own = {key: value for key, value in self.parameters.items() if key in term.parameters}
            estimate += weight * term.function(family, self.cap, **own)
        return max(min(estimate, 1.0) if self.cap else estimate, 1 / family.m)


@dataclass(frozen=True)
class Decisions:
    """One value per entry; for a procedure that returns "padj per test", one per test."""

    padj: Floats
    reject: Mask
    pi0: float | None


@dataclass(frozen=True)
class Adjustment:
    method: str
    alpha: float
    parameters: dict[str, Any]
    by_min_pvalue: bool = False
    """Whether that is the covariate, if the procedure takes one."""

    @classmethod
    def of(cls, method: str, alpha: float, parameters: Mapping[str, object] | None = None) -> Self:
        check_choice("method", method, PROCEDURES)
        checked = methods.check_parameters(f"The method {method!r}", PROCEDURES[method].parameters, parameters or {})
        if checked.get("lam") == 0:
            raise ValueError(f"lam must be a number in (0, 1) for {method!r}, not 0.")
        return cls(method, check_number("alpha", alpha, 0, 1, "()"), checked)

    @property
    def procedure(self) -> methods.Procedure:
        return PROCEDURES[self.method]

    def run(self, family: Family, pi0: float | None) -> Decisions:
        if family.m == 0:
            return Decisions(np.zeros(0), np.zeros(0, bool), pi0)
        values = self.procedure.function(family, self.alpha, **self.parameters)
        if self.procedure.returns == "reject":
            return Decisions(np.full(len(values), np.nan), values & (family.pvalue < 1), pi0)
        pvalues = family.pvalue
        if self.procedure.returns == "padj per test":
            (values, pi0), pvalues = values, np.repeat(pvalues, family.count)
        elif pi0 is not None:
            values = values * pi0
        padj = np.minimum(values, 1)
        reject = padj <= self.alpha * (1 + TIE)
        hits = np.flatnonzero(reject)
        # Exact fractions such as 1/20 often equal α, and rounding must not decide them.
        padj[hits] = np.minimum(padj[hits], self.alpha)
        # Where nearly all other rows are rejected, the formulas would take those without any evidence along.
        without_evidence = hits[pvalues[hits] == 1]
        padj[without_evidence], reject[without_evidence] = 1, False
        return Decisions(padj, reject, pi0)

    def count(self, family: Family, reject: Mask) -> int:
        """The number of tests that these decisions reject."""
        return int(reject.sum() if self.procedure.returns == "padj per test" else family.count[reject].sum())

    def discoveries(self, family: Family, pi0: float | None) -> int:
        return self.count(family, self.run(family, pi0).reject)

    def guarantee(self, family: Family, *, adaptive: bool, pi0_is_proven: bool, exactness: Exactness) -> str:
        """What is known about the error rate for this very use of the method."""
        claim = self._guarantee(family, adaptive=adaptive, pi0_is_proven=pi0_is_proven)
        has_proof = claim.startswith("proven") or "FDR ≤" in claim
        if self.procedure.takes_covariate and self.by_min_pvalue and exactness == Exactness.ESTIMATED:
            claim += methods.NEARLY_BLIND
        if exactness == Exactness.FITTED:
            claim += "; the p-values of the regression are approximate"
        return methods.IF_VALID + claim if exactness != Exactness.EXACT and has_proof else claim

    def _guarantee(self, family: Family, *, adaptive: bool, pi0_is_proven: bool) -> str:
        midp, tarone = self.parameters.get("midp", False), self.parameters.get("tarone", False)
        if adaptive and self.method == "bh":
            if pi0_is_proven and not (midp or tarone):
                return methods.INDEPENDENT
            return "not proven with this π₀; for a proof, use 'wstorey', or pi0(cap=False) and plain BH"
        if adaptive and self.procedure.takes_pi0:
            return "not proven; with π₀ it can fail where changed rows have low counts, or all features are correlated"
        if midp and self.method == "bh":
            bound = procedures.midp_bound(family, self.alpha, tarone)
            return f"not proven at α; FDR ≤ {bound:.4g} under independence"
        return "not proven on mid-p-values" if midp else self.procedure.guarantee
