"""Writing measures, series and scores to the nodes."""

import logging

import polars as pl

from graphdb import users
from graphdb.connection import Graph
from tipoff.accounts.cohort import Cohort
from tipoff.accounts.families import local_social, usage
from tipoff.accounts.horizons import Horizon
from tipoff.accounts.observations import Observations
from tipoff.accounts.scoring import Scoring
from tipoff.clock import END, TIME

log = logging.getLogger(__name__)

NOT_COVERED = -1  # a list property cannot hold null
MEASURES = ("pagerank", "clustering", "directed_clustering", "community")


def graph_properties(seen: Observations) -> pl.DataFrame:
    """Today's measures, for stubs too. Today is every live contact, however recently written."""
    history = seen.history
    today = history.now if history.rewound else END
    everyone = Cohort(
        history, Horizon(None), history.users.with_columns(cutoff=today), seen.snapshots
    )
    measures = seen.snapshots.look_up(history.users["node"], everyone.accounts["cutoff"])
    local = local_social.features(everyone)
    return measures.select(history.users["user_id"], *MEASURES).with_columns(
        local[local_social.FAMILY.column(name)].alias(name) for name in ("degree", "accept_rate")
    )


def score_properties(seen: Observations, scoring: Scoring, version: int) -> pl.DataFrame:
    judged_at = pl.when(pl.col("cutoff") != END).then("cutoff").cast(TIME)
    scores = scoring.accounts.with_columns(judged_at=judged_at, model_version=version)
    learned = pl.concat((_learned(rows) for rows in scoring.features.values()), how="diagonal")
    scores = scores.drop("node", "cutoff", "labeled").join(learned, on="user_id")
    return scores.join(_monthly_series(seen), on="user_id", how="left")


def publish(graph: Graph, measures: pl.DataFrame, scores: pl.DataFrame, earlier: list[str]) -> None:
    """`earlier` are the properties of the last scoring, which must not linger."""
    log.info("Writing scores to the graph")
    scored = users.read(graph, {"risk": pl.Float64}).drop_nulls().select("user_id")
    scores = pl.concat([scores, scored.join(scores, on="user_id", how="anti")], how="diagonal")
    gone = (pl.lit(None, pl.String).alias(name) for name in earlier if name not in scores)
    users.update(graph, measures)
    users.update(graph, scores.with_columns(gone))


def _learned(features: pl.DataFrame) -> pl.DataFrame:
    ratios = [
        name for name in features.columns if name.startswith(("usage.ratio:", "local.ratio:"))
    ]
    axes = [name for name in features.columns if name.startswith("gnn.axis:")]
    return features.select(
        "user_id",
        *(features[name].alias(f"llr_{name.partition(':')[2]}") for name in ratios),
        *([pl.concat_list(axes).alias("embedding")] if axes else []),
    )


def _monthly_series(seen: Observations) -> pl.DataFrame:
    """Over the longest horizon, as far as each account has come."""
    horizon = seen.horizons[-1]
    cohort = Cohort(
        seen.history, horizon, horizon.accounts(seen.history, young=True), seen.snapshots
    )
    series = usage.series(cohort) | local_social.series(cohort)
    lists = (
        pl.Series(f"series_{name}", counts)
        .arr.to_list()
        .list.eval(pl.element().fill_nan(NOT_COVERED).cast(pl.Int64))
        for name, counts in series.items()
    )
    return cohort.accounts.select("user_id", *lists)
