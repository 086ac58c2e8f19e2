"""Adding posted events to the inbox, so that each is there once and is scored once."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl

from tipoff.inputs.identity import (
    KEY,
    UNMATCHED,
    KeyIndex,
    Keys,
    has_other_owner,
    is_corrected,
    is_superseded,
    keys_of,
    match,
    only_settles,
)
from tipoff.store.inbox.posts import Inbox
from tipoff.store.inbox.schema import POSTED_EVENTS
from tipoff.store.incoming.events import TWINS, as_twins
from tipoff.store.logs import Logs


class OtherOwnerError(Exception):
    """The event_id of a posted row is that of another user's event."""


class LoggedEvents:
    """The keys of the events in the logs, so that a look-up reads no file."""

    def __init__(self, logs: Logs) -> None:
        self._own = {table: _index([(table, logs.scan(table))]) for table in POSTED_EVENTS}
        self._twins = {
            table: _index(as_twins(other, logs.scan(other)) for other in others)
            for table, others in TWINS.items()
        }

    def near(self, table: str, keys: Keys) -> Keys:
        return self._own[table].near(keys)

    def has_twin(self, table: str, rows: pl.DataFrame) -> np.ndarray:
        """For each row, whether an export has it in another table."""
        found = np.zeros(len(rows), bool)
        if table == "links" or (table == "activity" and "amount" in rows):
            given = rows if "event_id" in rows else rows.with_columns(event_id=None)
            common, ours = as_twins(table, given.with_row_index("row"))
            keys = keys_of(common, ours)
            found[ours["row"].to_numpy()] = match(keys, self._twins[table].near(keys)) != UNMATCHED
        return found


@dataclass(frozen=True)
class Added:
    new: int
    """How many of the events were neither in the inbox nor in the logs."""
    has_corrections: bool
    only_settles: bool = False
    """Whether these only say of transfers that they are pending or went through."""


def add_events(
    inbox: Inbox, table: str, rows: pl.DataFrame, logged: LoggedEvents | None = None
) -> Added:
    """The inbox gets those that it lacks, even if the logs have some: a drain sorts that out.

    Given the `logged` ones, it marks the new ones, checks the ids' owners, and keeps no retry.
    """
    keys = keys_of(table, rows)
    if (superseded := is_superseded(keys)).any():
        rows, keys = rows.filter(~superseded), keys[~superseded]
    ids = keys["id"][keys["id"] != 0]
    if logged and len(set(ids.tolist())) < len(ids):
        raise OtherOwnerError
    waiting = inbox.near(table, rows)
    posted = keys_of(table, waiting)
    is_last = ~is_superseded(posted)
    posted, numbers = posted[is_last], waiting["number"].to_numpy()[is_last]

    is_new, has_corrections, settles = np.zeros(len(rows), bool), False, False
    if logged:
        known = logged.near(table, np.concatenate([keys, posted]))
        known = np.concatenate([posted, np.delete(known, _found(match(posted, known)))])
        if has_other_owner(keys, known).any():
            raise OtherOwnerError
        places = match(keys, known)
        is_new = (places == UNMATCHED) & ~logged.has_twin(table, rows)
        ours, theirs = keys[places != UNMATCHED], known[_found(places)]
        has_corrections = any(is_corrected(ours, theirs))
        settles = has_corrections and all(only_settles(ours, theirs))

    places = match(keys, posted)
    is_lacking = places == UNMATCHED
    again, earlier = np.flatnonzero(~is_lacking), _found(places)
    is_lacking[again] = is_corrected(keys[again], posted[earlier]) & (posted["id"][earlier] != 0)
    gains_id = (keys["id"][again] != 0) & (posted["id"][earlier] == 0)
    for row, number in zip(again[gains_id], numbers[earlier[gains_id]], strict=True):
        inbox.set_event_id(table, int(number), rows["event_id"][int(row)])
    if not logged or is_new.any() or has_corrections:
        lacking = rows if is_lacking.all() else rows.filter(is_lacking)
        inbox.add(table, lacking, is_new[is_lacking].tolist())
    return Added(int(is_new.sum()), has_corrections, settles)


def _found(places: np.ndarray) -> np.ndarray:
    return np.asarray(places[places != UNMATCHED])


def _index(tables: Iterable[tuple[str, pl.LazyFrame]]) -> KeyIndex:
    keys = (keys_of(table, part) for table, rows in tables for part in rows.collect_batches())
    return KeyIndex(np.concatenate([np.empty(0, KEY), *keys]))
