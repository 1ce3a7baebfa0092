"""Tables in which many rows change in one direction, for any test of two sides of samples."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd

from validation import inputs, measure
from validation.studies.negbinom import Case

ROWS = 2000
GUIDE_SAMPLES, GUIDE_READS, GUIDE_DISPERSION = 3, 400, 0.03
SHARE_DROPPING_OUT, KEPT_BY_DROPOUTS = 0.3, (0.05, 0.25)
BH, DEFAULT_CHAIN, VOOM = "BH", "default chain", "limma-voom"


def case_of(counts: np.ndarray, n_a: int, changed: np.ndarray) -> Case:
    """The first `n_a` columns are side a."""
    names = [f"s{i}" for i in range(counts.shape[1])]
    return Case(pd.DataFrame(counts, columns=names).assign(changed=changed), names[:n_a], names[n_a:])


def guides(draws: int) -> Iterator[Case]:
    """A simulated screen, in which some guides drop out on side a."""
    rng = np.random.default_rng(0)
    changed = np.arange(ROWS) < SHARE_DROPPING_OUT * ROWS
    for _ in range(draws):
        means = np.outer(rng.lognormal(np.log(GUIDE_READS), 0.6, ROWS), rng.lognormal(0, 0.2, 2 * GUIDE_SAMPLES))
        means[changed, :GUIDE_SAMPLES] *= rng.uniform(*KEPT_BY_DROPOUTS, (changed.sum(), 1))
        levels = rng.gamma(1 / GUIDE_DISPERSION, GUIDE_DISPERSION * means)
        yield case_of(rng.poisson(levels), GUIDE_SAMPLES, changed)


def thinned(name: str, draws: int, *, samples: int, share: float, fold: float, share_in_a: float) -> Iterator[Case]:
    """Random genes and samples of a real table. Changed genes lose reads, `share_in_a` of them on side a."""
    all_counts = inputs.real_counts(name)
    n_changed = round(share * ROWS)
    n_in_a = round(share_in_a * n_changed)
    for seed in range(draws):
        # A seed for each draw, so that cases which differ only in their changes have the same genes and samples.
        rng = np.random.default_rng(seed)
        genes = rng.choice(all_counts.shape[0], ROWS, replace=False)
        columns = rng.choice(all_counts.shape[1], 2 * samples, replace=False)
        counts = all_counts[np.ix_(genes, columns)]
        for part in (np.s_[:n_in_a, :samples], np.s_[n_in_a:n_changed, samples:]):
            counts[part] = rng.binomial(counts[part], 1 / fold)
        yield case_of(counts, samples, np.arange(ROWS) < n_changed)


GUIDES = "Guides, 3 against 3; 30% drop out"
LINES = "Pickrell's lines, 10 against 10; 30% threefold, nine in ten one way"
YEAST = "`yeast`, 3 against 3; 45% twofold, one way"
YEAST_FEW = "`yeast`, 3 against 3; 10% twofold, one way"
CASES: dict[str, Callable[[int], Iterator[Case]]] = {
    GUIDES: guides,
    LINES: partial(thinned, "pickrell_counts", samples=10, share=0.3, fold=3, share_in_a=0.9),
    YEAST: partial(thinned, "yeast", samples=3, share=0.45, fold=2, share_in_a=1),
    # Real cultures are correlated, so this shows the FDR that they have without a large shift.
    YEAST_FEW: partial(thinned, "yeast", samples=3, share=0.1, fold=2, share_in_a=1),
}


def beside_voom(draws: Mapping[str, int], tests: Mapping[str, Callable[[Case], pd.DataFrame]]) -> pd.DataFrame:
    """A `measure.score` for each ``design`` of `CASES`, draw, ``method`` and ``procedure``."""
    cases = [(design, case) for design, n_draws in draws.items() for case in CASES[design](n_draws)]
    voom_pvalues, _ = inputs.run_peer("voom", [inputs.labelled(*case) for _, case in cases])
    rows = []
    for (design, case), pvalues in zip(cases, voom_pvalues, strict=True):
        found = {}
        for method, test in tests.items():
            tested = test(case)
            found[method, BH] = measure.bh(tested["pvalue"])
            found[method, DEFAULT_CHAIN] = measure.default_chain(tested)
        found[VOOM, BH] = measure.bh(pvalues)
        for (method, procedure), rejected in found.items():
            score = measure.score(rejected, case.table["changed"])
            rows.append({"design": design, "method": method, "procedure": procedure, **score})
    return pd.DataFrame(rows)
