"""Ways to part the data into what a model is trained on and what it is tested on."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS
from tipoff.detectors.accounts.features import FeatureContext
from tipoff.detectors.accounts.training import sampling
from tipoff.detectors.accounts.training.examples import (
    Examples,
    drawn,
    label_delay,
    labeled_accounts,
)
from tipoff.engine.cutoffs import CutoffRule, rule_for
from tipoff.engine.history import History
from tipoff.engine.horizons import Horizon
from tipoff.errors import InputError
from tipoff.inputs.formats.files import read_file
from tipoff.inputs.tables import TABLES, Column
from tipoff.inputs.values.columns import read_column
from tipoff.words import count

log = logging.getLogger(__name__)

REPEATS = 5
DATES = (0.4, 0.6, 0.8)
"""The walk forward retrains when these shares of the fraud labels had come."""
MIN_TESTED = 5
ROLES = Column("role", "choice", choices=("train", "validation", "test"))


@dataclass(frozen=True)
class Split:
    training: FeatureContext
    """What training may know: its labels, and its "now"."""
    examples: Examples
    testing: FeatureContext
    """What the features of a tested moment may know."""
    test: pl.DataFrame
    """Moments with their true label, `horizon_days`, and how many accounts each `stands_for`.
    The `headline` ones make the main figures."""


class LabelArrivals:
    """The labels as they came over time, for going back to what was known on some day."""

    def __init__(self, truth: FeatureContext) -> None:
        history = truth.history
        self.truth, self.rule = truth, rule_for(history)
        self.times = _arrival_times(truth, self.rule)
        self.of_fraud = self.times.filter(history.labels["fraud"] & (self.times <= history.now))
        undated_stays = ~pl.col("fraud") & (self.rule is CutoffRule.EXACT)
        known_at = pl.when(undated_stays).then("known_at").otherwise(self.times)
        self.context = truth.with_labels(history.labels.with_columns(known_at=known_at))
        """In this, neighbors see a label only once it has come."""

    def known_at(self, time: int) -> tuple[FeatureContext, Examples]:
        """What a training at this time would have had."""
        history, had_come = self.truth.history, self.times <= time
        past = history.rewind(time).with_labels(history.labels.filter(had_come))
        dated = past.with_labels(self.context.history.labels.filter(had_come))
        return self.truth.with_history(dated), labeled_accounts(
            past, self.truth.settings, self.rule
        )


def walk_forward(context: FeatureContext) -> list[Split]:
    """At each of a few dates, train on what was known then, and test until the next one."""
    truth, settings, arrivals = context.history, context.settings, LabelArrivals(context)
    rule, of_fraud = arrivals.rule, arrivals.of_fraud
    everyone = labeled_accounts(truth, settings, rule).sampled_to_test(settings)
    dates = sorted({int(time) for share in DATES if (time := of_fraud.quantile(share, "lower"))})

    moments = _moments_to_test(everyone, context, rule)
    splits = []
    for begins, ends in zip(dates, [*dates[1:], truth.now], strict=False):
        training, examples = arrivals.known_at(begins)
        test = moments.filter(pl.col("time").is_between(begins, ends, closed="right"))
        test = test.join(training.history.labels, on="node", how="anti")
        chosen = sampling.thinned(test.filter("headline"), 1)
        tested = pl.concat([chosen, test.filter(~pl.col("headline"))])
        split = Split(training, examples, arrivals.context, tested)
        if (
            split.examples.enough
            and chosen["fraud"].value_counts()["count"].ge(MIN_TESTED).sum() == 2
        ):
            splits.append(split)
    return splits


def _arrival_times(context: FeatureContext, rule: CutoffRule) -> pl.Series:
    """A label with no date is taken to have come as late in the account's life as is usual, or
    else at the last horizon."""
    history = context.history
    created = history.users["start"].gather(history.labels["node"])
    span = history.now - int(created.to_numpy().min(initial=history.now))
    usual = label_delay(history, context.settings) if rule is CutoffRule.EXACT else None
    wait = min(context.horizons[-1].length if usual is None else usual, span // 4)
    known_at = history.labels["known_at"]
    return known_at.zip_with(known_at > ALWAYS, created + wait)


def _moments_to_test(examples: Examples, context: FeatureContext, rule: CutoffRule) -> pl.DataFrame:
    history, accounts = context.history, _standing_for(examples)
    if rule is CutoffRule.NONE:
        return accounts.with_columns(
            time="start", candidates=1.0, horizon_days=pl.lit(None, pl.Int64), headline=True
        )
    anywhere = sampling.candidate_moments(accounts, history, context.horizons, rule).with_columns(
        headline=True
    )
    at_horizons = (sampling.at_horizon(accounts, each, history.now) for each in context.horizons)
    return pl.concat([anywhere, *at_horizons], how="diagonal").with_columns(
        pl.col("headline").fill_null(False), candidates=1.0
    )


def _standing_for(examples: Examples) -> pl.DataFrame:
    sampled = ~pl.col("fraud") & drawn(examples.share)
    accounts = examples.accounts.filter(pl.col("fraud") | sampled)
    return accounts.with_columns(
        stands_for=pl.when(sampled).then(1 / examples.share).otherwise(1.0)
    )


def random_halves(context: FeatureContext, horizon: Horizon) -> list[Split]:
    """Halves that each have half of the fraud."""
    history = context.history
    everyone = history.users["node"]
    stratum = everyone.is_in(history.labels["node"].implode()).cast(pl.Int8)
    stratum += everyone.is_in(history.labels.filter("fraud")["node"].implode()).cast(pl.Int8)
    random = np.random.default_rng(context.settings.seed)
    splits = []
    for _ in range(REPEATS):
        lots = pl.DataFrame({"stratum": stratum, "lot": random.permutation(len(everyone))})
        test = lots.select(pl.col("lot").rank("ordinal").over("stratum") % 2 == 0).to_series()
        splits.append(by_accounts(context, horizon, everyone.filter(~test), everyone.filter(test)))
    return splits


def by_accounts(
    context: FeatureContext, horizon: Horizon, train: pl.Series, test: pl.Series
) -> Split:
    """No label outside `train` is known, and no account outside it counts as normal."""
    truth, settings, rule = context.history, context.settings, rule_for(context.history)
    taught = pl.col("node").is_in(train.implode())
    users = truth.users.with_columns(unsure=pl.col("unsure") | ~taught)
    known = replace(
        truth,
        users=users,
        labels=truth.labels.filter(taught),
        takeovers=truth.takeovers.filter(taught),
    )
    tested = labeled_accounts(truth, settings, rule).accounts.filter(
        pl.col("node").is_in(test.implode())
    )
    accounts = _standing_for(Examples(tested).sampled_to_test(settings))
    moments = pl.concat(sampling.at_horizon(accounts, each, truth.now) for each in context.horizons)
    moments = moments.with_columns(headline=pl.col("horizon_days").eq_missing(horizon.days))
    training = context.with_history(known)
    return Split(training, labeled_accounts(known, settings, rule), training, moments)


def read_splits(file: Path) -> pl.DataFrame:
    """`user_id`, perhaps `label`, and a role for each account in each split."""
    sheet = read_file(file)
    titles = [title for title in sheet.cells.columns if title.startswith("split")]
    if "user_id" not in sheet.cells or not titles:
        raise InputError(
            f"{file.name} needs the columns user_id and split_1, split_2 and so on, and may have "
            "label.\nGive each account the role train, validation or test in each split."
        )
    known = [column for column in TABLES["labels"][:2] if column.name in sheet.cells]
    table = pl.DataFrame(
        [read_column(sheet, column.name, column, "UTC") for column in known]
        + [read_column(sheet, title, ROLES, "UTC").alias(title) for title in titles]
    )
    sheet.require("user_id", ~table["user_id"].is_first_distinct(), "user {} is listed again")
    if "label" in table:
        sheet.require("label", table["label"] == "unknown", "the label is blank or unknown")
    return table


def given_splits(
    history: History, table: pl.DataFrame
) -> tuple[History, list[tuple[pl.Series, pl.Series]]]:
    """The history with the file's labels, which are never stored, and each split's two sides."""
    rows = table.join(history.users.select("user_id", "node"), on="user_id")
    if rows.is_empty():
        raise InputError("No id in the splits file matches a user.\nLoad the data that it splits.")
    if unknown := len(table) - len(rows):
        log.warning(f"Left out {count(unknown, 'id')} of the splits file that no table has.")
    if "label" in rows:
        history = history.with_labels(_relabeled(history.labels, rows))

    def nodes(split: str, role: str) -> pl.Series:
        return rows.filter(pl.col(split) == role)["node"]

    splits = (name for name in table.columns if name.startswith("split"))
    return history, [(nodes(name, "train"), nodes(name, "test")) for name in splits]


def _relabeled(stored: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    given = rows.select("node", fraud=pl.col("label") == "fraud")
    given = given.join(stored, on=["node", "fraud"], how="left")
    others = stored.join(given, on="node", how="anti")
    return pl.concat([others, given.with_columns(pl.col("known_at").fill_null(ALWAYS))]).sort(
        "node"
    )
