"""Reasons for a change in an older account's behavior."""

from tipoff.clock import EPOCH, moment
from tipoff.detectors.accounts.families.series import EVENTS_OF
from tipoff.detectors.accounts.reasons.wording import show
from tipoff.detectors.facts import Fact
from tipoff.words import date, printable

CODES = {
    "more_requests": "It has begun to send far more contact requests than it used to.",
    "more_unanswered": "Far more of its contact requests go unanswered than used to.",
    "more_deletions": "Far more users delete it from their contacts than used to.",
    "more_activity": "It has begun to do something on far more days than it used to.",
}
STREAMS = {
    "adds_by_user": ("more_requests", "contact requests"),
    "adds_unanswered": ("more_unanswered", "unanswered requests"),
    "deletes_of_user": ("more_deletions", "deletions by others"),
}


def title_of(stream: str) -> str:
    return _stream(stream)[1]


def growth(stream: str, since: int, before: float, after: float) -> Fact:
    """The rates are for 30 days."""
    now, then = (
        show(round(float(rate), 1), "number") if rate >= 0.05 else "none"
        for rate in (after, before)
    )
    code, title = _stream(stream)
    opening = f"Since about {date(moment(since) or EPOCH)},"
    return Fact(code, f"{opening} it has had {now} {title} a month, against {then} before.")


def _stream(name: str) -> tuple[str, str]:
    events = EVENTS_OF.format(printable(name).replace("_", " "))
    return STREAMS.get(name, ("more_activity", f"days with {events}"))
