"""The model for transfers: boosted trees, cross-fitted by the paying account."""

import json
import logging
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tipoff.clock import NEVER, times_of
from tipoff.detectors.accounts.training.leaks import leaking_columns
from tipoff.detectors.transfers.examples import MIN_LABELS, counts
from tipoff.detectors.transfers.features import AS_CODE, FOR_RULES_ONLY
from tipoff.detectors.transfers.fields import plain_name
from tipoff.detectors.transfers.history import Reading
from tipoff.engine.currencies import CurrencyScale
from tipoff.engine.folds import ALL_FOLDS, FOLDS, keys, rows_seen
from tipoff.engine.matrix import Matrix
from tipoff.inputs.tables import ATTRIBUTE
from tipoff.learning.calibration import Calibration
from tipoff.learning.threshold import within_budget
from tipoff.learning.trees import Encoding, Trees
from tipoff.settings import Settings

log = logging.getLogger(__name__)

TREES: dict[str, Any] = {
    "rounds": 150,
    "eta": 0.06,
    "max_depth": 6,
    "subsample": 0.8,
    "colsample_bytree": 0.3,
    "reg_lambda": 20,
}
MAX_LEAF_WEIGHT, FRAUDS_FOR_EACH = 6, 60
"""A leaf needs about one fraud for every so many that there are, and at most the first."""
MAX_CATEGORIES, MAX_CODES = 8, 1_000
HELD_OUT = pl.Schema(
    dict.fromkeys(("event_id", "source"), pl.String())
    | {"fraud": pl.Boolean()}
    | dict.fromkeys(("risk", "weight", "worth"), pl.Float64())
)


@dataclass(frozen=True)
class TransferModel:
    reading: Reading
    trained_until: int
    held_out: pl.DataFrame
    """The examples, each with its out-of-fold risk and the `weight` of those that it stands for."""
    trees: Trees | None = None
    """None if there were too few labels. The rules and the lists then decide alone."""
    calibration: Calibration = field(default_factory=Calibration)

    @classmethod
    def untrained(cls, reading: Reading, now: int = NEVER) -> "TransferModel":
        return cls(reading, now, HELD_OUT.to_frame())

    @classmethod
    def fit(
        cls, examples: pl.DataFrame, features: pl.DataFrame, reading: Reading, now: int, seed: int
    ) -> "TransferModel":
        if min(counts(examples)) < MIN_LABELS:
            return cls.untrained(reading, now)
        fraud, fold = examples["fraud"].to_numpy(), folds_of(examples)
        attributes = (name for name in features.columns if name.startswith(ATTRIBUTE))
        unfit = [name for name in attributes if name.removesuffix(AS_CODE) not in examples]
        encoding = Encoding.fit(features.drop(*FOR_RULES_ONLY, *unfit))
        matrix = encoding.matrix(features)
        weights = list(rows_seen(fold).astype(float))
        leaf = float(np.clip(fraud.sum() / FRAUDS_FOR_EACH, 1, MAX_LEAF_WEIGHT))
        trees = Trees.fit(
            encoding, matrix, fraud, weights, seed=seed, min_child_weight=leaf, **TREES
        )
        margins = trees.margins(matrix, fold)
        calibration = Calibration.fit(margins, fraud, examples["weight"].to_numpy())
        held_out = examples.with_columns(
            risk=calibration.risk(margins), worth=at_stake(reading.amounts(examples))
        )
        return cls(reading, now, held_out.select(HELD_OUT.names()), trees, calibration)

    @property
    def score_kind(self) -> str:
        return "probability" if self.trees else "none"

    def risks(self, rows: pl.DataFrame, features: Matrix) -> np.ndarray:
        """NaN without trees."""
        if self.trees is None:
            return np.full(len(rows), np.nan)
        return self.calibration.risk(self.trees.margins(*self._inputs(self.trees, rows, features)))

    def contributions(self, rows: pl.DataFrame, features: Matrix) -> list[dict[str, float]]:
        """For each transfer, the log-odds of the columns that raise its risk."""
        if self.trees is None:
            return [{}] * len(rows)
        names = np.array(self.trees.encoding.columns, object)
        found = self.trees.contributions(*self._inputs(self.trees, rows, features))
        return [
            dict(zip(names[own > 0.01], own[own > 0.01].tolist(), strict=True)) for own in found
        ]

    def review_above(self, share: float) -> float:
        """The expected loss that this share of the transfers passed in training."""
        if self.trees is None or not share:
            return np.inf
        risk, worth, weight = self.held_out.select("risk", "worth", "weight").to_numpy().T
        return within_budget(risk * worth, share, weight)

    def save(self, folder: Path) -> None:
        if self.trees:
            self.trees.save(folder / "trees")
        self.held_out.write_parquet(folder / "held-out.parquet")
        stored = {"reading": asdict(self.reading), "calibration": asdict(self.calibration)}
        (folder / "summary.json").write_text(json.dumps(stored | {"until": self.trained_until}))

    @classmethod
    def load(cls, folder: Path) -> "TransferModel":
        stored = json.loads((folder / "summary.json").read_bytes())
        reading, scale = Reading(**stored["reading"]), stored["calibration"]
        return cls(
            replace(reading, categories=tuple(reading.categories)),
            stored["until"],
            pl.read_parquet(folder / "held-out.parquet", glob=False),
            Trees.load(folder / "trees") if (folder / "trees").exists() else None,
            Calibration(scale["slope"], tuple(scale["intercepts"])),
        )

    def _inputs(
        self, trees: Trees, rows: pl.DataFrame, features: Matrix
    ) -> tuple[np.ndarray, np.ndarray]:
        """A transfer from the time of the training gets the model that never saw its payer."""
        model_index = np.full(len(rows), ALL_FOLDS)
        is_old = times_of(rows).to_numpy() <= self.trained_until
        if is_old.any():
            model_index[is_old] = folds_of(rows.filter(is_old))
        return features.select(trees.encoding.columns, trees.encoding.categories), model_index


