"""When the account's events happened: how soon, how regularly, in what bursts."""

import math

import numpy as np
import polars as pl

from tipoff.clock import DAY, HOUR
from tipoff.features.asof.segments import divide
from tipoff.features.declaration import Family, Feature, Unit
from tipoff.features.families import local_social
from tipoff.features.moments import Moments


def _of_events(title: str, sentence: str, unit: Unit) -> Feature:
    return Feature(f"{title}: {{events}}", sentence, unit, ("events",))


FAMILY = Family(
    "timing",
    "Timing",
    "For each activity, for contacts added by and of the account, and for all of these together: "
    "how soon events began, how they were spaced, and when they stopped.",
    {
        "events": _of_events("Number", "Had {value} {events}{so_far}", "count"),
        "first": _of_events("Start", "Its {events} began {value} after its creation", "duration"),
        "middle": _of_events(
            "Midpoint", "Half of its {events} came within {value} of its creation", "duration"
        ),
        "last": _of_events("End", "The last of its {events} came at an age of {value}", "duration"),
        "span": _of_events("Span", "All its {events} lie within {value}", "duration"),
        "gap": _of_events("Usual gap", "Its {events} are usually {value} apart", "duration"),
        "shortest": _of_events(
            "Shortest gap", "Two of its {events} were {value} apart", "duration"
        ),
        "longest": _of_events("Longest gap", "Its {events} paused for up to {value}", "duration"),
        "burstiness": _of_events(
            "Burstiness",
            "On a scale from steady (-1) to bursty (1), its {events} are at {value}",
            "number",
        ),
        "peak_hour": _of_events("Busiest hour", "Had {value} {events} within one hour", "count"),
        "peak_day": _of_events("Busiest day", "{value} of its {events} fell on one day", "share"),
        "first_day": _of_events(
            "First day", "{value} of its {events} came on its first day", "share"
        ),
        "rhythm": _of_events(
            "Daily rhythm", "Its {events} are {value} concentrated at one time of day", "share"
        ),
        "night": _of_events(
            "At night", "{value} of its {events} came from 0:00 to 8:00 UTC", "share"
        ),
        "evening": _of_events(
            "In the evening", "{value} of its {events} came from 16:00 to 24:00 UTC", "share"
        ),
    },
    wording={
        "events": {
            "all": "events",
            "adds_by_user": "outgoing contacts",
            "adds_of_user": "incoming contacts",
            "*": "{} events",
        }
    },
)


def features(moments: Moments) -> pl.DataFrame:
    streams = _streams(moments)
    if streams:
        new = (pl.col("row").diff() != 0) | (pl.col("time").diff() != 0)
        streams["all"] = pl.concat(streams.values()).sort("row", "time").filter(new.fill_null(True))
    return pl.DataFrame(
        {
            FAMILY.column(feature, name): values
            for name, events in streams.items()
            for feature, values in _describe(moments, events).items()
        }
    )


def _streams(moments: Moments) -> dict[str, pl.DataFrame]:
    history = moments.history
    streams = {name: moments.timed_activity(name) for name in history.activities}
    if "contacts" in history.coverage:
        for name in ("adds_by_user", "adds_of_user"):
            streams[name] = local_social.events(moments, name).sort("row", "time")
    return {name: events.select("row", "time") for name, events in streams.items()}


def _describe(moments: Moments, events: pl.DataFrame) -> dict[str, np.ndarray]:
    each, time = moments.segments(events), events["time"].to_numpy()
    start = np.repeat(moments.accounts["start"].to_numpy(), each.counts)
    age, gap, hour = np.maximum(time - start, 0) / DAY, each.steps(time) / DAY, time % DAY / HOUR
    angle = (hour * (2 * math.pi / 24)).astype(np.float32)  # whose sine is far quicker
    spread, pace = each.std(gap), each.mean(gap)
    first, middle, last = each.first_median_last(age)
    return {
        "events": each.count,
        "first": first,
        "middle": middle,
        "last": last,
        "span": last - first,
        "gap": each.median(gap),
        "shortest": each.min(gap),
        "longest": each.max(gap),
        "burstiness": divide(spread - pace, spread + pace),
        "peak_hour": each.longest_run(time // HOUR),
        "peak_day": each.longest_run(time // DAY) / each.count,
        "first_day": each.mean(age < 1),
        "rhythm": np.hypot(each.mean(np.sin(angle)), each.mean(np.cos(angle))),
        "night": each.mean(hour < 8),
        "evening": each.mean(hour >= 16),
    }
