"""Labels near the account: one and two ties away, in its community, and on what it uses.

A label counts from its `labeled_at`, and fades, so that these features do not grow with the
calendar. An account's own label never counts.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS, NEVER
from tipoff.features.asof.contacts import DIRECTIONS, OPPOSITE, columns
from tipoff.features.asof.entities import HUB, EntityUse
from tipoff.features.asof.labels import LabeledMembers, label_weight
from tipoff.features.asof.segments import Ints, by_row, divide
from tipoff.features.asof.snapshots import Snapshots
from tipoff.features.declaration import Family, Feature
from tipoff.features.families.neighbors import WHO
from tipoff.features.history import History, known_by
from tipoff.features.moments import PATHS, Moments

Columns = Iterator[tuple[str, np.ndarray]]

FAMILY = Family(
    "known_fraud",
    "Known fraud nearby",
    "Labels that were known at the moment: one or two ties away, in the account's community, and "
    "among the other users of its entities. Older labels weigh less.",
    {
        "ties": Feature("Ties to known fraud", "Is tied to {value} accounts known to be fraud"),
        "neighbors": Feature("Neighbors", "Is tied to {value} accounts", for_model=False),
        "count": Feature(
            "Known fraud among {who}",
            "Has at least {value} ties to known fraud among {who}",
            arguments=("who",),
            for_model=False,
        ),
        "lately": Feature(
            "Recent fraud among {who}",
            "Has {value} ties to known fraud among {who}, with older labels counting less",
            "number",
            ("who",),
        ),
        "share": Feature(
            "Share of known fraud among {who}",
            "{value} of {who} are known fraud, with older labels counting less",
            "share",
            ("who",),
        ),
        "cleared": Feature(
            "Share of known normal accounts among {who}",
            "{value} of {who} are known to be normal, with older labels counting less",
            "share",
            ("who",),
        ),
        "rate": Feature(
            "Fraud rate among {who}",
            "Among {who}, {value} of those with a label are fraud",
            "share",
            ("who",),
        ),
        "on_entity": Feature(
            "Known fraud on one {kind}",
            "Uses a {kind} that {value} banned accounts used",
            arguments=("kind",),
        ),
        "entity_share": Feature(
            "Share of known fraud on its {kinds}",
            "{value} of the other users of its {kinds} are known fraud, with older labels "
            "counting less",
            "share",
            ("kind",),
        ),
        "entity_rate": Feature(
            "Fraud rate on its {kinds}",
            "Among the other users of its {kinds}, {value} of those with a label are fraud",
            "share",
            ("kind",),
        ),
    },
    wording={"who": {**WHO, "community": "the members of its community"}},
)


def features(moments: Moments, labels: pl.DataFrame) -> pl.DataFrame:
    """Labels count up to each account's `time`, even where its `cutoff` is earlier."""
    history, accounts = moments.history, moments.accounts
    labels = labels.with_columns(sliver=history.users["sliver"].gather(labels["node"]))
    same = accounts["time"].equals(accounts["cutoff"])
    now = moments if same else replace(moments, accounts=accounts.with_columns(cutoff="time"))
    values: dict[str, np.ndarray] = {}
    if history.shape.has_ties:
        values |= dict(_one_hop(now, labels)) | dict(_community(moments, labels))
        for path in PATHS:
            values |= dict(_two_hops(now, labels, *path))
    if "links" in history.shape.tables:
        values |= dict(_entities(now, labels))
    return pl.DataFrame(values)


def without_labels(rows: pl.DataFrame, hidden: pl.Expr) -> pl.DataFrame:
    """The `hidden` rows as they would be if no account near them had a label."""
    rates = pl.selectors.starts_with("known_fraud.rate:", "known_fraud.entity_rate:")
    sums = pl.selectors.starts_with("known_fraud.") - rates
    sums -= pl.selectors.by_name(FAMILY.column("neighbors"), require_all=False)
    return rows.with_columns(pl.when(~hidden).then(rates), sums * (~hidden).cast(pl.Float32))


def fraud_neighbors(moments: Moments, labels: pl.DataFrame) -> pl.DataFrame:
    """row, other, known_at."""
    return _known_fraud_among(_neighbors(moments), labels)


def tied_members(history: History, labels: pl.DataFrame, direction: str) -> pl.DataFrame:
    """The labels with `group`, `since` and `until`. A group is a user's ties in that direction."""
    ties = history.ties.of(labels["node"].to_numpy(), OPPOSITE[direction])
    return labels[ties["row"]].hstack(ties.select(group="other", since="added", until="deleted"))


def community_members(snapshots: Snapshots, labels: pl.DataFrame, time: int) -> pl.DataFrame:
    when = pl.repeat(time, len(labels), dtype=pl.Int64, eager=True)
    group = snapshots.look_up(labels["node"], when, ["community"])["community"]
    return labels.with_columns(group=group, since=ALWAYS, until=NEVER).drop_nulls("group")


