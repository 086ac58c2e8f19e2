"""The latest scoring as the workspace keeps it, with the values that the model saw."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import polars as pl
from pydantic import BaseModel

from graphdb.attached import KINDS, Kind
from tipoff.clock import TIME
from tipoff.detectors.accounts.scoring.drift import Drift
from tipoff.detectors.accounts.scoring.feature_files import FeatureFiles
from tipoff.errors import InputError
from tipoff.learning.threshold import Threshold
from tipoff.store.atomic_write import atomic_file, atomic_folder, atomic_write

NO_ACCOUNTS = pl.Schema(
    {
        "user_id": pl.String(),
        "risk": pl.Float64(),
        "flagged": pl.Boolean(),
        "score_kind": pl.String(),
        "horizon_days": pl.Int64(),
        "reasons": pl.List(pl.String),
        "likely_type": pl.String(),
        "model_version": pl.Int64(),
        "reason_codes": pl.List(pl.String),
        "label": pl.String(),
        "labeled": pl.Boolean(),
        "idle_since": TIME,
        "currency": pl.String(),
        "at_stake": pl.Float64(),
    }
).to_frame()
"""The accounts' table of a version that has no account model."""
FIRST_RISKS = pl.Schema(
    {
        "user_id": pl.String(),
        "horizon_days": pl.Int64(),
        "risk": pl.Float64(),
        "model_version": pl.Int64(),
        "scored_at": TIME,
    }
)
RISK_HISTORY = pl.Schema({"user_id": pl.String(), "time": TIME, "risk": pl.Float64()})
RULE_HITS = pl.Schema(dict.fromkeys(("name", "user_id", "label"), pl.String()))
SCORINGS = pl.Schema({"number": pl.Int64(), "time": TIME, "scored_at": TIME})
"""The `time` is the data's. For data without times, it is `scored_at`."""
NOTICEABLE_MOVE = 0.01


class ScoringInfo(BaseModel, frozen=True):
    number: int
    scored_at: datetime
    as_of: datetime | None
    model_version: int
    threshold: Threshold = Threshold(1.0)
    base_rate: float | None
    outages: list[str] = []
    drift: Drift | None = None
    batches: int = 1


@dataclass(frozen=True)
class Published:
    """What a scoring puts in the graph: users' properties by `user_id`, and attached nodes."""

    measures: pl.DataFrame
    scores: pl.DataFrame
    nodes: Mapping[Kind, pl.DataFrame]

    def by_user(self) -> pl.DataFrame:
        return self.measures.join(self.scores, on="user_id", how="full", coalesce=True)


