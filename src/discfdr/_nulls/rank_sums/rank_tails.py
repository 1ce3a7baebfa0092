"""Tails of rank sums of any size, each by the cheapest way that is accurate for it.

- Where few draws are free, the sums up to the observed one are counted exactly.
- Where large ties make the distribution lumpy, the number drawn from each is kept exact, from the largest tie down.
- What is then left is smooth enough for the saddlepoint method.

docs/rank-sums.md derives them, and explains the words.
"""

import math

import numpy as np

from discfdr._jit import helper
from discfdr._loops import position_of_largest, total_of
from discfdr._nulls.logs import log_add, mills_ratio
from discfdr._nulls.rank_sums import saddlepoint, subsets
from discfdr._nulls.rank_sums.populations import Population, highest_sum, nodes_of, span_of
from discfdr._nulls.rank_sums.saddlepoint import LIGHT, Nodes, Question, Shape, Tilt
from discfdr._nulls.rank_sums.subsets import Urn, log_choose
from discfdr._types import Ints

# Most tails are accurate on so few runs of small ties. Each further level has four times as many.
_FIRST_RUNS, _FINER = 8, 4
# Under this many free draws a distribution is too far from the normal one for its expansion.
_FEW_FREE = 6.0
_FEW_FREE_ON_LEVELS = 15.0  # with several large ties in a block
_TOO_FEW_FOR_WAVES = 3.0  # the ripple, which takes the numbers drawn as normal, then says nothing
# Lumps that could change a tail by this share are kept exact.
_LUMPY = 0.01
# Each block's fixed number of draws adds an error of its own, so it asks for this many more free draws.
_FREE_PER_BLOCK = 0.5
# The waves take the numbers drawn as normal. Their relative error is about this over the free draws, and grows by
# this with the deviance.
_WAVE_ERROR, _WAVE_ERROR_GROWTH = 2, 0.25
# The additions that an exact count may take: where the saddlepoint is in doubt, and where it may be good enough.
_DEAR, _CHEAP = 3e7, 3e5
# Listing a sum takes an `exp` and a `log`: about this many additions.
_COST_OF_A_SUM = 20
# Each lump needs a saddlepoint of its own. So many take about as long as a dear count.
_MOST_LUMPS = 1000
# The lumps that need one lie within about two standard deviations to either side.
_LUMPS_PER_DEVIATION = 4
# Up to this many ties, a pass over all of them is cheaper than a saddlepoint.
_FEW_TIES = 1000
# With this share in one tie, few of the others are drawn, so there are few lumps.
_MOSTLY_ZEROS = 0.95
# The number drawn from a tie is followed this many standard deviations from its mean, and this many draws more for
# the skew of small numbers. That leaves out about 10⁻⁵ of a tail.
_REACH, _EXTRA_REACH = 4.5, 2
# Further than this many standard deviations on the wrong side, a tail is 1 and Mills' ratio only grows.
_FAR_BELOW = -5.0
# A sum this far under the highest one has too many others above it to count them all.
_FAR_FROM_TOP = 2000
# Below a p-value of 10⁻²⁰, a few percent decide nothing.
_LOG_DECISIVE = -46
# A lump under 5 × 10⁻⁵ of the tail is left out.
_LOG_NEGLIGIBLE = -10.0
# A tail under 6 × 10⁻⁶ loses too many digits as the complement of the other one.
_LOG_LOST_IN_COMPLEMENT = -12


@helper
def first_level(whole: Population) -> list[Nodes]:
    return [nodes_of(whole, _FIRST_RUNS)]


@helper
def _solve(whole: Population, levels: list[Nodes], question: Question) -> tuple[Nodes, Tilt]:
    """On the coarsest nodes that will do. Finer ones are added to `levels`, for the next question."""
    level, n_runs = 0, _FIRST_RUNS
    while True:
        if level == len(levels):
            levels.append(nodes_of(whole, n_runs))
        tilt = saddlepoint.solve(levels[level], question)
        if tilt.holds or levels[level].width == 0:
            return levels[level], tilt
        level, n_runs = level + 1, n_runs * _FINER


