"""Who is working on a case: its claim, its assignee, and any snooze.

These are kept on a `ReviewState` node of the account, one for each case that someone has touched.
Times come from the database's clock, so that all processes agree on when a claim lapses.
"""

from datetime import datetime
from typing import Any, NamedTuple

from graphdb.connection import Graph, to_micros
from graphdb.verdicts import LOCK

NOW = "datetime({timezone: 'Z'})"
CLAIMANT = "CASE WHEN s.claimed_until > datetime() THEN s.claimed_by END"
"""Who holds a live claim on the state `s`, or null."""
SNOOZED = "coalesce(s.snoozed_until > datetime(), false)"
STATE = f"""s {{.assignee, claimed_by: {CLAIMANT},
    snoozed_until: CASE WHEN {SNOOZED} THEN {to_micros("s.snoozed_until")} END}}"""

_USER = f"MATCH (u:User {{id: $user_id}}) {LOCK} WITH u"
_OWN_STATE = "(u)-[:HAS_REVIEW_STATE]->(s:ReviewState {subject: $subject, subject_id: $subject_id})"


class CaseKey(NamedTuple):
    user_id: str
    subject: str
    subject_id: str
    """Empty for a case on the account itself."""


def snoozed(graph: Graph) -> list[CaseKey]:
    return _keys(graph, SNOOZED)


def held_by(graph: Graph, name: str) -> list[CaseKey]:
    return _keys(graph, f"{_is_named('s.assignee')} OR {_is_named(CLAIMANT)}", name=name)


def handed_over(graph: Graph) -> list[CaseKey]:
    """The accounts that were no case when they were assigned. The assignment makes them one."""
    return _keys(graph, "s.assignee IS NOT NULL AND NOT coalesce(s.was_case, false)")


def in_progress(graph: Graph) -> list[str]:
    """The flagged accounts that someone has claimed, assigned or snoozed."""
    [row] = graph.run(
        f"""MATCH (s:ReviewState {{subject: 'account'}})<-[:HAS_REVIEW_STATE]-(u:User)
        WHERE u.flagged AND u.label IS NULL
        AND ({CLAIMANT} IS NOT NULL OR s.assignee IS NOT NULL OR s.snoozed_until IS NOT NULL)
        RETURN collect(toString(u.id)) AS ids"""
    )
    return list(row["ids"])


def taken_from(graph: Graph, name: str) -> list[CaseKey]:
    """A claim covers the whole account, since verdicts on two of its cases would conflict."""
    claimed = _keys(graph, f"NOT {_is_named(CLAIMANT)}", name=name)
    assigned = _keys(graph, f"NOT {_is_named('s.assignee')}", name=name)
    return [*assigned, *(CaseKey(key.user_id, "", "") for key in claimed)]


def read(graph: Graph, case: CaseKey) -> dict[str, Any]:
    [row] = graph.run(
        f"""MATCH (u:User {{id: $user_id}}) OPTIONAL MATCH {_OWN_STATE}
        WITH u, {STATE} AS own
        RETURN own.assignee AS assignee, own.snoozed_until AS snoozed_until, head(COLLECT {{
            MATCH (u)-[:HAS_REVIEW_STATE]->(s) WHERE {CLAIMANT} IS NOT NULL RETURN s.claimed_by
        }}) AS claimed_by""",
        **case._asdict(),
    )
    return row


def claim(graph: Graph, case: CaseKey, name: str, seconds: float, revision: int | None) -> bool:
    """Fails if another person holds the account, or if it has left the `revision` given."""
    return bool(
        graph.run(
            f"""{_USER} WHERE coalesce(u.revision, 0) = coalesce($revision, u.revision, 0)
            AND NOT EXISTS {{ (u)-[:HAS_REVIEW_STATE]->(s) WHERE NOT {_is_named(CLAIMANT)} }}
            MERGE {_OWN_STATE}
            SET s.claimed_by = $name, s.claimed_until = {NOW} + duration({{seconds: $seconds}})
            RETURN 1""",
            **case._asdict(),
            name=name,
            seconds=seconds,
            revision=revision,
        )
    )


