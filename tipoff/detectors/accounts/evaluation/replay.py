"""The accounts that a team could have reviewed at each midnight, as each method ranked them."""

import logging
from collections.abc import Mapping

import polars as pl

from tipoff.clock import ALWAYS, DAY
from tipoff.detectors.accounts.evaluation.methods import fit_rival
from tipoff.detectors.accounts.evaluation.splits import LabelArrivals
from tipoff.detectors.accounts.features import ROWS_AT_ONCE, FeatureContext
from tipoff.detectors.accounts.model.stacker import margins_of
from tipoff.detectors.accounts.rules import account_hits
from tipoff.detectors.accounts.scoring import threshold
from tipoff.detectors.accounts.scoring.scorer import Scorer
from tipoff.detectors.accounts.training import fitting, sampling
from tipoff.detectors.accounts.training.examples import Examples, labeled_accounts
from tipoff.detectors.accounts.training.leaks import without_columns
from tipoff.detectors.own_rules import OwnRules
from tipoff.engine.cutoffs import CutoffRule, rule_for
from tipoff.engine.history import History
from tipoff.engine.numbering import RECEIVE
from tipoff.learning.evaluation.replay import Candidates, in_one_currency, periods
from tipoff.learning.evaluation.replay_results import BUSIEST, LARGEST, OWN_RULES
from tipoff.learning.evaluation.results import RIVAL, TIPOFF
from tipoff.threads import parallel_map

log = logging.getLogger(__name__)

STEP = "Replaying the reviews of accounts"


def candidates(context: FeatureContext) -> Candidates | None:
    """None without times, or with too few labels over time."""
    history, settings = context.history, context.settings
    if not history.coverage:
        return None
    _ = context.families, context.embedding  # found once, before the periods copy the context
    arrivals, rules = LabelArrivals(context), OwnRules(settings, "account")
    days, currency, notes = _with_money(_active_days(arrivals), history, settings.exchange_rates)
    spans, parts = periods(arrivals.of_fraud, days["time"]), []
    for done, (begins, ends) in enumerate(spans):
        log.info(STEP, extra={"progress": (done, len(spans))})
        training, examples = arrivals.known_at(begins - 1)
        own = days.filter(pl.col("time").is_between(begins, ends, closed="left"))
        if examples.enough and len(own):
            parts.append(own.hstack(_scores(training, examples, arrivals, own, rules)))
    if not parts:
        return None
    rows = pl.concat(parts, how="diagonal")
    simple = LARGEST if rows["spent"].sum() else BUSIEST
    rows = rows.rename({"spent" if simple == LARGEST else "events": simple})
    if rules.conditions:  # more hits than reviews are taken in the simple rival's order
        rows = rows.with_columns(pl.when(OWN_RULES).then(pl.col(simple)).alias(OWN_RULES))
    methods = TIPOFF, RIVAL, OWN_RULES, simple
    return Candidates(
        "account",
        rows.select("time", "fraud", "known_at", "money", subject="node", account="node"),
        rows.select(name for name in methods if name in rows),
        len(parts),
        currency,
        _caveats(context) + notes + rules.notes,
    )


def _active_days(arrivals: LabelArrivals) -> pl.DataFrame:
    """Of accounts whose class is known by now, while they had no label, until the last fraud's."""
    truth, settings = arrivals.truth.history, arrivals.truth.settings
    accounts = labeled_accounts(truth, settings, arrivals.rule, wait=0).accounts
    came = accounts.join(truth.labels.select("node", came=arrivals.times), "node", "left")
    has_come = pl.col("fraud") | (pl.col("known_at") > ALWAYS)
    accounts = came.with_columns(
        ends=pl.min_horizontal(pl.when(has_come).then("came"), truth.now),
        known_at=pl.when(pl.col("known_at").is_between(ALWAYS + 1, truth.now)).then("known_at"),
    ).sort("node")
    days = sampling.review_moments(accounts, truth)
    return days.filter(pl.col("time") <= pl.col("time").filter("fraud").max())


def _with_money(
    days: pl.DataFrame, history: History, rates: Mapping[str, float]
) -> tuple[pl.DataFrame, str | None, list[str]]:
    """Adds what was `spent` that day, and the `money` moved from then until the label."""
    amounts, currency, notes = in_one_currency(history.payments, rates)
    amount, is_spent = pl.lit(amounts).fill_null(0), pl.col("stream") != RECEIVE
    payments = history.payments.select("node", "time", moved=amount, spent=amount * is_spent)
    totals = payments.with_columns(pl.col("moved", "spent").cum_sum().over("node")).sort(
        "time", maintain_order=True
    )

    def totals_by(time: pl.Expr) -> pl.DataFrame:
        asked = days.select("node", time=time).with_row_index("row").sort("time")
        found = asked.join_asof(totals, on="time", by="node", check_sortedness=False)
        return found.sort("row").select("moved", "spent").fill_null(0)

    before, now, last = map(totals_by, (pl.col("time") - DAY, pl.col("time"), pl.col("ends")))
    spent, money = now["spent"] - before["spent"], last["moved"] - now["moved"]
    return days.with_columns(spent=spent.round(6), money=money), currency, notes


def _scores(
    training: FeatureContext,
    examples: Examples,
    arrivals: LabelArrivals,
    days: pl.DataFrame,
    rules: OwnRules,
) -> pl.DataFrame:
    features, testing = training.feature_set(arrivals.rule), arrivals.context
    rows, share = fitting.training_rows(training, examples, features)
    model = fitting.fit(training, features, rows, share)
    rows = without_columns(rows, model.info.left_out_columns)
    at_reviews = rows.filter(role=sampling.AT_REVIEW)  # what suits the rival best, if there are any
    rival = fit_rival(at_reviews if at_reviews["fraud"].any() else rows, training.settings.seed)
    scorer, limits = Scorer(testing, model), threshold.of_model(model, testing.settings)
    testing.prepare(moments := scorer.moments(days))

    def score(part: pl.DataFrame) -> pl.DataFrame:
        inputs = scorer.inputs(part)
        scores = pl.DataFrame({TIPOFF: (risk := scorer.risk(inputs))})
        if rival:
            scores = scores.with_columns(pl.Series(RIVAL, margins_of(rival, inputs, 0)))
        if rules.conditions:
            flagged = risk > limits.at_age(inputs.time - inputs.start)
            seen = part.select("user_id", risk=risk, flagged=flagged).hstack(
                inputs.features.frame()
            )
            hits = rules.hits(len(part), lambda condition: account_hits(condition, seen))
            scores = scores.with_columns(hits.alias(OWN_RULES))
        return scores

    return pl.concat(parallel_map(score, moments.iter_slices(ROWS_AT_ONCE)))


def _caveats(context: FeatureContext) -> list[str]:
    caveats = []
    if rule_for(context.history) is not CutoffRule.EXACT:
        caveats.append(
            "Most fraud labels have no labeled_at, so each is taken to have come at the same age "
            "of its account. Give their dates to learn how early the fraud is found."
        )
    if context.settings.unlisted != "normal":
        caveats.append(
            "Only accounts that have a label by now take part. If your labels are a sample, a real "
            "day has more good customers to choose from, and its reviews find less."
        )
    return caveats
