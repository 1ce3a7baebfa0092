"""The upper tail of a sum of scores, drawn without replacement within blocks, by the double saddlepoint method.

Each score is taken as drawn on its own, with odds that are tilted until the expected sum is the observed one and the
expected number in each block is the true one (Skovgaard 1987). The expansion is carried to the second order, which is
needed where only a few draws are free.
"""

import math
from typing import NamedTuple

import numpy as np

from discfdr._jit import helper
from discfdr._loops import position_of_largest
from discfdr._nulls.logs import LOG_ROOT_TWO_PI, mills_ratio
from discfdr._types import Floats, Ints

LIGHT = 100
"""The turn of a node that stands for small ties."""

# Newton's method needs about ten steps; the rest is room for halving them.
_MOST_STEPS = 300
# Relative to the value: a rise that is only rounding, and a fall that is not worth another step.
_ROUNDING, _CONVERGED = 1e-9, 1e-13
# A step may change a score's log odds by this much, plus what they have moved so far.
_FIRST_STEP = 4
# Past these log odds a score is drawn for certain, and `exp` is spared.
_CERTAIN = 60.0
# Keeps a block without any free draw from dividing by zero.
_TINY = 1e-300
# Two nodes cannot stand for a run across which the log odds change by more.
_STEEPEST = 8
# Gauss's rule with two nodes errs by the fourth derivative times width⁴ over this.
_GAUSS_DIVISOR = 4320
# The error allowed in the logarithm of a tail, and its growth with that logarithm.
_ALLOWED, _ALLOWED_GROWTH = 0.002, 2e-5
# Room for a block's large ties, and for its small ones as one.
_TIES_PER_BLOCK = 16
# A wave that is damped by over e¹⁵ adds nothing, and the harmonics after the first 400 always are.
_MOST_DAMPING, _MOST_HARMONICS = 15, 400
# A lattice has no frequency over π per span. One this near to that limit is taken to lie on it.
_NEAR_LIMIT = 0.05
# In standard deviations: under the first a tail is 1 in a double; within the second, the formula is 0 over 0.
_FAR_BELOW, _CENTRE = -8, 0.02
# The second-order terms cancel near the centre, where they are not needed. They fade in between these deviations.
_FADE_FROM, _FADE_TO = 0.25, 0.75
# Where the expansion fails, its second order keeps within these shares of the first, and the waves leave this share.
_MOST_LOWERED, _MOST_RAISED, _LEAST_LEFT = 0.5, 1.0, 0.25


class Nodes(NamedTuple):
    """Scores with weights, by block: large ties as they are, and quadrature nodes for runs of small ones."""

    scores: Floats
    weights: Floats
    turns: Ints
    """A node is left out once more ties than this have been set aside."""
    starts: Ints
    width: float
    """Of the widest run. Its nodes stand in for it only while the tilt changes little across it."""


class Question(NamedTuple):
    """P(sum > target), where the target lies halfway between two possible sums."""

    draws: Ints
    target: float
    span: float
    n_aside: int


class Tilt(NamedTuple):
    theta: float
    deviance: float
    variance: float
    chances: Floats
    """Of each node to be drawn; 0 for one that has no part."""
    holds: bool
    """False if the nodes are too coarse for this tilt."""


@helper
def _centre(nodes: Nodes, question: Question) -> tuple[Floats, Floats, float]:
    """For each block its share that is drawn and its mean score; and the largest distance of a score from its mean."""
    shares, means, radius = np.empty(len(question.draws)), np.empty(len(question.draws)), 0.0
    for b in range(len(means)):
        size = total = 0.0
        for i in range(nodes.starts[b], nodes.starts[b + 1]):
            weight = nodes.weights[i] * (nodes.turns[i] >= question.n_aside)
            size, total = size + weight, total + weight * nodes.scores[i]
        shares[b], means[b] = question.draws[b] / math.floor(size + 0.5), total / size
        for i in range(nodes.starts[b], nodes.starts[b + 1]):
            radius = max(radius, abs(nodes.scores[i] - means[b]) * (nodes.turns[i] >= question.n_aside))
    return shares, means, radius


