"""Time as whole microseconds, and the span that a set of times covers."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl

TIME = pl.Datetime("us", "UTC")
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

SECOND = 1_000_000
HOUR = 3600 * SECOND
DAY = 24 * HOUR
MONTH = 30 * DAY

ALWAYS = -(2**62)
"""When an untimed contact was added, or an untimed label became known."""
NEVER = 2**62
"""When a live contact is deleted."""
END = NEVER - 1
"""The one cut-off of data without times: it sees everything."""


def micros(moment: datetime) -> int:
    return (moment - EPOCH) // timedelta(microseconds=1)


def moment(time: int) -> datetime | None:
    return None if time in (ALWAYS, END, NEVER) else EPOCH + timedelta(microseconds=time)


@dataclass(frozen=True)
class Span:
    first: int
    last: int

    @classmethod
    def of(cls, times: pl.Series) -> "Span | None":
        """From the first time to the last, but for a few strays far out at either end."""
        known = np.sort(times.filter(times.is_between(ALWAYS, END, closed="none")).to_numpy())
        if not len(known):
            return None
        return cls(-_last_before_strays(-known[::-1]), _last_before_strays(known))


def _last_before_strays(ordered: np.ndarray) -> int:
    few = min(max(5, len(ordered) // 1000), len(ordered) // 4)
    tail = ordered[len(ordered) - few - 1 :]
    # In a small table, months without an event are ordinary.
    silence = 2 * MONTH if len(ordered) >= 1000 else 12 * MONTH
    gaps = np.flatnonzero(np.diff(tail) > silence)
    return int(tail[gaps[0]] if len(gaps) else tail[-1])
