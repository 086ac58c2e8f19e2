"""How numbers, lists, spans of time and users' own text read in a sentence."""

import re
from collections.abc import Iterable
from datetime import datetime

ENTITY_NOUNS = {
    "ip": "IP address",
    "email": "e-mail address",
    "phone": "phone number",
    "mcc": "merchant category",
}
TIME_UNITS = (
    ("year", 365.25 * 86_400, 2),
    ("month", 365.25 / 12 * 86_400, 6),
    ("day", 86_400, 2),
    ("hour", 3_600, 2),
    ("minute", 60, 1),
)
"""Each with its length in seconds, and the number of them from which it is used."""


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun if number == 1 else plural(noun)}"


def plural(noun: str) -> str:
    if re.search(r"[^aeiou]y$", noun):
        return f"{noun[:-1]}ies"
    if noun.endswith(("ss", "us", "x", "ch", "sh")):
        return f"{noun}es"
    return noun if noun.endswith("s") else f"{noun}s"


def listing(items: Iterable[object], last: str = "and") -> str:
    *most, final = map(str, items)
    return f"{', '.join(most)} {last} {final}" if most else final


def entity_noun(kind: str) -> str:
    return ENTITY_NOUNS.get(kind) or printable(kind.replace("_", " "))


def duration(seconds: float) -> str:
    """To the nearest unit, as in "3 hours"."""
    for unit, length, least in TIME_UNITS:
        if seconds >= least * length:
            return count(round(seconds / length), unit)
    return count(round(seconds), "second") if round(seconds) else "under a second"


def time_span(seconds: float) -> str:
    """Rounded up, so that "within 3 hours" is true."""
    for unit, length, least in TIME_UNITS:
        if seconds >= least * length:
            return count(int(-(-seconds // length)), unit)
    return count(int(seconds) + 1, "second")


def date(time: datetime) -> str:
    """As in "14 March 2026"."""
    return f"{time.day} {time:%B %Y}"


def printable(text: str) -> str:
    """A user's own text, with any control characters spelled out."""
    return text if text.isprintable() else ascii(text)[1:-1]
