"""Counts for each step of a period, as the usage and contact series need them."""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from tipoff.engine.declaration import Family
from tipoff.engine.matrix import Block, Matrix
from tipoff.engine.moments import Moments

EVENTS_OF = '"{}" events'
"""How an activity reads. Its name may be any part of speech, so it is quoted."""
Series = np.ndarray
"""(accounts, steps), with NaN for a step that the table does not cover."""


def as_far_as_seen(moments: Moments, counts: Series, table: str) -> Series:
    """An empty step is zero only if the account existed, and the table covers, half of it."""
    return np.where((counts > 0) | moments.seen_steps(table), counts, np.nan)


def as_blocks(family: Family, series: dict[str, Series]) -> Iterator[Block]:
    if series:
        steps = np.array(list(series.values()))
        seen = steps == steps
        totals = np.where(seen.any(axis=2), steps.sum(axis=2, where=seen), np.nan)
        names = ("total", *(f"step:{step + 1}" for step in range(steps.shape[2])))
        for name, values in zip(series, np.dstack([totals, steps]), strict=True):
            yield Block(family.columns(names, name), values)


def series_in(features: Matrix) -> dict[str, Series]:
    """By the column that the series' HMM ratio will have."""
    return {ratio: features.values[:, places] for ratio, places in _steps(features.names).items()}


@lru_cache(16)
def _steps(columns: tuple[str, ...]) -> dict[str, list[int]]:
    steps = defaultdict(list)
    for place, column in enumerate(columns):
        feature, *arguments = column.split(":", 2)
        if feature.endswith(".step"):
            steps[f"{feature.removesuffix('step')}ratio:{arguments[1]}"].append(place)
    return steps
