"""What the account did just before the moment, in windows from ten minutes to a month."""

from collections.abc import Iterator

import numpy as np

from tipoff.clock import ALWAYS, DAY
from tipoff.detectors.accounts.families.series import EVENTS_OF
from tipoff.engine import windows
from tipoff.engine.compiling import compiled
from tipoff.engine.declaration import Family, Feature
from tipoff.engine.matrix import Block, missing
from tipoff.engine.moments import Moments
from tipoff.engine.timelines import (
    Arrays,
    Floats,
    Ints,
    Timeline,
    first_of_latest,
    ints,
    rows_until,
)
from tipoff.engine.windows import SINCE_LAST, TIMED, lengths_of, over_windows

WINDOWS = ("10m", "1h", "1d", "7d", "30d")
WEEK, WEEK_PLACE, EVER_PLACE = 7 * DAY, WINDOWS.index("7d"), len(WINDOWS)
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
            "*": EVENTS_OF,
        },
    },
)


COLUMNS = (*(f"count:{window}" for window in WINDOWS), "since", "surge")
LENGTHS = np.append(lengths_of(WINDOWS), TIMED)
EVER = ints([TIMED])


def features(moments: Moments) -> Iterator[Block]:
    streams = moments.streams
    if "activity" in streams.coverage:
        yield _of_line(moments, "all", "activity", streams.activity.all)
        for name in streams.activity.codes:
            yield _of_line(moments, name, "activity", streams.activity.by_name[name])
    if "contacts" in streams.coverage:
        contacts = streams.contacts
        yield _of_line(moments, "adds_by_user", "contacts", contacts.requests["out"])
        yield _block(moments, "adds_unanswered", "contacts", *_unanswered(moments))
        yield _of_line(moments, "adds_of_user", "contacts", contacts.requests["in"])
        yield _of_line(moments, "deletes_of_user", "contacts", contacts.deletes["in"])


def _of_line(moments: Moments, name: str, table: str, line: Timeline) -> Block:
    counts = over_windows(line, moments.node, moments.cutoff, LENGTHS)
    since = over_windows(line, moments.node, moments.cutoff, EVER, SINCE_LAST)
    return _block(moments, name, table, counts, since)


def _unanswered(moments: Moments) -> tuple[Floats, Floats]:
    contacts, node, cutoff = moments.streams.contacts, moments.node, moments.cutoff
    edges = cutoff[:, None] + 1 - np.append(LENGTHS[-2::-1], 0)
    recent = contacts.unanswered(node, cutoff, edges)[:, ::-1].cumsum(axis=1)
    requests = contacts.requests["out"]
    ever = (
        over_windows(requests, node, cutoff, EVER) - contacts.answers["out"].at(node, cutoff)[:, :1]
    )
    since = np.full((len(node), 1), np.nan)
    _since_unanswered(requests.arrays, node, cutoff, since)
    return np.concatenate([recent, ever], axis=1), since


def _block(moments: Moments, name: str, table: str, counts: Floats, since: Floats) -> Block:
    rows, recorded = missing(len(moments), COLUMNS), moments.is_recorded(name)
    clocks = moments.start, moments.cutoff, *moments.covered(table)
    _describe(counts, since, LENGTHS, recorded, *clocks, rows)
    return Block(FAMILY.columns(COLUMNS, name), rows)


@compiled
def _describe(
    counts: Floats,
    since: Floats,
    lengths: Ints,
    recorded: np.ndarray,
    start: Ints,
    cutoff: Ints,
    seen_from: Ints,
    seen_until: Ints,
    rows: np.ndarray,
) -> None:
    for n in range(len(rows)):
        if not recorded[n]:
            continue
        for window in range(EVER_PLACE):
            # An empty window is zero only if the table covers half of the account's time in it.
            begins = cutoff[n] - lengths[window]
            seen = seen_until[n] - max(begins, seen_from[n])
            if counts[n, window] > 0 or 2 * seen >= cutoff[n] - max(begins, start[n]):
                rows[n, window] = counts[n, window]
        rows[n, EVER_PLACE] = since[n, 0]
        weeks, latest = (cutoff[n] - WEEK - seen_from[n]) / WEEK, counts[n, WEEK_PLACE]
        if weeks >= 1:
            rows[n, EVER_PLACE + 1] = latest / ((counts[n, EVER_PLACE] - latest + 1) / weeks)


@compiled
def _since_unanswered(requests: Arrays, node: Ints, cutoff: Ints, since: Floats) -> None:
    for n in range(len(node)):
        first, stop = rows_until(requests, node[n], cutoff[n])
        for row in range(stop - 1, first_of_latest(requests.time, first, stop) - 1, -1):
            if requests.values[row, 0] > cutoff[n] and requests.time[row] > ALWAYS:
                since[n, 0] = (cutoff[n] - requests.time[row]) / DAY
                break
