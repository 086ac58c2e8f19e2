"""Scoring a list of moments, each from nothing later than its time."""

import logging
from pathlib import Path
from typing import Any

import polars as pl

from tipoff.clock import TIME
from tipoff.detectors.accounts.features import FeatureContext
from tipoff.detectors.accounts.model.account_model import AccountModel
from tipoff.detectors.accounts.scoring.scorer import Scorer
from tipoff.detectors.accounts.scoring.triage import Triage
from tipoff.detectors.model_store import ModelStore
from tipoff.engine.cutoffs import last_events
from tipoff.engine.history import History
from tipoff.errors import InputError
from tipoff.inputs.formats.files import read_file
from tipoff.inputs.formats.frames import read_frame
from tipoff.inputs.tables import Column
from tipoff.inputs.values.columns import read_column
from tipoff.learning.threshold import Threshold
from tipoff.words import count, listing

log = logging.getLogger(__name__)

COLUMNS = (Column("user_id", required=True), Column("time", "time", required=True))
ADDED = ("risk", "score_kind", "flagged")


def read_moments(source: Any, timezone: str) -> pl.DataFrame:
    """`user_id` and `time`, from a file or a frame. Its other columns follow as they are."""
    is_file = isinstance(source, str | Path)
    if is_file and not Path(source).is_file():
        raise InputError(f"There is no file {source}.\nGive a table of user_id and time.")
    sheet = read_file(Path(source)) if is_file else read_frame("moments", source)
    if lacking := [column.name for column in COLUMNS if column.name not in sheet.cells]:
        raise InputError(
            f"The moments have no column {listing(lacking, 'or')}.\n"
            f"Give the columns user_id and time. These are there: {listing(sheet.cells.columns)}."
        )
    moments = [read_column(sheet, column.name, column, timezone) for column in COLUMNS]
    others = [cells for cells in sheet.cells if cells.name not in ("user_id", "time")]
    kept = [each.alias(f"{each.name}_given") if each.name in ADDED else each for each in others]
    return pl.DataFrame([*moments, *kept])


def model_for_moments(models: ModelStore, version: int) -> AccountModel:
    model = models.model(version, "accounts")
    if not isinstance(model, AccountModel):
        raise InputError(
            f"Model {version} has no model for accounts.\nRun `tipoff train`, and try again."
        )
    if model.info.as_of is None:
        raise InputError("This data has no times, so it has no moments.\nRun `tipoff score`.")
    return model


def score_moments(
    context: FeatureContext,
    model: AccountModel,
    threshold: Threshold,
    triage: Triage,
    asked: pl.DataFrame,
    stored_ids: pl.Series,
) -> pl.DataFrame:
    """`asked` in its order, with the columns of `ADDED`. Ids may be stored in another form.

    A moment at one of the account's own events has the threshold of a post.
    """
    context = context.with_history(context.history.with_verdicts_by(context.history.now))
    wanted, there = known_moments(context.history, asked, stored_ids)
    log.info(f"Scoring {count(len(there), 'moment')}")
    scorer = Scorer(context, model)
    risk, age = scorer.risks(there), there["time"] - there["start"]
    at_event = last_events(there, context.history).eq_missing(there["time"]) | (age == 0)
    is_above = risk > threshold.at_age(age.to_numpy(), at_event.to_numpy())
    found = there.select(
        "user_id",
        "time",
        risk=risk,
        score_kind=pl.lit(model.info.score_kind),
        flagged=triage.idle_since(scorer, there).is_null() & pl.Series(is_above),
    )
    rows = wanted.join(found, on=["user_id", "time"], how="left", maintain_order="left")
    note_unknown("risk", asked.filter(rows["risk"].is_null())["user_id"])
    return pl.DataFrame([*asked[:, :2], *rows.select(ADDED), *asked.get_columns()[2:]])


def known_moments(
    history: History, asked: pl.DataFrame, stored_ids: pl.Series
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each row's `user_id` and `time`, and the distinct ones at which such an account existed."""
    wanted = pl.DataFrame({"user_id": stored_ids, "time": asked["time"].cast(TIME).dt.epoch("us")})
    accounts = wanted.unique().join(history.users, on="user_id").sort("node", "time")
    return wanted, accounts.filter(~pl.col("stub"), pl.col("since") <= pl.col("time"))


def note_unknown(what: str, unscored: pl.Series) -> None:
    if len(unscored):
        log.warning(
            f"No {what} for {count(len(unscored), 'row')}, such as that of {unscored[0]}: "
            "the account is unknown, is a stub, or did not exist yet."
        )
