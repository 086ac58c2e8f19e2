"""Scoring a shard's accounts, and describing those that go into the graph."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from tipoff.detectors.accounts.detector import AccountScores, ranked
from tipoff.detectors.accounts.features import ROWS_AT_ONCE
from tipoff.detectors.accounts.model.account_model import AccountModel
from tipoff.detectors.accounts.reasons.choosing import REASONS, as_table
from tipoff.detectors.accounts.scoring import everyone
from tipoff.detectors.accounts.scoring.feature_files import NOW, FeatureFiles
from tipoff.detectors.accounts.scoring.properties import node_properties
from tipoff.detectors.accounts.scoring.scorer import Scorer
from tipoff.detectors.accounts.scoring.threshold import idle_fraud, with_flags
from tipoff.engine.folds import keys
from tipoff.inputs import Tables
from tipoff.jobs.node_measures import node_measures
from tipoff.jobs.results import Scored, with_columns_of
from tipoff.learning.threshold import Threshold
from tipoff.spark.exchange.questions import COMPLETE, answered
from tipoff.spark.inputs.settling import own_events
from tipoff.spark.rings import rows_by_node
from tipoff.spark.runtime.shuffle import DRIVER, Sent
from tipoff.spark.totals import Totals
from tipoff.spreadsheet import to_csv

RANKS = (
    "user_id string, risk double, age long, idle_since long, labeled boolean, fraud boolean, "
    "lot long, rows long"
)
LINES = "risk double, user_id string, line string"
SCORED = (*COMPLETE, "risks")


def score_shard(totals: Totals, model: AccountModel, number: int, tables: Tables) -> Iterator[Sent]:
    shard, context = answered(totals, number, tables)
    if len(everyone.accounts_now(context.history)):
        scorer = Scorer(context, model)
        with tempfile.TemporaryDirectory() as folder:
            files = FeatureFiles(Path(folder), len(context.batches))
            accounts = everyone.score_everyone(scorer, files).accounts
        accounts = totals.triage.applied(scorer, accounts)
        lot = (keys(accounts["user_id"]) % 2**40).astype("int64")
        yield Sent("risks", accounts, number)
        rows = rows_by_node(shard).gather(accounts["node"])
        judged_by = "risk", "age", pl.col("idle_since").to_physical()
        ranks = accounts.select("user_id", *judged_by, "labeled", "fraud", lot=lot, rows=rows)
        yield Sent("ranks", ranks, number)
        yield Sent("idle_fraud", idle_fraud(scorer, totals.triage), DRIVER)


def send_lines(
    totals: Totals,
    model: AccountModel,
    threshold: Threshold,
    rings: pl.DataFrame | None,
    number: int,
    tables: Tables,
) -> Iterator[Sent]:
    """The shard's part of accounts.csv. Only now is it known which accounts need reasons."""
    if "risks" not in tables:
        return
    scorer = Scorer(answered(totals, number, tables)[1], model)
    accounts = with_flags(tables["risks"], threshold)
    flagged = everyone.accounts_now(scorer.context.history).join(
        accounts.filter("flagged"), "node", "semi"
    )
    parts = scorer.moments(flagged).iter_slices(ROWS_AT_ONCE)
    reasons = [
        part.select("user_id").hstack(as_table(scorer.reasons(scorer.inputs(part))))
        for part in parts
    ]
    nothing = pl.DataFrame(schema={"user_id": pl.String, **REASONS})
    accounts = accounts.join(pl.concat([nothing, *reasons]), on="user_id", how="left")
    rows = Scored.of(
        [AccountScores.of(ranked(accounts, model.info), threshold)], model.info
    ).accounts
    if rings is not None:
        rows = with_columns_of(rows, rings)
    yield Sent("lines", csv_lines(rows), number)


def describe(
    totals: Totals,
    model: AccountModel,
    threshold: Threshold,
    chosen: pl.Series,
    number: int,
    tables: Tables,
) -> Iterator[Sent]:
    """Scoring these few again costs less than keeping everyone's features."""
    shard, context = answered(totals, number, tables)
    wanted = shard.is_resident & shard.people["user_id"].is_in(chosen.implode())
    yield Sent("people", shard.people.filter(wanted), DRIVER)
    ids = shard.people.filter(wanted).select("user_id")
    yield Sent("links", own_events(tables)[2].join(ids, on="user_id"), DRIVER)
    yield Sent("measures", node_measures(context).join(ids, on="user_id"), DRIVER)
    users = context.history.users.with_columns(stub=pl.col("stub") | ~wanted)
    context = context.with_history(replace(context.history, users=users))
    if everyone.accounts_now(context.history).is_empty():
        return
    with tempfile.TemporaryDirectory() as folder:
        scorer, files = Scorer(context, model), FeatureFiles(Path(folder), len(context.batches))
        risks = everyone.score_everyone(scorer, files)
        accounts = with_flags(totals.triage.applied(scorer, risks.accounts), threshold)
        accounts = ranked(everyone.with_reasons(scorer, accounts, files), model.info)
        yield Sent("accounts", accounts, DRIVER)
        yield Sent("scores", node_properties(context, accounts, risks.learned), DRIVER)
        for rows in files.read(NOW, accounts["user_id"]):
            yield Sent(NOW, rows, DRIVER)


def csv_lines(
    rows: pl.DataFrame, order: Sequence[str | pl.Expr] = ("risk", "user_id")
) -> pl.DataFrame:
    """Each row's place in the `order`, and its line, which may have line breaks within quotes."""
    pieces = pl.Series("line", to_csv(rows).split("\n")[1:-1], pl.String)
    closed = pl.col("line").str.count_matches('"').cum_sum() % 2 == 0
    lines = pieces.to_frame().group_by(
        row=closed.shift(fill_value=True).cum_sum(), maintain_order=True
    )
    return rows.select(order).hstack(lines.agg(pl.col("line").str.join("\n")).drop("row"))
