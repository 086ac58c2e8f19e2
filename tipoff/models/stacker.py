"""XGBoost over all the families, saved as JSON."""

import hashlib
import json
from collections.abc import Callable, Collection, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import xgboost as xgb

from tipoff.models.boosting import Columns, boost_each
from tipoff.models.shap_tables import ShapTables

ROUNDS = 300
TREES = {
    "eta": 0.06,
    "max_depth": 6,
    "subsample": 0.6,
    "colsample_bytree": 0.1,
    "reg_lambda": 2,
    "min_child_weight": 0.5,
    "max_bin": 64,
    # On a busy machine XGBoost's threads wait on each other, and take ten times as long as one.
    # So each model gets one thread, and models run side by side.
    "nthread": 1,
}
FEW = 300
COARSE = {"rounds": 200, "eta": 0.05, "max_depth": 3, "max_bin": 32, "reg_lambda": 5}
COARSE |= {"stop_early": False}
"""Few examples of a class cannot teach fine splits, nor tell when to stop."""
FEWEST_COLUMNS = 30
"""That a tree chooses from, if there are so many."""
FEWEST_FOR_TABLES = 60
"""XGBoost explains fewer rows in less time than it takes to make the tables."""
RAREST_CATEGORY = 10
MOST_CATEGORIES = 60


@dataclass(frozen=True)
class Encoding:
    """From named columns to numbers. A rare or unseen category is as good as missing."""

    columns: list[str]
    categories: dict[str, list[str]]

    @classmethod
    def fit(cls, features: pl.DataFrame) -> "Encoding":
        """Leaves out constants and copies, as "in" is of "out" where contacts are mutual."""
        categories = {c.name: _common(c) for c in features.select(pl.col(pl.String))}
        every = cls(features.columns, categories)
        first: dict[bytes, str] = {}
        for column in features:
            bits = every._numbers(column).to_numpy().view(np.int32)
            if (bits != bits[0]).any():
                first.setdefault(hashlib.sha256(bits.data).digest(), column.name)
        columns = list(first.values()) or features.columns[:1]
        return cls(columns, {name: categories[name] for name in columns if name in categories})

    def matrix(self, features: pl.DataFrame) -> np.ndarray:
        """A column that the data no longer has is missing for everyone."""
        present = {column.name: column for column in features}
        absent = pl.Series(np.full(len(features), np.nan, np.float32))
        columns = [
            self._numbers(present[name]) if name in present else absent.alias(name)
            for name in self.columns
        ]
        if not columns:
            return np.empty((len(features), 0), np.float32)
        return pl.DataFrame(columns).to_numpy(writable=True)

    def _numbers(self, values: pl.Series) -> pl.Series:
        if (categories := self.categories.get(values.name)) is not None:
            values = values.cast(pl.Enum(categories), strict=False).to_physical()
        return values if values.dtype == pl.Float32 else values.cast(pl.Float32)

    @property
    def options(self) -> dict[str, Any]:
        kinds = ["c" if name in self.categories else "q" for name in self.columns]
        return {"feature_types": kinds, "enable_categorical": True, "nthread": 1}

    def data(self, features: pl.DataFrame, target: np.ndarray | None = None) -> xgb.DMatrix:
        return xgb.DMatrix(self.matrix(features), target, **self.options)


@dataclass(frozen=True)
class Stacker:
    encoding: Encoding
    booster: xgb.Booster

    @classmethod
    def fit(
        cls,
        features: pl.DataFrame,
        target: np.ndarray,
        seed: int,
        rounds: int = ROUNDS,
        **task: Any,
    ) -> "Stacker":
        encoding = Encoding.fit(features)
        parameters = {**TREES, "objective": "binary:logistic", "seed": seed, **task}
        return cls(encoding, xgb.train(parameters, encoding.data(features, target), rounds))

    @classmethod
    def fit_each(
        cls,
        features: pl.DataFrame,
        target: np.ndarray,
        weights: Sequence[np.ndarray],
        seed: int,
        rising: Collection[str] = (),
        favored: Collection[str] = (),
        rounds: int = ROUNDS,
        stop_early: bool = True,
        progress: Callable[[int, int], None] = lambda done, most: None,
        **task: Any,
    ) -> list["Stacker"]:
        """One for each set of row weights, all on the same bins.

        A higher value in one of the `rising` columns never lowers the margin. A tree is more
        often offered the `favored` ones. All stop together, by their loss on the rows that only
        the others learn from.
        """
        encoding = Encoding.fit(features)
        columns = Columns(
            np.array(encoding.options["feature_types"]),
            *(np.isin(encoding.columns, list(names)) for names in (rising, favored)),
        )
        matrix, parameters = encoding.matrix(features), {**TREES, "seed": seed, **task}
        boosters = boost_each(
            matrix, columns, target, weights, parameters, rounds, stop_early, progress
        )
        return [cls(encoding, booster) for booster in boosters]

    def margins(self, features: pl.DataFrame) -> np.ndarray:
        return self.matrix_margins(self.encoding.matrix(features))

    def matrix_margins(self, matrix: np.ndarray) -> np.ndarray:
        matrix = np.ascontiguousarray(matrix)
        return np.asarray(self.booster.inplace_predict(matrix, predict_type="margin"), float)

    def contributions(self, features: pl.DataFrame) -> np.ndarray:
        """SHAP values in log-odds, as (rows, columns)."""
        if len(features) >= FEWEST_FOR_TABLES:
            return self._shap_tables.values(self.encoding.matrix(features))
        return self.booster.predict(self.encoding.data(features), pred_contribs=True)[:, :-1]

    @cached_property
    def _shap_tables(self) -> ShapTables:
        return ShapTables(self.booster)

    def save(self, file: Path) -> None:
        self.booster.set_attr(encoding=json.dumps(asdict(self.encoding)))
        file.write_bytes(self.booster.save_raw("json"))

    @classmethod
    def load(cls, file: Path) -> "Stacker":
        booster = xgb.Booster({"nthread": 1}, model_file=bytearray(file.read_bytes()))
        return cls(Encoding(**json.loads(str(booster.attr("encoding")))), booster)


def effort_for(fraud: float, normal: float, columns: int) -> dict[str, Any]:
    """Arguments for `Stacker.fit_each`, from the number of examples of each class."""
    effort: dict[str, Any] = TREES | (COARSE if min(fraud, normal) < FEW else {})
    share = max(effort["colsample_bytree"], min(1, FEWEST_COLUMNS / max(columns, 1)))
    return effort | {"colsample_bytree": share}


def _common(values: pl.Series) -> list[str]:
    counts = (
        values.drop_nulls().alias("value").value_counts().filter(pl.col("count") >= RAREST_CATEGORY)
    )
    return counts.sort("count", "value", descending=True)["value"].head(MOST_CATEGORIES).to_list()
