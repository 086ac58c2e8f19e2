"""Cells to typed values. A cell that cannot be read is a bad row; it never becomes a null."""

import polars as pl

from tipoff.inputs.raw_table import RawTable
from tipoff.inputs.tables import ID_COLUMNS, JOINING_COLUMNS, Column
from tipoff.inputs.times.column import read_times
from tipoff.inputs.times.iso import parse_times
from tipoff.inputs.values.amounts import read_amounts, read_currencies
from tipoff.inputs.values.cells import are_few_and_ordinary, text, without
from tipoff.inputs.values.choices import read_choices
from tipoff.inputs.values.entities import client_addresses
from tipoff.inputs.values.ids import folded_ids, read_ids, without_repeated_gaps
from tipoff.inputs.values.numbers import read_numbers
from tipoff.inputs.values.statuses import read_statuses
from tipoff.inputs.values.texts import (
    is_among,
)

__all__ = ["parse_times", "read_column"]


def read_column(raw: RawTable, title: str, column: Column, timezone: str) -> pl.Series:
    match column.kind:
        case "time":
            values = read_times(raw, title, timezone)
        case "number":
            values = read_numbers(raw, title)
        case "amount":
            values = read_amounts(raw, title)
        case "currency":
            values = read_currencies(raw, title)
        case "days":
            values = _days(raw, title)
        case "choice":
            values = read_choices(raw, title, column)
        case "status":
            values = read_statuses(raw, title, column)
        case "text":
            values = _text(raw, title, column)
    if column.name in ID_COLUMNS and raw.settings.fold_id_case:
        values = folded_ids(values)
    if column.name == "ip":
        values = client_addresses(values)
    if column.required and values.has_nulls():
        raw.require(title, values.is_null(), f'column "{title}" is empty')
    return values.alias(column.name)


def _text(raw: RawTable, title: str, column: Column) -> pl.Series:
    if column.name == "value":  # a blank one ties nobody, and is left out with a note
        cells = text(raw, title)
        return cells.fill_null("") if cells.has_nulls() else cells
    if are_few_and_ordinary(raw, title):
        return raw.cells[title]
    if column.name in (*JOINING_COLUMNS, "event_id"):
        return read_ids(raw, title, column)
    cells = text(raw, title)
    if column.name == "username":
        return without_repeated_gaps(raw, cells)
    return (
        cells if column.required else without(cells, is_among(cells, raw.settings.missing_values))
    )


def _days(raw: RawTable, title: str) -> pl.Series:
    days = read_numbers(raw, title)
    bad = ~days.is_between(0, 31) | (days != days.round())
    raw.require(title, bad, f'{{}} in column "{title}" is not a number of days from 0 to 31')
    return without(days, bad).cast(pl.Int64)
