"""Plots of a tested frame. They need the ``plot`` extra.

Each draws on ``ax``, or on a new figure, and returns the Axes.

Examples
--------
>>> from matplotlib.figure import Figure
>>> counts = pd.DataFrame({"a": [9, 1, 0], "b": [0, 1, 8]}, index=["TP53", "ACTB", "MYC"])
>>> result = counts.discfdr.fisher("a", "b", totals=(12, 12)).discfdr.adjust()
>>> ax = volcano(result, ax=Figure().subplots())
>>> [text.get_text() for text in ax.texts]
['TP53', 'MYC']
"""

from collections.abc import Hashable, Iterable, Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from discfdr._descriptions import PLOTS
from discfdr._docstrings import completed_from
from discfdr._errors import check_choice, check_number, check_whole
from discfdr._fdr.estimators import chen_trials
from discfdr._fdr.methods import PROCEDURES
from discfdr._fdr.plans import Adjustment, Estimation
from discfdr._frame import covariates
from discfdr._frame.adjusting import Pi0Source
from discfdr._methods.table import MEAN_COUNT
from discfdr._plots import by_sample, captions, dots, effects, scope, series, study, style
from discfdr._types import Estimator, Untestable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["discoveries", "enrichment", "ma", "null_cdf", "overview", "pi0", "pvalues", "qq", "samples", "volcano"]

# Past this ratio of the tallest bar to the median one, a linear axis shows nothing but the spike.
_MOST_SPIKE_ON_LINEAR_AXIS = 30


@completed_from(PLOTS)
def pvalues(
    frame: pd.DataFrame,
    *,
    bins: int = 20,
    untestable: Untestable | None = None,
    prefix: str = "",
    ax: "Axes | None" = None,
) -> "Axes":
    """The histogram of the p-values, against the one that their discrete nulls predict.

    Discrete nulls are not flat, and most have a spike at 1. Signal is the excess over the line at the left.
    The count axis is logarithmic if one bar would dwarf the rest.

    Parameters
    ----------
    bins
        The number of equal bins. Each includes its right edge.
    """
    bins = check_whole("bins", bins, 1, 10_000)
    part = scope.pooled(frame, prefix, untestable)
    edges, observed, expected = series.histogram(part.family, bins)

    ax = style.axes(ax)
    ax.stairs(observed, edges, fill=True, color=style.SKY, label="observed")
    ax.stairs(expected, edges, baseline=None, color="black", linewidth=1.5, label="expected under the discrete nulls")
    ax.axhline(part.family.m / bins, label="expected if uniform", **style.REFERENCE)
    highest, typical = max(observed.max(), expected.max()), max(np.median(observed), 5)
    if highest > _MOST_SPIKE_ON_LINEAR_AXIS * typical:
        ax.set(yscale="log", ylim=(max(observed.min() / 5, 0.7), highest * 3))
    else:
        ax.set_ylim(0, highest * 1.35)
    ax.set(xlim=(0, 1), xlabel="p-value")
    captions.add_comparison(ax, "x", frame, prefix)
    style.count_axis(ax, "tests" if ax.get_yscale() == "linear" else "tests (log scale)")
    style.legend(ax, scope.describe(part), "upper center")
    return ax


@completed_from(PLOTS)
def qq(
    frame: pd.DataFrame, *, untestable: Untestable | None = None, prefix: str = "", ax: "Axes | None" = None
) -> "Axes":
    """The sorted p-values against the quantiles of their discrete nulls, and against uniform ones.

    Rank i of m is drawn at the least t with Q(t) ≥ i − ½ (to 0.001 in log10 t), and at (i − ½)/m. Without signal
    the first series follows the diagonal and the second falls below it. Past 2,000 tests the ranks are thinned.
    """
    part = scope.pooled(frame, prefix, untestable)
    in_family = part.by_row(np.ones(len(part.family.count), bool), False)
    ranks = series.spaced_ranks(part.family.m)
    observed = -np.sort(series.read_finite(frame, prefix + "log10_pvalue", part.rows)[in_family])[ranks - 1]
    levels = (ranks - 0.5) / part.family.m
    discrete, uniform = -np.log10(series.null_quantiles(part.family, levels)), -np.log10(levels)

    ax = style.axes(ax)
    ax.plot(discrete, observed, "o", markersize=4, color=style.BLUE, zorder=3, label="against the discrete nulls")
    ax.plot(uniform, observed, "x", markersize=4, color=style.ORANGE, label="against the uniform null")
    ax.plot([0, uniform[0]], [0, uniform[0]], label="no signal", **style.REFERENCE)
    ax.set_xlabel(r"expected $-\log_{10}\,p$")
    captions.add_comparison(ax, "x", frame, prefix)
    style.significance_axis(ax, r"observed $-\log_{10}\,p$", max(observed[0], uniform[0]), headroom=0.1)
    style.legend(ax, scope.describe(part), "best")
    return ax


