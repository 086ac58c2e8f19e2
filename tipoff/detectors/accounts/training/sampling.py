"""The moments to train on. They are drawn by one rule for both classes, from the past alone."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS, DAY, HOUR, MINUTE, MONTH, SECOND
from tipoff.detectors.accounts.training.examples import Examples, drawn
from tipoff.engine.cutoffs import CutoffRule, with_cutoffs
from tipoff.engine.history import History, columns
from tipoff.engine.horizons import Horizon
from tipoff.engine.timelines import Groups
from tipoff.learning.threshold import budget_band

DELAYS = ((10 * SECOND, 3 * HOUR), (3 * HOUR, 60 * DAY))
"""After a chosen event, one moment falls in each of these ranges."""
AGES = [MINUTE * 4**power for power in range(9)]
"""One moment falls between each of these ages and the next, and then one in each quarter."""
QUARTER = 3 * MONTH
STRATA = (HOUR, MONTH)
"""Young, middle and old moments are sampled apart, so that every age has examples."""
ROWS, MAX_IN_STRATUM = 3_000, 12
"""An account gives one moment to each stratum, or more while its class has fewer than `ROWS`."""
FEW_ACCOUNTS = 1_000
"""Of each class, for the moments that are not trained on."""
MIN_TRUST = 0.02
REVIEW_WEIGHT = 0.5
"""Of all an account's moments at a review, where its others weigh one together."""
MIN_DAYS = 3
"""An account gives this many of its active days, or as many as it gives moments to a stratum."""

TRAIN, AT_REVIEW = "train", "review"
AT_HORIZON, AT_RANDOM, AT_EVENT = "horizon", "random", "event"
"""A row's `role`. The first two are trained on; the others set thresholds and give figures."""
OF_SOME_ROLES = pl.Schema({"horizon_days": pl.Int64(), "table": pl.String()})