@helper
def _counted(blocks: tuple[Ints, Ints, Ints], draws: Ints, cap: int, from_top: bool, budget: float) -> float:
    """The log chance that the sum is at most `cap` from its lowest or highest value; NaN if that takes too long."""
    (scores, counts, starts), urns, cost = blocks, [], 0.0
    for b in range(len(draws)):
        block = slice(starts[b], starts[b + 1])
        urn, others = Urn(scores[block], counts[block], draws[b]), total_of(counts[block]) - draws[b]
        # What is drawn is high when what stays is low, and the smaller of the two is faster to count.
        n = min(draws[b], others)
        urn = subsets.mirrored(urn, n) if from_top == (n == draws[b]) else Urn(urn.scores, urn.counts, n)
        plan = subsets.plan(urn, cap)
        urns.append((urn, plan))
        # Each block takes two passes up to the cap; one in the middle also half a pass for each of its sums.
        n_passes = 2 + plan.n_sums / 2 * (0 < b < len(draws) - 1)
        cost += plan.cost + _COST_OF_A_SUM * plan.n_sums + cap * n_passes
        if cost > budget or plan.n_others > subsets.MOST_COUNTABLE:
            return math.nan
    below, log_scale = np.empty(cap + 1), 0.0  # the distribution function of the blocks so far
    for u in range(cap + 1):
        below[u] = 1.0
    for b, (urn, plan) in enumerate(urns):
        sums, logs = subsets.count_lumps(urn, plan, cap)
        grown, lowest, peak = np.zeros(cap + 1), subsets.lowest_sum(urn), logs[position_of_largest(logs)]
        for i in range(len(sums)):
            shift, weight = np.uint64(sums[i] - lowest), math.exp(logs[i] - peak)
            for u in range(np.uint64(cap) - shift if b == len(urns) - 1 else np.uint64(0), np.uint64(cap + 1) - shift):
                grown[u + shift] += weight * below[u]
        for u in range(cap + 1):
            below[u] = grown[u] / grown[cap]
        log_scale = log_scale + peak + math.log(grown[cap])
    return log_scale


@helper
def _counted_rest(whole: Population, question: Question) -> float:
    """The log tail within a lump, where that is cheap to count; else NaN.

    Ties of equal size give evenly spaced scores with few sums, which splitting would reach by thousands of ways.
    """
    scores, counts = np.empty(len(whole.scores), np.int64), np.empty(len(whole.scores), np.int64)
    starts = np.zeros(2, np.int64)
    for g in range(len(scores)):
        scores[starts[1]], counts[starts[1]] = whole.scores[g], whole.counts[g]
        starts[1] += whole.turns[g] >= question.n_aside
    top, span = highest_sum(whole, 0, question.n_aside, question.draws[0])[0], int(question.span)
    for g in range(starts[1] - 1, -1, -1):
        scores[g] = (scores[g] - scores[0]) // span
    return _counted((scores, counts, starts), question.draws, int((top - question.target) / span), True, _CHEAP)


@helper
def _few_draws(whole: Population, n_aside: int, n: int, least: int) -> float:
    """The chance that one or two of the scores that are not set aside add up to `least` or more."""
    size, hits, partners, edge = 0, 0.0, 0, len(whole.scores)
    for g in range(len(whole.scores)):
        count, score = whole.counts[g] * (whole.turns[g] >= n_aside), whole.scores[g]
        while n == 2 and edge > 0 and score + whole.scores[edge - 1] >= least:
            edge -= 1
            partners += whole.counts[edge] * (whole.turns[edge] >= n_aside)
        size, hits = size + count, hits + count * float(partners - (g >= edge) if n == 2 else score >= least)
    return hits / size / (size - 1 if n == 2 else 1)


@helper
def _rests(whole: Population, nodes: Nodes) -> list[tuple[int, int, float, float, int]]:
    """For each number of ties set aside: the size, sum, variance and range of the rest, and its largest tie or -1."""
    size, total, rests = whole.counts_before[-1], whole.sums_before[-1], []
    for n_aside in range(len(whole.large) + 1):
        squares, low, high, largest = 0.0, math.inf, -math.inf, -1
        for i in range(len(nodes.scores)):
            if nodes.turns[i] >= n_aside:
                squares += nodes.weights[i] * (nodes.scores[i] - total / size) ** 2
                low, high = min(low, nodes.scores[i]), max(high, nodes.scores[i])
        for g in whole.large:
            largest = g if whole.turns[g] == n_aside else largest
        rests.append((size, total, squares / max(size, 1), high - low + nodes.width, largest))
        size, total = size - whole.counts[largest], total - whole.counts[largest] * whole.scores[largest]
    return rests


