"""A team's days of reviews, played through: what a fixed number of them a day finds."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS, DAY, NEVER
from tipoff.engine.compiling import compiled
from tipoff.engine.timelines import Ints, ints

CLEARED_DAYS = 30
"""An account that was found to be good is not reviewed again for this long."""
CHANCE_DRAWS = 10


@dataclass(frozen=True)
class Ranked:
    """Each day's candidates in the order in which one method would have them reviewed."""

    row: Ints
    day: Ints
    subject: Ints
    fraud: np.ndarray

    @classmethod
    def of(cls, candidates: pl.DataFrame, score: pl.Series, seed: int = 0) -> "Ranked":
        """From `time`, `subject` and `fraud`. Ties fall at random, and a null is never reviewed."""
        lot = np.random.default_rng(seed).random(len(candidates))
        rows = candidates.select(
            "subject", "fraud", day=pl.col("time") // DAY, score=score, lot=lot
        )
        rows = rows.with_row_index("row").drop_nulls("score")
        rows = rows.sort("day", "score", "lot", descending=[False, True, False])
        row, day, subject = map(ints, rows.select("row", "day", "subject"))
        return cls(row, day, subject, rows["fraud"].to_numpy())

    def reviewed(self, per_day: int) -> Ints:
        """The rows of the candidates that get a review."""
        cleared_until = np.full(int(self.subject.max(initial=0)) + 1, ALWAYS)
        chosen = np.zeros(len(self.row), bool)
        _review(self.day, self.subject, self.fraud, per_day, cleared_until, chosen)
        return self.row[chosen]


def by_chance(candidates: pl.DataFrame) -> list[Ranked]:
    """Several draws, since one alone would be lucky or unlucky."""
    level = pl.zeros(len(candidates), eager=True)
    return [Ranked.of(candidates, level, seed) for seed in range(CHANCE_DRAWS)]


@compiled
def _review(
    day: Ints, subject: Ints, fraud: np.ndarray, per_day: int, until: Ints, chosen: np.ndarray
) -> None:
    done = 0
    for row in range(len(day)):
        if row and day[row] != day[row - 1]:
            done = 0
        if done < per_day and day[row] > until[subject[row]]:
            chosen[row], done = True, done + 1
            until[subject[row]] = NEVER if fraud[row] else day[row] + CLEARED_DAYS
