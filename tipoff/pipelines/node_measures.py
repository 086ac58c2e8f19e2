"""The measures of today's graph that go on the users' nodes. No model sees them."""

import polars as pl

from tipoff.clock import DAY, END
from tipoff.detectors.accounts.scoring.reuse import days_to_keep
from tipoff.features.asof.contacts import columns, live_at
from tipoff.features.asof.snapshot_updates import updated
from tipoff.features.batches import Batch
from tipoff.features.context import FeatureContext
from tipoff.features.families import local_social
from tipoff.features.history import History
from tipoff.threads import parallel_map

MEASURES = ("pagerank", "clustering", "directed_clustering", "community")
OF_CONTACTS = ("degree", "accept_rate")
MOST_CHANGED = 0.1
"""With a larger share of the ties made or ended since, a snapshot's communities are out of date."""
PAGERANK_TOLERANCE = 0.01


def snapshot_for_nodes(context: FeatureContext) -> int:
    """The time of the one that they rest on. A large graph gets one in `rescore_days`."""
    history, period = context.history, days_to_keep(context) * DAY
    if period and history.ties_are_timed and not history.rewound:
        time, edges = history.now - history.now % period, history.ties.edges
        changed = edges.select((live_at(time) != live_at(END)).sum()).item()
        if changed < MOST_CHANGED * edges.select(live_at(END).sum()).item():
            return time
    return _today(history)


def node_measures(context: FeatureContext) -> pl.DataFrame:
    """For every user, stubs too."""
    history = context.history
    if (time := snapshot_for_nodes(context)) == _today(history):
        return measured_today(context)
    ties = columns(history.ties.edges.filter(live_at(END)), "source", "target")
    return _with_contacts(context, updated(_snapshot(context, time), *ties))


def measured_today(context: FeatureContext) -> pl.DataFrame:
    return _with_contacts(context, _snapshot(context, _today(context.history)))


def steadied(context: FeatureContext, new: pl.DataFrame, shown: pl.DataFrame) -> pl.DataFrame:
    """Any new tie moves everyone's PageRank. In a large graph, a slight move is not written."""
    if not days_to_keep(context) or "pagerank" not in shown:
        return new
    before = shown.select("user_id", before="pagerank")
    is_slight = (pl.col("before") / pl.col("pagerank") - 1).abs() <= PAGERANK_TOLERANCE
    return (
        new.join(before, on="user_id", how="left", maintain_order="left")
        .with_columns(pagerank=pl.when(is_slight).then("before").otherwise("pagerank"))
        .drop("before")
    )


def _today(history: History) -> int:
    """Unless a date was asked for, it has every live contact, however recently written."""
    return history.now if history.rewound else END


def _snapshot(context: FeatureContext, time: int) -> pl.DataFrame:
    nodes = context.history.users["node"]
    when = pl.repeat(time, len(nodes), dtype=pl.Int64, eager=True)
    return context.snapshots.look_up(nodes, when, MEASURES)


def _with_contacts(context: FeatureContext, measures: pl.DataFrame) -> pl.DataFrame:
    """`measures` has a row for each node."""
    users = context.history.users.with_columns(cutoff=_today(context.history))

    def describe(batch: Batch) -> pl.DataFrame:
        moments = context.moments(users.filter(batch.holds))
        accounts, local = moments.accounts, local_social.features(moments).fill_nan(None)
        return measures[accounts["node"]].with_columns(
            accounts["user_id"],
            *(local[local_social.FAMILY.column(name)].alias(name) for name in OF_CONTACTS),
        )

    return pl.concat(parallel_map(describe, context.batches))
