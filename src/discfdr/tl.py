"""Tools that compare groups in an AnnData and write the result into it."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import pandas as pd

from discfdr._anndata.comparison import compare
from discfdr._anndata.matrix.source import Source
from discfdr._anndata.options import Options, is_scanpys_bh
from discfdr._anndata.storing import diagnostics, store
from discfdr._anndata.study import Study
from discfdr._anndata.summed.abundance import compare_shares
from discfdr._anndata.summed.conditions import compare_in_types
from discfdr._anndata.summed.regression import regress_in_types
from discfdr._cond import AnyContrast
from discfdr._descriptions import TOOLS_FOR_CONDITIONS, TOOLS_FOR_GROUPS
from discfdr._design.diagnostics import check_are_no_barcodes
from discfdr._design.labels import Labels
from discfdr._docstrings import completed_from
from discfdr._errors import check_whole, is_number
from discfdr._types import Alternative, Estimator, Mask, Untestable

if TYPE_CHECKING:
    from anndata import AnnData

__all__ = ["compare_abundance", "compare_conditions", "compare_groups", "markers", "rank_genes_groups", "regression"]

_Test = Literal["fisher", "poisson", "negbinom", "regression", "permutation", "wilcoxon"]
_SizeFactors: TypeAlias = Mapping[Any, float] | pd.Series | Literal["centred", "robust", "total", "trimmed"] | None


def _check_writable(adata: "AnnData", copy: bool) -> None:
    if adata.isbacked and adata.is_view and not copy:
        raise ValueError(
            "A view of a backed AnnData cannot hold results. Pass copy=True, which loads the view; or pass the whole "
            "object, with missing labels for the cells to leave out."
        )


def _target(adata: "AnnData", copy: bool) -> "AnnData":
    if not copy:
        return adata
    return adata.to_memory() if adata.isbacked else adata.copy()


def _entry_options(
    adata: "AnnData", key_added: str, *, pts: bool, n_genes: int | None, rankby_abs: bool, copy: bool
) -> store.EntryOptions:
    _check_writable(adata, copy)
    n_genes = None if n_genes is None else check_whole("n_genes", n_genes, 1)
    layout = store.EntryOptions(key_added=key_added, pts=pts, n_genes=n_genes, rankby_abs=rankby_abs)
    layout.check(adata.uns)
    return layout


def _with_entry(adata: "AnnData", entry: dict[str, Any], copy: bool) -> "AnnData | None":
    key = entry["params"]["key_added"]
    if entry["params"]["groupby"] != "":
        diagnostics.check_labels_for_scanpy(adata.obs, entry["params"]["groupby"])
    diagnostics.check_files_can_hold(entry, key)
    target = _target(adata, copy)
    target.uns = {**target.uns, key: entry}
    return target if copy else None


def _listed(groups: object) -> list[object] | None:
    """None stands for all."""
    if isinstance(groups, str):
        return None if groups == "all" else [groups]
    return list(groups) if isinstance(groups, Iterable) else [groups]


def _find_groups(labels: Labels, named: list[object] | None, reference: int | None) -> list[int]:
    wanted = list(map(labels.find, labels.names if named is None else named))
    wanted = [group for group in dict.fromkeys(wanted) if group != reference]
    if not wanted:
        raise ValueError("groups holds no group but the reference. Name at least one other.")
    return wanted


@completed_from(TOOLS_FOR_GROUPS)
def compare_groups(
    adata: "AnnData",
    groupby: str,
    group: Hashable,
    reference: Hashable = "rest",
    *,
    prefix: str = "",
    test: _Test = "fisher",
    alternative: Alternative = "two-sided",
    pi0: float | Estimator | None = "chen",
    corr_method: str = "bhh",
    alpha: float = 0.05,
    untestable: Untestable = "drop",
    layer: str | None = None,
    use_raw: bool | None = False,
    mask_var: str | Mask | None = None,
    sample_key: str | Sequence[str] | None = None,
    strata: str | Sequence[str] | None = None,
    covariates: str | Sequence[str] | None = None,
    match_depth: bool | str | None = None,
    size_factors: _SizeFactors = None,
    exact: bool | None = None,
    seed: int = 0,
    copy: bool = False,
    **test_options: object,
) -> "AnnData | None":
    """Test every gene for one group against a reference, and write the result to ``adata.var``.

    The columns, each after ``prefix``, are ``pvalue``, ``log10_pvalue``, ``min_pvalue``, ``support``, ``log2fc``,
    ``pi0``, ``padj`` and ``reject``, and those that "negbinom" or "regression" adds. ``adata.var.discfdr`` chains on
    from them. Another call replaces them, so name each comparison with its own ``prefix``.

    Parameters
    ----------
    group
        The label of the group to test. A positive ``log2fc`` means more in this one.
    prefix
        Goes before the name of each result column in ``adata.var``.
    use_raw
        {shared}
        All genes of ``raw`` are then corrected together, and ``var`` gets the rows of its own genes.

    Returns
    -------
    None, or with ``copy`` the changed copy.

    Examples
    --------
    >>> import anndata, numpy as np, discfdr
    >>> adata = anndata.AnnData(np.array([[3, 1]] * 8 + [[0, 4]] * 8), obs={"type": ["T"] * 8 + ["B"] * 8})
    >>> discfdr.tl.compare_groups(adata, "type", "T")
    >>> adata.var["reject"].tolist()
    [True, False]
    """
    options = Options.of_call(locals())
    _check_writable(adata, copy)
    labels = Labels.of(adata.obs, groupby, strata=strata, sample_key=sample_key, covariates=covariates)
    sheet = labels.comparison(labels.find(group), labels.find_reference(reference))
    (study,) = Study.for_each_plan(adata, options, labels, [sheet])
    writer = store.VarWriter(adata, study, prefix)
    (result,) = compare([study]).values()
    var = writer.var_with(result)
    target = _target(adata, copy)
    target.var = var
    return target if copy else None


@completed_from(TOOLS_FOR_GROUPS)
def rank_genes_groups(
    adata: "AnnData",
    groupby: str,
    *,
    groups: Literal["all"] | Iterable[Hashable] = "all",
    reference: Hashable = "rest",
    key_added: str = "discfdr",
    pts: bool = False,
    n_genes: int | None = None,
    rankby_abs: bool = False,
    test: _Test = "fisher",
    alternative: Alternative = "two-sided",
    pi0: float | Estimator | None = "chen",
    corr_method: str = "bhh",
    alpha: float = 0.05,
    untestable: Untestable = "drop",
    layer: str | None = None,
    use_raw: bool | None = False,
    mask_var: str | Mask | None = None,
    sample_key: str | Sequence[str] | None = None,
    strata: str | Sequence[str] | None = None,
    covariates: str | Sequence[str] | None = None,
    match_depth: bool | str | None = None,
    size_factors: _SizeFactors = None,
    exact: bool | None = None,
    seed: int = 0,
    copy: bool = False,
    **test_options: object,
) -> "AnnData | None":
    """Test every gene for each group against a reference, and write the result to ``adata.uns[key_added]``.

    For the markers of cell types, `markers` makes the recommended call.
    The entry has scanpy's layout, so scanpy's readers and plots work with ``key=key_added``: ``params``, and the
    record arrays ``names``, ``scores`` (−log10 p with the sign of the statistic), ``logfoldchanges``, ``pvals`` and
    ``pvals_adj``. ``results`` holds all columns, for `discfdr.get.results`. Each group is its own family.
    ``params`` also holds what the call inferred, which the logger "discfdr" gives in one line at the level INFO.

    Returns
    -------
    None, or with ``copy`` the changed copy.

    Examples
    --------
    >>> import anndata, numpy as np, discfdr
    >>> adata = anndata.AnnData(np.array([[3, 0]] * 8 + [[0, 3]] * 8), obs={"type": ["T"] * 8 + ["B"] * 8})
    >>> adata.var_names = ["CD3E", "MS4A1"]
    >>> discfdr.tl.rank_genes_groups(adata, "type")
    >>> adata.uns["discfdr"]["names"]["B"].tolist()
    ['MS4A1', 'CD3E']
    """
    options = Options.of_call(locals())
    layout = _entry_options(adata, key_added, pts=pts, n_genes=n_genes, rankby_abs=rankby_abs, copy=copy)
    named = _listed(groups)
    if named is None and options.method.suits_cells:  # other tests can tell one sample from the rest
        check_are_no_barcodes(adata.obs, "groupby", groupby)
    labels = Labels.of(adata.obs, groupby, strata=strata, sample_key=sample_key, covariates=covariates)
    against = labels.find_reference(reference)
    sheets = [labels.comparison(group, against) for group in _find_groups(labels, named, against)]
    studies = Study.for_each_plan(adata, options, labels, sheets)
    entry = store.markers(studies, sheets, compare(studies), None if against is None else labels.names[against], layout)
    return _with_entry(adata, entry, copy)


@completed_from(TOOLS_FOR_GROUPS)
def markers(
    adata: "AnnData",
    groupby: str,
    *,
    groups: Literal["all"] | Iterable[Hashable] = "all",
    reference: Hashable = "rest",
    strata: str | Sequence[str] | None = None,
    layer: str | None = None,
    use_raw: bool | None = False,
    key_added: str = "discfdr",
    mask_var: str | Mask | None = None,
    match_depth: Literal[True] | str = True,
    pts: bool = False,
    n_genes: int | None = None,
    pi0: float | Estimator | None = "chen",
    corr_method: str = "bhh",
    alpha: float = 0.05,
    copy: bool = False,
) -> "AnnData | None":
    """Find the marker genes of each group of cells, and write them to ``adata.uns[key_added]`` in scanpy's layout.

    A marker takes a larger share of a cell's reads in the group than in its reference. The cells are compared by
    Wilcoxon's test at equal depth, and a few dominant genes, such as globins, do not count towards the depth.
    ``reject`` in `discfdr.get.results` marks the markers, and the entry's ``dominant`` names those genes.

    This is `rank_genes_groups` with ``test="wilcoxon"``, ``match_depth=True`` and ``alternative="greater"``.

    Parameters
    ----------
    adata
        {shared}
        It must hold counts or log-normalised counts, best of all genes.
    strata
        The ``obs`` columns, such as donors or batches, within whose levels to compare. Levels that lack one side are
        left out.
    match_depth
        True takes each cell's depth from the matrix. For counts of some genes only, name the ``obs`` column with each
        cell's number of reads.

    Returns
    -------
    None, or with ``copy`` the changed copy.

    Examples
    --------
    >>> import anndata, numpy as np, discfdr
    >>> means = np.ones((200, 100))
    >>> means[:100, 7] = 4
    >>> adata = anndata.AnnData(np.random.default_rng(0).poisson(means), obs={"type": ["T"] * 100 + ["B"] * 100})
    >>> discfdr.tl.markers(adata, "type")
    >>> discfdr.get.results(adata).query("reject")[["group", "names"]].to_numpy().tolist()
    [['T', '7']]
    """
    arguments = dict(locals())
    if not (isinstance(match_depth, str) or match_depth is True):
        raise ValueError("markers always matches the depths. To test without that, use tl.rank_genes_groups.")
    return rank_genes_groups(**arguments, test="wilcoxon", alternative="greater")


@completed_from(TOOLS_FOR_CONDITIONS)
def compare_conditions(
    adata: "AnnData",
    groupby: str,
    group: Hashable,
    reference: Hashable,
    *,
    sample_key: str | Sequence[str],
    by: str,
    strata: str | Sequence[str] | None = None,
    covariates: str | Sequence[str] | None = None,
    test: Literal["negbinom", "regression", "permutation", "wilcoxon"] = "negbinom",
    min_cells: int = 1,
    key_added: str = "discfdr_conditions",
    groups: Literal["all"] | Iterable[Hashable] = "all",
    pts: bool = False,
    n_genes: int | None = None,
    rankby_abs: bool = False,
    alternative: Alternative = "two-sided",
    pi0: float | Estimator | None = "chen",
    corr_method: str = "bhh",
    alpha: float = 0.05,
    untestable: Untestable = "drop",
    layer: str | None = None,
    use_raw: bool | None = False,
    mask_var: str | Mask | None = None,
    match_depth: bool | str | None = None,
    size_factors: _SizeFactors = None,
    exact: bool | None = None,
    seed: int = 0,
    copy: bool = False,
    **test_options: object,
) -> "AnnData | None":
    """What does a condition change in each cell type? Test every gene on each sample's summed counts.

    Each type gets the result of `compare_groups` on its cells alone, and is its own family. ``adata.uns[key_added]``
    gets the entry of `rank_genes_groups`, with the types as its groups, and ``samples``: each sample's cells of each
    type, and whether it was used. A type that cannot be tested is skipped, with one warning for all.
    `discfdr.get.overview` gives the reasons, and `discfdr.get.results` the genes. Not all of scanpy's functions suit
    this entry: docs/anndata.md says which apply.

    Parameters
    ----------
    adata
        {shared}
        It must hold raw counts: if ``adata.X`` is normalised, point to them with ``layer`` or ``use_raw``.
    covariates
        {shared}
        One that is constant within a type is dropped there, and a type whose design cannot be fitted is skipped.
    test
        The test on the summed counts. "negbinom" models how much the samples vary, and "regression" can also correct
        for ``covariates``. "permutation" and "wilcoxon" need no such model, but more samples to find anything.
        docs/choosing.md says when to prefer which.
    min_cells
        A sample with fewer cells of a type is left out there. Samples of a few cells do no harm if both conditions
        have some. If one condition has only such samples, there are too many false discoveries, and a warning.
    groups
        The cell types to test, or "all".
    pts
        Whether to store the shares of each type's cells in which a gene is detected too: ``pts`` for the condition
        ``group``, and ``pts_rest`` for ``reference``.
    match_depth
        For "permutation" and "wilcoxon". True drops reads at random until the samples of both conditions have the same
        distribution of depths, within each stratum. For counts of some genes only, name the ``obs`` column that has
        the depths. None gives a `DepthWarning` if the conditions differ; False does not.

    Returns
    -------
    None, or with ``copy`` the changed copy.

    Examples
    --------
    >>> import anndata, numpy as np, discfdr
    >>> cell = np.arange(600)
    >>> obs = {"donor": cell % 6, "drug": np.where(cell % 6 < 3, "yes", "no"), "type": np.where(cell < 300, "B", "T")}
    >>> means = 1 + 4 * np.outer((obs["drug"] == "yes") & (obs["type"] == "T"), np.arange(100) < 5)
    >>> adata = anndata.AnnData(np.random.default_rng(0).poisson(means), obs=obs)
    >>> discfdr.tl.compare_conditions(adata, "drug", "yes", "no", sample_key="donor", by="type")
    >>> discfdr.get.overview(adata, "discfdr_conditions")["up"].to_dict()
    {'B': 0, 'T': 5}
    """
    options = Options.of_call(locals())
    min_cells = check_whole("min_cells", min_cells, 1)
    layout = _entry_options(adata, key_added, pts=pts, n_genes=n_genes, rankby_abs=rankby_abs, copy=copy)
    sides, wanted = (group, reference), _listed(groups)
    if wanted is None and by is not None:
        check_are_no_barcodes(adata.obs, "by", by)
    labels = Labels.of_types(adata.obs, groupby, strata=strata, sample_key=sample_key, by=by, covariates=covariates)
    entry = compare_in_types(adata, options, labels, sides, wanted=wanted, min_cells=min_cells, layout=layout)
    return _with_entry(adata, entry, copy)


@completed_from(TOOLS_FOR_CONDITIONS)
def regression(
    adata: "AnnData",
    design: str,
    contrast: AnyContrast,
    *,
    sample_key: str | Sequence[str] | None = None,
    by: str | None = None,
    key_added: str = "discfdr_regression",
    groups: Literal["all"] | Iterable[Hashable] = "all",
    min_cells: int = 1,
    min_reads: int = 10,
    min_log2fc: float = 0,
    size_factors: _SizeFactors = None,
    alternative: Alternative = "two-sided",
    pi0: float | Estimator | None = "chen",
    corr_method: str = "bhh",
    alpha: float = 0.05,
    untestable: Untestable = "drop",
    layer: str | None = None,
    use_raw: bool | None = False,
    mask_var: str | Mask | None = None,
    n_genes: int | None = None,
    rankby_abs: bool = False,
    copy: bool = False,
) -> "AnnData | None":
    """Ask any question of a study in each cell type: several conditions, a time course, or repeated measures.

    The raw counts are summed by sample, and go through `df.discfdr.regression` with ``obs`` as the sample sheet. Each
    contrast in each type then gets its own π₀, adjustment and shrunken fold changes. One that cannot be estimated in a
    type is skipped, with a warning. `discfdr.get.results` gives the genes, and `discfdr.get.overview` the reasons.
    ``adata.uns[key_added]["sheet"]`` lists the samples that were used.

    Parameters
    ----------
    design
        A formula of ``obs`` columns, such as "~ sex + drug + (1 | donor)". Each must have one value in a sample.
    contrast
        As in `df.discfdr.regression`. With a mapping, the groups of the result are named "type, contrast", and the
        columns ``cell_type`` and ``contrast`` hold the two parts.
    sample_key
        The ``obs`` column of the samples, or several that together name one, such as the donor and the visit.
        Without it, each row is a sample, as in a bulk matrix.
    by
        The ``obs`` column of cell types. Without it, all cells are tested together, as the group "all".
    groups
        The cell types to test, or "all".
    min_cells
        A sample with fewer cells of a type is left out there.
    min_reads
        A gene with fewer reads in a type is untestable there.
    min_log2fc
        Test whether the effect is larger than this.
    size_factors
        Each sample's relative depth, by its name or by its name and type; or the way to estimate it, which is
        "centred" by default.
    alternative
        "two-sided" looks for an effect of either sign, "greater" for a positive one and "less" for a negative one.

    Returns
    -------
    None, or with ``copy`` the changed copy.

    Examples
    --------
    >>> import anndata, numpy as np, discfdr
    >>> cell = np.arange(900)
    >>> obs = {"sample": cell % 9, "drug": np.tile(["none", "A", "B"], 300), "type": np.repeat(["B", "T"], 450)}
    >>> means = 1 + 4 * np.outer((obs["drug"] == "A") & (obs["type"] == "T"), np.arange(100) < 5)
    >>> adata = anndata.AnnData(np.random.default_rng(0).poisson(means), obs=obs)
    >>> contrasts = {"A": ("drug", "A", "none"), "B": ("drug", "B", "none")}
    >>> discfdr.tl.regression(adata, "~ drug", contrasts, sample_key="sample", by="type", min_log2fc=0.5)
    >>> discfdr.get.overview(adata, "discfdr_regression")["up"].to_dict()
    {'B, A': 0, 'B, B': 0, 'T, A': 5, 'T, B': 0}
    """
    unused = dict.fromkeys(["strata", "covariates", "match_depth", "exact"])
    test_options = {"min_reads": min_reads, "min_log2fc": min_log2fc}
    options = Options.of_call(locals() | unused | {"groupby": by or "", "test": "regression", "seed": 0})
    min_cells, wanted = check_whole("min_cells", min_cells, 1), _listed(groups)
    layout = _entry_options(adata, key_added, pts=False, n_genes=n_genes, rankby_abs=rankby_abs, copy=copy)
    if by is None and wanted is not None:
        raise ValueError("groups names cell types. Pass their column as by=, or leave groups out.")
    if by is not None and wanted is None:
        check_are_no_barcodes(adata.obs, "by", by)
    entry = regress_in_types(
        adata, options, (design, contrast), by=by, wanted=wanted, min_cells=min_cells, layout=layout
    )
    return _with_entry(adata, entry, copy)


@completed_from(TOOLS_FOR_CONDITIONS)
def compare_abundance(
    adata: "AnnData",
    groupby: str,
    group: Hashable,
    reference: Hashable,
    *,
    sample_key: str | Sequence[str],
    by: str,
    strata: str | Sequence[str] | None = None,
    baseline: Literal["steady", "all"] | Iterable[Hashable] = "steady",
    dispersion: float | None = None,
    alternative: Alternative = "two-sided",
    pi0: float | Estimator | None = None,
    corr_method: str = "bhh",
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Does a cell type's share of the cells differ between two conditions? The test is ``df.discfdr.betabinom``.

    Shares add up to 1, so one type that grows makes all others fall. Each type is therefore compared with a baseline
    of types that are taken not to change.

    Parameters
    ----------
    adata
        The cells. Only ``adata.obs`` is read.
    baseline
        "steady" takes the types that move with the majority. A discovery must then change in the same direction
        against these and against all cells, and has the larger of the two p-values. With under four types, or without
        replicates, it is "all", which tests the plain shares. A list names the types, and only the test against them
        is run. A type is never part of its own baseline, so the only type of a list gets missing results.
    dispersion
        ρ of `df.discfdr.betabinom`: how much a type's share varies between samples. By default it is estimated with
        the help of all types, which needs replicates.
    alternative
        "two-sided" looks for a change in either direction, "greater" for types that are more common in ``group``, and
        "less" for those that are rarer. `df.discfdr.betabinom` defines the other two-sided choices.
    pi0
        π₀, the share of types that are truly unchanged: an estimator of `df.discfdr.pi0`, or a number. There is none
        by default, since the types are few and depend on each other.
    corr_method
        The procedure of `df.discfdr.adjust` that corrects for testing several types. "benjamini-hochberg" is plain BH.

    Returns
    -------
    A new frame, indexed by the types: each side's mean ``share`` and ``reference_share`` of all cells, the columns
    of `betabinom`, ``baseline`` (whether the type belongs to it), ``padj`` and ``reject``. ``log2fc`` and
    ``difference`` compare the type's share of its own and the baseline's cells together.

    Examples
    --------
    >>> import anndata, numpy as np, pandas as pd, discfdr
    >>> b_cells = np.repeat([30, 33, 28, 10, 12, 9], 100)
    >>> obs = pd.DataFrame({"donor": np.repeat(list("abcdef"), 100), "drug": np.repeat(["yes", "no"], 300)})
    >>> obs["type"] = np.where(np.arange(600) % 100 < b_cells, "B", "T")
    >>> adata = anndata.AnnData(obs=obs.rename(index=str))
    >>> shares = discfdr.tl.compare_abundance(adata, "drug", "yes", "no", sample_key="donor", by="type")
    >>> shares["difference"].round(2).to_dict()
    {'B': 0.2, 'T': -0.2}
    """
    Source.check_is_anndata(adata)
    if is_scanpys_bh(corr_method, pi0):
        corr_method, pi0 = "bh", None
    labels = Labels.of_types(adata.obs, groupby, strata=strata, sample_key=sample_key, by=by)
    tested = compare_shares(
        labels, (group, reference), baseline=baseline, alternative=alternative, dispersion=dispersion
    )
    if not (pi0 is None or is_number(pi0)):
        tested, pi0 = tested.discfdr.pi0(pi0), "auto"
    return tested.discfdr.adjust(corr_method, alpha=alpha, pi0=pi0)
