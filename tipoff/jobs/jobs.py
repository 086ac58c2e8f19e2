"""The jobs that change a workspace, as steps that commands put together."""

import dataclasses
import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import polars as pl

from tipoff.detectors.accounts.compiling import compiling_aside
from tipoff.detectors.accounts.features import FeatureContext
from tipoff.detectors.accounts.scoring import threshold
from tipoff.detectors.accounts.scoring.triage import Triage
from tipoff.detectors.dataset import Dataset
from tipoff.detectors.model_info import ModelInfo
from tipoff.detectors.model_store import ModelStore
from tipoff.detectors.score_store import ScoreStore
from tipoff.engine.history import known_by
from tipoff.inputs import Source
from tipoff.jobs.features import features_at, training_table, transfer_table
from tipoff.jobs.label_gate import MIN_FRAUD_LABELS, LabelGate
from tipoff.jobs.loading import load_dataset, preview_load, syncing_dataset
from tipoff.jobs.moments import model_for_moments, read_moments, score_moments
from tipoff.jobs.node_measures import snapshot_for_nodes
from tipoff.jobs.recovery import recovering
from tipoff.jobs.results import Scored
from tipoff.jobs.retraining import Outcome, Retraining, decide
from tipoff.jobs.runs import Run, RunLog
from tipoff.jobs.scoring import score_and_publish, score_privately
from tipoff.jobs.training import train_all
from tipoff.jobs.webhooks import deliver_briefly
from tipoff.learning.threshold import Threshold
from tipoff.review.cases import audit
from tipoff.review.cases.opening import open_cases
from tipoff.review.cypher.console import Console
from tipoff.settings import Settings, read_settings
from tipoff.spreadsheet import to_csv
from tipoff.store import inbox, loading
from tipoff.store.atomic_write import atomic_file, atomic_write
from tipoff.store.database import Database
from tipoff.store.folder import Folder
from tipoff.store.loading import Loaded, Plan
from tipoff.store.logs import Logs
from tipoff.store.privacy import Privacy
from tipoff.store.sync import import_and_sync, sync

