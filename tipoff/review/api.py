"""`Workspace.review`: what investigators and analysts do with the scores."""

import copy
import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from datetime import UTC, date, datetime
from typing import Any, Self

import polars as pl
from pydantic import ValidationError

from graphdb import verdicts as stored
from graphdb.connection import Graph
from graphdb.review import alerts, cases, casework, outline, rings, sharing, ties, timeline
from graphdb.review.casework import CaseKey
from tipoff import spreadsheet
from tipoff.as_of import AsOf, read_as_of
from tipoff.clock import moment
from tipoff.detectors.accounts.explanation import expect
from tipoff.detectors.dataset import Dataset
from tipoff.detectors.model_store import ModelStore
from tipoff.detectors.score_store import ScoreStore
from tipoff.errors import InputError
from tipoff.inputs.values.secrets import redacted
from tipoff.learning.threshold import Threshold
from tipoff.review import frames, roles, rules
from tipoff.review.accounts import clusters, posts, records, sessions
from tipoff.review.accounts.clusters import Cluster
from tipoff.review.accounts.findings import Findings, findings
from tipoff.review.accounts.money import Money, money
from tipoff.review.accounts.records import Account
from tipoff.review.cases import queue, search, verdicts
from tipoff.review.cases.queue import CaseState
from tipoff.review.cases.verdicts import Decided, Verdict, require_subject, with_exceptions
from tipoff.review.cypher.console import Console, Library
from tipoff.review.cypher.results import QueryResult
from tipoff.review.deciding import lists, replay, transfers
from tipoff.review.last_month import NO_RECORD, ON_SPARK, LastMonth, read_last_month
from tipoff.review.network import subgraphs
from tipoff.review.network.entities import Entities, Entity, entities_of, tie_in_words
from tipoff.review.network.rings import Ring, read_ring
from tipoff.review.network.subgraphs import Subgraph
from tipoff.review.overview import Overview, read_overview
from tipoff.review.score_tables import ScoreTables
from tipoff.review.validation import require_author, require_one_of
from tipoff.settings.rules import DEFAULT_RULES, Rule
from tipoff.store import damage, events, outbox
from tipoff.store.events import Scan
from tipoff.store.folder import Folder
from tipoff.store.lists import Lists, in_force
from tipoff.store.logs import Logs
from tipoff.words import count

ALL = queue.ALL
CANDIDATES = 10
"""How many cases are read at a time, since colleagues may claim some of them first."""
ENTITIES_FOUND = 20


