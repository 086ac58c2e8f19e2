"""The reasons of all flagged accounts. SHAP is slow, so those that still hold are reused."""

import logging

import polars as pl

from tipoff.accounts.horizons import Horizon
from tipoff.accounts.model import Model
from tipoff.accounts.reasons import Wording
from tipoff.threads import side_by_side
from tipoff.words import count

log = logging.getLogger(__name__)

SCHEMA = pl.Schema({"user_id": pl.String(), "inputs": pl.UInt64(), "reasons": pl.List(pl.String)})


def case_reasons(
    model: Model,
    features: dict[Horizon, pl.DataFrame],
    flagged: pl.DataFrame,
    earlier: pl.DataFrame | None,
) -> pl.DataFrame:
    """`user_id`, `reasons`, and as `inputs` a hash of what the model saw."""
    known = SCHEMA.to_frame() if earlier is None else earlier.select(SCHEMA.names())
    kept, groups = [], []
    for horizon, table in features.items():
        rows = table.join(flagged, on="user_id", how="semi")
        rows = rows.with_columns(inputs=rows.hash_rows(horizon.days or 0))
        kept.append(known.join(rows, on=["user_id", "inputs"], how="semi"))
        fresh = rows.join(kept[-1], on="user_id", how="anti")
        groups += [(horizon, part) for part in fresh.partition_by("view")]
    log.info(f"Finding the reasons for {count(sum(len(rows) for _, rows in groups), 'account')}")
    return pl.concat([*kept, *side_by_side(lambda group: _find(model, *group), groups)])


def _find(model: Model, horizon: Horizon, rows: pl.DataFrame) -> pl.DataFrame:
    judge = model.judges[horizon]
    wording = Wording(horizon, judge.usual)
    weights = judge.contributions(rows, rows[0, "view"]).iter_rows(named=True)
    reasons = map(wording.top_reasons, weights, rows.iter_rows(named=True))
    return rows.select(
        "user_id", "inputs", reasons=pl.Series(list(reasons), dtype=SCHEMA["reasons"])
    )
