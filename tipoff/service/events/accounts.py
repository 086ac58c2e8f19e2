"""The account model, on the workspace as it was last read and on all that was posted since."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import logit

from graphdb import live_flags, measures, verdicts
from graphdb.connection import Graph
from tipoff.clock import ALWAYS
from tipoff.detectors.accounts.compiling import finish_compiling
from tipoff.detectors.accounts.features import FeatureContext
from tipoff.detectors.accounts.model.account_model import AccountModel
from tipoff.detectors.accounts.model.inputs import Inputs
from tipoff.detectors.accounts.scoring.scorer import Scorer
from tipoff.detectors.facts import Fact
from tipoff.detectors.signups import features as signups
from tipoff.detectors.transfers.tables import TransferRecords, Transfers
from tipoff.engine.appending import Appender
from tipoff.engine.assembly import history_of
from tipoff.engine.cutoffs import CutoffRule, cutoffs
from tipoff.engine.folds import ALL_FOLDS, FOLDS
from tipoff.engine.snapshots import Snapshots
from tipoff.engine.timelines import Ints, ints
from tipoff.inputs import Tables
from tipoff.inputs.tables import ID_COLUMNS
from tipoff.jobs.jobs import Jobs
from tipoff.jobs.label_gate import LabelGate
from tipoff.service.events.signups import PostedSignups
from tipoff.service.events.transfers import LiveTransfers
from tipoff.settings import Settings
from tipoff.store.contents import after_load, read_contents
from tipoff.store.inbox import Inbox, waiting_rows
from tipoff.store.inbox.draining import with_profiles
from tipoff.store.inbox.schema import POSTED_EVENTS
from tipoff.store.lists import Lists
from tipoff.store.logs import Logs
from tipoff.store.sync import is_synced

DECIDED = dict.fromkeys(
    ("user_id", "label", "fraud_type", "verdict", "loaded_label"), pl.String
) | {"labeled_at": pl.Int64}
NEW_EVIDENCE = 1.0
"""In log-odds: how far a cleared account's risk must rise for it to be flagged again."""


class Risk(NamedTuple):
    risk: float
    flagged: bool
    facts: list[Fact]


