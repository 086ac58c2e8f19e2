"""Bringing a snapshot's measures up to ties that differ a little, at a fraction of GDS's cost."""

import numpy as np
import polars as pl
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from graphdb.measures import DAMPING, Nodes
from graphdb.triangles import clustering

TOLERANCE = 1e-6
VOTING_ROUNDS = 3


def updated(snapshot: pl.DataFrame, source: Nodes, target: Nodes) -> pl.DataFrame:
    """From `pagerank` and `community` by node, and the distinct ties that are live now.

    PageRank and clustering are what GDS would find. Communities stay as they were.
    """
    undirected, directed = clustering(source, target, len(snapshot))
    return pl.DataFrame(
        {
            "pagerank": _pagerank(snapshot["pagerank"], source, target),
            "clustering": undirected,
            "directed_clustering": directed,
            "community": _communities(snapshot["community"], source, target),
        }
    )


def _pagerank(earlier: pl.Series, source: Nodes, target: Nodes) -> np.ndarray:
    """The iteration goes on from the earlier values. Each round shrinks the error by `DAMPING`."""
    size, ranks = len(earlier), earlier.fill_null(1 - DAMPING).to_numpy()
    shares = DAMPING / np.bincount(target, minlength=size)[target]
    passed_back = sparse.csr_array((shares, (source, target)), (size, size))
    while True:
        before, ranks = ranks, 1 - DAMPING + passed_back @ ranks
        if np.allclose(before, ranks, rtol=TOLERANCE, atol=0):
            return np.asarray(ranks)


def _communities(earlier: pl.Series, source: Nodes, target: Nodes) -> pl.Series:
    """A newcomer joins the commonest among its ties. A group of newcomers alone is a new one."""
    is_tied, community = np.zeros(len(earlier), bool), earlier.fill_null(0).to_numpy().copy()
    is_tied[source] = is_tied[target] = True
    community[~is_tied] = 0
    new = (community[source] == 0) | (community[target] == 0)
    node, other = np.r_[source[new], target[new]], np.r_[target[new], source[new]]
    for _ in range(VOTING_ROUNDS):
        ties = pl.DataFrame({"node": node, "own": community[node], "theirs": community[other]})
        votes = ties.filter(pl.col("own") == 0, pl.col("theirs") > 0).group_by("node", "theirs")
        chosen = votes.len().sort("len", "theirs", descending=[True, False])
        chosen = chosen.unique("node", keep="first")
        community[chosen["node"].to_numpy()] = chosen["theirs"].to_numpy()

    if (left := is_tied & (community == 0)).any():
        among = left[node] & left[other]
        ties_left = sparse.coo_array((among[among], (node[among], other[among])), (len(left),) * 2)
        _, numbers = np.unique(connected_components(ties_left)[1][left], return_inverse=True)
        community[left] = earlier.fill_null(0).to_numpy().max() + 1 + numbers
    return pl.Series(community, dtype=earlier.dtype).replace(0, None)
