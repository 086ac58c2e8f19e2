"""Which accounts a horizon's model learns from, and with what label."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tipoff.accounts.history import History
from tipoff.accounts.ledger import Ints
from tipoff.clock import ALWAYS, DAY
from tipoff.settings import Settings

FEWEST = 10
"""Of each class. With fewer, cross-validation could say nothing about the model."""
USUAL_DELAY = 30 * DAY


@dataclass(frozen=True)
class Examples:
    table: pl.DataFrame
    """row (in the cohort), node, user_id, key, fold, start, cutoff, fraud, fraud_type, known_at."""

    def __len__(self) -> int:
        return len(self.table)

    @property
    def rows(self) -> Ints:
        return self.table["row"].to_numpy()

    @property
    def fold(self) -> Ints:
        return self.table["fold"].to_numpy()

    @property
    def fraud(self) -> NDArray[np.bool_]:
        return self.table["fraud"].to_numpy()

    @property
    def balance(self) -> str:
        return f"{self.fraud.sum():,} fraud and {(~self.fraud).sum():,} normal"

    @property
    def enough(self) -> bool:
        return all(
            rows.sum() >= FEWEST and len(set(self.fold[rows])) > 1
            for rows in (self.fraud, ~self.fraud)
        )

    def where(self, condition: pl.Expr | NDArray[np.bool_]) -> "Examples":
        return Examples(self.table.filter(condition))


def labeled_survivors(accounts: pl.DataFrame, history: History, settings: Settings) -> Examples:
    """By the labels and the date of `history`, which may be earlier than the accounts'."""
    accounts = with_labels(accounts, history).filter(
        "reached", ~pl.col("banned"), ~pl.col("unsure")
    )
    accounts = accounts.filter(pl.col("cutoff") <= history.now)
    if settings.unlisted == "normal":
        # No label yet says little of a young account, so both classes wait equally long.
        if history.timed:
            accounts = accounts.filter(
                pl.col("start") <= history.now - label_delay(history, settings)
            )
        accounts = accounts.with_columns(pl.col("fraud").fill_null(False))
    return Examples(accounts.drop_nulls("fraud"))


def with_labels(accounts: pl.DataFrame, history: History) -> pl.DataFrame:
    """`banned` marks fraud labeled before its cut-off, whose silence since would give it away."""
    banned = pl.col("fraud") & pl.col("known_at").is_between(ALWAYS, "cutoff", closed="none")
    labeled = accounts.join(history.labels, on="node", how="left", maintain_order="left")
    return labeled.with_columns(
        row=pl.int_range(pl.len()), banned=banned.fill_null(False) & history.timed
    )


def label_delay(history: History, settings: Settings) -> int:
    """The age by which four in five fraud labels had come, among the older half of the fraud.

    The younger half would hide the slow labels. Verdicts after "now" do not count: the data may
    be years older than its review.
    """
    if settings.label_delay_days is not None:
        return settings.label_delay_days * DAY
    dated = history.labels.filter("fraud", pl.col("known_at").is_between(ALWAYS + 1, history.now))
    fraud = dated.join(history.users.filter(~pl.col("stub")), on="node")
    older = fraud.filter(pl.col("start") <= pl.col("start").median())
    delay = (older["known_at"] - older["start"]).quantile(0.8)
    return USUAL_DELAY if delay is None else max(int(delay), 0)
