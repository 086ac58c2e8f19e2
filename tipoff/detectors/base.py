"""The one contract that every detector meets. The jobs know detectors by it alone.

To add a detector, subclass `Detector` in a folder of its own, and list it in `registry`.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, Protocol, TypeVar

import polars as pl
from sklearn.metrics import roc_auc_score

from graphdb.attached import Kind
from graphdb.connection import Graph
from tipoff.detectors.dataset import Dataset
from tipoff.detectors.model_info import DetectorSummary, ModelInfo
from tipoff.learning.evaluation.replay import Candidates
from tipoff.learning.evaluation.results import TIPOFF
from tipoff.learning.evaluation.runner import Outcome, Predictions, Report, Trial
from tipoff.learning.promotion import PromotionDecision, compare, judge
from tipoff.threads import Memo

Model = TypeVar("Model")
Found = TypeVar("Found", bound="Scores")

GROWTH, MIN_NEW_ROWS = 1.1, 10
"""With no new label, a detector is trained again once its data has grown by both."""


@dataclass(frozen=True, kw_only=True)
class Scores:
    """What one detector found. A subclass adds the fields that later detectors may use."""

    tables: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    """Stored with the scoring, under these names."""
    files: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    """The output files, by file name. A list of texts is written as one text."""
    account_columns: pl.DataFrame | None = None
    """`user_id`, and the columns that it adds to accounts.csv."""
    user_properties: pl.DataFrame | None = None
    """`user_id`, and the properties that it puts on the users' nodes."""
    nodes: Mapping[Kind, pl.DataFrame] = field(default_factory=dict)
    """Nodes to attach to users. A row has `user_id`, the node's key and its properties."""
    alerts: pl.DataFrame | None = None
    """Cases to open: user_id, subject, subject_id, risk, score_kind, reasons, reason_codes."""
    summary: str | None = None
    """A line for the command to print."""


@dataclass(frozen=True)
class ScoringRun:
    """What a detector may use while it scores."""

    dataset: Dataset
    version: ModelInfo
    graph: Graph
    folder: Path
    """Parquet files that are written here are stored with the scoring."""
    previous: Callable[[str], pl.DataFrame | None]
    """A table of the last scoring, by its name."""
    results: list[Scores] = field(default_factory=list)
    """Those of the detectors that have scored so far."""
    memo: Memo = field(default_factory=Memo)
    """What the detectors have prepared."""

    def result(self, kind: type[Found]) -> Found | None:
        return next((each for each in self.results if isinstance(each, kind)), None)


class Detector(ABC, Generic[Model]):
    name: ClassVar[str]
    title: ClassVar[str]
    reason_codes: ClassVar[Mapping[str, str]] = {}
    """Each with its meaning."""
    learns_without_labels: ClassVar[bool] = False
    works_alone: ClassVar[bool] = False
    """Whether it trains without the server, and so can do that while others wait for GDS."""

    @abstractmethod
    def missing(self, dataset: Dataset) -> str | None:
        """Why this data rules the detector out, if it does."""

    @abstractmethod
    def fit(self, dataset: Dataset, *, gnn: bool = False) -> Model: ...

    @abstractmethod
    def save(self, model: Model, version: Path) -> None: ...

    @abstractmethod
    def load(self, version: Path, info: ModelInfo) -> Model | None:
        """None if this version has no model for the detector."""

    @abstractmethod
    def describe(self, model: Model, dataset: Dataset, info: ModelInfo) -> ModelInfo:
        """`info`, with what there is to say of this model."""

    @abstractmethod
    def challenge(
        self, dataset: Dataset, in_use: Model | None, info: ModelInfo
    ) -> PromotionDecision[Model] | None:
        """Train a challenger if there is reason to. None if there is nothing to say."""

    def prepare(self, run: ScoringRun) -> object:
        """The part of `score` that needs no account's risk, worked out once through `run.memo`.

        Another thread may call this while the accounts are scored.
        """
        return None

    @abstractmethod
    def score(self, model: Model, run: ScoringRun) -> Scores: ...

    def candidates(self, dataset: Dataset) -> Candidates | None:
        """What a team could have reviewed on each past day, for the replay of `tipoff evaluate`."""
        return None

    def trials(self, dataset: Dataset) -> Sequence[Trial[Any]]:
        """Its splits and rivals, for its section of `tipoff evaluate`."""
        return []

    def report(self, dataset: Dataset, outcomes: list[Outcome]) -> Report | None:
        """The rest of that section. None if it has none."""
        return None


class UntrainedDetector(Detector[tuple[()]]):
    """One that works from the data and the other detectors' scores, and stores no model."""

    def fit(self, dataset: Dataset, *, gnn: bool = False) -> tuple[()]:
        return ()

    def save(self, model: tuple[()], version: Path) -> None:
        pass

    def load(self, version: Path, info: ModelInfo) -> tuple[()]:
        return ()

    def describe(self, model: tuple[()], dataset: Dataset, info: ModelInfo) -> ModelInfo:
        return info

    def challenge(self, dataset: Dataset, in_use: tuple[()] | None, info: ModelInfo) -> None:
        return None


