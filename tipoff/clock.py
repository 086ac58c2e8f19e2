"""Time as whole microseconds, and the span that a set of times covers."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import polars as pl

TIME = pl.Datetime("us", "UTC")
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
MONTH = 30 * DAY

ALWAYS = -(2**62)
"""When an untimed contact was added, or an untimed label became known."""
NEVER = 2**62
"""When a live contact is deleted."""
END = NEVER - 1
"""The one cut-off of data without times: it sees everything."""
MICROS = pl.col("time").dt.epoch("us").fill_null(ALWAYS)
"""A row's `time` in microseconds. One without a time was always there."""
LONG_SILENCE = 14 * DAY
BUSY_MONTH = 200
"""After a month with this many rows, a long silence means that the table has ended."""


def micros(moment: datetime) -> int:
    return (moment - EPOCH) // timedelta(microseconds=1)


def times_of(rows: pl.DataFrame) -> pl.Series:
    """As MICROS, at a small share of its fixed cost."""
    times = rows["time"].cast(pl.Int64)
    return times.fill_null(ALWAYS) if times.has_nulls() else times


def plain_values(column: pl.Series) -> list[Any]:
    """With times in microseconds."""
    return (column.cast(pl.Int64) if column.dtype == TIME else column).to_list()


def moment(time: int) -> datetime | None:
    return None if time in (ALWAYS, END, NEVER) else EPOCH + timedelta(microseconds=time)


@dataclass(frozen=True)
class Span:
    first: int
    last: int
    silences: tuple[tuple[int, int], ...] = field(default=(), compare=False)
    """Where a busy table had no row for a long time. The last one may end at NEVER."""

    def seen_until(self, cutoff: np.ndarray) -> np.ndarray:
        """How far the table reached, as one could tell at each cut-off."""
        until = cutoff
        for begins, ends in self.silences:
            until = np.where((cutoff > begins + LONG_SILENCE) & (cutoff < ends), begins, until)
        return until

    @classmethod
    def of(cls, times: pl.Series) -> "Span | None":
        """From the first time to the last, but for a few strays far out at either end."""
        return cls.of_days(by_day(times))

    @classmethod
    def of_days(cls, days: pl.DataFrame) -> "Span | None":
        """From the rows that `by_day` gives for any parts of the times."""
        days = days.group_by("day").agg(pl.min("first"), pl.max("last"), pl.sum("n")).sort("day")
        if days.is_empty():
            return None
        return cls.of_arrays(*(days[name].to_numpy() for name in ("first", "last", "n")))

    @classmethod
    def of_arrays(cls, first: np.ndarray, last: np.ndarray, n: np.ndarray) -> "Span":
        """From each day's first time, last time and number of times, in order."""
        begins = -_before_strays(-last[::-1], -first[::-1], n[::-1])
        return cls(begins, _before_strays(first, last, n), _silences(first, last, n))


def by_day(times: pl.Series) -> pl.DataFrame:
    """Each day's `first` and `last` time, and their number."""
    time = pl.col("time")
    known = times.to_frame("time").lazy().filter(time.is_between(ALWAYS, END, closed="none"))
    days = known.group_by(day=time // DAY)
    return days.agg(first=time.min(), last=time.max(), n=pl.len().cast(pl.Int64)).collect()


def _silences(first: np.ndarray, last: np.ndarray, n: np.ndarray) -> tuple[tuple[int, int], ...]:
    total, following = np.append(0, n.cumsum()), np.append(first[1:], NEVER)
    busy = total[1:] - total[np.searchsorted(first, last - MONTH)] >= BUSY_MONTH
    silent = busy & (following > last + LONG_SILENCE)
    return tuple(zip(last[silent].tolist(), following[silent].tolist(), strict=True))


def _before_strays(first: np.ndarray, last: np.ndarray, n: np.ndarray) -> int:
    total = int(n.sum())
    few = min(max(5, total // 1000), total // 4)
    # In a small table, months without an event are ordinary.
    silence = 2 * MONTH if total >= 1000 else 12 * MONTH
    gaps = np.flatnonzero((first[1:] - last[:-1] > silence) & (total - n.cumsum()[:-1] <= few))
    return int(last[gaps[0]] if len(gaps) else last[-1])
