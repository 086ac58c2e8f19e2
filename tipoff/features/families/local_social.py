"""The account's own contacts: who asked whom, who agreed, who left."""

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS, NEVER
from tipoff.features.asof.contacts import DIRECTIONS, OPPOSITE, columns
from tipoff.features.asof.segments import divide
from tipoff.features.declaration import Family, Feature
from tipoff.features.moments import Moments, same_pair
from tipoff.features.series import Series, as_far_as_seen, count_by_step, with_steps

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
        "began": Feature("Requests sent", "Sent {value} contact requests{so_far}"),
        "accept_rate": Feature(
            "Share of its requests accepted", "{value} of its requests were accepted", "share"
        ),
        "received": Feature("Requests received", "Received {value} contact requests{so_far}"),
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


def features(moments: Moments) -> pl.DataFrame:
    degree, in_degree = (_degree(moments, way) for way in DIRECTIONS)
    began, accept_rate = _requests(moments, "out")
    received, answer_rate = _requests(moments, "in")
    values = {
        "degree": degree,
        "in_degree": in_degree,
        "outward": divide(degree, degree + in_degree),
        "began": began,
        "accept_rate": accept_rate,
        "received": received,
        "answer_rate": answer_rate,
    }
    return pl.DataFrame({FAMILY.column(name): value for name, value in values.items()})


def series(moments: Moments) -> dict[str, Series]:
    covered = moments.history.coverage.get("contacts")
    if covered is None:
        return {}
    steps = {name: with_steps(moments, events(moments, name)) for name in SERIES}
    return {
        name: as_far_as_seen(moments, count_by_step(moments, rows), covered)
        for name, rows in steps.items()
    }


def events(moments: Moments, name: str) -> pl.DataFrame:
    direction, moment = SERIES[name]

    def find() -> pl.DataFrame:
        changes = moments.contacts(direction).select("row", "start", "cutoff", time=moment)
        return changes.filter(moments.seen("time"), pl.col("time") > ALWAYS)

    return moments.memo.once(("changes", name), find)


def requests(moments: Moments, direction: str) -> pl.DataFrame:
    """row, added, returned: the first request between two users, and whether it was answered.

    Where both asked at the same time, or there are no times, each counts as having begun.
    """

    def find() -> pl.DataFrame:
        new_pair = ((pl.col("row").diff() != 0) | (pl.col("other").diff() != 0)).fill_null(True)
        sent = moments.contacts(direction).filter(new_pair, moments.seen("added"))
        back = same_pair(sent, moments.contacts(OPPOSITE[direction]), "added", NEVER)
        began = back >= sent["added"].to_numpy()
        return sent.select("row", "added", returned=back < NEVER).filter(began)

    return moments.memo.once(("requests", direction), find)


def _degree(moments: Moments, direction: str) -> np.ndarray:
    row, deleted, cutoff = columns(moments.contacts(direction), "row", "deleted", "cutoff")
    return np.bincount(row[deleted > cutoff], minlength=len(moments))


def _requests(moments: Moments, direction: str) -> tuple[np.ndarray, np.ndarray]:
    rows = requests(moments, direction)
    each = moments.segments(rows)
    return each.counts, each.mean(rows["returned"].to_numpy())
