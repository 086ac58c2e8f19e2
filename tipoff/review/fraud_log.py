"""What each scoring notes, so that its flags can later be judged without hindsight.

Flags on accounts are in their timelines. The rest is here, since every scoring decides on all
transfers anew, and a label does not say when tipoff got it.
"""

from collections.abc import Sequence
from datetime import UTC, datetime

import polars as pl

from tipoff.clock import ALWAYS, MICROS, TIME, moment
from tipoff.detectors.base import Scores
from tipoff.detectors.dataset import Dataset
from tipoff.detectors.score_store import ScoreStore
from tipoff.detectors.transfers.detector import CASES_FOR
from tipoff.review.score_tables import ScoreTables

KEY = ["subject", "user_id", "subject_id"]
_NAMES = dict.fromkeys([*KEY, "target"], pl.String())
STOPPED = pl.Schema(_NAMES | {"decision": pl.String(), "stopped_at": TIME})
"""The transfers that were sent to review or blocked: how, and when that first happened."""
FRAUD = pl.Schema(
    _NAMES
    | {"labeled_at": TIME, "by_verdict": pl.Boolean()}
    | {"scoring": pl.Int64(), "was_judged": pl.Boolean()}
)
"""The accounts and transfers that are known fraud, as the first `scoring` with that label had
them, and whether an earlier one or the service had judged them."""


def extended(dataset: Dataset, results: Sequence[Scores], store: ScoreStore) -> Scores:
    """The tables `known_fraud` and `stopped`, to be stored with the scoring that has `results`."""
    last, before = store.latest(), ScoreTables(store)
    fraud, stopped = [_accounts(dataset, before)], [read(before, "stopped", STOPPED)]
    for result in results:
        if (decisions := result.tables.get("decisions")) is not None:
            fraud.append(_transfers(dataset, decisions, before))
            stopped.append(_stopped(decisions, dataset.context.history.now))
    now = pl.concat([FRAUD.to_frame(), *fraud], how="diagonal_relaxed")
    now = now.with_columns(scoring=pl.lit(last.number + 1 if last else 1, pl.Int64))
    earlier = read(before, "known_fraud", FRAUD).join(now, KEY, "semi")
    tables = {"known_fraud": [earlier, now], "stopped": stopped}
    return Scores(
        tables={name: pl.concat(rows).unique(KEY, keep="first") for name, rows in tables.items()}
    )


def read(tables: ScoreTables, name: str, schema: pl.Schema) -> pl.DataFrame:
    rows = tables.get(name)
    return schema.to_frame() if rows is None else rows.collect()


def _accounts(dataset: Dataset, before: ScoreTables) -> pl.DataFrame:
    history = dataset.context.history
    fraud = history.labels.filter("fraud").join(history.users.remove("stub"), "node")
    return fraud.select(
        "user_id",
        "by_verdict",
        subject=pl.lit("account"),
        subject_id=pl.lit(""),
        labeled_at=pl.col("known_at").replace(ALWAYS, None).cast(TIME),
        was_judged=_is_in(before.get("accounts"), fraud["user_id"]),
    )


def _transfers(dataset: Dataset, decisions: pl.DataFrame, before: ScoreTables) -> pl.DataFrame:
    fraud = dataset.transfers.labeled.filter("fraud")
    ids, live = fraud["event_id"], decisions.lazy().drop_nulls("decided_at")
    return fraud.select(
        "target",
        "by_verdict",
        subject=pl.lit("transfer"),
        user_id="source",
        subject_id="event_id",
        labeled_at=pl.when("is_dated").then("known_at").cast(TIME),
        was_judged=_is_in(before.get("decisions"), ids) | _is_in(live, ids),
    )


def _stopped(decisions: pl.DataFrame, now: int) -> pl.DataFrame:
    """A scoring's decision counts if it came before the label, and soon enough to open a case."""
    is_live = pl.col("decided_at").is_not_null()
    is_recent = (now - CASES_FOR < MICROS) | pl.col("time").is_null()
    in_time = is_live | (is_recent & pl.col("label").ne_missing("fraud"))
    scored = pl.lit(moment(now) or datetime.now(UTC), TIME)
    rows = decisions.filter(pl.col("decision") != "allow", in_time).with_columns(
        subject=pl.lit("transfer"),
        user_id="source",
        subject_id="event_id",
        stopped_at=pl.when(is_live).then("time").otherwise(scored),
    )
    return rows.select(STOPPED.names())


def _is_in(rows: pl.LazyFrame | None, ids: pl.Series) -> pl.Expr:
    """Whether each of these ids is in the column of the same name."""
    if rows is None:
        return pl.lit(False)
    found = rows.select(ids.name).filter(pl.col(ids.name).is_in(ids.implode())).collect()
    return pl.col(ids.name).is_in(found.to_series().implode())
