"""The timelines that transfers are judged from.

Every question is a topic, a key and a time, and is answered from that key's rows alone. So the
rows and the questions can be sent to wherever a key lives.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import cast

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS, DAY, HOUR, MONTH, NEVER, times_of
from tipoff.detectors.transfers.fields import (
    NO_KEY,
    PAYER,
    Keys,
    account_keys,
    hashes,
    identity,
    joined,
    salts,
)
from tipoff.engine.currencies import CurrencyScale
from tipoff.engine.streams.custom import aggregate_of
from tipoff.engine.timelines import Floats, Ints, Rows, Timeline, ints
from tipoff.engine.windows import SINCE_LAST, Sums, over_windows
from tipoff.inputs.hashing import hashed
from tipoff.settings.features import CustomFeature
from tipoff.store import events
from tipoff.store.feature_rows import counted_rows

SEEN, MONEY, FIRSTS, FRAUDS, STANDING = "seen", "money", "firsts", "frauds", "standing"
CUSTOM = "custom:"
MEMORY = 90 * DAY
"""Nothing looks further back, but for whether a value is new. So no feature grows with the date."""
WINDOWS = ints([HOUR, DAY, 7 * DAY, MONTH, MEMORY])

Entries = dict[str, Rows]
"""By topic, rows whose keys are hashes."""
Ask = Callable[[str, Ints, Ints], Floats]


@dataclass(frozen=True)
class Reading:
    """How transfers are read. A model keeps the one that it was trained with."""

    categories: tuple[str, ...] = ()
    """The columns whose values have a history."""
    worth: dict[str, float] = field(default_factory=dict)
    """Of one unit of each currency. One that is not here is worth 1."""
    delay: int = MONTH
    """How long a fraud usually takes to be reported."""

    def amounts(self, rows: pl.DataFrame) -> Floats:
        """On one scale, and negative for a refund."""
        factors = CurrencyScale(self.worth).of(rows["currency"].to_list())
        return np.asarray(
            rows["amount"].cast(pl.Float64).to_numpy() * np.nan_to_num(factors, nan=1)
        )


def event_entries(
    rows: pl.DataFrame,
    links: pl.DataFrame,
    reading: Reading,
    first_seen: Callable[[Ints], Ints] | None = None,
) -> tuple[Entries, Rows]:
    """What transfers and other uses of entities add, and the rows of FIRSTS that they replace.

    `first_seen` gives the time at which each pair had come before, or NEVER.
    """
    keys, amount = Keys(rows, reading.categories), reading.amounts(rows)
    failed = np.zeros(len(rows), bool)
    if rows["status"].count():
        failed = rows["status"].eq_missing("failed").to_numpy()
    known = amount > 0
    size = np.log1p(np.where(known, amount, 0))
    paid = np.where(known & ~failed, amount, 0)
    money = _rows(keys.own[: keys.parties], keys.time, paid, failed, known, size, size**2)

    is_party = np.arange(1, len(keys.own))[:, None] < keys.parties
    shared = np.where(is_party, keys.own[1:], NO_KEY)
    uses = np.stack(np.broadcast_arrays(keys.pairs, keys.time, shared, keys.habits, keys.payer))
    uses = uses.reshape(5, -1)
    if len(links):
        uses = np.concatenate([uses, _uses(links)], axis=1)
    uses = uses[:, uses[0] != NO_KEY]
    seen = Rows.joined(_rows(keys.own, keys.time), Rows.of(uses[0], uses[1]))

    firsts = uses[:, _earliest(uses[0], uses[1])]
    before = first_seen(firsts[0]) if first_seen else np.full(firsts.shape[1], NEVER)
    is_earlier = firsts[1] < before
    replaced = firsts[:, is_earlier & (before < NEVER)]
    replaced[1] = before[is_earlier & (before < NEVER)]
    added = {SEEN: seen, MONEY: money, FIRSTS: _first_rows(firsts[:, is_earlier])}
    return added, _first_rows(replaced)


def custom_entries(custom: Mapping[str, CustomFeature], scan: events.Scan) -> Entries:
    counted = {CUSTOM + name: counted_rows(feature, scan) for name, feature in custom.items()}
    return {
        topic: Rows.of(hashes(rows["by"]), rows["time"], rows["value"])
        for topic, rows in counted.items()
    }


def label_entries(labeled: pl.DataFrame, reading: Reading) -> Entries:
    """From transfers with `fraud`, `known_at` and `by_verdict`."""
    frauds, cleared = labeled.filter("fraud"), labeled.filter("by_verdict", ~pl.col("fraud"))
    keys = Keys(frauds, reading.categories)
    every = np.concatenate([keys.own, keys.pairs[: keys.parties - 1]])
    return {
        FRAUDS: _rows(every, ints(frauds["known_at"]), keys.time),
        STANDING: Rows.of(account_keys(cleared["source"]), cleared["known_at"]),
    }


class TransferHistory:
    def __init__(
        self, entries: Entries, reading: Reading, custom: Mapping[str, CustomFeature]
    ) -> None:
        """Give it its labels before any question."""
        self.reading, self.custom = reading, custom
        self._numbers = _Numbers(np.concatenate([rows.key for rows in entries.values()]))
        self._lines: dict[str, Timeline] = {}
        for topic in list(entries):
            rows = self._numbered(entries.pop(topic))  # which frees each when it is done
            if topic.startswith(CUSTOM):
                self._lines[topic] = aggregate_of(custom[topic.removeprefix(CUSTOM)], rows)
            else:
                self._lines[topic] = Sums(rows) if topic == MONEY else Timeline(rows)
        self._fraud_accounts = np.empty(0), ints([])
        self._fraud_users = Timeline(Rows.of([], []))

    def add(self, rows: pl.DataFrame, links: pl.DataFrame, scan: events.Scan) -> None:
        """Posted rows, after which the timelines are as a load of everything would make them."""
        added, replaced = event_entries(rows, links, self.reading, self._first_seen)
        for topic, new in (added | custom_entries(self.custom, scan)).items():
            numbered = self._numbered(new)
            if topic == FIRSTS:
                removed = self._numbered(replaced)
                self._lines[topic].update(numbered, removed)
                self._fraud_users.update(self._of_fraud(numbered), self._of_fraud(removed))
            else:
                self._lines[topic].update(numbered)

    def set_labels(self, of_transfers: Entries, accounts: pl.DataFrame) -> None:
        """All that there are. `accounts` has `user_id`, `fraud` and `known_at`."""
        for topic in (FRAUDS, STANDING):
            self._lines[topic] = Timeline(self._numbered(of_transfers[topic]))
        self.set_account_labels(accounts)

    def change_labels(self, added: Entries, removed: Entries) -> None:
        """Of some transfers. Only their keys are touched."""
        for topic in (FRAUDS, STANDING):
            self._lines[topic].update(self._numbered(added[topic]), self._numbered(removed[topic]))

    def set_account_labels(self, accounts: pl.DataFrame) -> None:
        keys, known_at = account_keys(accounts["user_id"]), ints(accounts["known_at"])
        fraud = accounts["fraud"].to_numpy()
        labeled = self._numbered(Rows.of(keys, known_at))
        self._banned, self._cleared = (
            Timeline(labeled.where(fraud)),
            Timeline(labeled.where(~fraud)),
        )
        order = identity(keys[fraud]).argsort()
        now = identity(keys[fraud])[order], known_at[fraud][order]
        if not all(map(np.array_equal, now, self._fraud_accounts)):
            self._fraud_accounts, firsts = now, self._lines[FIRSTS]
            key, place = firsts.rows_of(np.arange(len(firsts.arrays.spans)))
            every = Rows(key, firsts.time[place], firsts.values[place])
            self._fraud_users = Timeline(self._of_fraud(every))

    def ask(self, topic: str, keys: Ints, times: Ints) -> Floats:
        """A row for each key, from nothing later than its time. Spans of time are in days."""
        numbers = self._numbers.of(keys)
        if topic.startswith(CUSTOM):
            return self._lines[topic].at(numbers, times)  # type: ignore[attr-defined,no-any-return]
        answer = {
            SEEN: self._seen,
            MONEY: self._money,
            FIRSTS: self._firsts,
            FRAUDS: self._frauds,
            STANDING: self._standing,
        }
        return np.column_stack(answer[topic](numbers, times))

    def count_at(self, user_ids: pl.Series, times: Ints) -> Ints:
        """How many transfers each of these accounts made at exactly its time."""
        line, numbers = self._lines[SEEN], self._numbers.of(account_keys(user_ids))
        return line.count(numbers, times) - line.count(numbers, times - 1)

    def _seen(self, keys: Ints, times: Ints) -> list[np.ndarray]:
        """The count in each of WINDOWS, and the time since the last and since the first."""
        line = self._lines[SEEN]
        first, stop = line.rows_until(keys, times)
        return [
            over_windows(line, keys, times, WINDOWS),
            over_windows(line, keys, times, WINDOWS[-1:], SINCE_LAST),
            _days(times, line.time[first], stop > first),
        ]

    def _money(self, keys: Ints, times: Ints) -> list[np.ndarray]:
        """In each of WINDOWS: the money moved, the failures, the number of amounts, and the sums
        of their logarithms and of the squares of those."""
        return cast(Sums, self._lines[MONEY]).at(keys, times, WINDOWS)

    def _firsts(self, keys: Ints, times: Ints) -> list[np.ndarray]:
        """The newcomers in each of WINDOWS and in all, how many of them are known fraud, and the
        time since that last rose."""
        line, fraud = self._lines[FIRSTS], self._fraud_users
        known = fraud.count(keys, times)
        return [
            over_windows(line, keys, times, WINDOWS),
            line.count(keys, times),
            known,
            _days(times, fraud.last_time(keys, times), known > 0),
        ]

    def _frauds(self, keys: Ints, times: Ints) -> list[np.ndarray]:
        """In each of WINDOWS: the frauds reported, and the transfers that were due to be. Then the
        time since the last report, since that transfer and since the first one in memory, and how
        many transfers after the last fraud are past their due time."""
        line, seen, due = self._lines[FRAUDS], self._lines[SEEN], times - self.reading.delay
        _, stop = line.rows_until(keys, times)
        _, oldest = line.rows_until(keys, times - MEMORY)
        recent, last = stop > oldest, ints(line.values[stop - 1, 0])
        clean = np.maximum(seen.count(keys, due) - seen.count(keys, last), 0)
        return [
            over_windows(line, keys, times, WINDOWS),
            over_windows(seen, keys, due, WINDOWS),
            _days(times, line.time[stop - 1], line.count(keys, times) > 0),
            _days(times, last, recent),
            _days(times, ints(line.values[oldest, 0]), recent),
            np.where(recent, clean, np.nan),
        ]

    def _standing(self, keys: Ints, times: Ints) -> list[np.ndarray]:
        """Whether the account is labeled fraud, and the time since it or a transfer of its own
        was last cleared."""
        lines = self._cleared, self._lines[STANDING]
        cleared = np.maximum(*(line.last_time(keys, times) for line in lines))
        return [self._banned.count(keys, times) > 0, _days(times, cleared, cleared > ALWAYS)]

    def _first_seen(self, keys: Ints) -> Ints:
        line = self._lines[SEEN]
        first, stop = line.rows_until(self._numbers.of(keys), np.full(len(keys), NEVER))
        return np.where(stop > first, line.time[first], NEVER)

    def _of_fraud(self, firsts: Rows) -> Rows:
        """Each first use by a fraud account, from when both it and the label were known."""
        accounts, known_at = self._fraud_accounts
        if not len(accounts):
            return Rows.of([], [])
        place = np.minimum(accounts.searchsorted(firsts.values[:, 0]), len(accounts) - 1)
        rows = Rows.of(firsts.key, np.maximum(firsts.time, known_at[place]))
        return rows.where(accounts[place] == firsts.values[:, 0])

    def _numbered(self, rows: Rows) -> Rows:
        return rows._replace(key=self._numbers.of(rows.key, add=True))


class _Numbers:
    """From hashes to the small numbers that timelines take."""

    def __init__(self, keys: Ints) -> None:
        self._loaded = pl.Series(np.append(keys, NO_KEY)).unique().sort().to_numpy()
        self._later: dict[int, int] = {}

    def of(self, keys: Ints, add: bool = False) -> Ints:
        """A key that is unknown gets -1, unless it is to be added."""
        order, places = keys.argsort(), np.empty(len(keys), np.int64)
        places[order] = self._loaded.searchsorted(keys[order])  # in order, it stays in the cache
        unknown = (self._loaded.take(places, mode="clip") != keys).nonzero()[0]
        later, size = self._later, len(self._loaded)
        places[unknown] = [
            later.setdefault(key, size + len(later)) if add else later.get(key, -1)
            for key in keys[unknown].tolist()
        ]
        return places


def _rows(keys: Ints, times: Ints, *columns: np.ndarray) -> Rows:
    """From keys (fields, rows) and one value for each row."""
    field_number, row = keys.nonzero()
    return Rows.of(keys[field_number, row], times[row], *(each[row] for each in columns))


def _uses(links: pl.DataFrame) -> Ints:
    """As the transfers' own: the pair, the time, the entity, the habit and the account."""
    texts = [links[name].cast(pl.String) for name in ("kind", "user_id", "value")]
    kinds, users, values = np.stack(hashed(texts)).view(np.int64)
    _, first, which = np.unique(kinds, return_index=True, return_inverse=True)
    kind = salts([texts[0][place] for place in first.tolist()])[which]
    account, entity, time = (
        joined(users, salts([PAYER])),
        joined(values, kind),
        ints(times_of(links)),
    )
    return np.stack([joined(account, entity), time, entity, joined(account, kind), account])


def _earliest(keys: Ints, times: Ints) -> Ints:
    """The place of each key's first row."""
    order = np.lexsort((times, keys))
    return ints(order[np.diff(keys[order], prepend=NO_KEY) != 0])


def _first_rows(uses: Ints) -> Rows:
    """An entity gains a user, and the account gains a value of that field."""
    _, time, shared, habit, account = uses
    users = Rows.of(shared, time, identity(account)).where(shared != NO_KEY)
    return Rows.joined(users, Rows.of(habit, time, 0))


def _days(now: Ints, then: Ints, is_there: np.ndarray) -> Floats:
    return np.where(is_there, (now / DAY - then / DAY), np.nan)
