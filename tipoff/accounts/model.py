"""A model version: one model for each horizon, saved as JSON and Parquet, never as a pickle."""

import shutil
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import polars as pl
from pydantic import BaseModel

from tipoff.accounts.anomaly import AnomalyRank
from tipoff.accounts.classifier import Classifier
from tipoff.accounts.horizons import Horizon
from tipoff.accounts.network import Network
from tipoff.errors import InputError
from tipoff.store.folder import write_whole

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
    as_of: datetime | None
    score_kind: str
    horizons: list[HorizonSummary]
    families: tuple[str, ...]
    gnn: bool
    settings: dict[str, object]
    libraries: dict[str, str]


@dataclass(frozen=True)
class Model:
    info: ModelInfo
    judges: dict[Horizon, Judge]
    held_out: pl.DataFrame
    """Each example's out-of-fold risk, shortest horizon first."""
    network: Network | None = None


class ModelStore:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._pointer = folder / "in-use"
        self._loaded: Model | None = None

    def add(self, model: Model) -> Model:
        """Save it as the next version and put it to use. Until then, the last one stays whole."""
        version = 1 + max((int(path.name[1:]) for path in self._folder.glob("v*")), default=0)
        model = replace(model, info=model.info.model_copy(update={"version": version}))
        draft = self._folder / "draft"
        shutil.rmtree(draft, ignore_errors=True)
        for horizon, judge in model.judges.items():
            (draft / horizon.name).mkdir(parents=True)
            judge.save(draft / horizon.name)
        if model.network:
            model.network.save(draft / "gnn")
        model.held_out.write_parquet(draft / "held-out.parquet")
        (draft / "model.json").write_text(model.info.model_dump_json(indent=2), encoding="utf-8")
        draft.rename(self._path(version))
        write_whole(self._pointer, str(version))
        self._loaded = model
        return model

    def version_in_use(self) -> int:
        if not self._pointer.exists():
            raise InputError("There is no model yet.\nRun `tipoff train`, or `tipoff run DIR`.")
        return int(self._pointer.read_text())

    def info(self, version: int) -> ModelInfo:
        return ModelInfo.model_validate_json((self._path(version) / "model.json").read_bytes())

    def held_out(self, version: int) -> pl.DataFrame:
        return pl.read_parquet(self._path(version) / "held-out.parquet", glob=False)

    def get(self, version: int) -> Model:
        if self._loaded is None or self._loaded.info.version != version:
            path, info = self._path(version), self.info(version)
            horizons = [Horizon(summary.days) for summary in info.horizons]
            judges = {h: JUDGES[info.score_kind].load(path / h.name) for h in horizons}
            network = Network.load(path / "gnn") if info.gnn else None
            self._loaded = Model(info, judges, self.held_out(version), network)
        return self._loaded

    def _path(self, version: int) -> Path:
        return self._folder / f"v{version:04}"
