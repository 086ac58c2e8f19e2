"""Deciding on posted transfers, from the workspace as it was last read and all that came since."""

from collections import Counter
from collections.abc import Mapping
from datetime import UTC, datetime

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS, micros, plain_values, times_of
from tipoff.detectors.transfers.deciding import OF_THE_ROW, Decider
from tipoff.detectors.transfers.graph import GraphEvidence
from tipoff.detectors.transfers.history import Reading
from tipoff.detectors.transfers.model import TransferModel
from tipoff.detectors.transfers.rules import Listed
from tipoff.detectors.transfers.tables import Transfers, other_links
from tipoff.engine.sources import Sources
from tipoff.engine.timelines import Ints, ints
from tipoff.inputs import Tables
from tipoff.inputs.identity import OF_A_REFUND, own_ids
from tipoff.inputs.tables import ATTRIBUTE, ENTITY, LINK_TABLES
from tipoff.service.events.transfer_labels import LiveLabels
from tipoff.store import events
from tipoff.store.inbox import Inbox
from tipoff.store.inbox.decisions import Decision
from tipoff.store.lists import Lists

OTHER_LINKS = [table for table in LINK_TABLES if table != "transfer_links"]
NO_LINKS = other_links(events.nothing)


class LiveTransfers:
    """For one thread at a time."""

    def __init__(
        self,
        transfers: Transfers,
        model: TransferModel | None,
        version: int,
        lists: Lists,
        sources: Sources,
        nodes: Mapping[str, int],
    ) -> None:
        """Without a `model`, the rules and the lists decide alone."""
        self._settings, self._version, self._lists = transfers.settings, version, lists
        self._model = model = model or TransferModel.untrained(Reading(), transfers.now)
        self._history = transfers.history(model.reading, model.trained_until)
        self._schema, self.size = transfers.rows.schema, len(transfers.rows)
        self._labels = LiveLabels(transfers, self._history)
        self._accounts = transfers.account_labels(model.trained_until)
        self._cleared_at = _cleared(self._accounts)
        self._now = transfers.now
        """The time of the latest event."""
        self._dated = {at: min(at, self._now) for at in transfers.verdicts["at"]}
        """For the clock's time of each verdict, the time of the data from which it counts."""
        self._lists_stamp, self._listed = lists.stamp(), Listed(lists.read(), by_clock=True)

        def nodes_of(user_ids: pl.Series) -> Ints:
            return ints([nodes.get(each, -1) for each in user_ids.to_list()])

        has_ties = transfers.context.history.shape.has_ties
        graph = GraphEvidence(sources, nodes_of) if has_ties else None
        start = transfers.data_start
        self._decider = Decider(model, self._history.ask, graph, start, self._settings)
        if len(last := transfers.rows.tail(1)):  # so that the first post waits for nothing
            self._decider.decide(last, self._listed)

    def cleared_at(self, user_id: str) -> int | None:
        return self._cleared_at.get(user_id)

    def add(self, new: Tables) -> None:
        """These are rows as the logs will have them."""

        def scan(table: str) -> pl.LazyFrame:
            return new[table].lazy() if table in new else events.nothing(table)

        times = (times_of(rows).max() for rows in new.values() if "time" in rows)
        self._now = max([self._now, *(time for time in times if isinstance(time, int))])
        links = [new[table][NO_LINKS.columns] for table in OTHER_LINKS if table in new]
        custom = self._settings.features.values()
        if "transfers" in new or links or any(each.table in new for each in custom):
            rows = self._whole(new["transfers"]) if "transfers" in new else self._schema.to_frame()
            self._history.add(rows, pl.concat(links) if links else NO_LINKS, scan)
            self._labels.add_transfers(rows)

    def add_labels(self, labels: pl.DataFrame) -> None:
        self._labels.add(labels)

    def follow_verdicts(self, users: pl.DataFrame, standing: pl.DataFrame) -> None:
        """`users` have their label as it now is, and `standing` has the verdicts on transfers."""
        label, labeled_at = pl.col("label"), pl.col("labeled_at")
        for at in (*standing["at"], *users["labeled_at"].drop_nulls()):
            self._dated.setdefault(at, min(at, self._now))
        labeled = users.filter(label.is_in(["fraud", "normal"])).select(
            "user_id",
            fraud=label == "fraud",
            known_at=labeled_at.replace(self._dated).fill_null(ALWAYS),
            is_dated=labeled_at.is_not_null(),
        )
        self._accounts = pl.concat([self._accounts.join(users, "user_id", "anti"), labeled])
        self._cleared_at = _cleared(self._accounts)
        self._history.set_account_labels(self._accounts)
        self._labels.follow_verdicts(standing.with_columns(pl.col("at").replace(self._dated)))

    def decide(
        self, posts: list[pl.DataFrame], inbox: Inbox
    ) -> tuple[list[list[Decision]], list[Decision]]:
        """The decision on each row of each post, and those of them that are new and to be stored.

        The posts must have been added. A transfer that was decided before gets that answer again.
        """
        rows = self._whole(pl.concat(posts, how="diagonal_relaxed") if len(posts) > 1 else posts[0])
        post = [number for number, each in enumerate(posts) for _ in range(len(each))]
        ids, fingerprints = self._ids(rows, post, inbox)
        first: dict[str, int] = {}
        for place, event_id in enumerate(ids):
            first.setdefault(event_id, place)
        found = {event_id: inbox.decisions.get(event_id) for event_id in first}
        places = [first[event_id] for event_id, known in found.items() if known is None]
        new = []
        if places:
            rows.replace_column(rows.get_column_index("event_id"), pl.Series("event_id", ids))
            rows = rows if len(places) == len(rows) else rows[places]
            new = self._decisions(rows, [fingerprints[place] for place in places])
        decided = {each.event_id: each for each in (*new, *filter(None, found.values()))}
        answers: list[list[Decision]] = [[] for _ in posts]
        for number, event_id in zip(post, ids, strict=True):
            as_posted = event_id.removesuffix(OF_A_REFUND)
            answers[number].append(decided[event_id]._replace(event_id=as_posted))
        return answers, new

    def _decisions(self, rows: pl.DataFrame, fingerprints: list[str | None]) -> list[Decision]:
        if (stamp := self._lists.stamp()) != self._lists_stamp:
            self._listed, self._lists_stamp = Listed(self._lists.read(), by_clock=True), stamp
        now = datetime.now(UTC)
        found = self._decider.decide(rows, self._listed, now)
        given = zip(*(plain_values(rows[name]) for name in OF_THE_ROW), strict=True)
        decisions = []
        for n, own in enumerate(given):
            facts, has_risk = found.facts.get(n, []), not np.isnan(found.risk[n])
            decisions.append(
                Decision(
                    **dict(zip(OF_THE_ROW, own, strict=True)),
                    risk=float(found.risk[n]) if has_risk else None,
                    score_kind=self._model.score_kind if has_risk else None,
                    expected_loss=float(found.expected_loss[n]) if has_risk else None,
                    decision=found.decision[n],
                    rule=found.rule[n],
                    matched=found.matched[n],
                    model_version=self._version,
                    decided_at=micros(now),
                    fingerprint=fingerprints[n],
                    reasons=[fact.sentence for fact in facts],
                    reason_codes=[fact.code for fact in facts],
                )
            )
        return decisions

    def _ids(
        self, rows: pl.DataFrame, post: list[int], inbox: Inbox
    ) -> tuple[list[str], list[str | None]]:
        """A row without an id gets the one that the logs will give it, and has a fingerprint.

        A refund may have its payment's id, and must not get that one's answer.
        """
        ids: list[str] = own_ids(rows["event_id"], rows["amount"], rows["kind"]).to_list()
        fingerprints: list[str | None] = [None] * len(ids)
        repeats: Counter[object] = Counter()
        places: dict[tuple[str, int], list[int]] = {}
        for n, event_id in enumerate(ids):
            if event_id is None:
                row = rows.row(n, named=True)
                same = repr([row[name] for name in ("target", "amount", "currency", "kind")])
                instant = row["source"], micros(row["time"])
                repeats[post[n], instant, same] += 1
                fingerprints[n] = f"{same}{repeats[post[n], instant, same]}"
                places.setdefault(instant, []).append(n)
        for (source, time), own in places.items():
            known = {each.fingerprint: each.event_id for each in inbox.decisions.at(source, time)}
            new = list(dict.fromkeys(fingerprints[n] for n in own if fingerprints[n] not in known))
            [total] = self._history.count_at(pl.Series([source]), ints([time])).tolist()
            for number, fingerprint in enumerate(new, max(total - len(new), len(known)) + 1):
                known[fingerprint] = f"{source}/{time}/{number}"
            for n in own:
                ids[n] = known[fingerprints[n]]
        return ids, fingerprints

    def _whole(self, rows: pl.DataFrame) -> pl.DataFrame:
        """With every column that a transfer has had, as a rule may read any of them."""
        given = {column.name: column for column in rows}
        for name in given.keys() - self._schema.keys():
            if name.startswith((ENTITY, ATTRIBUTE)):
                self._schema[name] = given[name].dtype
        columns = []
        for name, dtype in self._schema.items():
            if (column := given.get(name)) is None:
                column = pl.Series(name, [None] * len(rows), dtype)
            columns.append(column if column.dtype == dtype else column.cast(dtype, strict=False))
        return pl.DataFrame(columns)


def _cleared(accounts: pl.DataFrame) -> dict[str, int]:
    return dict(accounts.filter("is_dated", ~pl.col("fraud")).select("user_id", "known_at").rows())
