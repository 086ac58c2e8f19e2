"""What is done to every value on its way in: hashing ids and card numbers, and keeping forgotten
users out. Loads, posts and Spark all pass through `Privacy.admit`.
"""

import hmac
import logging
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import polars as pl
from filelock import FileLock
from pydantic import BaseModel, Field, SecretStr

from tipoff.cards import DIGITS, digits_of, last_four, masked
from tipoff.errors import InputError
from tipoff.inputs import Tables
from tipoff.inputs.checks.odd_rows import note
from tipoff.inputs.columns.synonyms import bare
from tipoff.inputs.tables import ATTRIBUTE, ENTITY, ID_COLUMNS, PROFILE, TABLES
from tipoff.inputs.values.cards import all_masked, may_hold_cards, replaced, without_card_numbers
from tipoff.inputs.values.entities import is_card_kind
from tipoff.inputs.values.ids import folded_id
from tipoff.inputs.values.secrets import SHAPE, names_identity_number
from tipoff.inputs.values.texts import (
    distinct,
    is_among,
    matches,
)
from tipoff.settings import Settings
from tipoff.store import pseudonyms
from tipoff.store.atomic_write import atomic_write
from tipoff.store.folder import FORMAT_FILE
from tipoff.store.logs import user_ids

log = logging.getLogger(__name__)

CARD_KEY_FILE = "card.key"
LONG_NUMBER = r"^\d{12,19}$"
HASHED = r"^h_[0-9a-f]{32}$"
CARD_TOKEN = r"\*{4}\d{4}-[0-9a-f]{12}"
ADDRESS = r"^\S+@\S+\.\S+$|^\d{1,3}(\.\d{1,3}){3}$|^[0-9a-fA-F]{4}(:[0-9a-fA-F]{0,4}){3,7}$"
OTHER_IDS = ("session_id", "event_id", "subject_id")


class Stored(BaseModel):
    salt: str = Field(default_factory=lambda: secrets.token_hex(16))
    key_check: str | None = None
    """Tells whether a key is the one that the ids were hashed with. Empty if they are plain."""
    card_key_check: str | None = None
    """Likewise for card numbers, and empty until one comes. Up to format 3 the salt was the key."""
    keeps_card_ids: bool = False
    masks_card_ids: bool = False
    """Whether every long number among the ids counts as a card, as formats up to 3 could decide."""
    forgotten: set[str] = set()
    """Salted hashes, so that the list does not itself keep the ids."""
    forgotten_earlier: set[str] = set()
    """Those hashed with the salt that has since become the card key."""


