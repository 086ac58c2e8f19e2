"""The thresholds of a scoring, and what to expect of them.

The budget is the share of normal accounts that one scoring flags. It holds overall, and within each
band of age: where fraud is young, one threshold for all would flag nearly every newcomer. It also
holds at the moments of accounts' own events, at which posts are judged. An idle account is never
flagged, and its part of the budget goes to nobody else.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from tipoff.detectors.accounts.model.account_model import AccountModel
from tipoff.detectors.accounts.scoring.idle import IS_IDLE
from tipoff.detectors.accounts.scoring.scorer import Scorer
from tipoff.detectors.accounts.scoring.triage import Triage
from tipoff.detectors.accounts.training.examples import drawn
from tipoff.detectors.accounts.training.sampling import AT_EVENT, AT_RANDOM, TRAIN
from tipoff.engine.cutoffs import CutoffRule
from tipoff.learning.threshold import (
    NO_LIMITS,
    HeldOut,
    Threshold,
    budget_band,
    choose_threshold,
    is_by_budget,
    resampled,
    within_budget,
)
from tipoff.settings import Settings

MAX_RESCORED = 4_000
MIN_RECENT = 200
"""Normal accounts, for a threshold from the newest ones alone, or from today's in one band."""
MIN_IN_BAND = 30
MAX_REFERENCE_ROWS = 20_000
"""Of each class."""
JUDGED_BY = ("risk", "age", "idle_since")


def of_scoring(
    scorer: Scorer, accounts: pl.DataFrame, triage: Triage
) -> tuple[Threshold, pl.DataFrame | None]:
    """From the scored `accounts`: the threshold, and the reference that `expected` takes."""
    model, settings = scorer.model, scorer.context.settings
    cleared, still_open = accounts.filter(fraud=False), accounts.filter(~pl.col("labeled"))
    is_sample = model.info.score_kind == "probability" and settings.unlisted != "normal"
    if is_sample and len(cleared) and len(still_open):
        normal = _at_the_ages_of(scorer, cleared, still_open, triage)
    else:
        normal = normal_today(model, accounts, settings)
    open_risks = still_open.remove(IS_IDLE)["risk"].to_numpy()
    return choose(model, accounts, normal, open_risks, idle_fraud(scorer, triage), settings)


def idle_fraud(scorer: Scorer, triage: Triage) -> pl.DataFrame:
    """`user_id`, `time` and `idle_since`, of the held-out moments at which a fraud was idle."""
    moments = scorer.model.held_out.filter("fraud", role=AT_RANDOM).select("user_id", "time")
    own = moments.unique().join(scorer.context.history.users.remove("stub"), "user_id")
    return own.select("user_id", "time", triage.idle_since(scorer, own)).filter(IS_IDLE)


def of_model(model: AccountModel, settings: Settings) -> Threshold:
    """For a model that has not scored yet, from the normal accounts of its training alone."""
    normal = model.held_out.filter(~pl.col("fraud"))
    moments = normal.filter(pl.col("frequency") > 0, role=TRAIN)
    overall = _newest_or_all(model, moments, settings)
    by_age = _by_band(model, moments, settings, (overall,) * len(NO_LIMITS))
    events = normal.filter(role=AT_EVENT).with_columns(frequency=1.0)
    # A post may be of any table, so the strictest threshold counts.
    limits = [
        by_age,
        *(_by_band(model, own, settings, by_age) for own in events.partition_by("table")),
    ]
    return Threshold(0.0, by_age=by_age, at_events=tuple(np.max(limits, axis=0).tolist()))


def normal_today(model: AccountModel, accounts: pl.DataFrame, settings: Settings) -> pl.DataFrame:
    """As JUDGED_BY. An account with no label is normal as far as the model takes it to be."""
    if model.info.score_kind != "probability":
        return accounts.filter(~pl.col("labeled")).select(JUDGED_BY)
    rows = accounts.filter(pl.col("fraud").ne_missing(True))
    if settings.unlisted != "normal" and rows["labeled"].any():
        rows = rows.filter("labeled")
    if rows.is_empty():
        return rows.select(JUDGED_BY)
    weight = np.where(rows["labeled"], 1.0, 1 - rows["risk"].to_numpy())
    return rows.select(JUDGED_BY)[resampled(rows["risk"].to_numpy(), weight)]