class LiveAccounts:
    """For one thread at a time. Only `follow_verdicts` may be called by another."""

    def __init__(
        self, jobs: Jobs, settings: Settings, model: AccountModel, version: int, now: int
    ) -> None:
        """`now` is the latest moment asked for, which may lie far past the end of the data."""
        folder, database = jobs.folder, jobs.database
        self.model, self.version, self._threshold = model, version, jobs.threshold_for(version)
        logs = Logs(folder.logs)
        with Inbox.open(folder) as inbox, database.using() as graph:
            waiting, self._read = waiting_rows(inbox, folder, {})
            self._counts: tuple[int, int] = live_flags.verdict_counts(graph)
            self.is_behind = not is_synced(graph, logs)  # a job is loading just now
            contents = after_load(read_contents(graph, logs), logs, waiting)
            owner = f"live{logs.manifest.id}"
            measures.drop_projections(graph, owner)

        def measure(source: measures.Nodes, target: measures.Nodes, size: int) -> pl.DataFrame:
            with database.using() as graph:
                return measures.measure(graph, source, target, size, owner)

        base = history_of(contents, settings.exclude_columns)
        if (gate := LabelGate(folder.labels)).held_because:
            base = base.with_labels(gate.accepted(base))
        base = base.with_verdicts_by(base.now)
        self._users_schema = logs.scan("users").collect_schema()
        self._listed = set(contents.user_versions["user_id"])
        self._takes_signups = logs.has("users") or "users" in waiting or not logs.has("contacts")
        self._snapshots = Snapshots(base, measure, folder.snapshots, settings.snapshot_days, True)
        self._snapshots.latest = int(self._snapshots.times_of([now := max(now, base.now)])[0])
        context = FeatureContext(base, self._snapshots, settings, folder.features, read_only=True)
        self._signups = None
        if "signup" in model.features.families and not signups.missing(base.signups):
            context.signup_features = self._signups = PostedSignups(context)
        finish_compiling()
        self._scorer = Scorer(context, model)
        self._appender = Appender(self._scorer.sources, contents.users)
        self._trained_on, self._now, self.size = (
            set(model.trained_on["user_id"]),
            base.now,
            len(base.users),
        )
        self._decided: tuple[pl.DataFrame, pl.DataFrame] | None = None
        """The users that have had a verdict, and the verdicts that stand on their parts."""
        self._applied: object = None
        decides = "transfers" not in settings.exclude_detectors
        records = TransferRecords(contents.transfer_labels)
        self.transfers = LiveTransfers(
            Transfers(context, records, contents.verdicts),
            jobs.models.model(version, "transfers") if decides else None,
            version,
            Lists(folder),
            self._scorer.sources,
            self._appender.nodes,
        )
        self._last_events: dict[str, int] = {}
        self._warm_up(now)

    def follow_verdicts(self, graph: Graph) -> None:
        if (counts := live_flags.verdict_counts(graph)) != self._counts:
            users = pl.DataFrame(live_flags.decided_users(graph), DECIDED)
            self._decided = users, verdicts.read_standing(graph)
            self._counts = counts

    def catch_up(self, inbox: Inbox) -> None:
        """Take in what the inbox has gained."""
        self._apply_verdicts()  # first, so that they count for the new rows
        new, labels = {}, None
        with inbox.reading():
            read = dict(self._read)
            if inbox.last("transfer_labels") > (after := read["transfer_labels"]):
                labels, read["transfer_labels"] = inbox.read("transfer_labels", after)
            for table in (*POSTED_EVENTS, "users", "user_links"):
                if inbox.last(table) > read[table]:
                    new[table], read[table] = inbox.read(table, read[table], fresh=table != "users")
        users, links = new.pop("users", None), new.pop("user_links", None)
        if self._takes_signups and users is not None:
            users = users.filter(
                pl.Series([each not in self._listed for each in users["user_id"]], dtype=pl.Boolean)
            )
            new["users"] = with_profiles(users, self._users_schema)
            if links is not None:
                new["user_links"] = links.filter(
                    pl.col("user_id").is_in(users["user_id"].implode())
                )
        self._read = read
        if labels is not None:
            self.transfers.add_labels(labels)
        if rows := {table: each for table, each in new.items() if len(each)}:
            try:
                self._take_in(rows)
            except Exception:
                self.is_behind = True  # the timelines have only a part of these rows
                raise

    def moment(self, user_id: str, time: int) -> int:
        """The risk is the account's now, so a late event does not take it back in time."""
        return max(time, self._last_events.get(user_id, ALWAYS), self._now)

    def is_outdated(self, time: int) -> bool:
        """Whether the workspace must be read again for a risk at this time to be exact."""
        snapshots = self._snapshots
        return (
            self.is_behind
            or self._appender.needs_loading
            or self._appender.first_tie <= snapshots.latest
            or (not snapshots.timeless and time >= snapshots.latest + snapshots.grid)
            or (self._signups is not None and time >= self._signups.exact_until)
        )

    def risks(self, times: Mapping[str, int]) -> dict[str, Risk]:
        """For each that is no stub. Only those that are flagged have reasons."""
        nodes, stubs = self._appender.nodes, self._appender.stubs
        if not (ids := [each for each in times if each in nodes and nodes[each] not in stubs]):
            return {}
        inputs = self._inputs(ids, ints([times[each] for each in ids]))
        risk = self._scorer.risk(inputs)
        flagged = risk > self._threshold.at_age(inputs.time - inputs.start, at_event=True)
        for place in flagged.nonzero()[0]:
            flagged[place] = self._has_new_evidence(ids[place], risk[place])
        reasons = iter(self._scorer.reasons(inputs.where(flagged)) if flagged.any() else ())
        return {
            user_id: Risk(own, is_flagged, next(reasons).facts if is_flagged else [])
            for user_id, own, is_flagged in zip(ids, risk.tolist(), flagged.tolist(), strict=True)
        }

    def _has_new_evidence(self, user_id: str, risk: float) -> bool:
        """A cleared account is compared with how it looked then, and at its last event before."""
        if (cleared_at := self.transfers.cleared_at(user_id)) is None:
            return True
        last = self._appender.streams.last_events(
            self._appender.nodes_of([user_id]), ints([cleared_at])
        )
        times = ints([cleared_at, cleared_at if last[0] == ALWAYS else last[0]])
        then = self._scorer.risk(self._inputs([user_id] * 2, times)).max()
        return bool(logit(risk) > logit(then) + NEW_EVIDENCE)

    def _inputs(self, ids: list[str], time: Ints) -> Inputs:
        node, streams = self._appender.nodes_of(ids), self._appender.streams
        fold = ints(streams.accounts.key[node] % FOLDS)
        model_index = np.where([each in self._trained_on for each in ids], fold, ALL_FOLDS)
        cutoff = cutoffs(streams, node, time, self.model.features.rule)
        return self._scorer.inputs_at(node, time, cutoff, model_index)

    def _warm_up(self, now: int) -> None:
        """Build what the first post would otherwise wait for, such as each fold's predictor."""
        history = self._appender.history
        sample = history.users.remove("stub").unique("fold")["user_id"].to_list()
        if self.model.features.rule is CutoffRule.LAST_EVENT:  # any snapshot may be asked about
            first = self._snapshots.times_of([history.data_start])[0]
            self._snapshots.prepare(range(first, self._snapshots.latest + 1, self._snapshots.grid))
        if sample and not self.model.network:
            inputs = self._inputs(sample, np.full(len(sample), now))
            self._scorer.risk(inputs)
            self._scorer.reasons(inputs)

    def _take_in(self, new: Tables) -> None:
        self._appender.add(new)
        self.transfers.add(new)
        for table, rows in new.items():
            if table == "users":
                if self._signups:
                    self._signups.add(self._appender.nodes_of(rows["user_id"]), rows)
                continue
            times = rows["time"].cast(pl.Int64).to_list()
            for name in filter(rows.__contains__, ID_COLUMNS):
                for user_id, time in zip(rows[name].to_list(), times, strict=True):
                    self._last_events[user_id] = max(time, self._last_events.get(user_id, ALWAYS))

    def _apply_verdicts(self) -> None:
        if (decided := self._decided) is not None and decided is not self._applied:
            self._appender.relabel(decided[0], self.model.features.rule)
            self.transfers.follow_verdicts(*decided)
            self._applied = decided
