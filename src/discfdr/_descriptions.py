"""The descriptions of parameters that several public functions share, for `completed_from`.

Each must be true of every function that gets it. Where it is not, that function's docstring has its own.
"""

from discfdr._docstrings import entries, extended

TESTS = entries(
    """
size_factors
    Each column's relative depth, by its name, or the way to estimate it. "total" takes the column sums, "trimmed" and
    "robust" withstand a change of composition, and "centred" shifts "robust" so that the commonest effect counts as
    no change: see docs/methods.md. The default is "centred". An estimate from under 50 rows gives a warning.
alternative
    Which outcomes count as extreme. "two-sided" adds up those that are no likelier than the observed one. "greater"
    asks whether ``a`` is higher than expected, and "less" whether it is lower. The others are two-sided too: "central"
    is twice the smaller tail, "blaker" the smaller tail and the largest opposite one within it, and "absdist" the
    outcomes as far from the mean.
prefix
    Goes before the name of each result column, so that several tests can share one frame.
"""
)

TESTS_OF_SAMPLES = extended(
    TESTS,
    """
alternative
    Which outcomes count as extreme. "two-sided" and "central" are twice the smaller tail. "greater" asks whether ``a``
    is higher than ``b``, and "less" whether it is lower. The others are two-sided too: "blaker" is the smaller tail
    and the largest opposite one within it, and "absdist" the outcomes as far from the mean.
""",
)

AFTER_A_TEST = entries(
    """
alpha
    The level: the false discovery rate that you accept.
pi0
    π₀, the share of rows that are truly unchanged. "auto" takes the ``pi0`` column if there is one. You can also give
    a number, an estimator of `df.discfdr.pi0` such as "chen", or None to use no π₀.
covariate
    For "wstorey": a column, or a Series on the frame's index, that is blind to the difference, such as each
    row's total reads. Numbers give up to ten bins, and labels one each. By default it is ``min_pvalue``.
by
    Columns or index levels that split the rows into families, such as cell types. Each family is treated on its own.
    By default all rows are one family.
untestable
    What to do with rows that could never be significant, because their ``min_pvalue`` is 1. "keep" counts them as
    tests, and "drop" leaves them out of the family.
prefix
    The prefix that the test was given. It goes before the name of each result column that is read or written.
"""
)

PLOTS = extended(
    AFTER_A_TEST,
    """
frame
    The result of a test. For an AnnData, pass `discfdr.get.results`, or ``adata.var`` after
    `discfdr.tl.compare_groups`.
untestable
    {shared}
    By default it is what the frame's `df.discfdr.pi0` or `df.discfdr.adjust` used, and else "keep". The legend gives
    the number of tests, and of untestable rows left out.
label
    The column or index level that names the rows. By default it is the index, or ``names`` of `discfdr.get.results`.
n_labels
    How many of the smallest p-values to label; of an adjusted frame, only rejected ones. Labels are drawn as
    typed and never overlap: one that has no room is hidden.
prefix
    The prefix that the test was given, which stands before the names of its columns.
suffix
    The suffix of the `df.discfdr.adjust` whose rejections are shown.
ax
    The matplotlib Axes to draw on. By default a new figure is made. Either way, the Axes is returned.
""",
)

MATRIX = entries(
    """
adata
    The cells, or samples, by genes. The matrix may be dense, sparse, on disk or a dask array, and is never changed.
layer
    The key of ``adata.layers`` to read in place of ``adata.X``.
use_raw
    Whether to read ``adata.raw`` in place of ``adata.X``. It cannot be True together with ``layer``.
"""
)

_TOOLS = extended(
    MATRIX,
    """
use_raw
    {shared}
    None takes ``raw`` if there is one and no layer is named, as in scanpy.
mask_var
    The genes to test, as a boolean ``var`` column or array. Depths and library sizes still come from all genes.
key_added
    The key of ``adata.uns`` under which the result is stored. Pass it to `discfdr.get.results`.
n_genes
    How many of each group's top genes to keep in the arrays that scanpy reads; by default all. It changes neither the
    adjusted p-values nor `discfdr.get.results`.
rankby_abs
    Whether to order the genes by the size of their score, whatever its sign, as in scanpy.
alternative
    "two-sided" looks for a change in either direction, "greater" for genes that are higher in the group than in the
    reference, and "less" for those that are lower. "central", "blaker" and "absdist" are other ways to make a p-value
    two-sided, which `df.discfdr.fisher` defines.
pi0
    π₀, the share of genes that are truly unchanged: an estimator of `df.discfdr.pi0`, a number, or None to use no π₀.
    The procedures "bhh", "dbh" and "bh" multiply their adjusted p-values by it.
corr_method
    The procedure of `df.discfdr.adjust` that corrects for testing many genes. "benjamini-hochberg" is plain BH over
    all genes and without π₀, as in scanpy. For a proven procedure use "wstorey". As its covariate it takes each gene's
    reads on both sides, or without counts its rows that are not 0, and stores them as ``coverage``.
alpha
    The level: the false discovery rate that you accept. ``reject`` is ``padj <= alpha``.
untestable
    What to do with genes that could never be significant, such as those without reads: their ``min_pvalue`` is 1.
    "drop" leaves them out of the correction, with ``padj`` 1, and "keep" counts them as tests.
covariates
    The ``obs`` columns to correct for, such as age or sex, with ``test="regression"``. Numbers get a slope, and all
    else is a label. Each must have one value in a sample.
size_factors
    Each sample's relative depth, by its name, or the way to estimate it: see docs/methods.md. If a sample has several
    replicates, add the condition or the cell type to its key, as in ``("donor 1", "treated")``.
    For "negbinom" and "regression" the default is "centred", which takes the commonest effect for no change; with a
    given ``dispersion`` it is "trimmed". "permutation" and "wilcoxon" refuse "centred", and use "robust" on samples.
exact
    For "wilcoxon". True asks for every gene's exact p-value, and is an error past its limit. False keeps it for genes
    with few non-zero or distinct values, and gives the others a fast approximation. None chooses by the size of the
    groups, as in `df.discfdr.wilcoxon`.
seed
    Decides the random arrangements of "permutation", and which reads of samples ``match_depth`` keeps.
copy
    Whether to return a changed copy, and leave ``adata`` as it is.
**test_options
    The options of the chosen test: ``dispersion`` and ``outliers`` of `df.discfdr.negbinom`, ``min_reads`` and
    ``min_log2fc`` of `df.discfdr.regression`, or ``statistic`` and ``max_permutations`` of `df.discfdr.permutation`.
""",
)

