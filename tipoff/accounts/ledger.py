"""Sums over what was there at a given time, for many keys and times at once."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from tipoff.clock import NEVER

Ints = NDArray[np.int64]


class Ledger:
    """Entries that each belong to a key from `since` until `until`.

    A question costs one binary search, however many entries its key has: that is what makes two
    hops through a hub affordable at each account's exact cut-off. Sums are of whole numbers, so
    entries of other keys and later times cannot even change their rounding.
    """

    def __init__(self, key: Ints, since: Ints, until: Ints | None = None) -> None:
        until = np.full(len(key), NEVER) if until is None else until
        there = np.flatnonzero(since < until)
        gone = there[until[there] < NEVER]
        entry = np.concatenate([there, gone])
        sign = np.repeat([1, -1], [len(there), len(gone)])
        self._times, rank = np.unique(np.r_[since[there], until[gone]], return_inverse=True)
        self._width = len(self._times) + 1

        # Slot 0 is "nothing yet"; each other slot is one key at one time of change.
        stamps, slot = np.unique(key[entry] * self._width + rank, return_inverse=True)
        self._stamps = np.r_[-1, stamps]
        self._changes = sparse.csr_array((sign, (slot + 1, entry)), (len(stamps) + 1, len(key)))
        keys = self._stamps // self._width
        self._before_key = np.maximum(np.searchsorted(keys, keys) - 1, 0)
        self.counts = self.totals(np.ones((len(key), 1), np.int64))[:, 0]

    def slots(self, key: Ints, time: Ints) -> Ints:
        """For each question, its row in `counts` and in `totals`."""
        stamp = key * self._width + np.searchsorted(self._times, time, side="right")
        slot = np.maximum(np.searchsorted(self._stamps, stamp) - 1, 0)
        return np.where(self._stamps[slot] // self._width == key, slot, 0)

    def count(self, key: Ints, time: Ints) -> Ints:
        return self.counts[self.slots(key, time)]

    def totals(self, values: NDArray[np.integer]) -> Ints:
        """From values (entries, columns) to their sums (slots, columns)."""
        running: Ints = np.cumsum(self._changes @ values, axis=0)
        running -= running[self._before_key]
        return running
