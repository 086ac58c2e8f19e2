"""Adding posted events to the timelines, so that they are as a load of everything would be."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS, DAY, END, MICROS, NEVER, Span, by_day, times_of
from tipoff.engine.assembly import BY_VERDICT, RENAMED, labels_of
from tipoff.engine.cutoffs import CutoffRule, visible_labels
from tipoff.engine.first_day import LINK, first_use
from tipoff.engine.history import DIRECTIONS, OPPOSITE, columns
from tipoff.engine.numbering import RECEIVE, SEND, node_of
from tipoff.engine.sources import ENTITIES, Sources, entity_members, tie_members
from tipoff.engine.streams.contacts import Stretch
from tipoff.engine.timelines import Ints, Rows, ints
from tipoff.inputs import Tables
from tipoff.inputs.checks.repeats import may_repeat
from tipoff.inputs.tables import ID_COLUMNS, LINK_TABLES
from tipoff.store import events
from tipoff.store.feature_rows import link_kinds_in
from tipoff.store.logs import POSTED_FIELDS, SCHEMAS

Row = tuple[Any, ...]
Pair = tuple[int, int]
Event = tuple[int, int]
"""Of a contact: its time, and 1 for an add or -1 for a delete."""


class Appender:
    """For one thread, which is also the only one that may read the timelines."""

    def __init__(self, sources: Sources, created: pl.DataFrame) -> None:
        """`created` has `user_id` and `created_at`, as the graph has them."""
        self.sources, self.streams = sources, sources.streams
        history = self.history = self.streams.history
        self.streams.build()
        self.ids = self.streams.accounts.ids
        self.nodes = {user_id: node for node, user_id in enumerate(self.ids)}
        self.stubs = set(history.users.filter("stub")["node"])
        self.entities = self.streams.entities.names
        self._entity_numbers = {entity: number for number, entity in enumerate(self.entities)}
        self.first_tie = NEVER
        """The time of the earliest change to the ties, from which on snapshots are out of date."""
        self.needs_loading = False
        """Whether a post changed something that only a load works out, such as the data's start."""
        dated = created.drop_nulls("created_at")
        nodes = ints(history.users.join(dated, on="user_id", how="anti")["node"])
        self._undated = set(nodes.tolist())
        idle = self.streams.last_events(nodes, np.full(len(nodes), END)) == ALWAYS
        self._without_clock = set(nodes[idle].tolist())
        self._has_users = len(history.logged("users").head(1).collect()) > 0
        self._unlisted = set(history.awaited.unlisted.filter(pl.col("fields").is_null())["node"])
        self._no_transfers = history.logged("transfers").collect_schema().to_frame()
        self._days = {
            "activity": _Days(history.activity["time"]),
            "contacts": _Days(pl.concat([history.contacts["added"], history.contacts["deleted"]])),
        }
        self._contact_events = self._unusual_contact_events()
        self._replayed: dict[Pair, list[Event]] = {}
        self._joining = set()
        """The custom features that read a row together with the links of its instant."""
        for feature in sources.custom.values():
            self.streams.custom(feature)
            kinds = link_kinds_in(feature, history.logged)
            if kinds and (feature.table, kinds) != ("links", [feature.by]):
                self._joining.add(feature)

    def add(self, new: Tables) -> None:
        """These are rows as the logs will have them."""

        def scan(table: str) -> pl.LazyFrame:
            return new[table].lazy() if table in new else _NOTHING[table]

        if self.sources.custom and "transfers" in new:  # a post may leave attributes out
            both = pl.concat([self._no_transfers, new["transfers"]], how="diagonal_relaxed")
            new = new | {"transfers": both}
        self._add_ids(rows[name] for rows in new.values() for name in ID_COLUMNS if name in rows)
        self._check_for_late_links(new)
        seen: list[tuple[int, int]] = []
        paid: list[Pair] = []
        restarted = self._add_signups(new["users"]) if "users" in new else []
        if new.keys() & {"activity", "transfers"}:
            seen, paid = self._add_activity(new)
        changed = self._add_contacts(new["contacts"]) if "contacts" in new else {}
        dropped: list[tuple[int, int]] = []
        for pair, (before, now) in changed.items():
            seen += [(node, added) for node in pair for added, _ in now if added > ALWAYS]
            dropped += [(node, added) for node in pair for added, _ in before if added > ALWAYS]
        if seen or dropped:
            self.streams.settle_instants({*seen, *dropped})
        restarted += self._unset_clocks(set(dropped) - set(seen))
        self._settle_ties({*paid, *changed})
        uses = self._uses(new)
        used = (zip(rows.key.tolist(), rows.time.tolist(), strict=True) for rows in uses.values())
        restarted += self._set_clocks(chain(seen, *used))
        self._settle_profiles({*restarted, *(node for node, _ in seen)})
        if uses or restarted:
            firsts = self.streams.entities.add(uses, restarted)
            self.sources.labels.follow(ENTITIES, *map(entity_members, firsts))
        for feature in set(self.sources.custom.values()):
            if new.keys() & {feature.table, *LINK_TABLES}:
                self.streams.custom(feature).add(scan, self.nodes_of)
        tables = {"links" if table in LINK_TABLES else table for table in new} - {"users"}
        self.needs_loading |= not tables <= self.history.coverage.keys() | {"activity", "transfers"}

    def relabel(self, users: pl.DataFrame, rule: CutoffRule) -> None:
        """`users` have their label properties as they now are, with times in microseconds.

        A verdict is dated by the clock. It counts from the history's end, even if it came later.
        """
        nodes = pl.Series([self.nodes.get(each) for each in users["user_id"]], dtype=pl.Int64)
        given = pl.col("labeled_at")
        dated = pl.when(BY_VERDICT).then(given.clip(upper_bound=self.history.now)).otherwise(given)
        rows = users.with_columns(dated, node=nodes).drop_nulls("node")
        labels = visible_labels(self.history.with_labels(labels_of(rows)), rule)
        found = rows.select("node").join(labels, on="node", how="left")
        known_at, fraud = found["known_at"].fill_null(NEVER), found["fraud"].fill_null(False)
        self.sources.labels.relabel(ints(found["node"]), ints(known_at), fraud.to_numpy())

    def nodes_of(self, ids: Iterable[str]) -> Ints:
        return ints([self.nodes[each] for each in ids])

    def _add_ids(self, ids: Iterable[pl.Series]) -> None:
        named = {each for column in ids for each in column.to_list()}
        if new := sorted(each for each in named if each is not None and each not in self.nodes):
            nodes, accounts = range(len(self.ids), len(self.ids) + len(new)), self.streams.accounts
            accounts.add(new)
            accounts.start[nodes] = accounts.since[nodes] = self.history.data_start
            self.nodes.update(zip(new, nodes, strict=True))
            self._undated.update(nodes)
            self._unlisted.update(nodes if self._has_users else ())
            self._without_clock.update(nodes)
            self.stubs.update(nodes if self._has_users else ())

    def _add_signups(self, rows: pl.DataFrame) -> list[int]:
        accounts, nodes = self.streams.accounts, self.nodes_of(rows["user_id"]).tolist()
        self.needs_loading |= not self._has_users  # from now on, an id that is not listed is a stub
        for node, time in zip(nodes, rows["created_at"].dt.epoch("us"), strict=True):
            first_event = NEVER if node in self._without_clock else accounts.since[node]
            accounts.start[node], accounts.since[node] = time, min(time, first_event)
        for each in (self.stubs, self._undated, self._without_clock):
            each.difference_update(nodes)
        for node, row in zip(nodes, rows.iter_rows(named=True), strict=True):
            self._unlisted.discard(node)
            self.streams.profiles.put(node, {name: row[name] for name in row[POSTED_FIELDS]})
        self.streams.ties.follow_profiles(ints(nodes))
        return list(nodes)

    def _set_clocks(self, seen: Iterable[tuple[int, int]]) -> list[int]:
        """Returns the accounts that have a new start, which without a date is the first event."""
        accounts, restarted = self.streams.accounts, []
        for node, time in seen:
            if time > ALWAYS and (node in self._without_clock or time < accounts.since[node]):
                self._without_clock.discard(node)
                accounts.since[node] = time
                if node in self._undated:
                    accounts.start[node] = time
                    restarted.append(node)
        return restarted

    def _unset_clocks(self, dropped: set[tuple[int, int]]) -> list[int]:
        """A late delete can undo the add that was an account's first event."""
        accounts = self.streams.accounts
        nodes = [node for node, time in dropped if time == accounts.since[node]]
        for node in nodes:
            if node in self._undated:
                self._without_clock.add(node)
                accounts.start[node] = self.history.data_start
            accounts.since[node] = accounts.start[node]
            times = (line.time[line.rows_of(ints([node]))[1]] for line in self.streams.event_lines)
            self._set_clocks((node, time) for time in np.concatenate(list(times)).tolist())
        return nodes

    def _settle_profiles(self, nodes: set[int]) -> None:
        """The profile of an account that is newer than the users table is still to come."""
        profiles, until = self.streams.profiles, self.history.awaited.listed_until
        for node in nodes & self._unlisted if profiles.names else ():
            is_awaited = node not in self.stubs and self.streams.accounts.start[node] > until
            if is_awaited != bool(profiles.awaited.get(node)):
                profiles.put(node, {} if is_awaited else None)
                self.streams.ties.follow_profiles(ints([node]))

    def _add_activity(self, new: Tables) -> tuple[list[tuple[int, int]], list[Pair]]:
        """Returns the node and the time of each event, and the pairs with a transfer."""
        node, done = self.nodes, defaultdict[str, list[tuple[int, int]]](list)
        paid: dict[str, list[tuple[object, ...]]] = defaultdict(list)
        own, between = _activity_and_transfers(new)
        for user, time, name, amount, currency, days in own:
            self.stubs.discard(node[user])
            self.needs_loading |= days is not None or "activity" not in self.history.coverage
            done[RENAMED.get(name) or name].append((node[user], time))
            if amount is not None:
                stream = f"{name} refund" if amount < 0 else name
                paid[stream].append((node[user], time, abs(amount), None, currency))
        pairs = []
        for source, target, time, amount, currency in between:
            pairs.append(pair := (node[source], node[target]))
            self.needs_loading |= "transfers" not in self.history.coverage
            for stream, (one, other) in ((SEND, pair), (RECEIVE, pair[::-1])):
                done[stream] += [(one, time)] if time > ALWAYS else []
                paid[stream].append((one, time, amount, other, currency))
        for stream, payments in paid.items():
            nodes, times, amounts, others, currencies = zip(*payments, strict=True)
            values = (np.array(each, float) for each in (amounts, others))
            self.streams.payments.add(stream, Rows.of(nodes, times, *values), currencies)
        seen = [each for own_events in done.values() for each in own_events]
        if seen:
            names, first_times = [n for n in done for _ in done[n]], self.streams.first_times
            self.streams.activity.add(names, Rows.of(*zip(*seen, strict=True)))
            for name, (_, time) in zip(names, seen, strict=True):
                first_times[name] = min(time, first_times.get(name, NEVER))
            self._cover("activity", [time for _, time in seen])
        return seen, pairs

    def _add_contacts(self, rows: pl.DataFrame) -> dict[Pair, tuple[list[Stretch], list[Stretch]]]:
        """Returns the stretches that each pair had, and those that it has now."""
        contacts = self.streams.contacts
        before: dict[Pair, list[Stretch]] = {}
        for source, target, time, action in _values(rows, "source", "target", "time", "action"):
            pair = self.nodes[source], self.nodes[target]
            for each in {pair, pair[::-1]} - before.keys():
                before[each] = contacts.stretches(*each)
            if pair not in self._replayed:
                self._replayed[pair] = self._events_so_far(pair, before[pair])
            self._replayed[pair].append((time, 1 if action == "add" else -1))
        now = {
            pair: _stretches(self._replayed[pair]) if pair in self._replayed else old
            for pair, old in before.items()
        }
        contacts.replace(_edges(before), _edges(now))
        changed = {pair: (old, now[pair]) for pair, old in before.items() if old != now[pair]}
        times = (Counter(chain(*new)) - Counter(chain(*old)) for old, new in changed.values())
        self._cover(
            "contacts", [t for each in times for t in each.elements() if ALWAYS < t < NEVER]
        )
        return changed

    def _events_so_far(self, pair: Pair, stretches: list[Stretch]) -> list[Event]:
        """The logged events, and those that another program must have written."""
        packed, times, signs = self._contact_events
        own = slice(*packed.searchsorted([pair[0] << 32 | pair[1], (pair[0] << 32 | pair[1]) + 1]))
        logged = list(zip(times[own].tolist(), signs[own].tolist(), strict=True))
        shown = [event for added, deleted in stretches for event in ((added, 1), (deleted, -1))]
        return logged + [event for event in shown if event[0] < NEVER and event not in logged]

    def _unusual_contact_events(self) -> list[np.ndarray]:
        """The stretches do not show a delete whose add is still to come, or a repeated request."""
        ends = ("source", "target")
        logged = self.history.logged("contacts").select(*ends, MICROS, "action").collect()
        unusual = logged.filter((logged["action"] != "add") | may_repeat(logged.select(ends)))
        source, target = (node_of(end, self.history.users) for end in ends)
        rows = unusual.select(
            "time", pair=source * 2**32 + target, sign=(pl.col("action") == "add") * 2 - 1
        )
        return columns(rows.drop_nulls().sort("pair"), "pair", "time", "sign")

    def _settle_ties(self, pairs: set[Pair]) -> None:
        """A pair is tied while it has a contact, and from its first transfer on."""
        streams, before, now = self.streams, {}, {}
        for pair in pairs:
            stretches = streams.contacts.stretches(*pair)
            if (paid := streams.payments.first_paid(*pair)) is not None:
                begins = min([paid, *(added for added, deleted in stretches if deleted > paid)])
                stretches = [*(each for each in stretches if each[1] <= begins), (begins, NEVER)]
            stretches = [(added, deleted) for added, deleted in stretches if added < deleted]
            if stretches != (old := streams.ties.stretches(*pair)):
                before[pair], now[pair] = old, stretches
        if now:
            changes = streams.ties.replace(_edges(before), _edges(now))
            for way in DIRECTIONS:
                self.sources.labels.follow(OPPOSITE[way], *map(tie_members, changes[way]))
            self.first_tie = int(Rows.joined(*changes["out"]).time.min(initial=self.first_tie))

    def _uses(self, new: Tables) -> dict[str, Rows]:
        by_kind, numbers = defaultdict(list), self._entity_numbers
        tables = (new[table] for table in LINK_TABLES if table in new)
        rows = (_values(each, "user_id", "time", "kind", "value") for each in tables)
        for user, time, kind, value in chain(*rows):
            if (kind, value) not in numbers:
                numbers[kind, value] = len(self.entities)
                self.entities.append((kind, value))
            first = first_use(self.streams, kind)
            if time > ALWAYS and (first == ALWAYS or time < first):
                self.streams.first_times[LINK + kind] = time
            by_kind[kind].append((self.nodes[user], time, numbers[kind, value]))
        return {kind: Rows.of(*zip(*uses, strict=True)) for kind, uses in by_kind.items()}

    def _check_for_late_links(self, new: Tables) -> None:
        """A row that comes apart from the links of its instant was counted without them."""
        streams = self.streams
        for feature in self._joining:
            lines = streams.event_lines
            for table in new.keys() & {feature.table, *LINK_TABLES}:
                rows = new[table].select("source" if "source" in new[table] else "user_id", MICROS)
                node, time = self.nodes_of(rows.to_series()), ints(rows["time"])
                self.needs_loading |= any((x.last_time(node, time) == time).any() for x in lines)

    def _cover(self, table: str, times: list[int]) -> None:
        if times and (loaded := self.history.coverage.get(table)):
            span = self._days[table].with_times(times)
            if table == "activity" and self.streams.activity.months:
                # A row that sums up a month stands at its end, and the table began at its start.
                span = replace(span, first=min(span.first, loaded.first))
            self.streams.coverage[table] = span
            self.needs_loading |= span.first < self.history.data_start


