"""How scores, statuses and times read, the same on every page."""

from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

import polars as pl

Row = Mapping[str, Any]

GIVEN = {"email": "E-mail", "username": "Username", "ip": "IP address"}
SUBJECTS = {
    "account": "The account",
    "signup": "Its sign-up",
    "session": "One session",
    "change": "A change in its behavior",
    "transfer": "One transfer",
}


class Figure(str):
    """The text of a number. A table sorts it by that number."""

    number: float

    def __new__(cls, shown: str, number: float) -> "Figure":
        figure = super().__new__(cls, shown)
        figure.number = float(number)
        return figure


def whole(number: int) -> Figure:
    return Figure(f"{number:,}", number)


def is_rank(score_kind: str | None) -> bool:
    return score_kind == "rank"


def score(risk: float | None, ranked: bool) -> str:
    """A rank never gets a percent sign, which would pass it off as a probability."""
    if risk is None:
        return "no score"
    if ranked:
        # Ranks sort below all probabilities, as they stand in the queue.
        return Figure(f"rank {risk:.3f}", risk - 1)
    if 0 < risk < 0.001:
        return Figure("<0.1%", risk)
    return Figure(">99%" if risk >= 0.995 else share(risk), risk)


def risk(account: Row) -> str:
    return score(account["risk"], is_rank(account["score_kind"]))


def verdict(label: str) -> str:
    return "Unsure" if label == "unsure" else f"Decided {label}"


def decided(verdicts: pl.DataFrame) -> str | None:
    """From the verdicts on one subject."""
    return next(map(verdict, verdicts.filter("standing")["label"]), None)


def owner(account: Row) -> str:
    label = f", labeled {account['label']}" if account["label"] else ""
    return f"Account {account['user_id']}{label}"


def status(account: Row) -> str:
    if account.get("reopened"):
        return "Reopened"
    if account["verdict"]:
        return verdict(account["verdict"])
    if account.get("snoozed_until") and not account["label"]:
        return f"Snoozed to {day(account['snoozed_until'])}"
    if account["subject"] != "account":
        return "Known fraud" if account["label"] == "fraud" else "Open"
    if account["label"]:
        return f"Labeled {account['label']}"
    if account["opened_by"]:
        return "Open"
    if account.get("idle_since"):
        return "Idle"
    return "Not scored" if account["risk"] is None else "Not flagged"


def waiting(case: Row) -> str | None:
    """How long an open case has been in the queue."""
    closed = case["verdict"] or (case["label"] and case["subject"] == "account")
    since = None if closed and not case.get("reopened") else case.get("waiting_since")
    return duration(datetime.now(UTC) - since) if since else None


def duration(span: timedelta) -> Figure:
    minutes = max(span // timedelta(minutes=1), 0)
    if minutes < 120:
        return Figure(f"{minutes} min", minutes)
    if minutes < 48 * 60:
        return Figure(count(minutes // 60, "hour"), minutes)
    return Figure(count(span.days, "day"), minutes)


def source(name: str) -> str:
    return {"model": "Model", "audit": "Audit sample"}.get(name, name)


def opener(name: str) -> str:
    return "the audit sample" if name == "audit" else f"the rule {name}"


def sources(account: Row) -> str:
    return ", ".join(source(name) for name in account["opened_by"].split(", ") if name)


def subject(verdict: Row) -> str:
    about = SUBJECTS.get(verdict["subject"], verdict["subject"] or "")
    return f"{about}: {verdict['subject_id']}" if verdict["subject_id"] else str(about)


def noun(subject: str) -> str:
    return subject.replace("signup", "sign-up")


def subjects(each: Iterable[str]) -> str:
    """Such as "2 accounts and 1 session"."""
    *most, last = (count(n, noun(subject)) for subject, n in sorted(Counter(each).items()))
    return f"{', '.join(most)} and {last}" if most else last


def length(session: Row) -> str:
    seconds = round((session["ended_at"] - session["started_at"]).total_seconds())
    shown = count(seconds, "second") if seconds < 120 else count(round(seconds / 60), "minute")
    return Figure(shown, seconds)


def standing(verdict: Row) -> str:
    if verdict["undone_by"]:
        return f"Undone by {verdict['undone_by']}"
    return "Stands" if verdict["standing"] else "Replaced"


def horizon(days: int | None) -> str:
    return f"At {count(days, 'day')}" if days else "All data"


def plain(name: str | None) -> str | None:
    return name and name.replace("_", " ")


def code(name: str) -> str:
    return capital(name.replace("_", " "))


def capital(words: str) -> str:
    return words[:1].upper() + words[1:]


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def share(value: float | None) -> str:
    return "Unknown" if value is None else f"{value:.1%}" if value < 0.095 else f"{value:.0%}"


def value(given: object) -> object:
    if not isinstance(given, float):
        return given
    return f"{given:.3g}" if abs(given) < 1 else f"{given:.2f}".rstrip("0").rstrip(".")


def amount(number: float | None, currency: str | None = None) -> str | None:
    if number is None:
        return None
    digits = f"{number:.3g}" if 0 < number < 0.01 else f"{number:,.2f}".removesuffix(".00")
    return Figure(f"{digits} {currency}" if currency else digits, number)


def kind(name: str) -> str:
    """Of an entity."""
    return {"ip": "IP address", "email": "E-mail"}.get(name) or code(name)


def entities(number: int, name: str) -> str:
    noun = {"ip": "IP address", "email": "e-mail address"}.get(name) or name.replace("_", " ")
    if number != 1 and noun.endswith("ss"):
        return f"{number:,} {noun}es"
    return count(number, noun)


def age(account: Row, now: datetime | None) -> str | None:
    created = account["created_at"]
    return duration((now or datetime.now(UTC)) - created) if created else None


def day(time: datetime | None) -> str | None:
    return f"{time:%Y-%m-%d}" if time else None


def minute(time: datetime | None) -> str | None:
    return f"{time:%Y-%m-%d %H:%M} UTC" if time else None
