"""The supervised model: HMM ratios and a stacker for each fold, and their calibration."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tipoff.detectors.accounts.model import fraud_types
from tipoff.features.families import declared, known_fraud
from tipoff.features.matrix import compact, series_in
from tipoff.models.calibration import AgeCalibration
from tipoff.models.folds import FITS, own_fit, rows_seen
from tipoff.models.hmm_ratios import Ratios
from tipoff.models.risk_scale import RiskScale
from tipoff.models.stacker import Stacker, effort_for

LEAST_FRAUD_WEIGHT = 0.05
"""Rarer fraud is weighted up to this share in training, or its leaves could not split."""
LABEL_DROPOUT = pl.col("key") // 2**20 % 3 == 0
"""A third of the accounts are trained on without the labels near them. Otherwise the trees lean
on those labels, and miss a new group of fraud in which nobody has been caught yet."""


@dataclass(frozen=True)
class Classifier:
    """Its methods take a frame with the features, `fit` and `age`."""

    ratios: dict[str, Ratios]
    stackers: list[Stacker]
    calibration: AgeCalibration | RiskScale
    types: list[str]
    typers: list[Stacker]

    @property
    def score_kind(self) -> str:
        return "rank" if isinstance(self.calibration, RiskScale) else "probability"

    def risk(self, rows: pl.DataFrame) -> np.ndarray:
        return self.calibrated(margins_of(self.stackers, rows), rows)

    def calibrated(self, margins: np.ndarray, rows: pl.DataFrame) -> np.ndarray:
        if isinstance(self.calibration, RiskScale):
            return self.calibration.risk(margins)
        return self.calibration.risk(margins, rows["age"].to_numpy())

    def contributions(self, rows: pl.DataFrame) -> pl.DataFrame:
        """How far each column moves each row's log-odds."""
        columns, fit = self.stackers[0].encoding.columns, rows["fit"].to_numpy()
        shifts = np.zeros((len(rows), len(columns)), np.float32)
        for number in np.unique(fit):
            shifts[fit == number] = self.stackers[number].contributions(rows.filter(fit == number))
        slope = 1 if isinstance(self.calibration, RiskScale) else self.calibration.slope
        return pl.DataFrame(shifts * slope, columns, orient="row")

    def likely_types(self, rows: pl.DataFrame) -> pl.Series:
        types = pl.repeat(None, len(rows), dtype=pl.String, eager=True)
        for number in rows["fit"].unique() if self.types else ():
            own = (rows["fit"] == number).arg_true()
            types.scatter(own, fraud_types.likely_types(self.typers[number], rows[own], self.types))
        return types

    def save(self, folder: Path) -> None:
        stored = {
            "ratios": {column: pair.to_json() for column, pair in self.ratios.items()},
            self.score_kind: asdict(self.calibration),
            "types": self.types,
        }
        (folder / "classifier.json").write_text(json.dumps(stored))
        for name, trees in (("stacker", self.stackers), ("typer", self.typers)):
            for fit, stacker in enumerate(trees):
                stacker.save(folder / f"{name}-{fit}.json")

    @classmethod
    def load(cls, folder: Path) -> "Classifier":
        stored = json.loads((folder / "classifier.json").read_text())
        return cls(
            {column: Ratios.from_json(pair) for column, pair in stored["ratios"].items()},
            [Stacker.load(folder / f"stacker-{fit}.json") for fit in FITS],
            RiskScale(**stored["rank"])
            if "rank" in stored
            else AgeCalibration(**stored["probability"]),
            stored["types"],
            [Stacker.load(folder / f"typer-{fit}.json") for fit in FITS if stored["types"]],
        )


def fit_ratios(rows: pl.DataFrame, seed: int) -> dict[str, Ratios]:
    seen = rows_seen(rows["fit"].to_numpy()) * rows["weight"].to_numpy()
    return {
        column: Ratios.fit(series, rows["fraud"].to_numpy(), seen, seed)
        for column, series in series_in(rows).items()
    }


def with_ratios(rows: pl.DataFrame, ratios: dict[str, Ratios]) -> pl.DataFrame:
    values = {
        column: own_fit(ratios[column].log_ratios(series), rows["fit"].to_numpy())
        for column, series in series_in(rows).items()
        if column in ratios
    }
    return rows.hstack(compact(pl.DataFrame(values)).get_columns())


def model_columns(rows: pl.DataFrame) -> list[str]:
    return [name for name in rows.columns if "." in name and declared(name)[1].for_model]


def fit_stackers(
    rows: pl.DataFrame, columns: list[str], seed: int, fits: range = FITS, **effort: Any
) -> list[Stacker]:
    """On the rows that have a `weight`."""
    rows = known_fraud.without_labels(rows.filter(pl.col("weight") > 0), LABEL_DROPOUT)
    fraud, weight = rows["fraud"].to_numpy(), rows["weight"].to_numpy()
    boost = max(1, LEAST_FRAUD_WEIGHT * weight[~fraud].sum() / weight[fraud].sum())
    weights = rows_seen(rows["fit"].to_numpy())[list(fits)] * np.where(
        fraud, boost * weight, weight
    )
    rising = [c for c in columns if _only_raises(c)]
    # Other features have many near copies, but a profile column may be the only one that tells.
    of_profile = [name for name in columns if name.startswith("profile.")]
    accounts = rows.unique("key")["fraud"].to_numpy()
    # Where labels are few, a leaf takes a hundredth of the evidence, but at most two units.
    of_fraud, of_normal = boost * weight[fraud].sum(), weight[~fraud].sum()
    lightest = float(np.clip(of_fraud * of_normal / (of_fraud + of_normal) / 100, 0.05, 2))
    usual = effort_for(accounts.sum(), (~accounts).sum(), len(columns))
    effort = usual | ({"min_child_weight": lightest} if "rounds" in usual else {}) | effort
    features = pl.DataFrame([rows[name] for name in columns])
    return Stacker.fit_each(features, fraud, list(weights), seed, rising, of_profile, **effort)


def margins_of(stackers: list[Stacker], rows: pl.DataFrame) -> np.ndarray:
    margins, fit = np.zeros(len(rows)), rows["fit"].to_numpy()
    matrix = stackers[0].encoding.matrix(rows)
    for number in np.unique(fit):
        margins[fit == number] = stackers[number].matrix_margins(matrix[fit == number])
    return margins


def _only_raises(column: str) -> bool:
    """More known fraud nearby, or more unanswered requests, never lowers a risk."""
    if column.startswith("known_fraud."):
        return not column.startswith("known_fraud.cleared:")
    return column.startswith("recent.count:") and column.endswith(":adds_unanswered")
