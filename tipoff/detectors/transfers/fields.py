"""The columns of a transfer that have a history, and the keys under which that is kept.

A key is a hash of a field and its value, so a batch, a post and a shard all work it out alone.
"""

import re
import zlib
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import polars as pl

from tipoff.clock import times_of
from tipoff.engine.timelines import Floats, Ints, ints
from tipoff.inputs.hashing import hashed
from tipoff.inputs.tables import ATTRIBUTE, ENTITY
from tipoff.inputs.values.entities import is_card_kind

PAYER, PAYEE = "payer", "payee"
NO_KEY = 0


class Field(NamedTuple):
    name: str
    """As the names of its features begin."""
    column: str
    kind: str
    """Fields of one kind, such as a billing and a shipping address, share their history."""

    @property
    def is_card_or_device(self) -> bool:
        is_device = not {"device", "fingerprint"}.isdisjoint(self.kind.split("_"))
        return self.column.startswith(ENTITY) and (is_device or is_card_kind(self.kind))


class Fields(NamedTuple):
    parties: tuple[Field, ...]
    """The payer, the payee, and then each entity."""
    categories: tuple[Field, ...]
    """Such as the country or the entry mode."""

    @property
    def all(self) -> tuple[Field, ...]:
        return self.parties + self.categories


@lru_cache(64)
def fields_of(columns: tuple[str, ...], categories: tuple[str, ...]) -> Fields:
    parties = [Field(PAYER, "source", PAYER), Field(PAYEE, "target", PAYEE)]
    others = [Field("same_amount", "amount", "amount")]
    for column in sorted(columns):
        name = plain_name(column)
        if name in (field.name for field in parties + others):
            name = column
        if column.startswith(ENTITY):
            parties.append(Field(name, column, kind_of(column)))
        elif column in categories:
            others.append(Field(name, column, column))
    return Fields(tuple(parties), tuple(others))


def plain_name(column: str) -> str:
    """Without the prefix that entities and attributes are stored under."""
    return column.removeprefix(ENTITY if column.startswith(ENTITY) else ATTRIBUTE)


def kind_of(entity_column: str) -> str:
    return re.sub(r"_\d$", "", plain_name(entity_column))


def hashes(values: pl.Series) -> Ints:
    """With NO_KEY for a null."""
    return ints(hashed([values.cast(pl.String)])[0].view(np.int64))


def salts(kinds: Sequence[str]) -> Ints:
    return ints([zlib.crc32(kind.encode()) + 1 for kind in kinds])


def joined(one: Ints, other: Ints) -> Ints:
    """One key for both, or NO_KEY if either is missing. Their order matters."""
    mixed = (one ^ (one >> 29)) * 0x2545F4914F6CDD1D + other
    return np.where((one == NO_KEY) | (other == NO_KEY), NO_KEY, mixed)


def identity(accounts: Ints) -> Floats:
    """Enough of each account's key to tell it by, as a number that a timeline can hold."""
    return np.asarray(accounts >> 11, float)


def account_keys(user_ids: pl.Series) -> Ints:
    return joined(hashes(user_ids), salts([PAYER]))


class Keys:
    """Those of some transfers. Each array is (fields, rows)."""

    def __init__(self, rows: pl.DataFrame, categories: tuple[str, ...]) -> None:
        self.fields = fields_of(tuple(rows.columns), categories)
        self.parties = len(self.fields.parties)
        self.time = ints(times_of(rows).to_numpy())
        texts = [rows[field.column].cast(pl.String) for field in self.fields.all]
        values = np.stack(hashed(texts)).view(np.int64)
        kinds = salts([field.kind for field in self.fields.all])[:, None]
        self.own = joined(values, kinds)
        self.payer = self.own[0]
        self.pairs = joined(self.payer, self.own[1:])
        """The payer together with each other value."""
        self.habits = np.where(self.pairs == NO_KEY, NO_KEY, joined(self.payer, kinds[1:]))
        """The payer together with each other field, whatever its value."""
        self.swapped = joined(values[1::-1], kinds[:2])
        """The payee as a payer, and the payer as a payee."""
