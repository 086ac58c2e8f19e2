"""The model for transfers as a detector."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tipoff.clock import MICROS, MONTH
from tipoff.detectors.base import Scores, ScoringRun, TrainedDetector
from tipoff.detectors.dataset import Dataset
from tipoff.detectors.model_info import ModelInfo
from tipoff.detectors.transfers import evaluation, replay
from tipoff.detectors.transfers.deciding import in_parts
from tipoff.detectors.transfers.examples import MIN_LABELS, counts
from tipoff.detectors.transfers.model import TransferModel
from tipoff.detectors.transfers.reasons import CODES
from tipoff.detectors.transfers.rules import Listed
from tipoff.detectors.transfers.training import classes_of, decider_for, training_table
from tipoff.inputs.identity import OF_A_REFUND
from tipoff.learning.evaluation.replay import Candidates
from tipoff.learning.evaluation.runner import Outcome, Report, Trial
from tipoff.learning.promotion import PromotionDecision
from tipoff.words import count

log = logging.getLogger(__name__)

FILE = "decisions.csv"
IN_FILE = (
    *("event_id", "source", "time", "amount", "currency", "risk", "score_kind", "expected_loss"),
    *("decision", "rule", "reasons", "reason_codes", "label", "model_version"),
)
OF_A_CASE = ("risk", "score_kind", "expected_loss", "amount", "currency", "model_version")
CASES_FOR = MONTH
"""A scoring opens cases on the transfers of this last part of the data."""
MAX_CASES = 5_000


class TransferDetector(TrainedDetector[TransferModel]):
    name, title = "transfers", "transfers"
    reason_codes = CODES

    def missing(self, dataset: Dataset) -> str | None:
        return "there are no transfers" if dataset.transfers.rows.is_empty() else None

    def training_labels(self, dataset: Dataset) -> tuple[pl.DataFrame, int]:
        labeling, classed = classes_of(dataset.transfers)
        examples = labeling.examples(classed)
        known = examples.filter(pl.col("fraud") | pl.col("by_verdict"))
        return known.select("event_id", "fraud"), len(examples)

    def fit(self, dataset: Dataset, *, gnn: bool = False) -> TransferModel:
        log.info("Training for transfers")
        model = training_table(dataset.transfers).fit(dataset.settings.seed)
        if model.trees is None:
            log.warning(
                f"Transfers get no risk until {MIN_LABELS} are known as fraud and as many as "
                "normal. The rules and the lists decide alone."
            )
        return model

    def challenge(
        self, dataset: Dataset, in_use: TransferModel | None, info: ModelInfo
    ) -> PromotionDecision[TransferModel] | None:
        labeling, classed = classes_of(dataset.transfers)
        if in_use and min(counts(labeling.examples(classed))) < MIN_LABELS:
            return None
        return super().challenge(dataset, in_use, info)

    def read(self, folder: Path) -> TransferModel:
        return TransferModel.load(folder)

    def score_kind(self, model: TransferModel) -> str:
        return model.score_kind

    def rescore(self, model: TransferModel, dataset: Dataset, held_out: pl.DataFrame) -> pl.Series:
        transfers = dataset.transfers
        rows = held_out.select("event_id").join(transfers.rows, "event_id", maintain_order="left")
        decider = decider_for(transfers, model)
        return pl.Series(
            np.concatenate(in_parts(lambda p: model.risks(p, decider.features(p)), rows))
        )

    def score(self, model: TransferModel, run: ScoringRun) -> Scores:
        log.info("Deciding on transfers")
        transfers, version = run.dataset.transfers, run.version.version
        decider, listed = decider_for(transfers, model), Listed(transfers.records.listed)
        parts = in_parts(lambda p: decider.decide(p, listed).frame(p, version), transfers.rows)
        rows = as_stored(pl.concat(parts), transfers.records.decided_live, transfers.labeled)
        return Scores(
            tables={"decisions": rows, "skipped_rules": skipped(decider.problems)},
            files={FILE: rows.select(IN_FILE)},
            alerts=as_alerts(cases_among(rows, transfers.now)),
            summary=summary(dict(rows["decision"].value_counts().rows())),
        )

    def as_reviewed(self, paired: pl.DataFrame, held_out: pl.DataFrame) -> pl.DataFrame:
        """Reviews go to the greatest expected losses."""
        losses = pl.col("in_use", "challenger") * held_out["worth"]
        return paired.with_columns(losses, held_out["weight"])

    def candidates(self, dataset: Dataset) -> Candidates | None:
        return replay.candidates(dataset.transfers)

    def trials(self, dataset: Dataset) -> Sequence[Trial[Any]]:
        return evaluation.trials(dataset.transfers)

    def report(self, dataset: Dataset, outcomes: list[Outcome]) -> Report:
        return evaluation.report(dataset.transfers, outcomes)


def as_stored(decided: pl.DataFrame, live: pl.DataFrame, labeled: pl.DataFrame) -> pl.DataFrame:
    """In order of time and with their labels. What the service answered stays as it was."""
    rows = decided.with_columns(decided_at=pl.lit(None, live.schema["decided_at"]))
    if len(live):
        # The logs mark a refund's id only where a payment has the same.
        ids = pl.col("event_id")
        as_logged = pl.when(ids.is_in(rows["event_id"].implode())).then(ids)
        answered = (
            live.drop("source", "target", "time", "amount", "currency")
            .with_columns(as_logged.otherwise(ids.str.strip_suffix(OF_A_REFUND)))
            .unique("event_id", keep="first")
        )
        posted = rows.select(pl.exclude(answered.columns), "event_id").join(answered, "event_id")
        rows = pl.concat([rows.join(answered, "event_id", "anti"), posted.select(rows.columns)])
    label = pl.when("fraud").then(pl.lit("fraud")).otherwise(pl.lit("normal"))
    labels = labeled.select("event_id", "by_verdict", label=label)
    return rows.join(labels, "event_id", "left").sort("time", "event_id")


def cases_among(decisions: pl.DataFrame, now: int) -> pl.DataFrame:
    """A case that an investigator decided stays, so that it can be found and undone."""
    is_recent = (now - CASES_FOR < MICROS) | pl.col("time").is_null()
    is_live = pl.col("decided_at").is_not_null()
    rows = decisions.filter(
        is_recent | is_live, pl.col("by_verdict").fill_null(True), decision="review"
    )
    order = pl.col("label").is_null(), pl.coalesce("expected_loss", "amount"), "event_id"
    return rows.sort(order, descending=True, nulls_last=True).head(MAX_CASES)


def as_alerts(decisions: pl.DataFrame) -> pl.DataFrame:
    return decisions.select(
        *OF_A_CASE,
        "reasons",
        "reason_codes",
        user_id="source",
        subject=pl.lit("transfer"),
        subject_id="event_id",
    )


def skipped(problems: dict[str, str]) -> pl.DataFrame:
    return pl.DataFrame(
        list(problems.items()), {"rule": pl.String, "problem": pl.String}, orient="row"
    )


def summary(decided: dict[str, int]) -> str:
    return (
        f"Decided on {count(sum(decided.values()), 'transfer')}: "
        f"{decided.get('review', 0):,} to review and {decided.get('block', 0):,} blocked."
    )
