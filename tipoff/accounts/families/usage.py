"""On how many days the account did each kind of activity."""

import polars as pl

from tipoff.accounts.cohort import Cohort
from tipoff.accounts.features import Family, Feature
from tipoff.accounts.series import Series, step_of, tabulate
from tipoff.clock import DAY

FAMILY = Family(
    "usage",
    "Usage",
    "For each activity, the distinct active days in each step of the account's life.",
    {
        "step": Feature(
            "Days with {series} in {step}",
            "Had {series} activity on {value} days in {step}",
            arguments=("step", "series"),
        ),
        "total": Feature(
            "Days with {series}",
            "Had {series} activity on {value} days{period}",
            arguments=("series",),
        ),
        "ratio": Feature(
            "Pattern of {series} over time",
            "Its pattern of {series} activity over time is {value}",
            "ratio",
            ("series",),
        ),
    },
)


def series(cohort: Cohort) -> dict[str, Series]:
    history = cohort.history
    if "activity" not in history.coverage:
        return {}
    events = cohort.until_cutoff(history.activity).with_columns(step_of(cohort))
    daily = (
        events.filter(pl.col("days").is_null())
        .group_by("activity", "row", day=pl.col("time") // DAY)
        .agg(pl.min("step"))
        .group_by("activity", "row", "step")
        .agg(count=pl.len().cast(pl.Int64))
    )
    monthly = events.drop_nulls("days").select("activity", "row", "step", count="days")
    # A month given twice, or also day by day, is still one month.
    counts = pl.concat([daily, monthly]).group_by("activity", "row", "step").agg(pl.max("count"))
    return {
        name: tabulate(cohort, counts.filter(activity=name), history.coverage["activity"])
        for name in history.activities
    }
