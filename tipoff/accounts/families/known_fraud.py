"""Labels near the account: one hop away, two hops away, and in its community.

Only labels known at the account's cut-off count. They are tallied once for each fold, so that any
view's features are a sum, and the account's own sliver of its fold is then taken out again.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tipoff.accounts.cohort import PATHS, Cohort, gather
from tipoff.accounts.families.neighbors import WHO
from tipoff.accounts.features import Family, Feature
from tipoff.accounts.folds import FOLDS, FULL_VIEW, SLIVERS
from tipoff.accounts.history import known_by
from tipoff.accounts.ledger import Ints, Ledger
from tipoff.accounts.links import DIRECTIONS, columns
from tipoff.clock import NEVER

UNIT = 2**44
"""Shares are whole numbers of 1/UNIT, so that a label taken out leaves no trace in the rounding."""

FAMILY = Family(
    "known_fraud",
    "Known fraud nearby",
    "Accounts one or two hops away, or in its community, that were labeled by the cut-off. "
    "Always out of fold.",
    {
        "count": Feature(
            "Known fraud among {who}",
            "Has at least {value} ties to known fraud among {who}",
            arguments=("who",),
        ),
        "share": Feature(
            "Share of known fraud among {who}",
            "{value} of {who} are known fraud",
            "share",
            ("who",),
        ),
        "cleared": Feature(
            "Share of known normal accounts among {who}",
            "{value} of {who} are known to be normal",
            "share",
            ("who",),
        ),
        "rate": Feature(
            "Fraud rate among {who}",
            "Among {who}, {value} of those with a label are fraud",
            "share",
            ("who",),
        ),
    },
    wording={"who": {**WHO, "community": "the members of its community"}},
)


@dataclass(frozen=True)
class Tally:
    """Arrays of (accounts, FOLDS + 1, 2): each fold, then the own sliver; normal, then fraud."""

    counts: np.ndarray
    shares: np.ndarray


@dataclass(frozen=True)
class KnownFraud:
    tallies: dict[str, Tally]

    @classmethod
    def around(cls, cohort: Cohort, labels: pl.DataFrame) -> "KnownFraud":
        slivers = cohort.history.users["sliver"]
        labels = labels.with_columns(sliver=slivers.gather(labels["node"]))
        tallies = {way: _one_hop(cohort, labels, way) for way in DIRECTIONS}
        tallies |= {"-".join(path): _two_hops(cohort, labels, *path) for path in PATHS}
        return cls(tallies | {"community": _community(cohort, labels)})

    def features(self, view: int, rows: Ints, fold: Ints) -> pl.DataFrame:
        """`fold` is FULL_VIEW for a row with no label of its own to hide."""
        seen = [other for other in range(FOLDS) if other != view]
        hide_own = ((fold != view) & (fold != FULL_VIEW))[:, None]
        values = {}
        for who, tally in self.tallies.items():
            counts, shares = (
                table[:, seen].sum(axis=1) - hide_own * table[:, FOLDS]
                for table in (tally.counts[rows], tally.shares[rows])
            )
            normal, fraud = shares.T
            labeled = np.where(counts.any(axis=1), normal + fraud, np.nan)
            values[FAMILY.column("count", who)] = counts[:, 1]
            values[FAMILY.column("share", who)] = fraud / UNIT
            values[FAMILY.column("cleared", who)] = normal / UNIT
            values[FAMILY.column("rate", who)] = fraud / labeled
        return pl.DataFrame(values)


def _one_hop(cohort: Cohort, labels: pl.DataFrame, direction: str) -> Tally:
    hops = cohort.hops[direction]
    known = hops.join(labels, left_on="other", right_on="node").filter(known_by(pl.col("cutoff")))
    row, sliver, fraud = columns(known.cast({"fraud": pl.Int64}), "row", "sliver", "fraud")
    own = sliver == cohort.accounts["sliver"].to_numpy()[row]
    counts = np.zeros((len(cohort), FOLDS + 1, 2), np.int64)
    np.add.at(counts, (row, sliver % FOLDS, fraud), 1)
    np.add.at(counts, (row[own], FOLDS, fraud[own]), 1)
    degree = np.bincount(hops["row"], minlength=len(cohort))
    return Tally(counts, counts * _fraction(degree)[:, None, None])


def _two_hops(cohort: Cohort, labels: pl.DataFrame, first: str, second: str) -> Tally:
    links = cohort.history.links.seen_from(second).join(labels, left_on="other", right_on="node")
    members = links.select(
        "sliver",
        "fraud",
        group="node",
        since=pl.max_horizontal("added", "known_at"),
        until="deleted",
    )
    hop = cohort.second_hops[first, second]
    weight = _fraction(hop.others * hop.sum(hop.others > 0)[hop.row]) * (hop.others > 0)
    return _tally(cohort, members, hop.row, cohort.hops[first]["other"].to_numpy(), weight)


def _community(cohort: Cohort, labels: pl.DataFrame) -> Tally:
    times, snapshot = np.unique(cohort.snapshot_times, return_inverse=True)
    group = pl.col("community") * len(times) + pl.col("snapshot")
    labeled = (
        labels.join(cohort.snapshots.at(time), on="node").select(
            "sliver", "fraud", "known_at", "community", snapshot=pl.lit(number, pl.Int64)
        )
        for number, time in enumerate(times.tolist())
    )
    members = pl.concat(labeled).select(
        "sliver", "fraud", group=group, since="known_at", until=NEVER
    )
    inside = cohort.measures.with_columns(row=pl.int_range(len(cohort)), snapshot=snapshot)
    inside = inside.drop_nulls("community").with_columns(group=group)
    row, groups, size = columns(inside, "row", "group", "community_size")
    return _tally(cohort, members, row, groups, _fraction(size - 1))


def _tally(cohort: Cohort, members: pl.DataFrame, row: Ints, group: Ints, weight: Ints) -> Tally:
    """For each account, the labeled members of its groups as of its cut-off."""
    key, since, until, sliver, fraud = columns(
        members.cast(pl.Int64), "group", "since", "until", "sliver", "fraud"
    )
    cutoff, own = (column[row] for column in columns(cohort.accounts, "cutoff", "sliver"))
    questions = (
        (key, group, np.eye(2 * FOLDS, dtype=np.int8)[sliver % FOLDS * 2 + fraud]),
        (key * SLIVERS + sliver, group * SLIVERS + own, np.eye(2, dtype=np.int8)[fraud]),
    )
    counts, shares = [], []
    for keys, asked, values in questions:
        ledger = Ledger(keys, since, until)
        slot, totals = ledger.slots(asked, cutoff), ledger.totals(values)
        shape = (len(cohort), len(totals))
        counts.append(gather(row, slot, np.ones_like(weight), shape) @ totals)
        shares.append(gather(row, slot, weight, shape) @ totals)
    return Tally(*(np.hstack(parts).reshape(-1, FOLDS + 1, 2) for parts in (counts, shares)))


def _fraction(denominator: np.ndarray) -> Ints:
    return np.asarray(np.ceil(UNIT / np.maximum(denominator, 1)), np.int64)
