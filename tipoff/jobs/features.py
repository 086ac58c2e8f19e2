"""The features as a table, for a notebook or a model of the user's own."""

import logging

import polars as pl

from tipoff.clock import END, TIME
from tipoff.detectors.accounts.families.custom import public_name
from tipoff.detectors.accounts.features import FeatureContext
from tipoff.detectors.accounts.training import fitting
from tipoff.detectors.accounts.training.examples import labeled_accounts
from tipoff.detectors.accounts.training.leaks import (
    leaking_columns,
    left_out_notes,
    without_columns,
)
from tipoff.detectors.labels import LABEL
from tipoff.detectors.transfers import training
from tipoff.detectors.transfers.tables import Transfers
from tipoff.engine.cutoffs import rule_for, with_cutoffs
from tipoff.errors import InputError
from tipoff.jobs.moments import known_moments, note_unknown

log = logging.getLogger(__name__)


def training_table(context: FeatureContext) -> pl.DataFrame:
    """The moments that a new model would be trained on, with their `label` and `weight`."""
    rule = rule_for(context.history)
    examples = labeled_accounts(context.history, context.settings, rule)
    if not examples.enough:
        raise InputError(
            f"There are too few labels for a training table: {examples.balance} accounts.\n"
            "Load more labels, or give the moments that you want with --at."
        )
    rows, share = fitting.training_rows(context, examples, context.feature_set(rule))
    leaking = leaking_columns(rows, share, context.settings)
    for note in left_out_notes(leaking):
        log.warning(note)
    rows = without_columns(rows, leaking).filter(pl.col("weight") > 0).sort("user_id", "time")
    time = pl.col("time").replace(END, None).cast(TIME)
    about = rows.select("user_id", time, LABEL.alias("label"), "weight")
    return about.hstack(rows.select(pl.selectors.contains(".")).rename(public_name))


def transfer_table(transfers: Transfers) -> pl.DataFrame:
    """Every transfer's `event_id`, its `label` as training would take it, and its features."""
    if transfers.rows.is_empty():
        raise InputError("There are no transfers.\nLoad some, or leave out --transfers.")
    decider = training.decider_for(transfers, training.training_table(transfers).untrained)
    labeling, classed = training.classes_of(transfers)
    labels = labeling.examples(classed).select("event_id", label=LABEL)
    about = transfers.rows.select("event_id").join(
        labels, "event_id", "left", maintain_order="left"
    )
    return about.hstack(training.feature_table(decider, transfers.rows))


def features_at(
    context: FeatureContext, asked: pl.DataFrame, stored_ids: pl.Series
) -> pl.DataFrame:
    """`asked` in its order, with the features and, unless it has its own, the account's `label`."""
    if not context.history.timed:
        raise InputError("This data has no times, so it has no moments.\nLeave out --at.")
    history = context.history.with_verdicts_by(context.history.now)
    wanted, there = known_moments(history, asked, stored_ids)
    moments = with_cutoffs(there, history, rule := rule_for(history))
    features = context.with_history(history).many_features(moments, context.feature_set(rule))
    labeled = moments.join(history.labels, on="node", how="left", maintain_order="left")
    found = labeled.select("user_id", "time", "node", label=LABEL).hstack(
        features.rename(public_name)
    )
    rows = wanted.join(found, on=["user_id", "time"], how="left", maintain_order="left")
    note_unknown("features", asked.filter(rows["node"].is_null())["user_id"])
    rows = rows.drop("user_id", "time", "node", *(["label"] if "label" in asked else []))
    given = (each.alias(f"{each.name}_given") if each.name in rows else each for each in asked)
    return pl.DataFrame([*given, *rows])
