"""Where in the graph the account sits, in coordinates that never need fitting.

Each user has a fixed random direction, drawn from a hash of its id. An account's embedding is the
mean direction of the others two hops away, so accounts that share surroundings lie close together.
No basis is fitted, so an account scored next year is placed on the same axes as in training.
"""

import numpy as np
import polars as pl

from tipoff.accounts.cohort import Cohort
from tipoff.accounts.features import Family, Feature
from tipoff.accounts.links import DIRECTIONS

SIZE = 16
FAMILY = Family(
    "embedding",
    "Surroundings",
    f"A {SIZE}-dimensional random projection of the users two hops away.",
    {
        "axis": Feature(
            "Part of the graph",
            "Sits in a part of the graph that was riskier in training",
            "none",
            ("axis",),
        )
    },
)


def features(cohort: Cohort) -> pl.DataFrame:
    history = cohort.history
    bits = np.arange(64 - SIZE, 64, dtype=np.uint64)
    directions = (history.users["key"].to_numpy()[:, None] >> bits & 1).astype(np.int8) * 2 - 1
    position = np.zeros((len(cohort), SIZE))
    for second in DIRECTIONS:
        values = directions[history.links.seen_from(second)["other"].to_numpy()]
        totals = history.links.ledgers[second].totals(values)
        for first in DIRECTIONS:
            position += np.nan_to_num(cohort.second_hops[first, second].mean(totals, values))
    length = np.linalg.norm(position, axis=1, keepdims=True)
    position /= np.where(length > 1e-9, length, np.nan)
    return pl.DataFrame({FAMILY.column("axis", n + 1): position[:, n] for n in range(SIZE)})
