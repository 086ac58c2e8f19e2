"""Activity, transfers and links as every reader should see them, from the rows that were logged.

Each function takes `Logs.scan`, or anything else that gives a log's rows by its name.
"""

from collections.abc import Callable, Collection

import polars as pl

from tipoff.inputs.identity import OF_A_REFUND, is_marked_refund
from tipoff.inputs.tables import ID_COLUMNS, LABEL_COLUMNS, LINK_TABLES
from tipoff.store.logs import SCHEMAS
from tipoff.store.stretches import PAIR as PAIR

Scan = Callable[[str], pl.LazyFrame]

USE = ["user_id", "kind", "value"]
IS_REFUND = (pl.col("amount") < 0).fill_null(False)
HAS_FAILED = pl.col("status").eq_missing("failed")
IS_BETWEEN_USERS = (pl.col("source") != pl.col("target")).fill_null(False)
MOVES_MONEY = IS_BETWEEN_USERS & ~HAS_FAILED
AS_TRANSFER = {
    "source": pl.when(IS_REFUND).then("target").otherwise("source"),
    "target": pl.when(IS_REFUND).then("source").otherwise("target"),
    "time": pl.col("time"),
    "amount": pl.col("amount").abs(),
    "currency": pl.col("currency"),
    "kind": pl.when(IS_REFUND).then(pl.lit("refund")).otherwise("kind"),
}
"""Of a logged transfer that MOVES_MONEY."""
AS_ACTIVITY = {
    "time": pl.col("time"),
    "currency": pl.when(~HAS_FAILED).then("currency"),
    "amount": pl.when(~HAS_FAILED).then(pl.col("amount").abs()),
    "user_id": pl.col("source"),
    "activity": pl.when(HAS_FAILED)
    .then(pl.lit("failed_payment"))
    .when(pl.col("target").is_not_null())
    .then(pl.lit("self_transfer"))
    .when(IS_REFUND)
    .then(pl.lit("refund"))
    .otherwise(pl.lit("purchase")),
}
"""Of any other."""


def nothing(table: str) -> pl.LazyFrame:
    """The scan of a workspace that has no rows."""
    return SCHEMAS[table].to_frame().lazy()


def all_ids(scan: Scan) -> pl.Series:
    """In order. What an action is aimed at need not be a user of this service."""
    columns = (
        scan(table).select(user_id=pl.col(name).unique())
        for table in SCHEMAS
        for name in ID_COLUMNS
        if name in SCHEMAS[table] and (table, name) != ("actions", "target")
    )
    return pl.concat(columns).unique().drop_nulls().sort("user_id").collect().to_series()


def with_stubs(users: pl.DataFrame, scan: Scan) -> pl.DataFrame:
    """Sets `stub`, from `user_id` and `created_at`. Without a users table, nobody is one."""
    undated = pl.col("created_at").is_null()
    if users.filter(undated).is_empty() or scan("users").head(1).collect().is_empty():
        return users.with_columns(stub=False)
    return users.with_columns(stub=undated & ~pl.col("user_id").is_in(account_ids(scan).implode()))


def account_ids(scan: Scan) -> pl.Series:
    """Those that the users table lists, or that have activity. Any other id is a stub's."""
    ids = (rows.select(pl.col("user_id").unique()) for rows in (scan("users"), activity(scan)))
    return pl.concat(ids).unique().sort("user_id").collect().to_series()


def all_transfers(scan: Scan) -> pl.LazyFrame:
    """Every row, with its entities and attributes and an `event_id`, and without its label."""
    return _with_ids(scan("transfers")).drop("posted", *LABEL_COLUMNS)


def transfer_labels(scan: Scan) -> pl.LazyFrame:
    """One for each transfer that has any. The table overrules the flag on a transfer's own row."""
    flags = _with_ids(scan("transfers")).select("event_id", *LABEL_COLUMNS).drop_nulls("label")
    listed = scan("transfer_labels").select("event_id", *LABEL_COLUMNS)
    return pl.concat([flags, listed]).unique("event_id", keep="last", maintain_order=True)


def transfer_ids(transfers: pl.LazyFrame, of: Collection[str] | None = None) -> pl.LazyFrame:
    """Those of all these transfers, or of the ones that name some users."""
    rows = _with_ids(transfers)
    if of is not None:
        rows = rows.filter(pl.any_horizontal(pl.col(PAIR).is_in(list(of))))
    return rows.select("event_id")


def _with_ids(transfers: pl.LazyFrame) -> pl.LazyFrame:
    """A row without an id is named by its source, its time and its number among such rows.
    A refund that has its payment's id gets a suffix.
    """
    ids, is_refund = pl.col("event_id"), is_marked_refund(pl.col("amount"), pl.col("kind"))
    refunds = transfers.filter(is_refund).select(ids).drop_nulls().collect().to_series()
    if len(refunds):
        shared = transfers.filter(ids.is_in(refunds.implode()), ~is_refund).select(ids).collect()
        is_shared = is_refund & ids.is_in(shared.to_series().implode())
        transfers = transfers.with_columns(
            event_id=pl.when(is_shared).then(ids + OF_A_REFUND).otherwise(ids)
        )
    if transfers.filter(pl.col("event_id").is_null()).select("source").head(1).collect().is_empty():
        return transfers
    number = pl.int_range(1, pl.len() + 1).over("source", "time")
    made = pl.format("{}/{}/{}", "source", pl.col("time").dt.epoch("us").fill_null(0), number)
    return transfers.with_columns(pl.col("event_id").fill_null(made))


def transfers(scan: Scan) -> pl.LazyFrame:
    """Those that moved money between two users. A negative amount is a refund, which goes back."""
    return scan("transfers").filter(MOVES_MONEY).select(**AS_TRANSFER)


def activity(scan: Scan) -> pl.LazyFrame:
    """With the payments that reached no other user: purchases, and those that failed."""
    alone = scan("transfers").filter(~MOVES_MONEY, pl.col("time").is_not_null())
    return pl.concat([scan("activity"), alone.select(**AS_ACTIVITY)], how="diagonal")


def links(scan: Scan) -> pl.LazyFrame:
    """Every use of an entity, from the links table and from link columns."""
    return pl.concat(scan(table).select(*USE, "time") for table in LINK_TABLES)


def payment_totals(transfers: pl.LazyFrame) -> pl.LazyFrame:
    """A row for each PAID relationship. Amounts in different currencies are never added."""
    amount = pl.col("amount")
    return transfers.group_by(*PAIR, "currency").agg(
        *_count_and_times(), total=pl.when(amount.count() > 0).then(amount.sum().round_sig_figs(14))
    )


def use_totals(links: pl.LazyFrame) -> pl.LazyFrame:
    """A row for each USED relationship."""
    return links.group_by(USE).agg(_count_and_times())


def _count_and_times() -> list[pl.Expr]:
    time = pl.col("time")
    count = pl.len().cast(pl.Int64)
    return [count.alias("count"), time.min().alias("first_at"), time.max().alias("last_at")]
