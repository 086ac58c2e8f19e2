"""The trees that weigh all the evidence on an account."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl

from tipoff.detectors.accounts.families import custom, declared, known_fraud
from tipoff.detectors.accounts.model.inputs import Inputs
from tipoff.detectors.accounts.reasons.typical import age_band
from tipoff.engine.folds import MODEL_INDEXES, rows_seen
from tipoff.engine.matrix import Matrix
from tipoff.learning.metrics import placements
from tipoff.learning.trees import Encoding, Trees

FINE_TREES: dict[str, Any] = {
    "rounds": 300,
    "stop_early": True,
    "eta": 0.06,
    "max_depth": 6,
    "subsample": 0.6,
    "reg_lambda": 2,
    "min_child_weight": 0.5,
}
COARSE_TREES: dict[str, Any] = {
    "rounds": 200,
    "eta": 0.05,
    "max_depth": 3,
    "subsample": 0.6,
    "reg_lambda": 5,
    "max_bin": 32,
}
MIN_ACCOUNTS_FOR_FINE_TREES = 300
"""Of each class. Fewer cannot teach fine splits, nor tell when to stop."""
COLUMN_SHARE, MIN_COLUMNS_PER_TREE = 0.1, 30
MIN_FRAUD_WEIGHT = 0.05
"""Rarer fraud is weighted up to this share in training, or its leaves could not split."""

SMALL_MODEL = {
    **dict.fromkeys(("recent.count", "timing.events", "money.sum", "money.largest"), 1),
    **dict.fromkeys(("entities.added", "entities.most_shared"), 1),
    **dict.fromkeys(("known_fraud.ties", "known_fraud.on_entity"), 1),
    **dict.fromkeys(("recent.since", "entities.since"), -1),
    **dict.fromkeys(("age.days", "local.degree", "local.in_degree"), 0),
    **dict.fromkeys(("profile.number", "profile.category"), 0),
    **dict.fromkeys((f"custom.{name}" for name in custom.FAMILY.features), 0),
}
"""Its features, and the way that each can move a risk: doing more, or more lately, raises it."""
MAX_SMALL_SHARE = 0.75
"""With no labels. It falls to nothing as they grow to be enough for fine trees."""
DOUBTFUL_GAIN, CLEAR_GAIN = 1.0, 3.0
"""The full model's lead out of fold, in standard errors. Between these the small one fades out."""
MIN_ERROR = 0.015
"""In AUC. The folds share a period, so even a sure lead of less may not last into the next."""


@dataclass(frozen=True)
class Stacker:
    """Among hundreds of columns, some fit a few frauds by chance. So where labels are few, the full
    model's log-odds are blended with those of a small model, which has little room to do that."""

    full: Trees
    small: Trees | None = None
    small_share: float = 0.0

    @classmethod
    def fit(
        cls, rows: pl.DataFrame, columns: list[str], seed: int, progress: Callable[[int, int], None]
    ) -> Self:
        rows = rows.filter(pl.col("weight") > 0)
        full = fit_trees(rows, columns, seed, progress=progress)
        if _has_many_labels(rows) or not (small := fit_small(rows, columns, seed)):
            return cls(full)
        share = small_share(rows, *(_out_of_fold(trees, rows) for trees in (full, small)))
        return cls(full, small, share) if share else cls(full)

    @property
    def parts(self) -> list[tuple[Trees, float]]:
        """Each model with its share of the log-odds."""
        if self.small is None:
            return [(self.full, 1.0)]
        return [(self.full, 1 - self.small_share), (self.small, self.small_share)]

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(c for trees, _ in self.parts for c in trees.encoding.columns))

    def margins(self, inputs: Inputs) -> np.ndarray:
        return np.asarray(sum(share * margins_of(trees, inputs) for trees, share in self.parts))

    def contributions(self, inputs: Inputs) -> Matrix:
        """How far each column moves each row's margin."""
        total = Matrix(self.columns, np.zeros((len(inputs), len(self.columns)), np.float32), {})
        for trees, share in self.parts:
            places = [total.places[name] for name in trees.encoding.columns]
            shifts = trees.contributions(_encoded(trees, inputs), inputs.model_index)
            total.values[:, places] += share * shifts
        return total

    def save(self, folder: Path) -> None:
        self.full.save(folder)
        if self.small:
            self.small.save(folder / "small")
            (folder / "small" / "share.json").write_text(json.dumps(self.small_share))

    @classmethod
    def load(cls, folder: Path) -> Self:
        full, small = Trees.load(folder), folder / "small"
        if not small.exists():
            return cls(full)
        return cls(full, Trees.load(small), json.loads((small / "share.json").read_text()))


def model_columns(rows: pl.DataFrame) -> list[str]:
    return [name for name in rows.columns if "." in name and declared(name)[1].for_model]


