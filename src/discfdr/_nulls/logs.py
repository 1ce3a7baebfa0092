"""Chances that are too small for a double, as logarithms."""

import math

from discfdr._jit import helper

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# Past this, erfc underflows, and three terms of the asymptotic series are exact to 10⁻⁸.
_FAR_SCORE = 30


@helper
def log_add(first: float, second: float) -> float:
    high, low = max(first, second), min(first, second)
    return high + math.log1p(math.exp(low - high)) if low > -math.inf else high


@helper
def mills_ratio(z: float) -> float:
    """The normal tail over the normal density."""
    if z > _FAR_SCORE:
        return (1 - (1 - 3 / (z * z)) / (z * z)) / z
    return 0.5 * math.erfc(z / math.sqrt(2)) * math.exp(z * z / 2 + LOG_ROOT_TWO_PI)


@helper
def log_normal_tail(z: float) -> float:
    if z > _FAR_SCORE:
        return math.log(mills_ratio(z)) - z * z / 2 - LOG_ROOT_TWO_PI
    return math.log(0.5 * math.erfc(z / math.sqrt(2)))
