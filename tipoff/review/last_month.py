"""How the last month really went, from the flags and the decisions that were recorded at the time.

Loaded labels are dated in the data's time, and are compared with the moment that a flag judged.
Verdicts are dated by the clock, and are compared with the moment at which a flag was raised.
"""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

import polars as pl
from pydantic import BaseModel, computed_field

from graphdb import verdicts as stored
from graphdb.connection import Graph
from graphdb.review import cases, timeline
from tipoff.clock import TIME
from tipoff.review import frames, fraud_log
from tipoff.review.cases.queue import ALL
from tipoff.review.fraud_log import KEY
from tipoff.review.score_tables import ScoreTables
from tipoff.words import count, duration

MONTH = timedelta(days=30)
FLAGS = dict.fromkeys(KEY, pl.String) | dict.fromkeys(
    ("at", "ended_at", "judged_at", "judged_until"), TIME
)
NO_RECORD = "There is nothing to tell yet. The record of flags begins with the next scoring."
ONE_SCORING = (
    "There is nothing to tell yet, as there has been only one scoring. The labels that come from "
    "now on will be compared with its flags."
)
ON_SPARK = "This cannot be told after a run on Spark, which keeps only the top cases."


class Catch(BaseModel, frozen=True):
    """Of accounts, or of transfers."""

    labeled: int = 0
    """The frauds whose labels came from outside, such as chargebacks."""
    flagged: int = 0
    """Those of them that had been flagged, sent to review or blocked beforehand."""
    blocked: int = 0
    days_early: float | None = None
    """The median, among the flagged ones."""
    never_judged: int = 0
    """Those of `labeled` that already had their labels when tipoff first met them."""
    before_first_scoring: int = 0
    """Further frauds of these days, which no flag could have come before."""
    verdicts: int = 0
    """Further frauds, which investigators found. A flag is often why they looked."""
    verdicts_flagged: int = 0


