"""One scoring: every detector of a model version, into the graph and the workspace."""

import logging
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path

import polars as pl

from graphdb.connection import Graph
from tipoff.clock import moment
from tipoff.detectors.accounts.detector import AccountDetector
from tipoff.detectors.base import ScoringRun
from tipoff.detectors.dataset import Dataset
from tipoff.detectors.model_info import ModelInfo
from tipoff.detectors.model_store import ModelStore
from tipoff.detectors.registry import possible
from tipoff.detectors.score_store import ScoreStore
from tipoff.jobs.node_measures import node_measures
from tipoff.jobs.publishing import Scoring, publish
from tipoff.jobs.results import Scored
from tipoff.review import fraud_log
from tipoff.threads import thread_pool

log = logging.getLogger(__name__)

MAX_ROWS_SIDE_BY_SIDE = 2_000_000
"""Of ties, transfers and links. With more, the detectors take turns to spare memory."""


def score_and_publish(
    dataset: Dataset, models: ModelStore, graph: Graph, store: ScoreStore
) -> Scored:
    context, history = dataset.context, dataset.context.history
    with store.drafting() as folder:
        run = _begin(dataset, models.info(models.version_in_use()), graph, store, folder)
        with thread_pool(1) as aside:
            # GDS measures the graph while Python works on the features.
            measuring = aside.submit(node_measures, context)
            _score(run, models, aside)
            measures = measuring.result()
        run.memo.clear()
        history.forget_results()
        results = [*run.results, fraud_log.extended(dataset, run.results, store)]
        scoring = Scoring(results, measures, run.version.version, moment(history.now), folder)
        publish(scoring, graph, store, dataset.settings, announce=not history.rewound)
    if not history.rewound:
        context.snapshots.drop_unused()
    return Scored.of(run.results, run.version)


def score_privately(
    dataset: Dataset, models: ModelStore, version: int, graph: Graph, store: ScoreStore
) -> Scored:
    """A scoring that changes neither the queue nor the stored scores."""
    with store.drafting() as folder, thread_pool(1) as aside:
        run = _begin(dataset, models.info(version), graph, store, folder)
        _score(run, models, aside)
    return replace(Scored.of(run.results, run.version), published=False)


def _begin(
    dataset: Dataset, version: ModelInfo, graph: Graph, store: ScoreStore, folder: Path
) -> ScoringRun:
    last = store.latest()

    def previous(name: str) -> pl.DataFrame | None:
        rows = store.table(last, name) if last else None
        return None if rows is None else rows.collect()

    return ScoringRun(dataset, version, graph, folder, previous)


def _score(run: ScoringRun, models: ModelStore, aside: Executor) -> None:
    version, history = run.version.version, run.dataset.context.history
    rows = sum(map(len, (history.ties, history.transfers, history.links)))
    detectors = list(possible(run.dataset))
    for place, detector in enumerate(detectors):
        if isinstance(detector, AccountDetector) and rows <= MAX_ROWS_SIDE_BY_SIDE:
            for later in detectors[place + 1 :]:
                aside.submit(later.prepare, run)  # after a failure, `score` tries it again
        if (model := models.model(version, detector.name)) is None:
            log.warning(
                f"Model {version} has nothing for {detector.title}. `tipoff retrain` adds it."
            )
        else:
            run.results.append(detector.score(model, run))
