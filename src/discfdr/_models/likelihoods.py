"""How well each dispersion of a grid explains the scatter of a row's replicates, whatever the groups' difference."""

import math

import numpy as np

from discfdr._jit import helper, kernel
from discfdr._nulls.replicates.split_successes import side_odds
from discfdr._types import Floats, Ints

# A group without reads would send the effect to infinity. This is past the logarithm of the largest count.
_LARGEST_EFFECT = 40.0
_MOST_NEWTON_STEPS, _CLOSE_ENOUGH = 60, 0.02
# Past this count, Stirling's series keeps the digits that a difference of log gamma functions loses.
_LARGE_COUNT = 1000
_LONGEST_PRODUCT = 40


@helper
def _newton_step(levels: Floats, effect: float, scores: Floats, information: Floats) -> tuple[float, float]:
    """Improve each block's level; return the improved effect of a, and the largest change.

    The last two arrays are blocks by groups. A block that says nothing has the level −∞.
    """
    gradient = curvature = 0.0
    for b in range(len(levels)):
        if levels[b] > -math.inf:
            share = information[b, 0] / (information[b, 0] + information[b, 1])
            gradient += (1 - share) * scores[b, 0] - share * scores[b, 1]
            curvature += share * information[b, 1]
    step = min(max(gradient / curvature, -1.0, -_LARGEST_EFFECT - effect), 1.0, _LARGEST_EFFECT - effect)
    largest = abs(step)
    for b in range(len(levels)):
        if levels[b] > -math.inf:
            own = (scores[b, 0] + scores[b, 1] - information[b, 0] * step) / (information[b, 0] + information[b, 1])
            levels[b], largest = levels[b] + min(max(own, -1.0), 1.0), max(largest, abs(own))
    return effect + step, largest


@helper
def _log_information(levels: Floats, information: Floats) -> tuple[float, float]:
    """On the levels, and on the effect given those. Cox & Reid take half of each off the profile likelihood."""
    on_levels, on_effect = 0.0, 1e-300
    for b in range(len(levels)):
        if levels[b] > -math.inf:
            both = information[b, 0] + information[b, 1]
            on_levels, on_effect = on_levels + math.log(both), on_effect + information[b, 0] * information[b, 1] / both
    return on_levels, math.log(on_effect)


@helper
def _log_negbinom(y: float, mean: float, size: float, log_gamma_of_size: float) -> float:
    """Up to a term in y alone."""
    value = -size * math.log1p(mean / size)
    if y > _LARGE_COUNT:
        value += (y + 0.5) * math.log1p((size - 1) / (y + 1)) + (size - 1) * (math.log(y + size) - 1)
        value += 1 / (12 * (y + size))
    elif y > 0:
        value += math.lgamma(y + size)
    return value - log_gamma_of_size - y * math.log1p(size / mean) if y > 0 else value


@kernel
def negbinom(counts: Floats, factors: Floats, edges: Ints, dispersions: Floats, out: Floats) -> None:
    """With a log mean for each block and one log fold change. `edges` bound the columns of a and b in each block."""
    n_blocks = (len(edges) - 1) // 2
    levels, scores, information = np.empty(n_blocks), np.empty((n_blocks, 2)), np.empty((n_blocks, 2))
    for row in range(len(counts)):
        y, effect, reads = counts[row], 0.0, 0.0
        for b in range(n_blocks):
            own = depth = 0.0
            for i in range(edges[2 * b], edges[2 * b + 2]):
                own, depth = own + y[i], depth + factors[i]
            levels[b], reads = math.log(own / depth) if own > 0 else -math.inf, reads + own
        for g in range(len(dispersions) if reads > 1 else 0):
            phi = dispersions[g]
            for _ in range(_MOST_NEWTON_STEPS):  # from the fit at the previous dispersion
                for part in range(2 * n_blocks):
                    b, group = divmod(part, 2)
                    rate, score, curvature = math.exp(levels[b] + effect * (group == 0)), 0.0, 0.0
                    for i in range(edges[part], edges[part + 1]):
                        mean = rate * factors[i]
                        score += (y[i] - mean) / (1 + phi * mean)
                        curvature += mean * (1 + phi * y[i]) / (1 + phi * mean) ** 2
                    scores[b, group], information[b, group] = score, curvature
                effect, change = _newton_step(levels, effect, scores, information)
                if change < _CLOSE_ENOUGH:
                    break
            value, log_gamma = 0.0, math.lgamma(1 / phi)
            for part in range(2 * n_blocks):
                b, group = divmod(part, 2)
                rate, information[b, group] = math.exp(levels[b] + effect * (group == 0)), 0.0
                for i in range(edges[part], edges[part + 1]):
                    mean = rate * factors[i]
                    value += _log_negbinom(y[i], mean, 1 / phi, log_gamma)
                    information[b, group] += mean / (1 + phi * mean)
            on_levels, on_effect = _log_information(levels, information)
            out[row, g] = value - (on_levels + on_effect) / 2


