"""Some accounts at one horizon: what every feature family is a function of."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from scipy import sparse

from tipoff.accounts.history import History
from tipoff.accounts.horizons import Horizon
from tipoff.accounts.ledger import Ints
from tipoff.accounts.links import DIRECTIONS, OPPOSITE, columns, live_at
from tipoff.accounts.snapshots import Snapshots

PATHS = [(first, second) for first in DIRECTIONS for second in DIRECTIONS]


@dataclass(frozen=True)
class Cohort:
    history: History
    horizon: Horizon
    accounts: pl.DataFrame
    """Rows of `history.users`, with `cutoff`. A family returns one row for each, in this order."""
    snapshots: Snapshots

    def __len__(self) -> int:
        return len(self.accounts)

    def until_cutoff(self, events: pl.DataFrame, time: str = "time") -> pl.DataFrame:
        """The accounts' own events up to their cut-offs, with `row`, `start` and `cutoff`."""
        joined = events.join(self._clocks, on="node", maintain_order="left")
        return joined.filter(pl.col(time) <= pl.col("cutoff"))

    def per_account(self, rows: pl.DataFrame, *aggregates: pl.Expr) -> pl.DataFrame:
        """Aggregates by `row`, missing for an account that has no rows."""
        totals = rows.group_by("row").agg(aggregates)
        every = self._clocks.select("row")
        return every.join(totals, on="row", how="left", maintain_order="left").drop("row")

    @cached_property
    def snapshot_times(self) -> pl.Series:
        return self.accounts.select(self.snapshots.last_before(pl.col("cutoff"))).to_series()

    @cached_property
    def measures(self) -> pl.DataFrame:
        return self.snapshots.look_up(self.accounts["node"], self.snapshot_times)

    @cached_property
    def hops(self) -> dict[str, pl.DataFrame]:
        """For each direction, the contacts live at the cut-off: row, other, link, added, cutoff."""
        return {
            direction: self.until_cutoff(
                self.history.links.seen_from(direction).with_row_index("link"), "added"
            )
            .filter(live_at(pl.col("cutoff")))
            .select("row", "other", "link", "added", "cutoff")
            .sort("row", "other")
            for direction in DIRECTIONS
        }

    @cached_property
    def second_hops(self) -> dict[tuple[str, str], "SecondHop"]:
        return {path: self._second_hop(*path) for path in PATHS}

    def onward_links(self, direction: str) -> pl.DataFrame:
        """The neighbors' own contacts, with `link`. For a few accounts, they are few."""
        links = self.history.links
        near = np.zeros(links.size, bool)
        for hops in self.hops.values():
            near[hops["other"].to_numpy()] = True
        onward = links.seen_from(direction).with_row_index("link")
        return onward.filter(near[onward["node"].to_numpy()])

    def by_link(self, links: pl.DataFrame, values: np.ndarray) -> np.ndarray:
        """The values of these links, with a row of zeros for every other contact."""
        spread = np.zeros((len(self.history.links.contacts), values.shape[1]), values.dtype)
        spread[links["link"].to_numpy()] = values
        return spread

    @cached_property
    def _clocks(self) -> pl.DataFrame:
        return self.accounts.select("node", "start", "cutoff", row=pl.int_range(pl.len()))

    def _second_hop(self, first: str, second: str) -> "SecondHop":
        ledger = self.history.links.ledgers[second]
        back = self.hops[OPPOSITE[second]].select("row", "other", back="link")
        hops = self.hops[first].join(back, on=["row", "other"], how="left", maintain_order="left")
        slot = ledger.slots(*columns(hops, "other", "cutoff"))
        way_back = hops["back"].cast(pl.Int64).fill_null(-1).to_numpy()
        others = ledger.counts[slot] - (way_back >= 0)
        return SecondHop(hops["row"].to_numpy(), slot, way_back, others, len(self))


@dataclass(frozen=True)
class SecondHop:
    """For each first hop of a path, the neighbor's own contacts as of the account's cut-off."""

    row: Ints
    slot: Ints
    """Where the neighbor stands in the second direction's ledger."""
    way_back: Ints
    """The neighbor's link back to the account, or -1."""
    others: Ints
    """How many contacts the neighbor has besides that one."""
    accounts: int

    @property
    def shares(self) -> np.ndarray:
        """Weights under which each neighbor counts the same, however many contacts it has."""
        return np.where(self.others > 0, 1 / np.maximum(self.others, 1), 0)

    def sum(self, weights: np.ndarray) -> np.ndarray:
        return np.bincount(self.row, weights, minlength=self.accounts)

    def mean(self, totals: Ints, values: np.ndarray) -> np.ndarray:
        """The neighbors' means, averaged, of values (links, c) with these ledger totals."""
        returns = self.way_back >= 0
        there = gather(self.row, self.slot, self.shares, (self.accounts, len(totals)))
        back = gather(
            self.row[returns],
            self.way_back[returns],
            self.shares[returns],
            (self.accounts, len(values)),
        )
        neighbors = self.sum(self.others > 0)
        means: np.ndarray = there @ totals - back @ values
        means /= np.where(neighbors > 0, neighbors, np.nan)[:, None]
        return means


def gather(row: Ints, column: Ints, weight: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    """A matrix that sums the weighted rows `column` of a table into `row`, in the order given."""
    starts = np.searchsorted(row, np.arange(shape[0] + 1))
    return sparse.csr_array((weight, column, starts), shape)
