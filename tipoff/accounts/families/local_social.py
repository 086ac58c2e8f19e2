"""The account's own contacts: who asked whom, who agreed, who left."""

import polars as pl

from tipoff.accounts.cohort import Cohort
from tipoff.accounts.features import Family, Feature
from tipoff.accounts.links import columns
from tipoff.accounts.series import Series, step_of, tabulate
from tipoff.clock import ALWAYS

SERIES = {
    "adds_by_user": ("out", "added"),
    "deletes_by_user": ("out", "deleted"),
    "adds_of_user": ("in", "added"),
    "deletes_of_user": ("in", "deleted"),
}
FAMILY = Family(
    "local",
    "Own contacts",
    "Contacts added and deleted, by the account and of it, and how its requests fared.",
    {
        "step": Feature(
            "Count of {series} in {step}",
            "Its count of {series} was {value} in {step}",
            arguments=("step", "series"),
        ),
        "total": Feature(
            "Count of {series}", "Its count of {series} was {value}{period}", arguments=("series",)
        ),
        "ratio": Feature(
            "Pattern of {series} over time",
            "Its pattern of {series} over time is {value}",
            "ratio",
            ("series",),
        ),
        "degree": Feature("Contacts in its list", "Has {value} contacts in its list"),
        "in_degree": Feature("Lists that it is in", "Is in the contact lists of {value} users"),
        "outward": Feature(
            "Outgoing share of its contacts", "{value} of its contacts are outgoing", "share"
        ),
        "began": Feature("Requests sent", "Sent {value} contact requests{period}"),
        "accept_rate": Feature(
            "Share of its requests accepted", "{value} of its requests were accepted", "share"
        ),
        "received": Feature("Requests received", "Received {value} contact requests{period}"),
        "answer_rate": Feature(
            "Share of requests that it accepted", "Accepted {value} of the requests to it", "share"
        ),
    },
    wording={
        "series": {
            "adds_by_user": "contacts added",
            "deletes_by_user": "contacts deleted",
            "adds_of_user": "additions by others",
            "deletes_of_user": "deletions by others",
        }
    },
)


def features(cohort: Cohort) -> pl.DataFrame:
    degree, in_degree = cohort.history.links.degrees(*columns(cohort.accounts, "node", "cutoff")).T
    began, accept_rate = _requests(cohort, "source")
    received, answer_rate = _requests(cohort, "target")
    values = {
        "degree": degree,
        "in_degree": in_degree,
        "outward": pl.Series(degree) / pl.Series(degree + in_degree),
        "began": began,
        "accept_rate": accept_rate,
        "received": received,
        "answer_rate": answer_rate,
    }
    return pl.DataFrame({FAMILY.column(name): value for name, value in values.items()})


def series(cohort: Cohort) -> dict[str, Series]:
    covered = cohort.history.coverage.get("contacts")
    if covered is None:
        return {}
    return {
        name: tabulate(
            cohort, events(cohort, name).select("row", step_of(cohort), count=1), covered
        )
        for name in SERIES
    }


def events(cohort: Cohort, name: str) -> pl.DataFrame:
    direction, moment = SERIES[name]
    changes = cohort.history.links.seen_from(direction).select("node", time=moment)
    return cohort.until_cutoff(changes.filter(pl.col("time") > ALWAYS))


def _requests(cohort: Cohort, role: str) -> tuple[pl.Series, pl.Series]:
    requests = cohort.until_cutoff(cohort.history.links.requests.rename({role: "node"}), "sent")
    returned = pl.col("returned") <= pl.col("cutoff")
    number, rate = cohort.per_account(requests, pl.len(), returned.mean())
    return number.fill_null(0), rate
