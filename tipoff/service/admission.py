"""From a post to rows as an export would have stored them."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import polars as pl

from tipoff.cards import masked
from tipoff.clock import ALWAYS, micros
from tipoff.inputs import Tables
from tipoff.inputs.posts import Layout, PostError, Row, read_posted
from tipoff.inputs.tables import ID_COLUMNS, KEYS, PROFILE, TABLES
from tipoff.inputs.values.ids import FLOATED
from tipoff.service.messages import EventsPost, SessionPost, SignupPost
from tipoff.service.refusals import RefusalError
from tipoff.service.state import State
from tipoff.store.inbox import Signup
from tipoff.store.loading import admitted
from tipoff.store.privacy import Privacy


@dataclass(frozen=True)
class AdmittedEvents:
    tables: Tables
    accounts: dict[str, tuple[str, int]]
    """For each stored id: the id as it was posted, and the time of its latest event here."""


class Admission:
    """Rows that name a forgotten user are left out, as are those that an export would leave out."""

    def __init__(self, state: State, privacy: Privacy) -> None:
        self._state, self._privacy = state, privacy

    def user(self, user_id: str) -> str:
        stored = self._privacy.stored_id(self._spelled(user_id, "user_id"))
        if self._privacy.is_forgotten(stored):
            raise RefusalError("forgotten", "This user was forgotten, and nothing is kept of it.")
        return stored

    def session(self, session_id: str) -> str:
        return self._privacy.stored_text(self._spelled(session_id, "session_id"))

    def is_forgotten(self, stored_id: str) -> bool:
        return self._privacy.is_forgotten(stored_id)

    def actions(self, post: SessionPost) -> pl.DataFrame:
        """Without their session and its user."""
        if not post.actions:
            return pl.DataFrame()
        return self._privacy.admit(self._read("actions", post.actions))["actions"]

    def signup(self, post: SignupPost) -> tuple[Signup, pl.DataFrame | None]:
        """The sign-up, and the links of its e-mail address, IP address, device and the like."""
        self.user(post.user_id)
        fields = post.model_dump(exclude_unset=True)
        layout = self._state.layouts.get("users", Layout())
        if not any(fields[name] for name in layout.titles_of("created_at", fields)):
            fields["created_at"] = datetime.now(UTC).isoformat()
        tables = admitted(self._read("users", [fields]), self._state.profile.traits, self._privacy)
        if tables["users"].is_empty():
            raise RefusalError("forgotten", "This user was forgotten, and nothing is kept of it.")
        row = tables["users"].row(0, named=True)
        if (created_at := row["created_at"]) is None:
            raise RefusalError("invalid", "created_at: It is empty. Give a time, or leave it out.")
        profile = {name: value for name, value in row.items() if name.startswith(PROFILE)}
        row |= {
            "created_at": micros(created_at),
            "profile": json.dumps(profile, ensure_ascii=False),
        }
        links = tables.get("user_links")
        links = None if links is None else links.with_columns(time=pl.lit(created_at))
        return Signup._make(map(row.get, Signup._fields)), links

    def events(self, post: EventsPost) -> AdmittedEvents:
        read: Tables = {}
        for table, rows in post:
            read |= self._read(table, rows) if rows else {}
        posted_as = {self._privacy.stored_id(name): name for name, _ in _mentions(read)}
        tables = self._privacy.admit(read)
        accounts: dict[str, tuple[str, int]] = {}
        for user, time in _mentions(tables):
            latest = accounts.get(user, (user, ALWAYS))[1]
            accounts[user] = posted_as.get(user, user), max(latest, time)
        return AdmittedEvents({t: rows for t, rows in tables.items() if len(rows)}, accounts)

    def _read(self, table: str, rows: Sequence[Row]) -> Tables:
        state = self._state
        layout = state.layouts.get(table, Layout())
        try:
            return read_posted(table, rows, state.settings, layout, state.profile)
        except PostError as error:
            parts = [] if table == "users" else [table, error.row]
            place = ".".join(
                str(part) for part in (*parts, error.field[:60]) if part not in (None, "")
            )
            raise RefusalError("invalid", masked(f"{place or 'body'}: {error}")) from None

    def _spelled(self, name: str, field: str) -> str:
        """12.0 beside an export's 12 would stop its load."""
        whole, rule = re.fullmatch(FLOATED, name), self._state.settings.numeric_ids
        if whole and rule is None:
            raise RefusalError(
                "invalid",
                f"{field}: This id looks like a number that gained a decimal point. "
                "Send it without, or set numeric_ids in tipoff.toml.",
            )
        return whole[1] if whole and rule == "whole" else name


def _mentions(tables: Tables) -> list[tuple[str, int]]:
    """Each user that a row names, with the row's time."""
    mentions = []
    for rows in (rows for table, rows in tables.items() if table in TABLES and table not in KEYS):
        ids = [rows[name].to_list() for name in ID_COLUMNS if name in rows]
        for time, *users in zip(rows["time"].cast(pl.Int64).to_list(), *ids, strict=True):
            mentions += [(user, time) for user in users if user is not None]
    return mentions
