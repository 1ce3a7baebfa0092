"""Slow, literal versions of the definitions, in rational arithmetic. They share no code with the package."""

import itertools
from collections import Counter
from fractions import Fraction
from math import comb, expm1, factorial, floor, inf, lcm, log1p, log10, prod

import numpy as np

ALTERNATIVES = ["two-sided", "less", "greater", "central", "blaker", "absdist"]


def normalised(weights):
    total = sum(weights.values())
    return {x: Fraction(w) / total for x, w in weights.items() if w}


def hypergeom(n_a, n_b, successes):
    return normalised({x: comb(n_a, x) * comb(n_b, successes - x) for x in range(successes + 1)})


def binom(n, p):
    p = Fraction(p)
    return normalised({x: comb(n, x) * p.numerator**x * (p.denominator - p.numerator) ** (n - x) for x in range(n + 1)})


def poisson(rate, last=150):
    weights = itertools.accumulate(range(1, last), lambda w, x: w * rate / x, initial=Fraction(factorial(last)))
    return normalised(dict(enumerate(weights)))


def negbinom(n, dispersion, factors_a, factors_b):
    mean = Fraction(n) / (sum(factors_a) + sum(factors_b))
    sides = []
    for factors in (factors_a, factors_b):
        size = Fraction(sum(factors)) ** 2 / (dispersion * sum(s * s for s in factors))
        q = mean * sum(factors) / (mean * sum(factors) + size)
        sides.append(
            list(itertools.accumulate(range(n), lambda w, x, r=size, q=q: w * (r + x) / (x + 1) * q, initial=1))
        )
    return normalised({x: sides[0][x] * sides[1][n - x] for x in range(n + 1)})


def convolve(distributions):
    total = {0: 1}
    for distribution in distributions:
        grown = Counter()
        for (x, p), (y, q) in itertools.product(total.items(), distribution.items()):
            grown[x + y] += p * q
        total = grown
    return dict(total)


