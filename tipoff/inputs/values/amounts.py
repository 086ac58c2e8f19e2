"""Amounts of money, each with its currency if the export names one."""

from dataclasses import replace

import polars as pl

from tipoff.inputs.advice import doubt
from tipoff.inputs.raw_table import RawTable, as_text, quoted
from tipoff.inputs.values import FEW
from tipoff.inputs.values.cells import text, without_gaps
from tipoff.inputs.values.currencies import DIGITS, SIGN, codes_of, currency_in_title, decimals_of
from tipoff.inputs.values.numbers import read_numbers
from tipoff.inputs.values.texts import (
    matches,
)

CURRENCY = rf"^[-+(]?({SIGN}) ?[-\d.,]|[\d.,] ?({SIGN})\)?$"
AROUND = rf"^([-+(]?)(?:{SIGN}) ?([-\d.,])|([\d.,]) ?(?:{SIGN})(\)?)$"
SIDE = r"(?i)([\d)]) ?\(?(dr|cr|db)\.?\)?$"
"""Debit or credit, as a bank writes it after an amount."""
NUMBER = r"^[-+(]?[\d.,\s']+([eE][-+]?\d+)?[-)]?$"
GROUPED_BY_POINTS = r"^[-+(]?[1-9]\d{0,2}(\.\d{3})+\)?$"


def read_amounts(raw: RawTable, title: str) -> pl.Series:
    if _are_plain(raw.cells[title]):
        return read_numbers(raw, title)
    return read_numbers(
        replace(raw, cells=raw.cells.with_columns(_digits(text(raw, title)))), title
    )


def holds_amounts(raw: RawTable, title: str) -> bool:
    cells = without_gaps(raw, as_text(raw.cells[title].drop_nulls().head(200))).drop_nulls()
    return _digits(cells.str.strip_chars()).str.contains(NUMBER).sum() * 2 >= len(cells)


def read_currencies(raw: RawTable, title: str) -> pl.Series:
    if len(cells := raw.cells[title]) <= FEW and cells.dtype == pl.String:  # as in a post
        codes, gaps = set(cells.to_list()) - {None}, map(str.upper, raw.settings.missing_values)
        if codes <= DIGITS.keys() and codes.isdisjoint(gaps):
            return cells
    return codes_of(without_gaps(raw, text(raw, title)))


def written_directions(raw: RawTable, title: str) -> pl.Series | None:
    """`in` for an amount that ends in CR, and `out` for one in DR."""
    if _are_plain(cells := raw.cells[title]):
        return None
    sides = cells.str.strip_chars().str.extract(SIDE, 2).str.to_lowercase()
    return sides.replace({"cr": "in", "dr": "out", "db": "out"}) if sides.count() else None


def with_currencies(raw: RawTable, title: str, rows: pl.DataFrame) -> pl.DataFrame:
    """From the amounts' title, else from the currency column, else from the amounts' cells."""
    if in_title := currency_in_title(title):
        return rows.with_columns(currency=pl.lit(in_title))
    if _are_plain(cells := raw.cells[title]):
        return rows
    found = _tidy(cells.str.strip_chars()).str.extract_groups(CURRENCY).struct.unnest()
    written = codes_of(found.select(currency=pl.coalesce(pl.all())).to_series())
    if not written.count():
        return rows
    return rows.with_columns(rows.get_column("currency", default=written).fill_null(written))


def with_thousands(raw: RawTable, title: str, rows: pl.DataFrame) -> pl.DataFrame:
    """150.000 is not 150 in a currency that has no decimals, and is doubtful in one with two."""
    cells = raw.cells[title]
    if raw.settings.decimal_mark or cells.dtype != pl.String:
        return rows
    if not matches(cells, r"\.\d{3}(\D|$)").any():
        return rows
    digits = _digits(cells.str.strip_chars())
    is_grouped = digits.str.contains(GROUPED_BY_POINTS).fill_null(False)
    has_decimals = digits.str.contains(".", literal=True) & ~is_grouped
    unnamed = pl.repeat(None, len(rows), dtype=pl.String, eager=True)
    currencies = rows.get_column("currency", default=unnamed).fill_null("")
    is_doubtful = is_grouped & ~currencies.is_in(currencies.filter(has_decimals).unique().implode())
    whole = digits.str.replace_all(r"\D", "").cast(pl.Float64, strict=False)
    is_doubtful = (is_doubtful & (rows["amount"].abs() != whole)).fill_null(False)
    decimals = decimals_of(currencies)
    # No program writes a number with a last zero after the point, unless it does so throughout.
    is_open = (decimals == 2).fill_null(currencies.is_in(["", "$"])) & digits.str.ends_with("0")
    if raw.separator and len(examples := cells.filter(is_doubtful & is_open)):
        cause = f"the point of {quoted(examples[0])} in column {quoted(title)} may mark thousands"
        doubt(raw, cause, 'If it marks decimals, set decimal_mark = ".".', decimal_mark=",")
    is_whole = (is_doubtful & (decimals == 0)).fill_null(False)
    return rows.with_columns(
        amount=(whole * rows["amount"].sign()).zip_with(is_whole, rows["amount"])
    )


def _are_plain(cells: pl.Series) -> bool:
    return cells.dtype != pl.String or cells.cast(pl.Float64, strict=False).count() == cells.count()


def _tidy(cells: pl.Series) -> pl.Series:
    """Without DR or CR, and without a space after the sign, as in - $15."""
    cells = cells.str.replace_all("[\u00a0\u202f]", " ").str.replace(r"^[\u2212\u2013]", "-")
    return cells.str.replace(SIDE, "$1").str.replace(r"^([-+]) +", "$1")


def _digits(cells: pl.Series) -> pl.Series:
    return _tidy(cells).str.replace(AROUND, "$1$2$3$4")
