from dataclasses import dataclass

import numpy as np
import pytest

from gnn import NEVER, Graph, Roots
from gnn.training import train_networks

DAY = 86_400_000_000
NODES = 900


@dataclass(frozen=True)
class World:
    graph: Graph
    roots: Roots
    fraud: np.ndarray
    training: np.ndarray


@pytest.fixture(scope="session")
def world():
    """Fraud is having contacts *from* nodes with a high first attribute, as of the cut-off.

    An account's own attributes and features, its outgoing contacts, and its deleted and later
    contacts are all noise. Node 0 is a hub, with more contacts than a sample holds.
    """
    random = np.random.default_rng(0)
    source, target = random.integers(NODES, size=(2, 20 * NODES))
    source[:400], target[400:800] = 0, 0
    source[800:2000], target[800:2000] = target[2000:3200], source[2000:3200]
    added = random.integers(10 * DAY, 100 * DAY, len(source))
    lifetime = random.integers(1, 40 * DAY, len(source))
    deleted = np.where(random.random(len(source)) < 0.3, added + lifetime, NEVER)
    attributes = random.normal(size=(NODES, 2)).astype(np.float32)
    attributes[::7, 1] = np.nan
    since = random.integers(10 * DAY, size=NODES)
    keys = random.integers(2**64, size=NODES, dtype=np.uint64)

    cutoff = random.integers(40 * DAY, 70 * DAY, NODES)
    features = random.lognormal(sigma=5, size=(NODES, 3)).astype(np.float32)
    features[::5, 0] = np.nan
    live = (added <= cutoff[target]) & (cutoff[target] < deleted)
    exposure = np.bincount(target[live], attributes[source[live], 0], NODES)
    return World(
        Graph(source, target, added, deleted, attributes, since, keys),
        Roots(np.arange(NODES), cutoff, features),
        fraud=exposure > np.quantile(exposure, 0.75),
        training=np.arange(NODES) < 600,
    )


@pytest.fixture(scope="session")
def networks(world):
    """Trained in this process, which spares most tests the start of a child."""
    return train_networks(world.graph, world.roots, world.fraud, [world.training], seed=1)
