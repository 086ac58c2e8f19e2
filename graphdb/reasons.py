"""Rewriting the copies of reasons that the graph holds."""

import json
from collections.abc import Callable
from itertools import repeat

from graphdb.connection import Graph


def rewrite(graph: Graph, containing: str, new: Callable[[str | None, str], str]) -> None:
    """Pass the code and the sentence of each reason that has this text through `new`."""

    def reworded(codes: list[str] | None, reasons: list[str]) -> list[str]:
        return list(map(new, codes or repeat(None), reasons))

    for label in ("User", "Ring"):
        found = graph.run(
            f"""MATCH (n:{label}) WHERE any(each IN n.reasons WHERE each CONTAINS $text)
            RETURN n.id AS id, n.reasons AS reasons, n.reason_codes AS codes""",
            text=containing,
        )
        graph.run(
            f"UNWIND $rows AS row MATCH (n:{label} {{id: row.id}}) SET n.reasons = row.reasons",
            rows=[row | {"reasons": reworded(row["codes"], row["reasons"])} for row in found],
        )
    cases = graph.run(
        """MATCH (c:ReviewCase) WHERE c.amount IS NOT NULL AND c.reason CONTAINS $text
        RETURN elementId(c) AS id, c.reason AS reason""",
        text=containing,
    )
    graph.run(
        """UNWIND $rows AS row MATCH (c:ReviewCase) WHERE elementId(c) = row.id
        SET c.reason = row.reason""",
        rows=[row | {"reason": new(None, row["reason"])} for row in cases],
    )
    changed = []
    for row in graph.run(
        "MATCH (n:WebhookEvent) WHERE n.body CONTAINS 'reasons' RETURN n.id AS id, n.body AS body"
    ):
        event = json.loads(row["body"])
        old = event["data"].get("reasons") or []
        reasons = reworded(event["data"].get("reason_codes"), old)
        if reasons != old:
            event["data"]["reasons"] = reasons
            changed.append({"id": row["id"], "body": json.dumps(event)})
    graph.run(
        "UNWIND $rows AS row MATCH (n:WebhookEvent {id: row.id}) SET n.body = row.body",
        rows=changed,
    )
