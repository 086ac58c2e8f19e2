"""How a feature is declared. Reasons, the dashboard and the docs' catalog all read this.

A column is named `family.feature`, then any arguments after colons: `usage.step:2:chat`.
Only the last argument may be a user's own text.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Literal

Unit = Literal[
    "count", "number", "amount", "share", "duration", "hour", "weekday", "ratio", "text", "none"
]


@dataclass(frozen=True)
class Feature:
    title: str
    """A short name in plain words."""
    sentence: str
    """What it measures. For accounts, this is how the full breakdown states its {value}. Both
    texts may also use the arguments."""
    unit: Unit = "count"
    arguments: tuple[str, ...] = ()
    for_model: bool = True
    """False for a fact that only reasons use, such as a count that grows with the calendar."""
    direction: int = 0
    """1 where more can only raise the risk, and -1 where it can only lower it."""
    topic: str = ""
    """Which reasons may speak for it, where its family does not decide that."""


def days_ago(title: str, argument: str) -> Feature:
    """The calendar days, in UTC, from an event to the moment. It gives a reason its date."""
    sentence = f"{title}: {{value}} days ago"
    return Feature(f"Date: {title}", sentence, "number", (argument,), for_model=False)


@dataclass(frozen=True, eq=False)
class Family:
    name: str
    title: str
    description: str
    features: Mapping[str, Feature]
    wording: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For an argument with fixed values, how each one reads."""

    def column(self, feature: str, *arguments: object) -> str:
        if len(arguments) != len(self.features[feature].arguments):
            raise TypeError(f"{feature} takes {self.features[feature].arguments}")
        return ":".join([f"{self.name}.{feature}", *map(str, arguments)])

    @cache  # noqa: B019 (a family lives as long as the program)
    def columns(self, features: tuple[str, ...], *last: object) -> tuple[str, ...]:
        """Each feature may bring its first arguments, as in "count:1h"."""
        return tuple(self.column(*feature.split(":"), *last) for feature in features)
