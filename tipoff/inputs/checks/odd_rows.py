"""Rows that can be read but are odd. Each kind has one treatment, which is stated and counted."""

import logging
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

import polars as pl

from tipoff.clock import TIME, micros
from tipoff.inputs.raw_table import ALLOW_LOSS, MisfitError, RawTable, is_most, refuse
from tipoff.inputs.tables import EVENT_TABLES, ID_COLUMNS
from tipoff.inputs.times.column import FROM_AN_ORIGIN
from tipoff.inputs.values.choices import UNKNOWN
from tipoff.words import count

log = logging.getLogger(__name__)

EARLIEST = datetime(1971, 1, 1, tzinfo=UTC)
FAR_FUTURE = timedelta(days=365)
NOT_ABOUT_FRAUD = (
    r"(?i)not.?(received|provided|as.?described|processed)|unacceptable|defective|damaged|duplicate"
    r"|cancel|incorrect|insufficient|paid.?by.?other|late.?presentment|^general$|customer.?initiated"
    r"|^1[1-3]\.\d|^48(08|31|34|41|42|53|55|59|60)\b"
)
"""Reasons for a dispute, in words or as the codes of Visa and Mastercard."""


def note(table: str, rows: int, oddity: str, treatment: str) -> None:
    if rows > 0:
        log.warning(f"{table}: {count(rows, 'row')} {oddity}: {treatment}.")


def without_rows(
    table: str, rows: pl.DataFrame, odd: pl.Series, oddity: str, likely_cause: str | None
) -> pl.DataFrame:
    """With a `likely_cause`, to lose most of the rows is taken for a misread."""
    lost = int(odd.sum())
    if likely_cause and is_most(lost, len(rows)):
        cause = f"{lost:,} of the {len(rows):,} rows would be left out, as rows {oddity}"
        refuse(table, cause, f"{likely_cause}\nIf that is right, {ALLOW_LOSS}.", MisfitError)
    note(table, lost, oddity, "left out")
    return rows.filter(~odd) if lost else rows


def require_few_bad_rows(raw: RawTable, marks: pl.DataFrame) -> None:
    """Several faults may add up to most of the rows, though none does alone."""
    lost = marks["row"].n_unique()
    if is_most(lost, len(raw.rows)) and not raw.settings.allow_row_loss:
        usual = marks["reason"].mode().sort()[0]
        cause = f"{lost:,} of the {len(raw.rows):,} rows are bad, most often because {usual}"
        refuse(raw.name, cause, f"Correct them, or {ALLOW_LOSS}.", MisfitError)


def treat(table: str, rows: pl.DataFrame, may_lose_most: bool = True) -> pl.DataFrame:
    if table == "transfer_labels" and "label" not in rows and "fraud_type" in rows:
        is_other = rows["fraud_type"].str.contains(NOT_ABOUT_FRAUD).fill_null(False)
        rows = without_rows(table, rows, is_other, "disputed for a reason other than fraud", None)
    if table in ("labels", "transfer_labels") and "label" not in rows:
        log.warning(
            f"{table}: there is no column of labels, so every id listed is taken for fraud."
        )
        rows = rows.clone().insert_column(1, pl.lit("fraud").alias("label"))
    if table == "transfers" and "label" in rows:
        rows = rows.with_columns(pl.col("label").replace(UNKNOWN, None))
    elif "label" in rows:
        is_unknown = rows["label"] == UNKNOWN
        rows = without_rows(table, rows, is_unknown, "with a blank or unknown label", None)
    for column in [each.name for each in rows if each.dtype == TIME]:
        rows = _without_placeholder_times(table, rows, column, may_lose_most)
    if table == "contacts":
        cause = None if may_lose_most else "Source and target are probably the same column."
        to_self = rows["source"] == rows["target"]
        rows = without_rows(table, rows, to_self, "from a user to itself", cause)
    if table == "transfers" and "target" in rows:
        own = int((rows["source"] == rows["target"]).sum())
        note(table, own, "from a user to itself", "counted as the activity self_transfer")
    if table in ("contacts", "transfers", "links") and "time" in rows and rows["time"].count():
        treatment = "taken as always there, which may leak"
        note(table, rows["time"].null_count(), "with no time", treatment)
    return rows


def with_real_times(links: pl.DataFrame) -> pl.DataFrame:
    """The links of the rows that `treat` keeps."""
    if "time" in links and (odd := _is_placeholder(links["time"])).any():
        return links.filter(~odd)
    return links


def _is_placeholder(times: pl.Series) -> pl.Series:
    counts = times.cast(pl.Int64)
    odd = (counts < micros(EARLIEST)) | (counts > micros(datetime.now(UTC) + FAR_FUTURE))
    return odd.fill_null(False) if odd.has_nulls() else odd


def note_early_events(tables: Mapping[str, pl.DataFrame], users: pl.LazyFrame) -> None:
    """`users` may have several versions of each; the last one counts."""
    for table in ("contacts", "activity", "transfers"):
        rows = tables.get(table, pl.DataFrame())
        roles = [name for name in ID_COLUMNS if name in rows]
        if "time" not in rows or not rows["time"].count():
            continue
        latest = users.select("user_id", "created_at").unique("user_id", keep="last")
        born = latest.filter(pl.col("created_at") > rows["time"].min()).collect()
        if born.is_empty():
            continue
        events = rows.lazy().select("time", *roles)
        for role in roles:
            of_role = born.lazy().select(
                pl.col("user_id").alias(role), pl.col("created_at").alias(f"{role}_born")
            )
            events = events.join(of_role, on=role, how="left")
        early = events.select((pl.col("time") < pl.max_horizontal("^.*_born$")).sum())
        treatment = "counted at its creation"
        note(
            table,
            early.collect(engine="streaming").item(),
            "before the account's creation",
            treatment,
        )


def _without_placeholder_times(
    table: str, rows: pl.DataFrame, column: str, may_lose_most: bool
) -> pl.DataFrame:
    odd = _is_placeholder(rows[column])
    if not odd.any():
        return rows
    oddity = f"with {column} before 1971 or over a year from today"
    if table in EVENT_TABLES and column == "time":
        example = f"The times are probably misread: one is {rows[column].filter(odd)[0]:%Y-%m-%d}."
        cause = None if may_lose_most else f"{example} {FROM_AN_ORIGIN}"
        return without_rows(table, rows, odd, oddity, cause)
    note(table, int(odd.sum()), oddity, "kept, without that time")
    return rows.with_columns(pl.when(~odd).then(column).alias(column))
