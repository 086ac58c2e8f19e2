"""What the account's contacts, and their contacts, were like at its cut-off."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from tipoff.accounts.cohort import Cohort
from tipoff.accounts.features import Family, Feature
from tipoff.accounts.history import History
from tipoff.accounts.links import DIRECTIONS, columns
from tipoff.clock import ALWAYS, DAY, END

PRECISION = 2**20  # a ledger sums whole numbers
WHO = {
    "out": "the users that it added",
    "in": "the users that added it",
    "out-out": "the users that its contacts added",
    "out-in": "the others who added its contacts",
    "in-out": "the other contacts of users that added it",
    "in-in": "the users two incoming steps away",
}
FAMILY = Family(
    "neighbors",
    "Neighbors",
    "The contacts, age, PageRank and profile of users one and two hops away, by direction.",
    {
        "summary": Feature(
            "{who}: {statistic} {trait}",
            "Among {who}, the {statistic} {trait} is {value}",
            "number",
            ("who", "statistic", "trait"),
        ),
        "contrast": Feature(
            "{trait} compared with {who}",
            "Its {trait} is higher than that of {value} of {who}",
            "share",
            ("who", "trait"),
        ),
        "excess": Feature(
            "{trait} above that of {who}",
            "On a logarithmic scale, its {trait} is {value} above that of {who}",
            "number",
            ("who", "trait"),
        ),
        "alike": Feature(
            "Same {trait} as {who}", "{value} of {who} have its {trait}", "share", ("who", "trait")
        ),
        "reach": Feature("Number of {who}", "There are {value} paths to {who}", arguments=("who",)),
    },
    wording={
        "who": WHO,
        "statistic": {"mean": "typical", "min": "lowest", "max": "highest", "std": "spread of"},
        "trait": {
            "degree": "number of contacts",
            "in_degree": "number of incoming contacts",
            "age": "age in days",
            "age_at_contact": "age in days when the contact was made",
            "new_contacts": "number of contacts gained since then",
            "pagerank": "PageRank",
            "pagerank_per_contact": "PageRank for each contact",
            "clustering": "share of contacts that know each other",
        },
    },
)


def features(cohort: Cohort) -> pl.DataFrame:
    one_hop = [column for direction in DIRECTIONS for column in _one_hop(cohort, direction)]
    two_hops = [column for direction in DIRECTIONS for column in _two_hops(cohort, direction)]
    return pl.DataFrame(one_hop + two_hops)


def _one_hop(cohort: Cohort, who: str) -> Iterator[pl.Series]:
    hops = cohort.hops[who]
    own = _traits(cohort, cohort.accounts["node"], cohort.accounts["cutoff"])
    theirs = _traits(cohort, hops["other"], hops["cutoff"])
    if "contacts" in cohort.history.coverage:
        theirs = theirs.hstack(_contact_traits(cohort.history, hops))
    for trait in theirs:
        rows = pl.DataFrame({"row": hops["row"], "theirs": trait})
        if trait.name in own:
            rows = rows.with_columns(own=own[trait.name].gather(hops["row"]))
        yield from cohort.per_account(rows, *_aggregates(who, trait, compare=trait.name in own))


def _aggregates(who: str, trait: pl.Series, compare: bool) -> Iterator[pl.Expr]:
    theirs, own = pl.col("theirs"), pl.col("own")
    if not trait.dtype.is_numeric():
        yield (theirs == own).mean().alias(FAMILY.column("alike", who, trait.name))
        return
    # On a logarithmic scale, one hub does not drown the other neighbors.
    summaries = {
        "mean": theirs.arcsinh().mean().sinh(),
        "std": theirs.arcsinh().std(),
        "min": theirs.min(),
        "max": theirs.max(),
    }
    for statistic, value in summaries.items():
        yield value.alias(FAMILY.column("summary", who, statistic, trait.name))
    if compare:
        yield (own > theirs).mean().alias(FAMILY.column("contrast", who, trait.name))
        yield (
            (own.arcsinh() - theirs.arcsinh())
            .mean()
            .alias(FAMILY.column("excess", who, trait.name))
        )


def _traits(cohort: Cohort, node: pl.Series, cutoff: pl.Series) -> pl.DataFrame:
    when = cutoff.to_frame("cutoff").select(cohort.snapshots.last_before(pl.col("cutoff")))
    measures = cohort.snapshots.look_up(node, when.to_series())
    measures = measures.select("pagerank", "pagerank_per_contact", "clustering")
    return _plain_traits(cohort.history, node, cutoff).hstack(measures)


def _plain_traits(history: History, node: pl.Series, time: pl.Series) -> pl.DataFrame:
    degrees = history.links.degrees(node.to_numpy(), time.to_numpy())
    traits = pl.DataFrame(degrees, schema=["degree", "in_degree"], orient="row")
    return traits.hstack(history.profile_at(node, time)) if history.profile_columns else traits


def _contact_traits(history: History, hops: pl.DataFrame) -> pl.DataFrame:
    other, added, cutoff = columns(hops, "other", "added", "cutoff")
    since = history.users["since"].to_numpy()[other]
    gained = history.links.degrees(other, cutoff) - history.links.degrees(other, added)
    # Behind an untimed contact there may be a user whose first event is yet to come.
    timed = np.where(added > ALWAYS, 1.0, np.nan)
    return pl.DataFrame(
        {
            "age": timed * (cutoff - since) / DAY,
            "age_at_contact": timed * (added - since) / DAY,
            "new_contacts": timed * gained.sum(axis=1),
        },
        nan_to_null=True,
    )


def _two_hops(cohort: Cohort, second: str) -> Iterator[pl.Series]:
    """A user two hops away is seen as it was when that second contact was made."""
    history = cohort.history
    links = cohort.onward_links(second)
    when = links["added"] if history.timed else pl.repeat(END, len(links), eager=True)
    traits = _plain_traits(history, links["other"], when).select(pl.selectors.numeric())
    hops = {f"{first}-{second}": cohort.second_hops[first, second] for first in DIRECTIONS}
    for who, hop in hops.items():
        yield pl.Series(FAMILY.column("reach", who), hop.sum(hop.others))
    for trait in traits:
        scaled = (trait.arcsinh() * PRECISION).round().fill_null(0).cast(pl.Int64)
        values = cohort.by_link(links, np.column_stack([scaled, trait.is_not_null()]))
        totals = history.links.ledgers[second].totals(values)
        for who, hop in hops.items():
            total, present = hop.mean(totals, values).T
            mean = total / np.where(present > 1e-9, present, np.nan) / PRECISION
            yield pl.Series(FAMILY.column("summary", who, "mean", trait.name), np.sinh(mean))
