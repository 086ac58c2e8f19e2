"""The contact graph through time, seen from either end of a contact."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from tipoff.accounts.ledger import Ints, Ledger
from tipoff.clock import NEVER

DIRECTIONS = ("out", "in")
OPPOSITE = {"out": "in", "in": "out"}


def live_at(time: int | pl.Expr) -> pl.Expr:
    return (pl.col("added") <= time) & (pl.col("deleted") > time)


@dataclass(frozen=True)
class Links:
    contacts: pl.DataFrame
    """source, target, added, deleted: sorted, and never overlapping within a pair."""
    size: int

    def seen_from(self, direction: str) -> pl.DataFrame:
        """node, other, added, deleted: `node` sent the request if the direction is "out"."""
        node, other = ("source", "target") if direction == "out" else ("target", "source")
        return self.contacts.select(node=node, other=other, added="added", deleted="deleted")

    @cached_property
    def ledgers(self) -> dict[str, Ledger]:
        """For each direction, a ledger by `node` whose entries are the rows of `contacts`."""
        return {
            direction: Ledger(*columns(self.seen_from(direction), "node", "added", "deleted"))
            for direction in DIRECTIONS
        }

    @cached_property
    def requests(self) -> pl.DataFrame:
        """source, target, sent, returned: the first request between two users, and its answer.

        Where both asked at the same time, or there are no times, each counts as having begun.
        """
        first = self.contacts.group_by("source", "target").agg(sent=pl.min("added"))
        back = first.select(source="target", target="source", returned="sent")
        pairs = first.join(back, on=["source", "target"], how="left").fill_null(NEVER)
        return pairs.filter(pl.col("sent") <= pl.col("returned"))

    def degrees(self, node: Ints, time: Ints) -> Ints:
        """Live outgoing and incoming contacts, as (len(node), 2)."""
        return np.column_stack([self.ledgers[way].count(node, time) for way in DIRECTIONS])


def columns(frame: pl.DataFrame, *names: str) -> list[Ints]:
    return [frame[name].to_numpy() for name in names]
