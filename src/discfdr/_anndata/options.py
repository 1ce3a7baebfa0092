"""The options that the tools share, checked; and scanpy's words for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from discfdr._anndata.matrix.source import Source
from discfdr._design.units import as_keys
from discfdr._errors import check_choice, check_flag, check_whole, is_number, listed, shown
from discfdr._fdr.methods import PROCEDURES
from discfdr._fdr.plans import Adjustment, Estimation
from discfdr._methods.table import METHODS, Method
from discfdr._nulls.syntax import ALTERNATIVES
from discfdr._types import Estimator, Mask

TESTS = {name: method for name, method in METHODS.items() if method.in_tools}

_FROM_SCANPY = {
    "tie_correct": "Leave tie_correct out: every test here allows for ties.",
    "only_positive": "For scanpy's only_positive, write alternative='greater'.",
    "n_top_genes": "For scanpy's n_top_genes, write n_genes.",
    "mask": "For scanpy's mask, write mask_var.",
    **dict.fromkeys(
        ["pts", "n_genes", "rankby_abs", "key_added", "groups"], "That option belongs to tl.rank_genes_groups."
    ),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """`discfdr.tl.rank_genes_groups` explains each."""

    groupby: str
    test: str
    alternative: str
    pi0: float | Estimator | None
    corr_method: str
    alpha: float
    untestable: str
    layer: str | None
    use_raw: bool | None
    mask_var: str | Mask | None
    sample_key: str | Sequence[str] | None
    strata: str | Sequence[str] | None
    covariates: str | Sequence[str] | None
    match_depth: bool | str | None
    size_factors: object
    exact: bool | None
    seed: int
    test_options: Mapping[str, Any]

    @classmethod
    def of_call(cls, arguments: Mapping[str, Any]) -> Self:
        """From a tool's arguments, with scanpy's ``use_raw=None``, ``method=`` and "benjamini-hochberg" replaced."""
        Source.check_is_anndata(arguments["adata"])
        options = cls(**{field.name: arguments[field.name] for field in fields(cls)})
        others = dict(options.test_options)
        if options.use_raw is None:
            options = replace(options, use_raw=options.layer is None and arguments["adata"].raw is not None)
        if (method := others.pop("method", None)) is not None:
            options = replace(options, test=_test_for(method, options.test))
        if is_scanpys_bh(options.corr_method, options.pi0):
            options = replace(options, corr_method="bh", pi0=None, untestable="keep")
        options = replace(options, test_options=others, seed=check_whole("seed", options.seed, 0))
        options._check()
        return options

    def _check(self) -> None:
        check_choice("test", self.test, TESTS)
        check_choice("alternative", self.alternative, ALTERNATIVES)
        check_choice("untestable", self.untestable, ("keep", "drop"))
        Adjustment.of(self.corr_method, self.alpha)
        if not (self.pi0 is None or is_number(self.pi0)):
            Estimation.of(self.pi0)
        if not (self.match_depth is None or isinstance(self.match_depth, str)):
            check_flag("match_depth, if it names no obs column,", self.match_depth)
        wanted = {
            "sample_key": self.sample_key is not None,
            "strata": self.strata is not None,
            "match_depth": self.matches,
            "covariates": bool(as_keys(self.covariates)),
        }
        for name, is_wanted in wanted.items():
            if is_wanted and name not in self.method.takes:
                able = " or ".join(f"test={test!r}" for test, other in TESTS.items() if name in other.takes)
                raise ValueError(f"test={self.test!r} cannot use {name}. Pass {able}, or leave {name} out.")
        if isinstance(self.size_factors, str) and self.size_factors == "centred" and self.method.reads == "values":
            raise ValueError(
                f"size_factors='centred' looks at the groups, so test={self.test!r} would no longer be exact. Use "
                "test='negbinom', or give size_factors from control genes."
            )
        is_total = isinstance(self.size_factors, str) and self.size_factors == "total"
        if self.method.reads == "detection" and self.size_factors is not None and not (is_total and self.matches):
            raise TypeError(
                f"test={self.test!r} does not take 'size_factors', but for size_factors='total' with match_depth=True, "
                "which leaves no gene out of the depths."
            )
        if self.exact is not None:
            check_flag("exact", self.exact)
        named = [name for name in ("size_factors", "exact") if getattr(self, name) is not None]
        if unknown := [key for key in (*named, *self.test_options) if key not in self.method.options]:
            problem = f"test={self.test!r} does not take {listed(unknown)}."
            hints = dict.fromkeys(_FROM_SCANPY[key] for key in unknown if key in _FROM_SCANPY)
            raise TypeError(" ".join([problem, *hints, f"Its options are: {listed(self.method.options)}."]))

    @property
    def method(self) -> Method:
        return TESTS[self.test]

    @property
    def matches(self) -> bool:
        return isinstance(self.match_depth, str) or bool(self.match_depth)

    @property
    def uses_coverage(self) -> bool:
        return PROCEDURES[self.corr_method].takes_covariate

    @property
    def checks_depth(self) -> bool:
        return self.match_depth is None and "match_depth" in self.method.takes


def is_scanpys_bh(corr_method: object, pi0: object) -> bool:
    if not (isinstance(corr_method, str) and corr_method == "benjamini-hochberg"):
        return False
    if pi0 not in (None, "chen"):
        raise ValueError("'benjamini-hochberg' is plain BH and takes no pi0. For adaptive BH, write 'bh'.")
    return True


def _test_for(method: object, test: str) -> str:
    if isinstance(method, str) and method in PROCEDURES:
        raise TypeError(f"method={method!r} names a procedure. Write corr_method={method!r}.")
    if method != "wilcoxon":
        raise TypeError(
            f"discfdr has no method={shown(method)}. Write test='wilcoxon' to compare levels, test='fisher' to compare "
            f"detection, or another of {listed(TESTS)}."
        )
    if test not in ("fisher", "wilcoxon"):
        raise ValueError(f"method='wilcoxon' and test={shown(test)} disagree. Pass only test.")
    return "wilcoxon"
