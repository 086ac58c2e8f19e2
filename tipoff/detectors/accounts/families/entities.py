"""The cards, devices, addresses and other entities that the account used, and who else did."""

import math
from collections.abc import Iterator

import numpy as np

from tipoff.clock import DAY
from tipoff.engine import windows
from tipoff.engine.compiling import compiled
from tipoff.engine.declaration import Family, Feature, Unit, days_ago
from tipoff.engine.first_day import first_use, new_after, only_new
from tipoff.engine.matrix import Block, missing
from tipoff.engine.moments import Moments
from tipoff.engine.streams.entities import (
    ACTIVE_WINDOWS,
    ENTITY,
    HUB,
    PRECISION,
)
from tipoff.engine.timelines import (
    LATEST,
    Arrays,
    Floats,
    Ints,
    after,
    first_of_latest,
    greater,
    ints,
    rows_until,
)
from tipoff.engine.windows import lengths_of, over_windows

WINDOWS = ("1h", "1d", "7d", "30d", "all")
EVER, REUSE, SINCE, PEAK_DAY, DAYS, ALONGSIDE, IN_STEP = range(len(WINDOWS) - 1, len(WINDOWS) + 6)
PEAK_DAY_AGO, ALONGSIDE_AGO = IN_STEP + 1, IN_STEP + 2


def _of_kind(title: str, sentence: str, unit: Unit = "count") -> Feature:
    return Feature(title, sentence, unit, ("kind",))


def _in_window(title: str, sentence: str, unit: Unit = "count") -> Feature:
    return Feature(title, sentence, unit, ("window", "kind"))


FAMILY = Family(
    "entities",
    "Cards, devices and other entities",
    "For each kind of link: how many the account uses and how fast it adds them, how many other "
    "accounts used them and how recently, and what those accounts are like. An entity with over "
    f"{HUB} users counts only as popular, not as shared. The entities are those of the "
    f"account's latest {LATEST:,} uses. What an older account uses on the first day that a kind "
    "is recorded does not count as new.",
    {
        "added": _in_window("New {kinds} {window}", "{gained} {value} new {kinds} {window}"),
        "since": _of_kind(
            "Time since a new {kind}", "It last used a new {kind} {value} ago", "duration"
        ),
        "peak_day": _of_kind("New {kinds} on one day", "{gained} {value} new {kinds} on one day"),
        "days": _of_kind("Days with new {kinds}", "{gained} new {kinds} on {value} days"),
        "reuse": _of_kind(
            "Uses of each {kind}", "Used each of its {kinds} {value} times, on average", "number"
        ),
        "shared": _of_kind(
            "Shared {kinds}", "Other accounts also used {value} of its {kinds}", "share"
        ),
        "most_shared": _of_kind(
            "Users of its most shared {kind}", "Shares one {kind} with {value} other accounts"
        ),
        "sharers": _of_kind(
            "Other users of its {kinds}", "Its {kinds} have {value} other users, added up"
        ),
        "popular": _in_window(
            "Popularity of its {kinds} {window}",
            "On a log scale, its {kinds} average {value} other users {window}",
            "number",
        ),
        "most_popular": _in_window(
            "Its most popular {kind} {window}",
            "Has used a {kind} that {value} other accounts used {window}",
        ),
        "alongside": _of_kind(
            "Others on a {kind} at the same time",
            "Once used a {kind} within an hour of {value} other accounts",
        ),
        "in_step": _of_kind(
            "Uses of {kinds} just after others",
            "{value} of its uses of {kinds} came within an hour of another account's",
            "share",
        ),
        "newcomers": _of_kind(
            "New accounts on its {kinds}",
            "{value} of the other users of its {kinds} were under a day old at the time",
            "share",
        ),
        "their_own": _of_kind(
            "{kinds} of the other users",
            "On a log scale, the other users of its {kinds} average {value} {kinds} each",
            "number",
        ),
        "peak_day_ago": days_ago("Its day with the most new {kinds}", "kind"),
        "alongside_ago": days_ago("Its use of a {kind} alongside the most others", "kind"),
    },
    wording={"window": windows.WORDING},
)


ADDED = tuple(f"added:{window}" for window in WINDOWS)
OWN = (*ADDED, "reuse", "since", "peak_day", "days", "alongside", "in_step")
DATES = ("peak_day_ago", "alongside_ago")
POPULAR = tuple(f"{name}:{w}" for w in ACTIVE_WINDOWS[1:] for name in ("popular", "most_popular"))
SHARING = ("shared", "most_shared", "sharers", *POPULAR, "newcomers", "their_own")
LENGTHS, ACTIVE_LENGTHS = lengths_of(WINDOWS), lengths_of(ACTIVE_WINDOWS)


