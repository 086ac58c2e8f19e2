"""Polars' operations on a column of text, without their fixed cost where it has a few plain cells.

A post goes through some hundred of these. Starting one in Polars takes a hundred times as long as
doing it on one cell. A pattern must be one that Python's `re` reads too.
"""

import re
from collections.abc import Collection, Mapping

import polars as pl

from tipoff.inputs.values import FEW

LONGEST = 200
"""Python's matching can take more than linear time, so a longer cell is left to Polars."""


def matches(cells: pl.Series, pattern: str) -> pl.Series:
    """As `str.contains`."""
    if (texts := _few_and_plain(cells)) is None:
        return cells.str.contains(pattern)
    search = re.compile(pattern).search
    found = [None if text is None else search(text) is not None for text in texts]
    return pl.Series(cells.name, found, pl.Boolean)


def substituted(cells: pl.Series, pattern: str, value: str, *, every: bool = False) -> pl.Series:
    """As `str.replace`, or `str.replace_all` for `every` match."""
    if (texts := _few_and_plain(cells)) is not None:
        search = re.compile(pattern).search
        if not any(search(text) for text in texts if text is not None):
            return cells
    return cells.str.replace_all(pattern, value) if every else cells.str.replace(pattern, value)


def is_among(cells: pl.Series, values: Collection[str]) -> pl.Series:
    """As `is_in`."""
    if (texts := _few_and_plain(cells)) is None:
        return cells.is_in(list(values))
    return pl.Series(cells.name, [None if t is None else t in values for t in texts], pl.Boolean)


def translated(cells: pl.Series, meanings: Mapping[str, str]) -> pl.Series:
    """Each cell's meaning, or null if it has none."""
    if (texts := _few_and_plain(cells)) is None:
        return cells.replace_strict(meanings, default=None, return_dtype=pl.String)
    return pl.Series(cells.name, [None if t is None else meanings.get(t) for t in texts], pl.String)


def lowercase(cells: pl.Series) -> pl.Series:
    if (texts := _few_and_plain(cells)) is None:
        return cells.str.to_lowercase()
    return pl.Series(cells.name, [text and text.lower() for text in texts], pl.String)


def composed(cells: pl.Series) -> pl.Series:
    """In Unicode's form NFC."""
    return cells.str.normalize("NFC") if _few_and_plain(cells) is None else cells


def shortened(cells: pl.Series, most: int) -> pl.Series:
    """Each cell's first characters."""
    is_short = most >= LONGEST and _few_and_plain(cells) is not None
    return cells if is_short else cells.str.head(most)


def distinct(cells: pl.Series) -> list[str]:
    """In order, and without null."""
    some = cells if len(cells) <= FEW else cells.unique()
    return sorted(set(some.to_list()) - {None})


def _few_and_plain(cells: pl.Series) -> list[str | None] | None:
    """The cells, if they are few and of printable ASCII, on which Python and Polars agree."""
    if len(cells) > FEW or cells.dtype != pl.String:
        return None
    texts: list[str | None] = cells.to_list()
    for text in texts:
        if text and not (len(text) <= LONGEST and text.isascii() and text.isprintable()):
            return None
    return texts
