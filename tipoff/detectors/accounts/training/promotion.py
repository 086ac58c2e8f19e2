"""Deciding whether a newly trained account model takes over."""

import logging

import numpy as np
import polars as pl

from tipoff.detectors.accounts.features import FeatureContext
from tipoff.detectors.accounts.model.account_model import AccountModel
from tipoff.detectors.accounts.scoring.scorer import Scorer
from tipoff.detectors.accounts.training import fitting
from tipoff.detectors.accounts.training.examples import MIN_EXAMPLES, labeled_accounts
from tipoff.detectors.accounts.training.sampling import AT_REVIEW, QUARTER, TRAIN
from tipoff.detectors.accounts.training.summary import AGE_BAND
from tipoff.detectors.dataset import Dataset
from tipoff.detectors.model_info import ModelInfo
from tipoff.engine.cutoffs import rule_for
from tipoff.learning.promotion import Comparison, Labels, PromotionDecision, compare, judge
from tipoff.words import count

log = logging.getLogger(__name__)

MIN_NEW_FRAUD = 10
"""Fraud cases, to replace a model that gives probabilities."""
LIKE_WITH_LIKE = [AGE_BAND, pl.col("time") // QUARTER], [AGE_BAND]
WORSE_BRIER = 1.25
MIN_RECENT = 200

Decision = PromotionDecision[AccountModel]


def decide_promotion(dataset: Dataset, in_use: AccountModel | None, info: ModelInfo) -> Decision:
    context = dataset.context
    examples = labeled_accounts(context.history, context.settings, rule_for(context.history))
    if not examples.enough:
        reason = (
            f"No challenger was trained: it takes {MIN_EXAMPLES} labeled accounts of each class."
        )
        return PromotionDecision(False, reason)
    if in_use is None:
        return PromotionDecision(
            True, "There was no model for accounts yet.", fitting.train(context)
        )
    new = len(
        examples.accounts.filter("fraud").join(in_use.trained_on, ["user_id", "fraud"], "anti")
    )
    needed = MIN_NEW_FRAUD if info.score_kind == "probability" else 1
    if new < needed:
        return PromotionDecision(
            False,
            f"No challenger was trained: with {count(new, 'new fraud case')} since model "
            f"{info.version}, and {needed} needed, no comparison could tell them apart.",
        )
    challenger = fitting.train(context, gnn=info.gnn)
    log.info("Comparing the challenger with the model in use")
    return _decide(context, _paired(context, in_use, challenger), in_use, challenger)


def _paired(
    context: FeatureContext, in_use: AccountModel, challenger: AccountModel
) -> pl.DataFrame:
    """Every risk here is out of fold, or from a model that had no label for the account."""
    rows = challenger.held_out.filter(pl.col("weight") > 0).rename({"risk": "challenger"})
    accounts = rows.select("user_id", "time").join(
        context.history.users, on="user_id", maintain_order="left"
    )
    unshifted = context.with_history(context.history)
    unshifted.settings = context.settings.model_copy(update={"base_rate": None})
    return rows.with_columns(in_use=Scorer(unshifted, in_use).risks(accounts), key="user_id")


def _decide(
    context: FeatureContext,
    paired: pl.DataFrame,
    in_use: AccountModel,
    challenger: AccountModel,
) -> Decision:
    was_fraud = pl.col("user_id").is_in(in_use.trained_on.filter("fraud")["user_id"].implode())
    fraud = pl.col("fraud")
    # Earlier fraud stays fraud, so that a batch of labels cannot rewrite its own test.
    earlier = paired.filter(was_fraud | ~fraud).with_columns(fraud=was_fraud)
    found = _compare("earlier", earlier), _compare("new", paired.filter(~was_fraud))
    objection = None
    if in_use.info.score_kind == "probability":
        budget = context.settings.false_positive_budget
        if challenger.info.score_kind != "probability":
            objection = "has too few labels to give probabilities"
        else:
            trained = paired.filter(role=TRAIN)
            objection = _flag_rate(trained, budget) or _calibration(trained)
    return judge("The challenger", challenger, found, context.settings.retrain_tolerance, objection)


def _compare(labels: Labels, paired: pl.DataFrame) -> Comparison | None:
    """Accounts compete for reviews with those that were active in the same quarter."""
    reviewed = paired.filter(role=AT_REVIEW).with_columns(period=pl.col("time") // QUARTER)
    return compare(labels, paired.filter(role=TRAIN), reviewed, *LIKE_WITH_LIKE)


def _flag_rate(paired: pl.DataFrame, budget: float) -> str | None:
    """Of the newest quarter of normal moments, at the threshold of those of the same age."""
    normal = paired.filter(~pl.col("fraud"))
    recent = pl.col("time") > pl.col("time").quantile(0.75)
    if normal.filter(recent)["key"].n_unique() < MIN_RECENT:
        return None
    in_use, challenger = (
        normal.select(
            (pl.col(model) > pl.col(model).quantile(1 - budget).over(AGE_BAND))
            .filter(recent)
            .mean()
        ).item()
        for model in ("in_use", "challenger")
    )
    if challenger <= max(2 * budget, in_use + budget / 2):
        return None
    return f"flags {challenger:.0%} of recent normal accounts, against {in_use:.0%}"


def _calibration(paired: pl.DataFrame) -> str | None:
    in_use, challenger = (
        np.average((paired[model] - paired["fraud"]) ** 2, weights=paired["frequency"])
        for model in ("in_use", "challenger")
    )
    if challenger <= WORSE_BRIER * in_use:
        return None
    return f"is less well calibrated, with a Brier score of {challenger:.4f} against {in_use:.4f}"
