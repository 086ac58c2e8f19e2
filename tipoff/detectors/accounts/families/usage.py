"""On how many days the account did each kind of activity."""

from collections.abc import Iterator

import numpy as np

from tipoff.detectors.accounts.families.series import EVENTS_OF, Series, as_blocks, as_far_as_seen
from tipoff.engine.declaration import Family, Feature
from tipoff.engine.matrix import Block
from tipoff.engine.moments import Moments

FAMILY = Family(
    "usage",
    "Usage",
    "For each activity, the distinct active days in each of the last four months.",
    {
        "step": Feature(
            "Days with {series} in {step}",
            "Had {series} on {value} days in {step}",
            arguments=("step", "series"),
        ),
        "total": Feature(
            "Days with {series}",
            "Had {series} on {value} days{period}",
            arguments=("series",),
        ),
        "ratio": Feature(
            "Pattern of {series} over time",
            "Its pattern of {series} over time is {value}",
            "ratio",
            ("series",),
        ),
    },
    wording={"series": {"*": EVENTS_OF}},
)


def features(moments: Moments) -> Iterator[Block]:
    return as_blocks(FAMILY, series(moments))


def series(moments: Moments) -> dict[str, Series]:
    if "activity" not in moments.streams.coverage:
        return {}
    activity, found = moments.streams.activity, {}
    for name in activity.codes:
        days = activity.active_days(name, moments.node, moments.edges())
        found[name] = as_far_as_seen(moments, days, "activity")
        found[name][~moments.is_recorded(name)] = np.nan
    return found