class Trained(Protocol):
    @property
    def held_out(self) -> pl.DataFrame:
        """Each training example's `fraud`, and its out-of-fold `risk`."""

    def save(self, folder: Path) -> None: ...


TrainedModel = TypeVar("TrainedModel", bound=Trained)


class TrainedDetector(Detector[TrainedModel]):
    """One whose model has a folder of its own, and is replaced unless the new one is worse."""

    @abstractmethod
    def read(self, folder: Path) -> TrainedModel: ...

    @abstractmethod
    def training_labels(self, dataset: Dataset) -> tuple[pl.DataFrame, int]:
        """The labels of which any new one is worth a training, and the number of examples."""

    @abstractmethod
    def rescore(self, model: TrainedModel, dataset: Dataset, held_out: pl.DataFrame) -> pl.Series:
        """This model's risks for another model's held-out examples."""

    @abstractmethod
    def score_kind(self, model: TrainedModel) -> str: ...

    def as_reviewed(self, paired: pl.DataFrame, held_out: pl.DataFrame) -> pl.DataFrame:
        """Two models' risks for the held-out examples, as the scores that order the reviews."""
        return paired

    def save(self, model: TrainedModel, version: Path) -> None:
        (version / self.name).mkdir()
        model.save(version / self.name)

    def load(self, version: Path, info: ModelInfo) -> TrainedModel | None:
        return self.read(version / self.name) if self.name in info.detectors else None

    def describe(self, model: TrainedModel, dataset: Dataset, info: ModelInfo) -> ModelInfo:
        labels, rows = self.training_labels(dataset)
        trained_on = {"labels_digest": _digest(labels), "rows": rows}
        summary = self.summary_of(model).model_copy(update=trained_on)
        return info.model_copy(update={"detectors": info.detectors | {self.name: summary}})

    def summary_of(self, model: TrainedModel) -> DetectorSummary:
        held_out = model.held_out
        fraud = int(held_out["fraud"].sum())
        both = 0 < fraud < len(held_out)
        return DetectorSummary(
            title=self.title,
            score_kind=self.score_kind(model),
            fraud=fraud,
            normal=len(held_out) - fraud,
            auc=roc_auc_score(held_out["fraud"], held_out["risk"]) if both else None,
        )

    def challenge(
        self, dataset: Dataset, in_use: TrainedModel | None, info: ModelInfo
    ) -> PromotionDecision[TrainedModel] | None:
        known, (labels, rows) = info.detectors.get(self.name), self.training_labels(dataset)
        same_labels = known and known.labels_digest == _digest(labels)
        if known and same_labels and rows < max(GROWTH * known.rows, known.rows + MIN_NEW_ROWS):
            return None
        challenger = self.fit(dataset)
        ranks = known and known.score_kind == self.score_kind(challenger) == "rank"
        if ranks and not self.learns_without_labels:
            return None
        return self._compare(challenger, in_use, dataset)

    def trials(self, dataset: Dataset) -> Sequence[Trial[Any]]:
        """Unless a detector has splits of its own, it is judged by its out-of-fold risks."""

        def predict(whole: Dataset) -> Predictions:
            return Predictions({TIPOFF: self.fit(whole).held_out.with_row_index("node")})

        return [Trial("Out of fold", [dataset], predict)]

    def report(self, dataset: Dataset, outcomes: list[Outcome]) -> Report:
        return Report(["These are out-of-fold figures on the training labels."])

    def _compare(
        self, challenger: TrainedModel, in_use: TrainedModel | None, dataset: Dataset
    ) -> PromotionDecision[TrainedModel]:
        model, examples = f"The model for {self.title}", challenger.held_out
        if in_use is None or examples["fraud"].n_unique() < 2:
            if in_use and self.score_kind(in_use) == "probability":
                return PromotionDecision(False, f"{model} stays: too few labels are left.")
            return PromotionDecision(True, f"{model} is new.", challenger)
        paired = examples.select(
            "fraud",
            key=pl.int_range(pl.len()),
            weight=1.0,
            challenger="risk",
            in_use=self.rescore(in_use, dataset, examples).fill_nan(0).fill_null(0),
        )
        name, tolerance = f"The challenger for {self.title}", dataset.settings.retrain_tolerance
        found = compare("held-out", paired, self.as_reviewed(paired, examples))
        return judge(name, challenger, [found], tolerance)


def risks_of(examples: pl.DataFrame, scores: pl.DataFrame, key: str) -> pl.Series:
    """The `risk` of `scores`, in the order of `examples`."""
    return examples.select(key).join(scores, on=key, how="left", maintain_order="left")["risk"]


def _digest(labels: pl.DataFrame) -> str:
    return hashlib.sha256(labels.sort(pl.all()).write_csv().encode()).hexdigest()[:16]
