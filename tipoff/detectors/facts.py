"""A reason as its code and arguments, and as the sentence that people read."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import polars as pl

from tipoff.words import printable

ACCOUNT_SLOT = "\x1a"
"""Stands for an account in a template. `printable` keeps it out of users' own text."""
ERASED = "an erased account"
MAX_REASONS = 3
FEW_OTHERS, MIN_FRAUD_AMONG_MANY = 10, 1 / 3
NAMING_CODES = (
    "tied_to_fraud",
    "fraud_two_steps_away",
    "entity_used_by_fraud",
    "shared_entity",
    "ring_shared_counterparty",
)
"""Those of the reasons that may name accounts."""
FACTS = pl.List(
    pl.Struct({"code": pl.String, "template": pl.String, "accounts": pl.List(pl.String)})
)


class Fact(NamedTuple):
    code: str
    template: str
    accounts: Sequence[str | None] = ()
    """One for each slot of the template. None for an account that was erased."""

    @property
    def sentence(self) -> str:
        names = [ERASED if each is None else printable(each) for each in self.accounts]
        parts = self.template.split(ACCOUNT_SLOT)
        return "".join(part + name for part, name in zip(parts, [*names, ""], strict=True))


NO_SINGLE_FACT = Fact(
    "no_single_fact", "No single fact stands out among those that raise its risk."
)
NO_SINGLE_FACT_CODE = {
    NO_SINGLE_FACT.code: "Its risk comes from several signs, none of which is unusual by itself."
}


def is_telling(frauds: Any, users: Any) -> Any:
    """Whether fraud among these users of a thing means something. Any busy merchant has some."""
    return (users <= FEW_OTHERS) | (frauds >= MIN_FRAUD_AMONG_MANY * users)


def strongest(weighted: Iterable[tuple[float, Fact]], most: int) -> list[Fact]:
    """The heaviest first, one for each code. A fact with no positive weight is left out."""
    by_code: dict[str, Fact] = {}
    for weight, fact in sorted(weighted, key=lambda each: -each[0]):
        if weight > 0:
            by_code.setdefault(fact.code, fact)
    return list(by_code.values())[:most]


def as_columns(rows: Sequence[Sequence[Fact]]) -> pl.DataFrame:
    """`reasons` and `reason_codes`."""
    pairs = [[(fact.code, fact.sentence) for fact in facts] for facts in rows]
    return as_lists(pairs, ["reason_codes", "reasons"], pl.col("reasons", "reason_codes"))


def with_arguments(rows: Sequence[Sequence[Fact]]) -> pl.DataFrame:
    """As `as_columns`, with `facts`, from which reasons that name accounts are worded again."""
    named = [
        [fact._asdict() | {"accounts": list(fact.accounts)} for fact in facts if fact.accounts]
        for facts in rows
    ]
    return as_columns(rows).with_columns(facts=pl.Series(named, dtype=FACTS))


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


class NameEraser:
    """Takes one account out of others' reasons. Give it the stored tables first."""

    def __init__(self, user_id: str) -> None:
        self._user_id = user_id
        self._reworded: dict[str, str] = {}

    def table(self, rows: pl.DataFrame) -> pl.DataFrame:
        if "facts" in rows:
            for stored in rows["facts"].explode().drop_nulls().unique().to_list():
                old = Fact(**stored)
                if old.sentence not in self._reworded:
                    others = [None if each == self._user_id else each for each in old.accounts]
                    self._reworded[old.sentence] = old._replace(accounts=others).sentence
            unnamed = pl.field("accounts").list.eval(pl.element().replace(self._user_id, None))
            rows = rows.with_columns(
                pl.col("facts").list.eval(pl.element().struct.with_fields(unnamed))
            )
        if rows.schema.get("reasons") == pl.List(pl.String):
            sentences = rows["reasons"].explode().drop_nulls().unique()
            naming = sentences.filter(
                sentences.str.contains(printable(self._user_id), literal=True)
            )
            codes = {}
            if "reason_codes" in rows:
                pairs = rows.select("reasons", "reason_codes").drop_nulls()
                codes = dict(pairs.explode("reasons", "reason_codes").unique().iter_rows())
            if new := {each: self.sentence(codes.get(each), each) for each in naming}:
                rows = rows.with_columns(pl.col("reasons").list.eval(pl.element().replace(new)))
        if "mentions" in rows:
            field = pl.element().struct.field
            is_other = (field("kind") != "account") | (field("value") != self._user_id)
            rows = rows.with_columns(pl.col("mentions").list.filter(is_other))
        return rows

    def sentence(self, code: str | None, sentence: str) -> str:
        """A copy of a reason. Without stored arguments, it goes if it may name the account."""
        if sentence in self._reworded:
            return self._reworded[sentence]
        if sentence in self._reworded.values():
            return sentence
        word = rf"(?<!\w){re.escape(printable(self._user_id))}(?!\w)"
        if code in (None, *NAMING_CODES) and re.search(word, sentence):
            return f"This reason named {ERASED}."
        return sentence
