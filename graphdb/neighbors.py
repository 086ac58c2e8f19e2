"""The graph around some accounts, today or `until` an earlier time, given in microseconds."""

from collections.abc import Sequence
from typing import Any

from graphdb.connection import Graph, to_micros

LONGEST_PATH = 3


def riskiest(
    graph: Graph, user_ids: Sequence[str], most: int, until: int | None
) -> list[dict[str, Any]]:
    """For each user: counts of its neighbors, its riskiest `fraud`, and its riskiest `others`."""
    return graph.run(
        f"""UNWIND $ids AS id MATCH (u:User {{id: id}})
        CALL (u) {{
            MATCH (u)-[c:CONTACT|FORMER_CONTACT]-(n) WHERE n <> u AND {_added(until)}
            WITH DISTINCT n
            WITH n, n.label AS label
            ORDER BY CASE label WHEN 'normal' THEN -1 ELSE coalesce(n.risk, 0) END DESC, n.id
            RETURN collect(CASE WHEN label = 'fraud' THEN n END) AS fraud,
                collect(CASE WHEN coalesce(label, '') <> 'fraud' THEN n END) AS others
        }}
        RETURN id AS user_id, size(fraud) + size(others) AS total, size(fraud) AS known_fraud,
            [n IN fraud[..$most] | toString(n.id)] AS fraud,
            [n IN others[..$most] | toString(n.id)] AS others""",
        ids=list(user_ids),
        most=most,
        until=until,
    )


def between(graph: Graph, user_ids: Sequence[str], until: int | None) -> list[dict[str, Any]]:
    """Each direction of each pair once, and whether it was `live` at that time."""
    later = "false" if until is None else f"{to_micros('c.deleted_at')} > $until"
    return graph.run(
        f"""MATCH (u:User) WHERE u.id IN $ids WITH collect(u) AS users
        UNWIND users AS s
        MATCH (s)-[c:CONTACT|FORMER_CONTACT]->(t) WHERE t IN users AND t <> s
        WITH s, c, t WHERE {_added(until)}
        RETURN s.id AS source, t.id AS target,
            max(c:CONTACT OR coalesce({later}, false)) AS live,
            min({to_micros("c.added_at")}) AS added_at""",
        ids=list(user_ids),
        until=until,
    )


def paths_to_fraud(graph: Graph, user_id: str, limit: int, until: int | None) -> list[list[str]]:
    """One shortest path to each of the nearest accounts labeled fraud, directions ignored."""
    if not graph.run(
        "MATCH (f:User {label: 'fraud'}) WHERE f.id <> $id RETURN 1 LIMIT 1", id=user_id
    ):
        return []
    # Without a label on `f`, the planner must search outward from `u`, nearest first.
    rows = graph.run(
        f"""MATCH (u:User {{id: $id}})
        MATCH path = ANY SHORTEST
            (u)-[c:CONTACT|FORMER_CONTACT WHERE {_added(until)}]-{{1,{LONGEST_PATH}}}
            (f WHERE f.label = 'fraud' AND f.id <> $id)
        RETURN [n IN nodes(path) | toString(n.id)] AS path LIMIT $limit""",
        id=user_id,
        limit=limit,
        until=until,
    )
    return sorted((row["path"] for row in rows), key=lambda path: (len(path), path))


def _added(until: int | None) -> str:
    if until is None:
        return "true"
    return f"(c.added_at IS NULL OR {to_micros('c.added_at')} <= $until)"
