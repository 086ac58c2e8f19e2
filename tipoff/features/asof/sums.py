"""Sums over what was there at a given time, for many keys and times at once."""

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tipoff.clock import NEVER
from tipoff.features.asof.segments import Ints

STRIDE = 2**6
"""A power of two, since a search halves it down to one."""
FEWEST_TOGETHER = 1_000


class AsOfSums:
    """Entries that each belong to a key from `since` until `until`.

    A question costs one binary search, however many entries its key has: that is what makes two
    hops through a hub affordable at each account's exact cut-off. Sums are of whole numbers, so
    entries of other keys and later times cannot even change their rounding.
    """

    def __init__(self, key: Ints, since: Ints, until: Ints | None = None) -> None:
        until = np.full(len(key), NEVER) if until is None else until
        there = np.flatnonzero(since < until).astype(np.int32)
        gone = there[until[there] < NEVER]
        entry = np.concatenate([there, gone])
        times, rank = np.unique(np.r_[since[there], until[gone]], return_inverse=True)
        self._times, self._width = _Sorted(times), len(times) + 1

        # Slot 0 is "nothing yet"; each other slot is one change to one key, in order of time.
        stamps = key[entry].astype(np.int64) * self._width + rank
        order = np.argsort(stamps)
        self._stamps = _Sorted(np.r_[-1, stamps[order]])
        self._entry = entry[order]
        self._sign = np.where(order < len(there), 1, -1).astype(np.int8)
        self._firsts = np.flatnonzero(np.diff(self._stamps.values // self._width))
        self.counts = self.totals(np.ones((len(key), 1), np.int8), np.int32)[:, 0]

    def slots(self, key: Ints, time: Ints) -> Ints:
        """For each question, its row in `counts` and in `totals`."""
        first = key.astype(np.int64) * self._width
        # An account's contacts come together, and are all asked about at its one cut-off.
        new = np.flatnonzero(np.r_[len(time) > 0, time[1:] != time[:-1]])
        stamp = first + np.repeat(self._times.at_most(time[new]), np.diff(new, append=len(time)))
        slot = np.maximum(self._stamps.at_most(stamp - 1) - 1, 0)
        return slot * (self._stamps.values.take(slot) >= first)

    def count(self, key: Ints, time: Ints) -> Ints:
        return self.counts[self.slots(key, time)]

    def totals(self, values: NDArray[np.integer], dtype: DTypeLike = np.int64) -> Ints:
        """From values (entries, columns) to their sums (slots, columns)."""
        totals = np.zeros((len(self._stamps.values), values.shape[1]), dtype)
        lengths = np.diff(self._firsts, append=len(self._entry))
        for number, column in enumerate(values.T):
            changes = column[self._entry] * self._sign
            running = changes.cumsum(dtype=np.int64)
            running -= np.repeat((running - changes)[self._firsts], lengths)
            totals[1:, number] = running
        return totals


class _Sorted:
    """Values in order, for many binary searches at once."""

    def __init__(self, values: Ints) -> None:
        self.values, self._every_few = values, values[::STRIDE].copy()

    def at_most(self, limits: Ints) -> Ints:
        """How many are at or below each limit.

        NumPy waits for memory at each late step of each search. Here all searches take those steps
        together, so that their waits overlap. Asked in order, the early steps stay in the cache.
        """
        if min(len(limits), len(self.values)) < FEWEST_TOGETHER:
            return np.searchsorted(self.values, limits, side="right")
        order = np.argsort(limits)
        limits, step = limits[order], STRIDE
        last = (np.searchsorted(self._every_few, limits, side="right") - 1).clip(0) * STRIDE
        while step := step // 2:
            last += (self.values.take(last + step, mode="clip") <= limits) * step
        found = np.empty(len(limits), np.int64)
        found[order] = np.minimum(last + 1, len(self.values)) * (limits >= self.values[0])
        return found
