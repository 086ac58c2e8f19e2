"""CSV that is safe to open in a spreadsheet."""

import polars as pl

# Phone numbers, negative numbers and @handles cannot call anything, so they stay as they are.
FORMULA = r"^\s*=|^\s*[+\-@].*[^\w.]|^[\t\r]"


def to_csv(table: pl.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    header = _as_text(pl.Series(table.columns, dtype=pl.String))
    cells = [_as_text(column) if column.dtype == pl.String else column for column in table]
    renamed = (column.alias(name) for column, name in zip(cells, header, strict=True))
    return pl.DataFrame(list(renamed)).write_csv(datetime_format="%Y-%m-%dT%H:%M:%S%.fZ")


def _as_text(cells: pl.Series) -> pl.Series:
    return ("'" + cells).zip_with(cells.str.contains(f"(?s){FORMULA}").fill_null(False), cells)
