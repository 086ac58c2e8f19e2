"""Card numbers in columns. `tipoff.cards` judges each value."""

from collections.abc import Callable

import polars as pl

from tipoff.cards import DIGITS, ISSUED, is_card_number, masked
from tipoff.inputs.values import FEW
from tipoff.inputs.values.texts import (
    matches,
)

SAMPLE = 200
MIN_CARD_NUMBER = 10**11


def card_numbers(cells: pl.Series) -> pl.Series:
    """The distinct cells that are card numbers."""
    if not (is_long := matches(cells, DIGITS)).any():
        return cells.head(0)
    possible = cells.filter(is_long).unique()
    return possible.filter(pl.Series(map(is_card_number, possible), dtype=pl.Boolean))


def holds_card_numbers(cells: pl.Series, fewest: int = 1) -> bool:
    """One long number in ten has a valid check digit by chance, so most must have one."""
    sample = cells.drop_nulls().head(50 * SAMPLE).unique(maintain_order=True).head(SAMPLE)
    found = len(card_numbers(sample))
    return found >= fewest and found * 2 > len(sample)


def may_hold_cards(cells: pl.Series) -> pl.Series:
    """Which cells need a closer look. Most long ids begin as no card does."""
    possible = matches(cells, DIGITS)
    if not possible.any():
        return possible
    is_other = matches(cells, "^[0-9]+$") & ~matches(cells, f"^(?:{ISSUED.pattern})$")
    return possible & ~is_other


def all_masked(cells: pl.Series) -> pl.Series:
    return replaced(cells, may_hold_cards(cells), masked)


def without_card_numbers(numbers: pl.Series) -> pl.Series:
    """In a column of numbers there is no room for a mask, so they become null."""
    if not (is_long := numbers.cast(pl.Float64) >= MIN_CARD_NUMBER).any():
        return numbers
    long = numbers.filter(is_long).unique()
    cards = [each for each in long if each % 1 == 0 and is_card_number(str(int(each)))]
    return numbers.set(numbers.is_in(cards).fill_null(False), None) if cards else numbers


def replaced(cells: pl.Series, where: pl.Series, new: Callable[[str], str]) -> pl.Series:
    """Each chosen cell becomes what `new` makes of it."""
    if not where.any():
        return cells
    if len(cells) <= FEW:
        pairs = zip(cells.to_list(), where.to_list(), strict=True)
        texts = [new(cell) if is_chosen else cell for cell, is_chosen in pairs]
        return pl.Series(cells.name, texts, pl.String)
    some = cells.filter(where).drop_nulls().unique()
    changed = cells.replace(some, pl.Series(map(new, some), dtype=pl.String))
    return changed.zip_with(where.fill_null(False), cells)
