"""The accounts paper's directed clustering coefficient, which GDS does not offer."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

BLOCK_ROWS = 50_000


def directed_clustering(
    source: NDArray[np.int64], target: NDArray[np.int64], size: int
) -> NDArray[np.float64]:
    """n / (k(k-1)) for a node with k neighbors and n directed links among them.

    Each triangle is found once, along links that point from the less to the more connected end.
    A hub then has almost no such links, and its pairs of neighbors are never listed.
    """
    links = sparse.csr_array((np.ones(len(source), np.int64), (source, target)), (size, size))
    both_ways = (links + links.T).tocoo()  # 1 or 2 directed links for each pair
    neighbors = np.bincount(both_ways.row, minlength=size)
    rank = np.argsort(np.argsort(neighbors, kind="stable"))
    rises = rank[both_ways.row] < rank[both_ways.col]
    ends = (both_ways.row[rises], both_ways.col[rises])
    count = sparse.csr_array((both_ways.data[rises], ends), (size, size))
    up = count.sign()
    down = up.T.tocsr()

    among = np.zeros(size)
    for start in range(0, size, BLOCK_ROWS):
        rows = slice(start, start + BLOCK_ROWS)
        closing = up[rows]
        # The lowest, middle and highest corner each get the links of the side opposite.
        among[rows] += (closing @ count).multiply(closing).sum(axis=1)
        among[rows] += (down[rows] @ count).multiply(closing).sum(axis=1)
        among += (count[rows] @ up).multiply(closing).sum(axis=0)
    among /= np.maximum(neighbors * (neighbors - 1), 1)
    return among
