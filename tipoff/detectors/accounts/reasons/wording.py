"""A feature's title and its value, in words."""

import calendar
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tipoff.clock import ALWAYS, DAY, MONTH, NEVER, SECOND, moment
from tipoff.detectors.accounts.families import declared, money, neighbors
from tipoff.detectors.accounts.reasons.typical import CURRENCY, Usual
from tipoff.engine.declaration import Family, Unit
from tipoff.engine.history import History
from tipoff.engine.horizons import LAST_MONTHS, Horizon
from tipoff.inputs.tables import PROFILE
from tipoff.inputs.values.entities import is_card_kind
from tipoff.words import count, date, duration, entity_noun, plural, printable

ONE_OF_MANY = re.compile(r"(?<![\d,.])\b1 ((?:[\w-]+ ){0,3}?[\w-]*?)((?<=ss)es|(?<!s)s)\b")
OF_EVENTS = ("series", "events", "activity")
"""The arguments that may be an activity."""
WITHOUT_RANGE = ("ratio", "none", "hour", "weekday")
MIN_CONTACT_SHARE = 0.1
"""Of all ties. With fewer contacts, a tie is spoken of as a payment."""
Row = Mapping[str, Any]


@dataclass(frozen=True)
class Reason:
    """One line of the full breakdown."""

    family: str
    """The title of the feature's family."""
    title: str
    sentence: str
    weight: float
    """How far it raises the log-odds of fraud, or an anomaly score. Negative if it lowers them."""


@dataclass(frozen=True)
class Wording:
    usual: Usual = field(default_factory=Usual)
    tie_verb: str = "added"
    """What makes a tie in this data."""
    steps: Horizon = LAST_MONTHS
    until_last_event: bool = False
    """Whether windows end at the account's last event, and not at the moment."""
    now: int = ALWAYS
    """A window that ends before this time is given its date."""

    def breakdown(self, weights: Mapping[str, float], row: Row) -> list[Reason]:
        """All that moved the score, from the strongest for fraud to the strongest against."""
        merged: dict[str, float] = {}
        for column, weight in weights.items():
            head = column.partition(":")[0]  # an embedding's axes mean nothing one by one
            key = f"{head}:1" if head.endswith(".axis") else column
            merged[key] = merged.get(key, 0) + weight
        return [
            Reason(
                declared(column)[0].title, self.title(column), self.sentence(column, row), weight
            )
            for column, weight in sorted(merged.items(), key=lambda item: -item[1])
            if weight
        ]

    def title(self, column: str) -> str:
        return _tidy(declared(column)[1].title.format(**self._arguments(column, {})))

    def sentence(self, column: str, row: Row) -> str:
        """With the usual range. `row` has the account's features, and perhaps its `age`."""
        unit = unit_of(column)
        if row.get(column) is None and unit != "none":
            if column.startswith("profile."):
                return (
                    f"Its profile gives no {self._arguments(column, row).get('column', 'value')}."
                )
            return f"{self.title(column)}: not known."
        usual = self.usual_range(column, row)
        if usual is None or unit in WITHOUT_RANGE or not self.is_comparable(column, row):
            return f"{self.statement(column, row)}."
        low, _, high = (show(end, unit) for end in usual)
        span = low if low == high else f"{low} to {high}"
        return f"{self.statement(column, row)} (most accounts: {span})."

    def statement(
        self, column: str, row: Row, template: str | None = None, fields: Row | None = None
    ) -> str:
        """A sentence without its full stop. The template may also use these `fields`."""
        feature, value = declared(column)[1], row.get(column)
        shown = show(value, unit_of(column))
        if feature.unit == "amount" and row.get(CURRENCY):
            shown += f" {printable(row[CURRENCY])}"
        elif feature.unit == "count" and value == 0:
            shown = "no"
        arguments = {**self._arguments(column, row), **(fields or {})}
        if column.startswith("entities.added:all:"):  # some may be older than the data
            template = "Has used {value} different {kinds}"
        words = (template or feature.sentence).format(value=shown, **arguments)
        words = re.sub("^0% of ", "None of ", words)
        return _tidy(ONE_OF_MANY.sub(r"1 \1", words, count=1) if shown == "1" else words)

    def usual_range(self, column: str, row: Row) -> list[float] | None:
        """For accounts of this one's age."""
        ranges = self.usual.range(column, np.array([row.get("age", 0)]))
        return None if ranges is None else list(ranges[0])

    def is_comparable(self, column: str, row: Row) -> bool:
        return declared(column)[1].unit != "amount" or row.get(CURRENCY) == self.usual.currency

    def step_name(self, step: int) -> str:
        days = self.steps.step // DAY
        if self.steps.trailing:
            ago = (self.steps.steps - step) * days
            return f"days {ago + 1} to {ago + days} before" if ago else f"the last {days} days"
        if self.steps.step in (DAY, MONTH):
            return f"{'day' if days == 1 else 'month'} {step}"
        length = self.steps.step / DAY
        return f"days {round((step - 1) * length) + 1} to {round(step * length)}"

    def _arguments(self, column: str, row: Row) -> dict[str, str]:
        family, feature = declared(column)
        values = column.split(":", len(feature.arguments))[1:]
        given = dict(zip(feature.arguments, values, strict=True))
        words = {
            name: self.step_name(int(value)) if name == "step" else plain(family, name, value)
            for name, value in given.items()
        }
        for name in given.keys() & OF_EVENTS if "paid" in self.tie_verb else ():
            words[name] = money.PAYMENTS.get(given[name], words[name])
        if "who" in words:
            words["added"] = self._verb(given["who"], row)
            words["who"] = words["who"].format(added=words["added"])
        if "kind" in words:
            words["gained"] = "added" if is_card_kind(given["kind"]) else "used"
            words["kind"] = kind = entity_noun(words["kind"])
            words["kinds"] = plural(kind)
        days, trailing = self.steps.days, self.steps.trailing
        which = "the last" if trailing else "its first"
        period = f" in {which} {count(days, 'day')}" if days else ""
        words |= {"period": period, "so_far": "" if trailing else period}
        for name in words.keys() & {"window", "period", "step"}:
            words[name] = self._dated(words[name], row.get("cutoff", NEVER))
        return words

    def _dated(self, window: str, cutoff: int) -> str:
        if cutoff < self.now and (time := moment(cutoff)):
            is_short = re.search(r"(minutes|hour|last day|\d[mh])$", window)
            end = f"{time:%H:%M} UTC on {date(time)}" if is_short else date(time)
        elif self.until_last_event:
            end = "its last event"
        else:
            return window
        return re.sub("the last (.+)", rf"the \1 up to {end}", window).replace(
            "the day", "the 24 hours"
        )

    def _verb(self, who: str, row: Row) -> str:
        """What made this account's own ties, in data that has both contacts and payments."""
        contacts = row.get({"out": "local.degree", "in": "local.in_degree"}.get(who, ""))
        if contacts is None or "paid" not in self.tie_verb:
            return self.tie_verb
        if contacts == 0:
            return "paid"
        return "added" if contacts == row.get(f"neighbors.number:{who}") else "added or paid"


