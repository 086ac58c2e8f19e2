"""The scores and series that go on the users' nodes."""

import numpy as np
import polars as pl

from tipoff.clock import END, TIME
from tipoff.detectors.accounts.families import local_social, usage
from tipoff.detectors.accounts.features import FeatureContext
from tipoff.engine.batches import Batch
from tipoff.threads import parallel_map

NOT_COVERED = -1  # a list property cannot hold null
SCORES = (
    *("user_id", "risk", "flagged", "score_kind", "horizon_days", "previous_risk", "likely_type"),
    *("reasons", "reason_codes", "model_version", "idle_since", "at_stake"),
)


def learned(inputs: pl.DataFrame) -> pl.DataFrame:
    """`user_id`, the HMM ratios and the graph network's embedding."""
    ratios = [name for name in inputs.columns if name.startswith(("usage.ratio:", "local.ratio:"))]
    axes = [name for name in inputs.columns if name.startswith("gnn.axis:")]
    return inputs.select(
        "user_id",
        *(inputs[name].alias(f"llr_{name.partition(':')[2]}") for name in ratios),
        *([pl.concat_list(axes).alias("embedding")] if axes else []),
    )


def node_properties(
    context: FeatureContext, accounts: pl.DataFrame, of_features: pl.DataFrame
) -> pl.DataFrame:
    judged_at = pl.when(pl.col("cutoff") != END).then("cutoff").cast(TIME)
    by_horizon = pl.selectors.starts_with("risk_day_")
    scores = accounts.select(*SCORES, by_horizon, judged_at=judged_at, at_stake_currency="currency")
    scores = scores.join(of_features, on="user_id")
    if not context.history.timed:
        return scores
    series = parallel_map(lambda batch: _series(context, batch), context.batches)
    return scores.join(pl.concat(series), on="user_id", how="left")


def _series(context: FeatureContext, batch: Batch) -> pl.DataFrame:
    """Over the longest horizon, as far as each account has come."""
    history, horizon = context.history, context.horizons[-1]
    accounts = history.users.filter(~pl.col("stub"), batch.holds).with_columns(
        cutoff=pl.min_horizontal(pl.col("start") + horizon.length, history.now)
    )
    moments = context.moments(accounts, horizon)
    lists = (
        pl.Series(f"series_{name}", np.nan_to_num(counts, nan=NOT_COVERED).astype(np.int32))
        for name, counts in (usage.series(moments) | local_social.series(moments)).items()
    )
    return accounts.select("user_id", *lists)
