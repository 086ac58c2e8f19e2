"""When contacts are live, and how many of them, without a snapshot for each cut-off."""

import numpy as np

from gnn.arrays import Bools, Ints


class Timeline:
    """Replaces times with moments: their ranks among the times at which the graph changed.

    A moment is small enough to share one int64 with a node number, which makes a question about
    a node at a time one binary search.
    """

    def __init__(self, start: Ints, end: Ints) -> None:
        self._changes, ranks = np.unique(np.concatenate([start, end]), return_inverse=True)
        self.start, self.end = np.split(ranks + 1, 2)
        self.length = len(self._changes) + 1

    def moment(self, times: Ints) -> Ints:
        return np.searchsorted(self._changes, times, side="right")

    def is_live(self, contacts: Ints, moments: Ints) -> Bools:
        return (self.start[contacts] <= moments) & (moments < self.end[contacts])


class LiveCounts:
    """The number of live contacts in each group, such as those that share a source."""

    def __init__(self, group: Ints, timeline: Timeline) -> None:
        self._stride = timeline.length
        events = np.tile(group, 2) * self._stride + np.concatenate([timeline.start, timeline.end])
        self._events, inverse = np.unique(events, return_inverse=True)
        change = np.bincount(inverse, weights=np.repeat([1, -1], len(group)))
        # Every contact ends, if only at NEVER, so the running total is 0 again between groups.
        self._counts = np.append(0, change.cumsum()).astype(np.int64)

    def at(self, groups: Ints, moments: Ints) -> Ints:
        return self._counts[self.state(groups, moments)]

    def state(self, groups: Ints, moments: Ints) -> Ints:
        """A number that two questions share only if the same contacts answer them."""
        return np.searchsorted(self._events, groups * self._stride + moments, side="right")
