"""The account job from end to end: from the graph to a model, and from a model to the graph."""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path

import polars as pl

from graphdb import measures
from graphdb.connection import Graph
from tipoff.accounts import publishing
from tipoff.accounts.history import read_history
from tipoff.accounts.model import Model, ModelInfo
from tipoff.accounts.observations import Observations
from tipoff.accounts.scores import ScoreStore, ScoringInfo
from tipoff.accounts.scoring import score
from tipoff.accounts.snapshots import Snapshots
from tipoff.accounts.threshold import Threshold
from tipoff.clock import micros, moment
from tipoff.errors import InputError
from tipoff.inputs.values import parse_times
from tipoff.settings import Settings
from tipoff.spreadsheet import to_csv
from tipoff.store.folder import Folder, write_whole
from tipoff.store.logs import Logs
from tipoff.store.sync import sync

AsOf = date | str | None
OUTPUT_COLUMNS = ("user_id", "risk", "flagged", "score_kind", "horizon_days", "reasons")


@dataclass(frozen=True)
class Scored:
    accounts: pl.DataFrame
    """The rows of accounts.csv."""
    labeled: pl.Series
    """For each of those rows, whether the account has a label already."""
    threshold: Threshold
    model: ModelInfo

    def write(self, folder: Path) -> None:
        write_whole(folder / "accounts.csv", to_csv(self.accounts))


def read_as_of(as_of: AsOf, settings: Settings) -> int | None:
    if as_of is None:
        return None
    text = as_of.strip() if isinstance(as_of, str) else as_of.isoformat()
    [time] = parse_times(pl.Series([text]), settings.timezone)
    if time is None:
        raise InputError(
            f'Cannot read --as-of "{text}".\nWrite it as 2025-06-30 or 2025-06-30T12:00:00Z.'
        )
    return micros(time)


def observe(folder: Folder, graph: Graph, settings: Settings, as_of: int | None) -> Observations:
    logs = Logs(folder.logs)
    sync(graph, logs)  # finishes a load that was interrupted
    measures.require_gds(graph)
    measures.drop_projections(graph, logs.manifest.id)
    history = read_history(graph, logs, settings.exclude_columns)
    if history.users.is_empty():
        raise InputError("There are no users yet.\nRun `tipoff load DIR`, or try `tipoff demo`.")
    if as_of is not None:
        history = history.rewind(as_of)
    measure = partial(measures.measure, graph, owner=logs.manifest.id)
    snapshots = Snapshots(history, measure, folder.snapshots, settings.snapshot_days)
    return Observations(history, snapshots, settings)


def score_and_publish(seen: Observations, model: Model, graph: Graph, store: ScoreStore) -> Scored:
    scoring = score(seen, model)
    properties = publishing.score_properties(seen, scoring, model.info.version)
    last = store.latest()
    publishing.publish(
        graph, publishing.graph_properties(seen), properties, last.properties if last else []
    )
    info = ScoringInfo(
        number=last.number + 1 if last else 1,
        scored_at=datetime.now(UTC),
        as_of=moment(seen.history.now),
        model_version=model.info.version,
        threshold=scoring.threshold,
        base_rate=seen.settings.base_rate,
        properties=properties.drop("user_id").columns,
    )
    store.add(scoring, info)
    seen.snapshots.drop_unused()
    return Scored(
        _output(scoring.accounts, seen), scoring.accounts["labeled"], scoring.threshold, model.info
    )


def _output(accounts: pl.DataFrame, seen: Observations) -> pl.DataFrame:
    """A horizon with no model still has its column, so that the file keeps its shape."""
    days = sorted(
        {h.days for h in seen.horizons if h.days} | set(accounts["horizon_days"].drop_nulls())
    )
    risks = (f"risk_day_{age}" for age in days)
    return accounts.with_columns(pl.col("reasons").list.join(" ")).select(
        *OUTPUT_COLUMNS,
        *(name if name in accounts else pl.lit(None, pl.Float64).alias(name) for name in risks),
        "likely_type",
    )
