import numpy as np

from gnn import ALWAYS, NEVER, Graph
from gnn.contacts import EMPTY, Contacts


def test_degrees_samples_and_reciprocity_agree_with_a_plain_scan(world):
    graph, contacts = world.graph, Contacts(world.graph)
    outgoing = contacts.directions[1]
    nodes, cutoffs = world.roots.node[:60], world.roots.cutoff[:60]
    moments = contacts.timeline.moment(cutoffs)
    degrees, samples = outgoing.degree(nodes, moments), outgoing.sample(nodes, moments, 8)
    for node, cutoff, moment in zip(nodes, cutoffs, moments, strict=True):
        live = (graph.added <= cutoff) & (cutoff < graph.deleted) & (graph.source != graph.target)
        targets = graph.target[live & (graph.source == node)]
        sources = graph.source[live & (graph.target == node)]
        sample = samples[node][samples[node] != EMPTY]
        reached = outgoing.neighbor[sample]
        assert degrees[node] == len(targets)
        assert len(set(sample)) == min(8, len(targets))
        assert set(reached) <= set(targets)
        assert np.array_equal(contacts.reciprocated(sample, moment), np.isin(reached, sources))


def test_the_few_early_contacts_of_a_later_hub_are_all_found():
    spokes = np.arange(1, 100_001)
    hub = Graph(
        source=np.zeros_like(spokes),
        target=spokes,
        added=spokes,
        deleted=np.full_like(spokes, NEVER),
        attributes=np.zeros((100_001, 0), dtype=np.float32),
        since=np.full(100_001, ALWAYS),
        keys=np.arange(100_001, dtype=np.uint64),
    )
    contacts = Contacts(hub)
    outgoing = contacts.directions[1]
    early, late = outgoing.sample(
        np.array([0, 0]), contacts.timeline.moment(np.array([3, 100_000])), 200
    )
    assert sorted(outgoing.neighbor[early[early != EMPTY]]) == [1, 2, 3]
    assert 40_000 < outgoing.neighbor[late].mean() < 60_000
