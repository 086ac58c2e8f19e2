"""Rows that lie together by node or by account, and statistics of each such stretch."""

from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import sparse

Ints = NDArray[np.int64]


class Index:
    """Finds some nodes' rows in a table, at a cost that does not depend on the table's size."""

    def __init__(self, node: np.ndarray, size: int) -> None:
        self._starts = np.r_[0, np.bincount(node, minlength=size).cumsum()]
        in_order = (node[1:] >= node[:-1]).all()
        self._order = (
            None
            if in_order
            else pl.Series(node)
            .to_frame("node")
            .select(pl.arg_sort_by("node", maintain_order=True))[:, 0]
            .to_numpy()
        )

    def find(self, nodes: Ints) -> tuple[Ints, Ints]:
        """For each of their rows: which of `nodes` it belongs to, and its place in the table."""
        starts, counts = self._starts[nodes], self._starts[nodes + 1] - self._starts[nodes]
        which = np.repeat(np.arange(len(nodes)), counts)
        place = np.arange(len(which)) + (starts - (counts.cumsum() - counts))[which]
        return which, place if self._order is None else self._order[place].astype(np.int64)


class Segments:
    """Values sorted by `row`. A statistic skips NaN, and is NaN for a row with no value."""

    def __init__(self, row: Ints, size: int) -> None:
        self.row, self.size = row, size
        self.counts = np.bincount(row, minlength=size)
        self._filled = np.flatnonzero(self.counts)
        self._starts = (self.counts.cumsum() - self.counts)[self._filled]

    @cached_property
    def count(self) -> np.ndarray:
        return np.where(self.counts > 0, self.counts, np.nan)

    @property
    def place(self) -> Ints:
        """Each value's place within its row, from 0."""
        firsts: Ints = np.repeat(self._starts, self.counts[self._filled])
        return np.arange(len(self.row)) - firsts

    def steps(self, values: np.ndarray) -> np.ndarray:
        """The difference from the value before; NaN for the first of a row."""
        steps = np.diff(values, prepend=0).astype(float)
        steps[self._starts] = np.nan
        return steps

    def sum(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self._members @ values.astype(float, copy=False))

    def mean(self, values: np.ndarray) -> np.ndarray:
        return divide(*self._total_and_count(values))

    def std(self, values: np.ndarray) -> np.ndarray:
        # Measured from a value of the row, so that equal values give exactly zero.
        shifted = values - self.min(values)[self.row]
        total, count = self._total_and_count((shifted - self.mean(shifted)[self.row]) ** 2)
        return np.asarray(np.sqrt(divide(total, count - 1)))

    def min(self, values: np.ndarray) -> np.ndarray:
        return self._reduce(np.fmin, values)

    def max(self, values: np.ndarray) -> np.ndarray:
        return self._reduce(np.fmax, values)

    def median(self, values: np.ndarray) -> np.ndarray:
        known = ~np.isnan(values)
        rows = pl.DataFrame({"row": self.row[known], "value": values[known]}).set_sorted("row")
        row, value = rows.group_by("row").median()
        medians = np.full(self.size, np.nan)
        medians[row.to_numpy()] = value.to_numpy()
        return medians

    def first_median_last(self, values: np.ndarray) -> np.ndarray:
        """As (3, size), of values that have no gaps and are in order within each row."""
        found, last = np.full((3, self.size), np.nan), self.counts[self._filled] - 1
        low, high = (values[self._starts + place] for place in (last // 2, (last + 1) // 2))
        found[:, self._filled] = values[self._starts], (low + high) / 2, values[self._starts + last]
        return found

    def longest_run(self, values: Ints) -> np.ndarray:
        """The most equal values that follow each other."""
        begins = np.flatnonzero(self.steps(values) != 0)
        return Segments(self.row[begins], self.size).max(np.diff(begins, append=len(values)))

    def _total_and_count(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if values.dtype.kind == "f" and len(gaps := np.flatnonzero(np.isnan(values))):
            known = values.copy()
            known[gaps] = 0
            return self.sum(known), self.counts - np.bincount(self.row[gaps], None, self.size)
        return self.sum(values), self.counts

    @cached_property
    def _members(self) -> sparse.csr_array:
        return by_row(self.row, np.ones(len(self.row)), self.size)

    def _reduce(self, function: np.ufunc, values: np.ndarray) -> np.ndarray:
        result = np.full(self.size, np.nan)
        result[self._filled] = function.reduceat(values, self._starts)
        return result


def by_row(row: Ints, weight: np.ndarray, size: int) -> sparse.csr_array:
    """A matrix that gives the weighted sums (size, c) of values (len(row), c) sorted by `row`."""
    starts = np.r_[0, np.bincount(row, minlength=size).cumsum()]
    return sparse.csr_array((weight, np.arange(len(row)), starts), (size, len(row)))


def divide(dividend: np.ndarray, divisor: np.ndarray) -> np.ndarray:
    """NaN where there is nothing to divide by."""
    return np.asarray(dividend / np.where(divisor > 0, divisor, np.nan))
