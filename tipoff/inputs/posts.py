"""Posted rows, which are read by the same steps as the columns of an export.

A row or two cannot show what a column is, so that is taken from the workspace's earlier exports.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NoReturn, Self

import polars as pl
from pydantic import BaseModel

from tipoff.clock import MINUTE, micros
from tipoff.errors import InputError
from tipoff.inputs import limits
from tipoff.inputs.advice import quietly
from tipoff.inputs.checks.odd_rows import EARLIEST
from tipoff.inputs.columns.expressions import (
    columns_in,
    computed_title,
    expressions_of,
    with_expressions,
)
from tipoff.inputs.columns.known import other_titles, typed_columns
from tipoff.inputs.columns.links import KNOWN_LINKS, has_values, link_kinds
from tipoff.inputs.columns.matching import Titles
from tipoff.inputs.columns.synonyms import bare
from tipoff.inputs.export import Reading, settled_tables
from tipoff.inputs.raw_table import Origin, RawTable, literal
from tipoff.inputs.sources import MatchedTable
from tipoff.inputs.tables import COLUMN_LINKS, JOINING_COLUMNS, TABLES, Column, Tables
from tipoff.inputs.times.time_of_day import with_dates_and_clocks_joined
from tipoff.inputs.values.ids import FLOATED
from tipoff.inputs.values.profile import StoredProfile, read_profile_column
from tipoff.inputs.values.wrappers import unwrapped
from tipoff.settings.reading import ReadingSettings

SKEW_MINUTES = 10
MAY_BE_WRAPPED = re.compile(r"[({']")
Row = Mapping[str, str | None]


class Layout(BaseModel):
    """The columns that a table's exports have had, by their titles in `bare` form."""

    names: dict[str, str] = {}
    """The column of the table that each title stood for."""
    links: dict[str, str] = {}
    """For each other title, its kind of link. That is empty if it gives none."""

    @classmethod
    def of(cls, table: str, reading: Reading, earlier: Self | None) -> Self:
        known = {c.name for c in TABLES[table]}
        names = {bare(title): name for name, title in reading.titles.items() if name in known}
        links = {bare(t): reading.links.get(t, "") for t in reading.header if bare(t) not in names}
        earlier = earlier or cls()
        # A link column that is empty in one export is still one.
        links |= {title: kind for title, kind in earlier.links.items() if not links.get(title)}
        return cls(names=earlier.names | names, links=links)

    def titles_of(self, name: str, titles: Iterable[str]) -> list[str]:
        return [title for title in titles if name in (title, self.names.get(bare(title)))]


class PostError(InputError):
    """Its message repeats no posted value."""

    def __init__(self, cause: str, row: int | None = None, field: str = "") -> None:
        super().__init__(cause)
        self.row, self.field = row, field


@dataclass(frozen=True)
class PostedTable(RawTable):
    def require(self, column: str, bad: pl.Series, problem: str, remedy: str = "") -> None:
        if bad.any():
            cause = re.sub(r"(?<=id ){} ", "", problem).replace("{}", "the value")
            cause = cause.replace(f' in column "{column}"', "").replace(f'column "{column}"', "it")
            raise PostError(f"{cause[0].upper()}{cause[1:]}.", self.rows[bad.arg_true()[0]], column)


def read_posted(
    table: str,
    rows: Sequence[Row],
    settings: ReadingSettings,
    layout: Layout,
    profile: StoredProfile,
) -> Tables:
    """The table and its links. An action's session and user are for the caller to add."""
    try:
        with quietly():  # the reader's notes quote values, and would fill a server's log
            matched = _matched(table, rows, settings, layout)
            return _read(matched, layout, profile) if len(matched.raw.cells) else {}
    except PostError:
        raise
    except InputError as error:
        cause, _, remedy = str(error).partition("\nNothing was loaded.")
        cause = re.sub(r'(?<!column )"[^"]*"(?= |\.$)', "the value", cause.partition(": ")[2])
        raise PostError(f"{cause[:1].upper()}{cause[1:]}{remedy}") from None


def _matched(
    table: str, rows: Sequence[Row], settings: ReadingSettings, layout: Layout
) -> MatchedTable:
    rows = [{literal(field): cell for field, cell in row.items()} for row in rows]
    fields = dict.fromkeys(field for row in rows for field in row)
    if len(fields) > limits.COLUMNS:
        raise PostError(f"There are more than {limits.COLUMNS:,} fields.")
    known = {column.name: column for column in TABLES[table]}
    if table == "actions":
        del known["session_id"], known["user_id"]
    computed, settings = _expressions(table, fields, settings)
    titles = _titles(known, fields, settings.columns.get(table, {}), layout)
    titles |= {known[name]: computed_title(name) for name in computed if name in known}
    for column in known.values():
        is_listed = table == "transfer_labels" and column.name == "label"  # as fraud
        if column not in titles and ((column.required and not is_listed) or column.name == "time"):
            fields[titles.setdefault(column, column.name)] = None
    given = set(map(bare, fields))
    for sql in (*computed.values(), *filter(None, [settings.rows.get(table)])):
        fields |= dict.fromkeys(name for name in columns_in(sql) if bare(name) not in given)
    cells = pl.DataFrame(
        [pl.Series(field, [row.get(field) for row in rows], pl.String) for field in fields]
    )
    places = pl.Series(range(len(rows)), dtype=pl.UInt32)
    raw: RawTable = PostedTable(
        cells, (Origin(table, "a post", len(rows)),), places, settings=settings
    )
    raw = with_expressions(raw, table, computed)
    if any(bare(field).endswith(("date", "year")) for field in fields):
        raw = with_dates_and_clocks_joined(
            raw, list(map(str, settings.columns.get(table, {}).values()))
        )
    if table == "transfers" and settings.columns.get(table, {}).get("target") == "":
        del titles[known["target"]]
    return MatchedTable(table, raw, titles)


