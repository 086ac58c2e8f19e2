"""How the account's activities relate to each other and to its contacts.

Shares and orders drift less over the years than plain counts do.
"""

import polars as pl

from tipoff.accounts.cohort import Cohort
from tipoff.accounts.features import Family, Feature, Unit
from tipoff.accounts.links import columns
from tipoff.clock import DAY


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


def features(cohort: Cohort) -> pl.DataFrame:
    history = cohort.history
    degree, in_degree = history.links.degrees(*columns(cohort.accounts, "node", "cutoff")).T
    events = cohort.until_cutoff(history.activity.filter(pl.col("days").is_null()))
    goes_on, row = pl.col("row").diff() == 0, events["row"].sort().to_numpy()
    events = events.sort("row", "time", "activity").with_columns(
        switch=pl.when(goes_on).then(pl.col("activity") != pl.col("activity").shift()),
        wait=pl.col("time").diff() / DAY,
        place=(pl.int_range(1, pl.len() + 1) / pl.len()).over("row"),
        total=pl.len().over("row"),
        degree=degree[row],
        in_degree=in_degree[row],
    )
    tables = [cohort.per_account(events, pl.mean("switch").alias(FAMILY.column("switches")))]
    tables += [_describe(cohort, name, events.filter(activity=name)) for name in history.activities]
    return pl.DataFrame([column for table in tables for column in table])


def _describe(cohort: Cohort, activity: str, events: pl.DataFrame) -> pl.DataFrame:
    wait = pl.col("wait").filter("switch")
    values = {
        "share": pl.len() / pl.first("total"),
        "follows": pl.mean("switch"),
        "reaction": wait.median(),
        "quickest": wait.min(),
        "place": pl.mean("place"),
        "final": pl.max("place"),
        "per_contact": pl.len() / pl.first("degree"),
        "per_incoming": pl.len() / pl.first("in_degree"),
    }
    named = (value.alias(FAMILY.column(name, activity)) for name, value in values.items())
    return cohort.per_account(events, *named).with_columns(
        pl.col(FAMILY.column("share", activity)).fill_null(0)
    )
