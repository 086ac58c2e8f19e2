"""Scoring every account: now, and at each horizon that it has reached."""

import logging
import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS, DAY, END, micros
from tipoff.detectors.accounts.model.account_model import AccountModel
from tipoff.detectors.accounts.scoring import properties
from tipoff.detectors.accounts.scoring.drift import Drift, measure_drift
from tipoff.detectors.accounts.scoring.feature_files import NOW, FeatureFiles
from tipoff.detectors.accounts.scoring.reuse import Reuse
from tipoff.detectors.accounts.scoring.scorer import Scorer
from tipoff.detectors.accounts.training.examples import drawn
from tipoff.errors import InputError
from tipoff.explain.accounts.reasons import REASONS
from tipoff.features.batches import Batch
from tipoff.features.context import ROWS_AT_ONCE, FeatureContext
from tipoff.features.history import History
from tipoff.features.horizons import Horizon
from tipoff.features.outages import Outage, no_riskier_than_before
from tipoff.threads import parallel_map, with_progress
from tipoff.words import count

log = logging.getLogger(__name__)

ABOUT = ("user_id", "start", "time", "cutoff", "age", "fit")
SAMPLE = 3_000
"""Accounts that stand for all, before an outage."""


@dataclass(frozen=True)
class Risks:
    accounts: pl.DataFrame
    """user_id, node, start, time, labeled, risk, risk_day_N, horizon_days and so on."""
    learned: pl.DataFrame
    """`user_id`, and those features that go on the nodes."""
    drift: Drift | None


def scorer_for_now(context: FeatureContext, model: AccountModel) -> Scorer:
    """A verdict may be later than the newest event, and counts all the same."""
    history = context.history
    labels = history.labels.with_columns(pl.col("known_at").clip(upper_bound=history.now))
    return Scorer(context.with_labels(labels), model)


def accounts_now(history: History) -> pl.DataFrame:
    """With `labeled`, `fraud` and `time`. Known fraud is seen as it was when it was labeled."""
    users = history.users.filter(
        ~pl.col("stub"), (pl.col("start") <= history.now) | (not history.rewound)
    )
    banned = pl.when("fraud", pl.col("known_at") > ALWAYS).then("known_at")
    time = pl.min_horizontal(pl.max_horizontal(banned.fill_null(history.now), "start"), history.now)
    labeled = users.join(history.labels, on="node", how="left", maintain_order="left")
    return labeled.with_columns(
        labeled=pl.col("fraud").is_not_null(), time=time if history.timed else history.now
    ).drop("fraud_type", "known_at")


def reached(accounts: pl.DataFrame, horizon: Horizon) -> pl.DataFrame:
    """Those of `accounts_now` that got this old, at that age."""
    due = pl.col("start") + horizon.length
    return accounts.filter(due <= pl.col("time")).with_columns(time=due)


def score_everyone(scorer: Scorer, files: FeatureFiles, reuse: Reuse | None = None) -> Risks:
    context, reuse = scorer.context, reuse or Reuse()
    accounts = accounts_now(context.history)
    if accounts.is_empty():
        raise InputError("There is no account to score.\nLoad users, or give a later --as-of.")
    moments = {NOW: scorer.moments(accounts)} | {
        each.name: scorer.moments(reached(accounts, each)) for each in context.horizons if each.days
    }
    context.prepare_snapshots(*moments.values())
    step = f"Scoring {count(len(accounts) - len(reuse.quiet), 'account')}"
    step += f", and keeping the risks of {len(reuse.quiet):,} quiet ones" * bool(len(reuse.quiet))
    log.info(step)
    context.prepare_ties(scorer.model.features.families)
    known = _known_at_horizons(scorer, moments, reuse)
    score = partial(_score_batch, scorer, moments, files, reuse, known)
    found = [batch for batch in with_progress(log, step, score, context.batches) if batch]
    return Risks(
        pl.concat(batch.accounts for batch in found),
        pl.concat((batch.learned for batch in found), how="diagonal"),
        found[0].drift,  # a batch is a random sample, so one stands for all
    )


