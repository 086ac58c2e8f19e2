"""Numbers as any country writes them. A column is read by one convention throughout."""

import logging
import math

import polars as pl

from tipoff.inputs.raw_table import RawTable, quoted, refuse
from tipoff.inputs.values.cells import text, without, without_gaps

log = logging.getLogger(__name__)

SPACE = " \u00a0\u202f\u2009'\u2019"
GROUPED = {
    ".": rf"^[-+]?[1-9]\d{{0,2}}((,\d\d)*,\d{{3}}|([,{SPACE}]\d{{3}})+)(\.\d+)?$",
    ",": rf"^[-+]?[1-9]\d{{0,2}}([.{SPACE}]\d{{3}})+(,\d+)?$",
}
"""Numbers with thousands separators, by their decimal mark."""
OTHER = {".": ",", ",": "."}
ACCOUNTANTS_MINUS = r"^\(([^()]+)\)$|^([^-]+)-$"
CURRENCY = r"^(-?)[$€£¥]\s?|\s?[$€£¥]$"


def read_numbers(raw: RawTable, title: str) -> pl.Series:
    cells, values = parse_numbers(raw, title)
    if values.has_nulls():
        bad = cells.is_not_null() & values.is_null()
        raw.require(title, bad, f'cannot read {{}} in column "{title}" as a number')
    return values


def parse_numbers(raw: RawTable, title: str) -> tuple[pl.Series, pl.Series]:
    """The cells that are not missing, and the numbers among them."""
    cells = text(raw, title)
    values = _cast(cells)
    points_may_group = raw.separator not in ("", ",") or raw.settings.decimal_mark == ","
    points_may_group &= bool(raw.separator) and not raw.cells[title].dtype.is_numeric()
    if values.count() == cells.count() and not points_may_group:
        return cells, values
    cells = without_gaps(raw, cells)
    digits, scale = _without_units(cells)
    readings = {mark: with_mark(digits, mark) for mark in OTHER}
    best = max(readings.values(), key=pl.Series.count)
    if raw.separator == ";" and best.count() < cells.count():
        # Some cells with points and some with commas, each of which can only be a decimal mark.
        plain = without(digits, (readings["."] != readings[","]).fill_null(False))
        either = _cast(plain.str.replace(",", ".", literal=True))
        best = max(best, either, key=pl.Series.count)
    differ = (readings["."] != readings[","]).arg_true()
    if len(differ) and readings["."].count() == readings[","].count() == cells.count():
        best = readings[_decimal_mark(raw, title, differ[0])]
    return cells, best if scale == 1 else (best / scale).round_sig_figs(15)


def _cast(digits: pl.Series) -> pl.Series:
    values = digits.cast(pl.Float64, strict=False)
    is_finite = (values > -math.inf) & (values < math.inf)  # to Polars, NaN is the greatest
    return without(values, ~is_finite)


def _without_units(cells: pl.Series) -> tuple[pl.Series, int]:
    """A sign of currency or percent goes only if it is the same throughout."""
    digits = cells.str.replace("\N{MINUS SIGN}", "-", literal=True)
    if digits.str.contains(r"[(\uff0c-\uff19]|-$").any():
        digits = digits.str.normalize("NFKC").str.replace(ACCOUNTANTS_MINUS, "-$1$2")
    if digits.str.ends_with("%").all():
        return digits.str.strip_suffix("%").str.strip_chars(), 100
    if digits.str.extract("([$€£¥])").drop_nulls().n_unique() == 1:
        return digits.str.replace(CURRENCY, "$1"), 1
    return digits, 1


def with_mark(digits: pl.Series, mark: str) -> pl.Series:
    grouped = digits.str.contains(GROUPED[mark]).fill_null(False)
    if grouped.any():
        digits = digits.str.replace_all(f"[{OTHER[mark]}{SPACE}]", "").zip_with(grouped, digits)
    digits = without(digits, digits.str.contains(OTHER[mark], literal=True))
    return _cast(digits.str.replace(mark, ".", literal=True))


def _decimal_mark(raw: RawTable, title: str, row: int) -> str:
    """For a column in which every separator is followed by three digits, as in 1,234."""
    example = text(raw, title)[row]
    mark = "," if "," in example else "."
    if not raw.separator and mark == ".":
        return "."
    if settled := raw.settings.decimal_mark or _mark_elsewhere(raw):
        return settled
    if mark == "," and raw.separator not in (",", ";"):
        refuse(
            raw.place(row),
            f'the comma of {quoted(example)} in column "{title}" may mark decimals or thousands',
            'Give the decimal mark at the top of tipoff.toml: decimal_mark = "." or ",".',
        )
    usual = mark if raw.separator == ";" else "."
    if raw.separator == ";" or mark == ",":
        log.warning(
            f'{raw.name}: {quoted(example)} in column "{title}" was read as '
            f"{with_mark(_without_units(pl.Series([example]))[0], usual)[0]:g}. If that is "
            f'wrong, set decimal_mark = "{OTHER[usual]}" in tipoff.toml.'
        )
    return usual


def _mark_elsewhere(raw: RawTable) -> str | None:
    """The decimal mark of the other columns, if they agree on one."""
    marks: set[str] = set()
    for column in raw.cells.head(1000):
        if column.dtype == pl.String:
            cells = without_gaps(raw, column.str.strip_chars().replace("", None))
            fitting = [m for m in OTHER if with_mark(cells, m).count() == cells.count()]
            marks.update(fitting if len(fitting) == 1 else ())
    return marks.pop() if len(marks) == 1 else None
