"""What a scoring gives back, and the files that it writes."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from tipoff.detectors.accounts.detector import AccountScores
from tipoff.detectors.accounts.scoring import triage
from tipoff.detectors.accounts.scoring.idle import IS_IDLE
from tipoff.detectors.base import Scores
from tipoff.detectors.model_info import ModelInfo
from tipoff.detectors.score_store import NO_ACCOUNTS
from tipoff.learning.threshold import Threshold
from tipoff.spreadsheet import to_csv
from tipoff.store.atomic_write import atomic_write

ACCOUNTS = "accounts.csv"


@dataclass(frozen=True)
class Scored:
    files: dict[str, pl.DataFrame]
    """The rows of each output file that the data allows, by its name."""
    summaries: list[str]
    """What each detector has to say."""
    threshold: Threshold
    model: ModelInfo
    total: int | None = None
    """How many accounts were scored, if `accounts` has only the top cases, as on Spark."""
    published: bool = True
    """False for work on the past or with another model, which leaves the queue as it is."""

    @classmethod
    def of(cls, results: Sequence[Scores], model: ModelInfo) -> "Scored":
        files: dict[str, pl.DataFrame] = {}
        threshold = Threshold(1.0)
        for result in results:
            if isinstance(result, AccountScores):
                files, threshold = {**result.files, **files}, result.threshold
            else:
                files.update(result.files)
        for result in results:
            if ACCOUNTS in files and (more := result.account_columns) is not None:
                files[ACCOUNTS] = with_columns_of(files[ACCOUNTS], more)
        summaries = [result.summary for result in results if result.summary]
        return cls({name: flat(rows) for name, rows in files.items()}, summaries, threshold, model)

    @property
    def accounts(self) -> pl.DataFrame:
        return self.files.get(ACCOUNTS, flat(NO_ACCOUNTS.drop("labeled")))

    @property
    def labeled(self) -> pl.Series:
        """For each row of `accounts`, whether the account has a label already."""
        return self.accounts["label"].is_not_null().alias("labeled")

    @property
    def reviewable(self) -> pl.DataFrame:
        """The rows of `accounts` that have no label and are not idle."""
        return self.accounts.filter(~self.labeled, ~IS_IDLE)

    @property
    def signups(self) -> pl.DataFrame | None:
        return self.files.get("signups.csv")

    @property
    def sessions(self) -> pl.DataFrame | None:
        return self.files.get("sessions.csv")

    @property
    def changes(self) -> pl.DataFrame | None:
        return self.files.get("changes.csv")

    @property
    def decisions(self) -> pl.DataFrame | None:
        return self.files.get("decisions.csv")

    def write(self, folder: Path) -> None:
        for name, rows in self.files.items():
            atomic_write(folder / name, to_csv(rows))


def with_columns_of(accounts: pl.DataFrame, more: pl.DataFrame) -> pl.DataFrame:
    """The rows of accounts.csv, with another detector's columns in their place."""
    rows = accounts.join(more, "user_id", "left", maintain_order="left")
    return rows.select(pl.exclude(triage.COLUMNS), *triage.COLUMNS)


def flat(rows: pl.DataFrame) -> pl.DataFrame:
    """With each list of texts as one text."""
    return rows.with_columns(pl.col(pl.List(pl.String)).list.join(" ").replace("", None))
