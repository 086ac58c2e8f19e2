"""The cut-off of a moment: the time up to which its events are read."""

from enum import StrEnum

import polars as pl

from tipoff.clock import ALWAYS, END
from tipoff.features.history import History


class CutoffRule(StrEnum):
    """A model is trained and applied under one rule."""

    EXACT = "exact"
    """The moment's own time."""
    LAST_EVENT = "last event"
    """The account's last event by then. A ban ends an account's events, so where fraud labels
    have no dates, a model that could see silence would learn that silence means fraud."""
    NONE = "none"
    """No event and few labels have a time, so every moment of an account sees the same."""


def rule_for(history: History) -> CutoffRule:
    """Verdicts always have dates, so only the loaded labels decide."""
    loaded = history.labels.filter(
        "fraud", ~history.users["by_verdict"].gather(history.labels["node"])
    )
    dated = int((loaded["known_at"] > ALWAYS).sum())
    if history.coverage:
        return CutoffRule.EXACT if 2 * dated >= len(loaded) else CutoffRule.LAST_EVENT
    return (
        CutoffRule.EXACT if history.timed and 2 * dated >= max(len(loaded), 1) else CutoffRule.NONE
    )


def with_cutoffs(accounts: pl.DataFrame, history: History, rule: CutoffRule) -> pl.DataFrame:
    """Adds `cutoff`, and the `age` by then, to rows of `history.users` that each have a `time`."""
    age = (pl.col("cutoff") - pl.col("start")).clip(0) * (rule is not CutoffRule.NONE)
    return _with_cutoffs(accounts, history, rule).with_columns(age=age)


def _with_cutoffs(accounts: pl.DataFrame, history: History, rule: CutoffRule) -> pl.DataFrame:
    if rule is CutoffRule.LAST_EVENT:
        born = pl.min_horizontal("start", "time")
        return accounts.with_columns(cutoff=pl.max_horizontal(last_events(accounts, history), born))
    has_profile_versions = len(history.profiles) > len(history.users)
    if rule is CutoffRule.NONE and not has_profile_versions:
        return accounts.with_columns(cutoff=END)
    return accounts.with_columns(cutoff="time")


def last_events(accounts: pl.DataFrame, history: History) -> pl.Series:
    """For each `node` and `time`. Null if there was none."""
    asked = accounts.select("node", "time").with_row_index().sort("node", "time")
    events = history.events_of(asked["node"].to_numpy())
    found = asked.join_asof(
        events.with_columns(last="time"), on="time", by="node", check_sortedness=False
    )
    return found.sort("index")["last"]


def dated_by_last_event(labels: pl.DataFrame, last: pl.Series) -> pl.DataFrame:
    """With each undated fraud label known from its account's `last` event."""
    undated = pl.col("fraud") & (pl.col("known_at") == ALWAYS)
    known_at = pl.when(undated).then(last.fill_null(ALWAYS)).otherwise("known_at")
    return labels.with_columns(known_at=known_at)


def visible_labels(history: History, rule: CutoffRule) -> pl.DataFrame:
    """Those that other accounts' features may see.

    Where fraud labels have dates, a normal label without one only says that no ban came later.
    """
    if rule is CutoffRule.EXACT:
        return history.labels.filter(pl.col("fraud") | (pl.col("known_at") > ALWAYS))
    return history.labels
