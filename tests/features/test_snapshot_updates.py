import numpy as np
import polars as pl
import pytest

from graphdb import measures
from tipoff.features.asof.snapshot_updates import updated


def snapshot(*communities):
    return pl.DataFrame(
        {"pagerank": [None] * len(communities), "community": communities},
        {"pagerank": pl.Float64, "community": pl.Int32},
    )


def test_pagerank_and_clustering_are_those_of_gds(server):
    random, size = np.random.default_rng(0), 60
    ring = [(n, (n + 1) % size) for n in range(size - 1)]
    pairs = np.unique(np.r_[ring, random.integers(size - 1, size=(300, 2))], axis=0)
    source, target = pairs[pairs[:, 0] != pairs[:, 1]].T
    earlier = snapshot(*[1] * size).with_columns(pagerank=random.uniform(0.15, 5, size))
    found, expected = (
        updated(earlier, source, target),
        measures.measure(server, source, target, size, "t"),
    )
    for name in ("pagerank", "clustering", "directed_clustering"):
        assert found[name].to_list() == pytest.approx(expected[name].to_list(), rel=1e-4)


def test_newcomers_join_the_commonest_community_of_their_ties_or_make_their_own():
    earlier = snapshot(1, 2, 2, 3, None, None, None, None, None)
    ties = [(0, 1), (1, 2), (4, 0), (4, 1), (2, 4), (5, 4), (6, 7)]
    found = updated(earlier, *np.array(ties).T)
    assert found["community"].to_list() == [1, 2, 2, None, 2, 2, 4, 4, None]
    assert found.row(8) == (pytest.approx(0.15), 0, 0, None)
