"""How the account's activities relate to each other and to its contacts.

Shares and orders drift less over the years than plain counts do.
"""

from collections.abc import Iterator

import numpy as np

from tipoff.clock import DAY
from tipoff.detectors.accounts.families.series import EVENTS_OF
from tipoff.engine.compiling import compiled
from tipoff.engine.declaration import Family, Feature, Unit
from tipoff.engine.matrix import Block, missing
from tipoff.engine.moments import Moments
from tipoff.engine.timelines import (
    LATEST,
    Arrays,
    Floats,
    Ints,
    lesser,
    median,
)

SHARE, FOLLOWS, REACTION, QUICKEST, PLACE, FINAL, PER_CONTACT, PER_INCOMING = range(8)


def _of_activity(title: str, sentence: str, unit: Unit) -> Feature:
    return Feature(title, sentence, unit, ("activity",))


FAMILY = Family(
    "mix",
    "Mix of activity",
    "Each activity's share, its place in the order of events, and its amount for each contact. "
    f"The order is that of the latest {LATEST:,} events.",
    {
        "switches": Feature(
            "Changes of activity", "{value} of its events differ in kind from the last", "share"
        ),
        "share": _of_activity(
            "Share of {activity}", "{value} of its events are {activity}", "share"
        ),
        "follows": _of_activity(
            "{activity} after something else",
            "{value} of its {activity} come right after another kind",
            "share",
        ),
        "reaction": _of_activity(
            "Usual wait before {activity}",
            "It usually turns to {activity} {value} after another kind of event",
            "duration",
        ),
        "quickest": _of_activity(
            "Shortest wait before {activity}",
            "It once turned to {activity} {value} after another kind of event",
            "duration",
        ),
        "place": _of_activity(
            "Place of {activity} among its events",
            "On average, its {activity} come {value} of the way through its events",
            "share",
        ),
        "final": _of_activity(
            "Place of the last of its {activity}",
            "The last of its {activity} comes {value} of the way through its events",
            "share",
        ),
        "per_contact": _of_activity(
            "{activity} for each outgoing contact",
            "Had {value} {activity} for each contact in its list",
            "number",
        ),
        "per_incoming": _of_activity(
            "{activity} for each incoming contact",
            "Had {value} {activity} for each user that added it",
            "number",
        ),
    },
    wording={"activity": {"*": EVENTS_OF}},
)


COLUMNS = tuple(FAMILY.features)[1:]


def features(moments: Moments) -> Iterator[Block]:
    activity, asked = moments.streams.activity, (moments.node, moments.cutoff)
    line, waits = activity.all, np.empty(LATEST)
    first, stop = line.rows_until(*asked)
    latest, switches = np.maximum(first, stop - LATEST), missing(len(moments), COLUMNS[:1])
    _switches(line.values, latest, stop, switches)
    yield Block(FAMILY.columns(("switches",)), switches)
    for name, code in activity.codes.items():
        rows, counts = missing(len(moments), COLUMNS), activity.by_name[name].count(*asked)
        _order(line.arrays, latest, stop, code, waits, rows)
        _shares(counts, stop - first, moments.degrees(), moments.is_recorded(name), rows)
        yield Block(FAMILY.columns(COLUMNS, name), rows)


@compiled
def _switches(codes: Floats, first: Ints, stop: Ints, rows: np.ndarray) -> None:
    for n in range(len(rows)):
        switches = 0
        for event in range(first[n] + 1, stop[n]):
            switches += codes[event, 0] != codes[event - 1, 0]
        if stop[n] - first[n] > 1:
            rows[n, 0] = switches / (stop[n] - first[n] - 1)


@compiled
def _shares(
    counts: Ints, events: Ints, degrees: Floats, recorded: np.ndarray, rows: np.ndarray
) -> None:
    for n in range(len(rows)):
        if recorded[n]:
            rows[n, SHARE] = counts[n] / max(events[n], 1)
        if counts[n]:
            rows[n, PER_CONTACT] = counts[n] / degrees[n, 0]
            rows[n, PER_INCOMING] = counts[n] / degrees[n, 1]


@compiled
def _order(
    line: Arrays, first: Ints, stop: Ints, code: float, waits: Floats, rows: np.ndarray
) -> None:
    for n in range(len(rows)):
        count = following = switches = places = place = 0
        quickest = np.nan
        for event in range(first[n], stop[n]):
            if line.values[event, 0] != code:
                continue
            place = event - first[n] + 1
            count, places, following = count + 1, places + place, following + (place > 1)
            if place > 1 and line.values[event - 1, 0] != code:
                waits[switches] = (line.time[event] - line.time[event - 1]) / DAY
                quickest, switches = lesser(quickest, waits[switches]), switches + 1
        if count:
            events = stop[n] - first[n]
            rows[n, FOLLOWS], rows[n, REACTION] = switches / following, median(waits, switches)
            rows[n, QUICKEST] = quickest
            rows[n, PLACE], rows[n, FINAL] = places / count / events, place / events
