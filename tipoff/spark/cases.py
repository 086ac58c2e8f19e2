"""The threshold, the file of all accounts, and the cases that are few enough for one graph."""

import logging
import math
from dataclasses import dataclass

import numpy as np
import polars as pl
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as sql

from tipoff.clock import NEVER, TIME
from tipoff.detectors.accounts.model.account_model import AccountModel
from tipoff.detectors.accounts.scoring.idle import IS_IDLE
from tipoff.detectors.accounts.scoring.threshold import choose, normal_today
from tipoff.errors import InputError, TipoffError
from tipoff.inputs import Tables
from tipoff.learning.threshold import BUDGET_AGES, Threshold
from tipoff.settings import Settings
from tipoff.spark.rings import least_risk
from tipoff.spark.runtime.cluster import Cluster
from tipoff.spark.runtime.places import Place
from tipoff.spark.scoring import LINES, RANKS

log = logging.getLogger(__name__)

MAX_OPEN = 5_000
MAX_LABELED = 1_000
SAMPLE = 200_000
"""Accounts from which the threshold is set."""


@dataclass(frozen=True)
class Cases:
    threshold: Threshold
    reference: pl.DataFrame | None
    scored: int
    idle: int
    flagged: pl.Series
    audited: pl.Series
    """A random few of the accounts that are neither flagged nor idle."""
    rings_above: float
    """The risk above which accounts are few enough for the driver to seek rings among them."""

    @property
    def user_ids(self) -> pl.Series:
        return pl.concat([self.flagged, self.audited])


def choose_cases(cluster: Cluster, model: AccountModel, told: Tables, settings: Settings) -> Cases:
    """`told` is what `score_shard` sent to the driver."""
    ranks = cluster.kept("ranks", cluster.to_rows("ranks", RANKS))
    unlabeled, by_risk = ranks.filter("NOT labeled AND idle_since IS NULL"), sql.desc("risk")
    most = max(MAX_OPEN, (settings.review_capacity or 0) + 1)
    sample = _first(ranks, sql.asc("lot"), SAMPLE)
    if sample.is_empty():
        raise InputError("There is no account to score.\nGive users, or a later --as-of.")
    still_open = sample.remove(pl.col("labeled") | IS_IDLE)
    if settings.review_capacity:
        still_open = _first(unlabeled, by_risk, most)
    normal = normal_today(model, sample, settings)
    open_risks = still_open["risk"].to_numpy()
    threshold, reference = choose(model, sample, normal, open_risks, told["idle_fraud"], settings)
    is_flagged = (sql.col("risk") > _by_age(threshold)) & sql.col("idle_since").isNull()
    counts = sql.count("*"), sql.count("idle_since"), sql.count_if(is_flagged)
    [(scored, idle, flagged)] = ranks.agg(*counts).collect()

    top = _first(unlabeled.filter(is_flagged), by_risk, most)
    known = _first(ranks.filter("labeled").filter(is_flagged), by_risk, MAX_LABELED)
    checks = math.ceil(settings.audit_share * len(top))
    audited = _first(unlabeled.filter(~is_flagged), sql.asc("lot"), checks)
    kept = pl.concat([top, known])["user_id"]
    if flagged > len(kept):
        log.warning(
            f"Flagged {flagged:,} accounts. The graph and the summary have the riskiest "
            f"{len(kept):,} and their neighbors; accounts.csv has them all."
        )
    rings_above = least_risk(sample, scored, settings.spark_driver_rows)
    return Cases(threshold, reference, scored, idle, kept, audited["user_id"], rings_above)


def write_accounts(cluster: Cluster, header: str, out: Place) -> None:
    """Sorted by all executors, and written by one."""
    lines = cluster.kept("lines", cluster.to_rows("lines", LINES))
    top = cluster.spark.range(1).select(sql.lit(math.inf), sql.lit(""), sql.lit(header))
    ordered = lines.union(top).orderBy(sql.desc("risk"), "user_id").select("line")
    _write(cluster, ordered, out, "accounts.csv")


def write_lines(cluster: Cluster, lines: DataFrame, header: str, out: Place, name: str) -> None:
    """In the order of their `time` and `event_id`."""
    top = cluster.spark.range(1).select(sql.lit(-NEVER - 1), sql.lit(""), sql.lit(header))
    ordered = cluster.kept(f"lines-of-{name}", lines).union(top).orderBy("time", "event_id")
    _write(cluster, ordered.select("line"), out, name)


def write_text(cluster: Cluster, text: str, out: Place, name: str) -> None:
    """A file that the driver has, in a place that perhaps only Spark can reach."""
    lines = pl.DataFrame({"line": text.removesuffix("\n").split("\n")})
    _write(cluster, cluster.spark.createDataFrame(lines.to_arrow()), out, name)


def _write(cluster: Cluster, lines: DataFrame, out: Place, name: str) -> None:
    draft = cluster.scratch / name
    lines.coalesce(1).write.options(compression="none", maxRecordsPerFile=0).text(draft.uri)
    [part] = draft.children()
    part.set_mode("600")
    if not part.move_to(out / name):
        raise TipoffError(f"Cannot write {name} to {out.uri}.\nChoose another folder.")


def _by_age(threshold: Threshold) -> Column:
    limits = threshold.at_age(np.array([0, *BUDGET_AGES])).tolist()
    limit = sql.lit(limits[0])
    for age, from_then in zip(BUDGET_AGES, limits[1:], strict=True):
        limit = sql.when(sql.col("age") >= age, from_then).otherwise(limit)
    return limit


def _first(ranks: DataFrame, order: Column, most: int) -> pl.DataFrame:
    rows = pl.DataFrame(ranks.orderBy(order, "user_id").limit(most).toArrow())
    return rows.cast({"idle_since": TIME})