def renew(graph: Graph, name: str, seconds: float) -> None:
    graph.run(
        f"""MATCH (s:ReviewState) WHERE {_is_named(CLAIMANT)}
        SET s.claimed_until = {NOW} + duration({{seconds: $seconds}})""",
        name=name,
        seconds=seconds,
    )


def release(graph: Graph, name: str, keep: CaseKey | None = None) -> None:
    """End this person's claims."""
    graph.run(
        f"""MATCH (s:ReviewState) WHERE {_is_named("s.claimed_by")}
        MATCH (s)<-[:HAS_REVIEW_STATE]-(u:User) WHERE [u.id, s.subject, s.subject_id] <> $keep
        {LOCK}
        WITH s WHERE {_is_named("s.claimed_by")} REMOVE s.claimed_by, s.claimed_until
        WITH s WHERE s.assignee IS NULL AND NOT {SNOOZED} DETACH DELETE s""",
        name=name,
        keep=list(keep or ()),
    )


def assign(graph: Graph, case: CaseKey, assignee: str | None, author: str) -> None:
    """A claim by anyone but the new assignee ends."""
    change = """SET s.assignee = $value,
            s.was_case = coalesce(u.flagged, false) OR EXISTS { (u)-[:HAS_CASE]->() }
        FOREACH (_ IN CASE WHEN toLower(s.claimed_by) <> toLower($value) THEN [1] END |
            REMOVE s.claimed_by, s.claimed_until)"""
    _change(graph, case, change, assignee, "assigned" if assignee else "unassigned", author)


def snooze(graph: Graph, case: CaseKey, until: datetime | None, author: str) -> None:
    """A snooze of the account itself also covers the alerts that it has now."""
    change = """WITH u, s CALL (u, s) {
            RETURN s AS state
            UNION MATCH (u)-[:HAS_ALERT]->(a:Alert) WHERE s.subject = 'account'
            MERGE (u)-[:HAS_REVIEW_STATE]->(state:ReviewState
                {subject: a.subject, subject_id: a.subject_id})
            RETURN state
        }
        SET state.snoozed_until = datetime($value)
        FOREACH (_ IN CASE WHEN $value IS NOT NULL THEN [1] END |
            REMOVE state.claimed_by, state.claimed_until)
        WITH DISTINCT u"""
    value = f"{until:%Y-%m-%dT%H:%M:%S}Z" if until else None
    _change(graph, case, change, value, "snoozed" if until else "woken", author)


def people(graph: Graph) -> list[str]:
    """Everyone who has worked on a case."""
    rows = graph.run(
        """CALL () {
            MATCH (v:Verdict) RETURN v.author AS name
            UNION MATCH (s:ReviewState) UNWIND [s.assignee, s.claimed_by] AS name RETURN name
        } WITH name WHERE name IS NOT NULL RETURN name ORDER BY name LIMIT 200"""
    )
    return [row["name"] for row in rows]


def _is_named(person: str) -> str:
    """Cypher for whether that person is `$name`. A provider may write a name with any capitals."""
    return f"toLower({person}) = toLower($name)"


def _keys(graph: Graph, condition: str, **parameters: str) -> list[CaseKey]:
    [row] = graph.run(
        f"""MATCH (s:ReviewState) WHERE {condition} MATCH (u)-[:HAS_REVIEW_STATE]->(s)
        RETURN collect([u.id, s.subject, s.subject_id]) AS keys""",
        **parameters,
    )
    return [CaseKey(*key) for key in row["keys"]]


def _change(
    graph: Graph, case: CaseKey, change: str, value: str | None, kind: str, author: str
) -> None:
    graph.run(
        f"""{_USER} MERGE {_OWN_STATE} {change}
        CREATE (u)-[:HAS_REVIEW_EVENT]->(:ReviewEvent {{kind: $kind, at: {NOW}, author: $author,
            text: $value, subject: $subject, subject_id: $subject_id}})""",
        **case._asdict(),
        value=value,
        kind=kind,
        author=author,
    )
