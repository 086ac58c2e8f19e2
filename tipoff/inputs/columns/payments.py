"""Which way a transfer's money went. Afterwards it goes from source to target, unless negative."""

import re
from collections.abc import Sequence

import polars as pl

from tipoff.inputs.columns.links import Entities
from tipoff.inputs.columns.synonyms import loose
from tipoff.inputs.identity import OF_A_REFUND
from tipoff.inputs.raw_table import RawTable
from tipoff.inputs.sources import MatchedTable
from tipoff.inputs.tables import HOLDER, KINDS
from tipoff.inputs.values.amounts import written_directions
from tipoff.inputs.values.choices import given_meanings
from tipoff.inputs.values.currencies import decimals_of
from tipoff.inputs.values.texts import (
    distinct,
)

REFUND = re.compile("(?!.*(fail|cancel|reversal$|reversed|fee|able)).*refund.*|chargeback|return")


def refund_kinds(raw: RawTable, kinds: pl.Series) -> list[str]:
    given = given_meanings(raw, "transfers", KINDS)
    names = distinct(kinds)
    usual = {kind: "refund" for kind in names if REFUND.fullmatch(loose(kind))}
    return [kind for kind in names if given.get(kind.lower(), usual.get(kind)) == "refund"]


def settled_payments(matched: MatchedTable, rows: pl.DataFrame) -> pl.DataFrame:
    if "amount_minor" in rows:
        minor = rows["amount_minor"]
        currencies = rows.get_column("currency", default=minor.clear(len(rows)).cast(pl.String))
        unit = 10.0 ** decimals_of(currencies).fill_null(2)
        rows = rows.with_columns(amount=minor / unit).drop("amount_minor")
        if "refunded_amount" in rows:
            rows = rows.with_columns(rows["refunded_amount"] / unit)
    if "labeled_at" in rows and "label" not in rows:  # the date of a chargeback, where there is one
        rows = rows.with_columns(
            label=pl.when(pl.col("labeled_at").is_not_null()).then(pl.lit("fraud"))
        )
    directions = _directions(matched, rows)
    if "amount" in rows and matched.raw.settings.negative_amounts == "payments":
        rows = rows.with_columns(pl.col("amount").abs())
    if "amount" in rows and "kind" in rows:
        rows = _with_refunds_negative(matched, rows, directions)
    rows = _without_columns(rows, "direction")
    return rows if directions is None else _directed(rows, directions)


def as_stored_transfers(rows: pl.DataFrame, entities: Sequence[Entities]) -> pl.DataFrame:
    """With their entities. A refund that is a column of its payment becomes a row of its own."""
    rows = _without_columns(rows.hstack([e.as_column() for e in entities]), "merchant", HOLDER)
    if "refunded_amount" in rows and "refunded_at" in rows:
        refunded = rows.filter(pl.col("refunded_amount") != 0)
        refunds = refunded.select(
            pl.col("^(source|target|currency|entity_.*)$"),
            pl.col("^event_id$") + OF_A_REFUND,
            time=pl.coalesce("refunded_at", pl.col("^time$")),
            amount=-pl.col("refunded_amount").abs(),
            kind=pl.lit("refund"),
        )
        rows = pl.concat([rows, refunds], how="diagonal") if len(refunds) else rows
    return _without_columns(rows, "refunded_amount", "refunded_at")


def _without_columns(rows: pl.DataFrame, *names: str) -> pl.DataFrame:
    """As `drop`, which starts a query even where it has nothing to do."""
    return pl.DataFrame([column for column in rows if column.name not in names])


def _directions(matched: MatchedTable, rows: pl.DataFrame) -> pl.Series | None:
    """`in` or `out`, as the source sees it: by a column, else by DR and CR, else by the sign."""
    raw, title = matched.raw, matched.title_of("amount")
    found = [rows["direction"]] if "direction" in rows else []
    if title and (written := written_directions(raw, title)) is not None:
        found.append(written)
    if "amount" in rows and (rule := raw.settings.negative_amounts) in ("outgoing", "incoming"):
        is_in = rows["amount"] > 0 if rule == "outgoing" else rows["amount"] < 0
        found.append(is_in.replace_strict({True: "in", False: "out"}, return_dtype=pl.String))
    return pl.select(pl.coalesce(found)).to_series() if found else None


def _directed(rows: pl.DataFrame, directions: pl.Series) -> pl.DataFrame:
    """Money that came in is the other party's transfer. With no such party, it is a refund."""
    is_in = pl.lit(directions == "in").fill_null(False)
    has_target = pl.col("target").is_not_null() if "target" in rows else pl.lit(False)
    if "amount" in rows:
        size = pl.col("amount").abs()
        directed = pl.when(is_in & ~has_target).then(-size).otherwise(size)
        rows = rows.with_columns(
            amount=pl.when(directions.is_null()).then("amount").otherwise(directed)
        )
    if "target" not in rows:
        return rows
    return rows.with_columns(
        pl.col("source").alias(HOLDER),
        source=pl.when(is_in & has_target).then("target").otherwise("source"),
        target=pl.when(is_in & has_target).then("source").otherwise("target"),
    )


def _with_refunds_negative(
    matched: MatchedTable, rows: pl.DataFrame, directions: pl.Series | None
) -> pl.DataFrame:
    """Under titles such as From and To a refund goes as written, unless [values] names its kind."""
    if not (kinds := refund_kinds(matched.raw, rows["kind"])):
        return rows
    is_refund = rows["kind"].is_in(kinds).fill_null(False)
    goes_back = is_refund if directions is None else is_refund & directions.is_null()
    if matched.names_the_sender:
        given = list(given_meanings(matched.raw, "transfers", KINDS))
        goes_back &= rows["target"].is_null() | rows["kind"].str.to_lowercase().is_in(given)
    return rows.with_columns((-rows["amount"].abs()).zip_with(goes_back, rows["amount"]))
