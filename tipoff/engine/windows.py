"""Aggregates over the time just before a moment. Ours and the user's own all take this path."""

from collections.abc import Sequence

import numpy as np

from tipoff.clock import DAY, HOUR, MINUTE, MONTH, NEVER
from tipoff.engine.compiling import compiled
from tipoff.engine.timelines import (
    Arrays,
    Floats,
    Groups,
    Ints,
    Rows,
    Timeline,
    after,
    ints,
    rows_until,
)

TIMED = NEVER // 2
"""The length of a window that holds every event with a time. NEVER also holds those without."""
LENGTHS = {"10m": 10 * MINUTE, "1h": HOUR, "1d": DAY, "7d": 7 * DAY, "30d": MONTH, "all": NEVER}
WORDING = {
    "10m": "in the last ten minutes",
    "1h": "in the last hour",
    "1d": "in the last day",
    "7d": "in the last week",
    "30d": "in the last 30 days",
    "all": "in all",
}
COUNT, SUM, MEAN, MIN, MAX, DISTINCT, SINCE_LAST = range(7)
FUNCTIONS = ("count", "sum", "mean", "min", "max", "distinct", "since_last")


def lengths_of(windows: Sequence[str]) -> Ints:
    return ints([LENGTHS[window] for window in windows])


def over_windows(
    line: Timeline,
    keys: Ints,
    times: Ints,
    lengths: Ints,
    function: int = COUNT,
    column: int = 0,
    source: int = -1,
) -> Floats:
    """As (keys, lengths). A window ends at its time, and leaves out its first instant.

    `column` is where the columns that the function needs begin: see `Aggregate`. For a sum,
    that has the partial sums of the column `source`. Without one it is a running count.
    """
    found = np.empty((len(keys), len(lengths)))
    _over_windows(line.arrays, keys, times, lengths, function, source, column, found)
    return found


def counts_between(line: Timeline, keys: Ints, edges: Ints) -> Floats:
    """From edges (keys, steps + 1): the rows from each edge up to the next one."""
    before = line.count(keys.repeat(edges.shape[1]), edges.ravel() - 1).reshape(edges.shape)
    return (before[:, 1:] - before[:, :-1]).astype(float)


class Aggregate(Timeline):
    """One function of the rows' first column, at a cost that does not grow with the window.

    A sum and a mean have partial sums. A minimum and a maximum have the distance back to the
    last row that beats each one. Distinct values have their repeats, and for each window the
    running totals of the rows that bring a value into it, and of those after which it drops out.
    """

    def __init__(self, rows: Rows, function: int, lengths: Ints, further: int = 0) -> None:
        self.function, self.lengths = function, lengths
        widths = {COUNT: 0, SINCE_LAST: 0, DISTINCT: 2 + 2 * len(lengths)}
        super().__init__(rows, widths.get(function, 1) + further)

    def at(self, keys: Ints, times: Ints) -> Floats:
        column = self.given + 2 * (self.function == DISTINCT)
        return over_windows(self, keys, times, self.lengths, self.function, column, 0)

    def first_seen(self, keys: Ints, times: Ints) -> Floats:
        """Of distinct values whose last window is NEVER: how many came for the first time."""
        return over_windows(
            self, keys, times, self.lengths, SUM, self.given + 2 * len(self.lengths)
        )

    def last_of_each(self, rows: Groups, times: Ints) -> Groups:
        """Of distinct values: those rows that are their value's last by the question's time."""
        return rows.where(self.values[rows.place, self.given + 1] > times[rows.question])

    def derive(self, parts: Ints) -> None:
        if self.function in (SUM, MEAN):
            sum_blocks(self.values, parts, 0, self.given)
        elif self.function == DISTINCT:
            relinked = self.link_repeats(parts, self.given)
            _count_distinct(self.time, self.values, parts, relinked, self.given, self.lengths)
        else:
            link_peaks(self.values, parts, self.given, -1.0 if self.function == MIN else 1.0)


class Sums(Timeline):
    """With the partial sums of each column."""

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows, rows.values.shape[1])

    def at(self, keys: Ints, times: Ints, lengths: Ints) -> list[Floats]:
        """For each column, its sums as (keys, lengths)."""
        columns = range(self.given)
        return [over_windows(self, keys, times, lengths, SUM, self.given + n, n) for n in columns]

    def derive(self, parts: Ints) -> None:
        for column in range(self.given):
            sum_blocks(self.values, parts, column, self.given + column)


