"""The whole evaluation of the account model: every method on every split."""

import logging
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS, moment
from tipoff.detectors.accounts.evaluation import breakdowns
from tipoff.detectors.accounts.evaluation.methods import Methods, matched_by_age
from tipoff.detectors.accounts.evaluation.splits import (
    MIN_TESTED,
    Split,
    by_accounts,
    given_splits,
    random_halves,
    walk_forward,
)
from tipoff.detectors.accounts.families import FAMILIES, known_fraud
from tipoff.detectors.accounts.features import FeatureContext
from tipoff.detectors.accounts.training.examples import labeled_accounts
from tipoff.detectors.accounts.training.leaks import leak_warnings, left_out_notes
from tipoff.detectors.accounts.training.sampling import at_horizon
from tipoff.engine.cutoffs import rule_for
from tipoff.engine.history import History
from tipoff.engine.horizons import Horizon
from tipoff.errors import InputError
from tipoff.learning.evaluation import results
from tipoff.learning.evaluation.results import Protocol, Result
from tipoff.learning.evaluation.runner import Outcome, Predictions, Trial, measure, run_trial
from tipoff.learning.evaluation.summary import Evaluation
from tipoff.threads import parallel_map
from tipoff.words import count, listing

log = logging.getLogger(__name__)

MIN_LABELS = 20
"""Of each class, so that a half can still be trained on."""
AGES = (
    "under an hour",
    "an hour to a day",
    "1 to 7 days",
    "7 to 30 days",
    "30 to 120 days",
    "older",
)


@dataclass(frozen=True)
class Plan:
    name: Literal["forward", "random", "given"]
    title: str
    description: str
    splits: list[Split]
    horizon: Horizon | None = None
    """The age at which accounts are tested. Walking forward, they are tested at any age."""


def evaluate(
    context: FeatureContext, own_splits: pl.DataFrame | None, *, gnn: bool = False
) -> Evaluation:
    truth, given = context.history, None
    if own_splits is not None:
        truth, given = given_splits(truth, own_splits)
    _ = context.families, context.embedding, context.outages  # once, before the splits copy them
    context = context.with_history(truth)
    horizon, warnings = _longest_horizon(context), _caveats(context, truth)
    plans = []
    if truth.timed and (forward := walk_forward(context)):
        plans.append(_forward(forward))
    elif truth.timed:
        warnings.append(
            "There are too few labels over time to walk forward. "
            "Expect less on future accounts than the figures here."
        )
    if horizon:
        plans.append(_by_accounts(context, horizon, given))
    if not plans:
        examples = labeled_accounts(truth, context.settings, rule_for(truth))
        raise InputError(
            f"Too few labels to evaluate: {examples.balance} accounts, and it takes {MIN_LABELS} "
            "of each.\nLoad more labels."
        )
    protocols, leaks = zip(*(_run(plan, truth, gnn) for plan in plans), strict=True)
    return Evaluation(
        evaluated_at=datetime.now(UTC),
        as_of=moment(truth.now),
        false_positive_budget=context.settings.false_positive_budget,
        protocols=list(protocols),
        warnings=leaks[-1] + warnings,
    )


def _longest_horizon(context: FeatureContext) -> Horizon | None:
    truth = context.history
    accounts = labeled_accounts(truth, context.settings, rule_for(truth)).accounts
    for horizon in reversed(context.horizons):
        fraud = at_horizon(accounts, horizon, truth.now)["fraud"]
        if min(fraud.sum(), (~fraud).sum()) >= MIN_LABELS:
            return horizon
    return None


def _forward(splits: list[Split]) -> Plan:
    dates = listing(f"{moment(split.training.history.now):%Y-%m-%d}" for split in splits)
    description = (
        f"Trained on {dates}, each time with only what was known then, and tested until the next "
        "date, on one moment of each account that had no label yet. Normal accounts are weighted "
        "to have the ages of the fraud. This is the figure to expect in use."
    )
    return Plan("forward", "Walking forward", description, splits)


def _by_accounts(
    context: FeatureContext, horizon: Horizon, given: list[tuple[pl.Series, pl.Series]] | None
) -> Plan:
    if given is None:
        splits = random_halves(context, horizon)
        description = "Trained on half of the accounts and tested on the others, whenever made."
        plan = Plan("random", f"{len(splits)} random halves", description, splits, horizon)
    else:
        splits = [by_accounts(context, horizon, *sides) for sides in given]
        description = "Trained on the train rows and tested on the test rows of your file."
        plan = Plan("given", count(len(splits), "given split"), description, splits, horizon)
    for split in splits:
        tested = split.test.filter("headline")["fraud"]
        if not split.examples.enough or tested.n_unique() < 2:
            raise InputError(
                f"{plan.title}: too few labels, with {split.examples.balance} accounts to train "
                f"on and {tested.sum():,} fraud among {len(tested):,} to test.\n"
                "Load more labels, or give other splits."
            )
    return plan


