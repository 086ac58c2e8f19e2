"""Clustering coefficients. GDS does not offer the accounts paper's directed one."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

BATCH_PAIRS = 2_000_000

Integers = NDArray[np.integer]


def clustering(
    source: NDArray[np.int64], target: NDArray[np.int64], size: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The share of each node's pairs of neighbors that are linked, and the directed coefficient.

    That is n / (k(k-1)) for a node with k neighbors and n directed links among them.

    Each triangle is found once, along links that point from the less to the more connected end.
    A hub then has almost no such links, and its pairs of neighbors are never listed.
    """
    links = _link_counts(source, target, size)
    neighbors = np.diff((links + links.T).indptr).astype(np.int64)
    rank = np.argsort(np.argsort(neighbors, kind="stable"))
    ends = rank[source], rank[target]
    upward = _link_counts(np.minimum(*ends), np.maximum(*ends), size)

    pairs, directed = np.zeros(size, np.int64), np.zeros(size, np.int64)
    for corner, opposite in _corners(upward):
        np.add.at(pairs, corner, 1)
        np.add.at(directed, corner, opposite.astype(np.int64))
    possible = np.maximum(neighbors * (neighbors - 1), 1)
    return 2 * pairs[rank] / possible, directed[rank] / possible


def _link_counts(source: Integers, target: Integers, size: int) -> sparse.csr_array:
    ends = source.astype(np.int32), target.astype(np.int32)
    return sparse.csr_array((np.ones(len(source), np.int8), ends), (size, size))


def _corners(upward: sparse.csr_array) -> Iterator[tuple[Integers, Integers]]:
    """Every triangle's corners, each with the 1 or 2 directed links on the side opposite."""
    degree = np.diff(upward.indptr)
    for k in np.unique(degree[degree > 1]):
        nodes, (first, second) = np.flatnonzero(degree == k), np.triu_indices(k, 1)
        step = max(BATCH_PAIRS // len(first), 1)
        for start in range(0, len(nodes), step):
            lowest = nodes[start : start + step]
            row = upward.indptr[lowest, None]
            to_middle, to_highest = (row + first).ravel(), (row + second).ravel()
            middle, highest = upward.indices[to_middle], upward.indices[to_highest]
            closing = upward[middle, highest]
            found = np.flatnonzero(closing)
            yield lowest[found // len(first)], closing[found]
            yield middle[found], upward.data[to_highest[found]]
            yield highest[found], upward.data[to_middle[found]]