def _known_at_horizons(
    scorer: Scorer, moments: dict[str, pl.DataFrame], reuse: Reuse
) -> dict[Horizon, pl.DataFrame]:
    """`node` and `risk` of the moments that are as they were, and of the rest if they are few.

    In a day, a few accounts of each batch reach each horizon. They cost far less together.
    """
    horizons = [each for each in scorer.context.horizons if each.days]
    known = {each: reuse.at_horizon(moments[each.name], each) for each in horizons}
    due = [moments[each.name].join(rows, on="node", how="anti") for each, rows in known.items()]
    if 0 < sum(map(len, due)) <= min(ROWS_AT_ONCE, sum(map(len, known.values()))):
        risks = scorer.risk(scorer.inputs(pl.concat(due)))
        parts = np.split(risks, np.cumsum([len(rows) for rows in due])[:-1])
        for each, rows, risk in zip(horizons, due, parts, strict=True):
            known[each] = pl.concat([known[each], rows.select("node", risk=pl.Series(risk))])
    return known


def _score_batch(
    scorer: Scorer,
    moments: dict[str, pl.DataFrame],
    files: FeatureFiles,
    reuse: Reuse,
    known: dict[Horizon, pl.DataFrame],
    batch: Batch,
) -> Risks | None:
    own = {name: rows.filter(batch.holds) for name, rows in moments.items()}
    if own[NOW].is_empty():
        return None
    horizons = [each for each in scorer.context.horizons if each.days]
    is_timeless = _time_makes_no_difference(scorer, own[NOW])

    def score(horizon: Horizon | None) -> tuple[pl.DataFrame, Drift | None]:
        if horizon is None:
            return _score_now(scorer, own[NOW], files, reuse, batch), None
        watches_drift = horizon == horizons[0] and batch.number == 0
        return _score_at(scorer, own[horizon.name], horizon, known[horizon], batch, watches_drift)

    jobs = [None, *([] if is_timeless else horizons)]
    (now, _), *earlier = parallel_map(score, jobs, most=8 if batch.of == 1 else 1)
    accounts = own[NOW].select("node", "user_id", "start", "labeled", "fraud")
    accounts = accounts.join(
        now.select("user_id", "time", "risk", "likely_type"), on="user_id", maintain_order="left"
    ).with_columns(horizon_days=pl.lit(None, pl.Int64), previous_risk=pl.lit(None, pl.Float64))
    for number, horizon in enumerate(horizons):
        column = f"risk_day_{horizon.days}"
        then = (
            accounts.join(own[horizon.name], "node", "semi") if is_timeless else earlier[number][0]
        )
        accounts = accounts.join(
            then.select("node", pl.col("risk").alias(column)), on="node", how="left"
        ).with_columns(
            horizon_days=pl.when(pl.col(column).is_not_null())
            .then(horizon.days)
            .otherwise("horizon_days"),
            previous_risk=pl.coalesce(column, "previous_risk"),
        )
    learned = now.drop("time", "risk", "likely_type")
    return Risks(accounts, learned, earlier[0][1] if earlier else None)


def _score_now(
    scorer: Scorer, moments: pl.DataFrame, files: FeatureFiles, reuse: Reuse, batch: Batch
) -> pl.DataFrame:
    """`user_id`, `time`, `risk`, `likely_type`, and the features that go on the nodes."""
    is_quiet = moments["node"].is_in(reuse.quiet.implode())
    stored, scores = [], []
    if not is_quiet.all():
        inputs = scorer.inputs(moments.filter(~is_quiet), _cache_file(scorer, NOW, batch, is_quiet))
        types = scorer.model.estimator.likely_types(inputs)
        stored.append(inputs.select(*ABOUT, pl.selectors.contains(".")))
        scores.append(inputs.select("user_id", risk=scorer.risk(inputs), likely_type=types))
    if is_quiet.any() and reuse.files:
        quiet = moments.filter(is_quiet).select("user_id")
        stored.extend(reuse.files.read(NOW, quiet["user_id"]))
        scores.append(
            quiet.join(reuse.accounts.select("user_id", "risk", "likely_type"), "user_id")
        )
    rows = pl.concat(stored)
    files.write(NOW, batch, rows)
    return properties.learned(rows).hstack([rows["time"]]).join(pl.concat(scores), on="user_id")


