"""The simulated year. Inside this package a time is whole seconds since the year began."""

from datetime import UTC, datetime

import numpy as np
import polars as pl
from numpy.typing import NDArray

Times = NDArray[np.int64]

HOUR = 3600
DAY = 24 * HOUR
MONTH = 30 * DAY

START = datetime(2025, 1, 1, tzinfo=UTC)
END = 365 * DAY  # the first second that is not simulated


def after(times: Times, days: NDArray[np.float64]) -> Times:
    """Each time moved on by its days, and by at least a second so that cause precedes effect."""
    return times + 1 + (days * DAY).astype(np.int64)


def as_datetime(column: str) -> pl.Expr:
    microseconds = (pl.col(column).cast(pl.Int64) + int(START.timestamp())) * 1_000_000
    return microseconds.cast(pl.Datetime("us", "UTC"))