def fit_trees(
    rows: pl.DataFrame,
    columns: list[str],
    seed: int,
    model_indexes: range = MODEL_INDEXES,
    **overrides: Any,
) -> Trees:
    """Trains on the rows that have a `weight`."""
    # A third of the accounts are trained on without the labels near them. Otherwise the trees lean
    # on those labels, and miss a new group of fraud in which nobody has been caught yet.
    label_dropout = pl.col("key") // 2**20 % 3 == 0
    rows = rows.select("key", "fraud", "weight", "model_index", *columns)
    rows = known_fraud.without_labels(rows.filter(pl.col("weight") > 0), label_dropout)
    fraud, weight = rows["fraud"].to_numpy(), rows["weight"].to_numpy()
    boost = max(1, MIN_FRAUD_WEIGHT * weight[~fraud].sum() / weight[fraud].sum())
    weight = np.where(fraud, boost * weight, weight)
    seen = rows_seen(rows["model_index"].to_numpy())
    encoding = Encoding.fit(pl.DataFrame([rows[name] for name in columns]))
    parameters = _tree_parameters(rows, weight, len(columns))
    parameters["directions"] = {name: 1 for name in columns if _only_raises(name)}
    return Trees.fit(
        encoding,
        encoding.matrix(rows),
        fraud,
        [weight * seen[index] for index in model_indexes],
        seed=seed,
        # Other features have many near copies, but a profile column may be the only one that tells.
        favored=[name for name in columns if name.startswith("profile.")],
        **parameters | overrides,
    )


def fit_small(
    rows: pl.DataFrame, columns: list[str], seed: int, model_indexes: range = MODEL_INDEXES
) -> Trees | None:
    """None if `columns` have none of the small model's."""
    features = {name: name.partition(":")[0] for name in columns}
    directions = {name: SMALL_MODEL[own] for name, own in features.items() if own in SMALL_MODEL}
    if not directions:
        return None
    return fit_trees(rows, list(directions), seed, model_indexes, directions=directions)


def small_share(rows: pl.DataFrame, full: np.ndarray, small: np.ndarray) -> float:
    """From the training rows, and both models' out-of-fold margins."""
    scored = rows.select("key", "fraud", "weight", "role", band=age_band(rows["age"].to_numpy()))
    scored = scored.with_columns(full=full, small=small)
    strata = [pl.col("role"), pl.col("band")]
    of_full, of_small = (
        placements(scored, name, strata)["placement"].to_numpy() for name in ("full", "small")
    )
    gain, sizes = of_full - of_small, _class_sizes(rows)
    error = float(gain.std()) * math.sqrt(sum(1 / size for size in sizes))
    edges = np.array([DOUBTFUL_GAIN, CLEAR_GAIN]) * max(error, MIN_ERROR)
    most = MAX_SMALL_SHARE * (1 - min(sizes) / MIN_ACCOUNTS_FOR_FINE_TREES)
    return float(np.interp(gain.mean(), edges, [most, 0]))


def margins_of(trees: Trees, inputs: Inputs, model_index: int | None = None) -> np.ndarray:
    """By each row's own model, unless one is named."""
    indexes = inputs.model_index if model_index is None else model_index
    return trees.margins(_encoded(trees, inputs), indexes)


def _encoded(trees: Trees, inputs: Inputs) -> np.ndarray:
    return inputs.features.select(trees.encoding.columns, trees.encoding.categories)


def _out_of_fold(trees: Trees, rows: pl.DataFrame) -> np.ndarray:
    return trees.margins(trees.encoding.matrix(rows), rows["model_index"].to_numpy())


def _class_sizes(rows: pl.DataFrame) -> tuple[int, int]:
    fraud = rows.select("key", "fraud").unique()["fraud"].to_numpy()
    return int(fraud.sum()), int((~fraud).sum())


def _has_many_labels(rows: pl.DataFrame) -> bool:
    return min(_class_sizes(rows)) >= MIN_ACCOUNTS_FOR_FINE_TREES


def _tree_parameters(rows: pl.DataFrame, weight: np.ndarray, columns: int) -> dict[str, Any]:
    share = max(COLUMN_SHARE, min(1, MIN_COLUMNS_PER_TREE / max(columns, 1)))
    if _has_many_labels(rows):
        return FINE_TREES | {"colsample_bytree": share}
    # Where labels are few, a leaf takes a hundredth of the evidence, but at most two units.
    fraud = rows["fraud"].to_numpy()
    of_fraud, of_normal = weight[fraud].sum(), weight[~fraud].sum()
    lightest = float(np.clip(of_fraud * of_normal / (of_fraud + of_normal) / 100, 0.05, 2))
    return COARSE_TREES | {"colsample_bytree": share, "min_child_weight": lightest}


def _only_raises(column: str) -> bool:
    """More known fraud nearby, or more unanswered requests, never lowers a risk."""
    if column.startswith("known_fraud."):
        return not column.startswith("known_fraud.cleared:")
    return column.startswith("recent.count:") and column.endswith(":adds_unanswered")
