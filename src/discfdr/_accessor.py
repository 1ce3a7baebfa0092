"""``df.discfdr``: the public signatures and their documentation. The work is in `_frame` and `_methods`.

Those modules load numba, so each method imports its own when it is called.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from discfdr._cond import AnyContrast
from discfdr._descriptions import AFTER_A_TEST, TESTS, TESTS_OF_SAMPLES
from discfdr._docstrings import completed_from
from discfdr._errors import check_flag
from discfdr._types import MAX_PERMUTATIONS, Alternative, Columns, Estimator, Groups, Pair, Untestable

if TYPE_CHECKING:
    from discfdr._frame.call import Call


@pd.api.extensions.register_dataframe_accessor("discfdr")
class Accessor:
    """Exact tests, π₀ and FDR adjustment as chainable steps.

    Every step returns a new frame with the same rows and index. ``prefix`` goes before each result column
    that a step reads or writes, so that several tests can share one frame.

    A test writes ``pvalue``, ``log10_pvalue`` (finite even where ``pvalue`` is 0), ``min_pvalue`` (1 for an
    untestable row), ``support`` (a short text for all of them) and ``log2fc``. A row with a missing count gets missing
    results.
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame

    def _call(self, alternative: str, prefix: str) -> "Call":
        from discfdr._frame.call import Call

        return Call(self._frame, alternative, prefix)

    @completed_from(TESTS)
    def fisher(
        self,
        a: Columns,
        b: Columns,
        *,
        totals: Pair | None = None,
        failures: Pair | None = None,
        alternative: Alternative = "two-sided",
        prefix: str = "",
    ) -> pd.DataFrame:
        """Fisher's exact test that ``a`` and ``b`` have the same rate of success.

        Given the margins of the 2 × 2 table, ``a`` is hypergeometric. The test knows nothing of variation
        between replicates, and warns if it adds up columns that show some; for that use `negbinom` or `betabinom`.

        Parameters
        ----------
        a
            The column of successes of the first group, such as its mutated patients. A list of columns is added up.
        b
            The column of successes of the second group, or a list to add up.
        totals
            The number of trials: a pair, for ``a`` and ``b``, of numbers or columns. Without it or ``failures``, the
            totals are the column sums, which tests each feature against all others.
        failures
            The trials that were no success, in place of ``totals``: a pair, for ``a`` and ``b``, of numbers or columns.

        Returns
        -------
        A copy of the frame with ``pvalue``, ``log10_pvalue`` (finite even where ``pvalue`` is 0), ``min_pvalue`` (1 for
        an untestable row), ``support`` (the attainable p-values, as a short text) and ``log2fc`` (``a`` over ``b``).
        A row with a missing count has missing results.

        References
        ----------
        Fisher (1935). The logic of inductive inference. Journal of the Royal Statistical Society 98.

        Examples
        --------
        >>> counts = pd.DataFrame({"treated": [9, 1], "control": [1, 0]})
        >>> counts.discfdr.fisher("treated", "control", totals=(12, 12))[["pvalue", "support"]]
             pvalue                              support
        0  0.002759  hypergeom(N=24 K=12 n=10 two-sided)
        1  1.000000   hypergeom(N=24 K=12 n=1 two-sided)
        """
        from discfdr._frame.counts import fisher

        return fisher(self._call(alternative, prefix), a, b, totals=totals, failures=failures)

    @completed_from(TESTS)
    def binomial(
        self,
        a: Columns,
        b: Columns | None = None,
        *,
        n: int | Columns | None = None,
        p: float | Hashable = 0.5,
        alternative: Alternative = "two-sided",
        prefix: str = "",
    ) -> pd.DataFrame:
        """The exact binomial test that ``a`` counts successes of probability ``p``.

        It warns if it adds up columns that differ by more than chance. For replicates of allelic reads use paired
        `negbinom` with equal size factors: see docs/choosing.md.

        Parameters
        ----------
        a
            The column of successes. A list of columns is added up.
        b
            The column of failures, or a list to add up. ``log2fc`` is a/p over b/(1 − p).
        n
            The number of trials, or its column, in place of ``b``; ``log2fc`` is then ``a`` over n·p.
        p
            The probability of a success if nothing is going on, as a number or a column.

        Returns
        -------
        A copy of the frame with the columns of `fisher`.

        Examples
        --------
        >>> alleles = pd.DataFrame({"ref": [9], "alt": [1]})
        >>> alleles.discfdr.binomial("ref", "alt")["pvalue"].round(4).tolist()
        [0.0215]
        """
        from discfdr._frame.counts import binomial

        return binomial(self._call(alternative, prefix), a, b, n=n, p=p)

    @completed_from(TESTS)
    def poisson(
        self,
        a: Columns,
        b: Columns | None = None,
        *,
        rate: float | Hashable | None = None,
        exposures: Pair | None = None,
        alternative: Alternative = "two-sided",
        prefix: str = "",
    ) -> pd.DataFrame:
        """The exact Poisson test that ``a`` has the mean ``rate``, or that ``a`` and ``b`` have equal rates.

        It warns if it adds up columns that differ by more than chance. For replicates use `negbinom`.

        Parameters
        ----------
        a
            The column of counts. A list of columns is added up.
        b
            The column of counts to compare with, or a list to add up. Given the sum of both, ``a`` is binomial.
        rate
            The expected count, or its column, in place of ``b``.
        exposures
            What the counts are relative to, such as library sizes: a pair, for ``a`` and ``b``, of numbers or columns.
            The default is the column sums.

        Returns
        -------
        A copy of the frame with the columns of `fisher`. With ``rate``, ``log2fc`` is ``a`` over it.

        Examples
        --------
        >>> genes = pd.DataFrame({"mutations": [7], "expected": [1.5]})
        >>> genes.discfdr.poisson("mutations", rate="expected", alternative="greater")["pvalue"].round(5).tolist()
        [0.00093]
        """
        from discfdr._frame.counts import poisson

        return poisson(self._call(alternative, prefix), a, b, rate=rate, exposures=exposures)

    @completed_from(TESTS)
    def negbinom(
        self,
        a: Columns,
        b: Columns,
        *,
        blocks: Groups | None = None,
        dispersion: float | Hashable | None = None,
        size_factors: Mapping[Any, float] | pd.Series | Literal["centred", "robust", "total", "trimmed"] | None = None,
        outliers: Literal["cap", "keep"] = "cap",
        alternative: Alternative = "two-sided",
        prefix: str = "",
    ) -> pd.DataFrame:
        """The negative binomial test of equal means, for replicates with biological variation.

        A count with mean μ has variance μ + φμ². The test is conditional on the row's total, or on that of each
        block. An estimated φ is uncertain, so the null is averaged over its posterior; then, and with blocks,
        "two-sided" is twice the smaller tail, and rows with over 150 reads (50 with blocks) count as continuous.
        Samples count by their precision, so a very deep one does not decide its side. With a given φ, no blocks and
        similar depths within each side, it is the exact test of Chen & Doerge 2012, §5.2.

        Parameters
        ----------
        a
            The columns of the first group, with the raw counts of one replicate each.
        b
            The columns of the group to compare with.
        blocks
            The columns of each pair or batch, as in ``{"patient 1": ["t1", "c1"], ...}``. A block with one side only is
            left out, with a warning.
        dispersion
            φ, as a number or a column. By default it is estimated with the help of all rows, which needs replicates
            and works best on the whole table.
        size_factors
            {shared}
            With a given ``dispersion``, the default is "trimmed".
        outliers
            "cap" lowers a row's few highest samples to about the next one, on either side, so that one
            patient cannot make a discovery; the p-value is the larger of those with and without the cap. It applies
            where φ is estimated. "keep" takes all counts as they are.
        alternative
            {shared}
            With an estimated φ, or with blocks, "two-sided" is the same as "central".

        Returns
        -------
        A copy of the frame with the columns of `fisher`, and ``dispersion``: the given φ, or its posterior median.
        With an estimated φ, ``n_capped`` counts the samples that were lowered; ``log2fc`` is of the lowered counts.
        With "centred", ``shift`` is the log2 fold change that was taken off every row. ``mean_count`` is the
        mean normalised count. ``statistic`` is for ranking: the signed normal score of the mid-p-value, whatever the
        ``alternative``; it is 0 for a row without reads. If the frame has its own ``n_capped``, ``shift``,
        ``mean_count`` or ``statistic``, that stays.

        References
        ----------
        Chen & Doerge (2012). Generalized estimators for multiple testing.
        Robinson & Smyth (2008). Biostatistics 9, 321–332.

        Examples
        --------
        >>> genes = pd.DataFrame({"t1": [90], "t2": [120], "c1": [30], "c2": [25]})
        >>> depths = dict.fromkeys(genes, 1)
        >>> tested = genes.discfdr.negbinom(["t1", "t2"], ["c1", "c2"], dispersion=0.05, size_factors=depths)
        >>> tested["support"].tolist()
        ['negbinom(n=265 r1=40 r2=40 odds=1 two-sided)']
        """
        call = self._call(alternative, prefix)
        sheet = call.sheet(a, b, blocks).for_model(estimates_dispersion=dispersion is None)
        return call.on_samples("negbinom", sheet, dispersion=dispersion, size_factors=size_factors, outliers=outliers)

    @completed_from(TESTS)
    def regression(
        self,
        samples: pd.DataFrame,
        design: str,
        contrast: AnyContrast,
        *,
        size_factors: Mapping[Any, float] | pd.Series | Literal["centred", "robust", "total", "trimmed"] | None = None,
        min_reads: int = 10,
        min_log2fc: float = 0,
        alternative: Alternative = "two-sided",
        prefix: str = "",
    ) -> pd.DataFrame:
        """Test any question about a design on counts: with covariates, several conditions or repeated measures.

        A count is Poisson around a mean whose logarithm is linear in the design, plus normal scatter. Effects are
        therefore ratios of geometric means, and an outlying sample needs no cap. The likelihood ratio is averaged over
        the uncertain variance of the scatter. The p-values are approximate, and count as continuous.

        Parameters
        ----------
        samples
            The sample sheet. Its index names the columns of raw counts, in any order. Text, booleans and categories are
            labels, and numbers get a slope. Columns of the frame that the sheet does not name take no part.
        design
            A formula of the sheet's columns, such as "~ age + sex + condition". Write ``C(batch)`` for numbers that are
            labels, and ``sex * condition`` for an interaction. Pairs are a term like any other. Add
            ``(1 | patient)`` if patients gave several samples: the patients are then the replicates.
        contrast
            ``(column, level, reference)`` compares two levels. The name of a term tests a number's slope, any
            difference among a factor's levels, or an interaction such as "sex:condition". With two levels, the name
            gives the second over the first, in the order of the categories, or else as Python's ``sorted`` has them:
            capitals come before small letters, and "day10" before "day2". ``C(drug, Treatment("no"))`` in the design
            sets the reference. Sum, Helmert and polynomial coding give the result of the plain column.
            Any other comparison is a difference of `discfdr.cond`, and a list of such differences is one joint test.
            A mapping from names to contrasts gives a block of rows for each, named in the column ``contrast``: pass
            ``by="contrast"`` to the next steps.
        min_reads
            A row with fewer reads in all is untestable: its p-value is 1, and it has no ``log2fc``. Where there are
            many, pass ``untestable="drop"`` to `pi0` and `adjust`.
        min_log2fc
            Test whether the effect is larger than this. Unlike a filter on ``log2fc``, that keeps the FDR.
        alternative
            "two-sided" looks for an effect of either sign, "greater" for a positive one and "less" for a negative one.
            The other choices are the same as "two-sided" here.

        Returns
        -------
        A copy of the frame with ``pvalue``, ``log10_pvalue``, ``min_pvalue`` and ``support``, which `pi0` and `adjust`
        read. ``log2fc`` is per unit for a number, and ``log2fc_low`` and ``log2fc_high`` are its 95% interval, which
        is open on one side if a level has no reads. All three are missing for a joint test. The intervals of
        genes that were selected as discoveries cover less than 95%. ``log2fc_se`` is the standard error, and `shrink`
        adds shrunken fold changes. ``statistic`` is for ranking: the signed normal score against no effect, whatever
        ``alternative`` and ``min_log2fc``. ``comparison`` says what was compared. If the frame has its own column with
        one of these three names, that stays.
        ``dispersion`` is how much replicates vary beyond counting: their squared coefficient of variation, which can be
        huge for a gene with reads in one sample only. It leaves out how much subjects differ. With "centred" size
        factors, ``shift`` is the log2 fold change that was taken off every row. ``mean_count`` is the mean normalised
        count: for ``adjust("wstorey")``, pass ``covariate="mean_count"``.

        References
        ----------
        docs/methods.md defines the test, which is this project's own.

        Examples
        --------
        >>> import numpy as np
        >>> samples = pd.DataFrame({"drug": ["no", "yes"] * 4, "age": range(30, 70, 5)}, list("abcdefgh"))
        >>> means = np.where(np.outer(np.arange(200) == 0, samples["drug"] == "yes"), 4000, 1000)
        >>> counts = pd.DataFrame(np.random.default_rng(0).poisson(means), columns=samples.index)
        >>> tested = counts.discfdr.regression(samples, "~ age + drug", ("drug", "yes", "no"))
        >>> tested["log2fc"].head(2).abs().round().tolist()
        [2.0, 0.0]
        """
        from discfdr._frame.contrasts import regression

        options = {"size_factors": size_factors, "min_reads": min_reads, "min_log2fc": min_log2fc}
        return regression(self._call(alternative, prefix), samples, design, contrast, **options)

    @completed_from(TESTS_OF_SAMPLES)
    def betabinom(
        self,
        a: Columns,
        b: Columns,
        *,
        totals: Pair | None = None,
        failures: Pair | None = None,
        blocks: Groups | None = None,
        dispersion: float | Hashable | None = None,
        alternative: Alternative = "two-sided",
        prefix: str = "",
    ) -> pd.DataFrame:
        """The beta-binomial test of equal proportions, for replicates: methylation, allelic reads.

        A replicate's x successes in n reads have the variance nμ(1 − μ)(1 + (n − 1)ρ). The test is conditional on the
        successes of the row, or of each block, allows for the uncertainty of ρ, and is approximate. A deep replicate
        counts for more than a shallow one, but not in proportion. One without reads, or with a missing count, is left
        out of that row; the row is missing only if no block has reads on both sides.

        Parameters
        ----------
        a
            The columns of successes of the first group, such as methylated reads, with one for each replicate.
        b
            The columns of successes of the group to compare with.
        totals
            The coverage: a pair, for ``a`` and ``b``, of lists with one column per replicate. Give either this
            or ``failures``.
        failures
            The other reads, such as the unmethylated ones, in the same form as ``totals``. Failures that look like the
            coverage, or like those of another sample, give a warning.
        blocks
            The columns of successes of each pair or batch, as in ``{"patient 1": ["t1", "c1"], ...}``. A block with one
            side only is left out, with a warning.
        dispersion
            ρ, as a number or a column. By default it is estimated with the help of all rows, which needs replicates.

        Returns
        -------
        A copy of the frame with the columns of `fisher`, ``dispersion`` (the given ρ, or its posterior median) and
        ``difference`` (the proportion of ``a`` less that of ``b``). It and ``log2fc`` weigh the replicates and blocks
        as the test does, so a discovery's sign is that of its test.

        References
        ----------
        docs/methods.md defines the test, which is this project's own.

        Examples
        --------
        >>> site = pd.DataFrame({"t1": [18], "t2": [25], "c1": [3], "c2": [None], "n": [30]})
        >>> totals = (["n", "n"], ["n", "n"])
        >>> tested = site.discfdr.betabinom(["t1", "t2"], ["c1", "c2"], totals=totals, dispersion=0.1)
        >>> tested[["pvalue", "difference"]].round(3).to_dict("records")
        [{'pvalue': 0.006, 'difference': 0.617}]
        """
        from discfdr._frame.counts import betabinom

        call = self._call(alternative, prefix)
        return betabinom(call, a, b, totals=totals, failures=failures, blocks=blocks, dispersion=dispersion)

    @completed_from(TESTS)
    def permutation(
        self,
        groups: Groups,
        *,
        blocks: Groups | None = None,
        statistic: Literal["f", "mean", "median"] | Callable[..., float] = "f",
        max_permutations: int = MAX_PERMUTATIONS,
        seed: int = 0,
        alternative: Alternative = "two-sided",
        prefix: str = "",
    ) -> pd.DataFrame:
        """The permutation test that samples are exchangeable within their blocks (Bancroft & Nettleton 2009).

        Values may be any real numbers and are taken as they are, so normalise them for depth first.

        Parameters
        ----------
        groups
            The columns of each group, by its label. With two groups, the first is ``a`` and ``log2fc`` is written.
        blocks
            The columns of each pair or batch, by its label. Samples are then exchanged only within a block.
        statistic
            "f" ranks like the F statistic. "mean" and "median" are the difference of two groups, or the spread of
            more. A function gets one array per group, ordered by block, and returns a number.
        max_permutations
            A row with more distinct arrangements is tested against this many: the observed one and a random
            sample. Its p-value stays valid, and is at least 1 / ``max_permutations``.
        seed
            Decides that sample of arrangements.
        alternative
            With more than two groups, it must be "two-sided", and large statistics are extreme. With two, "two-sided"
            is the same for "f", and twice the smaller tail for all others: pass "greater" for a function without a
            sign. "greater" and "less" take one tail, and `fisher` defines the other choices.

        Returns
        -------
        A copy of the frame with the columns of `fisher`; ``log2fc`` only for two groups.

        References
        ----------
        Bancroft & Nettleton (2009). Estimation of false discovery rate using permutation p-values with different
        discrete null distributions.

        Examples
        --------
        >>> proteins = pd.DataFrame([[0, 1, 0, 2, 7, 5, 9, 4]], columns=list("abcdefgh"))
        >>> tested = proteins.discfdr.permutation({"wild": list("abcd"), "mutant": list("efgh")})
        >>> tested["pvalue"].round(4).tolist()
        [0.0286]
        """
        from discfdr._frame.sheets import of_groups

        call, sheet = self._call(alternative, prefix), of_groups(self._frame, groups, blocks)
        return call.on_samples("permutation", sheet, statistic=statistic, max_permutations=max_permutations, seed=seed)

    @completed_from(TESTS_OF_SAMPLES)
    def wilcoxon(
        self,
        a: Columns,
        b: Columns,
        *,
        paired: bool = False,
        blocks: Groups | None = None,
        exact: bool | None = None,
        alternative: Alternative = "two-sided",
        prefix: str = "",
    ) -> pd.DataFrame:
        """Wilcoxon's rank-sum or signed-rank test, for any number of samples, with ties and zeros.

        Its "two-sided" is that of scipy. ``log2fc`` compares the means.

        Parameters
        ----------
        a
            The columns of the first group, with one for each sample.
        b
            The columns of the group to compare with.
        paired
            Pair the columns in order and use signed ranks. Zero differences are dropped.
        blocks
            Each block's columns: rank within blocks and add up the rank sums.
        exact
            True asks for every row's exact p-value, and is an error past its limit. False keeps it for rows with few
            non-zero or distinct values, and gives the others a fast approximation, which their ``support`` names.
            None is True up to about 150 against 150 samples or 1,000 pairs, and False beyond.

        Returns
        -------
        A copy of the frame with the columns of `fisher`.

        References
        ----------
        Wilcoxon (1945). Individual comparisons by ranking methods. Biometrics Bulletin 1.
        Skovgaard (1987). Saddlepoint expansions for conditional distributions. Journal of Applied Probability 24.

        Examples
        --------
        >>> values = pd.DataFrame([[0, 0, 1, 0, 3, 5, 1, 4]], columns=list("abcdefgh"))
        >>> values.discfdr.wilcoxon(list("abcd"), list("efgh"))["pvalue"].round(4).tolist()
        [0.0571]
        """
        call = self._call(alternative, prefix)
        if check_flag("paired", paired) and blocks is not None:
            raise ValueError("Pairs are blocks already. Pass paired=True or blocks, not both.")
        sheet = call.pairs(a, b) if paired else call.sheet(a, b, blocks)
        return call.on_samples("wilcoxon", sheet, paired=paired, exact=exact)

    @completed_from(TESTS)
    def sign(self, a: Columns, b: Columns, *, alternative: Alternative = "two-sided", prefix: str = "") -> pd.DataFrame:
        """The sign test on the columns of ``a`` and ``b``, paired in order. Equal pairs are dropped.

        ``log2fc`` compares the means.

        Parameters
        ----------
        a
            The columns with the first value of each pair.
        b
            The columns with the second value of each pair, in the same order.

        Returns
        -------
        A copy of the frame with the columns of `fisher`.

        Examples
        --------
        >>> values = pd.DataFrame([[5, 6, 7, 3, 1, 2, 3, 3]], columns=list("abcdefgh"))
        >>> values.discfdr.sign(list("abcd"), list("efgh"))["support"].tolist()
        ['binom(n=3 p=0.5 two-sided)']
        """
        call = self._call(alternative, prefix)
        return call.on_samples("sign", call.pairs(a, b))

    @completed_from(TESTS)
    def mcnemar(
        self, a: Columns, b: Columns, *, alternative: Alternative = "two-sided", prefix: str = ""
    ) -> pd.DataFrame:
        """McNemar's exact test. ``a`` and ``b`` count the two kinds of discordant pairs.

        Parameters
        ----------
        a
            The column that counts the pairs in which only the first member has the trait. A list is added up.
        b
            The column that counts the pairs in which only the second member has it, or a list to add up.

        Returns
        -------
        A copy of the frame with the columns of `fisher`.

        References
        ----------
        McNemar (1947). Psychometrika 12.

        Examples
        --------
        >>> pairs = pd.DataFrame({"tumour_only": [8], "normal_only": [1]})
        >>> pairs.discfdr.mcnemar("tumour_only", "normal_only")["pvalue"].round(4).tolist()
        [0.0391]
        """
        return self.binomial(a, b, alternative=alternative, prefix=prefix)

    @completed_from(TESTS)
    def cmh(
        self,
        a: Columns,
        b: Columns,
        *,
        totals: Pair | None = None,
        failures: Pair | None = None,
        alternative: Alternative = "two-sided",
        prefix: str = "",
    ) -> pd.DataFrame:
        """The stratified Fisher test (exact Cochran-Mantel-Haenszel) that no stratum has an association.

        ``log2fc`` is the Mantel-Haenszel ratio of the rates.

        Parameters
        ----------
        a
            The columns of successes of the first group, with one for each stratum.
        b
            The columns of successes of the second group, with the strata in the same order.
        totals
            The number of trials: a pair, for ``a`` and ``b``, of lists with one number or column per stratum. A single
            number holds for every stratum. Without it or ``failures``, the totals are the column sums.
        failures
            The trials that were no success, in place of ``totals`` and in the same form.

        Returns
        -------
        A copy of the frame with the columns of `fisher`.

        References
        ----------
        Mantel & Haenszel (1959). Journal of the National Cancer Institute 22.

        Examples
        --------
        >>> counts = pd.DataFrame({"a1": [5], "a2": [6], "b1": [1], "b2": [2]})
        >>> counts.discfdr.cmh(["a1", "a2"], ["b1", "b2"], totals=([8, 10], [8, 9]))["support"].tolist()
        ['cmh(N=16,19 K=8,10 n=6,8 two-sided)']
        """
        from discfdr._frame.counts import cmh

        return cmh(self._call(alternative, prefix), a, b, totals=totals, failures=failures)

    @completed_from(AFTER_A_TEST)
    def enrich(
        self,
        sets: pd.DataFrame | Mapping[Any, Iterable[Hashable]],
        *,
        selected: Hashable = "reject",
        direction: Literal["up", "down", "both"] = "up",
        names: Hashable | None = None,
        by: Columns | None = None,
        match: Hashable | pd.Series | None = None,
        min_size: int = 1,
        max_size: int | None = None,
        alternative: Alternative = "greater",
    ) -> pd.DataFrame:
        """Test gene sets for over-representation among the selected rows, by `fisher` or, with ``match``, by `cmh`.

        The background is all genes of the family, less those that are missing or untestable; so pass the whole
        frame, not just the hits. Sets overlap, so of the FDR procedures only "dby" and "by" have a proof here.

        Parameters
        ----------
        sets
            A frame with the columns ``source`` and ``target``, as from `discfdr.io.read_gmt`, or each set's genes.
        selected
            The boolean column that marks the genes of interest.
        direction
            If the frame has ``log2fc``, or the fold change of scanpy, DESeq2, edgeR, limma or Seurat, only the selected
            genes that go this way count.
        names
            The column or index level of the genes. By default the index, or ``names`` of `discfdr.get.results`.
        match
            A column, or a Series indexed by gene, that predicts selection, such as the number of cells with the gene.
            The test is then within its labels, or 1.4-fold steps of its numbers, or 20 quantiles if some
            are negative.
        min_size
            The fewest genes that a set must have in the background. Every set within the two limits is a test, with or
            without a hit.
        max_size
            The most genes that a set may have in the background. By default there is no limit.
        alternative
            "greater" looks for sets with more hits than expected, and "less" for those with fewer. The other choices
            are two-sided, and `fisher` defines them.

        Returns
        -------
        A new frame with a row for each set and family: ``set``, the ``by`` columns, ``size``, ``hits``, ``expected``,
        ``genes`` (the hits, as text) and the columns of a test. Chain on with `adjust` and the same ``by``.

        Examples
        --------
        >>> genes = pd.DataFrame({"reject": [True] * 3 + [False] * 7}, index=list("ABCDEFGHIJ"))
        >>> genes.discfdr.enrich({"first": ["A", "B", "C"], "last": ["I", "J"]})[["set", "hits", "genes", "pvalue"]]
             set  hits    genes    pvalue
        0  first     3  A, B, C  0.008333
        1   last     0           1.000000
        """
        from discfdr._features.enrich import enrich
        from discfdr._features.gene_lists import read_lists

        lists = read_lists(self._frame, selected=selected, direction=direction, names=names, by=by, match=match)
        return enrich(lists, sets, min_size=min_size, max_size=max_size, alternative=alternative)

    @completed_from(TESTS)
    def attach(
        self, pvalue: Hashable, support: Hashable | None, *, rtol: float = 1e-6, prefix: str = ""
    ) -> pd.DataFrame:
        """Bring in p-values from elsewhere. No ``log2fc`` is written.

        For a p-value of 0, ``log10_pvalue`` is that of the smallest double, −323.3.

        Parameters
        ----------
        pvalue
            The column of p-values.
        support
            A column with the list of attainable p-values of each row (1 is added if it lacks), or None for
            continuous p-values.
        rtol
            How far, relatively, a p-value may be from its support point. It is replaced by that point.

        Returns
        -------
        A copy of the frame with ``pvalue``, ``log10_pvalue``, ``min_pvalue`` and ``support``.

        Examples
        --------
        >>> outside = pd.DataFrame({"p": [0.2], "attainable": [[0.04, 0.2, 1]]})
        >>> outside.discfdr.attach("p", "attainable")["support"].tolist()
        ['points(p=0.04,0.2,1)']
        """
        from discfdr._frame.attach import attach

        return attach(self._frame, pvalue, support, rtol=rtol, prefix=prefix)

    @completed_from(AFTER_A_TEST)
    def pi0(
        self,
        method: Estimator = "chen",
        *,
        by: Columns | None = None,
        untestable: Untestable = "keep",
        cap: bool = True,
        prefix: str = "",
        **parameters: object,
    ) -> pd.DataFrame:
        """Estimate the share of true nulls, and write it to ``pi0`` for `adjust` to use.

        The estimate is at least 1/m for m tests, and 1 when no row is testable. An earlier ``padj`` stays as it is.

        Parameters
        ----------
        method
            "chen" (Chen, Doerge & Heyse 2018) or another name from docs/methods.md; a non-decreasing function
            from [0, 1] to [0, 1] (Döhler & Meah 2023); or a mapping of those to weights that add up to 1.
        cap
            Whether to cap the estimate at 1. The proofs for adaptive BH need False.
        **parameters
            The options of the estimator, such as ``lam=0.5`` or ``rescale="support"``.

        Returns
        -------
        A copy of the frame with ``pi0``, which is the same in all rows of a family.

        References
        ----------
        Chen, Doerge & Heyse (2018). Multiple testing with discrete data.
        Döhler & Meah (2023). A unified class of null proportion estimators with plug-in FDR control.

        Examples
        --------
        >>> from discfdr.datasets import studies
        >>> tested = studies().discfdr.fisher(
        ...     "treated_events", "control_events", failures=("treated_none", "control_none"), alternative="less"
        ... )
        >>> tested.discfdr.pi0("storey", rescale="support")["pi0"].round(3).unique().tolist()
        [0.461]
        """
        from discfdr._fdr.plans import Estimation
        from discfdr._frame.adjusting import pi0

        return pi0(self._frame, Estimation.of(method, cap, parameters), by=by, untestable=untestable, prefix=prefix)

    @completed_from(AFTER_A_TEST)
    def adjust(
        self,
        method: str = "bhh",
        *,
        alpha: float = 0.05,
        pi0: float | Estimator | None = "auto",
        covariate: Hashable | pd.Series | None = None,
        by: Columns | None = None,
        untestable: Untestable = "keep",
        prefix: str = "",
        suffix: str = "",
        **parameters: object,
    ) -> pd.DataFrame:
        """Control the false discovery rate: write ``padj`` and ``reject``, each followed by ``suffix``.

        BHH and DBH replace BH's m·p by Q(p), the sum over all tests of their largest attainable p-value up to p.
        They have no proof. With π₀ they can fail where the changed rows have low counts, which gives a `Pi0Warning`,
        and where all features are correlated. For a procedure that is proven for independent tests, use "wstorey".
        It gives more of alpha to the rows whose ``covariate`` promises more discoveries; "dstorey" is the same without
        weights. A row with p = 1 is never rejected.

        Parameters
        ----------
        method
            "bhh", "wstorey", "bh" or another name from docs/methods.md. "hsu" and "ahsu" leave ``padj`` missing.
            "dbonferroni", "dsidak", "dholm" and "dhochberg" bound the chance of any false discovery instead, and
            "dlr", "dgr" and "dpb" the chance that the false share passes ``gamma``.
        alpha
            {shared}
            ``reject`` is ``padj <= alpha``.
        pi0
            {shared}
            It is the factor on ``padj`` for "bh", "bhh" and "dbh".
        untestable
            {shared}
            A dropped row gets ``padj`` 1.
        suffix
            Goes after ``padj`` and ``reject``, so that several adjustments can share one frame.
        **parameters
            The options of the method: ``midp`` and ``tarone`` ("bh", "bl"), ``lam`` ("wstorey", "dstorey", "dbr"; no
            larger p-value is rejected), ``gamma`` ("dlr", "dgr", "dpb"), ``seed`` ("sarp").

        Returns
        -------
        A copy of the frame with ``padj``, the lowest level at which a row is rejected, and the boolean ``reject``.

        References
        ----------
        Chen, Doerge & Heyse (2018). Multiple testing with discrete data.
        Heller & Gur (2012). False discovery rate controlling procedures for discrete tests. arXiv:1112.4627.
        docs/references.md has the source of every method.

        Examples
        --------
        >>> counts = pd.DataFrame({"a": [8, 1, 0, 2], "b": [1, 0, 1, 0]})
        >>> tested = counts.discfdr.fisher("a", "b", totals=(20, 20))
        >>> tested.discfdr.adjust("bh")["reject"].tolist(), tested.discfdr.adjust("bhh")["reject"].tolist()
        ([False, False, False, False], [True, False, False, False])
        """
        from discfdr._fdr.plans import Adjustment
        from discfdr._frame.adjusting import adjust
        from discfdr._frame.diagnostics import Diagnostics

        plan = Adjustment.of(method, alpha, parameters)
        diagnostics = Diagnostics(of_gene_sets={"set", "hits", "expected"} <= set(self._frame.columns))
        result = adjust(
            self._frame,
            plan,
            pi0=pi0,
            covariate=covariate,
            by=by,
            untestable=untestable,
            prefix=prefix,
            suffix=suffix,
            diagnostics=diagnostics,
        )
        diagnostics.give()
        return result

    @completed_from(AFTER_A_TEST)
    def shrink(self, *, by: Columns | None = None, prefix: str = "") -> pd.DataFrame:
        """Add ``log2fc_shrunk``: the fold changes of `regression`, with the uncertain ones drawn towards 0.

        Genes with few reads or much scatter get large fold changes by chance. Use the shrunken ones to sort or draw
        genes by the size of their change. How far to shrink is learnt from all rows, so filter afterwards.
        A large shrunken value is no discovery: p-values and intervals stay as they are.

        Parameters
        ----------
        by
            Columns or index levels that split the rows into families, such as cell types or contrasts. Each family gets
            a prior of its own. By default all rows are one family.

        Returns
        -------
        A copy of the frame with ``log2fc_shrunk``, beside the other fold changes. It is missing where ``log2fc`` is.

        Notes
        -----
        The value is the posterior mean, under a mixture of normal distributions around 0 that is fitted to the family.
        The standard errors are taken from ``log2fc_low`` and ``log2fc_high``.

        References
        ----------
        Stephens (2017). Biostatistics 18.

        Examples
        --------
        >>> import numpy as np
        >>> samples = pd.DataFrame({"drug": ["no", "yes"] * 4}, list("abcdefgh"))
        >>> means = np.where(np.outer(np.arange(200) == 0, samples["drug"] == "yes"), 400, 100)
        >>> counts = pd.DataFrame(np.random.default_rng(0).poisson(means), columns=samples.index)
        >>> shrunk = counts.discfdr.regression(samples, "~ drug", "drug").discfdr.shrink()
        >>> shrunk["log2fc_shrunk"].head(2).abs().round().tolist()
        [2.0, 0.0]
        """
        from discfdr._frame.shrinking import shrink

        return shrink(self._frame, by=by, prefix=prefix)

    @completed_from(AFTER_A_TEST)
    def summary(
        self,
        *,
        by: Columns | None = None,
        untestable: Untestable | None = None,
        alpha: float | None = None,
        prefix: str = "",
        suffix: str | None = None,
    ) -> pd.DataFrame:
        """One row per family, about the latest `adjust` or the one with this ``suffix``.

        The columns are ``n_tests`` (the size of the family), ``n_missing``, ``n_untestable``, ``pi0`` (the one
        used), ``method``, ``alpha``, ``discoveries``, ``discoveries_bh`` (plain BH on the same rows),
        ``threshold`` (the largest rejected p-value) and ``guarantee``. After `negbinom`, ``n_capped`` counts the rows
        in which an outlying sample was lowered. With "centred" size factors, ``shift`` is the log2 fold change that
        was taken off every row. After `regression`, ``comparison`` says what was compared.

        The method and its π₀ are known from ``df.attrs``, which a merge or a CSV file drops, and only for families
        that are still whole. What is unknown is missing; ``by``, ``untestable`` and ``alpha`` can be passed again.

        Parameters
        ----------
        by
            The columns or index levels that split the rows into families. By default they are those that `adjust` or
            `pi0` used.
        untestable
            {shared}
            By default it is what `adjust` or `pi0` used, and else "keep".
        alpha
            The level at which the rows were adjusted, for a frame that has lost the note of it.
        suffix
            The suffix of the `adjust` to report on. By default it is the latest one.

        Returns
        -------
        A new frame, indexed by the families.
        """
        from discfdr._frame.reports import summary

        return summary(self._frame, by=by, untestable=untestable, alpha=alpha, prefix=prefix, suffix=suffix)

    @completed_from(AFTER_A_TEST)
    def compare(
        self,
        methods: Iterable[str] | None = None,
        *,
        alpha: float = 0.05,
        pi0: float | Estimator | None = "auto",
        covariate: Hashable | pd.Series | None = None,
        by: Columns | None = None,
        untestable: Untestable = "keep",
        prefix: str = "",
    ) -> pd.DataFrame:
        """The ``discoveries`` and ``guarantee`` of each method; by default of discfdr's own FDR procedures.

        ``pi0`` and ``covariate`` go to the methods that can use them. Choose a method before you look: picking the
        one with the most discoveries voids every guarantee.

        Parameters
        ----------
        methods
            The names of the procedures, from those of `adjust`. By default, all of discfdr's own that control the FDR.

        Returns
        -------
        A new frame, indexed by the families and the methods.
        """
        from discfdr._frame.reports import compare

        return compare(
            self._frame, methods, alpha=alpha, pi0=pi0, covariate=covariate, by=by, untestable=untestable, prefix=prefix
        )

    @completed_from(AFTER_A_TEST)
    def fdr_at(
        self,
        cutoffs: float | Iterable[float],
        *,
        pi0: float | Estimator | None = "auto",
        discrete: bool = True,
        by: Columns | None = None,
        untestable: Untestable = "keep",
        prefix: str = "",
    ) -> pd.DataFrame:
        """Estimate the FDR of rejecting every p-value up to each cutoff c (Bancroft & Nettleton 2009, §3.3).

        The columns are ``discoveries``, ``expected_false`` = π₀·Q(c), ``fdr`` (their ratio, at most 1) and
        ``qvalue`` (the least ``fdr`` at or above c).

        Parameters
        ----------
        cutoffs
            One p-value cutoff, or several.
        discrete
            Whether to use Q(c), the number of p-values up to c that the discrete nulls predict. False puts m·c in its
            place, for m tests (Chen & Doerge 2012).

        Returns
        -------
        A new frame, indexed by the families and the cutoffs.

        References
        ----------
        Bancroft & Nettleton (2009). Estimation of false discovery rate using permutation p-values with different
        discrete null distributions.
        """
        from discfdr._frame.reports import fdr_at

        return fdr_at(self._frame, cutoffs, pi0=pi0, discrete=discrete, by=by, untestable=untestable, prefix=prefix)

    @completed_from(AFTER_A_TEST)
    def supports(self, *, prefix: str = "") -> pd.Series:
        """Each row's attainable p-values, as an ascending read-only array.

        All points under the smallest double are one 0. A continuous p-value has an empty array, a missing one None.

        Returns
        -------
        A Series with the index of the frame.
        """
        from discfdr._frame.adjusting import list_supports

        return list_supports(self._frame, prefix)

    @completed_from(AFTER_A_TEST)
    def midp(self, *, prefix: str = "") -> pd.DataFrame:
        """Add ``midp``: the mean of the p-value and the support point below it, or 0.

        Returns
        -------
        A copy of the frame with that column.

        References
        ----------
        Heller & Gur (2012). False discovery rate controlling procedures for discrete tests. arXiv:1112.4627.
        """
        from discfdr._frame.adjusting import midp

        return midp(self._frame, prefix)

    @completed_from(AFTER_A_TEST)
    def randomized(self, seed: int = 0, *, prefix: str = "") -> pd.DataFrame:
        """Add ``randomized_pvalue``: uniform between the support point below the p-value, or 0, and the p-value.

        Parameters
        ----------
        seed
            Decides the random numbers.

        Returns
        -------
        A copy of the frame with that column.
        """
        from discfdr._frame.adjusting import randomized

        return randomized(self._frame, seed, prefix)
