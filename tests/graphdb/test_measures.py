from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from graphdb import measures, triangles
from graphdb.triangles import clustering

A, B, C, D, E = range(5)
SOURCE, TARGET = np.array([(A, B), (A, C), (A, D), (B, A), (B, C), (C, B), (E, A)]).T


def projections(server):
    return [row["graphName"] for row in server.run("CALL gds.graph.list() YIELD graphName")]


def test_the_known_answers(server):
    found = measures.measure(server, SOURCE, TARGET, 5, owner="test")
    pagerank = [0.72789, 0.63842, 0.42133, 0.15, 0.45935]
    assert found["pagerank"].to_list() == pytest.approx(pagerank, abs=1e-5)
    assert found[A, "clustering"] == pytest.approx(1 / 6)
    assert found[A, "directed_clustering"] == pytest.approx(2 / 12)


def test_two_cliques_joined_by_one_contact_are_two_communities(server):
    pairs = [*permutations(range(5), 2), *permutations(range(5, 10), 2), (0, 5)]
    community = measures.measure(server, *np.array(pairs).T, 10, owner="test")["community"]
    assert community[:5].n_unique() == community[5:].n_unique() == 1
    assert community[0] != community[5]


def test_a_projection_is_dropped_even_after_a_failure(server):
    with (
        pytest.raises(ZeroDivisionError),
        measures.project_contacts(server, SOURCE, TARGET, 5, "t"),
    ):
        assert len(projections(server)) == 1
        raise ZeroDivisionError
    assert projections(server) == []


def test_a_projection_survives_a_retry_of_its_transaction(server, monkeypatch):
    """The driver tries again when a connection is lost, as after a laptop's sleep."""
    transact = server.transact
    monkeypatch.setattr(server, "transact", lambda work: [transact(work), transact(work)])
    assert len(measures.measure(server, SOURCE, TARGET, 5, owner="test")) == 5
    assert projections(server) == []


def test_only_the_owners_abandoned_projections_are_cleared(server):
    with (
        measures.project_contacts(server, SOURCE, TARGET, 5, "killed"),
        measures.project_contacts(server, SOURCE, TARGET, 5, "other") as other,
    ):
        measures.drop_projections(server, "killed")
        assert projections(server) == [other.name]


@given(st.sets(st.permutations(range(7)).map(lambda order: tuple(order[:2])), min_size=1))
def test_clustering_follows_its_definitions(pairs):
    undirected, directed, either_way = [], [], pairs | {pair[::-1] for pair in pairs}
    for node in range(7):
        near = {end for pair in pairs if node in pair for end in pair} - {node}
        for expected, links in ((undirected, either_way), (directed, pairs)):
            among = sum(pair in links for pair in permutations(near, 2))
            expected.append(among / (len(near) * (len(near) - 1)) if len(near) > 1 else 0)
    np.testing.assert_allclose(clustering(*np.array(sorted(pairs)).T, 7), [undirected, directed])


def test_no_triangle_is_lost_between_batches(monkeypatch):
    """In a ring where each adds the next two, three of a node's six pairs of neighbors link."""
    monkeypatch.setattr(triangles, "BATCH_PAIRS", 7)
    source = np.repeat(np.arange(100), 2)
    undirected, directed = clustering(source, (source + np.tile([1, 2], 100)) % 100, 100)
    assert set(undirected) == {3 / 6}
    assert set(directed) == {3 / 12}


def test_directed_clustering_copes_with_a_hub_of_100_000_contacts():
    k = 100_000
    spokes = np.arange(1, k + 1)
    source, target = np.r_[np.zeros(k, int), spokes[:-1]], np.r_[spokes, spokes[1:]]
    _, found = clustering(source, target, k + 1)
    assert found[0] == pytest.approx((k - 1) / (k * (k - 1)))
    assert found[k // 2] == pytest.approx(2 / 6)
