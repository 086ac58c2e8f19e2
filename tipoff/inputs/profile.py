"""Profile columns: each is a number or a category, and stays what its first load made it."""

import logging
from collections.abc import Mapping

import polars as pl

from tipoff.inputs.sheet import Sheet
from tipoff.inputs.tables import PROFILE
from tipoff.inputs.values import numbers, parse_numbers, text

log = logging.getLogger(__name__)

CODE = r"^0\d"  # 00501 is a postal code, not a number


def read_profile_column(sheet: Sheet, title: str, stored: Mapping[str, pl.DataType]) -> pl.Series:
    name = PROFILE + title.strip()
    numeric = stored[name].is_numeric() if name in stored else _is_numeric(sheet, title)
    return (numbers(sheet, title) if numeric else text(sheet, title)).alias(name)


def _is_numeric(sheet: Sheet, title: str) -> bool:
    cells, values = parse_numbers(sheet, title)
    words = cells.filter(values.is_null()).drop_nulls()
    if 0 < len(words) < values.count():
        log.warning(
            f'{sheet.name}: column "{title}" is read as categories, not numbers, '
            f'because of values such as "{words[0]}".'
        )
    return values.count() > 0 and words.is_empty() and not cells.str.contains(CODE).any()
