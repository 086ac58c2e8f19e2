"""One unusual value of an account, as a sentence that can be checked against its rows."""

from collections.abc import Callable
from typing import NamedTuple

from tipoff.clock import DAY, EPOCH, MONTH, SECOND, moment
from tipoff.detectors.accounts.families import declared
from tipoff.detectors.accounts.reasons.catalog import HIGH, Quotable
from tipoff.detectors.accounts.reasons.wording import Row, Wording, show, unit_of
from tipoff.detectors.facts import Fact
from tipoff.engine.timelines import LATEST
from tipoff.words import date, time_span

RARE_CATEGORY = 0.05
COMMON_CATEGORIES = 0.7
"""Unless this share of normal accounts has a common value, a rare one is nothing unusual."""


class Candidate(NamedTuple):
    column: str
    fact: Quotable
    excess: float
    """How far the value lies beyond `bound`."""
    bound: float
    """The end of the usual range."""


def state(wording: Wording, row: Row, candidate: Candidate) -> Fact | None:
    """None if the sentence needs something, such as a date, that is not known.

    `row` has the features, and the moment's `start`, `cutoff` and `age`.
    """
    column, fact = candidate.column, candidate.fact
    template = fact.sentence or declared(column)[1].sentence
    fields = {
        name: find(row, candidate) for name, find in FIELDS.items() if f"{{{name}}}" in template
    }
    if None in fields.values() or not _is_worth_saying(wording, row, candidate):
        return None
    words = wording.statement(column, row, template, fields)
    return Fact(fact.code, f"{words} ({_comparison(row, candidate)}){_accepted(row, candidate)}.")


def rare_category(wording: Wording, row: Row, column: str) -> Fact | None:
    shares, value = wording.usual.shares.get(column), row.get(column)
    if not column.startswith("profile.category:") or value is None or not shares:
        return None
    common = sum(each for each in shares.values() if each >= RARE_CATEGORY)
    if (share := shares.get(str(value), 0)) >= RARE_CATEGORY or common < COMMON_CATEGORIES:
        return None
    how_many = show(share, "share") if share >= 0.01 else "under 1%"
    words = wording.statement(column, row)
    return Fact("unusual_profile", f"{words}, as for {how_many} of normal accounts.")


def _comparison(row: Row, candidate: Candidate) -> str:
    unit, bound = unit_of(candidate.column), candidate.bound
    is_young = row.get("age.days") is not None and row["age"] < MONTH
    whose = "most accounts of its age" if is_young else "most accounts"
    if candidate.fact.side == HIGH:
        limit = "none" if bound == 0 and unit != "number" else f"at most {show(bound, unit)}"
    else:
        limit = "all" if bound == 1 and unit == "share" else f"at least {show(bound, unit)}"
    return f"{whose}: {limit}"


def _accepted(row: Row, candidate: Candidate) -> str:
    column = candidate.column
    if candidate.fact.code != "many_requests":
        return ""
    if column == "local.began":
        accepted = row.get("local.accept_rate")
    else:
        accepted = 1 - row[column.replace("adds_by_user", "adds_unanswered")] / row[column]
    if accepted is None or accepted > 0.5:
        return ""
    return f", and {show(accepted, 'share') if accepted else 'none'} were accepted"


def _is_worth_saying(wording: Wording, row: Row, candidate: Candidate) -> bool:
    column, code = candidate.column, candidate.fact.code
    if code == "high_volume":  # most accounts are idle, so any payment at all is beyond them
        typical = wording.usual_range(f"money.typical:{_last_argument(column)}", row)
        return typical is None or row[column] > typical[-1]
    if code in ("much_activity", "activity_surge") and column.endswith(":all"):
        return "paid" not in wording.tie_verb  # nobody calls payments "events"
    # No time between events, or a creation at midnight sharp, means that only dates are known.
    if code == "quick_start" and row["start"] % DAY == 0:
        return False
    return unit_of(column) != "duration" or bool(row[column])


def _last_argument(column: str) -> str:
    return column.split(":", len(declared(column)[1].arguments))[-1]


def _number(row: Row, candidate: Candidate) -> int:
    """The value of the column that the fact needs."""
    column, _ = candidate.fact.needs or (candidate.column, 0)
    return int(row[column.format(_last_argument(candidate.column))])


def _latest(row: Row, candidate: Candidate) -> str:
    number = _number(row, candidate)
    return f"{number:,}" if number < LATEST else f"latest {LATEST:,}"


def _part(row: Row, candidate: Candidate, number: int) -> str:
    part = round(row[candidate.column] * number)
    return {0: "none", number: "all"}.get(part, f"{part:,}")


def _day(time: float) -> str:
    return date(moment(round(time / SECOND) * SECOND) or EPOCH)


def _date(row: Row, candidate: Candidate) -> str | None:
    feature = candidate.column.partition(":")[0]
    ago = row.get(f"{feature}_ago:{_last_argument(candidate.column)}")
    return None if ago is None else _day((row["cutoff"] // DAY - round(ago)) * DAY)


def _dates(row: Row, candidate: Candidate) -> str:
    """Those of the first and the last of the events, if they have times."""
    events = candidate.fact.events or _last_argument(candidate.column)
    if (age := row.get(f"timing.last:{events}")) is None or not age:
        return ""
    ends = row["start"] + age * DAY
    first, last = _day(ends - row[f"timing.span:{events}"] * DAY), _day(ends)
    return f" on {last}" if first == last else f" between {first} and {last}"


FIELDS: dict[str, Callable[[Row, Candidate], str | None]] = {
    "number": lambda row, candidate: f"{_number(row, candidate):,}",
    "part": lambda row, candidate: _part(row, candidate, _number(row, candidate)),
    "latest": _latest,
    "part_of_latest": lambda row, each: _part(row, each, min(_number(row, each), LATEST)),
    "date": _date,
    "dates": _dates,
    "on_date": lambda row, candidate: f", on {day}," if (day := _date(row, candidate)) else "",
    "last_week": lambda row, _: f"in the week up to {_day(row['cutoff'])}",
    "within": lambda row, candidate: time_span(row[candidate.column] * DAY / SECOND),
    "measured": lambda row, _: " when the graph was last measured" * ("age.days" in row),
}
"""What a sentence of the catalog may use, beside its feature's value and arguments."""