class LastMonth(BaseModel, frozen=True):
    unknown_because: str | None = None
    since: datetime | None = None
    """30 days before `until`, or the first scoring if that is later."""
    until: datetime | None = None
    scorings: int = 0
    """From `since` on."""
    accounts: Catch = Catch()
    transfers: Catch | None = None
    """None unless some transfer is known fraud."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def summary(self) -> list[str]:
        """All of it, in sentences."""
        catches = {"account": self.accounts, "transfer": self.transfers}
        said = [self.unknown_because or self._period]
        for noun, catch in catches.items():
            if catch and not self.unknown_because:
                said += _of_labels(catch, noun)
            if catch and catch.verdicts:
                said.append(
                    f"Apart from any labels, investigators decided {count(catch.verdicts, noun)} "
                    f"to be fraud, of which the queue had brought them {catch.verdicts_flagged:,}."
                )
        return said

    @property
    def _period(self) -> str:
        days = f"{self.since:%Y-%m-%d} to {self.until:%Y-%m-%d}"
        return f"From {days}, with {count(self.scorings, 'scoring')}."


def read_last_month(graph: Graph, tables: ScoreTables, scorings: pl.DataFrame) -> LastMonth:
    first, until = scorings.row(0, named=True), scorings["time"][-1]
    known = fraud_log.read(tables, "known_fraud", fraud_log.FRAUD)
    known = known.join(scorings, left_on="scoring", right_on="number")
    verdicts = _verdicts(graph, known)

    # A label without a date counts from the first scoring that had it, unless it was always there.
    was_there = pl.col("scoring") == first["number"]
    labeled = known.remove("by_verdict").join(verdicts, KEY, "anti")
    labeled = labeled.with_columns(when=pl.coalesce("labeled_at", pl.when(~was_there).then("time")))
    labeled = labeled.filter(pl.col("when") > until - MONTH)
    labeled = labeled.with_columns(too_early=was_there | (pl.col("when") < first["time"]))
    verdicts = verdicts.filter(pl.col("when") > datetime.now(UTC) - MONTH)

    ids = {*labeled.remove("too_early").filter(subject="account")["user_id"], *verdicts["user_id"]}
    flags = frames.frame(timeline.flags(graph, sorted(ids), but=cases.AUDIT), FLAGS)
    stopped = fraud_log.read(tables, "stopped", fraud_log.STOPPED).rename({"stopped_at": "began"})
    in_data_time = [_in_data_time(flags.filter(subject="account"), scorings), stopped]
    labeled = _with_first_flag(labeled, pl.concat(in_data_time, how="diagonal"))
    by_clock = flags.select(*KEY, began="at", ended="ended_at", decision=None)
    verdicts = _with_first_flag(verdicts, by_clock)

    since = max(until - MONTH, first["time"])
    has_transfers = any("transfer" in rows["subject"] for rows in (known, verdicts))
    return LastMonth(
        unknown_because=ONE_SCORING if len(scorings) == 1 else None,
        since=since,
        until=until,
        scorings=len(scorings.filter(pl.col("time") >= since)),
        accounts=_catch(labeled, verdicts, "account"),
        transfers=_catch(labeled, verdicts, "transfer") if has_transfers else None,
    )


def _verdicts(graph: Graph, known: pl.DataFrame) -> pl.DataFrame:
    """The standing fraud verdicts, and `when` each came, but for those that confirm a label.

    The data may lag the clock, so those of twice the period are read.
    """
    rows = stored.read(graph, None, datetime.now(UTC) - 2 * MONTH, True, ALL)
    verdicts = frames.frame(rows, frames.VERDICTS).filter(label="fraud")
    verdicts = verdicts.select("subject", "user_id", pl.col("subject_id").fill_null(""), when="at")
    loaded = known.remove("by_verdict").select(*KEY, "scored_at")
    verdicts = verdicts.join(loaded, KEY, "left").remove(pl.col("scored_at") < pl.col("when"))
    return verdicts.drop("scored_at")


def _in_data_time(flags: pl.DataFrame, scorings: pl.DataFrame) -> pl.DataFrame:
    """When each `began` and `ended`. One that lacks such a time takes that of its scoring."""

    def of_scoring(name: str) -> pl.Expr:
        place = pl.lit(scorings["scored_at"]).search_sorted(pl.col(name), side="right")
        time = pl.lit(scorings["time"]).gather(place.cast(pl.Int64).clip(1) - 1)
        return pl.when(pl.col(name).is_not_null()).then(pl.min_horizontal(name, time))

    return flags.select(
        *KEY,
        began=pl.coalesce("judged_at", of_scoring("at")),
        ended=pl.coalesce("judged_until", of_scoring("ended_at")),
    )


def _with_first_flag(frauds: pl.DataFrame, flags: pl.DataFrame) -> pl.DataFrame:
    """A flag counts if it began before the label, and had not ended over a month before it."""
    when = pl.col("when")
    pairs = frauds.select(*KEY, when).join(flags, KEY).filter(pl.col("began") <= when)
    firsts = pairs.remove(pl.col("ended") < when - MONTH).sort("began").unique(KEY, keep="first")
    return frauds.join(firsts.select(*KEY, "began", "decision"), KEY, "left")


def _catch(labeled: pl.DataFrame, verdicts: pl.DataFrame, subject: str) -> Catch:
    labeled, verdicts = labeled.filter(subject=subject), verdicts.filter(subject=subject)
    new = labeled.remove("too_early")
    flagged = new.drop_nulls("began")
    lead = (pl.col("when") - pl.col("began")).dt.total_seconds().median() / 86_400
    return Catch(
        labeled=len(new),
        flagged=len(flagged),
        blocked=len(flagged.filter(decision="block")),
        days_early=flagged.select(lead).item(),
        never_judged=len(new.filter(~pl.col("was_judged"), pl.col("began").is_null())),
        before_first_scoring=len(labeled) - len(new),
        verdicts=len(verdicts),
        verdicts_flagged=verdicts["began"].count(),
    )


def _of_labels(catch: Catch, noun: str) -> Iterator[str]:
    if catch.labeled:
        how = "flagged" if noun == "account" else "sent to review or blocked"
        said = (
            f"Of {count(catch.labeled, noun)} newly labeled fraud, {catch.flagged:,} "
            f"({catch.flagged / catch.labeled:.0%}) had been {how} beforehand"
        )
        if catch.days_early is not None:
            median = "a median of " if catch.flagged > 1 else ""
            said += f", {median}{duration(catch.days_early * 86_400)} before the label"
        yield f"{said}."
    else:
        yield f"No {noun} has been newly labeled fraud."
    if catch.never_judged:
        yield f"Of those missed, {catch.never_judged:,} had a label before tipoff first saw them."
    if catch.before_first_scoring:
        earlier = count(catch.before_first_scoring, noun)
        yield f"This leaves out {earlier} labeled before the first scoring."
