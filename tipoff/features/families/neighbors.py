"""What the account's contacts, and their contacts, were like at its cut-off."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS, DAY, END
from tipoff.features.asof.contacts import DIRECTIONS, columns
from tipoff.features.asof.segments import Ints, Segments
from tipoff.features.declaration import Family, Feature
from tipoff.features.history import History
from tipoff.features.moments import Moments

PRECISION = 2**20  # running sums are of whole numbers
DEGREES = ("degree", "in_degree")
MEASURES = ("pagerank", "pagerank_per_contact", "clustering")
WHO = {
    "out": "the users that it {added}",
    "in": "the users that {added} it",
    "out-out": "the users two outgoing steps away",
    "out-in": "the others who {added} the same users as it did",
    "in-out": "the others {added} by the users that {added} it",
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


def features(moments: Moments) -> pl.DataFrame:
    degrees = np.column_stack([moments.hop_segments(way).counts for way in DIRECTIONS])
    own = _traits(moments, moments.accounts["node"], moments.accounts["cutoff"], degrees)
    values: dict[str, np.ndarray] = {}
    for way in DIRECTIONS:
        values |= summarize(way, moments.hop_segments(way), own, _neighbor_traits(moments, way))
    for way in DIRECTIONS:
        values |= _two_hops(moments, way)
    return pl.DataFrame(values)


def summarize(
    who: str, hops: Segments, own: pl.DataFrame, neighbors: pl.DataFrame
) -> Iterator[tuple[str, np.ndarray]]:
    """From the traits of each account, and those of the neighbor at each of its hops."""
    for trait in neighbors:
        name = trait.name
        if not trait.dtype.is_numeric():
            same = (trait == own[name].gather(hops.row)).cast(pl.Float64).to_numpy()
            yield FAMILY.column("alike", who, name), hops.mean(same)
            continue
        # On a logarithmic scale, one hub does not drown the other neighbors.
        theirs = trait.cast(pl.Float64).to_numpy()
        scaled = np.arcsinh(theirs)
        yield FAMILY.column("summary", who, "mean", name), np.sinh(hops.mean(scaled))
        yield FAMILY.column("summary", who, "std", name), hops.std(scaled)
        yield FAMILY.column("summary", who, "min", name), hops.min(theirs)
        yield FAMILY.column("summary", who, "max", name), hops.max(theirs)
        if name in own:
            mine = own[name].cast(pl.Float64).to_numpy()
            higher = np.heaviside(mine[hops.row] - theirs, 0)
            yield FAMILY.column("contrast", who, name), hops.mean(higher)
            yield FAMILY.column("excess", who, name), hops.mean(np.arcsinh(mine)[hops.row] - scaled)


def _neighbor_traits(moments: Moments, direction: str) -> pl.DataFrame:
    history, hops = moments.history, moments.hops(direction)
    degrees = moments.neighbor_degrees(direction)
    traits = _traits(moments, hops["other"], hops["cutoff"], degrees)
    if not history.ties_are_timed:
        return traits
    other, link, added, cutoff = columns(hops, "other", "link", "added", "cutoff")
    gained = degrees - history.ties.degrees_when_added(direction)[link]
    since = history.users["since"].to_numpy()[other]
    return traits.hstack(contact_traits(since, added, cutoff, gained.sum(axis=1)))


def _traits(moments: Moments, node: pl.Series, cutoff: pl.Series, degrees: Ints) -> pl.DataFrame:
    measures = moments.snapshots.look_up(node, moments.snapshots.times_of(cutoff), MEASURES)
    profiles = moments.history.profile_at(node, cutoff)
    return pl.DataFrame([*map(pl.Series, DEGREES, degrees.T), *profiles, *measures])


def contact_traits(since: Ints, added: Ints, cutoff: Ints, gained: Ints) -> pl.DataFrame:
    # Behind an untimed contact there may be a user whose first event is yet to come.
    timed = np.where(added > ALWAYS, 1.0, np.nan)
    return pl.DataFrame(
        {
            "age": timed * (cutoff - since) / DAY,
            "age_at_contact": timed * (added - since) / DAY,
            "new_contacts": timed * gained,
        }
    )


def _two_hops(moments: Moments, second: str) -> Iterator[tuple[str, np.ndarray]]:
    history = moments.history
    hops = {f"{first}-{second}": moments.second_hop(first, second) for first in DIRECTIONS}
    for who, hop in hops.items():
        yield FAMILY.column("reach", who), hop.hops.sum(hop.others)
    tallies = history.ties.memo.once(
        ("traits", second), lambda: dict(trait_tallies(history, second))
    )
    for name, (scaled, *gaps) in tallies.items():
        for who, hop in hops.items():
            present = hop.mean(*gaps[0])[:, 0] if gaps else 1
            mean = hop.mean(*scaled)[:, 0] / np.where(present > 1e-9, present, np.nan) / PRECISION
            yield FAMILY.column("summary", who, "mean", name), np.sinh(mean)


def trait_tallies(
    history: History, direction: str
) -> Iterator[tuple[str, list[tuple[Ints, Ints]]]]:
    """For each trait, as-of totals and values: of the trait, and if it has gaps, of its presence.

    A user two hops away is seen as it was when that second contact was made.
    """
    links, sums = history.ties.seen_from(direction), history.ties.sums(direction)
    when = links["added"] if history.timed else pl.repeat(END, len(links), eager=True)
    degrees = history.ties.degrees_when_added(direction)
    numeric = [name for name, dtype in history.profile_columns.items() if dtype.is_numeric()]
    profiles = history.profile_at(links["other"], when, numeric)
    for trait in (*map(pl.Series, DEGREES, degrees.T), *profiles):
        scaled = (trait.arcsinh() * PRECISION).round().fill_null(0).cast(pl.Int32).to_numpy()
        tallies = [(sums.totals(scaled[:, None]), scaled[:, None])]
        if trait.has_nulls():
            present = trait.is_not_null().cast(pl.Int8).to_numpy()[:, None]
            tallies.append((sums.totals(present, np.int32), present))
        yield trait.name, tallies
