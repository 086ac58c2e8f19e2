"""What happened to an account in review, apart from verdicts: flags, notes and handovers.

Each is a `ReviewEvent` node. A flag is open until it has an `ended_at`. Those times are the
clock's. A flag on an account also has them in the data's time: `judged_at` and `judged_until`.
"""

from collections.abc import Sequence
from typing import Any

from graphdb.connection import Graph, to_micros
from graphdb.review.casework import NOW, CaseKey
from graphdb.verdicts import LOCK

_OPEN_FLAG = """(u)-[:HAS_REVIEW_EVENT]->(e:ReviewEvent {kind: 'flagged'} WHERE e.ended_at IS NULL
    AND e.subject = coalesce(a.subject, 'account') AND e.subject_id = coalesce(a.subject_id, ''))"""
WAITING_SINCE = f"""head(COLLECT {{
    CALL (u, a) {{
        MATCH {_OPEN_FLAG} RETURN e.at AS at
        UNION MATCH (u)-[:HAS_CASE]->(c:ReviewCase) WHERE a IS NULL RETURN c.opened_at AS at
    }} RETURN {to_micros("at")} AS since ORDER BY since }})"""
"""When the case on the alert `a` was opened, or the one on `u` itself if that is null."""


def record_flags(graph: Graph, user_ids: Sequence[str] | None = None) -> None:
    """Note the flags that began or ended since the last call, on these users or on all."""
    users = "MATCH (u:User)" if user_ids is None else "UNWIND $ids AS id MATCH (u:User {id: id})"
    flags = "" if user_ids is None else f"{users} WITH u"
    ids = sorted(user_ids or ())
    graph.run(
        f"""{flags} MATCH (u:User)-[:HAS_REVIEW_EVENT]->(e:ReviewEvent {{kind: 'flagged'}})
        WHERE e.ended_at IS NULL AND CASE e.subject
            WHEN 'account' THEN u.label IS NULL AND NOT coalesce(u.flagged, false)
            ELSE NOT EXISTS {{
                (u)-[:HAS_ALERT]->(:Alert {{subject: e.subject, subject_id: e.subject_id}}) }} END
        SET e.ended_at = {NOW}, e.judged_until = u.judged_at""",
        ids=ids,
    )
    accounts = f"{users} WHERE u.flagged AND u.label IS NULL WITH u, null AS a"
    alerts = f"{flags} MATCH (u:User)-[:HAS_ALERT]->(a:Alert) WITH u, a"
    for flagged in (accounts, alerts):
        graph.run(
            f"""{flagged} WHERE NOT EXISTS {{ {_OPEN_FLAG} }}
            WITH u, a ORDER BY u.id {LOCK}
            WITH u, a, coalesce(a, u) AS scored WHERE NOT EXISTS {{ {_OPEN_FLAG} }}
            CREATE (u)-[:HAS_REVIEW_EVENT]->(:ReviewEvent {{kind: 'flagged', at: {NOW},
                subject: coalesce(a.subject, 'account'), subject_id: coalesce(a.subject_id, ''),
                risk: scored.risk, score_kind: scored.score_kind, judged_at: scored.judged_at,
                text: coalesce(a.reason, scored.reasons[0])}})""",
            ids=ids,
        )


def flags(graph: Graph, user_ids: Sequence[str], but: str) -> list[dict[str, Any]]:
    """Those that these users ever had, and their cases from any source `but` this one."""
    return graph.run(
        """UNWIND $ids AS id MATCH (u:User {id: id}) CALL (u) {
            MATCH (u)-[:HAS_REVIEW_EVENT]->(e {kind: 'flagged'}) RETURN properties(e) AS flag
            UNION ALL MATCH (u)-[:HAS_CASE]->(c:ReviewCase) WHERE c.source <> $but
            RETURN c {subject: 'account', subject_id: '', at: c.opened_at, .judged_at} AS flag
        } RETURN flag {.*, user_id: id} AS row""",
        ids=list(user_ids),
        but=but,
    )


def add_note(graph: Graph, case: CaseKey, text: str, author: str) -> None:
    graph.run(
        f"""MATCH (u:User {{id: $user_id}})
        CREATE (u)-[:HAS_REVIEW_EVENT]->(:ReviewEvent {{kind: 'note', at: {NOW}, author: $author,
            text: $text, subject: $subject, subject_id: $subject_id}})""",
        **case._asdict(),
        text=text,
        author=author,
    )


def read(graph: Graph, user_id: str) -> list[dict[str, Any]]:
    """The events, the ends of flags, and the cases that a rule, a ring or the audit opened."""
    return graph.run(
        """MATCH (u:User {id: $id}) CALL (u) {
            MATCH (u)-[:HAS_REVIEW_EVENT]->(e) RETURN properties(e) AS row
            UNION ALL MATCH (u)-[:HAS_REVIEW_EVENT]->(e) WHERE e.ended_at IS NOT NULL
            RETURN e {kind: 'unflagged', at: e.ended_at, .subject, .subject_id} AS row
            UNION ALL MATCH (u)-[:HAS_CASE]->(c:ReviewCase)
            RETURN {kind: 'opened', at: c.opened_at, author: c.source, text: c.reason,
                    subject: 'account'} AS row
        } RETURN row""",
        id=user_id,
    )


def log_access(graph: Graph, name: str, action: str, detail: str) -> str:
    """Returns the entry's id."""
    [row] = graph.run(
        f"""CREATE (e:ReviewLog {{id: randomUUID(), at: {NOW}, user: $name, action: $action,
            text: $detail, outcome: 'started'}}) RETURN e.id AS id""",
        name=name,
        action=action,
        detail=detail,
    )
    return str(row["id"])


def log_outcome(graph: Graph, entry: str, outcome: str) -> None:
    graph.run("MATCH (e:ReviewLog {id: $id}) SET e.outcome = $outcome", id=entry, outcome=outcome)


def access_log(graph: Graph, limit: int) -> list[dict[str, Any]]:
    return graph.run(
        """MATCH (e:ReviewLog) WITH e ORDER BY e.at DESC LIMIT $limit
        RETURN e {.at, .user, .action, .outcome, detail: e.text} AS row""",
        limit=limit,
    )
