"""The sign-up model: a classifier for the completed day, and one for the moment of sign-up."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl
from pydantic import BaseModel
from sklearn.metrics import roc_auc_score

from tipoff.detectors.facts import NO_SINGLE_FACT, Fact
from tipoff.detectors.signups.classifier import MIN_LABELS, SignupClassifier
from tipoff.detectors.signups.features.table import Signups
from tipoff.detectors.signups.reasons import EVIDENCE, OWN_ATTRIBUTES, Row, reasons
from tipoff.detectors.signups.scores import LIKELY, SignupScores
from tipoff.learning.calibration import at_base_rate
from tipoff.learning.threshold import HeldOut, choose_threshold, is_by_budget, leaving_above
from tipoff.settings import Settings

RAISES = 0.05
"""The contribution, in log-odds, from which an attribute may be a reason."""
MIN_DAILY_ALARMS = 3
"""So many honest sign-ups may be flagged on any day, however small."""
HELD_OUT = pl.Schema({"user_id": pl.String(), "fraud": pl.Boolean(), "risk": pl.Float64()})


class SignupSummary(BaseModel, frozen=True):
    score_kind: Literal["probability", "rank"]
    fraud: int
    normal: int
    auc: float | None = None
    usual: dict[str, tuple[float, float]] = {}
    """For each attribute that a reason may quote, the range of nine sign-ups in ten."""


@dataclass(frozen=True)
class SignupModel:
    whole_day: SignupClassifier
    at_signup: SignupClassifier
    held_out: pl.DataFrame
    """Labeled sign-ups with their out-of-fold risks. Empty for a model without trees."""
    summary: SignupSummary

    @classmethod
    def fit(cls, signups: Signups, labels: pl.DataFrame, settings: Settings) -> "SignupModel":
        """`labels` has user_id and fraud, and may say which are `by_verdict`."""
        known = labels_of(signups, labels)
        labeled, fraud = known.is_not_null(), known.drop_nulls().to_numpy()
        counts = {"fraud": int(fraud.sum()), "normal": int((~fraud).sum())}
        if min(counts.values()) < MIN_LABELS:
            summary = SignupSummary(score_kind="rank", usual={}, **counts)
            return cls(SignupClassifier(), SignupClassifier(), HELD_OUT.to_frame(), summary)
        ids = signups.table["user_id"].filter(labeled)
        calibrating = _representative(ids, fraud, labels, settings)
        examples = signups.whole_day().filter(labeled)
        whole_day = SignupClassifier.fit(examples, fraud, calibrating, settings.seed)
        early = signups.at_signup().filter(labeled)
        at_signup = SignupClassifier.fit(early, fraud, calibrating, settings.seed)
        held_out = ids.to_frame().with_columns(
            fraud=fraud, risk=whole_day.risk(examples), calibrating=calibrating
        )
        summary = SignupSummary(
            score_kind="probability" if calibrating.any() else "rank",
            **counts,
            auc=roc_auc_score(held_out["fraud"], held_out["risk"]),
            usual=_usual_ranges(signups.table),
        )
        return cls(whole_day, at_signup, held_out, summary)

    def margins(self, signups: Signups) -> np.ndarray:
        """The completed day's uncalibrated log-odds, in the order of `signups.table`."""
        return self.whole_day.margins(signups.whole_day())

    def score(self, signups: Signups, settings: Settings) -> SignupScores:
        rate = settings.base_rate
        risk = self.at_base_rate(self.whole_day.risk(signups.whole_day()), rate)
        early = self.at_base_rate(self.at_signup.risk(signups.at_signup()), rate)
        labeled = signups.table["user_id"].is_in(self.held_out["user_id"].implode()).to_numpy()
        threshold = choose_threshold(self._held_out(rate), risk[~labeled], settings)
        rows = signups.table.with_columns(
            risk=risk, risk_at_signup=early, score_kind=pl.lit(self.summary.score_kind)
        )
        flagged = risk > threshold.risk
        if is_by_budget(settings):
            flagged &= risk > _daily_limits(rows, settings.false_positive_budget)
        return SignupScores.of(rows.with_columns(flagged=flagged), threshold, self.reasons)

    def reasons(self, rows: pl.DataFrame) -> list[list[Fact]]:
        """For some rows of `Signups.table`, with whether each is `flagged`."""
        parts = self.whole_day.contributions(rows, self.summary.usual)
        facts = []
        wanted = rows.select("flagged", *EVIDENCE, *OWN_ATTRIBUTES)
        for n, row in enumerate(wanted.iter_rows(named=True)):
            own = self.unusual(row).items()
            found = reasons(row, {name: span for name, span in own if parts[name][n] > RAISES})
            facts.append([NO_SINGLE_FACT] if row["flagged"] and not found else found)
        return facts

    def unusual(self, row: Row) -> dict[str, tuple[float, float]]:
        """The usual range of each attribute in which this sign-up is outside it."""
        return {
            name: (low, high)
            for name, (low, high) in self.summary.usual.items()
            if row[name] is not None and not low <= row[name] <= high
        }

    def at_base_rate(self, risk: np.ndarray, base_rate: float | None) -> np.ndarray:
        if self.summary.score_kind == "rank":
            return risk
        return at_base_rate(risk, self._labeled_rate, base_rate)

    @cached_property
    def _labeled_rate(self) -> float:
        return float(self.held_out.filter("calibrating")["fraud"].to_numpy().mean())

    def save(self, folder: Path) -> None:
        self.whole_day.save(folder / "whole-day")
        self.at_signup.save(folder / "at-signup")
        self.held_out.write_parquet(folder / "held-out.parquet")
        (folder / "summary.json").write_text(self.summary.model_dump_json(), encoding="utf-8")

    @classmethod
    def load(cls, folder: Path) -> "SignupModel":
        return cls(
            SignupClassifier.load(folder / "whole-day"),
            SignupClassifier.load(folder / "at-signup"),
            pl.read_parquet(folder / "held-out.parquet", glob=False),
            SignupSummary.model_validate_json((folder / "summary.json").read_bytes()),
        )

    def _held_out(self, base_rate: float | None) -> HeldOut | None:
        if self.summary.score_kind == "rank":
            return None
        rows = self.held_out.filter("calibrating")
        risk = self.at_base_rate(rows["risk"].to_numpy(), base_rate)
        return HeldOut.of(risk, rows["fraud"].to_numpy(), base_rate)


