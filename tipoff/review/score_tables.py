"""Looking up rows in the files of the last scoring."""

from typing import Any

import polars as pl

from tipoff.detectors.score_store import ScoreStore
from tipoff.errors import InputError

Row = dict[str, Any]


class ScoreTables:
    """The last scoring's files. Each is there only if the scoring had its detector."""

    def __init__(self, scores: ScoreStore) -> None:
        self._scores, self._info = scores, scores.latest()

    @property
    def in_graph(self) -> bool:
        return self._info is not None and not self._scores.unfinished

    @property
    def model_version(self) -> int | None:
        return self._info.model_version if self._info else None

    @property
    def rates(self) -> dict[str, float]:
        """What one unit of each currency is worth, on one scale."""
        rows = self.get("rates")
        return {} if rows is None else dict(rows.collect().rows())

    def get(self, name: str) -> pl.LazyFrame | None:
        return self._scores.table(self._info, name) if self._info else None

    def require(self, name: str) -> pl.LazyFrame:
        if (rows := self.get(name)) is None:
            raise InputError(
                f"The last scoring has no {name}.\n"
                "`tipoff train` says what the data allows; then run `tipoff score`."
            )
        return rows

    def rows(self, name: str, **values: str) -> pl.DataFrame:
        """Finding their places first spares reading every row's lists."""
        if (rows := self.get(name)) is None:
            return pl.DataFrame()
        places = rows.select(*values).with_row_index().filter(**values).collect()["index"]
        span = rows.slice(places[0], places[-1] + 1 - places[0]) if len(places) else rows.clear()
        return span.filter(**values).collect()

    def row(self, name: str, **values: str) -> Row | None:
        return next(self.rows(name, **values).iter_rows(named=True), None)
