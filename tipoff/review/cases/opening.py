"""Bringing the queue up to date after a scoring."""

import polars as pl

from graphdb.connection import Graph
from graphdb.review import alerts, cases, timeline
from tipoff.detectors.accounts.scoring.stakes import Rates, worth
from tipoff.detectors.score_store import ScoreStore
from tipoff.review import frames, rules
from tipoff.review.cypher.console import Console
from tipoff.review.score_tables import ScoreTables

WITH_AMOUNT = dict.fromkeys(("user_id", "source", "currency"), pl.String) | {
    "amount": pl.Float64,
    "idle": pl.Boolean,
}


def open_cases(console: Console, scores: ScoreStore) -> None:
    with console.database.using() as graph:
        timeline.record_flags(graph)
        spread_alerts(graph)
    rules.open_cases(console, scores)
    with console.database.using() as graph:
        spread_by_amount(graph, ScoreTables(scores).rates)


def spread_alerts(graph: Graph) -> None:
    """Give each alert its place in the queue by its rank, as its risk is on another scale.

    A session that is a third of the way down the challenged ones gets the risk of the account that
    is a third of the way down the flagged ones, as its priority. Transfers are ranked by their
    expected loss.
    """
    if (rows := alerts.risks(graph)).is_empty():
        return
    risk, is_transfer = pl.col("risk"), pl.col("subject") == "transfer"
    priority = pl.when(is_transfer).then(risk / (risk + 1)).otherwise(risk)
    if len(risks := alerts.flagged_account_risks(graph)):
        rank = pl.col("risk").rank("ordinal", descending=True).over("subject")
        priority = _risk_at((rank - 0.5) / pl.len().over("subject"), risks)
    alerts.set_priorities(graph, rows.sort("id").select("id", priority=priority))


def spread_by_amount(graph: Graph, rates: Rates) -> None:
    """The same for the cases on money from fraud, whose own risks are often low.

    The largest amounts come first, but idle accounts after all others.
    """
    if (rows := frames.frame(cases.with_amounts(graph), WITH_AMOUNT)).is_empty():
        return
    priority = pl.lit(None, pl.Float64)
    if len(risks := alerts.flagged_account_risks(graph)):
        priority = _risk_at((pl.int_range(pl.len()) + 0.5) / pl.len(), risks)
    rows = rows.sort("idle", -worth("amount", rates), "user_id")
    cases.set_priorities(graph, rows.select("user_id", "source", priority=priority))


def _risk_at(share: pl.Expr, risks: pl.Series) -> pl.Expr:
    """That of the account which is this `share` of the way down the flagged ones."""
    return pl.lit(risks).gather((share * len(risks)).cast(pl.Int64))
