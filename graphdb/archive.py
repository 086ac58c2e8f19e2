"""All of tipoff's nodes and relationships as JSON lines, and back.

This goes over Bolt, so it needs no downtime and works on a user's own server too.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import pytz
from neo4j import spatial, time

from graphdb import schema
from graphdb.connection import Graph
from graphdb.times import with_plain_utc, zone_name

BATCH_LINES = 5_000
OWN = "|".join(schema.OWN_LABELS)
TIMES = {kind.__name__: kind for kind in (time.DateTime, time.Date, time.Time, time.Duration)}
RESTORING = "TipoffRestoring"
IN_UTC = ("Z", "+00:00")
# The driver takes far longer over a time than over a text, so the server converts those in UTC.
_PROPERTIES = """keys(p), [key IN keys(p) | CASE
    WHEN NOT p[key] IS :: ZONED DATETIME THEN p[key]
    WHEN p[key].timezone = 'Z' THEN {DateTime: toString(p[key])} ELSE p[key] END]"""
_SET = "SET x = row[-2] FOREACH (key IN keys(row[-1]) | SET x[key] = datetime(row[-1][key]))"
_CREATE_NODES = f"""UNWIND $rows AS row CREATE (x:{RESTORING}:$($names)) {_SET}
    RETURN collect(elementId(x)) AS ids"""
_CREATE_RELATIONSHIPS = f"""UNWIND $rows AS row
    MATCH (a) WHERE elementId(a) = row[0] MATCH (b) WHERE elementId(b) = row[1]
    CREATE (a)-[x:$($names[0])]->(b) {_SET}"""

Element = tuple[list[int], list[str], dict[str, Any]]
"""A node's number or those of a relationship's ends, its labels or its type, and its properties."""


def dump(graph: Graph) -> Iterator[str]:
    return (json.dumps(element) + "\n" for element in elements(graph))


def elements(graph: Graph, *, everything: bool = False) -> Iterator[Element]:
    """Nodes first, numbered from 0. With `everything`, other programs' nodes are included."""
    nodes = [f"(n:{OWN})", f"(n:{schema.ATTACHED}) WHERE {schema.IS_ATTACHED}"]
    relationships = f"(a:{OWN})-[r]->(b:{OWN}|{schema.ATTACHED})"
    if everything:
        nodes, relationships = ["(n)"], "(a)-[r]->(b)"
    queries = [
        f"MATCH {each} WITH n, properties(n) AS p RETURN [[elementId(n)], labels(n), {_PROPERTIES}]"
        for each in nodes
    ]
    queries.append(
        f"""MATCH {relationships} WITH a, r, b, properties(r) AS p
        RETURN [[elementId(a), elementId(b)], [type(r)], {_PROPERTIES}]"""
    )
    numbers: dict[str, int] = {}
    # An element id holds only within one transaction.
    with graph.session(fetch_size=BATCH_LINES) as session, session.begin_transaction() as reading:
        for query in queries:
            for [(ids, names, keys, values)] in reading.run(query):
                if len(ids) == 1:
                    numbers[ids[0]] = len(numbers)
                # A node made since the nodes were read belongs to the next backup.
                if all(each in numbers for each in ids):
                    encoded = dict(zip(keys, map(_encode, values), strict=True))
                    yield [numbers[each] for each in ids], names, encoded


def restore(graph: Graph, lines: Iterable[str]) -> None:
    """Into a graph with none of these nodes. Meanwhile they carry a label."""
    _for_each_restoring(graph, "DETACH DELETE n")  # those of an attempt that was cut short
    ids: dict[int, str] = {}
    lines = iter(lines)
    while batch := list(islice(lines, BATCH_LINES)):
        groups = defaultdict(list)
        for ends, names, values in map(json.loads, batch):
            groups[len(ends), tuple(names)].append((ends, *_plain_and_times(values)))
        for (count, names), rows in sorted(groups.items()):
            if count == 1:
                [made] = graph.run(_CREATE_NODES, names=names, rows=[row[1:] for row in rows])
                ids.update(zip((row[0][0] for row in rows), made["ids"], strict=True))
            else:
                between = [(ids[source], ids[target], *rest) for (source, target), *rest in rows]
                graph.run(_CREATE_RELATIONSHIPS, names=names, rows=between)
    _for_each_restoring(graph, f"REMOVE n:{RESTORING}")


def is_empty(graph: Graph) -> bool:
    return not graph.run(f"MATCH (n:{OWN}) RETURN 1 LIMIT 1")


def time_in_utc(encoded: dict[str, Any]) -> str | None:
    """Its text, if the value is such a time."""
    text: str = encoded.get("DateTime", "")
    return text if text.endswith(IN_UTC) and "zone" not in encoded else None


def _for_each_restoring(graph: Graph, clause: str) -> None:
    graph.run_autocommit(f"MATCH (n:{RESTORING}) CALL (n) {{ {clause} }} IN TRANSACTIONS")


def _plain_and_times(values: dict[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """The times in UTC stay texts, for the server to read."""
    plain, times = {}, {}
    for key, value in values.items():
        if isinstance(value, dict) and (text := time_in_utc(value)):
            times[key] = text
        else:
            plain[key] = decode(value)
    return plain, times


def _encode(value: Any) -> Any:
    """A property is never a map, so a map can stand for what JSON lacks."""
    match value:
        case str() | int() | float() | dict():
            return value
        case spatial.Point():
            return {"Point": [value.srid, *value]}
        case time.DateTime() if (zone := zone_name(value)) not in (None, "UTC"):
            return {"DateTime": value.iso_format(), "zone": zone}
        case time.DateTime() | time.Date() | time.Time() | time.Duration():
            return {type(value).__name__: value.iso_format()}
        case bytes():
            return {"Bytes": value.hex()}
        case list():
            return [_encode(item) for item in value]
        case _:
            return value


def decode(value: Any) -> Any:
    match value:
        case str() | int() | float():
            return value
        case {"Point": [srid, *coordinates]}:
            return (spatial.WGS84Point if srid in (4326, 4979) else spatial.CartesianPoint)(
                coordinates
            )
        case {"Bytes": digits}:
            return bytes.fromhex(digits)
        case {"DateTime": text, "zone": zone}:
            # The driver's own times work only with pytz: one with zoneinfo crashes Python.
            return time.DateTime.from_iso_format(text).as_timezone(pytz.timezone(zone))
        case dict():
            [(kind, text)] = value.items()
            return with_plain_utc(TIMES[kind].from_iso_format(text))
        case list():
            return [decode(item) for item in value]
        case _:
            return value