def choose(
    model: AccountModel,
    accounts: pl.DataFrame,
    normal: pl.DataFrame,
    open_risks: np.ndarray,
    idle_moments: pl.DataFrame,
    settings: Settings,
) -> tuple[Threshold, pl.DataFrame | None]:
    """`accounts` may be a sample, with `labeled`, `fraud` and the columns of JUDGED_BY.

    `open_risks` are those that could become cases, and `idle_moments` come from `idle_fraud`.
    """
    trained = of_model(model, settings)
    limits = replace(trained, by_age=NO_LIMITS)
    if is_by_budget(settings):
        limits = replace(trained, by_age=_todays_by_band(normal, settings, trained.by_age))
    reference = _reference(model, accounts, normal, idle_moments, limits, settings)
    plain = None if reference is None else _held_out(reference)
    if plain and is_by_budget(settings):
        plain = replace(plain, normal=_thinned(normal)["risk"].to_numpy())
    chosen = choose_threshold(plain, open_risks, settings)
    if reference is not None:
        chosen = expected(reference, chosen.risk, within_bands=True)
    return replace(chosen, by_age=limits.by_age, at_events=limits.at_events), reference


def with_flags(accounts: pl.DataFrame, threshold: Threshold) -> pl.DataFrame:
    limit = threshold.at_age(accounts["age"].to_numpy())
    return accounts.with_columns(flagged=(pl.col("risk") > pl.Series(limit)) & ~IS_IDLE)


def expected(reference: pl.DataFrame, risk: float, *, within_bands: bool) -> Threshold:
    """The catch and the false alarms above this risk."""
    if within_bands:
        reference = reference.with_columns(pl.col("risk") * pl.col("above_band"))
    return _held_out(reference).at(risk)


def _held_out(reference: pl.DataFrame) -> HeldOut:
    risk, fraud = reference["risk"].to_numpy(), reference["fraud"].to_numpy()
    return HeldOut.of(risk, fraud, reference[0, "base_rate"])


def _by_band(
    model: AccountModel, moments: pl.DataFrame, settings: Settings, otherwise: tuple[float, ...]
) -> tuple[float, ...]:
    """From held-out moments. A band with too few accounts keeps its threshold of `otherwise`."""
    band = budget_band(_age_of(moments).to_numpy())
    limits = list(otherwise)
    for number in range(len(limits)):
        own = moments.filter(band == number)
        if own["user_id"].n_unique() >= MIN_IN_BAND:
            limits[number] = _newest_or_all(model, own, settings)
    return tuple(limits)


