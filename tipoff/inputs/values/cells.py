"""Cells as trimmed text, and the ways of writing that a cell is empty."""

import re

import polars as pl

from tipoff.inputs import limits
from tipoff.inputs.raw_table import RawTable, as_text, is_plain, refuse
from tipoff.inputs.values import FEW
from tipoff.inputs.values.texts import (
    is_among,
    lowercase,
)

GAPS = (
    *(
        "na",
        "n/a",
        "n.a.",
        "#n/a",
        "<na>",
        "nan",
        "nat",
        "null",
        "(null)",
        "none",
        "nil",
        "\\n",
        "\\\\n",
    ),
    *("-", "--", "\N{EN DASH}", "\N{EM DASH}", "?", ".", "missing", "undefined"),
    *("0000-00-00", "0000-00-00 00:00:00"),
)
"""Among numbers, times and choices, in any case. In text, each may be a value."""
MACHINE_GAPS = ("\\N", "\\\\N", "#N/A", "<NA>", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!")
"""No one has such an id."""
ORDINARY = re.compile(r"(?!\d+\.0+$)[A-Za-z0-9][A-Za-z0-9_@.:-]{0,199}")
TRIMMED = re.compile(r"[!-~]([ -~]{0,200}[!-~])?")


def are_few_and_ordinary(raw: RawTable, title: str) -> bool:
    """Whether a short column, as of a post, is plain text with nothing to trim, mend or refuse.

    One look in Python then saves a dozen calls of Polars, each of which has a fixed cost.
    """
    cells = raw.cells[title]
    return (
        len(cells) <= FEW
        and cells.dtype == pl.String
        and all(
            cell is None or (ORDINARY.fullmatch(cell) and cell not in raw.settings.missing_values)
            for cell in cells.to_list()
        )
    )


def text(raw: RawTable, title: str, *, is_trimmed: bool = False) -> pl.Series:
    cells = raw.cells[title]
    is_few = len(cells) <= FEW and cells.dtype == pl.String
    if is_few and all(cell is None or TRIMMED.fullmatch(cell) for cell in cells.to_list()):
        return cells
    if not is_plain(cells):
        remedy = "Give text, numbers or times."
        refuse(raw.name, f'column "{title}" holds {cells.dtype} values', remedy)
    cells = as_text(cells)
    lengths = cells.str.len_bytes()
    problem = f'{{}} in column "{title}" is longer than {limits.FIELD_BYTES // limits.MIB} MiB'
    raw.require(title, lengths > limits.FIELD_BYTES, problem)
    if not (lengths == 0).any() and (is_trimmed or not cells.str.contains(r"^\s|\s$").any()):
        return cells
    return without(trimmed := cells.str.strip_chars(), trimmed == "")


def without_gaps(raw: RawTable, cells: pl.Series) -> pl.Series:
    gaps = [*GAPS, *(gap.lower() for gap in raw.settings.missing_values)]
    return without(cells, is_among(lowercase(cells), gaps))


def without(cells: pl.Series, unwanted: pl.Series) -> pl.Series:
    return cells.set(unwanted.fill_null(False), None) if unwanted.any() else cells
