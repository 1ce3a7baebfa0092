"""Counts that are Poisson around a log mean with normal scatter of the variance v; alone, or in subjects."""

import math
from typing import NamedTuple

import numpy as np

from discfdr._jit import helper
from discfdr._models.regression import solver
from discfdr._types import Floats, Mask


@helper
def _expm1(t: float) -> float:
    """As exact as is needed here, and three times as fast as the library's."""
    if abs(t) > 0.01:
        return math.exp(t) - 1
    return t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t / 720)))))


@helper
def _mode(target: float, scale: float) -> tuple[float, float]:
    """The t with t + scale·(eᵗ − 1) = target, and its eᵗ − 1: Wright's function, in a form that keeps its digits."""
    t = target / (1 + scale)
    if t > 1:
        t = min(t, math.log1p(target / scale))
    growth = 0.0
    for _ in range(100):  # Halley's method, from above
        growth = _expm1(t)
        curvature = scale * (1 + growth)
        miss = t + scale * growth - target
        slope = 1 + curvature
        step = miss * slope / max(slope * slope - miss * curvature / 2, slope * slope / 2)
        t -= step
        if abs(step) < 1e-3:
            return t, growth - (1 + growth) * step * (1 - step * 0.5 * (1 - step * (1 / 3)))
    return t, growth


class PoissonLognormal(NamedTuple):
    """A likelihood for the `solver`. The arrays are per sample."""

    counts: Floats
    log_counts: Floats
    """Of at least 1."""
    terms: Floats
    shrinks: Floats
    """A sample's log likelihood is its term, plus half the logarithm of this."""

    @classmethod
    def allocate(cls, n_samples: int) -> "PoissonLognormal":
        return cls(*np.zeros((4, n_samples)))

    def observe(self, row: Floats, offsets: Floats, is_compared: Mask) -> None:
        """The compared samples share one pseudo-read in proportion to their depths, which keeps every fit finite.

        It sets the effect where a level has no reads, so other samples must not dilute it. They share at most one more.
        """
        highest, compared, others = offsets[0], 0.0, 0.0
        for value in offsets:
            highest = max(highest, value)
        for i in range(len(row)):
            self.counts[i] = math.exp(offsets[i] - highest)
            compared += self.counts[i] * is_compared[i]
            others += self.counts[i] * (not is_compared[i])
        for i in range(len(row)):
            self.counts[i] = row[i] + self.counts[i] / (compared if is_compared[i] else max(compared, others))
            self.log_counts[i] = math.log(max(self.counts[i], 1.0))

    def of_samples(self) -> "PoissonLognormal":
        return self

    def weigh(self, eta: Floats, v: float, weights: Floats) -> None:
        for i in range(len(eta)):
            weights[i] = 1 / (math.exp(-eta[i]) + v)

    def guess(self, offsets: Floats, v: float, scores: Floats, weights: Floats) -> None:
        for i in range(len(offsets)):
            weights[i] = 1 / (v + 1 / (self.counts[i] + 0.5))
            scores[i] = weights[i] * (math.log(self.counts[i] + 0.5) - offsets[i])

    def evaluate(self, eta: Floats, v: float, scores: Floats, weights: Floats) -> float:
        """By Laplace's method, up to terms in the counts alone."""
        counts, log_counts, terms, shrinks = self
        total, product = 0.0, 1.0
        for i in range(len(eta)):
            base = max(counts[i], 1.0)
            t, growth = _mode(eta[i] - log_counts[i] - v * (base - counts[i]), v * base)
            # Far below the base, 1 + growth would have lost its digits.
            rate = base * (1 + growth if t > -5 else math.exp(t))
            excess = base * growth if counts[i] >= 1 else rate - counts[i]
            d = 1 / (1 + v * rate)
            terms[i] = counts[i] * t - excess - v * excess * excess / 2
            shrinks[i], product = d, product * d
            scores[i] = -excess - v * rate * d * d / 2
            weights[i] = rate * d * (1 + v * d * d * d * max(1 - v * rate, 0.0) / 2) + 1e-200
            total += terms[i]
            if product < 1e-200:  # one logarithm serves many samples
                total, product = total + math.log(product) / 2, 1.0
        return total + math.log(product) / 2


class WithSubjects(NamedTuple):
    """The rows after the samples are the subjects' random effects. v is the samples' variance, and then theirs."""

    samples: PoissonLognormal

    @classmethod
    def allocate(cls, n_samples: int) -> "WithSubjects":
        return cls(PoissonLognormal.allocate(n_samples))

    def observe(self, row: Floats, offsets: Floats, is_compared: Mask) -> None:
        solver.observe(self.samples, row, offsets[: len(row)], is_compared)

    def of_samples(self) -> PoissonLognormal:
        return self.samples

    def weigh(self, eta: Floats, v: Floats, weights: Floats) -> None:
        n = len(self.samples.counts)
        solver.weigh(self.samples, eta[:n], v[0], weights)
        for i in range(n, len(eta)):
            weights[i] = 1 / v[1]

    def guess(self, offsets: Floats, v: Floats, scores: Floats, weights: Floats) -> None:
        n = len(self.samples.counts)
        solver.guess(self.samples, offsets[:n], v[0], scores, weights)
        for i in range(n, len(offsets)):
            scores[i], weights[i] = 0.0, 1 / v[1]

    def evaluate(self, eta: Floats, v: Floats, scores: Floats, weights: Floats) -> float:
        n = len(self.samples.counts)
        total = solver.evaluate(self.samples, eta[:n], v[0], scores, weights) - (len(eta) - n) * math.log(v[1]) / 2
        for i in range(n, len(eta)):
            scores[i], weights[i] = -eta[i] / v[1], 1 / v[1]
            total -= eta[i] ** 2 / (2 * v[1])
        return total


def workspace_for(columns: solver.Columns) -> solver.Workspace:
    has_subjects = len(columns.block) > len(columns.is_compared)
    return solver.Workspace.allocate(columns, WithSubjects if has_subjects else PoissonLognormal)
