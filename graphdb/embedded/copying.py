"""Copying a whole graph into a new store, by bulk import, which is many times quicker than Cypher.

The importer reads CSV. The few values that this cannot carry as they are follow over Bolt.
"""

import json
import math
import re
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Any

from graphdb import archive
from graphdb.connection import Graph

PLAIN_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
PLAIN_TEXT = re.compile(r"[^\x00-\x1f\x7f-\x9f\\]{1,10000}")
BETWEEN_ITEMS = "\x1f"
REST = "rest.jsonl"
_COMPLETE_NODES = """UNWIND $rows AS row MATCH (n) WHERE id(n) = row[0][0]
    SET n += row[2] FOREACH (name IN row[1] | SET n:$(name))"""
_CREATE_RELATIONSHIPS = """UNWIND $rows AS row
    MATCH (a) WHERE id(a) = row[0][0] MATCH (b) WHERE id(b) = row[0][1]
    CREATE (a)-[r:$(row[1][0])]->(b) SET r = row[2]"""


def export(graph: Graph, folder: Path) -> list[str]:
    """Returns the importer's arguments. A node's number in the archive becomes its id."""
    of_nodes, of_relationships = _Columns(), _Columns()
    with (
        (folder / "nodes.csv").open("w", encoding="utf-8", newline="") as nodes,
        (folder / "relationships.csv").open("w", encoding="utf-8", newline="") as relationships,
        (folder / REST).open("w", encoding="utf-8") as rest,
    ):
        for ends, names, values in archive.elements(graph, everything=True):
            odd_names = [name for name in names if not PLAIN_NAME.fullmatch(name)]
            cells, odd_values = (of_nodes if len(ends) == 1 else of_relationships).cells(values)
            if len(ends) == 1:
                labels = BETWEEN_ITEMS.join(name for name in names if name not in odd_names)
                nodes.write(_line(ends[0], labels, cells))
                if odd_names or odd_values:
                    rest.write(json.dumps([ends, odd_names, odd_values]) + "\n")
            elif odd_names or odd_values:
                rest.write(json.dumps([ends, names, values]) + "\n")
            else:
                relationships.write(_line(*ends, names[0], cells))
    (folder / "nodes.head").write_text(_line(":ID,:LABEL", of_nodes.header))
    (folder / "relationships.head").write_text(
        _line(":START_ID,:END_ID,:TYPE", of_relationships.header)
    )
    return [
        *("database", "import", "full", "neo4j"),
        "--id-type=actual",
        f"--array-delimiter=U+{ord(BETWEEN_ITEMS):04X}",
        "--nodes=nodes.head,nodes.csv",
        "--relationships=relationships.head,relationships.csv",
    ]


def complete(graph: Graph, folder: Path) -> None:
    """Add to the imported graph what `export` had to leave out."""
    with (folder / REST).open(encoding="utf-8") as lines:
        while batch := [json.loads(line) for line in islice(lines, archive.BATCH_LINES)]:
            for count, cypher in ((1, _COMPLETE_NODES), (2, _CREATE_RELATIONSHIPS)):
                if rows := _decoded(each for each in batch if len(each[0]) == count):
                    graph.run(cypher, rows=rows)


class _Columns:
    """A property gets a column, with a type, when it is first met. Earlier rows end before it."""

    def __init__(self) -> None:
        self._known: dict[str, tuple[int, str]] = {}

    @property
    def header(self) -> str:
        return ",".join(f"{key}:{kind}" for key, (_, kind) in self._known.items())

    def cells(self, values: dict[str, Any]) -> tuple[str, dict[str, Any]]:
        """Those of one row, and the values that fit no column."""
        known, odd = self._known, {}
        cells = [""] * len(known)
        for key, value in values.items():
            kind, text = _written(value)
            if kind and key not in known and PLAIN_NAME.fullmatch(key):
                known[key] = len(known), kind
                cells.append("")
            place, wanted = known.get(key, (0, None))
            if kind == wanted:
                cells[place] = f'"{text}"'
            else:
                odd[key] = value
        return ",".join(cells), odd


def _line(*cells: object) -> str:
    """The importer takes a comma at the end for one more column."""
    return ",".join(map(str, cells)).rstrip(",") + "\n"


def _written(value: Any) -> tuple[str, str]:
    """The importer's type for a value of the archive, and its text. Empty if it has none."""
    match value:
        case str() if PLAIN_TEXT.fullmatch(value):
            return "string", value.replace('"', '""')
        case bool():
            return "boolean", str(value).lower()
        case int():
            return "long", str(value)
        case float() if math.isfinite(value):
            return "double", repr(value)
        case dict() if text := archive.time_in_utc(value):
            return "datetime", text
        case [_, *_]:  # the items of a stored list are all of one type
            kinds, texts = zip(*map(_written, value), strict=True)
            if all(kinds) and all(text == text.strip() for text in texts):
                return f"{kinds[0]}[]", BETWEEN_ITEMS.join(texts)
    return "", ""


def _decoded(elements: Iterable[archive.Element]) -> list[archive.Element]:
    return [
        (ends, names, {key: archive.decode(value) for key, value in values.items()})
        for ends, names, values in elements
    ]
