"""Rows that can be read but are odd. Each kind has one treatment, which is stated and counted."""

import logging
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

import polars as pl

from tipoff.clock import TIME
from tipoff.inputs.tables import EVENT_TABLES
from tipoff.words import count

log = logging.getLogger(__name__)

EARLIEST = datetime(1971, 1, 1, tzinfo=UTC)
FAR_FUTURE = timedelta(days=365)


def note(table: str, rows: int, oddity: str, treatment: str) -> None:
    if rows > 0:
        log.warning(f"{table}: {count(rows, 'row')} {oddity}: {treatment}.")


def treat(table: str, rows: pl.DataFrame) -> pl.DataFrame:
    for column in rows.select(pl.col(TIME)).columns:
        rows = _without_placeholder_times(table, rows, column)
    if table == "contacts":
        to_self = rows["source"] == rows["target"]
        note(table, int(to_self.sum()), "from a user to itself", "left out")
        rows = rows.filter(~to_self)
        if "time" in rows and rows["time"].count():
            treatment = "taken as always there, which may leak"
            note(table, rows["time"].null_count(), "with no time", treatment)
    return rows


def note_early_events(tables: Mapping[str, pl.DataFrame], users: pl.DataFrame) -> None:
    if "created_at" not in users:
        return
    born = users.select("user_id", "created_at")
    for table, roles in (("contacts", ("source", "target")), ("activity", ("user_id",))):
        if "time" in (rows := tables.get(table, pl.DataFrame())):
            created = (
                pl.col(role).replace_strict(born["user_id"], born["created_at"], default=None)
                for role in roles
            )
            early = rows.filter(pl.col("time") < pl.max_horizontal(created))
            note(table, len(early), "before the account's creation", "counted at its creation")


def _without_placeholder_times(table: str, rows: pl.DataFrame, column: str) -> pl.DataFrame:
    odd = ~rows[column].is_between(EARLIEST, datetime.now(UTC) + FAR_FUTURE).fill_null(True)
    oddity = f"with {column} before 1971 or over a year from today"
    if table in EVENT_TABLES:
        note(table, int(odd.sum()), oddity, "left out")
        return rows.filter(~odd)
    note(table, int(odd.sum()), oddity, "kept, without that time")
    return rows.with_columns(pl.when(~odd).then(column).alias(column))
