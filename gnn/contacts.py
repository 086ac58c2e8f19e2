"""The contact graph as of any cut-off: degrees, reciprocity and samples of neighbors."""

import numpy as np

from gnn.arrays import Bools, Hashes, Ints
from gnn.hashing import scramble
from gnn.inputs import Graph
from gnn.timeline import LiveCounts, Timeline

EMPTY = -1
SCAN_BUDGET = 2**21  # contacts looked at in one step, which bounds the memory that hubs take


class Contacts:
    """Indexes a graph once, for questions about any moment of its `timeline`."""

    def __init__(self, graph: Graph) -> None:
        start = np.maximum.reduce(
            [graph.added, graph.since[graph.source], graph.since[graph.target]]
        )
        kept = np.flatnonzero((start < graph.deleted) & (graph.source != graph.target))
        # The sorts to come are stable, so this settles the order of a pair's repeated contacts.
        kept = kept[np.argsort(graph.added[kept], kind="stable")]
        source, target = graph.source[kept], graph.target[kept]
        self.added = graph.added[kept]
        self.timeline = Timeline(start[kept], graph.deleted[kept])
        self.directions = (
            Adjacency(target, source, scramble(graph.keys, 1), self.timeline),
            Adjacency(source, target, scramble(graph.keys, 2), self.timeline),
        )
        pair, self._opposite = _number_pairs(source, target, len(graph.keys))
        self._pairs = LiveCounts(pair, self.timeline)

    def reciprocated(self, contacts: Ints, moments: Ints) -> Bools:
        """Whether a contact the other way is live. All [q]."""
        return self._pairs.at(self._opposite[contacts], moments) > 0


class Adjacency:
    """Each node's contacts in one direction, as a CSR whose rows are in hash order.

    A sample is the first few live contacts of a row. That is uniform among the live ones, and no
    contact that is dead at that moment can affect it.
    """

    def __init__(self, owner: Ints, neighbor: Ints, keys: Hashes, timeline: Timeline) -> None:
        self.neighbor = neighbor
        self._timeline = timeline
        self._live = LiveCounts(owner, timeline)
        self._contacts = np.lexsort((scramble(keys[owner], keys[neighbor]), owner))
        self._row_start = np.append(0, np.bincount(owner, minlength=len(keys)).cumsum())

    def degree(self, nodes: Ints, moments: Ints) -> Ints:
        return self._live.at(nodes, moments)

    def sample(self, nodes: Ints, moments: Ints, size: int) -> Ints:
        """Up to `size` live contacts of each node: [q, size], padded with EMPTY."""
        # Many roots meet the same hub, and its row need only be read again if it has changed.
        states = self._live.state(nodes, moments)
        _, first, inverse = np.unique(states, return_index=True, return_inverse=True)
        return self._first_live(nodes[first], moments[first], size)[inverse]

    def _first_live(self, nodes: Ints, moments: Ints, size: int) -> Ints:
        """Read the rows in growing windows, each only until it has given enough."""
        chosen = np.full((len(nodes), size), EMPTY)
        wanted = np.minimum(self.degree(nodes, moments), size)
        found = np.zeros_like(wanted)
        offset, width = 0, size
        while len(pending := np.flatnonzero(found < wanted)):
            width = max(1, min(width, SCAN_BUDGET // len(pending)))
            contacts, live = self._window(nodes[pending], moments[pending], offset, width)
            slots = found[pending, None] + live.cumsum(axis=1) - 1
            rows, columns = np.nonzero(live & (slots < size))
            chosen[pending[rows], slots[rows, columns]] = contacts[rows, columns]
            found[pending] = slots[:, -1] + 1
            offset, width = offset + width, 2 * width
        return chosen

    def _window(self, nodes: Ints, moments: Ints, offset: int, width: int) -> tuple[Ints, Bools]:
        """A stretch of each node's row, and which of its contacts are live. Both [q, width]."""
        places = self._row_start[nodes, None] + offset + np.arange(width)
        contacts = self._contacts.take(places, mode="clip")
        in_row = places < self._row_start[nodes + 1, None]
        return contacts, in_row & self._timeline.is_live(contacts, moments[:, None])


def _number_pairs(source: Ints, target: Ints, nodes: int) -> tuple[Ints, Ints]:
    """Numbers for each contact's (source, target) and for its (target, source). Both [m]."""
    ends = np.minimum(source, target) * nodes + np.maximum(source, target)
    pair = 2 * np.unique(ends, return_inverse=True)[1]
    return pair + (source < target), pair + (source > target)
