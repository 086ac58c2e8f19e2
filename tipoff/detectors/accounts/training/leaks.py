"""A feature that nearly gives the label away on its own is usually a leak in the data."""

import numpy as np
import polars as pl

from tipoff.explain.accounts.wording import Wording
from tipoff.features.asof.contacts import columns
from tipoff.models.folds import FOLDS
from tipoff.models.metrics import auc
from tipoff.words import count

SUSPICIOUS_AUC = 0.95
FEWEST = 10
BINS = 20
MOST_NAMED = 3


def leak_warnings(rows: pl.DataFrame, prefix: str = "") -> list[str]:
    """From training moments, for the features whose columns begin with `prefix`."""
    examples = rows.filter(pl.col("weight") > 0).unique("key", keep="last", maintain_order=True)
    if min(examples["fraud"].sum(), (~examples["fraud"]).sum()) < FEWEST:
        return []
    features = (each for each in examples if "." in each.name and each.name.startswith(prefix))
    alone = {column.name: _auc_alone(column, examples) for column in features}
    suspects = sorted((c for c in alone if alone[c] >= SUSPICIOUS_AUC), key=lambda c: -alone[c])
    wording = Wording()
    warnings = [
        f'"{wording.title(column)}" alone gives AUC {alone[column]:.3f}. That is usually a leak, '
        "such as a value recorded after the ban. Check it, and leave it out with exclude_columns "
        "or exclude_families."
        for column in suspects[:MOST_NAMED]
    ]
    if len(suspects) > MOST_NAMED:
        warnings.append(f"The same holds for {count(len(suspects) - MOST_NAMED, 'more feature')}.")
    return warnings


def _auc_alone(values: pl.Series, examples: pl.DataFrame) -> float:
    """By the out-of-fold fraud rate of each value or range, with "missing" as a value too."""
    group, fold, fraud = _levels(values), *columns(examples, "fold", "fraud")
    counts = np.zeros((group.max() + 1, FOLDS, 2))
    np.add.at(counts, (group, fold, fraud.astype(int)), 1)
    others = counts.sum(axis=1)[group] - counts[group, fold]
    rate = (others[:, 1] + fraud.mean()) / (others.sum(axis=1) + 1)
    return auc(fraud, rate)


def _levels(values: pl.Series) -> np.ndarray:
    if not values.dtype.is_numeric():
        return values.rank("dense").fill_null(0).to_numpy()
    distinct, level, sizes = np.unique(values.to_numpy(), return_inverse=True, return_counts=True)
    if len(distinct) <= BINS:
        return level
    ranges = (sizes.cumsum() - sizes + 1) * BINS // len(values) + 1
    return np.where(np.isnan(distinct), 0, ranges)[level]
