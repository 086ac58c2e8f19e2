"""The session model as a detector."""

import logging
from pathlib import Path

import polars as pl

from graphdb import attached
from graphdb.attached import Kind
from tipoff.detectors.base import ScoringRun, Tables, TrainedDetector, risks_of
from tipoff.detectors.dataset import Dataset
from tipoff.detectors.sessions import SessionModel

log = logging.getLogger(__name__)

IN_FILE = ("session_id", "user_id", "risk", "challenge_at_minute", "score_kind", "likelier")
ON_NODES = ("started_at", "ended_at", "risk", "flagged", "score_kind", "challenge_at_minute")
REASONS = ("reasons", "reason_codes")


class SessionDetector(TrainedDetector[SessionModel]):
    name, title = "sessions", "sessions"
    learns_without_labels = works_alone = True
    stored_tables = ("sessions",)

    def missing(self, dataset: Dataset) -> str | None:
        if dataset.actions.is_empty():
            return "there is no actions table"
        return SessionModel.missing(dataset.sessions, dataset.session_labels)

    def training_labels(self, dataset: Dataset) -> tuple[pl.DataFrame, int]:
        return dataset.session_labels, len(dataset.sessions)

    def fit(self, dataset: Dataset, *, gnn: bool = False) -> SessionModel:
        log.info("Training for sessions")
        return SessionModel.fit(dataset.sessions, dataset.session_labels, dataset.settings)

    def read(self, folder: Path) -> SessionModel:
        return SessionModel.load(folder)

    def score_kind(self, model: SessionModel) -> str:
        return model.score_kind

    def rescore(self, model: SessionModel, dataset: Dataset, held_out: pl.DataFrame) -> pl.Series:
        return risks_of(held_out, _scores(model, dataset), "session_id")

    def score(self, model: SessionModel, run: ScoringRun) -> Tables:
        return {"sessions": _scores(model, run.dataset)}

    def files(self, tables: Tables) -> Tables:
        return {"sessions.csv": tables["sessions"].select(*IN_FILE, "started_at", *REASONS)}

    def nodes(self, tables: Tables) -> dict[Kind, pl.DataFrame]:
        return {attached.SESSION: tables["sessions"].select("user_id", *ON_NODES, id="session_id")}

    def alerts(self, dataset: Dataset, tables: Tables) -> pl.DataFrame:
        flagged = tables["sessions"].filter("flagged")
        return flagged.join(dataset.loaded_session_labels, on="session_id", how="anti").select(
            "user_id",
            "risk",
            "score_kind",
            *REASONS,
            subject=pl.lit("session"),
            subject_id="session_id",
        )


def _scores(model: SessionModel, dataset: Dataset) -> pl.DataFrame:
    return model.score(dataset.sessions, dataset.session_labels, dataset.settings).sessions