@damage.explaining
class Review:
    """The queue, verdicts, the graph around an account, and rules.

    Only the replay of a rule takes the workspace's writer lock. All else works during a job.
    """

    def __init__(
        self,
        folder: Folder,
        models: ModelStore,
        scores: ScoreStore,
        console: Console,
        reading: Callable[[], AbstractContextManager[Dataset]],
    ) -> None:
        self._reading = reading
        self._folder, self._models, self._scores, self._console = folder, models, scores, console
        self._using, self._now = console.database.using, console.now
        self._user: str | None = None

    def as_user(self, name: str) -> Self:
        """This review as one person has it: held to their role, with exports and queries logged.

        `Workspace.review` itself belongs to whoever can open the workspace, and may do anything.
        """
        require_author(name)
        bound = copy.copy(self)
        bound._user = redacted(name.strip())
        return bound

    @property
    def role(self) -> str:
        """One of viewer, investigator and analyst, or none for someone who may not enter."""
        return roles.role_of(self._user, self._console.settings) if self._user else "analyst"

    def may(self, action: str) -> bool:
        """Whether the role may `look`, `decide` (all work on cases), `query` or `export`."""
        require_one_of("action", action, roles.REFUSALS)
        return action in roles.PERMISSIONS[self.role]

    def overview(self) -> Overview:
        """The state of the model and the scores. Needs no database."""
        empty, simulated = self._console.database.is_empty, Logs(self._folder.logs).manifest.demo
        return read_overview(self._models, self._scores, empty, simulated)

    def stored_id(self, user_id: str) -> str:
        """The id as the graph and the outputs have it: its keyed hash, if `id_key` is in use."""
        return self._console.privacy.stored_id(user_id)

    # The queue

    def queue(self, *, offset: int = 0, limit: int = ALL, **filters: Any) -> pl.DataFrame:
        """Cases, highest risk first, with the audit sample mixed in.

        With `order="at_stake"`, those with the most money `at_stake` come first.

        The filters are `threshold`, `status` (open, snoozed, unsure, decided or any), `opened_by`,
        `likely_type`, `reason_code`, `max_age_days`, `held_by` (claimed by or assigned to that
        person) and `free_for` (held by nobody else).

        A `search` ignores those, and finds any account by the start of its id, its e-mail address,
        its username, an entity that it used or a session's id. It stops at `most_found` accounts.

        Other cases than those on accounts come only if asked for, by `subject` (account, session,
        change, transfer or any). Pass such a row's `subject` and `subject_id` on to `decide`.
        """
        selection = self._selection(**filters)
        with self._using() as graph:
            rows = queue.page(graph, ScoreTables(self._scores), selection, offset, limit)
        return frames.accounts(rows, self._now).hstack(frames.frame(rows, frames.CASE_STATE))

    def queue_size(self, **filters: Any) -> int:
        """With `most_found`, counting stops there."""
        selection = self._selection(**filters)
        with self._using() as graph:
            return queue.count(graph, ScoreTables(self._scores), selection)

    def choices(self) -> dict[str, list[str]]:
        """The values in use for `opened_by` and `fraud_type`."""
        with self._using() as graph:
            sources, types = cases.sources(graph), stored.fraud_types(graph)
        return {"opened_by": [cases.MODEL, *sources], "fraud_type": types}

    def reason_codes(self) -> dict[str, str]:
        """Those in use, the commonest first, each with what it means."""
        threshold = self.overview().threshold
        with self._using() as graph:
            used = cases.reason_codes(graph, threshold)
        return {code: queue.MEANINGS.get(code, "") for code in used}

    def expect(self, threshold: float) -> Threshold:
        """The catch and the false alarms above this risk, from out-of-fold scores."""
        return expect(self._models, self._scores, threshold)

    def last_month(self) -> LastMonth:
        """How much of the newly labeled fraud had been flagged beforehand, and how early."""
        if self._folder.extract.exists():
            return LastMonth(unknown_because=ON_SPARK)
        if (scorings := self._scores.scorings()) is None:
            return LastMonth(unknown_because=NO_RECORD)
        with self._using() as graph:
            return read_last_month(graph, ScoreTables(self._scores), scorings)

    # Sharing the queue. A case is named as in `decide`

    def claim_next(
        self,
        *,
        author: str | None = None,
        skip: Collection[tuple[str, str, str | None]] = (),
        **filters: Any,
    ) -> dict[str, Any] | None:
        """Claim the first case under the filters of `queue` that is nobody else's, and return it.

        The author's own cases come first, and their earlier claim ends. `skip` has the `user_id`,
        `subject` and `subject_id` of cases to pass over.
        """
        name = self._author(author)
        filters |= {"free_for": name}
        for chosen in (filters | {"held_by": filters.get("held_by") or name}, filters):
            passed = {CaseKey(user_id, subject, part or "") for user_id, subject, part in skip}
            while rows := self._candidates(chosen, passed):
                for row in rows:
                    if self._claim(_key(row), name, row["revision"]):
                        return row | {"claimed_by": name}
                    passed.add(_key(row))
        self.release(author=name)
        return None

    def claim(
        self,
        user_id: str,
        *,
        author: str | None = None,
        subject: str = "account",
        subject_id: str | None = None,
    ) -> bool:
        """Claim a case for `claim_minutes`, or renew the claim. False if a colleague holds it."""
        name = self._author(author)
        return self._claim(self._case(user_id, subject, subject_id), name, None)

    def renew_claim(self, *, author: str | None = None) -> None:
        """Keep the author's claim, on whichever case it is, for `claim_minutes` from now."""
        name = self._author(author)
        with self._using() as graph:
            casework.renew(graph, name, 60 * self._console.settings.claim_minutes)

    def release(self, *, author: str | None = None) -> None:
        """End the author's claim."""
        name = self._author(author)
        with self._using() as graph:
            casework.release(graph, name)

    def assign(
        self,
        user_ids: str | Iterable[str],
        assignee: str | None,
        *,
        author: str | None = None,
        subject: str = "account",
        subject_id: str | None = None,
    ) -> None:
        """Keep cases for one person, or with None for nobody. An assignment does not lapse."""
        name, assignee = self._author(author), redacted((assignee or "").strip()) or None
        if assignee:
            assignee = self._assignee(assignee)
        cases = self._cases(user_ids, subject, subject_id)
        with self._using() as graph:
            for case in cases:
                casework.assign(graph, case, assignee, name)

    def snooze(
        self,
        user_ids: str | Iterable[str],
        until: AsOf,
        *,
        author: str | None = None,
        subject: str = "account",
        subject_id: str | None = None,
    ) -> None:
        """Take cases out of the open queue until a date or time, or with None bring them back.

        An account takes with it the cases that its sessions and changes have now.
        """
        name, time = self._author(author), self._time(until, "the date")
        if time and time <= datetime.now(UTC):
            raise InputError(f"{time:%Y-%m-%d %H:%M} UTC has passed. Snooze until a later date.")
        cases = self._cases(user_ids, subject, subject_id)
        with self._using() as graph:
            for case in cases:
                casework.snooze(graph, case, time, name)

    def add_note(
        self,
        user_id: str,
        text: str,
        *,
        author: str | None = None,
        subject: str = "account",
        subject_id: str | None = None,
    ) -> None:
        name = self._author(author)
        if not text.strip():
            raise InputError("The note is empty. Write what a colleague should know.")
        case = self._case(user_id, subject, subject_id)
        with self._using() as graph:
            timeline.add_note(graph, case, redacted(text.strip()), name)

    def case_state(
        self, user_id: str, *, subject: str = "account", subject_id: str | None = None
    ) -> CaseState:
        case = self._case(user_id, subject, subject_id)
        with self._using() as graph:
            row = casework.read(graph, case)
        until = row["snoozed_until"]
        return CaseState(row["claimed_by"], row["assignee"], moment(until) if until else None)

    def timeline(self, user_id: str) -> pl.DataFrame:
        """All that happened to an account in review, newest first.

        The `kind` is flagged, unflagged, opened (by the rule in `author`), note, assigned,
        unassigned, snoozed, woken, verdict or undone. Verdicts have the columns of `verdicts` too.
        """
        stored_id = self._case(user_id, "account", None).user_id
        with self._using() as graph:
            events = frames.frame(timeline.read(graph, stored_id), frames.EVENTS)
        verdicts = self.verdicts(user_id).rename({"reason": "text"})
        undone = verdicts.drop_nulls("undone_at").select(
            "subject", "subject_id", "label", at="undone_at", author="undone_by"
        )
        parts = [
            events.with_columns(pl.col("subject_id").replace("", None)),
            verdicts.drop("user_id", "model_version").with_columns(kind=pl.lit("verdict")),
            undone.with_columns(kind=pl.lit("undone")),
        ]
        return pl.concat(parts, how="diagonal").sort("at", descending=True, maintain_order=True)

    def people(self) -> list[str]:
        """Those to whom a case could be assigned: named in the settings, or seen at work."""
        settings = self._console.settings
        listed = (
            *settings.dashboard_users,
            *settings.dashboard_investigators,
            *settings.dashboard_analysts,
        )
        with self._using() as graph:
            seen = casework.people(graph)
        names = [name for name in listed if not set(name) & set("*?[")] + seen
        unique = {name.lower(): name for name in [*names, *filter(None, [self._user])]}
        return sorted(name for name in unique.values() if self._can_work(name))

    # Verdicts

    def decide(
        self,
        user_ids: str | Iterable[str],
        label: str,
        *,
        reason: str,
        author: str | None = None,
        subject: str = "account",
        subject_id: str | None = None,
        fraud_type: str | None = None,
        revisions: Mapping[str, int] | None = None,
    ) -> Decided:
        """Record one verdict on each account.

        Give the `revisions` that the author saw, to leave alone what a colleague decided since.
        """
        verdict = self._verdict(label, reason, author, subject, subject_id, fraud_type)
        seen = {self.stored_id(user_id): n for user_id, n in (revisions or {}).items()}
        return self._record([(verdict, self._stored_ids(user_ids))], seen)

    def decide_cluster(
        self,
        cluster_id: str,
        label: str,
        *,
        reason: str,
        author: str | None = None,
        exceptions: Iterable[str] = (),
        opposite: bool = False,
        only: Collection[str] | None = None,
        revisions: Mapping[str, int] | None = None,
    ) -> Decided:
        """Record a verdict on each member's sign-up. `exceptions` get none, or the `opposite`.

        With `only`, the other members are left as they are. With `revisions`, as in `decide`, the
        members must also be those that the author saw.
        """
        verdict = self._verdict(label, reason, author, "signup")
        members = self.cluster(cluster_id).members["user_id"].to_list()
        covered = members if only is None else self._stored_ids(only)
        return self._decide_group(
            replace(verdict, group=f"cluster {cluster_id}", group_size=len(members)),
            members,
            covered,
            self._stored_ids(exceptions),
            opposite,
            revisions,
        )

    def revisions(self, user_ids: Iterable[str]) -> dict[str, int]:
        """Each account's revision, which every verdict on it and every undo raises."""
        with self._using() as graph:
            found = records.require(graph, self._stored_ids(user_ids))
        return {record["row"]["user_id"]: record["row"]["revision"] for record in found}

    def undo(self, verdict_ids: str | Iterable[str], *, author: str | None = None) -> int:
        """Restore what was there before. Returns how many of them had not been undone already."""
        author = self._author(author)
        ids = [verdict_ids] if isinstance(verdict_ids, str) else list(verdict_ids)

        def undo(transaction: Graph) -> int:
            undone = stored.undo(transaction, ids, author)
            outbox.add_undos(transaction, self._console.settings, undone)
            return len(undone)

        with self._using() as graph:
            return graph.transact(undo)

    def verdicts(
        self,
        user_id: str | None = None,
        *,
        since: AsOf = None,
        standing: bool = False,
        limit: int = ALL,
    ) -> pl.DataFrame:
        """Newest first. With `since`, all those of the accounts that have changed since then."""
        time = self._time(since, "--since")
        with self._using() as graph:
            rows = stored.read(
                graph, None if user_id is None else [self.stored_id(user_id)], time, standing, limit
            )
        return frames.frame(rows, frames.VERDICTS)

    # Accounts, sessions and sign-up clusters

    def account(self, user_id: str) -> Account:
        user_id = self.stored_id(user_id)
        with self._using() as graph:
            return records.account(graph, user_id, self._posts(user_id).contacts(), self._now)

    def findings(self, user_id: str) -> Findings:
        """Its sign-up, its sessions and any change in its behavior. Needs no database."""
        return findings(ScoreTables(self._scores), self.stored_id(user_id))

    def money(self, user_id: str) -> Money:
        """Its transfers to and from other accounts, and its main counterparties."""
        user_id = self.stored_id(user_id)
        with self._using() as graph:
            records.require(graph, [user_id])
            return money(graph, self._scan(user_id), user_id)

    def activity(self, user_id: str) -> pl.DataFrame:
        """Newest first, with its payments to merchants. Needs no database."""
        user_id = self.stored_id(user_id)
        rows = events.activity(self._scan(user_id)).filter(user_id=user_id)
        chosen = rows.select("time", "activity", "days", "amount", "currency")
        return chosen.sort("time", "activity", descending=[True, False]).collect()

    def session(self, session_id: str) -> sessions.Session:
        """Its actions, and its risk minute by minute."""
        tables, logs = ScoreTables(self._scores), Logs(self._folder.logs)
        row = tables.row("sessions", session_id=session_id)
        # The service may have challenged it since the last scoring let it pass.
        if not (row and row["flagged"]) and (user_id := self.session_owner(session_id)):
            flag, actions = posts.challenged_session(self._folder, user_id, session_id)
            if flag:
                return sessions.live_session(tables, logs, flag, actions)
        if row:
            return sessions.scored_session(tables, logs, row)
        raise InputError(
            f'There is no scored session "{session_id}".\nCheck the id, or run `tipoff score`.'
        )

    def session_owner(self, session_id: str) -> str | None:
        """The account of a session that was scored, or challenged live."""
        with self._using() as graph:
            return alerts.session_owner(graph, session_id)

    def parts(self, user_id: str) -> pl.DataFrame:
        """The account's sign-up, sessions and change that have a case or a standing verdict.

        Each has its `subject`, `subject_id`, whether it `has_case`, and the `verdict` on it.
        """
        with self._using() as graph:
            rows = frames.frame(alerts.of_account(graph, self.stored_id(user_id)), frames.PARTS)
        decided = self.verdicts(user_id, standing=True).remove(subject="account")
        return (
            rows.with_columns(has_case=True)
            .join(
                decided.select(*frames.PARTS, verdict="label"),
                on=list(frames.PARTS),
                how="full",
                coalesce=True,
                nulls_equal=True,
            )
            .with_columns(pl.col("has_case").fill_null(False))
            .sort(*frames.PARTS)
        )

    def signups(self, day: date | None = None) -> pl.DataFrame:
        """How many fell in each class of cluster, by `day`, or by `hour` of the day given."""
        tables = ScoreTables(self._scores)
        return clusters.by_hour(tables, day) if day else clusters.by_day(tables)

    def clusters(
        self, classes: Collection[str] = ("bot", "mixed"), days: tuple[date, date] | None = None
    ) -> pl.DataFrame:
        """Those with the most expected `bots` first, from the first of `days` to the last.

        One is `open` while a member has neither a label nor a verdict on its sign-up, unless the
        cluster was decided with that member as an exception.
        """
        classes = [classes] if isinstance(classes, str) else classes
        for name in classes:
            require_one_of("class", name, clusters.CLASSES)
        with self._using() as graph:
            return clusters.listed(graph, ScoreTables(self._scores), classes, days)

    def cluster(self, cluster_id: str) -> Cluster:
        with self._using() as graph:
            return clusters.cluster(graph, ScoreTables(self._scores), cluster_id)

    # Transfers and lists

    def transfer(self, event_id: str) -> transfers.Transfer:
        """Its decision, what is on it, and its payer's other transfers. Needs no database."""
        tables = ScoreTables(self._scores)
        return transfers.read_transfer(self._folder, tables, self._stored_part(event_id))

    def list_entries(self, *, history: bool = False) -> pl.DataFrame:
        """The entries in force, newest first. With `history`, also the removed and the expired."""
        entries = Lists(self._folder).read().reverse().drop("since", "until")
        return (
            entries if history else entries.filter(in_force(datetime.now(UTC))).select(lists.SHOWN)
        )

    def list_entry(self, kind: str, value: str) -> dict[str, Any] | None:
        """By its value as stored."""
        return next(self.list_entries().filter(kind=kind, value=value).iter_rows(named=True), None)

    def add_to_list(
        self,
        name: str,
        kind: str,
        value: str,
        *,
        reason: str = "",
        author: str | None = None,
        expires: AsOf = None,
    ) -> tuple[str, str]:
        """Put an `account`, or an entity of any kind, on the list `allow` or `block`.

        Returns the kind and the value as they are stored.
        """
        author, until = self._author(author), self._time(expires, "the expiry")
        require_one_of("list", name, lists.NAMES)
        if until and until <= datetime.now(UTC):
            raise InputError(f"{until:%Y-%m-%d %H:%M} UTC has passed. Give a later expiry.")
        kind, value = lists.as_stored(self._console, kind, value)
        lists.require_known_kind(self._folder, kind)
        Lists(self._folder).add(
            name, kind, value, author, redacted(reason.strip()), until, self._data_end
        )
        return kind, value

    def remove_from_list(
        self, name: str, kind: str, value: str, *, author: str | None = None
    ) -> None:
        author = self._author(author)
        require_one_of("list", name, lists.NAMES)
        kind, value = lists.as_stored(self._console, kind, value)
        if (self.list_entry(kind, value) or {}).get("list") != name:
            raise InputError(
                f"That {kind} is not on the {name} list. `tipoff lists` shows what is."
            )
        Lists(self._folder).remove(kind, value, author, self._data_end)

    # Entities

    def entities(self, user_id: str) -> Entities:
        """The cards, devices and other entities that an account used, and who else did."""
        user_id = self.stored_id(user_id)
        with self._using() as graph:
            records.require(graph, [user_id])
            return entities_of(graph, user_id, self._posts(user_id).uses())

    def entity(self, kind: str, value: str, *, offset: int = 0, limit: int = ALL) -> Entity:
        """By its value as stored, which `find_entities` gives."""
        with self._using() as graph:
            if (row := sharing.summary(graph, kind, value)) is None:
                raise InputError(
                    f'No account has used the {kind} "{redacted(value)}".\n'
                    "Search for it in the queue, which accepts other ways to write it."
                )
            found = sharing.users(graph, kind, value, offset, limit)
        users = frames.accounts(found, self._now).hstack(frames.frame(found, frames.USE))
        first, last = (
            None if row[at] is None else moment(row[at]) for at in ("first_at", "last_at")
        )
        return Entity(kind, value, row["size"], row["known_fraud"], first, last, users)

    def find_entities(self, text: str) -> pl.DataFrame:
        """The `kind`, stored `value` and `size` of those that this text names, however written."""
        with self._using() as graph:
            rows = search.entities(graph, self._console, text.strip(), ENTITIES_FOUND)
        return frames.frame(rows, frames.FOUND_ENTITIES)

    # The graph around an account

    def neighborhood(
        self,
        user_id: str,
        *,
        hops: int = 1,
        neighbors: int = 25,
        expanded: Sequence[str | tuple[str, str]] = (),
        until: AsOf = None,
        paths: bool = True,
        origins: bool = False,
        entities: bool = False,
    ) -> Subgraph:
        """The riskiest `neighbors`, a few of theirs, and ten more for each of `expanded`.

        An account in `expanded` adds its riskiest neighbors. Given as `(id, "payees")` or
        `(id, "payers")`, it adds those with the largest totals.

        With `origins`, also its sign-up cluster and IP address, and the riskiest few behind each.
        With `entities`, also the accounts that share one with it, and paths may go through them.
        Neighbors are accounts with a contact or a payment between them.
        """
        require_one_of("number of hops", str(hops), ("1", "2", "3"))
        user_id = self.stored_id(user_id)
        with self._using() as graph:
            records.require(graph, [user_id])
            time, logs = read_as_of(until, self._console.settings), Logs(self._folder.logs)
            builder = subgraphs.NeighborhoodBuilder(graph, logs.scan, user_id, time, entities)
            builder.add_hops(hops, neighbors)
            if time is None:
                builder.add_posted(self._posts(user_id), neighbors)
            if paths:
                builder.add_paths_to_fraud()
            if origins:
                builder.add_signup_peers()
            if entities:
                builder.add_entity_peers(neighbors // 2)
            for each in expanded:
                other, by = (each, "riskiest") if isinstance(each, str) else each
                require_one_of("way to expand", by, subgraphs.EXPANSIONS)
                builder.expand(other, by)
            return builder.subgraph(self._now)

    def contact_span(self, user_id: str) -> tuple[date, date] | None:
        """From the day of the account's first tie to the last day of the data, if timed."""
        last = self.overview().as_of
        with self._using() as graph:
            return records.contact_span(graph, self.stored_id(user_id), last)

    def subgraph(self, user_ids: Sequence[str], *, entities: bool = False) -> Subgraph:
        """These accounts, the contacts and payments between them, and any `entities` they share."""
        with self._using() as graph:
            return subgraphs.among(graph, user_ids, self._now, entities=entities)

    def closely_tied(self, user_id: str, limit: int = 10) -> pl.DataFrame:
        """The undecided accounts most closely tied to this one, each with its `tie` in words."""
        user_id = self.stored_id(user_id)
        with self._using() as graph:
            records.require(graph, [user_id])
            rows = ties.closest(graph, user_id, limit)
        said = pl.Series("tie", [tie_in_words(each["row"]["ties"]) for each in rows], pl.String)
        return frames.accounts(rows, self._now).with_columns(said)

    # Rings

    def rings(self, limit: int = 100, *, only_open: bool = False) -> pl.DataFrame:
        """The most suspicious first, each with what `ties` it.

        One is `open` while it has an undecided member that no verdict on the ring has passed over.
        """
        with self._using() as graph:
            return frames.frame(rings.ranked(graph, limit, only_open), frames.RINGS)

    def ring(self, ring: int) -> Ring:
        with self._using() as graph:
            return read_ring(graph, ScoreTables(self._scores), ring, self._now)

    def decide_ring(
        self,
        ring: int,
        label: str,
        *,
        reason: str,
        author: str | None = None,
        exceptions: Iterable[str] = (),
        opposite: bool = False,
        overrule: bool = False,
        only: Collection[str] | None = None,
        fraud_type: str | None = None,
        revisions: Mapping[str, int] | None = None,
    ) -> Decided:
        """Record a verdict on each member's account. `exceptions` get none, or the `opposite`.

        Members that are labeled fraud or normal keep their labels, unless told to `overrule`.
        With `only`, the verdict covers just those members, whatever their labels. With
        `revisions`, as in `decide`, the members must also be those that the author saw.
        """
        verdict = self._verdict(label, reason, author, fraud_type=fraud_type)
        members = self.ring(ring).members
        covered = []
        for user_id, known, revision in members.select("user_id", "label", "revision").rows():
            # One that a colleague decided meanwhile stays covered, to be reported as a conflict.
            changed = (revisions or {}).get(user_id, revision) != revision
            if overrule or changed or known not in ("fraud", "normal"):
                covered.append(user_id)
        return self._decide_group(
            replace(verdict, group=f"ring {ring}"),
            members["user_id"].to_list(),
            covered if only is None else self._stored_ids(only),
            self._stored_ids(exceptions),
            opposite,
            revisions,
        )

    # Queries, rules and exports

    def library(self) -> Library:
        """The built-in saved queries and the workspace's own. Needs no database."""
        return Library.read(self._folder.queries)

    def query(
        self, cypher_or_name: str, parameters: Mapping[str, Any] | None = None
    ) -> QueryResult:
        """As `Workspace.query_result`, but held to the user's role, and logged."""
        with self._logging("query", self._query_text(cypher_or_name, parameters)):
            return self._console.run(cypher_or_name, parameters)

    def try_rule(
        self,
        cypher_or_name: str,
        parameters: Mapping[str, Any] | None = None,
        *,
        on: str | None = None,
    ) -> rules.RulePreview | replay.RuleReplay:
        """What a rule would do, without deciding anything or opening any case.

        Give a rule's name, Cypher, or a condition `on` a transfer (the default) or an account. A
        condition is replayed over the past, and Cypher runs on today's graph.
        """
        text = cypher_or_name
        with self._logging("query", self._query_text(text, parameters)):
            rule = (DEFAULT_RULES | self._console.settings.rules).get(text.strip())
            if rule is None and not on and rules.is_cypher(text):
                return rules.try_query(self._console, self._scores, text, parameters)
            if rule and rule.query:
                return rules.try_query(self._console, self._scores, rule.query, parameters)
            return self._replay(rule or _condition(text, on or "transfer"))

    def all_rules(self) -> pl.DataFrame:
        """Every rule with its `state` (live, shadow or off), and how many `hits` it has."""
        failed = rules.failed(self._console, self._scores)
        return transfers.all_rules(self._folder, self._scores, self._console.settings, failed)

    def rule_hits(self, name: str) -> pl.DataFrame:
        """Those of the last scoring, and of the transfers that were posted since."""
        return transfers.rule_hits(self._folder, self._scores).filter(name=name).drop("name")

    def broken_rules(self) -> list[str]:
        """A sentence for each rule that opens no cases because it is broken."""
        return rules.broken(self._console, self._scores)

    def schema(self) -> dict[str, list[str]]:
        """The properties of each kind of node and relationship, from a sample."""
        with self._using() as graph:
            return {row["pattern"]: row["properties"] for row in outline.read(graph)}

    @staticmethod
    def to_csv(table: pl.DataFrame) -> str:
        """CSV in which no text can run as a spreadsheet's formula."""
        return spreadsheet.to_csv(table)

    def export(self, rows: pl.DataFrame | QueryResult, file_name: str) -> str:
        """The text of a file: JSON if its name ends in .json, or else CSV. It is logged."""
        size = len(rows.rows if isinstance(rows, QueryResult) else rows)
        with self._logging("export", f"{file_name}, {count(size, 'row')}"):
            if file_name.endswith(".json"):
                if isinstance(rows, pl.DataFrame):
                    rows = QueryResult(rows.columns, rows.rows())
                return rows.to_json()
            return rows.to_csv() if isinstance(rows, QueryResult) else spreadsheet.to_csv(rows)

    def access_log(self, limit: int = ALL) -> pl.DataFrame:
        """The exports and queries that were asked for through `as_user`, newest first.

        The `outcome` of each is done, refused or failed, or started if it never ended.
        """
        self._require("query")
        with self._using() as graph:
            return frames.frame(timeline.access_log(graph, limit), frames.ACCESS_LOG)

    # Shared steps

    def _require(self, action: str) -> None:
        if not self.may(action):
            refusal = roles.REFUSALS[action]
            raise InputError(f"{self._user} has the role {self.role}, and may not {refusal}")

    def _author(self, author: str | None) -> str:
        """Who is working on a case, provided that they may."""
        self._require("decide")
        name = redacted((author or self._user or "").strip())
        require_author(name)
        if self._user and name != self._user:
            raise InputError(f"{self._user} cannot act as {name}. Leave the author out.")
        return name

    @property
    def _data_end(self) -> datetime:
        """Before the first scoring, a list holds for every transfer."""
        return self._now if self._scores.latest() else datetime.min.replace(tzinfo=UTC)

    def _replay(self, rule: Rule) -> replay.RuleReplay:
        version, last = self._models.in_use(), self._scores.latest()
        model = self._models.model(version, f"{rule.on}s") if version else None
        with self._reading() as dataset:
            if rule.on == "transfer":
                return replay.replay_transfers(dataset, model, rule.condition)
            threshold = last.threshold if last else Threshold(1.0)
            return replay.replay_accounts(dataset, model, threshold, rule.condition)

    def _posts(self, user_id: str) -> posts.Posts:
        return posts.Posts.about(self._folder, user_id)

    def _scan(self, user_id: str) -> Scan:
        """The logs, with the posts about this account that no job has loaded yet."""
        return self._posts(user_id).after(Logs(self._folder.logs))

    def _selection(self, **given: Any) -> cases.Selection:
        filters, tables = queue.Filters(**given), ScoreTables(self._scores)
        with self._using() as graph:
            selection = queue.selection(graph, tables, self.overview(), self._now, filters)
            if not (text := filters.search):
                return selection
            logs = Logs(self._folder.logs)
            found = search.user_ids(graph, logs, self._console, text, filters.most_found)
        start_of_id = text if text.startswith("h_") else self.stored_id(text)
        return replace(selection, search=start_of_id, found=found)

    def _can_work(self, name: str) -> bool:
        return self.as_user(name).may("decide")

    def _assignee(self, name: str) -> str:
        """As that person's name was written before. Its capitals do not matter."""
        if not self._can_work(name):
            raise InputError(f"{name} may not work on cases. Check the name, or give them a role.")
        return next((known for known in self.people() if known.lower() == name.lower()), name)

    def _candidates(
        self, filters: dict[str, Any], passed: Collection[CaseKey]
    ) -> list[dict[str, Any]]:
        rows = self.queue(limit=len(passed) + CANDIDATES, **filters).to_dicts()
        return [row for row in rows if _key(row) not in passed]

    def _claim(self, case: CaseKey, name: str, revision: int | None) -> bool:
        seconds = 60 * self._console.settings.claim_minutes
        with self._using() as graph:
            if claimed := casework.claim(graph, case, name, seconds, revision):
                casework.release(graph, name, keep=case)
        return claimed

    def _case(self, user_id: str, subject: str, subject_id: str | None) -> CaseKey:
        return self._cases(user_id, subject, subject_id)[0]

    def _cases(
        self, user_ids: str | Iterable[str], subject: str, subject_id: str | None
    ) -> list[CaseKey]:
        require_subject(subject, subject_id)
        ids = self._stored_ids(user_ids)
        with self._using() as graph:
            records.require(graph, ids)
        return [CaseKey(user_id, subject, self._stored_part(subject_id)) for user_id in ids]

    def _time(self, given: AsOf, name: str) -> datetime | None:
        try:
            time = read_as_of(given, self._console.settings)
        except InputError as error:
            raise InputError(str(error).replace("--as-of", name, 1)) from None
        return None if time is None else moment(time)

    def _stored_ids(self, user_ids: str | Iterable[str]) -> list[str]:
        given = [user_ids] if isinstance(user_ids, str) else user_ids
        return [self.stored_id(user_id) for user_id in given]

    def _stored_part(self, subject_id: str | None) -> str:
        return self._console.privacy.stored_text(subject_id.strip()) if subject_id else ""

    def _verdict(
        self,
        label: str,
        reason: str,
        author: str | None,
        subject: str = "account",
        subject_id: str | None = None,
        fraud_type: str | None = None,
    ) -> Verdict:
        return Verdict(
            label=label,
            subject=subject,
            subject_id=self._stored_part(subject_id) or None,
            fraud_type=redacted((fraud_type or "").strip()) or None,
            reason=redacted(reason.strip()),
            author=self._author(author),
        )

    def _decide_group(
        self,
        verdict: Verdict,
        members: list[str],
        covered: Collection[str],
        exceptions: Collection[str],
        opposite: bool,
        revisions: Mapping[str, int] | None,
    ) -> Decided:
        if revisions is not None and set(revisions) != set(members):
            raise InputError(f"A scoring has changed the members of {verdict.group}. Look again.")
        given = [
            (each, [user_id for user_id in user_ids if user_id in covered])
            for each, user_ids in with_exceptions(verdict, members, exceptions, opposite)
        ]
        return self._record(given, revisions or {})

    def _record(
        self, given: list[tuple[Verdict, list[str]]], revisions: Mapping[str, int]
    ) -> Decided:
        with self._using() as graph:
            records.require(graph, [user_id for _, user_ids in given for user_id in user_ids])
            tables = ScoreTables(self._scores)
            return verdicts.record(
                graph, self._folder, tables, self._console.settings, given, revisions
            )

    def _query_text(self, cypher: str, parameters: Mapping[str, Any] | None) -> str:
        values = dict(parameters or {})
        if isinstance(values.get("id"), str):
            values["id"] = self.stored_id(values["id"])
        given = json.dumps(values, default=str, ensure_ascii=False) if values else ""
        return f"{cypher.strip()}\n{given}".strip()

    @contextmanager
    def _logging(self, action: str, detail: str) -> Iterator[None]:
        """Holds the user to their role, and logs the action before it starts, then its outcome."""
        if not self._user:
            yield
            return
        with self._using() as graph:
            entry = timeline.log_access(graph, self._user, action, redacted(detail))
        outcome = "failed"
        try:
            self._require(action)
            yield
            outcome = "done"
        except InputError:
            outcome = "refused"
            raise
        finally:
            with self._using() as graph:
                timeline.log_outcome(graph, entry, outcome)


def _condition(when: str, on: str) -> Rule:
    require_one_of("subject of a rule", on, ("transfer", "account"))
    try:
        return Rule.model_validate({"on": on, "when": when.strip()})
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(
            f"Cannot try this rule: {redacted(cause)}.\nWrite it as: amount > 100."
        ) from None


def _key(row: Mapping[str, Any]) -> CaseKey:
    """Of a row of the queue."""
    return CaseKey(row["user_id"], row["subject"], row["subject_id"] or "")