class _Days:
    """Each day's first time, last time and number of times."""

    def __init__(self, times: pl.Series) -> None:
        days = by_day(times).sort("day").select("day", "first", "last", "n")
        self._table = ints(days.to_numpy().T).reshape(4, -1)

    def with_times(self, times: list[int]) -> Span:
        for time in times:
            place = self._table[0].searchsorted(time // DAY)
            if place == self._table.shape[1] or self._table[0, place] != time // DAY:
                self._table = np.insert(self._table, place, [time // DAY, time, time, 0], axis=1)
            _, first, last, count = self._table[:, place].tolist()
            self._table[1:, place] = min(first, time), max(last, time), count + 1
        return Span.of_arrays(*self._table[1:])


_NOTHING = {table: events.nothing(table) for table in SCHEMAS}
_OF_ACTIVITY = ("user_id", "time", "activity", "amount", "currency")
_OF_TRANSFERS = ("source", "target", "time", "amount", "currency")


def _activity_and_transfers(new: Tables) -> tuple[list[Row], list[Row]]:
    """The rows of `events.activity`, each with its `days`, and those of `events.transfers`.

    They come from the same expressions, but without a query, whose start would take longer than
    all the rest of a post.
    """
    own = _values(new["activity"], *_OF_ACTIVITY, "days") if "activity" in new else []
    between: list[Row] = []
    if (rows := new.get("transfers")) is not None:
        moves_money = pl.Series([False])
        if rows["target"].count():
            moves_money = rows.select_seq(events.MOVES_MONEY).to_series()
        if moves_money.any():
            moving = rows if moves_money.all() else rows.filter(moves_money)
            between = _values(moving.select_seq(**events.AS_TRANSFER), *_OF_TRANSFERS)
        if not moves_money.all():
            alone = rows.filter(~moves_money) if moves_money.any() else rows
            payments = _values(alone.select_seq(**events.AS_ACTIVITY), *_OF_ACTIVITY)
            own += [(*payment, None) for payment in payments if payment[1] > ALWAYS]
    return own, between


def _values(rows: pl.DataFrame, *names: str) -> list[Row]:
    """Of these columns, with `time` as MICROS gives it."""
    columns = (times_of(rows) if name == "time" else rows[name] for name in names)
    return list(zip(*(column.to_list() for column in columns), strict=True))


def _stretches(of_pair: list[Event]) -> list[Stretch]:
    """As `store.stretches`, whose Polars query takes longer than all the rest of a post."""
    net: dict[int, int] = defaultdict(int)
    for time, sign in sorted(of_pair):
        net[time] += sign
    found: list[Stretch] = []
    for time, change in net.items():
        was_live = bool(found) and found[-1][1] == NEVER
        if was_live and change <= 0:
            found[-1] = found[-1][0], time
        if change == 0 or (change > 0 and not was_live):
            found.append((time, NEVER if change or was_live else time))
    return found


def _edges(stretches: Mapping[Pair, list[Stretch]]) -> Ints:
    edges = sorted((*pair, *each) for pair, own in stretches.items() for each in own)
    return ints(edges).reshape(-1, 4)
