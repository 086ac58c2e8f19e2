"""Cells to typed values. A cell that cannot be read stops the load; it never becomes a gap."""

import polars as pl

from tipoff.clock import TIME
from tipoff.inputs.sheet import Sheet, refuse
from tipoff.inputs.tables import ID_COLUMNS, Column
from tipoff.words import listing

MISSING = ("na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n", "-")
"""Spellings of a gap among numbers and times. In text, each may be a value."""
ZONED = ("%Y-%m-%dT%H:%M:%S%.f%#z", "%Y-%m-%dT%H:%M%#z")
LOCAL = ("%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%dT%H:%M", "%Y-%m-%d")


def read_column(sheet: Sheet, title: str, column: Column, timezone: str) -> pl.Series:
    match column.kind:
        case "time":
            values = _times(sheet, title, timezone)
        case "number":
            values = numbers(sheet, title)
        case "days":
            values = _days(sheet, title)
        case "choice":
            values = _choices(sheet, title, column)
        case "text":
            values = text(sheet, title)
    if column.required:
        sheet.require(title, values.is_null(), f'column "{title}" is empty')
    if column.name in ID_COLUMNS:
        broken = values.str.contains(r"\p{Cc}") | (values.str.len_bytes() > 1000)
        sheet.require(title, broken, "the id {} holds a control character or is too long")
    return values.alias(column.name)


def text(sheet: Sheet, title: str) -> pl.Series:
    cells = sheet.cells[title]
    if cells.dtype.is_nested() or cells.dtype in (pl.Object, pl.Binary, pl.Duration):
        remedy = "Give text, numbers or times."
        refuse(sheet.name, f'column "{title}" holds {cells.dtype} values', remedy)
    if cells.dtype.is_float():
        # pandas turns whole numbers into floats when one is missing; 12.0 is still the id 12.
        cells = cells.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return cells.cast(pl.String).str.strip_chars().replace("", None)


def numbers(sheet: Sheet, title: str) -> pl.Series:
    cells, values = parse_numbers(sheet, title)
    bad = cells.is_not_null() & values.is_null()
    sheet.require(title, bad, f'cannot read {{}} in column "{title}" as a number')
    return values


def parse_numbers(sheet: Sheet, title: str) -> tuple[pl.Series, pl.Series]:
    """The cells that are not gaps, and the numbers among them."""
    cells = without_gaps(text(sheet, title))
    digits = cells.str.replace(",", ".", literal=True) if sheet.decimal_comma else cells
    values = digits.cast(pl.Float64, strict=False)
    return cells, values.set(~values.is_finite().fill_null(True), None)


def without_gaps(cells: pl.Series) -> pl.Series:
    return cells.set(cells.str.to_lowercase().is_in(MISSING).fill_null(False), None)


def parse_times(cells: pl.Series, timezone: str) -> pl.Series:
    """ISO 8601 times; null where a cell is anything else."""
    # The parser would take 01-02-03 for a day in the year 1.
    cells = cells.set(~cells.str.contains(r"^\d{4}-").fill_null(True), None)
    times = cells.str.to_datetime(ZONED[0], time_unit="us", time_zone="UTC", strict=False)
    if times.null_count() == cells.null_count():
        return times
    tidy = cells.str.replace(r"^(\S+) ", "${1}T").str.replace(r" ?(UTC|GMT)$", "Z")
    tidy = tidy.str.replace(r" ([+-])", "$1")
    for form in ZONED + LOCAL:
        parsed = tidy.str.to_datetime(form, time_unit="us", strict=False)
        times = times.fill_null(_in_utc(parsed, timezone))
    return times


def _times(sheet: Sheet, title: str, timezone: str) -> pl.Series:
    cells = sheet.cells[title]
    if cells.dtype in (pl.Date, pl.Datetime):
        times = _in_utc(cells.cast(pl.Datetime) if cells.dtype == pl.Date else cells, timezone)
    else:
        cells = without_gaps(text(sheet, title))
        times = parse_times(cells, timezone)
    sheet.require(
        title,
        cells.is_not_null() & times.is_null(),
        f'cannot read {{}} in column "{title}" as a time in {timezone}',
        "Write times as 2025-01-31, 2025-01-31 09:30:00 or 2025-01-31T09:30:00+02:00.",
    )
    return times


def _in_utc(times: pl.Series, timezone: str) -> pl.Series:
    if not getattr(times.dtype, "time_zone", None):
        times = times.dt.replace_time_zone(timezone, ambiguous="earliest", non_existent="null")
    return times.dt.convert_time_zone("UTC").cast(TIME)


def _days(sheet: Sheet, title: str) -> pl.Series:
    days = numbers(sheet, title)
    bad = ~days.is_between(0, 31) | (days != days.round())
    sheet.require(title, bad, f'{{}} in column "{title}" is not a number of days from 0 to 31')
    return days.cast(pl.Int64)


def _choices(sheet: Sheet, title: str, column: Column) -> pl.Series:
    values = text(sheet, title).str.to_lowercase()
    problem = f'{{}} in column "{title}" is not {listing(column.choices, "or")}'
    sheet.require(title, ~values.is_in(column.choices), problem)
    return values.fill_null(column.default) if column.default else values
