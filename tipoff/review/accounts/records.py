"""What the review knows of one account."""

from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any

import polars as pl

from graphdb.connection import Graph
from graphdb.review import accounts
from tipoff.clock import moment
from tipoff.errors import InputError
from tipoff.inputs.tables import PROFILE
from tipoff.review import frames
from tipoff.review.cypher.results import plain

LATEST_CONTACTS = 200


@dataclass(frozen=True)
class Account:
    user_id: str
    summary: dict[str, Any]
    """Its row of the queue."""
    cases: dict[str, str]
    """The reason of each rule, or of the audit, that opened it."""
    profile: dict[str, Any]
    contacts: pl.DataFrame
    """The latest ones."""
    more_contacts: bool
    daily_contacts: pl.DataFrame
    reasons: list[str] = field(default_factory=list)
    """As the last scoring or a live event left them. Only a flagged account has any."""
    flagged_live_at: datetime | None = None
    at_stake: float | None = None
    currency: str | None = None


def require(graph: Graph, user_ids: list[str]) -> list[dict[str, Any]]:
    found = accounts.read(graph, user_ids)
    if unknown := set(user_ids) - {record["row"]["user_id"] for record in found}:
        raise InputError(
            f'There is no account "{min(unknown)}".\n'
            "Check the id: capitals and leading zeros matter."
        )
    return found


def contact_span(graph: Graph, user_id: str, now: datetime | None) -> tuple[date, date] | None:
    require(graph, [user_id])
    first, last = (moment(time) if time else None for time in accounts.contact_span(graph, user_id))
    return (first.date(), max(last, now or last).date()) if first and last else None


def account(graph: Graph, user_id: str, posted: pl.DataFrame, now: datetime) -> Account:
    """`posted` are its contacts that no job has loaded yet."""
    found = require(graph, [user_id])
    properties = accounts.properties(graph, user_id)
    contacts = frames.frame(
        accounts.latest_contacts(graph, user_id, LATEST_CONTACTS + 1), frames.CONTACTS
    )
    daily = frames.frame(accounts.daily_contacts(graph, user_id), frames.DAILY_CONTACTS)
    if len(posted):
        new = _posted_contacts(graph, user_id, posted)
        contacts = pl.concat([new, contacts])
        day = pl.col("added_at").dt.truncate("1d").alias("day")
        added = new.group_by(day, "outgoing").agg(deleted=False, contacts=pl.len().cast(pl.Int64))
        daily = pl.concat([daily, added], how="diagonal")
    return Account(
        user_id=user_id,
        summary=frames.accounts(found, now).row(0, named=True),
        cases={case["source"]: case["reason"] for case in found[0]["row"]["cases"]},
        profile={
            name.removeprefix(PROFILE): plain(value)
            for name, value in sorted(properties.items())
            if name.startswith(PROFILE) or name in ("email", "username", "ip")
        },
        contacts=contacts.head(LATEST_CONTACTS),
        more_contacts=len(contacts) > LATEST_CONTACTS,
        daily_contacts=daily,
        reasons=list(properties.get("reasons") or ()),
        flagged_live_at=plain(properties.get("flagged_live_at")),
        at_stake=properties.get("at_stake"),
        currency=properties.get("at_stake_currency"),
    )


def _posted_contacts(graph: Graph, user_id: str, posted: pl.DataFrame) -> pl.DataFrame:
    """Newest first, as `frames.CONTACTS` has them."""
    outgoing = pl.col("source") == user_id
    other = pl.when(outgoing).then("target").otherwise("source")
    rows = posted.with_columns(user_id=other, outgoing=outgoing, deleted=~pl.col("live"))
    rows = rows.with_columns(returned=pl.col("outgoing").n_unique().over("user_id") == 2)
    known = frames.frame(accounts.read(graph, rows["user_id"].unique().to_list()), frames.ACCOUNTS)
    rows = rows.join(known, on="user_id", how="left").sort("added_at", "user_id", descending=True)
    return rows.select(*frames.CONTACTS)
