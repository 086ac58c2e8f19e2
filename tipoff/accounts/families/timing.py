"""When the account's events happened: how soon, how regularly, in what bursts."""

import math

import polars as pl

from tipoff.accounts.cohort import Cohort
from tipoff.accounts.families import local_social
from tipoff.accounts.features import Family, Feature, Unit
from tipoff.clock import DAY, HOUR


def _of_events(title: str, sentence: str, unit: Unit) -> Feature:
    return Feature(f"{title}: {{events}}", sentence, unit, ("events",))


FAMILY = Family(
    "timing",
    "Timing",
    "For each activity, for contacts added by and of the account, and for all of these together: "
    "how soon events began, how they were spaced, and when they stopped.",
    {
        "events": _of_events("Number", "Had {value} {events}{period}", "count"),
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


def features(cohort: Cohort) -> pl.DataFrame:
    streams = _streams(cohort)
    if streams:
        streams["all"] = pl.concat(streams.values()).unique(["row", "time"])
    tables = [_describe(cohort, name, events) for name, events in streams.items()]
    return pl.DataFrame([column for table in tables for column in table])


def _streams(cohort: Cohort) -> dict[str, pl.DataFrame]:
    history = cohort.history
    activity = cohort.until_cutoff(history.activity.filter(pl.col("days").is_null()))
    streams = {name: activity.filter(activity=name) for name in history.activities}
    if "contacts" in history.coverage:
        streams |= {n: local_social.events(cohort, n) for n in ("adds_by_user", "adds_of_user")}
    return {name: events.select("row", "time", "start") for name, events in streams.items()}


def _describe(cohort: Cohort, name: str, events: pl.DataFrame) -> pl.DataFrame:
    time, age, gap, hour = pl.col("time"), pl.col("age"), pl.col("gap"), pl.col("hour")
    events = events.sort("row", "time").with_columns(
        age=(time - pl.col("start")).clip(0) / DAY,
        gap=pl.when(pl.col("row").diff() == 0).then(time.diff() / DAY),
        hour=time % DAY / HOUR,
        this_hour=pl.len().over("row", time // HOUR),
        this_day=pl.len().over("row", time // DAY),
    )
    angle = hour * (2 * math.pi / 24)
    values = {
        "events": pl.len(),
        "first": age.min(),
        "middle": age.median(),
        "last": age.max(),
        "span": age.max() - age.min(),
        "gap": gap.median(),
        "shortest": gap.min(),
        "longest": gap.max(),
        "burstiness": (gap.std() - gap.mean()) / (gap.std() + gap.mean()),
        "peak_hour": pl.max("this_hour"),
        "peak_day": pl.max("this_day") / pl.len(),
        "first_day": (age < 1).mean(),
        "rhythm": (angle.sin().mean() ** 2 + angle.cos().mean() ** 2).sqrt(),
        "night": (hour < 8).mean(),
        "evening": (hour >= 16).mean(),
    }
    named = (value.alias(FAMILY.column(feature, name)) for feature, value in values.items())
    return cohort.per_account(events, *named)
