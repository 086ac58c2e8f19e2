"""When the account's events happened: how soon, how regularly, in what bursts."""

import math
from collections.abc import Iterator

import numpy as np

from tipoff.clock import ALWAYS, DAY, HOUR
from tipoff.detectors.accounts.families.series import EVENTS_OF
from tipoff.engine.compiling import compiled
from tipoff.engine.declaration import Family, Feature, Unit, days_ago
from tipoff.engine.first_day import new_after
from tipoff.engine.matrix import Block, missing
from tipoff.engine.moments import Moments
from tipoff.engine.timelines import (
    LATEST,
    Arrays,
    Floats,
    Ints,
    Timeline,
    after,
    greater,
    lesser,
    median,
    rows_until,
)

EVENTS, FIRST, MIDDLE, LAST, SPAN, GAP, SHORTEST, LONGEST, BURSTINESS = range(9)
PEAK_HOUR, PEAK_DAY, FIRST_DAY, RHYTHM, NIGHT, EVENING, PEAK_HOUR_AGO = range(9, 16)


def _of_events(title: str, sentence: str, unit: Unit) -> Feature:
    return Feature(f"{title}: {{events}}", sentence, unit, ("events",))


FAMILY = Family(
    "timing",
    "Timing",
    "For each activity, for contacts added by and of the account, and for all of these together: "
    "how soon events began, how they were spaced, and when they stopped. Gaps, peaks and times of "
    f"day are those of the latest {LATEST:,} events.",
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
        "peak_hour_ago": days_ago("Its hour with the most {events}", "events"),
    },
    wording={
        "events": {
            "all": "events",
            "adds_by_user": "outgoing contacts",
            "adds_of_user": "incoming contacts",
            "*": EVENTS_OF,
        }
    },
)


COLUMNS = tuple(FAMILY.features)


def features(moments: Moments) -> Iterator[Block]:
    streams = moments.streams
    lines = {name: streams.activity.by_name[name] for name in streams.activity.codes}
    tables = dict.fromkeys(lines, "activity")
    if "contacts" in streams.coverage:
        lines["adds_by_user"], lines["adds_of_user"] = streams.contacts.adds.values()
        tables["adds_by_user"] = tables["adds_of_user"] = "contacts"
    if lines:
        lines["all"] = streams.instants
    gaps = np.empty(LATEST)
    for name, line in lines.items():
        rows = missing(len(moments), COLUMNS)
        _describe(line.arrays, moments.node, moments.start, moments.cutoff, gaps, rows)
        span = streams.coverage.get(tables.get(name, ""))
        unseen = _began_unseen(moments, line, span.first if span else streams.history.data_start)
        rows[unseen, FIRST] = rows[unseen, FIRST_DAY] = np.nan
        yield Block(FAMILY.columns(COLUMNS, name), rows)


def _began_unseen(moments: Moments, line: Timeline, first: int) -> np.ndarray:
    """Whether each account is older than the table, or was already there on its first day."""
    on_first_day = line.count(moments.node, new_after(first, moments.start))
    untimed = line.count(moments.node, np.full(len(moments), ALWAYS))
    return np.asarray((moments.start < first - DAY) | (on_first_day > untimed))


@compiled
def _describe(
    line: Arrays, node: Ints, start: Ints, cutoff: Ints, gaps: Floats, rows: np.ndarray
) -> None:
    for n in range(len(node)):
        first, stop = rows_until(line, node[n], cutoff[n])
        first = after(line.time, first, stop, ALWAYS)
        if first < stop:
            _ages(line.time, first, stop, start[n], rows[n])
            _spacing(line.time, max(first, stop - LATEST), stop, gaps, rows[n])
            _clock(line.time, max(first, stop - LATEST), stop, cutoff[n], rows[n])


@compiled
def _ages(time: Ints, first: int, stop: int, start: int, row: np.ndarray) -> None:
    count = stop - first
    began, ended = max(time[first] - start, 0) / DAY, max(time[stop - 1] - start, 0) / DAY
    low = max(time[first + (count - 1) // 2] - start, 0) / DAY
    high = max(time[first + count // 2] - start, 0) / DAY
    row[EVENTS], row[FIRST], row[MIDDLE] = count, began, (low + high) / 2
    row[LAST], row[SPAN] = ended, ended - began
    row[FIRST_DAY] = (after(time, first, stop, start + DAY - 1) - first) / count


@compiled
def _spacing(time: Ints, first: int, stop: int, gaps: Floats, row: np.ndarray) -> None:
    count = stop - first - 1
    if count == 0:
        return
    shortest, longest, squares = np.inf, 0.0, 0.0
    pace = (time[stop - 1] - time[first]) / count
    for n in range(count):
        gap = gaps[n] = float(time[first + n + 1] - time[first + n])
        shortest, longest = lesser(shortest, gap), greater(longest, gap)
        squares += (gap - pace) * (gap - pace)
    spread = math.sqrt(squares / (count - 1))
    row[GAP], row[SHORTEST], row[LONGEST] = median(gaps, count) / DAY, shortest / DAY, longest / DAY
    row[BURSTINESS] = (spread - pace) / (spread + pace)


@compiled
def _clock(time: Ints, first: int, stop: int, cutoff: int, row: np.ndarray) -> None:
    in_hour = in_day = peak_hour = peak_day = night = evening = 0
    sine = cosine = 0.0
    for n in range(first, stop):
        in_hour = in_hour + 1 if n > first and time[n] // HOUR == time[n - 1] // HOUR else 1
        in_day = in_day + 1 if n > first and time[n] // DAY == time[n - 1] // DAY else 1
        peak_hour, peak_day = max(peak_hour, in_hour), max(peak_day, in_day)
        if in_hour == peak_hour:  # midnight sharp is a date whose hour is not known
            row[PEAK_HOUR_AGO] = cutoff // DAY - time[n] // DAY if time[n] % DAY else np.nan
        hour = time[n] % DAY / HOUR
        angle = np.float32(hour * (2 * math.pi / 24))  # whose sine is far quicker
        sine, cosine = sine + math.sin(angle), cosine + math.cos(angle)
        night, evening = night + (hour < 8), evening + (hour >= 16)
    count = stop - first
    row[PEAK_HOUR], row[PEAK_DAY] = peak_hour, peak_day / count
    row[RHYTHM] = math.sqrt(sine * sine + cosine * cosine) / count
    row[NIGHT], row[EVENING] = night / count, evening / count
