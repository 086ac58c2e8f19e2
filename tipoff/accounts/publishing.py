"""Writing measures, series and scores to the nodes."""

import logging

import polars as pl

from graphdb import users
from graphdb.connection import Graph
from tipoff.accounts.cohort import Cohort
from tipoff.accounts.families import local_social, usage
from tipoff.accounts.history import History
from tipoff.accounts.horizons import Horizon
from tipoff.accounts.observations import Observations
from tipoff.accounts.scores import Published
from tipoff.accounts.scoring import Scoring
from tipoff.clock import END, TIME

log = logging.getLogger(__name__)

NOT_COVERED = -1  # a list property cannot hold null
MEASURES = ("pagerank", "clustering", "directed_clustering", "community")


def today(history: History) -> int:
    """Unless a date was asked for, it has every live contact, however recently written."""
    return history.now if history.rewound else END


def graph_properties(seen: Observations) -> pl.DataFrame:
    """Today's measures, for stubs too."""
    history = seen.history
    everyone = Cohort(
        history, Horizon(None), history.users.with_columns(cutoff=today(history)), seen.snapshots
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
    scores = scores.drop("node", "cutoff", "labeled", "inputs").join(learned, on="user_id")
    return scores.join(_monthly_series(seen), on="user_id", how="left")


def publish(graph: Graph, new: Published, last: Published) -> None:
    """Write the rows that changed since `last`, or that the graph does not show."""
    log.info("Writing scores to the graph")
    shown = users.read(graph, {"pagerank": pl.Float64, "risk": pl.Float64})
    users.update(graph, _changed(new.measures, last.measures, shown, "pagerank"))
    unscored = shown.drop_nulls("risk").select("user_id").join(new.scores, on="user_id", how="anti")
    changed = _changed(new.scores, last.scores, shown, "risk")
    # Properties of the last scoring that this one lacks must not linger.
    users.update(graph, pl.concat([changed, unscored, last.scores.clear()], how="diagonal_relaxed"))


def _changed(
    rows: pl.DataFrame, last: pl.DataFrame, shown: pl.DataFrame, witness: str
) -> pl.DataFrame:
    if last.schema != rows.schema:
        return rows
    last = last.join(shown, on=["user_id", witness], how="semi")
    return rows.filter(~rows.hash_rows().is_in(last.hash_rows().implode()))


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