def _representative(
    ids: pl.Series, fraud: np.ndarray, labels: pl.DataFrame, settings: Settings
) -> np.ndarray:
    """Which examples show how common fraud is. Verdicts are on the most suspicious clusters."""
    if "by_verdict" not in labels or settings.unlisted == "normal":
        return np.ones(len(ids), bool)
    loaded = ~ids.is_in(labels.filter("by_verdict")["user_id"].implode()).to_numpy()
    if min((loaded & fraud).sum(), (loaded & ~fraud).sum()) >= MIN_LABELS:
        return loaded
    return np.full(len(ids), settings.base_rate is not None)


def _daily_limits(rows: pl.DataFrame, budget: float) -> np.ndarray:
    """For each sign-up, the threshold that holds the budget among the people of its day.

    A launch raises everyone's risk a little. A sign-up that is likely fraud counts for less,
    so a day of bots does not raise its own threshold.
    """
    limits = np.zeros(len(rows))
    for day in rows.select("day", "risk").with_row_index().partition_by("day"):
        risk = day["risk"].to_numpy()
        person = np.minimum((1 - risk) / (1 - LIKELY), 1)
        most = max(budget * person.sum(), MIN_DAILY_ALARMS)
        limits[day["index"]] = min(leaving_above(risk, most, person), LIKELY)
    return limits


def _usual_ranges(table: pl.DataFrame) -> dict[str, tuple[float, float]]:
    known = (table[name].drop_nulls().to_numpy() for name in OWN_ATTRIBUTES)
    ranges = (np.quantile(v, [0.05, 0.95], method="nearest") if len(v) else None for v in known)
    found = zip(OWN_ATTRIBUTES, ranges, strict=True)
    return {name: (float(span[0]), float(span[1])) for name, span in found if span is not None}


def labels_of(signups: Signups, labels: pl.DataFrame) -> pl.Series:
    """Whether each sign-up is fraud, or null. Of two labels for one account, fraud stands."""
    one_each = (
        labels.select(pl.col("user_id").cast(pl.String), pl.col("fraud").cast(pl.Boolean))
        .group_by("user_id")
        .max()
    )
    ids = signups.table.select("user_id")
    return ids.join(one_each, on="user_id", how="left", maintain_order="left")["fraud"]
