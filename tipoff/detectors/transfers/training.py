"""From a workspace's transfers to a model, and to what applies it."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import polars as pl

from tipoff.clock import ALWAYS, MICROS
from tipoff.detectors.transfers.deciding import Decider, in_parts
from tipoff.detectors.transfers.examples import MIN_LABELS, Labeling, counts, sampled
from tipoff.detectors.transfers.graph import GraphEvidence
from tipoff.detectors.transfers.model import TransferModel, choose_reading, leaking_attributes
from tipoff.detectors.transfers.tables import Transfers
from tipoff.inputs.tables import ATTRIBUTE
from tipoff.settings import Settings


@dataclass(frozen=True)
class TrainingTable:
    untrained: TransferModel
    examples: pl.DataFrame
    features: pl.DataFrame

    def with_only(self, columns: pl.Expr) -> "TrainingTable":
        return replace(self, features=self.features.select(columns))

    def fit(self, seed: int) -> TransferModel:
        model = self.untrained
        return TransferModel.fit(
            self.examples, self.features, model.reading, model.trained_until, seed
        )


def classes_of(transfers: Transfers) -> tuple[Labeling, pl.DataFrame]:
    """Every transfer, with its `fraud` and `known_at`."""
    rows, accounts = transfers.rows, transfers.account_labels()
    banned = accounts.filter("fraud")["user_id"].implode()
    span = transfers.data_start, rows.select(MICROS.max()).item() or ALWAYS
    loaded, has_banned = transfers.labeled.remove("by_verdict"), rows["source"].is_in(banned).any()
    labeling = Labeling.of(
        loaded.filter("fraud"), counts(loaded)[1], has_banned, span, transfers.settings
    )
    unsure = transfers.verdicts.filter(subject="transfer", label="unsure")["subject_id"].implode()
    classed = labeling.classes(rows, transfers.labeled, accounts)
    return labeling, classed.with_columns(
        fraud=pl.when(~pl.col("event_id").is_in(unsure)).then("fraud")
    )


def training_table(transfers: Transfers) -> TrainingTable:
    settings, (labeling, classed) = transfers.settings, classes_of(transfers)
    examples = labeling.examples(classed)
    examples = sampled(examples, *counts(examples), settings.seed)
    examples = without_unfit(examples, transfers.records.unfit_attributes, settings)
    usable = transfers.rows.select(name for name in transfers.rows.columns if name in examples)
    model = TransferModel.untrained(choose_reading(usable, labeling.delay, settings), transfers.now)
    if min(counts(examples)) < MIN_LABELS:
        return TrainingTable(model, examples, pl.DataFrame())
    return TrainingTable(model, examples, feature_table(decider_for(transfers, model), examples))


def without_unfit(
    examples: pl.DataFrame, unfit: Collection[str], settings: Settings
) -> pl.DataFrame:
    """Without the attributes that no model may see."""
    excluded = (ATTRIBUTE + title for title in settings.exclude_columns)
    examples = examples.drop(*unfit, *excluded, strict=False)
    return examples.drop(leaking_attributes(examples, settings))


def decider_for(transfers: Transfers, model: TransferModel) -> Decider:
    history = transfers.history(model.reading, model.trained_until)
    graph = GraphEvidence.of(transfers.context, transfers.rows)
    return Decider(model, history.ask, graph, transfers.data_start, transfers.settings)


def feature_table(decider: Decider, rows: pl.DataFrame) -> pl.DataFrame:
    return pl.concat(in_parts(lambda part: decider.features(part).frame(), rows))
