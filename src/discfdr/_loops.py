"""What kernels use in place of numpy's reductions and searches, which each take numba up to a second to compile."""

import numpy as np

from discfdr._jit import helper
from discfdr._types import Floats, Ints


@helper
def total_of(counts: Ints) -> int:
    total = 0
    for count in counts:
        total += count
    return total


@helper
def position_of_largest(values: Ints | Floats) -> int:
    """The first one, if there are several."""
    best = 0
    for i in range(len(values)):
        if values[i] > values[best]:
            best = i
    return best


@helper
def count_up_to(ascending: Ints | Floats, limit: float) -> int:
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) >> 1
        if ascending[middle] <= limit:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def first_from(ascending: Ints | Floats, low: int, high: int, limit: float) -> int:
    """The position of the first of ``ascending[low:high]`` that is not under the limit."""
    while low < high:
        middle = (low + high) >> 1
        if ascending[np.uint64(middle)] < limit:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def counts_to_starts(counts: Ints, n: int) -> None:
    """Replace each of the first n counts by the sum of those before it."""
    before = 0
    for i in range(n):
        counts[i], before = before, before + counts[i]
