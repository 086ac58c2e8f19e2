"""The tables that the review hands out, and their columns."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

import polars as pl

from graphdb.review.cases import MODEL
from tipoff.clock import TIME
from tipoff.review.cypher.results import plain
from tipoff.settings.rules import PAID_BY_FRAUD

_SCORE = {"user_id": pl.String, "risk": pl.Float64, "score_kind": pl.String}
ACCOUNTS = _SCORE | {
    "flagged": pl.Boolean,
    "label": pl.String,
    "verdict": pl.String,
    "fraud_type": pl.String,
    "likely_type": pl.String,
    "reason": pl.String,
    "created_at": TIME,
    "stub": pl.Boolean,
    "ring": pl.Int64,
    "revision": pl.Int64,
    "snoozed_until": TIME,
    "idle_since": TIME,
    "reopened": pl.Boolean,
    "subject": pl.String,
    "subject_id": pl.String,
    "cases": pl.List(pl.Struct({"source": pl.String, "reason": pl.String})),
}
CASE_STATE = {
    "amount": pl.Float64,
    "currency": pl.String,
    "expected_loss": pl.Float64,
    "waiting_since": TIME,
    "claimed_by": pl.String,
    "assignee": pl.String,
    "at_stake": pl.Float64,
}
PARTS = {"subject": pl.String, "subject_id": pl.String}
EVENTS = {
    "at": TIME,
    "kind": pl.String,
    "author": pl.String,
    "text": pl.String,
    "subject": pl.String,
    "subject_id": pl.String,
    "risk": pl.Float64,
    "score_kind": pl.String,
}
ACCESS_LOG = {
    "at": TIME,
    "user": pl.String,
    "action": pl.String,
    "detail": pl.String,
    "outcome": pl.String,
}
USE = {"uses": pl.Int64, "first_at": TIME, "last_at": TIME}
_ENTITY = {"kind": pl.String, "value": pl.String}
ENTITIES = (
    _ENTITY | USE | {"others": pl.Int64, "known_fraud": pl.Int64, "user_ids": pl.List(pl.String)}
)
FOUND_ENTITIES = _ENTITY | {"size": pl.Int64}
PAYMENTS: dict[str, Any] = {
    "source": pl.String,
    "target": pl.String,
    "count": pl.Int64,
    "total": pl.Float64,
    "currency": pl.String,
    "last_at": TIME,
}
CONTACTS = _SCORE | {
    "label": pl.String,
    "outgoing": pl.Boolean,
    "returned": pl.Boolean,
    "deleted": pl.Boolean,
    "added_at": TIME,
    "deleted_at": TIME,
}
DAILY_CONTACTS = {"day": TIME, "outgoing": pl.Boolean, "deleted": pl.Boolean, "contacts": pl.Int64}
RINGS = {
    "ring": pl.Int64,
    "risk": pl.Float64,
    "score_kind": pl.String,
    "ties": pl.String,
    "reasons": pl.List(pl.String),
    "members": pl.Int64,
    "known_fraud": pl.Int64,
    "open_cases": pl.Int64,
    "undecided": pl.Int64,
    "open": pl.Boolean,
}
VERDICTS = {
    "user_id": pl.String,
    "label": pl.String,
    "subject": pl.String,
    "subject_id": pl.String,
    "fraud_type": pl.String,
    "reason": pl.String,
    "author": pl.String,
    "at": TIME,
    "standing": pl.Boolean,
    "undone_by": pl.String,
    "undone_at": TIME,
    "risk": pl.Float64,
    "score_kind": pl.String,
    "model_version": pl.Int64,
    "verdict_id": pl.String,
}


def frame(records: Iterable[Mapping[str, Any]], schema: Mapping[str, Any]) -> pl.DataFrame:
    """From records whose one field, `row`, is a map."""
    rows = [plain(record["row"]) for record in records]
    columns = {name: [row.get(name) for row in rows] for name in schema}
    return pl.DataFrame(columns, dict(schema), strict=False)


def accounts(records: Iterable[Mapping[str, Any]], now: datetime) -> pl.DataFrame:
    """With each account's `age_days`, what it was `opened_by`, and the foremost `reason`."""
    cases, flagged = pl.col("cases"), pl.col("flagged").fill_null(False)
    sources = cases.list.eval(pl.element().struct["source"])
    is_on_money = pl.element().struct["source"] == PAID_BY_FRAUD
    on_money = cases.list.filter(is_on_money).list.first().struct["reason"]
    by_model = pl.concat_list(pl.when(flagged).then(pl.lit(MODEL)), sources).list.drop_nulls()
    return (
        frame(records, ACCOUNTS)
        .with_columns(
            reason=pl.coalesce(on_money, "reason", cases.list.first().struct["reason"]),
            age_days=(pl.lit(now, TIME) - pl.col("created_at")).dt.total_days().clip(0),
            opened_by=by_model.list.join(", "),
            stub=pl.col("stub").fill_null(False),
        )
        .with_columns(pl.col("subject").fill_null("account"))
        .select(pl.exclude("cases", "subject", "subject_id"), "subject", "subject_id")
    )