def _caveats(context: FeatureContext, truth: History) -> list[str]:
    caveats = []
    if known_fraud.FAMILY.name in context.families and truth.timed:
        if undated := (truth.labels["known_at"] == ALWAYS).sum():
            caveats.append(
                f"{count(int(undated), 'label')} with no labeled_at count as known from the start, "
                "except when walking forward. That flatters the figures that use neighbors' labels."
            )
        if len(truth.ties) and not truth.ties_are_timed:
            caveats.append("The contacts have no times, so features may see past their cut-offs.")
    if not truth.timed:
        caveats.append(
            "The data has no times: there is no walk forward, and neighbors' labels count as "
            "known. That flatters the figures, compared with judging new accounts."
        )
    if context.settings.unlisted == "normal":
        caveats.append(
            "Accounts without a label count as normal, "
            "so fraud that only the model found counts against it."
        )
    return caveats


def _run(plan: Plan, truth: History, gnn: bool) -> tuple[Protocol, list[str]]:
    """The figures, and warnings of leaks. Those and the families' figures are of the last split."""
    last: list[Methods] = []

    def weighted(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.with_columns(matching="stands_for") if plan.horizon else matched_by_age(rows)

    def predict(split: Split) -> Predictions:
        last[:] = [methods := Methods(split, rule_for(truth))]
        product, families = methods.product(), methods.families
        found = {results.TIPOFF: product.filter("headline"), results.RIVAL: methods.rival()}
        label_free = [name for name in families if name != known_fraud.FAMILY.name]
        if label_free and label_free != families:
            found[results.NO_NEIGHBOR_LABELS] = methods.stacker(label_free)
        if gnn:
            found[results.WITH_GNN] = methods.with_network()
        if plan.horizon:
            found[results.RECIPE] = methods.paper_recipe(plan.horizon)
        found[results.NO_LABELS] = methods.anomaly_rank()
        by_method = {name: weighted(rows) for name, rows in found.items() if rows is not None}
        return Predictions(by_method, product)

    outcome = run_trial(Trial(plan.title, plan.splits, predict))
    if outcome is None:
        raise InputError(f"{plan.title}: no split has both classes to test.\nLoad more labels.")
    [methods] = last

    def measured(families: list[str]) -> Result:
        rows = methods.stacker(families, quick=True)
        return measure(FAMILIES[families[-1]].title, [weighted(rows)])

    families = methods.families
    alone = list(parallel_map(measured, [[family] for family in families]))
    growing = [families[:size] for size in range(2, len(families) + 1)]
    nested = [alone[0], *parallel_map(measured, growing)]
    warnings = left_out_notes(methods.left_out) + leak_warnings(methods.rows)
    return _protocol(plan, outcome, alone, nested, truth), warnings


def _protocol(
    plan: Plan, outcome: Outcome, alone: list[Result], nested: list[Result], truth: History
) -> Protocol:
    every = outcome.details
    rows = every.filter("headline")
    fraud, normal = rows.filter("fraud"), rows.filter(~pl.col("fraud"))
    ever = every.filter(~pl.col("fraud")).group_by("split", "node").agg(pl.col("flagged").any())
    bands = matched_by_age(rows).drop("matching").partition_by("band", as_dict=True)
    horizons = every.drop_nulls("horizon_days").partition_by("horizon_days", as_dict=True)
    return Protocol(
        name=plan.name,
        title=plan.title,
        description=plan.description,
        splits=len(plan.splits),
        horizon_days=plan.horizon.days if plan.horizon else None,
        fraud=fraud["node"].n_unique(),
        normal=normal["node"].n_unique(),
        methods=outcome.results,
        alone=alone,
        nested=nested,
        horizons={
            days: found
            for (days,), part in sorted(horizons.items())
            if (found := _of_part(results.TIPOFF, part))
        },
        ages=[
            found
            for (band,), part in sorted(bands.items())
            if len(bands) > 1 and not plan.horizon and (found := _of_part(AGES[band], part))
        ],
        recall=fraud["flagged"].to_numpy().mean(),
        false_positive_rate=normal["flagged"].to_numpy().mean(),
        ever_flagged=ever["flagged"].to_numpy().mean() if len(every) > len(rows) else None,
        brier=np.average((rows["risk"] - rows["fraud"]) ** 2, weights=rows["stands_for"]),
        calibration=breakdowns.calibration(rows),
        types=breakdowns.recall_by_type(rows),
        groups=breakdowns.rates_by_group(rows, truth),
        lifetimes=breakdowns.lifetimes(rows, len(plan.splits) if plan.horizon else 1)
        if truth.timed
        else [],
    )


def _of_part(name: str, rows: pl.DataFrame) -> Result | None:
    """Over the splits that have enough of both classes there."""
    smaller = pl.min_horizontal(pl.col("fraud").sum(), (~pl.col("fraud")).sum()).over("split")
    enough = rows.filter(smaller >= MIN_TESTED).with_columns(matching="stands_for")
    return measure(name, enough.partition_by("split")) if len(enough) else None