def training_moments(
    examples: Examples,
    history: History,
    horizons: Sequence[Horizon],
    rule: CutoffRule,
    sizes: tuple[int, int],
) -> pl.DataFrame:
    """The examples' rows with time, cutoff, role, horizon_days and candidates.

    `sizes` are the numbers of fraud and normal examples in all, of which these may be a part.
    """
    accounts, (fraud, normal) = examples.accounts, sizes

    def by_class(of_fraud: float, of_normal: float) -> pl.Expr:
        return pl.when("fraud").then(of_fraud).otherwise(of_normal)

    most = by_class(*(np.clip(ROWS // max(n, 1), 1, MAX_IN_STRATUM) for n in (fraud, normal)))
    stratum = pl.sum_horizontal(pl.col("time") - pl.col("start") >= age for age in STRATA)
    candidates = candidate_moments(accounts, history, horizons, rule)
    if rule is CutoffRule.LAST_EVENT:  # the moments at the horizons are a stratum of their own
        at_a_horizon = (pl.col("time") - pl.col("start")).is_in([each.length for each in horizons])
        stratum, most = pl.when(at_a_horizon).then(-1).otherwise(stratum), most + at_a_horizon
    train = thinned(candidates, most, stratum).with_columns(role=pl.lit(TRAIN))
    few = accounts.filter(
        pl.lit(lots(accounts["key"], 0))
        < by_class(*(FEW_ACCOUNTS / max(n, 1) for n in (fraud, normal)))
    )
    parts = [train]
    if rule is CutoffRule.EXACT:
        days = review_moments(accounts, history).drop("events").with_columns(candidates=1.0)
        parts.append(thinned(days, most.clip(MIN_DAYS)).with_columns(role=pl.lit(AT_REVIEW)))
    if rule is not CutoffRule.NONE:
        for horizon in horizons:
            parts.append(
                at_horizon(few, horizon, history.now).with_columns(role=pl.lit(AT_HORIZON))
            )
        parts.append(_at_random(few, history))
        parts.append(at_events(few.filter(~pl.col("fraud")), history))
    rows = pl.concat([*parts, OF_SOME_ROLES.to_frame()], how="diagonal")
    return with_cutoffs(rows, history, rule).sort("key", "role", "time", "table")


def candidate_moments(
    accounts: pl.DataFrame, history: History, horizons: Sequence[Horizon], rule: CutoffRule
) -> pl.DataFrame:
    """`accounts` with a `time`, many times each: after some of their events, and at some ages."""
    if rule is CutoffRule.NONE:
        return accounts.with_columns(time="ends", candidates=1.0)
    events = _chosen_events(accounts, history)
    times = [events.select("row", "time")]
    if rule is CutoffRule.EXACT:
        times = [*(_after(events, *delay) for delay in DELAYS), _at_ages(accounts)]
    found = pl.concat(times).unique()
    rows = accounts[found["row"]].with_columns(found["time"], candidates=1.0)
    rows = rows.filter(pl.col("time").is_between("begins", "ends"))
    # An account that has no such moment is seen when it is made.
    rest = accounts.join(rows, on="node", how="anti").with_columns(time="begins", candidates=1.0)
    rows = pl.concat([rows, rest])
    aged = pl.concat(at_horizon(accounts, each, history.now) for each in horizons)
    aged = aged.drop("horizon_days").with_columns(candidates=1.0)
    if rule is CutoffRule.LAST_EVENT:
        # These are the only moments drawn by age, and together they count as much as the events.
        of_events = rows.group_by("node").agg(pl.sum("candidates"))
        aged = aged.drop("candidates").join(of_events, on="node")
        aged = aged.with_columns(pl.col("candidates") / pl.len().over("node"))
    return pl.concat([rows, aged]).sort("node", "time", "candidates")


def review_moments(accounts: pl.DataFrame, history: History) -> pl.DataFrame:
    """`accounts` at the end of each day on which they had `events`, when a team would review them.

    Fraud that is banned on that day is gone by then, however plainly it showed.
    """
    events = history.events_of(accounts["node"].to_numpy())
    days = events.group_by("node", time=(pl.col("time") // DAY + 1) * DAY - 1).len("events")
    rows = accounts.join(days, on="node").sort("node", "time")
    return rows.filter(pl.col("time").is_between("begins", "ends", closed="left"))


def thinned(candidates: pl.DataFrame, most: pl.Expr | int, *strata: pl.Expr) -> pl.DataFrame:
    """At most so many of each account and stratum, at random.

    Each row says how many `candidates` it stands for.
    """
    lot = lots(candidates["key"], candidates["time"].to_numpy())
    group = pl.struct("node", *(each.alias(str(n)) for n, each in enumerate(strata))).rank("dense")
    rows = candidates.with_columns(lot, group=group).with_columns(
        pl.sum("candidates").over("group")
    )
    rows = rows.filter(pl.col("lot").rank("ordinal").over("group") <= most)
    return rows.with_columns(pl.col("candidates") / pl.len().over("group")).drop("lot", "group")


def at_horizon(accounts: pl.DataFrame, horizon: Horizon, now: int) -> pl.DataFrame:
    """Those that reached it, and were not known to be fraud by then."""
    due = pl.col("start") + horizon.length if horizon.days else pl.lit(now)
    rows = accounts.with_columns(time=due, horizon_days=pl.lit(horizon.days, pl.Int64))
    banned = pl.col("fraud") & pl.col("known_at").is_between(ALWAYS, "time", closed="none")
    banned = banned.fill_null(False) & (horizon.days is not None)
    taken_later = pl.col("time") < pl.col("begins")
    return rows.filter(pl.col("time") <= now, ~banned, ~taken_later)


def at_events(accounts: pl.DataFrame, history: History) -> pl.DataFrame:
    """One of each account's own events in each table and band of age, as a post would find it."""
    tables = {
        "users": accounts.select("node", time="start"),
        "contacts": history.contacts.select(node="source", time="added"),
        "activity": history.activity.select(pl.col("node").cast(pl.Int64), "time"),
        "transfers": history.transfers.select(node="source", time="time"),
        "links": history.links.select("node", "time"),
    }
    lives = accounts.select("node", "key", "start", "ends")
    times = pl.concat(
        rows.join(lives, on="node").with_columns(table=pl.lit(name))
        for name, rows in tables.items()
    )
    times = times.filter(pl.col("time").is_between("start", "ends")).sort("node", "table", "time")
    band = pl.Series(budget_band((times["time"] - times["start"]).to_numpy()))
    times = times.with_columns(band=band, candidates=1.0)
    chosen = thinned(times, 1, pl.col("band"), pl.col("table"))
    chosen = chosen.select("node", "time", "table")
    rows = accounts.join(chosen, on="node", maintain_order="left_right")
    return rows.with_columns(role=pl.lit(AT_EVENT))


def with_weights(rows: pl.DataFrame, now: int, share: float) -> pl.DataFrame:
    """Adds `weight`, for training, and `frequency`: how many moments of everyone a row stands for.

    An account weighs the same however many moments it has. Those at a review come on top, or fraud
    that is banned on its first day would outweigh the other newcomers. A moment of an account with
    no label counts as normal only as far as a fraud label would have come by now.
    """
    train, time, known_at = pl.col("role") == TRAIN, pl.col("time"), pl.col("known_at")
    candidates = pl.col("candidates").fill_null(0)
    each = (candidates / candidates.sum().over("key", "role")).fill_nan(0)
    dated = rows.with_columns(each=each).filter(
        train, "fraud", known_at.is_between(ALWAYS + 1, now)
    )
    trust = pl.lit(1.0)
    if len(dated):
        delay, weight = dated.select(delay=known_at - time, each="each").sort("delay")
        came = np.r_[0, weight.cum_sum() / weight.sum()][
            delay.search_sorted(now - rows["time"], "right")
        ]
        trust = pl.when(known_at.is_null()).then(pl.Series(came).clip(MIN_TRUST)).otherwise(1.0)
    at_random = pl.col("fraud") | drawn(share)
    frequency = candidates * trust * (at_random & train)
    of_role = pl.when(train).then(1.0).otherwise(REVIEW_WEIGHT)
    return rows.with_columns(weight=each * of_role * trust, frequency=frequency)


def lots(key: pl.Series, salt: np.ndarray | int) -> pl.Series:
    """Numbers from 0 to 1 that look random, and depend on nothing else (SplitMix64's mixer)."""
    with np.errstate(over="ignore"):
        mixed = key.to_numpy() + np.asarray(salt, np.int64).astype(np.uint64) * np.uint64(
            0x9E3779B97F4A7C15
        )
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return pl.Series("lot", mixed / 2.0**64)


def _chosen_events(accounts: pl.DataFrame, history: History) -> pl.DataFrame:
    """The first, second, fourth, eighth and so on in each month of the account's life."""
    nodes = accounts["node"].to_numpy()
    theirs = history.events_of(nodes)
    own = Groups.between(*theirs["node"].to_numpy().searchsorted([nodes, nodes + 1]))
    events = theirs.drop("node")[own.place].with_columns(row=own.question)
    events = events.hstack(accounts.select("key", "start")[events["row"]])
    month = (pl.col("time") - pl.col("start")) // MONTH
    number = pl.int_range(1, pl.len() + 1).over("row", month)
    return events.filter(number & (number - 1) == 0)


def _after(events: pl.DataFrame, shortest: int, longest: int) -> pl.DataFrame:
    lot = lots(events["key"], events["time"].to_numpy() + shortest)
    delay = (shortest * (lot * math.log(longest / shortest)).exp()).cast(pl.Int64)
    return events.select("row", time=pl.col("time") + delay)


def _at_ages(accounts: pl.DataFrame) -> pl.DataFrame:
    start, ends = columns(accounts, "start", "ends")
    oldest = int((ends - start).max(initial=0))
    edges = np.r_[AGES, np.arange(QUARTER, oldest + QUARTER, QUARTER)]
    counts = np.searchsorted(edges[:-1], ends - start)
    row = np.repeat(np.arange(len(accounts)), counts)
    number = np.arange(len(row)) - np.repeat(counts.cumsum() - counts, counts)
    within = lots(accounts["key"].gather(row), number + 1).to_numpy() * np.diff(edges)[number]
    return pl.DataFrame({"row": row, "time": start[row] + edges[number] + within.astype(np.int64)})


def _at_random(accounts: pl.DataFrame, history: History) -> pl.DataFrame:
    """One moment of each, as a scoring on a day chosen at random would find it."""
    begins = pl.min_horizontal(pl.max_horizontal("begins", history.data_start), "ends")
    within = (pl.col("ends") - begins) * pl.lit(lots(accounts["key"], -1))
    return accounts.with_columns(
        time=begins + within.cast(pl.Int64), begins=begins, role=pl.lit(AT_RANDOM)
    )
