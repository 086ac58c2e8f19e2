"""Writing the store anew from what it holds now.

Neo4j keeps the bytes of deleted and overwritten values in its store files, its indexes and its
transaction log, and the Community edition has no tool that drops them.
"""

import shutil
from pathlib import Path

from graphdb.connection import Graph, connect
from graphdb.embedded import copying, process
from graphdb.embedded.home import Home
from graphdb.errors import GraphError

PARTS = ("databases", "transactions")


def rewrite(home: Home, is_shared: bool) -> None:
    """Of a running server, which ends up running on the same port.

    If others use it, it meanwhile runs on a port that they do not know, so no write of theirs can
    fall between the two stores.
    """
    port, work = home.port, _work(home)
    new = work / "new"
    private_port = None if is_shared else port
    try:
        if is_shared:
            _restart(home, private_port)
        new.mkdir(parents=True)
        with connect(home.address) as graph:
            arguments, schema, size = copying.export(graph, new), _schema(graph), _size(graph)
        _stop(home)
        home.write_settings(new)
        home.admin(new, *arguments)
        for part in PARTS:
            _database(home.path, part).rename(work / part)
            _database(new, part).rename(_database(home.path, part))
        shutil.rmtree(home.path / "logs")
        _restart(home, private_port)
        with connect(home.address) as graph:
            copying.complete(graph, new)
            for statement in schema:
                graph.run(statement)
            graph.run("CALL db.awaitIndexes(3600)")
            if _size(graph) != size:
                raise GraphError(
                    "Another program wrote to the graph while its store was rewritten.\n"
                    "The store is as it was. Stop that program, and run the command again."
                )
        work.rename(_discarded(home))
        for torn in home.torn_logs:
            torn.unlink()
    finally:
        roll_back(home)
    if is_shared:
        _restart(home, port)


def roll_back(home: Home) -> None:
    """Until the new store is whole, the old one stands. This clears up after a killed `rewrite`."""
    work = _work(home)
    for part in PARTS:
        if (work / part).exists():
            _stop(home)
            shutil.rmtree(_database(home.path, part), ignore_errors=True)
            (work / part).rename(_database(home.path, part))
    for leftover in filter(Path.exists, (work, _discarded(home))):
        shutil.rmtree(leftover)


def _work(home: Home) -> Path:
    return home.path / "rewriting"


def _discarded(home: Home) -> Path:
    return home.path / "rewritten"


def _database(home: Path, part: str) -> Path:
    return home / "data" / part / "neo4j"


def _stop(home: Home) -> None:
    if (running := process.find(home)) and process.stop(running):
        home.class_archive.keep()


def _restart(home: Home, port: int | None) -> None:
    _stop(home)
    process.wait_until_ready(home, process.launch(home, port))


def _schema(graph: Graph) -> list[str]:
    """The statements that create its constraints and indexes, the user's own among them."""
    rows = graph.run("SHOW CONSTRAINTS YIELD createStatement") + graph.run(
        """SHOW INDEXES YIELD type, owningConstraint, createStatement
        WHERE type <> 'LOOKUP' AND owningConstraint IS NULL RETURN createStatement"""
    )
    return [row["createStatement"] for row in rows]


def _size(graph: Graph) -> list[dict[str, int]]:
    return graph.run("RETURN COUNT { () } AS nodes, COUNT { ()-->() } AS relationships")