def entity_members(first_uses: pl.DataFrame, labels: pl.DataFrame) -> pl.DataFrame:
    firsts = first_uses.select("node", group="entity", since="time")
    return labels.join(firsts, on="node").with_columns(until=NEVER)


def _neighbors(moments: Moments) -> pl.DataFrame:
    sent, received = (moments.hops(way) for way in DIRECTIONS)
    only_received = received.filter(moments.way_back("in", "in") < 0)
    return pl.concat([sent, only_received]).select("row", "other", "cutoff")


def _known_fraud_among(neighbors: pl.DataFrame, labels: pl.DataFrame) -> pl.DataFrame:
    fraud = labels.filter("fraud").select("known_at", other="node")
    return neighbors.join(fraud, on="other").filter(known_by(pl.col("cutoff")))


def _one_hop(moments: Moments, labels: pl.DataFrame) -> Columns:
    neighbors = _neighbors(moments)
    for name, rows in (("ties", _known_fraud_among(neighbors, labels)), ("neighbors", neighbors)):
        yield FAMILY.column(name), np.bincount(rows["row"], minlength=len(moments))
    for way in DIRECTIONS:
        hops = moments.hops(way).select("row", "cutoff", node="other")
        known = hops.join(labels, on="node", maintain_order="left")
        row, known_at, cutoff, fraud = columns(known, "row", "known_at", "cutoff", "fraud")
        weight = label_weight(known_at, cutoff)
        found = np.column_stack([weight * ~fraud, weight * fraud, fraud & (known_at <= cutoff)])
        yield from _summary(way, moments, row, found, 1 / moments.hop_segments(way).counts[row])


def _two_hops(moments: Moments, labels: pl.DataFrame, first: str, second: str) -> Columns:
    members = partial(tied_members, moments.history, labels, second)
    hop = moments.second_hop(first, second)
    row, others = hop.hops.row, hop.others
    found = _members(moments, second, labels, members, row, moments.hops(first)["other"].to_numpy())
    share = np.nan_to_num(divide(np.ones(len(row)), others * hop.hops.sum(others > 0)[row]))
    yield from _summary(f"{first}-{second}", moments, row, found, share)


def _community(moments: Moments, labels: pl.DataFrame) -> Columns:
    members = partial(community_members, moments.snapshots, labels)
    found, share = np.zeros((len(moments), 3)), np.zeros(len(moments))
    inside = moments.measures.with_columns(moments.snapshot_times, row=pl.int_range(len(moments)))
    for (time,), rows in inside.drop_nulls("community").group_by("time"):
        row, group, size = columns(
            rows.cast(pl.Int64, strict=False), "row", "community", "community_size"
        )
        found[row] = _members(moments, time, labels, partial(members, time), row, group)
        share[row] = 1 / np.maximum(size - 1, 1)
    yield from _summary("community", moments, np.arange(len(moments)), found, share)


def _entities(moments: Moments, labels: pl.DataFrame) -> Columns:
    use = EntityUse.of(moments.history)
    members = partial(entity_members, use.firsts, labels)
    entities = use.own_entities(moments)
    for kind in moments.history.shape.link_kinds:
        own = entities.filter(kind=kind)
        each, (row, entity, others) = moments.segments(own), columns(own, "row", "entity", "others")
        normal, fraud, ever = _members(moments, "entities", labels, members, row, entity).T
        shares = [each.mean(weight / np.maximum(others, 1)) for weight in (fraud, normal)]
        yield FAMILY.column("on_entity", kind), each.max(ever * (others < HUB))
        yield FAMILY.column("entity_share", kind), shares[0]
        yield FAMILY.column("entity_rate", kind), divide(shares[0], shares[0] + shares[1])


def _members(
    moments: Moments,
    name: object,
    labels: pl.DataFrame,
    members: Callable[[], pl.DataFrame],
    row: Ints,
    group: Ints,
) -> np.ndarray:
    version = labels.select("node", "fraud", "known_at").hash_rows().sum()
    known = moments.history.memo.once(("labeled", name), lambda: LabeledMembers(members()), version)
    time, sliver = columns(moments.accounts, "time", "sliver")
    return known.at(group, time[row], sliver[row])


def _summary(
    who: str, moments: Moments, row: Ints, found: np.ndarray, share: np.ndarray
) -> Columns:
    """`found` is as `LabeledMembers.at` gives it, and `share` is what each of its rows weighs."""
    normal, fraud, _ = (by_row(row, share, len(moments)) @ found).T
    yield FAMILY.column("count", who), np.bincount(row, found[:, 2], len(moments))
    yield FAMILY.column("lately", who), np.bincount(row, found[:, 1], len(moments))
    yield FAMILY.column("share", who), fraud
    yield FAMILY.column("cleared", who), normal
    yield FAMILY.column("rate", who), divide(fraud, normal + fraud)