def unit_of(column: str) -> Unit:
    return "duration" if neighbors.is_age(column) else declared(column)[1].unit


def tie_verb(history: History) -> str:
    tables = history.shape.tables
    if "transfers" not in tables:
        return "added"
    many_contacts = len(history.contacts) > MIN_CONTACT_SHARE * len(history.ties)
    return "added or paid" if many_contacts else "paid"


def plain(family: Family, argument: str, value: str) -> str:
    wording = family.wording.get(argument, {})
    own = (value.removeprefix(PROFILE) if argument == "trait" else value).replace("_", " ")
    return wording.get(value) or wording.get("*", "{}").format(printable(own))


def show(value: Any, unit: Unit) -> str:
    match unit:
        case "count":
            return f"{value:,.0f}"
        case "share":
            return f"{value:.1%}" if 0 < value < 0.0095 or 0.995 < value < 1 else f"{value:.0%}"
        case "number":
            return f"{value:,.0f}" if abs(value) >= 10 else _digits(value)
        case "amount":
            return f"{value:,.2f}".removesuffix(".00") if value >= 0.1 else _digits(value)
        case "duration":
            return duration(value * DAY / SECOND)
        case "hour":
            return f"between {value:.0f}:00 and {value + 1:.0f}:00"
        case "weekday":
            return calendar.day_name[int(value) - 1]
        case "ratio":
            if abs(value) < 0.1:
                return "about as likely in fraud as in normal accounts"
            likelier = "fraud as in normal accounts" if value > 0 else "normal accounts as in fraud"
            return f"{show(math.exp(abs(value)), 'number')} times as likely in {likelier}"
        case _:
            return f'"{printable(str(value))}"'


def _digits(value: float) -> str:
    return np.format_float_positional(value, 2, fractional=False, trim="-")


def _tidy(text: str) -> str:
    text = re.sub(r"\ba (?=[aeio]|IP\b)", "an ", text)
    return text[:1].upper() + text[1:]
