"""Replaying a condition over the past, with each row as it was at its own time."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tipoff.clock import DAY, TIME
from tipoff.detectors.accounts.model.account_model import AccountModel
from tipoff.detectors.accounts.rules import account_hits
from tipoff.detectors.accounts.scoring.scorer import Scorer
from tipoff.detectors.dataset import Dataset
from tipoff.detectors.labels import LABEL
from tipoff.detectors.transfers import rules
from tipoff.detectors.transfers.deciding import in_parts
from tipoff.detectors.transfers.history import Reading
from tipoff.detectors.transfers.model import TransferModel, at_stake
from tipoff.detectors.transfers.training import classes_of, decider_for
from tipoff.errors import InputError
from tipoff.learning.threshold import Threshold
from tipoff.words import count

MAX_MOMENTS = 50_000


@dataclass(frozen=True)
class RuleReplay:
    """What a rule would have done. Nothing was decided or opened."""

    subject: str
    hits: pl.DataFrame
    """The latest first. An account is here once, at its first hit."""
    hits_a_day: float | None
    precision: float | None
    """Among the hits whose class is known by now."""
    fraud: int
    fraud_caught: int
    fraud_added: int
    """Of those that it caught, the ones that the model let pass."""
    money: float | None
    money_caught: float | None
    money_added: float | None
    good_customers_hit: int
    """The accounts that it hit, and never for a fraud."""

    @classmethod
    def of(cls, subject: str, rows: pl.DataFrame, days: float | None) -> "RuleReplay":
        """`rows` have `user_id`, `time`, `fraud`, `weight`, `worth`, `is_hit` and `by_model`."""
        hits, frauds = rows.filter("is_hit"), rows.filter("fraud")
        caught = frauds.filter("is_hit")
        added, judged = caught.remove("by_model"), hits.drop_nulls("fraud")["weight"].sum()
        good = hits.filter(~pl.col("fraud")).join(caught, "user_id", "anti").unique("user_id")
        money = [
            float(r["worth"].sum()) if subject == "transfer" else None
            for r in (frauds, caught, added)
        ]
        shown = hits.with_columns(label=LABEL).drop("fraud", "weight", "worth", "is_hit")
        return cls(
            subject,
            shown.sort("time", descending=True, nulls_last=True),
            float(hits["weight"].sum()) / days if days else None,
            len(caught) / float(judged) if judged else None,
            len(frauds),
            len(caught),
            len(added),
            money[0],
            money[1],
            money[2],
            round(good["weight"].sum()),
        )

    @property
    def summary(self) -> str:
        daily = "" if self.hits_a_day is None else f", {self.hits_a_day:,.1f} a day"
        said = [f"{count(len(self.hits), 'hit')}{daily}."]
        if self.precision is None:
            return " ".join([*said, "No hit has a known class, so the precision is unknown."])
        said.append(f"Precision: {self.precision:.1%}.")
        share = (
            f" and {(self.money_caught or 0) / self.money:.0%} of their money" if self.money else ""
        )
        said.append(f"It catches {self.fraud_caught:,} of {count(self.fraud, 'fraud')}{share}.")
        said.append(f"It hits {count(self.good_customers_hit, 'good customer')}.")
        worth = f", worth {self.money_added:,.2f}" if self.money_added else ""
        said.append(f"It adds {count(self.fraud_added, 'fraud')} that the model let pass{worth}.")
        return " ".join(said)


def replay_transfers(
    dataset: Dataset, model: TransferModel | None, condition: pl.Expr
) -> RuleReplay:
    transfers = dataset.transfers
    if transfers.rows.is_empty():
        raise InputError("There are no transfers to try it on.\nLoad some, or add --on account.")
    model = model or TransferModel.untrained(Reading())
    decider, (labeling, classed) = decider_for(transfers, model), classes_of(transfers)

    def replay(rows: pl.DataFrame) -> pl.DataFrame:
        features = decider.features(rows)
        scores = decider.scores(rows, features)
        values = rules.readable(rows, features, scores, set(condition.meta.root_names()))
        # It is too early to call a recent transfer normal.
        is_known = (
            pl.col("fraud")
            | pl.col("by_verdict")
            | (pl.col("time").to_physical() <= labeling.settled_until).fill_null(True)
        )
        return rows.select(
            "event_id",
            pl.col("source").alias("user_id"),
            *("time", "amount", "currency"),
            risk=pl.Series(scores["risk"], nan_to_null=True),
            by_model=decider.of_model(scores) != "allow",
            fraud=pl.when(is_known).then("fraud"),
            weight=1.0,
            worth=at_stake(model.reading.amounts(rows)),
            is_hit=rules.hits(condition, values, lambda: rules.readable_names(rows, features)),
        )

    rows = pl.concat(in_parts(replay, classed))
    return RuleReplay.of("transfer", rows, _days(rows["time"]))


def replay_accounts(
    dataset: Dataset, model: AccountModel | None, threshold: Threshold, condition: pl.Expr
) -> RuleReplay:
    """Each account is looked at after its last event of each day, until it has a label."""
    context, history = dataset.context, dataset.context.history
    if not history.coverage:
        raise InputError(
            "No event has a time, so there is no past to replay.\nAdd the rule with shadow = true "
            "to tipoff.toml instead, and the next scoring records its hits."
        )
    if model is None:
        raise InputError("A replay on accounts needs a model.\nRun `tipoff run DIR`.")
    users = history.users.remove("stub").join(history.labels, "node", "left")
    active = history.events_of(users["node"].to_numpy())
    days = active.group_by("node", day=pl.col("time") // DAY).agg(pl.max("time")).drop("day")
    is_banned = (
        pl.col("fraud")
        & (pl.col("known_at") <= pl.col("time"))
        & (pl.col("known_at") > history.data_start)
    )
    moments = users.join(days, "node").remove(is_banned)
    share = min(1, MAX_MOMENTS / max(len(moments), 1))
    is_fraud = pl.col("fraud").fill_null(False)
    moments = moments.filter(is_fraud | (pl.col("key") / 2.0**64 < share))
    scorer = Scorer(context, model)
    context.prepare(moments := scorer.moments(moments))

    def replay(rows: pl.DataFrame) -> pl.DataFrame:
        inputs = scorer.inputs(rows)
        risk = scorer.risk(inputs)
        flagged = risk > threshold.at_age(inputs.time - inputs.start, at_event=True)
        seen = rows.select("user_id", risk=risk, flagged=flagged)
        return seen.with_columns(
            time=rows["time"].cast(TIME),
            fraud=rows["fraud"].fill_null(False)
            if dataset.settings.unlisted == "normal"
            else rows["fraud"],
            weight=np.where(rows["fraud"].fill_null(False), 1, 1 / share),
            worth=0.0,
            is_hit=account_hits(condition, seen.hstack(inputs.features.frame())),
        )

    rows = pl.concat(in_parts(replay, moments)).with_columns(
        by_model=pl.col("flagged").any().over("user_id")
    )
    firsts = rows.sort(~pl.col("is_hit"), "time").unique("user_id", keep="first").drop("flagged")
    return RuleReplay.of("account", firsts, _days(rows["time"]))


def _days(times: pl.Series) -> float | None:
    known = times.drop_nulls().to_physical().to_numpy()
    return max(float(np.ptp(known)) / DAY, 1) if len(known) else None
