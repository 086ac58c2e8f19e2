"""Why one account has its risk, from the last scoring's files."""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any, Self

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS, TIME, micros, moment
from tipoff.detectors.accounts.families import CATALOG, family_of
from tipoff.detectors.accounts.model.account_model import TypicalSeries
from tipoff.detectors.accounts.model.inputs import Inputs
from tipoff.detectors.accounts.reasons.choosing import as_table
from tipoff.detectors.accounts.reasons.choosing import top_reasons as choose_reasons
from tipoff.detectors.accounts.reasons.mentions import Mention
from tipoff.detectors.accounts.reasons.wording import Reason, Wording
from tipoff.detectors.accounts.scoring import threshold
from tipoff.detectors.accounts.scoring.feature_files import NOW
from tipoff.detectors.model_store import ModelStore
from tipoff.detectors.score_store import ScoreStore
from tipoff.engine.matrix import Matrix
from tipoff.errors import InputError
from tipoff.learning.threshold import Threshold


@dataclass(frozen=True)
class SeriesComparison:
    """One series of the account, beside the means of normal and of fraud accounts."""

    title: str
    steps: list[str]
    account: list[float | None]
    normal: list[float | None]
    fraud: list[float | None]
    log_ratio: float | None


@dataclass(frozen=True)
class Explanation:
    user_id: str
    risk: float
    flagged: bool
    score_kind: str
    threshold: float
    """The risk above which an account of its age is flagged."""
    horizon_days: int | None
    """The longest horizon that the account has reached."""
    cutoff: datetime | None
    """The time that `risk` is of: now, or for known fraud the time of its label."""
    likely_type: str | None
    model_version: int
    risk_by_horizon: dict[int, float]
    """By today's model, at each horizon that the account has reached."""
    first_risks: pl.DataFrame
    """The probability that it was first given after each horizon, by the model in use then."""
    top_reasons: list[str]
    reasons: list[Reason]
    """The full breakdown."""
    series: list[SeriesComparison]
    reason_codes: list[str] = field(default_factory=list)
    """One for each of `top_reasons`."""
    mentions: list[Mention] = field(default_factory=list)
    """What `top_reasons` name: ("account", id), or an entity's kind and value."""
    risk_history: pl.DataFrame = field(default_factory=pl.DataFrame)
    """`time` and `risk`: as each scoring gave it, and before the first by today's model."""
    idle_since: datetime | None = None
    """Set if nothing has happened on or near it for so long that it is not flagged."""


@dataclass(frozen=True)
class _Scored:
    """An account's row of the last scoring, its features, and how far each moved its score."""

    account: dict[str, Any]
    wording: Wording
    typical_series: TypicalSeries
    features: pl.DataFrame
    weights: Matrix

    @classmethod
    def of(cls, models: ModelStore, scores: ScoreStore, user_id: str) -> Self:
        info = scores.require_latest()
        found = scores.account(info, user_id)
        if found.is_empty():
            raise InputError(
                f'There is no score for "{user_id}".\nCheck the id. Stubs, and accounts loaded '
                "since `tipoff score`, have none."
            )
        account, model = found.row(0, named=True), models.model(info.model_version, "accounts")
        rows = scores.features(info, NOW, user_id)
        weights = model.estimator.contributions(Inputs.of(rows))
        wording = replace(model.wording, now=micros(info.as_of) if info.as_of else ALWAYS)
        return cls(account, wording, model.typical_series, rows, weights)

    def reasons(self) -> dict[str, list[Any]]:
        """Those that the scoring stored, which it does for flagged accounts."""
        row = self.account
        if not row["reasons"]:
            chosen = choose_reasons(self.wording, self.weights, Inputs.of(self.features))
            row = as_table(chosen).row(0, named=True)
        return {name: row.get(name) or [] for name in ("reasons", "reason_codes", "mentions")}


def top_reasons(
    models: ModelStore, scores: ScoreStore, user_id: str
) -> tuple[list[str], list[str]]:
    """Those of `explain` and their codes, without the rest of its work."""
    found = _Scored.of(models, scores, user_id).reasons()
    return found["reasons"], found["reason_codes"]


def expect(models: ModelStore, scores: ScoreStore, risk: float) -> Threshold:
    """The catch and the false alarms above this risk, as the queue selects its cases."""
    info = scores.require_latest()
    if (stored := scores.table(info, "reference")) is None:
        return Threshold(risk)
    return threshold.expected(stored.collect(), risk, within_bands=risk >= info.threshold.risk)


def explain(models: ModelStore, scores: ScoreStore, user_id: str) -> Explanation:
    scored = _Scored.of(models, scores, user_id)
    account, values, top = scored.account, scored.features.row(0, named=True), scored.reasons()
    by_horizon = {
        int(name.removeprefix("risk_day_")): risk
        for name, risk in account.items()
        if name.startswith("risk_day_") and risk is not None
    }
    return Explanation(
        user_id=user_id,
        risk=account["risk"],
        flagged=account["flagged"],
        score_kind=account["score_kind"],
        threshold=float(scores.require_latest().threshold.at_age(np.array(account["age"]))),
        horizon_days=account["horizon_days"],
        cutoff=moment(account["cutoff"]),
        likely_type=account["likely_type"],
        model_version=scores.require_latest().model_version,
        risk_by_horizon=by_horizon,
        first_risks=scores.first_risks(user_id).drop("user_id"),
        top_reasons=top["reasons"],
        reasons=scored.wording.breakdown(scored.weights.row(0), values),
        series=[_compare(scored, column, values) for column in scored.typical_series],
        reason_codes=top["reason_codes"],
        mentions=[(each["kind"], each["value"]) for each in top["mentions"]],
        risk_history=_history(
            scores.risk_history(user_id), account, values.get("start"), by_horizon
        ),
        idle_since=account.get("idle_since"),
    )


def _history(
    given: pl.DataFrame, account: dict[str, Any], start: int | None, by_horizon: dict[int, float]
) -> pl.DataFrame:
    now, created = moment(account["cutoff"]), None if start is None else moment(start)
    if now is None:
        return given
    given = given.filter(pl.col("time") < now)
    points = [(created + timedelta(days), risk) for days, risk in by_horizon.items() if created]
    earlier = [point for point in points if point[0] < (given[0, "time"] if len(given) else now)]
    rows = [*earlier, *given.rows(), (now, account["risk"])]
    return pl.DataFrame(rows, {"time": TIME, "risk": pl.Float64}, orient="row")


def _compare(scored: _Scored, ratio: str, values: dict[str, float | None]) -> SeriesComparison:
    family, name, wording = CATALOG[family_of(ratio)], ratio.partition(":")[2], scored.wording
    steps = range(1, wording.steps.steps + 1)
    return SeriesComparison(
        title=wording.title(family.column("total", name)),
        steps=[wording.step_name(step) for step in steps],
        account=[values.get(family.column("step", step, name)) for step in steps],
        **scored.typical_series[ratio],
        log_ratio=values.get(ratio),
    )