@completed_from(PLOTS)
def null_cdf(
    frame: pd.DataFrame, *, untestable: Untestable | None = None, prefix: str = "", ax: "Axes | None" = None
) -> "Axes":
    """Q(t)/m against t: the share of p-values up to t if all m nulls are true, on log axes.

    BH takes that share to be t. The gap below the diagonal is what the discrete methods gain.
    """
    part = scope.pooled(frame, prefix, untestable)
    lowest = 0.01 / part.family.m  # BH's strictest threshold at α = 0.01
    thresholds, shares = series.null_cdf(part.family, lowest)

    ax = style.axes(ax)
    ax.plot([lowest, 1], [lowest, 1], label="uniform null (BH)", **style.REFERENCE)
    ax.step(thresholds, shares, where="post", color=style.BLUE, label="discrete nulls")
    ax.fill_between(thresholds, shares, thresholds, step="post", color=style.SKY, alpha=0.25, linewidth=0)
    # Log axes make a large ratio look small, so one value is spelled out.
    share = shares[thresholds.searchsorted(series.USUAL_LEVEL)]
    ax.plot(series.USUAL_LEVEL, share, "o", color=style.VERMILION, label=f"{share:.3g} at $t$ = {series.USUAL_LEVEL}")
    ax.set(xscale="log", xlim=(lowest, 1), xlabel="p-value threshold $t$")
    ax.set(yscale="log", ylim=(np.clip(shares[0], lowest / 100, lowest) / 2, 1))
    ax.set_ylabel(r"$Q(t)\,/\,m$, the expected share of $p \leq t$")
    style.legend(ax, scope.describe(part), "upper left")
    return ax


@completed_from(PLOTS)
def pi0(
    frame: pd.DataFrame, *, untestable: Untestable | None = None, prefix: str = "", ax: "Axes | None" = None
) -> "Axes":
    """The trial estimates of π₀ against the guiding value τ (Chen, Doerge & Heyse 2018), for one family.

    The final estimate is that of ``df.discfdr.pi0("chen")``: the mean of the trials, each capped at 1. A ``pi0``
    column with another value is drawn too. There is a single trial if a testable row cannot get below 0.5.
    """
    part = scope.one_family(frame, prefix, untestable, "pi0")
    final, stored = Estimation.of("chen").run(part.family), Pi0Source(frame, prefix, "auto", None, "keep").of(part)
    taus, trials = chen_trials(part.family)

    ax = style.axes(ax)
    if len(taus) > 1:
        ax.plot(taus, trials, ".-", markersize=4, linewidth=0.8, color=style.BLUE, zorder=3, label="trial estimates")
        ax.locator_params(axis="x", nbins=5)
    else:
        ax.plot(taus, trials, "o", color=style.BLUE, zorder=3, label="the only trial estimate")
        ax.set_xticks(taus)
    capped = " (trials capped at 1)" if trials.max() > 1 else ""
    ax.axhline(final, color=style.VERMILION, label=rf"final estimate: $\pi_0$ = {final:.4g}{capped}")
    if stored is not None and not np.isclose(stored, final, rtol=1e-6, atol=0):
        ax.axhline(stored, color=style.GREEN, linestyle="-.", label=rf"the frame's own $\pi_0$ = {stored:.4g}")
    # Differences in the fourth digit should not look like a trend.
    drawn = np.append(trials, [final, stored or final])
    margin = max(0.1 * np.ptp(drawn), 0.02)
    ax.set_ylim(max(drawn.min() - margin, 0), min(drawn.max() + 2 * margin, max(drawn.max(), 1) + margin / 4))
    ax.set(xlabel=r"guiding value $\tau$", ylabel=r"share of true nulls $\pi_0$")
    style.legend(ax, scope.describe(part), "best")
    return ax


