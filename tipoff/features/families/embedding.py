"""The shape of the account's surroundings, in coordinates that never need fitting.

Each axis is a band of degrees, and its value is the share of the users one or two hops away that
fall in the band. No basis is fitted, so an account scored next year lies on the same axes as those
of training. No id plays a part, so accounts in the same role lie close together anywhere.
"""

import numpy as np
import polars as pl

from tipoff.features.asof.contacts import DIRECTIONS, OPPOSITE
from tipoff.features.asof.segments import Ints, divide
from tipoff.features.declaration import Family, Feature
from tipoff.features.moments import Moments

BANDS = np.array([2, 4, 12, 40, 150, 600])
"""Where each band but the first begins."""
SIZE = 2 * len(DIRECTIONS) * (len(BANDS) + 1)
FAMILY = Family(
    "embedding",
    "Surroundings",
    f"A structural embedding in {SIZE} dimensions: how the degrees of the users one and two hops "
    "away are distributed.",
    {
        "axis": Feature(
            "Shape of its surroundings",
            "The mix of well and poorly connected users around it moves the risk",
            "none",
            ("axis",),
        )
    },
)


def features(moments: Moments) -> pl.DataFrame:
    axes = np.hstack([hop(moments, way) for hop in (_one_hop, _two_hops) for way in DIRECTIONS])
    return pl.DataFrame({FAMILY.column("axis", n): axis for n, axis in enumerate(axes.T, start=1)})


def bands_of(degrees: Ints) -> np.ndarray:
    band = np.searchsorted(BANDS, degrees.sum(axis=1), side="right")
    return np.asarray(np.eye(len(BANDS) + 1, dtype=np.int8).take(band, axis=0))


def _one_hop(moments: Moments, direction: str) -> np.ndarray:
    counts = moments.hop_segments(direction).sum(bands_of(moments.neighbor_degrees(direction)))
    return divide(counts, counts.sum(axis=1, keepdims=True))


def _two_hops(moments: Moments, first: str) -> np.ndarray:
    """Among those that share a contact with the account, each as it was when it made it."""
    second, links = OPPOSITE[first], moments.history.ties

    def tally() -> tuple[Ints, np.ndarray]:
        bands = bands_of(links.degrees_when_added(second))
        return links.sums(second).totals(bands, np.int32), bands

    return moments.second_hop(first, second).mean(*links.memo.once(("bands", second), tally))
