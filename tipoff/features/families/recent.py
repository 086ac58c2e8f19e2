"""What the account did just before the moment, in windows from ten minutes to a month."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS, DAY, Span
from tipoff.features import windows
from tipoff.features.asof.contacts import columns
from tipoff.features.declaration import Family, Feature
from tipoff.features.families import local_social
from tipoff.features.moments import Moments
from tipoff.features.series import once_recorded
from tipoff.features.windows import LIFETIME, WINDOWS, where_covered, window_sums

WEEK = WINDOWS["7d"]
FAMILY = Family(
    "recent",
    "Recent events",
    "For each activity, and for requests and deletions: counts over trailing windows, the time "
    "since the last one, and the last week against the weeks before.",
    {
        "count": Feature(
            "{events} {window}", "Had {value} {events} {window}", arguments=("window", "events")
        ),
        "since": Feature(
            "Time since its last {events}",
            "The last of its {events} was {value} ago",
            "duration",
            ("events",),
        ),
        "surge": Feature(
            "Surge in {events}",
            "In its latest week it had {value} times as many {events} as in its usual week",
            "number",
            ("events",),
        ),
    },
    wording={
        "window": windows.WORDING,
        "events": {
            "all": "events",
            "adds_by_user": "outgoing contact requests",
            "adds_unanswered": "unanswered contact requests",
            "adds_of_user": "incoming contact requests",
            "deletes_of_user": "deletions by others",
            "*": "{} events",
        },
    },
)


def features(moments: Moments) -> pl.DataFrame:
    values = {}
    for name, events, covered in _streams(moments):
        for column, each in _describe(moments, name, events, covered):
            values[column] = once_recorded(moments, name, each)
    return pl.DataFrame(values)


def _streams(moments: Moments) -> Iterator[tuple[str, pl.DataFrame, Span]]:
    history = moments.history
    if covered := history.coverage.get("activity"):
        yield "all", moments.timed_activity(), covered
        for name in history.activities:
            yield name, moments.timed_activity(name), covered
    if covered := history.coverage.get("contacts"):
        sent, received = (
            local_social.requests(moments, way)
            .rename({"added": "time"})
            .filter(pl.col("time") > ALWAYS)
            for way in ("out", "in")
        )
        yield "adds_by_user", sent, covered
        yield "adds_unanswered", sent.filter(~pl.col("returned")), covered
        yield "adds_of_user", received, covered
        yield "deletes_of_user", local_social.events(moments, "deletes_of_user"), covered


def _describe(
    moments: Moments, name: str, events: pl.DataFrame, covered: Span
) -> Iterator[tuple[str, np.ndarray]]:
    (row, time), (start, cutoff) = (
        columns(events, "row", "time"),
        columns(moments.accounts, "start", "cutoff"),
    )
    counts = window_sums(moments, row, time)
    for window in WINDOWS:
        counted = where_covered(moments, counts[window], window, covered)
        yield FAMILY.column("count", window, name), counted
    yield FAMILY.column("since", name), moments.segments(events).min((cutoff[row] - time) / DAY)

    weeks = (cutoff - WEEK - np.maximum(start, covered.first)) / WEEK
    usual = (counts[LIFETIME] - counts["7d"] + 1) / np.where(weeks >= 1, weeks, np.nan)
    yield FAMILY.column("surge", name), counts["7d"] / usual