@helper
def solve(nodes: Nodes, question: Question) -> Tilt:
    """Newton's method on a convex function, with steps that are halved until it falls."""
    (shares, means, radius), draws = _centre(nodes, question), question.draws
    chances, n, work = np.zeros(len(nodes.scores)), len(draws), np.zeros(4 * len(draws))
    offsets, offset_steps, lacking, centres = work[:n], work[n : 2 * n], work[2 * n : 3 * n], work[3 * n :]
    target = question.target
    for b in range(len(draws)):
        target -= draws[b] * means[b]
    theta = step = best = variance = freedom = 0.0
    for _ in range(_MOST_STEPS):
        value, gradient, variance, decrement, freedom = -theta * target, target, 0.0, 0.0, 0.0
        for b in range(len(draws)):
            share, drawn, v0, v1, v2 = shares[b], 0.0, _TINY, 0.0, 0.0
            for i in range(nodes.starts[b], nodes.starts[b + 1] if 0 < share < 1 else 0):
                if nodes.turns[i] >= question.n_aside:
                    z, weight = nodes.scores[i] - means[b], nodes.weights[i]
                    exponent = offsets[b] + theta * z
                    growth = math.expm1(min(exponent, _CERTAIN))
                    value += weight * (math.log1p(share * growth) + max(exponent - _CERTAIN, 0.0))
                    chances[i] = chance = share * (1 + growth) / (1 + share * growth)
                    v = weight * chance * (1 - share) / (1 + share * growth)
                    drawn, gradient = drawn + weight * chance, gradient - weight * chance * z
                    v0, v1, v2 = v0 + v, v1 + v * z, v2 + v * z * z
            missing = draws[b] - drawn if 0 < share < 1 else 0.0
            lacking[b], centres[b] = missing / v0, v1 / v0
            value, gradient = value - offsets[b] * draws[b], gradient - missing * centres[b]
            variance, decrement, freedom = variance + v2 - v1 * centres[b], decrement + missing**2 / v0, freedom + v0
        if not (value <= best + _ROUNDING * (1 - best) and variance > 0):
            step /= 2
            theta -= step
            for b in range(len(draws)):
                offset_steps[b] /= 2
                offsets[b] -= offset_steps[b]
            continue
        best, step = value, gradient / variance
        if decrement + step * gradient < _CONVERGED * (1 - best) or abs(theta) * nodes.width > _STEEPEST:
            break
        longest = abs(step) * radius
        for b in range(len(draws)):
            offset_steps[b] = lacking[b] - centres[b] * step
            longest = max(longest, abs(offset_steps[b]))
        scale = min(1.0, (_FIRST_STEP + abs(theta) * radius) / longest)
        step *= scale
        theta += step
        for b in range(len(draws)):
            offset_steps[b] *= scale
            offsets[b] += offset_steps[b]
    # The error of Gauss's rule with two nodes, in the logarithm of the tail.
    error = freedom * (theta * nodes.width) ** 4 / _GAUSS_DIVISOR
    holds = error < _ALLOWED - _ALLOWED_GROWTH * best and abs(theta) * nodes.width <= _STEEPEST
    return Tilt(theta, max(-2 * best, 0.0), variance, chances, holds)


class Shape(NamedTuple):
    """The tilted distribution's departures from the normal one."""

    log_scale: float
    """Half the log ratio of the tilted to the plain variances of the numbers drawn."""
    skewness: float
    cross_skewness: float
    correction: float
    """The second-order term of the density."""
    freedom: float
    """The variance of the number drawn outside each block's largest tie: about how many draws are free."""