@helper
def _log_rising(start: float, odds: float, n: float) -> float:
    """log Π (start + i · odds) over i < n."""
    if n > _LONGEST_PRODUCT:
        return math.lgamma(start / odds + n) - math.lgamma(start / odds) + n * math.log(odds)
    product = 1.0
    for i in range(int(n)):
        product *= start + i * odds
    return math.log(product)


@helper
def _log_betabinom(x: float, n: float, mean: float, odds: float) -> float:
    """Without the binomial coefficient. `odds` is ρ/(1 − ρ)."""
    return _log_rising(mean, odds, x) + _log_rising(1 - mean, odds, n - x) - _log_rising(1.0, odds, n)


@kernel
def betabinom(table: Floats, n_first: int, dispersions: Floats, out: Floats) -> None:
    """Given each group's successes. A row of the table is the successes of all replicates, then their reads."""
    n_samples = table.shape[1] // 2
    for row in range(len(table)):
        for first, last in ((0, n_first), (n_first, n_samples)):
            successes, reads = table[row, first:last], table[row, n_samples + first : n_samples + last]
            x = n = pairs = 0.0
            for i in range(len(reads)):
                x, n, pairs = x + successes[i], n + reads[i], pairs + reads[i] * (reads[i] - 1)
            if 0 < x < n and 0 < pairs < n * (n - 1):
                for g in range(len(dispersions)):
                    value = -_log_betabinom(x, n, x / n, side_odds(dispersions[g], n, pairs))
                    for i in range(len(reads)):
                        value += _log_betabinom(successes[i], reads[i], x / n, dispersions[g])
                    out[row, g] += value


@helper
def _proportion(level: float) -> float:
    """Kept off 0 and 1, where a group without successes or failures would send it."""
    return 1 / (1 + math.exp(-min(max(level, -30.0), 30.0)))


@kernel
def betabinom_in_blocks(table: Floats, edges: Ints, dispersions: Floats, out: Floats) -> None:
    """Given each block's successes, and with one log odds ratio: pairs have no replicates within a group.

    Cox and Reid's adjustment for the blocks' levels would put ρ several times too low where successes are few.
    """
    n_blocks, n_samples = (len(edges) - 1) // 2, edges[-1]
    levels, scores, information = np.empty(n_blocks), np.empty((n_blocks, 2)), np.empty((n_blocks, 2))
    for row in range(len(table)):
        x, n, effect, residual_df = table[row, :n_samples], table[row, n_samples:], 0.0, -1
        for b in range(n_blocks):
            successes, reads, n_covered = 0.0, 0.0, 0
            for i in range(edges[2 * b], edges[2 * b + 2]):
                successes, reads, n_covered = successes + x[i], reads + n[i], n_covered + (n[i] > 0)
            levels[b] = math.log(successes / (reads - successes)) if 0 < successes < reads else -math.inf
            residual_df += (n_covered - 1) * (0 < successes < reads)
        for g in range(len(dispersions) if residual_df > 0 else 0):
            odds, value = dispersions[g], 0.0
            for _ in range(_MOST_NEWTON_STEPS):  # from the fit at the previous dispersion
                for part in range(2 * n_blocks):
                    b, group = divmod(part, 2)
                    mean, score, precision = _proportion(levels[b] + effect * (group == 0)), 0.0, 0.0
                    for i in range(edges[part], edges[part + 1]):
                        worth = (1 + odds) / (1 + n[i] * odds)
                        score, precision = score + worth * (x[i] - n[i] * mean), precision + worth * n[i]
                    scores[b, group], information[b, group] = score, precision * mean * (1 - mean)
                effect, change = _newton_step(levels, effect, scores, information)
                if change < _CLOSE_ENOUGH:
                    break
            for b in range(n_blocks):
                if levels[b] > -math.inf:
                    successes = reads = precision = 0.0
                    for i in range(edges[2 * b], edges[2 * b + 2]):
                        mean = _proportion(levels[b] + effect * (i < edges[2 * b + 1]))
                        value += _log_betabinom(x[i], n[i], mean, odds)
                        successes, reads = successes + x[i], reads + n[i]
                        precision += n[i] * (1 + odds) / (1 + n[i] * odds)
                    # The total stands for the weighted one, so it gets that one's dispersion.
                    odds_of_total = max((reads - precision) / (reads * (precision - 1)), odds / reads / 2)
                    value -= _log_betabinom(successes, reads, successes / reads, odds_of_total)
                    # Putting in the fitted proportions leaves a large ρ about a fifth too low. This makes up for it.
                    value += math.log1p(odds) / 2
            out[row, g] = value - _log_information(levels, information)[1] / 2
