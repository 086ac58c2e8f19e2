"""How the account's activities relate to each other and to its contacts.

Shares and orders drift less over the years than plain counts do.
"""

import numpy as np
import polars as pl

from tipoff.clock import DAY
from tipoff.features.asof.contacts import DIRECTIONS
from tipoff.features.asof.segments import Segments, divide
from tipoff.features.declaration import Family, Feature, Unit
from tipoff.features.moments import Moments
from tipoff.features.series import once_recorded


def _of_activity(title: str, sentence: str, unit: Unit) -> Feature:
    return Feature(title, sentence, unit, ("activity",))


FAMILY = Family(
    "mix",
    "Mix of activity",
    "Each activity's share, its place in the order of events, and its amount for each contact.",
    {
        "switches": Feature(
            "Changes of activity", "{value} of its events differ in kind from the last", "share"
        ),
        "share": _of_activity(
            "Share of {activity}", "{value} of its events are {activity}", "share"
        ),
        "follows": _of_activity(
            "{activity} after something else",
            "{value} of its {activity} events come right after another kind",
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
            "On average, its {activity} events come {value} of the way through its events",
            "share",
        ),
        "final": _of_activity(
            "Place of its last {activity}",
            "Its last {activity} event comes {value} of the way through its events",
            "share",
        ),
        "per_contact": _of_activity(
            "{activity} for each outgoing contact",
            "Had {value} {activity} events for each contact in its list",
            "number",
        ),
        "per_incoming": _of_activity(
            "{activity} for each incoming contact",
            "Had {value} {activity} events for each user that added it",
            "number",
        ),
    },
)


def features(moments: Moments) -> pl.DataFrame:
    degree, in_degree = (moments.hop_segments(way).counts for way in DIRECTIONS)
    events = moments.timed_activity()
    every, kind = moments.segments(events), events["activity"].to_physical().to_numpy()
    switch = np.minimum(np.abs(every.steps(kind.astype(np.int64))), 1)
    wait = np.where(switch == 1, every.steps(events["time"].to_numpy()) / DAY, np.nan)
    place = (every.place + 1) / every.counts[every.row]

    named = {FAMILY.column("switches"): every.mean(switch)}
    for number, activity in enumerate(moments.history.activities):
        own = np.flatnonzero(kind == number)
        each = Segments(every.row[own], len(moments))
        values = {
            "share": once_recorded(moments, activity, each.counts / np.maximum(every.counts, 1)),
            "follows": each.mean(switch[own]),
            "reaction": each.median(wait[own]),
            "quickest": each.min(wait[own]),
            "place": each.mean(place[own]),
            "final": each.max(place[own]),
            "per_contact": divide(each.count, degree),
            "per_incoming": divide(each.count, in_degree),
        }
        named |= {FAMILY.column(name, activity): value for name, value in values.items()}
    return pl.DataFrame(named)
