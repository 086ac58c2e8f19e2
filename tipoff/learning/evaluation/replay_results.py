"""A replay's figures, as they stand in evaluation.json, and how they are put in words."""

from datetime import datetime
from typing import TYPE_CHECKING, Literal

import polars as pl
from pydantic import BaseModel, computed_field

from tipoff.learning.evaluation.results import Estimate
from tipoff.words import count, duration

if TYPE_CHECKING:
    from altair import TopLevelMixin

CHANCE, LARGEST, BUSIEST = "chance", "the largest amounts", "the busiest accounts"
OWN_RULES = "your rules"


class Effort(BaseModel):
    reviews_per_day: int
    found: float
    money: float


class Findings(BaseModel):
    """What the reviews find if one method chooses them."""

    name: str
    reviews: float
    found: Estimate
    days_early: Estimate | None
    """The median time from a review to the fraud's label. None if labels have no dates."""
    money: Estimate | None
    bothered: Estimate
    """Good customers who were reviewed at least once."""
    tipoff_gain: Estimate | None
    """How many more frauds tipoff found. The interval is of the difference itself."""
    curve: list[Effort]


class Replay(BaseModel):
    subject: Literal["account", "transfer"]
    begins: datetime
    ends: datetime
    trainings: int
    reviews_per_day: int
    candidates_per_day: float
    fraud: int
    """All that could have been found."""
    money: float | None
    currency: str | None
    methods: list[Findings]
    """tipoff is the first."""
    notes: list[str]

    @property
    def title(self) -> str:
        return f"What {count(self.reviews_per_day, 'review')} of {self.subject}s a day would find"

    @property
    def money_title(self) -> str:
        return "money moved afterwards" if self.subject == "account" else "money found"

    @computed_field  # type: ignore[prop-decorator]
    @property
    def sentence(self) -> str:
        """For a manager."""
        own, is_account = self.methods[0], self.subject == "account"
        said = (
            f"From {_day(self.begins)} to {_day(self.ends)}, "
            f"{count(self.reviews_per_day, 'review')} a day would have found "
            f"{own.found.value:,.0f} of {self.fraud:,} fraudulent {self.subject}s "
            f"({own.found.value / self.fraud:.0%})"
        )
        if own.days_early:
            said += f", typically {duration(own.days_early.value * 86_400)} before they were known"
        if own.money and own.money.value:
            money = f"{own.money.value:,.0f} {self.currency or 'in payments'}"
            said += f" and before they moved another {money}" if is_account else f", worth {money}"
        return f"{said}, and bothered {count(round(own.bothered.value), 'good customer')}."

    @property
    def comparison(self) -> str:
        """With the rival that found the most fraud, and with any that reached more money."""
        rival = max(self.methods[1:], key=lambda each: each.found.value)
        gain, verdict = rival.tipoff_gain, "The difference could be luck."
        if gain and gain.low > 0:
            verdict = "tipoff finds clearly more."
        elif gain and gain.high < 0:
            verdict = "tipoff finds clearly fewer."
        said = f"The best rival, {rival.name}, would have found {rival.found.value:,.0f}. {verdict}"
        richest = max(self.methods, key=lambda each: each.money.value if each.money else 0)
        if richest.money and richest is not self.methods[0]:
            said += f" Going by {richest.name} would have reached more money."
        return said

    @property
    def description(self) -> str:
        among = "active accounts" if self.subject == "account" else "transfers"
        return (
            f"A replay with {count(self.trainings, 'training')}, each on only what was known then. "
            f"Each day's reviews go to the top of that day's {among}, about "
            f"{self.candidates_per_day:,.0f}. In brackets are 95% intervals."
        )

    def table(self) -> pl.DataFrame:
        """As text, for people to read."""
        rows = pl.DataFrame(
            {
                "reviews chosen by": each.name,
                "frauds found": _text(each.found),
                "days early": _text(each.days_early),
                self.money_title: _text(each.money),
                "good customers bothered": _text(each.bothered),
            }
            for each in self.methods
        )
        return pl.DataFrame([column for column in rows if column.count()])

    def charts(self) -> dict[str, "TopLevelMixin"]:
        """Altair charts by title: the fraud and the money, against the reviews a day."""
        from tipoff.learning.evaluation.charts import replay_charts  # Altair is slow to import

        return replay_charts(self)


def _day(time: datetime) -> str:
    return f"{time.day} {time:%B %Y}"


def _text(figure: Estimate | None) -> str | None:
    if figure is None:
        return None
    return f"{figure.value:,.0f} ({figure.low:,.0f} to {figure.high:,.0f})"
