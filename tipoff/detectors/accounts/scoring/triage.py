"""What a scoring adds to the risks, for the queue: who is idle, and the money at stake."""

from dataclasses import dataclass, field

import polars as pl

from tipoff.clock import micros
from tipoff.detectors.accounts.scoring.idle import idle_since
from tipoff.detectors.accounts.scoring.mules import NO_MULES
from tipoff.detectors.accounts.scoring.scorer import Scorer
from tipoff.detectors.accounts.scoring.stakes import Rates, with_stakes
from tipoff.settings import Settings
from tipoff.settings.rules import PAID_BY_FRAUD
from tipoff.words import count

COLUMNS = ("idle_since", "currency", "at_stake")
"""The last ones of accounts.csv."""


@dataclass(frozen=True)
class Triage:
    """What must be known of the whole data and of the workspace. Each shard gets a copy."""

    scorings: pl.DataFrame | None = None
    """The `time` of each earlier one."""
    in_progress: list[str] = field(default_factory=list)
    """The flagged accounts that someone is working on. They do not go idle."""
    rates: Rates = field(default_factory=dict)
    mules: pl.DataFrame = field(default_factory=NO_MULES.clear)

    @property
    def tables(self) -> dict[str, pl.DataFrame]:
        """To be stored with the scoring."""
        schema = {"currency": pl.String, "rate": pl.Float64}
        rates = pl.DataFrame(list(self.rates.items()), schema, orient="row")
        return {"mules": self.mules, "rates": rates}

    def idle_since(self, scorer: Scorer, moments: pl.DataFrame) -> pl.Series:
        first = None if self.scorings is None else micros(self.scorings["time"][0])
        return idle_since(scorer.context, scorer.model.features.rule, moments, first)

    def applied(self, scorer: Scorer, accounts: pl.DataFrame) -> pl.DataFrame:
        """Scored accounts, with the COLUMNS. Known fraud is never idle."""
        is_exempt = pl.col("fraud").eq_missing(True) | pl.col("user_id").is_in(self.in_progress)
        since = pl.when(~is_exempt).then(self.idle_since(scorer, accounts))
        rows = accounts.with_columns(idle_since=since)
        return with_stakes(rows, scorer.context.history, self.rates, self.mules)

    def summary(self, idle: int, labeled: pl.Series, settings: Settings) -> str | None:
        """From the number of idle accounts, and the ids of those that have a label."""
        lines = []
        if idle:
            lines.append(
                f"Left out as idle: {count(idle, 'account')}, on or near which nothing has "
                f"happened for {count(settings.idle_days, 'day')} (idle_days)."
            )
        mules = len(self.mules.remove(pl.col("user_id").is_in(labeled.implode())))
        if mules and PAID_BY_FRAUD not in settings.disabled_rules:
            lines.append(
                f"Much of their money came from known fraud: {count(mules, 'account')} with no "
                f"label (the rule {PAID_BY_FRAUD})."
            )
        return "\n".join(lines) or None
