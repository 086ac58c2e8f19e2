"""The account's position in a spectral embedding of the graph, which is fitted once, in training.

The embedding is the graph's leading eigenvectors, kept with the model. An account's position is the
mean of its neighbors' points, so one that comes later lands on the same axes. Only ties without
times are embedded: an embedding of timed ones would show an account its future.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from scipy import sparse
from threadpoolctl import threadpool_limits

from tipoff.clock import END
from tipoff.engine.compiling import compiled
from tipoff.engine.declaration import Family, Feature
from tipoff.engine.history import DIRECTIONS, History, columns, live_at
from tipoff.engine.matrix import Block
from tipoff.engine.moments import Moments
from tipoff.engine.numbering import node_of
from tipoff.engine.timelines import (
    Floats,
    Ints,
)

SIZE = 128
USERS_PER_AXIS = 40
SPARE_AXES = 16
ROUNDS = 32
FAMILY = Family(
    "position",
    "Part of the graph",
    f"For contacts without times: up to {SIZE} spectral coordinates, on a frozen basis.",
    {
        "axis": Feature(
            "Part of the graph",
            "The part of the graph that it sits in moves the risk",
            "none",
            ("axis",),
        )
    },
)


@dataclass(frozen=True)
class SpectralEmbedding:
    points: pl.DataFrame
    """`user_id`, and its `point`."""

    @classmethod
    def fit(cls, history: History) -> "SpectralEmbedding":
        links = _adjacency(history)
        mapped = np.flatnonzero(np.diff(links.indptr))
        links = links[mapped][:, mapped]
        scale = sparse.diags_array(links.sum(axis=1) ** -0.5)
        size = min(max(len(mapped) // USERS_PER_AXIS, 2), SIZE)
        with threadpool_limits(1):  # on a busy machine, BLAS's threads wait on each other
            points = scale @ _leading_eigenvectors(scale @ links @ scale, size)
        ids = history.users["user_id"].gather(mapped)
        return cls(pl.DataFrame({"user_id": ids, "point": points.astype(np.float32)}))

    def by_node(self, history: History) -> np.ndarray:
        """NaN for a user that has no point. The last row is for all that come after the history."""
        known = self.points.select("point", node=node_of("user_id", history.users)).drop_nulls()
        points = np.full((len(history.users) + 1, known["point"].dtype.size), np.nan, np.float32)  # type: ignore[attr-defined]
        points[known["node"].to_numpy()] = known["point"].to_numpy()
        return points

    def save(self, file: Path) -> None:
        self.points.write_parquet(file)

    @classmethod
    def load(cls, file: Path) -> "SpectralEmbedding":
        return cls(pl.read_parquet(file, glob=False))


def features(moments: Moments, points: np.ndarray) -> Iterator[Block]:
    sums, counts = np.zeros((len(moments), points.shape[1])), np.zeros(len(moments))
    for way in DIRECTIONS:
        hops = moments.hops(way)
        other = np.minimum(hops.other, len(points) - 1)
        if way == "in":  # a neighbor counts once
            other[moments.mutual(way) >= 0] = len(points) - 1
        _add_up(hops.groups.bounds, other, points, sums, counts)
    axes = tuple(f"axis:{number + 1}" for number in range(points.shape[1]))
    yield Block(FAMILY.columns(axes), sums / counts[:, None])


@compiled
def _add_up(bounds: Ints, other: Ints, points: np.ndarray, sums: Floats, counts: Floats) -> None:
    for n in range(len(counts)):
        for hop in range(bounds[n], bounds[n + 1]):
            point = points[other[hop]]
            if point[0] == point[0]:
                counts[n] += 1
                for axis in range(len(point)):
                    sums[n, axis] += point[axis]


def _adjacency(history: History) -> sparse.csr_array:
    source, target = columns(history.ties.filter(live_at(END)), "source", "target")
    size = len(history.users)
    return _matrix(np.r_[source, target], np.r_[target, source], (size, size))


def _matrix(row: np.ndarray, column: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    """Ones, however often a pair is given."""
    return sparse.csr_array((np.ones(len(row), np.float32), (row, column)), shape).sign()


def _leading_eigenvectors(matrix: sparse.csr_array, size: int) -> np.ndarray:
    """By subspace iteration, whose cost is fixed however close together the eigenvalues lie."""
    basis = np.random.default_rng(0).standard_normal(
        (matrix.shape[0], size + SPARE_AXES), np.float32
    )
    for done in range(1, ROUNDS + 1):
        basis = matrix @ basis + 0.3 * basis  # the shift favors the positive end of the spectrum
        if done % 4 == 0:
            basis = np.linalg.qr(basis).Q
    _, rotation = np.linalg.eigh(basis.T @ (matrix @ basis))
    return np.asarray(basis @ rotation[:, ::-1][:, :size])
