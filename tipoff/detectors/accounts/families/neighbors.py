"""What the account's contacts, and their contacts, were like at its cut-off."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from tipoff.clock import ALWAYS, DAY
from tipoff.engine.compiling import compiled
from tipoff.engine.declaration import Family, Feature
from tipoff.engine.history import DIRECTIONS
from tipoff.engine.matrix import Block, missing
from tipoff.engine.moments import Moments
from tipoff.engine.snapshots import SCHEMA
from tipoff.engine.streams.ties import PRECISION, THEIR_DEGREE
from tipoff.engine.timelines import (
    LATEST,
    Floats,
    Ints,
    greater,
    lesser,
)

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
    "The contacts, age, PageRank and profile of users one and two hops away, by direction. The "
    f"first hop is over the account's latest {LATEST:,} ties each way.",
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
        "number": Feature(
            "Count of {who}", "The number of {who} is {value}", "count", ("who",), for_model=False
        ),
        "newcomers": Feature(
            "Newcomers among {who}",
            "{value} of {who} had first been seen less than a day before",
            "share",
            ("who",),
            for_model=False,
        ),
    },
    wording={
        "who": WHO,
        "statistic": {
            "mean": "log-scale average",
            "min": "lowest",
            "max": "highest",
            "std": "log-scale spread of the",
        },
        "trait": {
            "degree": "number of contacts",
            "in_degree": "number of incoming contacts",
            "age": "age",
            "age_at_contact": "age when the tie was made",
            "new_contacts": "number of contacts gained since then",
            "pagerank": "PageRank",
            "pagerank_per_contact": "PageRank for each contact",
            "clustering": "share of contacts that know each other",
        },
    },
)


OF_THE_TIE = ("age", "age_at_contact", "new_contacts")
MEASURED = [list(SCHEMA).index(name) for name in MEASURES]


def features(moments: Moments) -> Iterator[Block]:
    streams = moments.streams
    profiles, timed = streams.profiles, streams.history.ties_are_timed
    traits = (*DEGREES, *profiles.names, *MEASURES)
    is_category = np.zeros(len(traits) + len(OF_THE_TIE), bool)
    is_category[len(DEGREES) : len(DEGREES) + len(profiles.names)] = profiles.is_category
    profile = profiles.at(moments.node, moments.cutoff)
    own = np.concatenate([moments.degrees(), profile, moments.measures().take(MEASURED, 1)], axis=1)
    for way in DIRECTIONS:
        hops = moments.hops(way)
        theirs = np.concatenate(
            [
                moments.neighbor_degrees(way),
                profiles.at(hops.other, hops.cutoff),
                moments.ask("measures", hops.other, hops.cutoff).take(MEASURED, 1),
                *([_of_the_tie(moments, way)] if timed else []),
            ],
            axis=1,
        )
        names = _one_hop_columns(way, traits, tuple(profiles.categories), timed)
        rows = missing(len(moments), names)
        # On a logarithmic scale, one hub does not drown the other neighbors.
        scaled = np.arcsinh(own), np.arcsinh(theirs)
        _summarize(hops.groups.bounds, own, theirs, *scaled, is_category, rows)
        yield Block(names, rows)
        yield Block(FAMILY.columns(("number",), way), hops.groups.counts)
        if timed:
            yield Block(FAMILY.columns(("newcomers",), way), _newcomers(moments, way))
    for second in DIRECTIONS:
        yield from _two_hops(moments, second)


def is_age(column: str) -> bool:
    """Whether the column holds days, although its feature is declared as a plain number."""
    of_age = column.startswith("neighbors.summary:") and column.split(":", 3)[3] in OF_THE_TIE[:2]
    return of_age and ":std:" not in column


def _newcomers(moments: Moments, way: str) -> Floats:
    hops, streams = moments.hops(way), moments.streams
    since = streams.accounts.since[hops.other]
    is_new = (since >= streams.history.data_start + DAY) & (hops.added < since + DAY)
    return hops.groups.sum(is_new & (hops.added > ALWAYS)) / hops.groups.counts


def _of_the_tie(moments: Moments, way: str) -> Floats:
    hops, degrees, streams = moments.hops(way), moments.neighbor_degrees(way), moments.streams
    since, found = streams.accounts.since[hops.other], np.empty((len(degrees), len(OF_THE_TIE)))
    then = streams.ties.lines[way].values[hops.groups.place, THEIR_DEGREE]
    found[:, 0], found[:, 1] = (hops.cutoff - since) / DAY, (hops.added - since) / DAY
    found[:, 2] = degrees[:, 0] + degrees[:, 1] - then
    # Behind an untimed tie there may be a user whose first event is yet to come.
    found[hops.added == ALWAYS] = np.nan
    return found


def _two_hops(moments: Moments, second: str) -> Iterator[Block]:
    numeric = moments.streams.ties.numeric
    count, reach, means = len(numeric), [], []
    for first in DIRECTIONS:
        hop = moments.second_hop(first, second)
        reach.append(moments.hops(first).groups.sum(hop.others))
        scaled, given = (
            hop.means[:, 1 : 3 + count] / PRECISION,
            hop.means[:, 3 + count : 3 + 2 * count],
        )
        scaled[:, len(DEGREES) :] /= np.where(given > 1e-9, given, np.nan)
        means.append(np.sinh(scaled))
    paths = [f"{first}-{second}" for first in DIRECTIONS]
    yield Block(FAMILY.columns(tuple(f"reach:{who}" for who in paths)), np.array(reach).T)
    statistics = tuple(f"summary:{who}:mean" for who in paths)
    for trait, values in zip((*DEGREES, *numeric), np.array(means).T, strict=True):
        yield Block(FAMILY.columns(statistics, trait), values)


@cache
def _one_hop_columns(
    who: str, traits: tuple[str, ...], categories: tuple[str, ...], timed: bool
) -> list[str]:
    summaries = tuple(f"summary:{who}:{each}" for each in ("mean", "std", "min", "max"))
    compared, alike = (*summaries, f"contrast:{who}", f"excess:{who}"), (f"alike:{who}",)
    parts = [FAMILY.columns(alike if trait in categories else compared, trait) for trait in traits]
    parts += [FAMILY.columns(summaries, trait) for trait in OF_THE_TIE if timed]
    return [name for part in parts for name in part]


@compiled
def _summarize(
    bounds: Ints,
    own: Floats,
    theirs: Floats,
    own_scaled: Floats,
    scaled: Floats,
    is_category: np.ndarray,
    rows: np.ndarray,
) -> None:
    for n in range(len(rows)):
        column = 0
        for trait in range(theirs.shape[1]):
            is_compared = trait < own.shape[1]
            mine = own[n, trait] if is_compared else np.nan
            count = same = lower = 0
            total, squares, origin, least, most = 0.0, 0.0, np.nan, np.nan, np.nan
            for hop in range(bounds[n], bounds[n + 1]):
                value = theirs[hop, trait]
                if value == value:
                    # Measured from the first value, so that equal values give exactly zero.
                    origin = origin if count else scaled[hop, trait]
                    step = scaled[hop, trait] - origin
                    count, total, squares = count + 1, total + step, squares + step * step
                    least, most = lesser(least, value), greater(most, value)
                    same, lower = same + (value == mine), lower + (value < mine)
            compared = count if mine == mine else np.nan
            if is_category[trait]:
                rows[n, column] = same / compared
                column += 1
                continue
            mean = origin + total / count
            rows[n, column] = math.sinh(mean)
            rows[n, column + 1] = math.sqrt(abs(squares - total * total / count) / (count - 1))
            rows[n, column + 2], rows[n, column + 3] = least, most
            if is_compared:
                rows[n, column + 4] = lower / compared
                rows[n, column + 5] = own_scaled[n, trait] - mean
            column += 6 if is_compared else 4
