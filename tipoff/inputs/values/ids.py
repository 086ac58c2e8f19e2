"""Ids are text, and what spreadsheets and data frames do to them is caught here."""

import logging
import re
from collections.abc import Mapping, Sequence

import polars as pl

from tipoff.inputs import limits
from tipoff.inputs.raw_table import RawTable, refuse
from tipoff.inputs.tables import ID_COLUMNS, Column
from tipoff.inputs.values.cells import MACHINE_GAPS, text, without
from tipoff.inputs.values.texts import (
    lowercase,
    matches,
)

log = logging.getLogger(__name__)

UNUSUAL = r"[^!-~]|[+#<\\=]"
"""Ids without any of these need no closer look, which saves several passes over most files."""
RUINED = r"^-?\d([.,]\d+)?[eE]\+\d+$"
FLOATED = r"^(-?\d+)\.0+$"
CASELESS = r"^0[xX][0-9a-fA-F]{16,}$|^[^@\s]+@[^@\s]+\.[A-Za-z]+$"
"""Hexadecimal addresses and e-mail addresses, which name the same account in any case."""
EXACT_BELOW: dict[pl.DataType, int] = {pl.Float64(): 2**53, pl.Float32(): 2**24}
ID_KINDS = (ID_COLUMNS, ("session_id",))

Places = list[tuple[str, pl.LazyFrame]]
"""Columns of ids, each with the name of its table."""


def read_ids(raw: RawTable, title: str, column: Column) -> pl.Series:
    given = raw.cells[title]
    is_usual = given.dtype == pl.String and not given.str.contains(UNUSUAL).any()
    ids = text(raw, title, is_trimmed=is_usual)
    ruined = pl.repeat(False, len(ids), eager=True)
    if given.dtype in EXACT_BELOW:
        ruined = (given.fill_nan(None).abs() >= EXACT_BELOW[given.dtype]).fill_null(False)
    if not is_usual:
        ids = ids.str.replace(r'^="(.+)"$', "$1")  # how an export keeps Excel from ruining an id
        ids = without(ids, ids.is_in(MACHINE_GAPS))
        ruined |= ids.str.contains(RUINED).fill_null(False)
        if column.name in ID_COLUMNS:
            problem = f'the id {{}} in column "{title}" holds a control character'
            raw.require(title, ids.str.contains(r"\p{Cc}"), problem)
    if column.name in ID_COLUMNS:
        problem = f'the id {{}} in column "{title}" is too long: over {limits.ID_BYTES:,} bytes'
        raw.require(title, ids.str.len_bytes() > limits.ID_BYTES, problem)
    if raw.settings.numeric_ids != "as-written":
        raw.require(
            title,
            ruined,
            f'the id {{}} in column "{title}" has lost digits, as a number in a spreadsheet does',
            "Export the ids again, as text. If they really are like this, set "
            'numeric_ids = "as-written" at the top of tipoff.toml.',
        )
    if raw.settings.numeric_ids == "whole":
        ids = ids.str.replace(FLOATED, "$1")
    is_gap = ids.is_in([gap for gap in raw.settings.missing_values if gap != "NA"])
    if column.required:
        for doubtful in [*ids.filter(is_gap)[:1], *ids[:1].filter(ids[:1].str.contains(FLOATED))]:
            log.warning(f'{raw.name}: "{doubtful}" in column "{title}" was read as an id, as is.')
        return ids
    return without(ids, is_gap) if column.name == "target" else without_repeated_gaps(raw, ids)


def folded_id(user_id: str) -> str:
    return user_id.lower() if re.match(CASELESS, user_id) else user_id


def folded_ids(ids: pl.Series) -> pl.Series:
    is_caseless = matches(ids, CASELESS)
    if not is_caseless.any():
        return ids
    return lowercase(ids).zip_with(is_caseless.fill_null(False), ids)


def without_repeated_gaps(raw: RawTable, names: pl.Series) -> pl.Series:
    """Someone may be called `nan`, but no two are."""
    doubtful = names.filter(names.is_in(raw.settings.missing_values))
    gaps = doubtful.filter(doubtful.is_duplicated() | ~doubtful.str.contains("^(NA|[Nn][a-z]+)$"))
    return without(names, names.is_in(gaps.unique().implode())) if len(gaps) else names


def check_spellings(these: Places, those: Places) -> None:
    """Refuse an id that is written as 12.0 among these, and as 12 among those."""
    ids = pl.first()
    for place, column in these:
        suspects = column.filter(ids.str.ends_with(".0") | ids.str.ends_with(".00")).collect()
        written = suspects.filter(ids.str.contains(FLOATED)).to_series().unique()
        wholes = written.str.replace(FLOATED, "$1")
        for other, theirs in those if len(wholes) else ():
            for whole in theirs.filter(ids.is_in(wholes.implode())).head(1).collect().to_series():
                refuse(
                    place,
                    f'the id "{written.filter(wholes == whole)[0]}" is "{whole}" in {other}',
                    'At the top of tipoff.toml, set numeric_ids = "whole" if they are the same, '
                    'or numeric_ids = "as-written" if they are not.',
                )


def id_places(tables: Mapping[str, pl.LazyFrame], names: Sequence[str], prefix: str = "") -> Places:
    return [
        (prefix + table, rows.select(name))
        for table, rows in tables.items()
        for name in rows.collect_schema()
        if name in names
    ]