def features(moments: Moments) -> Iterator[Block]:
    node, cutoff = moments.node, moments.cutoff
    for kind, own in moments.streams.entities.uses.items():
        used, line = moments.used(kind), own.all
        rows = missing(len(moments), OWN + DATES)
        begins = new_after(first_use(moments.streams, kind), moments.start)
        added = over_windows(own.firsts, node, cutoff, LENGTHS)
        ever = rows[:, EVER] = added[:, EVER]
        new = ever - own.firsts.count(node, begins)
        rows[:, :EVER] = only_new(added[:, :EVER], new, cutoff, begins)
        rows[:, REUSE] = line.count(node, cutoff) / ever
        uses = used.uses.where(line.time[used.uses.place] > begins[used.uses.question])
        times = line.time[uses.place]
        then = moments.ask("active users", ints(line.values[uses.place, ENTITY]), times)
        _own(own.firsts.arrays, node, begins, cutoff, uses.bounds, times, then, rows)
        rows[used.groups.counts == 0] = np.nan
        yield Block(FAMILY.columns(OWN + DATES, kind), rows)

        rows, place = missing(len(moments), SHARING), used.groups.place
        active = moments.ask("active users", used.entity, used.cutoff)
        others = active - (line.time[place, None] > used.cutoff[:, None] - ACTIVE_LENGTHS)
        theirs = used.users - own.share_of(node[used.groups.question], place)
        _sharing(used.groups.bounds, theirs, others, PRECISION, HUB, rows)
        yield Block(FAMILY.columns(SHARING, kind), rows)


@compiled
def _own(
    firsts: Arrays,
    node: Ints,
    begins: Ints,
    cutoff: Ints,
    bounds: Ints,
    used_at: Ints,
    active: Floats,
    rows: np.ndarray,
) -> None:
    time = firsts.time
    for n in range(len(rows)):
        first, stop = rows_until(firsts, node[n], cutoff[n])
        first = first_of_latest(time, after(time, first, stop, begins[n]), stop)
        days = in_day = peak = in_step = 0
        for row in range(first, stop):
            in_day = in_day + 1 if row > first and time[row] // DAY == time[row - 1] // DAY else 1
            days, peak = days + (in_day == 1), max(peak, in_day)
            if in_day == peak:
                rows[n, PEAK_DAY_AGO] = cutoff[n] // DAY - time[row] // DAY
        rows[n, DAYS] = days
        if days:
            rows[n, SINCE], rows[n, PEAK_DAY] = (cutoff[n] - time[stop - 1]) / DAY, peak
        most = np.nan
        for use in range(bounds[n], bounds[n + 1]):
            most, in_step = greater(most, active[use, 0] - 1), in_step + (active[use, 0] > 1)
            if active[use, 0] - 1 == most:  # midnight sharp is a date whose hour is not known
                ago = cutoff[n] // DAY - used_at[use] // DAY
                rows[n, ALONGSIDE_AGO] = ago if used_at[use] % DAY else np.nan
        rows[n, ALONGSIDE], rows[n, IN_STEP] = most, in_step / (bounds[n + 1] - bounds[n])


@compiled
def _sharing(
    bounds: Ints, theirs: Floats, active: Floats, precision: int, hub: int, rows: np.ndarray
) -> None:
    """For each entity, `theirs` has the totals of its other users, and `active` their number."""
    for n in range(len(rows)):
        first, stop = bounds[n], bounds[n + 1]
        if first == stop:
            continue
        shared = most = sharers = new = known = 0.0
        for entity in range(first, stop):
            others = theirs[entity, 0]
            if others > 0:
                shared += 1
                new, known = new + theirs[entity, 1] / others, known + theirs[entity, 2] / others
            if others < hub:
                most, sharers = greater(most, others), sharers + others
        rows[n, 0], rows[n, 1], rows[n, 2] = shared / (stop - first), most, sharers
        for window in range(1, active.shape[1]):
            logs = most = 0.0
            for entity in range(first, stop):
                logs += math.log1p(active[entity, window])
                most = greater(most, active[entity, window])
            rows[n, 2 * window + 1], rows[n, 2 * window + 2] = (
                math.expm1(logs / (stop - first)),
                most,
            )
        rows[n, -2], rows[n, -1] = new / shared, math.exp(known / shared / precision)
