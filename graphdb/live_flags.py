"""What the HTTP service writes to the graph between two scorings, and what it watches there."""

from typing import Any

import polars as pl

from graphdb.connection import Graph, from_micros, to_micros


def create_users(graph: Graph, user_ids: pl.Series) -> None:
    """An account may be flagged before any job has loaded it."""
    graph.write("MERGE (:User {id: $id[i]})", user_ids.sort().to_frame("id"))


def write(graph: Graph, flags: pl.DataFrame) -> None:
    """An account that has a label keeps its scores, as the investigator saw them."""
    graph.write(
        f"""MATCH (u:User {{id: $user_id[i]}}) WHERE u.label IS NULL
        SET u.risk = $risk[i], u.flagged = true, u.score_kind = $score_kind[i],
            u.reasons = $reasons[i], u.reason_codes = $reason_codes[i],
            u.model_version = $model_version[i], u.idle_since = null,
            u.judged_at = {from_micros("$time[i]")},
            u.flagged_live_at = {from_micros("$raised_at[i]")}""",
        flags.sort("user_id"),
    )


def verdict_counts(graph: Graph) -> tuple[int, int]:
    """They change with each verdict and each undo, and come from the store's own counters."""
    [row] = graph.run("RETURN COUNT { (:Verdict) } AS verdicts, COUNT { (:VerdictUndo) } AS undos")
    return row["verdicts"], row["undos"]


def decided_users(graph: Graph) -> list[dict[str, Any]]:
    """The label that stands now on each account that has ever had a verdict."""
    return graph.run(
        f"""MATCH (:Verdict {{subject: 'account'}})<-[:HAS_VERDICT]-(u:User) WITH DISTINCT u
        RETURN toString(u.id) AS user_id, u.label AS label, u.fraud_type AS fraud_type,
            {to_micros("u.labeled_at")} AS labeled_at, u.verdict AS verdict,
            u.loaded_label AS loaded_label"""
    )