@helper
def shape(nodes: Nodes, question: Question, tilt: Tilt) -> Shape:
    log_scale = yyy = aay_total = correction = freedom = 0.0
    for b in range(len(question.draws)):
        size = v0 = v1 = largest = 0.0
        for i in range(nodes.starts[b], nodes.starts[b + 1]):
            v = nodes.weights[i] * tilt.chances[i] * (1 - tilt.chances[i])
            size += nodes.weights[i] * (nodes.turns[i] >= question.n_aside)
            v0, v1, largest = v0 + v, v1 + v * nodes.scores[i], max(largest, v * (nodes.turns[i] != LIGHT))
        if v0 > 0:
            # Cumulants in the standardised directions a (the block's number drawn) and y (the sum, given those).
            # The divisors below are those of Edgeworth's series, and the last term is Stirling's for the plain draw.
            a, aaa, aay, ayy = 1 / math.sqrt(v0), 0.0, 0.0, 0.0
            for i in range(nodes.starts[b], nodes.starts[b + 1]):
                chance, y = tilt.chances[i], (nodes.scores[i] - v1 / v0) / math.sqrt(tilt.variance)
                v = nodes.weights[i] * chance * (1 - chance)
                third = v * (1 - 2 * chance)
                aaa, aay, ayy = aaa + third * a * a * a, aay + third * a * a * y, ayy + third * a * y * y
                yyy += third * y * y * y
                correction += v * (1 - 6 * chance * (1 - chance)) * (a * a + y * y) ** 2 / 8
            spread = question.draws[b] / size * (1 - question.draws[b] / size)
            correction -= (aaa + ayy) ** 2 / 8 + (aaa**2 + 3 * aay**2 + 3 * ayy**2) / 12
            correction -= (spread - 1) / (12 * size * spread)
            log_scale += 0.5 * math.log(v0 / (size * spread))
            aay_total, freedom = aay_total + aay, freedom + v0 - largest
    return Shape(log_scale, yyy, aay_total, correction - (yyy + aay_total) ** 2 / 8 - yyy**2 / 12, freedom)


class _TieMoments(NamedTuple):
    """Each large tie, and each block's small ones as one, with the mean and variance of the number drawn."""

    scores: Floats
    means: Floats
    variances: Floats
    starts: Ints
    blur: float
    """The variance that the small ones add within themselves."""


@helper
def _ties(nodes: Nodes, tilt: Tilt) -> _TieMoments:
    room = min(len(nodes.scores), _TIES_PER_BLOCK * len(nodes.starts))
    scores, means, variances = np.empty(room), np.empty(room), np.empty(room)
    starts, n, blur = np.zeros(len(nodes.starts), np.int64), 0, 0.0
    for b in range(len(starts) - 1):
        mean = v0 = v1 = v2 = 0.0
        for i in range(nodes.starts[b], nodes.starts[b + 1]):
            score, drawn = nodes.scores[i], nodes.weights[i] * tilt.chances[i]
            v = drawn * (1 - tilt.chances[i])
            if nodes.turns[i] == LIGHT:
                mean, v0, v1, v2 = mean + drawn, v0 + v, v1 + v * score, v2 + v * score * score
            elif v > 0:
                scores[n], means[n], variances[n] = score, drawn, v
                n += 1
        if v0 > 0:
            scores[n], means[n], variances[n] = v1 / v0, mean, v0
            n, blur = n + 1, blur + max(v2 - v1 * v1 / v0, 0.0)
        starts[b + 1] = n
    return _TieMoments(scores, means, variances, starts, blur)


