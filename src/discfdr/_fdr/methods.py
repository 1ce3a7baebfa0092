"""The table of all estimators and procedures: each one's function, source and guarantee.

`summary()`, `compare()` and the tables of docs/methods.md all come from here.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from discfdr._errors import check_choice, check_flag, check_number, check_whole, listed
from discfdr._fdr import cdf, estimators, other_rates, procedures, storey, transforms
from discfdr._fdr.family import Family
from discfdr._types import Floats


@dataclass(frozen=True)
class FdrMethod:
    function: Callable[..., Any]
    source: str
    guarantee: str

    @property
    def parameters(self) -> dict[str, Any]:
        """The keyword-only arguments of the function, with their defaults."""
        arguments = inspect.signature(self.function).parameters.values()
        return {argument.name: argument.default for argument in arguments if argument.kind is argument.KEYWORD_ONLY}


@dataclass(frozen=True)
class Procedure(FdrMethod):
    takes_pi0: bool = False
    returns: Literal["padj", "reject", "padj per test"] = "padj"
    controls_fdr: bool = True
    null_hits: Callable[[Family, Floats], Floats] | None = None
    """For a step-up FDR procedure: about how many false discoveries it reckons with at each threshold, before π₀."""
    own_pi0: bool = False
    """Whether it adapts to the share of nulls by itself."""
    takes_covariate: bool = False


def _uniform_hits(family: Family, thresholds: Floats) -> Floats:
    return family.m * thresholds


def _harmonic(hits: Callable[[Family, Floats], Floats]) -> Callable[[Family, Floats], Floats]:
    return lambda family, thresholds: procedures.harmonic(family.m) * hits(family, thresholds)


PLUG_IN = "adaptive BH is proven under independence, with cap=False"
NO_PLUG_IN = "no proof for adaptive BH"
_DOEHLER_MEAH = "Döhler & Meah 2023"

ESTIMATORS = {
    "chen": FdrMethod(estimators.chen, "Chen, Doerge & Heyse 2018", PLUG_IN),
    "chen-doerge": FdrMethod(estimators.chen_doerge, "Chen & Doerge 2012", f"{NO_PLUG_IN}; can fall below the truth"),
    "storey": FdrMethod(transforms.storey, _DOEHLER_MEAH, PLUG_IN),
    "pounds-cheng": FdrMethod(transforms.pounds_cheng, _DOEHLER_MEAH, PLUG_IN),
    "polynomial": FdrMethod(transforms.polynomial, _DOEHLER_MEAH, PLUG_IN),
    "bancroft": FdrMethod(estimators.bancroft, "Bancroft & Nettleton 2009", NO_PLUG_IN),
    "pounds-cheng-2006": FdrMethod(estimators.pounds_cheng_2006, "Pounds & Cheng 2006", NO_PLUG_IN),
    "bky-median": FdrMethod(estimators.bky_median, "Benjamini, Krieger & Yekutieli 2006", NO_PLUG_IN),
    "zzd": FdrMethod(
        estimators.zzd, "Zeisel, Zuk & Domany 2011", f"{NO_PLUG_IN} unless c and s fit the number of tests"
    ),
}

INDEPENDENT = "proven under independence"
IF_VALID = "if the p-values are valid, though their null is estimated or approximate: "
SIMULATED = "not proven; holds in simulations"
_POSITIVE = "proven under independence or positive dependence"
_ANY = "proven under any dependence"
_DDR = "Döhler, Durand & Roquain 2018"
_OWN_PROOF = "; the proof is discfdr's own, not peer-reviewed"
NEARLY_BLIND = "; with estimated dispersions min_pvalue is only nearly blind, so prefer the total reads"
_FAMILY_WISE = "; controls the family-wise error rate"
_EXCEEDANCE = "; controls the chance that the false share passes gamma"

_step_up = partial(Procedure, null_hits=cdf.expected_hits)
_family_wise = partial(Procedure, source="Zhu & Guo 2020", controls_fdr=False)
_exceedance = partial(
    Procedure, source="Döhler & Roquain 2020", guarantee=INDEPENDENT + _EXCEEDANCE, controls_fdr=False
)

PROCEDURES = {
    "bh": Procedure(procedures.bh, "Benjamini & Hochberg 1995", _POSITIVE, takes_pi0=True, null_hits=_uniform_hits),
    "bhh": _step_up(procedures.bhh, "Heyse 2011", SIMULATED, takes_pi0=True),
    "dbh": _step_up(
        procedures.dbh, "Heller & Gur 2012", f"{SIMULATED}, but a known case has FDR 0.050025 at 0.05", takes_pi0=True
    ),
    "dstorey": _step_up(storey.dstorey, "discfdr", INDEPENDENT + _OWN_PROOF, own_pi0=True),
    "wstorey": _step_up(
        storey.wstorey,
        "discfdr",
        f"{INDEPENDENT}, with a blind covariate{_OWN_PROOF}",
        own_pi0=True,
        takes_covariate=True,
    ),
    "bl": Procedure(procedures.bl, "Benjamini & Liu 1999", INDEPENDENT),
    "dbl": Procedure(procedures.dbl, "Heller & Gur 2012", INDEPENDENT),
    "hsu": _step_up(procedures.hsu, _DDR, INDEPENDENT, returns="reject"),
    "hsd": Procedure(procedures.hsd, _DDR, INDEPENDENT),
    "ahsu": _step_up(procedures.ahsu, _DDR, INDEPENDENT, returns="reject", own_pi0=True),
    "ahsd": Procedure(procedures.ahsd, _DDR, INDEPENDENT),
    "dbr": _step_up(procedures.dbr, _DDR, INDEPENDENT, own_pi0=True),
    "dby": Procedure(procedures.dby, "Döhler 2018", _ANY, null_hits=_harmonic(cdf.expected_hits)),
    "sarp": Procedure(procedures.sarp, "Habiger 2015", "not proven; the result is random", returns="padj per test"),
    "dbonferroni": _family_wise(other_rates.dbonferroni, guarantee=_ANY + _FAMILY_WISE),
    "dholm": _family_wise(other_rates.dholm, guarantee=_ANY + _FAMILY_WISE),
    "dsidak": _family_wise(other_rates.dsidak, guarantee=INDEPENDENT + _FAMILY_WISE),
    "dhochberg": _family_wise(other_rates.dhochberg, guarantee="not proven; aims at the family-wise error rate"),
    "dlr": _exceedance(other_rates.dlr),
    "dgr": _exceedance(other_rates.dgr),
    "dpb": _exceedance(other_rates.dpb),
}

_statsmodels = partial(Procedure, source="statsmodels")
_STATSMODELS = {
    ("by", "fdr_by"): partial(_statsmodels, guarantee=_ANY, null_hits=_harmonic(_uniform_hits)),
    ("fdr_bh",): partial(_statsmodels, guarantee=_POSITIVE, null_hits=_uniform_hits),
    ("fdr_tsbky",): partial(_statsmodels, guarantee=INDEPENDENT, null_hits=_uniform_hits),
    ("fdr_gbs",): partial(_statsmodels, guarantee=INDEPENDENT),
    ("fdr_tsbh",): partial(_statsmodels, guarantee="not proven", null_hits=_uniform_hits),
    ("bonferroni", "holm"): partial(_statsmodels, guarantee=_ANY + _FAMILY_WISE, controls_fdr=False),
    ("sidak", "holm-sidak", "simes-hochberg", "hommel"): partial(
        _statsmodels, guarantee=INDEPENDENT + _FAMILY_WISE, controls_fdr=False
    ),
}
PROCEDURES |= {
    name: row(procedures.from_statsmodels("fdr_by" if name == "by" else name))
    for names, row in _STATSMODELS.items()
    for name in names
}

_CHECKS: dict[str, Callable[[str, object], object]] = {
    "lam": partial(check_number, low=0, high=1),
    "gamma": partial(check_number, low=0, high=1),
    "epsilon": partial(check_number, low=0, high=1, ends="[]"),
    "degree": partial(check_number, low=0, high=1000, ends="[]"),
    "c": partial(check_number, low=1),
    "s": partial(check_number, low=0),
    "n_draws": partial(check_whole, low=1, high=10**6),
    "seed": partial(check_whole, low=0),
    "midp": check_flag,
    "tarone": check_flag,
    "rescale": partial(check_choice, choices=transforms.RESCALINGS),
    "tune": partial(check_choice, choices=(None, "bootstrap")),
    "variant": partial(check_choice, choices=estimators.POUNDS_CHENG_VARIANTS),
}


def check_parameters(name: str, accepted: Mapping[str, object], given: Mapping[str, object]) -> dict[str, Any]:
    """Return the given parameters as plain Python values. None of them may go unused."""
    checked = {}
    for key, value in given.items():
        if key not in accepted:
            raise ValueError(f"{name} does not take the parameter {key!r}. It takes: {listed(accepted)}.")
        plain = _CHECKS[key](key, value)
        checked[key] = value if plain is None else plain
    missing = [key for key, default in accepted.items() if default is inspect.Parameter.empty and key not in given]
    if missing:
        raise ValueError(f"{name} needs the parameters {listed(missing)}.")
    for switch, random in (("rescale", "randomized"), ("tune", "bootstrap")):
        if switch in accepted and given.get(switch) != random and (idle := {"n_draws", "seed"} & set(given)):
            raise ValueError(f"{name} takes {listed(sorted(idle))} only with {switch}={random!r}.")
    if given.get("tune") and (idle := {"lam", "epsilon"} & set(given)):
        raise ValueError(f"{name} chooses {listed(sorted(idle))} itself with tune='bootstrap'. Pass one or the other.")
    return checked
