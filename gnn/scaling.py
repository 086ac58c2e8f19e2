"""Puts raw columns on one scale by their quantiles, so that no unit or outlier dominates."""

from dataclasses import dataclass

import numpy as np

from gnn.arrays import Floats
from gnn.errors import GnnError
from gnn.inputs import Graph, Roots

QUANTILES = 65
# A uniform variable on this range has a mean of 0 and a variance of 1.
LEVELS = np.linspace(-np.sqrt(3), np.sqrt(3), QUANTILES)


@dataclass(frozen=True, eq=False)
class Scaling:
    """The quantiles of each attribute [d, QUANTILES] and of each feature [f, QUANTILES]."""

    attributes: Floats
    features: Floats

    @classmethod
    def fit(cls, graph: Graph, roots: Roots) -> "Scaling":
        # Only the roots' own attributes: other nodes may have appeared after every cut-off.
        return cls(_quantiles(graph.attributes[roots.node]), _quantiles(roots.features))

    def scale_attributes(self, attributes: Floats) -> Floats:
        """[n, d] to [n, d + 1]. The last column is the share that is missing: 1 for a stub."""
        scaled = _scale("attributes", attributes, self.attributes)
        missing = np.isnan(attributes).sum(axis=1) / max(1, attributes.shape[1])
        return np.column_stack([scaled, missing.astype(np.float32)])

    def scale_features(self, features: Floats) -> Floats:
        """[r, f] to [r, 2f]. The second half marks what is missing."""
        return np.column_stack([_scale("features", features, self.features), np.isnan(features)])

    def fingerprint(self) -> tuple[bytes, bytes]:
        return self.attributes.tobytes(), self.features.tobytes()


def _quantiles(table: Floats) -> Floats:
    quantiles = np.zeros((table.shape[1], QUANTILES), dtype=np.float32)
    for i, column in enumerate(table.T):
        if len(known := column[np.isfinite(column)]):
            quantiles[i] = np.quantile(known, np.linspace(0, 1, QUANTILES), method="nearest")
    return quantiles


def _scale(name: str, table: Floats, quantiles: Floats) -> Floats:
    if table.shape[1] != len(quantiles):
        raise GnnError(
            f"it was trained on {len(quantiles)} {name} and given {table.shape[1]}. Train it again."
        )
    scaled = np.empty_like(table)
    for i, column in enumerate(table.T):
        values, tie = np.unique(quantiles[i], return_inverse=True)
        scaled[:, i] = np.interp(column, values, np.bincount(tie, LEVELS) / np.bincount(tie))
    return np.nan_to_num(scaled, copy=False)
