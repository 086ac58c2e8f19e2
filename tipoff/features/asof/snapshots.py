"""Whole-graph measures on a fixed grid of times, cached under a fingerprint of the ties."""

import hashlib
import logging
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from graphdb.measures import DAMPING, Nodes
from tipoff.clock import DAY, END
from tipoff.features.asof.contacts import columns, live_at
from tipoff.features.asof.memo import Memo
from tipoff.features.history import History
from tipoff.store.atomic_write import atomic_file
from tipoff.threads import parallel_map, with_progress

log = logging.getLogger(__name__)

Measure = Callable[[Nodes, Nodes, int], pl.DataFrame]

MEASURING = "Measuring the graph's snapshots"
RECIPE = b"1"  # part of every fingerprint: change it when a measure changes
ALONE = {
    "pagerank": 1 - DAMPING,
    "clustering": 0.0,
    "directed_clustering": 0.0,
    "community_size": 1,
}
SCHEMA = {
    **dict.fromkeys(("pagerank", "clustering", "directed_clustering"), pl.Float64),
    **dict.fromkeys(("community", "community_size"), pl.Int32),
    **dict.fromkeys(("community_density", "pagerank_per_contact"), pl.Float64),
}


class Snapshots:
    def __init__(
        self,
        history: History,
        measure: Measure,
        cache: Path,
        days: int,
        read_only: bool = False,
        using_server: Callable[[], AbstractContextManager[object]] = nullcontext,
    ) -> None:
        self._history = history
        self._measure, self._using_server = measure, using_server
        self._cache = cache
        self._read_only = read_only
        self.grid = days * DAY
        self.timeless = not history.ties_are_timed
        """If no tie has a time, one snapshot serves every cut-off."""
        self._tables: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._memo, self._size = Memo(), len(history.users)
        self._used: set[Path] = set()
        self.expected: set[int] = set()
        """Times that will be asked for later, and are best measured along with the next ones."""

    def of_other(self, history: History) -> "Snapshots":
        """For other ties, with the same server and the same cache."""
        days, read_only = self.grid // DAY, self._read_only
        other = Snapshots(history, self._measure, self._cache, days, read_only, self._using_server)
        other._used = self._used
        return other

    def times_of(self, cutoff: pl.Series) -> pl.Series:
        """The last snapshot before each. The grid is anchored at 1970, so new data leaves it be."""
        times = cutoff.to_numpy()
        return pl.Series(
            "time", np.where((times == END) | self.timeless, END, times - times % self.grid)
        )

    def look_up(
        self, node: pl.Series, time: pl.Series, names: Iterable[str] = tuple(SCHEMA)
    ) -> pl.DataFrame:
        """Each node's measures in the snapshot of its time; missing if it was not yet there."""
        nodes, times, distinct = node.to_numpy(), time.to_numpy(), time.unique()
        self.prepare(distinct)
        existed = self._history.users["since"].to_numpy()[nodes] <= times
        found = {name: np.where(existed, ALONE.get(name, np.nan), np.nan) for name in names}
        for when in distinct:
            rows, measures = self._tables[when]
            asked = np.flatnonzero(times == when)
            row = rows.take(nodes[asked])
            asked, own = asked[row >= 0], measures.take(row[row >= 0], axis=0)
            for name, values in found.items():
                values[asked] = own[:, list(SCHEMA).index(name)]
        return pl.DataFrame(found, nan_to_null=True).cast({name: SCHEMA[name] for name in found})

    def prepare(self, times: Iterable[int]) -> None:
        if not (missing := set(times) - self._tables.keys()):
            return
        # The latest are the largest, so they go first and the cores finish together.
        wanted = sorted(missing | (self.expected - self._tables.keys()), reverse=True)
        if self._cache.exists():
            list(parallel_map(partial(self._keep, only_if_cached=True), wanted, most=4))
        if not (new := [time for time in wanted if time not in self._tables]):
            return
        edges = self._history.ties.edges
        sizes = (edges.select(live_at(each).sum()).item() + 1 for each in new)
        with self._using_server():
            if len(wanted) == 1:  # it is part of the step that asked for it
                self._keep(new[0])
            else:  # each runs on one thread to be repeatable, so several run side by side
                list(with_progress(log, MEASURING, self._keep, new, sizes, most=4))

    def drop_unused(self) -> None:
        for file in set(self._cache.glob("*")) - self._used:
            file.unlink()

    def _keep(self, time: int, only_if_cached: bool = False) -> None:
        """A node's measures lie together, so that one read from memory brings them all."""
        with self._memo.lock(time):
            if time not in self._tables and (table := self._table(time, only_if_cached)):
                rows, measures = table
                by_row = measures.select(list(SCHEMA)).cast(pl.Float64).to_numpy(order="c")
                self._tables[time] = rows, by_row

    def _table(self, time: int, only_if_cached: bool) -> tuple[np.ndarray, pl.DataFrame] | None:
        """Each node's row, or -1 if it had no contact then, and the measures."""
        live = self._history.ties.edges.filter(live_at(time))
        ends, there = np.r_[*columns(live, "source", "target")], np.zeros(self._size, bool)
        there[ends] = True
        number = there.cumsum() - 1
        rows = np.where(there, number, -1).astype(np.int32)
        if live.is_empty():
            return rows, pl.DataFrame(schema=SCHEMA)
        ends = number[ends]
        fingerprint = hashlib.sha256(RECIPE)
        fingerprint.update(ends.data)
        file = self._cache / f"{fingerprint.hexdigest()[:32]}.parquet"
        self._used.add(file)
        if file.exists():
            measures = pl.read_parquet(file, glob=False)
        elif only_if_cached:
            return None
        else:
            source, target = np.split(ends, 2)
            measures = self._measure(source, target, int(there.sum()))
            measures = _with_derived(measures, source, target)
            if not self._read_only:
                with atomic_file(file) as draft:
                    measures.write_parquet(draft)
        return rows, measures


def _with_derived(measures: pl.DataFrame, source: Nodes, target: Nodes) -> pl.DataFrame:
    contacts = pl.Series(np.bincount(source, minlength=len(measures))).replace(0, None)
    return measures.with_columns(
        *described_communities(measures["community"], source, target),
        pagerank_per_contact=(pl.col("pagerank") - ALONE["pagerank"]) / contacts,
    )


def described_communities(found: pl.Series, source: Nodes, target: Nodes) -> pl.DataFrame:
    """Each node's community with its size and density, numbered from the largest down."""
    _, community, size = np.unique(found, return_inverse=True, return_counts=True)
    inside = community[source][community[source] == community[target]]
    density = np.bincount(inside, minlength=len(size)) / np.maximum(size * (size - 1), 1)
    number = np.argsort(np.argsort(-size, kind="stable")) + 1
    described = {"community": number, "community_size": size, "community_density": density}
    return pl.DataFrame(described)[community]
