"""Whether the scheduled job is doing well, for people and for monitors."""

import shutil
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

import polars as pl
from pydantic import BaseModel

from tipoff.detectors.accounts.scoring.drift import Drift
from tipoff.detectors.score_store import ScoreStore, ScoringInfo
from tipoff.errors import TipoffError
from tipoff.jobs.label_gate import LabelGate
from tipoff.jobs.runs import Run, RunLog
from tipoff.jobs.webhooks import Webhooks
from tipoff.review.api import Review
from tipoff.review.last_month import LastMonth
from tipoff.settings import Settings
from tipoff.store.folder import Folder
from tipoff.store.logs import Logs, Manifest

RECENT = timedelta(days=30)
SHIFT = 0.25
RUNS_SHOWN = 10
MIN_FREE_BYTES = 100 * 2**20
STEPS = {
    "retrain": {"load", "train", "score"},
    "run": {"load", "train", "score"},
    **{command: {command} for command in ("load", "train", "score", "backup")},
}


class VerdictPrecision(BaseModel, frozen=True):
    """Of the accounts above the threshold that were decided in the last 30 days."""

    fraud: int
    normal: int
    precision: float
    expected: float | None


class Status(BaseModel, frozen=True):
    healthy: bool
    warnings: list[str]
    model_version: int | None
    scored_at: datetime | None
    data_until: datetime | None
    """The "now" of the last scoring."""
    last_new_rows: dict[str, datetime]
    """When a load last added to each table."""
    drift: Drift | None
    verdicts: VerdictPrecision | None
    runs: list[Run]
    webhooks_waiting: int | None = None
    """None unless webhooks are set up."""
    last_month: LastMonth | None = None
    """None if the database does not answer."""


def read_status(folder: Folder, review: Review, webhooks: Webhooks, settings: Settings) -> Status:
    scores = ScoreStore(folder.scores)
    run_log, last = RunLog(folder.path), scores.latest()
    runs, manifest = run_log.read(), Logs(folder.logs).manifest
    model, arrivals = review.overview().model, manifest.last_new_rows
    warnings = [*_of_runs(runs), *_of_disk(folder), *_of_freshness(last, manifest, settings)]
    if run_log.is_damaged:
        warnings.append(
            f"{folder.path / 'runs.json'} is damaged, so how the last jobs ended is unknown. "
            "The next job starts it anew."
        )
    if not (runs and runs[0].outcome == "running"):
        warnings += _of_unfinished_work(folder, scores)
    if last and model and last.model_version != model.version:
        warnings.append(
            f"The scores are not yet those of model {model.version}. Run `tipoff score`."
        )
    if model and model.warning:
        warnings.append(model.warning)
    if held := LabelGate(folder.labels).held_because:
        warnings.append(held)
    verdicts = backlog = last_month = None
    if last:
        warnings += last.outages
        if last.threshold.is_no_better_than_chance:
            warnings.append(
                "The flags catch fraud no more often than they catch normal accounts. "
                "Check the labels, and see `tipoff evaluate`."
            )
        if last.drift and last.drift.risk > SHIFT:
            warnings.append(f"The last month's risks have shifted (index {last.drift.risk:.2f}).")
    try:
        backlog = webhooks.backlog()
        warnings += filter(None, [backlog.warning])
        warnings += review.broken_rules()
        verdicts = _precision(review, last) if last else None
        last_month = review.last_month()
    except TipoffError as error:
        warnings.append(str(error))
    return Status(
        healthy=not warnings,
        warnings=list(dict.fromkeys(warnings)),
        model_version=model.version if model else None,
        scored_at=last.scored_at if last else None,
        data_until=last.as_of if last else None,
        last_new_rows=arrivals,
        drift=last.drift if last else None,
        verdicts=verdicts,
        runs=runs[:RUNS_SHOWN],
        webhooks_waiting=backlog.waiting if backlog and backlog.on else None,
        last_month=last_month,
    )


def _of_runs(runs: list[Run]) -> Iterator[str]:
    """A failure stands until later jobs have done all of its steps."""
    settled: set[str] = set()
    for run in runs:
        steps = STEPS.get(run.command, set())
        if run.outcome == "running" or steps <= settled:
            continue
        settled |= steps
        if run.outcome != "finished":
            ending = f"failed: {run.note}" if run.outcome == "failed" else "was interrupted."
            yield f"The last {run.command} {ending} Run it again."


def _of_disk(folder: Folder) -> Iterator[str]:
    if folder.exists and (free := shutil.disk_usage(folder.path).free) < MIN_FREE_BYTES:
        yield f"The workspace's disk has only {free // 2**20} MiB free. Make room."


def _of_unfinished_work(folder: Folder, scores: ScoreStore) -> Iterator[str]:
    if folder.restoring.exists():
        yield "A restore has not finished. If it was cut short, run `tipoff db restore` again."
    if (folder.path / "forgetting.json").exists():
        yield "A `forget` was cut short. Any job finishes it, such as `tipoff score`."
    if scores.unfinished:
        yield "The scores in the graph are half written. Run `tipoff score`."


def _of_freshness(
    last: ScoringInfo | None, manifest: Manifest, settings: Settings
) -> Iterator[str]:
    stale = datetime.now(UTC) - timedelta(days=settings.stale_days)
    if last is None:
        yield "No account has been scored yet."
    elif last.scored_at < stale:
        yield f"Nothing was scored since {last.scored_at:%Y-%m-%d}. Check the schedule."
    newest = max(manifest.last_new_rows.values(), default=None)
    if newest and newest < stale:
        yield f"No load has brought new rows since {newest:%Y-%m-%d}. Check the export."
    elif last and last.as_of and last.as_of < stale and not manifest.demo:
        yield (
            f"The scores are of data that ends on {last.as_of:%Y-%m-%d}. "
            "Check the export, or raise stale_days."
        )


def _precision(review: Review, last: ScoringInfo) -> VerdictPrecision | None:
    since = datetime.now(UTC) - RECENT
    decided = review.verdicts(since=since, standing=True).filter(
        pl.col("at") >= since, pl.col("risk") > last.threshold.risk, subject="account"
    )
    fraud, normal = (len(decided.filter(label=label)) for label in ("fraud", "normal"))
    if not fraud + normal:
        return None
    share = fraud / (fraud + normal)
    return VerdictPrecision(
        fraud=fraud, normal=normal, precision=share, expected=last.threshold.precision
    )