@helper
def _settled(whole: Population, n_aside: int, rest: tuple[int, int], n: int, least: int) -> tuple[float, Question]:
    """The log chance that n of the rest add up to `least` or more, or NaN and the question if it is not plain."""
    (size, total), span = rest, max(span_of(whole, 0, n_aside), 1)
    top, log_ways = highest_sum(whole, 0, n_aside, n)
    log_tail = math.nan
    if least > top:
        log_tail = -math.inf
    elif least <= total - highest_sum(whole, 0, n_aside, size - n)[0]:
        log_tail = 0.0
    elif top - least < span:
        log_tail = log_ways - log_choose(size, n)
    elif n <= 2 and (n == 1 or len(whole.scores) < _FEW_TIES):
        log_tail = math.log(_few_draws(whole, n_aside, n, least))
    elif size - n <= 2 and size < _FEW_TIES:
        log_tail = math.log1p(-_few_draws(whole, n_aside, size - n, total - least + 1))
    draws = np.empty(1, np.int64)
    draws[0] = n
    return log_tail, Question(draws, top - ((top - least) // span + 0.5) * span, float(span), n_aside)


@helper
def _likely_draws(nodes: Nodes, tilt: Tilt, turn: int) -> tuple[int, int]:
    """The range of the number drawn from a large tie that holds all but a negligible part of the tail."""
    mean = own = others = 0.0
    for i in range(len(nodes.scores)):
        v = nodes.weights[i] * tilt.chances[i] * (1 - tilt.chances[i])
        if nodes.turns[i] == turn:
            mean, own = nodes.weights[i] * tilt.chances[i], v
        else:
            others += v
    reach = _REACH * math.sqrt(own * others / (own + others)) + _EXTRA_REACH
    return math.floor(mean - reach), math.ceil(mean + reach)


@helper
def _few_lumps(nodes: Nodes, tilt: Tilt) -> bool:
    """Whether keeping all large ties exact is affordable. The last two of a block fix each other."""
    n_lumps, widest, second, light = 1.0, 1.0, 1.0, 0.0
    for i in range(len(nodes.scores)):
        v = nodes.weights[i] * tilt.chances[i] * (1 - tilt.chances[i])
        if nodes.turns[i] == LIGHT:
            light += v
        else:
            width = 1 + _LUMPS_PER_DEVIATION * math.sqrt(v)
            n_lumps, widest, second = n_lumps * width, max(widest, width), max(second, min(widest, width))
    return n_lumps / widest / (second if light < 1 else 1.0) < _MOST_LUMPS


@helper
def _is_sparse(whole: Population) -> bool:
    """Between a great many zeros and the rest lies a gap that makes the whole sum dear, and each lump cheap."""
    largest = 0
    for g in whole.large:
        largest = max(largest, whole.counts[g])
    return largest > _MOSTLY_ZEROS * whole.counts_before[-1]


@helper
def _waves(nodes: Nodes, question: Question, tilt: Tilt, form: Shape) -> tuple[float, float]:
    """The `ripple`, and about how wrong, relatively, the tail can be with it."""
    (waves, bound), sigma = saddlepoint.ripple(nodes, question, tilt), math.sqrt(tilt.variance)
    share = bound / (sigma * mills_ratio(max(tilt.theta * sigma, _FAR_BELOW)))
    error = min(1.0, (_WAVE_ERROR + _WAVE_ERROR_GROWTH * tilt.deviance) / form.freedom)
    return waves, 1.0 if form.freedom < _TOO_FEW_FOR_WAVES else share * error


@helper
def _by_lumps(whole: Population, levels: list[Nodes], n: int, least: int) -> float:
    """log P(sum ≥ least) for a single block. A lump is a number of ties set aside, and what was drawn from them."""
    rests, lumps, result, estimate = _rests(whole, levels[0]), [(0, n, least, 0.0)], -math.inf, -math.inf
    while len(lumps):
        n_aside, n, least, log_chance = lumps.pop()
        size, total, variance, width, largest = rests[n_aside]
        # Bernstein's inequality settles the lumps that lie far to either side.
        excess = least - n * (total / max(size, 1))
        log_bound = -(excess**2) / (2 * (min(n, size - n) * variance + width * abs(excess) / 3) + 1)
        if log_chance + (log_bound if excess > 0 else 0.0) < estimate + _LOG_NEGLIGIBLE:
            continue
        if excess < 0 and log_bound < _LOG_NEGLIGIBLE:
            result = log_add(result, log_chance)
            continue
        log_tail, question = _settled(whole, n_aside, (size, total), n, least)
        if math.isnan(log_tail):
            nodes, tilt = _solve(whole, levels, question)
            form = saddlepoint.shape(nodes, question, tilt)
            log_tail = saddlepoint.log_tail(tilt, form, question.span, 0.0)
            estimate = max(estimate, log_chance + log_tail)
            if largest >= 0 and log_chance + log_tail > estimate + _LOG_NEGLIGIBLE:
                waves, doubt = _waves(nodes, question, tilt, form)
                # The lumps' errors have either sign, so each counts by the root of its share of the tail.
                is_lumpy = doubt * math.exp(log_chance + log_tail - estimate) ** 0.5 > _LUMPY
                if n_aside and (is_lumpy or form.freedom < _FEW_FREE_ON_LEVELS):
                    counted = _counted_rest(whole, question)
                    if not math.isnan(counted):
                        result = log_add(result, log_chance + counted)
                        continue
                if is_lumpy and ((n_aside == 0 and _is_sparse(whole)) or _few_lumps(nodes, tilt)):
                    count, (low, high) = whole.counts[largest], _likely_draws(nodes, tilt, n_aside)
                    if tilt.theta < 0:  # the tail then holds the bulk of the plain distribution too
                        reach = _REACH * math.sqrt(min(n, size - n) * count / size * (1 - count / size)) + _EXTRA_REACH
                        low, high = int(n * count / size - reach), int(n * count / size + reach) + 1
                    low, high = max(low, 0, n - size + count), min(high, count, n)
                    log_chance += log_choose(count, low) + log_choose(size - count, n - low) - log_choose(size, n)
                    for x in range(low, high + 1):
                        lumps.append((n_aside + 1, n - x, least - x * whole.scores[largest], log_chance))
                        log_chance += math.log((count - x) / (x + 1) * (n - x) / (size - count - n + x + 1))
                    continue
                log_tail = saddlepoint.log_tail(tilt, form, question.span, waves)
        result = log_add(result, log_chance + log_tail)
    return min(result, 0.0)


@helper
def ends(whole: Population, draws: Ints) -> tuple[int, int, float]:
    """The lowest and the highest sum, and the log chance of the highest."""
    lowest, highest, log_chance = 0, 0, 0.0
    for b in range(len(draws)):
        first, last = whole.starts[b], whole.starts[b + 1]
        size = whole.counts_before[last] - whole.counts_before[first]
        top, log_ways = highest_sum(whole, b, 0, draws[b])
        lowest += whole.sums_before[last] - whole.sums_before[first] - highest_sum(whole, b, 0, size - draws[b])[0]
        highest, log_chance = highest + top, log_chance + log_ways - log_choose(size, draws[b])
    return lowest, highest, log_chance


@helper
def log_upper_tail(whole: Population, levels: list[Nodes], draws: Ints, least: int) -> float:
    """log P(sum ≥ least), when ``draws[b]`` scores are drawn from block b."""
    (lowest, highest, log_top), span = ends(whole, draws), 0
    if not lowest < least <= highest:
        return 0.0 if least <= lowest else -math.inf
    for b in range(len(draws)):
        size = whole.counts_before[whole.starts[b + 1]] - whole.counts_before[whole.starts[b]]
        span = math.gcd(span, span_of(whole, b, 0) if 0 < draws[b] < size else 0)
    if highest - least < span:
        return log_top
    single = len(draws) == 1
    if single and len(whole.large) == 1 and highest - least > _FAR_FROM_TOP:
        return max(_by_lumps(whole, levels, draws[0], least), log_top)
    question = Question(draws, highest - ((highest - least) // span + 0.5) * span, float(span), 0)
    nodes, tilt = _solve(whole, levels, question)
    form = saddlepoint.shape(nodes, question, tilt)
    waves, doubt = _waves(nodes, question, tilt, form)
    log_tail = saddlepoint.log_tail(tilt, form, question.span, waves)
    has_levels = len(whole.large) > len(draws)
    fewest_free = (_FEW_FREE_ON_LEVELS if has_levels else _FEW_FREE) + _FREE_PER_BLOCK * len(draws)
    if doubt > _LUMPY or form.freedom < fewest_free:
        if single and _is_sparse(whole) and highest - least > _FAR_FROM_TOP:
            return max(_by_lumps(whole, levels, draws[0], least), log_top)
        lumps_do = single and len(whole.large) > 0 and _few_lumps(nodes, tilt)
        from_top = highest - least <= least - lowest or log_tail < _LOG_LOST_IN_COMPLEMENT
        cap = highest - least if from_top else least - lowest - 1
        is_needed = log_tail > _LOG_DECISIVE and (not lumps_do or (has_levels and form.freedom < _FEW_FREE_ON_LEVELS))
        counted = _counted(
            (whole.scores, whole.counts, whole.starts), draws, cap, from_top, _DEAR if is_needed else _CHEAP
        )
        if not math.isnan(counted):
            return counted if from_top else math.log(-math.expm1(counted))
        if lumps_do:
            log_tail = _by_lumps(whole, levels, draws[0], least)
    return max(log_tail, log_top)
