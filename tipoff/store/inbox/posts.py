"""Posts in SQLite, which the server and the jobs can both write without the writer's lock."""

import json
import sqlite3
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

import polars as pl
from filelock import FileLock, Timeout

from tipoff.clock import TIME, plain_values
from tipoff.errors import TipoffError
from tipoff.inputs.identity import owner_column
from tipoff.inputs.tables import ID_COLUMNS
from tipoff.store.folder import Folder
from tipoff.store.inbox import decisions
from tipoff.store.inbox.flags import Flags
from tipoff.store.inbox.schema import FRAMES, SCRIPT, WITH_LOG_SCHEMA
from tipoff.store.logs import details_of

BUSY_SECONDS = 30
READ_AT_ONCE = 100_000
DELETED_AT_ONCE = 200
EMPTY = {table: pl.DataFrame(schema={"number": pl.Int64(), **FRAMES[table]}) for table in FRAMES}


class Action(NamedTuple):
    time: int
    action: str
    target: str | None
    event_id: str | None


class Signup(NamedTuple):
    user_id: str
    created_at: int
    email: str | None
    username: str | None
    ip: str | None
    password_commonality: float | None
    profile: str | None = None
    """A JSON object of the profile columns that it came with."""


class Inbox:
    """One connection, for one thread at a time."""

    def __init__(self, connection: sqlite3.Connection, turn: FileLock) -> None:
        self._connection, self._turn = connection, turn
        self._run = connection.execute
        self.flags, self.decisions = Flags(connection), decisions.Decisions(connection)

    @staticmethod
    def file(folder: Folder) -> Path:
        return folder.path / "inbox" / "posts.sqlite"

    @classmethod
    def server_lock(cls, folder: Folder) -> FileLock:
        return FileLock(cls.file(folder).with_name("server.lock"), mode=0o600, thread_local=False)

    @classmethod
    def keep_private(cls, folder: Folder) -> None:
        file = cls.file(folder)
        file.parent.mkdir(mode=0o700, exist_ok=True)
        file.parent.chmod(0o700)
        if not file.exists():  # closing a file drops the locks that SQLite holds on it
            file.touch(mode=0o600)
        file.chmod(0o600)

    @classmethod
    @contextmanager
    def open(cls, folder: Folder) -> Iterator[Self]:
        cls.keep_private(folder)
        file = cls.file(folder)
        try:
            connection = sqlite3.connect(
                file, BUSY_SECONDS, isolation_level=None, check_same_thread=False
            )
            with closing(connection):
                turn = FileLock(file.with_name("writer.lock"), mode=0o600, thread_local=False)
                inbox = cls(connection, turn)
                with inbox._alone():
                    for pragma in (
                        "journal_mode = WAL",
                        "synchronous = FULL",
                        "secure_delete = ON",
                    ):
                        connection.execute(f"PRAGMA {pragma}")
                    connection.executescript(SCRIPT + decisions.SCRIPT)
                yield inbox
        except sqlite3.Error as error:
            raise TipoffError(
                f"Cannot use {file}: {error}.\nIf the disk is full, make room. If the file is "
                "damaged, move its folder away. It has the posts since the last job, and the "
                "record of live decisions."
            ) from error

    @contextmanager
    def writing(self, wait: bool = True) -> Iterator[None]:
        """All or nothing, and on the disk when the block has ended.

        Without `wait`, it raises BlockingIOError if another connection is writing.
        """
        with self._alone(wait):
            self._run("BEGIN IMMEDIATE")
            with self._connection:
                yield

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Inside `writing`: an exception undoes only what this block wrote."""
        self._run("SAVEPOINT attempt")
        try:
            yield
        except sqlite3.Error:  # it may have ended the whole transaction
            raise
        except Exception:
            self._run("ROLLBACK TO attempt")
            raise
        self._run("RELEASE attempt")

    @contextmanager
    def reading(self) -> Iterator[None]:
        """All tables as they are at one moment."""
        self._run("BEGIN")
        with self._connection:
            yield

    @contextmanager
    def _alone(self, wait: bool = True) -> Iterator[None]:
        """SQLite before 3.51.3 can lose a commit that meets another connection's checkpoint.

        Its own lock does not cover the checkpoint at the end of a commit, and this one does.
        """
        try:
            held = self._turn.acquire(BUSY_SECONDS if wait else 0, poll_interval=0.002)
        except Timeout:
            raise (sqlite3.OperationalError("it is busy") if wait else BlockingIOError()) from None
        with held:
            yield

    def owner(self, session_id: str) -> str | None:
        query = "SELECT user_id FROM actions WHERE session_id = ? LIMIT 1"
        return next((user for (user,) in self._run(query, [session_id]).fetchall()), None)

    def actions(self, session_id: str, user_id: str) -> list[Action]:
        query = f"SELECT {', '.join(Action._fields)} FROM actions WHERE session_id=? AND user_id=?"
        return list(map(Action._make, self._run(f"{query} ORDER BY number", [session_id, user_id])))

    def starts(self, user_id: str) -> dict[str, int]:
        """The first posted time of each of a user's sessions."""
        query = "SELECT session_id, min(time) FROM actions WHERE user_id = ? GROUP BY session_id"
        return dict(self._run(query, [user_id]).fetchall())

    def signup(self, user_id: str) -> Signup | None:
        rows = self._run("SELECT * FROM users WHERE user_id = ?", [user_id]).fetchall()
        return Signup(*rows[0][1:]) if rows else None

    def add_signup(self, signup: Signup) -> None:
        self._run("INSERT OR IGNORE INTO users VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", signup)

    def add(self, table: str, events: pl.DataFrame, fresh: Sequence[bool]) -> None:
        names = [name for name in FRAMES[table] if name in events]
        columns = [plain_values(events[name]) for name in names]
        if details := details_of(events):
            names.append("details")
            columns.append(
                [json.dumps(row, ensure_ascii=False) for row in events[details].to_dicts()]
            )
        self._connection.executemany(
            f"INSERT INTO {table} ({', '.join(names)}, fresh) VALUES (?{', ?' * len(names)})",
            zip(*columns, fresh, strict=True),
        )

    def add_transfer_labels(self, labels: pl.DataFrame) -> int:
        """A transfer's last label stands. Returns how many were not here yet."""
        schema, new = FRAMES["transfer_labels"], 0
        rows = pl.concat([schema.to_frame(), labels], how="diagonal").select(pl.all().to_physical())
        same = " AND ".join(f"{name} IS ?" for name in schema)
        for row in rows.iter_rows():
            if not self._run(f"SELECT 1 FROM transfer_labels WHERE {same}", row).fetchall():
                self._run("REPLACE INTO transfer_labels VALUES (NULL, ?, ?, ?, ?)", row)
                new += 1
        return new

    def delete_transfer_labels(self, event_ids: Collection[str]) -> None:
        listed = "SELECT value FROM json_each(?)"
        with self.writing():
            ids = json.dumps(list(event_ids))
            self._run(f"DELETE FROM transfer_labels WHERE event_id IN ({listed})", [ids])

    def set_event_id(self, table: str, number: int, event_id: str) -> None:
        self._run(f"UPDATE {table} SET event_id = ? WHERE number = ?", [event_id, number])

    def near(self, table: str, events: pl.DataFrame) -> pl.DataFrame:
        """The posted events that could be among these, each with its `number`."""
        owner, query = owner_column(table), _select(table)
        moments = set(zip(events[owner].to_list(), plain_values(events["time"]), strict=True))
        found = [self._run(f"{query} WHERE {owner} = ? AND time = ?", each) for each in moments]
        if "event_id" in events and table != "actions":
            ids = set(events["event_id"].to_list()) - {None}
            found += [self._run(f"{query} WHERE event_id = ?", [each]) for each in ids]
        elif "event_id" in events:
            named = f"{query} WHERE session_id = ? AND event_id IS NOT NULL"
            found += [self._run(named, [each]) for each in set(events[owner])]
        return _frame(table, sorted({row for rows in found for row in rows}))

    def distinct(self, table: str, column: str) -> list[str]:
        return [value for (value,) in self._run(f"SELECT DISTINCT {column} FROM {table}")]

    def keep_open(self, session_id: str, user_id: str, now: int) -> None:
        self._run("REPLACE INTO open_sessions VALUES (?, ?, ?)", [session_id, user_id, now])

    def end(self, session_id: str) -> None:
        self._run("DELETE FROM open_sessions WHERE session_id = ?", [session_id])

    def is_open(self, session_id: str) -> bool:
        query = "SELECT 1 FROM open_sessions WHERE session_id = ?"
        return bool(self._run(query, [session_id]).fetchall())

    def end_idle(self, before: int) -> int:
        """Returns how many sessions stay open."""
        self._run("DELETE FROM open_sessions WHERE posted_at < ?", [before])
        return int(self._run("SELECT count(*) FROM open_sessions").fetchall()[0][0])

    def read(self, table: str, after: int = 0, *, fresh: bool = False) -> tuple[pl.DataFrame, int]:
        """The rows after this number, or only the `fresh` ones, and the number of the last row."""
        last = max(after, self.last(table))
        chosen = f"number > ? AND number <= ? {'AND fresh' if fresh else ''}"
        cursor = self._run(f"{_select(table)} WHERE {chosen} ORDER BY number", [after, last])
        parts = [_frame(table, cursor.fetchmany(READ_AT_ONCE))]
        while rows := cursor.fetchmany(READ_AT_ONCE):
            parts.append(_frame(table, rows))
        return _as_posted(pl.concat(parts) if len(parts) > 1 else parts[0]), last

    def waiting_about(self, user_id: str) -> dict[str, pl.DataFrame]:
        """The new events that name this user, and that no job has taken in yet."""
        drained, tables = self.drained(), {}
        for table in WITH_LOG_SCHEMA:
            query = f"{_select(table)} WHERE {_naming(table)} AND number > ?2 AND fresh"
            rows = self._run(query, [user_id, drained[table]]).fetchall()
            tables[table] = _as_posted(_frame(table, rows))
        return tables

    def last(self, table: str) -> int:
        return int(self._run(f"SELECT max(number) FROM {table}").fetchall()[0][0] or 0)

    def drained(self) -> dict[str, int]:
        """For each table, the number through which the logs have its rows."""
        return dict.fromkeys(FRAMES, 0) | dict(self._run("SELECT * FROM drained").fetchall())

    def mark_drained(self, through: Mapping[str, int]) -> None:
        with self.writing():
            self._connection.executemany("REPLACE INTO drained VALUES (?, ?)", through.items())

    def delete(self, through: Mapping[str, int], pause: float = 0) -> None:
        """With a pause, a few rows at a time, so that no post waits long for its turn."""
        most = DELETED_AT_ONCE if pause else -1
        for table, last in through.items():
            some = f"SELECT number FROM {table} WHERE number <= ? LIMIT ?"
            while True:
                with self.writing():
                    deleted = self._run(
                        f"DELETE FROM {table} WHERE number IN ({some})", [last, most]
                    )
                if not deleted.rowcount:
                    break
                time.sleep(pause)

    def delete_drained(self, table: str) -> None:
        """Inside `writing`."""
        self._run(f"DELETE FROM {table} WHERE number <= ?", [self.drained()[table]])

    def delete_about(self, user_ids: Sequence[str]) -> None:
        """Inside `writing`: every post that names one of these users."""
        ids = json.dumps(user_ids)
        for table, columns in (
            *FRAMES.items(),
            ("open_sessions", ["user_id"]),
            ("decisions", ["source", "target"]),
        ):
            for name in filter(columns.__contains__, ID_COLUMNS):
                self._run(
                    f"DELETE FROM {table} WHERE {name} IN (SELECT value FROM json_each(?))", [ids]
                )

    def mentions(self, user_id: str) -> bool:
        tables = FRAMES.keys() - {"transfer_labels"}
        queries = (f"SELECT 1 FROM {table} WHERE {_naming(table)} LIMIT 1" for table in tables)
        return any(self._run(query, [user_id]).fetchall() for query in queries)

    def erase(self, user_id: str) -> None:
        with self.writing():
            self.delete_about([user_id])
            self.flags.erase(user_id)
        # The write-ahead log still has the pages as they were.
        with self._alone():
            [(busy, _, _)] = self._run("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
        if busy:
            raise TipoffError("The inbox is too busy to be wiped.\nRun `tipoff forget` again.")

    def copy(self, to: Path) -> None:
        """As it is at one moment, which a copy of the file would not be."""
        to.touch(mode=0o600)
        self._run("VACUUM INTO ?", [str(to)])


def _select(table: str) -> str:
    return f"SELECT number, {', '.join(FRAMES[table])} FROM {table}"


def _frame(table: str, rows: Sequence[tuple[Any, ...]]) -> pl.DataFrame:
    if not rows:
        return EMPTY[table]
    columns = []
    for empty, values in zip(EMPTY[table], zip(*rows, strict=True), strict=True):
        is_time = (kind := empty.dtype) == TIME
        column = pl.Series(empty.name, values, pl.Int64 if is_time else kind)
        columns.append(column.cast(TIME) if is_time else column)
    return pl.DataFrame(columns)


def _as_posted(rows: pl.DataFrame) -> pl.DataFrame:
    """Without their numbers, and with a column for each entity and attribute that any has."""
    own = [column for column in rows if column.name not in ("number", "details")]
    if "details" not in rows:
        return pl.DataFrame(own)
    details = [json.loads(each or "{}") for each in rows["details"].to_list()]
    names = dict.fromkeys(name for each in details for name in each if each[name] is not None)
    columns = [
        pl.Series(name, [each.get(name) for each in details], strict=False) for name in names
    ]
    return pl.DataFrame(own + columns)


def _naming(table: str) -> str:
    """SQL for whether a row names the user that is its one parameter."""
    return f"? IN ({', '.join(name for name in ID_COLUMNS if name in FRAMES[table])})"
