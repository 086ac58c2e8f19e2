"""What a user's home tells the shards of its contacts, and tells the driver."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from tipoff.clock import DAY, END, by_day
from tipoff.detectors.accounts.families import FAMILIES
from tipoff.detectors.accounts.features import note_left_out, reasons_left_out
from tipoff.detectors.accounts.training.examples import drawn, waiting_time
from tipoff.engine.cutoffs import rule_for
from tipoff.engine.first_day import first_uses
from tipoff.engine.history import Shape
from tipoff.engine.streams import Streams
from tipoff.engine.timelines import ints
from tipoff.errors import InputError
from tipoff.inputs import Tables
from tipoff.inputs.tables import PROFILE
from tipoff.spark.exchange import sharers, signup_days
from tipoff.spark.runtime.shuffle import DRIVER, Sent
from tipoff.spark.shard import LABEL, Shard, outline
from tipoff.spark.totals import Totals
from tipoff.store.events import nothing
from tipoff.store.feature_rows import require_readable

log = logging.getLogger(__name__)

MAX_LABELS = 200_000
"""Fraud labels from which to tell whether they have dates. Beyond that, a sample."""


def send_ghosts(totals: Totals, number: int, tables: Tables) -> Iterator[Sent]:
    shard = Shard.of(totals, number, tables)
    people, ends = shard.people, shard.own_ties()

    # The home needs them too, to take a user out of its own neighbors' sums.
    home = ends.with_columns(to=pl.lit(number, pl.Int32))
    moments = pl.concat([ends, home]).select("node", "added", "to").unique()
    ties = Streams.of(shard.history).ties
    out, into = ties.degrees(*map(ints, moments.select("node", "added"))).T
    degrees = {
        "user_id": people["user_id"].gather(moments["node"]),
        "added": moments["added"],
        "out": out,
        "in": into,
    }
    yield Sent("degrees", pl.DataFrame(degrees), moments["to"])

    visits = ends.with_columns(size=pl.len().over("node")).select("node", "size", "to").unique()
    cards = people.select("user_id", "judged", "number", *LABEL, pl.selectors.starts_with(PROFILE))
    cards = cards.with_columns(shard.last_events())
    cards = cards.hstack(shard.history.users.select("start", "since"))[visits["node"]]
    yield Sent("ghosts", cards.with_columns(visits["size"].cast(pl.Int64)), visits["to"])
    yield from sharers.send_first_uses(shard)
    yield from signup_days.send_signups(shard)
    for name, rows in _for_the_driver(shard):
        yield Sent(name, rows, DRIVER)


def _for_the_driver(shard: Shard) -> Iterator[tuple[str, pl.DataFrame]]:
    history, totals = shard.history, shard.totals
    firsts = history.activity.group_by(pl.col("activity").cast(pl.String)).agg(pl.min("time"))
    yield "first_times", pl.concat([firsts, first_uses(history)])
    sums = history.activity["days"].count() > 0
    yield "days", by_day(history.activity["time"]).with_columns(sums=sums)

    residents = history.users.filter(shard.is_resident)
    reasons = reasons_left_out(replace(history, users=residents), totals.settings)
    yield (
        "left_out",
        pl.DataFrame(
            {"family": list(FAMILIES), "why": [reasons.get(name) for name in FAMILIES]},
            dict.fromkeys(("family", "why"), pl.String),
        ),
    )
    for part, names in vars(history.shape).items():
        yield part, pl.DataFrame({"name": list(names)}, {"name": pl.String})
    yield "no_transfers", history.logged("transfers").collect_schema().to_frame()
    yield "starts", residents.select(pl.min("start"))
    sample = residents.filter(drawn(MAX_LABELS / max(totals.fraud_labels, 1)))
    yield (
        "fraud",
        history.labels.filter("fraud")
        .join(sample.select("node", "start", "stub", "by_verdict"), on="node")
        .drop("node"),
    )


def with_reports(totals: Totals, reports: Tables) -> Totals:
    totals = totals.with_months_ending(reports["days"])
    fraud = reports["fraud"].with_columns(node=pl.int_range(pl.len()))
    rule = rule_for(outline(totals, fraud, fraud))
    oldest = outline(totals, reports["starts"].drop_nulls().with_columns(stub=False), fraud)
    first_times = reports["first_times"].group_by("activity").agg(pl.min("time"))

    def names(part: str) -> tuple[str, ...]:
        return tuple(reports[part]["name"].unique().sort())

    kinds = pl.LazyFrame({"kind": names("link_kinds")}, {"kind": pl.String})

    def one_of_each_kind(table: str) -> pl.LazyFrame:
        if table == "transfers":
            return reports["no_transfers"].lazy()
        return (
            pl.concat([nothing(table), kinds], how="diagonal")
            if table == "links"
            else nothing(table)
        )

    for name, feature in totals.settings.features.items():
        require_readable(name, feature, one_of_each_kind)
    return replace(
        totals,
        families=_families(reports["left_out"]),
        shape=Shape(frozenset(names("tables")), names("link_kinds"), names("payment_streams")),
        usual_signups=signup_days.usual_signups(reports),
        snapshots=_snapshots(totals),
        first_times=dict(first_times.rows()),
        rule=rule,
        wait=waiting_time(oldest, totals.settings, rule),
    )


def _snapshots(totals: Totals) -> list[int]:
    """Every one of the grid, since moments are at any time, and today's whole graph."""
    if not totals.coverage.keys() & {"contacts", "transfers"}:
        return [END]
    grid, now = totals.settings.snapshot_days * DAY, totals.now
    first = min(totals.data_start, now)
    return sorted({*range(first - first % grid, now + 1, grid), totals.as_of or END, END})


def _families(left_out: pl.DataFrame) -> tuple[str, ...]:
    """A family is left out only if no shard has the data for it."""
    lacking = left_out.remove(pl.col("why").is_null().any().over("family"))
    reasons = dict(lacking.group_by("family").agg(pl.min("why")).rows())
    if len(reasons) == len(FAMILIES):
        raise InputError(
            "There is no evidence to judge accounts by.\n"
            "Give contacts, activity, transfers, links, or a users table with profile columns."
        )
    note_left_out({name: reasons[name] for name in FAMILIES if name in reasons})
    log.warning("Spark has no detector for sign-ups, sessions or changes.")
    return tuple(name for name in FAMILIES if name not in reasons)
