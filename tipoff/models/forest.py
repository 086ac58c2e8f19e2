"""XGBoost's margins for a few rows, where a call to XGBoost costs more than the trees do."""

from typing import Any

import numpy as np
import xgboost as xgb
from pydantic_core import from_json


def trees_of(booster: xgb.Booster) -> list[dict[str, Any]]:
    """As XGBoost's JSON format has them."""
    model = from_json(booster.save_raw("json"))["learner"]["gradient_booster"]["model"]
    return list(model["trees"])


class Forest:
    """For trees on numbers, not categories, whose margin starts at 0."""

    def __init__(self, booster: xgb.Booster) -> None:
        trees = trees_of(booster)

        def nodes(field: str) -> np.ndarray:
            return np.concatenate([tree[field] for tree in trees])

        sizes = [len(tree["left_children"]) for tree in trees]
        self._roots = np.cumsum([0, *sizes[:-1]])
        children = np.column_stack([nodes("left_children"), nodes("right_children")])
        own, root = np.arange(sum(sizes))[:, None], self._roots.repeat(sizes)[:, None]
        self._inner = children[:, 0] >= 0
        self._children = np.where(children >= 0, root + children, own).ravel()
        self._values = nodes("split_conditions").astype(np.float32)  # a leaf's is its weight
        self._columns = nodes("split_indices") + booster.num_features() * nodes("default_left")

    def margins(self, features: np.ndarray) -> np.ndarray:
        """Walks all trees at once. Each row stands twice: with its gaps high, and with them low."""
        rows = features.astype(np.float32)
        cells = np.hstack([np.fmin(rows, np.inf), np.fmax(rows, -np.inf)])
        starts = np.arange(len(rows))[:, None] * cells.shape[1]
        at = np.tile(self._roots, (len(rows), 1))
        while self._inner.take(at).any():
            right = cells.take(starts + self._columns.take(at)) >= self._values.take(at)
            at = self._children.take(2 * at + right)
        # One after the other, as XGBoost adds them, so that even the rounding agrees.
        return np.asarray(self._values.take(at).cumsum(1)[:, -1])