def pvalues(distribution, alternative, outcomes=None):
    """The p-value of every outcome, or of these."""
    whole = lcm(*(p.denominator for p in distribution.values()))
    weights = {x: p.numerator * (whole // p.denominator) for x, p in distribution.items()}  # integers are faster
    tails = _tails(weights, whole, alternative)
    return {x: Fraction(tail, whole) for x, tail in tails.items() if outcomes is None or x in outcomes}


def _tails(distribution, whole, alternative):
    outcomes = sorted(distribution)
    left = dict(zip(outcomes, itertools.accumulate(distribution[x] for x in outcomes), strict=True))
    right = {x: whole - left[x] + distribution[x] for x in outcomes}
    if alternative in ("less", "greater"):
        return left if alternative == "less" else right
    if alternative == "central":
        return {x: min(whole, 2 * left[x], 2 * right[x]) for x in outcomes}
    # The Poisson law is cut off far out, which must not move its mean.
    mean = Fraction(sum(x * p for x, p in distribution.items()), whole).limit_denominator(10**60)
    rank = {
        "two-sided": distribution.get,
        "blaker": lambda x: min(left[x], right[x]),
        "absdist": lambda x: -abs(x - mean),
    }[alternative]
    result, total = {}, 0
    for _, tied in itertools.groupby(sorted(outcomes, key=rank), key=rank):
        tied = list(tied)
        total += sum(distribution[x] for x in tied)
        result |= dict.fromkeys(tied, total)
    return result


def log10_of(fraction):
    return log10(fraction.numerator) - log10(fraction.denominator)


def assert_matches(result, distributions, observed, alternative):
    """Each row's p-value, its logarithm, its smallest p-value and its whole support."""
    rows = zip(result.itertuples(), result.discfdr.supports(), distributions, observed, strict=True)
    for row, support, distribution, x in rows:
        exact = pvalues(distribution, alternative)
        points = np.array([float(p) for p in exact.values()])
        np.testing.assert_allclose([row.pvalue, row.min_pvalue], [float(exact[x]), points.min()], 1e-10, 1e-100)
        np.testing.assert_allclose(row.log10_pvalue, log10_of(Fraction(exact[x])), rtol=1e-12, atol=1e-10)
        inner = [np.unique(values[(values > 1e-100) & (values < 1 - 3e-10)]) for values in (support, points)]
        np.testing.assert_allclose(*inner, rtol=1e-10, err_msg=row.support)
        assert support[-1] == 1


def permutation_law(blocks, labels, statistic):
    """Every reordering within every block. `statistic` gets (value, group, block) for all samples."""

    def value(arrangement):
        return statistic(
            [(v, g, b) for b, block in enumerate(arrangement) for v, g in zip(block, labels[b], strict=True)]
        )

    return normalised(Counter(map(value, itertools.product(*map(itertools.permutations, blocks))))), value(blocks)


def midranks(values):
    return [sum(w < v for w in values) + Fraction(sum(w == v for w in values) + 1, 2) for v in values]


def cdf(support, t):
    return max((s for s in support if s <= t), default=Fraction(0))


def dstorey(t, ps, supports, lam):
    members = [(p, s) for p, s in zip(ps, supports, strict=True) if min(s) <= t and not t < p <= lam]
    weights = sorted((cdf(s, t) / (1 - cdf(s, lam)) for _, s in members), reverse=True)
    return sum(weights[: sum(p > lam for p, _ in members) + 1]) / sum(p <= t for p in ps) if t <= lam else 1


def exceedance(method, chances, least):
    """The bound of each procedure on P(at least so many successes)."""
    if method == "dlr":
        return sum(chances) / least
    if method == "dgr":  # a root is not rational
        chances = [Fraction(-expm1(sum(log1p(-g) if g < 1 else -inf for g in chances) / len(chances)))] * len(chances)
    return sum(p for x, p in convolve([{0: 1 - g, 1: g} for g in chances]).items() if x >= least)


def adjusted(method, ps, supports, alpha=Fraction(1, 20), lam=None, gamma=Fraction(1, 20)):
    """Adjusted p-values in the order of the tests; for "hsu" and "ahsu", whether each is rejected."""
    m, order = len(ps), sorted(range(len(ps)), key=ps.__getitem__)
    huge, lam = 10**9, lam or Fraction(1, 20 if method == "dbr" else 10)

    def odds(t):
        return [f / (1 - f) if f < 1 else huge for f in (cdf(s, t) for s in supports)]

    if method in ("hsu", "ahsu"):
        tau = max((t for s in supports for t in s if sum(odds(t)) <= alpha * m), default=0)

    def raw(i, p):
        fs, k = [cdf(supports[j], p) for j in order], m - i + 1

        def top(terms):
            return sum(sorted(terms)[m - k :])

        if method in ("hsu", "ahsu"):
            terms = [cdf(s, p) / (1 - cdf(s, tau)) for s in supports]
            return (sum if method == "hsu" else top)(terms) / i if p <= tau else 1
        if method in ("dlr", "dgr", "dpb"):
            least = floor(gamma * i) + 1
            return exceedance(method, sorted(fs, reverse=True)[: m - i + least], least)
        return {
            "dstorey": lambda: dstorey(p, ps, supports, lam),
            "dbonferroni": lambda: sum(fs),
            "dsidak": lambda: 1 - prod(1 - f for f in fs),
            "dholm": lambda: sum(fs[i - 1 :]),
            "dhochberg": lambda: sum(fs[i - 1 :]),
            "bh": lambda: m * p / i,
            "bhh": lambda: p if p == max(ps) else sum(fs) / i,
            "dbh": lambda: sum(fs) / i,
            "dby": lambda: sum(Fraction(1, j + 1) for j in range(m)) * sum(fs) / i,
            "dbr": lambda: 1 if max(fs) > lam else top(fs) / ((1 - lam) * i),
            "bl": lambda: Fraction(k, m) * (1 - (1 - p) ** k),
            "dbl": lambda: Fraction(k, m) * (1 - prod(1 - f for f in fs[i - 1 :])),
            "hsd": lambda: Fraction(sum(odds(p))) / i,
            "ahsd": lambda: Fraction(top(odds(p))) / i,
        }[method]()

    values = [raw(i + 1, ps[j]) for i, j in enumerate(order)]
    down = method in ("bl", "dbl", "hsd", "ahsd", "dholm", "dlr", "dgr", "dpb")
    by_test = {j: min(1, max(values[: i + 1]) if down else min(values[i:])) for i, j in enumerate(order)}
    by_test |= {j: 1 for j in range(m) if ps[j] == 1 and by_test[j] <= alpha}
    return [by_test[j] <= alpha if method in ("hsu", "ahsu") else by_test[j] for j in range(m)]


def chen(ps, supports, cap):
    coarsest, half = max(min(s) for s in supports if min(s) < 1), Fraction(1, 2)
    first = (coarsest + half) / 2
    taus = [first + (half - first) * i / 99 for i in range(100)] if coarsest < half else [half]
    trials = [
        (1 / (1 - tau) + sum((p > cdf(s, tau)) / (1 - cdf(s, tau)) for p, s in zip(ps, supports, strict=True)))
        / len(ps)
        for tau in taus
    ]
    return sum(min(1, trial) if cap else trial for trial in trials) / len(taus)


def bancroft(ps, supports):
    m0 = m = 0
    for support in {tuple(s) for s in supports if len(s) > 1}:
        counts = [
            sum(p == point and tuple(s) == support for p, s in zip(ps, supports, strict=True)) for point in support
        ]
        masses = [point - below for point, below in zip(support, (0, *support), strict=False)]
        tails = [sum(counts[j:]) / sum(masses[j:]) for j in range(len(support))]
        m0 += next(tail for n, mass, tail in zip(counts, masses, tails, strict=True) if n <= mass * tail)
        m += sum(counts)
    return max(m0, Fraction(m, len(ps))) / m
