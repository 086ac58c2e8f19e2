"""What most normal accounts of an age look like, for reasons and charts to compare with."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from tipoff.clock import DAY, HOUR, MONTH
from tipoff.detectors.accounts.families import declared
from tipoff.detectors.accounts.families.series import Series
from tipoff.detectors.accounts.reasons.catalog import quotable

AGE_BANDS = np.array([HOUR, DAY, 7 * DAY, MONTH, 4 * MONTH])
"""Where each band but the first begins."""
LEVELS = (0.1, 0.5, 0.9)
RARE_LEVELS = (0.025, 0.5, 0.975)
MIN_NORMAL_ACCOUNTS = 20
CURRENCY = "money.currency"

Range = tuple[float, float, float]
"""The values at `LEVELS`."""


def age_band(age: np.ndarray) -> np.ndarray:
    return np.searchsorted(AGE_BANDS, age, side="right")


@dataclass(frozen=True, eq=False)
class Usual:
    ranges: dict[str, list[Range]] = field(default_factory=dict)
    """For each numeric column, a range for each age band, or one for all."""
    shares: dict[str, dict[str, float]] = field(default_factory=dict)
    """For each column of categories, how common its commonest values are."""
    currency: str | None = None
    """That of the ranges of amounts."""
    rare: dict[str, list[Range]] = field(default_factory=dict)
    """As `ranges`, at `RARE_LEVELS`, for the columns that a reason may quote."""

    @classmethod
    def of(cls, rows: pl.DataFrame) -> "Usual":
        """From features and `age`. A band with few accounts takes the range of all ages."""
        features = rows.select(pl.selectors.contains("."))
        currency = rows[CURRENCY].mode().sort()[0] if CURRENCY in rows and len(rows) else None
        if currency is not None:
            amounts = [name for name in features.columns if declared(name)[1].unit == "amount"]
            same = pl.col(CURRENCY) == currency
            features = features.with_columns(pl.when(same).then(pl.selectors.by_name(amounts)))
        numbers, band = features.select(pl.selectors.numeric()), age_band(rows["age"].to_numpy())
        quoted = numbers.select([name for name in numbers.columns if quotable(name)])
        rare = _by_band(quoted, band, RARE_LEVELS)
        shares = {
            column.name: dict(
                column.value_counts(sort=True, normalize=True).drop_nulls()[:100].rows()
            )
            for column in features.select(pl.col(pl.String))
        }
        return cls(_by_band(numbers, band, LEVELS), shares, currency, rare)

    def range(self, column: str, age: np.ndarray) -> np.ndarray | None:
        """As (rows, 3)."""
        if (ranges := self.ranges.get(column)) is None:
            return None
        return _at_ages(ranges, age)

    def limits(self, column: str, age: np.ndarray, is_high: bool) -> np.ndarray | None:
        """As (rows, 2): on one side, where the usual range ends and where rare values begin."""
        if (ranges := self.ranges.get(column)) is None:
            return None
        both = (_at_ages(each, age) for each in (ranges, self.rare.get(column, ranges)))
        return np.column_stack([each[:, -1 if is_high else 0] for each in both])


def _at_ages(ranges: list[Range], age: np.ndarray) -> np.ndarray:
    return np.asarray(np.array(ranges)[np.minimum(age_band(age), len(ranges) - 1)])


def _by_band(numbers: pl.DataFrame, band: np.ndarray, levels: Range) -> dict[str, list[Range]]:
    if not numbers.width:
        return {}
    bands = [_ranges(numbers.filter(band == n), levels) for n in range(len(AGE_BANDS) + 1)]
    return {
        name: [each.get(name, overall) for each in bands]
        for name, overall in _ranges(numbers, levels).items()
    }


def _ranges(numbers: pl.DataFrame, levels: Range) -> dict[str, Range]:
    if numbers.is_empty():
        return {}
    low, middle, high = (numbers.quantile(level).row(0) for level in levels)
    found = zip(numbers.columns, numbers.count().row(0), low, middle, high, strict=True)
    return {name: (a, b, c) for name, n, a, b, c in found if n >= MIN_NORMAL_ACCOUNTS}


def mean_series(series: Series) -> list[float | None]:
    return [float(np.nanmean(step)) if np.isfinite(step).any() else None for step in series.T]
