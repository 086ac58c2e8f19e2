"""With the weights fixed, a root's output depends on its own past and on nothing else."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gnn import ALWAYS, NEVER, Graph
from gnn.inference import apply_networks

DAY = 86_400_000_000
CUTOFF = 50 * DAY


@pytest.fixture
def outputs(networks):
    return lambda graph, roots: np.hstack(apply_networks(graph, roots, *networks))


@pytest.fixture
def graph(world):
    return world.graph


@pytest.fixture
def roots(world):
    return replace(world.roots, cutoff=np.full(len(world.roots), CUTOFF))


def assert_same(actual, expected):
    assert_allclose(actual, expected, atol=1e-4, equal_nan=False)


def only_contacts(graph, rows):
    columns = ("source", "target", "added", "deleted")
    return replace(graph, **{name: getattr(graph, name)[rows] for name in columns})


def with_contact(graph, source, target, added, deleted=NEVER):
    new = {"source": source, "target": target, "added": added, "deleted": deleted}
    return replace(graph, **{name: np.append(getattr(graph, name), new[name]) for name in new})


def test_each_root_sees_what_an_export_made_at_its_cutoff_would_show(world, graph, outputs):
    together = outputs(graph, world.roots)
    for row in range(0, len(world.roots), 90):
        root = world.roots.take([row])
        export = only_contacts(graph, graph.added <= root.cutoff)
        export = replace(
            export, deleted=np.where(export.deleted > root.cutoff, NEVER, export.deleted)
        )
        assert_same(outputs(export, root), together[[row]])


def test_contacts_deleted_by_the_cutoff_leave_no_trace(graph, roots, outputs):
    assert_same(outputs(only_contacts(graph, graph.deleted > CUTOFF), roots), outputs(graph, roots))


@pytest.mark.parametrize(
    ("added", "deleted", "counts"),
    [
        (CUTOFF, NEVER, True),
        (CUTOFF + 1, NEVER, False),
        (ALWAYS, CUTOFF + 1, True),
        (ALWAYS, CUTOFF, False),
        (CUTOFF, CUTOFF - 1, False),
    ],
)
def test_a_contact_counts_from_its_addition_until_its_deletion(
    graph, roots, outputs, added, deleted, counts
):
    root = roots.take([5])
    changed = with_contact(graph, 6, 5, added, deleted)
    assert np.allclose(outputs(changed, root), outputs(graph, root), atol=1e-4) != counts


@pytest.mark.parametrize("added", [CUTOFF + DAY, ALWAYS])
def test_a_node_that_appears_after_the_cutoff_changes_nothing(graph, roots, outputs, added):
    grown = replace(
        with_contact(graph, len(graph.keys), 5, added),
        attributes=np.vstack([graph.attributes, np.float32([[1e9, -1e9]])]),
        since=np.append(graph.since, CUTOFF + 1),
        keys=np.append(graph.keys, np.uint64(7)),
    )
    assert_same(outputs(grown, roots), outputs(graph, roots))


def test_renumbering_nodes_changes_nothing(graph, roots, outputs):
    old = np.random.default_rng(1).permutation(len(graph.keys))
    new = np.argsort(old)
    renumbered = Graph(
        new[graph.source],
        new[graph.target],
        graph.added,
        graph.deleted,
        graph.attributes[old],
        graph.since[old],
        graph.keys[old],
    )
    assert_same(outputs(renumbered, replace(roots, node=new[roots.node])), outputs(graph, roots))


def test_reordering_contacts_changes_nothing(graph, roots, outputs):
    reordered = only_contacts(graph, np.random.default_rng(1).permutation(len(graph.source)))
    assert_same(outputs(reordered, roots), outputs(graph, roots))


def test_other_roots_in_the_batch_change_nothing(world, graph, outputs):
    rows = np.array([700, 0, 3, 3])
    assert_same(outputs(graph, world.roots.take(rows)), outputs(graph, world.roots)[rows])


@pytest.mark.parametrize("cutoff", [CUTOFF, NEVER - 1])
def test_the_calendar_date_is_not_an_input(graph, roots, outputs, cutoff):
    def shifted(times):
        return np.where(times >= NEVER - 1, times, times + 20_000 * DAY)

    roots = replace(roots, cutoff=np.full(len(roots), cutoff))
    later = replace(
        graph,
        added=shifted(graph.added),
        deleted=shifted(graph.deleted),
        since=shifted(graph.since),
    )
    assert_same(outputs(later, replace(roots, cutoff=shifted(roots.cutoff))), outputs(graph, roots))
