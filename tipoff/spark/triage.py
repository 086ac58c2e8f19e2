"""What the shards must know of the whole, to tell who is idle and how much money is at stake."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import polars as pl

from graphdb.review import casework
from tipoff.detectors.accounts.scoring import mules, stakes
from tipoff.detectors.accounts.scoring.stakes import Rates
from tipoff.detectors.accounts.scoring.triage import Triage
from tipoff.inputs import Tables
from tipoff.jobs.jobs import Jobs
from tipoff.spark.runtime.shuffle import DRIVER, Sent, shard_of
from tipoff.spark.shard import WITH_GHOSTS, Shard
from tipoff.spark.survey import Surveyed
from tipoff.spark.totals import Totals
from tipoff.spark.transfers import own_transfers, standing_verdicts


def with_triage(jobs: Jobs, data: Surveyed) -> Surveyed:
    cluster, totals = data.cluster, data.totals
    is_new = jobs.database.is_empty or totals.as_of is not None
    in_progress = [] if is_new else casework.in_progress(jobs.database.graph)
    triage = Triage(jobs.scores.scorings(), in_progress)
    if data.context.history.shape.payment_streams:
        send = partial(_send_money, totals, standing_verdicts(jobs))
        told = cluster.step(send, (*WITH_GHOSTS, "transfer_labels"))
        rates = stakes.rates_of(told["amounts"], totals.settings.exchange_rates)
        triage = replace(triage, rates=rates)
        if told["from_fraud"]["len"].sum():
            find = partial(_find_mules, totals, rates, stakes.large_payment(told["amounts"], rates))
            found = cluster.step(find, (*WITH_GHOSTS, "fraud_money"))
            triage = replace(triage, mules=found["mules"].sort("user_id"))
    return replace(data, totals=replace(totals, triage=triage))


def _send_money(
    totals: Totals, verdicts: pl.DataFrame, number: int, tables: Tables
) -> Iterator[Sent]:
    """The payer's shard knows which money is fraud's, and tells the payee's."""
    transfers = own_transfers(totals, verdicts, number, tables)
    yield Sent("amounts", stakes.amount_counts(transfers.context.history), DRIVER)
    rows = mules.fraud_money(transfers)
    yield Sent("fraud_money", rows, shard_of(rows["target"], totals.shards))
    yield Sent("from_fraud", rows.select(pl.len()), DRIVER)


def _find_mules(
    totals: Totals, rates: Rates, large: float, number: int, tables: Tables
) -> Iterator[Sent]:
    if "fraud_money" in tables:
        history, share = Shard.of(totals, number, tables).history, totals.settings.fraud_money_share
        found = mules.find_mules(history, tables["fraud_money"], rates, large, share)
        yield Sent("mules", found, DRIVER)
