"""The upper tail of a sum of scores, drawn without replacement within blocks, by the double saddlepoint method.

Each score is taken as drawn on its own, with odds that are tilted until the expected sum is the observed one and the
expected number in each block is the true one (Skovgaard 1987). The expansion is carried to the second order, which is
needed where only a few draws are free.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from discfdr._jit import helper
from discfdr._nulls.logs import LOG_ROOT_TWO_PI, mills_ratio
from discfdr._types import Floats, Ints

LIGHT = 100
"""The turn of a node that stands for small ties."""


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
    chances, work = np.zeros(len(nodes.scores)), np.zeros((4, len(draws)))
    offsets, offset_steps, lacking, centres = work[0], work[1], work[2], work[3]
    target = question.target
    for b in range(len(draws)):
        target -= draws[b] * means[b]
    theta = step = best = variance = freedom = 0.0
    for _ in range(300):
        value, gradient, variance, decrement, freedom = -theta * target, target, 0.0, 0.0, 0.0
        for b in range(len(draws)):
            share, drawn, v0, v1, v2 = shares[b], 0.0, 1e-300, 0.0, 0.0
            for i in range(nodes.starts[b], nodes.starts[b + 1] if 0 < share < 1 else 0):
                if nodes.turns[i] >= question.n_aside:
                    z, weight = nodes.scores[i] - means[b], nodes.weights[i]
                    exponent = offsets[b] + theta * z
                    growth = math.expm1(min(exponent, 60.0))
                    value += weight * (math.log1p(share * growth) + max(exponent - 60.0, 0.0))
                    chances[i] = chance = share * (1 + growth) / (1 + share * growth)
                    v = weight * chance * (1 - share) / (1 + share * growth)
                    drawn, gradient = drawn + weight * chance, gradient - weight * chance * z
                    v0, v1, v2 = v0 + v, v1 + v * z, v2 + v * z * z
            missing = draws[b] - drawn if 0 < share < 1 else 0.0
            lacking[b], centres[b] = missing / v0, v1 / v0
            value, gradient = value - offsets[b] * draws[b], gradient - missing * centres[b]
            variance, decrement, freedom = variance + v2 - v1 * centres[b], decrement + missing**2 / v0, freedom + v0
        if not (value <= best + 1e-9 * (1 - best) and variance > 0):
            step /= 2
            theta -= step
            for b in range(len(draws)):
                offset_steps[b] /= 2
                offsets[b] -= offset_steps[b]
            continue
        best, step = value, gradient / variance
        if decrement + step * gradient < 1e-13 * (1 - best) or abs(theta) * nodes.width > 8:
            break
        longest = abs(step) * radius
        for b in range(len(draws)):
            offset_steps[b] = lacking[b] - centres[b] * step
            longest = max(longest, abs(offset_steps[b]))
        scale = min(1.0, (4 + abs(theta) * radius) / longest)
        step *= scale
        theta += step
        for b in range(len(draws)):
            offset_steps[b] *= scale
            offsets[b] += offset_steps[b]
    # The error of Gauss's rule with two nodes, in the logarithm of the tail.
    error = freedom * (theta * nodes.width) ** 4 / 4320
    holds = error < 0.002 - 2e-5 * best and abs(theta) * nodes.width <= 8
    return Tilt(theta, max(-2 * best, 0.0), variance, chances, holds)


class Shape(NamedTuple):
    """The tilted law's departures from the normal one."""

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


@helper
def _ties(nodes: Nodes, tilt: Tilt) -> tuple[Floats, Ints, float]:
    """Rows of the score, mean and variance of the number drawn: each large tie, and each block's small ones as one.

    Also their starts by block, and the variance that the small ones add within themselves.
    """
    ties, starts, n, blur = np.empty((min(len(nodes.scores), 16 * len(nodes.starts)), 3)), nodes.starts.copy(), 0, 0.0
    for b in range(len(starts) - 1):
        mean = v0 = v1 = v2 = 0.0
        for i in range(nodes.starts[b], nodes.starts[b + 1]):
            score, drawn = nodes.scores[i], nodes.weights[i] * tilt.chances[i]
            v = drawn * (1 - tilt.chances[i])
            if nodes.turns[i] == LIGHT:
                mean, v0, v1, v2 = mean + drawn, v0 + v, v1 + v * score, v2 + v * score * score
            elif v > 0:
                ties[n, 0], ties[n, 1], ties[n, 2] = score, drawn, v
                n += 1
        if v0 > 0:
            ties[n, 0], ties[n, 1], ties[n, 2] = v1 / v0, mean, v0
            n, blur = n + 1, blur + max(v2 - v1 * v1 / v0, 0.0)
        starts[b + 1] = n
    return ties, starts, blur