def folds_of(rows: pl.DataFrame) -> np.ndarray:
    return (keys(rows["source"]) % FOLDS).astype(np.int64)


def at_stake(worth: np.ndarray) -> np.ndarray:
    """A refund loses the payer nothing, and a transfer without an amount counts as one unit."""
    return np.asarray(np.maximum(np.nan_to_num(worth, nan=1.0), 0))


def choose_reading(rows: pl.DataFrame, delay: int, settings: Settings) -> Reading:
    """`rows` have only the attributes that a model may see."""

    def is_category(values: pl.Series) -> bool:
        """A whole number with few values is likely a code, such as a merchant's category."""
        if values.dtype == pl.String:
            return values.n_unique() > 1
        return 1 < values.n_unique() <= MAX_CODES and bool((values == values.round()).all())

    names = [c for c in rows.columns if c.startswith(ATTRIBUTE) or c in ("kind", "currency")]
    categories = sorted(
        filter(is_category, rows.select(names)), key=lambda values: values.null_count()
    )
    chosen = tuple(values.name for values in categories[:MAX_CATEGORIES])
    scale = CurrencyScale.fit(rows["currency"], rows["amount"], settings.exchange_rates)
    return Reading(chosen, scale.factors, delay)


def leaking_attributes(examples: pl.DataFrame, settings: Settings) -> list[str]:
    """Those that give the label away, such as a dispute's reason."""
    names = {name: plain_name(name) for name in examples.columns if name.startswith(ATTRIBUTE)}
    if not names or min(counts(examples)) < MIN_LABELS:
        return []
    rows = examples.select(
        "fraud",
        "weight",
        *(pl.col(name).alias(f"profile.number:{title}") for name, title in names.items()),
        key="event_id",
        fold=folds_of(examples),
    )
    share = 1 / examples.remove("fraud")["weight"].to_numpy().max()
    titles = leaking_columns(rows, share, settings)
    for title in titles:
        log.warning(
            f'Left out the transfers\' column "{title}", which gives the label away. If it is '
            "known when a payment is made, add it to keep_columns in tipoff.toml."
        )
    return [ATTRIBUTE + title for title in titles]
