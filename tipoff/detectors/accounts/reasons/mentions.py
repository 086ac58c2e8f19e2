"""The other accounts and the entities that are the evidence for a reason."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from tipoff.detectors.accounts.families import entities, known_fraud
from tipoff.detectors.facts import ACCOUNT_SLOT, MIN_FRAUD_AMONG_MANY, is_telling
from tipoff.engine.history import DIRECTIONS
from tipoff.engine.moments import PATHS, Moments
from tipoff.engine.numbering import RECEIVE, SEND
from tipoff.engine.streams.entities import HUB
from tipoff.engine.streams.labels import stamps
from tipoff.engine.timelines import Groups, Ints, ints
from tipoff.words import listing

NAMED = 3
ACCOUNT = "account"
Mention = tuple[str, str]
"""The kind of an entity and its value, or ACCOUNT and an id."""


@dataclass(frozen=True)
class Evidence:
    accounts: int
    named: list[str]
    entity: Mention | None = None
    among: int = 0
    """How many accounts there are in all, where `accounts` are those that are fraud."""
    words: str = ""
    """How they are tied to the account, where only its rows can tell."""

    @property
    def names(self) -> str:
        """With a slot for each of `named`."""
        slots = [ACCOUNT_SLOT] * len(self.named)
        if more := self.accounts - len(self.named):
            slots.append(f"{more:,} more")
        return listing(slots)

    @property
    def mentions(self) -> tuple[Mention, ...]:
        return *filter(None, [self.entity]), *((ACCOUNT, user_id) for user_id in self.named)


Found = Iterator[tuple[int, str, Evidence]]


def find_evidence(moments: Moments, families: Collection[str]) -> list[dict[str, Evidence]]:
    """For each moment, by the feature's column. It asks only what these families have asked."""
    finders = []
    if known_fraud.FAMILY.name in families and moments.streams.history.shape.has_ties:
        finders += [_ties(moments), *(_two_steps(moments, *path) for path in PATHS)]
    if {known_fraud.FAMILY.name, entities.FAMILY.name} & set(families):
        finders += [_sharers(moments, kind) for kind in moments.streams.entities.uses]
    found: list[dict[str, Evidence]] = [{} for _ in range(len(moments))]
    for finder in finders:
        for row, column, evidence in finder:
            found[row][column] = evidence
    return found


def _ties(moments: Moments) -> Found:
    ids, tied = moments.streams.accounts.ids, defaultdict(set)
    for hops in map(moments.hops, DIRECTIONS):
        known_at, fraud = moments.sources.labels.of(hops.other)
        known = fraud & (known_at <= hops.cutoff)
        for row, other, time in _rows(known, hops.groups.question, hops.other, known_at):
            tied[row].add((-time, ids[other], other))
    for row, frauds in tied.items():
        _, names, nodes = zip(*sorted(frauds), strict=True)
        sent, received = (_paid(moments, row, stream) & set(nodes) for stream in (SEND, RECEIVE))
        verb = ""
        if len(sent | received) == len(nodes):
            verb = "Had payments with" if sent and received else "Paid" if sent else "Was paid by"
        found = Evidence(len(nodes), list(names[:NAMED]), words=verb)
        yield row, known_fraud.FAMILY.column("ties"), found


def _two_steps(moments: Moments, first: str, second: str) -> Found:
    """The one neighbor that has the most known fraud on its far side, and is no mere hub."""
    accounts, hops = moments.streams.accounts, moments.hops(first)
    row, asker = hops.groups.question, accounts.label_holdout_group(moments.node)
    fraud = moments.ask(f"labeled:{second}", hops.other, stamps(asker, moments.time)[row])[:, 2]
    known_at, is_fraud = moments.sources.labels.of(hops.other)
    chosen = (fraud >= 2) & ~(is_fraud & (known_at <= hops.cutoff))
    if not chosen.any():
        return
    with np.errstate(all="ignore"):
        others = moments.second_hop(first, second).others
    hop = (chosen & (fraud >= MIN_FRAUD_AMONG_MANY * others) & (others >= fraud)).nonzero()[0]
    hop = hop[np.lexsort((accounts.key[hops.other[hop]], fraud[hop] ** 2 / others[hop]))]
    for number, best in dict(zip(row[hop].tolist(), hop.tolist(), strict=True)).items():
        other, frauds, among = int(hops.other[best]), int(fraud[best]), int(others[best])
        is_paid = other in _paid(moments, number, SEND if first == "out" else RECEIVE)
        words = _path(moments, (first, second), is_paid, frauds, among)
        found = Evidence(frauds, [accounts.ids[other]], among=among, words=words)
        yield number, known_fraud.FAMILY.column("count", f"{first}-{second}"), found


def _path(moments: Moments, path: tuple[str, str], is_paid: bool, frauds: int, among: int) -> str:
    """Where ties are both contacts and payments, those of the second step may be either."""
    verb, via = "paid" if is_paid else "added", ACCOUNT_SLOT
    opening = f"It {verb} {via}" if path[0] == "out" else f"It was {verb} by {via}"
    if {"contacts", "transfers"} <= moments.streams.history.shape.tables:
        return f"{opening}, which deals with at least {frauds:,} accounts known to be fraud."
    some = f"at least {frauds:,} of the {among:,}"
    if frauds == among:
        some = "both" if among == 2 else f"all {among:,}"
    tied = f"{via} {verb}" if path[1] == "out" else f"{verb} {via}"
    return f"{opening}, and {some} other accounts that {tied} are known to be fraud."


def _paid(moments: Moments, row: int, stream: str) -> set[int]:
    """The other ends of the account's transfers in one direction."""
    if "transfers" not in moments.streams.history.shape.tables:
        return set()
    line, own = moments.streams.payments.parties[stream], slice(row, row + 1)
    (first,), (stop,) = line.rows_until(moments.node[own], moments.cutoff[own])
    return set(ints(line.values[first:stop, 1]).tolist())


def _sharers(moments: Moments, kind: str) -> Found:
    """Of each account's entities that are no hubs: that with the most others, and most fraud."""
    streams, used = moments.streams, moments.used(kind)
    small = ((used.users[:, 0] > 1) & (used.users[:, 0] <= HUB)).nonzero()[0]
    if not len(small):
        return
    line = streams.entities.members
    members = Groups.between(*line.rows_until(used.entity[small], used.cutoff[small]))
    asked, node = small[members.question], ints(line.values[members.place, 0])
    row, (known_at, fraud) = used.groups.question[asked], moments.sources.labels.of(node)
    is_other, others = node != moments.node[row], ints(used.users[asked, 0] - 1)
    is_banned = is_other & fraud & (known_at <= used.cutoff[asked])
    is_banned &= is_telling(members.sum(is_banned)[members.question], others)
    for column, chosen in (
        (entities.FAMILY.column("most_shared", kind), is_other),
        (known_fraud.FAMILY.column("on_entity", kind), is_banned),
    ):
        users = defaultdict(list)
        for number, entity, user, among in _rows(chosen, row, used.entity[asked], node, others):
            users[number, -among, streams.entities.names[entity]].append(streams.accounts.ids[user])
        best = {
            number: Evidence(len(ids), sorted(ids)[:NAMED], name, -among)
            for (number, among, name), ids in sorted(users.items(), key=lambda x: (len(x[1]), x[0]))
        }
        yield from ((number, column, found) for number, found in best.items())


def _rows(chosen: np.ndarray, *columns: Ints) -> Iterator[tuple[int, ...]]:
    return zip(*(column[chosen].tolist() for column in columns), strict=True)