@helper
def ripple(nodes: Nodes, question: Question, tilt: Tilt) -> tuple[float, float]:
    """What the lumps of large ties add to a smooth tail, and a bound on that, both in units of the density.

    The numbers drawn from the ties are whole, so by Poisson's summation formula each frequency at which their scores
    are nearly in phase adds a wave.
    """
    ties, starts, blur = _ties(nodes, tilt)
    origins, gap, strength = np.zeros(len(starts) - 1), 0.0, 0.0
    for b in range(len(origins)):
        if starts[b] < starts[b + 1]:
            first = starts[b] + np.argmax(ties[starts[b] : starts[b + 1], 2])
            origins[b] = ties[first, 0]
            for i in range(starts[b], starts[b + 1]):
                if i != first and ties[i, 2] > strength and abs(ties[i, 0] - origins[b]) >= question.span:
                    gap, strength = abs(ties[i, 0] - origins[b]), ties[i, 2]
    total = bound = 0.0
    for harmonic in range(1, min(int(gap / question.span / 2 + 0.5), 400) + 1):
        if (2 * math.pi * harmonic / gap) ** 2 * blur > 30:
            break
        phase = covariance = spread = 0.0
        for b in range(len(origins)):
            v0, s1, m1 = 1e-300, 0.0, 0.0
            for i in range(starts[b], starts[b + 1]):
                score, v = ties[i, 0] - origins[b], ties[i, 2]
                turns = math.floor(harmonic * score / gap + 0.5)
                phase, covariance, spread = (
                    phase + turns * ties[i, 1],
                    covariance + v * score * turns,
                    spread + v * turns**2,
                )
                v0, s1, m1 = v0 + v, s1 + v * score, m1 + v * turns
            covariance, spread = covariance - s1 * m1 / v0, spread - m1 * m1 / v0
        frequency = 2 * math.pi * covariance / tilt.variance
        damping = 2 * math.pi**2 * spread - frequency**2 * tilt.variance / 2
        if damping < 15 and frequency * question.span < 1.05 * math.pi:
            wave = question.span * cmath.exp(complex(-damping, 2 * math.pi * phase))
            wave /= cmath.sinh(complex(tilt.theta, -frequency) * question.span / 2)
            wave /= 2 if frequency * question.span > 0.95 * math.pi else 1  # there a wave is its own mirror image
            total, bound = total + wave.real, bound + abs(wave)
    return total, bound


@helper
def log_tail(tilt: Tilt, form: Shape, span: float, waves: float) -> float:
    """The formula of Lugannani & Rice for a lattice, with its second-order terms and the `ripple`."""
    w, sigma = math.copysign(math.sqrt(tilt.deviance), tilt.theta), math.sqrt(tilt.variance)
    if w < -8:
        return 0.0
    density = math.exp(-form.log_scale) / sigma
    if abs(w) < 0.02:
        first, second = -form.skewness / 6 - form.cross_skewness / 2, 0.0
    else:
        leading, coth = density * span / (2 * math.sinh(tilt.theta * span / 2)), 1 / math.tanh(tilt.theta * span / 2)
        bend = span * coth * (form.skewness + form.cross_skewness) / (4 * sigma)
        first = leading - 1 / w
        second = leading * (form.correction - bend - span**2 * (2 * coth**2 - 1) / (8 * tilt.variance)) + 1 / w**3
        second *= min(max(2 * abs(w) - 0.5, 0.0), 1.0)  # near the centre its terms cancel, and it is not needed
    smooth = mills_ratio(w) + first
    smooth = smooth if smooth > 0 else mills_ratio(w)
    ratio = max(smooth + min(max(second, -smooth / 2), smooth) + density * waves, smooth / 4)
    return min(math.log(ratio) - w * w / 2 - LOG_ROOT_TWO_PI, 0.0)