def _expressions(
    table: str, fields: Collection[str], settings: ReadingSettings
) -> tuple[dict[str, str], ReadingSettings]:
    """Those that apply. A post without their columns has tipoff's own, and needs none."""

    def applies(sql: str) -> bool:
        names = columns_in(sql)
        return not names or not set(map(bare, fields)).isdisjoint(map(bare, names))

    computed = {n: sql for n, sql in expressions_of(table, settings).items() if applies(sql)}
    filters = {t: sql for t, sql in settings.rows.items() if t == table and applies(sql)}
    return computed, settings.model_copy(update={"allow_row_loss": True, "rows": filters})


def _titles(
    known: Mapping[str, Column],
    fields: Collection[str],
    mapped: Mapping[str, object],
    layout: Layout,
) -> Titles:
    """A field means what it did in the exports. Otherwise it may have a column's own name."""
    titles: Titles = {}
    by_bare = {bare(field): field for field in fields}
    meanings = [(bare(title), name) for name, title in mapped.items() if isinstance(title, str)]
    stated = dict(meanings)
    meanings += [(title, name) for title, name in layout.names.items() if title not in stated]
    for title, name in meanings:
        if title in by_bare and name in known and mapped.get(name) != "":
            titles.setdefault(known[name], by_bare[title])
    for name in known.keys() & set(fields) - set(titles.values()):
        is_other = bare(name) in layout.links and not known[name].required
        if not is_other and mapped.get(name) != "":
            titles[known[name]] = name
    return {column: titles[column] for column in known.values() if column in titles}


def _read(matched: MatchedTable, layout: Layout, profile: StoredProfile) -> Tables:
    table, raw = matched.table, matched.raw
    rows = typed_columns(matched)
    _require_plain_ids(matched, rows)
    _require_recent_times(matched, rows)
    if table == "contacts" and "action" not in rows:
        rows = rows.hstack([pl.Series("action", ["add"] * len(rows))])
    others = other_titles(matched)
    profile = profile.of(table)
    stored = {title: profile.name_of(title) for title in others}
    stored = {title: name for title, name in stored.items() if name in profile.types}
    links = {title: c.name for c, title in matched.titles.items() if c.name in KNOWN_LINKS}
    links |= {title: layout.links[bare(title)] for title in others if bare(title) in layout.links}
    new = [title for title in others if title not in links and title not in stored]
    links = link_kinds(raw, new, links) if table in COLUMN_LINKS and (links or new) else {}
    for title in new:
        if title not in links and has_values(raw, title):
            _refuse_field(raw, title)
    for title, name in stored.items():
        values, _ = read_profile_column(raw, title, name, profile, profile.traits.get(name))
        rows = rows.hstack([values])
    if raw.settings.unwrap_ids and any(map(MAY_BE_WRAPPED.search, _ids(rows))):
        rows = unwrapped({table: rows})[table]
    return settled_tables(table, raw, rows, links)


def _ids(rows: pl.DataFrame) -> list[str]:
    return [
        each for name in JOINING_COLUMNS if name in rows for each in rows[name].to_list() if each
    ]


def _require_plain_ids(matched: MatchedTable, rows: pl.DataFrame) -> None:
    """12.0 beside an export's 12 would stop its load."""
    if matched.raw.settings.numeric_ids or not any("." in each for each in _ids(rows)):
        return
    problem = (
        "this id looks like a number that gained a decimal point. "
        "Send it without, or set numeric_ids in tipoff.toml"
    )
    for name in filter(rows.__contains__, JOINING_COLUMNS):
        matched.raw.require(
            matched.title_of(name) or name, rows[name].str.contains(FLOATED), problem
        )


def _require_recent_times(matched: MatchedTable, rows: pl.DataFrame) -> None:
    latest = micros(datetime.now(UTC)) + SKEW_MINUTES * MINUTE
    for column, title in matched.titles.items():
        if column.kind == "time":
            times = rows[column.name]
            if column.name == "time" and times.has_nulls():
                matched.raw.require(title, times.is_null(), "it is empty")
            problem = (
                f"it is before 1971, or over {SKEW_MINUTES} minutes in the future. "
                "Check the sender's clock, and give the time with its zone"
            )
            counts = times.cast(pl.Int64)
            matched.raw.require(title, (counts < micros(EARLIEST)) | (counts > latest), problem)


def _refuse_field(raw: RawTable, title: str) -> NoReturn:
    raise PostError(
        "No export of this table has had such a column, and it names no link. Check its "
        "spelling, or load an export that has it first.",
        raw.cells[title].is_not_null().arg_true()[0],
        title,
    )