log = logging.getLogger(__name__)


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
        return Privacy(self.folder.privacy, self.settings)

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
            recovering(self.folder, self.database, self.settings, command),
            RunLog(self.folder.path).recording(command) as run,
            self.database.watching(),
        ):
            yield run
        deliver_briefly(self.folder, self.database, self.settings)

    def load(
        self,
        tables: Source | None,
        *,
        replace: bool | Collection[str] = False,
        demo: bool = False,
        skip_bad_rows: bool = False,
    ) -> Loaded:
        loaded = self._log(tables, replace=replace, demo=demo, skip_bad_rows=skip_bad_rows)
        import_and_sync(self.database, Logs(self.folder.logs))
        return loaded

    def load_dataset(self, as_of: int | None = None) -> Dataset:
        self.folder.require_whole_data()
        inbox.drain(self.folder)
        return load_dataset(self.folder, self.database, self.settings, as_of)

    def run(
        self,
        tables: Source | None,
        out: Path | None,
        as_of: int | None = None,
        *,
        gnn: bool = False,
        demo: bool = False,
        skip_bad_rows: bool = False,
    ) -> Scored:
        with compiling_aside():
            self._log(tables, demo=demo, skip_bad_rows=skip_bad_rows)
            with self._dataset_to_score(as_of) as dataset:
                model = self.train(dataset, gnn)
        return self.score(dataset, out, model.version)

    def train(self, dataset: Dataset, gnn: bool = False, unsupervised: bool = False) -> ModelInfo:
        """Training by hand accepts whatever labels there are.

        A model of the past is only stored, unless there is no other.
        """
        model = self.models.add(train_all(dataset, gnn=gnn, unsupervised=unsupervised))
        if not dataset.context.history.rewound or self.models.in_use() is None:
            self._gate.accept(dataset.context.history)
            self.models.promote(model.version)
        return self.models.describe(model.version)

    def score(self, dataset: Dataset, out: Path | None, version: int | None = None) -> Scored:
        """Only the model in use changes the queue, and the past never replaces a stored scoring."""
        dataset, graph = self.with_accepted_labels(dataset), self.database.graph
        in_use = self.models.version_in_use()
        is_of_the_past = dataset.context.history.rewound and self.scores.latest() is not None
        if is_of_the_past or version not in (None, in_use):
            scored = score_privately(dataset, self.models, version or in_use, graph, self.scores)
        else:
            scored = score_and_publish(dataset, self.models, graph, self.scores)
        if out:
            scored.write(out)
        if scored.published:
            audit.open_cases(graph, scored.reviewable, dataset.settings)
            open_cases(self.console, self.scores)
            self.models.prune(dataset.settings.keep_models)
        return scored

    def threshold_for(self, version: int) -> Threshold:
        """The last scoring's if this model made it, and otherwise one from its training."""
        last = self.scores.latest()
        if last and last.model_version == version:
            return last.threshold
        return threshold.of_model(self.models.model(version, "accounts"), self.settings)

    def score_at(self, source: Any, out: Path | None, version: int | None = None) -> pl.DataFrame:
        """Posts are loaded, as by any job. No score, cache or line in the log of runs changes."""
        version = self.models.version_in_use() if version is None else version
        model = model_for_moments(self.models, version)
        asked = read_moments(source, self.settings.timezone)
        with self.reading() as dataset:
            context = dataset.context
            stored_ids = self.privacy.stored_ids(asked.select("user_id"))["user_id"]
            limits, triage = self.threshold_for(version), Triage(self.scores.scorings())
            rows = score_moments(context, model, limits, triage, asked, stored_ids)
            rows = self.privacy.shown(rows)
        if out:
            atomic_write(out / "moments.csv", to_csv(rows))
        return rows

    def features(self, source: Any, out: Path | None, of_transfers: bool = False) -> pl.DataFrame:
        """The training table, or the features of the moments in `source`."""
        asked = None if source is None else read_moments(source, self.settings.timezone)
        with self.reading() as dataset:
            context = dataset.context
            if of_transfers:
                rows = transfer_table(dataset.transfers)
            elif asked is None:
                rows = training_table(context)
            else:
                stored_ids = self.privacy.stored_ids(asked.select("user_id"))["user_id"]
                rows = features_at(context, self.privacy.shown(asked), stored_ids)
        if out:
            with atomic_file(out / "features.parquet") as draft:
                draft.touch(mode=0o600)
                rows.write_parquet(draft)
        return rows

    def retrain(
        self, tables: Source | None, out: Path | None, accept_labels: bool, skip_bad_rows: bool
    ) -> Retraining:
        new_rows = {}
        if tables is not None or loading.has_queries(self.settings):
            new_rows = dict(self._log(tables, skip_bad_rows=skip_bad_rows).new_rows)
        else:
            self.folder.require_whole_data()
            inbox.drain(self.folder)
        with self._dataset_to_score() as dataset:
            if accept_labels:
                self._gate.accept(dataset.context.history)
            outcome = self._decide(dataset, accept_labels)
        added = [self.models.add(model).version for model in outcome.versions]
        self._settle_labels(dataset.context, outcome)
        if outcome.decision == "promoted":
            self.models.promote(added[-1])
        flagged = int(self.score(dataset, out).accounts["flagged"].sum())
        return outcome.report(self.models.in_use(), new_rows, added[-1] if added else None, flagged)

    def dry_run(
        self, tables: Source | None, accept_labels: bool, skip_bad_rows: bool
    ) -> Retraining:
        """What `retrain` would decide, with the new rows and the posts held in memory."""
        plan = self._plan(tables, False, skip_bad_rows)
        with_posts = dataclasses.replace(plan, new=inbox.preview_drain(self.folder, plan.new))
        dataset = preview_load(self.folder, self.database, self.settings, with_posts)
        outcome = self._decide(dataset, accept_labels)
        return outcome.report(self.models.in_use(), dict(plan.summary.new_rows))

    def _log(
        self,
        tables: Source | None,
        *,
        replace: bool | Collection[str] = False,
        demo: bool = False,
        skip_bad_rows: bool = False,
    ) -> Loaded:
        """Posts come after the export, which so has the last word on a user or a session."""
        if demo:
            inbox.drain(self.folder)  # real posts keep the demo out, as any real data does
        plan = self._plan(tables, replace, skip_bad_rows)
        loading.load(self.folder, self.database, plan, self.settings, demo)
        inbox.drain(self.folder)
        return plan.summary

    def with_accepted_labels(self, dataset: Dataset) -> Dataset:
        """Without a batch of labels that is held back."""
        if not self._gate.held_because:
            return dataset
        history = dataset.context.history
        accepted = self._gate.accepted(history)
        return dataset.with_labels(
            accepted.filter(known_by(history.now)) if history.rewound else accepted
        )

    @contextmanager
    def reading(self) -> Iterator[Dataset]:
        """With the posts loaded, for a job that stores nothing of its own."""
        self.folder.require_whole_data()
        with self.folder.writing(), self.database.watching():
            inbox.drain(self.folder)
            sync(self.database.graph, Logs(self.folder.logs))
            dataset = load_dataset(self.folder, self.database, self.settings, None, read_only=True)
            yield self.with_accepted_labels(dataset)

    @contextmanager
    def _dataset_to_score(self, as_of: int | None = None) -> Iterator[Dataset]:
        """Training measures all snapshots at once, so Java's heap is small when Python's peaks."""
        with syncing_dataset(self.folder, self.database, self.settings, as_of) as dataset:
            expected = dataset.context.snapshots.expected
            expected.add(snapshot_for_nodes(dataset.context.history))
            yield dataset
            expected.clear()  # if nothing was trained, GDS measures it beside the scoring

    def _plan(
        self, tables: Source | None, replace: bool | Collection[str], skip_bad_rows: bool
    ) -> Plan:
        self.folder.require_whole_data()
        settings = self.settings
        if inbox.has_waiting(self.folder):  # labels may be for them
            settings = settings.model_copy(update={"keep_unmatched_labels": True})
        return loading.plan_load(self.folder, tables, settings, replace, skip_bad_rows)

    def _decide(self, dataset: Dataset, accept_labels: bool) -> Outcome:
        batch = None if accept_labels else self._gate.batch(dataset.context.history)
        return decide(dataset, self.models, batch)

    def _settle_labels(self, context: FeatureContext, outcome: Outcome) -> None:
        judged = self._gate.batch(context.history).fraud >= MIN_FRAUD_LABELS
        if outcome.decision == "held":
            self._gate.hold(outcome.reason)
        elif outcome.accounts_won or (outcome.accounts_won is not None and judged):
            self._gate.accept(context.history)
        elif not judged:
            self._gate.release()
