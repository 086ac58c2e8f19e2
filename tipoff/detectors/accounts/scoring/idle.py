"""Idle accounts, on and near which nothing has happened for long. They keep their risk, and are
not flagged.
"""

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS, DAY, END, MICROS, TIME
from tipoff.detectors.accounts.features import FeatureContext
from tipoff.engine.cutoffs import CutoffRule
from tipoff.engine.history import History
from tipoff.engine.streams import Streams
from tipoff.engine.streams.entities import HUB
from tipoff.engine.timelines import Ints, Rows, Timeline, ints

IS_IDLE = pl.col("idle_since").is_not_null()


def idle_since(
    context: FeatureContext, rule: CutoffRule, moments: pl.DataFrame, first_scored: int | None
) -> pl.Series:
    """For each `node` and `time`: when the last thing happened on or near it, if it is idle.

    `first_scored` is the time of the workspace's first scoring, unless this is the first.
    """
    history, span = context.history, context.settings.idle_days * DAY
    tables = [covered for name, covered in history.coverage.items() if name != "links"]
    # Without dates on labels, each account is judged as it was at its last event. That is news to
    # a team however long ago it was, so they first get as long to work through it.
    is_backlog = rule is CutoffRule.LAST_EVENT and (
        first_scored is None or history.now - first_scored < span
    )
    if not span or not tables or is_backlog:
        return pl.repeat(None, len(moments), dtype=TIME, eager=True).alias("idle_since")

    node, time = ints(moments["node"]), np.minimum(ints(moments["time"]), history.now)
    near = _fraud_nearby(history)
    # A row that sums up this month stands at the month's end, which is later than now.
    read_until = time if history.rewound else np.where(time < history.now, time, END)
    last = _last_news(history, near, node, read_until)
    is_idle = last < time - span
    for covered in tables:  # the accounts of a table that has gone silent may well be active
        until = covered.seen_until(time)
        is_idle &= (last > until) | (last < until - span)
    undated = pl.concat(rows.filter(time=ALWAYS)["node"] for rows in (near, history.payments))
    is_idle &= ~np.isin(node, undated.to_numpy())
    return pl.Series("idle_since", last).set(pl.Series(~is_idle), None).cast(TIME)


def _last_news(history: History, near: pl.DataFrame, node: Ints, time: Ints) -> Ints:
    """Nothing is known of the time before the data, so an older account counts from its start."""
    streams = Streams.of(history)
    actions = history.logged("actions").select("user_id", time=MICROS).collect()
    others = pl.concat([near, actions.join(history.users, "user_id").select("node", "time")])
    born = np.maximum(streams.accounts.start[node], history.data_start)
    last = np.maximum(streams.last_events(node, time), born)
    return np.maximum(last, Timeline(Rows.of(*others)).last_time(node, time))


def _fraud_nearby(history: History) -> pl.DataFrame:
    """`node`, and each `time` at which a neighbor or a sharer of its entities became known fraud.

    The time is ALWAYS for a label without a date, which may be as new as any.
    """
    fraud = history.labels.filter("fraud").select(other="node", known_at="known_at")
    is_fraud = pl.col("other").is_in(fraud["other"].implode())
    pairs = [
        history.ties.select(node=own, other=other, added="added", until="deleted").filter(is_fraud)
        for own, other in (("source", "target"), ("target", "source"))
    ]
    rows = pl.concat([*pairs, _sharers(history, is_fraud)]).join(fraud, "other")
    time = pl.max_horizontal("added", "known_at")
    rows = rows.filter(time < pl.col("until"), pl.col("node") != pl.col("other"))
    return rows.select("node", time=pl.when(known_at=ALWAYS).then(ALWAYS).otherwise(time))


def _sharers(history: History, is_fraud: pl.Expr) -> pl.DataFrame:
    """Each pair is tied from when both have used the entity, `until` it becomes a hub."""
    members = Streams.of(history).entities.members
    entity, place = members.rows_of(np.arange(len(history.entities)))
    users = pl.DataFrame(
        {"entity": entity, "other": ints(members.values[place, 0]), "time": members.time[place]}
    )
    users = users.join(users.filter(is_fraud), "entity", "semi")
    # A shard knows only these first users.
    users = users.filter(pl.col("time").rank("max").over("entity") <= HUB)
    until = pl.when(pl.len() == HUB).then(pl.max("time")).otherwise(END).over("entity")
    own = users.select("entity", node="other", first="time", until=until)
    pairs = own.join(users.filter(is_fraud), "entity")
    return pairs.select("node", "other", added=pl.max_horizontal("first", "time"), until="until")
