"""The jobs that change a workspace, as steps that commands put together."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

from tipoff.accounts import pipeline, training
from tipoff.accounts.model import Model
from tipoff.accounts.model_store import ModelStore
from tipoff.accounts.observations import Observations
from tipoff.accounts.pipeline import Scored
from tipoff.accounts.scores import ScoreStore
from tipoff.inputs import Source
from tipoff.operations.label_gate import FEWEST, LabelGate
from tipoff.operations.retraining import Contest, Retraining, hold_contest
from tipoff.operations.runs import Run, RunLog
from tipoff.review import audit, rules
from tipoff.review.queries import Console
from tipoff.settings import Settings, read_settings
from tipoff.store import loading
from tipoff.store.database import Database
from tipoff.store.folder import Folder
from tipoff.store.loading import Loaded
from tipoff.store.privacy import Privacy


class Jobs:
    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self.database = Database(folder, self.settings)
        self.models = ModelStore(folder.models)
        self.scores = ScoreStore(folder.scores)
        self._gate = LabelGate(folder.labels)

    @property
    def settings(self) -> Settings:
        """Read afresh, since a load may store one and a notebook outlives an edit."""
        return read_settings(self.folder.settings)

    @property
    def privacy(self) -> Privacy:
        return Privacy(self.folder.privacy, self.settings.id_key)

    @property
    def console(self) -> Console:
        last = self.scores.latest()
        now = last.as_of if last and last.as_of else datetime.now(UTC)
        return Console(self.database, self.folder.queries, self.settings, now, self.privacy)

    @contextmanager
    def running(self, command: str) -> Iterator[Run]:
        """As the one writer, and on the record."""
        with (
            self.folder.writing(),
            RunLog(self.folder.path).recording(command) as run,
            self.database.watching(),
        ):
            yield run

    def load(self, tables: Source, *, replace: bool = False, demo: bool = False) -> Loaded:
        plan = loading.plan_load(self.folder, tables, self.settings, replace)
        loading.load(self.folder, self.database, plan, self.settings, demo)
        return plan.summary

    def observe(self, as_of: int | None = None) -> Observations:
        return pipeline.observe(self.folder, self.database.graph, self.settings, as_of)

    def train(self, seen: Observations, gnn: bool = False, unsupervised: bool = False) -> Model:
        """Training by hand accepts whatever labels there are."""
        method = (
            training.rank_anomalies
            if unsupervised or seen.history.labels.is_empty()
            else training.train
        )
        model = self.models.add(method(seen, gnn=gnn))
        self._gate.accept(seen.history)
        self.models.promote(model.info.version)
        return model

    def score(self, seen: Observations, out: Path | None) -> Scored:
        if self._gate.held_because:
            seen = seen.with_labels(self._gate.accepted(seen.history))
        model, graph = self.models.get(self.models.version_in_use()), self.database.graph
        scored = pipeline.score_and_publish(seen, model, graph, self.scores)
        if out:
            scored.write(out)
        audit.open_cases(graph, scored.accounts.filter(~scored.labeled), seen.settings)
        rules.open_cases(self.console)
        self.models.prune(seen.settings.keep_models)
        return scored

    def retrain(self, tables: Source | None, out: Path | None, accept_labels: bool) -> Retraining:
        new_rows = {} if tables is None else dict(self.load(tables).new_rows)
        seen = self.observe()
        if accept_labels:
            self._gate.accept(seen.history)
        contest = self._contest(seen, accept_labels)
        challenger = (
            self.models.add(contest.challenger).info.version if contest.challenger else None
        )
        self._settle_labels(seen, contest)
        if challenger and contest.decision == "promoted":
            self.models.promote(challenger)
        flagged = int(self.score(seen, out).accounts["flagged"].sum())
        return contest.report(self.models.in_use(), new_rows, challenger, flagged)

    def rehearse(self, tables: Source | None, accept_labels: bool) -> Retraining:
        """What `retrain` would decide, with the new rows held in memory."""
        plan = loading.plan_load(
            self.folder, {} if tables is None else tables, self.settings, False
        )
        seen = pipeline.foresee(self.folder, self.database.graph, self.settings, plan)
        contest = self._contest(seen, accept_labels)
        return contest.report(self.models.in_use(), dict(plan.summary.new_rows))

    def _contest(self, seen: Observations, accept_labels: bool) -> Contest:
        version = self.models.in_use()
        batch = None if accept_labels else self._gate.batch(seen.history)
        return hold_contest(seen, self.models.get(version) if version else None, batch)

    def _settle_labels(self, seen: Observations, contest: Contest) -> None:
        judged = self._gate.batch(seen.history).fraud >= FEWEST
        if contest.decision == "held":
            self._gate.hold(contest.reason)
        elif contest.decision == "promoted" or (contest.challenger and judged):
            self._gate.accept(seen.history)
        elif not judged:
            self._gate.release()
