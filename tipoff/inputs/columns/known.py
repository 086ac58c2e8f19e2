"""Reading the columns that a table is defined by."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import polars as pl

from tipoff.errors import InputError
from tipoff.inputs.advice import doubt, sql_name
from tipoff.inputs.columns.expressions import columns_in, expressions_of
from tipoff.inputs.columns.payments import settled_payments
from tipoff.inputs.columns.suggestions import likeliest_payer, mapping_lines
from tipoff.inputs.columns.synonyms import STEP, bare, loose, title_words, words
from tipoff.inputs.raw_table import as_text, quoted
from tipoff.inputs.sources import MatchedTable
from tipoff.inputs.tables import TABLES
from tipoff.inputs.times.column import FROM_AN_ORIGIN, counts_from_an_origin, share_of_times
from tipoff.inputs.times.zones import read_zoned_times
from tipoff.inputs.values.amounts import with_currencies, with_thousands
from tipoff.inputs.values.columns import read_column
from tipoff.settings.reading import Sql
from tipoff.words import count

log = logging.getLogger(__name__)

MONEY = ("amount", "currency")
ON_QUOTING = 'If quotes in this file are just text, set quoting = "none" at the top of tipoff.toml.'
OF_CREATION = {"created", "creation", "create", "signup", "registered", "registration", "joined"}


def known_columns(
    matched: MatchedTable, needs_amounts: bool = False
) -> tuple[MatchedTable, pl.DataFrame]:
    """The typed rows, and the table without any optional column that proved not to fit."""
    raw = matched.raw
    for fault in dict.fromkeys(raw.faults.values()):
        faulty = [row for row, own in raw.faults.items() if own == fault]
        remedy = f'A value with "{raw.separator}" must be in quotes.' * ("columns" in fault)
        remedy = ON_QUOTING if "quot" in fault else remedy
        raw.require("", raw.rows.is_in(faulty), fault.replace("{}", "{ }"), remedy)
    if matched.table == "transfers":
        _require_parties(matched)
    money = {column: title for column, title in matched.titles.items() if column.name in MONEY}
    is_mapped = raw.settings.columns.get(matched.table, {}).keys() & set(MONEY)
    if matched.table != "activity" or needs_amounts or is_mapped or not money:
        return matched, typed_columns(matched)
    # In activity, a column called `amount` may be about something else.
    rest = replace(matched, titles={c: t for c, t in matched.titles.items() if c not in money})
    rows = typed_columns(rest)
    cells = raw.cells[list(money.values())]
    if (is_marked := raw.is_marked()).any():
        cells = pl.DataFrame([as_text(column).set(is_marked, None) for column in cells])
    strict = replace(raw, cells=cells, bad_rows=None)
    try:
        return matched, rows.hstack(typed_columns(replace(matched, raw=strict, titles=money)))
    except InputError as error:
        cause = str(error).partition("\n")[0]
        lines = mapping_lines("activity", {column.name: title for column, title in money.items()})
        log.warning(f"{cause} So no amount is read. If these are amounts, say so:\n{lines}")
        return rest, rows


def _require_parties(matched: MatchedTable) -> None:
    """Where a blank payee or payer has a usual cause, the stop comes with its remedy."""
    raw, source, target = matched.raw, matched.title_of("source") or "", matched.title_of("target")
    if (
        target
        and len(raw.cells)
        and not raw.cells[target].count()
        and not matched.title_of("merchant")
    ):
        cause = f"column {quoted(target)} is empty, as when every payment is to your own service"
        doubt(
            raw, cause, "Or name the column of the payees.", columns={"transfers": {"target": ""}}
        )
    guests = raw.without(raw.cells[source].is_not_null() | raw.is_marked())
    may_skip = raw.bad_rows and raw.bad_rows.skip
    is_computed = "source" in expressions_of("transfers", raw.settings)
    if may_skip or is_computed or guests.cells.is_empty():
        return
    if (other := likeliest_payer(guests, other_titles(matched))) and not guests.cells[
        other
    ].has_nulls():
        either = Sql(sql=f"COALESCE({sql_name(source)}, {sql_name(other)})")
        cause = (
            f"{count(len(guests.cells), 'row')} with no {quoted(source)} can go by {quoted(other)}"
        )
        otherwise = "To set them aside instead, pass --skip-bad-rows."
        doubt(raw, cause, otherwise, columns={"transfers": {"source": either}})


def other_titles(matched: MatchedTable) -> list[str]:
    """Not the columns that an expression has used, which may hold ids, or a query's watermark,
    which as a feature would give the rows' order away.
    """
    query = matched.raw.settings.sql.get(matched.table) if matched.watermark else None
    watermark = bare(query.watermark or "") if query else None
    others = (title for title in matched.raw.cells.columns if title not in matched.titles.values())
    used = map(columns_in, expressions_of(matched.table, matched.raw.settings).values())
    dropped = {watermark, *map(bare, chain(matched.raw.settings.drop_columns, *used))}
    return [title for title in others if bare(title) not in dropped]


def note_missing_time(matched: MatchedTable, others: Sequence[str]) -> None:
    """Much depends on times, so a column that seems to hold them is pointed out."""
    raw = matched.raw
    mapped = raw.settings.columns.get(matched.table, {})
    name = next((column.name for column in TABLES[matched.table] if column.kind == "time"), None)
    if not name or matched.title_of(name) or name in mapped:
        return
    if name == "labeled_at" and raw.settings.conflicting_labels in ("fraud", "normal"):
        return  # the rows are events, and their times are not the labels'
    for title in others:
        is_of_creation = bool(OF_CREATION & set(title_words(title)))
        is_about_it = {"created_at": is_of_creation, "labeled_at": not is_of_creation}.get(
            name, True
        )
        if is_about_it and (share_of_times(raw, title, numbers=False) or 0) >= 0.9:
            lines = mapping_lines(matched.table, {name: title})
            log.warning(f"{raw.name}: there is no {name}. If it is {quoted(title)}, set:\n{lines}")
            return
        may_count = name == "time" and loose(title) in words(f"{STEP} timestamp ts")
        if may_count and counts_from_an_origin(raw, title):
            log.warning(f"{raw.name}: {quoted(title)} is not read as {name}. {FROM_AN_ORIGIN}")
            return


def typed_columns(matched: MatchedTable) -> pl.DataFrame:
    raw, columns, zones = matched.raw, [], matched.title_of("timezone")
    for column, title in matched.titles.items():
        if column.name == "timezone":
            continue
        if column.kind == "time" and zones:
            columns.append(read_zoned_times(raw, title, zones).alias(column.name))
            continue
        if column.unless and matched.title_of(column.unless):
            column = replace(column, required=False)
        columns.append(read_column(raw, title, column, raw.settings.timezone))
    rows = pl.DataFrame(columns)
    target = matched.title_of("target")
    if target and "merchant" in rows and rows["merchant"].has_nulls():
        unpaid = rows["target"].is_null() & rows["merchant"].is_null()
        raw.require(target, unpaid, "there is neither a target nor a merchant")
    if amount := matched.title_of("amount"):
        rows = with_thousands(raw, amount, with_currencies(raw, amount, rows))
    if matched.table == "transfers":
        return settled_payments(matched, rows)
    if amount and raw.settings.negative_amounts == "payments":
        return rows.with_columns(pl.col("amount").abs())
    return rows