@helper
def ripple(nodes: Nodes, question: Question, tilt: Tilt) -> tuple[float, float]:
    """What the lumps of large ties add to a smooth tail, and a bound on that, both in units of the density.

    The numbers drawn from the ties are whole, so by Poisson's summation formula each frequency at which their scores
    are nearly in phase adds a wave.
    """
    scores, means, variances, starts, blur = _ties(nodes, tilt)
    origins, gap, strength = np.zeros(len(starts) - 1), 0.0, 0.0
    for b in range(len(origins)):
        if starts[b] < starts[b + 1]:
            first = starts[b] + position_of_largest(variances[starts[b] : starts[b + 1]])
            origins[b] = scores[first]
            for i in range(starts[b], starts[b + 1]):
                if i != first and variances[i] > strength and abs(scores[i] - origins[b]) >= question.span:
                    gap, strength = abs(scores[i] - origins[b]), variances[i]
    total = bound = 0.0
    for harmonic in range(1, min(int(gap / question.span / 2 + 0.5), _MOST_HARMONICS) + 1):
        if (2 * math.pi * harmonic / gap) ** 2 * blur > 2 * _MOST_DAMPING:
            break
        phase = covariance = spread = 0.0
        for b in range(len(origins)):
            v0, s1, m1 = _TINY, 0.0, 0.0
            for i in range(starts[b], starts[b + 1]):
                score, v = scores[i] - origins[b], variances[i]
                turns = math.floor(harmonic * score / gap + 0.5)
                phase, covariance, spread = (
                    phase + turns * means[i],
                    covariance + v * score * turns,
                    spread + v * (turns * turns),
                )
                v0, s1, m1 = v0 + v, s1 + v * score, m1 + v * turns
            covariance, spread = covariance - s1 * m1 / v0, spread - m1 * m1 / v0
        frequency = 2 * math.pi * covariance / tilt.variance
        damping = 2 * math.pi**2 * spread - frequency**2 * tilt.variance / 2
        if damping < _MOST_DAMPING and frequency * question.span < (1 + _NEAR_LIMIT) * math.pi:
            # The wave is span · exp(−damping + 2πi · phase) / sinh(x + iy). numba is slow to compile complex numbers.
            x, y = tilt.theta * question.span / 2, -frequency * question.span / 2
            real, imaginary = math.sinh(x) * math.cos(y), math.cosh(x) * math.sin(y)
            height = question.span * math.exp(-damping) / math.sqrt(real * real + imaginary * imaginary)
            if frequency * question.span > (1 - _NEAR_LIMIT) * math.pi:
                height /= 2  # there a wave is its own mirror image
            total += height * math.cos(2 * math.pi * phase - math.atan2(imaginary, real))
            bound += height
    return total, bound


@helper
def log_tail(tilt: Tilt, form: Shape, span: float, waves: float) -> float:
    """The formula of Lugannani & Rice for a lattice, with its second-order terms and the `ripple`."""
    w, sigma = math.copysign(math.sqrt(tilt.deviance), tilt.theta), math.sqrt(tilt.variance)
    if w < _FAR_BELOW:
        return 0.0
    density = math.exp(-form.log_scale) / sigma
    if abs(w) < _CENTRE:
        first, second = -form.skewness / 6 - form.cross_skewness / 2, 0.0
    else:
        leading, coth = density * span / (2 * math.sinh(tilt.theta * span / 2)), 1 / math.tanh(tilt.theta * span / 2)
        bend = span * coth * (form.skewness + form.cross_skewness) / (4 * sigma)
        first = leading - 1 / w
        second = leading * (form.correction - bend - span**2 * (2 * coth**2 - 1) / (8 * tilt.variance)) + 1 / w**3
        second *= min(max((abs(w) - _FADE_FROM) / (_FADE_TO - _FADE_FROM), 0.0), 1.0)
    smooth = mills_ratio(w) + first
    smooth = smooth if smooth > 0 else mills_ratio(w)
    second = min(max(second, -_MOST_LOWERED * smooth), _MOST_RAISED * smooth)
    ratio = max(smooth + second + density * waves, _LEAST_LEFT * smooth)
    return min(math.log(ratio) - w * w / 2 - LOG_ROOT_TWO_PI, 0.0)