TOOLS_FOR_GROUPS = extended(
    _TOOLS,
    """
groupby
    The ``obs`` column whose labels form the groups, such as clusters. Cells with a missing label are left out, with a
    warning.
groups
    The labels of the groups to test, or "all". Each group is corrected on its own.
reference
    The label of the group to compare with, or "rest" for all other groups together.
key_added
    {shared}
    scanpy's plots take it as ``key=``.
pts
    Whether to store the share of cells in which each gene is detected too, as in scanpy.
test
    "wilcoxon" ranks cells or samples: normalised values as they are, and counts over each one's depth. scanpy's
    ``method="wilcoxon"`` means the same. Negative values are ranked too; ``log2fc`` is then missing, and the
    column ``direction`` has the sign of the statistic.
    "fisher" compares the share of cells in which a gene is detected, and accepts log-normalised values too.
    Its fold changes compare those shares, so they are near 0 for a gene that all cells express.
    "poisson" compares summed counts against summed library sizes. Neither knows of replicates.
    "negbinom", "regression" and "permutation" compare the counts of replicates.
sample_key
    The ``obs`` column of samples, for all tests but "fisher" and "poisson". Each sample's cells of the group, and of
    the reference, are summed to one replicate each. Without it, every row is a replicate, as in a bulk matrix.
strata
    The ``obs`` columns, such as donors or batches, within whose levels to compare. They are strata for "fisher", and
    blocks for "negbinom", "regression", "permutation" and "wilcoxon" (signed ranks, if every block is one pair).
    Levels that lack one side are left out.
match_depth
    True gives both sides the same distribution of depths, within each stratum, for "fisher", "wilcoxon" and
    "permutation". It needs counts, or normalised values from which they can be recovered. For counts of some genes
    only, name the ``obs`` column that has the depths. None gives a `DepthWarning` if the sides differ; False does not.
    On cells, "fisher" and "wilcoxon" leave dominant genes, such as globins, out of the depths, and note them in
    ``dominant``; ``size_factors="total"`` leaves none out.
size_factors
    {shared}
    On cells they use "total". If it is doubtful whether the rows are cells, and that matters, you get a warning.
exact
    {shared}
    On normalised or matched rows that are not summed by sample, None means False.
""",
)

TOOLS_FOR_CONDITIONS = extended(
    _TOOLS,
    """
groupby
    The ``obs`` column of the condition, such as a treatment or a genotype.
group
    The label of the condition of interest. A positive ``log2fc`` means more in this one.
reference
    The label of the condition to compare with, such as the control.
sample_key
    The ``obs`` column of donors or samples, or several that together name a sample. These are the replicates.
by
    The ``obs`` column of cell types.
strata
    The ``obs`` column of donors that were measured in both conditions, or of batches. The conditions are then
    compared within its levels.
""",
)

READERS = entries(
    """
encoding
    The text encoding of a file without a byte-order mark. By default UTF-8, or else Windows-1252 with a warning.
"""
)

SIMULATIONS = entries(
    """
n_features
    The number of rows in one repetition.
pi0
    The share of true nulls. They are the first ``round(pi0 * n_features)`` rows of each repetition, and the column
    ``changed`` is True in the others.
block_correlations
    One number for each of as many equal blocks of rows: the correlation within the block, in a normal copula.
    The paper has 0.1, 0.2, 0.3, 0.4 and 0.5. ``a`` is independent of ``b``, so each row's test stays valid.
small_effects
    The share of the changed rows with ρ from U(0.8, 0.98) or U(1.02, 1.2), in equal parts.
    The others have U(0.05, 0.5) or U(2, 20).
repetitions
    How many independent tables to stack. The column ``repetition`` counts them from 0: pass ``by="repetition"`` to
    `df.discfdr.pi0` and `df.discfdr.adjust`.
seed
    With one version of numpy, the same seed gives the same frame, and more repetitions only add rows to it.
"""
)