def _score_at(
    scorer: Scorer,
    moments: pl.DataFrame,
    horizon: Horizon,
    known: pl.DataFrame,
    batch: Batch,
    watches_drift: bool,
) -> tuple[pl.DataFrame, Drift | None]:
    """`node` and `risk`. Drift is measured on the features, so for it nothing is reused."""
    known = known.clear() if watches_drift else known.join(moments, on="node", how="semi")
    is_known = moments["node"].is_in(known["node"].implode())
    cache_file = _cache_file(scorer, horizon.name, batch, is_known)
    if is_known.all():
        return known, None
    inputs = scorer.inputs(moments.filter(~is_known), cache_file)
    inputs, drift = inputs.with_columns(risk=scorer.risk(inputs)), None
    if watches_drift and (trained_until := scorer.model.info.as_of):
        drift = measure_drift(inputs, horizon, scorer.context.history.now, micros(trained_until))
    return pl.concat([known, inputs.select("node", "risk")]), drift


def _cache_file(scorer: Scorer, name: str, batch: Batch, is_reused: pl.Series) -> str | None:
    """None for only some of a batch's moments, which must not displace the others."""
    scorer.context.cache.keep(batch.file(name))
    return None if is_reused.any() else batch.file(name)


def _time_makes_no_difference(scorer: Scorer, now: pl.DataFrame) -> bool:
    history = scorer.context.history
    undated = (history.labels["known_at"] == ALWAYS).all()
    return (
        undated and (now["cutoff"] == END).all() and "signup" not in scorer.model.features.families
    )


def capped(scorer: Scorer, accounts: pl.DataFrame, outages: list[Outage]) -> pl.DataFrame:
    """Risks after a feed went silent, no higher than risks of the same rank were before."""
    since, history = min(outage.since for outage in outages), scorer.context.history
    there = accounts_now(history).filter(pl.col("start") <= since, pl.col("time") > since)
    before = scorer.risks(there.filter(drawn(SAMPLE / max(len(there), 1))).with_columns(time=since))
    late = (accounts["time"] > since).to_numpy()
    risk = accounts["risk"].to_numpy().copy()
    both = np.r_[before, risk[late]]
    risk[late] = no_riskier_than_before(both, np.arange(len(both)) >= len(before))[len(before) :]
    columns = {"risk": risk}
    for days in (each.days for each in scorer.context.horizons if each.days):
        then = accounts[name := f"risk_day_{days}"].to_numpy().copy()
        has, affected = ~np.isnan(then), (accounts["start"] + days * DAY > since).to_numpy()
        then[has] = no_riskier_than_before(then[has], affected[has])
        columns[name] = then
    return accounts.with_columns(pl.DataFrame(columns, nan_to_null=True))


def with_reasons(scorer: Scorer, accounts: pl.DataFrame, files: FeatureFiles) -> pl.DataFrame:
    """For those that are `flagged`. Any other's are found when someone asks."""
    flagged = accounts.filter("flagged").select("user_id", "node")
    step = f"Finding the reasons for {count(len(flagged), 'account')}"
    parts: list[pl.DataFrame] = []
    if len(flagged):  # SHAP values come quickest for many rows of one fit
        rows = pl.concat(files.read(NOW, flagged["user_id"])).join(flagged, on="user_id")
        pairs = math.ceil(len(rows) / 4_000)  # of equal parts, so that two cores end together
        size = max(200, math.ceil(len(rows) / (2 * pairs)))
        parts = list(rows.sort("fit", "user_id").iter_slices(size))
    found = with_progress(
        log, step, lambda part: part.select("user_id").hstack(scorer.reasons(part)), parts
    )
    nothing = pl.DataFrame(schema={"user_id": pl.String, **REASONS})
    return accounts.join(pl.concat([nothing, *found]), on="user_id", how="left")
