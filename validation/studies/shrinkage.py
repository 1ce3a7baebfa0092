"""Shrunken fold changes beside PyDESeq2's, and the intervals of selected genes, on real counts with planted changes."""

import warnings

import numpy as np
import pandas as pd

import discfdr
from validation import designs, inputs, measure, page
from validation.designs import Experiment

NEEDS = {"data", "pydeseq2"}
DRAWS, DRAWS_FOR_COVERAGE = 4, 20
SHARE_CHANGED, LOG2FC_SPREAD = 0.3, 1.2
RAW, OURS, PEER = "`log2fc`", "`log2fc_shrunk`", "PyDESeq2's `lfc_shrink`"
# Each table's file, samples a side, and the share of its reads that is kept.
TABLES = {
    "`yeast` at a tenth of its depth, 3 against 3": ("yeast", 3, 0.1),
    "`pickrell`, 5 against 5": ("pickrell_counts", 5, 1.0),
    "`tumours`, 10 against 10": ("tumours", 10, 1.0),
}
# Of the discoveries, those with the largest estimates.
N_TOP = 20
ALL, FOUND, TOP = "All genes", "Discoveries", f"The {N_TOP} discoveries with the largest `log2fc`"


def planted(counts: np.ndarray, size: int, depth: float, rng: np.random.Generator) -> tuple[Experiment, np.ndarray]:
    """Random genes and samples, which get their changes by losing reads; and the true log2 fold changes."""
    design = designs.two_sides(size, size)(rng)
    genes = rng.choice(np.flatnonzero(counts.any(axis=1)), designs.ROWS, replace=False)
    columns = rng.choice(counts.shape[1], 2 * size, replace=False)
    truth = (rng.random(designs.ROWS) < SHARE_CHANGED) * rng.normal(0, LOG2FC_SPREAD, designs.ROWS)
    logs = np.outer(truth, design.exposure)
    share_kept = depth * 2 ** (logs - logs.max(axis=1, keepdims=True))
    return Experiment.of(rng.binomial(counts[np.ix_(genes, columns)], share_kept), design, truth != 0), truth


def _pydeseq2(experiment: Experiment) -> np.ndarray:
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    counts, design = experiment.counts.rename(index=str).T, experiment.design
    with warnings.catch_warnings(action="ignore"):
        model = DeseqDataSet(counts=counts, metadata=design.samples, design=design.formula, quiet=True, n_cpus=1)
        model.deseq2()
        test = DeseqStats(model, [design.term, "yes", "no"], quiet=True, n_cpus=1)
        test.summary()
        test.lfc_shrink(f"{design.term}[T.yes]")
    return test.results_df["log2FoldChange"].to_numpy()


def _errors(tested: pd.DataFrame, experiment: Experiment, truth: np.ndarray) -> list[dict[str, object]]:
    """On the genes for which all have an estimate."""
    estimates = pd.DataFrame({RAW: tested["log2fc"], OURS: tested["log2fc_shrunk"], PEER: _pydeseq2(experiment)})
    squares = estimates.sub(truth, axis=0).dropna() ** 2
    return [{"method": method, "error": np.sqrt(square)} for method, square in squares.mean().items()]


def _coverages(tested: pd.DataFrame, truth: np.ndarray) -> list[dict[str, object]]:
    covers = ((tested["log2fc_low"] <= truth) & (truth <= tested["log2fc_high"]))[tested["log2fc"].notna()]
    found = tested["log2fc"][measure.default_chain(tested)]
    rows = {ALL: covers.index, FOUND: found.index, TOP: found.abs().nlargest(N_TOP).index}
    return [{"genes": name, "coverage": covers.loc[own].mean()} for name, own in rows.items()]


def run(fraction: float) -> pd.DataFrame:
    results = []
    for name, (file, size, depth) in TABLES.items():
        counts, rng = inputs.real_counts(file), np.random.default_rng(size)
        for draw in range(measure.share_of(DRAWS_FOR_COVERAGE, fraction)):
            experiment, truth = planted(counts, size, depth, rng)
            with warnings.catch_warnings(action="ignore", category=discfdr.DiscfdrWarning):
                tested = experiment.regression().discfdr.shrink()
            rows = _coverages(tested, truth)
            if draw < measure.share_of(DRAWS, fraction):
                rows += _errors(tested, experiment, truth)
            results += [{"table": name, **row} for row in rows]
    return pd.DataFrame(results)


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    errors = measure.means(results, "error", ["table", "method"])
    coverages = measure.means(results, "coverage", ["table", "genes"])
    error, coverage = errors["mean"].unstack(), coverages["mean"].unstack()
    n_draws, n_with_peer = (results.groupby(["table", column]).size().max() for column in ("genes", "method"))
    findings = [
        claim(
            (error[OURS] <= error[[RAW, PEER]].min(axis=1)).all(),
            f"**Shrunken fold changes have at most the error of PyDESeq2's** on three real tables: "
            f"{page.span(error[OURS], '.2f')} against {page.span(error[PEER], '.2f')}, and "
            f"{page.span(error[RAW], '.2f')} without shrinking.",
        ),
        claim(
            (coverage[FOUND] < coverage[ALL]).all(),
            f"**The intervals of selected genes cover less.** A 95% interval holds the true change for "
            f"{page.span(coverage[ALL], '.0%')} of all genes, and for {page.span(coverage[FOUND], '.0%')} of the "
            f"discoveries. For the {N_TOP} largest of these it is {page.span(coverage[TOP], '.0%')}.",
        ),
    ]
    return page.Section(
        "Effect sizes",
        findings,
        [
            f"Each draw takes {designs.ROWS:,} genes and the samples of both sides at random: from yeast cultures "
            "(Gierliński et al. 2015), human cell lines (Pickrell et al. 2010) or melanoma biopsies (Riaz et al. "
            f"2017). {SHARE_CHANGED:.0%} of the genes lose reads on one side, so that their log2 fold changes are "
            f"normal with a standard deviation of {LOG2FC_SPREAD}.",
            f"The root mean squared error of the log2 fold changes, in {n_with_peer} draws, on the genes for which "
            "both tools give one:",
            page.table(page.wide(page.estimates(errors), "method"), "Error"),
            f"The share of the 95% intervals that hold the true change, in {n_draws} draws. The discoveries are those "
            "of the default chain. A gene is likelier to be one if chance has enlarged its change, and the interval "
            "of a false discovery nearly always misses.",
            page.table(page.wide(page.estimates(coverages), "genes"), "Coverage"),
        ],
    )
