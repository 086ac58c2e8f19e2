"""The transfers that a team could have reviewed each day, as each method ranked them."""

import logging

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS, MICROS
from tipoff.detectors.own_rules import OwnRules
from tipoff.detectors.transfers import rules
from tipoff.detectors.transfers.deciding import in_parts
from tipoff.detectors.transfers.features import FOR_RULES_ONLY
from tipoff.detectors.transfers.model import at_stake
from tipoff.detectors.transfers.tables import Transfers
from tipoff.detectors.transfers.training import classes_of, decider_for, training_table
from tipoff.inputs.tables import ATTRIBUTE
from tipoff.learning.evaluation.replay import Candidates, in_one_currency, periods
from tipoff.learning.evaluation.replay_results import LARGEST, OWN_RULES
from tipoff.learning.evaluation.results import RIVAL, TIPOFF

log = logging.getLogger(__name__)

STEP = "Replaying the reviews of transfers"
COUNTS = (
    pl.selectors.by_name("worth", "hour", "kind", "currency", *FOR_RULES_ONLY, require_all=False)
    | pl.selectors.starts_with(ATTRIBUTE)
    | pl.selectors.matches(r"^pay(er|ee)_(count|amount|frauds|fraud_rate)_\d+[hd]$")
)
"""What a team would otherwise build: the row, and windows over both ends' payments and reports."""


def candidates(transfers: Transfers) -> Candidates | None:
    """None if too few transfers have labels of their own over time."""
    settings, (labeling, classed) = transfers.settings, classes_of(transfers)
    if labeling.from_accounts:
        return None
    rows = labeling.examples(classed).filter(MICROS > ALWAYS, labeling.settled_until >= MICROS)
    known_at = transfers.labeled.filter("fraud")["known_at"]
    spans, parts = periods(known_at, rows.select(MICROS).to_series()), []
    own_rules = OwnRules(settings, "transfer")
    for done, (begins, ends) in enumerate(spans):
        log.info(STEP, extra={"progress": (done, len(spans))})
        own = rows.filter(MICROS.is_between(begins, ends, closed="left"))
        if len(own) and (scores := _scores(transfers, begins, own, own_rules)) is not None:
            parts.append((own, scores))
    if not parts:
        return None
    rows, scores = (pl.concat(each) for each in zip(*parts, strict=True))
    money, currency, notes = in_one_currency(rows, settings.exchange_rates)
    about = rows.select(
        "fraud",
        time=MICROS,
        subject=pl.int_range(pl.len()),
        account=pl.col("source").rank("dense"),
        known_at=pl.when("is_dated", ~pl.col("by_verdict")).then("known_at"),
        money=money,
    )
    if not money.sum():
        scores = scores.drop(LARGEST)
    return Candidates("transfer", about, scores, len(parts), currency, notes + own_rules.notes)


def _as_of(transfers: Transfers, time: int) -> Transfers:
    context = transfers.context.with_history(transfers.context.history.rewind(time))
    return Transfers(context, transfers.records, transfers.verdicts.filter(pl.col("at") <= time))


def _scores(
    transfers: Transfers, begins: int, rows: pl.DataFrame, own_rules: OwnRules
) -> pl.DataFrame | None:
    """By the models that a training just before `begins` would have made, if it could."""
    table, seed = training_table(_as_of(transfers, begins - 1)), transfers.settings.seed
    if (model := table.fit(seed)).trees is None:
        return None
    rival, decider = table.with_only(COUNTS).fit(seed), decider_for(transfers, model)

    def score(part: pl.DataFrame) -> pl.DataFrame:
        features, worth = decider.features(part), at_stake(model.reading.amounts(part))
        of_model = decider.scores(part, features)

        def meet(condition: pl.Expr) -> np.ndarray:
            values = rules.readable(part, features, of_model, set(condition.meta.root_names()))
            return rules.hits(condition, values, lambda: rules.readable_names(part, features))

        scores = {TIPOFF: of_model["expected_loss"], RIVAL: rival.risks(part, features) * worth}
        if own_rules.conditions:  # of more hits than reviews, the largest are taken
            scores[OWN_RULES] = pl.Series(worth).set(~own_rules.hits(len(part), meet), None)
        return pl.DataFrame(scores | {LARGEST: worth})

    return pl.concat(in_parts(score, rows))
