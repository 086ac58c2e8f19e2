"""Hashes of cells. They differ between versions of Polars, so they are never stored."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tipoff.inputs.values import FEW

Hashes = NDArray[np.uint64]
ODD = np.uint64(0x9E3779B97F4A7C15)


def hashed(columns: Sequence[pl.Series]) -> list[Hashes]:
    """For each column of text, numbers or times, with 0 for a null.

    A few texts are hashed in one call of Polars, since each call has a fixed cost.
    """
    size, texts = len(columns[0]), [column for column in columns if column.dtype == pl.String]
    if size <= FEW and texts:
        cells = [cell for column in texts for cell in column.to_list()]
        together = pl.Series(cells, dtype=pl.String).hash().to_numpy()
        together = together * np.array([cell is not None for cell in cells], bool)
        of_texts = iter(together.reshape(len(texts), size))
    else:
        of_texts = map(_of_texts, texts)
    return [next(of_texts) if each.dtype == pl.String else _of_numbers(each) for each in columns]


def scrambled(numbers: Hashes) -> Hashes:
    """One to one, and each bit of the result depends on all the bits of the number."""
    for _ in range(2):
        numbers = (numbers ^ (numbers >> np.uint64(32))) * ODD
    return numbers ^ (numbers >> np.uint64(32))


def _of_texts(column: pl.Series) -> Hashes:
    if not column.count():
        return np.zeros(len(column), np.uint64)
    return _without_nulls(column.hash().to_numpy(), column)


def _of_numbers(column: pl.Series) -> Hashes:
    if not column.count():
        return np.zeros(len(column), np.uint64)
    numbers = column if column.dtype == pl.Float64 else column.cast(pl.Int64)
    numbers = numbers.fill_null(0) if numbers.has_nulls() else numbers
    bits = (numbers.to_numpy() + 0).view(np.uint64)  # adding turns -0.0 into 0.0
    return _without_nulls(scrambled(bits + ODD), column)


def _without_nulls(hashes: Hashes, column: pl.Series) -> Hashes:
    return hashes * column.is_not_null().to_numpy() if column.has_nulls() else hashes
