"""Clustering coefficients. GDS does not offer the accounts paper's directed one."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

BLOCK_ROWS = 50_000
PAIR = 2**32
"""A linked pair counts as this plus its 1 or 2 directed links, so that one sum gives both."""


def clustering(
    source: NDArray[np.int64], target: NDArray[np.int64], size: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The share of each node's pairs of neighbors that are linked, and the directed coefficient.

    That is n / (k(k-1)) for a node with k neighbors and n directed links among them.

    Each triangle is found once, along links that point from the less to the more connected end.
    A hub then has almost no such links, and its pairs of neighbors are never listed.
    """
    ones = np.ones(len(source), np.int32)
    links = sparse.csr_array(
        (ones, (source.astype(np.int32), target.astype(np.int32))), (size,) * 2
    )
    both_ways = links + links.T
    # Numbered by their degree, the nodes that most triangles touch lie together in memory.
    neighbors = np.diff(both_ways.indptr).astype(np.int64)
    order = np.argsort(neighbors, kind="stable")
    count = sparse.triu(both_ways[order][:, order], format="csr").astype(np.int64)
    up = count.sign()
    down = up.T.tocsr()
    count.data += PAIR

    among = np.zeros(size, np.int64)
    for start in range(0, size, BLOCK_ROWS):
        rows = slice(start, start + BLOCK_ROWS)
        closing = up[rows]
        # The lowest, middle and highest corner each get the links of the side opposite.
        among[rows] += (closing @ count).multiply(closing).sum(axis=1)
        among[rows] += (down[rows] @ count).multiply(closing).sum(axis=1)
        among += (count[rows] @ up).multiply(closing).sum(axis=0)
    pairs, directed = np.divmod(among[np.argsort(order)], PAIR)
    possible = np.maximum(neighbors * (neighbors - 1), 1)
    return 2 * pairs / possible, directed / possible
