"""The sum of independent hypergeometric counts: the null of the stratified Fisher test."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from discfdr._jit import kernel
from discfdr._nulls.base import MAX_COUNT, MAX_OUTCOMES, TOO_LARGE
from discfdr._nulls.counts import deep, ratio, walk
from discfdr._nulls.syntax import WHOLE, Syntax, list_of, read_list, write_list
from discfdr._nulls.tabulated import TabulatedNull, Tabulation
from discfdr._types import Floats, Ints

# A convolution takes about 3,000 multiplications per unit of variance: some seconds at this limit.
MAX_VARIANCE = 10**7
# Two weights of this size can be multiplied, and each still reaches far below the smallest double.
_PEAK = 2.0**480


@kernel
def _convolve(strata: Floats, lows: Ints, highs: Ints, depth: float, work: Floats) -> tuple[int, int, float]:
    """Leave the weights of the sum in ``work[0]``, with its peak at `_PEAK`.

    Returns the first outcome, the number of outcomes, and the log of the peak's weight on the scale
    where every stratum's mode weighs 1. Weights under `depth` times the peak are dropped.
    """
    current, single, product = work[0], work[1], work[2]
    current[0] = _PEAK
    origin, length, log_peak = 0, 1, 0.0
    for s in range(len(lows)):
        row = (strata[s, 0], strata[s, 1], strata[s, 2], strata[s, 3])
        first, last = walk.walk(walk.HYPERGEOM, row, lows[s], highs[s], walk.MODE_WEIGHT * depth * depth, single)
        size = length + last - first
        for j in range(size):
            product[j] = 0.0
        for i in range(first, last + 1):
            weight, shifted = single[i] * (_PEAK / walk.MODE_WEIGHT), product[i - first :]
            # Products under the cut change nothing, and their subnormal arithmetic is very slow.
            begin, end, least = 0, length, (_PEAK * depth) ** 2 / weight
            while begin < end and current[begin] < least:
                begin += 1
            while begin < end and current[end - 1] < least:
                end -= 1
            for j in range(np.uint64(begin), np.uint64(end)):
                shifted[j] += weight * current[j]
        peak = 0.0
        for j in range(size):
            peak = max(peak, product[j])
        begin, end = 0, size
        while product[begin] < peak * depth * depth:
            begin += 1
        while product[end - 1] < peak * depth * depth:
            end -= 1
        length = end - begin
        for j in range(length):
            current[j] = product[begin + j] * (_PEAK / peak)
        origin += lows[s] + first + begin
        log_peak += math.log(peak / (_PEAK * _PEAK))
    return origin, length, log_peak


@kernel
def _tilt_toward(strata: Floats, lows: Ints, highs: Ints, x: int) -> float:
    """Set the strata's common odds so that their modes add up to about x.

    Returns the log weight of those modes, against the strata's lowest outcomes and with the odds.
    """
    below, above = -80.0, 80.0
    for _ in range(50):
        log_odds, total = (below + above) / 2, 0
        for s in range(len(lows)):
            row = (strata[s, 0], strata[s, 1], strata[s, 2], math.exp(log_odds))
            total += walk.find_mode(walk.HYPERGEOM, row, lows[s], highs[s])
        if total == x:
            break
        below, above = (log_odds, above) if total < x else (below, log_odds)
    log_weight = 0.0
    for s in range(len(lows)):
        strata[s, 3] = math.exp(log_odds)
        row = (strata[s, 0], strata[s, 1], strata[s, 2], strata[s, 3])
        mode = walk.find_mode(walk.HYPERGEOM, row, lows[s], highs[s])
        log_weight += walk.log_ratio(walk.HYPERGEOM, row, float(lows[s]), float(mode))
    return log_weight


@dataclass(frozen=True)
class StratifiedNull(TabulatedNull):
    syntax = Syntax("cmh", N=list_of(WHOLE), K=list_of(WHOLE), n=list_of(WHOLE))

    strata: tuple[tuple[int, int, int], ...]
    """The hypergeometric N, K and n of each stratum."""
    alternative: str

    def __post_init__(self) -> None:
        if any(max(marked, drawn) > total for total, marked, drawn in self.strata):
            raise ValueError("its parameters are impossible")
        variance = sum(k * n * (t - k) * (t - n) / (t * t * (t - 1)) for t, k, n in self.strata if t > 1)
        if max(self.strata)[0] > MAX_COUNT or self.size > MAX_OUTCOMES or variance > MAX_VARIANCE:
            raise ValueError(TOO_LARGE)

    @classmethod
    def read(cls, *fields: str) -> Self:
        columns = [read_list(field) for field in fields[:3]]
        if len({len(column) for column in columns}) > 1:
            raise ValueError("N, K and n differ in length")
        return cls(tuple(zip(*columns, strict=True)), fields[3])

    @property
    def text(self) -> str:
        return self.syntax.write(*map(write_list, zip(*self.strata, strict=True)), self.alternative)

    @cached_property
    def _n_outcomes(self) -> int:
        return 1 + sum(min(k, n, t - k, t - n) for t, k, n in self.strata)

    @property
    def size(self) -> int:
        return 5 * self._n_outcomes

    def _arrays(self) -> tuple[Floats, Ints, Ints]:
        columns = np.array(self.strata, np.int64).T
        lows, highs = ratio.HYPERGEOM.ends(*columns)
        return ratio.as_rows(list(columns)), lows.astype(np.int64), highs.astype(np.int64)

    def table(self) -> Tabulation:
        strata, lows, highs = self._arrays()
        work = np.empty((3, self._n_outcomes))
        origin, length, _ = _convolve(strata, lows, highs, 1e-170, work)
        weights, lowest = np.zeros(self._n_outcomes), lows.sum()
        weights[origin - lowest :][:length] = work[0, :length]
        return Tabulation(np.arange(lowest, lowest + self._n_outcomes, dtype=float), weights)

    def deep_log10_pvalues(self, table: Tabulation, positions: Ints) -> Floats:
        """Far tails are out of a double's range, so the distribution is tilted until they are its centre."""
        strata, lows, highs = self._arrays()
        work, lowest = np.empty((3, self._n_outcomes)), lows.sum()

        def log_weight(x: int, end: int) -> float:
            log_modes = _tilt_toward(strata, lows, highs, x)
            origin, length, log_peak = _convolve(strata, lows, highs, 1e-12, work)
            outcomes = np.arange(max(min(x, end), origin), min(max(x, end) + 1, origin + length))
            logs = np.log(work[0, outcomes - origin] / _PEAK) - (outcomes - lowest) * np.log(strata[0, 3])
            return log_modes + log_peak + np.logaddexp.reduce(logs)

        mode = int(table.weights.argmax())
        log_total = log_weight(lowest + mode, lowest + mode) + np.log(table.weights.sum() / table.weights[mode])

        def log_probability(xs: Ints, ends: Ints) -> Floats:
            return np.array([log_weight(x, end) for x, end in zip(xs, ends, strict=True)]) - log_total

        mean = lowest + np.average(table.values - lowest, weights=table.weights)
        means, firsts, lasts = (np.full(len(positions), value) for value in (mean, lowest, highs.sum()))
        return deep.log10_pvalues(lowest + positions, means, firsts, lasts, self.alternative, log_probability)