class ScoreStore:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._pointer = folder / "latest.json"
        self._unfinished = folder / "unfinished"

    def latest(self) -> ScoringInfo | None:
        if not self._pointer.exists():
            return None
        return ScoringInfo.model_validate_json(self._pointer.read_bytes())

    def require_latest(self) -> ScoringInfo:
        if info := self.latest():
            return info
        raise InputError("No account has been scored yet.\nRun `tipoff run DIR` or `tipoff demo`.")

    @property
    def unfinished(self) -> bool:
        """Whether the graph may hold a mix of two scorings."""
        return self._unfinished.exists()

    def begin(self) -> Published:
        """Returns what the graph holds, as far as that is certain."""
        last, most = self.latest(), 0 if self.unfinished else None

        def written(name: str) -> pl.DataFrame:
            rows = self.table(last, name) if last else None
            return NO_ACCOUNTS.select("user_id") if rows is None else rows[:most].collect()

        nodes = {kind: written(f"nodes-{kind.label}") for kind in KINDS} if last else {}
        shown = Published(written("node-measures"), written("node-scores"), nodes)
        atomic_write(self._unfinished, "")
        return shown

    @contextmanager
    def drafting(self) -> Iterator[Path]:
        """Where a scoring puts its files until `finish`."""
        folder = self._folder / ".features.draft-0"
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def finish(
        self,
        files: Path,
        published: Published,
        tables: Mapping[str, pl.DataFrame],
        info: ScoringInfo,
    ) -> None:
        accounts = tables.get("accounts", NO_ACCOUNTS).sort("user_id")
        this = [(info.number, info.as_of or info.scored_at, info.scored_at)]
        scorings = [self.scorings(), pl.DataFrame(this, SCORINGS, orient="row")]
        tables = {**tables, "scorings": pl.concat(rows for rows in scorings if rows is not None)}
        shutil.rmtree(self._path(info), ignore_errors=True)
        with atomic_folder(self._path(info)) as path:
            for file in files.glob("*.parquet"):
                file.rename(path / file.name)
            for name, rows in {**tables, "accounts": accounts}.items():
                rows.write_parquet(path / f"{name}.parquet", row_group_size=50_000)
            published.measures.write_parquet(path / "node-measures.parquet")
            published.scores.write_parquet(path / "node-scores.parquet")
            for kind, rows in published.nodes.items():
                rows.write_parquet(path / f"nodes-{kind.label}.parquet")
        self._keep_first_risks(accounts, info)
        self._extend_risk_history(accounts, info)
        atomic_write(self._pointer, info.model_dump_json(indent=2))
        self._unfinished.unlink()
        self.prune(keep=2)  # the one before stays, for a reader that is in the middle of it

    def prune(self, keep: int) -> None:
        for old in sorted(self._folder.glob("[0-9]*"))[:-keep]:
            shutil.rmtree(old, ignore_errors=True)

    def accounts(self, info: ScoringInfo) -> pl.DataFrame:
        return pl.read_parquet(self._path(info) / "accounts.parquet", glob=False)

    def account(self, info: ScoringInfo, user_id: str) -> pl.DataFrame:
        return _row(self._path(info) / "accounts.parquet", user_id)

    def features(self, info: ScoringInfo, name: str, user_id: str) -> pl.DataFrame:
        return next(self.files(info).read(name, pl.Series([user_id])))

    def files(self, info: ScoringInfo) -> FeatureFiles:
        return FeatureFiles(self._path(info), info.batches)

    def table(self, info: ScoringInfo, name: str) -> pl.LazyFrame | None:
        """A stored table. It is there only if the scoring had its detector."""
        file = self._path(info) / f"{name}.parquet"
        return pl.scan_parquet(file, glob=False) if file.exists() else None

    def scorings(self) -> pl.DataFrame | None:
        """All of them so far, as SCORINGS."""
        last = self.latest()
        rows = self.table(last, "scorings") if last else None
        return None if rows is None else rows.collect()

    def account_rule_hits(self) -> pl.DataFrame:
        """The accounts that each rule found when it last ran."""
        file = self._folder / "rule-hits.parquet"
        return pl.read_parquet(file, glob=False) if file.exists() else RULE_HITS.to_frame()

    def keep_account_rule_hits(self, hits: pl.DataFrame) -> None:
        with atomic_file(self._folder / "rule-hits.parquet") as draft:
            hits.write_parquet(draft)

    def first_risks(self, user_id: str) -> pl.DataFrame:
        """The risk that an account was given when first scored at each horizon."""
        return _row(self._folder / "first-risks.parquet", user_id)

    def risk_history(self, user_id: str) -> pl.DataFrame:
        """`time` and `risk`, from each scoring at which the risk had moved."""
        file = self._folder / "risk-history.parquet"
        rows = _row(file, user_id) if file.exists() else RISK_HISTORY.to_frame()
        return rows.drop("user_id").unique("time", keep="last", maintain_order=True)

    def _extend_risk_history(self, accounts: pl.DataFrame, info: ScoringInfo) -> None:
        file, time = self._folder / "risk-history.parquet", info.as_of or info.scored_at
        kept = pl.read_parquet(file, glob=False) if file.exists() else RISK_HISTORY.to_frame()
        if len(kept) and kept["time"].gt(time).any():
            return  # a scoring of the past
        last = kept.unique("user_id", keep="last").select("user_id", last="risk")
        moved = (pl.col("risk") - pl.col("last")).abs().fill_null(1) >= NOTICEABLE_MOVE
        new = accounts.join(last, on="user_id", how="left").filter(moved)
        rows = pl.concat([kept, new.select("user_id", time=pl.lit(time, TIME), risk="risk")])
        with atomic_file(file) as draft:
            rows.sort("user_id", "time", maintain_order=True).write_parquet(draft)

    def _keep_first_risks(self, accounts: pl.DataFrame, info: ScoringInfo) -> None:
        file = self._folder / "first-risks.parquet"
        kept = (
            pl.read_parquet(file, glob=False) if file.exists() else pl.DataFrame(schema=FIRST_RISKS)
        )
        new = (
            accounts.filter(pl.col("score_kind") == "probability")
            .with_columns(model_version=info.model_version, scored_at=info.scored_at)
            .select(list(FIRST_RISKS))
            .cast(FIRST_RISKS)
            .join(kept, on=["user_id", "horizon_days"], how="anti", nulls_equal=True)
        )
        with atomic_file(file) as draft:
            pl.concat([kept, new]).sort("user_id", "horizon_days").write_parquet(draft)

    def _path(self, info: ScoringInfo) -> Path:
        return self._folder / f"{info.number:06}"


def _row(file: Path, user_id: str) -> pl.DataFrame:
    return pl.scan_parquet(file, glob=False).filter(pl.col("user_id") == user_id).collect()
