"""A reason with its code, and a list of them as the columns `reasons` and `reason_codes`."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import polars as pl


class Fact(NamedTuple):
    code: str
    sentence: str


def strongest(weighted: Iterable[tuple[float, Fact]], most: int) -> list[Fact]:
    """The heaviest first, one for each code. A fact with no positive weight is left out."""
    by_code: dict[str, Fact] = {}
    for weight, fact in sorted(weighted, key=lambda each: -each[0]):
        if weight > 0:
            by_code.setdefault(fact.code, fact)
    return list(by_code.values())[:most]


def as_columns(rows: Sequence[Sequence[Fact]]) -> pl.DataFrame:
    return as_lists(rows, ["reason_codes", "reasons"], pl.col("reasons", "reason_codes"))


def as_lists(
    rows: Sequence[Iterable[tuple[str, ...]]], fields: Sequence[str], listed: pl.Expr
) -> pl.DataFrame:
    """By way of one flat table, since Polars is slow to take many short lists."""
    names = {"row": pl.UInt32, **dict.fromkeys(fields, pl.String)}
    flat = [(row, *item) for row, items in enumerate(rows) for item in items]
    lists = pl.DataFrame(flat, names, orient="row").group_by("row").agg(listed)
    every = pl.select(row=pl.int_range(len(rows), dtype=pl.UInt32))
    return every.join(lists, on="row", how="left", maintain_order="left").select(
        pl.exclude("row").fill_null([])
    )


def printable(text: str) -> str:
    """A user's own text, with any control characters spelled out."""
    return text if text.isprintable() else ascii(text)[1:-1]