class Privacy:
    def __init__(self, file: Path, settings: Settings | None) -> None:
        """Without `settings` it can only tell who was forgotten."""
        self._file, self._key_file = file, file.with_name(CARD_KEY_FILE)
        self._key = _revealed(settings.id_key if settings else None)
        self._given_card_key = _revealed(settings.card_key if settings else None)
        self._masks_by_setting = settings.mask_card_ids if settings else True
        self._folds_case = settings.fold_id_case if settings else False
        self._kept = {bare(title) for title in settings.keep_columns} if settings else ()
        self._stored = self._read() if file.exists() else Stored(card_key_check="")
        self._forgotten_cards: set[str] = set()

    def __getstate__(self) -> dict[str, Any]:
        """Spark's executors cannot reach the workspace, so they take the card key along."""
        key = self._card_key
        return vars(self) | {"_card_key": key, "_given_card_key": key}

    @property
    def has_right_key(self) -> bool:
        return self._stored.key_check in (None, self._fingerprint())

    @property
    def has_id_key(self) -> bool:
        return bool(self._stored.key_check)

    @property
    def has_unseen_ids(self) -> bool:
        """Whether any id is known only by its hash."""
        return self.has_id_key or bool(self._stored.forgotten or self._stored.forgotten_earlier)

    @property
    def hides_ids(self) -> bool:
        return bool(self._key) or self._stored.masks_card_ids

    @property
    def has_card_key(self) -> bool:
        """Whether card numbers have been hashed with a key that no backup holds."""
        return bool(self._stored.card_key_check)

    def stored_id(self, user_id: str) -> str:
        """For a look-up, which may give the original id or the stored one."""
        user_id = folded_id(user_id) if self._folds_case else user_id
        if not self._stored.key_check:
            return self._masked_id(user_id)
        if re.match(HASHED, user_id):
            return user_id
        self.check_key()
        return self._hashed(user_id)

    def stored_ids(self, rows: pl.DataFrame) -> pl.DataFrame:
        ids = [self.stored_id(user_id) for user_id in rows["user_id"]]
        return rows.with_columns(user_id=pl.Series(ids, dtype=pl.String))

    def stored_text(self, other_id: str) -> str:
        """The id of a session or an event, as it is stored."""
        return self.tokenized(other_id) if self._masks_ids else other_id

    def stored_name(self, name: str) -> str:
        """An e-mail address or a username, as the users table stores it."""
        return pseudonyms.of_name(self._key, masked(name)) if self._key else self.tokenized(name)

    def stored_address(self, ip: str) -> str:
        return pseudonyms.of_address(self._key, ip) if self._key else self.tokenized(ip)

    def tokenized(self, text: str) -> str:
        """Each card number becomes its last four digits and a hash, so that two stay two."""
        return masked(text, self._card_token)

    def stored_values(self, values: pl.Series, kinds: pl.Series | None = None) -> pl.Series:
        """Normalized link values as they are stored. No card number or secret is kept whole."""
        self.check_key()
        if self._key:
            return replaced(values, ~matches(values, HASHED), self._hashed)
        is_secret = matches(values, SHAPE)
        if kinds is not None:
            names = distinct(kinds)
            if cards := list(filter(is_card_kind, names)):  # a mistyped one is nearly the real one
                is_card = is_among(kinds, cards) & matches(values, LONG_NUMBER)
                values = replaced(values, is_card, self._card_token)
            if identities := list(filter(names_identity_number, names)):
                is_secret |= is_among(kinds, identities) & ~matches(values, HASHED)
        values = replaced(values, is_secret, self._hashed_secret)
        in_digits = partial(masked, mask=lambda number: self._card_token(digits_of(number)))
        return replaced(values, may_hold_cards(values), in_digits)

    def concealed(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Any table, with each of its values as it may be stored. Twice does no more than once."""
        self.check_key()
        return pl.DataFrame([self._concealed(column, rows) for column in rows])

    def shown(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Rows that are handed back and not stored, such as those of `score --at`."""

        def shown(column: pl.Series) -> pl.Series:
            if column.name in (*ID_COLUMNS, *OTHER_IDS) and column.dtype == pl.String:
                return replaced(column, column.str.contains(DIGITS), self.stored_text)
            if column.dtype.is_numeric():
                return without_card_numbers(column)
            return all_masked(column) if column.dtype == pl.String else column

        return pl.DataFrame(list(map(shown, rows)))

    def admit(self, tables: Tables) -> Tables:
        """The tables as they are stored, and without the rows of forgotten users."""
        self.check_key()
        given, tables = tables, {table: self.concealed(rows) for table, rows in tables.items()}
        if not self._key:
            _note_card_ids(given, tables)
        if self._stored.forgotten_earlier:
            _ = self._card_key  # without it, they would come back
        elif not self._stored.forgotten:
            return tables
        gone = [each for each in user_ids(tables.values()) if self.is_forgotten(each)]
        kept = {table: without_users(rows, gone) for table, rows in tables.items()}
        if {"actions", "session_labels"} <= tables.keys():
            sessions = sessions_of(tables["actions"].lazy(), gone)
            kept["session_labels"] = without_sessions(kept["session_labels"], sessions)
        if "transfer_labels" in tables and "event_id" in tables.get("transfers", ()):
            theirs = tables["transfers"].filter(
                pl.any_horizontal(id_columns(tables["transfers"]).is_in(gone))
            )
            kept["transfer_labels"] = kept["transfer_labels"].join(theirs, "event_id", "anti")
        for table, rows in kept.items():
            if table in TABLES:
                note(table, len(tables[table]) - len(rows), "of forgotten users", "left out")
        return kept

    def settle(self) -> None:
        """The first load or post decides whether ids are hashed, and with what key."""
        if self._stored.key_check is None:
            with self._changing() as stored:
                if stored.key_check is None:
                    stored.key_check = self._fingerprint()
                    stored.keeps_card_ids = not self._masks_by_setting
            self.check_key()

    def separate_card_key(self, salt_was_used: bool) -> None:
        """From format 3. Where card numbers were hashed with the salt, it becomes their key."""
        with self._changing() as stored:
            if stored.card_key_check is not None:
                return
            stored.card_key_check = ""
            stored.keeps_card_ids = not (self._masks_by_setting or stored.masks_card_ids)
            if salt_was_used and not stored.key_check:
                atomic_write(self._key_file, stored.salt + "\n")
                stored.card_key_check = _card_key_check(stored.salt)
                stored.forgotten_earlier, stored.forgotten = stored.forgotten, set()
                stored.salt = secrets.token_hex(16)
        vars(self).pop("_card_key", None)

    def is_forgotten(self, stored_id: str) -> bool:
        stored = self._stored
        if (
            stored_id in self._forgotten_cards
            or _digest(stored.salt, stored_id) in stored.forgotten
        ):
            return True
        key = self._known_card_key if stored.forgotten_earlier else None
        return bool(key and _digest(key, stored_id) in stored.forgotten_earlier)

    def forget(self, stored_id: str) -> None:
        with self._changing() as stored:
            stored.forgotten.add(_digest(stored.salt, stored_id))

    def check_key(self) -> None:
        if not self.has_right_key:
            raise InputError(
                "This workspace's ids were hashed with a key, and id_key is unset or another one.\n"
                "Set TIPOFF_ID_KEY to the key of the first load."
                if self._stored.key_check
                else "This workspace's ids are not hashed, and id_key is set.\n"
                "Unset it, or load everything into a new workspace."
            )

    def missing_card_key(self) -> str | None:
        """What to tell the user, if the key that card numbers were hashed with is not at hand."""
        if not self.has_card_key or self._known_card_key:
            return None
        return (
            "This workspace's card numbers were hashed with a key that it lacks, since no backup "
            f"holds it.\nCopy {CARD_KEY_FILE} from the original workspace to {self._key_file}, or "
            "set TIPOFF_CARD_KEY to what that file holds."
        )

    def _concealed(self, column: pl.Series, rows: pl.DataFrame) -> pl.Series:
        name = column.name
        is_other = name.startswith((PROFILE, ATTRIBUTE))
        if (
            column.dtype == pl.Float64
            and is_other
            and bare(name.partition("_")[2]) not in self._kept
        ):
            return without_card_numbers(column)
        if column.dtype != pl.String:
            return column
        if name == "value" and "kind" in rows:
            return self.stored_values(column, rows["kind"])
        if name.startswith(ENTITY):
            kinds = pl.Series([name.removeprefix(ENTITY)]).new_from_index(0, len(column))
            return self.stored_values(column, kinds)
        if self._key and name in ID_COLUMNS:
            return replaced(column, ~matches(column, HASHED), self._hashed)
        if is_other:
            if self._key:
                column = replaced(column, matches(column, ADDRESS), self._hashed)
            return all_masked(column)
        if name in ("email", "username", "ip"):
            chosen = column.is_not_null() if self._key else matches(column, DIGITS)
            return replaced(
                column, chosen, self.stored_address if name == "ip" else self.stored_name
            )
        if name in ID_COLUMNS:
            is_any_number = self._stored.masks_card_ids
            chosen = matches(column, DIGITS) if is_any_number else may_hold_cards(column)
            return replaced(column, chosen, self._masked_id)
        conceal = self.stored_text if name in OTHER_IDS else self.tokenized
        return replaced(column, may_hold_cards(column), conceal)

    @property
    def _masks_ids(self) -> bool:
        stored = self._stored
        return self._masks_by_setting if stored.key_check is None else not stored.keeps_card_ids

    def _masked_id(self, user_id: str) -> str:
        if self._stored.masks_card_ids and re.match(LONG_NUMBER, user_id):
            return self._card_token(user_id)
        stored_id = self.stored_text(user_id)
        if stored_id != user_id and self.is_forgotten(user_id):  # when it was stored in clear
            self._forgotten_cards.add(stored_id)
        return stored_id

    def _hashed(self, user_id: str) -> str:
        return f"h_{_digest(self._key, user_id)}"

    def _hashed_secret(self, secret: str) -> str:
        return f"h_{_digest(self._card_key, secret)}"

    def _card_token(self, number: str) -> str:
        return f"{last_four(number)}-{_digest(self._card_key, number)[:12]}"

    @cached_property
    def _card_key(self) -> str:
        """It is made when the first card number comes, by whichever process sees that."""
        if self._key:
            return self._key
        if self._stored.card_key_check is None:  # the migration has not come to it yet
            return self._stored.salt
        new = self._given_card_key or secrets.token_hex(32)
        if not self._file.with_name(FORMAT_FILE).exists():  # as in a `check`, nothing is stored
            return new
        if not self.has_card_key:
            with self._changing() as stored:
                if not stored.card_key_check:
                    if not self._given_card_key:
                        atomic_write(self._key_file, new + "\n")
                    stored.card_key_check = _card_key_check(new)
        if key := self._known_card_key:
            return key
        raise InputError(self.missing_card_key())

    @property
    def _known_card_key(self) -> str | None:
        key = self._given_card_key
        if _card_key_check(key) != self._stored.card_key_check and self._key_file.exists():
            key = self._given_card_key = self._key_file.read_text(errors="replace").strip()
        return key if _card_key_check(key) == self._stored.card_key_check else None

    def _fingerprint(self) -> str:
        return self._key and _digest(self._key, self._stored.salt)

    def _read(self) -> Stored:
        return Stored.model_validate_json(self._file.read_bytes())

    @contextmanager
    def _changing(self) -> Iterator[Stored]:
        """The service and a job may both be the first to store something."""
        with FileLock(self._file.with_suffix(".lock")):
            if self._file.exists():
                self._stored = self._read()
            yield self._stored
            atomic_write(self._file, self._stored.model_dump_json(indent=1))


def id_columns(rows: pl.DataFrame) -> pl.Expr:
    return pl.col([name for name in ID_COLUMNS if name in rows])


def without_users(rows: pl.DataFrame, ids: list[str]) -> pl.DataFrame:
    return rows.remove(pl.any_horizontal(id_columns(rows).is_in(ids), False))


def sessions_of(actions: pl.LazyFrame, ids: list[str]) -> pl.Series:
    own = actions.filter(pl.col("user_id").is_in(ids))
    return own.select(pl.col("session_id").unique()).collect().to_series()


def without_sessions(rows: pl.DataFrame, sessions: pl.Series) -> pl.DataFrame:
    return rows.remove(pl.col("session_id").is_in(sessions.implode()))


def _note_card_ids(given: Tables, stored: Tables) -> None:
    ids = ((rows[n], stored[t][n]) for t, rows in given.items() for n in ID_COLUMNS if n in rows)
    if not all(before.equals(after) for before, after in ids):
        log.warning(
            "Ids that are card numbers are stored as their last four digits and a hash. If yours "
            "only look like them, load into a new workspace with mask_card_ids = false."
        )


def _revealed(secret: SecretStr | None) -> str:
    return secret.get_secret_value() if secret else ""


def _card_key_check(key: str) -> str:
    return _digest(key, "card key")


def _digest(key: str, text: str) -> str:
    return hmac.digest(key.encode(), text.encode(), "sha256").hex()[:32]
