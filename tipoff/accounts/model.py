"""A model version: one model for each horizon, saved as JSON and Parquet, never as a pickle."""

from dataclasses import dataclass
from datetime import datetime

import polars as pl
from pydantic import BaseModel

from tipoff.accounts.anomaly import AnomalyRank
from tipoff.accounts.classifier import Classifier
from tipoff.accounts.families.position import Atlas
from tipoff.accounts.horizons import Horizon
from tipoff.accounts.network import Network

Judge = Classifier | AnomalyRank
JUDGES: dict[str, type[Judge]] = {judge.score_kind: judge for judge in (Classifier, AnomalyRank)}
HELD_OUT = {"user_id": pl.String, "horizon_days": pl.Int64, "fraud": pl.Boolean, "risk": pl.Float64}


class HorizonSummary(BaseModel, frozen=True):
    days: int | None
    fraud: int = 0
    normal: int = 0
    auc: float | None = None
    """Out of fold, on the training labels."""


class ModelInfo(BaseModel, frozen=True):
    version: int = 0
    trained_at: datetime
    data_from: datetime | None
    as_of: datetime | None
    score_kind: str
    horizons: list[HorizonSummary]
    families: tuple[str, ...]
    gnn: bool
    settings: dict[str, object]
    libraries: dict[str, str]
    outages: list[str]
    """Those that were under way in training, and so are its normal."""
    in_use: bool = False
    """Set where versions are listed."""


@dataclass(frozen=True)
class Model:
    info: ModelInfo
    judges: dict[Horizon, Judge]
    held_out: pl.DataFrame
    """Each example's out-of-fold risk, shortest horizon first."""
    atlas: Atlas | None = None
    network: Network | None = None
