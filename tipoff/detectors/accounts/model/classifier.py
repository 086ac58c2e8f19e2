"""The supervised model: HMM ratios, the stacker over all families, and their calibration."""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tipoff.detectors.accounts.families import money
from tipoff.detectors.accounts.families.series import Series, series_in
from tipoff.detectors.accounts.model.inputs import Inputs
from tipoff.detectors.accounts.model.stacker import Stacker, margins_of
from tipoff.engine.currencies import CurrencyScale
from tipoff.engine.folds import rows_seen
from tipoff.engine.matrix import Block, Matrix
from tipoff.learning.calibration import Scale, scale_from_json, scale_to_json
from tipoff.learning.hmm_ratios import Ratios
from tipoff.learning.trees import Encoding, Trees

TYPE_TREES: dict[str, Any] = {
    "objective": "multi:softprob",
    "rounds": 40,
    "eta": 0.2,
    "max_depth": 3,
    "subsample": 0.6,
    "colsample_bytree": 0.3,
    "reg_lambda": 2,
    "min_child_weight": 0.5,
    "max_bin": 32,
}
MIN_ACCOUNTS_PER_TYPE = 5
TYPE_MOMENT_STEP = 4
"""An account has one type at all its moments, so only every fourth is learned from."""


@dataclass(frozen=True)
class Classifier:
    ratios: dict[str, Ratios]
    stacker: Stacker
    scale: Scale
    types: list[str]
    type_trees: Trees | None
    """Which of `types` an account would be, if it is fraud."""
    currencies: CurrencyScale = field(default_factory=CurrencyScale)

    @property
    def score_kind(self) -> str:
        return self.scale.score_kind

    def risk(self, inputs: Inputs) -> np.ndarray:
        return self.scale.risk(self.stacker.margins(self._scaled(inputs)), inputs.age)

    def contributions(self, inputs: Inputs) -> Matrix:
        """How far each column moves each row's log-odds."""
        shifts = self.stacker.contributions(self._scaled(inputs))
        return replace(shifts, values=shifts.values * self.scale.slope)

    def likely_types(self, inputs: Inputs) -> pl.Series:
        if self.type_trees is None:
            return pl.repeat(None, len(inputs), dtype=pl.String, eager=True)
        return pl.Series(self.types).gather(
            margins_of(self.type_trees, self._scaled(inputs)).astype(int)
        )

    def save(self, folder: Path) -> None:
        stored = {
            "ratios": {column: pair.to_json() for column, pair in self.ratios.items()},
            "scale": scale_to_json(self.scale),
            "types": self.types,
            "currencies": self.currencies.factors,
        }
        (folder / "classifier.json").write_text(json.dumps(stored))
        self.stacker.save(folder / "stacker")
        if self.type_trees:
            self.type_trees.save(folder / "types")

    @classmethod
    def load(cls, folder: Path) -> "Classifier":
        stored = json.loads((folder / "classifier.json").read_text())
        return cls(
            {column: Ratios.from_json(pair) for column, pair in stored["ratios"].items()},
            Stacker.load(folder / "stacker"),
            scale_from_json(stored["scale"]),
            stored["types"],
            Trees.load(folder / "types") if stored["types"] else None,
            CurrencyScale(stored["currencies"]),
        )

    def _scaled(self, inputs: Inputs) -> Inputs:
        return replace(inputs, features=money.scaled(inputs.features, self.currencies))


def fit_ratios(rows: pl.DataFrame, seed: int) -> dict[str, Ratios]:
    seen = rows_seen(rows["model_index"].to_numpy()) * rows["weight"].to_numpy()
    return {
        column: Ratios.fit(series, rows["fraud"].to_numpy(), seen, seed)
        for column, series in series_of(rows).items()
    }


def series_of(rows: pl.DataFrame) -> dict[str, Series]:
    return series_in(Matrix.of_frame(rows, [name for name in rows.columns if ".step:" in name]))


def ratio_blocks(
    series: dict[str, Series], ratios: dict[str, Ratios], model_index: np.ndarray
) -> list[Block]:
    known = (column for column in series if column in ratios)
    return [Block([c], ratios[c].own_log_ratios(series[c], model_index)) for c in known]


def with_ratios(rows: pl.DataFrame, ratios: dict[str, Ratios]) -> pl.DataFrame:
    blocks = ratio_blocks(series_of(rows), ratios, rows["model_index"].to_numpy())
    return rows.hstack(Matrix.of(len(rows), blocks).frame().get_columns())


def fit_types(rows: pl.DataFrame, columns: list[str], seed: int) -> tuple[list[str], Trees | None]:
    """The types of fraud that have enough examples, if there are two or more, and their trees."""
    typed = rows.filter("fraud", pl.col("weight") > 0).drop_nulls("fraud_type")
    counts = typed.unique("key")["fraud_type"].value_counts()
    types = sorted(counts.filter(pl.col("count") >= MIN_ACCOUNTS_PER_TYPE)["fraud_type"])
    if len(types) < 2:
        return [], None
    typed = typed.filter(
        pl.col("fraud_type").is_in(types),
        pl.int_range(pl.len()).over("key") % TYPE_MOMENT_STEP == 0,
    )
    encoding = Encoding.fit(pl.DataFrame([typed[name] for name in columns]))
    return types, Trees.fit(
        encoding,
        encoding.matrix(typed),
        typed["fraud_type"].cast(pl.Enum(types)).to_physical().to_numpy(),
        list(rows_seen(typed["model_index"].to_numpy()).astype(float)),
        seed=seed,
        num_class=len(types),
        **TYPE_TREES,
    )
