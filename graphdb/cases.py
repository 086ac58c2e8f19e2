"""The queue: accounts above a threshold, and the cases that a rule or the audit opened."""

from dataclasses import asdict, dataclass
from typing import Any

import polars as pl

from graphdb.connection import Graph, to_micros

MODEL, AUDIT = "model", "audit"
STATUSES = {
    "open": "u.label IS NULL",
    "unsure": "u.label = 'unsure'",
    "decided": "u.verdict IN ['fraud', 'normal']",
    "any": "true",
}
ACCOUNT = f"""u {{user_id: toString(u.id), .risk, .score_kind, .flagged, .label, .verdict,
    .fraud_type, .likely_type, .stub, ring: u.community, reason: u.reasons[0],
    revision: coalesce(u.revision, 0), created_at: {to_micros("u.created_at")},
    cases: COLLECT {{ MATCH (u)-[:HAS_CASE]->(c:ReviewCase)
                     RETURN c {{.source, .reason}} ORDER BY c.source }}}}"""
"""What every list of accounts says about the node `u`."""

_ABOVE = """MATCH (u:User) WHERE u.risk > $threshold AND u.score_kind IN $kinds AND {wanted}
    RETURN u, u.risk AS priority"""
_OPENED = """MATCH (c:ReviewCase)<-[:HAS_CASE]-(u:User)
    WHERE c.source = coalesce($source, c.source) AND {wanted}
    AND (c.priority IS NULL OR c.priority > $threshold OR $source IS NOT NULL)
    RETURN u, coalesce(c.priority, u.risk, 0) AS priority"""
_JUDGED = """MATCH (u:User) WHERE u.verdict IS NOT NULL AND {wanted}
    RETURN u, coalesce(u.risk, 0) AS priority"""
_FOUND = "MATCH (u:User) WHERE u.id STARTS WITH $search RETURN u, coalesce(u.risk, 0) AS priority"
# The index on risk has them in this order, so a page does not read the rest.
_ENOUGH = " ORDER BY u.risk DESC, u.id LIMIT $offset + $limit"


@dataclass(frozen=True)
class Selection:
    threshold: float
    kinds: list[str]
    """The score kinds that the threshold is meant for."""
    status: str = "open"
    source: str | None = None
    likely_type: str | None = None
    created_after: int | None = None
    search: str = ""
    """The start of an id. A search looks at every account, whatever else is chosen."""

    def match(self, paged: bool) -> str:
        """Cypher that yields each `u` with its `priority`, perhaps more than once."""
        if self.search:
            return f"CALL () {{ {_FOUND} }}"
        above = _ABOVE + _ENOUGH if paged else _ABOVE
        sources = {None: [above, _OPENED], MODEL: [above]}.get(self.source, [_OPENED])
        if self.source is None and self.status != "open":
            sources.append(_JUDGED)
        wanted = [STATUSES[self.status]]
        if self.likely_type:
            wanted.append("u.likely_type = $likely_type")
        if self.created_after is not None:
            wanted.append(f"{to_micros('u.created_at')} >= $created_after")
        return f"CALL () {{ {' UNION ALL '.join(sources).format(wanted=' AND '.join(wanted))} }}"


def page(graph: Graph, selection: Selection, offset: int, limit: int) -> list[dict[str, Any]]:
    exact_first = "u.id <> $search, " if selection.search else ""
    return graph.run(
        f"""{selection.match(paged=True)}
        WITH u, max(priority) AS priority
        ORDER BY {exact_first}priority DESC, u.id SKIP $offset LIMIT $limit
        RETURN {ACCOUNT} AS row""",
        **asdict(selection),
        offset=offset,
        limit=limit,
    )


def count(graph: Graph, selection: Selection) -> int:
    [row] = graph.run(
        f"{selection.match(paged=False)} RETURN count(DISTINCT u) AS n", **asdict(selection)
    )
    return int(row["n"])


def sources(graph: Graph) -> list[str]:
    rows = graph.run("MATCH (c:ReviewCase) RETURN DISTINCT c.source AS name ORDER BY name")
    return [row["name"] for row in rows]


def add(graph: Graph, source: str, cases: pl.DataFrame) -> None:
    """Open a case for each `user_id` with no label, with its `reason` and any `priority`."""
    priority = "$priority[i]" if "priority" in cases else "null"
    graph.write(
        f"""MATCH (u:User {{id: $user_id[i]}}) WHERE u.label IS NULL
        MERGE (u)-[:HAS_CASE]->(c:ReviewCase {{source: $source}})
        ON CREATE SET c.opened_at = datetime({{timezone: 'Z'}})
        SET c.reason = $reason[i], c.priority = {priority}""",
        cases,
        source=source,
    )


def withdraw(graph: Graph, keep: list[str]) -> None:
    """Remove the undecided cases of every source but these."""
    graph.run(
        """MATCH (c:ReviewCase)<-[:HAS_CASE]-(u:User)
        WHERE NOT c.source IN $keep AND u.verdict IS NULL DETACH DELETE c""",
        keep=keep,
    )