@completed_from(PLOTS)
def discoveries(
    frame: pd.DataFrame,
    methods: Iterable[str] = ("bh", "bhh", "hsd"),
    *,
    alphas: Iterable[float] | None = None,
    pi0: float | Estimator | None = "auto",
    covariate: Hashable | pd.Series | None = None,
    untestable: Untestable | None = None,
    prefix: str = "",
    ax: "Axes | None" = None,
) -> "Axes":
    """The number of discoveries against α, for one family: at each marker, that of `df.discfdr.compare`.

    Choose a method and α before you look: picking them from this plot voids every guarantee.

    Parameters
    ----------
    methods
        The names of the procedures, from those of `adjust`. "hsu", "ahsu" and statsmodels' two-stage methods run once
        per level, and the others once.
    alphas
        The levels; by default 0.005, 0.01, … 0.1.
    pi0
        {shared}
        The legend shows it beside the methods that use it.
    """
    names = [methods] if isinstance(methods, str) or not isinstance(methods, Iterable) else list(methods)
    for name in names:
        check_choice("method", name, PROCEDURES)
    given = np.arange(1, 21) / 200 if alphas is None else alphas if isinstance(alphas, Iterable) else [alphas]
    levels = np.unique([check_number("Each of alphas", alpha, 0, 1, "()") for alpha in given])
    if not names or not len(levels):
        raise ValueError(f"{'alphas' if names else 'methods'} is empty. Give at least one, or leave the argument out.")
    part = scope.one_family(frame, prefix, untestable, "adjust")
    source = Pi0Source(frame, prefix, pi0, None, "keep")
    share = source.of(part) if any(PROCEDURES[name].takes_pi0 for name in names) else None
    covariates.check_used(covariate, [Adjustment.of(name, levels[-1]) for name in names])
    binning, curves = covariates.Binning(frame, prefix, covariate), {}
    for name in names:
        used = share if PROCEDURES[name].takes_pi0 else None
        label = name if used is None else rf"{name}, $\pi_0$ = {used:.4g}"
        curves[label] = series.discoveries(
            (binning.of(part) if PROCEDURES[name].takes_covariate else part).family, name, levels, used
        )

    ax = style.axes(ax)
    # Methods often agree, and hollow markers of different shapes keep each one visible.
    for (label, counts), colour, marker in zip(curves.items(), cycle(style.COLOURS), cycle(style.MARKERS)):
        ax.plot(levels, counts, marker=marker, fillstyle="none", linewidth=1, color=colour, label=label)
    highest = max(1, *map(max, curves.values()))
    ax.set(xlim=(0, levels[-1] * 1.04), ylim=(-0.03 * highest, 1.08 * highest), xlabel=r"FDR level $\alpha$")
    style.count_axis(ax, "discoveries")
    captions.add_comparison(ax, "y", frame, prefix)
    style.legend(ax, scope.describe(part), "best", ncols=1 + len(curves) // 7)
    return ax


@completed_from(PLOTS)
def volcano(
    frame: pd.DataFrame,
    *,
    label: Hashable | None = None,
    n_labels: int = 10,
    prefix: str = "",
    suffix: str = "",
    ax: "Axes | None" = None,
) -> "Axes":
    """Significance (−log10 p) against ``log2fc``, coloured by ``reject`` if the frame has been adjusted.

    Untestable rows without a fold change, as after `df.discfdr.regression`, are left out, and counted in the legend.
    """
    points = effects.read(frame, label, n_labels, prefix=prefix, suffix=suffix)

    ax = style.axes(ax)
    effects.draw(ax, points, points.log2fc, points.scores)
    ax.axvline(0, color=style.LIGHT_GREY, linewidth=0.5, zorder=1)
    style.significance_axis(ax, r"$-\log_{10}\,p$", points.scores.max(), headroom=0.22)
    reach = 1.08 * np.abs(points.log2fc).max() or 1.0
    if points.texts:
        reach = max(reach, effects.label_top(ax, points, points.log2fc, points.scores).reach())
    ax.set(xlim=(-reach, reach), xlabel=effects.AXIS_LABEL)
    captions.add_comparison(ax, "x", frame, prefix)
    return ax


@completed_from(PLOTS)
def ma(
    frame: pd.DataFrame,
    *,
    label: Hashable | None = None,
    n_labels: int = 10,
    prefix: str = "",
    suffix: str = "",
    ax: "Axes | None" = None,
) -> "Axes":
    """``log2fc`` against ``mean_count``, coloured by ``reject`` if the frame has been adjusted.

    `negbinom` and `df.discfdr.regression` write both columns. The cloud should lie around 0 at every count, and narrow
    as the counts grow. Untestable rows without reads or without a fold change are left out, and counted in the legend.
    """
    points = effects.read(frame, label, n_labels, prefix=prefix, suffix=suffix, by_mean=True)
    means = series.read_finite(frame, prefix + MEAN_COUNT, points.rows)

    ax = style.axes(ax)
    ax.set(xscale="log", xlabel="mean normalised count", ylabel=effects.AXIS_LABEL)
    captions.add_comparison(ax, "y", frame, prefix)
    effects.draw(ax, points, means, points.log2fc)
    reach = 1.08 * np.abs(points.log2fc).max() or 1.0
    ax.set_ylim(-reach, 1.35 * reach)  # the legend goes on top
    left, right = means.min() / 1.5, means.max() * 1.5
    ax.plot([left, right], [0, 0], color=style.GREY, linewidth=0.6)  # it stops short of the labels
    if points.texts:
        reserved = effects.label_top(ax, points, means, points.log2fc).reserved()
        right = left * (right / left) ** (1 / (1 - reserved))
    ax.set_xlim(left, right)
    return ax


@completed_from(PLOTS)
def samples(
    counts: pd.DataFrame,
    genes: Hashable | Iterable[Hashable],
    labels: pd.Series,
    *,
    size_factors: Mapping[Any, float] | pd.Series | Literal["robust", "total", "trimmed"] = "robust",
    ax: "Axes | None" = None,
) -> "Axes":
    """Each sample's normalised count of a few genes, side by side for each label.

    It shows whether all samples agree, or one carries the result. The axis is logarithmic above 1, and shows zeros.
    Within a label the samples are in the order of the columns, so each has the same place in every gene.

    Parameters
    ----------
    counts
        Raw counts of genes by samples, as from `discfdr.get.counts`. Pass all genes, since they give the depths.
    genes
        One name of the index, or several.
    labels
        Each sample's condition: a Series whose index names the columns, in any order. Labels are drawn in the order
        of their categories, or else sorted.
    size_factors
        Each column's relative depth, by its name, or the way to estimate it: see docs/methods.md. Counts are divided by
        the factors, which are scaled to a geometric mean of 1.

    Returns
    -------
    The Axes.
    """
    by_sample.check_counts(counts)
    rows, levels = by_sample.gene_rows(counts, genes), by_sample.sample_labels(counts, labels)
    values = by_sample.normalised(counts, rows, size_factors)
    return by_sample.draw(values, counts.index[rows], levels, labels.name, ax)


@completed_from(PLOTS)
def enrichment(frame: pd.DataFrame, *, n_sets: int | None = None, ax: "Axes | None" = None) -> "Axes":
    """The dot plot of ``df.discfdr.enrich``: the sets with the smallest p-values, against the families.

    A dot's area shows the hits and its colour the p-value. If the frame has been adjusted, a set that is not
    rejected is a hollow dot. A single family has the ratio of hits to expected ones on the x axis.

    Parameters
    ----------
    frame
        The result of `df.discfdr.enrich`, adjusted or not.
    n_sets
        How many sets of each family; by default about 24 in all, and at most 12 of one.

    Returns
    -------
    The Axes.
    """
    scope.check_frame(frame, "")
    rows = dots.best_sets(frame, None if n_sets is None else check_whole("n_sets", n_sets, 1))
    names, families = (rows.groupby(axis)[label].first() for axis, label in (("row", "set"), ("column", "family")))
    rows = rows[(rows["hits"] > 0) | (rows["pvalue"] < 0.5)]
    x = rows["column"] if len(families) > 1 else rows["hits"] / rows["expected"]
    area, scores = 160 / max(rows["hits"].max(), 1), -rows["log10_pvalue"]
    sizes, filled = 10 + area * rows["hits"], rows["reject"].astype(bool) if "reject" in rows else scores >= 0

    ax = style.axes(ax, figsize=(7.5 + 0.3 * len(families), max(3.5, 1.8 + 0.34 * len(names))))
    ax.scatter(
        x[~filled], rows["row"][~filled], sizes[~filled], facecolors="none", edgecolors=style.GREY, linewidths=0.6
    )
    solid = ax.scatter(
        x[filled], rows["row"][filled], sizes[filled], scores[filled], cmap="viridis", vmin=0, vmax=scores.max()
    )
    ax.figure.colorbar(solid, ax=ax, label=r"$-\log_{10}\,p$", shrink=0.5, aspect=15, anchor=(0, 0))
    ax.set_yticks(names.index, map(dots.wrapped, names), fontsize="small", parse_math=False)
    ax.set_ylim(len(names) - 0.4, -0.6)
    if len(families) > 1:
        ax.set_xticks(families.index, families, rotation=45, ha="right", rotation_mode="anchor", parse_math=False)
        ax.set_xlim(-0.6, families.index.max() + 0.6)
    else:
        ax.set(xlabel="hits over expected", xlim=(0, 1.1 * max(x.max(), 1)))
    for hits in np.unique(np.linspace(1, max(rows["hits"].max(), 1), 3).round().astype(int)):
        ax.scatter([], [], 10 + area * hits, color=style.GREY, label=f"{hits:,}")
    if not filled.all():
        ax.scatter([], [], 40, facecolors="none", edgecolors=style.GREY, label="not rejected")
    style.legend(ax, "hits", "upper left", bbox_to_anchor=(1.01, 1), frameon=False, labelspacing=0.9)
    return ax


@completed_from(PLOTS)
def overview(frame: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """A study at a glance: the genes that go up and down in each cell type, beside its cells and samples.

    A type with more cells has more power, so a longer bar need not mean a stronger response.

    Parameters
    ----------
    frame
        The result of `discfdr.get.overview`. Sort or filter it to choose the rows.

    Returns
    -------
    The Axes.
    """
    return study.draw(frame, ax)
