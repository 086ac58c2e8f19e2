"""SHAP values of many rows at once. They are XGBoost's, in a tenth of its time.

What a leaf adds to a row's SHAP values depends only on which of the D columns on the leaf's path
let the row pass. So it is worked out once for each of those 2^D patterns, and then looked up, as
in Fast TreeSHAP (Yang, 2021). L is the number of leaves, and N that of the nodes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xgboost as xgb
from scipy import sparse

from tipoff.models.forest import trees_of

ROWS_AT_ONCE, LEAVES_AT_ONCE = 256, 256


@dataclass(frozen=True)
class _Nodes:
    """Those of all trees, numbered through. Most arrays are (N)."""

    left: np.ndarray
    right: np.ndarray
    """The children, or -1 in a leaf."""
    parent: np.ndarray
    column: np.ndarray
    value: np.ndarray
    """The threshold, or a leaf's output."""
    missing_left: np.ndarray
    cover: np.ndarray
    by_category: np.ndarray
    goes_right: np.ndarray
    """For each of the nodes `by_category`, which categories do. The last is never one of them."""

    @classmethod
    def of(cls, trees: list[dict[str, Any]]) -> "_Nodes":
        sizes = [len(tree["parents"]) for tree in trees]
        firsts = np.cumsum([0, *sizes[:-1]])

        def joined(name: str) -> np.ndarray:
            return np.concatenate([tree[name] for tree in trees])

        def nodes(name: str) -> np.ndarray:
            return np.where(joined(name) < 0, -1, joined(name) + np.repeat(firsts, sizes))

        parent = nodes("parents")
        parent[firsts] = -1
        categories = {
            first + node: tree["categories"][start : start + size]
            for first, tree in zip(firsts, trees, strict=True)
            for node, start, size in zip(
                *(tree[f"categories_{part}"] for part in ("nodes", "segments", "sizes")),
                strict=True,
            )
        }
        most = max((max(right, default=0) for right in categories.values()), default=0)
        goes_right = np.zeros((len(categories), most + 2), bool)
        for row, right in zip(goes_right, categories.values(), strict=True):
            row[right] = True
        return cls(
            nodes("left_children"),
            nodes("right_children"),
            parent,
            joined("split_indices"),
            joined("split_conditions").astype(np.float32),
            joined("default_left").astype(bool),
            joined("sum_hessian"),
            np.array(list(categories), int),
            goes_right,
        )

    def closed(self, matrix: np.ndarray) -> np.ndarray:
        """(N, rows): 1 where its parent's split sends the row the other way."""
        splits, by_column = np.flatnonzero(self.left >= 0), np.ascontiguousarray(matrix.T)
        values = by_column[self.column[splits]]
        missing, left = np.isnan(values), values < self.value[splits, None]
        if len(own := np.searchsorted(splits, self.by_category)):
            category = np.nan_to_num(values[own]).astype(int).clip(max=self.goes_right.shape[1] - 1)
            left[own] = ~np.take_along_axis(self.goes_right, category, axis=1) & ~missing[own]
        left |= missing & self.missing_left[splits, None]
        closed = np.zeros((len(self.left), len(matrix)), np.uint8)
        closed[self.left[splits]], closed[self.right[splits]] = ~left, left
        return closed


class _Leaves:
    """Few enough for their table to stay in the processor's cache."""

    def __init__(self, nodes: _Nodes, leaves: np.ndarray, width: int) -> None:
        steps = [leaves]
        while (nodes.parent[steps[-1]] >= 0).any():
            steps.append(np.where(nodes.parent[steps[-1]] < 0, steps[-1], nodes.parent[steps[-1]]))
        # (D, L), from the leaf up. A short path is filled with its root, which every row passes.
        self._path = path = np.array(steps[:-1])
        parent = np.where(nodes.parent[path] < 0, path, nodes.parent[path])
        column = nodes.column[parent]
        # A column that comes twice on a path counts at its first place.
        place = (column[:, None] == column[None]).argmax(axis=1)
        shares = np.ones(path.shape)
        np.multiply.at(
            shares, (place, np.arange(len(leaves))), nodes.cover[path] / nodes.cover[parent]
        )
        self._bits = (1 << place).astype(np.min_scalar_type(1 << len(path)))[:, :, None]
        self._table = _table(shares, nodes.value[leaves])
        entries = np.ones(column.size, np.float32), (column.ravel(), np.arange(column.size))
        self._by_column = sparse.csr_array(entries, (width, column.size))

    def shifts(self, closed: np.ndarray) -> np.ndarray:
        """(columns, rows)."""
        depth, leaves = self._path.shape
        patterns = np.bitwise_or.reduce(closed[self._path] * self._bits)
        found = self._table.take(patterns + (np.arange(leaves) << depth)[:, None], axis=1)
        return np.asarray(self._by_column @ found.reshape(depth * leaves, -1))


def _table(shares: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(D, L * 2^D), from the share (D, L) of the training weight that each column lets pass.

    A pattern has a bit set for each column that stops the row. Shapley's average over the orders
    of the columns equals an integral, over the chance that each other column is known. Its
    integrand is a polynomial, so Gauss's rule is exact.
    """
    depth = len(shares)
    points, weights = np.polynomial.legendre.leggauss((depth + 1) // 2)
    chance, unknown = (points[:, None, None] + 1) / 2, shares.clip(1e-12).T[:, None, :, None]
    gains = np.array([1, 0]) - unknown  # of knowing a column: (L, 1, D, passes or stops)
    factors = unknown + chance * gains
    products = values[:, None, None] * weights[:, None] / 2
    for place in range(depth):
        products = np.concatenate([products * factors[:, :, place, [bit]] for bit in (0, 1)], 2)
    own = (gains / factors).transpose(3, 0, 2, 1) @ products
    stops = np.arange(2**depth) >> np.arange(depth)[:, None] & 1
    table = np.where(stops, own[1], own[0]).transpose(1, 0, 2)
    return np.asarray(table.reshape(depth, -1), np.float32)


class ShapTables:
    """For a booster with one output."""

    def __init__(self, booster: xgb.Booster) -> None:
        self._nodes = nodes = _Nodes.of(trees_of(booster))
        leaves = np.flatnonzero((nodes.left < 0) & (nodes.parent >= 0))
        self._leaves = [
            _Leaves(nodes, leaves[start : start + LEAVES_AT_ONCE], booster.num_features())
            for start in range(0, len(leaves), LEAVES_AT_ONCE)
        ]

    def values(self, matrix: np.ndarray) -> np.ndarray:
        """In log-odds, as (rows, columns)."""
        shifts = np.zeros(matrix.shape[::-1], np.float32)
        for start in range(0, len(matrix), ROWS_AT_ONCE):
            rows = slice(start, start + ROWS_AT_ONCE)
            closed = self._nodes.closed(matrix[rows])
            for leaves in self._leaves:
                shifts[:, rows] += leaves.shifts(closed)
        return shifts.T
