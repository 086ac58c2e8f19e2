"""Whole-graph measures on a fixed grid of times, cached under a fingerprint of the contacts."""

import hashlib
import logging
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import polars as pl

from graphdb.measures import DAMPING, Nodes
from tipoff.accounts.history import History
from tipoff.accounts.links import columns, live_at
from tipoff.clock import DAY, END
from tipoff.store.whole import whole_file
from tipoff.threads import side_by_side

log = logging.getLogger(__name__)

Measure = Callable[[Nodes, Nodes, int], pl.DataFrame]

RECIPE = b"1"  # part of every fingerprint: change it when a measure changes
ALONE = {"pagerank": 1 - DAMPING, "clustering": 0.0, "directed_clustering": 0.0}
SCHEMA = {
    "node": pl.Int64,
    **dict.fromkeys(ALONE, pl.Float64),
    **dict.fromkeys(("community", "community_size"), pl.Int64),
    **dict.fromkeys(("community_density", "pagerank_per_contact"), pl.Float64),
}


class Snapshots:
    def __init__(
        self, history: History, measure: Measure, cache: Path, days: int, read_only: bool = False
    ) -> None:
        self._history = history
        self._measure = measure
        self._cache = cache
        self._read_only = read_only
        self.grid = days * DAY
        self._tables: dict[int, pl.DataFrame] = {}
        self._used: set[Path] = set()

    def last_before(self, cutoff: pl.Expr) -> pl.Expr:
        """The grid is anchored at 1970, so it does not move when data is added."""
        return pl.when(cutoff == END).then(END).otherwise(cutoff // self.grid * self.grid)

    def at(self, time: int) -> pl.DataFrame:
        """The measures of each node that had a contact then."""
        self.prepare([time])
        return self._tables[time]

    def look_up(self, node: pl.Series, time: pl.Series) -> pl.DataFrame:
        """Each node's measures in the snapshot of its time; missing if it was not yet there."""
        asked = pl.DataFrame({"node": node, "time": time}).with_row_index()
        self.prepare(time.unique())
        found = (
            rows.join(self._tables[when], on="node", how="left")
            for (when,), rows in asked.partition_by("time", as_dict=True).items()
        )
        nothing = asked.clear().join(pl.DataFrame(schema=SCHEMA), on="node")
        table = pl.concat([nothing, *found]).sort("index")
        existed = pl.lit(self._history.users["since"].gather(node) <= time)
        alone = {**ALONE, "community_size": 1}
        return table.drop("index", "node", "time").with_columns(
            pl.col(name).fill_null(pl.when(existed).then(value)) for name, value in alone.items()
        )

    def prepare(self, times: Iterable[int]) -> None:
        wanted = sorted(set(times) - self._tables.keys())
        # Each snapshot runs on one thread to be repeatable, so several run side by side.
        for done, table in enumerate(side_by_side(self._table, wanted, most=4)):
            self._tables[wanted[done]] = table
            log.info("Measuring the graph's snapshots", extra={"progress": (done + 1, len(wanted))})

    def drop_unused(self) -> None:
        for file in set(self._cache.glob("*")) - self._used:
            file.unlink()

    def _table(self, time: int) -> pl.DataFrame:
        live = self._history.links.contacts.filter(live_at(time))
        if live.is_empty():
            return pl.DataFrame(schema=SCHEMA)
        nodes, ends = np.unique(np.r_[*columns(live, "source", "target")], return_inverse=True)
        file = self._cache / f"{hashlib.sha256(RECIPE + ends.tobytes()).hexdigest()[:32]}.parquet"
        self._used.add(file)
        if file.exists():
            measures = pl.read_parquet(file, glob=False)
        else:
            source, target = np.split(ends, 2)
            measures = _with_derived(self._measure(source, target, len(nodes)), source, target)
            if not self._read_only:
                with whole_file(file) as draft:
                    measures.write_parquet(draft)
        return measures.with_columns(node=nodes).select(list(SCHEMA))


def _with_derived(measures: pl.DataFrame, source: Nodes, target: Nodes) -> pl.DataFrame:
    """Adds each community's size and density, numbering them from the largest down."""
    _, community, size = np.unique(measures["community"], return_inverse=True, return_counts=True)
    inside = community[source][community[source] == community[target]]
    density = np.bincount(inside, minlength=len(size)) / np.maximum(size * (size - 1), 1)
    contacts = pl.Series(np.bincount(source, minlength=len(measures))).replace(0, None)
    number = np.argsort(np.argsort(-size, kind="stable")) + 1
    return measures.with_columns(
        pagerank_per_contact=(pl.col("pagerank") - ALONE["pagerank"]) / contacts,
        community=number[community],
        community_size=size[community],
        community_density=density[community],
    )
