"""A table as it came, which knows where each of its rows stands in the source."""

from dataclasses import dataclass
from typing import NoReturn

import polars as pl

from tipoff.errors import InputError


@dataclass(frozen=True)
class Sheet:
    name: str
    cells: pl.DataFrame
    places: pl.Series
    """Each row's line in a text file, or its number otherwise."""
    unit: str = "row"
    decimal_comma: bool = False

    @classmethod
    def of(cls, name: str, cells: pl.DataFrame) -> "Sheet":
        return cls(name, cells, pl.int_range(1, len(cells) + 1, eager=True))

    def require(self, column: str, bad: pl.Series, problem: str, remedy: str = "") -> None:
        """Stop at the first bad row, if any. In `problem`, {} stands for its value."""
        rows = bad.arg_true()
        if len(rows):
            value = str(self.cells[column][rows[0]])
            shown = value if len(value) <= 60 else f"{value[:57]}..."
            before, _, after = problem.partition("{}")
            cause = f'{before}"{shown}"{after}' if "{}" in problem else problem
            more = f" ({len(rows) - 1:,} more like it)" if len(rows) > 1 else ""
            place = f"{self.name}, {self.unit} {self.places[rows[0]]}"
            refuse(place, cause + more, remedy or "Correct these rows, and try again.")


def refuse(place: str, cause: str, remedy: str) -> NoReturn:
    raise InputError(f"{place}: {cause}.\nNothing was loaded. {remedy}") from None
