"""GDS's algorithms on the ties between accounts, from which rings are made."""

from typing import Any

import polars as pl

from graphdb import schema
from graphdb.connection import Graph
from graphdb.measures import LEIDEN, QUIETLY, TIE_BREAKING_WEIGHT, projected

GROUPS = {"node": pl.Int64, "group": pl.Int64}


def components(graph: Graph, pairs: pl.DataFrame) -> pl.DataFrame:
    """The connected component (`group`) of each `node` of these pairs (a, b, strength)."""
    return _partition(graph, pairs, "wcc", "componentId", {})


def communities(graph: Graph, pairs: pl.DataFrame) -> pl.DataFrame:
    """As `components`, by Leiden's communities."""
    return _partition(graph, pairs, "leiden", "communityId", LEIDEN)


def _partition(
    graph: Graph, pairs: pl.DataFrame, algorithm: str, field: str, options: dict[str, Any]
) -> pl.DataFrame:
    if pairs.is_empty():
        return pl.DataFrame(schema=GROUPS)
    with projected(
        graph,
        str(schema.position(graph).workspace),
        f"""UNWIND range(0, size($a) - 1) AS i WITH i, $a[i] AS s, $b[i] AS t
        WITH gds.graph.project($name, s, t,
            {{relationshipProperties: {{weight: $strength[i] * ({TIE_BREAKING_WEIGHT})}}}},
            {{readConcurrency: 1, undirectedRelationshipTypes: ['*']}}) AS projection
        RETURN projection.nodeCount""",
        **pairs.select("a", "b", "strength").to_dict(as_series=False),
    ) as projection:
        return projection.graph.read(
            f"CALL gds.{algorithm}.stream($name, $options) YIELD nodeId, {field} "
            f"RETURN collect(nodeId) AS node, collect({field}) AS group",
            GROUPS,
            name=projection.name,
            options=options | QUIETLY,
        )
