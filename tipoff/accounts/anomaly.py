"""A first queue without labels: accounts ranked by how unusual they are among their peers."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import ClassVar

import numpy as np
import polars as pl

from tipoff.accounts.families import family_of
from tipoff.accounts.ratios import Ratios
from tipoff.accounts.stacker import Encoding
from tipoff.accounts.typical import Ranges, usual_ranges

GRID = np.linspace(0, 1, 201)


@dataclass(frozen=True)
class AnomalyRank:
    score_kind: ClassVar = "rank"
    ratios: ClassVar[dict[str, Ratios]] = {}
    typical_series: ClassVar[dict[str, dict[str, list[float | None]]]] = {}
    FEWEST: ClassVar = 50

    quantiles: dict[str, list[float]]
    totals: list[float]
    usual: Ranges

    @classmethod
    def fit(cls, features: pl.DataFrame) -> "AnomalyRank":
        numbers = features.select(pl.selectors.numeric())
        columns = [c for c in Encoding.fit(numbers).columns if family_of(c) != "embedding"]
        quantiles = {c: np.quantile(numbers[c].drop_nulls(), GRID).tolist() for c in columns}
        rank = cls(quantiles, [], usual_ranges(numbers))
        totals = rank.contributions(features, 0).sum_horizontal()
        return replace(rank, totals=np.quantile(totals, GRID).tolist())

    def risk(self, features: pl.DataFrame, view: int) -> np.ndarray:
        return np.asarray(
            np.interp(self.contributions(features, view).sum_horizontal(), self.totals, GRID)
        )

    def contributions(self, features: pl.DataFrame, view: int) -> pl.DataFrame:
        matrix = Encoding(list(self.quantiles), {}).matrix(features)
        out = {}
        for (c, q), v in zip(self.quantiles.items(), matrix.T, strict=True):
            out[c] = np.where(
                np.isnan(v), 0, -np.log((len(q) - np.searchsorted(q, v) + 1) / (len(q) + 1))
            )
        return pl.DataFrame(out)

    def likely_types(self, features: pl.DataFrame, view: int) -> None:
        return None

    def save(self, folder: Path) -> None:
        (folder / "anomaly.json").write_text(json.dumps(asdict(self)))

    @classmethod
    def load(cls, folder: Path) -> "AnomalyRank":
        return cls(**json.loads((folder / "anomaly.json").read_text()))