@compiled
def sum_blocks(values: Floats, parts: Ints, source: int, column: int) -> None:
    """`column` gets partial sums, as in a Fenwick tree: at a key's n-th row, that of as many rows
    as the lowest bit of n says. NaN counts as 0.

    A window's sum is put together from the blocks that lie within it. As a difference of running
    totals, it would lose small amounts that came after a huge one.
    """
    for n in range(len(parts)):
        for row in range(parts[n, 1], parts[n, 2]):
            number, own = row - parts[n, 0] + 1, values[row, source]
            total, back = own if own == own else 0.0, 1
            while back < number & -number:
                total, back = total + values[row - back, column], 2 * back
            values[row, column] = total


@compiled
def _sum(values: Floats, first: int, begins: int, stop: int, source: int, column: int) -> float:
    """Of the rows from `begins` up to `stop`, for a key whose rows start at `first`."""
    total = 0.0
    while stop > begins:
        size = (stop - first) & (first - stop)
        if stop - size >= begins:
            total, stop = total + values[stop - 1, column], stop - size
        else:
            own = values[stop - 1, source]
            total, stop = total + (own if own == own else 0.0), stop - 1
    return total


@compiled
def link_peaks(values: Floats, parts: Ints, column: int, sign: float) -> None:
    """`column` gets how far back the last greater value is, or 0. Any number beats NaN."""
    for n in range(len(parts)):
        for row in range(parts[n, 1], parts[n, 2]):
            own, peak = sign * values[row, 0], row - 1
            while peak >= parts[n, 0]:
                value = sign * values[peak, 0]
                if value > own or (own != own and value == value):
                    break
                peak = peak - int(values[peak, column]) if values[peak, column] else -1
            values[row, column] = row - peak if peak >= parts[n, 0] else 0


@compiled
def _count_distinct(
    time: Ints, values: Floats, parts: Ints, relinked: Ints, column: int, lengths: Ints
) -> None:
    for n in range(len(parts)):
        first, new, stop = parts[n, 0], parts[n, 1], parts[n, 2]
        for window in range(len(lengths) if new < stop else 0):
            length, total = lengths[window], column + 2 + 2 * window
            is_endless = length == NEVER
            # A new repeat matters to an earlier row only within the window.
            begins = new if is_endless else after(time, relinked[n], new, time[new] - length)
            entered = values[begins - 1, total] if begins > first else 0.0
            left = values[begins - 1, total + 1] if begins > first else 0.0
            for row in range(begins, stop):
                back = int(values[row, column])
                entered += back == 0 or (not is_endless and time[row] - time[row - back] >= length)
                left += values[row, column + 1] - time[row] >= length
                values[row, total], values[row, total + 1] = entered, left


@compiled
def _over_windows(
    line: Arrays,
    keys: Ints,
    times: Ints,
    lengths: Ints,
    function: int,
    source: int,
    column: int,
    found: Floats,
) -> None:
    values = line.values
    for n in range(len(keys)):
        first, stop = rows_until(line, keys[n], times[n])
        for window in range(len(lengths)):
            begins = first
            if lengths[window] != NEVER:
                begins = after(line.time, first, stop, times[n] - lengths[window])
            if function == COUNT:
                value = float(stop - begins)
            elif begins == stop:
                value = 0.0 if function == SUM or function == DISTINCT else np.nan  # noqa: SIM109
            elif function == SINCE_LAST:
                since = times[n] - line.time[stop - 1]
                value = since / DAY if since < TIMED else np.nan
            elif function == DISTINCT:
                total = column + 2 * window
                left = values[begins - 1, total + 1] if begins > first else 0.0
                value = values[stop - 1, total] - left
            elif function == SUM and source < 0:
                before = values[begins - 1, column] if begins > first else 0.0
                value = values[stop - 1, column] - before
            elif function == SUM or function == MEAN:  # noqa: SIM109
                value = _sum(values, first, begins, stop, source, column)
                value /= stop - begins if function == MEAN else 1
            else:
                row = stop - 1
                while values[row, column] and row - values[row, column] >= begins:
                    row -= int(values[row, column])
                value = values[row, 0]
            found[n, window] = value
