import itertools
import statistics
from collections import Counter
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import discfdr
from tests import oracle

every_alternative = pytest.mark.parametrize("alternative", oracle.ALTERNATIVES)


def by_statistic(alternative):
    return "central" if alternative == "two-sided" else alternative


def sparse_tenths(n_rows, n_columns, seed=0):
    """Values with zeros and ties that floats hold inexactly; as fractions too."""
    rng = np.random.default_rng(seed)
    tenths = rng.integers(0, 12, (n_rows, n_columns)) * (
        rng.random((n_rows, n_columns)) < rng.random((n_rows, 1)) + 0.2
    )
    return pd.DataFrame(tenths / 10).add_prefix("s"), [[Fraction(v, 10) for v in row] for row in tenths.tolist()]


def design_of(labels):
    """`labels` holds each block's group labels. Returns groups, blocks, and a function that cuts a row."""
    flat = [(b, g) for b, block in enumerate(labels) for g in block]
    groups = {g: [f"s{i}" for i, (_, h) in enumerate(flat) if h == g] for g in sorted({g for _, g in flat})}
    blocks = {b: [f"s{i}" for i, (c, _) in enumerate(flat) if c == b] for b in range(len(labels))}
    return groups, blocks, lambda row: [[row[int(s[1:])] for s in block] for block in blocks.values()]


def centres(samples, centre):
    return [centre([v for v, g, _ in samples if g == group]) for group in sorted({g for _, g, _ in samples})]


def explained_by_groups(samples):
    """Minus the residual sum of squares of the model with blocks and groups, which ranks like F."""

    def dot(x, y):
        return sum(i * j for i, j in zip(x, y, strict=True))

    def reject(x, basis):
        for e in basis:
            scale = dot(x, e) / dot(e, e)
            x = [i - scale * j for i, j in zip(x, e, strict=True)]
        return x

    layout = tuple(sample[1:] for sample in samples)
    if layout not in BASES:
        basis = BASES[layout] = []
        for kind, level in sorted({(kind, cell[kind]) for cell in layout for kind in (0, 1)}):
            if any(column := reject([Fraction(cell[kind] == level) for cell in layout], basis)):
                basis.append(column)
    residual = reject([sample[0] for sample in samples], BASES[layout])
    return -dot(residual, residual)


BASES = {}


@pytest.mark.parametrize(
    "labels",
    [["aabbb"], ["aabbc"], ["abc", "abc", "cab"], ["ab", "ab", "ba", "ab"], ["aab", "bc", "abc"]],
    ids=str,
)
@pytest.mark.parametrize("statistic", ["f", "mean", "median"])
def test_permutation_is_exact(labels, statistic):
    (groups, blocks, cut), (frame, rows) = design_of(labels), sparse_tenths(12, len("".join(labels)))

    def value(samples):
        if statistic == "f":
            return explained_by_groups(samples)
        found = centres(samples, getattr(statistics, statistic))
        return found[0] - found[1] if len(found) == 2 else statistics.pvariance(found)

    distributions, observed = zip(*(oracle.permutation_law(cut(row), labels, value) for row in rows), strict=True)
    signed = len(groups) == 2 and statistic != "f"
    for alternative in oracle.ALTERNATIVES if signed else ["two-sided"]:
        result = frame.discfdr.permutation(groups, blocks=blocks, statistic=statistic, alternative=alternative)
        for tested in (result, result.astype({"support": str})):
            oracle.assert_matches(tested, distributions, observed, by_statistic(alternative) if signed else "greater")
    assert ("log2fc" in result) == (len(groups) == 2)


def test_permutation_with_a_function_and_one_sided_f():
    (groups, blocks, _), (frame, _) = design_of(["aab", "abb", "ab"]), sparse_tenths(15, 8)
    wanted = frame.discfdr.permutation(groups, blocks=blocks, statistic="mean", alternative="less")
    for statistic in ("f", lambda a, b: a.mean() - b.mean()):
        result = frame.discfdr.permutation(groups, blocks=blocks, statistic=statistic, alternative="less")
        np.testing.assert_allclose(result[["pvalue", "min_pvalue"]], wanted[["pvalue", "min_pvalue"]], rtol=1e-12)
    with pytest.raises(ValueError, match="one finite number"):
        frame.discfdr.permutation(groups, statistic=lambda a, b: np.nan)