def _newest_or_all(model: AccountModel, moments: pl.DataFrame, settings: Settings) -> float:
    """Behavior drifts, so the newest quarter of the moments counts if its threshold is higher."""
    newest = moments.sort("time", "user_id").tail(max(len(moments) // 4, MIN_RECENT))
    limits = []
    for rows in (moments, newest):
        risk, weight = _shown(model, rows, settings), rows["frequency"].to_numpy()
        if settings.unlisted == "normal" and model.info.score_kind == "probability":
            weight = weight * (1 - risk)  # some of them are fraud that has no label yet
        limits.append(within_budget(risk, settings.false_positive_budget, weight))
    return max(limits)


def _todays_by_band(
    normal: pl.DataFrame, settings: Settings, trained: tuple[float, ...]
) -> tuple[float, ...]:
    """Few accounts are minutes old at any one time. Such a band keeps its `trained` threshold."""
    risk, band = normal["risk"].to_numpy(), budget_band(normal["age"].to_numpy())
    limits = list(trained)
    for number in range(len(limits)):
        own = risk[band == number]
        if len(own) >= MIN_RECENT or len(own) == len(risk):
            limits[number] = within_budget(own, settings.false_positive_budget)
    return tuple(limits)


def _at_the_ages_of(
    scorer: Scorer, cleared: pl.DataFrame, still_open: pl.DataFrame, triage: Triage
) -> pl.DataFrame:
    """As JUDGED_BY: all cleared accounts, or the newest quarter if their risks are higher."""
    context, ages = scorer.context, still_open["age"].to_numpy()
    users = context.history.users[cleared["node"]].sort("start", "key", descending=True)
    if not users["by_verdict"].all():  # those came from the top of the queue
        users = users.remove("by_verdict")
    users = users.filter(drawn(MAX_RESCORED / len(users)))
    newest = users.head(max(len(users) // 4, MIN_RECENT))

    def scored(group: pl.DataFrame) -> pl.DataFrame:
        if not context.history.timed or scorer.model.features.rule is CutoffRule.NONE:
            return group.select("node").join(cleared, on="node").select(JUDGED_BY)
        age = np.quantile(ages, (np.arange(len(group)) + 0.5) / len(group)).astype(np.int64)
        then = group.with_columns(
            time=pl.min_horizontal(pl.col("start") + age, context.history.now)
        )
        return then.select(
            risk=scorer.risks(then),
            age=pl.col("time") - pl.col("start"),
            idle_since=triage.idle_since(scorer, then),
        )

    budget = context.settings.false_positive_budget
    groups = [users, newest] if context.history.timed and len(newest) < len(users) else [users]
    return max(map(scored, groups), key=lambda rows: within_budget(rows["risk"].to_numpy(), budget))


def _reference(
    model: AccountModel,
    accounts: pl.DataFrame,
    normal: pl.DataFrame,
    idle_moments: pl.DataFrame,
    limits: Threshold,
    settings: Settings,
) -> pl.DataFrame | None:
    """risk, fraud, above_band and base_rate. None for ranks, or if a class has no account.

    No threshold flags an idle account, so its risk here is zero.
    """
    if model.info.score_kind != "probability":
        return None
    fraud = _fraud_to_find(model, accounts, normal, idle_moments, settings)
    if fraud.is_empty() or normal.is_empty():
        return None
    rows = pl.concat(
        _thinned(own).with_columns(fraud=kind) for kind, own in ((True, fraud), (False, normal))
    ).with_columns(pl.col("risk") * ~IS_IDLE)
    open_risks = accounts.filter(~pl.col("labeled"))["risk"].to_numpy()
    rate = float(open_risks.mean()) if len(open_risks) else model.labeled_rate
    above_band = with_flags(rows, limits)["flagged"]
    return rows.select("risk", "fraud", above_band=above_band, base_rate=settings.base_rate or rate)


def _thinned(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.sort(JUDGED_BY).gather_every(len(rows) // MAX_REFERENCE_ROWS + 1)


def _fraud_to_find(
    model: AccountModel,
    accounts: pl.DataFrame,
    normal: pl.DataFrame,
    idle_moments: pl.DataFrame,
    settings: Settings,
) -> pl.DataFrame:
    """As JUDGED_BY: fraud at a random point of its life, on the scale of today's risks.

    If no label has a date and the labels are only a sample, it is like the labeled fraud today.
    """
    alive = model.held_out.filter(role=AT_RANDOM)
    alive = alive.join(idle_moments, ["user_id", "time"], "left", maintain_order="left")
    is_dated = model.features.rule is CutoffRule.EXACT
    if alive["fraud"].n_unique() < 2 or not (is_dated or settings.unlisted == "normal"):
        return accounts.filter(fraud=True).select(JUDGED_BY)
    fraud, then = (
        _by_lifetime(model, alive.filter(fraud=kind), settings) for kind in (True, False)
    )
    # Fraud keeps its rank among normal accounts of its age. Its own risk would flatter the recall
    # wherever today's accounts are quieter than they were in its day.
    risk = fraud["risk"].to_numpy().copy()
    bands = [budget_band(rows["age"].to_numpy()) for rows in (fraud, then, normal)]
    for band in np.unique(bands[0]):
        earlier, today = (
            then["risk"].filter(bands[1] == band),
            normal["risk"].filter(bands[2] == band),
        )
        if min(earlier.n_unique(), len(today)) >= MIN_IN_BAND:
            own = bands[0] == band
            rank = np.searchsorted(earlier.to_numpy(), risk[own]) / len(earlier)
            shifted = np.quantile(today.to_numpy(), rank)
            risk[own] = np.where(rank < 1, shifted, np.maximum(shifted, risk[own]))
    return fraud.with_columns(risk=risk)


def _by_lifetime(model: AccountModel, moments: pl.DataFrame, settings: Settings) -> pl.DataFrame:
    """As JUDGED_BY, in order of risk. A scoring is likelier to meet an account that lasts."""
    lives = (moments["ends"] - moments["begins"]).to_numpy() + 1.0
    rows = moments.with_columns(risk=_shown(model, moments, settings), age=_age_of(moments))
    rows = rows.select(JUDGED_BY)
    return rows[resampled(rows["risk"].to_numpy(), np.minimum(lives, np.quantile(lives, 0.9)))]


def _age_of(held_out: pl.DataFrame) -> pl.Series:
    """By the clock. The model's own `age` may stop at an account's last event."""
    return held_out["time"] - held_out["start"]


def _shown(model: AccountModel, held_out: pl.DataFrame, settings: Settings) -> np.ndarray:
    return model.at_base_rate(held_out["risk"].to_numpy(), settings.base_rate)
