"""Whole-graph measures of one snapshot, from GDS.

A snapshot is projected from its list of contacts, not from the store. What GDS sees is then
exactly what the caller fingerprinted, in an order that does not depend on how it was loaded.
"""

import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from graphdb.connection import Graph
from graphdb.errors import GraphError
from graphdb.triangles import clustering

DAMPING = 0.85
# GDS stops after 20 rounds by default, well short of convergence.
PAGERANK = {"dampingFactor": DAMPING, "maxIterations": 500, "tolerance": 1e-7}
# Even with a seed and one thread, GDS breaks Leiden's ties differently from run to run. Weights
# that differ a little from pair to pair, and are the same both ways, leave it no ties.
LEIDEN = {"randomSeed": 0, "relationshipWeightProperty": "weight"}
TIE_BREAKING_WEIGHT = "1 + 0.0001 * sin(12.9898 * (s + t) + 78.233 * abs(s - t))"
QUIETLY = {"concurrency": 1, "logProgress": False}
"""One thread makes a result repeatable. GDS would log every percent of every round."""
DROP = "CALL gds.graph.drop($name, false) YIELD graphName RETURN 1"

Nodes = NDArray[np.int64]


def measure(graph: Graph, source: Nodes, target: Nodes, size: int, owner: str) -> pl.DataFrame:
    """One row for each of `size` nodes, given distinct contacts that touch them all."""
    found = run_algorithms(graph, source, target, size, owner)
    return found.with_columns(directed_clustering=clustering(source, target, size)[1])


def run_algorithms(
    graph: Graph, source: Nodes, target: Nodes, size: int, owner: str
) -> pl.DataFrame:
    with project_contacts(graph, source, target, size, owner) as projection:
        return pl.DataFrame(
            {
                "pagerank": projection.stream("pageRank", "score", "REVERSED", PAGERANK),
                "clustering": projection.stream(
                    "localClusteringCoefficient", "localClusteringCoefficient", "LINKED", {}
                ),
                "community": projection.stream("leiden", "communityId", "LINKED", LEIDEN),
            }
        )


def communities(graph: Graph, source: Nodes, target: Nodes, size: int, owner: str) -> pl.Series:
    """Those of `measure`, without the rest."""
    with project_contacts(graph, source, target, size, owner) as projection:
        return projection.stream("leiden", "communityId", "LINKED", LEIDEN)


@dataclass(frozen=True)
class Projection:
    graph: Graph
    name: str

    def stream(self, algorithm: str, field: str, links: str, options: dict[str, Any]) -> pl.Series:
        """An algorithm's result, in the order of the nodes."""
        [columns] = self.graph.run(
            f"CALL gds.{algorithm}.stream($name, $options) YIELD nodeId, {field} "
            f"RETURN collect(nodeId) AS node, collect({field}) AS value",
            name=self.name,
            options={**options, **QUIETLY, "relationshipTypes": [links]},
        )
        return pl.DataFrame(columns).sort("node")["value"]


def project_contacts(
    graph: Graph, source: Nodes, target: Nodes, size: int, owner: str
) -> AbstractContextManager[Projection]:
    """Contacts as `REVERSED`, and as `LINKED` with directions ignored."""
    return projected(
        graph,
        owner,
        f"""UNWIND $pairs AS pair WITH pair / $size AS s, pair % $size AS t
        WITH gds.graph.project($name, t, s, {{relationshipType: 'REVERSED',
            relationshipProperties: {{weight: {TIE_BREAKING_WEIGHT}}}}},
            {{readConcurrency: 1}}) AS projection
        CALL gds.graph.relationships.toUndirected(projection.graphName, {{
            relationshipType: 'REVERSED', mutateRelationshipType: 'LINKED',
            aggregation: 'SINGLE', concurrency: 1, logProgress: false}})
        YIELD relationshipsWritten RETURN relationshipsWritten""",
        pairs=(source * size + target).tolist(),
        size=size,
    )


@contextmanager
def projected(graph: Graph, owner: str, cypher: str, **parameters: Any) -> Iterator[Projection]:
    """The projection that `cypher` makes under `$name`, until the end of the block."""
    graph, name = graph.gds, f"tipoff-{owner}-{uuid.uuid4().hex}"

    def project(transaction: Graph) -> None:
        # No rollback undoes a projection, so an attempt that lost its connection has left one.
        transaction.run(DROP, name=name)
        transaction.run(cypher, name=name, **parameters)

    try:
        graph.transact(project)
        parameters.clear()  # millions of Python objects
        yield Projection(graph, name)
    finally:
        with suppress(GraphError):  # a dead server has dropped it already
            graph.run(DROP, name=name)


def drop_projections(graph: Graph, owner: str) -> None:
    """Projections outlive their client, so a killed run leaves its own behind."""
    graph.gds.run(
        """CALL gds.graph.list() YIELD graphName AS name WHERE name STARTS WITH $prefix
        CALL gds.graph.drop(name, false) YIELD graphName RETURN count(*)""",
        prefix=f"tipoff-{owner}-",
    )


def require_gds(graph: Graph) -> None:
    if graph.gds.run("SHOW PROCEDURES YIELD name WHERE name = 'gds.pageRank.stream'"):
        return
    if graph.address.embedded:
        raise GraphError(
            "The embedded Neo4j started without its Graph Data Science (GDS) plugin.\n"
            "Run `tipoff db stop` and try again. The workspace's neo4j/logs folder has its log."
        )
    raise GraphError(
        f"Neo4j at {graph.gds.address.place} does not have the Graph Data Science (GDS) plugin.\n"
        "Install GDS 2.13 or later there and allow its procedures (gds.*). On a cluster, name the "
        "secondary that has it in NEO4J_GDS_URI. Or unset NEO4J_URI to use the embedded server."
    )
