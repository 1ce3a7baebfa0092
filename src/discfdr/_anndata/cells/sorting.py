"""Sorting many short runs of whole numbers in one kernel. On smoothly spread keys, buckets beat comparisons."""

import numpy as np

from discfdr._jit import helper, kernel
from discfdr._loops import counts_to_starts
from discfdr._types import Ints

# A bucket of this many keys is left to the insertion sort.
_FEW_KEYS = 24


@helper
def _distribute(keys: Ints, ignored_bits: int, scratch: Ints, ends: Ints) -> int:
    """Order the keys by bucket and write each bucket's end; return the number of buckets, or 0 if all keys tie."""
    low = high = keys[0]
    for key in keys:
        low, high = min(low, key), max(high, key)
    if (low | ignored_bits) == (high | ignored_bits):
        return 0
    width, shift = np.uint64(high - low), np.uint64(0)
    while width >> shift >= np.uint64(2 * len(keys)):
        shift += np.uint64(1)
    n_buckets = int(width >> shift) + 1
    for bucket in range(n_buckets):
        ends[bucket] = 0
    for i in range(len(keys)):
        scratch[i] = keys[i]
        ends[np.uint64(keys[i] - low) >> shift] += 1
    counts_to_starts(ends, n_buckets)
    for i in range(len(keys)):
        slot = np.uint64(scratch[i] - low) >> shift
        keys[np.uint64(ends[slot])] = scratch[i]
        ends[slot] += 1
    return n_buckets


@kernel
def sort_each(keys: Ints, starts: Ints, ignored_bits: int) -> None:
    """Sort ``keys[starts[k]:starts[k + 1]]`` for each k, but not by the last bits."""
    longest = 0
    for k in range(len(starts) - 1):
        longest = max(longest, starts[k + 1] - starts[k])
    scratch, ends, pending = (
        np.empty(longest, np.int64),
        np.empty(2 * longest, np.int64),
        np.empty(longest + 2, np.int64),
    )
    for k in range(len(starts) - 1):
        own = keys[starts[k] : starts[k + 1]]
        pending[0], pending[1], n_pending = 0, len(own), 2 * (len(own) > _FEW_KEYS)
        while n_pending:
            n_pending -= 2
            first, start = pending[n_pending], 0
            for bucket in range(_distribute(own[first : pending[n_pending + 1]], ignored_bits, scratch, ends)):
                if ends[bucket] - start > _FEW_KEYS:
                    pending[n_pending], pending[n_pending + 1] = first + start, first + ends[bucket]
                    n_pending += 2
                start = ends[bucket]
        for i in range(1, len(own)):
            key, j = own[i], i
            while j > 0 and own[np.uint64(j - 1)] > key | ignored_bits:
                own[np.uint64(j)], j = own[np.uint64(j - 1)], j - 1
            own[np.uint64(j)] = key
