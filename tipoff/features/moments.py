"""A moment is an account and a time. Every feature family is a function of some moments."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl
from scipy import sparse

from tipoff.features.asof.contacts import DIRECTIONS, OPPOSITE, columns, live_at
from tipoff.features.asof.memo import Memo
from tipoff.features.asof.segments import Ints, Segments, by_row, divide
from tipoff.features.asof.snapshots import Snapshots
from tipoff.features.history import History
from tipoff.features.horizons import LAST_MONTHS, Horizon

PATHS = [(first, second) for first in DIRECTIONS for second in DIRECTIONS]


@dataclass(frozen=True)
class Moments:
    """Its tables have `row`, the account's place in `accounts`, and are sorted by it."""

    history: History
    accounts: pl.DataFrame
    """Rows of `history.users`, with `cutoff`. A family returns one row for each, in this order."""
    snapshots: Snapshots
    steps: Horizon = LAST_MONTHS
    """The period that the series cover."""
    windowed: bool = False
    """Whether events before `start` are left out."""
    memo: Memo = field(default_factory=Memo, init=False, compare=False)
    """For what several families need."""

    def __len__(self) -> int:
        return len(self.accounts)

    def segments(self, rows: pl.DataFrame) -> Segments:
        return Segments(rows["row"].to_numpy(), len(self))

    def seen(self, time: str) -> pl.Expr:
        """Whether an event at this time counts. A window also has a beginning."""
        since = pl.col(time) >= pl.col("start") if self.windowed else True
        return (pl.col(time) <= pl.col("cutoff")) & since

    @property
    def activity(self) -> pl.DataFrame:
        """row, time, activity, days, start, cutoff: the accounts' own, in order of time."""
        return self.events("activity", self.history.activity)

    def timed_activity(self, name: str | None = None) -> pl.DataFrame:
        """As `activity`, without the rows that sum up a month: all of it, or of this name."""

        def find() -> pl.DataFrame:
            if name is None:
                return self.activity.filter(pl.col("days").is_null())
            return self.timed_activity().filter(activity=name)

        return self.memo.once(("timed", name), find)

    def events(self, table: str, rows: pl.DataFrame) -> pl.DataFrame:
        """Those `rows` of a table with `node` and `time` that each account had by its cut-off."""

        def find() -> pl.DataFrame:
            own = self.history.rows_of(table, rows, self.accounts["node"].to_numpy())
            return self._with_clocks(own).filter(self.seen("time"))

        return self.memo.once(table, find)

    def contacts(self, direction: str) -> pl.DataFrame:
        """row, link, other, added, deleted, start, cutoff: those added by the cut-off."""

        def find() -> pl.DataFrame:
            links = self.history.contacts.of(self.accounts["node"].to_numpy(), direction)
            return self._with_clocks(links).filter(pl.col("added") <= pl.col("cutoff"))

        return self.memo.once(("contacts", direction), find)

    def hops(self, direction: str) -> pl.DataFrame:
        """The ties that are live at the cut-off, in the form of `contacts`."""

        def find() -> pl.DataFrame:
            ties, nodes = self.history.ties, self.accounts["node"].to_numpy()
            same = ties is self.history.contacts
            rows = (
                self.contacts(direction) if same else self._with_clocks(ties.of(nodes, direction))
            )
            return rows.filter(live_at(pl.col("cutoff")))

        return self.memo.once(("hops", direction), find)

    def hop_segments(self, direction: str) -> Segments:
        return self.memo.once(("segments", direction), lambda: self.segments(self.hops(direction)))

    def way_back(self, first: str, second: str) -> Ints:
        """For each first hop, the neighbor's link in the second direction to the account, or -1."""
        hops, back = self.hops(first), self.hops(OPPOSITE[second])
        if first != second:  # it is the hop itself, seen from the other end
            return hops["link"].to_numpy()
        return self.memo.once(("back", first), lambda: same_pair(hops, back, "link", -1))

    def second_hop(self, first: str, second: str) -> "SecondHop":
        return self.memo.once((first, second), lambda: self._second_hop(first, second))

    def neighbor_degrees(self, direction: str) -> Ints:
        """For each hop, the neighbor's outgoing and incoming contacts at the cut-off."""
        return np.column_stack([self.second_hop(direction, way).degree for way in DIRECTIONS])

    @property
    def snapshot_times(self) -> pl.Series:
        return self.snapshots.times_of(self.accounts["cutoff"])

    @property
    def measures(self) -> pl.DataFrame:
        return self.memo.once(
            "measures", lambda: self.snapshots.look_up(self.accounts["node"], self.snapshot_times)
        )

    def _with_clocks(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.hstack(self.accounts.select("start", "cutoff")[rows["row"]].get_columns())

    def _second_hop(self, first: str, second: str) -> "SecondHop":
        sums, way_back = self.history.ties.sums(second), self.way_back(first, second)
        slot = sums.slots(*columns(self.hops(first), "other", "cutoff"))
        return SecondHop(self.hop_segments(first), slot, way_back, sums.counts[slot])


def same_pair(links: pl.DataFrame, others: pl.DataFrame, column: str, absent: int) -> Ints:
    """For each link, that column of the first of `others` with the same `row` and `other`."""
    wanted, there = (
        rows["row"].to_numpy() << 32 | rows["other"].to_numpy() for rows in (links, others)
    )
    place = np.searchsorted(there, wanted)
    found = np.r_[there, -1][place] == wanted
    return np.where(found, np.r_[others[column].to_numpy(), absent][place], absent)


@dataclass(frozen=True)
class SecondHop:
    """For each first hop of a path, the neighbor's own contacts as of the account's cut-off."""

    hops: Segments
    slot: Ints
    """Where the neighbor stands in the second direction's sums."""
    way_back: Ints
    """The neighbor's link back to the account, or -1."""
    degree: Ints

    @cached_property
    def others(self) -> Ints:
        """How many contacts the neighbor has besides that one."""
        return self.degree - (self.way_back >= 0)

    def mean(self, totals: Ints, values: np.ndarray) -> np.ndarray:
        """The neighbors' means, averaged, of values (links, c) with these sums totals.

        So each neighbor counts the same, however many contacts it has.
        """
        theirs, returning = totals.take(self.slot, axis=0), np.flatnonzero(self.way_back >= 0)
        theirs[returning] -= values.take(self.way_back[returning], axis=0)
        return divide(self._shares @ theirs, self._neighbors)

    @cached_property
    def _shares(self) -> sparse.csr_array:
        return by_row(self.hops.row, 1 / np.maximum(self.others, 1), self.hops.size)

    @cached_property
    def _neighbors(self) -> np.ndarray:
        return self.hops.sum(self.others > 0)[:, None]
