"""Finding the tables of a folder, and reading CSV and Parquet as they are."""

import codecs
import csv
import gzip
import io
import logging
import re
import zlib
from pathlib import Path

import polars as pl

from tipoff.errors import InputError
from tipoff.inputs.sheet import Sheet, refuse
from tipoff.inputs.tables import TABLES
from tipoff.words import listing

log = logging.getLogger(__name__)

ENDINGS = (".csv", ".csv.gz", ".parquet")
FILE_NAMES = {table + ending: table for table in TABLES for ending in ENDINGS}
SEPARATORS = (b",", b";", b"\t", b"|")
EXPECTED = f"{listing(TABLES, 'or')}, ending in {listing(ENDINGS, 'or')}"


def find_tables(folder: Path) -> dict[str, Path]:
    if not folder.is_dir():
        problem = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {problem}.\nGive a folder with files named {EXPECTED}.")
    found: dict[str, Path] = {}
    others = []
    for file in sorted(folder.glob("[!.]*")):
        table = FILE_NAMES.get(file.name.lower())
        if table is None:
            others.append(file.name)
        elif found.setdefault(table, file) != file:
            refuse(file.name, f"{found[table].name} holds {table} too", "Keep one of the two.")
    if not found:
        raise InputError(f"{folder} holds no table.\nName the files {EXPECTED}.")
    if others:
        log.warning(f"Not read: {listing(others[:10])}. Tables are named {EXPECTED}.")
    return found


def read_file(file: Path) -> Sheet:
    try:
        if file.suffix.lower() == ".parquet":
            return Sheet.of(file.name, pl.read_parquet(file, glob=False))
        content = file.read_bytes()
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
    except (OSError, EOFError, zlib.error, pl.exceptions.PolarsError) as error:
        cause = str(error).partition("\n")[0]
        refuse(file.name, f"cannot read the file ({cause})", "Export or copy it again.")
    return _read_csv(file.name, _as_utf8(file.name, content))


def _as_utf8(name: str, content: bytes) -> bytes:
    marked = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        if not content.isascii():
            content = content.decode("utf-16" if marked else "utf-8-sig").encode()
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        refuse(f"{name}, line {line}", "the text is not UTF-8", "Save the file as CSV in UTF-8.")
    if b"\0" in content:
        refuse(name, "this is not UTF-8 text", "Save the file as CSV in UTF-8.")
    return re.sub(rb"\r+\n|\r", b"\n", content) if b"\r" in content else content


def _read_csv(name: str, content: bytes) -> Sheet:
    body = content.lstrip(b"\n")
    if not body.strip():
        refuse(name, "the file is empty", "Give it a header line, or remove it.")
    skipped = len(content) - len(body)
    separator = max(SEPARATORS, key=io.BytesIO(body).readline().count).decode()
    try:
        rows = pl.read_csv(body, has_header=False, separator=separator, infer_schema=False)
    except pl.exceptions.PolarsError:
        _check_shape(name, content, separator)
        refuse(name, "a quotation mark is out of place", 'Quote such values, and double their ".')
    if rows[:, -1].has_nulls():  # Polars pads a row that was cut short
        _check_shape(name, content, separator)

    lines = pl.repeat(1, len(rows), eager=True)
    if b'"' in body:
        breaks = pl.sum_horizontal(pl.all().str.count_matches("\n", literal=True))
        lines += rows.select(breaks.shift(fill_value=0)).to_series()
    header = [cell or "" for cell in rows.row(0)]
    cells = _with_header(name, rows[1:], header)
    return Sheet(name, cells, (lines.cum_sum() + skipped)[1:], "line", separator == ";")


def _with_header(name: str, cells: pl.DataFrame, header: list[str]) -> pl.DataFrame:
    titles = [title for title in header if title.strip()]
    if twice := [title for title in titles if titles.count(title) > 1]:
        refuse(name, f'the header names "{twice[0]}" twice', "Rename or remove one of them.")
    for number, (title, column) in enumerate(zip(header, cells, strict=True), start=1):
        if not title.strip() and column.count():
            log.warning(f"{name}: column {number} has no name, and is left out.")
    named = (c.alias(title) for title, c in zip(header, cells, strict=True) if title.strip())
    return pl.DataFrame(list(named))


def _check_shape(name: str, content: bytes, separator: str) -> None:
    reader = csv.reader(io.StringIO(content.decode()), delimiter=separator, strict=True)
    width, line = 0, 1
    try:
        for row in reader:
            if "".join(row).strip() and len(row) != (width := width or len(row)):
                cause = f"the header has {width} columns, and this row has {len(row)}"
                remedy = f'The header must come first, and a value with "{separator}" be quoted.'
                refuse(f"{name}, line {line}", cause, remedy)
            line = reader.line_num + 1
    except csv.Error as error:
        refuse(f"{name}, line {line}", f"broken quoting ({error})", "Correct this row.")