def test_supports_of_bancroft_nettleton():
    groups, blocks, _ = design_of(["abcde"] * 3)
    rows = [
        [0, 0, 0, 0, 0, 0, 0, 0, 0, 3, 0, 0, 0, 0, 8],
        [0, 2, 0, 0, 0, 3, 0, 0, 0, 0, 0, 0, 7, 0, 0],
        [0, 0, 21, 0, 33, 0, 0, 0, 0, 31, 0, 0, 0, 0, 19],
        [4, 0, 9, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
        np.random.default_rng(0).random(15),
    ]
    result = pd.DataFrame(rows).add_prefix("s").discfdr.permutation(groups, blocks=blocks)
    supports = result.discfdr.supports()
    assert supports[0].tolist() == [0.2, 1]
    assert supports[1].tolist() == [0.04, 0.2, 0.36, 0.52, 1]
    assert supports[2].tolist() == [0.04, 0.08, 0.12, 0.16, 0.28, 0.4, 0.52, 0.64, 0.76, 1]
    assert (supports[3].tolist(), len(supports[4])) == ([1], 14_400)
    assert result["pvalue"][:4].tolist() == [0.2, 1, 0.04, 1]


def test_equal_values_and_extreme_scales():
    groups, _, _ = design_of(["aaaabbbb"])
    base = np.array([1, 2, 3, 7, 4, 6, 8, 9]) / 10
    rows = [[0.1] * 8, base, base + 1e6, base * 1e-200, base * 1e200]
    p = pd.DataFrame(rows).add_prefix("s").discfdr.permutation(groups)["pvalue"]
    wanted = stats.permutation_test((base[:4], base[4:]), lambda a, b: a.mean() - b.mean()).pvalue
    assert p.tolist() == pytest.approx([1] + [wanted] * 4)


def test_monte_carlo_is_seeded_valid_and_close():
    groups, blocks, _ = design_of(["aaaabbbb"] * 2)
    frame = pd.DataFrame(np.random.default_rng(0).random((400, 16))).add_prefix("s")
    frame.iloc[0] = ([1.0, 1.1, 1.2, 1.3, 0.0, 0.1, 0.2, 0.3]) * 2

    def run(**options):
        return frame.discfdr.permutation(groups, blocks=blocks, **options)

    exact, sampled, few = run(), run(max_permutations=2000), run(max_permutations=20)
    assert sampled["support"].str.startswith("montecarlo(").all()
    assert np.abs(sampled["pvalue"] - exact["pvalue"]).max() < 0.05
    assert few["pvalue"][0] == few["pvalue"].min() == 1 / 20
    assert 0.17 < (few["pvalue"] <= 0.25).mean() < 0.3
    assert run(max_permutations=20).equals(few)
    assert not run(max_permutations=20, seed=1)["pvalue"].equals(few["pvalue"])
    assert few.astype({"support": str}).discfdr.midp()["midp"].equals(few.discfdr.midp()["midp"])


def test_large_designs_are_sampled_unless_the_row_is_sparse():
    values = np.random.default_rng(0).random((2, 400))
    values[1, 2:] = 0
    frame = pd.DataFrame(values).add_prefix("s")
    result = frame.discfdr.permutation({"a": frame.columns[:100], "b": frame.columns[100:400]}, max_permutations=500)
    assert [text.partition("(")[0] for text in result["support"]] == ["montecarlo", "permutation"]
    assert result["pvalue"][1] == pytest.approx(100 * 99 / (400 * 399))


@every_alternative
@pytest.mark.parametrize("labels", [["aabbbb"], ["aaaab"], ["aab", "abbb"]], ids=str)
def test_rank_sum_is_exact(labels, alternative):
    (groups, blocks, cut), (frame, rows) = design_of(labels), sparse_tenths(15, len("".join(labels)))
    cases = [
        oracle.permutation_law(
            list(map(oracle.midranks, cut(row))), labels, lambda s: sum(v for v, g, _ in s if g == "a")
        )
        for row in rows
    ]
    result = frame.discfdr.wilcoxon(groups["a"], groups["b"], blocks=blocks, alternative=alternative)
    oracle.assert_matches(result.astype({"support": str}), *zip(*cases, strict=True), by_statistic(alternative))


@every_alternative
def test_paired_tests_are_exact(alternative):
    frame, rows = sparse_tenths(60, 14)
    a, b, distributions, observed, signs = frame.columns[:7], frame.columns[7:], [], [], []
    for row in rows:
        differences = [x - y for x, y in zip(row[:7], row[7:], strict=True) if x != y]
        ranks = oracle.midranks([abs(d) for d in differences])
        distributions.append(oracle.normalised(Counter(map(sum, itertools.product(*((0, r) for r in ranks))))))
        observed.append(sum(r for r, d in zip(ranks, differences, strict=True) if d > 0))
        signs.append((oracle.binom(len(differences), "1/2"), sum(d > 0 for d in differences)))
    result = frame.discfdr.wilcoxon(a, b, paired=True, alternative=alternative)
    oracle.assert_matches(result.astype({"support": str}), distributions, observed, by_statistic(alternative))
    oracle.assert_matches(frame.discfdr.sign(a, b, alternative=alternative), *zip(*signs, strict=True), alternative)


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_rank_tests_and_mcnemar_agree_with_scipy(alternative):
    values = np.random.default_rng(0).normal(np.repeat([10.5, 10], 30), size=(10, 60))
    frame = pd.DataFrame(values).add_prefix("s")
    a, b, options = (
        frame.columns[:30],
        frame.columns[30:],
        {"alternative": alternative, "method": "exact", "axis": 1},
    )
    unpaired = frame.discfdr.wilcoxon(a, b[:20], alternative=alternative)["pvalue"]
    np.testing.assert_allclose(
        unpaired, stats.mannwhitneyu(values[:, :30], values[:, 30:50], **options).pvalue, rtol=1e-10
    )
    paired = frame.discfdr.wilcoxon(a, b, paired=True, alternative=alternative)["pvalue"]
    np.testing.assert_allclose(paired, stats.wilcoxon(values[:, :30], values[:, 30:], **options).pvalue, rtol=1e-10)
    discordant = pd.DataFrame({"a": [12], "b": [4]}).discfdr.mcnemar("a", "b", alternative=alternative)
    assert discordant["pvalue"][0] == pytest.approx(stats.binomtest(12, 16, alternative=alternative).pvalue)


def cmh(tables, alternative="two-sided"):
    """`tables` is rows by strata by (a, its failures, b, its failures)."""
    frame = pd.DataFrame(np.reshape(tables, (len(tables), -1))).add_prefix("s")
    a, fa, b, fb = (list(frame.columns[i::4]) for i in range(4))
    return frame.discfdr.cmh(a, b, failures=(fa, fb), alternative=alternative)


@every_alternative
def test_cmh_is_exact(alternative):
    rng = np.random.default_rng(0)
    tables = [rng.integers(0, top, (3, 4)).tolist() for top in (2, 5, 12) for _ in range(25)]
    tables += [[[a, 6 - a, b, 6 - b], [b, 4 - b, 1, 3], [0, 0, 2, 2]] for a in range(7) for b in range(5)]
    distributions = [oracle.convolve(oracle.hypergeom(a + fa, b + fb, a + b) for a, fa, b, fb in row) for row in tables]
    result = cmh(tables, alternative).astype({"support": str})
    oracle.assert_matches(result, distributions, [sum(t[0] for t in row) for row in tables], alternative)


@every_alternative
def test_cmh_far_in_the_tails(alternative):
    tables = [
        [[x, 330 - x, 310 - x, 40 + x], [y, 300 - y, 300 - y, y]]
        for x, y in ((0, 0), (2, 3), (40, 30), (310, 300), (309, 290))
    ]
    ways = oracle.convolve(
        {x: oracle.comb(a, x) * oracle.comb(b, n - x) for x in range(n + 1)}
        for a, b, n in ((330, 350, 310), (300, 300, 300))
    )
    exact = oracle.pvalues(oracle.normalised(ways), alternative)
    wanted, result = [Fraction(exact[row[0][0] + row[1][0]]) for row in tables], cmh(tables, alternative)
    np.testing.assert_allclose(result["pvalue"], list(map(float, wanted)), rtol=1e-10, atol=1e-322)
    np.testing.assert_allclose(result["log10_pvalue"], list(map(oracle.log10_of, wanted)), rtol=0, atol=1e-8)
    assert (result["pvalue"] == 0).any()


def test_cmh_is_not_fooled_by_simpsons_paradox():
    assert cmh([[[81, 6, 234, 36], [192, 71, 55, 25]]])["log2fc"][0] > 0


def test_small_designs_warn():
    groups, _, _ = design_of(["aaabbb"])
    tested = pd.DataFrame([[1, 2, 3, 7, 8, 9]] * 5).add_prefix("s").discfdr.permutation(groups)
    with pytest.warns(discfdr.SmallDesignWarning, match="smallest attainable p-value in the family is 0.1"):
        tested.discfdr.adjust()
    assert tested.discfdr.adjust(alpha=0.1)["reject"].all()
    # One row could reach α alone, but not under BH beside 40 that cannot.
    crowded = pd.DataFrame({"a": [7] + [1] * 40, "b": 0}).discfdr.binomial("a", "b")
    with pytest.warns(discfdr.SmallDesignWarning):
        crowded.discfdr.adjust("bh")
    assert crowded.discfdr.adjust("bhh")["reject"][0]


def test_log2fc_of_negative_values_comes_with_a_warning():
    with pytest.warns(discfdr.DiscfdrWarning, match="negative values"):
        assert (
            pd.DataFrame([[-1, -2, -5, -6]], columns=list("abcd")).discfdr.sign(["a", "b"], ["c", "d"])["log2fc"][0] > 0
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda d: d.permutation({"x": ["s0", "s1"], "y": ["s1"]}),
            "'s1' is in both group 'x' and group 'y'",
        ),
        (lambda d: d.permutation({"x": ["s0"], "y": []}), "group 'y' is empty"),
        (lambda d: d.permutation({"x": ["s0"]}), "from 2 to"),
        (
            lambda d: d.permutation({"x": ["s0"], "y": ["s1", "s2"]}, blocks={1: ["s0", "s1"]}),
            "'s2' is in no block",
        ),
        (
            lambda d: d.permutation({"x": "s0", "y": "s1"}, blocks={1: ["s0", "s1"], 2: ["s1"]}),
            "block 1 and block 2",
        ),
        (lambda d: d.permutation({"x": "s0", "y": "s1", "z": "s2"}, alternative="less"), "needs two groups"),
        (lambda d: d.permutation({"x": "s0", "y": "s1"}, statistic="t"), "Unknown statistic 't'"),
        (
            lambda d: d.permutation({"x": "s0", "y": "s1"}, max_permutations=10**12),
            "max_permutations must be",
        ),
        (lambda d: d.wilcoxon(["s0", "s1"], ["s2"], paired=True), r"a has 2 \('s0', 's1'\) and b has 1"),
        (lambda d: d.sign(["s0"], ["s1", "s2"]), "as many columns"),
        (lambda d: d.cmh(["s0"], ["s1", "s2"]), "one per stratum"),
        (lambda d: d.negbinom("s0", "s1"), "Without replicates.*dispersion="),
        (lambda d: d.negbinom("s0", "s1", dispersion=-0.1), "dispersion must be"),
        (lambda d: d.negbinom("s0", "s1", dispersion="phi"), "Column 'phi', row 1: -1.0 is outside"),
        (lambda d: d.negbinom(["s0", "s3"], "s1"), "sample 's3' has no reads"),
        (
            lambda d: d.negbinom(["s0", "s2"], "s1", size_factors={"s0": 1, "s1": 1}),
            "no factor for the column 's2'",
        ),
        (
            lambda d: d.negbinom(["s0", "s2"], "s1", size_factors={"s0": 1, "s1": 0, "s2": 1}),
            "factor of 's1' must be",
        ),
    ],
)
def test_bad_designs(call, message):
    with pytest.raises(ValueError, match=message):
        call(pd.DataFrame({"s0": [1, 2], "s1": [3, 4], "s2": [5, 0], "s3": 0, "phi": [0.1, -1]}).discfdr)


def test_blocks_from_a_sample_sheet():
    frame = pd.DataFrame([[5.0, 7, 1, 2]], columns=list("wxyz"))
    sheet, groups = pd.DataFrame({"batch": list("spsp")}, list("wxyz")), {"a": ["w", "x"], "b": ["y", "z"]}
    with pytest.raises(ValueError, match=r"blocks=sheet.groupby\('batch'\).groups"):
        frame.discfdr.permutation(groups, blocks=sheet["batch"].to_dict())
    pd.testing.assert_frame_equal(
        frame.discfdr.permutation(groups, blocks=sheet.groupby("batch").groups),
        frame.discfdr.permutation(groups, blocks={"p": ["x", "z"], "s": ["w", "y"]}),
    )
